"""Steady radiation through a stack of shields."""

from dataclasses import replace
from typing import Annotated, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from shieldjax import quantities as q
from shieldjax.declarations import Extended, Status
from shieldjax.models.help import FINISH, FLAT, GREY, VACUUM, documented_model
from shieldjax.models.padding import SizeBuckets
from shieldjax.models.reading import refuse_lists
from shieldjax.models.records import GeometryInputs, ShieldInputs, WallInputs
from shieldjax.models.shields import service
from shieldjax.models.shields.layout import (
    NO_ROOM,
    SHIELD_FLAGS,
    Layout,
    gap_resistances,
    mass_and_cost,
    place_shields,
    specify_layout,
    sum_over_shields,
)
from shieldjax.models.shields.overheating import MAY_BE_TOO_HOT, Source, may_be_too_hot
from shieldjax.models.shields.sheets import EMISSIVITIES, Shields, read_shields
from shieldjax.models.shields.walls import WALL_FLAGS, outside_resistances, steady_walls
from shieldjax.numerics.floats import common_float, fourth_root, ratio_or_nan, reciprocal
from shieldjax.physics.blackbody import black_temperature, emissive_power, emissive_power_difference
from shieldjax.physics.network import Star, shield_star, solve_ladder, wall_resistances
from shieldjax.traits import Traits

# The status is much of a large sweep's work, so it has no more bytes than it needs.
_STATUS = Status(*SHIELD_FLAGS, *WALL_FLAGS, MAY_BE_TOO_HOT, dtype=jnp.uint16)
_SHORT_STATUS = Status(*_STATUS.flags[:-1])


class _Fields(NamedTuple):
    heat_rate: q.HeatRate
    heat_flux: q.HeatFlux
    heat_load: q.HeatLoad
    reduction: q.Reduction
    effective_emissivity: q.EffectiveEmissivity
    mass: q.Mass
    temperature_margin: q.TemperatureMargin
    shield_temperature: q.ShieldTemperature
    shield_load: q.ShieldLoad
    status: Annotated[Array, _STATUS]


class Stack(Extended, _Fields):
    cost: q.Cost
    shield_margin: q.ShieldMargin
    wall1_temperature: q.Wall1Temperature
    wall2_temperature: q.Wall2Temperature


