"""Where the shields lie between the walls, and sums over them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from shieldjax.declarations import Flag
from shieldjax.errors import InputError, unknown
from shieldjax.models.reading import Input, Inputs, gather, is_given, is_unpadded, where_given
from shieldjax.models.records import GeometryInputs, ShieldInputs, WallInputs
from shieldjax.models.shields.service import OUTSIDE_DATA, TOO_HOT
from shieldjax.models.shields.sheets import Shields, fill_slots, specify_shields
from shieldjax.models.shields.walls import check_walls, floating_walls
from shieldjax.numerics.floats import Cast
from shieldjax.traits import Specification, Switch

# Area grows with this power of the diameter.
_AREA_POWER = {"plane": 0, "cylinder": 1, "sphere": 2}

WALLS_CROSSED = Flag("d2 must be greater than d1", "impossible", ("d1", "d2"))
SHIELDS_MISPLACED = Flag(
    "d_shield must run in order from d1 to d2, and must be given when d2 is infinite",
    "impossible",
    ("d_shield", "d1", "d2", "n_shields"),
)
NO_ROOM = Flag("n_shields exceeds max_shields", "impossible", ("n_shields", "max_shields"))
SHIELD_FLAGS = WALLS_CROSSED, SHIELDS_MISPLACED, NO_ROOM, TOO_HOT, OUTSIDE_DATA


@dataclass(frozen=True)
class Layout:
    """Where the surfaces are. Ratios are the area of surface 1 over that of another."""

    curvature: int  # area grows with this power of the diameter
    area1: Array
    ratio2: Array
    ratios: Array  # [slots]; 1 past the count
    diameters: Array | None  # [slots]; d1 past the count; None for planes
    raised: dict[Flag, Any]

    def end_ratios(self) -> tuple[Array, Array]:
        """The ratios of the first shield and of the last, which are 1 between planes."""
        if self.curvature and self.ratios.size:
            return self.ratios[0], jnp.min(self.ratios)
        return self.ratio2, self.ratio2


def _curvature(shape: GeometryInputs, d_shield: Input | None) -> int:
    """Check the geometry. Returns the power of the diameter with which area grows."""
    geometry = shape.geometry
    assert not isinstance(geometry, Switch)
    if geometry is None and any(map(is_unpadded, (shape.d1, shape.d2, d_shield))):
        raise InputError("diameters were given with no geometry: set it to 'cylinder' or 'sphere'")
    if geometry is not None and geometry not in _AREA_POWER:
        raise unknown("geometry", geometry, _AREA_POWER)
    curvature = _AREA_POWER[geometry or "plane"]
    if curvature and (shape.d1 is None or shape.d2 is None):
        raise InputError(f"geometry = {geometry!r} needs the diameters d1 and d2")
    return curvature


def specify_layout(inputs: Inputs, in_time: bool = False) -> Specification:
    """The specification of a model that has shields between two walls."""
    sheets, walls = gather(ShieldInputs, inputs), gather(WallInputs, inputs)
    specification = specify_shields(sheets)
    names, why = (
        (("length", "d1", "d2", "d_shield"), "the size of planes is their area"),
        (("area",), "the size of cylinders is their diameters and length"),
        (("area", "length"), "the size of spheres is their diameters"),
    )[_curvature(gather(GeometryInputs, inputs), sheets.d_shield)]
    provides = [*specification.provides, *check_walls(walls, in_time)]
    ignored = {**specification.ignored, **dict.fromkeys(names, why)}
    if any("heat_capacity" in record for record in floating_walls(walls).values()):
        ignored.pop("t_initial", None)
    return replace(specification, ignored=ignored, provides=provides)


def place_shields(
    real: Cast, shields: Shields, shape: GeometryInputs, d_shield: Input | None
) -> Layout:
    """Areas for the geometry. Shields with no `d_shield` are evenly spaced between the walls."""
    if isinstance(switch := shape.geometry, Switch):
        layouts = [
            place_shields(real, shields, shape._replace(geometry=each), d_shield)
            for each in switch.options
        ]
        return _one_of(layouts, switch.chosen)
    curvature = _curvature(shape, d_shield)
    raised: dict[Flag, Any] = {NO_ROOM: shields.count > shields.slots}
    if not curvature:
        area = real(shape.area)
        return Layout(0, area, real(1), real(jnp.ones(shields.slots)), None, raised)
    d1, d2, length = map(real, (shape.d1, shape.d2, shape.length))
    spacing = (jnp.where(jnp.isinf(d2), d1, d2) - d1) / (shields.count + 1)
    diameters = d1 + spacing * real(jnp.arange(1, shields.slots + 1))
    misplaced = jnp.isinf(d2) & (shields.count > 0)
    if d_shield is not None:
        placed = jnp.broadcast_to(fill_slots(real(d_shield), shields.slots), (shields.slots,))
        inside = jnp.append(d1, placed)[:-1]
        astray = jnp.any(shields.present & ((placed < inside) | (placed > d2)))
        diameters, misplaced = where_given(
            is_given(d_shield), (placed, astray), (diameters, misplaced)
        )
    diameters = jnp.where(shields.present, diameters, d1)
    return Layout(
        curvature=curvature,
        area1=jnp.pi * d1 * (length if curvature == 1 else d1),
        ratio2=(d1 / d2) ** curvature,
        ratios=(d1 / diameters) ** curvature,
        diameters=diameters,
        raised={**raised, WALLS_CROSSED: d2 <= d1, SHIELDS_MISPLACED: misplaced & (d2 > d1)},
    )


def _one_of(layouts: list[Layout], chosen: Array) -> Layout:
    """The `chosen` layout. It counts as curved if any is, since planes only take short cuts."""

    def pick(values: Iterable[Any]) -> Array:
        return jnp.stack(jnp.broadcast_arrays(*values))[chosen]

    flags = dict.fromkeys(flag for each in layouts for flag in each.raised)
    return Layout(
        curvature=max(each.curvature for each in layouts),
        area1=pick(each.area1 for each in layouts),
        ratio2=pick(each.ratio2 for each in layouts),
        ratios=pick(each.ratios for each in layouts),
        diameters=None,
        raised={flag: pick(each.raised.get(flag, False) for each in layouts) for flag in flags},
    )


def sum_over_shields(values: Array, weights: Array, shields: Shields, layout: Layout) -> Array:
    """Σ values·weights over the shields present, where `weights` are 1 between planes.

    Like shields need only the sum of the weights, which a sweep then shares across its other axes.
    """
    if values.ndim:
        return jnp.sum(jnp.where(shields.present, values * weights, 0))
    if not layout.curvature:
        return values * shields.count
    return values * jnp.sum(jnp.where(shields.present, weights, 0))


def mass_and_cost(shields: Shields, layout: Layout) -> dict[str, Array]:
    """The outputs `mass` and `cost`, less the holes. The mass is NaN without a material."""
    solid = shields.areal_mass * (1 - shields.perforation)
    per_area = {"mass": solid}
    if shields.material is not None and shields.material.price is not None:
        per_area["cost"] = solid * shields.material.price
    return {
        name: layout.area1 * sum_over_shields(values, 1 / layout.ratios, shields, layout)
        for name, values in per_area.items()
    }


def gap_resistances(
    front: Array, back: Array, walls: tuple[Array, Array], shields: Shields, layout: Layout
) -> Array:
    """The ladder's slots + 1 series resistances. Slots past the count add nothing."""
    ratios = jnp.where(shields.present, layout.ratios, 0)
    return jnp.append(walls[0], back * ratios) + jnp.append(front * ratios, walls[1])
