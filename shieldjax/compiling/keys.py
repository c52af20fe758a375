"""The keys under which things are kept on disk: all that could change what they are."""

import os
import platform
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

from shieldjax.compiling import source

# JAX's settings that change what a trace or the compiler makes, and that we do not set ourselves.
_SETTINGS = (
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_disable_most_optimizations",
    "jax_optimization_level",
    "jax_exec_time_optimization_effort",
    "jax_memory_fitting_level",
    "jax_memory_fitting_effort",
)


def of_code(name: str) -> str:
    """For something that our source makes from `name`, on any machine."""
    settings = [getattr(jax.config, setting, None) for setting in _SETTINGS]
    versions = sys.version, jax.__version__, jaxlib.__version__, np.__version__
    return repr((source.AT_IMPORT, versions, settings, name))


def of_executable(name: str, device: Any, options: Any) -> str:
    client = device.client
    hardware = device.platform, device.device_kind, device.id, client.platform_version, _processor()
    return of_code(repr((hardware, os.environ.get("XLA_FLAGS", ""), options, name)))


@cache
def _processor() -> str:
    """Code is compiled for this very processor, and a home folder may be shared with others."""
    features = getattr(np._core._multiarray_umath, "__cpu_features__", {})  # type: ignore[attr-defined]
    found = [platform.system(), platform.machine(), *(k for k in features if features[k])]
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        for line in iter(lines.readline, ""):
            if not line.strip():  # the end of the first core
                return repr(found)
            if line.startswith(("model", "flags", "Features", "CPU part", "isa")):
                found.append(line)
    return repr([*found, platform.processor(), platform.node()])
