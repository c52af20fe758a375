"""The study file that would make a result again."""

import json
import re
from typing import Any

import numpy as np
import xarray as xr

from shieldjax.calls.studies import read_study
from shieldjax.errors import InputError

_MOST_NUMBERS = 2000
_TABLES = "fixed", "over", "vary", "subject_to", "uncertain", "gradients", "cases"


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_]+", key) else _value(key)


def _value(value: object) -> str:
    if isinstance(value, xr.DataArray):
        values = value.values
        axis: dict[str, Any] = {"values": values.tolist()}
        if values.size > 12 and values.dtype.kind in "fi":
            ends = {"start": values[0].item(), "stop": values[-1].item(), "num": values.size}
            if np.allclose(values, np.linspace(*ends.values()), 1e-12, 0):
                axis = ends
            elif values.min() > 0 and np.allclose(values, np.geomspace(*ends.values()), 1e-12, 0):
                axis = ends | {"log": True}
        return _value(axis | ({} if value.dims[0] == value.name else {"dim": value.dims[0]}))
    if isinstance(value, dict):
        pairs = (f"{_key(key)} = {_value(item)}" for key, item in value.items() if item is not None)
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        if len(value) > _MOST_NUMBERS:
            raise OverflowError
        return f"[{', '.join('nan' if item is None else _value(item) for item in value)}]"
    if isinstance(value, float):
        return repr(float(value))
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def study_text(result: xr.Dataset) -> str | None:
    """The study file for a result, in TOML and SI units. None if it would be very long."""
    try:
        call = read_study(result)
        call["units"] = call["units"].get("units")
        call = {key: value for key, value in call.items() if value or value == 0}
        lines = [f"{key} = {_value(value)}" for key, value in call.items() if key not in _TABLES]
        for table in (key for key in _TABLES if key in call):
            lines += ["", f"[{table}]"]
            lines += [f"{_key(name)} = {_value(value)}" for name, value in call[table].items()]
    except (InputError, OverflowError):
        return None
    return text if len(text := "\n".join(lines)) < 20 * _MOST_NUMBERS else None
