"""The specialised program of a task: one nested vmap, so that axes share their common work."""

import threading
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np

from shieldjax.compiling import executables, traces
from shieldjax.compiling.executables import ONE_CORE, Executable, Options
from shieldjax.engine.description.shapes import Arrays, Shapes, precision
from shieldjax.engine.tasks.task import BlockInputs, Program, Run, Task
from shieldjax.numerics.tracing.scans import UNROLLED

COMPILING = threading.RLock()
# Batched LAPACK calls wait on the thread pool that runs them: two at once deadlock.
_ONE_AT_A_TIME = threading.Lock()


def placeholders_on(shapes: Iterable[tuple], device: jax.Device) -> list[jax.ShapeDtypeStruct]:
    """Placeholders on a device, for pairs of a shape and a type."""
    place = jax.sharding.make_single_device_sharding(device)
    return [jax.ShapeDtypeStruct(*each, sharding=place) for each in shapes]


def lock_for(executable: Executable, device: jax.Device) -> AbstractContextManager:
    """The lock to hold while an executable runs, if it needs one."""
    return _ONE_AT_A_TIME if device.platform == "cpu" and executable.calls_out else nullcontext()


class Specialised(Program):
    """A task's program for one block shape and one set of input shapes."""

    def __init__(
        self, task: Task, block: tuple[int, ...], shapes: Shapes, dtype: str, unrolled: bool
    ) -> None:
        self.task, self.dtype, self._shapes, self._unrolled = task, dtype, shapes, unrolled
        form = "unrolled" if unrolled else "specialised"
        self._name = task.name and f"{form} {task.name} {block} {shapes.name} {dtype}"
        self._block = block
        self._compiled: dict[tuple[jax.Device, bool], Executable] = {}

    def _jitted(self) -> Any:
        """The task on a block, under a new `jit`: one that was kept would keep its constants."""
        return jax.jit(partial(self.task.on_block, self._block))

    def identify(self) -> traces.Identity:
        """Trace the program, with everything that was not asked for removed."""
        with precision(self.dtype), traces.SCOPE(self.task.model.scope):
            return traces.identify(self._jitted().lower(self._shapes.placeholders()))

    def _options(self, all_cores: bool) -> Options:
        return {**({} if all_cores else ONE_CORE), **self.task.cpu_options}

    def is_cached(self, device: jax.Device) -> bool:
        options = self._options(False) if device.platform == "cpu" else {}
        in_memory = (device, False) in self._compiled
        return in_memory or executables.is_cached(self._name, device, options)

    def compile(self, device: jax.Device, all_cores: bool = False) -> Executable:
        """The executable.

        It takes buffers to overwrite with its results, and the inputs' leaves.
        """

        def lower() -> jax.stages.Lowered:
            function = self._jitted()

            def compute(_: Arrays, leaves: list[Any]) -> Arrays:
                return function(self._shapes.tree.unflatten(leaves))

            results = function.eval_shape(self._shapes.placeholders())
            buffers = placeholders_on(((x.shape, x.dtype) for x in results.values()), device)
            # Results overwrite the previous block's: fresh memory would fault in page by page.
            reusing = jax.jit(compute, donate_argnums=0, keep_unused=True)
            leaves = placeholders_on(self._shapes.leaves, device)
            return reusing.lower(dict(zip(results, buffers, strict=True)), leaves)

        with COMPILING, precision(self.dtype), UNROLLED(self._unrolled):
            if (device, all_cores) not in self._compiled:
                built = executables.build(lower, self._name, device, self._options(all_cores))
                self._compiled[device, all_cores] = built
            return self._compiled[device, all_cores]

    def on(self, device: jax.Device) -> Run:
        executable = self.compile(device)
        buffers = {name: np.empty(*each) for name, each in executable.results.items()}
        turn = lock_for(executable, device)

        def run(inputs: BlockInputs) -> Arrays:
            nonlocal buffers
            with turn, precision(self.dtype):
                buffers = executable.run(buffers, jax.tree.leaves(inputs))
                block = {name: np.asarray(values) for name, values in buffers.items()}
            return self.task.on_host(block, tuple(inputs.extent.tolist()))

        return run


_specialised = lru_cache(maxsize=256)(Specialised)


def specialised(
    task: Task, block: tuple[int, ...], inputs: BlockInputs, dtype: str, unrolled: bool = False
) -> Specialised:
    """The program that takes inputs like these. Nothing is traced until it is compiled."""
    with COMPILING:
        return _specialised(task, block, Shapes.of(inputs), dtype, unrolled)
