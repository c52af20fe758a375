"""Decides which chunks of an unfinished run may be kept, so that no result mixes two models."""

import logging
import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Protocol

import numpy as np
import xarray as xr

from shieldjax.engine.description.blocks import Chunk
from shieldjax.engine.description.shapes import Arrays
from shieldjax.engine.execution.local import Deliver
from shieldjax.engine.planning.nested import Nested
from shieldjax.engine.planning.plan import Label, Plan
from shieldjax.engine.tasks.evaluation import Evaluation
from shieldjax.errors import InputError
from shieldjax.storage.checkpoint import Checkpoint, Match
from shieldjax.storage.results import open_lazily
from shieldjax.storage.stores import is_checksum, matches_checksums, values_at
from shieldjax.storage.workspace import Workspace

VARIABLE = "SHIELDJAX_RESUME"
# How many finished chunks are computed again, unless the code is known to be the same.
_MOST_CHECKED = 5
# Relative and absolute. Another release or device agrees only to its solvers' tolerance.
_TOLERANCES = {"float64": (1e-6, 1e-9), "float32": (2e-3, 1e-4)}
_ITERATED = 30  # times as much for a fit or a search, which stops at a tolerance of its own
# All that a search must find again. Designs that tie may differ in everything else.
_OBJECTIVES = {"objective", "second"}

Compute = Callable[[Iterator[int], Deliver], None]
_log = logging.getLogger("shieldjax")


class Collector(Protocol):
    """Where the results of chunks go. Any thread may call `accept`."""

    def open(self, resuming: bool) -> bool:
        """Get ready. Returns whether what an earlier start left can still be used."""

    def accept(self, chunk: Chunk, result: Arrays) -> Arrays:
        """Take a result. Returns the note that `restore` would need after a crash."""

    def holds(self, chunk: Chunk, note: Arrays) -> bool:
        """Whether a chunk that an earlier start did is still good."""

    def restore(self, chunk: Chunk, note: Arrays) -> None:
        """Count a chunk that an earlier start did."""


def _accepted_matches() -> set[Match]:
    """Which chunks may be kept. SHIELDJAX_RESUME admits those whose code cannot be identified."""
    word = os.environ.get(VARIABLE, "").strip().lower()
    if word not in ("", "trust"):
        raise InputError(f'{VARIABLE} = {word!r}: it must be "trust", or not be set')
    return {Match.SAME, Match.RELEASED, *([Match.UNKNOWN] if word else [])}


def restore(plan: Plan, checkpoint: Checkpoint, collector: Collector) -> tuple[np.ndarray, int]:
    """Count the chunks that can be kept. Returns which are done, and how many points they have."""
    done, unconfirmed = np.zeros((2, len(plan)), bool)
    points, accepted = 0, _accepted_matches()
    for match, label, note in checkpoint.notes():
        chunk, covered = plan.labelled(label) or (None, range(0))
        unconfirmed[covered] |= match is Match.UNKNOWN and match not in accepted
        if chunk is None or match not in accepted or done[covered].any():
            continue
        parts = _parts_of(chunk, note)
        if all(collector.holds(*part) for part in parts):
            for part in parts:
                collector.restore(*part)
            done[covered] = True
            points += math.prod(chunk.extent)
    if count := int((unconfirmed & ~done).sum()):
        _log.warning(
            "%d finished chunks are being computed again, since the model may have changed: it "
            "calls back to Python, or shieldjax's own code was edited or patched. If it has not, "
            "stop now and run again with the environment variable %s=trust, which keeps them.",
            count,
            VARIABLE,
        )
    _log.info("Resuming: %d of %d chunks are already done.", done.sum(), len(plan))
    return done, points


