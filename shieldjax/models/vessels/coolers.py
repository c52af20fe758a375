"""Coolers: a capacity curve for one stage, or a load map that ties two stages together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from shieldjax import quantities as q
from shieldjax.declarations import Columns, Flag, finding
from shieldjax.errors import InputError
from shieldjax.materials.tags import name_of
from shieldjax.models.reading import Inputs, is_given
from shieldjax.numerics.curves import Curve, as_curve
from shieldjax.numerics.floats import Cast
from shieldjax.numerics.triangles import Triangles

# A measured row of a map is straight to within this share of the map's extent.
_RAGGED = 0.005
_ROUNDING = 1e-6

BEYOND_CURVE = Flag(
    "a load is beyond its cooler's data, which were extended",
    "caution",
    explain=lambda tag, load, low, high, t, last, **_: (
        f"{name_of(tag)!r} takes {load:.4g} W at {t:.4g} K, and its curve runs from {low:.4g} to "
        f"{high:.4g} W, ending at {last:.4g} K"
    ),
)
BEYOND_MAP = Flag(
    "the loads are beyond the cooler's load map, which was extended",
    "caution",
    explain=lambda first, second, load1, load2, **_: (
        f"{name_of(first)!r} takes {load1:.4g} W and {name_of(second)!r} takes {load2:.4g} W"
    ),
)
FALLING_CURVE = Flag(
    "a cooler's capacity must rise with its temperature",
    "impossible",
    ("stages",),
    explain=lambda tag, **_: f"that of {name_of(tag)!r} does not",
)
COOLER_FLAGS = BEYOND_CURVE, BEYOND_MAP, FALLING_CURVE


def is_load_map(cooler: Any) -> bool:
    return isinstance(cooler, Columns) or (isinstance(cooler, Mapping) and "load1" in cooler)


def _triangulated(cooler: Any) -> Triangles:
    columns = dict(cooler.items())
    if columns.keys() != q.LOAD_MAP.keys():
        raise InputError(f"a load map has the lists {', '.join(q.LOAD_MAP)}")
    table = np.array([columns[name] for name in q.LOAD_MAP], float).T
    if np.mean(table[:, 2] < table[:, 3]) > 0.5:
        raise InputError(
            "in a load map, stage 1 is the cooler's warmer stage, and stage 2 its colder"
        )
    # Repeats of one measurement count as their mean.
    loads, which = np.unique(table[:, :2], axis=0, return_inverse=True)
    means = [np.bincount(which, column) / np.bincount(which) for column in table[:, 2:].T]
    return Triangles.through(loads, np.transpose(means), "a load map")


@dataclass(frozen=True)
class Coolers:
    curves: Mapping[int, tuple[Any, Curve]]  # by stage: whether it was given, and W against K
    mapped: list[int]  # the stages of a load map, with the outer first
    triangles: Triangles | None

    def imbalances(self, t: Array, loads: Array) -> Array:
        """Each stage's load, less what its cooler takes. On a map: how much too cold it is."""
        left = list(loads)
        for k, (given, curve) in self.curves.items():
            left[k] -= jnp.where(given, curve.continued(t[k]), 0)
        if self.triangles is not None:
            reached, _ = self.triangles(loads[np.array(self.mapped)])
            for k, temperature in zip(self.mapped, reached, strict=True):
                left[k] = temperature - t[k]
        return jnp.stack(left)

    def guess(self, others: Array) -> Array:
        """A first guess of the temperatures: each cooler's with no load, and else `others`."""
        guessed = list(others)
        for k, (given, curve) in self.curves.items():
            guessed[k] = jnp.where(given, curve.points[0], others[k])
        if self.triangles is not None:
            unloaded, _ = self.triangles(jnp.zeros(2, others.dtype))
            guessed[self.mapped[0]], guessed[self.mapped[1]] = unloaded
        return jnp.stack(guessed)

    def faults(self, t: Array, loads: Array, tags: Array) -> dict[Flag, Any]:
        raised = {}
        if self.curves:
            at, curves = np.array(list(self.curves)), [c for _, c in self.curves.values()]
            given = jnp.stack([jnp.asarray(each) for each, _ in self.curves.values()])
            low, high = (jnp.stack([curve.values[end] for curve in curves]) for end in (0, -1))
            excess = jnp.maximum(low - loads[at], loads[at] - high) - _ROUNDING * high
            # Along a flat end the load stays within the data, and the temperature does not.
            first, last = (jnp.stack([curve.points[end] for curve in curves]) for end in (0, -1))
            outside = jnp.maximum(first - t[at], t[at] - last) / last - 100 * _ROUNDING
            excess = jnp.maximum(excess, outside * high)
            facts = {"tag": tags[at], "load": loads[at], "low": low, "high": high}
            facts |= {"t": t[at], "last": last}
            falls = jnp.stack([jnp.any(jnp.diff(c.values) < 0) for c in curves]) | (high <= low)
            raised[BEYOND_CURVE] = finding(excess, given, lambda: facts)
            raised[FALLING_CURVE] = finding(1.0 * falls, given, lambda: {"tag": tags[at]})
        if self.triangles is not None:
            both, (first, second) = loads[np.array(self.mapped)], tags[np.array(self.mapped)]
            known = {"first": first, "second": second, "load1": both[0], "load2": both[1]}
            raised[BEYOND_MAP] = finding(self.triangles(both)[1] - _RAGGED, True, lambda: known)
        return raised


def read_coolers(real: Cast, stages: Sequence[Inputs]) -> Coolers:
    given = {k: each["cooler"] for k, each in enumerate(stages) if each.get("cooler") is not None}
    mapped = [k for k in reversed(given) if is_load_map(given[k])]
    curves = {
        k: (is_given(cooler), as_curve("cooler", cooler, "temperature", real))
        for k, cooler in given.items()
        if k not in mapped
    }
    return Coolers(curves, mapped, _triangulated(given[mapped[0]]) if mapped else None)
