"""Runs a plan's chunks on Dask distributed. Inputs and results travel over the network."""

import io
import itertools
import logging
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from shieldjax.compiling import patches, source, traces
from shieldjax.engine.description.blocks import Chunk
from shieldjax.engine.description.libraries import is_library
from shieldjax.engine.execution.local import Deliver
from shieldjax.engine.execution.out_of_memory import OutOfMemoryRetry, Part
from shieldjax.engine.planning.devices import Hardware, describe, find_devices
from shieldjax.engine.planning.plan import Plan
from shieldjax.engine.tasks.task import Task
from shieldjax.errors import InputError, import_extra, warn

# Chunks are sent in batches: long enough to hide the scheduler's cost, small enough to hold.
_BATCH_SECONDS = 0.25
_BATCH_BYTES = 16 * 2**20
_BATCHES_PER_THREAD = 2
_CONNECT_SECONDS = 10
# With no workers: how long until we say so, and until we give up.
_PATIENCE_SECONDS, _WORKER_SECONDS = 5, 600

_PROCESS = uuid.uuid4().hex

_log = logging.getLogger("shieldjax")


class ClusterExecutor:
    """Runs chunks on a Dask cluster. `client` is a Dask client, or a scheduler's address."""

    def __init__(self, client: Any, device: str | None) -> None:
        self._dask = import_extra("distributed", "dask")
        self._device, self._ours = device, isinstance(client, str)
        if self._ours:
            try:
                client = self._dask.Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(f"no Dask scheduler answers at {client!r}: {error}") from None
        elif not isinstance(client, self._dask.Client):
            raise InputError(f"client = {client!r}: it must be a Dask client or an address")
        self._client, self._warned = client, False

    @property
    def hardware(self) -> Hardware:
        self._await_workers()
        # Asked of a worker, which may have a GPU where this machine has none.
        one = self._result(self._submit(_describe_worker, self._device))
        description = f"Dask, {len(self._client.nthreads())} workers of {one.description}"
        return replace(one, description=description, workers=self._threads())

    def _await_workers(self) -> None:
        """Wait for a worker. A task is queued, since an adaptive cluster starts none without."""
        if self._client.nthreads():
            return
        queued, start, said = self._client.submit(int, pure=False), time.monotonic(), False
        while not queued.done():
            time.sleep(0.05)
            waited = time.monotonic() - start
            if waited > _PATIENCE_SECONDS and not said:
                said = True
                _log.warning(
                    "The Dask scheduler has no workers. Waiting %g s for one.", _WORKER_SECONDS
                )
            if waited > _WORKER_SECONDS:
                queued.cancel()
                raise InputError(
                    f"the Dask scheduler at {self._client.scheduler.address} has no workers: start "
                    "some, or call client.wait_for_workers(1) while a queue starts them"
                )

    def _submit(self, function: Callable, *arguments: Any) -> Any:
        import cloudpickle

        # Sent by value, since the worker's own shieldjax may be another release.
        def guarded(release: str, call: bytes) -> Any:
            try:
                from shieldjax.compiling.source import AT_IMPORT
            except ImportError:
                return None
            return cloudpickle.loads(call)() if release == AT_IMPORT else None

        call = cloudpickle.dumps(partial(function, *arguments))
        return self._client.submit(guarded, source.AT_IMPORT, call, pure=False)

    def _result(self, future: Any) -> Any:
        if (result := future.result()) is None:
            raise InputError(
                "a Dask worker has another release of shieldjax, or none, and could give other "
                "numbers: install this same one on every worker, and restart them"
            )
        return result

    def _threads(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def run(self, plan: Plan, numbers: Iterator[int], deliver: Deliver) -> None:
        # A worker reads the task again for every run, since it may have been patched meanwhile.
        task, pristine = (_pickle(plan.job.task), uuid.uuid4().hex), patches.is_pristine()
        in_flight: dict[Any, list[Chunk]] = {}
        finished = self._dask.as_completed(loop=self._client.loop)
        batch, left, counted = 1, len(plan), -np.inf
        try:
            while True:
                if time.monotonic() - counted > 1:  # workers come and go
                    threads, counted = self._threads(), time.monotonic()
                while len(in_flight) < _BATCHES_PER_THREAD * threads:
                    # Batches shrink toward the end, so that the workers finish together.
                    size = max(1, min(batch, left // (_BATCHES_PER_THREAD * threads)))
                    chunks = [plan.chunk(number) for number in itertools.islice(numbers, size)]
                    if not chunks:
                        break
                    left -= len(chunks)
                    work = _pickle([(plan.specs[c.group], plan.inputs(c)) for c in chunks])
                    future = self._submit(_run_batch, task, work, plan.job.dtype, self._device)
                    in_flight[future] = chunks
                    finished.add(future)
                if not in_flight:
                    return
                while not finished.has_ready():
                    with finished.thread_condition:
                        woken = finished.has_ready() or finished.thread_condition.wait(1)
                    if not woken:
                        self._await_workers()  # they may all have gone
                future = next(finished)
                results, seconds, process, worker_pristine = self._result(future)
                if process != _PROCESS and not (pristine and worker_pristine):
                    self._warn_of_patch("a Dask worker" if pristine else "this process")
                for chunk, parts in zip(in_flight.pop(future), results, strict=True):
                    for corner, extent, result in parts:
                        deliver(chunk.part(corner, extent), result)
                size = sum(values.nbytes for part in results[0] for values in part.result.values())
                batch = max(1, int(min(_BATCH_SECONDS / seconds, _BATCH_BYTES / max(size, 1))))
        finally:
            self._client.cancel(list(in_flight))

    def _warn_of_patch(self, where: str) -> None:
        if not self._warned:
            self._warned = True
            warn(
                f"shieldjax's modules have been patched or reloaded in {where}. Each worker "
                "computes with its own, so the numbers may differ from those of a run without "
                "client"
            )

    def close(self) -> None:
        if self._ours:
            self._client.close()


def _pickle(value: Any) -> bytes:
    """A pickle with the user's own modules inside, since a worker may be unable to import them."""
    import cloudpickle

    registered, own = cloudpickle.list_registry_pickle_by_value(), []

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, item: Any) -> Any:
            if isinstance(item, ModuleType | FunctionType | type):
                name = item.__name__ if isinstance(item, ModuleType) else item.__module__
                if name in sys.modules and name not in registered and not is_library(name):
                    cloudpickle.register_pickle_by_value(sys.modules[name])
                    registered.add(name)
                    own.append(sys.modules[name])
            return super().reducer_override(item)

    try:
        Pickler(pickled := io.BytesIO()).dump(value)
        return pickled.getvalue()
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def _describe_worker(device: str | None) -> Hardware:
    return describe(find_devices(device)[:1])


@lru_cache(maxsize=16)
def _unpickle_task(task: bytes, run: str) -> Task:
    import cloudpickle

    if (found := cloudpickle.loads(task)).model.scope != traces.BUILT_IN:
        traces.prune()
    return found


def _copied(part: Part) -> Part:
    return part._replace(result={name: np.array(values) for name, values in part.result.items()})


def _run_batch(
    task: tuple[bytes, str], work: bytes, dtype: str, device: str | None
) -> tuple[list[list[Part]], float, str, bool]:
    """On a worker: each chunk's results, the quickest one's seconds, and the worker's state."""
    import cloudpickle

    retry = OutOfMemoryRetry(_unpickle_task(*task), dtype, find_devices(device)[0])
    results, quickest = [], np.inf
    for spec, inputs in cloudpickle.loads(work):
        start = time.perf_counter()
        results.append([*map(_copied, retry.parts(spec, inputs))])
        quickest = min(quickest, time.perf_counter() - start)
    return results, quickest, _PROCESS, patches.is_pristine()
