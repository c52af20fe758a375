"""Picks the best of many scored choices, on the device that scored them."""

import math
from collections.abc import Callable
from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array, lax

from shieldjax.algorithms.ranking import first_best
from shieldjax.engine.description.shapes import Arrays

_ROW = 1024  # choices, at least, that are reduced together before the winner among them is sought


def places(corner: Array, tile: tuple[int, ...]) -> list[Array]:
    """A tile's positions along each axis of its block."""
    return [start + jnp.arange(length) for start, length in zip(corner, tile, strict=True)]


def best_in_tiles(
    score: Callable[[Array], Arrays], corners: Array, extent: Array, constrained: bool
) -> Arrays:
    """Each point's best design. `score(corner)` gives a tile's arrays, as [point, *choices].

    `corners` is [point, tile, axis], unless there is one tile for all. Past `extent` is padding.
    """

    def search(corner: Array) -> Arrays:
        return _best_in_tile(score(corner), corner, extent, constrained)

    if corners.shape[:2] == (1, 1):
        return search(corners[0, 0])
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(search, corners[0, 0]))

    def at_point(corners: Array) -> Arrays:
        # A tile's least value is far quicker to find than its place. Unless there is a void or
        # nothing is feasible, only the tile that holds the least of all need be searched.
        least = lax.map(lambda corner: _least(_keys(score(corner), constrained)[1]), corners)
        plain = jnp.isfinite(least.min())
        first, last = (jnp.where(plain, least.argmin(), end) for end in (0, len(corners) - 1))

        def keep_better(number: Array, best: Arrays) -> Arrays:
            found = search(corners[number])
            pairs = (jnp.append(best[name], found[name]) for name in ("violation", "objective"))
            better = (first_best(*pairs) == 1) | (number == first)
            return {
                **{name: jnp.where(better, found[name], best[name]) for name in found},
                "voids": best["voids"] + found["voids"],
                "void": jnp.where(best["voids"] > 0, best["void"], found["void"]),
            }

        return {k: v[0] for k, v in lax.fori_loop(first, last + 1, keep_better, blank).items()}

    return lax.map(at_point, corners)


def _least(keys: Array) -> Array:
    """Of keys with no NaN. Across the first axis first, so that whole rows are compared at once."""

    def along(keys: Array, *axes: int) -> Array:
        infinity = jnp.array(jnp.inf, keys.dtype)
        return lax.reduce(keys, infinity, lambda a, b: jnp.where(a < b, a, b), axes)

    rows = lax.optimization_barrier(along(jnp.atleast_1d(keys.squeeze()), 0))
    return along(rows, *range(rows.ndim))


def _keys(found: Arrays, constrained: bool) -> tuple[Array, Array]:
    """The objectives with each void marked by −inf; and those again, but inf where infeasible.

    On a CPU, `min` over a large array drops NaN.
    """
    objectives = found["objective"]
    lowest = jnp.finfo(objectives.dtype).min
    marks = jnp.where(jnp.isnan(objectives), -jnp.inf, lowest)
    marked = jnp.where(objectives > lowest, objectives, marks)
    if not constrained:
        return marked, marked
    return marked, jnp.where((found["violation"] > 0) & (marked > -jnp.inf), jnp.inf, marked)


def _unmarked(values: Array) -> Array:
    lowest = jnp.finfo(values.dtype).min
    return jnp.where(values > lowest, values, jnp.where(values == lowest, -jnp.inf, jnp.nan))


def _best_in_tile(found: Arrays, corner: Array, extent: Array, constrained: bool) -> Arrays:
    shape = found["objective"].shape
    points, choices = jnp.arange(shape[0]), math.prod(shape[1:])
    # `min` is several times quicker than `argmin`, so the winning row is found first.
    tails = (math.prod(shape[axis:]) for axis in range(len(shape), 0, -1))
    row = next((tail for tail in tails if tail >= _ROW), choices)
    # Everything keeps this one shape: XLA would compute another array for each other.
    found = {name: values.reshape(shape[0], -1, row) for name, values in found.items()}
    marked, keys = _keys(found, constrained)
    minima = keys.min(axis=2)

    def quick() -> tuple[Array, ...]:
        best_row = minima.argmin(axis=1)
        winner = best_row * row + keys[points, best_row].argmin(axis=1)
        least = _unmarked(minima[points, best_row])
        return winner, least, jnp.zeros_like(least), 0 * winner, 0 * winner

    def careful() -> tuple[Array, ...]:
        flat = marked.reshape(shape[0], choices)
        excess = found["violation"].reshape(flat.shape) if constrained else jnp.zeros_like(flat)
        inside = (at < extent[axis] for axis, at in enumerate(jnp.ix_(*places(corner, shape))))
        void = (flat == -jnp.inf) & reduce(jnp.logical_and, inside).reshape(flat.shape)
        best = points, first_best(excess, _unmarked(flat))
        return best[1], _unmarked(flat[best]), excess[best], void.sum(axis=1), void.argmax(axis=1)

    def in_block(choice: Array) -> Array:
        along = jnp.stack(jnp.unravel_index(points * choices + choice, shape), axis=1)
        return jnp.minimum(corner + along, extent - 1)

    # Quick means that every point has a feasible choice, and no void.
    winner, objective, excess, voids, void = lax.cond(
        jnp.isfinite(minima.min(axis=1)).all(), quick, careful
    )
    return {
        "objective": objective,
        "violation": excess,
        "choice": in_block(winner),
        "voids": voids,
        "void": in_block(void),
    }
