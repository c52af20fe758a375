"""Multilayer insulation, solved layer by layer."""

from dataclasses import replace
from typing import Annotated, NamedTuple

import jax.numpy as jnp
from jax import Array

from shieldjax import quantities as q
from shieldjax.declarations import Extended, Flag, Quantity, Status
from shieldjax.errors import InputError
from shieldjax.models.blankets import assumptions
from shieldjax.models.blankets.blanket import read_blanket
from shieldjax.models.blankets.gaps import GAP_FLAGS, check_spacers, ignored_gas_inputs
from shieldjax.models.help import FINISH, FLAT, GREY, MEASURED, documented_model
from shieldjax.models.padding import SizeBuckets
from shieldjax.models.reading import Input, Inputs, gather, refuse_lists, where_given
from shieldjax.models.records import (
    GasInputs,
    GeometryInputs,
    ShieldInputs,
    SpacerInputs,
    WallInputs,
)
from shieldjax.models.shields import service
from shieldjax.models.shields.layout import SHIELD_FLAGS, mass_and_cost, specify_layout
from shieldjax.models.shields.sheets import EMISSIVITIES, count_shields, list_lengths
from shieldjax.models.shields.walls import WALL_FLAGS, steady_walls
from shieldjax.numerics.floats import common_float, ratio_or_nan
from shieldjax.traits import Specification, Traits

NOT_CONVERGED = Flag("the blanket's heat balance did not converge", "failed")
_STATUS = Status(
    *SHIELD_FLAGS,
    *GAP_FLAGS,
    assumptions.WIDTH_UNKNOWN,
    NOT_CONVERGED,
    assumptions.CONVECTS,
    assumptions.CONDENSES,
    assumptions.WIDE_SPACER,
    assumptions.NO_SPACERS,
    *WALL_FLAGS,
)

_BlanketThickness = Annotated[
    Array, Quantity("m", "thickness of the blanket", needs="layers_per_cm")
]


class _Fields(NamedTuple):
    heat_rate: q.HeatRate
    heat_flux: q.HeatFlux
    heat_load: q.HeatLoad
    reduction: q.Reduction
    effective_emissivity: q.EffectiveEmissivity
    mass: q.Mass
    temperature_margin: q.TemperatureMargin
    thickness: _BlanketThickness
    apparent_conductivity: q.ApparentConductivity
    shield_temperature: q.ShieldTemperature
    shield_load: q.ShieldLoad
    gap_radiation: q.GapRadiation
    gap_spacer: q.GapSpacer
    gap_gas: q.GapGas
    gap_pressure: q.GapPressure
    converged: q.Converged
    status: Annotated[Array, _STATUS]


class Blanket(Extended, _Fields):
    cost: q.Cost
    shield_margin: q.ShieldMargin
    wall1_temperature: q.Wall1Temperature
    wall2_temperature: q.Wall2Temperature


def _count_layers(sheets: ShieldInputs, packing: SpacerInputs) -> Input | None:
    """`n_shields`, or else the length of a list, checked against the spacers.

    A list of spacers may have one entry per gap, so it is taken as one per shield only when
    nothing else is a list.
    """
    count = sheets.n_shields
    if count is None:
        lengths = list_lengths(sheets.per_shield) or list_lengths(packing.per_gap)
        count = min(lengths.values(), default=None)
    if count is None and packing.layers_per_cm is not None:
        raise InputError("a blanket with layers_per_cm needs n_shields, its number of layers")
    check_spacers(packing, count_shields(sheets._replace(n_shields=count))[0])
    return count


def _specification(inputs: Inputs) -> Specification:
    count = _count_layers(gather(ShieldInputs, inputs), gather(SpacerInputs, inputs))
    specification = specify_layout({**inputs, "n_shields": count})
    ignored = {**specification.ignored, **ignored_gas_inputs(gather(GasInputs, inputs))}
    if inputs["layers_per_cm"] is None:
        ignored["spacer_factor"] = "it scales the law of layers_per_cm, which was not given"
    lengths = {**specification.lengths, "gap": specification.lengths["shield"] + 1}
    return replace(specification, lengths=lengths, ignored=ignored)


