"""A stack of shields in time."""

from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from shieldjax import quantities as q
from shieldjax.declarations import Amend, Extended, Flag, Status
from shieldjax.errors import InputError
from shieldjax.models.help import FINISH, FLAT, GREY, VACUUM, documented_model
from shieldjax.models.padding import SizeBuckets
from shieldjax.models.reading import Input, Inputs, gather, is_given, refuse_lists, shape_of
from shieldjax.models.records import GeometryInputs, ShieldInputs, WallInputs
from shieldjax.models.shields import heat_balance, service
from shieldjax.models.shields.enthalpy import Enthalpy
from shieldjax.models.shields.floating import Body, CoupledBalance, read_bodies
from shieldjax.models.shields.heat_balance import HeatBalance
from shieldjax.models.shields.layout import (
    SHIELD_FLAGS,
    mass_and_cost,
    place_shields,
    specify_layout,
)
from shieldjax.models.shields.sheets import EMISSIVITIES, fill_slots, read_shields
from shieldjax.models.shields.targets import NO_SUCH_SURFACE, check_target, read_target
from shieldjax.models.shields.walls import (
    NO_FIXED_TEMPERATURE,
    OVERDRAWN,
    WALLS_NOT_CONVERGED,
    Pair,
    at_start,
    read_walls,
)
from shieldjax.numerics.floats import common_float
from shieldjax.numerics.solvers.crossing import Crossing
from shieldjax.numerics.solvers.stepper import Run, integrate
from shieldjax.physics.blackbody import emissive_power
from shieldjax.physics.network import wall_resistances
from shieldjax.traits import Specification, Traits

_BACKWARDS = Flag("time must increase, from 0 or later", "impossible", ("time",))
_OUT_OF_STEPS = Flag("the time steps ran out: raise max_steps or tolerance", "failed")
_DRAINED = Flag(
    "a wall's negative power draws more heat than can reach it, so it has no steady state and "
    "would pass 0 K by the last time: shorten time, or draw less",
    "impossible",
)
_DRAINED_LATER = Flag(
    "after reaching t_target, the wall is drained to 0 K by its negative power. time_to_target "
    "holds, but the rest is not physical from then on: shorten time",
    "caution",
)
_STATUS = Status(
    *SHIELD_FLAGS, heat_balance.NO_CAPACITY, _BACKWARDS, _OUT_OF_STEPS, NO_FIXED_TEMPERATURE,
    _DRAINED, WALLS_NOT_CONVERGED, NO_SUCH_SURFACE, _DRAINED_LATER,
)  # fmt: skip
_ANY_TEMPERATURE = 1e5  # K
_NEARLY_DRAINED = 0.05  # of a wall's highest temperature
_HISTORY = Amend(dims=("time",))


class _Fields(NamedTuple):
    shield_temperature: Annotated[q.ShieldTemperature, Amend(dims=("time", "shield"))]
    heat_flux: Annotated[q.HeatFlux, _HISTORY]
    heat_flux_2: Annotated[q.HeatFlux2, _HISTORY]
    peak_temperature: q.PeakTemperature
    temperature_margin: q.TemperatureMargin
    mass: Annotated[q.Mass, Amend(needs="")]
    converged: q.Converged
    status: Annotated[Array, _STATUS]


class Transient(Extended, _Fields):
    cost: q.Cost
    shield_margin: q.ShieldMargin
    wall1_temperature: Annotated[q.Wall1Temperature, _HISTORY]
    wall2_temperature: Annotated[q.Wall2Temperature, _HISTORY]
    time_to_target: Annotated[q.TimeToTarget, Amend(ends_with="time")]


def _specification(inputs: Inputs) -> Specification:
    specification = specify_layout(inputs, in_time=True)
    check_target(inputs["t_target"], inputs["target_surface"])
    heat_balance.check_heat_capacity(gather(ShieldInputs, inputs), specification.lengths["shield"])
    # Here every shield has a mass.
    lacking = {"cost": specification.lacking.get("cost", "")}
    return replace(
        specification,
        lengths={**specification.lengths, "time": _count_times(inputs["time"])},
        lacking=lacking,
    )


def _count_times(time: Input) -> int:
    shape = shape_of("time", time) or (1,)
    if len(shape) != 1 or not shape[0]:
        raise InputError(f"time has the shape {shape}: it must be a list of times")
    return shape[0]


