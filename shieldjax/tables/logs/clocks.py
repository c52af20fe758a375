"""The time of each row of a log: from dates, times of day, durations or a calendar's numbers."""

import datetime as dt
import re
from contextlib import suppress

import numpy as np

from shieldjax.declarations import Quantity
from shieldjax.errors import InputError, warn
from shieldjax.tables.formats.cells import is_blank
from shieldjax.tables.formats.headings import Heading, words_of
from shieldjax.tables.formats.rows import is_number
from shieldjax.tables.formats.table import Table, TableColumn
from shieldjax.tables.logs.stamps import DAY, HOUR, Stamp, day_number, read_stamp
from shieldjax.units.conversion import fits

# The other headings of a log's time.
_HEADINGS = (
    "time, timestamp, time stamp, date, datetime, date time, date and time, date time stamp, "
    "clock, clock time, time of day, local time, utc, time utc, timestamp utc, datetime utc, "
    "unix time, unix timestamp, epoch, epoch time, elapsed, elapsed time, relative time, "
    "run time, test time, log time, x value"
)
_CLOCKS = set(map(words_of, _HEADINGS.split(", ")))
_SECONDS = Quantity("s")


def names_clock(label: str) -> bool:
    """Whether a heading, without the unit that it may have in brackets, is that of a clock."""
    return words_of(label) in _CLOCKS


def _unit_of_clock(heading: Heading) -> str | None:
    """The unit in a clock's heading, which may end it as in `elapsed_s`. None if it is no clock."""
    if names_clock(heading.label):
        return heading.unit
    stem, _, unit = heading.label.rpartition("_")
    return unit if names_clock(stem) and fits(unit, "s") else None


def read_clock(table: Table, latest: float) -> bool:
    """Make the table's clock its column `time`. Returns whether that has no zero of its own.

    Numbers up to `latest`, in seconds, are on the model's clock however large they are.
    """
    found = [column for name, column in table.columns.items() if name == "time"]
    for column in table.others:
        if not column.is_ignored and (unit := _unit_of_clock(column.heading)) is not None:
            column.heading = column.heading._replace(unit=unit)
            found.append(column)
    found = found or [column for column in table.others if _could_be_clock(column)][:1]
    found = [column for column in found if not all(map(is_blank, column.cells))]
    if not found:
        return False
    column = min(found, key=_rank)
    if "time" in table.columns and table.columns["time"] is not column:
        table.set_aside(table.columns["time"], "")
    if _kind(column) == 0:
        _add_colons(table, column, latest)
    stamped, unit = _kind(column) > 0, column.heading.unit
    table.adopt(column, "time", unit if fits(unit, "s") or column.heading.exact else "")
    table.require_filled(column)
    if stamped:
        dates = next((each for each in found if each is not column and _kind(each) == 2), None)
        seconds, floating = _read_stamps(table, column, dates, unit)
    elif (counted := _calendar_seconds(table, column, latest)) is not None:
        seconds, floating = counted, True
    else:
        return False
    column.cells = np.round(seconds - floating * seconds.min(), 6).tolist()
    column.heading = column.heading._replace(unit="s")
    return floating


