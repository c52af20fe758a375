"""Walls that float: what a wall takes from outside equals what it passes to the shields.

power + A [absorptance·irradiation + h (t_gas − T) + emissivity·σ (ambient⁴ − T⁴)]
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from shieldjax import quantities as q
from shieldjax.declarations import Flag
from shieldjax.errors import InputError, unknown
from shieldjax.models import reading
from shieldjax.models.reading import Input, Inputs
from shieldjax.models.records import WallInputs
from shieldjax.models.steady_state import solve_steady_state
from shieldjax.numerics.curves import Curve, as_curve
from shieldjax.numerics.floats import Cast, nonzero
from shieldjax.physics.blackbody import emissive_power, emissive_power_difference

NO_FIXED_TEMPERATURE = Flag(
    "there is no steady state, because nothing ties a floating wall to any temperature: give a "
    "wall a temperature, or an emissivity or h with its ambient",
    "impossible",
)
OVERDRAWN = Flag(
    "there is no steady state: a wall's negative power draws more heat than can reach it, so it "
    "would pass 0 K",
    "impossible",
)
WALLS_NOT_CONVERGED = Flag("the walls' heat balance did not converge", "failed")
WALL_FLAGS = NO_FIXED_TEMPERATURE, OVERDRAWN, WALLS_NOT_CONVERGED

# Each field, and those of which it needs one to have any effect.
_ACTS_ON = {
    "absorptance": ("irradiation",),
    "irradiation": ("absorptance", "emissivity"),
    "emissivity": ("ambient",),
    "h": ("t_gas", "ambient"),
    "t_gas": ("h",),
    "ambient": ("emissivity", "h"),
    "t_initial": ("heat_capacity",),
}
_ROOM_TEMPERATURE = 300.0
_LEAST_CONDUCTANCE = 1e-8  # stands for none, in a wall that has only a power
Pair = tuple[Any, Any]


class Outside(NamedTuple):
    """What a wall meets at an instant, or the curves that give it in time."""

    power: Any
    ambient: Any
    irradiation: Any
    t_gas: Any


class Wall(NamedTuple):
    """How a floating wall exchanges heat with its surroundings and with the shields."""

    per_area: Array  # 1/A: 0 for an endless wall
    emissivity: Array
    absorptance: Array
    h: Array
    passes: Array  # what it gains per unit of its own area, when a unit flux crosses its gap

    def gain(self, t: Array, outside: Outside, flux: Array) -> Array:
        """The net gain per unit of its area. `flux` is from 1 to 2, per unit area of surface 1."""
        return (
            outside.power * self.per_area
            + self.absorptance * outside.irradiation
            + self.h * (outside.t_gas - t)
            + self.emissivity * emissive_power_difference(outside.ambient, t)
            + self.passes * flux
        )


def floating_walls(walls: WallInputs) -> dict[str, Inputs]:
    """The fields of `t1` or `t2`, for each that is a record and not a temperature or schedule."""
    given = {"t1": walls.t1, "t2": walls.t2}
    return {name: t for name, t in given.items() if isinstance(t, Mapping) and "value" not in t}


def check_walls(walls: WallInputs, in_time: bool) -> list[str]:
    """Check the record of each wall that floats. Returns the outputs that those walls add."""
    known = dict((q.MAY_FLOAT_IN_TIME if in_time else q.MAY_FLOAT).changes["fields"])
    floating = floating_walls(walls)
    for name, record in floating.items():
        given = {field: value for field, value in record.items() if reading.is_unpadded(value)}
        for field, value in given.items():
            if field not in known:
                raise unknown(f"field of {name}:", field, known)
            if isinstance(value, Mapping) and not known[field].curve:
                raise InputError(f"{name}.{field} must be one value here, and not a curve")
            reading.refuse_list(f"{name}.{field}", value)
            if field in _ACTS_ON and given.keys().isdisjoint(_ACTS_ON[field]):
                lacked = " or ".join(f"{name}.{other}" for other in _ACTS_ON[field])
                raise InputError(f"{name}.{field} has nothing to act on: give {lacked}")
        if {"ambient", "t_gas"} <= given.keys() and "emissivity" not in given:
            raise InputError(f"{name}.ambient has nothing to act on: give {name}.emissivity")
    return [f"wall{name[-1]}_temperature" for name in floating]


def read_walls(
    real: Cast, inputs: WallInputs, area1: Array, ratio2: Array, in_time: bool
) -> tuple[Pair, Pair]:
    """Each side's `Wall`, or None; and the schedules of its `Outside`, or of its temperature."""
    check_walls(inputs, in_time)

    def read(name: str, t: Input, per_area: Array, passes: Array) -> tuple[Wall | None, Any]:
        if (record := floating_walls(inputs).get(name)) is None:
            return None, as_curve(name, t, "time", real)

        def schedule(field: str, default: Curve) -> Curve:
            if (value := record.get(field)) is None:
                return default
            given = as_curve(f"{name}.{field}", value, "time", real)
            return reading.where_given(reading.is_given(value), given, default)

        none = as_curve(name, 0, "time", real)
        power, ambient, sunlight = (schedule(field, none) for field in Outside._fields[:3])
        emissivity, h = (
            reading.or_default(record.get(field), 0, real) for field in ("emissivity", "h")
        )
        absorptance = reading.or_default(record.get("absorptance"), emissivity, real)
        wall = Wall(per_area, emissivity, absorptance, h, passes)
        return wall, Outside(power, ambient, sunlight, schedule("t_gas", ambient))

    first = read("t1", inputs.t1, 1 / area1, real(-1))
    second = read("t2", inputs.t2, ratio2 / area1, ratio2)
    return (first[0], second[0]), (first[1], second[1])


