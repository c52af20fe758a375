"""Reads a result's structure: its grid, its objectives, its main output, and slices of it."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from shieldjax.calls.paths import parse_path
from shieldjax.declarations import Quantity
from shieldjax.engine.description.blocks import slices_of
from shieldjax.engine.description.paths import Path
from shieldjax.errors import InputError, collect_warnings, unknown, warn
from shieldjax.materials.lookup import fold_name
from shieldjax.quantities import GLOSSARY
from shieldjax.report.labels import dates_as_text, shown, unit_of
from shieldjax.storage.results import opened_name, recorded, warnings_of
from shieldjax.units.values import to_numbers

_SENSES = "minimize", "maximize"
_PIECE = 2**21  # values that are read at once


def grid_dims(result: xr.Dataset) -> list[str]:
    """The dimensions along which designs differ, as opposed to the model's own."""
    dims = [axis["dim"] for axis in recorded(result, "over").values()]
    if "optimization" in result.attrs:
        dims.append("design")
    return [dim for dim in dict.fromkeys(dims) if dim in result.dims]


def design_count(result: xr.Dataset) -> int:
    return math.prod(result.sizes[dim] for dim in grid_dims(result))


def weighted_sums(result: xr.Dataset) -> list[str]:
    """The variables of objectives that are weighted sums. They follow the model's own outputs."""
    asked = recorded(result, "optimization")
    count = sum(not isinstance(each, str) for sense in _SENSES for each in asked.get(sense, []))
    names = [str(name) for name in result.data_vars if re.fullmatch(r"objective(_\d)?", str(name))]
    return names[-count:] if count else []


def objectives(result: xr.Dataset) -> list[str]:
    return [name for name, _ in goals(result)]


def goals(result: xr.Dataset) -> list[tuple[str, str]]:
    """Each objective's variable, and "minimize" or "maximize"."""
    asked, sums = recorded(result, "optimization"), iter(weighted_sums(result))
    found = [
        (plain_name(result, each) if isinstance(each, str) else next(sums, ""), sense)
        for sense in _SENSES
        for each in asked.get(sense, [])
    ]
    return [(name, sense) for name, sense in found if name in result]


def numeric_outputs(result: xr.Dataset) -> list[str]:
    """The numeric variables, with the one that matters most first."""
    names = [str(name) for name, each in result.data_vars.items() if each.dtype.kind in "fiu"]
    first = [*objectives(result), *recorded(result, "outputs"), *names]
    return magnitude_first([name for name in dict.fromkeys(first) if name in names])


def magnitude_first(names: list[str]) -> list[str]:
    """The names, led by the absolute value of the first if that is signed, as heat_rate is."""
    size = GLOSSARY.get(names[0], Quantity()).magnitude if names else ""
    return [size, *(name for name in names if name != size)] if size in names else names


def ranking_output(result: xr.Dataset) -> str | None:
    """The output by which the designs can be ranked, or None if none is better than another."""
    dims = tuple(grid_dims(result))
    # An optimisation's designs are each the best at their own operating point.
    if "time" in result.dims or {"fit", "propagation", "optimization"} & result.attrs.keys():
        return None
    first = next((name for name in numeric_outputs(result) if result[name].dims == dims), None)
    return None if first == "time_to_target" else first  # sooner and later may each be wanted


def varied(result: xr.Dataset) -> list[str]:
    """What an optimisation varied, with its intervals first."""
    vary = recorded(result, "optimization").get("vary", {})
    return sorted((name for name in vary if name in result), key=lambda n: "choices" in vary[n])


def place_of(result: xr.Dataset, design: int) -> dict[str, int]:
    """A design's position along each dimension of the grid, from its flat number."""
    dims = grid_dims(result)
    positions = np.unravel_index(design, tuple(result.sizes[dim] for dim in dims))
    return dict(zip(dims, map(int, positions), strict=True))


def pick_variable(result: xr.Dataset, name: str) -> xr.DataArray:
    if name not in result.data_vars:
        raise unknown("variable", name, map(str, result.data_vars))
    return result[name]


