"""The record of an unfinished run: which chunks are done, and what came of each.

The first line names the run. Each later line is one chunk, and names the code that computed it.
Every line carries a checksum, so one that a crash cut short is dropped, and its chunk is run again.
"""

import base64
import hashlib
import json
import logging
import shutil
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from shieldjax.compiling import source, traces
from shieldjax.engine.description.blocks import Block
from shieldjax.engine.description.grid import Grid
from shieldjax.engine.description.shapes import Arrays
from shieldjax.engine.planning.nested import Nested
from shieldjax.engine.planning.plan import Job, Label
from shieldjax.storage.layout import DISPLAY
from shieldjax.storage.rounding import Inputs, unrounded
from shieldjax.traits import Traits

# Format 1 differs only in the last digits of the inputs that it hashed.
CHECKPOINT_FORMAT = 2
# Counts the releases. The first two recorded nothing of their code.
RELEASE = 3

_log = logging.getLogger("shieldjax")


class Match(Enum):
    """How the code that computed a chunk compares with today's."""

    SAME = "same"
    RELEASED = "released"  # an earlier release, whose changes `Traits.revisions` accounts for
    UNKNOWN = "unknown"
    OTHER = "other"


class Code(NamedTuple):
    """Identifies the code behind a run."""

    digest: str  # of our source for a built-in model, and else of the traced programs
    own: bool = False  # the model is the user's
    opaque: bool = False  # the digest does not cover all that it computes
    described: bool = True  # the fingerprint and the revision account for it, across releases

    def match(self, earlier: dict[str, Any]) -> Match:
        """How this code compares with that named in `earlier`, a chunk's line in the checkpoint."""
        if earlier.get("release", 0) < RELEASE:
            return Match.RELEASED if self.described and not self.opaque else Match.UNKNOWN
        if earlier["code"] == self.digest:
            return Match.UNKNOWN if self.opaque else Match.SAME
        return Match.OTHER if self.own else Match.UNKNOWN


@dataclass(frozen=True)
class Fingerprint:
    revision: int
    dtype: str
    inputs: Inputs
    programs: list[str]
    code: Code

    def digest(self, inputs: Inputs) -> str:
        run = [self.revision, inputs.study, self.dtype]
        digest = hashlib.sha256(json.dumps(run, sort_keys=True).encode())
        for (dim, name), values in inputs.coords.items():
            digest.update(f"{dim} {name}".encode(errors="backslashreplace"))
            numeric = values.dtype.kind in "iuf"
            digest.update(values.tobytes() if numeric else repr(values.tolist()).encode())
        for text in self.programs:
            digest.update(text.encode())
        return digest.hexdigest()


def fingerprint(job: Job, study: dict[str, str], labelled: Grid) -> Fingerprint:
    """What identifies a run: its model, inputs, material data and precision.

    `study` holds them all but for the values that are coordinates of the grid `labelled`.
    """
    model, study = job.task.model, {key: text for key, text in study.items() if key != DISPLAY}
    given = {*job.grid.fixed, *job.grid.swept, *job.task.varied}
    revision = (model.traits or Traits()).revision(given) + job.task.revision_number
    coords = {
        (axis.dim, name): coordinate.values
        for axis in labelled.axes
        for name, coordinate in sorted(axis.coords.items())
    }
    inputs, own = Inputs(study, coords), model.traits is None
    if model.scope == traces.BUILT_IN and source.TRACED_AT_IMPORT:
        return Fingerprint(revision, job.dtype, inputs, [], Code(source.TRACED_AT_IMPORT))
    # A user's function, or a patched one of ours, is known by what it computes.
    found = _identities(job)
    programs = [each.text for each in found] if not model.built_in else []
    if isinstance(job.task, Nested):  # its own axis may change the code too
        found += _identities(job.task.inner_job(job.grid, job.dtype))
    code = Code(
        hashlib.sha256("".join(each.digest for each in found).encode()).hexdigest(),
        own,
        opaque=any(each.is_opaque for each in found),
        described=bool(programs) and not any(each.has_constants for each in found),
    )
    return Fingerprint(revision, job.dtype, inputs, programs, code)


def _identities(job: Job) -> list[traces.Identity]:
    return [job.specialised(group, (1,) * len(group)).identify() for group in job.grid.groups]


def _line(record: dict[str, Any]) -> bytes:
    text = json.dumps(record).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _records(path: Path) -> Iterator[dict[str, Any]]:
    with path.open("rb") as lines:
        for line in lines:
            checksum, _, text = line.rstrip(b"\n").partition(b" ")
            if text and checksum == b"%08x" % zlib.crc32(text):
                yield json.loads(text)


class Checkpoint:
    def __init__(self, path: Path, fingerprint: Fingerprint) -> None:
        self._path, self._fingerprint = path, fingerprint
        digest = fingerprint.digest(fingerprint.inputs)
        self._identity = {"format": CHECKPOINT_FORMAT, "fingerprint": digest}

    def recorded_blocks(self) -> list[Block] | None:
        """The block shapes of an earlier start of this same run, if there was one."""
        if not self._path.exists():
            return None
        header = next(_records(self._path), {})
        if header.get("format") == 1:
            header = self._migrate(header)
        if self._identity.items() <= header.items():
            return [tuple(block) for block in header["blocks"]]
        _log.info("The unfinished run at this path was of another study: starting afresh.")
        return None

    def _migrate(self, header: dict[str, Any]) -> dict[str, Any]:
        """Upgrade a header of format 1, if it is of this run, and return the header now in use."""
        earlier = unrounded(self._fingerprint.inputs, self._path.with_name("data"))
        if header["fingerprint"] not in map(self._fingerprint.digest, earlier):
            return header
        header, fresh = header | self._identity, self._path.with_suffix(".new")
        with self._path.open("rb") as old, fresh.open("wb") as new:
            old.readline()
            new.write(_line(header))
            shutil.copyfileobj(old, new)
        fresh.replace(self._path)
        return header

    def start(self, blocks: list[Block]) -> None:
        self._path.write_bytes(_line({**self._identity, "blocks": blocks}))

    def notes(self) -> Iterator[tuple[Match, Label, Arrays]]:
        """For each chunk on record: whether today's code computed it, its label, and its note."""
        with self._path.open("ab") as file:
            file.write(b"\n")  # ends a line that was cut short
        for record in _records(self._path):
            if "chunk" in record:
                note = {
                    name: np.frombuffer(base64.b64decode(data), dtype).reshape(shape)
                    for name, (dtype, shape, data) in record["note"].items()
                }
                yield self._fingerprint.code.match(record), record["chunk"], note

    def record(self, label: Label, note: Arrays) -> None:
        encoded = {
            name: (values.dtype.str, values.shape, base64.b64encode(values.tobytes()).decode())
            for name, values in note.items()
        }
        code = {"release": RELEASE, "code": self._fingerprint.code.digest}
        with self._path.open("ab") as file:
            file.write(_line({"chunk": label, "note": encoded, **code}))
