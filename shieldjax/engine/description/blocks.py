"""Blocks: the equal pieces into which a grid is cut."""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from shieldjax.engine.description.grid import Positions

Block = tuple[int, ...]


class Chunk(NamedTuple):
    number: int
    group: int
    positions: tuple[Positions, ...]  # along each axis of the grid
    corner: tuple[int, ...] | None = None  # where it starts, if it is a part of the chunk `number`

    @property
    def extent(self) -> tuple[int, ...]:
        return tuple(map(len, self.positions))

    def part(self, corner: Sequence[int], extent: Sequence[int]) -> "Chunk":
        if tuple(extent) == self.extent:
            return self
        spans = zip(self.positions, corner, extent, strict=True)
        positions = tuple(along[start : start + length] for along, start, length in spans)
        return self._replace(positions=positions, corner=tuple(corner))


def block_of(shape: Sequence[int], points: int, narrow: Collection[int] = ()) -> Block:
    """A block of at most `points` that divides `shape` evenly.

    It is contiguous in C order, but that it spans as little as it can of the `narrow` axes.
    """
    block = [1] * len(shape)
    for axis in sorted(range(len(shape)), key=lambda axis: (axis in narrow, -axis)):
        pieces = math.ceil(shape[axis] / max(points, 1))
        block[axis] = math.ceil(shape[axis] / pieces)
        points = points // shape[axis] if pieces == 1 else 1
    return tuple(block)


def block_count(shape: Iterable[int], block: Block) -> int:
    """How many blocks cover a shape."""
    return math.prod(math.ceil(size / length) for size, length in zip(shape, block, strict=True))


def slices_of(shape: Sequence[int], points: int) -> Iterator[tuple[slice, ...]]:
    """Consecutive blocks of at most `points` that cover `shape`."""
    block = block_of(shape, points)
    starts = (range(0, size, length) for size, length in zip(shape, block, strict=True))
    for corner in itertools.product(*starts):
        yield tuple(slice(at, at + length) for at, length in zip(corner, block, strict=True))


class ChunkSpec(NamedTuple):
    """How one group of a grid is computed."""

    block: Block
    rows: int = 0  # at most so many in a batch of the general program; 0 for the specialised one
    inner: tuple["ChunkSpec", ...] = ()  # of a nested task, for each class of its own axis
    unrolled: bool = False  # see `numerics.tracing.scans`
