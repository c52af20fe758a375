"""Runs a chunk whole or, if the device runs out of memory, in ever smaller parts."""

import itertools
import logging
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from shieldjax.engine.description.blocks import Cut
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
    """For one thread. A cut that has once been too large is not tried again."""

    def __init__(self, task: Task, dtype: str, device: Any) -> None:
        self._task, self._dtype, self._device = task, dtype, device
        self._runner, self._smaller = Runner(device), dict[Cut, Cut]()

    def parts(
        self, cut: Cut, inputs: BlockInputs, program: Program | None = None
    ) -> Iterator[Part]:
        """Each result lasts until the next is asked for."""
        extent = tuple(inputs.extent.tolist())
        if cut not in self._smaller and (result := self._attempt(cut, inputs, program)) is not None:
            yield Part((0,) * len(extent), extent, result)
            return
        half = self._smaller[cut]
        for corner in itertools.product(*map(partial(range, 0), extent, half.block)):
            axes = tuple(
                jax.tree.map(partial(np.take, indices=range(at, at + n), axis=0, mode="clip"), rows)
                for rows, at, n in zip(inputs.axes, corner, half.block, strict=True)
            )
            left = np.minimum(inputs.extent - corner, half.block).astype(np.int32)
            for part in self.parts(half, BlockInputs(inputs.fixed, axes, left)):
                yield part._replace(corner=tuple(np.add(corner, part.corner).tolist()))

    def _attempt(self, cut: Cut, inputs: BlockInputs, program: Program | None) -> Arrays | None:
        try:
            return self._runner(
                program or program_for(self._task, cut, inputs, self._dtype), inputs
            )
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(error) and "out of memory" not in str(error).lower():
                raise
        self._runner = Runner(self._device)  # lets go of its buffers
        if (half := _halved(cut)) == cut:
            raise InputError(
                f"{self._device} ran out of memory for a single design: free some of it, or "
                "reduce the number of shields, times, bands or nodes"
            )
        _log.info("%s ran out of memory: going on with half the chunk.", self._device)
        self._smaller[cut] = half
        return None


def _halved(cut: Cut) -> Cut:
    if cut.rows:
        return cut._replace(rows=(cut.rows + 1) // 2)
    for axis, length in enumerate(cut.block):
        if length > 1:
            return cut._replace(
                block=(*cut.block[:axis], (length + 1) // 2, *cut.block[axis + 1 :])
            )
    ones = (1,) * len(cut.block)
    inner = (each._replace(block=(*ones, each.block[-1])) for each in cut.inner)
    return cut._replace(inner=tuple(map(_halved, inner)))
