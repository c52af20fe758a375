"""The answer of a sweep or an optimisation, as tables of its designs."""

from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from shieldjax.declarations import Quantity
from shieldjax.quantities import GLOSSARY
from shieldjax.report import selection
from shieldjax.report.labels import Section, headed, is_temperature, shown, unit_of
from shieldjax.report.ranking import MARGIN, evenly_spaced, rank_designs, typical_place, value_range
from shieldjax.report.selection import design_count, grid_dims, numeric_outputs, place_of
from shieldjax.report.text.arguments import span_of, values_of
from shieldjax.report.text.budget import budget_section, has_budget
from shieldjax.storage.results import recorded

WHOLE_TABLE = 80  # designs
_TABLE_OUTPUTS, _LISTED_BY_DEFAULT, _SMALL = 5, 5, 2**20
_FOREMOST = "hold_time", "boil_off_volume", "boil_off_per_day", "mass", MARGIN
_IN_BUDGET = "stage_temperature", "stage_load", "gap_radiation", "gap_spacer", "gap_gas"

Columns = dict[str, xr.DataArray]


def one_design(result: xr.Dataset) -> Iterator[Section]:
    elsewhere = [*_IN_BUDGET * has_budget(result), *_histories(result)]
    rows = []
    for name, each in result.data_vars.items():
        if name in elsewhere or (name == "shield_load" and not np.nan_to_num(each).any()):
            continue
        labels = each[each.dims[0]].values if each.ndim == 1 else np.zeros(0)
        if labels.dtype.kind in "UOT":
            rows += [[f"{name}.{label}", values_of(each[k])] for k, label in enumerate(labels)]
        else:
            rows.append([recorded(result, "paths").get(name, name), values_of(each)])
    yield Section("Results", rows)
    if has_budget(result):
        yield budget_section(result)
    yield _in_time(result, [0])


def many_designs(result: xr.Dataset, by: str | None, top: int | None) -> Iterator[Section]:
    size = design_count(result)
    columns, lead = _columns(result, by), by or selection.ranking_output(result)
    if size > WHOLE_TABLE or not (columns or "time" in result.dims):
        yield Section("Ranges", [[name, span_of(result[name])] for name in numeric_outputs(result)])
    if lead and (by or top or size > WHOLE_TABLE):
        yield from _ranked(result, columns, lead, top or (_LISTED_BY_DEFAULT if by else None))
    else:
        designs = evenly_spaced(size, WHOLE_TABLE).tolist()
        title = f"{WHOLE_TABLE} of the designs" if size > WHOLE_TABLE else "Designs"
        rows = table(result, columns, designs) if columns else []
        if lead and size > 1 and (ranking := rank_designs(result, lead, 1)).best.size:
            marks = (f"← {ranking.sense} {lead}" * bool(k == ranking.best[0]) for k in designs)
            rows = [[*row, mark] for row, mark in zip(rows, ["", *marks], strict=True)]
        yield Section(title, rows, True)
        yield _in_time(result, designs)
    if has_budget(result):
        design = result.isel(typical_place(result))
        where = ", ".join(selection.fixed_by_selection(design))
        yield budget_section(design, f"Heat budget where {where}")


def _columns(result: xr.Dataset, by: str | None) -> Columns:
    dims, asked = tuple(grid_dims(result)), recorded(result, "optimization")
    scalars = [name for name in numeric_outputs(result) if result[name].dims == dims]
    # A signed heat says nothing that its size does not.
    unsigned = [name for name in scalars if GLOSSARY.get(name, Quantity()).magnitude not in scalars]
    first = [name for name in _FOREMOST if name in unsigned]
    outputs = list(dict.fromkeys([*unsigned[:1], *first, *unsigned]))[:_TABLE_OUTPUTS]
    if asked:
        constrained = [selection.plain_name(result, text) for text in asked.get("subject_to", {})]
        constrained += [
            n for n in scalars for axis in result.coords if f"subject_to_{n}_" in str(axis)
        ]
        outputs = [*selection.objectives(result), *constrained, *asked.get("outputs", [])]
    flags = [n for n in ("feasible", "converged") if n in result and not result[n].all()]
    names = dict.fromkeys([*selection.varied(result), *([by] if by else []), *outputs, *flags])
    columns = {n: result[n] for n in names if n in result and "time" not in result[n].dims}
    return columns if asked else columns | _entry_columns(result)


