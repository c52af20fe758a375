"""Reads a study: a verb's call, written in TOML or recorded in a result's attributes."""

import inspect
import itertools
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from shieldjax.calls.display import RecordedDisplay
from shieldjax.errors import InputError, collect_warnings, keep_warnings, unknown
from shieldjax.quantities import TABLED
from shieldjax.runs.sweeping import INPUT_WARNINGS
from shieldjax.storage.layout import DISPLAY
from shieldjax.storage.results import is_netcdf, open_result, recorded
from shieldjax.tables.formats.files import decode, read_bytes
from shieldjax.tables.spectra import SPECTRUM
from shieldjax.units.parsing import reads_as_number
from shieldjax.units.usual import trusted

MAX_STUDY_BYTES = 10 * 10**6
_LACKING = {
    "optimize": "no objective: add minimize or maximize, or fit = true",
    "fit": "is no fit: add fit = true",
    "propagate": "nothing uncertain",
}
_FILES = "cases", "materials", "out", "uncertain"  # found from the study's own folder
_RECORDED = ("fixed", "materials", "outputs", "gradients")
_INPUTS = frozenset({"fixed", "over", "cases", "vary", "uncertain", "materials"})
_REPLACED = "before some of its inputs were replaced, this study was warned: "


def load_study(
    study: object, arguments: Mapping[str, object], verbs: Mapping[str, Callable]
) -> tuple[Callable, dict[str, Any]]:
    """The verb that a study calls, and its keywords, of which `arguments` have the last word."""
    with collect_warnings() as of_study:
        call = read_study(study, replaced=not _INPUTS.isdisjoint(arguments)) | dict(arguments)
    if (fits := call.pop("fit", False)) not in (False, True):
        raise InputError(f"fit = {fits!r}: it must be true or false")
    name = "propagate" if "uncertain" in call else "sweep"
    name = "fit" if fits else "optimize" if {"minimize", "maximize"} & call.keys() else name
    verb, keys = verbs[name], {k: inspect.signature(each).parameters for k, each in verbs.items()}
    for key in call.keys() - keys[name].keys():
        owners = [each for each in keys if key in keys[each]]
        if not owners:
            raise unknown("study key", key, dict.fromkeys(itertools.chain(["fit"], *keys.values())))
        if name != "sweep":
            suited = " or ".join(owners)
            raise InputError(f"the study has {key!r}, which is for {suited} and not {name}")
        raise InputError(f"the study has {key!r} but {_LACKING[owners[0]]}")
    if "model" not in call:
        raise InputError('the study names no model: add a line such as model = "stack"')

    def run_study(**keywords: Any) -> xr.Dataset:
        with collect_warnings():
            keep_warnings(of_study)
            return verb(**keywords)

    return run_study, call


def read_study(study: object, replaced: bool = False) -> dict[str, Any]:
    """The study's keywords. `replaced` says that the caller will give some inputs anew."""
    if isinstance(study, xr.Dataset):
        return _recorded_call(open_result(study), replaced)
    if not isinstance(study, str | os.PathLike):
        raise InputError(f"study = {study!r}: it must be a study file or a result")
    path = Path(study).expanduser()
    if is_netcdf(path):
        with open_result(path) as result:
            return _recorded_call(result, replaced)
    try:
        call = tomllib.loads(text := decode(read_bytes(path, MAX_STUDY_BYTES), path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text, such as a value with a unit, goes in "
            "straight quotes; a Windows path goes in single ones"
        ) from None
    except RecursionError:
        raise InputError(f"{path} nests its lists too deeply") from None
    # A study's opening comment is its title, unless it is a setting that was turned off.
    if (first := text.lstrip().partition("\n")[0]).startswith("#") and "=" not in first:
        call.setdefault("title", first.strip("#. \r\t"))
    for owner, key in (*((call, key) for key in _FILES), (call.get("fixed"), SPECTRUM)):
        if isinstance(owner, dict) and isinstance(owner.get(key), str):
            owner[key] = path.parent / Path(owner[key]).expanduser()
    for key in {"fixed", "over", "vary"} & call.keys():
        call[key] = _with_table_paths(call[key], path.parent)
    return call


def _with_table_paths(value: Any, folder: Path, key: str = "") -> Any:
    """The value with each table that a field names found from the study's own folder."""
    if isinstance(value, dict):
        return {name: _with_table_paths(x, folder, f"{key}.{name}") for name, x in value.items()}
    if isinstance(value, list):
        return [_with_table_paths(item, folder, key) for item in value]
    words = re.findall(r"\w+", key)
    is_table = isinstance(value, str) and len(words) > 1 and (words[0], words[-1]) in TABLED
    return folder / Path(value).expanduser() if is_table and not reads_as_number(value) else value


def _recorded_call(result: xr.Dataset, replaced: bool) -> dict[str, Any]:
    if "model" not in result.attrs:
        raise InputError("this dataset was not made by shieldjax: it names no model")
    keep_warnings(
        _REPLACED + message.removeprefix(_REPLACED) if replaced else message
        for message in result.attrs.get(INPUT_WARNINGS, "").splitlines()
    )
    call = {key: recorded(result, key) for key in _RECORDED if key in result.attrs}
    over = {}
    for name, axis in recorded(result, "over").items():
        # A dimension that has since been selected away leaves one value, which is then fixed.
        coord = result.coords[name]
        if "values" in axis and coord.size != len(axis["values"]):
            raise InputError(
                f"the result no longer has the whole axis {name}, so it cannot be rerun"
            )
        if not coord.ndim:
            call["fixed"][name] = axis["values"][0] if "values" in axis else coord.item()
        else:
            over[name] = axis if "values" in axis else coord
    call = {"model": result.attrs["model"], "dtype": result.attrs["precision"], "over": over} | call
    for verb in ("optimization", "propagation", "fit"):
        call |= recorded(result, verb)
    if "fit" in result.attrs:
        call["fit"] = True
    display = recorded(result, DISPLAY)
    shown = {"title": display.get("title"), "units": RecordedDisplay(display)}
    return trusted(_with_paths(call, recorded(result, "paths"))) | shown


def _with_paths(call: dict[str, Any], paths: Mapping[str, str]) -> dict[str, Any]:
    """The call with each path spelt out, where the result has its flat name."""
    for key in {"fixed", "over", "vary", "uncertain"} & call.keys():
        call[key] = {paths.get(name, name): value for name, value in call[key].items()}
    for output, names in call.get("gradients", {}).items():
        call["gradients"][output] = [paths.get(name, name) for name in names]
    return call
