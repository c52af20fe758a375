"""A whole cryostat: the load on each stage, the temperature that it reaches, and the boil-off."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from shieldjax import quantities as q
from shieldjax.declarations import Amend, Extended, Flag, Quantity, Status, finding
from shieldjax.materials.conductors import SOURCE, find_conductor
from shieldjax.materials.tags import name_of
from shieldjax.models.blankets.gaps import ignored_gas_inputs
from shieldjax.models.help import FINISH, MEASURED, documented_model
from shieldjax.models.padding import SizeBuckets
from shieldjax.models.reading import Inputs, gather, is_unpadded, refuse_lists
from shieldjax.models.records import GasInputs, ShieldInputs
from shieldjax.models.shields.sheets import specify_shields
from shieldjax.models.steady_state import solve_steady_state
from shieldjax.models.vessels import supports as struts
from shieldjax.models.vessels.bath import BATH_FLAGS, RECONDENSES, read_bath
from shieldjax.models.vessels.checks import check_stages, check_supports, names_of
from shieldjax.models.vessels.coolers import COOLER_FLAGS, read_coolers
from shieldjax.models.vessels.insulation import INSULATION_FLAGS, GapHeat, Insulation, layer_slots
from shieldjax.models.vessels.stages import STAGE_FLAGS, Stages
from shieldjax.numerics.floats import common_float
from shieldjax.traits import Padded, Specification, Traits

NOT_CONVERGED = Flag("the cryostat's heat balance did not converge", "failed")
UNSTEADY = Flag(
    "there is no steady state",
    "impossible",
    explain=lambda tag, **_: f"{name_of(tag)!r} cannot balance its power",
)
_STATUS = Status(
    *STAGE_FLAGS,
    *INSULATION_FLAGS,
    *BATH_FLAGS,
    *COOLER_FLAGS,
    struts.OUTSIDE_CONDUCTIVITY,
    UNSTEADY,
    NOT_CONVERGED,
)
_BUDGET = Amend(on_grid=True)
_FIRST_GUESS = 0.25  # of the outermost temperature: Newton's method is quicker from below


class _Fields(NamedTuple):
    heat_load: Annotated[q.HeatLoad, Amend(long_name="heat load on the first stage")]
    stage_temperature: q.StageTemperature
    stage_load: q.StageLoad
    support_heat: q.SupportHeat
    gap_radiation: Annotated[q.GapRadiation, _BUDGET]
    gap_spacer: Annotated[q.GapSpacer, _BUDGET]
    gap_gas: Annotated[q.GapGas, _BUDGET]
    carnot_power: q.CarnotPower
    mass: Annotated[q.Mass, Amend(long_name="mass of the blankets")]
    converged: q.Converged
    status: Annotated[Array, _STATUS]


class Cryostat(Extended, _Fields):
    boil_off: q.BoilOff
    boil_off_volume: q.BoilOffVolume
    boil_off_per_day: q.BoilOffPerDay
    hold_time: q.HoldTime
    cost: q.Cost


def _specification(inputs: Inputs) -> Specification:
    stages, supports = inputs["stages"], inputs["supports"] or []
    check_stages(stages)
    check_supports(supports, names_of(stages))
    slots = layer_slots(stages, inputs["max_layers"])
    sheets = specify_shields(gather(ShieldInputs, inputs)._replace(n_shields=slots))
    ignored = {**sheets.ignored, **ignored_gas_inputs(gather(GasInputs, inputs))}
    provides = list(sheets.provides)
    if all(each.get("n_layers") is None for each in stages):
        unused = "material eps_shield eps_exponent eps_factor shield_thickness perforation"
        ignored |= dict.fromkeys([*unused.split(), "spacer_factor"], "no stage has n_layers")
    elif all(each.get("layers_per_cm") is None for each in stages):
        ignored["spacer_factor"] = "no stage has layers_per_cm"
    if stages[0].get("fluid") is not None:
        known = stages[0].get("volume") is not None or stages[0].get("shape") is not None
        provides += ["boil_off", "boil_off_volume", *["boil_off_per_day", "hold_time"] * known]
    lengths = {
        "stage": len(stages),
        "gap": len(stages) - 1,
        "support": len(supports),
        "layer": slots,
    }
    return Specification(lengths, ignored=ignored, lacking=sheets.lacking, provides=provides)


def _pad_inputs(
    inputs: Inputs,
    quantities: Mapping[str, Quantity],
    optional: Collection[str],
    specification: Specification,
) -> tuple[dict[str, Any], int] | None:
    """Pad the inputs as `SizeBuckets` does, and put each support's material in numbers."""
    supports = inputs.get("supports") or []
    conductivities = list(map(struts.padded_conductivity, supports))
    plain = [{**each, "material": None, "conductivity": None} for each in supports]
    found = SizeBuckets()(
        {**inputs, "supports": plain} if supports else inputs, quantities, optional, specification
    )
    if found is None or None in conductivities:
        return None
    for padded, conductivity in zip(found[0].get("supports") or [], conductivities, strict=True):
        padded["conductivity"] = Padded(conductivity)
    return found


