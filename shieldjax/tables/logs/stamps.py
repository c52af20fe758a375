"""One cell's date and time, as loggers, spreadsheets and pandas write them."""

import datetime as dt
import re
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import pandas as pd

from shieldjax.errors import InputError

HOUR, DAY = 3600, 86_400
_TIME_OF_DAY = re.compile(
    r"(?:(?<=\d)[T_])?(?<![\d:])(\d+):(\d\d)(?::(\d\d))?(?:[.,:](\d+))?\s*(?:([ap])\.?m\b\.?)?"
    r"\s*((?-i:Z|[A-Z]{1,3}T|UTC|MES?Z)\b)?\s*(?:([-+−])(\d\d?):?(\d\d)?\b)?",
    re.IGNORECASE,
)
# With no colons, as in the names of files.
_COMPACT = re.compile(r"((?:19|20)\d\d)-?([01]\d)-?([0-3]\d)[T_ -]?(\d\d)[-.]?(\d\d)[-.]?(\d\d)")
_NUMERIC_DATE = re.compile(r"(\d{1,4})[-/.年] ?(\d\d?)[-/.月] ?(\d{1,4})[.日]?")
_WHOLE_DAYS = re.compile(r"(\d+) ?(?:d|days?)")
_SUMMER = re.compile(r"\w+DT|[CEW]EST|BST|MESZ")


class Stamp(NamedTuple):
    date: str = ""
    seconds: float = 0.0  # since that date began, by the local clock
    zone: float | None = None  # how far that clock is ahead
    short: bool = False  # it is h:mm, or else m:ss


def read_stamp(cell: object) -> Stamp:
    if isinstance(cell, dt.timedelta):
        return Stamp(seconds=cell.total_seconds())
    text = cell.isoformat() if isinstance(cell, dt.date | dt.time) else str(cell)
    text = _COMPACT.sub(r"\1-\2-\3 \4:\5:\6", text, 1) if _COMPACT.match(text) else text
    if not (match := _TIME_OF_DAY.search(text)):
        if not (_NUMERIC_DATE.fullmatch(text) or re.search(r"[A-Za-z]{3}.*\d\d$", text)):
            raise InputError(f"{text!r} is no date or time: write it as 2025-03-04 09:15:00")
        return Stamp(text)
    hours, minutes, seconds, fraction, half, name, sign, zone_hours, zone_minutes = match.groups()
    date = f"{text[: match.start()]} {text[match.end() :]}".strip(" ,;-_[]")
    if int(minutes) > 59 or int(seconds or 0) > 60:
        raise InputError(f"{text!r} is no time")
    if fraction and not seconds:
        hours, minutes, seconds = 0, hours, minutes
    hour = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
    if days := _WHOLE_DAYS.fullmatch(date):
        date, hour = "", hour + 24 * int(days[1])
    zone = float(HOUR * bool(_SUMMER.fullmatch(name))) if name else None
    if sign:
        zone = (int(zone_hours) * HOUR + int(zone_minutes or 0) * 60) * (1 if sign == "+" else -1)
    total = hour * HOUR + int(minutes) * 60 + float(f"{seconds or 0}.{fraction or 0}")
    return Stamp(date, total, zone, not (seconds or half))


@lru_cache(maxsize=1024)
def day_number(date: str, order: str) -> int:
    """A date's ordinal. `order`, such as "dmy", applies where the date does not show its own."""
    with suppress(ValueError, OverflowError):
        if match := _NUMERIC_DATE.fullmatch(date):
            parts = dict(zip("ymd" if len(match[1]) > 2 else order, match.groups(), strict=True))
            year = int(parts["y"]) + 2000 * (len(parts["y"]) <= 2)
            return dt.date(year, int(parts["m"]), int(parts["d"])).toordinal()
        if re.search(r"[A-Za-z]{3}|^\d{8}$", date):
            has_year = re.search(r"\d\D+\d|\d{8}", date)
            return pd.Timestamp(date if has_year else f"{date} 2000").toordinal()
    raise InputError(f"{date!r} is no date: write it as 2025-03-04")


def seconds_between(first: str, second: str) -> float:
    """The seconds from one date and time to another, each written with its year first."""
    start, end = read_stamp(first), read_stamp(second)
    days = day_number(end.date, "ymd") - day_number(start.date, "ymd")
    return round(days * DAY + end.seconds - start.seconds, 6)
