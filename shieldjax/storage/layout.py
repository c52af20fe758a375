"""The coordinates and attributes of a result, and whether they meet the CF conventions."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from xarray.indexes import PandasIndex

from shieldjax import __version__
from shieldjax.declarations import Quantity
from shieldjax.engine.description.grid import Grid
from shieldjax.engine.description.model import Model, Output
from shieldjax.engine.description.paths import record_labels
from shieldjax.errors import InputError
from shieldjax.storage.names import unused
from shieldjax.storage.strict_json import to_strict

CF = "CF-1.11"
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
# CF takes any unit that UDUNITS knows. These are the ones that we can vouch for.
_FACTOR = re.compile(r"1|(?:[numck]?(?:m|s|g|K|W|J|N|Pa|L)|sr|rad|mol|min|h|day)(?:-?\d)?")
# Raise it only together with a migration in `results`.
FORMAT_VERSION = 2
# The attribute that says how to show a result. It changes no number.
DISPLAY = "display"


@lru_cache(maxsize=1024)
def _is_plain(name: str, unit: str) -> bool:
    return bool(_NAME.fullmatch(name)) and all(map(_FACTOR.fullmatch, unit.split(" ")))


def _is_monotonic(coord: xr.Variable) -> bool:
    values = coord.values
    if values.dtype.kind not in "iuf" or (values[:1] != values[:1]).any():
        return False
    return bool((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())


def conventions(coords: Mapping[Any, xr.Variable], variables: Mapping[Any, Any]) -> dict[str, str]:
    """The attribute that claims CF, if the result meets it. `variables` have `dims` and `attrs`."""
    every = [(name, each.attrs) for name, each in (*coords.items(), *variables.items())]
    meets_cf = (
        all(attrs.keys() == {"units", "long_name"} for _, attrs in every)
        and all(_is_plain(name, str(attrs["units"])) for name, attrs in every)
        and not any(name in each.dims for name, each in variables.items())
        and all(_is_monotonic(coord) for name, coord in coords.items() if coord.dims == (name,))
    )
    return {"Conventions": CF if meets_cf else f"shieldjax-{FORMAT_VERSION}"}


class VariableSpec(NamedTuple):
    """A variable of the result, before it has values."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: Mapping[Any, Any]


def cf_attrs(quantity: Quantity) -> dict[str, str]:
    return {"units": quantity.unit or "unknown", "long_name": quantity.long_name}


def as_variable(dims: str | tuple[str, ...], values: np.ndarray, attrs: Mapping) -> xr.Variable:
    """A variable, made without xarray's checks of the array's type, for which it imports Dask."""
    return xr.Variable(dims, values, attrs, fastpath=True)


def label_coord(dim: str, labels: ArrayLike, long_name: str) -> xr.Variable:
    return as_variable(dim, np.array(labels), cf_attrs(Quantity("1", long_name)))


def numbered(dim: str, size: int) -> xr.Variable:
    name = dim.removeprefix("wrt_").replace("_", " ")
    return label_coord(dim, np.arange(1, size + 1), f"{name} number")


def is_numbered(dim: str, attrs: Mapping) -> bool:
    """Whether a stored coordinate with these attributes was made by `numbered`."""
    return attrs.get("long_name") == numbered(dim, 0).attrs["long_name"]


def result_attrs(study: Mapping[str, str], dtype: str, device: str) -> dict[str, str | int]:
    """A result's attributes. `study` has the model's name, and the other arguments as JSON."""
    return {
        "format_version": FORMAT_VERSION,
        **{key: text if key == "model" else to_strict(text) for key, text in study.items()},
        "precision": dtype,
        "device": device,
        "shieldjax_version": __version__,
        "jax_version": jax.__version__,
    }


def assemble(
    variables: Mapping[Any, xr.Variable], coords: Mapping[Any, xr.Variable], attrs: Mapping
) -> xr.Dataset:
    """A dataset, with its indexes made the quickest way."""
    everything, indexes = {**variables, **coords}, {}
    for name, variable in everything.items():
        if variable.dims == (name,):
            values = variable.values
            # Given anything but an index, xarray imports pint to see whether it has a unit.
            ordinary = values.dtype.kind in "biuU" or values.dtype == float
            labels = pd.Index(values, name=name, copy=False) if ordinary else values
            indexes[name] = PandasIndex(labels, name, coord_dtype=values.dtype)
            everything[name] = indexes[name].create_variables({name: variable})[name]
    labelled = {name: everything.pop(name) for name in (*coords, *indexes.keys() - coords.keys())}
    return xr.Dataset(everything, xr.Coordinates(labelled, indexes), attrs)


def _axis_coords(grid: Grid) -> dict[str, xr.Variable]:
    """The coordinates of every axis. A label that two share is prefixed with its dimension."""
    coords: dict[str, xr.Variable] = {}
    inputs = {*grid.dims, *grid.swept}
    for axis in grid.axes:
        for name, coord in axis.coords.items():
            if name not in (axis.dim, *axis.columns) and (name in inputs or name in coords):
                taken = {*coords, *(key for each in grid.axes for key in each.coords)}
                name = unused(f"{axis.dim}_{name}", taken)
            coords[name] = coord
    return coords


def lay_out(
    model: Model, grid: Grid, variables: Mapping[str, Output], attrs: Mapping[str, str | int],
    more: Mapping[str, xr.Variable] | None = None,
) -> tuple[xr.Dataset, dict[str, VariableSpec]]:  # fmt: skip
    """A result with coordinates but no data yet, and the variables that will fill it.

    `more` are coordinates along the variables' own dimensions.
    """
    coords = _axis_coords(grid)
    own: dict[str, int] = {}
    for name, variable in variables.items():
        for dim, size in zip(variable.dims, variable.shape, strict=True):
            if own.setdefault(dim, size) != size:
                raise InputError(f"{name} has {size} entries along {dim!r}, and others {own[dim]}")
    if clash := sorted((own.keys() | variables.keys()) & (coords.keys() | set(grid.dims))):
        raise InputError(f"{clash[0]!r} names both an axis and an output of the model: rename one")
    labels = record_labels(model.inputs, grid.fixed)
    for dim, size in own.items():
        # A dimension that is named after an input, such as `time`, takes its values.
        given = grid.fixed.get(dim, model.defaults.get(dim))
        if isinstance(given, np.ndarray | tuple | list | float) and np.size(given) == size:
            values = np.array(given, float).ravel()
            coords[dim] = as_variable(dim, values, cf_attrs(model.quantity(dim)))
        elif len(labels.get(dim, ())) == size > 0:
            coords[dim] = label_coord(dim, labels[dim], dim)
        elif dim not in variables:
            coords[dim] = numbered(dim, size)
    coords |= more or {}
    slots = {
        name: VariableSpec(
            grid.dims + x.dims, grid.shape + x.shape, np.dtype(x.dtype), cf_attrs(x.quantity)
        )
        for name, x in variables.items()
    }
    return assemble({}, coords, {**conventions(coords, slots), **attrs}), slots
