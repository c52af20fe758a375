"""One pass over a result, however large, that finds the designs worth showing."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from shieldjax.algorithms.ranking import non_dominated
from shieldjax.declarations import Quantity
from shieldjax.quantities import GLOSSARY
from shieldjax.report.selection import grid_dims, pieces, place_of, ranking_output

MARGIN = "temperature_margin"
_FEW_LABELS = 20


def value_range(variable: xr.DataArray) -> tuple[float, float]:
    low = high = np.nan
    for piece in pieces(variable.sizes):
        values = np.asarray(variable.variable[piece].values, float)
        low = np.fmin.reduce(values, None, initial=low)
        high = np.fmax.reduce(values, None, initial=high)
    return float(low), float(high)


class Ranking(NamedTuple):
    """The designs worth showing, each by its flat position in the grid."""

    sense: str  # what makes a design the best
    too_hot: int  # designs above a service limit, which cannot be the best
    best: np.ndarray
    worst: np.ndarray
    best_of_each: dict[str, list[int]]  # label along a dimension
    lightest: list[int]  # the front against mass


def _least(costs: np.ndarray, designs: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    if len(costs) > count:
        near = np.flatnonzero(costs <= np.nan_to_num(np.partition(costs, count)[count], nan=np.inf))
        costs, designs = costs[near], designs[near]
    order = np.argsort(costs, kind="stable")[:count]
    order = order[~np.isnan(costs[order])]
    return costs[order], designs[order]


def rank_designs(result: xr.Dataset, name: str, count: int) -> Ranking:
    variable, quantity = result[name], GLOSSARY.get(name, Quantity())
    sense = "highest" if quantity.prefer_high else "smallest" if quantity.magnitude else "lowest"
    labelled = [
        d for d in variable.dims if result[d].dtype.kind in "UOT" and result.sizes[d] <= _FEW_LABELS
    ]
    weighed = name != "mass" and "mass" in result and result["mass"].dims == variable.dims
    limited = name != MARGIN and MARGIN in result and result[MARGIN].dims == variable.dims
    none = np.zeros(0), np.zeros(0, np.int64)
    best = worst = none
    each = {dim: [none] * result.sizes[dim] for dim in labelled if variable.ndim > 1}
    front, start, too_hot = np.zeros((3, 0)), 0, 0

    def merged(kept: tuple, costs: np.ndarray, designs: np.ndarray, count: int) -> tuple:
        found = _least(costs.ravel(), designs.ravel(), count)
        return _least(np.r_[kept[0], found[0]], np.r_[kept[1], found[1]], count)

    for piece in pieces(variable.sizes):
        values = variable.variable[piece].values.astype(float)
        costs = {"highest": np.negative, "smallest": np.abs, "lowest": np.positive}[sense](values)
        designs = np.arange(start, start := start + costs.size).reshape(costs.shape)
        worst = merged(worst, -costs, designs, count)
        if limited:
            over = result[MARGIN].variable[piece].values < 0
            costs, too_hot = np.where(over, np.nan, costs), too_hot + int(over.sum())
        best = merged(best, costs, designs, count)
        for dim, kept in each.items():
            axis, first = variable.get_axis_num(dim), piece[str(dim)].start
            for k in range(costs.shape[axis]):
                along = costs.take([k], axis), designs.take([k], axis)
                kept[first + k] = merged(kept[first + k], *along, 1)
        if weighed:
            mass = result["mass"].variable[piece].values
            front = np.c_[front, np.stack([costs.ravel(), mass.ravel(), designs.ravel()])]
            front = front[:, ~np.isnan(front).any(axis=0)]
            front = front[:, non_dominated(0 * front[2], front[0], front[1])]
    best_of_each = {
        str(dim): [int(d[0]) for _, d in sorted(kept, key=lambda k: k[0].tolist()) if d.size]
        for dim, kept in each.items()
    }
    lightest = front[2, evenly_spaced(front.shape[1], 8)].astype(np.int64).tolist()
    return Ranking(sense, too_hot, best[1], worst[1], best_of_each, lightest)


def typical_place(result: xr.Dataset) -> dict[str, int]:
    """The position of the best design or, if they cannot be ranked, of the middle one."""
    if (name := ranking_output(result)) and (best := rank_designs(result, name, 1).best).size:
        return place_of(result, best[0])
    return {dim: (result.sizes[dim] - 1) // 2 for dim in grid_dims(result)}


def evenly_spaced(length: int, count: int) -> np.ndarray:
    """Up to `count` positions, evenly spaced from the first to the last."""
    return np.unique(np.linspace(0, length - 1, min(count, length)).round().astype(int))
