"""The intervals that are varied, as one unit box."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

PROBES = 12  # other places tried, when the model has no answer at a start


def probe(starts: Any, number: Any, xp: Any = np) -> Any:
    """Another place to start, from number 1: by irrational strides, and last two corners."""
    unknowns = starts.shape[-1]
    strides = 2 ** (np.arange(1, unknowns + 1) / (unknowns + 1))
    return xp.where(number >= PROBES - 1, number == PROBES, (starts + number * strides) % 1)


@dataclass(frozen=True, eq=False)
class Interval:
    name: str
    low: np.ndarray  # NaN for an entry left to the model, such as a shield that floats
    high: np.ndarray
    log: bool
    spacing: float | None  # if its entries must rise: by at least this much

    def fits(self, counts: np.ndarray) -> np.ndarray:
        """Whether so many entries can rise within their bounds."""
        rises = (self.spacing or 0) * np.arange(self.low.size)
        spare = self.high - rises - np.maximum.accumulate(self.low - rises)
        crowded = np.append(spare < -1e-14 * np.abs(self.high), True)
        return np.minimum(counts, self.low.size) <= crowded.argmax()

    def in_order(self, values: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Each entry pushed past the one before, as far as leaves room for those after it."""
        rises = (self.spacing or 0) * np.arange(self.low.size)
        used = np.arange(self.low.size) < counts[:, None]
        highest = np.where(used, self.high - rises, np.inf)[:, ::-1]
        level = np.maximum.accumulate(values - rises, axis=1)
        level = np.minimum(level, np.minimum.accumulate(highest, axis=1)[:, ::-1])
        moved = used & (level != values - rises)
        return np.where(moved, np.clip(level + rises, self.low, self.high), values)


