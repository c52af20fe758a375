"""Maps and scans for a batch that lies along the last axis of every array."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from shieldjax.numerics.tracing.fusion import without_repeats
from shieldjax.numerics.tracing.scans import is_unrolled


class Batch(NamedTuple):
    """An array's last axis has this `size`, or a length of 1 if the members share it."""

    size: int
    on_cpu: bool = False
    differentiable: bool = False  # reverse mode needs loops of a fixed length

    def map(self, function: Callable) -> Callable:
        """A function of one member as a function of the batch. No result is shared."""

        def mapped(*arguments: Any) -> Any:
            axes = jax.tree.map(lambda x: None if x.shape[-1] == 1 else x.ndim - 1, arguments)
            arguments = jax.tree.map(lambda x: x[..., 0] if x.shape[-1] == 1 else x, arguments)
            return jax.vmap(function, axes, -1, axis_size=self.size)(*arguments)

        return mapped

    def scan(
        self,
        lengths: Array,
        visit: Callable,
        shared: Any,
        carry: Any,
        entries: Any,
        *,
        reverse: bool = False,
        into: Any = None,
        in_place: bool = False,
    ) -> tuple[Any, Any]:
        """As `lax.scan` of `visit(shared, carry, entry)`, which is written for one member.

        It need go no further than the greatest of `lengths`. An array of `entries` with one row
        serves every step. What is kept overwrites `into`, which came from `buffers`, or else zeros.
        `in_place`, each entry is paired with what it will overwrite.
        """
        capacity, step = max(map(len, jax.tree.leaves(entries, _is_rows))), self.map(visit)
        step = jax.jit(without_repeats(step) if self.on_cpu and not is_unrolled(capacity) else step)

        def entry(k: Any, kept: Any) -> Any:
            def row(x: Any) -> Array:
                if len(x) == 1 or isinstance(k, int):
                    return x[k if len(x) > 1 else 0]
                return lax.dynamic_index_in_dim(x, k, 0, False)

            return jax.tree.map(row, (entries, kept) if in_place else entries, is_leaf=_is_rows)

        if is_unrolled(capacity):
            found = [None] * capacity
            for k in reversed(range(capacity)) if reverse else range(capacity):
                carry, found[k] = step(shared, carry, entry(k, into))
            kept = jax.tree.map(lambda *rows: _Rows(rows), *found)
            return carry, stacked(kept) if into is None else kept
        if self.differentiable:
            every = jnp.arange(capacity, dtype=jnp.uint32)
            return lax.scan(
                lambda c, k: step(shared, c, entry(k, into)), carry, every, None, reverse
            )
        if into is None:
            kept = jax.eval_shape(lambda: step(shared, carry, entry(0, None)))[1]
            into = jax.tree.map(lambda x: jnp.zeros((capacity, *x.shape), x.dtype), kept)
        # An unsigned index spares the test for one that counts from the end.
        length = lengths.max().astype(jnp.uint32)

        def turn(k: Array, state: tuple[Any, Any]) -> tuple[Any, Any]:
            k = length - 1 - k if reverse else k
            carry, rows = step(shared, state[0], entry(k, state[1]))
            write = partial(lax.dynamic_update_index_in_dim, index=k, axis=0)
            return carry, jax.tree.map(write, state[1], rows)

        with jax.named_scope("batch_scan"):  # by which a profile knows it
            return lax.fori_loop(jnp.uint32(0), length, turn, (carry, into))


@jax.tree_util.register_pytree_node_class
class _Rows(tuple):
    """An array as its rows, which the kernels of an unrolled scan can each write for themselves."""

    def tree_flatten(self) -> tuple[tuple, None]:
        return tuple(self), None

    @classmethod
    def tree_unflatten(cls, _: None, rows: tuple) -> "_Rows":
        return cls(rows)


def _is_rows(node: Any) -> bool:
    return isinstance(node, _Rows)


def buffers(arrays: Any) -> Any:
    """Arrays in the form that a scan overwrites. `stacked` undoes it."""
    return jax.tree.map(lambda x: _Rows(x) if is_unrolled(len(x)) else x, arrays)


def stacked(arrays: Any) -> Any:
    return jax.tree.map(lambda x: jnp.stack(x) if _is_rows(x) else x, arrays, is_leaf=_is_rows)