def _sources(fixed: Inputs) -> list[str]:
    """Where the data of the named supports' materials and of the fluid come from."""
    named = dict.fromkeys(x["material"] for x in fixed.get("supports", []) if "material" in x)
    fluids = [each["fluid"] for each in fixed.get("stages", []) if "fluid" in each]
    return [
        *(f"{name}, {find_conductor(name).description}: {SOURCE}" for name in named),
        *(f"{name}: fitted to CoolProp (Bell et al. 2014), within 0.5 %" for name in fluids),
    ]


@documented_model
@Traits(
    _specification,
    _pad_inputs,
    rows=8,
    break_even_batches=600,
    nudged=("eps_shield",),
    limitations=(
        "Each stage is at one temperature, with grey and diffuse surfaces.",
        "Seams and openings count only through degradation. Radiation down a neck is left out.",
        "A support touches nothing between its two stages, and the vapour does not cool it.",
        MEASURED,
        FINISH,
    ),
    sources=_sources,
)
def cryostat(
    *,
    stages: q.Stages,
    supports: q.Supports | None = None,
    material: Annotated[q.Material, q.ONE_VALUE] | None = None,
    eps_shield: Annotated[q.EpsShield, q.ONE_VALUE, q.IN_TEMPERATURE] | None = None,
    eps_exponent: Annotated[q.EpsExponent, q.ONE_VALUE] | None = None,
    eps_factor: q.EpsFactor = 1.0,
    shield_thickness: Annotated[q.ShieldThickness, q.ONE_VALUE] | None = None,
    perforation: Annotated[q.Perforation, q.ONE_VALUE] = 0.0,
    spacer_factor: q.SpacerFactor = 1.0,
    pressure: q.Pressure = 0.0,
    gas: q.Gas = "nitrogen",
    accommodation: q.Accommodation = 1.0,
    max_layers: q.MaxLayers | None = None,
) -> Cryostat:
    """Nested isothermal stages, with blankets, supports, coolers, a bath and its vapour.

        load = power + heat across the gap outside − that across the gap inside + Σ supports
        load = what the stage's cooler and the vapour take,   unless it is held or is the bath

    Stages run from the innermost outward. Each gap is a plane `mli` with `free_gap`, of the inner
    stage's area, and its heat is multiplied by that stage's `degradation`. A support carries
    count · (area/length) · ∫k dT. The bath boils off at its load over its latent heat. The share
    1 − ρ_vapour/ρ_liquid of that leaves, and at each stage warms by `vapour_efficiency` times its
    difference from the stage.

    Example:
        >>> import shieldjax as sj
        >>> bath = dict(shape="sphere", diameter=0.5, emissivity=0.05, fluid="nitrogen")
        >>> vessel = dict(shape="sphere", diameter=0.6, emissivity=0.1, temperature=295)
        >>> dewar = sj.evaluate("cryostat", stages=[bath, vessel])
        >>> print(f"{dewar.heat_load:.1f} W, dry in {dewar.hold_time / 86400:.1f} days")
        12.8 W, dry in 9.5 days
    """
    sheets = ShieldInputs(
        eps_factor=eps_factor,
        material=material,
        eps_shield=eps_shield,
        eps_exponent=eps_exponent,
        shield_thickness=shield_thickness,
        perforation=perforation,
    )
    residual = GasInputs(pressure, gas, accommodation)
    refuse_lists(sheets, residual, spacer_factor=spacer_factor)
    real = common_float(stages, supports, sheets, spacer_factor, residual)
    if all(is_unpadded(each.get("emissivity")) or "emissivity" not in each for each in stages):
        check_stages(stages)
    if supports and not isinstance(supports[0].get("conductivity"), Padded):
        check_supports(supports, names_of(stages))
    nest = Stages(real, stages)
    insulation = Insulation(nest, sheets, spacer_factor, residual, max_layers)
    bath, coolers = read_bath(nest), read_coolers(real, stages)
    supporting = struts.read_supports(real, supports, names_of(stages)) if supports else None

    @partial(jax.jit, static_argnums=1)
    def flows(t: Array, approximate: bool) -> tuple[Array, Array, Array, GapHeat]:
        """The loads before and after the vapour cools them, and the supports' and gaps' heat."""
        gap_heat = insulation.gap_heat_at(t, approximate)
        loads = nest["power"] + jnp.diff(jnp.pad(gap_heat.modes.sum(axis=1), 1))
        along = real([]) if supporting is None else supporting.heat(t)
        loads += 0 if supporting is None else supporting.net_to_stages(along, len(nest))
        return loads, loads if bath is None else loads - bath.taken(t, loads[0]), along, gap_heat

    held = nest.has("temperature")
    guess = coolers.guess(_FIRST_GUESS * nest["temperature"][-1] + real(np.zeros(len(nest))))
    t = jnp.where(held, nest["temperature"], guess)
    if bath is not None:
        t, held = t.at[0].set(bath.boiling.temperature), held.at[0].set(True)
    raised: dict[Flag, Any] = nest.faults() | (bath.raised if bath else {})
    converged = jnp.array(True)
    floating = np.flatnonzero(
        [not (is_unpadded(s.get("temperature")) or s.get("fluid")) for s in stages[:-1]]
    )
    if floating.size:

        def gains(guess: Array, approximate: bool = False) -> Array:
            every = t.at[floating].set(guess)
            return coolers.imbalances(every, flows(every, approximate)[1])[floating]

        steady = solve_steady_state(
            gains, t[floating], ~held[floating], partial(gains, approximate=True)
        )
        t, converged = t.at[floating].set(steady.temperature), steady.converged
        lost, tags = steady.at_zero | steady.unbounded, nest.tags[floating]
        raised[UNSTEADY] = finding(1.0 * lost, nest["power"][floating] != 0, lambda: {"tag": tags})

    loads, lifted, along, gap_heat = flows(t, False)
    converged &= gap_heat.converged.all()
    weighed, cautions = insulation.describe(t, gap_heat)
    raised |= cautions | coolers.faults(t, lifted, nest.tags)
    raised |= supporting.cautions(t) if supporting else {}
    if bath is not None:
        raised[RECONDENSES] = loads[0] < 0
    cooled = held | nest.has("cooler")
    return _STATUS.report(
        Cryostat,
        {**raised, NOT_CONVERGED: ~converged},
        heat_load=loads[0],
        stage_temperature=t,
        stage_load=jnp.where(cooled | (nest["vapour_efficiency"] > 0), loads, 0),
        support_heat=along,
        gap_radiation=gap_heat.modes[:, 0],
        gap_spacer=gap_heat.modes[:, 1],
        gap_gas=gap_heat.modes[:, 2],
        carnot_power=jnp.sum(jnp.where(cooled, lifted * (t[-1] - t) / t, 0)),
        converged=converged,
        **weighed,
        **(bath.outputs(loads[0]) if bath else {}),
    )