@documented_model
@Traits(
    specify_layout,
    SizeBuckets(),
    rows=32,
    closed_form=True,
    switches=("geometry",),
    nudged=EMISSIVITIES,
    revisions=(("t_shield", "material"),),
    limitations=(GREY, VACUUM, FLAT, FINISH, "Each emissivity is read at one temperature."),
)
def stack(
    *,
    t1: Annotated[q.T1, q.MAY_FLOAT],
    t2: Annotated[q.T2, q.MAY_FLOAT],
    eps1: q.Eps1,
    eps2: q.Eps2,
    n_shields: q.NShields | None = None,
    eps_shield: q.EpsShield | None = None,
    eps_shield_back: q.EpsShieldBack | None = None,
    eps_factor: q.EpsFactor = 1.0,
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
) -> Stack:
    """Steady radiation between two walls, through any number of thin, grey, diffuse shields.

        Q = σ(T₁⁴ − T₂⁴) / [1/(ε₁A₁) + (1/ε₂ − 1)/A₂ + Σ (1/τ − 1)/A]

    where a shield of area A and open fraction β has τ = β + a₁a₂/(a₁ + a₂), with a = (1 − β)ε on
    each face. Holes pass radiation diffusely: exact between planes, approximate on curved
    shields. A shield with a `t_shield` is held there and takes a load; NaN lets it float. A
    material's emissivity is read at a held shield's temperature, and for a floating one at
    ((Ta⁴ + Tb⁴)/2)^¼ of the nearest fixed surfaces on either side. That can put a shield tens
    of kelvin out, so a warning says when it could hide one above its service limit. Nothing
    conducts: see `mli`.

    Either wall may be a record in place of a temperature, and then settles where its heat balances.

    Example:
        >>> import shieldjax as sj
        >>> walls = dict(t1=800, t2=500, eps1=0.2, eps2=0.7)
        >>> plates = sj.evaluate("stack", **walls, eps_shield=0.1)
        >>> print(f"{plates.heat_flux:.0f} W/m²")
        806 W/m²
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
        shield_thickness=shield_thickness,
        perforation=perforation,
        t_shield=t_shield,
        d_shield=d_shield,
    )
    refuse_lists(ends, shape, sheets)
    real = common_float(ends, shape, sheets)
    shields = read_shields(real, sheets)
    layout = place_shields(real, shields, shape, d_shield)
    walls = wall_resistances(real(eps1), real(eps2), layout.ratio2)
    unshielded = walls[0] + walls[1]

    def resist(t1: Array, t2: Array) -> tuple[Star, Array]:
        emissivities = shields.faces(_reading_temperature(t1, t2, shields))
        star = shield_star(*emissivities, shields.perforation)
        return star, sum_over_shields(star.front + star.back, layout.ratios, shields, layout)

    def end_fluxes(t1: Array, t2: Array) -> tuple[Array, Array]:
        star, added = resist(t1, t2)
        if shields.held is None:
            return (emissive_power_difference(t1, t2) / (unshielded + added),) * 2
        fluxes, _ = _solve_held(t1, t2, star, walls, shields, layout)
        return fluxes[0], fluxes[-1]

    (t1, t2), raised, floated = steady_walls(
        real, ends, layout.area1, layout.ratio2, end_fluxes, shields.any_held
    )
    star, added = resist(t1, t2)
    drive = emissive_power_difference(t1, t2)
    effective_emissivity = reciprocal(unshielded + added)
    heat_flux, reduction = drive * effective_emissivity, added * effective_emissivity
    raised |= layout.raised

    if shields.held is None:
        temperature = _floating_temperatures(t1, t2, star, walls, added, shields, layout)
        load, flux2 = jnp.zeros_like(temperature), heat_flux
        if not layout.curvature and not star.front.ndim:
            del raised[NO_ROOM]  # like planes are a closed form for any count
    else:
        fluxes, temperature = _solve_held(t1, t2, star, walls, shields, layout)
        heat_flux, flux2 = fluxes[0], fluxes[-1]
        load = jnp.where(shields.held, -jnp.diff(fluxes) * layout.area1, 0)
        # Held shields drive heat even between equal walls, where these ratios have no meaning.
        ratio = ratio_or_nan(heat_flux, drive)
        effective_emissivity = jnp.where(shields.any_held, ratio, effective_emissivity)
        reduction = jnp.where(shields.any_held, 1 - ratio * unshielded, reduction)

    margins = service.margins(shields, temperature)
    if shields.held is None and not star.front.ndim:
        first, last = _end_powers(t1, t2, star, walls, added, layout)
        least, most = jnp.minimum(first, last), jnp.maximum(first, last)
        any_shield = shields.count > 0
        # With the hottest alone, the margin costs the same for any count.
        hottest = black_temperature(jnp.where(any_shield, most, 0))
        margins["temperature_margin"] = service.margins(
            replace(shields, present=any_shield), hottest
        )["temperature_margin"]

        def numbers() -> tuple[Array, Array]:
            return jnp.where(t1 < t2, 1, shields.count), jnp.where(t1 < t2, shields.count, 1)

        cautions = service.cautions(shields, least, most, any_shield, numbers)
    else:
        power = emissive_power(temperature)
        cautions = service.cautions(shields, power, power, shields.present)
    if shields.material is not None and shields.material.may_overheat:
        outside = outside_resistances(real, ends, layout.area1, layout.ratio2, (t1, t2))
        sources = (
            _source(t1, heat_flux, walls[0], outside[0]),
            _source(t2, -flux2, walls[1], outside[1]),
        )
        found = may_be_too_hot(shields, layout, sources, _fixed_temperatures(t1, t2, shields))
        hidden = found.raised & ~cautions[service.TOO_HOT].raised
        cautions[MAY_BE_TOO_HOT] = found._replace(raised=hidden)
    return (_STATUS if MAY_BE_TOO_HOT in cautions else _SHORT_STATUS).report(
        Stack,
        {**raised, **cautions},
        heat_rate=heat_flux * layout.area1,
        heat_flux=heat_flux,
        heat_load=jnp.abs(heat_flux) * layout.area1,
        reduction=reduction,
        effective_emissivity=effective_emissivity,
        shield_temperature=shields.padded(temperature),
        shield_load=shields.padded(load),
        **mass_and_cost(shields, layout),
        **margins,
        **floated,
    )


def _source(t: Array, flux: Array, resistance: Array, outside: Array | None) -> Source:
    """A wall that gives this flux, as a source. A floating one warms if the shields take less."""
    if outside is None:
        return Source(emissive_power(t), resistance)
    return Source(emissive_power(t) + flux * outside, resistance + outside)


def _reading_temperature(t1: Array, t2: Array, shields: Shields) -> Array:
    """Where emissivity is read: midway, in power, between the fixed surfaces on either side."""
    t1, t2 = _fixed_temperatures(t1, t2, shields)
    return fourth_root((t1**4 + t2**4) / 2)


def _fixed_temperatures(t1: Array, t2: Array, shields: Shields) -> tuple[Array, Array]:
    """The temperature of the nearest wall or held shield on each side; a held one's own."""
    if shields.held is not None and not shields.faces.constant:

        def nearest(t: Array, shield: tuple[Array, Array]) -> tuple[Array, Array]:
            t = jnp.where(*shield, t)
            return t, t

        fixed = shields.held, jnp.broadcast_to(shields.t_held, shields.held.shape)
        t1, t2 = lax.scan(nearest, t1, fixed)[1], lax.scan(nearest, t2, fixed, reverse=True)[1]
    return t1, t2


