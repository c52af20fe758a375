"""Specific heats of the built-in materials from 4 K upward, in J/(kg K)."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from shieldjax.physics.constants import GAS_CONSTANT

Law: TypeAlias = Callable[[np.ndarray], np.ndarray]

# Close enough that straight lines follow even a T³ law to 5 %.
_COLD = np.array([4, 5, 6.5, 8.5, 11, 13.5, 16.5, 20, 24, 29, 36, 46, 60, 77, 100, 140, 200, 300])


def nist_fit(*coefficients: float) -> Law:
    """NIST's form for cryogenic properties from 4 to 300 K: its log is a polynomial in log T."""
    return lambda t: 10 ** np.polyval(coefficients[::-1], np.log10(t))


def _debye(grams_per_mole: float, debye_temperature: float, electronic: float) -> Law:
    """Debye's lattice term, plus γT for the electrons with γ in mJ/(mol K²)."""

    def specific_heat(t: np.ndarray) -> np.ndarray:
        top = debye_temperature / t
        x = np.outer(top, np.linspace(1e-6, 1, 201))
        integral = np.trapezoid(x**4 / (2 * np.sinh(x / 2)) ** 2, x)
        return (9e3 * GAS_CONSTANT * integral / top**3 + electronic * t) / grams_per_mole

    return specific_heat


def _joined(law: Law, trusted_to: float, measured: dict[float, float]) -> dict[str, list[float]]:
    """`law` up to `trusted_to`; from there it is scaled to pass through the `measured` values."""
    known = np.array([t for t in measured if t <= _COLD[-1]], float)
    scales = np.array([measured[t] for t in known]) / law(known)
    cold = law(_COLD) * np.interp(_COLD, [trusted_to, *known], [1, *scales])
    values = {t: float(f"{c:.4g}") for t, c in zip(_COLD.tolist(), cold, strict=True)} | measured
    return {"temperature": list(values), "value": list(values.values())}


_ALUMINIUM_6061 = nist_fit(
    46.6467, -314.292, 866.662, -1298.3, 1162.27, -637.795, 210.351, -38.3094, 2.96344
)
_COPPER = nist_fit(-1.91844, -0.15973, 8.61013, -18.996, 21.9661, -12.7328, 3.54322, -0.3797)
_STAINLESS_304 = nist_fit(
    22.0061, -127.5528, 303.647, -381.0098, 274.0328, -112.9212, 24.7593, -2.239153
)
_POLYIMIDE = nist_fit(-1.3684, 0.65892, 2.8719, 0.42651, -3.0088, 1.9558, -0.51998, 0.051574)

# Measured values are the CRC Handbook's at 300 K and the JANAF tables' elsewhere, but for silver,
# gold and titanium, which are all the CRC Handbook's.
ALUMINIUM = _joined(_ALUMINIUM_6061, 77, {100: 482, 200: 791, 300: 897, 400: 956, 900: 1197})
ALUMINIUM_6061 = _joined(_ALUMINIUM_6061, 300, {400: 956, 900: 1197})
COPPER = _joined(_COPPER, 77, {100: 252, 200: 356, 300: 384, 500: 408, 1000: 451, 1300: 506})
# Above 300 K, Incropera's table A.1.
STAINLESS_304 = _joined(_STAINLESS_304, 300, {400: 515, 600: 557, 800: 582, 1200: 640, 1500: 682})
POLYIMIDE = _joined(_POLYIMIDE, 300, {})
SILVER = _joined(_debye(107.87, 226.6, 0.640), 10, {300: 235, 400: 239, 600: 250})
GOLD = _joined(_debye(196.97, 161.8, 0.689), 10, {300: 129, 400: 130, 600: 135})
TITANIUM = _joined(_debye(47.867, 420, 3.35), 10, {200: 467, 300: 522, 400: 561, 600: 597})
MONEL = _joined(_debye(60, 400, 6), 10, {300: 430})
# Alloy 718, from the line 362 + 0.2118 T of Agazhanov et al. 2019.
INCONEL = _joined(_debye(58, 400, 6), 10, {300: 426, 800: 531})
# The peak is the Curie point.
NICKEL = _joined(
    _debye(58.693, 450, 7.0),
    10,
    {100: 232, 200: 383, 300: 445, 500: 529, 600: 594, 631: 679, 700: 525, 900: 538, 1700: 652},
)
MOLYBDENUM = _joined(
    _debye(95.95, 450, 2.0),
    10,
    {100: 141, 200: 224, 300: 251, 500: 269, 1000: 296, 1500: 330, 2000: 382, 2500: 457, 2800: 537},
)
NIOBIUM = _joined(
    _debye(92.906, 275, 7.8),
    10,
    {100: 188, 200: 249, 300: 265, 500: 279, 1000: 301, 1500: 324, 2000: 360, 2500: 416, 2750: 467},
)
TANTALUM = _joined(
    _debye(180.95, 240, 5.9),
    10,
    {100: 109, 200: 133, 300: 140, 600: 148, 1700: 164, 2500: 189, 3000: 219},
)
TUNGSTEN = _joined(
    _debye(183.84, 400, 1.3),
    10,
    {100: 87.2, 200: 122, 300: 132, 1000: 150, 2000: 175, 2700: 197, 3000: 223, 3400: 284},
)
# A layered crystal is nearer to T² than to Debye's T³.
GRAPHITE = _joined(
    lambda t: 139 * (t / 100) ** 2,
    77,
    {100: 139, 200: 417, 300: 708, 450: 1106, 600: 1402, 800: 1651, 1000: 1799,
     1600: 2014, 3000: 2216},
)  # fmt: skip
