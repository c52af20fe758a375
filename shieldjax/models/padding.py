"""Puts any call of a model into one general form, so that one compiled program serves them all.

Every number is there, whether it was given or not. One value for all shields becomes a list, a
constant becomes a curve, and lists and curves repeat their last entry up to a length from a short
ladder. This is NumPy on the host, and each array has a first axis that runs over the points.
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
from shieldjax.models.reading import bare
from shieldjax.numerics.curves import Curve
from shieldjax.traits import Padded, Specification

_POINTS = 8, 32, 128
_LONG_POINTS = 32, 128  # as the built-in specific heats need
# A stand-in suits an input that is a number, or a list of these. Others keep their own program.
_OPTIONAL_DIMS = (), ("shield",), ("gap",), ("band",)


class _TooLong(Exception):
    """Past the top of a ladder."""


@dataclass(frozen=True)
class SizeBuckets:
    """The lengths to which each dimension is rounded up. Calling it widens a model's inputs."""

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
        """The wide inputs, and how many times the lowest rungs' work they make; None if too long.

        `inputs` include the defaults. `quantities` are all of the model's.
        """
        ladders = {dim: getattr(self, dim) for dim in specification.lengths if dim in vars(self)}
        try:
            rooms = {dim: _rung(specification.lengths[dim], ladders[dim]) for dim in ladders}
            growth = math.prod(rooms[dim] // ladders[dim][0] for dim in ladders)
            if "shield" in rooms:
                rooms["gap"] = rooms["shield"] + 1
            if (
                "band" in specification.lengths
            ):  # too costly to pad, but one value still becomes a list
                rooms["band"] = specification.lengths["band"]
            widening = _Padding(rooms, specification.implied, "specific_heat" in quantities)
            return {
                name: widening.of_input(name, value, quantities[name], name in optional)
                for name, value in inputs.items()
            }, growth
        except _TooLong:
            return None


def _rung(length: int, ladder: tuple[int, ...]) -> int:
    if length > ladder[-1]:
        raise _TooLong
    return next(rung for rung in ladder if rung >= length)


@dataclass(frozen=True)
class _Padding:
    rooms: Mapping[str, int]
    implied: Mapping[str, int]
    stores_heat: bool

    def of_input(self, name: str, value: Any, quantity: Quantity, optional: bool) -> Any:
        if quantity.pads:
            return self.rooms[quantity.pads]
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
        wide = self._of_numbers(name, bare(value), quantity, self.rooms.get(dim))
        if not (dim in ("shield", "gap") or (optional and quantity.dims in _OPTIONAL_DIMS)):
            return wide
        length = None
        if dim == "gap":
            listed = isinstance(value, np.ndarray) and value.ndim > 1
            length = np.array([value.shape[1] if listed else -1])
        return Padded(wide, np.array([value is not None]), length)

    def _of_numbers(self, name: str, value: Any, quantity: Quantity, room: int | None) -> Any:
        if quantity.kind == "material":
            return _material(value, room, self.stores_heat)
        if value is None:
            value = np.ones(1, int if quantity.kind == "count" else float)
        ladder = _LONG_POINTS if name in ("specific_heat", "heat_capacity") else _POINTS
        if isinstance(value, Mapping):
            return _curve(Curve(value[quantity.curve], value["value"]), room, ladder)
        if quantity.curve:
            return _curve(Curve(np.zeros_like(value)[..., None], value[..., None]), room, ladder)
        return value if quantity.trailing else _listed(value, room)


def _extended(values: np.ndarray, axis: int, length: int) -> np.ndarray:
    if not values.shape[axis]:  # a list of no shields
        return np.full((len(values), length, *values.shape[2:]), 0.5)
    return values.take(np.minimum(np.arange(length), values.shape[axis] - 1), axis)


def _listed(values: np.ndarray, room: int | None, own_axes: int = 0) -> np.ndarray:
    """With `room` entries for each point, if the input is a list in this model."""
    if room is None:
        return values
    if values.ndim == 1 + own_axes:
        return np.broadcast_to(values[:, None], (len(values), room, *values.shape[1:]))
    return _extended(values, 1, room)


def _curve(curve: Any, room: int | None, ladder: tuple[int, ...]) -> Curve:
    length = _rung(curve.points.shape[-1], ladder)
    return Curve._make(_listed(_extended(part, -1, length), room, 1) for part in curve)


@cache
def _stand_in() -> Properties:
    return tabulate([Material(name="none", emissivity=1, specific_heat=1000)])


def _material(material: Properties | None, room: int | None, stores_heat: bool) -> Properties:
    material = material or _stand_in()
    back = material.emissivity_back or material.emissivity
    curves: dict[str, Any] = {
        "emissivity": _curve(material.emissivity, room, _POINTS),
        "emissivity_back": _curve(back, room, _POINTS),
        "specific_heat": None,
    }
    if stores_heat:
        curves["specific_heat"] = _curve(material.specific_heat, room, _LONG_POINTS)
    price: Any = np.full(material.tag.shape, np.nan) if material.price is None else material.price
    numbers = replace(material, **dict.fromkeys(curves), price=price, lacking=())  # type: ignore[arg-type]
    return replace(jax.tree.map(lambda values: _listed(values, room), numbers), **curves)
