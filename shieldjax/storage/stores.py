"""Where a sweep's arrays are kept as they fill: in memory, or in a NetCDF4 file."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from shieldjax.engine.description.blocks import slices_of
from shieldjax.engine.description.grid import Positions, as_index
from shieldjax.engine.description.shapes import Arrays
from shieldjax.storage.layout import FORMAT_VERSION, VariableSpec, as_variable, assemble
from shieldjax.storage.netcdf import LOCK, open_file
from shieldjax.storage.results import open_lazily
from shieldjax.storage.workspace import Workspace, require_memory
from shieldjax.storage.writing import FilePlan

_COPIED_AT_ONCE = 2**22  # values
# HDF5 holds this much of each variable back, and a killed process would lose it.
_BUFFERED_BYTES = 2**16


def total_bytes(slots: Mapping[str, VariableSpec]) -> int:
    return sum(math.prod(slot.shape) * slot.dtype.itemsize for slot in slots.values())


def _region(positions: tuple[Positions, ...]) -> tuple:
    """The index of the points at `positions` along each axis, as NetCDF and xarray take it."""
    return (*map(as_index, positions), ...)


class MemoryStore:
    """A result's arrays in memory. `frame` is the result without its data variables."""

    def __init__(self, frame: xr.Dataset, slots: Mapping[str, VariableSpec]) -> None:
        require_memory(
            total_bytes(slots),
            'pass out="result.nc" to stream it to disk, or ask for fewer outputs or points',
        )
        self._frame, self._slots = frame, slots
        self._arrays = {name: np.empty(slot.shape, slot.dtype) for name, slot in slots.items()}

    def open(self, resuming: bool) -> bool:
        return False

    def write(self, positions: tuple[Positions, ...], arrays: Arrays) -> Arrays:
        contiguous = all(isinstance(along, range) for along in positions)
        index = _region(positions) if contiguous else np.ix_(*positions)
        for name, values in arrays.items():
            # Buffers that will be used again are read-only. Any other can be kept as it is.
            if values.flags.writeable and values.shape == self._slots[name].shape:
                self._arrays[name] = values.astype(self._slots[name].dtype, copy=False)
            else:
                self._arrays[name][index] = values
        return {}

    def holds(self, positions: tuple[Positions, ...], note: Arrays) -> bool:
        return False

    def close(self) -> None:
        pass

    def finish(self, attrs: Mapping[str, str]) -> xr.Dataset:
        variables = {
            name: as_variable(slot.dims, self._arrays[name], slot.attrs)
            for name, slot in self._slots.items()
        }
        return assemble(variables, self._frame.variables, {**self._frame.attrs, **attrs})


def _checksum(values: np.ndarray) -> np.ndarray:
    # A plain sum runs at the speed of memory, and finds what a crash does: bytes never written.
    return np.asarray(np.asarray(values).view(f"u{values.itemsize}").sum(dtype=np.uint64))


def is_checksum(values: np.ndarray) -> bool:
    """Whether an entry of a chunk's note stands for values in the data file."""
    return values.dtype == np.uint64 and not values.ndim


def values_at(stored: xr.Dataset, positions: tuple[Positions, ...], note: Arrays) -> Arrays:
    """From an unfinished data file, the variables whose checksums are in a note."""
    return {
        name: stored.variables[name][_region(positions)].values
        for name, entry in note.items()
        if is_checksum(entry) and name in stored.variables
    }


def matches_checksums(stored: xr.Dataset, positions: tuple[Positions, ...], note: Arrays) -> bool:
    with suppress(OSError, RuntimeError, IndexError):
        found = values_at(stored, positions, note)
        return all(_checksum(values) == note[name] for name, values in found.items())
    return False


def _publish(workspace: Workspace) -> xr.Dataset:
    with workspace.writing():
        workspace.publish()
    return open_lazily(workspace.target)


def save(dataset: xr.Dataset, workspace: Workspace) -> xr.Dataset:
    """Write a finished result into place, and open it lazily."""
    with workspace.writing():
        FilePlan(dataset, {}).create(workspace.data)
    return _publish(workspace)


class FileStore:
    """A result's arrays in a file, which is laid out in full first.

    After that only raw values are written, so a crash cannot damage its structure, and the finished
    file needs no second copy.
    """

    def __init__(
        self, frame: xr.Dataset, slots: Mapping[str, VariableSpec], workspace: Workspace
    ) -> None:
        self._size = total_bytes(slots) + frame.nbytes
        workspace.require_disk(self._size)
        self._slots, self._workspace = slots, workspace
        self._plan = FilePlan(frame, slots)
        self._file: Any = None

    def open(self, resuming: bool) -> bool:
        version = self._usable_version() if resuming else None
        with self._workspace.writing():
            if version is None:
                self._workspace.checkpoint.unlink(missing_ok=True)
                self._lay_out()
            elif version < FORMAT_VERSION:
                self._migrate()
            with LOCK:
                self._file = open_file(self._workspace.data, "r+")
                self._file.set_auto_maskandscale(False)
        return version is not None

    def _lay_out(self) -> None:
        self._plan.create(self._workspace.data)

    def _usable_version(self) -> int | None:
        """The format of the file that an earlier start left, if its structure is whole."""
        damaged = suppress(OSError, RuntimeError, ValueError, KeyError)
        with damaged, open_lazily(self._workspace.data) as found:
            version = int(found.attrs["format_version"])
            if version < FORMAT_VERSION:  # only its outputs are kept
                whole = all(found[name].shape == slot.shape for name, slot in self._slots.items())
            else:
                whole = version == FORMAT_VERSION and self._plan.describes(found)
            return version if whole else None
        return None

    def _migrate(self) -> None:
        """Copy the values into a file of today's format, since NetCDF can delete nothing."""
        data = self._workspace.data
        fresh = data.with_name("migrated")
        self._workspace.require_disk(self._size, replacing=fresh)
        self._plan.create(fresh)
        with LOCK, open_file(data, "r") as old, open_file(fresh, "r+") as new:
            for name, slot in self._slots.items():
                source, copy = old[name], new.variables[self._plan.names[name]]
                source.set_auto_maskandscale(False)
                for index in slices_of(slot.shape, _COPIED_AT_ONCE) if all(slot.shape) else ():
                    copy[(*index, ...)] = source[(*index, ...)]
        fresh.replace(data)

    def _variable(self, name: str) -> Any:
        return self._file.variables[self._plan.names[name]]

    def write(self, positions: tuple[Positions, ...], arrays: Arrays) -> Arrays:
        arrays = {name: np.asarray(x, self._slots[name].dtype) for name, x in arrays.items()}
        with self._workspace.writing(), LOCK:
            for name, values in arrays.items():
                if values.size:
                    self._variable(name)[_region(positions)] = values
            if any(values.nbytes <= _BUFFERED_BYTES for values in arrays.values()):
                self._file.sync()
        return {name: _checksum(values) for name, values in arrays.items()}

    def holds(self, positions: tuple[Positions, ...], note: Arrays) -> bool:
        with LOCK:
            stored = ((name, self._variable(name)[_region(positions)]) for name in self._slots)
            return all(_checksum(values) == note[name] for name, values in stored)

    def close(self) -> None:
        """Leave the file for a later start, which checks whatever it finds."""
        with LOCK, suppress(RuntimeError, OSError):
            if self._file is not None and self._file.isopen():
                self._file.close()

    def finish(self, attrs: Mapping[str, str]) -> xr.Dataset:
        with self._workspace.writing(), LOCK:
            self._file.setncatts(self._plan.attrs(attrs))
            self._file.close()
        return _publish(self._workspace)
