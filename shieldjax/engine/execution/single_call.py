"""Computes a large, cheap grid on the CPU in one call, straight into the memory of the result.

XLA writes only to buffers of its own, so chunks must be copied out, and for a closed form that
copy costs more than the arithmetic. Here XLA's buffers become the result.
"""

import ctypes
import mmap
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from importlib.util import find_spec

import jax
import numpy as np

from shieldjax.engine.description.grid import Column
from shieldjax.engine.description.shapes import Arrays, precision
from shieldjax.engine.execution.local import Deliver
from shieldjax.engine.planning.plan import Job, Plan
from shieldjax.engine.planning.specialised import Specialised
from shieldjax.traits import Switch, Traits

# A smaller result is copied in a few milliseconds.
_LEAST_RESULT_BYTES = 32 * 2**20
# All the rows of every axis are gathered at once.
_MOST_ROWS = 100_000
# What the program needs besides the result must be small, both outright and beside the result.
_MOST_SCRATCH_BYTES, _MOST_SCRATCH_SHARE = 128 * 2**20, 0.25
# The call shows no progress and cannot be interrupted, so it must end within seconds.
_MOST_OPERATIONS = 1e10
_MOST_RESULT_BYTES = 2 * 2**30


def with_switches(job: Job) -> Job:
    """The same job with fewer groups, where the model can choose among options as it runs."""
    switches, axes = (job.task.model.traits or Traits()).switches, list(job.grid.axes)
    for k, axis in enumerate(axes):
        for name in axis.columns.keys() & switches:
            column = axis.columns[name]
            if column.variant is not None:
                options = tuple(each and each.value for each in column.variants)
                joined = Column((Switch(options, column.variant),))
                axes[k] = replace(axes[k], columns={**axes[k].columns, name: joined})
    return replace(job, grid=replace(job.grid, axes=tuple(axes))) if switches else job


class SingleCallExecutor:
    def __init__(self, device: jax.Device) -> None:
        self._device = device

    def suits(self, job: Job, result_bytes: int) -> bool:
        grid = job.grid
        sized = _LEAST_RESULT_BYTES <= result_bytes <= _MOST_RESULT_BYTES
        if self._device.platform != "cpu" or not sized:
            return False
        if len(grid.groups) > 1 or sum(grid.shape) > _MOST_ROWS:
            return False
        if find_spec("jax.experimental.buffer_callback") is None:  # JAX may yet move it
            return False
        footprint = job.footprint(grid.groups[0])
        room = min(_MOST_SCRATCH_BYTES, _MOST_SCRATCH_SHARE * result_bytes)
        if footprint.iterates or footprint.has_effects:
            return False
        built = job.specialised(grid.groups[0], grid.shape).compile(self._device, all_cores=True)
        # The arguments include the buffers that the results overwrite.
        scratch = built.scratch_bytes + built.argument_bytes - result_bytes
        return not built.calls_out and scratch <= room and built.operations <= _MOST_OPERATIONS

    def run(self, plan: Plan, numbers: Iterator[int], deliver: Deliver) -> None:
        for chunk in map(plan.chunk, numbers):
            program = plan.program(chunk)
            assert isinstance(program, Specialised)
            built, leaves = program.compile(self._device, True), jax.tree.leaves(plan.inputs(chunk))
            shapes = tuple(built.results.items())
            with precision(program.dtype):
                results = built.run(_allocator(shapes, self._device)(), leaves)
            block = {name: np.asarray(_Writable(values)) for name, values in results.items()}
            deliver(chunk, program.task.on_host(block, chunk.extent))


@lru_cache(maxsize=64)
def _allocator(shapes: tuple[tuple[str, tuple], ...], device: jax.Device) -> Callable[[], Arrays]:
    """Makes buffers of these names, shapes and types, none of whose pages has been touched.

    Fresh memory faults in three times faster in huge pages. NumPy asks for those, and XLA does
    not. A callback is the one way to reach its buffers before it has written to them.
    """
    from jax.experimental.buffer_callback import buffer_callback

    def advise(context: object, buffers: Arrays) -> None:
        for buffer in buffers.values():
            _ask_for_huge_pages(np.asarray(buffer))

    place = jax.sharding.make_single_device_sharding(device)
    results = {name: jax.ShapeDtypeStruct(*each) for name, each in shapes}
    return jax.jit(buffer_callback(advise, results), out_shardings=place)


def _ask_for_huge_pages(array: np.ndarray) -> None:
    if hasattr(mmap, "MADV_HUGEPAGE"):
        before = array.ctypes.data % mmap.PAGESIZE
        start, length = array.ctypes.data - before, array.nbytes + before
        madvise = ctypes.CDLL(None).madvise  # a kernel that refuses gives ordinary pages
        madvise(ctypes.c_void_p(start), ctypes.c_size_t(length), mmap.MADV_HUGEPAGE)


class _Writable:
    """Presents to NumPy, as writable, the memory of a JAX array that nothing else will read."""

    def __init__(self, values: jax.Array) -> None:
        self._view = np.asarray(values)  # keeps the memory, even if the JAX array is deleted
        interface = self._view.__array_interface__
        self.__array_interface__ = {**interface, "data": (interface["data"][0], False)}
