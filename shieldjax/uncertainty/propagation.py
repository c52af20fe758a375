"""Carries uncertain inputs through a model: quantiles, moments, and sensitivity indices."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from shieldjax.declarations import Quantity
from shieldjax.engine.description.grid import Axis, Column, Grid
from shieldjax.engine.description.model import Output
from shieldjax.engine.description.shapes import Arrays
from shieldjax.engine.planning.nested import Evaluate, Nested
from shieldjax.engine.planning.plan import Job
from shieldjax.engine.tasks.evaluation import Evaluation
from shieldjax.errors import InputError
from shieldjax.runs.session import Session
from shieldjax.runs.sweeping import FaultMonitor, GridRun
from shieldjax.storage.layout import label_coord
from shieldjax.storage.workspace import require_memory
from shieldjax.uncertainty.distributions import InputDistributions, standard_deviation

QUANTILE, INPUT, UNANSWERED = "quantile", "input", "unanswered"
_DRAW = "@draw"
_ROUNDING = 8  # units in the last place, within which an output does not vary
_COPIES = 5  # of a block's values, while they are reduced


@dataclass(frozen=True)
class Propagation(Nested):
    distributions: InputDistributions = field(compare=False, repr=False)
    quantiles: tuple[float, ...]
    sobol: bool

    def reduce(self, evaluate: Evaluate, extent: tuple[int, ...]) -> Arrays:
        found, results = evaluate({})
        samples = self.distributions.samples
        draws = np.stack([each.variants[0][:samples] for each in self.axis.columns.values()], -1)
        missing = np.zeros((*extent, samples), bool)
        for name, values in found.items():
            values = np.moveaxis(values, len(extent), -1)
            sets = values.reshape(*values.shape[:-1], -1, samples)
            first = np.ascontiguousarray(sets[..., 0, :])
            answered = ~np.isnan(first)
            count = answered.sum(axis=-1, keepdims=True)
            if (count < samples).any():
                # An entry of a list that is NaN throughout is only padding.
                lost = ~answered & ((count > 0) | (first.ndim == missing.ndim))
                missing |= lost.reshape(*extent, -1, samples).any(axis=-2)
            mean = _mean(first, answered)
            centred = np.where(answered, first - mean[..., None], 0)
            rounding = _ROUNDING * np.finfo(values.dtype).eps * np.abs(mean)
            moves = ~(np.abs(centred).max(axis=-1) <= rounding)[..., None]
            centred *= moves
            variance = np.sum(centred**2, axis=-1) / np.maximum(count[..., 0] - 1, 0)
            results |= {
                name: _quantiles(first, count, np.array(self.quantiles)),
                f"{name}_mean": mean,
                f"{name}_sd": np.sqrt(variance),
                f"{name}_correlation": _correlations(centred, answered, draws),
            }
            if self.sobol:
                sets = (sets - mean[..., None, None]) * moves[..., None]
                indices = _sobol_indices(sets, draws.shape[1])
                results[f"{name}_first_order"], results[f"{name}_total_order"] = indices
        return results | {UNANSWERED: missing.sum(axis=-1)}


def _mean(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    return np.sum(values, axis=-1, where=counted) / counted.sum(axis=-1)


def _correlations(centred: np.ndarray, answered: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Pearson's correlations, over the draws that have an answer. NaN for what does not vary."""
    draws = draws - draws[0]
    draws -= draws.mean(axis=0)
    squares = np.sum(draws**2, axis=0)
    if not answered.all():
        squares = answered @ draws**2 - (answered @ draws) ** 2 / answered.sum(-1, keepdims=True)
    return centred @ draws / np.sqrt(np.einsum("...i,...i", centred, centred)[..., None] * squares)


def _quantiles(values: np.ndarray, count: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """As NumPy's `nanquantile`, but an infinite value is one like any other."""
    ranked, place = np.sort(values, axis=-1), quantiles * np.maximum(count - 1, 0)
    low = np.take_along_axis(ranked, np.floor(place).astype(int), -1)
    high = np.take_along_axis(ranked, np.ceil(place).astype(int), -1)
    return np.where((low == high) | np.isinf(low), low, low + (high - low) * (place % 1))


def _sobol_indices(sets: np.ndarray, inputs: int) -> tuple[np.ndarray, np.ndarray]:
    """First-order and total indices, after Saltelli et al. (2010) and Jansen (1999).

    `sets` is [..., set, draw].
    """
    first, second = sets[..., :1, :], sets[..., 1:2, :]
    counted = ~np.isnan(sets).any(-2, keepdims=True)
    variance = _mean((first**2 + second**2) / 2, counted)
    own = _mean(second * (sets[..., 2 : 2 + inputs, :] - first), counted)
    total = _mean((sets[..., -inputs:, :] - first) ** 2 / 2, counted)
    return own / variance, total / variance


def _described(variables: Mapping[str, Output], task: Propagation, dtype: str) -> dict[str, Output]:
    described: dict[str, Output] = {}
    shares = {"correlation": "correlation of each input with {}"}
    if task.sobol:
        shares["first_order"] = "share of the variance of {} from each input alone"
        shares["total_order"] = "share of the variance of {} in which each input takes part"
    for name, variable in variables.items():
        quantity, dims, shape = variable.quantity, variable.dims, variable.shape
        mean = replace(quantity, long_name=f"mean {quantity.long_name}")
        made = {
            name: Output(quantity, (*dims, QUANTILE), (*shape, len(task.quantiles)), dtype),
            f"{name}_mean": Output(mean, dims, shape, dtype),
            f"{name}_sd": Output(standard_deviation(quantity), dims, shape, dtype),
        }
        by_input = (*dims, INPUT), (*shape, len(task.axis.columns)), dtype
        for ending, words in shares.items():
            share = Quantity("1", words.format(quantity.long_name))
            made[f"{name}_{ending}"] = Output(share, *by_input)
        for clash in made.keys() & {*described, UNANSWERED}:
            raise InputError(
                f"{clash!r} would name two variables of the result: ask for fewer outputs"
            )
        described |= made
    return described | {UNANSWERED: Output(Quantity("1", "draws with no answer"), (), (), np.int64)}


def plan_propagation(
    evaluation: Evaluation, variables: Mapping[str, Output], grid: Grid,
    distributions: InputDistributions,
    quantiles: tuple[float, ...], sobol: bool, dtype: str, session: Session,
    advice: str = ". Those draws are left out, so the rest may flatter: see `unanswered`",
) -> GridRun:  # fmt: skip
    count = len(distributions.distributions)
    size = distributions.samples * ((2 + count * (2 - distributions.independent)) if sobol else 1)
    numbers = count + sum(math.prod(each.shape) for each in variables.values())
    at_once = min(session.hardware.workers, grid.size)
    require_memory(8 * _COPIES * size * numbers * at_once, "ask for fewer samples or outputs")
    axis = Axis(_DRAW, size, {name: Column((x,)) for name, x in distributions.draws(sobol).items()})
    task = Propagation(
        evaluation, axis, distributions, quantiles, sobol, threads=session.spare_threads(grid.size)
    )
    inner = task.inner_job(grid, dtype)
    coords = {
        QUANTILE: label_coord(QUANTILE, quantiles, QUANTILE),
        INPUT: label_coord(INPUT, list(axis.columns), "uncertain input"),
    }
    monitor = FaultMonitor(inner, variables, "draws", advice)
    specs = task.outer_specs(session.specs(inner))
    return GridRun(
        Job(task, grid, dtype), _described(variables, task, dtype), monitor, specs, coords
    )
