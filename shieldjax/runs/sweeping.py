"""A job that fills a grid, from its checked inputs to its dataset."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import xarray as xr

from shieldjax.engine.description.blocks import Chunk, ChunkSpec
from shieldjax.engine.description.grid import Grid, Positions
from shieldjax.engine.description.model import Output
from shieldjax.engine.description.shapes import Arrays
from shieldjax.engine.planning.plan import Job
from shieldjax.engine.tasks.evaluation import Evaluation
from shieldjax.engine.tasks.faults import FAULTS, FaultCounts, WorstPoint, refuse_if_impossible
from shieldjax.errors import collected_warnings, warn
from shieldjax.runs.memory import may_reserve
from shieldjax.runs.session import Session
from shieldjax.storage.checkpoint import fingerprint
from shieldjax.storage.layout import DISPLAY, lay_out, result_attrs
from shieldjax.storage.stores import FileStore, MemoryStore, total_bytes

# The attribute with those of the warnings that came from reading the inputs. A result records its
# inputs as they were understood, so running it again would not raise these.
INPUT_WARNINGS = "input_warnings"


def warning_attrs(of_inputs: Sequence[str], last: Sequence[str]) -> dict[str, str]:
    """Issue the `last` warnings of a call. Returns the attributes that hold all of its warnings."""
    for message in last:
        warn(message)
    kept = {"warnings": collected_warnings(), INPUT_WARNINGS: of_inputs}
    return {name: "\n".join(lines) for name, lines in kept.items() if lines}


class FaultMonitor:
    """Follows the faults of an evaluation. Its grid's last axis may be a nested task's own."""

    def __init__(
        self, job: Job, variables: Mapping[str, Output], noun: str = "points", advice: str = ""
    ) -> None:
        assert isinstance(job.task, Evaluation)
        self._job, self._task, self._advice = job, job.task, advice
        nan_checked = {name: variables[name] for name in job.task.nan_checked}
        self.faults = FaultCounts(job.task.flags, nan_checked, job.grid, noun)

    def add(self, positions: tuple[Positions, ...], note: Arrays) -> None:
        if note[FAULTS].any():
            grid = self._job.grid
            positions += tuple(map(range, grid.shape[len(positions) :]))
            points, swept = math.prod(map(len, positions)), self._task.model.roots(grid.swept)
            refuse_if_impossible(self._task.flags, note, points, grid, swept)
            self.faults.add(positions, note)

    def messages(self, session: Session) -> list[str]:
        if self._task.detail != "facts":
            self._fetch_details(replace(session, workspace=None, progress=False))
        return self.faults.messages(self._advice)

    def _fetch_details(self, session: Session) -> None:
        """Compute the facts for the warnings, which a specialised program leaves out for speed."""
        job, faults = self._job, self.faults
        task = Evaluation(self._task.model, (), (), (), self._task.flags, (), detail="facts")

        def examine(grid: Grid) -> dict[int, WorstPoint]:
            monitor = FaultMonitor(again := Job(task, grid, job.dtype), {})
            nowhere = _GridCollector(monitor, MemoryStore(xr.Dataset(), {}))
            session.complete(again, session.specs(again), nowhere, None)
            return monitor.faults.worst

        wanting = [
            bit
            for bit, flag in enumerate(task.flags)
            if flag.explain
            and faults.counts[bit]
            and (task.model.traits or bit not in faults.unranked)
        ]
        if faults.unranked.intersection(wanting):
            faults.worst |= examine(job.grid)
        for bit in wanting:
            if (point := faults.worst.get(bit)) and len(point.facts) == 1:
                there = examine(job.grid.at(point.place)).get(bit, point)
                faults.worst[bit] = point._replace(facts=there.facts)


class _GridCollector:
    """Passes a chunk's arrays on to a store, and its counts of faults to a monitor."""

    def __init__(self, monitor: FaultMonitor, store: MemoryStore | FileStore) -> None:
        self._monitor, self._store = monitor, store

    def open(self, resuming: bool) -> bool:
        return self._store.open(resuming)

    def accept(self, chunk: Chunk, result: Arrays) -> Arrays:
        note = {name: result.pop(name) for name in list(result) if name.startswith("@")}
        self._monitor.add(chunk.positions, note)
        return self._store.write(chunk.positions, result) | note

    def holds(self, chunk: Chunk, note: Arrays) -> bool:
        return self._store.holds(chunk.positions, note)

    def restore(self, chunk: Chunk, note: Arrays) -> None:
        self._monitor.add(chunk.positions, note)


@dataclass(frozen=True)
class GridRun:
    job: Job
    variables: Mapping[str, Output]
    monitor: FaultMonitor
    specs: list[ChunkSpec] | None = None  # by default the engine's choice
    coords: Mapping[str, xr.Variable] = field(default_factory=dict)  # along the variables' own dims

    def run(
        self,
        study: dict[str, str],
        session: Session,
        quiet: bool = False,
        notices: Sequence[str] = (),
    ) -> xr.Dataset:
        """The result, with every warning of the call.

        A `quiet` run is a step within a call: its result has only its own, and none is issued.
        """
        job, of_inputs = self.job, collected_warnings()
        attrs = result_attrs(study, job.dtype, session.hardware.description)
        frame, slots = lay_out(job.task.model, job.grid, self.variables, attrs, self.coords)
        store: MemoryStore | FileStore
        if session.workspace is None:
            store, identity = MemoryStore(frame, slots), None
        else:
            store = FileStore(frame, slots, session.workspace)
            identity = fingerprint(job, study, job.grid)
        try:
            # A grid that is run as one block reserves its result a second time.
            if self.specs or not may_reserve(size := total_bytes(slots)):
                arranged, specs = session, self.specs or session.specs(job)
            else:
                arranged, job, specs = session.arrange(job, size)
            arranged.complete(job, specs, _GridCollector(self.monitor, store), identity)
            messages = [*notices, *self.monitor.messages(session)]
            last = {"warnings": "\n".join(messages)}
            if not quiet:
                last = warning_attrs(of_inputs, messages)
            # A run that was begun under another title ends under this one.
            last[DISPLAY] = str(attrs.get(DISPLAY, ""))
            return store.finish({key: text for key, text in last.items() if text})
        finally:
            store.close()


def plan_sweep(
    task: Evaluation, variables: Mapping[str, Output], grid: Grid, dtype: str
) -> GridRun:
    job = Job(task, grid, dtype)
    return GridRun(job, variables, FaultMonitor(job, variables))
