"""Opens a result, of today's format or an earlier one, as its call named and described it."""

import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from shieldjax.errors import InputError
from shieldjax.storage import strict_json
from shieldjax.storage.encoding import EXACT, decode_attrs
from shieldjax.storage.layout import FORMAT_VERSION, assemble, conventions
from shieldjax.storage.names import RENAMED
from shieldjax.storage.netcdf import LOCK, open_file

_STORED_AS = "stored_as"
_JSON_IN_FORMAT_1 = "fixed input_units over materials outputs gradients optimization"
_HEAD_BYTES = 2**16


def is_netcdf(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02")
    except OSError:
        return False


def open_result(source: str | os.PathLike | xr.Dataset) -> xr.Dataset:
    """Open a result lazily, in today's format. One from a later release is refused."""
    is_open = isinstance(source, xr.Dataset)
    found = source if isinstance(source, xr.Dataset) else _open_path(Path(source).expanduser())
    version = found.attrs.get("format_version", FORMAT_VERSION)
    if version > FORMAT_VERSION:
        raise InputError(
            f"{'this result' if is_open else source} has format version {version} and this "
            f"shieldjax reads up to {FORMAT_VERSION}: upgrade shieldjax"
        )
    result = _with_original_names(_from_format_1(found) if version == 1 else found)
    if result is not found:
        result.set_close(found.close)
    return result


def _open_path(path: Path) -> xr.Dataset:
    if not path.is_file():
        unfinished = path.with_name(path.name + ".part").is_dir()
        hint = ": its run is unfinished, and the same command resumes it" if unfinished else ""
        raise InputError(f"there is no result at {str(path)!r}{hint}")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} cannot be opened: there is no permission to read it")
    if not is_netcdf(path):
        raise InputError(f"{path} is not a NetCDF result. A study file is run with `shieldjax run`")
    try:
        return open_lazily(path)
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(
            f"{path} is damaged, or another program is writing it, and cannot be opened: {error}"
        ) from None


def _from_format_1(result: xr.Dataset) -> xr.Dataset:
    """Migrate format 1, whose JSON could hold Infinity and NaN, and which always claimed CF."""
    keys = result.attrs.keys() & _JSON_IN_FORMAT_1.split()
    return result.assign_attrs(
        {key: strict_json.to_strict(result.attrs[key]) for key in keys},
        **conventions(result.coords.variables, result.data_vars.variables),
        format_version=FORMAT_VERSION,
    )


def _with_original_names(result: xr.Dataset) -> xr.Dataset:
    """The result with the names and attributes that NetCDF could not hold as they were."""
    if RENAMED not in result.attrs and not any(EXACT in v.attrs for v in result.variables.values()):
        return result
    names = {
        stored: name
        for stored, name in recorded(result, RENAMED).items()
        if stored in result.variables and name not in result.variables
    }
    result = result.copy()
    for stored, variable in result.variables.items():
        variable.attrs = decode_attrs(variable.attrs)
        variable.encoding = {**variable.encoding, _STORED_AS: stored}
    result.attrs.pop(RENAMED, None)
    return result.rename(names)


def opened_name(result: xr.Dataset, name: object) -> Any:
    """A variable's name in an opened result, given that or its name in the file."""
    stored = (key for key, v in result.variables.items() if v.encoding.get(_STORED_AS, key) == name)
    return next(stored, name)


def recorded(result: xr.Dataset, argument: str) -> Any:
    """An argument of the call that made a result."""
    return strict_json.loads(result.attrs.get(argument, "{}"))


def warnings_of(result: xr.Dataset) -> list[str]:
    return result.attrs.get("warnings", "").splitlines()


def _file_identity(path: Path) -> tuple[int, ...]:
    # Inodes are used again and some clocks are coarse, so the first bytes count too.
    status = path.stat()
    with path.open("rb") as file:
        head = zlib.crc32(file.read(_HEAD_BYTES))
    return status.st_ino, status.st_size, status.st_mtime_ns, head


def _open_same(path: Path, identity: tuple[int, ...], mode: str) -> Any:
    """Reopen the file, unless it was replaced. xarray calls this after a close or a pickle."""
    if path.exists():
        file = open_file(path, mode)
        if _file_identity(path) == identity:
            return file
        file.close()
    raise OSError(
        f"{str(path)!r} has been replaced or removed since this result was opened, so its values "
        "are gone. Open the file again for the new ones; to keep a result, call its load() first"
    )


def _groups(group: Any) -> Iterator[str]:
    yield group.path
    for inner in group.groups.values():
        yield from _groups(inner)


def _decode(store: Any) -> xr.Dataset:
    # A label's unit may look like a time's. Real dates and durations are marked as such.
    marks = {name: variable.__dict__ for name, variable in store.ds.variables.items()}
    return xr.open_dataset(
        store,
        engine=xr.backends.StoreBackendEntrypoint,  # naming it saves a search for plug-ins
        create_default_indexes=False,
        decode_times={name: "calendar" in attrs for name, attrs in marks.items()},
        decode_timedelta={name: "timedelta" in str(a.get("dtype")) for name, a in marks.items()},
    )


def _without_encoding(variable: xr.Variable) -> xr.Variable:
    """The variable without the file's encoding, by which saving it would cut text or round."""
    if variable.dtype.kind == "O" and all(isinstance(x, str) for x in variable.values.flat):
        variable = variable.copy(data=variable.values.astype(str))
    variable.attrs, variable.encoding = decode_attrs(variable.attrs), {}
    return variable


def open_lazily(path: Path) -> xr.Dataset:
    """Open a NetCDF file, and stay with that file even if a later run replaces it.

    It has a handle of its own: recent xarray shares one by path, which would be the old file's.
    """
    path = path.resolve()
    manager = xr.backends.CachingFileManager(
        _open_same, path, _file_identity(path), mode="r", lock=LOCK
    )
    variables: dict[str, xr.Variable] = {}
    coords: dict[str, xr.Variable] = {}
    with LOCK, manager.acquire_context() as file:
        for group in _groups(file):
            found = _decode(xr.backends.NetCDF4DataStore(manager, group, lock=LOCK))
            if group == "/":
                attrs = decode_attrs(found.attrs)
            for name, variable in found.variables.items():
                # Format 1 let NetCDF take an output such as Q2/A for a variable in a group.
                whole_name = f"{group}/{name}".lstrip("/")
                held = coords if name in found.coords else variables
                held[whole_name] = _without_encoding(variable)
        result = assemble(variables, coords, attrs)
    result.encoding["source"] = str(path)
    result.set_close(manager.close)
    return result
