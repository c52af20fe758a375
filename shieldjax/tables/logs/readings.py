"""An instrument's column: which cells are readings, and which stand for a reading that was lost."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from shieldjax.declarations import Quantity
from shieldjax.errors import warn
from shieldjax.tables.formats.cells import NoNumber, is_blank
from shieldjax.tables.formats.table import Table, TableColumn

# In place of a number: OL, T.OVER, OPEN, Err 5, >1000, ****, #DIV/0!, and C's 1.#INF.
_NO_READING = re.compile(r"(?!ca\.|approx)[-+]?\s*(?:[^\W\d]|[<>≤≥*#∞])|[-+]?1\.#", re.IGNORECASE)
# What loggers write for no reading: a row of nines, or the end of an integer's range.
_NINES = [float(f"{'9' * whole}.{'9' * part}") for whole in range(3, 11) for part in range(7)]
_ENDS = [3276.7, 3276.8, 6553.5, 32767, 32768, 65535, 2**31 - 1, 2**31]
_SENTINELS = np.r_[_NINES, _ENDS, -np.r_[_NINES, _ENDS, 99, 99.9, 99.99, 8888, 88888]]
_HUGE, _SCPI_OVERFLOW = 1e20, 9.9e37
_ZERO_KELVIN = 1e-4  # K: −273.15 °C and −459.67 °F come within this
_SHORTEST = 5  # readings, among which a spike can be told
_LONGEST_SPIKE = 3  # readings, unless they are a measurement that is stuck at one value


@dataclass
class Readings:
    """A column in SI. Its `values` are NaN where a cell is blank, or its reading is `lost`."""

    table: Table
    column: TableColumn
    values: np.ndarray
    written: np.ndarray  # the numbers before conversion
    lost: np.ndarray
    marked: np.ndarray  # the cell has 0 or a sentinel, though that may be a true reading
    unit: str  # as written, if all its numbers have the same
    bare: bool  # some number has no unit
    thermometer: bool

    def lose(self, positions: np.ndarray) -> None:
        self.lost[positions], self.values[positions] = True, np.nan

    def warn_of_lost(self, outcome: str) -> None:
        if not (positions := np.flatnonzero(self.lost)).size:
            return
        lost = (self.column.cells[k] for k in positions)
        cells = list(dict.fromkeys("a blank" if cell is None else repr(str(cell)) for cell in lost))
        verdict = "is no reading" if len(cells) == 1 else "are no readings"
        problem = f"{', '.join(cells[:4])} {verdict}"
        if self.thermometer and self.bare and any(re.match(r"'?-\d", cell) for cell in cells):
            problem += " in K (for Celsius, put [degC] in the heading)"
        if np.isnan(self.values).all():
            raise self.table.fault(self.column, int(positions[0]), f"{problem}, and it has none")
        warn(f"{self.table.place(self.column, positions)}: {problem}, so {outcome}")

    def drop_spikes(self, series: Iterable[np.ndarray], drives_model: bool = False) -> None:
        """Lose the drop-outs in each series of rows, which is in order of time.

        A pulse that `drives_model` may be real and must not be lost, so it only draws a warning.
        """
        suspect: list[int] = []
        for rows in series:
            rows = rows[~np.isnan(self.values[rows])]
            values = self.values[rows]
            for start, stop, size in _spikes(values, self.marked[rows], self.thermometer):
                marked, single = self.marked[rows[start]], stop - start == 1
                plunge = marked and abs(size) > 0.1
                brief = plunge and stop - start <= _LONGEST_SPIKE
                if not drives_model or brief or (single and (marked or size < -0.5)):
                    self.lose(rows[start:stop])
                elif single or plunge:
                    suspect += rows[start:stop].tolist()
        self._warn_of_suspect(suspect, "the reading is far from its neighbours")

    def warn_of_zeros(self) -> None:
        """Warn of a few readings of exactly 0, among others that all have one sign."""
        read = self.values[~np.isnan(self.values)]
        if len(set(np.sign(read[read != 0]))) == 1 and np.mean(read == 0) < 0.5:
            zeros = np.flatnonzero(self.values == 0).tolist()
            self._warn_of_suspect(zeros, "the reading is exactly 0")

    def _warn_of_suspect(self, positions: list[int], problem: str) -> None:
        if positions:
            warn(
                f"{self.table.place(self.column, positions)}: {problem}, and is believed. If the "
                "sensor dropped out, leave the cell blank"
            )


def read_readings(
    table: Table, column: TableColumn, thermometer: bool, quantity: Quantity | None = None
) -> Readings:
    """A column's readings in SI, unchecked against bounds. A `thermometer` reads above 0 K."""
    given = quantity or table.quantity(column)
    quantity = Quantity(given.unit, difference=given.difference, allow_inf=True)
    cells, lost = list(column.cells), np.zeros(len(column.cells), bool)
    for k, cell in enumerate(cells):
        if type(cell) is not str or not cell.replace(".", "").isdigit():
            blank = is_blank(cell) or (isinstance(cell, float) and cell != cell)
            lost[k] = not blank and type(cell) is str and _NO_READING.match(cell) is not None
            cells[k] = None if blank or lost[k] else cell
    found, by_unit = table.as_written(replace(column, cells=cells), quantity)
    for position, cell in enumerate(found):
        if type(cell) is not float and cell is not None:
            problem = cell if isinstance(cell, NoNumber) else f"{cell!r} is not one number"
            raise table.fault(column, position, problem)
    written, values = np.array(found, float), np.full(len(cells), np.nan)
    for unit, numbers in table.in_si(column, quantity, found, by_unit).items():
        values[by_unit[unit]] = numbers
    sentinel = np.isin(written, _SENTINELS) | (np.abs(written) >= _HUGE)
    lost |= np.isinf(written) | (np.abs(np.abs(written) / _SCPI_OVERFLOW - 1) < 0.002)
    if thermometer:
        lost |= values < _ZERO_KELVIN
    if (others := written[~(sentinel | lost | np.isnan(written))]).size > 1:
        margin = max(np.ptp(others), np.abs(others).max() / 2)
        lost |= sentinel & ((written < others.min() - margin) | (written > others.max() + margin))
    values[lost] = np.nan
    unit = next(iter(by_unit)) if len(by_unit) == 1 else column.heading.unit
    marked = sentinel | (written == 0)
    return Readings(table, column, values, written, lost, marked, unit, "" in by_unit, thermometer)


