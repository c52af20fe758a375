"""Fits the cryogens' series to CoolProp, and writes shieldjax/materials/fluid_series.py."""

import textwrap
from pathlib import Path

import CoolProp
import numpy as np
from CoolProp.CoolProp import PropsSI
from numpy.polynomial import chebyshev

from shieldjax.materials.fluids import HOTTEST, scaled_pressure, scaled_temperature

NAMES = {
    "helium": "Helium",
    "hydrogen": "ParaHydrogen",
    "neon": "Neon",
    "nitrogen": "Nitrogen",
    "argon": "Argon",
    "oxygen": "Oxygen",
    "methane": "Methane",
}
LEAST, GREATEST, NEAR_CRITICAL = 50e3, 500e3, 0.965
DEGREE_IN_PRESSURE, DEGREE_IN_WARMTH = 5, 17


def fit(fluid: str) -> tuple[tuple[float, ...], list[np.ndarray]]:
    """The range of pressures, and a row of coefficients for each series."""
    critical = round(PropsSI("pcrit", fluid))
    low = max(LEAST, np.ceil(PropsSI("ptriple", fluid) / 1e3) * 1e3)
    span = float(low), float(min(GREATEST, round(NEAR_CRITICAL * critical, -3))), float(critical)
    pressures = np.geomspace(*span[:2], 120)

    def saturated(name: str, quality: int) -> np.ndarray:
        return PropsSI(name, "P", pressures, "Q", quality, fluid)

    boiling, vapour = saturated("T", 0), saturated("H", 1)
    warming = []
    for pressure, start, enthalpy in zip(pressures, boiling, vapour, strict=True):
        t = start + np.geomspace(1e-3 * start, HOTTEST - start, 150)
        mean = (PropsSI("H", "T|gas", t, "P", pressure, fluid) - enthalpy) / (t - start)
        warming.append(
            chebyshev.chebfit(scaled_temperature(t, start, np), np.log(mean), DEGREE_IN_WARMTH)
        )
    logs = np.log([boiling, vapour - saturated("H", 0), saturated("D", 0), saturated("D", 1)])
    place = scaled_pressure(pressures, span, np)
    return span, list(chebyshev.chebfit(place, np.c_[logs.T, warming], DEGREE_IN_PRESSURE).T)


def source() -> str:
    text = (
        f'"""Written by scripts/fluid_series.py, from CoolProp {CoolProp.__version__} '
        '(Bell et al. 2014)."""\n\nfrom shieldjax.materials.fluids import Series\n\nFLUIDS = {\n'
    )
    for name, fluid in NAMES.items():
        span, rows = fit(fluid)
        lines = [f"{tuple((row.round(6) + 0).tolist())},\n" for row in rows]
        body = f"{span},\n{''.join(lines[:4])}(\n{textwrap.indent(''.join(lines[4:]), '    ')}),\n"
        text += f'    "{name}": Series(\n{textwrap.indent(body, " " * 8)}    ),\n'
    return text + "}\n"


if __name__ == "__main__":
    target = Path(__file__).parents[1] / "shieldjax" / "materials" / "fluid_series.py"
    target.write_text(source(), encoding="utf-8")
