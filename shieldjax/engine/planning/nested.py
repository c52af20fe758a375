"""A task that, at each point of a grid, evaluates the model along an axis of its own.

What it makes of those values it works out on the host, so that they are never all kept.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import numpy as np

from shieldjax.compiling.executables import Executable
from shieldjax.engine.description.blocks import ChunkSpec
from shieldjax.engine.description.grid import Axis, Grid, Positions, as_index
from shieldjax.engine.description.model import Model
from shieldjax.engine.description.shapes import Arrays, cast
from shieldjax.engine.planning.plan import Job, program_for
from shieldjax.engine.tasks.evaluation import Evaluation
from shieldjax.engine.tasks.faults import merge_notes
from shieldjax.engine.tasks.task import BlockInputs, Program, Run, Runner, Task

# Given other values for some fixed inputs: each variable as [*block, along the axis, ...], and the
# note of the faults.
Evaluate = Callable[[Mapping[str, Any]], tuple[Arrays, Arrays]]


@dataclass(frozen=True)
class Nested(Task):
    evaluation: Evaluation
    axis: Axis = field(compare=False, repr=False)
    threads: int = field(default=1, compare=False, repr=False, kw_only=True)  # for one block

    @property
    def model(self) -> Model:
        return self.evaluation.model

    @property
    def varied(self) -> list[str]:
        return list(self.axis.columns)

    def at_point(self, inputs: Mapping[str, Any]) -> Arrays:
        """The evaluation at the start of the axis, whose trace identifies a user's model."""
        first = jax.tree.map(lambda rows: rows[0], self.axis.rows(range(1)))
        return self.evaluation.at_point({**inputs, **first})

    def inner_job(self, grid: Grid, dtype: str) -> Job:
        return Job(self.evaluation, Grid(grid.fixed, (*grid.axes, self.axis)), dtype)

    def outer_specs(self, inner: Sequence[ChunkSpec]) -> list[ChunkSpec]:
        """How to cut the outer grid, given how the inner job is cut."""
        count, outer = len(self.axis.classes()), []
        for k in range(0, len(inner), count):
            specs = tuple(inner[k : k + count])
            lengths = zip(*(spec.block[:-1] for spec in specs), strict=True)
            outer.append(ChunkSpec(tuple(map(min, lengths)), inner=specs))
        return outer

    def host_program(self, spec: ChunkSpec, inputs: BlockInputs, dtype: str) -> Program:
        return _NestedProgram(self, spec, inputs, dtype)

    @abstractmethod
    def reduce(self, evaluate: Evaluate, extent: tuple[int, ...]) -> Arrays:
        """A block's results, and its note."""


class _NestedProgram(Program):
    def __init__(self, task: Nested, spec: ChunkSpec, sample: BlockInputs, dtype: str) -> None:
        self._task, self._dtype = task, dtype
        self._pieces: list[tuple[Program, Positions, Any]] = []
        job = Job(task.evaluation, Grid({}, (task.axis,)), dtype)
        for members, inner in zip(task.axis.classes(), spec.inner, strict=True):
            length = inner.block[-1]
            pieces = [members[k : k + length] for k in range(0, len(members), length)]
            rows = [job.axis_inputs(0, piece, length) for piece in pieces]
            inner = inner._replace(block=(*spec.block, length))
            first = _with_axis(sample, rows[0], length)
            program = program_for(task.evaluation, inner, first, dtype)
            self._pieces += zip([program] * len(rows), pieces, rows, strict=True)

    def compile(self, device: jax.Device) -> Executable:
        built = [program.compile(device) for program in {piece[0] for piece in self._pieces}]
        return max(built, key=lambda each: each.scratch_bytes)

    def on(self, device: jax.Device) -> Run:
        runners = [Runner(device) for _ in range(min(self._task.threads, len(self._pieces)))]

        def run(inputs: BlockInputs) -> Arrays:
            with np.errstate(all="ignore"):
                evaluate = partial(self._evaluate, runners, inputs)
                return self._task.reduce(evaluate, tuple(inputs.extent.tolist()))

        return run

    def _evaluate(
        self, runners: list[Runner], inputs: BlockInputs, others: Mapping[str, Any]
    ) -> tuple[Arrays, Arrays]:
        inputs = inputs._replace(fixed={**inputs.fixed, **cast(dict(others), self._dtype)})
        lead, shapes = (*inputs.extent.tolist(), self._task.axis.size), self._task.evaluation.shapes
        flat = {name: np.empty((math.prod(lead[:-1]), lead[-1], *shape)) for name, shape in shapes}

        def work(worker: int) -> list[tuple[Positions, Arrays]]:
            notes = []
            for program, positions, rows in self._pieces[worker :: len(runners)]:
                found = runners[worker](program, _with_axis(inputs, rows, len(positions)))
                for name, shape in shapes:
                    piece = found.pop(name).reshape(len(flat[name]), len(positions), *shape)
                    flat[name][:, as_index(positions)] = piece
                notes.append((positions, found))
            return notes

        if len(runners) == 1:
            notes = work(0)
        else:
            with ThreadPoolExecutor(len(runners), "shieldjax") as pool:
                notes = [note for some in pool.map(work, range(len(runners))) for note in some]
        values = {name: flat[name].reshape(lead + shape) for name, shape in shapes}
        return values, merge_notes(notes)


def _with_axis(inputs: BlockInputs, rows: Any, length: int) -> BlockInputs:
    extent = np.append(inputs.extent, np.int32(length))
    return BlockInputs(inputs.fixed, (*inputs.axes, rows), extent)
