"""The cache of compiled programs: a private folder of bytes by key.

Whatever goes wrong with it only costs time. Its entries are machine code, so nothing is read that
another user could have written. An entry is renamed into place when whole, and carries a checksum.
"""

import hashlib
import logging
import os
import platform
import stat
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

import jax
import jaxlib
import numpy as np
import platformdirs

from shieldjax.compiling import source

VARIABLE = "SHIELDJAX_CACHE"
MOST_BYTES = 500 * 10**6
_SUFFIX = ".sjx"  # no other file in the folder is ever touched
_CHECKSUM_BYTES = 32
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


def folder() -> Path | None:
    named = os.environ.get(VARIABLE, "").strip()
    if named.lower() == "off":
        return None
    try:
        usual = platformdirs.user_cache_path
        path = Path(named).expanduser() if named else usual("shieldjax", appauthor=False)
        path.mkdir(0o700, parents=True, exist_ok=True)
        if _is_private(path.stat()):
            return path
    except (OSError, RuntimeError):  # RuntimeError: there is no home
        return None
    _warn_shared(path)
    return None


def _is_private(found: os.stat_result) -> bool:
    if not hasattr(os, "getuid"):  # on Windows the user's own folders are closed to others
        return True
    return found.st_uid == os.getuid() and not found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


@cache
def _warn_shared(path: Path) -> None:
    logging.getLogger("shieldjax").warning(
        "Compiled programs are not kept, because other users can write to %s. Make it private "
        "(chmod 700), or set %s to another folder.",
        path,
        VARIABLE,
    )


def _path(key: str) -> Path | None:
    home = folder()
    return home and home / (hashlib.sha256(key.encode()).hexdigest()[:40] + _SUFFIX)


def _checksum(key: str, contents: bytes) -> bytes:
    return hashlib.sha256(key.encode() + contents).digest()


def holds(key: str) -> bool:
    return (path := _path(key)) is not None and os.access(path, os.R_OK)


def read(key: str) -> bytes | None:
    if (path := _path(key)) is None:
        return None
    try:
        with path.open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            checksum, contents = file.read(_CHECKSUM_BYTES), file.read()
    except OSError:
        return None
    if checksum != _checksum(key, contents):
        return None
    with suppress(OSError):
        os.utime(path)  # the least recently used go first
    return contents


def write(key: str, contents: bytes) -> None:
    if len(contents) > MOST_BYTES / 4 or (path := _path(key)) is None:
        return
    with suppress(OSError):
        handle, partial = tempfile.mkstemp(_SUFFIX, "part-", path.parent)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_checksum(key, contents) + contents)
            Path(partial).replace(path)
        finally:
            Path(partial).unlink(missing_ok=True)
        _trim(path.parent)


def _trim(home: Path) -> None:
    entries = []
    for path in home.glob(f"*{_SUFFIX}"):
        with suppress(OSError):  # another process may be trimming too
            entries.append(((found := path.stat()).st_mtime, found.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > MOST_BYTES:
            path.unlink(missing_ok=True)


def code_key(name: str) -> str:
    """The key of something that our source makes from `name`, on any machine."""
    settings = [getattr(jax.config, setting, None) for setting in _SETTINGS]
    versions = sys.version, jax.__version__, jaxlib.__version__, np.__version__
    return repr((source.AT_IMPORT, versions, settings, name))


def executable_key(name: str, device: jax.Device, options: Mapping[str, object]) -> str:
    client = device.client
    hardware = device.platform, device.device_kind, device.id, client.platform_version, _processor()
    flags = os.environ.get("XLA_FLAGS", ""), sorted(options.items())
    return code_key(repr((hardware, flags, name)))


@cache
def _processor() -> str:
    """The processor's model and features, since machines may share a home folder but not code."""
    features = getattr(np._core._multiarray_umath, "__cpu_features__", {})  # type: ignore[attr-defined]
    found = [platform.system(), platform.machine(), *(k for k in features if features[k])]
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        for line in iter(lines.readline, ""):
            if not line.strip():  # the end of the first core
                return repr(found)
            if line.startswith(("model", "flags", "Features", "CPU part", "isa")):
                found.append(line)
    return repr([*found, platform.processor(), platform.node()])
