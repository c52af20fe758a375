"""Runs a plan's chunks on this machine's devices, from a pool of threads."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Protocol

from shieldjax.engine.description.blocks import Chunk
from shieldjax.engine.description.shapes import Arrays
from shieldjax.engine.execution.out_of_memory import OutOfMemoryRetry
from shieldjax.engine.planning.devices import describe, find_devices
from shieldjax.engine.planning.plan import Plan

# Called from any thread. The arrays are reused once it returns.
Deliver = Callable[[Chunk, Arrays], None]
_WAKE_SECONDS = 0.2


class Executor(Protocol):
    def run(self, plan: Plan, numbers: Iterator[int], deliver: Deliver) -> None:
        """Compute the chunks with these numbers, and deliver each."""


class LocalExecutor:
    def __init__(self, device: str | None) -> None:
        self.devices = find_devices(device)
        self.hardware = describe(self.devices)

    def run(self, plan: Plan, numbers: Iterator[int], deliver: Deliver) -> None:
        taking, stop = threading.Lock(), threading.Event()

        def work(worker: int) -> None:
            device = self.devices[worker % len(self.devices)]
            retry = OutOfMemoryRetry(plan.job.task, plan.job.dtype, device)
            try:
                while not stop.is_set():
                    with taking:
                        number = next(numbers, None)
                    if number is None:
                        return
                    chunk = plan.chunk(number)
                    spec, inputs = plan.specs[chunk.group], plan.inputs(chunk)
                    for corner, extent, result in retry.parts(spec, inputs, plan.program(chunk)):
                        deliver(chunk.part(corner, extent), result)
            except BaseException:
                stop.set()
                raise

        workers = min(self.hardware.workers, len(plan))
        if workers == 1:
            work(0)
            return
        with ThreadPoolExecutor(workers, "shieldjax") as pool:
            try:
                pending = {pool.submit(work, worker) for worker in range(workers)}
                while pending:  # on Windows, Ctrl-C cannot end a wait that has no time limit
                    done, pending = wait(pending, _WAKE_SECONDS, FIRST_EXCEPTION)
                    for future in done:
                        future.result()
            finally:
                stop.set()  # on Ctrl-C, the chunks under way finish and no more begin