def _divide_power(t1: Array, t2: Array, before: Array, after: Array, total: Array) -> Array:
    """The potential at a point of a chain that has these resistances before and after it."""
    return after * (emissive_power(t1) / total) + before * (emissive_power(t2) / total)


def _floating_temperatures(
    t1: Array, t2: Array, star: Star, walls: tuple[Array, Array], added: Array,
    shields: Shields, layout: Layout,
) -> Array:  # fmt: skip
    ratios = jnp.where(shields.present, layout.ratios, 0)
    each = star.front + star.back

    def beyond(values: Array, reverse: bool) -> Array:
        """The sum over the slots strictly before, or after, each one."""
        sums = lax.cumsum(values, reverse=reverse)
        return jnp.append(sums, 0)[1:] if reverse else jnp.append(0, sums)[:-1]

    if each.ndim:
        inner, outer = beyond(each * ratios, False), beyond(each * ratios, True)
    else:
        unslotted = jnp.maximum(shields.count - shields.slots, 0)
        inner, outer = beyond(ratios, False), beyond(ratios, True) + unslotted
        # Shares depend on the geometry alone, and XLA computes a quotient of two arrays only once
        # for a whole sweep, where it would repeat the sums for every design.
        whole = inner + layout.ratios + outer
        inner, outer = added * (inner / whole), added * (outer / whole)
    before, after = walls[0] + inner + star.front * ratios, walls[1] + outer + star.back * ratios
    return black_temperature(_divide_power(t1, t2, before, after, walls[0] + walls[1] + added))


def _end_powers(
    t1: Array, t2: Array, star: Star, walls: tuple[Array, Array], added: Array, layout: Layout
) -> tuple[Array, Array]:
    """The emissive powers of the first and last of like shields, at a cost free of their count."""
    inner, outer = layout.end_ratios()
    total = walls[0] + walls[1] + added
    before_first, after_last = walls[0] + star.front * inner, walls[1] + star.back * outer
    first = _divide_power(t1, t2, before_first, total - before_first, total)
    last = _divide_power(t1, t2, total - after_last, after_last, total)
    return first, last


def _solve_held(
    t1: Array, t2: Array, star: Star, walls: tuple[Array, Array], shields: Shields, layout: Layout
) -> tuple[Array, Array]:
    """The flux across each gap, and each shield's temperature."""
    assert shields.held is not None
    # Powers are measured from the coldest surface, so that none is a small difference.
    t_held = jnp.where(shields.held, shields.t_held, t1)
    coldest = lax.stop_gradient(jnp.min(jnp.append(t_held, jnp.minimum(t1, t2))))
    fluxes, midpoints = solve_ladder(
        emissive_power_difference(t1, coldest),
        emissive_power_difference(t2, coldest),
        gap_resistances(star.front, star.back, walls, shields, layout),
        jnp.where(shields.held, star.rung_r * layout.ratios, 1),
        jnp.where(shields.held, star.rung_g, 0),
        emissive_power_difference(t_held, coldest),
    )
    floating = black_temperature(midpoints + emissive_power(coldest))
    return fluxes, jnp.where(shields.held, t_held, floating)
