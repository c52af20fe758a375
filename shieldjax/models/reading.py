"""Reads a model's inputs, whether they are as a user gave them or `Padded`."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np
from jax import Array

from shieldjax.errors import InputError
from shieldjax.numerics.curves import Curve
from shieldjax.numerics.floats import Cast, choose
from shieldjax.quantities import GLOSSARY, Numbers
from shieldjax.traits import Padded, value_of

Input: TypeAlias = Numbers | Padded
Inputs = Mapping[str, Any]  # all of a model's by name, as its specification takes them
Record = TypeVar("Record", bound=NamedTuple)


def gather(record: type[Record], inputs: Inputs) -> Record:
    """A record of those of its fields that are among the `inputs`."""
    return record(**{name: inputs[name] for name in record._fields if name in inputs})  # type: ignore[call-overload]


def is_unpadded(value: object) -> bool:
    """Whether an input was given and has still to be checked."""
    return value is not None and not isinstance(value, Padded)


def is_given(value: object) -> Any:
    """Whether an input was given. That is known only as a number if it is `Padded`."""
    return value.given if isinstance(value, Padded) else value is not None


def is_zero(value: object) -> bool:
    """Whether an input is a plain 0, so that the physics it drives need not be compiled."""
    return isinstance(value, int | float) and value == 0


def is_one(value: object) -> bool:
    return isinstance(value, int | float) and value == 1


def is_concrete(value: object) -> bool:
    return not isinstance(value, jax.core.Tracer | jax.ShapeDtypeStruct)


def where_given(given: Any, chosen: Any, other: Any) -> Any:
    """The array or curve `chosen` where an input is `given`, and else `other`."""
    if isinstance(given, bool):
        return chosen if given else other
    if isinstance(chosen, Curve):
        length = max(chosen.points.shape[-1], other.points.shape[-1])
        chosen, other = chosen.padded(length), other.padded(length)
    return choose(given, chosen, other)


def or_default(value: Input | None, default: Array | float | None, real: Cast) -> Array:
    """An optional input's numbers, or the `default` if it was left out."""
    if value is None:
        return real(default)
    return where_given(is_given(value), real(value), real(default))


def shape_of(name: str, value: Any) -> tuple[int, ...]:
    """An input's shape, found without reading its numbers. A curve counts as one value."""
    if isinstance(value, Mapping | Curve):
        return ()
    if not isinstance(value, list | tuple):
        return tuple(value.shape) if hasattr(value, "shape") else np.shape(value)
    rows = {shape_of(name, row) for row in value}
    if len(rows) > 1:
        raise InputError(f"{name} must be numbers, in rows of equal length")
    return len(value), *next(iter(rows), ())


def refuse_list(name: str, value: object) -> None:
    if shape := shape_of(name, value_of(value)):
        raise InputError(
            f"{name} must be one value, not a list of {np.prod(shape)}: use a sweep or jax.vmap"
        )


def one_value(name: str, value: Input | None, real: Cast) -> Array:
    """An input that must be a single number."""
    refuse_list(name, value)
    return real(value)


def refuse_lists(*records: NamedTuple, **others: object) -> None:
    """Refuse a list for each input to which the glossary gives no dimension.

    The verbs check this first. A model called directly would otherwise take a list that happens to
    be as long as the stack for one value per shield.
    """
    fields = [field for record in records for field in record._asdict().items()]
    for name, value in [*fields, *others.items()]:
        entry = GLOSSARY.get(name)
        if entry is not None and entry.kind != "option" and not entry.dims:
            refuse_list(name, value)
