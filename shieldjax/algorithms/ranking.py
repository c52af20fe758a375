"""Which of two designs is better: by violation, and then by objective."""

from typing import Any

import jax.numpy as jnp
import numpy as np


def violations(values: Any, limit: Any, band: Any, rounding: float, xp: Any = jnp) -> Any:
    """By how much each value misses its limit, relative to it. Rounding error does not count."""
    size = xp.abs(limit)
    missed = (values - limit - rounding * size - band) / xp.where(size > 0, size, 1)
    return xp.where(missed > 0, xp.minimum(missed, 1e30), 0)


def rounding_of(dtype: Any) -> float:
    return 1e-12 if dtype == np.float64 else 1e-6


def first_best(violation: Any, objectives: Any, xp: Any = jnp) -> Any:
    """The position of the best design along the last axis: by violation, and then by objective."""
    violation = xp.where(xp.isnan(objectives), xp.inf, violation)
    least = violation == violation.min(axis=-1, keepdims=True)
    return xp.argmin(xp.where(least, xp.nan_to_num(objectives), xp.inf), axis=-1)


def improves(new: tuple[Any, Any], old: tuple[Any, Any]) -> Any:
    """Whether one violation and objective are strictly better than another."""
    valid, was_void = new[1] == new[1], old[1] != old[1]
    return valid & (was_void | (new[0] < old[0]) | ((new[0] == old[0]) & (new[1] < old[1])))


_SORT_DIRECTLY = 4096
# Differences smaller than this, relative to a value, are rounding.
_ROUNDING = {"float64": 1e-13, "float32": 1e-6}


def non_dominated(violation: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Positions of the feasible front, by rising `first`; or else of the one nearest design."""
    valid = ~np.isnan(first)
    feasible = np.flatnonzero(valid & (violation == 0))
    if feasible.size:
        return feasible[_front(first[feasible], second[feasible])]
    return np.lexsort((first, np.where(valid, violation, np.inf)))[:1]


def _front(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    candidates = np.arange(first.size)
    if first.size > _SORT_DIRECTLY:
        # The front of a sample dominates nearly everything, which spares the sort.
        sample = candidates[::61][_front(first[::61], second[::61])]
        ceiling = np.r_[np.inf, second[sample]][np.searchsorted(first[sample], first, "right")]
        candidates = np.flatnonzero(second <= ceiling)
    order = candidates[np.lexsort((second[candidates], first[candidates]))]
    lowest = np.minimum.accumulate(second[order])
    return order[np.r_[True, lowest[1:] < lowest[:-1]]]


def distinct(first: np.ndarray, second: np.ndarray, dtype: str) -> np.ndarray:
    """Which designs of a front differ from their neighbours by more than rounding."""
    tolerance = _ROUNDING[dtype]
    same_first = np.isclose(first[1:], first[:-1], tolerance, 0)
    same_second = np.isclose(second[1:], second[:-1], tolerance, 0)
    # A design goes if the next is as good in `first`, or the last was as good in `second`.
    return np.r_[~same_first, True] & np.r_[True, ~same_second | same_first]


def evenly(first: np.ndarray, second: np.ndarray, count: int) -> np.ndarray:
    """The positions of `count` designs of a front: its ends, and the rest evenly along it."""
    if len(first) <= count:
        return np.arange(len(first))
    steps = [np.diff(x) for x in np.nan_to_num([first, second], posinf=0, neginf=0)]
    along = np.r_[0, np.cumsum(np.hypot(*(x / (np.abs(x).sum() or 1) for x in steps)))]
    marks = np.linspace(0, along[-1], count)
    nearest = np.searchsorted((along[1:] + along[:-1]) / 2, marks)
    # Where the front has a gap, several marks are nearest to one design: they take the next ones.
    number = np.arange(count)
    return np.minimum(np.maximum.accumulate(nearest - number), len(first) - count) + number
