"""The most times and bands that a built-in model takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from shieldjax.declarations import Quantity
from shieldjax.errors import InputError

MAX_TIMES, MAX_BANDS = 5_000_000, 100_000
# By dimension: its greatest length, the entries that are no time or band, and the way out.
_LIMITS = {
    "time": (MAX_TIMES, 0, "times", "give fewer, since the solver chooses its own steps"),
    "band": (MAX_BANDS, 0, "bands", "average the spectrum over wider ones"),
    "edge": (MAX_BANDS, 1, "bands", "average the spectrum over wider ones"),
}


def check_lengths(name: str, value: Any, quantity: Quantity) -> None:
    """Refuse a list or schedule that is too long. Its entries need not have been read yet."""
    if isinstance(value, Mapping):
        if "start" in value and quantity.dims and isinstance(value.get("num"), int | float):
            _check(name, value["num"], quantity.dims[-1])
        elif quantity.curve == "time" and "time" in value:
            _check(name, _longest(value["time"]), "time")
        for key, field in quantity.fields:
            check_lengths(f"{name}.{key}", value.get(key), field)
    elif counted := [dim for dim in quantity.dims if dim in _LIMITS]:
        _check(name, _longest(value), counted[0])


def _longest(value: Any) -> int:
    """The length of a nested list's longest axis."""
    if isinstance(value, list | tuple | range):
        return max(len(value), _longest(value[0])) if len(value) else 0
    return max(np.shape(value), default=0) if hasattr(value, "shape") else 0


def _check(name: str, length: float, dim: str) -> None:
    most, spare, noun, way_out = _LIMITS.get(dim, (np.inf, 0, "", ""))
    if length - spare > most:
        raise InputError(
            f"{name} has {length - spare:,.0f} {noun}; the limit is {most:,}: {way_out}"
        )