def with_entry(result: xr.Dataset, text: str | None) -> tuple[xr.Dataset, str | None]:
    """If `text` is an entry of a list, as `stage_load.tank`, make that a variable of its own."""
    path = parse_path(text)
    if path is None or path.name in result.variables or path.root not in result.data_vars:
        return result, text and plain_name(result, text)
    entry = result[path.root]
    own = [dim for dim in entry.dims if dim not in (*grid_dims(result), "time", "quantile")]
    if len(path.steps) > len(own):
        raise InputError(f"{text} has too many indices")
    for dim, step in zip(own, path.steps, strict=False):
        labels = [str(label) for label in entry[dim].values]
        if isinstance(step, int) and 0 < step <= len(labels):
            entry = entry.isel({dim: step - 1}, drop=True)
        elif step in labels:
            entry = entry.isel({dim: labels.index(step)}, drop=True)
        else:
            raise unknown(f"entry of {path.root}:", step, labels)
    long_name = f"{entry.attrs.get('long_name', path.root)} ({', '.join(map(str, path.steps))})"
    return result.assign({path.name: entry.assign_attrs(long_name=long_name)}), path.name


def fixed_by_selection(result: xr.Dataset | xr.DataArray) -> list[str]:
    paths = recorded(result, "paths") if isinstance(result, xr.Dataset) else {}
    return [
        f"{paths.get(name, name)} = {shown(coord.values, unit_of(coord))}"
        for name, coord in result.coords.items()
        if not coord.ndim
    ]


def plain_name(result: xr.Dataset, text: str) -> str:
    """The variable that a path stands for, as t_shield_2 for t_shield[2]."""
    if text in result.variables or (path := parse_path(text)) is None:
        return text
    records, (first, *rest) = recorded(result, "fixed").get(path.root), path.steps
    if rest and isinstance(first, int) and isinstance(records, list) and 0 < first <= len(records):
        return Path(path.root, (records[first - 1].get("name", first), *rest)).name
    return path.name


def select(result: xr.Dataset, selection: Mapping[str, object]) -> xr.Dataset:
    """Each coordinate at a value (the nearest, with units if you like), or between "low:high"."""
    for key, wanted in selection.items():
        name = opened_name(result, plain_name(result, key))
        axes = [str(key) for key, coord in result.coords.items() if coord.ndim == 1]
        if name not in axes:
            raise unknown("axis", name, axes)
        coord = result[name]
        finder = _find_numbers if coord.dtype.kind in "fiu" else _find_labels
        with collect_warnings() as raised:
            result = result.isel({coord.dims[0]: finder(name, coord, wanted)})
        if raised:
            result = result.assign_attrs(warnings="\n".join([*warnings_of(result), *raised]))
    return result


def _find_labels(name: str, coord: xr.DataArray, wanted: object) -> int | np.ndarray:
    labels = [str(label) for label in dates_as_text(coord.values)]
    found = np.flatnonzero([label == str(wanted) for label in labels])
    if not found.size and coord.dtype.kind in "Mm":
        with suppress(ValueError):
            moment = (pd.Timestamp if coord.dtype.kind == "M" else pd.Timedelta)(wanted)
            found = np.flatnonzero(coord.values == moment.to_numpy())
    elif not found.size:
        found = np.flatnonzero([fold_name(label) == fold_name(str(wanted)) for label in labels])
    if not found.size:
        raise unknown(name, wanted, list(dict.fromkeys(labels))[:100])
    return int(found[0]) if found.size == 1 else found


def _find_numbers(name: str, coord: xr.DataArray, wanted: object) -> int | np.ndarray:
    values, unit = coord.values, str(coord.attrs.get("units") or "unknown")
    quantity = Quantity("" if unit == "unknown" else unit)
    ends = wanted.split(":", 1) if isinstance(wanted, str) and ":" in wanted else [wanted] * 2
    low, high = (
        open_end
        if isinstance(end, str) and not end.strip()
        else float(to_numbers(name, end, quantity))
        for end, open_end in zip(ends, (-np.inf, np.inf), strict=True)
    )
    at_ends = np.isclose(values, low, 1e-9, 0) | np.isclose(values, high, 1e-9, 0)
    found = np.flatnonzero(at_ends | ((values >= low) & (values <= high)))
    if found.size:
        return int(found[0]) if found.size == 1 and low == high else found
    if low != high or not np.nanmin(values) <= low <= np.nanmax(values):
        span = f"{shown(np.nanmin(values))} to {shown(np.nanmax(values), unit_of(coord))}"
        raise InputError(f"nothing has {name} = {wanted}: {name} runs from {span}")
    nearest = int(np.nanargmin(np.abs(values - low)))
    warn(f"{name} = {wanted} is not on the grid: using {shown(values[nearest], unit_of(coord))}")
    return nearest


def pieces(sizes: Mapping[Any, int], points: int = _PIECE) -> Iterator[dict[str, slice]]:
    """Consecutive slices that cover an array, so that it need never be in memory all at once."""
    if not all(sizes.values()):
        return
    for slices in slices_of(list(sizes.values()), points):
        yield dict(zip(sizes, slices, strict=True))
