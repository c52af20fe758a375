"""The devices that a run uses, and how large a chunk suits them."""

import os
from dataclasses import dataclass

import jax

from shieldjax.errors import InputError

# On a CPU a chunk's arrays should stay in cache. An iterating program revisits a dozen or more
# of them at every step, so each gets a smaller share.
_CPU_ARRAY_BYTES = 4 * 2**20
_CPU_ITERATED_ARRAY_BYTES = 2**19
# An accelerator wants all the points it can hold. Until a program is compiled and its need is
# known, this many of its largest array are supposed to fit.
_ACCELERATOR_ARRAYS = 256
_ACCELERATOR_ARRAY_BYTES = 128 * 2**20
_ASSUMED_ACCELERATOR_MEMORY = 4 * 2**30
_FILLED = 0.6  # leaves room for padding, and for gaps between buffers


@dataclass(frozen=True)
class Hardware:
    """Where a run happens. The sizes limit the largest array in a chunk's program."""

    description: str
    array_bytes: int
    iterated_array_bytes: int
    workers: int  # chunks that run at once
    chunk_bytes: int = 0  # of an accelerator's memory, for each of those


def find_devices(name: str | None) -> list[jax.Device]:
    """Every local device of a platform ("cpu", "gpu", "tpu"), or just one ("gpu:1")."""
    if name is None:
        return jax.local_devices()
    platform, _, number = str(name).lower().partition(":")
    if platform not in ("cpu", "gpu", "cuda", "tpu") or (number and not number.isdecimal()):
        raise InputError(
            f'device = {name!r}: it must be "cpu", "gpu", "tpu", or one such as "gpu:0"'
        )
    try:
        devices = jax.local_devices(backend=platform)
    except RuntimeError:
        raise InputError(
            f"device = {name!r}: JAX finds no such device here. For an NVIDIA GPU, run "
            'pip install ".[cuda]" in a clone of shieldjax, or ".[cuda13]" for CUDA 13'
        ) from None
    if number and int(number) >= len(devices):
        raise InputError(f"device = {name!r}: there are {len(devices)}, numbered from 0")
    return [devices[int(number)]] if number else devices


def describe(devices: list[jax.Device]) -> Hardware:
    first = devices[0]
    kind = "" if first.device_kind == first.platform else f" ({first.device_kind})"
    description = f"{len(devices)} x {first.platform}{kind}"
    if first.platform == "cpu":
        workers = max(len(devices), _usable_cores())
        return Hardware(description, _CPU_ARRAY_BYTES, _CPU_ITERATED_ARRAY_BYTES, workers)
    memory = min(
        (device.memory_stats() or {}).get("bytes_limit", _ASSUMED_ACCELERATOR_MEMORY)
        for device in devices
    )
    share = min(memory // _ACCELERATOR_ARRAYS, _ACCELERATOR_ARRAY_BYTES)
    # Two threads to a device: one chunk is copied out while the next computes.
    return Hardware(description, share, share, 2 * len(devices), int(_FILLED * memory / 2))


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
