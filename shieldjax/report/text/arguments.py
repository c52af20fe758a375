"""What a result's call asked, as tables of text."""

from collections.abc import Iterator
from typing import Any

import xarray as xr

from shieldjax.report.display import Display
from shieldjax.report.labels import STORED_UNIT, Section, shown, unit_of
from shieldjax.report.ranking import value_range
from shieldjax.report.selection import fixed_by_selection, goals, grid_dims, plain_name
from shieldjax.storage.results import recorded


def values_of(variable: xr.DataArray) -> str:
    if variable.ndim > 1 and variable.dtype.kind in "fiu":
        return f"{span_of(variable)} over {' and '.join(map(str, variable.dims))}"
    if variable.size > 10_000:
        first, last = (shown(variable[end].values) for end in (0, -1))
        return f"[{first}, ... {last}] ({variable.size:,} values) {unit_of(variable)}"
    return shown(variable.values, unit_of(variable))


def span_of(variable: xr.DataArray) -> str:
    low, high = value_range(variable)
    return (
        f"{shown(low)} to {shown(high, unit_of(variable))}"
        if low != high
        else shown(low, unit_of(variable))
    )


def fixed_inputs(result: xr.Dataset) -> Iterator[tuple[str, str, Any, str]]:
    """The record that holds each, if any; its name or field; its value; and its stored unit."""
    paths, units = recorded(result, "paths"), recorded(result, "input_units")
    for name, value in recorded(result, "fixed").items():
        records = {name: value} if isinstance(value, dict) and "value" not in value else {}
        if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
            records = {f"{name}.{each.get('name', k)}": each for k, each in enumerate(value, 1)}
        if not records:
            yield "", name, value, units.get(name, "")
        for label, record in records.items():
            for key, item in record.items():
                # A field that is swept or varied has its place taken.
                if key != "name" and f"{label}.{key}" not in {
                    *paths.values(),
                    *map(_dotted, paths.values()),
                }:
                    yield label, key, item, units.get(f"{name}.{key}", "")


def _dotted(path: str) -> str:
    return path.replace("[", ".").replace("]", "")


def _fixed(result: xr.Dataset, display: Display) -> list[list[str]]:
    rows, paths = dict[str, list[str]](), recorded(result, "paths")
    for record, name, value, unit in fixed_inputs(result):
        is_map = isinstance(value, dict) and "load1" in value
        text = (
            f"map of {len(value['load1'])} points"
            if is_map
            else display.text(".".join(filter(None, (record, name))), value, unit)
        )
        rows.setdefault(record or paths.get(name, name), []).append(
            f"{name} {text}" if record else text
        )
    return [[name, ", ".join(texts)] for name, texts in rows.items()]


def asked(result: xr.Dataset, display: Display) -> Iterator[Section]:
    """`result` is in the units to be shown."""
    paths, dims = recorded(result, "paths"), grid_dims(result)
    yield Section("Fixed", _fixed(result, display))
    yield Section("Selected", [[text] for text in fixed_by_selection(result)])
    swept = [n for n in recorded(result, "over") if n in result.coords and result[n].ndim]
    yield Section("Swept", [[paths.get(name, name), values_of(result[name])] for name in swept])
    labels = [
        n for n, c in result.coords.items() if n not in (*swept, *dims) and {*c.dims} & {*dims}
    ]
    yield Section("Kept as labels, not used as inputs", [[str(name)] for name in labels])
    call = recorded(result, "optimization") or recorded(result, "propagation")
    yield Section("Optimised", _optimised(result, display, call) if "vary" in call else [])
    rows = [
        [paths.get(n, n), display.text(n, spec)] for n, spec in call.get("uncertain", {}).items()
    ]
    yield Section(f"Uncertain, in {call.get('samples', 0):,} draws", rows)
    bounds = {
        paths.get(name, name): display.text(
            name, {key: x for key, x in spec.items() if key != "log"}
        )
        for name, spec in recorded(result, "fit").get("vary", {}).items()
    }
    yield Section("Fitted", [list(row) for row in bounds.items()])


def _optimised(result: xr.Dataset, display: Display, call: dict[str, Any]) -> list[list[str]]:
    paths, rows = recorded(result, "paths"), []
    for name, sense in goals(result):
        words = result[name].attrs.get("long_name", "")
        rows.append([sense, words if " × " in words else paths.get(name, name)])
    for name, spec in call["vary"].items():
        limits = spec.get("choices") or {k: spec[k] for k in ("min", "max", "spacing") if k in spec}
        each = ", for each shield" if spec["each"] else ""
        rows.append([f"vary {paths.get(name, name)}", display.text(name, limits) + each])
    for text, limits in call.get("subject_to", {}).items():
        attrs = result[name].attrs if (name := plain_name(result, text)) in result else {}
        stored = attrs.get(STORED_UNIT, attrs.get("units", ""))
        rows.append(
            [f"keep {text}", display.text(name, limits, stored, attrs.get("long_name", ""))]
        )
    if "quantile" in call:
        rows.append(["judge at", f"{100 * call['quantile']:g} %, on the unfavourable side"])
    return rows
