"""The one reader of users' tables: cases, materials and spectra."""

import math
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from shieldjax.declarations import Quantity
from shieldjax.errors import InputError, closest, warn
from shieldjax.tables.formats.cells import NoNumber, holds_numbers, is_blank, read_cell
from shieldjax.tables.formats.headings import Find, Heading, Headings, is_text, table_unit
from shieldjax.tables.formats.layout import NoHeader, lay_out, without_header
from shieldjax.tables.formats.rows import is_number
from shieldjax.tables.formats.sheets import frame_sheet, read_sheet
from shieldjax.units.numerals import PLAIN, Numerals
from shieldjax.units.parsing import with_unit
from shieldjax.units.usual import Trusted, warn_if_unusual
from shieldjax.units.values import check_numbers

_AGREEMENT = 0.01  # between two columns that give one quantity in different units
_ROWS_NAMED = 12


@dataclass(eq=False)
class TableColumn:
    heading: Heading
    cells: list[Any]  # None where blank
    why_unused: str = ""  # though its heading is known
    index: int = -1  # from the left

    @property
    def is_ignored(self) -> bool:
        """Whether the user has put # before its heading, to say that it is only a label."""
        return self.heading.text.startswith("#") and not self.why_unused


class Table:
    """`known` maps the columns that mean something to their quantities. The rest are `others`.

    With `across`, columns that are headed by a temperature are `by_temperature`. A table of bare
    numbers is given the headings `assumed`, and is then not `headed`.
    """

    def __init__(
        self,
        source: object,
        what: str,
        known: Mapping[str, Quantity],
        across: str = "",
        find: Find | None = None,
        assumed: Sequence[str] = (),
    ) -> None:
        headings = Headings(known, across, find)
        self.known = known = headings.known
        self._across = across
        if isinstance(source, str | os.PathLike):
            self.origin = str(source)
            sheet = read_sheet(Path(source).expanduser(), headings)
        elif isinstance(source, pd.DataFrame | Mapping | list):
            self.origin = what
            sheet = frame_sheet(source, what)
        else:
            raise InputError(f"{what} = {source!r}: it must be a DataFrame, or a CSV or xlsx file")
        self.headed = True
        try:
            found, body = lay_out(sheet.rows, headings, self.origin)
        except NoHeader:
            if not (assumed and (body := without_header(sheet.rows, len(assumed)))):
                raise
            found, self.headed = list(map(headings.read, assumed)), False
        self.row_numbers = [number for number, _ in body]
        self.columns: dict[str, TableColumn] = {}
        self.by_temperature: list[TableColumn] = []
        self.others: list[TableColumn] = []
        named: dict[str, list[TableColumn]] = defaultdict(list)
        for k, heading in enumerate(found):
            cells = [row[k] if k < len(row) else None for _, row in body]
            label = heading.label or f"column_{k + 1}"
            column = TableColumn(heading._replace(label=label), cells, index=k)
            # The time of day may stand beside the time elapsed.
            clock = heading.name == "time" and ":" in str(cells[0])
            if heading.name and not (clock and sum(h.name == "time" for h in found) > 1):
                (named[heading.name] if heading.at is None else self.by_temperature).append(column)
            elif heading.text or any(cell is not None for cell in cells):
                self.others.append(column)
        numeric = [c for name in named if not is_text(known[name]) for c in named[name]]
        numeric += self.by_temperature or ([] if len(numeric) > 1 or not across else self.others)
        self._numerals = Numerals((cell for c in numeric for cell in c.cells), sheet.delimiter)
        for name, rivals in named.items():
            self._choose_column(name, sorted(rivals, key=lambda column: not column.heading.exact))

    def _choose_column(self, name: str, rivals: list[TableColumn]) -> None:
        first, *rest = rivals
        self.columns[name] = first
        for column in rest:
            self.set_aside(column, f"{first.heading.text!r} gives {name}")
        for column in rest:
            if first.heading.exact == column.heading.exact and not self._agree(first, column):
                texts = f"{first.heading.text!r} and {column.heading.text!r}"
                if first.heading.exact:
                    raise InputError(f"{self.origin} has two columns for {name}: {texts}")
                column.why_unused = f"{texts} could both be {name}, and they differ"
                self.set_aside(first, column.why_unused)
                return

    def _agree(self, first: TableColumn, second: TableColumn) -> bool:
        if is_text(self.quantity(first)):
            return not first.heading.exact  # the second may well qualify the first
        try:
            pairs = zip(*(self.numbers(c, lenient=True) for c in (first, second)), strict=True)
        except InputError:
            return False
        return all(
            math.isclose(one, other, rel_tol=_AGREEMENT)
            if isinstance(one, float) and isinstance(other, float)
            else type(one) is type(other) and isinstance(one, NoNumber | None)
            for one, other in pairs
        )

    @property
    def units(self) -> dict[str, str]:
        """The unit in the heading of each known column."""
        return {n: table_unit(c.heading.unit, self.quantity(c)) for n, c in self.columns.items()}

    def quantity(self, column: TableColumn) -> Quantity:
        return self.known[str(column.heading.name)]

    def set_aside(self, column: TableColumn, why: str) -> None:
        """Count a known column among the others."""
        self.columns = {name: kept for name, kept in self.columns.items() if kept is not column}
        self.by_temperature = [kept for kept in self.by_temperature if kept is not column]
        column.why_unused = why
        self.others.append(column)

    def adopt(self, column: TableColumn, name: str, unit: str) -> None:
        """Take a column for the quantity `name`, whatever its heading was taken for."""
        self.set_aside(column, "")
        self.others = [kept for kept in self.others if kept is not column]
        column.heading = column.heading._replace(name=name, unit=unit, exact=True)
        self.columns[name] = column

    def keep_rows(self, kept: np.ndarray) -> None:
        """Leave out the rows at which `kept` is false."""
        self.row_numbers = list(compress(self.row_numbers, kept))
        for column in (*self.columns.values(), *self.by_temperature, *self.others):
            column.cells = list(compress(column.cells, kept))

    def warn_of_unused(self, columns: list[TableColumn]) -> None:
        """Warn of those of the `columns` that hold numbers."""
        names = []
        for column in columns:
            heading = column.heading
            counter = not heading.text and _counts_rows(column.cells)
            if holds_numbers(column.cells) and not (column.is_ignored or counter):
                match = not heading.name and closest(heading.label, self.known, 0.75)
                reason = column.why_unused or (match and f"did you mean {match!r}?")
                names.append(f"{heading.text or heading.label!r}{f' ({reason})' if reason else ''}")
        if names:
            warn(
                f"{self.origin} has numbers that are not used, in the column {', '.join(names)}. "
                f"It can use {', '.join(self.known)}. Put # before a heading to quiet this"
            )

    def warn_if_unusual(self, column: TableColumn, name: str, values: object, of: Quantity) -> None:
        warn_if_unusual(f"{self.origin}, column {name!r}", values, of, column.heading.text)

    def place(self, column: TableColumn, positions: Sequence[int] | np.ndarray = ()) -> str:
        """Where a column is, or some of its cells, for a message."""
        rows = ", ".join(str(self.row_numbers[k]) for k in positions[:_ROWS_NAMED])
        if len(positions) > _ROWS_NAMED:
            rows += f" and {len(positions) - _ROWS_NAMED:,} more"
        rows = rows and f"row{'s' * (len(positions) > 1)} {rows}, "
        return f"{self.origin}, {rows}column {column.heading.text!r}"

    def fault(self, column: TableColumn, position: int, problem: object) -> InputError:
        """An error that points at one cell."""
        return InputError(f"{self.place(column, [position])}: {problem}")

    def missing(self, name: str) -> InputError:
        """The error for a column that must be there, with any that may have been meant for it."""
        hint = ""
        for column in self.others:
            heading = column.heading
            if heading.name == name:
                hint = f": {column.why_unused}"
            elif self._across == name and is_number(heading.text):
                hint = hint or f"; if {heading.text} is a temperature, give it its unit"
            elif name in heading.label or closest(heading.label, self.known, 0.7) == name:
                hint = hint or f"; for its column {heading.text!r}, did you mean {name!r}?"
        return InputError(f"{self.origin} has no column {name!r}{hint}")

    def require_filled(self, column: TableColumn) -> None:
        quantity = self.quantity(column)
        for position, cell in enumerate(column.cells):
            if cell is None:
                raise self.fault(column, position, "it is blank")
            if quantity.unit and not (is_text(quantity) or quantity.allow_nan) and is_blank(cell):
                raise self.fault(column, position, f"{cell!r} is not a number")

    def as_written(
        self, column: TableColumn, quantity: Quantity, lenient: bool = True
    ) -> tuple[list[Any], dict[str, list[int]]]:
        """A column's values before conversion, and the positions of the numbers in each unit."""
        values = list(column.cells)
        by_unit: dict[str, list[int]] = defaultdict(list)
        own_unit = table_unit(column.heading.unit, quantity)
        for position, cell in enumerate(values):
            if type(cell) is float or (type(cell) is str and PLAIN.fullmatch(cell)):  # most are
                values[position] = float(cell)
                by_unit[own_unit].append(position)
                continue
            try:
                values[position], unit = read_cell(cell, own_unit, quantity, self._numerals)
            except InputError as error:
                if not (lenient and isinstance(error, NoNumber)):
                    raise self.fault(column, position, error) from None
                values[position], unit = error, None
            if unit is not None:
                by_unit[unit].append(position)
        return values, by_unit

    def numbers(
        self,
        column: TableColumn,
        tidy: bool = False,
        lenient: bool = False,
        quantity: Quantity | None = None,
    ) -> list[Any]:
        """A column as checked floats in SI, of which those that had a unit are `Trusted`.

        Blanks, lists and the quantity's words pass through. If `lenient`, so does `NoNumber`.
        The `quantity` is by default the one that the heading names.
        """
        quantity = replace(quantity or self.quantity(column), increasing=False)
        values, by_unit = self.as_written(column, quantity, lenient)
        for unit, numbers in self.in_si(column, quantity, values, by_unit, tidy).items():
            for position, number in zip(by_unit[unit], numbers.tolist(), strict=True):
                values[position] = Trusted(number) if unit else number
        return values

    def in_si(
        self,
        column: TableColumn,
        quantity: Quantity,
        values: list[Any],
        by_unit: Mapping[str, list[int]],
        tidy: bool = False,
    ) -> dict[str, np.ndarray]:
        """What `as_written` gave in each unit, converted and checked."""
        name, converted = str(column.heading.name), {}

        def convert(unit: str, positions: list[int]) -> np.ndarray:
            bare = np.array([values[position] for position in positions])
            given = with_unit(bare, unit) if unit else bare
            return check_numbers(name, given, quantity, tidy)

        def first_fault(unit: str, positions: list[int]) -> InputError | None:
            """The error of the first bad cell, found by bisection."""
            try:
                convert(unit, positions)
            except InputError as error:
                if not (half := len(positions) // 2):
                    return self.fault(column, positions[0], error)
                return first_fault(unit, positions[:half]) or first_fault(unit, positions[half:])
            return None

        for unit, positions in by_unit.items():
            try:
                converted[unit] = convert(unit, positions)
            except InputError as error:
                raise first_fault(unit, positions) or error from None
        return converted


def _counts_rows(cells: list[Any]) -> bool:
    """Whether this is the index that pandas or R saves with a table."""
    texts = [str(cell) for cell in cells]
    return any(texts == [str(k + first) for k in range(len(cells))] for first in (0, 1))
