"""Computes a large, cheap grid on the CPU in one call, straight into the memory of the result.

XLA writes only to buffers of its own, so chunks must be copied out, and for a closed form that
copy costs more than the arithmetic. Here XLA's buffers become the result.
"""

import ctypes
import mmap
from collections.abc import Callable, Iterator
from functools import lru_cache
from importlib.util import find_spec
from typing import Any

import jax
import numpy as np

from shieldjax.engine.local import Deliver
from shieldjax.engine.plan import Job, Plan
from shieldjax.engine.program import Arrays, Program, precision

# A smaller result is copied in a few milliseconds.
_LEAST_RESULT_BYTES = 32 * 2**20
# All the rows of every axis are gathered at once.
_MOST_ROWS = 100_000
# What the program needs besides the result must be small, both outright and beside the result.
_MOST_SCRATCH_BYTES, _MOST_SCRATCH_SHARE = 128 * 2**20, 0.25
# The call shows no progress and cannot be interrupted, so it must end within seconds.
_MOST_OPERATIONS, _OPERATIONS_PER_FUNCTION = 1e10, 20
_MOST_RESULT_BYTES = 2 * 2**30


class WholeExecutor:
    def __init__(self, device: Any) -> None:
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
        program = job.program(grid.groups[0], grid.shape)
        if program.iterates or program.calls_out:
            return False
        compiled = program.compile(self._device, all_cores=True)
        memory, cost = compiled.memory_analysis(), compiled.cost_analysis()
        # The arguments include the buffers that the results overwrite.
        scratch = memory.temp_size_in_bytes + memory.argument_size_in_bytes - result_bytes
        work = cost.get("flops", 0) + _OPERATIONS_PER_FUNCTION * cost.get("transcendentals", 0)
        room = min(_MOST_SCRATCH_BYTES, _MOST_SCRATCH_SHARE * result_bytes)
        return scratch <= room and work <= _MOST_OPERATIONS

    def run(self, plan: Plan, numbers: Iterator[int], deliver: Deliver) -> None:
        for chunk in map(plan.chunk, numbers):
            program = plan.program(chunk)
            compiled = program.compile(self._device, all_cores=True)
            with precision(program.dtype):
                results = compiled(_allocator(program, self._device)(), plan.inputs(chunk))
            block = {name: np.asarray(_Writable(values)) for name, values in results.items()}
            deliver(chunk, program.task.on_host(block, chunk.extent))


@lru_cache(maxsize=64)
def _allocator(program: Program, device: Any) -> Callable[[], Arrays]:
    """Makes buffers for the program's results, none of whose pages has been touched.

    Fresh memory faults in three times faster in huge pages. NumPy asks for those, and XLA does
    not. A callback is the one way to reach its buffers before it has written to them.
    """
    from jax.experimental.buffer_callback import buffer_callback

    def advise(context: Any, buffers: Arrays) -> None:
        for buffer in buffers.values():
            _ask_for_huge_pages(np.asarray(buffer))

    place = jax.sharding.make_single_device_sharding(device)
    return jax.jit(buffer_callback(advise, program.results), out_shardings=place)


def _ask_for_huge_pages(array: np.ndarray) -> None:
    if hasattr(mmap, "MADV_HUGEPAGE"):
        before = array.ctypes.data % mmap.PAGESIZE
        start, length = array.ctypes.data - before, array.nbytes + before
        # Only advice: a kernel that refuses it gives ordinary pages.
        ctypes.CDLL(None).madvise(
            ctypes.c_void_p(start), ctypes.c_size_t(length), mmap.MADV_HUGEPAGE
        )


class _Writable:
    """Presents to NumPy, as writable, the memory of a JAX array that nothing else will read."""

    def __init__(self, values: jax.Array) -> None:
        self._view = np.asarray(values)  # keeps the memory, even if the JAX array is deleted
        interface = self._view.__array_interface__
        self.__array_interface__ = {**interface, "data": (interface["data"][0], False)}
