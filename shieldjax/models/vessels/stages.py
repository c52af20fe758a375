"""The stages of a cryostat as arrays, from the inside out, and whether they fit together."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from shieldjax import quantities as q
from shieldjax.declarations import Flag, finding
from shieldjax.materials.tags import name_of, tag_for
from shieldjax.models.reading import Inputs, is_given
from shieldjax.models.vessels.checks import names_of
from shieldjax.numerics.floats import Cast
from shieldjax.physics.constants import CENTIMETRE
from shieldjax.traits import value_of

_ROUNDING = 1e-6  # of a length

NOT_NESTED = Flag(
    "the stages do not nest: they must run from the innermost outward",
    "impossible",
    ("stages",),
    explain=lambda tag, outer, **_: f"{name_of(tag)!r} does not fit inside {name_of(outer)!r}",
)
NO_FIT = Flag(
    "a blanket is too thick to fit",
    "impossible",
    ("stages",),
    explain=lambda tag, thickness, room, **_: (
        f"that on {name_of(tag)!r} is {1e3 * thickness:.3g} mm, in a gap of {1e3 * room:.3g} mm"
    ),
)
WRAPPED_OUTSIDE = Flag(
    "the outermost stage has no gap outside it, so it takes no n_layers or degradation: those "
    "belong to the stage that the blanket is wrapped on",
    "impossible",
    ("stages",),
)
LENGTH_IGNORED = Flag(
    "a sphere's length has no effect",
    "caution",
    explain=lambda tag, **_: f"{name_of(tag)!r} has one",
)
STAGE_FLAGS = NOT_NESTED, NO_FIT, WRAPPED_OUTSIDE, LENGTH_IGNORED


class _Outline(NamedTuple):
    """A cylinder, grown in every direction by `rounding`."""

    half_length: Array
    radius: Array
    rounding: Array

    @property
    def area(self) -> Array:
        outer = self.radius + self.rounding
        return 2 * jnp.pi * (2 * self.half_length * outer + self.radius**2 + 2 * self.rounding**2)

    @property
    def volume(self) -> Array:
        outer = self.radius + self.rounding
        return jnp.pi * (2 * self.half_length * outer**2 + 4 / 3 * self.rounding**3)

    def clearance(self, inner: "_Outline") -> Array:
        """The narrowest gap round another on the same centre and axis; negative if they cross."""
        along, across = inner.half_length - self.half_length, inner.radius - self.radius
        beyond = jnp.hypot(jnp.maximum(along, 0), jnp.maximum(across, 0))
        beyond += jnp.minimum(jnp.maximum(along, across), 0)
        return self.rounding - inner.rounding - beyond


def _outline(real: Cast, stage: Inputs) -> _Outline | None:
    if (shape := stage.get("shape")) is None:
        return None
    radius, zero = real(stage["diameter"]) / 2, real(0)
    half = zero if shape == "sphere" else real(stage["length"]) / 2
    return _Outline(half, radius, zero) if shape == "cylinder" else _Outline(half, zero, radius)


class Stages:
    """The stages as arrays. Indexing by a field gives its value, or default, for every stage."""

    def __init__(self, real: Cast, records: Sequence[Inputs]) -> None:
        self.real, self.records = real, records
        self._numbers = {
            name: self._stacked(name, field.default or 0)
            for name, field in q.STAGE.items()
            if field.kind in ("real", "count") and not field.curve
        }
        self.tags = real([tag_for(name) for name in names_of(records)])
        outlines = [_outline(real, each) for each in records]
        sizes = zip(outlines, records, strict=True)
        self.areas = jnp.stack([a.area if a else real(each["area"]) for a, each in sizes])
        # These are NaN where a stage has only an area.
        self.capacity = outlines[0].volume if outlines[0] else real(np.nan)
        gaps = [b.clearance(a) if a and b else real(np.nan) for a, b in pairwise(outlines)]
        self.clearances = jnp.stack(gaps)

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, field: str) -> Array:
        return self._numbers[field]

    def _stacked(self, field: str, default: float) -> Array:
        values = (value_of(each.get(field)) for each in self.records)
        given = self.real([default if value is None else value for value in values])
        return jnp.where(self.has(field), given, default)

    def has(self, field: str) -> Array:
        return jnp.array([is_given(each.get(field)) for each in self.records])

    def faults(self) -> dict[Flag, Any]:
        areas, room, tags = self.areas, self.clearances, self.tags
        layers, density = self["n_layers"], self["layers_per_cm"]
        pitch = jnp.where(density > 0, CENTIMETRE / jnp.where(density > 0, density, 1), 0)
        thickness, slack = (layers * pitch)[:-1], _ROUNDING * jnp.sqrt(areas[1:])
        crossed = (areas[1:] <= areas[:-1]) | (room < -slack)
        spheres = jnp.array([each.get("shape") == "sphere" for each in self.records])
        return {
            NOT_NESTED: finding(1.0 * crossed, True, lambda: {"tag": tags[:-1], "outer": tags[1:]}),
            NO_FIT: finding(
                thickness - room - slack,
                (room == room) & ~crossed.any(),
                lambda: {"tag": tags[:-1], "thickness": thickness, "room": jnp.maximum(room, 0)},
            ),
            WRAPPED_OUTSIDE: (layers[-1] > 0) | (self["degradation"][-1] != 1),
            LENGTH_IGNORED: finding(self["length"], spheres, lambda: {"tag": tags}),
        }
