"""Opens files with the netCDF library: under its lock, and despite paths that it cannot take."""

import contextlib
import mmap
import os
import sys
import threading
from pathlib import Path
from typing import Any

from xarray.backends.locks import HDF5_LOCK, NETCDFC_LOCK
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from shieldjax.storage.names import is_storable

_WINDOWS = sys.platform == "win32"


class _LibraryLock:
    """xarray's own lock, since HDF5 is not safe to enter from two threads; but re-entrant.

    Opening a dataset must hold it throughout, and xarray takes it again to read coordinates.
    """

    def __init__(self) -> None:
        self._owner, self._depth = threading.RLock(), 0

    def acquire(self, blocking: bool = True) -> bool:
        if not self._owner.acquire(blocking):
            return False
        held = False
        try:
            if not self._depth:
                # Asked of its two parts: in older xarray, a failed try leaves one of them held.
                if not blocking and (NETCDFC_LOCK.locked() or HDF5_LOCK.locked()):
                    return False
                NETCDF4_PYTHON_LOCK.acquire()
            self._depth, held = self._depth + 1, True
            return True
        finally:
            if not held:
                self._owner.release()

    def release(self) -> None:
        self._depth -= 1
        if not self._depth:
            NETCDF4_PYTHON_LOCK.release()
        self._owner.release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *_: object) -> None:
        self.release()

    def __reduce__(self) -> str:
        return "LOCK"  # a copied or unpickled result shares it


LOCK: Any = _LibraryLock()


def _is_mangled(path: Path) -> bool:
    """Whether netCDF misreads a path: for accents on Windows, else backslashes or bad UTF-8."""
    text = str(path)
    return not text.isascii() if _WINDOWS else "\\" in text or not is_storable(text)


def _dataset(name: str, mode: Any, **options: Any) -> Any:
    import netCDF4  # slow, and a result in memory has no need of it

    return netCDF4.Dataset(name, mode, **options)


def open_file(path: Path, mode: str) -> Any:
    """A `netCDF4.Dataset`, for a caller that holds `LOCK`. A file to write has a plain name."""
    if not _is_mangled(path):
        return _dataset(os.fspath(path), mode)
    if mode == "r":
        with path.open("rb") as file:
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        return _dataset("result", mode, memory=mapped)
    with contextlib.chdir(path.parent):
        return _dataset(path.name, mode)
