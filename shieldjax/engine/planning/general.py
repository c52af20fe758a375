"""The general program of a task: flat rows in which every number may differ, compiled in haste.

It does not depend on which inputs are swept or on how long the axes are. A built-in model's inputs
are widened first, so that it does not depend on which were given or how long their lists are.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from shieldjax.compiling import executables
from shieldjax.compiling.executables import FAST_COMPILE, LIGHTLY_OPTIMISED, Executable
from shieldjax.engine.description.grid import Static
from shieldjax.engine.description.model import specification_of, unwrapped
from shieldjax.engine.description.shapes import Arrays, Shapes, cast, precision
from shieldjax.engine.planning.footprint import footprint_of
from shieldjax.engine.planning.specialised import COMPILING, lock_for, placeholders_on
from shieldjax.engine.tasks.task import BlockInputs, GeneralForm, Program, Run, Task
from shieldjax.numerics.tracing.compile_mode import QUICK_TO_COMPILE
from shieldjax.traits import Traits

# A batch of a user's own model has fewer rows if one of its arrays would pass this.
_BATCH_ARRAY_BYTES = 2**19


class General(Program):
    """For points of these shapes. `rows` is 0 if they are too large for a general form."""

    def __init__(self, task: Task, how: GeneralForm, rows: int, point: Shapes, dtype: str) -> None:
        self._task, self._how, self._dtype = task, how, dtype
        self._specification = (
            None if how.padded_except is None else specification_of(task.model, point)
        )
        sample = point.tree.unflatten([np.ones((1, *shape), kind) for shape, kind in point.leaves])
        widened = self._pad_inputs(sample)
        if widened is None:
            self.rows = 0
            return
        if task.name is None and rows > 1:
            footprint = footprint_of(how.task, point, {}, dtype)
            assert footprint is not None
            fitting = (
                0 if footprint.has_effects else _BATCH_ARRAY_BYTES // footprint.largest_array(())
            )
            rows = min(rows, fitting)
        self.rows = max(rows // widened[1], 1)
        leaves, tree = jax.tree.flatten(widened[0])
        self._shapes = Shapes(tree, tuple(((self.rows, *x.shape[1:]), x.dtype) for x in leaves))
        self._compiled: dict[Any, Executable] = {}

    def _pad_inputs(self, inputs: Arrays) -> tuple[Arrays, int] | None:
        """Each array has a first axis, of length 1 if the input is fixed."""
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
        if (widened := pad(given, model.inputs, optional, self._specification)) is None:
            return None
        wide = jax.tree.map(lambda x: x if hasattr(x, "shape") else Static(x), widened[0])
        return cast(wide | apart, self._dtype), widened[1]

    def compile(self, device: Any) -> Executable:
        with COMPILING:
            if device not in self._compiled:
                built = _build(self._how.task, self._shapes, self.rows, self._dtype, device)
                self._compiled[device] = built
            return self._compiled[device]

    def on(self, device: Any) -> Run:
        executable = self.compile(device)
        turn = lock_for(executable, device)
        lengths = self._specification.lengths if self._specification else None

        def run(inputs: BlockInputs) -> Arrays:
            extent = tuple(inputs.extent.tolist())
            points, batches = math.prod(extent), []
            leaves = self._leaves(inputs, extent)
            for start in range(0, points, self.rows):
                # The last batch repeats its last point.
                numbers = np.minimum(np.arange(start, start + self.rows), points - 1)
                rows = [leaf if is_fixed else leaf[numbers] for leaf, is_fixed in leaves]
                with turn, precision(self._dtype):
                    batch = self._task.from_batch(executable.run(rows), lengths)
                    batches.append({k: np.asarray(v)[: points - start] for k, v in batch.items()})
            block = {
                name: np.concatenate([batch[name] for batch in batches]).reshape(
                    extent + values.shape[1:]
                )
                for name, values in batches[0].items()
            }
            return self._task.from_rows(block, extent)

        return run

    def _leaves(
        self, inputs: BlockInputs, extent: tuple[int, ...]
    ) -> list[tuple[np.ndarray, bool]]:
        """Each array, with a row for every point; or, if it is fixed, filled out to one batch."""
        given = jax.tree.map(lambda leaf: leaf[None], dict(inputs.fixed))
        places = np.unravel_index(np.arange(math.prod(extent)), (1, *extent))[1:]
        for rows, along in zip(inputs.axes, places, strict=True):
            given |= jax.tree.map(itemgetter(along), rows)
        widened = self._pad_inputs(given)
        assert widened is not None
        return [
            (leaf, False) if len(leaf) > 1 else (leaf.repeat(self.rows, axis=0), True)
            for leaf in jax.tree.leaves(widened[0])
        ]


@lru_cache(maxsize=256)
def _build(task: Task, shapes: Shapes, rows: int, dtype: str, device: Any) -> Executable:
    def compute(leaves: list[Any]) -> Arrays:
        inputs = shapes.tree.unflatten(leaves)
        if rows > 1:
            return jax.vmap(task.at_point, axis_size=rows)(inputs)
        results = task.at_point(jax.tree.map(lambda leaf: leaf[0], inputs))
        return {name: values[None] for name, values in results.items()}

    def lower() -> Any:
        place = jax.sharding.make_single_device_sharding(device)
        return jax.jit(compute, out_shardings=place).lower(placeholders_on(shapes.leaves, device))

    name = task.name and f"general {task.name} {shapes.name} {dtype}"
    heavy = task.model.traits is not None and task.model.traits.heavy
    # A user's model has been traced already, for its outputs, and is not traced again.
    with precision(dtype), QUICK_TO_COMPILE(name is not None):
        return executables.build(lower, name, device, LIGHTLY_OPTIMISED if heavy else FAST_COMPILE)


@lru_cache(maxsize=512)
def _general(task: Task, rows: int, point: Shapes, dtype: str) -> General:
    how = task.general_form()
    assert how is not None
    return General(task, how, rows, point, dtype)


def general(task: Task, rows: int, point: Mapping[str, Any], dtype: str) -> General:
    """The program for points like this one, with at most so many `rows` in a batch."""
    with COMPILING:
        return _general(task, rows, Shapes.of(point), dtype)
