"""Groups the rows of a log into runs of a model, and finds each run's start and its schedules."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from shieldjax.errors import warn
from shieldjax.tables.formats.headings import words_of
from shieldjax.tables.formats.table import Table
from shieldjax.tables.logs.readings import Readings
from shieldjax.units.usual import Trusted

_SHORTEST_LOG = 3  # times
_RUN_LABELS = words_of("run test trial experiment cooldown cycle")
_STEP = 1e-6  # the width of a jump in a schedule, over the time to its next point


class Log:
    """The rows of a table in time, as `runs`: the positions of each run's rows, earliest first.

    `held` numbers the rows by the inputs that cannot change in a run. If the clock is
    `floating`, as a calendar is, its zero means nothing.
    """

    def __init__(self, table: Table, times: np.ndarray, held: np.ndarray, floating: bool) -> None:
        self.table, self.times, self._floating = table, times.copy(), floating
        self._column, self._moved = table.columns["time"], list[int]()
        groups = self._by_label(groups_of(held, np.arange(len(times))))
        self.runs = [run for rows in groups for run in self._split(rows)]
        self.late: set[int] = set()  # the first rows of runs that start after 0, unquestioned
        self._long = all(map(self._is_long, self.runs))

    def _is_long(self, rows: np.ndarray) -> bool:
        return len(np.unique(self.times[rows])) >= _SHORTEST_LOG

    def _is_surely_log(self, rows: np.ndarray) -> bool:
        """Whether the rows are surely a log, and not separate tests that each took some time."""
        steps = np.diff(np.unique(self.times[rows]))
        steady = len(steps) > 3 and np.ptp(steps) < 0.1 * steps.min()
        return self._floating or self.times[rows].min() == 0 or bool(steady)

    def _by_label(self, groups: list[np.ndarray]) -> list[np.ndarray]:
        """The groups, divided by a column such as `run` if each part has its own start."""
        for column in self.table.others:
            if words_of(column.heading.label) & _RUN_LABELS:
                labels = number_alike([column.cells], len(self.times))
                parts = [part for rows in groups for part in groups_of(labels, rows)]
                starts = {self.times[part].min() for part in parts}
                if all(map(self._is_long, parts)) and (self._floating or len(starts) == 1):
                    return parts
        return groups

    def _split(self, rows: np.ndarray) -> list[np.ndarray]:
        """Cut rows into runs where time starts again, but not where it repeats or strays once."""
        times, evident = self.times, self._is_surely_log(rows)
        if evident and np.sign(np.diff(times[rows])).sum() < 0:  # the newest is first
            rows = rows[::-1]
        pieces = np.split(rows, 1 + np.flatnonzero(np.diff(times[rows]) < 0))
        if not evident:
            return pieces
        runs, moved = pieces[:1], []
        for piece in pieces[1:]:
            known, new = times[runs[-1]], times[piece]
            if new[0] - known.min() < min(np.ptp(known), np.ptp(new)) / 2 or new[0] <= known.min():
                runs.append(piece)
            else:
                runs[-1] = np.append(runs[-1], piece)
                moved.append(piece[0])
        if not all(map(self._is_long, runs)) and len(np.unique(times[rows])) == len(rows):
            runs, moved = [rows], [piece[0] for piece in pieces[1:]]
        self._moved += moved
        return [run[np.argsort(times[run], kind="stable")] for run in runs]

    def series(self, *keys: np.ndarray) -> Iterator[np.ndarray]:
        """The rows of each run that have the same `keys`, such as a position, in order of time."""
        alike = np.zeros(len(self.times), int)
        for key in keys:
            alike = alike * len(alike) + np.unique(key, return_inverse=True)[1]
        return (rows for run in self.runs for rows in groups_of(alike, run))

    def set_starts(self, rises: list[tuple[np.ndarray, np.ndarray]], scheduled: float) -> None:
        """Count time from each run's first row where the clock's zero is not the start.

        `rises` has series of rows, each with how far a measured temperature is from its initial
        value, as a share of that. The call's own schedules stay as they began until `scheduled`,
        which is negative if it has none.
        """
        if self._floating and not self._long:
            return
        by_row = defaultdict(list)
        for rows, rise in rises:
            by_row[rows[0]].append((self.times[rows], rise))
        for number, run in enumerate(filter(self._is_long, self.runs)):
            first, times = self.times[run[0]], np.unique(self.times[run])
            own = [each for row in run[self.times[run] == first] for each in by_row[row]]
            own = [(t, rise) for t, rise in own if np.ptp(rise) > 0.01]
            place = self.table.place(self._column, run[:1])
            if self._floating or first == 0:
                self.times[run] -= first
                late = own and all(abs(rise[0]) > max(np.ptp(rise) / 5, 0.02) for _, rise in own)
                if late and (self._floating or number):
                    warn(
                        f"{place}: a run starts here, at time 0, but its temperatures are far from "
                        "t_initial. Give time in seconds since the start, or correct t_initial"
                    )
                if self._floating:
                    self._warn_of_pause(run)
            elif not 0 < first <= scheduled:
                self._check_late_start(run, times, own, place, movable=scheduled < 0)

    def _warn_of_pause(self, run: np.ndarray) -> None:
        steps = np.diff(self.times[run])
        longest = int(steps.argmax())
        if steps[longest] > max(steps.sum() / 2, 20 * np.median(steps[steps > 0])):
            warn(
                f"{self.table.place(self._column, [run[longest + 1]])}: the log goes on after "
                f"{steps[longest]:.6g} s, as one run. If another starts here, add a column 'run'"
            )

    def _check_late_start(
        self, run: np.ndarray, times: np.ndarray, rises: list, place: str, movable: bool
    ) -> None:
        first, span = times[0], np.ptp(times)
        lags = [_lag(*each) for each in rises]
        if lags and movable and max(lags) < 0.02 and all(_is_prompt(*each) for each in rises):
            self.times[run] -= first
            warn(
                f"{place}: time starts at {first:.10g} s with the temperatures still at "
                "t_initial, so it is counted from that row. To count from 0, add a row at time 0"
            )
            return
        distant = first > 100 * span if lags else first > max(span / 2, 5 * np.diff(times).min())
        if (lags and max(lags) < 0.1) or (distant and len(times) > 4):
            warn(self.describe_start(run[0]))
        else:
            self.late.update(run[self.times[run] == first].tolist())

    def describe_start(self, row: int) -> str:
        """The warning for a run whose first row may be the true start, though it is not at 0."""
        return (
            f"{self.table.place(self._column, [row])}: time starts at {self.times[row]:.10g} s, "
            "and the model at 0. If the test began at that row, subtract that from every time; if "
            "not, add a row at time 0"
        )

    def schedules(self, logged: Mapping[str, Readings], inputs: dict[str, list]) -> dict[str, list]:
        """For each input that changed as time ran on, the schedule of each row's run.

        In `inputs`, a reading that is missing from a log is interpolated.
        """
        is_log = self._long and all(self._one_at_a_time(each.values) for each in logged.values())
        found = {}
        for name, readings in logged.items():
            if is_log:
                readings.drop_spikes(self.runs, drives_model=True)
            values = np.where(np.isnan(readings.values), np.nan, inputs[name])
            for run in self.runs:
                if (missing := run[np.isnan(values[run])]).size:
                    if not is_log or missing.size == run.size:
                        problem = "it has no reading: fill it in, or remove the row"
                        raise self.table.fault(readings.column, int(missing[0]), problem)
                    read = run[~np.isnan(values[run])]
                    values[missing] = np.interp(self.times[missing], self.times[read], values[read])
                    ends = np.clip(self.times[missing], *self.times[read[[0, -1]]])
                    readings.lose(missing[ends != self.times[missing]])  # a guess, even if blank
                    for k in missing:
                        inputs[name][k] = Trusted(values[k])
            readings.warn_of_lost(f"{name} is interpolated there")
            if is_log and any(np.ptp(values[run]) for run in self.runs):
                found[name] = list(inputs[name])
                for run in self.runs:
                    schedule = _schedule(self.times[run], values[run])
                    for k in run:
                        found[name][k] = schedule
            elif not is_log and self._looks_logged(values):
                warn(
                    f"each value of {name} is taken as a run of its own, in which it is constant. "
                    "If the table is a log, put its rows in order of time, one run after another"
                )
        if found and self._moved:
            warn(
                f"{self.table.place(self._column, sorted(self._moved))}: time goes back, and the "
                "rows are taken as one run, in order of time. Another run must start from 0"
            )
        return found

    def _one_at_a_time(self, values: np.ndarray) -> bool:
        """Whether an input has one value at most times. If not, the rows are of several runs."""
        for run in self.runs:
            run = run[~np.isnan(values[run])]
            times = self.times[run]
            clashes = np.unique(times[1:][(np.diff(times) == 0) & (np.diff(values[run]) != 0)])
            if self._floating or not clashes.size:
                continue
            if 2 * clashes.size > len(np.unique(times)) or not self._is_surely_log(run):
                return False
        return True

    def _looks_logged(self, values: np.ndarray) -> bool:
        distinct, at_start = len(np.unique(values)), len(np.unique(values[self.times == 0]))
        many = distinct > len(values) / 2 or 0 < 2 * at_start <= distinct
        return many and distinct > 2 and bool(np.ptp(self.times))


def _reaches(times: np.ndarray, rise: np.ndarray, share: float) -> float:
    """How long after its first reading a temperature has covered a share of its way."""
    covered = np.maximum.accumulate(np.abs(rise - rise[0]))
    k = int(np.argmax(covered >= share * covered[-1]))
    around = slice(k - 1, k + 1)
    return float(np.interp(share * covered[-1], covered[around], times[around]) - times[0])


def _lag(times: np.ndarray, rise: np.ndarray) -> float:
    """How far a temperature had come by its first reading, over what its first pace would give.

    It is 1 where that pace tells nothing: it is still growing, or the clock's lead is short.
    """
    tenth, fifth = (_reaches(times, rise, share) for share in (0.1, 0.2))
    if tenth > 0.6 * fifth or not 0 < fifth < 5 * times[0]:
        return 1.0
    return float(abs(rise[0]) / (0.2 * np.ptp(rise) * times[0] / fifth))


def _is_prompt(times: np.ndarray, rise: np.ndarray) -> bool:
    """Whether a temperature leaves its initial value too abruptly to have been driven before."""
    return abs(rise[0]) < 0.02 * np.ptp(rise) and 4 * _reaches(times, rise, 0.2) < times[0]


def _schedule(times: np.ndarray, values: np.ndarray) -> dict[str, list[float]]:
    """A schedule through logged values. Where one time has several, it jumps from first to last."""
    points, firsts = np.unique(times, return_index=True)
    lasts = np.append(firsts[1:], len(times)) - 1
    jumps = np.flatnonzero(values[firsts] != values[lasts])
    widths = _STEP * np.append(np.diff(points), np.diff(points)[-1])
    return {
        "time": np.insert(points, jumps + 1, (points + widths)[jumps]).tolist(),
        "value": np.insert(values[firsts], jumps + 1, values[lasts][jumps]).tolist(),
    }


def groups_of(keys: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    """The `rows` that have each key, in the order that they came."""
    ordered = rows[np.argsort(keys[rows], kind="stable")]
    return np.split(ordered, 1 + np.flatnonzero(np.diff(keys[ordered])))


def number_alike(columns: list[list], rows: int) -> np.ndarray:
    """For each row, a number that it shares with the rows that equal it."""
    seen: dict[str, int] = {}
    texts: dict[int, str] = {}  # a schedule is long, and many rows hold the same one

    def text(value: object) -> str:
        return texts.get(id(value)) or texts.setdefault(id(value), repr(value))

    keys = ("|".join(text(each[k]) for each in columns) for k in range(rows))
    return np.array([seen.setdefault(key, len(seen)) for key in keys])
