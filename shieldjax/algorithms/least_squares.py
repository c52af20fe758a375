"""Bounded least squares, and how well its answer is determined. This knows nothing of models."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# Takes the parameters. Gives the model at each measurement, and its Jacobian.
Predict = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_EVALUATIONS = 500  # for each parameter
_REWEIGHINGS = 4


class Parameters(NamedTuple):
    guess: np.ndarray
    low: np.ndarray
    high: np.ndarray
    log: np.ndarray


class Data(NamedTuple):
    values: np.ndarray
    errors: np.ndarray  # standard deviations; or, in a group, only their proportions
    groups: np.ndarray  # from 0, for those that share an unknown scale; −1 where it is stated


class Estimate(NamedTuple):
    values: np.ndarray
    deviations: np.ndarray  # infinite where the data say nothing
    correlation: np.ndarray
    chi_square: float
    converged: bool


def estimate(predict: Predict, parameters: Parameters, data: Data, rounding: float) -> Estimate:
    """`rounding` is that of the model's arithmetic."""
    errors, count, unknowns = data.errors, len(data.values), len(parameters.guess)
    spare, groups = count - unknowns, np.unique(data.groups)
    pools = [data.groups == group for group in groups[groups >= 0]]
    if any(pool.sum() <= 2 * unknowns for pool in pools):  # so few could be fitted exactly
        pools = [data.groups >= 0]
    # Unlike measurements are weighed against each other by their own scatter.
    mixed = bool(pools) and not pools[0].all() and spare > 0
    for turn in range(_REWEIGHINGS if mixed else 1):
        found = _minimise(predict, parameters, data.values, errors, rounding)
        parameters = parameters._replace(guess=found.values)
        if mixed and turn < _REWEIGHINGS - 1:
            errors, misses = errors.copy(), predict(found.values)[0] - data.values
            for pool in pools:
                scatter = np.sqrt(np.mean((misses / errors)[pool] ** 2) * count / spare)
                errors[pool] = np.maximum(scatter * errors, rounding**0.5 * data.errors)[pool]
    if mixed or not pools:
        return found
    scale = np.sqrt(found.chi_square / spare) if spare else np.nan
    return found._replace(
        deviations=np.where(np.isinf(found.deviations), np.inf, scale * found.deviations)
    )


def _minimise(
    predict: Predict,
    parameters: Parameters,
    measured: np.ndarray,
    errors: np.ndarray,
    rounding: float,
) -> Estimate:
    """By SciPy's reflective trust region (Branch, Coleman and Li 1999)."""
    from scipy.optimize import least_squares

    log, last = parameters.log, dict[bytes, tuple[np.ndarray, np.ndarray]]()

    def values_at(x: np.ndarray) -> np.ndarray:
        return np.clip(np.where(log, np.exp(x * log), x), parameters.low, parameters.high)

    def weighed(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One pass gives both the residuals and their slopes."""
        if x.tobytes() not in last:
            last.clear()
            model, slopes = predict(values_at(x))
            sound = np.isfinite(slopes).all()
            last[x.tobytes()] = (
                (model - measured) / errors * (1 if sound else np.nan),
                slopes / errors[:, None],
            )
        return last[x.tobytes()]

    start, low, high = (np.where(log, np.log(np.abs(each)), each) for each in parameters[:3])
    attempts = []
    # Where one way of scaling leads into a flat valley, the other often does not.
    for scale in np.where(log | (start == 0), 1, np.abs(start)), "jac":
        ended = least_squares(
            lambda x: weighed(x)[0],
            start,
            lambda x: weighed(x)[1] * np.where(log, values_at(x), 1),
            (low, high),
            ftol=50 * rounding,
            xtol=rounding**0.7,
            gtol=None,
            x_scale=scale,
            max_nfev=_EVALUATIONS * len(start),
        )
        values, slopes = values_at(ended.x), ended.jac / np.where(log, values_at(ended.x), 1)
        attempts.append(Estimate(values, *_spread(slopes, rounding), 2 * ended.cost, ended.success))
        if ended.success and (attempts[-1].deviations < np.inf).all():
            break
    return min(attempts, key=lambda each: each.chi_square)


def _spread(slopes: np.ndarray, rounding: float) -> tuple[np.ndarray, np.ndarray]:
    """The standard deviations and correlations, from (JᵀJ)⁻¹."""
    lengths = np.linalg.norm(slopes, axis=0)
    lengths = np.where(lengths > 0, lengths, 1)
    _, sizes, directions = np.linalg.svd(slopes / lengths, full_matrices=False)
    seen = sizes > rounding**0.6 * sizes[0]
    covariance = directions[seen].T / sizes[seen] ** 2 @ directions[seen]
    deviations = np.sqrt(np.diag(covariance))
    deviations[np.abs(directions[~seen]).max(axis=0, initial=0) > 1e-3] = np.inf
    correlation = np.clip(covariance / np.outer(deviations, deviations), -1, 1)
    correlation[np.isinf(deviations)] = correlation[:, np.isinf(deviations)] = np.nan
    np.fill_diagonal(correlation, 1)
    return deviations / lengths, correlation
