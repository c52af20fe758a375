"""Faults of a table that only a fit's residuals show: outliers, and a clock that starts late."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

_FALSE_ALARM = 1e-4  # the chance that normal errors pass for an outlier
_GAP = 4  # from the least of the outliers to the greatest of the other residuals
_GROSS = 0.02  # the least miss that is worth a warning, as a share of the model's range
_REWEIGHTINGS = 20
_FIRST_READINGS = 12  # from which the noise at the start of a log is estimated


class LateStart(NamedTuple):
    """A series of temperatures whose first reading is after time 0."""

    rows: np.ndarray  # in order of time
    initial: float  # K
    warning: str


def began_late(start: LateStart, measured: np.ndarray, model: np.ndarray) -> bool:
    """Whether the first reading is still at the initial temperature, which the model has left."""
    rows = start.rows[~np.isnan(measured[start.rows])]
    measured, model = measured[rows], model[rows]
    if len(rows) < 4 or not np.ptp(measured):
        return False
    # Second differences take out a smooth misfit, and have 6 times the variance of the noise.
    noise = np.sqrt(np.mean(np.diff((model - measured)[1:_FIRST_READINGS], 2) ** 2) / 6)
    resolution = min(np.diff(np.unique(measured)).min(), 1.0)  # no thermometer is coarser than 1 K
    miss = abs(model[0] - measured[0])
    still = abs(measured[0] - start.initial) < miss / 2
    return bool(still and miss > max(5 * noise, resolution, 0.1 * _GROSS * np.ptp(measured)))


def find_outliers(
    measured: np.ndarray, model: np.ndarray, jacobian: np.ndarray, errors: np.ndarray, stated: bool
) -> np.ndarray:
    """Which measurements of one column lie far from a fit that the others agree with.

    The `errors` are only in proportion unless they are `stated`. An outlier drags least squares
    toward itself, so suspects are picked by least absolute deviations, on the linearised model.
    Each must then fail Student's test against a fit without them.
    """
    misses, slopes = (measured - model) / errors, jacobian / errors[:, None]
    count, outliers = len(misses), np.zeros(len(misses), bool)
    if count < 5 or not (np.isfinite(misses).all() and np.isfinite(slopes).all() and misses.any()):
        return outliers
    lengths = np.linalg.norm(slopes, axis=0)
    slopes, sizes = slopes / np.where(lengths > 0, lengths, 1), np.abs(misses)
    for _ in range(_REWEIGHTINGS):
        weights = (sizes + 1e-9 * np.abs(misses).max()) ** -0.5
        step = np.linalg.lstsq(slopes * weights[:, None], misses * weights, rcond=None)[0]
        sizes = np.abs(misses - slopes @ step)
    order = np.argsort(-sizes)[: count // 3 + 1]
    gross = sizes * errors > _GROSS * (np.ptp(model) + 0.05 * np.abs(model).max())
    gaps = (sizes[order[:-1]] > _GAP * sizes[order[1:]]) & gross[order[:-1]]
    for last in np.flatnonzero(gaps)[::-1]:
        suspect = np.isin(np.arange(count), order[: last + 1])
        if (spare := count - last - 1 - np.linalg.matrix_rank(slopes[~suspect])) < 3:
            continue
        inverse = np.linalg.pinv(slopes[~suspect])
        sizes = np.abs(misses - slopes @ (inverse @ misses[~suspect]))
        scatter = max(np.sqrt(np.sum(sizes[~suspect] ** 2) / spare), float(stated))
        leverage = np.sum(slopes @ (inverse @ inverse.T) * slopes, axis=1)
        limit = 5 if scatter == stated else -stdtrit(spare, _FALSE_ALARM / (2 * count))
        # Errors that were not stated may in truth be in proportion to the readings.
        shares = sizes * errors / np.maximum(np.abs(model), 1e-9 * np.abs(measured).max() or 1)
        far = (sizes > limit * scatter * np.sqrt(1 + leverage)) & (
            stated or shares > 2 * _GAP * np.median(shares[~suspect])
        )
        if far[suspect].all():
            return suspect
    return outliers
