"""Reads the limits of an optimisation: those in `subject_to`, and those that are axes."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from shieldjax.algorithms.stopping import TOLERANCES
from shieldjax.calls.axes import coordinate, read_axes
from shieldjax.calls.binding import Binding, as_mapping
from shieldjax.calls.display import typed_units
from shieldjax.calls.paths import undotted
from shieldjax.calls.problems.measures import Measurable, Measure, any_value_of
from shieldjax.declarations import Quantity
from shieldjax.engine.description.grid import Axis, Grid
from shieldjax.errors import InputError
from shieldjax.storage.layout import numbered
from shieldjax.units.parsing import split_unit
from shieldjax.units.values import check_numbers

_PREFIX = "subject_to."
_SIDES = {"min": -1, "max": 1}


class Limits(NamedTuple):
    measures: list[Measure]
    sides: list[int]  # 1 for a maximum, and -1 for a minimum
    values: np.ndarray  # [point, limit], each times its side; one row if no limit is an axis
    bands: np.ndarray
    points: Grid  # with the axes of the limits
    record: dict[str, dict[str, float]]


class AskedLimits(NamedTuple):
    """Each is by the text of what it limits, and "min" or "max"."""

    single: dict[tuple[str, str], Any]
    swept: dict[tuple[str, str], Any]
    order: list[Any]  # of all the axes in `over`


def split_limits(subject_to: Any, over: Any, fixed: Any) -> tuple[AskedLimits, dict, dict]:
    """The limits, and what is left of `over` and `fixed`."""
    single: dict[tuple[str, str], Any] = {}
    for text, spec in undotted(as_mapping("subject_to", subject_to)):
        if not isinstance(spec, Mapping) or not spec or spec.keys() - _SIDES.keys():
            raise InputError(f"subject_to.{text} = {spec!r}: it must have a min, a max, or both")
        single |= {(text, side): value for side, value in spec.items()}
    axes = _keyed(dict(undotted(as_mapping("over", over))))
    # A result from which one value of the axis was selected runs again with that value fixed.
    held = _keyed(as_mapping("fixed", fixed))
    (swept, over), (more, fixed) = (
        [{k: v for k, v in each.items() if isinstance(k, tuple) == is_limit} for is_limit in (1, 0)]
        for each in (axes, held)
    )
    for text, side in single.keys() & (swept.keys() | more.keys()):
        raise InputError(f"subject_to.{text}.{side} is given twice: leave it out of subject_to")
    return AskedLimits(single | more, swept, list(axes)), over, fixed


def _keyed(given: Mapping[str, Any]) -> dict[Any, Any]:
    keyed: dict[Any, Any] = {}
    for name, value in given.items():
        if not str(name).startswith(_PREFIX):
            keyed[name] = value
        elif match := re.fullmatch(r"(.+)\.(min|max)", name.removeprefix(_PREFIX)):
            keyed[match[1], match[2]] = value
        elif isinstance(value, Mapping) and value and value.keys() <= _SIDES.keys():
            keyed |= {(name.removeprefix(_PREFIX), side): each for side, each in value.items()}
        else:
            raise InputError(f"{name}: a limit as an axis is written subject_to.mass.max, or .min")
    return keyed


def read_limits(asked: AskedLimits, known: Measurable, points: Grid, dtype: str) -> Limits:
    measures = {text: known.find(text, "constraint") for text, _ in (*asked.single, *asked.swept)}
    single, swept = (
        {key: _per_day(limit, measures[key[0]].output.quantity) for key, limit in given.items()}
        for given in (asked.single, asked.swept)
    )
    asked = asked._replace(single=single, swept=swept)
    points, ends = _with_axes(asked, measures, known.binding, points)
    record: dict[str, dict[str, float]] = {}
    for (text, side), value in asked.single.items():
        end = check_numbers(f"{text}.{side}", value, any_value_of(measures[text].output.quantity))
        if end.ndim:
            raise InputError(
                f"subject_to.{text}: a limit is one number, and applies to every entry. To sweep "
                f'it, put "subject_to.{text}.{side}" in over'
            )
        ends[text, side] = end.reshape(1)
        known.binding.typed.update(
            typed_units(measures[text].name, value, measures[text].output.quantity)
        )
    used, rows = [], []
    for text, measure in measures.items():
        low, high = np.broadcast_arrays(
            *(ends.get((text, s), [k * np.inf]) for s, k in _SIDES.items())
        )
        if (crossed := (low > high) | (low == np.inf) | (high == -np.inf)).any():
            low, high = low[crossed][0], high[crossed][0]
            raise InputError(f"subject_to.{text}: min = {low:g} is not below max = {high:g}")
        _refuse_past_the_run(text, measure, np.r_[low, high], points)
        # No descent lands on an exact value, so an equality is a very narrow band.
        least = np.finfo(dtype).tiny * 1e6
        band = np.where(low == high, np.maximum(TOLERANCES[dtype].equality * np.abs(low), least), 0)
        for (side, sign), end in zip(_SIDES.items(), (low, high), strict=True):
            if np.isfinite(end).any():
                used.append((measure, sign))
                rows += [sign * end, band]
                if (text, side) in asked.single:
                    record.setdefault(measure.text, {})[side] = float(end[0])
    table = np.stack(np.broadcast_arrays(*rows), axis=1) if rows else np.zeros((1, 0))
    found, sides = [each for each, _ in used], [sign for _, sign in used]
    return Limits(found, sides, table[:, ::2], table[:, 1::2], points, record)


def _per_day(limit: Any, quantity: Quantity) -> Any:
    """A share a day may be limited in plain per cent, since its name says the rest."""
    if quantity.unit != "day-1":
        return limit
    if isinstance(limit, Mapping):
        return {key: _per_day(each, quantity) for key, each in limit.items()}
    if isinstance(limit, list | tuple):
        return [_per_day(each, quantity) for each in limit]
    if isinstance(limit, str) and (split_unit(limit) or (0, ""))[1] in ("%", "percent"):
        return f"{limit.rstrip()}/day"
    return limit


def _refuse_past_the_run(text: str, measure: Measure, ends: np.ndarray, points: Grid) -> None:
    if not (name := measure.output.quantity.ends_with):
        return
    lists = [v for axis in points.axes if name in axis.columns for v in axis.columns[name].variants]
    given = [np.atleast_1d(each) for each in (points.fixed.get(name), *lists) if each is not None]
    last = min((each[..., -1].min() for each in given), default=np.inf)
    if (limit := ends[np.isfinite(ends)].max(initial=0)) > last:
        raise InputError(
            f"subject_to.{text}: the limit, {limit:g} s, is after the last {name}, {last:g} s, so "
            f"the run cannot tell whether it is met: give a later {name}"
        )


def _with_axes(
    asked: AskedLimits, measures: Mapping[str, Measure], binding: Binding, points: Grid
) -> tuple[Grid, dict[tuple[str, str], np.ndarray]]:
    """The grid with the limits' axes in their places, and each such limit at every point."""
    keys = {f"subject_to_{measures[text].name}_{side}": (text, side) for text, side in asked.swept}
    quantities = {
        name: replace(
            any_value_of(quantity := measures[text].output.quantity),
            long_name=f"{'upper' if side == 'max' else 'lower'} limit on {quantity.long_name}",
        )
        for name, (text, side) in keys.items()
    }
    axes, along = {axis.dim: axis for axis in points.axes}, {}
    swept = {name: asked.swept[key] for name, key in keys.items()}
    for name, axis in swept.items():
        binding.typed.update(typed_units(name, axis, quantities[name]))
    for dim, given in read_axes(swept, quantities).items():
        coords, size = dict(given.labels), len(next(iter(given.values.values())))
        for name, values in given.values.items():
            entries = binding.checker.numbers(name, values, quantities[name], leading=1)
            coords[name], along[keys[name]] = (
                coordinate(dim, entries, quantities[name])[0],
                (dim, entries),
            )
        axis = axes.setdefault(dim, Axis(dim, size, {}, {dim: numbered(dim, size)}))
        if axis.size != size:
            raise InputError(f"the axes along {dim!r} move together but differ in length")
        axes[dim] = replace(axis, coords={**axis.coords, **coords})

    def place(axis: Axis) -> int:
        """`cases` come first."""
        named = (binding.paths.name(key) if isinstance(key, str) else key for key in asked.order)
        own = {*axis.columns, *(key for key, (dim, _) in along.items() if dim == axis.dim)}
        return next((k for k, name in enumerate(named) if name in own), -1)

    points = Grid(points.fixed, tuple(sorted(axes.values(), key=place))) if along else points
    for name, (text, side) in keys.items():
        path = f"{_PREFIX}{measures[text].text}.{side}"
        binding.record_axis(name, along[text, side][0], path, points.dims)
    return points, {
        key: np.broadcast_to(
            entries.reshape([-1 if each == dim else 1 for each in points.dims]), points.shape
        ).ravel()
        for key, (dim, entries) in along.items()
    }
