"""A boiling bath, and the heat that its vapour takes from the stages that it passes."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from shieldjax.declarations import Flag, finding
from shieldjax.materials.fluid_series import FLUIDS
from shieldjax.materials.fluids import Boiling, scaled_pressure
from shieldjax.models.reading import or_default
from shieldjax.models.vessels.stages import Stages

_DAY = 86_400
_ROUNDING = 1e-3  # of a volume as people quote it
# Of each gas at 0 °C and 1 atm, in kg/m³, from CoolProp (Bell et al. 2014).
_STANDARD_DENSITY = {
    "helium": 0.17848,
    "hydrogen": 0.089882,
    "neon": 0.89985,
    "nitrogen": 1.2504,
    "argon": 1.7840,
    "oxygen": 1.4290,
    "methane": 0.71746,
}

OUTSIDE_PRESSURES = Flag(
    "fluid_pressure is outside the range in which the fluid is known here to boil",
    "impossible",
    ("stages",),
    explain=lambda pressure, low, high, **_: (
        f"it is {pressure:.4g} Pa, and the range is {low / 1e5:.3g} to {high / 1e5:.3g} bar"
    ),
)
OVERFULL = Flag(
    "the volume of liquid is more than its stage holds",
    "impossible",
    ("stages",),
    explain=lambda volume, capacity, **_: f"it is {volume:.4g} m³, in {capacity:.4g} m³",
)
RECONDENSES = Flag(
    "the bath loses heat, so nothing boils off and its pressure would fall", "caution"
)
BATH_FLAGS = OUTSIDE_PRESSURES, OVERFULL, RECONDENSES


@dataclass(frozen=True)
class Bath:
    boiling: Boiling
    volume: Array
    efficiencies: dict[int, Array]  # of the stages that its vapour may cool
    raised: dict[Flag, Any]

    def boil_off(self, load: Array) -> Array:
        return jnp.maximum(load, 0) / self.boiling.latent_heat

    def taken(self, t: Array, load: Array) -> Array:
        """The heat that the vapour takes from each stage. What replaces the liquid stays."""
        fluid = self.boiling
        leaving = self.boil_off(load) * (1 - fluid.vapour_density / fluid.liquid_density)
        vapour, enthalpy = fluid.temperature, jnp.zeros_like(load)
        taken = [enthalpy] * len(t)
        for k, efficiency in self.efficiencies.items():
            vapour += efficiency * (t[k] - vapour)
            before, enthalpy = enthalpy, fluid.enthalpy(vapour)
            taken[k] = leaving * (enthalpy - before)
        return jnp.stack(taken)

    def outputs(self, load: Array) -> dict[str, Array]:
        rate, mass = self.boil_off(load), self.volume * self.boiling.liquid_density
        lasts = jnp.where(rate > 0, mass / jnp.where(rate > 0, rate, 1), jnp.inf)
        return {
            "boil_off": rate,
            "boil_off_volume": rate / self.boiling.liquid_density,
            "boil_off_per_day": _DAY * rate / mass,
            "hold_time": lasts,
        }


def evaporated_per_volume(fluid: str, pressure: float) -> float:
    """The liquid that boils, in kg, for each m³ of gas at 0 °C and 1 atm that leaves the bath."""
    series = FLUIDS[fluid]
    place = scaled_pressure(pressure, series.pressures, np)
    liquid, vapour = (
        np.exp(np.polynomial.chebyshev.chebval(place, each))
        for each in (series.liquid_density, series.vapour_density)
    )
    return float(_STANDARD_DENSITY[fluid] / (1 - vapour / liquid))


def read_bath(stages: Stages) -> Bath | None:
    first = stages.records[0]
    if first.get("fluid") is None:
        return None
    series, pressure = FLUIDS[first["fluid"]], stages["fluid_pressure"][0]
    (low, high, _), capacity = series.pressures, stages.capacity
    volume = or_default(first.get("volume"), capacity, stages.real)
    efficiencies = stages["vapour_efficiency"]
    cooled = [
        k for k, each in enumerate(stages.records) if each.get("vapour_efficiency") is not None
    ]
    raised = {
        OUTSIDE_PRESSURES: finding(
            jnp.maximum(low - pressure, pressure - high),
            True,
            lambda: {"pressure": pressure, "low": low, "high": high},
        ),
        OVERFULL: finding(
            volume / capacity - 1 - _ROUNDING,
            capacity > 0,
            lambda: {"volume": volume, "capacity": capacity},
        ),
    }
    return Bath(Boiling.at(series, pressure), volume, {k: efficiencies[k] for k in cooled}, raised)
