"""The conductivities of supports: NIST's cryogenic fits, as curves."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from shieldjax.errors import InputError, unknown
from shieldjax.materials.lookup import fold_name
from shieldjax.materials.specific_heats import Law, nist_fit
from shieldjax.numerics.curves import Curve

SOURCE = "NIST Cryogenic Material Properties database (Marquardt, Le and Radebaugh 2000, and later)"
POINTS = 128
_POINTS_BELOW = 8


class Conductivity(NamedTuple):
    """A curve of W/(m K), and the temperatures between which it is known."""

    curve: Curve
    valid_min: Any
    valid_max: Any
    fitted_min: Any  # from here down to `valid_min` there are data, but a fit is extended


@dataclass(frozen=True)
class Conductor:
    name: str
    description: str
    valid_range: tuple[float, float]
    law: Law
    fitted_from: float = 0  # where the equation's stated range begins, if its data begin lower

    def at(self, t: Any) -> np.ndarray:
        return self.law(np.asarray(t, float))

    @cached_property
    def conductivity(self) -> Conductivity:
        """The fit as a curve: a power of T below its range, and level above it."""
        low, high = self.valid_range
        within = np.geomspace(low, high, POINTS - _POINTS_BELOW)
        values, below = self.at(within), np.arange(_POINTS_BELOW) / _POINTS_BELOW
        power = np.log(values[1] / values[0]) / np.log(within[1] / low)
        curve = Curve(np.r_[low * below, within], np.r_[values[0] * below ** max(power, 0), values])
        return Conductivity(curve, *(np.array(float(t)) for t in (low, high, self.fitted_from)))


def _in_root_t(*coefficients: float) -> Law:
    """NIST's form for copper: log k is a ratio of polynomials in √T, whose terms alternate."""
    above, below = coefficients[::2], (1, *coefficients[1::2])
    return lambda t: 10 ** (polyval(t**0.5, above) / polyval(t**0.5, below))


def _kevlar(t: np.ndarray) -> np.ndarray:
    x = np.log10(t)
    warm = (1 + np.vectorize(math.erf)(2 * (x - 1.25744))) / 2
    log_k = (1 - warm) * (1.98664 * x - 2.4219) + warm * (0.961209 - 9.6106 * np.exp(-x / 0.777857))
    return 10**log_k


CONDUCTORS = (
    Conductor(
        "g10",
        "G-10CR glass and epoxy, normal to its layers",
        (4, 300),
        nist_fit(-4.1236, 13.788, -26.068, 26.272, -14.663, 4.4954, -0.6905, 0.0397),
        fitted_from=10,
    ),
    Conductor(
        "g10_warp",
        "G-10CR, along its warp",
        (4, 300),
        nist_fit(
            -2.64827, 8.80228, -24.8998, 41.1625, -39.8754, 23.1778, -7.95635, 1.48806, -0.11701
        ),
        fitted_from=12,
    ),
    Conductor(
        "stainless_304",
        "stainless steel 304, 304L or 316",
        (4, 300),
        nist_fit(-1.4087, 1.3982, 0.2543, -0.626, 0.2334, 0.4256, -0.4658, 0.165, -0.0199),
    ),
    Conductor(
        "ti_6al_4v",
        "titanium alloy",
        (23, 300),
        nist_fit(
            -5107.8774,
            19240.422,
            -30789.064,
            27134.756,
            -14226.379,
            4438.2154,
            -763.07767,
            55.796592,
        ),
    ),
    Conductor("kevlar", "Kevlar 49 fibre, as in a cord", (0.1, 291), _kevlar),
    Conductor(
        "nylon",
        "polyamide",
        (4, 300),
        nist_fit(-2.6135, 2.3239, -4.7586, 7.1602, -4.9155, 1.6324, -0.2507, 0.0131),
    ),
    Conductor(
        "aluminium_6061",
        "aluminium alloy 6061-T6",
        (4, 300),
        nist_fit(0.07918, 1.0957, -0.07277, 0.08084, 0.02803, -0.09464, 0.04179, -0.00571),
    ),
    Conductor(
        "copper_rrr50",
        "OFHC copper, residual resistance ratio 50",
        (4, 300),
        _in_root_t(
            1.8743, -0.41538, -0.6018, 0.13294, 0.26426, -0.0219, -0.051276, 0.0014871, 0.003723
        ),
    ),
    Conductor(
        "copper_rrr100",
        "OFHC copper, residual resistance ratio 100",
        (4, 300),
        _in_root_t(
            2.2154, -0.47461, -0.88068, 0.13871, 0.29505, -0.02043, -0.04831, 0.001281, 0.003207
        ),
    ),
)


def find_conductor(name: Any) -> Conductor:
    """Case, spaces and hyphens do not matter: "G-10" is `g10`."""
    if not isinstance(name, str):
        raise InputError(f"a support's material = {name!r}: it must be a name")
    for conductor in CONDUCTORS:
        if fold_name(name).replace("_", "") == conductor.name.replace("_", ""):
            return conductor
    raise unknown("support material", name, (each.name for each in CONDUCTORS))
