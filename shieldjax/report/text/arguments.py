"""What a result's call asked, as tables of text."""

from collections.abc import Iterator
from typing import Any

import xarray as xr

from shieldjax.report import selection
from shieldjax.report.display import Display
from shieldjax.report.labels import STORED_UNIT, Section, shown, unit_of
from shieldjax.report.ranking import value_range
from shieldjax.storage.results import recorded

FIXED = "Fixed"  # the title of the table of fixed inputs, which files show apart from the rest


def values_of(variable: xr.DataArray) -> str:
    if variable.ndim > 1 and variable.dtype.kind in "fiu":
        return f"{span_of(variable)} over {' and '.join(map(str, variable.dims))}"
    if variable.size > 10_000:
        first, last = (shown(variable[end].values) for end in (0, -1))
        return f"[{first}, ... {last}] ({variable.size:,} values) {unit_of(variable)}"
    return shown(variable.values, unit_of(variable))


def span_of(variable: xr.DataArray) -> str:
    low, high = value_range(variable)
    return f"{shown(low)} to " * (low != high) + shown(high, unit_of(variable))


def fixed_inputs(result: xr.Dataset) -> Iterator[tuple[str, str, Any, str]]:
    """For each fixed value: the record that holds it or "", its name, itself, and its SI unit."""
    paths, units = recorded(result, "paths"), recorded(result, "input_units")
    # A field that is swept or varied is not fixed, whatever its record holds.
    replaced = {*paths.values(), *(p.replace("[", ".").replace("]", "") for p in paths.values())}
    for name, value in recorded(result, "fixed").items():
        records = {name: value} if isinstance(value, dict) and "value" not in value else {}
        if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
            records = {f"{name}.{each.get('name', k)}": each for k, each in enumerate(value, 1)}
        if not records:
            yield "", name, value, units.get(name, "")
        for label, record in records.items():
            for key, item in record.items():
                if key != "name" and f"{label}.{key}" not in replaced:
                    yield label, key, item, units.get(f"{name}.{key}", "")


def _fixed(result: xr.Dataset, display: Display) -> list[list[str]]:
    rows, paths = dict[str, list[str]](), recorded(result, "paths")
    for record, name, value, unit in fixed_inputs(result):
        if isinstance(value, dict) and "load1" in value:
            text = f"map of {len(value['load1'])} points"
        else:
            text = display.text(f"{record}.{name}" if record else name, value, unit)
        label, text = (record, f"{name} {text}") if record else (paths.get(name, name), text)
        rows.setdefault(label, []).append(text)
    return [[name, ", ".join(texts)] for name, texts in rows.items()]


def asked(result: xr.Dataset, display: Display) -> Iterator[Section]:
    """A table for each argument of the call. `result` is already in the units to be shown."""
    paths, dims = recorded(result, "paths"), selection.grid_dims(result)
    yield Section(FIXED, _fixed(result, display))
    yield Section("Selected", [[text] for text in selection.fixed_by_selection(result)])
    swept = [n for n in recorded(result, "over") if n in result.coords and result[n].ndim]
    yield Section("Swept", [[paths.get(name, name), values_of(result[name])] for name in swept])
    along = [name for name, coord in result.coords.items() if {*coord.dims} & {*dims}]
    rows = [[str(name)] for name in along if name not in (*swept, *dims)]
    yield Section("Kept as labels, not used as inputs", rows)
    call = recorded(result, "optimization") or recorded(result, "propagation")
    yield Section("Optimised", _optimised(result, display, call) if "vary" in call else [])
    rows = [[paths.get(n, n), display.text(n, x)] for n, x in call.get("uncertain", {}).items()]
    yield Section(f"Uncertain, in {call.get('samples', 0):,} draws", rows)
    fitted = recorded(result, "fit").get("vary", {})
    for spec in fitted.values():
        spec.pop("log", None)
    yield Section("Fitted", [[paths.get(n, n), display.text(n, x)] for n, x in fitted.items()])


def _optimised(result: xr.Dataset, display: Display, call: dict[str, Any]) -> list[list[str]]:
    paths, rows = recorded(result, "paths"), []
    for name, sense in selection.goals(result):
        is_sum = name in selection.weighted_sums(result)
        rows.append([sense, result[name].attrs["long_name"] if is_sum else paths.get(name, name)])
    for name, spec in call["vary"].items():
        limits = spec.get("choices") or {k: spec[k] for k in ("min", "max", "spacing") if k in spec}
        each = ", for each shield" if spec["each"] else ""
        rows.append([f"vary {paths.get(name, name)}", display.text(name, limits) + each])
    for text, limits in call.get("subject_to", {}).items():
        attrs = result[name].attrs if (name := selection.plain_name(result, text)) in result else {}
        stored = attrs.get(STORED_UNIT, attrs.get("units", ""))
        rows.append([f"keep {text}", display.text(name, limits, stored)])
    if "quantile" in call:
        rows.append(["judge at", f"{100 * call['quantile']:g} %, on the unfavourable side"])
    return rows