@documented_model
@Traits(
    _specification,
    SizeBuckets(),
    rows=32,
    nudged=EMISSIVITIES,
    limitations=(GREY, FLAT, FINISH, MEASURED, "Gas only conducts. The spacer law is silk net's."),
    synonyms=("blanket",),
)
def mli(
    *,
    t1: Annotated[q.T1, q.MAY_FLOAT],
    t2: Annotated[q.T2, q.MAY_FLOAT],
    eps1: q.Eps1,
    eps2: q.Eps2,
    n_shields: q.NShields | None = None,
    eps_shield: Annotated[q.EpsShield, q.IN_TEMPERATURE] | None = None,
    eps_shield_back: Annotated[q.EpsShieldBack, q.IN_TEMPERATURE] | None = None,
    eps_exponent: q.EpsExponent | None = None,
    eps_factor: q.EpsFactor = 1.0,
    material: q.Material | None = None,
    shield_thickness: q.ShieldThickness | None = None,
    perforation: q.Perforation = 0.0,
    t_shield: q.TShield | None = None,
    spacer_conductance: q.SpacerConductance = 0.0,
    layers_per_cm: q.LayersPerCm | None = None,
    spacer_factor: q.SpacerFactor = 1.0,
    free_gap: q.FreeGap = False,
    pressure: q.Pressure = 0.0,
    gas: q.Gas = "nitrogen",
    accommodation: q.Accommodation = 1.0,
    outgassing: q.Outgassing = 0.0,
    geometry: q.Geometry | None = None,
    d1: q.D1 | None = None,
    d2: q.D2 | None = None,
    d_shield: q.DShield | None = None,
    area: q.Area = 1.0,
    length: q.Length = 1.0,
    max_shields: q.MaxShields | None = None,
) -> Blanket:
    """A stack of shields whose gaps also conduct, through spacers and through residual gas.

        q = radiation, as in `stack`  +  (h_spacer + h_gas)·ΔT      across each gap
        h_spacer = spacer_conductance + spacer_factor·8.95e-8·layers_per_cm^2.56·T_mean
        1/h_gas = 1/h_free_molecular(p) + width/k(T)

    Each shield's emissivity is read at its own temperature. Spacers fill every gap but those whose
    `layers_per_cm` is 0. With `free_gap` the blanket is wrapped on surface 1, and none crosses the
    last gap. That gap is at `pressure`; the gas that the shields give off raises it in the others,
    on its way out through the perforations. The gas only conducts: convection is left out. The
    spacer law is that of silk net in the Lockheed correlation (Keller et al. 1974).

    Either wall may be a record in place of a temperature, and then settles where its heat balances.

    Args:
        layers_per_cm: It sets the spacers' conductance and the gaps' width, and needs `n_shields`.
        d_shield: By default the shields are evenly spaced, or at their pitch if a gap is open.

    Example:
        >>> import shieldjax as sj
        >>> walls = dict(t1=300, t2=77, eps1=0.1, eps2=0.1)
        >>> layers = dict(material="aluminised_mylar", n_shields=30, layers_per_cm=20)
        >>> blanket = sj.evaluate("mli", **walls, **layers, pressure="1e-5 mbar")
        >>> print(f"{blanket.heat_flux:.2f} W/m² through {1000 * blanket.thickness:.1f} mm")
        0.47 W/m² through 15.5 mm
    """
    ends = WallInputs(t1, t2, eps1, eps2)
    shape = GeometryInputs(geometry, d1, d2, area, length)
    sheets = ShieldInputs(
        n_shields=n_shields,
        max_shields=max_shields,
        eps_factor=eps_factor,
        material=material,
        eps_shield=eps_shield,
        eps_shield_back=eps_shield_back,
        eps_exponent=eps_exponent,
        shield_thickness=shield_thickness,
        perforation=perforation,
        t_shield=t_shield,
        d_shield=d_shield,
    )
    packing = SpacerInputs(spacer_conductance, layers_per_cm, spacer_factor, free_gap)
    residual = GasInputs(pressure, gas, accommodation, outgassing)
    refuse_lists(ends, shape, sheets, packing, residual)
    real = common_float(ends, shape, sheets, packing, residual)
    sheets = sheets._replace(n_shields=_count_layers(sheets, packing))
    blanket = read_blanket(real, eps1, eps2, shape, sheets, packing, residual)
    shields, spacers = blanket.shields, blanket.spacers
    layout, spacing = blanket.layout, blanket.spacing

    def end_fluxes(t1: Array, t2: Array) -> tuple[Array, Array]:
        solved = blanket.solve(t1, t2)
        total = solved.flux * solved.scale
        return total[0], jnp.sum(jnp.where(jnp.arange(total.size) == shields.count, total, 0))

    (t1, t2), wall_flags, floated = steady_walls(
        real, ends, layout.area1, layout.ratio2, end_fluxes, shields.any_held
    )
    solved = blanket.solve(t1, t2)
    temperature = solved.temperature[:-1]
    total = solved.flux
    heat_flux = total[0] * solved.scale
    # Held shields drive heat even between equal walls, where its ratio to the drop is NaN.
    conductance = ratio_or_nan(total[0], solved.whole_drop)
    effective_emissivity = conductance / solved.black

    def across_blanket(values: Array) -> Array:
        return jnp.sum(jnp.where(spacers.spaced, values, 0))

    sized = 1 if layout.curvature else where_given(spacers.has_density, 1.0, jnp.nan)
    conductivity = ratio_or_nan(
        total[0] * across_blanket(spacing.path), across_blanket(solved.drops)
    )
    cautions = {
        **assumptions.of_temperatures(blanket, t1, t2, solved.temperature),
        **assumptions.of_spacers(shields, spacers, spacing),
    }
    watts = solved.scale * layout.area1

    def per_gap(values: Array) -> Array:
        return jnp.where(jnp.append(True, shields.present), values, jnp.nan)

    raised = {**blanket.raised, **wall_flags, **cautions}
    return _STATUS.report(
        Blanket,
        {**raised, NOT_CONVERGED: ~solved.converged},
        heat_rate=heat_flux * layout.area1,
        heat_flux=heat_flux,
        heat_load=jnp.abs(heat_flux) * layout.area1,
        reduction=1 - effective_emissivity * (blanket.walls[0] + blanket.walls[1]),
        effective_emissivity=effective_emissivity,
        thickness=across_blanket(spacing.width) + 0 * sized,
        apparent_conductivity=conductivity + 0 * sized,
        shield_temperature=shields.padded(temperature),
        shield_load=shields.padded(jnp.where(blanket.held, -jnp.diff(total) * watts, 0)),
        gap_radiation=per_gap(solved.radiation * watts),
        gap_spacer=per_gap(solved.spacers * watts),
        gap_gas=per_gap(solved.gas * watts),
        gap_pressure=per_gap(blanket.pressures),
        converged=solved.converged,
        **mass_and_cost(shields, layout),
        **service.margins(shields, temperature),
        **floated,
    )