def _add_colons(table: Table, column: TableColumn, latest: float) -> None:
    """Rewrite 105030 as 10:50:30 if the heading or the steps say so, and warn if it may be that."""
    texts = [str(cell) for cell in column.cells]
    if not all(re.fullmatch(r"\d{1,6}(\.\d+)?", text) for text in texts):
        return
    numbers, unit = np.array(texts, float), column.heading.unit
    hours, minutes, seconds = numbers // 10_000, numbers // 100 % 100, numbers % 100
    if hours.max() > 23 or minutes.max() > 59 or seconds.max() >= 60:
        return
    if unit.lower().replace(":", "") != "hhmmss":
        steps = np.abs(np.diff(hours * HOUR + minutes * 60 + seconds))
        steps, written = np.minimum(steps, DAY - steps)[steps > 0], np.diff(numbers)[steps > 0]
        if len(steps) < 4:
            return
        usual = np.quantile(steps, 0.5, method="lower")
        even = np.abs(steps - usual) <= max(0.1 * usual, 1)
        # Read as seconds, an even log leaps by 40 or more as each minute or hour ends.
        leaps = np.sum(np.abs(written[even]) > np.abs(written[even]).min() + max(38, usual / 5))
        late = numbers[0] >= 10_000
        evident = even.mean() >= 0.8 and leaps >= 2 - late
        place = table.place(column)
        if unit or not (evident and (hours.any() or len(texts[0].partition(".")[0]) == 6)):
            brief = late and max(latest, 5 * np.ptp(numbers)) < numbers[0]
            if evident or (brief and not unit and np.ptp(numbers // 100)):
                warn(
                    f"{place}: {numbers[-1]:g} is taken as a plain number, but may be a time with "
                    "no colons. If it is, write it as hh:mm:ss"
                )
            return
        warn(
            f"{place}: its numbers are taken as hours, minutes and seconds. To be sure, head it "
            "'time [hhmmss]'; if they are seconds, 'time [s]'"
        )
    parts = zip(hours, minutes, seconds, strict=True)
    column.cells = [f"{h:.0f}:{m:02.0f}:{s:09.6f}" for h, m, s in parts]


def _could_be_clock(column: TableColumn) -> bool:
    """Whether a column with an unknown heading holds times, or is `t` in a unit of time."""
    heading, first = column.heading, column.cells[0]
    if heading.label == "t" and heading.unit and fits(heading.unit, "s"):
        return True
    return not column.is_ignored and not is_number(first) and _kind(column) == 1


def _rank(column: TableColumn) -> tuple[float, bool, int]:
    """A key that prefers numbers in a known unit, then times, other numbers, and dates."""
    kind, heading = _kind(column), column.heading
    return kind or (0 if heading.exact or heading.unit else 1.5), not heading.exact, column.index


def _kind(column: TableColumn) -> int:
    """0 for numbers, 1 for times with or without dates, 2 for dates alone, and 3 for words."""
    filled = [cell for cell in column.cells[:50] if not is_blank(cell)]
    if not filled:
        return 3
    stamps, sample = [], filled[:3] + filled[-1:]
    for cell in sample:
        with suppress(InputError):
            stamps.append(read_stamp(cell))
    if 2 * len(stamps) < len(sample):
        return 0 if re.match(r"[-+]?\.?\d", str(filled[0])) else 3
    written = isinstance(filled[0], str) and ":" in filled[0]
    return 1 if written or any(stamp.seconds or not stamp.date for stamp in stamps) else 2


def _stamps(table: Table, column: TableColumn) -> list[Stamp]:
    found: list[Stamp] = []
    for position, cell in enumerate(column.cells):
        try:  # a date is often written only where it changes
            found.append(found[-1] if found and cell is None else read_stamp(cell))
        except InputError as error:
            raise table.fault(column, position, error) from None
    return found


def _read_stamps(
    table: Table, column: TableColumn, dates: TableColumn | None, unit: str
) -> tuple[np.ndarray, bool]:
    stamps = _stamps(table, column)
    days = [stamp.date for stamp in (_stamps(table, dates) if dates else stamps)]
    local = np.array([stamp.seconds for stamp in stamps])
    seconds = local - [stamp.zone or 0 for stamp in stamps]
    short = all(stamp.short for stamp in stamps)
    if short and len(set(zip(days, local, strict=True))) < 0.6 * len(local):
        warn(f"{table.place(column)}: most of its times repeat. If they lost their seconds when "
             "the table was saved, save it again with them")  # fmt: skip
    if any(days):
        seconds = _with_dates(table, dates or column, days, seconds)
    else:
        if short and _counts_minutes(table, column, unit, local):
            seconds = seconds / 60
        written, seconds = seconds, _unwrapped(seconds)
        # Just after midnight it is more likely a stopwatch.
        stopwatch = isinstance(column.cells[0], dt.timedelta) or "elapsed" in column.heading.label
        if (written == seconds).all() and (stopwatch or 0 <= seconds.min() < HOUR):
            return seconds, False
    if stamps[0].zone is None:
        seconds = _without_summer_time(table, column, seconds, local, any(days))
    return seconds, True


def _counts_minutes(table: Table, column: TableColumn, unit: str, seconds: np.ndarray) -> bool:
    """Whether 12:30 is minutes and seconds."""
    if stated := re.match(r"[hm]", unit.lower()):
        return stated[0] == "m"
    minutes = seconds.max() >= DAY
    warn(
        f"{table.place(column)}: a time such as {column.cells[-1]} is taken as "
        f"{'minutes and seconds' if minutes else 'hours and minutes'}. To be sure, head it "
        "'time [hh:mm]' or 'time [mm:ss]'"
    )
    return bool(minutes)


def _with_dates(
    table: Table, column: TableColumn, dates: list[str], seconds: np.ndarray
) -> np.ndarray:
    """The seconds with their dates added, in the order of day and month that spans least."""
    readings, faults = [], []
    for order in ("dmy", "mdy", "ymd"):
        days: list[int] = []
        try:
            for date in dates:
                days.append(day_number(date, order) if date or not days else days[-1])
            readings.append((np.array(days) - days[0]) * DAY + seconds)
        except InputError as error:
            faults.append((len(days), str(error)))
    if not readings:
        raise table.fault(column, *max(faults))
    best = min(readings, key=np.ptp)
    if np.ptp(best) < max(map(np.ptp, readings)) and np.diff(np.sort(best)).max() >= DAY:
        warn(
            f"{table.place(column)}: its dates could have the day or the month first, and are "
            f"taken to span {np.ptp(best) / DAY:.3g} days. To be sure, write them as 2025-03-04"
        )
    return best


def _unwrapped(seconds: np.ndarray) -> np.ndarray:
    """Times of day, counted on where the clock passes midnight, or starts its hours again."""
    steps = np.diff(seconds)
    if not steps.any():
        return seconds
    usual = np.quantile(np.abs(steps[steps != 0]), 0.5, method="lower")
    way = 1 if (steps > 0).sum() >= (steps < 0).sum() else -1
    added = np.zeros_like(steps)
    for period in (HOUR, DAY / 2, DAY):
        onward = way * steps + period
        passes = (way * steps < -period / 2) & (onward > 0) & (onward <= 1.5 * usual)
        if period == DAY:  # after a pause too, unless a stopwatch was started again
            passes |= (way * steps < -period / 2) & (added == 0) & (seconds[1:] != seconds[0])
        added[passes & (seconds.max() < period + HOUR * (period == DAY / 2))] = way * period
    return seconds + np.append(0, np.cumsum(added))


def _without_summer_time(
    table: Table, column: TableColumn, seconds: np.ndarray, local: np.ndarray, dated: bool
) -> np.ndarray:
    """A steady log whose clock is put on or back an hour in the night, without that jump."""
    steps = np.diff(seconds)
    usual = np.median(steps) if len(steps) > 2 else 0
    jumps = steps - usual
    changed = np.abs(np.abs(jumps) - HOUR) < min(abs(usual) / 2, 60)
    changed &= (local[1:] >= HOUR / 2) & (local[1:] <= 4.5 * HOUR)
    for k in np.flatnonzero(changed) if dated else ():
        back = jumps[k] * usual < 0  # a jump onward may as well be a pause
        if back:
            seconds = seconds - np.sign(jumps[k]) * HOUR * (np.arange(len(seconds)) > k)
        warn(
            f"{table.place(column, [int(k) + 1])}: the clock jumps by an hour, which is taken as "
            f"{'the end of summer time' if back else 'a pause, and may be summer time'}. To be "
            "sure, give the times in UTC or with their offsets"
        )
    return seconds


def _calendar_seconds(table: Table, column: TableColumn, latest: float) -> np.ndarray | None:
    """The seconds in numbers that count from a calendar's epoch, as Unix time and Excel's do."""
    if column.cells[0] in (0, "0", "0.0"):
        return None
    values = table.numbers(column, quantity=_SECONDS)
    if not all(isinstance(value, float) for value in values):
        return None
    numbers, bare = np.array(values), all(type(value) is float for value in values)
    first, steps = numbers.min(), np.diff(np.unique(numbers))
    if not steps.size or first <= latest:
        return None
    # Days that count whole seconds have more decimals than a logger's seconds do.
    fine = np.median(steps) < 0.05 and not np.allclose(numbers, numbers.round(3), 0, 1e-7)
    whole = np.allclose(steps * DAY, np.round(steps * DAY), 0, 0.02) and steps.min() > 1e-5
    whole = whole and not np.allclose(numbers, numbers.round(5), 0, 1e-9)
    dated = 2e4 < first < 3e6 and np.ptp(numbers) < first / 20
    if bare and ((fine or "date" in column.heading.label) if dated else first < 1 and whole):
        seconds, kind = np.round((numbers - first) * DAY, 3), "days, as Excel has dates and times"
    elif first > max(1e8, 20 * np.ptp(numbers)):
        thousands = min(int(np.log10(first / 1e8) // 3), 3) if bare else 0
        seconds = (numbers - first) / 1000**thousands
        kind = "calendar times" + f" in {('s', 'ms', 'µs', 'ns')[thousands]}" * bare
    else:
        return None
    warn(f"{table.place(column)}: its numbers are taken as {kind}, and time is counted from the "
         "earliest")  # fmt: skip
    return seconds
