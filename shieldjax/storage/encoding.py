"""Puts labels and attributes of any type into the types that NetCDF has."""

import datetime
import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from shieldjax.storage import strict_json
from shieldjax.storage.names import is_legal, is_storable

# The attribute that holds, as JSON, the attributes that could not be stored as they were.
EXACT = "exact_attributes"
# HDF5 keeps these for itself, or a reader would change the values by them.
_RESERVED = re.compile(
    r"_.*|CLASS|NAME|(DIMENSION|REFERENCE)_LIST|DIMENSION_LABELS|add_offset|scale_factor|"
    rf"missing_value|least_significant_digit|calendar|coordinates|dtype|{EXACT}"
)
_DURATIONS = re.compile(r"(day|hour|minute|(milli|micro|nano)?second)s")


def _is_native(value: object) -> bool:
    if isinstance(value, str):
        return is_storable(value)
    if isinstance(value, list):
        alike = len(value) > 1 and len(set(map(type, value))) == 1
        return alike and all(np.isscalar(item) and _is_native(item) for item in value)
    if not isinstance(value, int | float | np.generic | np.ndarray):
        return False
    array = np.asarray(value)
    number = array.dtype.kind in "iu" or array.dtype in (np.float32, np.float64)
    return number and (not array.ndim or (array.ndim == 1 and array.size > 1))


def _as_json(value: object) -> str:
    def simpler(item: object) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            return (item if item.dtype.kind in "biuf" else item.astype(str)).tolist()
        return str(item)

    try:
        return strict_json.to_strict(json.dumps(value, default=simpler))
    except (TypeError, ValueError, RecursionError):  # keys that are not text, or a cycle
        return json.dumps(str(value))


def _nearest_native(key: str, value: object) -> Any:
    """An attribute as other programs will read it. It is the value itself where it can be."""
    if key == "units" and isinstance(value, str) and is_storable(value):
        # xarray would read the numbers as dates or durations, or fail in the attempt.
        if "since" in value:
            return value.replace("since", "after")
        return value.removesuffix("s") if _DURATIONS.fullmatch(value) else value
    if _is_native(value):
        return value
    return np.int8(value) if isinstance(value, bool | np.bool_) else _as_json(value)


def encode_attrs(attrs: Mapping[Any, Any], ours: Mapping[str, object]) -> dict[str, Any]:
    """Attributes in NetCDF's types. `ours` tell how to decode the values, and win a clash."""
    stored, exact = {}, {}
    for key, value in ((str(key), value) for key, value in attrs.items()):
        if is_legal(key) and not _RESERVED.fullmatch(key) and key not in ours:
            stored[key] = _nearest_native(key, value)
        if key not in stored or stored[key] is not value:
            exact[key] = strict_json.loads(_as_json(value))
    return {**stored, **ours, **({EXACT: _as_json(exact)} if exact else {})}


def decode_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    kept = dict(attrs)
    exact = strict_json.loads(kept.pop(EXACT, "{}"))
    return kept | exact


def _typed(labels: np.ndarray) -> np.ndarray:
    """Python objects as numbers, dates or durations if they all are; as text if not."""
    flat = labels.ravel()
    items = [None if blank else item for item, blank in zip(flat, pd.isna(flat), strict=True)]
    given, series = [item for item in items if item is not None], pd.Series(items)
    if given and all(isinstance(item, datetime.date) for item in given):
        dates = pd.to_datetime(series, utc=True, errors="coerce").dt.tz_localize(None)
        series = dates if dates.count() == len(given) else series
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biufMm":
        return series.to_numpy().reshape(labels.shape)
    texts = ["" if item is None else str(item) for item in items]
    return np.array(texts, str).reshape(labels.shape)


def encode_dtype(dtype: np.dtype) -> tuple[np.dtype, dict[str, Any]]:
    """The type that holds such numbers, and the attributes that tell xarray how to read them."""
    if dtype.kind == "b":
        return np.dtype(np.int8), {"dtype": "bool"}
    if dtype.kind == "f":
        return np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64), {}
    return dtype.newbyteorder("="), {}


def encode_values(values: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
    """An array in a NetCDF type, and the attributes that decode it. Text gains a last axis."""
    if values.dtype.kind not in "biufMmSU":
        values = _typed(values.astype(object))
    if values.dtype.kind in "Mm":
        flat = xr.Variable("entry", values.ravel())
        coded = xr.conventions.encode_cf_variable(flat)
        return coded.values.reshape(values.shape), coded.attrs
    if values.dtype.kind in "SU":
        # Not NetCDF's strings: xarray notes the longest that it reads, and cuts later ones to it.
        texts, attrs = values.ravel(), {}
        if values.dtype.kind == "U":
            texts = np.array([text.encode(errors="backslashreplace") for text in texts], "S")
            attrs = {"_Encoding": "utf-8"}
        return texts.view("S1").reshape(*values.shape, texts.itemsize), attrs
    dtype, marks = encode_dtype(values.dtype)
    return values.astype(dtype, copy=False), marks
