"""Whether reading every emissivity at one temperature could hide a shield above its service limit.

A shield is above its limit if, held at that limit, it would gain heat:

    (E₁ − E)/R₁ + (E₂ − E)/R₂ > 0

Here E is σT⁴ at the limit, and R is the resistance between the shield and the source on that side.
The shield's own emissivity is read at its limit. The others' are read twice on the way from the
limit to the source, and the reading that would leave it hotter is taken. So each reading depends on
one wall alone, and a sweep shares it among its other axes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from shieldjax.declarations import Finding, Flag, worst_of
from shieldjax.materials.tags import name_of
from shieldjax.models.shields.layout import Layout, sum_over_shields
from shieldjax.models.shields.sheets import Shields
from shieldjax.numerics.floats import fourth_root
from shieldjax.numerics.tracing.scans import scan_shields
from shieldjax.physics.blackbody import black_temperature, emissive_power
from shieldjax.physics.network import Star, shield_star

# How far from the limit toward a source the other shields are read, in emissive power.
_READINGS = 0.3, 0.75
_NO_LIMIT = 1e5  # K
_ROUNDING = 1e-6

MAY_BE_TOO_HOT = Flag(
    "a shield may be above its material's service limit, since stack reads each emissivity at a "
    "mean temperature (mli reads it at the shield's own)",
    "caution",
    explain=lambda number, tag, t, limit: (
        f"shield {number:.0f} ({name_of(tag)}) could reach {t:.4g} K, and its limit is "
        f"{limit:.4g} K"
    ),
)


class Source(NamedTuple):
    """All that lies on one side of a shield, as an emissive power behind a resistance."""

    power: Array
    resistance: Array


def may_be_too_hot(
    shields: Shields, layout: Layout, walls: tuple[Source, Source], fixed: tuple[Array, Array]
) -> Finding:
    """The finding of `MAY_BE_TOO_HOT`. `fixed` has the nearest fixed temperature on each side."""
    material = shields.material
    assert material is not None
    limit = jnp.minimum(material.max_temperature, _NO_LIMIT)
    own = shield_star(*shields.faces(limit), shields.perforation)
    alike = shields.held is None and not own.front.ndim
    others = [_other_shields(shields, limit, t, side) for side, t in enumerate(fixed)]
    first, second = (_hottest_shield if alike else _every_shield)(
        shields, layout, walls, own, others
    )
    counted = shields.count > 0 if alike else shields.present
    if shields.held is not None:
        counted &= ~shields.held
    weighted = first.power * second.resistance + second.power * first.resistance
    total = first.resistance + second.resistance
    over = weighted > emissive_power(limit * (1 + _ROUNDING)) * total

    def facts() -> dict[str, Array]:
        t = black_temperature(weighted / total)
        which = {"number": jnp.where(first.power > second.power, 1, shields.count)} if alike else {}
        return worst_of(t - limit, counted, tag=material.tag, t=t, limit=limit, **which)

    return Finding(jnp.any(counted & over) & _follows_temperature(shields), facts)


def _follows_temperature(shields: Shields) -> Array:
    front, back, exponent = shields.faces
    sloped = [jnp.any(face.values != face.values[..., :1], -1) for face in (front, back or front)]
    return jnp.any(sloped[0] | sloped[1] | (exponent != 0)) & shields.has_material


def _other_shields(shields: Shields, limit: Array, t: Array, side: int) -> Star:
    """Each shield, as seen from one at its limit that lies further from the source `t`."""
    if limit.ndim and shields.slots:
        limit = lax.cummin(jnp.where(shields.present, limit, _NO_LIMIT), reverse=side == 0)
    if shields.held is not None:
        limit = jnp.where(shields.held, t, limit)  # it is read where it is held
    shares = jnp.array(_READINGS, limit.dtype)
    front, back = jax.vmap(lambda x: shields.faces(fourth_root((1 - x) * limit**4 + x * t**4)))(
        shares
    )
    # A shield is hottest with little between it and the heat, and much between it and the cold.
    front, back = (
        jnp.where(t > limit, jnp.maximum(*each), jnp.minimum(*each)) for each in (front, back)
    )
    return shield_star(front, back, shields.perforation)


def _hottest_shield(
    shields: Shields, layout: Layout, walls: tuple[Source, Source], own: Star, others: list[Star]
) -> tuple[Source, Source]:
    """The sources of the hottest of like shields, at a cost free of their count."""
    inner, outer = layout.end_ratios()
    whole = sum_over_shields(jnp.ones_like(inner), layout.ratios, shields, layout)

    leads = walls[0].power > walls[1].power
    ratio = jnp.where(leads, inner, outer)

    def source(side: int, behind_the_rest: Array) -> Source:
        rest = (others[side].front + others[side].back) * (whole - ratio)
        added = own[side] * ratio + jnp.where(behind_the_rest, rest, 0)
        return Source(walls[side].power, walls[side].resistance + added)

    return source(0, ~leads), source(1, leads)


def _every_shield(
    shields: Shields, layout: Layout, walls: tuple[Source, Source], own: Star, others: list[Star]
) -> tuple[Source, Source]:
    ratios = jnp.where(shields.present, layout.ratios, 0)

    def source(side: int) -> Source:
        star, (power, resistance) = others[side], walls[side]
        if shields.held is None:
            each = (star.front + star.back) * ratios
            between = lax.cumsum(each, reverse=side == 1) - each
            return Source(power, resistance + (between + own[side] * ratios))
        entries = [star[side] * ratios, star[1 - side] * ratios, star.rung_r * layout.ratios]
        entries += [jnp.where(shields.held, star.rung_g, 0), emissive_power(shields.t_held)]
        _, seen = scan_shields(_past_shield, walls[side], jnp.broadcast_arrays(*entries), side == 1)
        return Source(seen.power, seen.resistance + own[side] * ratios)

    return source(0), source(1)


def _past_shield(source: Source, shield: list[Array]) -> tuple[Source, Source]:
    """The source as seen from beyond a shield, and from before it. See `network.solve_ladder`."""
    near, far, rung_r, rung_g, power = shield
    resistance = source.resistance + near
    kept = jnp.where(rung_g > 0, rung_r / (rung_r + rung_g * resistance), 1)
    return Source(kept * source.power + (1 - kept) * power, kept * resistance + far), source
