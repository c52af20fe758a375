"""The cautions of a blanket: where it leaves what the model assumes of its gas and spacers."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from shieldjax.declarations import Finding, Flag, finding, worst_of
from shieldjax.materials.tags import name_of
from shieldjax.models.blankets.blanket import PreparedBlanket
from shieldjax.models.blankets.gaps import Spacers, Spacing
from shieldjax.models.shields import service
from shieldjax.models.shields.sheets import Shields
from shieldjax.numerics.tracing.flattening import fold
from shieldjax.physics.blackbody import emissive_power
from shieldjax.physics.conduction import CRITICAL_RAYLEIGH, Gaps
from shieldjax.physics.constants import CENTIMETRE

# A gap of unknown width draws a caution once a centimetre of gas would cut its conduction by this.
CONTINUUM_SHARE = 0.05
# No spacer fills a gap of this many times its pitch.
_WIDEST_SPACER = 5
# So many sheets, of at most this thickness in metres, cannot hang without touching.
MANY_LAYERS, _FILM = 10, 60e-6

WIDTH_UNKNOWN = Flag(
    "the gas is too dense for a gap of unknown width, so the heat is an upper bound: "
    "give layers_per_cm, and finite diameters if there is a free_gap",
    "caution",
    explain=lambda number, pressure: f"gap {number:.0f} is at {pressure:.3g} Pa",
)
CONVECTS = Flag(
    "the gas would convect, which is left out, so the heat is too low",
    "caution",
    explain=lambda number, rayleigh: (
        f"gap {number:.0f} has a Rayleigh number of {rayleigh:.3g}, and convection starts at "
        f"{CRITICAL_RAYLEIGH}"
    ),
)
CONDENSES = Flag(
    "the gas would condense or freeze on a cold surface, so this pressure cannot last unless it "
    "is fed, and then the load is far higher",
    "caution",
    explain=lambda number, pressure, t, dew: (
        f"gap {number:.0f} has a face at {t:.4g} K, and at {pressure:.3g} Pa the gas condenses "
        f"below {dew:.3g} K"
    ),
)
WIDE_SPACER = Flag(
    "a spacer conducts across a gap many times its own pitch, so the heat is too high: set "
    "free_gap, or give that gap a layers_per_cm of 0",
    "caution",
    explain=lambda number, width, pitch: (
        f"gap {number:.0f} is {1e3 * width:.3g} mm wide, and its pitch is {1e3 * pitch:.3g} mm"
    ),
)
NO_SPACERS = Flag(
    "many layers of film have no spacers, so nothing conducts between them and the heat is too "
    "low: give layers_per_cm (0 if they really hang free) or spacer_conductance",
    "caution",
    explain=lambda count, tag: f"there are {count:.0f} layers of {name_of(tag)}",
)


class _Gap(NamedTuple):
    """What the cautions read of one gap, or of all along a first axis."""

    gaps: Gaps
    in_use: Array
    is_shield: Array  # at its far side
    width: Array
    pressure: Array
    dew: Array
    beyond: Array  # the temperature at its far side


class _Extremes(NamedTuple):
    """The worst values among the gaps that a scan has passed."""

    reached: Array  # the last temperature
    least: Array  # of the shields' temperatures
    most: Array
    rayleigh: Array
    chill: Array  # how far a face is below the dew point


def _in_gas(gap: _Gap, before: Array) -> tuple[Array, Array]:
    """The Rayleigh number and the chill, or −∞ where they do not count."""
    assert gap.gaps.gas is not None
    rayleigh = gap.gaps.gas.rayleigh(gap.pressure, gap.width, before, gap.beyond)
    chill = gap.dew - jnp.minimum(before, gap.beyond)
    return (
        jnp.where(gap.in_use, rayleigh, -jnp.inf),
        jnp.where(gap.in_use & (gap.pressure > 0), chill, -jnp.inf),
    )


def _pass(seen: _Extremes, gap: _Gap) -> _Extremes:
    least = jnp.where(gap.is_shield, jnp.minimum(seen.least, gap.beyond), seen.least)
    most = jnp.where(gap.is_shield, jnp.maximum(seen.most, gap.beyond), seen.most)
    gas = seen[3:] if gap.gaps.gas is None else map(jnp.fmax, seen[3:], _in_gas(gap, seen.reached))
    return _Extremes(gap.beyond, least, most, *gas)


def of_temperatures(
    blanket: PreparedBlanket, t1: Array, t2: Array, beyond: Array
) -> dict[Flag, Any]:
    """The cautions of the materials and the gas. `beyond` is T at each gap's far side.

    A sweep needs only the extremes, which one pass finds far sooner than a reduction for each.
    """
    shields, spacing, gas = blanket.shields, blanket.spacing, blanket.gaps.gas
    if gas is None and shields.material is None:
        return {}
    in_use, is_shield = jnp.append(True, shields.present), jnp.append(shields.present, False)
    pressures, far = blanket.pressures, jnp.full_like(t1, jnp.inf)
    dew = pressures if gas is None else gas.dew_point(pressures)
    every = _Gap(blanket.gaps, in_use, is_shield, spacing.width, pressures, dew, beyond)
    seen = fold(_pass, _Extremes(t1, far, jnp.zeros_like(t1), -far, -far), every, shields.count + 1)
    raised = _of_materials(shields, seen, beyond[:-1])
    if gas is None:
        return raised

    def convection() -> dict[str, Array]:
        rayleigh = _in_gas(every, jnp.append(t1, beyond[:-1]))[0]
        return worst_of(rayleigh, True, rayleigh=rayleigh) | {"excess": seen.rayleigh}

    def condensation() -> dict[str, Array]:
        chill = _in_gas(every, before := jnp.append(t1, beyond[:-1]))[1]
        facts = {"pressure": pressures, "t": jnp.minimum(before, beyond), "dew": dew}
        return worst_of(chill, True, **facts) | {"excess": seen.chill}

    continuum = CONTINUUM_SHARE * gas.conductivity((t1 + t2) / 2) / CENTIMETRE
    return raised | {
        WIDTH_UNKNOWN: finding(
            blanket.gaps.free_molecular / spacing.inner_area - continuum,
            in_use & ~spacing.known,
            lambda: {"pressure": pressures},
        ),
        CONVECTS: Finding(seen.rayleigh > CRITICAL_RAYLEIGH, convection),
        CONDENSES: Finding(seen.chill > 0, condensation),
    }


def _of_materials(shields: Shields, seen: _Extremes, t: Array) -> dict[Flag, Any]:
    if shields.material is None or shields.material.tag.ndim or not shields.slots:
        return service.cautions(shields, emissive_power(t), emissive_power(t), shields.present)

    def numbers() -> tuple[Array, Array]:
        coldest, hottest = (jnp.where(shields.present, x, jnp.inf).argmin() for x in (t, -t))
        return coldest + 1.0, hottest + 1.0

    powers = emissive_power(seen.least), emissive_power(seen.most)
    return service.cautions(shields, *powers, shields.count > 0, numbers)


def of_spacers(shields: Shields, spacers: Spacers, spacing: Spacing) -> dict[Flag, Any]:
    """The cautions of spacers that are too wide, and of films that have none."""
    raised = {}
    # Between planes a gap's width is its pitch, the very same array.
    if spacers.has_density is not False and spacing.width is not spacers.pitch:
        netted = (spacers.pitch > 0) & (spacers.netting > 0)
        raised[WIDE_SPACER] = finding(
            spacing.width / jnp.where(netted, spacers.pitch, 1) - _WIDEST_SPACER,
            netted,
            lambda: {"width": spacing.width, "pitch": spacers.pitch},
        )
    if spacers.has_density is not True and shields.material is not None and shields.slots:
        films = shields.present & (shields.thickness <= _FILM) & shields.has_material
        count, tags = films.sum(), jnp.broadcast_to(shields.material.tag, films.shape)
        hanging = ~jnp.any(spacers.has_density | (spacers.spaced & (spacers.contact > 0)))
        raised[NO_SPACERS] = Finding(
            hanging & (count >= MANY_LAYERS),
            lambda: {"excess": count, "count": count, "tag": tags[films.argmax()]},
        )
    return raised
