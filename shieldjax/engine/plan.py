"""The plan of chunks that every way of running follows."""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from shieldjax.engine.devices import Hardware
from shieldjax.engine.grid import Grid, Positions
from shieldjax.engine.program import BlockInputs, Program, Task, cast, program_for

Block = tuple[int, ...]
# The first block tried allows each point this much. A model that needs more gets a smaller one.
_LEAST_BYTES_PER_POINT = 8
# Rows of a multiple of this length all fall in the same few sets of a CPU's cache.
_ALIASING_POINTS = 256


class Chunk(NamedTuple):
    number: int
    group: int
    positions: tuple[Positions, ...]  # along each axis of the grid

    @property
    def extent(self) -> tuple[int, ...]:
        return tuple(map(len, self.positions))


def block_of(shape: Sequence[int], points: int) -> Block:
    """A block of at most `points` that is contiguous in C order and divides `shape` evenly."""
    block: list[int] = []
    for size in reversed(shape):
        pieces = math.ceil(size / max(points, 1))
        block.insert(0, math.ceil(size / pieces))
        points = points // size if pieces == 1 else 1
    return tuple(block)


def slices_of(shape: Sequence[int], points: int) -> Iterator[tuple[slice, ...]]:
    """Consecutive blocks of at most `points` that cover `shape`."""
    block = block_of(shape, points)
    starts = (range(0, size, length) for size, length in zip(shape, block, strict=True))
    for corner in itertools.product(*starts):
        yield tuple(slice(at, at + length) for at, length in zip(corner, block, strict=True))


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

    def program(self, group: tuple[Positions, ...], block: Block) -> Program:
        axes = [self.axis_inputs(k, group[k][:length], length) for k, length in enumerate(block)]
        return program_for(self.task, block, self.inputs(axes, block), self.dtype)

    def choose_blocks(self, hardware: Hardware) -> list[Block]:
        """For each group, the largest block whose arrays fit the hardware."""
        return [self._choose_block(group, hardware) for group in self.grid.groups]

    def _choose_block(self, group: tuple[Positions, ...], hardware: Hardware) -> Block:
        shape = tuple(map(len, group))
        block = block_of(shape, hardware.array_bytes // _LEAST_BYTES_PER_POINT)
        if math.prod(shape) == 1:
            return block
        program = self.program(group, block)
        limit = hardware.array_bytes
        if program.iterates:
            limit = hardware.iterated_array_bytes
        while program.largest_array > limit and math.prod(block) > 1:
            points = math.prod(block) * limit // program.largest_array
            smaller = block_of(shape, points)
            candidate = self.program(group, smaller)
            if candidate.largest_array == program.largest_array:
                # That array is shared by the points, and smaller blocks would only rebuild it more.
                break
            block, program = smaller, candidate
        if program.iterates and block == shape:
            block = block_of(shape, math.ceil(math.prod(shape) / hardware.lanes))
        if program.iterates and math.prod(block) % _ALIASING_POINTS == 0:
            block = block_of(shape, math.prod(block) - 1)
        return block


class Plan:
    """A job cut into numbered chunks, which can run in any order and on any worker."""

    def __init__(self, job: Job, blocks: Sequence[Block]) -> None:
        self.job, self.blocks = job, list(blocks)
        groups = job.grid.groups
        self._programs = [job.program(*pair) for pair in zip(groups, blocks, strict=True)]
        self._counts = [
            [math.ceil(len(members) / length) for members, length in zip(*pair, strict=True)]
            for pair in zip(groups, blocks, strict=True)
        ]
        self._starts = [0, *itertools.accumulate(map(math.prod, self._counts))]
        self._whole_axes: dict[tuple[int, int], Any] = {}

    def __len__(self) -> int:
        return self._starts[-1]

    def chunk(self, number: int) -> Chunk:
        group = bisect.bisect_right(self._starts, number) - 1
        rest, positions = number - self._starts[group], []
        members, block = self.job.grid.groups[group], self.blocks[group]
        for axis in reversed(range(len(block))):
            rest, piece = divmod(rest, self._counts[group][axis])
            positions.append(members[axis][piece * block[axis] : (piece + 1) * block[axis]])
        return Chunk(number, group, tuple(reversed(positions)))

    def program(self, chunk: Chunk) -> Program:
        return self._programs[chunk.group]

    def inputs(self, chunk: Chunk) -> BlockInputs:
        axes = []
        for axis, length in enumerate(self.blocks[chunk.group]):
            rows = self._whole_axes.get((chunk.group, axis))
            if rows is None:
                rows = self.job.axis_inputs(axis, chunk.positions[axis], length)
                if self._counts[chunk.group][axis] == 1:
                    self._whole_axes[chunk.group, axis] = rows
            axes.append(rows)
        return self.job.inputs(axes, chunk.extent)
