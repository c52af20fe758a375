"""Opens a result, of today's format or an earlier one, as its call named and described it."""

import os
from pathlib import Path
from typing import Any

import xarray as xr

from shieldjax.errors import InputError
from shieldjax.storage import strict_json
from shieldjax.storage.encoding import EXACT, decode_attrs
from shieldjax.storage.layout import FORMAT_VERSION, conventions
from shieldjax.storage.names import RENAMED
from shieldjax.storage.reading import open_lazily

_STORED_AS = "stored_as"
_JSON_IN_FORMAT_1 = "fixed input_units over materials outputs gradients optimization"


def is_netcdf(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02")
    except OSError:
        return False


def open_result(source: str | os.PathLike | xr.Dataset) -> xr.Dataset:
    """Lazily, refusing one from a later release than this."""
    is_open = isinstance(source, xr.Dataset)
    found = source if isinstance(source, xr.Dataset) else _open_path(Path(source).expanduser())
    version = found.attrs.get("format_version", FORMAT_VERSION)
    if version > FORMAT_VERSION:
        raise InputError(
            f"{'this result' if is_open else source} has format version {version} and this "
            f"shieldjax reads up to {FORMAT_VERSION}: upgrade shieldjax"
        )
    result = _as_called(_from_format_1(found) if version == 1 else found)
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
    """Its JSON could hold Infinity and NaN, and it always claimed to meet CF."""
    keys = result.attrs.keys() & _JSON_IN_FORMAT_1.split()
    return result.assign_attrs(
        {key: strict_json.to_strict(result.attrs[key]) for key in keys},
        **conventions(result.coords.variables, result.data_vars.variables),
        format_version=FORMAT_VERSION,
    )


def _as_called(result: xr.Dataset) -> xr.Dataset:
    """With the names and attributes that NetCDF could not hold, and that plain xarray leaves."""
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


def opened_name(result: xr.Dataset, name: Any) -> Any:
    """A variable's name in an opened result, given that or its name in the file."""
    stored = (key for key, v in result.variables.items() if v.encoding.get(_STORED_AS, key) == name)
    return next(stored, name)


def recorded(result: xr.Dataset, argument: str) -> Any:
    """An argument of the call that made a result."""
    return strict_json.loads(result.attrs.get(argument, "{}"))


def warnings_of(result: xr.Dataset) -> list[str]:
    return result.attrs.get("warnings", "").splitlines()