class Box:
    """Maps the unit box to the intervals, and back.

    Arrays are [design, unknown]. `counts` say how many entries of a list are in use.
    """

    def __init__(self, intervals: tuple[Interval, ...]) -> None:
        self.intervals = intervals
        ends = np.cumsum([0, *(each.low.size for each in intervals)]).tolist()
        self.size, self._parts = ends[-1], list(map(slice, ends, ends[1:]))
        self._low, self._high, log = np.zeros((3, self.size))
        for each, part in zip(intervals, self._parts, strict=True):
            self._low[part], self._high[part], log[part] = each.low, each.high, each.log
        self._log = log > 0
        self._span = self._high - self._low
        self._span[self._log] = np.log(self._high[self._log] / self._low[self._log])

    @cached_property
    def ordered(self) -> list[tuple[Interval, slice]]:
        pairs = zip(self.intervals, self._parts, strict=True)
        return [(each, part) for each, part in pairs if each.spacing is not None]

    def values(self, unit: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """The intervals' values. Each is measured from the nearer face, so a bound is exact."""
        upper = unit > 0.5
        values, offset = np.where(upper, self._high, self._low), (unit - upper) * self._span
        if self._log.any():
            values = np.where(self._log, values * np.exp(offset * self._log), values + offset)
        else:
            values += offset
        for interval, part in self.ordered:
            values[:, part] = interval.in_order(values[:, part], counts)
        return values

    def unit(self, values: np.ndarray, near: np.ndarray) -> np.ndarray:
        """Where `values` lie, which came from `near` but may have been put in order."""
        unit = near.copy() if self.ordered else near
        for interval, part in self.ordered:
            if interval.log:
                offset = np.log(values[:, part] / interval.low)
            else:
                offset = values[:, part] - interval.low
            np.divide(offset, self._span[part], out=unit[:, part], where=self._span[part] > 0)
        return unit.clip(0, 1) if self.ordered else unit

    def rates(self, values: np.ndarray) -> np.ndarray:
        """The derivative of each value by its place in the box."""
        rates = self._span * np.where(self._log, values, 1) if self._log.any() else self._span[None]
        return np.where(np.isnan(rates), 0, rates)

    def sorted(self, unit: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Starting places whose ordered entries are spread out, rather than pushed together."""
        unit = unit.copy()
        for interval, part in self.ordered:
            used = np.arange(interval.low.size) < counts[:, None]
            unit[:, part] = np.sort(np.where(used, unit[:, part], 1), axis=1)
        return unit

    def fits(self, counts: np.ndarray) -> np.ndarray:
        return np.all([each.fits(counts) for each, _ in self.ordered], axis=0)

    def order_constraints(
        self, values: np.ndarray, counts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The order as constraints, at most 0 where it holds; and their gradients in the values."""
        excesses, gradients = [], []
        for interval, part in self.ordered:
            size = np.abs([interval.low, interval.high]).max() or 1
            excess = ((interval.spacing or 0) - np.diff(values[:, part])) / size
            used = np.arange(1, interval.low.size) < counts[:, None]
            excesses.append(np.where(used, np.minimum(excess, 0), -np.inf))
            gradients.append(-np.diff(np.eye(self.size)[part], axis=0) / size)
        return np.concatenate(excesses, axis=1), np.concatenate(gradients)

    def by_name(self, values: np.ndarray) -> dict[str, np.ndarray]:
        return {
            each.name: values[:, part].reshape(len(values), *each.low.shape)
            for each, part in zip(self.intervals, self._parts, strict=True)
        }

    def bounds(self) -> "Bounds":
        ordered = tuple((part.start, part.stop) for _, part in self.ordered)
        spacings = np.array([each.spacing for each, _ in self.ordered], float)
        return Bounds(self._low, self._high, self._log, spacings, ordered)

    def shares(self, unit: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Places in the box as `traced_values` takes them."""
        values, unit = self.values(unit, counts), unit.copy()
        for interval, part in self.ordered:
            own, spacing = values[:, part], interval.spacing or 0
            low = np.fmax(interval.low, np.c_[own[:, 0] * np.nan, own[:, :-1] + spacing])
            high = interval.in_order(own * 0 + np.inf, counts).clip(max=interval.high)
            low, high, own = np.log([low, high, own]) if interval.log else (low, high, own)
            unit[:, part] = np.where(high > low, (own - low) / (high - low), 0.5).clip(0, 1)
        return unit


@partial(
    jax.tree_util.register_dataclass,
    data_fields=["low", "high", "log", "spacings"],
    meta_fields=["ordered"],
)
@dataclass(frozen=True)
class Bounds:
    """A box as the input of a program."""

    low: Any
    high: Any
    log: Any
    spacings: Any  # one for each ordered list
    ordered: tuple[tuple[int, int], ...]  # where each starts and stops


def _between(low: Array, high: Array, log: Array, share: Array) -> Array:
    upper = share > 0.5
    end, offset = jnp.where(upper, high, low), share - upper
    ratio = jnp.where(log, high, 1) / jnp.where(log, low, 1)
    return end * jnp.exp(offset * jnp.log(ratio)) + offset * jnp.where(log, 0, high - low)


def _ceilings(bounds: Bounds, count: Array, k: int) -> tuple[slice, Array, Array]:
    """An ordered list's place, its entries in use, and the most that leaves the rest room."""
    part = slice(*bounds.ordered[k])
    position = jnp.arange(part.stop - part.start)
    used, rises, high = position < count, bounds.spacings[k] * position, bounds.high[part]
    highest = lax.cummin(jnp.where(used, high - rises, jnp.inf), reverse=True) + rises
    return part, used, jnp.minimum(highest, high)


def traced_values(bounds: Bounds, count: Array, shares: Array) -> Array:
    """`Box.values` for one design in JAX, for methods that know only bounds.

    So that any shares keep a list in order, each entry takes its share of the room that is left.
    """
    values = _between(bounds.low, bounds.high, bounds.log, shares)
    for k in range(len(bounds.ordered)):
        part, used, ceilings = _ceilings(bounds, count, k)

        def place(floor: Array, entry: tuple, k: int = k) -> tuple[Array, Array]:
            low, high, log, share, is_used = entry
            value = _between(jnp.where(is_used & (floor >= low), floor, low), high, log, share)
            return value + bounds.spacings[k], value

        entries = bounds.low[part], ceilings, bounds.log[part], shares[part], used
        values = values.at[part].set(lax.scan(place, bounds.low[part.start], entries)[1])
    return values


def freed(bounds: Bounds, count: Array, shares: Array, values: Array, gradient: Array) -> Array:
    """Other shares for the same values, from which the steepest way down is open.

    After an entry at its highest, the rest have no room, and any shares will do. With 0 an entry
    would follow the one before it down, and with 1 it would stay. `gradient` is by the values.
    """
    for k in range(len(bounds.ordered)):
        part, used, ceilings = _ceilings(bounds, count, k)
        least = ceilings - 8 * jnp.finfo(values.dtype).eps * jnp.abs(ceilings).max()
        floors = jnp.r_[-jnp.inf, values[part][:-1] + bounds.spacings[k]]
        gains = jnp.cumsum(jnp.where(used & (values[part] >= least), gradient[part], 0))
        stays = jnp.arange(len(gains)) > gains.argmax()
        shares = shares.at[part].set(jnp.where(used & (floors >= least), stays, shares[part]))
    return shares
