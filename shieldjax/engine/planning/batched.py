"""Runs a function of a fixed number of rows on any number, so that one program serves all."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from operator import itemgetter
from typing import Any, Protocol

import jax
import numpy as np

from shieldjax.compiling import executables
from shieldjax.compiling.executables import Executable, Options
from shieldjax.engine.description.shapes import Arrays, Shapes, precision
from shieldjax.engine.planning.specialised import COMPILING, lock_for, placeholders_on
from shieldjax.numerics.tracing.compile_mode import QUICK_TO_COMPILE


class BatchFunction(Hashable, Protocol):
    """A JAX function of some inputs that all rows share, and of others with a first axis of `rows`.

    Equal functions share a program.
    """

    @property
    def rows(self) -> int: ...

    @property
    def name(self) -> str | None:
        """What stands for the function on disk. None if it must be traced, as a user's model is."""

    @property
    def fast_compile(self) -> bool:
        """Whether the models should take the form that compiles soonest."""

    @property
    def cpu_options(self) -> Options: ...

    def __call__(self, shared: Arrays, own: Arrays) -> Arrays: ...


def map_rows(
    at_point: Callable[[Arrays], Arrays], rows: int, shared: Arrays, own: Arrays
) -> Arrays:
    """`at_point` for each row. A single row is not vmapped, so that its branches stay branches."""
    if rows > 1:
        return jax.vmap(lambda row: at_point(shared | row), axis_size=rows)(own)
    found = at_point(shared | jax.tree.map(itemgetter(0), own))
    return {name: values[None] for name, values in found.items()}


@lru_cache(maxsize=256)
def _build(function: BatchFunction, shapes: Shapes, dtype: str, device: Any) -> Executable:
    def compute(leaves: list[Any]) -> Arrays:
        return function(*shapes.tree.unflatten(leaves))

    def lower() -> Any:
        place = jax.sharding.make_single_device_sharding(device)
        return jax.jit(compute, out_shardings=place).lower(placeholders_on(shapes.leaves, device))

    name = function.name and f"{function.name} {shapes.name} {dtype}"
    # A user's model has been traced already, for its outputs, and is not traced again.
    with precision(dtype), QUICK_TO_COMPILE(name is not None and function.fast_compile):
        return executables.build(lower, name, device, function.cpu_options)


class Batched:
    """A function's program on one device. `sample` is like its own inputs, with any first axis."""

    def __init__(
        self, function: BatchFunction, shared: Arrays, sample: Arrays, dtype: str, device: Any
    ) -> None:
        self._rows, self._dtype, self._shared = function.rows, dtype, jax.tree.leaves(shared)
        own = jax.tree.map(lambda x: np.broadcast_to(x[0], (self._rows, *x.shape[1:])), sample)
        with COMPILING:
            self.executable = _build(function, Shapes.of((shared, own)), dtype, device)
        self._lock = lock_for(self.executable, device)

    def __call__(
        self, own: Arrays, count: int, select: Callable[[Arrays], Arrays] = dict
    ) -> Arrays:
        """What `select` takes from the results of `count` rows. A short input repeats its end."""
        leaves, batches = jax.tree.leaves(own), []
        for start in range(0, count, self._rows):
            which = np.arange(start, start + self._rows)
            batch = [leaf.take(which, 0, mode="clip") for leaf in leaves]
            with self._lock, precision(self._dtype):
                found = select(self.executable.run(self._shared + batch))
                batches.append({k: np.asarray(v)[: count - start] for k, v in found.items()})
        if len(batches) == 1:
            return batches[0]
        return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
