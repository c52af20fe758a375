"""Values with units: text such as "20 mm" or "27 degC", and pint quantities."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from shieldjax.errors import InputError, warn
from shieldjax.units.conversion import Convert, converter, pint_converter
from shieldjax.units.spelling import without_currency

_NUMBER_THEN_UNIT = re.compile(
    r"\s*([-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?\b|nan\b))\s*(.*?)\s*",
    re.IGNORECASE | re.DOTALL,
)
# Capitals that may be careless or meant: each as written, and as it is read for a known dimension.
_AMBIGUOUS = {"Mm": ("megameter", "mm"), "MK": ("megakelvin", "mK"), "M": ("molar", "m")}


class _WithUnit:
    """Numbers and their unit as it was spelled. It serves wherever a pint quantity does."""

    __slots__ = ("magnitude", "units")

    def __init__(self, magnitude: object, units: str) -> None:
        self.magnitude, self.units = np.asarray(magnitude), units

    @property
    def ndim(self) -> int:
        return self.magnitude.ndim

    def __len__(self) -> int:
        return len(self.magnitude)

    def __getitem__(self, index: Any) -> "_WithUnit":
        return _WithUnit(self.magnitude[index], self.units)

    def __iter__(self) -> Iterator["_WithUnit"]:
        return (self[position] for position in range(len(self)))

    def __repr__(self) -> str:
        return f"{self.magnitude} {self.units}"


def with_unit(magnitude: object, unit: str) -> Any:
    """Numbers with a unit, which is read once it is known what they must convert to."""
    return _WithUnit(magnitude, unit)


def is_pint(value: object) -> bool:
    """Whether `value` is a pint quantity or comes from `with_unit`. It imports no pint."""
    return hasattr(type(value), "magnitude") and hasattr(type(value), "units")


def split_unit(text: str) -> tuple[float, str] | None:
    """The number with which text begins, if it does, and what follows."""
    match = _NUMBER_THEN_UNIT.fullmatch(text.replace("−", "-"))
    return match and (float(match[1]), match[2])


def reads_as_number(text: str) -> bool:
    return split_unit(text) is not None


def strip_units(
    value: Any, wanted: str | None, difference: bool = False, tidy: bool = False
) -> Any:
    """`value` with its text and pint quantities, however deep in lists, as numbers in `wanted`.

    Without a wanted unit they are in SI. As a `difference`, 5 degC is 5 K. If `tidy`, what is
    converted loses its rounding error: -196 degC is 77.15 K, not 77.14999999999998.
    """
    magnitude: Any
    if isinstance(value, str):
        if (parts := split_unit(without_currency(value, wanted))) is None:
            raise InputError('it must be a number, or a number and a unit such as "20 mm"')
        magnitude, unit = parts
        if unit in ("", wanted):
            return magnitude
        convert = converter(unit, wanted, difference)
        _warn_if_ambiguous(value, unit, wanted)
    elif isinstance(value, _WithUnit):
        if value.units == wanted:
            return value.magnitude
        magnitude, convert = value.magnitude, converter(value.units, wanted, difference)
    elif is_pint(value):
        magnitude, convert = value.magnitude, pint_converter(value, wanted, difference)
    elif (inner := unwrapped(value)) is not value:
        return strip_units(inner, wanted, difference, tidy)
    elif isinstance(value, list | tuple):
        return [strip_units(item, wanted, difference, tidy) for item in value]
    elif isinstance(value, bool) or value is None:
        raise InputError("it must be a number")
    else:
        return value
    return _without_rounding_error(magnitude, convert) if tidy else convert(magnitude)


def unwrapped(value: object) -> Any:
    """The contents of another library's container, with its unit. Anything else is itself."""
    if getattr(getattr(value, "dtype", None), "kind", "") in ("O", "U", "T"):
        return np.asarray(value).tolist()
    if hasattr(value, "attrs") and hasattr(value, "data"):  # a DataArray, perhaps from a result
        unit = value.attrs.get("units", "unknown")
        bare = is_pint(value.data) or unit == "unknown"
        return value.data if bare else with_unit(value.data, str(unit))
    if isinstance(value, np.ndarray) and (unit := getattr(value, "unit", None)):  # as in astropy
        return with_unit(value.view(np.ndarray), str(unit))
    return value


def _warn_if_ambiguous(text: str, unit: str, wanted: str | None) -> None:
    if unit in _AMBIGUOUS and (wanted is None or unit != "M"):
        written, folded = _AMBIGUOUS[unit]
        taken = written if wanted is None else folded
        warn(f"the unit of {text!r} is read as {taken}: write {folded} or {written} to be sure")


def _without_rounding_error(magnitude: object, convert: Convert) -> Any:
    numbers = np.asarray(convert(magnitude))
    if numbers.dtype != float:
        return numbers
    with np.errstate(all="ignore"):
        noise = 4 * np.finfo(float).eps * (abs(numbers) + abs(convert(0.0)))
        # Powers of ten are exact up to 1e22, so the quotient is the float nearest to a decimal.
        scale = 10 ** np.clip(np.floor(-np.log10(100 * noise)), 0, 22)
        short = np.round(numbers * scale) / scale
        return np.where(abs(short - numbers) <= noise, short, numbers)
