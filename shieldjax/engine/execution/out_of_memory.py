"""Runs a chunk whole or, if the device runs out of memory, in ever smaller parts."""

import itertools
import logging
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from shieldjax.engine.description.blocks import ChunkSpec
from shieldjax.engine.description.shapes import Arrays
from shieldjax.engine.planning.plan import program_for
from shieldjax.engine.tasks.task import BlockInputs, Program, Runner, Task
from shieldjax.errors import InputError

_log = logging.getLogger("shieldjax")


class Part(NamedTuple):
    corner: tuple[int, ...]  # within the chunk
    extent: tuple[int, ...]
    result: Arrays


class OutOfMemoryRetry:
    """Runs chunks from one thread. A block that has once been too large is not tried again."""

    def __init__(self, task: Task, dtype: str, device: jax.Device) -> None:
        self._task, self._dtype, self._device = task, dtype, device
        self._runner, self._smaller = Runner(device), dict[ChunkSpec, ChunkSpec]()

    def parts(
        self, spec: ChunkSpec, inputs: BlockInputs, program: Program | None = None
    ) -> Iterator[Part]:
        """A chunk's results, whole or in parts. Each lasts until the next is asked for."""
        extent = tuple(inputs.extent.tolist())
        result = None if spec in self._smaller else self._attempt(spec, inputs, program)
        if result is not None:
            yield Part((0,) * len(extent), extent, result)
            return
        half = self._smaller[spec]
        for corner in itertools.product(*map(partial(range, 0), extent, half.block)):
            axes = tuple(
                jax.tree.map(partial(np.take, indices=range(at, at + n), axis=0, mode="clip"), rows)
                for rows, at, n in zip(inputs.axes, corner, half.block, strict=True)
            )
            left = np.minimum(inputs.extent - corner, half.block).astype(np.int32)
            for part in self.parts(half, BlockInputs(inputs.fixed, axes, left)):
                yield part._replace(corner=tuple(np.add(corner, part.corner).tolist()))

    def _attempt(
        self, spec: ChunkSpec, inputs: BlockInputs, program: Program | None
    ) -> Arrays | None:
        try:
            program = program or program_for(self._task, spec, inputs, self._dtype)
            return self._runner(program, inputs)
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(error) and "out of memory" not in str(error).lower():
                raise
        self._runner = Runner(self._device)  # lets go of its buffers
        if (half := _halved(spec)) == spec:
            raise InputError(
                f"{self._device} ran out of memory for a single design: free some of it, or "
                "reduce the number of shields, times, bands or nodes"
            )
        _log.info("%s ran out of memory: going on with half the chunk.", self._device)
        self._smaller[spec] = half
        return None


def _halved(spec: ChunkSpec) -> ChunkSpec:
    if spec.rows:
        return spec._replace(rows=(spec.rows + 1) // 2)
    for axis, length in enumerate(spec.block):
        if length > 1:
            block = *spec.block[:axis], (length + 1) // 2, *spec.block[axis + 1 :]
            return spec._replace(block=block)
    ones = (1,) * len(spec.block)
    inner = (each._replace(block=(*ones, each.block[-1])) for each in spec.inner)
    return spec._replace(inner=tuple(map(_halved, inner)))
