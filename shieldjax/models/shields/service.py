"""Whether shields stay within their materials' service limits and data."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from shieldjax.declarations import Finding, Flag, worst_of
from shieldjax.materials.tags import name_of
from shieldjax.models.reading import where_given
from shieldjax.models.shields.sheets import Shields
from shieldjax.physics.blackbody import black_temperature, emissive_power

# Rounding must not put a shield that sits at a limit past it.
_ROUNDING = 1e-6


def _too_hot(number: float, tag: float, t: float, limit: float) -> str:
    return f"shield {number:.0f} ({name_of(tag)}) is at {t:.4g} K, and its limit is {limit:.4g} K"


def _outside_data(number: float, tag: float, t: float, low: float, high: float) -> str:
    return (
        f"shield {number:.0f} ({name_of(tag)}) is at {t:.4g} K, and its data run from {low:.4g} "
        f"to {high:.4g} K"
    )


TOO_HOT = Flag("a shield is above its material's service limit", "caution", explain=_too_hot)
OUTSIDE_DATA = Flag(
    "a shield's temperature is outside its material's emissivity data",
    "caution",
    explain=_outside_data,
)


def margins(shields: Shields, hottest: Array) -> dict[str, Any]:
    """The outputs `temperature_margin` and `shield_margin`."""
    if shields.material is None:
        return {"temperature_margin": jnp.full((), jnp.nan, hottest.dtype)}
    each = shields.material.max_temperature - hottest
    least = jnp.min(jnp.where(shields.present, each, jnp.inf), initial=jnp.inf)
    return {
        "temperature_margin": where_given(shields.has_material, least, jnp.nan),
        "shield_margin": shields.padded(where_given(shields.has_material, each, jnp.nan)),
    }


def cautions(
    shields: Shields, least: Array, most: Array, present: Array, numbers: Any = None
) -> dict[Flag, Finding]:
    """The flags for shields whose emissive powers lie between these; raising them takes no root.

    If the powers are those of just two shields, `numbers()` says which has the least, and the most.
    """
    if (material := shields.material) is None:
        return {}
    low, high, limit = material.valid_min, material.valid_max, material.max_temperature
    too_hot = most > emissive_power(limit * (1 + _ROUNDING))
    below = least < emissive_power(low * (1 - _ROUNDING))
    above = most > emissive_power(high * (1 + _ROUNDING))

    def of_heat() -> dict[str, Array]:
        t = black_temperature(most)
        which = {"number": numbers()[1]} if numbers else {}
        return worst_of(t - limit, present, tag=material.tag, t=t, limit=limit, **which)

    def of_data() -> dict[str, Array]:
        coldest, hottest = black_temperature(least), black_temperature(most)
        cold = low - coldest > hottest - high
        facts = {"t": jnp.where(cold, coldest, hottest), "low": low, "high": high}
        if numbers:
            facts["number"] = jnp.where(cold, numbers()[0], numbers()[1])
        excess = jnp.maximum(low - coldest, hottest - high)
        return worst_of(excess, present, tag=material.tag, **facts)

    return {
        TOO_HOT: Finding(jnp.any(present & too_hot), of_heat),
        OUTSIDE_DATA: Finding(jnp.any(present & (below | above)), of_data),
    }
