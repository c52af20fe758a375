"""The general program of a task: flat rows in which every number may differ, quick to compile.

It does not depend on which inputs are swept or on how long the axes are. A built-in model's inputs
are padded first, so that it does not depend on which were given or how long their lists are.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np

from shieldjax.compiling.executables import FAST_COMPILE, LIGHTLY_OPTIMISED, Executable, Options
from shieldjax.engine.description.grid import Static
from shieldjax.engine.description.model import specification_of, unwrapped
from shieldjax.engine.description.shapes import Arrays, Shapes, cast
from shieldjax.engine.planning.batched import Batched, map_rows
from shieldjax.engine.planning.footprint import footprint_of
from shieldjax.engine.planning.specialised import COMPILING
from shieldjax.engine.tasks.task import BlockInputs, GeneralForm, Program, Run, Task
from shieldjax.traits import Traits

# A batch of a user's own model has fewer rows if one of its arrays would pass this.
_BATCH_ARRAY_BYTES = 2**19


class General(Program):
    """The program for points of these shapes. `rows` is 0 if they are too large for one."""

    def __init__(self, task: Task, how: GeneralForm, rows: int, point: Shapes, dtype: str) -> None:
        self._task, self._how, self._dtype = task, how, dtype
        self._specification = (
            None if how.padded_except is None else specification_of(task.model, point)
        )
        sample = point.tree.unflatten([np.ones((1, *shape), kind) for shape, kind in point.leaves])
        padded = self._pad_inputs(sample)
        if padded is None:
            self.rows = 0
            return
        if task.name is None and rows > 1:
            footprint = footprint_of(how.task, point, {}, dtype)
            assert footprint is not None
            fitting = (
                0 if footprint.has_effects else _BATCH_ARRAY_BYTES // footprint.largest_array(())
            )
            rows = min(rows, fitting)
        self.rows = max(rows // padded[1], 1)
        self._sample, self._compiled = padded[0], dict[Any, Batched]()

    def _pad_inputs(self, inputs: Arrays) -> tuple[Arrays, int] | None:
        """The inputs in the model's one form, and the relative cost of a row; None if too large.

        Each array has a first axis, of length 1 if the input is fixed.
        """
        model, kept = self._task.model, self._how.padded_except
        if kept is None or self._specification is None:
            return inputs, 1
        pad = (model.traits or Traits()).pad
        assert pad is not None
        if any(path.root in kept and model.broadcasts(path, inputs, 1) for path in model.paths):
            return None  # its list would need the true count, which a general program lacks
        # The program takes these as they are, and writes their paths itself.
        apart = {name: value for name, value in inputs.items() if model.roots([name]) <= {*kept}}
        rest = {name: value for name, value in inputs.items() if name not in apart}
        given = unwrapped(model.assemble(rest, self._specification.lengths, lead=1))
        model = model.with_paths({})
        for name, default in model.defaults.items():
            if name not in given and name not in kept:
                plain = model.inputs[name].kind == "option" or default is None
                given[name] = default if plain else np.array([default], self._dtype)
        optional = [name for name, default in model.defaults.items() if default is None]
        if (padded := pad(given, model.inputs, optional, self._specification)) is None:
            return None
        wide = jax.tree.map(lambda x: x if hasattr(x, "shape") else Static(x), padded[0])
        return cast(wide | apart, self._dtype), padded[1]

    def _batched(self, device: Any) -> Batched:
        with COMPILING:
            if device not in self._compiled:
                function = _Points(self._how.task, self.rows)
                self._compiled[device] = Batched(function, {}, self._sample, self._dtype, device)
            return self._compiled[device]

    def compile(self, device: Any) -> Executable:
        return self._batched(device).executable

    def on(self, device: Any) -> Run:
        batched = self._batched(device)
        lengths = self._specification.lengths if self._specification else None

        def run(inputs: BlockInputs) -> Arrays:
            extent = tuple(inputs.extent.tolist())
            padded = self._pad_inputs(
                jax.tree.map(lambda leaf: leaf[None], dict(inputs.fixed)) | inputs.rows()
            )
            assert padded is not None
            select = partial(self._task.from_batch, lengths=lengths)
            found = batched(padded[0], math.prod(extent), select)
            block = {k: np.array(v).reshape(extent + v.shape[1:]) for k, v in found.items()}
            return self._task.from_rows(block, extent)

        return run


@dataclass(frozen=True)
class _Points:
    """A task at a batch of points: a `BatchFunction`."""

    task: Task
    rows: int
    fast_compile = True

    @property
    def name(self) -> str | None:
        return self.task.name and f"general {self.task.name} {self.rows}"

    @property
    def cpu_options(self) -> Options:
        return LIGHTLY_OPTIMISED if (self.task.model.traits or Traits()).heavy else FAST_COMPILE

    def __call__(self, shared: Arrays, own: Arrays) -> Arrays:
        return map_rows(self.task.at_point, self.rows, shared, own)


@lru_cache(maxsize=512)
def _general(task: Task, rows: int, point: Shapes, dtype: str) -> General:
    how = task.general_form()
    assert how is not None
    return General(task, how, rows, point, dtype)


def general(task: Task, rows: int, point: Mapping[str, Any], dtype: str) -> General:
    """The program for points like this one, with at most so many `rows` in a batch."""
    with COMPILING:
        return _general(task, rows, Shapes.of(point), dtype)