def reproduces(plan: Plan, checkpoint: Checkpoint, workspace: Workspace, compute: Compute) -> bool:
    """Whether some finished chunks, computed again, give the values on record."""
    accepted = _accepted_matches()
    matches = [match for match, _, _ in checkpoint.notes() if match in accepted]
    count = 1 if set(matches) == {Match.SAME} else _MOST_CHECKED
    places = sorted({*np.linspace(len(matches) - 1, 0, count).astype(int).tolist()})
    stored = None
    with suppress(OSError, RuntimeError, ValueError, KeyError):  # a search has no data file
        stored = open_lazily(workspace.data)
    try:
        wanted: dict[int, Arrays] = {}
        kept = (entry for entry in checkpoint.notes() if entry[0] in accepted)
        for place, (_, label, note) in enumerate(kept):
            # A damaged chunk is passed over, for the next.
            if places and place >= places[0] and (found := _intact(plan, label, note, stored)):
                wanted[found[0]] = found[1]
                places.pop(0)
        agreed = []

        def compare(chunk: Chunk, result: Arrays) -> None:
            note = wanted[chunk.number]
            if stored is not None and any(map(is_checksum, note.values())):
                note = values_at(stored, chunk.positions, note)
            elif chunk.corner is not None:
                return
            agreed.append(_agree(plan, result, note))

        if wanted:
            compute(iter(wanted), compare)
        return all(agreed)
    finally:
        if stored is not None:
            stored.close()


def _intact(
    plan: Plan, label: Label, note: Arrays, stored: xr.Dataset | None
) -> tuple[int, Arrays] | None:
    """The number of a chunk to compute again, and its note; None if it cannot be compared."""
    if (labelled := plan.labelled(label)) is None:
        return None
    chunk, covered = labelled
    parts = _parts_of(chunk, note)
    if not any(map(is_checksum, parts[0][1].values())):  # the note is the result itself
        return (chunk.number, note) if len(parts) == len(covered) == 1 else None
    whole = stored is not None and all(
        matches_checksums(stored, part.positions, own) for part, own in parts
    )
    return (chunk.number, parts[0][1]) if whole else None


def _agree(plan: Plan, result: Arrays, recorded: Arrays) -> bool:
    relative, absolute = _TOLERANCES[plan.job.dtype]
    relative *= 1 if isinstance(plan.job.task, Evaluation) else _ITERATED
    names = {name for name in result.keys() & recorded.keys() if not name.startswith("@")}
    for name in names if isinstance(plan.job.task, Evaluation | Nested) else names & _OBJECTIVES:
        new, old = np.asarray(result[name], float), np.asarray(recorded[name], float)
        # A value near 0 among larger ones has their rounding error.
        floor = 1e-3 * relative * np.abs(old[np.isfinite(old)]).max(initial=0)
        tolerances = relative, absolute + floor
        if new.size != old.size or not np.allclose(
            new.ravel(), old.ravel(), *tolerances, equal_nan=True
        ):
            return False
    return True


_PLACES = "@parts"  # each one's corner and extent


class PartMerger:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._done = plan, defaultdict[int, list[tuple[Chunk, Arrays]]](list)

    def add(self, chunk: Chunk, note: Arrays) -> Arrays | None:
        """The note of the whole chunk, once every part is in."""
        if chunk.corner is None:
            return note
        parts = self._done[chunk.number]
        parts.append((chunk, {name: np.array(values) for name, values in note.items()}))
        points = sum(math.prod(part.extent) for part, _ in parts)
        if points < math.prod(self._plan.chunk(chunk.number).extent):
            return None
        del self._done[chunk.number]
        whole = {f"{k} {name}": x for k, (_, own) in enumerate(parts) for name, x in own.items()}
        return whole | {_PLACES: np.array([(part.corner, part.extent) for part, _ in parts])}


def _parts_of(chunk: Chunk, note: Arrays) -> list[tuple[Chunk, Arrays]]:
    if _PLACES not in note:
        return [(chunk, note)]
    parts = [(chunk.part(*place), dict[str, np.ndarray]()) for place in note[_PLACES].tolist()]
    for key in note.keys() - {_PLACES}:
        number, _, name = key.partition(" ")
        parts[int(number)][1][name] = note[key]
    return parts
