"""Writes a result as a workbook: its inputs, a sheet for each kind of row, and its warnings."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from shieldjax.errors import InputError
from shieldjax.report.display import Display, converted
from shieldjax.report.files.csv_table import MAX_ROWS, replacing
from shieldjax.report.labels import dates_as_text, headed, unit_of
from shieldjax.report.selection import grid_dims, pieces
from shieldjax.report.text.arguments import FIXED, asked, fixed_inputs
from shieldjax.report.text.budget import budget, has_budget
from shieldjax.storage.results import recorded, warnings_of
from shieldjax.storage.workspace import check_target
from shieldjax.units.showing import Units

MAX_CELLS = 3_000_000  # about a minute's writing
_MOST_TEXT, _MOST_ACROSS = 32_767, 16_000
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# Excel keeps the name "History" for itself.
_SHEETS = {
    (): "Designs",
    ("time",): "Time history",
    ("quantile",): "Quantiles",
    ("input",): "Causes",
}


def by_own_dims(result: xr.Dataset) -> dict[tuple[str, ...], xr.Dataset]:
    """The variables, grouped by their dimensions beyond the grid's: none, shield, stage or time."""
    if has_budget(result):
        result = result.assign(budget(result)).drop_vars(["gap_radiation", "gap_spacer", "gap_gas"])
    grid, groups = grid_dims(result), dict[tuple[str, ...], list]({(): []})
    for name, each in result.data_vars.items():
        groups.setdefault(tuple(str(d) for d in each.dims if d not in grid), []).append(name)
    return {own: result[names] for own, names in groups.items() if names}


def long_rows(part: xr.Dataset, dims: list[str]) -> Iterator[Sequence[object]]:
    """A header, and then a row for each entry along `dims` that is not padding."""
    paths, padded = recorded(part, "paths"), dims[-1:] in (["shield"], ["gap"])
    labels = [n for dim in dims for n, c in part.coords.items() if c.dims == (dim,)]
    names = [*labels, *part.data_vars]
    yield [headed(paths.get(name, name), unit_of(part[name])) for name in names]
    for piece in pieces({dim: part.sizes[dim] for dim in dims}, 2**14):
        some = part.isel(piece)
        shape = {dim: some.sizes[dim] for dim in dims}
        columns = [dates_as_text(some[name].variable.set_dims(shape).values) for name in names]
        for row in zip(*(column.ravel().tolist() for column in columns), strict=True):
            if not padded or any(x == x and x != "" for x in row[len(labels) :]):
                yield row


def title_for(own: tuple[str, ...]) -> str:
    words = " by ".join(dim.replace("_", " ") for dim in reversed(own))
    return _SHEETS.get(own) or (f"{words}s" if len(own) == 1 else words).capitalize()


def _inputs(result: xr.Dataset, display: Display) -> Iterator[Sequence[object]]:
    yield ["input", "unit", "value"]
    yield ["model", None, result.attrs.get("model")]
    if display.title:
        yield ["title", None, display.title]
    paths = recorded(result, "paths")
    for record, field, value, stored in fixed_inputs(result):
        name = f"{record}.{field}" if record else field
        parts = {name: (value, stored)}
        if isinstance(value, dict):
            units = {"time": "s", "temperature": "K", "temperature1": "K", "temperature2": "K"}
            parts = {
                name if k == "value" else f"{name}.{k}": (x, units.get(k, stored))
                for k, x in value.items()
            }
        for key, (item, unit) in parts.items():
            cells, shown = np.ravel(item), display.unit(key, unit, item if unit == "s" else None)
            cells = converted(cells, shown) if cells.dtype.kind == "f" else cells
            yield [paths.get(key, key), shown.label, *cells[:_MOST_ACROSS].tolist()]
    for section in asked(result, display):
        if section.title != FIXED and section.rows:
            yield []
            yield [section.title]
            yield from ([name, None, *rest] for name, *rest in section.rows)


def write_workbook(result: xr.Dataset, out: str | os.PathLike, units: Units = None) -> list[str]:
    """Write a result as an xlsx file. Returns the names of its sheets."""
    import openpyxl

    path, display, grid = check_target(out, (".xlsx",)), Display(result, units), grid_dims(result)
    cells = sum(each.size for each in result.data_vars.values())
    longest = max((each.size for each in result.data_vars.values()), default=0)
    if longest > MAX_ROWS or cells + longest * len(grid) > MAX_CELLS:
        raise InputError(
            f"the workbook would have {longest:,} rows and {cells + longest * len(grid):,} cells, "
            f"and the limits are {MAX_ROWS:,} and {MAX_CELLS:,}: narrow it with --select"
        )
    result = display.dataset(result.compute())
    sheets = {"Inputs": _inputs(result, display)}
    for own, part in by_own_dims(result).items():
        name = re.sub(r"[\\/*?:\[\]']", " ", title_for(own))[:28]
        if name.casefold() in map(str.casefold, (*sheets, "Warnings", "History")):
            name = f"{name} {len(sheets)}"
        sheets[name] = long_rows(part, [*grid, *own])
    warnings = warnings_of(result) or ["none"]
    sheets["Warnings"] = iter([["warning"], *([text] for text in warnings)])
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        _fill(book.create_sheet(name), rows, wide=name in ("Inputs", "Warnings"))
    with replacing(path) as partial:
        book.save(partial)
    return list(sheets)


def _fill(sheet: Any, rows: Iterator[Sequence[object]], wide: bool) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell(value: object, font: Font | None = None) -> object:
        if isinstance(value, float) and not math.isfinite(value):
            value = None if math.isnan(value) else str(value)
        if not isinstance(value, str):
            return value
        made = WriteOnlyCell(sheet, _NOT_XML.sub(" ", value)[:_MOST_TEXT])
        made.data_type = "s"  # never a formula or an error, whatever it begins with
        made.quotePrefix = value.lstrip().startswith(("=", "+", "-", "@"))  # nor once it is edited
        if font:
            made.font = font
        return made

    header = next(rows)
    for k, text in enumerate(header, 1):
        least = 34 if wide and k == 1 else 12
        sheet.column_dimensions[get_column_letter(k)].width = max(len(str(text)) + 3, least)
    sheet.freeze_panes = "A2"
    sheet.append([cell(text, Font(bold=True)) for text in header])
    for row in rows:
        sheet.append(list(map(cell, row)))
