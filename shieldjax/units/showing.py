"""The units in which a user wants to see numbers."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from shieldjax.errors import InputError
from shieldjax.units.conversion import converter, fits

# As a user asks for them: "mW, degC", or a list.
Units = str | Sequence[str] | None

SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
_SPELLED = {
    "degc": "°C",
    "celsius": "°C",
    "degf": "°F",
    "fahrenheit": "°F",
    "degr": "°R",
    "um": "µm",
}
_MOST_UNITS = 40
_USUAL = "K", "m", "s", "W", "kg", "Pa"


class DisplayUnit(NamedTuple):
    """A unit to show numbers in. A stored number is `scale` times the one shown, plus `offset`."""

    label: str
    scale: float
    offset: float


@lru_cache(maxsize=512)
def shown_in(unit: str, stored: str, difference: bool = False) -> DisplayUnit | None:
    """How to show in `unit` a number that is `stored` in another.

    None if their dimensions differ.
    """
    if stored in ("", "unknown") or not fits(unit, stored):
        return None
    label = re.sub(r"[A-Za-z]+", lambda word: _SPELLED.get(word[0].lower(), word[0]), unit)
    label = re.sub(r"(?<=[A-Za-zµ])\^?(-?\d)\b", lambda n: n[1].translate(SUPERSCRIPTS), label)
    scale = float(converter(unit, stored, True)(1.0))
    return DisplayUnit(label, scale, 0.0 if difference else float(converter(unit, stored)(0.0)))


def read_units(units: object) -> list[str]:
    """The checked units to show, from text such as "mW, degC, mm, h" or from a list."""
    listed = units.split(",") if isinstance(units, str) else [] if units is None else units
    if not isinstance(listed, Sequence) or not all(isinstance(unit, str) for unit in listed):
        raise InputError(f'units = {units!r}: it must be text, such as "mW, degC, mm, h"')
    listed = [unit.strip() for unit in listed if unit.strip()]
    if len(listed) > _MOST_UNITS:
        raise InputError(f"units lists {len(listed)}; the limit is {_MOST_UNITS}")
    listed = [f"deg{unit}" if unit in ("C", "F") else unit for unit in listed]
    for unit in listed:
        if fits(unit, "1"):
            raise InputError(f"units has {unit!r}, which would apply to every pure number")
        try:
            converter(unit, None)
        except InputError as error:
            if not any(fits(unit, stored) for stored in _USUAL):
                raise InputError(f"units: {error}. Put commas between them") from None
    for stored in _USUAL:
        if len(rivals := [unit for unit in dict.fromkeys(listed) if fits(unit, stored)]) > 1:
            raise InputError(f"units has both {rivals[0]!r} and {rivals[1]!r}: choose one")
    return listed
