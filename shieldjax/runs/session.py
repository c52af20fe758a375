"""Takes a job from its plan to its last chunk, wherever it runs and however often it stops."""

import logging
import math
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np

from shieldjax.engine.description.blocks import Block, Chunk, ChunkSpec
from shieldjax.engine.description.shapes import Arrays
from shieldjax.engine.execution.cluster import ClusterExecutor
from shieldjax.engine.execution.local import Executor, LocalExecutor
from shieldjax.engine.execution.single_call import SingleCallExecutor, with_switches
from shieldjax.engine.planning.chunking import choose_chunk_specs
from shieldjax.engine.planning.devices import Hardware
from shieldjax.engine.planning.plan import Job, Plan
from shieldjax.errors import InputError
from shieldjax.runs.memory import within_memory
from shieldjax.runs.progress import Progress
from shieldjax.runs.resuming import Collector, PartMerger, reproduces, restore
from shieldjax.storage.checkpoint import Checkpoint, Fingerprint
from shieldjax.storage.workspace import Workspace, check_target, claim

_SUFFIXES = (".nc", ".nc4", ".netcdf", ".cdf", ".h5")
_log = logging.getLogger("shieldjax")


def check_dtype(dtype: Any) -> str:
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = ""
    if name not in ("float32", "float64"):
        raise InputError(f'dtype = {dtype!r}: it must be "float64" or "float32"')
    return name


@dataclass(frozen=True)
class Session:
    executor: Executor
    hardware: Hardware
    workspace: Workspace | None
    progress: bool | None

    @property
    def _device(self) -> jax.Device | None:
        """This machine's first device. None on a cluster."""
        return self.executor.devices[0] if isinstance(self.executor, LocalExecutor) else None

    def specs(self, job: Job) -> list[ChunkSpec]:
        return choose_chunk_specs(job, self.hardware, self._device)

    def spare_threads(self, chunks: int) -> int:
        """The threads that each chunk may use, if too few chunks would leave cores idle."""
        return max(self.hardware.workers // chunks, 1) if self._device else 1

    def arrange(self, job: Job, result_bytes: int) -> tuple["Session", Job, list[ChunkSpec]]:
        """The session, job and chunk shapes that will fill a result of this size soonest."""
        specs = self.specs(job)
        # A file's chunks keep the order of its axes, by which its checkpoint numbers them.
        if self.workspace is None and self._device and not specs[0].rows:
            if job.footprint(job.grid.groups[0]).iterates:
                return self, job.sorted_by_counts(), specs
            whole, joined = SingleCallExecutor(self._device), with_switches(job)
            if whole.suits(joined, result_bytes):
                return replace(self, executor=whole), joined, [ChunkSpec(job.grid.shape)]
        return self, job, specs

    def complete(
        self, job: Job, specs: list[ChunkSpec], collector: Collector, identity: Fingerprint | None
    ) -> None:
        """Run every chunk into `collector`. With an `identity`, checkpoint and resume."""
        checkpoint = None
        if self.workspace is not None and identity is not None:
            checkpoint = Checkpoint(self.workspace.checkpoint, identity)
        recorded = self._resumable_blocks(job, specs, checkpoint) if checkpoint else None
        resuming = collector.open(recorded is not None)
        plan = Plan(job, specs, recorded if resuming else None)
        done, points = np.zeros(len(plan), bool), 0
        if checkpoint and resuming:
            done, points = restore(plan, checkpoint, collector)
        elif checkpoint:
            checkpoint.start(plan.blocks)
        bar, recording = Progress(job.grid.size, points, self.progress), threading.Lock()
        merger = PartMerger(plan)

        def deliver(chunk: Chunk, result: Arrays) -> None:
            note = collector.accept(chunk, result)
            with recording:
                if checkpoint and self.workspace and (whole := merger.add(chunk, note)) is not None:
                    with self.workspace.writing():
                        checkpoint.record(plan.label(chunk), whole)
                bar.advance(math.prod(chunk.extent))

        try:
            left = (n for n in range(len(plan)) if not done[n] and all(plan.chunk(n).extent))
            within_memory(self.executor, plan).run(plan, left, deliver)
        except InputError:
            if self.workspace and not (resuming or bar.begun):  # then there is nothing to resume
                self.workspace.checkpoint.unlink(missing_ok=True)
            raise
        finally:
            bar.close()

    def _resumable_blocks(
        self, job: Job, specs: list[ChunkSpec], checkpoint: Checkpoint
    ) -> list[Block] | None:
        """The blocks of an earlier start of this run, unless its numbers are no longer ours."""
        if self.workspace is None or (recorded := checkpoint.recorded_blocks()) is None:
            return None
        plan = Plan(job, specs, recorded)
        compute = partial(within_memory(self.executor, plan).run, plan)
        if reproduces(plan, checkpoint, self.workspace, compute):
            return recorded
        _log.warning("The model now gives other numbers than the unfinished run: starting afresh.")
        return None


@contextmanager
def open_session(
    out: str | os.PathLike | None, client: object, device: str | None, progress: bool | None
) -> Iterator[Session]:
    if progress not in (None, True, False):
        raise InputError(f"progress = {progress!r}: it must be true or false")
    with ExitStack() as held:
        workspace = None if out is None else held.enter_context(claim(check_target(out, _SUFFIXES)))
        executor: LocalExecutor | ClusterExecutor
        if client is None:
            executor = LocalExecutor(device)
        else:
            executor = ClusterExecutor(client, device)
            held.callback(executor.close)
        yield Session(executor, executor.hardware, workspace, progress)