def _entry_columns(result: xr.Dataset) -> Columns:
    """The load on each held shield, and the temperature of each stage that is not held."""
    found: Columns = {}
    for name, dim in ("shield_load", "shield"), ("stage_temperature", "stage"):
        each = result.get(name)
        if each is None or each.dims[-1:] != (dim,) or "time" in each.dims or each.size > _SMALL:
            continue
        for k, label in enumerate(each[dim].values):
            low, high = value_range(each[..., k])
            if high > low or (dim == "shield" and (low < 0 or high > 0)):
                found[f"{name}[{label}]" if dim == "shield" else f"{name}.{label}"] = each[..., k]
    return dict(list(found.items())[:_TABLE_OUTPUTS])


def _ranked(result: xr.Dataset, columns: Columns, lead: str, top: int | None) -> Iterator[Section]:
    """Tables of the best and worst designs, and of how `lead` changes around the best.

    With no `top`, only one best design is listed: its neighbours on a fine grid say nothing new.
    """
    dims, ranking = grid_dims(result), rank_designs(result, lead, top or 1)
    aside = f"; {ranking.too_hot:,} above a service limit set aside" if ranking.too_hot else ""
    rows = table(result, columns, ranking.best)
    yield Section(f"Best ({ranking.sense} {lead}{aside})", rows or [["none"]], bool(rows))
    for dim, designs in ranking.best_of_each.items():
        yield Section(f"Best for each {dim}", table(result, columns, designs), True)
    if len(ranking.lightest) > 1:
        rows = table(result, columns, ranking.lightest)
        yield Section(f"Lightest for a given {lead}", rows, True)
    if ranking.worst.size and ranking.worst[0] not in ranking.best:
        yield Section("Worst", table(result, columns, ranking.worst[:1]), True)
    if ranking.best.size:
        at, rows = place_of(result, ranking.best[0]), []
        for dim in dims:
            line = result[lead].isel({other: k for other, k in at.items() if other != dim})
            ends = (0, line.size - 1) if line.size > 2 and result[dim].dtype.kind in "fi" else ()
            note = "the best is at an end of this axis" if at[dim] in ends else ""
            rows.append([recorded(result, "paths").get(dim, dim), span_of(line), note])
        yield Section(f"{lead} as one input moves away from the best design", rows)


def _histories(result: xr.Dataset) -> list[str]:
    return [name for name in numeric_outputs(result) if "time" in result[name].dims]


def _in_time(result: xr.Dataset, designs: list[int]) -> Section:
    """The extremes of each history, and where it ends."""
    if not (names := [name for name in _histories(result) if name != "shield_load"]):
        return Section("", [])
    temperatures = [name for name in names if is_temperature(result[name])]
    names, rows = list(dict.fromkeys([names[0], *temperatures, *names])), []
    header, *labels = table(result, {}, designs)
    for design, cells in zip(designs, labels, strict=True):
        for name in names[: 3 if grid_dims(result) else None]:
            each = result[name].isel(place_of(result, design)).compute()
            # What is a billionth of the greatest is the stepper's residue.
            residue = 1e-9 * np.nanmax(np.abs([*value_range(each), 0]))
            each = each.where(~(abs(each) < residue), 0)
            values = *value_range(each), each.isel(time=-1).values
            rows.append([*cells, headed(name, unit_of(result[name])), *map(shown, values)])
    header += ["history", "least", "greatest", f"at {last_time(result)}"]
    return Section("In time", [header, *rows], True)


def last_time(result: xr.Dataset) -> str:
    return shown(result.time.values[-1], unit_of(result.time))


def table(result: xr.Dataset, columns: Columns, designs: Iterable[int]) -> list[list[str]]:
    """A header, and a row for each design: its coordinates, and then its `columns`."""
    dims, paths = grid_dims(result), recorded(result, "paths")
    labels = [str(name) for dim in dims for name, c in result.coords.items() if c.dims == (dim,)]
    labels.sort(key=lambda name: (dims.index(str(result[name].dims[0])), name not in dims))
    every = {name: result[name] for name in labels} | columns
    rows = [
        [shown(each.variable.isel(at, missing_dims="ignore").values) for each in every.values()]
        for at in (place_of(result, design) for design in designs)
    ]
    header = [headed(paths.get(name, name), unit_of(each)) for name, each in every.items()]
    return [header, *rows] if rows else []
