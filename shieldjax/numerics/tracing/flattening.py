"""Calls a function once on a whole batch, however many `vmap`s are round it.

`vmap` would trace a loop again for each axis, put the batch first, and mask the loop's whole state
in every turn. Here the axes are flattened into one last axis, and the function is traced once, when
the program is lowered. It sees the whole batch, and so can bound its loops by the longest member.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir

from shieldjax.numerics.tracing.batches import Batch

_FEW_ENTRIES = 4096
Shapes = tuple[tuple[tuple[int, ...], Any], ...]


def call_flattened(
    function: Callable, known: Any, like: Any, linear: Any = None, transpose: Callable | None = None
) -> Any:
    """`function(batch, known, linear)`, whose result has the shapes of the pytree `like`.

    The function's arrays have one more axis: see `Batch`. It must be hashable, and close over no
    arrays. If it is linear in `linear`, reverse mode calls `transpose(batch, known, cotangents)`.
    Any other derivative is JAX's own, of the function on a `differentiable` batch.
    """
    leaves, takes = jax.tree.flatten((known, linear))
    results, gives = jax.tree.flatten(like)
    shapes = tuple((each.shape, each.dtype) for each in results)
    call = _Call(function, transpose, takes, gives, shapes)
    found = _flattened.bind(*(jnp.asarray(leaf)[..., None] for leaf in leaves), call=call)
    return jax.tree.unflatten(gives, [each[..., 0] for each in found])


def fold(visit: Callable, carry: Any, entries: Any, length: Array) -> Any:
    """The last `carry = visit(carry, entry)`, with no derivative. `visit` must be hashable.

    It passes at least the first `length` entries, and the rest must leave `carry` as it is.
    """
    known = lax.stop_gradient((carry, entries, length.astype(jnp.int32)))
    return call_flattened(_Fold(visit), known, carry)


@dataclass(frozen=True)
class _Fold:
    visit: Callable

    def __call__(self, batch: Batch, known: tuple, _: None) -> Any:
        carry, entries, lengths = known
        lengths = jnp.clip(lengths, 0, max(map(len, jax.tree.leaves(entries))))
        start = batch.map(lambda carry: carry)(carry)
        return batch.scan(lengths, lambda _, *x: (self.visit(*x), None), None, start, entries)[0]


@dataclass(frozen=True)
class _Call:
    function: Callable
    transpose: Callable | None
    takes: Any  # the structures of the arguments and of the result
    gives: Any
    shapes: Shapes  # of the result, for one member


def _size(arrays: Any) -> int:
    return max({leaf.shape[-1] for leaf in arrays} - {1}, default=1)


def _run(*leaves: Array, call: _Call, **kind: bool) -> list[Array]:
    batch = Batch(_size(leaves), **kind)
    return jax.tree.leaves(call.function(batch, *call.takes.unflatten(leaves)))


def _shapes(*leaves: Any, call: _Call) -> list[Any]:
    size = _size(leaves)
    return [jax.core.ShapedArray((*shape, size), kind) for shape, kind in call.shapes]


def _flatten(leaves: list[Array], axes: list[int | None], call: _Call) -> tuple[list, list]:
    outer = next(x.shape[axis] for x, axis in zip(leaves, axes, strict=True) if axis is not None)
    moved = [
        x[..., None, :] if axis is None else jnp.moveaxis(x, axis, -2)
        for x, axis in zip(leaves, axes, strict=True)
    ]
    inner = _size(moved)

    def merged(x: Array) -> Array:
        own, batch = x.shape[:-2], (1, 1) if x.shape[-2:] == (1, 1) else (outer, inner)
        if x.shape[-2:] != batch and math.prod(own + batch) > _FEW_ENTRIES and own:
            x = lax.optimization_barrier(x)  # or XLA would compute it again for each member
        return jnp.broadcast_to(x, own + batch).reshape(*own, batch[0] * batch[1])

    found = _flattened.bind(*map(merged, moved), call=call)
    return [x.reshape(*x.shape[:-1], outer, inner) for x in found], [x.ndim - 1 for x in found]


def _differentiate(leaves: list[Array], tangents: list[Any], call: _Call) -> tuple[list, list]:
    moving = {k: each for k, each in enumerate(tangents) if not isinstance(each, ad.Zero)}

    def run(moved: dict[int, Array]) -> list[Array]:
        changed = (moved.get(k, leaf) for k, leaf in enumerate(leaves))
        return _run(*changed, call=call, differentiable=True)

    return jax.jvp(run, ({k: leaves[k] for k in moving},), (moving,))


def _transpose(cotangents: list[Any], *leaves: Any, call: _Call) -> list[Array | None]:
    assert call.transpose is not None
    first, linear = call.takes.children()[0].num_leaves, call.takes.children()[1]
    shaped = [x.aval if ad.is_undefined_primal(x) else x for x in leaves[first:]]
    given = [
        jnp.zeros((*shape, 1), kind) if isinstance(each, ad.Zero) else each
        for each, (shape, kind) in zip(cotangents, call.shapes, strict=True)
    ]
    known = call.takes.children()[0].unflatten(leaves[:first])
    arguments, takes = jax.tree.flatten((known, call.gives.unflatten(given)))
    back = _Call(
        call.transpose, call.function, takes, linear, tuple((x.shape[:-1], x.dtype) for x in shaped)
    )
    results: list[Array | None] = [None] * first
    for x, like, found in zip(
        leaves[first:], shaped, _flattened.bind(*arguments, call=back), strict=True
    ):
        found = found.sum(-1, keepdims=True) if like.shape[-1] == 1 else found
        results.append(jnp.broadcast_to(found, like.shape) if ad.is_undefined_primal(x) else None)
    return results


_flattened = core.Primitive("flattened_loop")
_flattened.multiple_results = True
_flattened.def_impl(jax.jit(_run, static_argnames="call"))
_flattened.def_abstract_eval(_shapes)
mlir.register_lowering(_flattened, mlir.lower_fun(_run))
mlir.register_lowering(_flattened, mlir.lower_fun(partial(_run, on_cpu=True)), "cpu")
batching.primitive_batchers[_flattened] = _flatten
ad.primitive_jvps[_flattened] = _differentiate
ad.primitive_transposes[_flattened] = _transpose
