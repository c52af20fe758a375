"""The Lockheed correlation for blankets of aluminised Mylar."""

from typing import Annotated, NamedTuple

import jax.numpy as jnp
from jax import Array

from shieldjax import quantities as q
from shieldjax.declarations import Amend, Extended, Finding, Flag, Status
from shieldjax.errors import unknown
from shieldjax.models.help import documented_model
from shieldjax.models.padding import SizeBuckets
from shieldjax.models.reading import Inputs, is_zero, or_default
from shieldjax.numerics.floats import common_float, nonzero, safe_power
from shieldjax.traits import Specification, Traits

_TORR = 101325 / 760


class _Fit(NamedTuple):
    solid: float
    density_power: float
    radiation: float
    emissivity: float
    coldest: float  # K


# Second-hand: from public programs that cite Keller et al. 1974 (eqs. 4-14 and 4-18) and
# NASA/TM-2004-213175.
_FITS = {
    "unperforated": _Fit(8.95e-8, 2.56, 5.39e-10, 0.031, coldest=70),
    "keller_4_18": _Fit(7.30e-8, 2.63, 7.07e-10, 0.043, coldest=70),
    "modified": _Fit(2.4e-4, 2.63, 4.944e-10, 0.031, coldest=20),
}
# The gas term's coefficient, per torr, and its power of temperature.
_GASES = {"nitrogen": (1.46e4, 0.52), "helium": (4.89e4, 0.26)}

_HOTTEST, _SHIELDS, _DENSITY, _HIGHEST_PRESSURE = 393, (20, 112), (8, 91), 0.14


def _unfitted(cause: str) -> Flag:
    return Flag(cause, "caution", explain=lambda value: f"it is {value:.4g}")


NO_SHIELDS = Flag("the correlation needs at least one shield", "impossible", ("n_shields",))
TEMPERATURE_UNFITTED = Flag(
    f"a wall is outside the correlation's range, {_FITS['unperforated'].coldest} to {_HOTTEST} K "
    f"(from {_FITS['modified'].coldest} K with coefficients = 'modified')",
    "caution",
    explain=lambda value: f"it is at {value:.4g} K",
)
SHIELDS_UNFITTED = _unfitted(
    f"n_shields is outside the correlation's range, {_SHIELDS[0]} to {_SHIELDS[1]}"
)
DENSITY_UNFITTED = _unfitted(
    f"layers_per_cm is outside the correlation's range, {_DENSITY[0]} to {_DENSITY[1]}"
)
PRESSURE_UNFITTED = _unfitted(
    f"pressure is above the correlation's range, which ends at {_HIGHEST_PRESSURE} Pa"
)
_STATUS = Status(
    NO_SHIELDS, TEMPERATURE_UNFITTED, SHIELDS_UNFITTED, DENSITY_UNFITTED, PRESSURE_UNFITTED
)


class _Fields(NamedTuple):
    heat_flux: q.HeatFlux
    radiative_flux: Annotated[q.RadiativeFlux, q.ONE_VALUE]
    spacer_flux: q.SpacerFlux
    gas_flux: q.GasFlux
    status: Annotated[Array, _STATUS]


class Lockheed(Extended, _Fields):
    """The outputs of `lockheed`."""


def _specification(inputs: Inputs) -> Specification:
    return Specification(
        ignored={"gas": "there is no pressure"} if is_zero(inputs["pressure"]) else {}
    )


