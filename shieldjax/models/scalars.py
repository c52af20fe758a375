"""Refuses a list where a model takes one number.

The verbs check this first. A model called directly would otherwise take a list that happens to be
as long as the stack for one value per shield.
"""

from collections.abc import Mapping
from typing import Any

from jax import Array

from shieldjax.errors import InputError
from shieldjax.numerics.floats import Cast
from shieldjax.quantities import GLOSSARY


def one_value(name: str, value: Any, real: Cast) -> Array:
    number = real(value)
    if number.ndim:
        raise InputError(
            f"{name} must be one value, not a list of {number.size}: use a sweep or jax.vmap"
        )
    return number


def refuse_lists(inputs: Mapping[str, Any], real: Cast) -> None:
    """Check each of a model's `inputs` to which the glossary gives no dimension."""
    for name, value in inputs.items():
        entry = GLOSSARY.get(name)
        single = entry is not None and entry.kind != "option" and not entry.dims
        if single and value is not None and not isinstance(value, Mapping):
            one_value(name, value, real)