@documented_model
@Traits(
    _specification,
    SizeBuckets(shield=(16, 64, 256)),
    rows=8,
    nudged=EMISSIVITIES,
    limitations=(GREY, VACUUM, FLAT, FINISH, "Nothing melts."),
)
def transient(
    *,
    t1: Annotated[q.T1, q.MAY_FLOAT_IN_TIME],
    t2: Annotated[q.T2, q.MAY_FLOAT_IN_TIME],
    eps1: q.Eps1,
    eps2: q.Eps2,
    t_initial: q.TInitial,
    time: q.Time,
    n_shields: q.NShields | None = None,
    eps_shield: Annotated[q.EpsShield, q.IN_TEMPERATURE] | None = None,
    eps_shield_back: Annotated[q.EpsShieldBack, q.IN_TEMPERATURE] | None = None,
    eps_factor: q.EpsFactor = 1.0,
    areal_mass: q.ArealMass | None = None,
    specific_heat: q.SpecificHeat | None = None,
    material: q.Material | None = None,
    shield_thickness: q.ShieldThickness | None = None,
    perforation: q.Perforation = 0.0,
    t_shield: q.TShield | None = None,
    geometry: q.Geometry | None = None,
    d1: q.D1 | None = None,
    d2: q.D2 | None = None,
    d_shield: q.DShield | None = None,
    area: q.Area = 1.0,
    length: q.Length = 1.0,
    max_shields: q.MaxShields | None = None,
    t_target: q.TTarget | None = None,
    target_surface: q.TargetSurface | None = None,
    tolerance: q.Tolerance = 1e-6,
    max_steps: q.MaxSteps = 4000,
) -> Transient:
    """The shields of `stack` in time, from `t_initial` at time 0, between walls on a schedule.

        (1 − β) A m c(T) dT/dt = Q_before − Q_after

    for each floating shield of area A, open fraction β and areal mass m. The heat rates Q are
    those of `stack`, with each emissivity read at its shield's own temperature. This is eq. 12 of
    Osmanaj and Selimaj for any stack. Each shield is at one temperature, and nothing conducts.
    `areal_mass` and `specific_heat` default to the material's. Each flux is per unit area of its
    own surface. `max_steps` counts from one output time, or corner of a schedule, to the next.

    Either wall may be a record in place of a schedule. It then floats, and with a `heat_capacity`
    stores heat. `time_to_target` is when `target_surface` first reaches `t_target`, or infinity.
    That surface is by default the first floating wall, or else shield 1.

    Args:
        specific_heat: By default, the material's.

    Example:
        >>> import shieldjax as sj
        >>> walls = dict(t1=600, t2=300, eps1=0.5, eps2=0.5)
        >>> foil = dict(eps_shield=0.1, areal_mass=0.3, specific_heat=500)
        >>> run = sj.evaluate("transient", **walls, **foil, t_initial=300, time=[600], t_target=400)
        >>> print(f"{run.time_to_target:.1f} s, on the way to {run.peak_temperature:.0f} K")
        27.6 s, on the way to 512 K
    """
    ends = WallInputs(t1, t2, eps1, eps2)
    shape = GeometryInputs(geometry, d1, d2, area, length)
    given = ShieldInputs(
        n_shields=n_shields,
        max_shields=max_shields,
        eps_factor=eps_factor,
        material=material,
        eps_shield=eps_shield,
        eps_shield_back=eps_shield_back,
        shield_thickness=shield_thickness,
        perforation=perforation,
        t_shield=t_shield,
        d_shield=d_shield,
        areal_mass=areal_mass,
        specific_heat=specific_heat,
        t_initial=t_initial,
    )
    refuse_lists(
        ends, shape, given, t_target=t_target, target_surface=target_surface, tolerance=tolerance
    )
    real = common_float(ends, shape, given, time, t_target, target_surface, tolerance)
    shields = read_shields(real, given)
    layout = place_shields(real, shields, shape, d_shield)
    check_target(t_target, target_surface)
    time, tolerance = real(time).reshape(_count_times(time)), real(tolerance)
    walls, schedules = read_walls(real, ends, layout.area1, layout.ratio2, in_time=True)
    sheet, capacity, massless = heat_balance.read_heat_capacity(real, shields, given)
    sheets = heat_balance.list_sheets(shields, layout, sheet, capacity)
    listed = fill_slots(real(t_initial), shields.slots)
    t_start = jnp.broadcast_to(listed, (shields.slots,))
    if shields.held is not None:
        t_start = jnp.where(shields.held, shields.t_held, t_start)
    beside = jnp.ravel(listed) if listed.size else real([jnp.nan])
    bodies = read_bodies(real, ends, walls, (beside[0], beside[-1]))

    coldest, hottest = real(0), real(_ANY_TEMPERATURE)
    if not bodies:  # then no shield ever leaves the range of these temperatures
        known = lax.stop_gradient(jnp.concatenate([t_start, *(wall.values for wall in schedules)]))
        coldest, hottest = known.min(), known.max()
    balance = HeatBalance(
        sheets,
        wall_resistances(real(eps1), real(eps2), layout.ratio2),
        _error_range(sheets.enthalpy, coldest, hottest, tolerance),
    )
    heat, drive = sheets.enthalpy.at(t_start), at_start(schedules)
    system: Any = CoupledBalance(balance, bodies) if bodies else balance
    raised: dict[Flag, Any] = {}
    if bodies:
        start, raised = system.start(heat, drive, shields.count > 0)
    else:
        start = system.start(heat, drive)
    crossing = None
    if t_target is not None:
        distance, raised[NO_SUCH_SURFACE] = read_target(
            real, t_target, target_surface, shields, sheets, bodies
        )
        crossing = Crossing.starting(distance, distance(start, drive))
    run = integrate(
        system, start, time, schedules, tolerance=tolerance, max_steps=max_steps, crossing=crossing
    )
    states, *extremes = (y.stack if bodies else y for y in (run.states, run.lowest, run.highest))
    floated = {}
    if bodies:
        floated = _wall_histories(system, run, schedules, time)
        drained, answered = _drained_walls(bodies, run, schedules), jnp.zeros((), bool)
        if crossing is not None:
            # A wall that cools to its target gets there before it is drained.
            cooled = (crossing.side >= 0) & jnp.isfinite(run.reached) & is_given(t_target)
            answered = cooled & jnp.all(~drained | (crossing.distance.walls > 0))
            raised[_DRAINED_LATER] = drained.any() & answered
        raised[_DRAINED] = raised.pop(OVERDRAWN) | (drained.any() & ~answered)

    lowest, highest = (sheets.temperature(y.shields.heat) for y in extremes)
    least, most = (emissive_power(jnp.clip(t, coldest, hottest)) for t in (lowest, highest))
    temperature = jax.vmap(sheets.temperature)(states.shields.heat)
    raised |= {
        **layout.raised,
        **service.cautions(shields, least, most, shields.present),
        heat_balance.NO_CAPACITY: massless,
        _BACKWARDS: jnp.any(jnp.diff(time, prepend=0) < 0),
        _OUT_OF_STEPS: ~run.converged,
    }
    return _STATUS.report(
        Transient,
        raised,
        shield_temperature=shields.padded(jnp.where(temperature < 0, 0, temperature)),
        heat_flux=states.fluxes[0],
        heat_flux_2=states.fluxes[1] * layout.ratio2,
        peak_temperature=jnp.max(highest, where=shields.present, initial=-jnp.inf),
        converged=run.converged,
        time_to_target=run.reached,
        **mass_and_cost(replace(shields, areal_mass=sheet), layout),
        **service.margins(shields, highest),
        **floated,
    )


