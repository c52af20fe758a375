"""The precision and the shapes in which inputs reach a program."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np

Arrays: TypeAlias = dict[str, Any]


@contextmanager
def precision(dtype: str) -> Iterator[None]:
    """Set JAX's precision. It holds per thread, so every thread that uses JAX enters this."""
    with jax.enable_x64(dtype == "float64"), jax.default_matmul_precision("highest"):
        yield


def cast(inputs: Any, dtype: str) -> Any:
    """NumPy inputs in the working precision."""
    kinds = {"f": dtype, "b": "bool", "i": dtype.replace("float", "int")}
    return jax.tree.map(lambda x: np.asarray(x, kinds.get(x.dtype.kind, kinds["i"])), inputs)


class Shapes(NamedTuple):
    """All that tracing sees of a pytree of arrays, as a key for a cache."""

    tree: jax.tree_util.PyTreeDef
    leaves: tuple[tuple[tuple[int, ...], np.dtype], ...]

    @classmethod
    def of(cls, arrays: Any) -> "Shapes":
        leaves, tree = jax.tree.flatten(arrays)
        return cls(tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves))

    @property
    def name(self) -> str:
        return f"{self.tree}{self.leaves}"

    def placeholders(self) -> Any:
        return self.tree.unflatten([jax.ShapeDtypeStruct(*leaf) for leaf in self.leaves])
