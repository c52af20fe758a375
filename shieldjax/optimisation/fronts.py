"""Finds Pareto fronts. With intervals, one objective is minimised under caps on the other.

Unlike a weighted sum, caps reach the concave parts of a front.
"""

from dataclasses import replace

import numpy as np

from shieldjax.algorithms.ranking import distinct, evenly
from shieldjax.engine.description.shapes import Arrays
from shieldjax.optimisation.searches.driver import Searcher
from shieldjax.optimisation.searches.incumbents import (
    Incumbents,
    by_point,
    concatenate,
    front_of,
    select,
)
from shieldjax.optimisation.searches.scoring import CAP, HINTS, SECOND

_DIVISIONS = 25  # of each objective's range, unless a number of points is asked for
# Shares of an objective's range. Two descents that agree this closely have found the same design.
_SAME = {"float64": 1e-6, "float32": 3e-4}
_SLACK = {"float64": 1e-8, "float32": 1e-5}
_WORTH_MOVING = 1e-3


def for_fronts(searcher: Searcher) -> Searcher:
    """The searcher, told how many problems each point will pose at once."""
    wanted = searcher.statement.front_points
    divisions = wanted - 1 if wanted else _DIVISIONS
    return replace(searcher, repeats=2 * divisions) if searcher.statement.box.size else searcher


def find_fronts(searcher: Searcher) -> tuple[Arrays, Incumbents]:
    """The designs, in order of their point; and the incumbents, which counted the voids."""
    statement = searcher.statement
    incumbents: Incumbents
    if statement.box.size:
        fronts, incumbents = _trace(searcher)
    else:
        incumbents = found = searcher.fronts()
        fronts = [found.fronts[point][0] for point in range(statement.points.size)]
        fronts = [select(x, distinct(x["objective"], x["second"], statement.dtype)) for x in fronts]
    if count := statement.front_points:
        fronts = [select(x, evenly(x["objective"], x["second"], count)) for x in fronts]
    return concatenate(fronts), incumbents


def _trace(searcher: Searcher) -> tuple[list[Arrays], Incumbents]:
    statement = searcher.statement
    wanted, points = statement.front_points, statement.points.size
    divisions = searcher.repeats // 2
    both = np.arange(points).repeat(2), np.tile([False, True], points)
    ends, incumbents = _solve(searcher, *both, np.full(2 * points, np.inf))
    incumbents.voids //= 2
    incumbents.void = incumbents.void and (incumbents.void[0] // 2, incumbents.void[1])
    fronts = _non_dominated(searcher, _best_of_ties(searcher, ends))
    fronts = _refined(searcher, fronts, divisions, from_starts=True)
    # A descent from afar may have fallen into another valley than its neighbours on the front.
    fronts = _refined(searcher, fronts, divisions)
    if wanted and any(1 < len(front["point"]) < wanted for front in fronts):  # they have gaps
        fronts = _refined(searcher, fronts, 4 * divisions)
    return fronts, incumbents


def _solve(
    searcher: Searcher, points: np.ndarray, second: np.ndarray, caps: np.ndarray,
    hints: np.ndarray | None = None, kept: bool = False,
) -> tuple[Arrays, Incumbents]:  # fmt: skip
    """Minimise the first objective, or the `second`, with the other under its cap."""
    more = {SECOND: second, CAP: caps} | ({} if hints is None else {HINTS: hints})
    incumbents = searcher.best(points, more, kept)
    designs = {**incumbents.designs, "point": points}
    designs["objective"] = np.where(np.isnan(designs["objective"]), np.nan, designs.pop("first"))
    return designs, incumbents


def _best_of_ties(searcher: Searcher, ends: Arrays) -> Arrays:
    """An end is the best in one objective. Among such designs, find the best in the other."""
    second: np.ndarray = np.arange(len(ends["point"])) % 2 == 1
    both = np.stack([ends["objective"], ends["second"]])
    own, other = np.where(second, both[::-1], both)
    opposite = np.arange(len(own)) ^ 1
    with np.errstate(invalid="ignore"):
        reach = np.nan_to_num(np.abs(other[opposite] - own), posinf=0)
        caps = own + _SLACK[searcher.statement.dtype] * np.minimum(
            reach, np.abs(own) + 1e-3 * reach
        )
        caps = np.where(np.isfinite(caps), caps, np.inf)
        again, _ = _solve(searcher, ends["point"], ~second, caps, ends["x"][:, None])
        gain = other - np.where(second, again["objective"], again["second"])
        better = (again["violation"] == 0) & (gain > _WORTH_MOVING * reach[opposite])
    # So narrow a cap can keep a descent from settling. What makes this an end was settled before.
    again["stop"] = ends["stop"]
    return select(concatenate([ends, again]), np.arange(len(own)) + len(own) * better)


def _refined(
    searcher: Searcher, fronts: list[Arrays], divisions: int, from_starts: bool = False
) -> list[Arrays]:
    """With the best design under each of the caps that divide either objective's range evenly."""
    posed = [
        _caps(x, divisions) for x in fronts if np.isfinite(_ranges(x)).all() and len(x["x"]) > 1
    ]
    if not posed or divisions < 2:
        return fronts
    points, second, caps, hints = map(np.concatenate, zip(*posed, strict=True))
    found, _ = _solve(searcher, points, second, caps, None if from_starts else hints, from_starts)
    return _non_dominated(searcher, concatenate([*fronts, select(found, found["violation"] == 0)]))


def _ranges(front: Arrays) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.ptp([front["objective"], front["second"]], axis=1)


def _caps(front: Arrays, divisions: int) -> tuple[np.ndarray, ...]:
    """Each problem's point, objective and cap, and the known designs on either side of the cap."""
    shares, caps, after = np.arange(1, divisions) / divisions, [], []
    for values, sign in (front["second"], -1), (front["objective"], 1):
        caps.append(values.min() + shares * np.ptp(values))
        after.append(np.searchsorted(sign * values, sign * caps[-1]).clip(1, len(values) - 1))
    hints = front["x"][np.concatenate(after)[:, None] - [1, 0]]
    second = np.repeat([False, True], len(shares))
    return np.full(len(second), front["point"][0]), second, np.concatenate(caps), hints


def _non_dominated(searcher: Searcher, designs: Arrays) -> list[Arrays]:
    """Each point's front, without the designs that differ from another by a descent's error."""
    designs = select(designs, np.argsort(designs["point"], kind="stable"))
    fronts = []
    for rows in by_point(designs):
        if (feasible := (rows["violation"] == 0) & ~np.isnan(rows["objective"])).any():
            rows = select(rows, feasible)
            rows = select(rows, _distinct(rows, _SAME[searcher.statement.dtype]))
        fronts.append(front_of(rows))
    return fronts


def _distinct(rows: Arrays, same: float) -> np.ndarray:
    """Of designs that are alike, one that settled stays, and else the first."""
    values = np.nan_to_num(np.stack([rows["objective"], rows["second"]], axis=1))
    front = values[front_of(rows | {"row": np.arange(len(values))})["row"]]
    with np.errstate(over="ignore"):
        error = same * np.minimum(
            np.abs(values) + 1e-3 * np.ptp(front, axis=0), np.abs(front).max(axis=0)
        )
        kept = np.zeros(len(values), bool)
        for k in np.argsort(rows["stop"] != 0, kind="stable"):
            if not (values[kept] <= values[k] + error[k]).all(axis=1).any():
                kept &= ~(values[k] <= values + error).all(axis=1)
                kept[k] = True
    return kept
