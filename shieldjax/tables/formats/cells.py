"""What one cell of a column of numbers holds."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from shieldjax.declarations import Quantity
from shieldjax.errors import InputError
from shieldjax.tables.formats.headings import table_unit
from shieldjax.tables.formats.rows import Fraction, Uncalculated, half_width, is_number
from shieldjax.units.numerals import Numerals
from shieldjax.units.parsing import with_unit
from shieldjax.units.spelling import without_currency

_BLANK = re.compile(r"[-–—−_.…?]+|#?n/a|n\.?[ad]\.?|nan|none|null|tbd|unknown", re.IGNORECASE)
_END = r"[-+−]?[.,]?\d[\d.,]*?(?:[eE][-+]?\d+)?"
_RANGE = re.compile(
    rf"({_END})\s*(?:%|K|°[CF])?\s*(?:[-–—−~…]|\.{{2,3}}|to\b)\s*({_END}(?![\d.,eE]).*)"
)
# The value is what is left without "about", an uncertainty or a comment.
_ASIDES = re.compile(r"^(?:[~≈]|ca\.|approx\.?)\s*|\s*(?:±|\+/-)\s*[\d.,]+(?![\d.,]|\s*%)|\s[#!].*")
_MEASURE = re.compile(
    r"[~≈<>≤≥$€£]?\s*[-+−]?[.,]?\d[\d.,]*([eE][-+]?\d+)?($|\s|[%°×/]|[-–][.\d]+$)"
)


class NoNumber(InputError):
    """A cell that says something, but not one number: words, or a range with its `ends`."""

    ends: tuple[str, ...] = ()


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and _BLANK.fullmatch(cell) is not None)


def holds_numbers(cells: list[Any]) -> bool:
    """Whether most of the cells that are filled in are numbers, with or without units."""
    filled = [cell for cell in cells if not is_blank(cell)]
    numbers = sum(
        is_number(cell) or isinstance(cell, Uncalculated) or bool(_MEASURE.match(str(cell)))
        for cell in filled
    )
    return 2 * numbers >= len(filled) > 0


def read_cell(
    cell: object, unit: str, quantity: Quantity, numerals: Numerals
) -> tuple[Any, str | None]:
    """The cell's value, and its unit if it is a number. `unit` is the column's `table_unit`."""
    if isinstance(cell, Uncalculated):
        raise InputError(cell)
    if isinstance(cell, Fraction):
        return float(cell), "1"
    if isinstance(cell, int | float | np.number) and not isinstance(cell, bool):
        return float(cell), unit
    if isinstance(cell, list | tuple | np.ndarray | Mapping) or hasattr(cell, "units"):
        return (with_unit(cell, unit) if unit and not hasattr(cell, "units") else cell), None
    if isinstance(cell, str):
        if cell.lower().lstrip("+") in ("inf", "infinity", "∞", *["nan"] * quantity.allow_nan):
            return float(cell.replace("∞", "inf")), unit
        text = _ASIDES.sub("", without_currency(half_width(cell), quantity.unit))
        if ends := _RANGE.fullmatch(text):
            error = NoNumber(f"{cell!r} is a range: give one number")
            error.ends = ends.groups()
            raise error
        if read := numerals.read(text):
            return read[0], table_unit(read[1], quantity) or unit
    if cell is None or (quantity.unit and is_blank(cell)):
        return None, None
    if isinstance(cell, str | bool) and (quantity.words or not quantity.unit):
        return cell, None
    raise NoNumber(f"{str(cell)!r} is not a number")
