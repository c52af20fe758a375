"""Warns of a number that has no unit and lies outside its quantity's usual range."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from shieldjax.declarations import Quantity
from shieldjax.errors import warn
from shieldjax.units.conversion import converter
from shieldjax.units.parsing import is_pint, split_unit, strip_units, unwrapped

# The keys of curves, ranges and bounds that hold values of the input itself.
_VALUE_KEYS = ("value", "values", "start", "stop", "min", "max", "choices")
# Usual ranges are those of warm materials. Below this, specific heats fall by orders of magnitude.
COLD = 40.0


class Trusted(float):
    """A number in SI that draws no such warning: it had a unit, or has been checked already."""

    __slots__ = ()


def trusted(value: Any) -> Any:
    """`value` with every float, however deep in lists and dictionaries, made `Trusted`."""
    if isinstance(value, dict):
        return {key: trusted(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(trusted, value))
    return Trusted(value) if type(value) is float else value


def leaves(value: object) -> Iterator[Any]:
    """The numbers, arrays and texts in any form that an input takes."""
    if isinstance(value, float | int | str) or is_pint(value):
        yield value
    elif isinstance(value, Mapping):
        yield from leaves([value[key] for key in _VALUE_KEYS if key in value])
    elif isinstance(value, list | tuple):
        for item in value:
            yield from leaves(item)
    elif isinstance(value, range):
        yield from (*value[:1], *value[-1:])
    elif (inner := unwrapped(value)) is not value:
        yield from leaves(inner)
    elif hasattr(value, "dtype") and value.dtype.kind in "iuf":
        yield np.asarray(value)


def _bare_numbers(value: object) -> np.ndarray:
    """The numbers in a value that have no unit, but for 0 and infinity, which need none."""
    numbers: list[Any] = []
    arrays = []
    for leaf in leaves(value):
        if isinstance(leaf, np.ndarray):
            arrays.append(leaf.ravel())
        elif isinstance(leaf, str):
            number, unit = split_unit(leaf) or (0, "")
            numbers.append(0 if unit else number)
        elif not (isinstance(leaf, Trusted) or is_pint(leaf)):
            numbers.append(leaf)
    found = np.concatenate([np.array(numbers, float), *arrays])
    return found[(found > 0) & (found < np.inf)]


def unusual(value: object, quantity: Quantity) -> float | None:
    """The bare number in a checked value that most needs explaining, if any does."""
    low, high = quantity.usual
    if (low, high) == Quantity.usual or not (numbers := _bare_numbers(value)).size:
        return None
    least, most = numbers.min(), numbers.max()
    if isinstance(value, Mapping) and "temperature" in value:
        least = most if np.max(strip_units(value["temperature"], "K")) > COLD else np.inf
    elif quantity.increasing:  # an end may stand for 0 or infinity; a wrong unit moves them all
        least, most = most, least
    return float(most) if most > high else float(least) if least < low else None


def warn_if_unusual(name: str, value: object, quantity: Quantity, heading: str = "") -> None:
    """Warn if a bare number is unusual. In a table, its unit would go in the `heading`."""
    if (number := unusual(value, quantity)) is None:
        return
    low, high = quantity.usual
    meant = {unit: converter(unit, quantity.unit)(number) for unit in quantity.likely_units}
    likely = [unit for unit in meant if low <= meant[unit] <= high][:3]
    if not likely and quantity.allow_inf and number > high:
        return  # it stands for infinity
    shown, unit = f"{number:.10g}", likely[0] if likely else quantity.unit
    guess = f" Is it in {' or '.join(likely)}?" if likely else ""
    example = f"{heading} [{unit}]" if heading else f"{shown} {unit}"
    warn(
        f"{name} has {shown} with no unit, which is taken as {shown} {quantity.unit} and is "
        f"unusually {'large' if number > high else 'small'}.{guess} Any unit that you give is "
        f"believed, as in {example!r}"
    )
