"""Writes a result as a CSV file for a spreadsheet."""

import csv
import math
import os
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from shieldjax.errors import InputError
from shieldjax.report.display import Display
from shieldjax.report.labels import dates_as_text, headed, unit_of
from shieldjax.report.selection import grid_dims, pieces
from shieldjax.storage.workspace import check_target
from shieldjax.units.showing import Units

# Of a worksheet, less the header.
MAX_ROWS, MAX_COLUMNS = 1_048_575, 16_384
# These run down the rows. The model's other dimensions, such as `shield`, run across.
_DOWN = ("case", "time", "position")
_NAMED = ("stage", "support", "quantile", "input", "parameter", "other_parameter")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def _text(cell: object) -> object:
    """A cell that no spreadsheet will take for a formula."""
    if isinstance(cell, str):
        return f"'{cell}" if cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell
    return "" if cell != cell else cell


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` only once it is whole."""
    partial = Path(f"{path}.{os.getpid()}.part")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_csv(result: xr.Dataset, out: str | os.PathLike, units: Units = None) -> int:
    """Write a row for each design, time and position. Returns the number of rows."""
    result = Display(result, units, plain=True).dataset(result)
    path = check_target(out, (".csv", ".txt"))
    sizes = {dim: result.sizes[dim] for dim in (*grid_dims(result), *_DOWN) if dim in result.dims}
    labels = [name for name, coord in result.coords.items() if set(coord.dims) <= sizes.keys()]
    names = [*labels, *result.data_vars]
    across = {name: [dim for dim in result[name].dims if dim not in sizes] for name in names}

    def entry(dim: Hashable, k: int) -> str:
        return str(result[dim].values[k] if dim in _NAMED else k + 1)

    header = [
        headed("_".join([str(name), *map(entry, across[name], index)]), unit_of(result[name]))
        for name in names
        for index in np.ndindex(*(result.sizes[dim] for dim in across[name]))
    ]
    rows = math.prod(sizes.values())
    if rows > MAX_ROWS or len(header) > MAX_COLUMNS:
        raise InputError(
            f"the table would have {rows:,} rows and {len(header):,} columns, and a spreadsheet "
            f"holds {MAX_ROWS:,} and {MAX_COLUMNS:,}: narrow it with --select"
        )
    # The byte-order mark tells Excel that it is UTF-8.
    with replacing(path) as partial, partial.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(map(_text, header))
        for piece in pieces(sizes, 2**20 // len(header) + 1):
            part, columns = result.isel(piece), []
            for name in names:
                shape = {dim: part.sizes[dim] for dim in (*sizes, *across[name])}
                values = dates_as_text(part[name].variable.set_dims(shape).values)
                columns += values.reshape(math.prod(part.sizes[d] for d in sizes), -1).T.tolist()
            writer.writerows(map(_text, row) for row in zip(*columns, strict=True))
    return rows