@documented_model
@Traits(
    _specification,
    SizeBuckets(),
    rows=256,
    closed_form=True,
    limitations=(
        "It is a correlation for plane blankets of aluminised Mylar, and is second-hand.",
        "Blankets on large tanks are reported to leak 1.6 to 4 times more.",
    ),
)
def lockheed(
    *,
    t1: q.T1,
    t2: q.T2,
    n_shields: q.NShields,
    layers_per_cm: Annotated[q.LayersPerCm, q.ONE_VALUE, Amend(open_min=True)],
    pressure: q.Pressure = 0.0,
    gas: Annotated[q.Gas, Amend(words=tuple(_GASES))] = "nitrogen",
    eps_shield: Annotated[q.EpsShield, q.ONE_VALUE] | None = None,
    coefficients: q.Coefficients = "unperforated",
) -> Lockheed:
    """The heat flux through a plane blanket of N sheets of aluminised Mylar, n to the centimetre.

        q = Cs n^b T_mean (T₁ − T₂)/(N + 1) + Cr ε (T₁^4.67 − T₂^4.67)/N + Cg P (T₁^g − T₂^g)/N

    "unperforated" and "keller_4_18" are eqs. 4-14 and 4-18 of Keller et al. 1974. "modified"
    (NASA/TM-2004-213175) has N for N + 1, and for T_mean the conductivity of Dacron,
    0.017 + 7e-6 (800 − T_mean) + 0.0228 ln T_mean. `pressure` is in pascals, and is turned into
    the equation's torr here.

    It cautions outside 70 to 393 K (from 20 K if "modified"), 20 to 112 shields, 8 to 91 layers
    per cm, and above 0.14 Pa. Blankets on large tanks are reported to leak 1.6 to 4 times more.

    Args:
        n_shields: This is N.
        eps_shield: At room temperature. By default, that of the `coefficients`.

    Example:
        >>> import shieldjax as sj
        >>> blanket = sj.evaluate("lockheed", t1=300, t2=77, n_shields=30, layers_per_cm=20)
        >>> print(f"{blanket.heat_flux:.2f} W/m²")
        0.47 W/m²
    """
    real = common_float(t1, t2, n_shields, layers_per_cm, pressure, eps_shield)
    if coefficients not in _FITS:
        raise unknown("coefficients", coefficients, _FITS)
    if gas not in _GASES:
        raise unknown("gas", gas, _GASES)
    fit, (gas_coefficient, gas_power) = _FITS[coefficients], _GASES[gas]
    t1, t2, density, pressure = map(real, (t1, t2, layers_per_cm, pressure))
    eps = or_default(eps_shield, fit.emissivity, real)
    count = real(n_shields)
    sheets, mean = jnp.maximum(count, 1), (t1 + t2) / 2

    if coefficients == "modified":
        per_gap = (0.017 + 7e-6 * (800 - mean) + 0.0228 * jnp.log(nonzero(mean))) / sheets
    else:
        per_gap = mean / (sheets + 1)
    spacers = fit.solid * density**fit.density_power * per_gap * (t1 - t2)
    radiation = fit.radiation * eps * (t1**4.67 - t2**4.67) / sheets
    gas_drive = safe_power(t1, gas_power) - safe_power(t2, gas_power)
    through_gas = gas_coefficient * (pressure / _TORR) * gas_drive / sheets

    colder, hotter = jnp.minimum(t1, t2), jnp.maximum(t1, t2)
    wall = jnp.where(fit.coldest - colder > hotter - _HOTTEST, colder, hotter)
    raised = {
        NO_SHIELDS: count < 1,
        TEMPERATURE_UNFITTED: _outside(wall, fit.coldest, _HOTTEST),
        SHIELDS_UNFITTED: _outside(count, *_SHIELDS),
        DENSITY_UNFITTED: _outside(density, *_DENSITY),
        PRESSURE_UNFITTED: _outside(pressure, 0, _HIGHEST_PRESSURE),
    }
    return _STATUS.report(
        Lockheed,
        raised,
        heat_flux=radiation + spacers + through_gas,
        radiative_flux=radiation,
        spacer_flux=spacers,
        gas_flux=through_gas,
    )


def _outside(value: Array, low: float, high: float) -> Finding:
    excess = jnp.maximum(low - value, value - high)
    return Finding(excess > 0, lambda: {"excess": excess, "value": value})
