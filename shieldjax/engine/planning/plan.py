"""The plan of chunks that every way of running follows."""

import bisect
import itertools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from shieldjax.engine.description.blocks import Block, Chunk, ChunkSpec, block_count
from shieldjax.engine.description.grid import Grid, Positions
from shieldjax.engine.description.shapes import Shapes, cast
from shieldjax.engine.planning.footprint import footprint_of
from shieldjax.engine.planning.general import general
from shieldjax.engine.planning.specialised import Specialised, specialised
from shieldjax.engine.tasks.task import BlockInputs, Program, Task

# What a checkpoint calls a chunk: its block's number; or that, its piece and the piece's shape.
Label = int | list[int]

_MOST_OVERSIZE = 4


def program_for(task: Task, spec: ChunkSpec, inputs: BlockInputs, dtype: str) -> Program:
    if not spec.rows:
        return task.host_program(spec, inputs, dtype) or specialised(
            task, spec.block, inputs, dtype, spec.unrolled
        )
    point = dict(inputs.fixed)
    for rows in inputs.axes:
        point |= jax.tree.map(lambda leaf: leaf[0], rows)
    return general(task, spec.rows, point, dtype)


@dataclass
class Job:
    """A task on a grid."""

    task: Task
    grid: Grid
    dtype: str

    def __post_init__(self) -> None:
        self._fixed = cast(dict(self.grid.fixed), self.dtype)

    def axis_inputs(self, axis: int, positions: Positions, length: int) -> Any:
        if len(positions) < length:
            # A new shape would compile again, so the last block repeats its last point.
            positions = np.pad(np.asarray(positions), (0, length - len(positions)), mode="edge")
        return cast(self.grid.axes[axis].rows(positions), self.dtype)

    def inputs(self, axes: Sequence[Any], extent: Block) -> BlockInputs:
        return BlockInputs(self._fixed, tuple(axes), np.array(extent, np.int32))

    def sample(self, group: tuple[Positions, ...], block: Block) -> BlockInputs:
        """The inputs of a group's first block."""
        axes = [self.axis_inputs(k, group[k][:length], length) for k, length in enumerate(block)]
        return self.inputs(axes, block)

    def point(self, group: tuple[Positions, ...]) -> dict[str, Any]:
        return cast(self.grid.first_point(group), self.dtype)

    def specialised(self, group: tuple[Positions, ...], block: Block) -> Specialised:
        return specialised(self.task, block, self.sample(group, block), self.dtype)

    @property
    def count_axes(self) -> dict[int, str]:
        """The count that changes along each axis that has one. Loops run to a block's greatest."""
        quantity = self.task.model.quantity
        return {
            k: name
            for k, axis in enumerate(self.grid.axes)
            for name in axis.columns
            if quantity(name).kind == "count"
        }

    def sorted_by_counts(self) -> "Job":
        """The same job, with like counts in each chunk even if the axes have them in no order."""
        counts = self.count_axes
        axes = (a.sorted_by(counts[k]) if k in counts else a for k, a in enumerate(self.grid.axes))
        return replace(self, grid=Grid(self.grid.fixed, tuple(axes)))

    def footprint(self, group: tuple[Positions, ...], trace: bool = True) -> Any:
        """The group's `Footprint`. Without `trace`, it is None unless it is known already."""
        swept = {name: k for k, axis in enumerate(self.grid.axes) for name in axis.columns}
        return footprint_of(self.task, Shapes.of(self.point(group)), swept, self.dtype, trace)


def _piece(members: tuple[Positions, ...], block: Block, number: int) -> tuple[Positions, ...]:
    """Block `number` of those that cover `members`, in C order."""
    positions = []
    for along, length in zip(reversed(members), reversed(block), strict=True):
        number, piece = divmod(number, math.ceil(len(along) / length))
        positions.append(along[piece * length : (piece + 1) * length])
    return tuple(reversed(positions))


def _with_block(spec: ChunkSpec, block: Block) -> ChunkSpec:
    """The spec with a recorded block, or with a part of it if the whole is far too large."""
    oversize = math.prod(block) > _MOST_OVERSIZE * math.prod(spec.block)
    return spec._replace(block=tuple(map(min, block, spec.block)) if oversize else block)


class Plan:
    """A job cut into numbered chunks, which can run in any order and on any worker.

    A resumed run keeps the `recorded` blocks of its first start. Those that are far too large for
    today's hardware, as a GPU's are for a CPU, are each done in several chunks.
    """

    def __init__(
        self, job: Job, specs: Sequence[ChunkSpec], recorded: Sequence[Block] | None = None
    ) -> None:
        groups = job.grid.groups
        self.job, self.blocks = job, list(recorded or (spec.block for spec in specs))
        self.specs = list(map(_with_block, specs, self.blocks))
        self.programs = [
            program_for(job.task, spec, job.sample(group, spec.block), job.dtype)
            for group, spec in zip(groups, self.specs, strict=True)
        ]
        blocks = list(map(block_count, (map(len, group) for group in groups), self.blocks))
        self._pieces = list(map(block_count, self.blocks, (spec.block for spec in self.specs)))
        self._first_blocks = [0, *itertools.accumulate(blocks)]
        self._starts = [0, *itertools.accumulate(map(operator.mul, blocks, self._pieces))]
        self._whole_axes: dict[tuple[int, int], Any] = {}

    def __len__(self) -> int:
        return self._starts[-1]

    def chunk(self, number: int) -> Chunk:
        """The chunk with this number. One that lies past the edge of the grid has no points."""
        group = bisect.bisect_right(self._starts, number) - 1
        block, piece = divmod(number - self._starts[group], self._pieces[group])
        positions = _piece(self.job.grid.groups[group], self.blocks[group], block)
        if self._pieces[group] > 1:
            within = _piece(tuple(map(range, self.blocks[group])), self.specs[group].block, piece)
            positions = tuple(p[k[0] : k[-1] + 1] for p, k in zip(positions, within, strict=True))
        return Chunk(number, group, positions)

    def label(self, chunk: Chunk) -> Label:
        block, piece = divmod(chunk.number - self._starts[chunk.group], self._pieces[chunk.group])
        block += self._first_blocks[chunk.group]
        whole = self._pieces[chunk.group] == 1
        return block if whole else [block, piece, *self.specs[chunk.group].block]

    def labelled(self, label: Label) -> tuple[Chunk, range] | None:
        """The chunk with a label, and the numbers that it covers. None if it was cut otherwise."""
        block, *rest = label if isinstance(label, list) else [label]
        group = bisect.bisect_right(self._first_blocks, block) - 1
        block, pieces = block - self._first_blocks[group], self._pieces[group]
        first = self._starts[group] + block * pieces
        if not rest:
            positions = _piece(self.job.grid.groups[group], self.blocks[group], block)
            return Chunk(first, group, positions), range(first, first + pieces)
        if tuple(rest[1:]) != self.specs[group].block:
            return None
        return self.chunk(first + rest[0]), range(first + rest[0], first + rest[0] + 1)

    def program(self, chunk: Chunk) -> Program:
        return self.programs[chunk.group]

    def inputs(self, chunk: Chunk) -> BlockInputs:
        axes, members = [], self.job.grid.groups[chunk.group]
        for axis, length in enumerate(self.specs[chunk.group].block):
            rows = self._whole_axes.get((chunk.group, axis))
            if rows is None:
                rows = self.job.axis_inputs(axis, chunk.positions[axis], length)
                if len(chunk.positions[axis]) == len(members[axis]):
                    self._whole_axes[chunk.group, axis] = rows
            axes.append(rows)
        return self.job.inputs(axes, chunk.extent)
