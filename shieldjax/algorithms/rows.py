"""Records of NumPy arrays whose first axis runs over many searches at once."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

Record = TypeVar("Record")


def _each(function: Callable, *records: Any) -> Any:
    if isinstance(first := records[0], np.ndarray):
        return function(*records)
    return first._make([_each(function, *fields) for fields in zip(*records, strict=True)])


def take(record: Record, which: np.ndarray) -> Record:
    """The rows at these positions, or where this mask is true."""
    if which.dtype == bool:
        if which.all():
            return record
        which = which.nonzero()[0]
    return _each(lambda values: values.take(which, 0), record)


def join(*records: Record) -> Record:
    return records[0] if len(records) == 1 else _each(lambda *x: np.concatenate(x), *records)


def where_rows(mask: np.ndarray, chosen: Record, other: Record) -> Record:
    return _each(lambda a, b: np.where(mask.reshape(-1, *[1] * (a.ndim - 1)), a, b), chosen, other)


def largest(values: np.ndarray) -> np.ndarray:
    """The greatest magnitude along the last axis."""
    sizes = np.abs(values)
    return sizes[..., 0] if sizes.shape[-1] == 1 else sizes.max(axis=-1, initial=0)


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Along the last axis."""
    return a[..., 0] * b[..., 0] if a.shape[-1] == 1 else np.einsum("...i,...i", a, b)


def combine(weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Σ weights[s, i]·rows[s, i, :] for each search s."""
    if rows.shape[1] in (1, 2):  # einsum is slow to start on so short an axis
        first = weights[:, :1] * rows[:, 0]
        return first if rows.shape[1] == 1 else first + weights[:, 1:] * rows[:, 1]
    return np.einsum("si,sin->sn", weights, rows)
