"""Numbers, units and tables as text."""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from shieldjax.units.showing import SUPERSCRIPTS

_LISTED = 8
CURVE_UNITS = {"time": "s", "temperature": "K"}  # of what an input may be a curve against
# The attribute in which a variable that is shown in another unit keeps its own.
STORED_UNIT = "stored_units"


def pretty_unit(unit: str) -> str:
    """A CF unit for people: "W m-2 K-1" as "W/(m² K)", and a pure number as nothing."""
    factors = [re.fullmatch(r"([^\W\d]+)(-?)(\d*)", factor) for factor in unit.split()]
    if not all(factors):
        return "" if unit == "1" else unit
    sides: dict[str, list[str]] = {"": [], "-": []}
    for name, sign, power in (match.groups() for match in factors if match):
        sides[sign].append(name + ("" if power == "1" else power.translate(SUPERSCRIPTS)))
    above, below = (" ".join(side) for side in sides.values())
    if not below:
        return "" if above == "unknown" else above
    return f"{above or 1}/" + (f"({below})" if " " in below else below)


def unit_of(variable: xr.DataArray) -> str:
    return pretty_unit(str(variable.attrs.get("units") or ""))


def is_temperature(variable: xr.DataArray) -> bool:
    return variable.attrs.get(STORED_UNIT, variable.attrs.get("units")) == "K"


def headed(name: object, unit: str) -> str:
    return f"{name} [{unit}]" if unit else str(name)


def dates_as_text(values: np.ndarray) -> np.ndarray:
    """An array with its dates and durations as text, which `tolist` would make nanoseconds."""
    if values.dtype.kind == "M":
        return np.asarray(np.datetime_as_string(values, "auto"))
    if values.dtype.kind == "m":
        return np.array([str(pd.Timedelta(each)) for each in values.flat]).reshape(values.shape)
    return values


def number(value: float, digits: int = 5) -> str:
    """A number to so many significant digits, with no exponent below ten million."""
    text = f"{value:.{digits}g}"
    return f"{float(text):.0f}" if "e+0" in text and abs(value) < 1e7 else text


def shown(value: object, unit: str = "") -> str:
    """A value, a list or a curve, shortened to fit a line. A list loses its padding."""
    if isinstance(value, np.ndarray | np.generic):
        value = dates_as_text(np.asarray(value)).tolist()
    while isinstance(value, list) and len(value) > 1 and value[-1] != value[-1]:
        value = value[:-1]
    if isinstance(value, dict):
        along = next((key for key in value if key != "value"), "")
        if "value" in value and isinstance(value.get(along), list):
            points = shown(value[along], CURVE_UNITS.get(along, ""))
            return f"{shown(value['value'], unit)} at {points}"
        return ", ".join(f"{key} {shown(item, unit)}" for key, item in value.items())
    if isinstance(value, str | bool):
        return str(value).lower() if isinstance(value, bool) else value
    if isinstance(value, float):
        text = number(value) if value == value else "–"
    elif not isinstance(value, list):
        text = str(value)
    elif value and all(isinstance(item, str) for item in value):
        return _run_lengths(value)
    elif (count := len(value)) > _LISTED:
        text = f"[{shown(value[0])}, {shown(value[1])}, ... {shown(value[-1])}] ({count} values)"
    else:
        text = f"[{', '.join(map(shown, value))}]"
    return f"{text} {unit}".rstrip()


def _run_lengths(names: list[str]) -> str:
    """Names with their repeats counted, as in "12 x graphite, nickel"."""
    runs = [(len(list(run)), name) for name, run in itertools.groupby(names)]
    texts = [name if count == 1 else f"{count} x {name}" for count, name in runs if name]
    return ", ".join(texts if len(texts) <= 30 else [*texts[:3], f"... ({len(names)} values)"])


class Section(NamedTuple):
    title: str
    rows: list[list[str]]
    has_header: bool = False


def aligned(rows: Iterable[Sequence[str]]) -> list[str]:
    """Indented lines, with the cells in columns."""
    # Users' labels may hold line breaks or terminal escapes.
    cleaned = [[re.sub(r"[\x00-\x1f\x7f]", " ", cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cleaned, strict=True)]
    return [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cleaned]
