"""Puts any call of a model into one general form, so that one compiled program serves them all.

Every number is there, whether it was given or not. One value for all shields becomes a list, a
constant becomes a curve, and lists and curves repeat their last entry up to one of a few
bucket sizes. This is NumPy on the host, and each array has a first axis that runs over the points.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import jax
import numpy as np

from shieldjax.declarations import Columns, Quantity
from shieldjax.materials import Material
from shieldjax.materials.properties import Properties, tabulate
from shieldjax.numerics.curves import Curve
from shieldjax.traits import Padded, Specification, value_of

_POINTS = 8, 32, 128
_LONG_POINTS = 32, 128  # as the built-in specific heats need
# A stand-in suits an input that is a number, or a list of these. Others keep their own program.
_OPTIONAL_DIMS = (), ("shield",), ("gap",), ("band",)


class _TooLong(Exception):
    """A list is longer than the largest bucket."""


@dataclass(frozen=True)
class SizeBuckets:
    """The lengths to which each dimension is rounded up. Calling it pads a model's inputs."""

    shield: tuple[int, ...] = (64, 256, 1024)
    layer: tuple[int, ...] = (64, 256, 1024)
    time: tuple[int, ...] = (128, 512, 2048)
    position: tuple[int, ...] = (64, 256, 1024)

    def __call__(
        self,
        inputs: Mapping[str, Any],
        quantities: Mapping[str, Quantity],
        optional: Collection[str],
        specification: Specification,
    ) -> tuple[dict[str, Any], int] | None:
        """The padded inputs, and their work over that of the smallest buckets; None if too long.

        `inputs` include the defaults. `quantities` are all of the model's.
        """
        buckets = {dim: getattr(self, dim) for dim in specification.lengths if dim in vars(self)}
        try:
            lengths = {dim: _bucket(specification.lengths[dim], buckets[dim]) for dim in buckets}
            growth = math.prod(lengths[dim] // buckets[dim][0] for dim in buckets)
            if "shield" in lengths:
                lengths["gap"] = lengths["shield"] + 1
            # Bands are too costly to pad, but one value still becomes a list.
            if "band" in specification.lengths:
                lengths["band"] = specification.lengths["band"]
            padding = _Padding(lengths, specification.implied, "specific_heat" in quantities)
            return {
                name: padding.of_input(name, value, quantities[name], name in optional)
                for name, value in inputs.items()
            }, growth
        except _TooLong:
            return None


def _bucket(length: int, buckets: tuple[int, ...]) -> int:
    if length > buckets[-1]:
        raise _TooLong
    return next(size for size in buckets if size >= length)


@dataclass(frozen=True)
class _Padding:
    lengths: Mapping[str, int]
    implied: Mapping[str, int]
    stores_heat: bool

    def of_input(self, name: str, value: Any, quantity: Quantity, optional: bool) -> Any:
        if quantity.pads:
            return self.lengths[quantity.pads]
        if quantity.kind == "option" and value is None:
            return quantity.words[0]
        if quantity.counts:
            return np.array([self.implied[name]]) if value is None else value
        return self._of_value(name, value, quantity, optional)

    def _of_record(self, record: Mapping[str, Any], quantity: Quantity) -> dict[str, Any]:
        return {
            name: self._of_value(name, record.get(name), field, optional=True)
            for name, field in quantity.fields
        }

    def _of_value(self, name: str, value: Any, quantity: Quantity, optional: bool) -> Any:
        if quantity.fields and isinstance(value, list):
            return [self._of_record(record, quantity) for record in value]
        if quantity.fields and isinstance(value, Mapping) and "value" not in value:
            return self._of_record(value, quantity)
        if quantity.kind in ("option", "text") or isinstance(value, str | Columns):
            return value
        if value is None and quantity.dims not in _OPTIONAL_DIMS:
            return None
        dim = quantity.dims[0] if quantity.dims else ""
        padded = self._of_numbers(name, value_of(value), quantity, self.lengths.get(dim))
        if not (dim in ("shield", "gap") or (optional and quantity.dims in _OPTIONAL_DIMS)):
            return padded
        length = None
        if dim == "gap":
            listed = isinstance(value, np.ndarray) and value.ndim > 1
            length = np.array([value.shape[1] if listed else -1])
        return Padded(padded, np.array([value is not None]), length)

    def _of_numbers(self, name: str, value: Any, quantity: Quantity, slots: int | None) -> Any:
        if quantity.kind == "material":
            return _material(value, slots, self.stores_heat)
        if value is None:
            value = np.ones(1, int if quantity.kind == "count" else float)
        buckets = _LONG_POINTS if name in ("specific_heat", "heat_capacity") else _POINTS
        if isinstance(value, Mapping):
            return _curve(Curve(value[quantity.curve], value["value"]), slots, buckets)
        if quantity.curve:
            return _curve(Curve(np.zeros_like(value)[..., None], value[..., None]), slots, buckets)
        return value if quantity.trailing else _listed(value, slots)


def _extended(values: np.ndarray, axis: int, length: int) -> np.ndarray:
    if not values.shape[axis]:  # a list of no shields
        return np.full((len(values), length, *values.shape[2:]), 0.5)
    return values.take(np.minimum(np.arange(length), values.shape[axis] - 1), axis)


def _listed(values: np.ndarray, slots: int | None, own_axes: int = 0) -> np.ndarray:
    """The values with `slots` entries for each point, if the input is a list in this model."""
    if slots is None:
        return values
    if values.ndim == 1 + own_axes:
        return np.broadcast_to(values[:, None], (len(values), slots, *values.shape[1:]))
    return _extended(values, 1, slots)


def _curve(curve: Any, slots: int | None, buckets: tuple[int, ...]) -> Curve:
    length = _bucket(curve.points.shape[-1], buckets)
    return Curve._make(_listed(_extended(part, -1, length), slots, 1) for part in curve)


@cache
def _stand_in() -> Properties:
    return tabulate([Material(name="none", emissivity=1, specific_heat=1000)])


def _material(material: Properties | None, slots: int | None, stores_heat: bool) -> Properties:
    material = material or _stand_in()
    back = material.emissivity_back or material.emissivity
    curves: dict[str, Any] = {
        "emissivity": _curve(material.emissivity, slots, _POINTS),
        "emissivity_back": _curve(back, slots, _POINTS),
        "specific_heat": None,
    }
    if stores_heat:
        curves["specific_heat"] = _curve(material.specific_heat, slots, _LONG_POINTS)
    price: Any = np.full(material.tag.shape, np.nan) if material.price is None else material.price
    numbers = replace(material, **dict.fromkeys(curves), price=price, lacking=())  # type: ignore[arg-type]
    return replace(jax.tree.map(lambda values: _listed(values, slots), numbers), **curves)
