"""Reads a LabVIEW measurement file (.lvm): a header, then segments that may each have their own."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from shieldjax.errors import InputError
from shieldjax.tables.formats.rows import Row, Sheet, check_size, clean, is_number
from shieldjax.tables.logs.stamps import seconds_between

_X = "X_Value"
_STATES_UNIT = re.compile(r".*(\)|[^\d]\]|\[[^\]]*[^\d\]][^\]]*\])")
_CALENDAR = 1e8  # s: a later X counts from 1904
_PAUSE = 10  # steps, after which a segment whose X starts again is another run


@dataclass
class _Segment:
    fields: dict[str, list[Any]]  # the rows of its header, by their first cells
    rows: list[Row] = field(default_factory=list)

    def channels(self) -> list[int]:
        names = self.fields[_X]
        return [k for k, name in enumerate(names) if name not in (None, _X, "Comment")]

    def of_channel(self, key: str, column: int) -> Any:
        """A header field for a channel: above its column, or else in the channels' order."""
        cells, channels = self.fields.get(key, []), self.channels()
        given = [cell for cell in cells[1:] if cell is not None]
        if len(given) == len(channels):
            return given[channels.index(column)]
        return cells[column] if column < len(cells) else None

    def heading(self, column: int) -> str:
        name, unit = self.fields[_X][column], self.of_channel("Y_Unit_Label", column)
        return f"{name} [{unit}]" if unit and not _STATES_UNIT.fullmatch(name) else name

    def start(self) -> str:
        return " ".join(str(self.of_channel(key, self.channels()[0])) for key in ("Date", "Time"))

    def samples(self, path: Path) -> Iterator[tuple[int, float, dict[str, Any]]]:
        """The row, the X and the readings by heading. Channels may each have their own X."""
        names = self.fields[_X]
        channels = [
            (k, self.heading(k), max(j for j in range(k) if names[j] == _X))
            for k in self.channels()
        ]
        for count, (number, cells) in enumerate(self.rows):
            at: dict[float, dict[str, Any]] = {}
            for k, heading, x in channels:
                if k < len(cells) and cells[k] is not None:
                    try:
                        time = float(cells[x]) if cells[x] else self._implied(k, count)
                    except (TypeError, ValueError):
                        raise InputError(
                            f"{path}, row {number}: its {_X} is no number, and no Delta_X gives it"
                        ) from None
                    at.setdefault(time, {})[heading] = cells[k]
            yield from ((number, time, readings) for time, readings in at.items())

    def _implied(self, column: int, count: int) -> float:
        first, step = (self.of_channel(key, column) for key in ("X0", "Delta_X"))
        return float(first or 0) + count * float(step)


def is_labview(text: str) -> bool:
    return text.startswith("LabVIEW Measurement")


def read_labview(text: str, path: Path) -> Sheet:
    """One table of all the segments, with X in seconds and each channel's unit in its heading."""
    segments = [each for each in _segments(text) if each.rows and each.channels()]
    if not segments:
        raise InputError(f"{path} has no readings under a row that begins with {_X}")
    samples: list[tuple[int, float, dict[str, Any]]] = []
    for segment in segments:
        own = list(segment.samples(path))
        if len(segment.fields[_X]) - segment.fields[_X][::-1].index(_X) > 1:  # several X columns
            own.sort(key=lambda sample: sample[1])
        shift = _shift(samples, own, segments[0].start(), segment.start())
        samples += [(number, x + shift, readings) for number, x, readings in own]
        check_size(path, len(samples), 0)
    headings = list(dict.fromkeys(each.heading(k) for each in segments for k in each.channels()))
    first = min((x for _, x, _ in samples), default=0)
    zero = first if first > _CALENDAR else 0
    rows = [(n, [round(x - zero, 9), *map(found.get, headings)]) for n, x, found in samples]
    return Sheet([(0, [f"{_X} [s]", *headings]), *rows], "\t")


def _shift(before: list[tuple], own: list[tuple], first_start: str, start: str) -> float:
    """What to add to X where it starts again in a segment that carries on the log."""
    if before and own and own[0][1] <= before[-1][1]:
        with suppress(InputError):
            shift = seconds_between(first_start, start) + before[0][1] - own[0][1]
            step = (own[-1][1] - own[0][1]) / (len(own) - 1) if len(own) > 1 else float("inf")
            if 0 < own[0][1] + shift - before[-1][1] <= _PAUSE * step:
                return shift
    return 0.0


def _segments(text: str) -> list[_Segment]:
    separator = "," if re.search(r"^Separator\WComma", text, re.MULTILINE) else "\t"
    segments, special, in_header = [_Segment({})], False, True
    for number, line in enumerate(text.split("\n"), 1):
        cells = [clean(cell) for cell in line.split(separator)]
        cells = [cell.replace(",", ".") if is_number(cell) else cell for cell in cells]
        key = cells[0] or ""
        if special or key.startswith("***") or not any(cells):
            special = key == "***Start_Special***" or (special and key != "***End_Special***")
            in_header = in_header and key != "***End_of_Header***"
        elif in_header or key in (_X, "Channels", "Notes"):
            if segments[-1].rows:  # what a later header leaves out stays as it was
                segments.append(_Segment(dict(segments[-1].fields)))
            segments[-1].fields[key], in_header = cells, key != _X
        elif _X in segments[-1].fields:
            segments[-1].rows.append((number, cells))
        else:
            segments[-1].fields[key] = cells
    return segments
