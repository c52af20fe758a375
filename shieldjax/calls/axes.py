"""Reads the axes of a grid: lists, ranges, and arrays that share a dimension."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from shieldjax.calls import spacing
from shieldjax.calls.columns import is_list, plain
from shieldjax.calls.spacing import RANGE_KEYS
from shieldjax.declarations import Quantity
from shieldjax.errors import InputError, refuse_unknown
from shieldjax.storage.layout import as_variable, cf_attrs
from shieldjax.units.parsing import is_pint, with_unit
from shieldjax.units.values import check_numbers, to_numbers

MAX_AXIS_LENGTH = 10**8
_COUNT = Quantity(min=1, max=MAX_AXIS_LENGTH, kind="count")


@dataclass
class RawAxis:
    """What was given along one dimension, not yet checked."""

    values: dict[str, Any] = field(default_factory=dict)  # input to its entries
    labels: dict[str, xr.Variable] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)  # of a table's headings


def read_axes(over: Mapping[str, object], quantities: Mapping[str, Quantity]) -> dict[str, RawAxis]:
    """The axes in `over`, by dimension, in the order of first mention."""
    dims: dict[str, RawAxis] = {}
    for name, axis in over.items():
        dim, labels = name, dict[str, xr.Variable]()
        if isinstance(axis, xr.DataArray):
            dim, labels, axis = _unwrap(name, axis, quantities[name])
        elif isinstance(axis, Mapping) and "dim" in axis:
            dim, axis = axis["dim"], {key: axis[key] for key in axis if key != "dim"}
            if not isinstance(dim, str) or not dim.isidentifier():
                raise InputError(f"over.{name}.dim = {dim!r}: it must be a plain name")
        given = dims.setdefault(dim, RawAxis())
        given.values[name] = axis_values(name, axis, quantities[name])
        for label, values in labels.items():
            if not given.labels.setdefault(label, values).equals(values):
                raise InputError(f"the axes along {dim!r} disagree on the coordinate {label!r}")
    for dim, given in dims.items():
        if len(set(map(len, given.values.values()))) > 1:
            lengths = ", ".join(f"{name} has {len(v)}" for name, v in given.values.items())
            raise InputError(
                f"the axes along {dim!r} move together but differ in length: {lengths}"
            )
    return dims


def _unwrap(
    name: str, array: xr.DataArray, quantity: Quantity
) -> tuple[str, dict[str, xr.Variable], Any]:
    own = [dim for dim in quantity.dims if dim in array.dims]  # as in one list per shield
    array = array.transpose(..., *own)
    if array.ndim - len(own) != 1:
        raise InputError(f"over.{name} has the dimensions {array.dims}: an axis has exactly one")
    dim, unit = str(array.dims[0]), str(array.attrs.get("units") or "unknown")
    values = array.data if is_pint(array.data) else array.values
    if not is_pint(values) and values.dtype.kind in "iuf" and unit not in ("1", "unknown"):
        values = with_unit(values, unit)
    labels = {
        str(label): _label_along(dim, str(label), coord)
        for label, coord in array.coords.items()
        if coord.dims == array.dims[:1]
    }
    return dim, labels, values


def _label_along(dim: str, name: str, coord: xr.DataArray) -> xr.Variable:
    # Dates with a time zone go into UTC. Their `values` would be bare nanoseconds.
    zoned = isinstance(coord.dtype, pd.DatetimeTZDtype)
    values = pd.DatetimeIndex(coord.to_index()).tz_convert(None).values if zoned else coord.values
    label = xr.Variable(dim, values, cf_attrs(Quantity("", name)))
    if label.dtype.kind in "Mm":  # xarray chooses a date's unit as it saves, and refuses another
        del label.attrs["units"]
    label.attrs |= coord.attrs
    return label


def axis_values(name: str, axis: Any, quantity: Quantity) -> Any:
    """The entries of an axis given as a sequence, a single value, or {start, stop, ...}."""
    if isinstance(axis, Mapping):
        axis = axis["values"] if set(axis) == {"values"} else _spaced(name, axis, quantity)
    if isinstance(axis, set | frozenset):
        raise InputError(f"the axis {name} is a set, which has no order: give a list")
    if hasattr(axis, "__next__") or isinstance(axis, type({}.keys())):
        axis = list(axis)
    if not is_list(axis):
        return [axis]
    if not len(axis):
        raise InputError(f"the axis {name} is empty: it needs at least one value")
    _check_length(name, len(axis))
    if isinstance(axis, range):
        return np.arange(axis.start, axis.stop, axis.step)
    return axis if isinstance(axis, list | tuple) or is_pint(axis) else np.asarray(axis)


def _check_length(name: str, length: float) -> None:
    if length > MAX_AXIS_LENGTH:
        raise InputError(
            f"the axis {name} has {length:.3g} values; the limit is {MAX_AXIS_LENGTH:.0e}"
        )


def _spaced(name: str, spec: Mapping[str, object], quantity: Quantity) -> np.ndarray:
    refuse_unknown(f"key of the range {name}:", spec, RANGE_KEYS)
    if not {"start", "stop"} <= spec.keys() or {"num", "step"} <= spec.keys():
        raise InputError(f"the range {name} needs start, stop, and one of num and step")
    if not isinstance(spec.get("log", False), bool):
        raise InputError(f"{name}.log = {spec['log']!r}: it must be true or false")
    start, stop = (_one_number(f"{name}.{key}", spec[key], quantity) for key in ("start", "stop"))
    whole = quantity.kind != "real"
    if "num" in spec:
        count = _one_number(f"{name}.num", spec["num"], _COUNT)
        count = int(check_numbers(f"{name}.num", count, _COUNT))
        if not spec.get("log"):
            return spacing.linear(start, stop, count)
        if start <= 0 or stop <= 0:
            raise InputError(f"the range {name} is logarithmic, so start and stop must be above 0")
        values = spacing.logarithmic(start, stop, count)
        return np.array(list(dict.fromkeys(values.round()))) if whole else values
    integers = all(type(spec.get(key, 1)) is int for key in ("start", "stop", "step"))
    if spec.get("log") or not ("step" in spec or whole or integers):
        raise InputError(f"the range {name} needs num, the number of values")
    difference = Quantity(quantity.unit, difference=True)
    step = _one_number(f"{name}.step", spec.get("step", 1), difference)
    if step == 0 or (stop - start) / step < 0:
        raise InputError(
            f"the range {name} is empty: steps of {step:g} never lead from {start:g} to {stop:g}"
        )
    steps = (stop - start) / step
    _check_length(name, steps + 1)
    # The end is included, whichever way rounding falls.
    values = spacing.stepped(start, step, math.floor(steps + 1e-9) + 1)
    if math.isclose(steps, len(values) - 1, abs_tol=1e-9):
        values[-1] = stop
    return values.astype(np.int64) if integers else values


def _one_number(name: str, value: object, quantity: Quantity) -> float:
    number = to_numbers(name, value, quantity)
    if number.ndim or not np.isfinite(number):
        raise InputError(f"{name} = {value!r}: it must be one finite number")
    return float(number)


def coordinate(dim: str, entries: Any, quantity: Quantity) -> tuple[xr.Variable, bool]:
    """The coordinate for checked entries, and whether it holds them in full or only labels them."""
    values, complete = entries, True
    if not (isinstance(entries, np.ndarray) and entries.ndim == 1):
        values = [plain(entry) for entry in entries]
        kinds = {type(value) for value in values}
        complete = len(kinds) == 1 and kinds <= {str, int, float, bool}
        if not complete and kinds <= {int, float, type(None)}:
            values = [np.nan if value is None else value for value in values]
        elif not complete:
            values = [_label(value) for value in values]
    return as_variable(dim, np.array(values), cf_attrs(quantity)), complete


def _label(value: object) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if not isinstance(value, list):
        return json.dumps(value)
    if any(item != item for item in value):  # only some shields have a value: say which
        listed = [f"#{k}: {_label(item)}" for k, item in enumerate(value, 1) if item == item]
        return ", ".join(listed) or "none"
    return ", ".join(map(_label, value))
