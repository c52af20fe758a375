"""Cryogens: a boiling liquid and its vapour, as Chebyshev series fitted to CoolProp."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

# The vapour's enthalpy is fitted up to this temperature. Above it, its mean specific heat holds.
HOTTEST = 600.0
# Near the critical point the specific heat peaks within this share of the boiling point.
_PEAK = 0.02


class Series(NamedTuple):
    """Chebyshev coefficients of each property's logarithm, the first four in `scaled_pressure`."""

    pressures: tuple[float, float, float]  # the least and greatest that are fitted; the critical
    boiling_point: tuple[float, ...]
    latent_heat: tuple[float, ...]
    liquid_density: tuple[float, ...]
    vapour_density: tuple[float, ...]
    mean_specific_heat: tuple[
        tuple[float, ...], ...
    ]  # in `scaled_temperature`, and then in pressure


def scaled_pressure(pressure: Any, pressures: tuple[float, float, float], xp: Any = jnp) -> Any:
    """The pressure mapped to −1 to 1 over the fitted range, stretched toward the critical point."""
    *ends, critical = pressures
    low, high, here = (xp.log(p / (critical - p)) for p in (*ends, xp.clip(pressure, *ends)))
    return 2 * (here - low) / (high - low) - 1


def scaled_temperature(t: Any, boiling_point: Any, xp: Any = jnp) -> Any:
    """The temperature mapped from −1 at the boiling point to 1 at `HOTTEST`."""
    clipped = xp.clip(t, boiling_point, HOTTEST)
    here, high = (xp.log(1 + (x / boiling_point - 1) / _PEAK) for x in (clipped, HOTTEST))
    return 2 * here / high - 1


def _chebyshev(coefficients: Any, x: Array) -> Array:
    """Clenshaw's recurrence."""
    near = far = jnp.zeros_like(x)
    for coefficient in coefficients[:0:-1]:
        near, far = coefficient + 2 * x * near - far, near
    return coefficients[0] + x * near - far


class Boiling(NamedTuple):
    """A fluid at one pressure."""

    temperature: Array
    latent_heat: Array
    liquid_density: Array
    vapour_density: Array
    warming: Array  # the series of the vapour's mean specific heat

    @classmethod
    def at(cls, series: Series, pressure: Array) -> "Boiling":
        place = scaled_pressure(pressure, series.pressures).astype(pressure.dtype)
        # One recurrence serves every series, since they all have the same length in pressure.
        rows = jnp.array([*series[1:5], *series.mean_specific_heat], pressure.dtype)
        values = _chebyshev(rows.T, place)
        boiling_point, latent_heat, liquid, vapour = jnp.exp(values[:4])
        return cls(boiling_point, latent_heat, liquid, vapour, values[4:])

    def enthalpy(self, t: Array) -> Array:
        """The vapour's enthalpy above that at saturation, in J/kg."""
        mean = jnp.exp(_chebyshev(self.warming, scaled_temperature(t, self.temperature)))
        return mean * (t - self.temperature)
