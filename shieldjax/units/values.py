"""Checks one value against the quantity it stands for."""

import math
import reprlib
from collections.abc import Mapping

import numpy as np

from shieldjax.declarations import Quantity
from shieldjax.errors import InputError, unknown
from shieldjax.quantities import GLOSSARY
from shieldjax.units.parsing import strip_units

_YES_OR_NO = {"yes": "true", "y": "true", "no": "false", "n": "false"}


def describe_bounds(quantity: Quantity, units: bool = True) -> str:
    """The allowed range in words, such as "above 0 m"; empty if there is none."""
    parts = []
    if quantity.min > -math.inf:
        parts.append(f"{'above' if quantity.open_min else 'at least'} {quantity.min:.10g}")
    if quantity.max < math.inf:
        parts.append(f"{'below' if quantity.open_max else 'at most'} {quantity.max:.10g}")
    unit = f" {quantity.unit}" if parts and units and quantity.unit not in ("", "1") else ""
    return " and ".join(parts) + unit


def to_numbers(name: str, value: object, quantity: Quantity, tidy: bool = True) -> np.ndarray:
    """`value` as floats in the quantity's unit, or in SI if that is unknown."""
    try:
        bare = np.asarray(strip_units(value, quantity.unit or None, quantity.difference, tidy))
        if bare.dtype.kind not in "iuf":
            raise InputError("it must be a real number")
        return bare.astype(float, copy=False)
    except InputError as error:
        hint = " (nan leaves an entry unset)" if quantity.allow_nan else ""
        raise InputError(f"{name} = {reprlib.repr(value)}: {error}{hint}") from None
    except ValueError:
        raise InputError(f"{name} = {reprlib.repr(value)}: its rows differ in length") from None


def check_numbers(name: str, value: object, quantity: Quantity, tidy: bool = False) -> np.ndarray:
    """`value`, of any shape, as floats in the quantity's unit and within its bounds.

    `tidy` is for numbers that become coordinates, where users select them. The rest keep the last
    bit that conversion gives them, because an unfinished run is recognised by its inputs.
    """
    numbers = to_numbers(name, value, quantity, tidy)

    def refuse(bad: np.ndarray, rule: str) -> None:
        if bad.any():
            shown = repr(value) if isinstance(value, str) else f"{numbers[bad].flat[0]:.10g}"
            raise InputError(f"{name} {'has' if numbers.ndim else '='} {shown}: it must be {rule}")

    if not quantity.allow_nan:
        refuse(np.isnan(numbers), "a number")
    low = numbers <= quantity.min if quantity.open_min else numbers < quantity.min
    high = numbers >= quantity.max if quantity.open_max else numbers > quantity.max
    if (low | high).any():
        refuse(low | high, describe_bounds(quantity) + _bounds_hint(value, quantity, high.any()))
    if not quantity.allow_inf:
        refuse(np.isinf(numbers), "finite")
    if quantity.kind != "real":
        refuse(numbers != np.round(numbers), "a whole number")
    if quantity.increasing and numbers.ndim:
        falls = np.insert(numbers[..., 1:] <= numbers[..., :-1], 0, False, axis=-1)
        refuse(falls, "greater than the entry before it")
    return numbers


def _bounds_hint(value: object, quantity: Quantity, too_high: np.bool_) -> str:
    if too_high and quantity.max == 1:
        return ' (a percentage is written "2 %")'
    if not too_high and quantity.unit == "K" and not isinstance(value, str):
        return ' (Celsius is written "-196 degC")'
    return ""


def check_curve(name: str, value: Mapping, quantity: Quantity) -> dict[str, np.ndarray]:
    """A curve or schedule, with its points in order and as many values as points."""
    along = quantity.curve
    if not along:
        raise InputError(f"{name} = {reprlib.repr(value)}: this model takes no curve for it")
    if set(value) != {along, "value"}:
        raise InputError(f"{name} must have the keys {along!r} and 'value', not {list(value)}")
    axis = Quantity(GLOSSARY[along].unit, min=0, increasing=True)
    points = check_numbers(f"{name}.{along}", value[along], axis)
    values = check_numbers(f"{name}.value", value["value"], quantity)
    if points.ndim != 1 or points.shape != values.shape or not points.size:
        raise InputError(
            f"{name} has {points.size} {along} entries and {values.size} values: "
            "it needs two lists of the same length"
        )
    return {along: points, "value": values}


def check_word(name: str, value: object, quantity: Quantity) -> str | bool:
    """One of the quantity's words, in any letter case."""
    words = {str(word).lower(): word for word in quantity.words}
    folded = str(value).strip().lower()
    if folded not in words and _YES_OR_NO.get(folded) in words:
        folded = _YES_OR_NO[folded]
    if folded not in words:
        raise unknown(name, value, words)
    return words[folded]
