"""The answer of a sweep or an optimisation, as tables of its designs."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from shieldjax.declarations import Quantity
from shieldjax.quantities import GLOSSARY
from shieldjax.report import selection
from shieldjax.report.labels import Section, headed, is_temperature, shown, unit_of
from shieldjax.report.ranking import MARGIN, evenly_spaced, rank_designs, typical_place, value_range
from shieldjax.report.selection import grid_dims, numeric_outputs, place_of
from shieldjax.report.text.arguments import span_of, values_of
from shieldjax.report.text.budget import budget_section, has_budget
from shieldjax.storage.results import recorded

WHOLE_TABLE = 80  # designs
_TABLE_OUTPUTS, _LISTED_BY_DEFAULT, _SMALL = 5, 5, 2**20
_FOREMOST = "hold_time", "boil_off_volume", "boil_off_per_day", "mass", MARGIN
_IN_BUDGET = "stage_temperature", "stage_load", "gap_radiation", "gap_spacer", "gap_gas"

Columns = dict[str, xr.DataArray]


def one_design(result: xr.Dataset) -> Iterator[Section]:
    apart = [*_IN_BUDGET * has_budget(result), *_histories(result)]
    rows = []
    for name, each in result.data_vars.items():
        if name in apart or (name == "shield_load" and not np.nan_to_num(each).any()):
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
    size = math.prod(result.sizes[dim] for dim in grid_dims(result))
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
    telling = [name for name in scalars if GLOSSARY.get(name, Quantity()).magnitude not in scalars]
    first = [name for name in _FOREMOST if name in telling]
    outputs = list(dict.fromkeys([*telling[:1], *first, *telling]))[:_TABLE_OUTPUTS]
    if asked:
        limited = [selection.plain_name(result, text) for text in asked.get("subject_to", {})]
        limited += [n for n in scalars for axis in result.coords if f"subject_to_{n}_" in str(axis)]
        outputs = [*selection.objectives(result), *limited, *asked.get("outputs", [])]
    flags = [
        name for name in ("feasible", "converged") if name in result and not result[name].all()
    ]
    names = dict.fromkeys([*selection.varied(result), *([by] if by else []), *outputs, *flags])
    columns = {
        name: result[name] for name in names if name in result and "time" not in result[name].dims
    }
    return columns if asked else columns | _telling_entries(result)


def _telling_entries(result: xr.Dataset) -> Columns:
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
    """With no `top`, the best differ in kind: its neighbours on a fine grid say nothing new."""
    dims, ranking = grid_dims(result), rank_designs(result, lead, top or 1)
    aside = f"; {ranking.set_aside:,} above a service limit set aside" if ranking.set_aside else ""
    rows = table(result, columns, ranking.best)
    yield Section(f"Best ({ranking.sense} {lead}{aside})", rows or [["none"]], bool(rows))
    for dim, designs in ranking.best_of_each.items():
        yield Section(f"Best for each {dim}", table(result, columns, designs), True)
    if len(ranking.lightest) > 1:
        yield Section(
            f"Lightest for a given {lead}", table(result, columns, ranking.lightest), True
        )
    if ranking.worst.size and ranking.worst[0] not in ranking.best:
        yield Section("Worst", table(result, columns, ranking.worst[:1]), True)
    if ranking.best.size:
        at, rows = place_of(result, ranking.best[0]), []
        for dim in dims:
            line = result[lead].isel({other: k for other, k in at.items() if other != dim})
            at_end = (
                at[dim] in (0, line.size - 1) and line.size > 2 and result[dim].dtype.kind in "fi"
            )
            rows.append(
                [
                    recorded(result, "paths").get(dim, dim),
                    span_of(line),
                    "the best is at an end of this axis" * at_end,
                ]
            )
        yield Section(f"{lead} as one input moves away from the best design", rows)


def _histories(result: xr.Dataset) -> list[str]:
    return [name for name in numeric_outputs(result) if "time" in result[name].dims]


def _in_time(result: xr.Dataset, designs: list[int]) -> Section:
    """The extremes of each history, and where it ends."""
    names = _histories(result)
    names = [name for name in names if name != "shield_load"]
    names = list(
        dict.fromkeys([*names[:1], *(n for n in names if is_temperature(result[n])), *names])
    )
    if not names:
        return Section("", [])
    dims, rows = grid_dims(result), []
    for design in designs:
        place = place_of(result, design) if dims else {}
        cells = table(result, {}, [design])
        for name in names[: 3 if dims else None]:
            each = result[name].isel(place).compute()
            # What is a billionth of the greatest is the stepper's residue.
            each = each.where(
                ~(abs(each) < 1e-9 * np.nanmax(np.abs([*value_range(each), 0]))), 0
            ).assign_attrs(each.attrs)
            ends = shown(each.isel(time=-1).values)
            rows.append(
                [*cells[1], headed(name, unit_of(each)), *map(shown, value_range(each)), ends]
            )
    last = shown(result.time.values[-1], unit_of(result.time))
    return Section(
        "In time", [[*cells[0], "history", "least", "greatest", f"at {last}"], *rows], True
    )


def table(result: xr.Dataset, columns: Columns, designs: Iterable[int]) -> list[list[str]]:
    dims, paths = grid_dims(result), recorded(result, "paths")
    labels = [str(name) for dim in dims for name, c in result.coords.items() if c.dims == (dim,)]
    labels.sort(key=lambda name: (dims.index(str(result[name].dims[0])), name not in dims))
    every = {name: result[name] for name in labels} | columns
    rows = [
        [shown(each.variable.isel(at, missing_dims="ignore").values) for each in every.values()]
        for at in (place_of(result, design) if dims else {} for design in designs)
    ]
    header = [headed(paths.get(name, name), unit_of(each)) for name, each in every.items()]
    return [header, *rows] if rows else []
