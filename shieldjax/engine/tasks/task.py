"""What the engine computes at each point of a grid, and the form in which inputs reach it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap

from shieldjax.compiling.executables import FAST_RUN, Executable, Options
from shieldjax.engine.description.blocks import ChunkSpec
from shieldjax.engine.description.model import Model
from shieldjax.engine.description.shapes import Arrays


class BlockInputs(NamedTuple):
    fixed: Mapping[str, Any]
    axes: tuple[Mapping[str, Any], ...]  # each axis's inputs, stacked along their first dimension
    extent: Any  # along each axis, how many points are not padding

    def rows(self) -> Arrays:
        """The swept inputs, with a row for each point that is not padding."""
        extent, found = self.extent.tolist(), dict[str, Any]()
        places = np.unravel_index(np.arange(math.prod(extent)), (1, *extent))[1:]
        for along, place in zip(self.axes, places, strict=True):
            found |= jax.tree.map(itemgetter(place), dict(along))
        return found


class GeneralForm(NamedTuple):
    """How a task runs while it has too little work to be worth a specialised program."""

    task: "Task"  # whose `at_point` serves each row. The fewer that differ, the fewer compile.
    rows: tuple[int, ...]  # in a batch: the first of these that holds all the points, or the last
    break_even_batches: int  # batches that take as long as compiling the specialised program
    # If not None, the model's inputs take their general form, but for these and their paths.
    padded_except: Collection[str] | None = None


@dataclass(frozen=True)
class Task(ABC):
    """What to compute on a grid. Equal tasks share compiled code, and tasks travel to workers.

    A result whose name starts with "@" has length 1 along each axis that it does not depend on.
    """

    if TYPE_CHECKING:

        @property
        def model(self) -> Model: ...

    @property
    def varied(self) -> Collection[str]:
        """The inputs that the task gives the model itself."""
        return ()

    @property
    def revision_number(self) -> int:
        """How often a release has changed this task's numbers. An unfinished run starts again."""
        return 0

    @property
    def name(self) -> str | None:
        """The task's key in the cache on disk. None for a user's model, which must be traced."""
        return repr(self) if self.model.traits else None

    @property
    def cpu_options(self) -> Options:
        """XLA's options for this task's specialised program."""
        return FAST_RUN

    @property
    def may_unroll(self) -> bool:
        return True

    def host_program(self, spec: ChunkSpec, inputs: BlockInputs, dtype: str) -> "Program | None":
        """A program that steers the task step by step from Python, if the task needs one."""
        return None

    def general_form(self) -> GeneralForm | None:
        """How to run the task on the general program. None if it always runs specialised."""
        return None

    def from_batch(self, batch: Arrays, lengths: Mapping[str, int] | None) -> Arrays:
        """What this task wants of a batch of rows. `lengths` are the true ones, if padded."""
        return batch

    def from_rows(self, block: Arrays, extent: tuple[int, ...]) -> Arrays:
        """As `on_host`, from the results of `at_point` instead of those of `on_block`."""
        return self.on_host(block, extent)

    @abstractmethod
    def at_point(self, inputs: Mapping[str, Any]) -> Arrays:
        """The JAX computation at one point."""

    def on_block(self, block: tuple[int, ...], inputs: BlockInputs) -> Arrays:
        """The JAX computation over a block of points."""

        def along(depth: int, point: Mapping[str, Any], row: Mapping[str, Any]) -> Arrays:
            point = {**point, **row}
            if depth == len(block):
                return self.at_point(point)
            inner = partial(along, depth + 1, point)
            if block[depth] > 1:
                return vmap_compactly(inner, inputs.axes[depth], block[depth])
            only = jax.tree.map(lambda leaf: leaf[0], inputs.axes[depth])
            return jax.tree.map(lambda leaf: leaf[None], inner(only))

        return along(0, inputs.fixed, {})

    def on_host(self, block: Arrays, extent: tuple[int, ...]) -> Arrays:
        """Finish a block, of which the first `extent` points along each axis are not padding."""
        corner = tuple(slice(length) for length in extent)
        return {name: values[(*corner, ...)] for name, values in block.items()}


Run = Callable[[BlockInputs], Arrays]


class Program(ABC):
    """Computes a task on the blocks of one group of a grid."""

    @abstractmethod
    def compile(self, device: jax.Device) -> Executable: ...

    @abstractmethod
    def on(self, device: jax.Device) -> Run:
        """A function that runs blocks from one thread. Each result lasts until the next call."""


class Runner:
    """Runs any program's blocks on one device, from one thread."""

    def __init__(self, device: jax.Device) -> None:
        self._device = device
        self._program: Program | None = None

    def __call__(self, program: Program, inputs: BlockInputs) -> Arrays:
        if program is not self._program:
            self._program, self._run = program, program.on(self._device)
        return self._run(inputs)


def vmap_compactly(
    function: Callable[[Any], dict[str, Array]], rows: Any, size: int
) -> dict[str, Array]:
    """Map over `size` rows. A result named with "@" that no row affects gets a length of 1."""
    level: set[str] = set()

    def observed(row: Any, number: Array) -> dict[str, Array]:
        results = function(row)
        level.update(k for k in results if k.startswith("@") and not _is_mapped(results[k], number))
        return results

    mapped = jax.vmap(observed)(rows, jnp.arange(size))
    return {name: values[:1] if name in level else values for name, values in mapped.items()}


def _is_mapped(value: Array, number: Array) -> bool:
    """Whether the vmap that maps `number` maps `value` too. Only a batching rule is told."""
    answers = []
    probe = custom_vmap(lambda value, number: number)

    @probe.def_vmap
    def listen(size: int, mapped: list[bool], value: Array, number: Array) -> tuple[Array, bool]:
        answers.append(mapped[0])
        return number, True

    probe(value, number)
    return answers[0]