def _wall_histories(
    system: CoupledBalance, run: Run, schedules: Pair, time: Array
) -> dict[str, Array]:
    drive: Any = [None if side in system.bodies else schedules[side](time) for side in (0, 1)]
    first, second = system.temperatures(run.states.walls, drive)
    return {"wall1_temperature": first, "wall2_temperature": second}


def _drained_walls(bodies: dict[int, Body], run: Run, schedules: Pair) -> Array:
    """Whether each wall passes 0 K. The steps of one that only radiates stop just short of it."""
    drained = [jnp.zeros((), bool)] * 2
    for side, body in bodies.items():
        least, most = (body.enthalpy.temperature(y.walls[side]) for y in (run.lowest, run.highest))
        sank = (least < 0) | (~run.converged & (least < _NEARLY_DRAINED * most))
        drained[side] = sank & jnp.any(schedules[side].power.values < 0)
    return jnp.stack(drained)


def _error_range(
    enthalpy: Enthalpy, coldest: Array, hottest: Array, tolerance: Array
) -> tuple[Array, Array]:
    """Errors are relative to a shield's heat, or to the most it can change if that is less."""
    most = enthalpy.at(hottest)
    rounding = 32 * jnp.finfo(most.dtype).eps / tolerance
    swing = jnp.maximum(most - enthalpy.at(coldest), rounding * most)
    # Near 0 K the error is absolute instead: this is the heat held at 0.1 K.
    least = 0.1 * enthalpy.specific_heats[..., 0]
    return least, jnp.maximum(swing, least)
