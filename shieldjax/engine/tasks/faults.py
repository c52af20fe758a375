"""Counts the points at which a model raised a flag or gave NaN, and finds the worst of them."""

import math
import re
import threading
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from shieldjax.declarations import Flag
from shieldjax.engine.description.blocks import Block, slices_of
from shieldjax.engine.description.grid import Grid, Positions
from shieldjax.engine.description.model import STATUS, Output
from shieldjax.engine.description.shapes import Arrays
from shieldjax.errors import InputError

# Counts of the points with each flag; then, for each watched output, of NaN that no flag explains.
FAULTS = "@faults"
# Counting goes piece by piece, so that it takes little memory beside a huge result.
_PIECE_ENTRIES = 2**20
_MOST_DIGITS = 7  # as many as float32 has
_NO_ANSWER = "the model's arithmetic has no answer for those inputs"


def no_answer_bits(flags: Sequence[Flag]) -> int:
    """The bits of a status that mean there is no answer."""
    return sum(1 << bit for bit, flag in enumerate(flags) if flag.severity != "caution")


def count_faults(
    flags: Sequence[Flag], found: Arrays, nan_checked: Sequence[np.ndarray], extent: Block
) -> Arrays:
    """The counts for a block, and for each flag k that is raised, its worst point and its facts.

    `found` holds the status and any findings, which need only broadcast to `extent`. The point is
    "@k:place"; without an `excess` to go by, it is the first.
    """
    note = {FAULTS: (counts := np.zeros(len(flags) + len(nan_checked), np.int64))}
    status = found.get(STATUS, np.zeros((1,) * len(extent), np.uint8))
    raised = int(np.bitwise_or.reduce(status, axis=None))
    for bit in (bit for bit in range(len(flags)) if raised >> bit & 1):
        excess = found.get(f"@{bit}:excess", np.zeros((), np.float32))
        counts[bit], place = _count_and_locate(status, bit, excess, extent)
        note[f"@{bit}:place"] = place
        for name, values in found.items():
            if name.startswith(f"@{bit}:"):
                note[name] = np.array(np.broadcast_to(values, extent)[tuple(place)])
    for slot, values in enumerate(nan_checked, len(flags)):
        if values.size and np.isnan(values.min()):
            within = tuple(range(len(extent), values.ndim))
            for piece in slices_of(extent, _PIECE_ENTRIES * math.prod(extent) // values.size):
                sound = np.broadcast_to(status, extent)[piece] & no_answer_bits(flags) == 0
                counts[slot] += np.count_nonzero(sound & np.isnan(values[piece]).any(axis=within))
    return note


def _count_and_locate(
    status: np.ndarray, bit: int, excess: np.ndarray, extent: Block
) -> tuple[int, np.ndarray]:
    status, excess = np.broadcast_arrays(status, excess)
    count, greatest, place = 0, -np.inf, None
    for piece in slices_of(status.shape, _PIECE_ENTRIES):
        raised = np.asarray(status[piece] & (1 << bit) != 0)
        count += int(np.count_nonzero(raised))
        keys = np.where(raised, np.nan_to_num(excess[piece]), -np.inf)
        if keys.max() > greatest:
            within = np.unravel_index(keys.argmax(), keys.shape)
            greatest, place = keys.max(), [p.start + k for p, k in zip(piece, within, strict=True)]
    return count * (math.prod(extent) // status.size), np.array(place, np.int64)


def merge_notes(notes: Sequence[tuple[Positions, Arrays]]) -> Arrays:
    """One note of the faults in blocks that differ only in their positions on the last axis."""
    merged: Arrays = {FAULTS: sum(note[FAULTS] for _, note in notes)}
    for positions, note in sorted(notes, key=lambda each: each[0][0]):
        for key in (key for key in note if key.endswith(":place")):
            prefix, place = key.removesuffix("place"), note[key]
            excess = f"{prefix}excess"
            if key not in merged or note.get(excess, 0) > merged.get(excess, 0):
                merged |= {name: value for name, value in note.items() if name.startswith(prefix)}
                merged[key] = np.append(place[:-1], positions[place[-1]])
    return merged


def refuse_if_impossible(
    flags: Sequence[Flag], note: Arrays, points: int, grid: Grid, swept: set[str]
) -> None:
    """Raise if fixed inputs are impossible together: that is bad input, and no gap in a grid."""
    for bit, (flag, count) in enumerate(zip(flags, note[FAULTS], strict=False)):
        if flag.severity != "impossible" or count < points or len(grid.groups) > 1:
            continue
        if not grid.axes or (flag.inputs and swept.isdisjoint(flag.inputs)):
            given = [
                f"{name} = {grid.fixed[name].tolist()}"
                for name in flag.inputs
                if isinstance(grid.fixed.get(name), np.ndarray)
            ]
            cause = f"{flag.cause} ({', '.join(given)})" if given else flag.cause
            if flag.explain and (facts := _message_numbers(_facts(note, bit))):
                cause += f": {flag.explain(**facts)}"
            raise InputError(cause)


def _facts(note: Arrays, bit: int) -> Arrays:
    return {k.partition(":")[2]: v for k, v in note.items() if k.startswith(f"@{bit}:")}


class _MessageNumber(float):
    """A number in a message. It takes more digits than asked if it would read as another there.

    So a value just past its limit never reads as the limit itself.
    """

    others: Sequence[float]

    def __new__(cls, value: float, others: Sequence[float] = ()) -> "_MessageNumber":
        fact = super().__new__(cls, value)
        fact.others = others
        return fact

    def __format__(self, spec: str) -> str:
        if asked := re.fullmatch(r"\.(\d+)g", spec):
            distinct = [x for x in self.others if not math.isclose(x, self, rel_tol=1e-7)]
            for digits in range(int(asked[1]), _MOST_DIGITS + 1):
                spec = f".{digits}g"
                if all(format(x, spec) != format(float(self), spec) for x in distinct):
                    break
        return format(float(self), spec)

    def __rmul__(self, factor: float) -> "_MessageNumber":
        """The number in another unit."""
        return _MessageNumber(factor * float(self), [factor * x for x in self.others])


def _message_numbers(facts: Mapping[str, Any]) -> dict[str, _MessageNumber]:
    """The facts that a flag's `explain` takes, as numbers to format."""
    taken = {name: float(x) for name, x in facts.items() if name not in ("excess", "place")}
    compared = [x for name, x in taken.items() if name not in ("number", "tag")]
    return {name: _MessageNumber(x, compared) for name, x in taken.items()}


class WorstPoint(NamedTuple):
    """Where a flag is at its worst."""

    place: tuple[int, ...]  # along each axis of the grid
    facts: Mapping[str, float]

    @property
    def rank(self) -> tuple:
        """A key by which the worst point sorts first. A tie goes to the earlier one."""
        return -self.facts.get("excess", 0), self.place


class FaultCounts:
    """Adds up the notes of a grid's chunks, from any thread and in any order."""

    def __init__(
        self,
        flags: Sequence[Flag],
        nan_checked: Mapping[str, Output],
        grid: Grid,
        noun: str = "points",
    ) -> None:
        self.flags, self._nan_checked, self._grid, self._noun = flags, nan_checked, grid, noun
        self._adding = threading.Lock()
        self.counts = np.zeros(len(flags) + len(nan_checked), np.int64)
        self.worst: dict[int, WorstPoint] = {}
        self.unranked: set[int] = set()  # flags whose worst point is not known

    def add(self, positions: tuple[Positions, ...], note: Arrays) -> None:
        counts = note[FAULTS]
        if not counts.any():
            return
        # An earlier release may have had fewer flags.
        known = len(counts) - len(self._nan_checked)
        counts = np.insert(counts, known, [0] * (len(self.flags) - known))
        with self._adding:
            self.counts += counts
            for bit in np.flatnonzero(counts[: len(self.flags)]).tolist():
                facts = _facts(note, bit)
                if "excess" not in facts:
                    self.unranked.add(bit)
                if (within := facts.pop("place", None)) is not None:
                    place = tuple(int(p[k]) for p, k in zip(positions, within, strict=True))
                    point = WorstPoint(place, {name: float(value) for name, value in facts.items()})
                    self.worst[bit] = min(self.worst.get(bit, point), point, key=lambda s: s.rank)

    def messages(self, advice: str = "") -> list[str]:
        """One warning for all that is missing, which ends with `advice`, and one for cautions."""
        missing, cautions = [], []
        for bit, flag in enumerate(self.flags):
            if count := self.counts[bit]:
                if flag.severity == "caution":
                    cautions.append(f"{flag.cause}{self._how_often(count)}{self._worst_case(bit)}")
                else:
                    cause = f"{flag.cause}{self._worst_case(bit)}"
                    missing.append(f"the results are NaN{self._how_often(count)}: {cause}")
        for slot, (name, output) in enumerate(self._nan_checked.items(), len(self.flags)):
            if output.warns_of_nan and (count := self.counts[slot]):
                cause = output.quantity.undefined or _NO_ANSWER
                missing.append(f"{name} is NaN{self._how_often(count)}: {cause}")
        return [
            "; ".join(lines) + end for lines, end in ((missing, advice), (cautions, "")) if lines
        ]

    def _how_often(self, count: int) -> str:
        return f" at {count:,} of {self._grid.size:,} {self._noun}" if self._grid.size > 1 else ""

    def _worst_case(self, bit: int) -> str:
        if (point := self.worst.get(bit)) is None:
            return ""
        explain, place = self.flags[bit].explain, self._grid.describe(point.place)
        facts = _message_numbers(point.facts)
        if not (explain and facts):
            return f" (first at {place})" if place else ""
        if self._grid.size == 1:
            return f": {explain(**facts)}"
        return f": at worst{f', where {place},' if place else ''} {explain(**facts)}"