def _spikes(
    values: np.ndarray, marked: np.ndarray, thermometer: bool
) -> Iterable[tuple[int, int, float]]:
    """Each stretch of equal readings that lies far outside its neighbours on both sides.

    Gives its start and stop, and how far outside it is, as a share of the size of the readings.
    """
    sound = np.flatnonzero(~marked)  # only these serve as neighbours
    if len(values) < _SHORTEST or len(sound) < 3:
        return
    edges = np.flatnonzero(np.diff(values)) + 1
    starts, stops = (each[edges > sound[0]] for each in (edges, np.append(edges, len(values))[1:]))
    left, right = np.searchsorted(sound, starts) - 1, np.searchsorted(sound, stops)
    last = right == len(sound)
    ends = sound[left], sound[np.where(last, left, right)]
    before, here, after = values[ends[0]], values[starts], values[ends[1]]
    outside = here - np.clip(here, np.minimum(before, after), np.maximum(before, after))
    # The steps on either side, and that across the stretch, show how fast the signal moves.
    steps = np.abs(np.diff(values[sound])) / np.diff(sound)
    padded = np.concatenate([[0], steps, [0, 0]])
    across = np.abs(after - before) / np.maximum(ends[1] - ends[0], 1)
    noise = 3 * np.median(steps) if len(values) > 12 else 0.0
    pace = np.maximum.reduce([padded[left], padded[right + 1], across]).clip(noise)
    size = outside / (before if thermometer else np.abs(values).max() or 1)
    times_pace = np.where(last, 4, np.where(marked[starts] & thermometer, 1, 2))
    odd = (np.abs(outside) > times_pace * pace) & (2 * (stops - starts) < len(values))
    if thermometer:
        odd &= np.where(marked[starts], np.abs(size) > 0.01, (np.abs(size) > 0.1) & ~last)
    else:  # a flux may truly leap, or be switched off
        odd &= marked[starts] & (np.abs(size) > 0.1) & (stops - starts <= _LONGEST_SPIKE) & ~last
    yield from zip(starts[odd].tolist(), stops[odd].tolist(), size[odd].tolist(), strict=True)