def at_start(schedules: Pair) -> Pair:
    """The value of every schedule at time 0."""

    def is_curve(node: Any) -> bool:
        return isinstance(node, Curve)

    return jax.tree.map(lambda c: c(jnp.zeros((), c.values.dtype)), schedules, is_leaf=is_curve)


def balance_walls(
    walls: Pair,
    drive: Pair,
    fluxes: Callable[[Array, Array], Pair],
    anchored: Array | bool,
    held: Pair,
) -> tuple[Pair, dict[Flag, Any]]:
    """Both walls' temperatures, and the flags that they raise.

    `fluxes(t1, t2)` gives the flux that leaves wall 1 and that which reaches wall 2. `anchored`
    says whether some shield has its own temperature. A floating wall stays at its entry of `held`
    unless that is NaN.
    """
    sides = [side for side, wall in enumerate(walls) if wall is not None]

    def both(t: Array) -> Pair:
        first, second = (t[sides.index(side)] if side in sides else drive[side] for side in (0, 1))
        return first, second

    def gains(t: Array) -> Array:
        temperatures = both(t)
        flux = fluxes(*temperatures)
        return jnp.stack([walls[k].gain(temperatures[k], drive[k], flux[k]) for k in sides])

    staying = jnp.stack([held[side] for side in sides])
    free = jnp.isnan(staying)
    ties = jnp.stack([walls[side].emissivity + walls[side].h > 0 for side in sides])
    tied = (len(sides) == 1) | anchored | jnp.any(ties | ~free)
    start = jnp.where(free, _ROOM_TEMPERATURE, staying)
    steady = solve_steady_state(gains, start, free & tied)
    drawn = jnp.stack([drive[side].power < 0 for side in sides])
    return both(steady.temperature), {
        NO_FIXED_TEMPERATURE: ~tied | steady.unbounded.any(),
        OVERDRAWN: jnp.any(steady.at_zero & drawn),
        WALLS_NOT_CONVERGED: ~steady.converged,
    }


def outside_resistances(
    real: Cast, inputs: WallInputs, area1: Array, ratio2: Array, temperatures: Pair
) -> list[Array | None]:
    """By how much each floating wall's emissive power falls as it gives the shields a unit flux."""
    if not floating_walls(inputs):
        return [None, None]

    def resistance(wall: Wall, t: Array) -> Array:
        conductance = wall.emissivity + wall.h * t / nonzero(4 * emissive_power(t))
        return jnp.abs(wall.passes) / jnp.maximum(conductance, _LEAST_CONDUCTANCE)

    walls, _ = read_walls(real, inputs, area1, ratio2, in_time=False)
    return [wall and resistance(wall, t) for wall, t in zip(walls, temperatures, strict=True)]


def steady_walls(
    real: Cast,
    inputs: WallInputs,
    area1: Array,
    ratio2: Array,
    fluxes: Callable,
    anchored: Array | bool,
) -> tuple[Pair, dict[Flag, Any], dict[str, Array]]:
    """The walls' temperatures, with the flags and outputs of any that float."""
    if not floating_walls(inputs):
        return (real(inputs.t1), real(inputs.t2)), {}, {}
    walls, schedules = read_walls(real, inputs, area1, ratio2, in_time=False)
    free = real(jnp.nan), real(jnp.nan)
    (t1, t2), raised = balance_walls(walls, at_start(schedules), fluxes, anchored, free)
    return (t1, t2), raised, {"wall1_temperature": t1, "wall2_temperature": t2}
