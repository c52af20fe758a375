"""What descents walk on: values and slopes in the unit box, and the best that each has seen."""

from typing import NamedTuple

import numpy as np

from shieldjax.algorithms.objective import Problems, Scores
from shieldjax.algorithms.qp import Linear
from shieldjax.algorithms.ranking import improves
from shieldjax.algorithms.rows import largest
from shieldjax.algorithms.stopping import TOLERANCES, Stop

ABSENT = -1e100  # the value of a row that does not count
_NUDGE = 1e-10  # of the box


class Point(NamedTuple):
    x: np.ndarray
    values: np.ndarray  # the objective's pieces; then each limit's excess, over its size
    slopes: np.ndarray
    objective: np.ndarray
    violation: np.ndarray
    sound: np.ndarray  # whether all is finite

    @property
    def linear(self) -> Linear:
        return Linear(self.x, self.values, self.slopes)


class Best(NamedTuple):
    x: np.ndarray
    violation: np.ndarray
    objective: np.ndarray


class ScaledProblem:
    """For descents numbered by `who`, each of which has its case and perhaps its picks."""

    def __init__(
        self, cases: Problems, which: np.ndarray, picks: np.ndarray | None, history: int
    ) -> None:
        self._cases, self._which, self._picks = cases, which, picks
        self.fine, count = TOLERANCES[cases.dtype], len(which)
        self.best = Best(
            np.full((count, cases.box.size), 0.5), np.zeros(count), np.full(count, np.nan)
        )
        self.stops = np.full(count, Stop.AT_A_KINK, np.int8)
        self.history, self._passes = np.full((count, history), np.nan), np.zeros(count, int)
        self._sizes: np.ndarray | None = None

    @property
    def n_pieces(self) -> int:
        return self._cases.n_pieces

    def at(self, who: np.ndarray, x: np.ndarray) -> Point:
        # An optimum on a bound is approached for ever if the gradient vanishes there.
        near = self.fine.least_step
        x = np.where(x < near, 0, np.where(x > 1 - near, 1, x))
        scores, box = self._score(who, x), self._cases.box
        values, slopes = scores.values, self._slopes(who, scores)
        violation = self._weigh_limits(who, scores, slopes)
        if box.ordered:
            crowding, rates = box.crowding(scores.design, self._cases.counts[self._which[who]])
            rates = np.broadcast_to(
                rates * box.rates(scores.design)[:, None], (len(x), *rates.shape)
            )
            values, slopes = np.c_[values, crowding], np.concatenate([slopes, rates], axis=1)
        sound = np.isfinite(scores.objective)
        if not np.isfinite(values.sum() + slopes.sum()):
            absent = values == -np.inf
            values, slopes = (
                np.where(absent, ABSENT, values),
                np.where(absent[..., None], 0, slopes),
            )
            sound &= np.isfinite(values).all(axis=1) & np.isfinite(slopes).all(axis=(1, 2))
        point = Point(scores.x, values, slopes, scores.objective, violation, sound)
        held = self.best.violation[who], self.best.objective[who]
        self._adopt(who, point, improves((violation, point.objective), held))
        return point

    def _score(self, who: np.ndarray, x: np.ndarray) -> Scores:
        return self._cases.score(
            self._which[who], x, None if self._picks is None else self._picks[who]
        )

    def _slopes(self, who: np.ndarray, scores: Scores) -> np.ndarray:
        """In the unit box. Where there are none, as a root has none at 0, those from close by."""
        rates, slopes = self._cases.box.rates(scores.design)[:, None], scores.slopes
        if not np.isfinite(slopes.sum()):
            counting = (rates != 0) & np.isfinite(scores.values)[..., None]
            slopes = np.where(counting, slopes, 0)
            if (bad := ~np.isfinite(slopes).all(axis=(1, 2)) & np.isfinite(scores.objective)).any():
                x, nudge = scores.x[bad], max(_NUDGE, 10 * self.fine.least_step)
                inward = np.where(x > 0.5, -nudge, nudge) * np.linspace(1, 2, x.shape[1])
                slopes[bad] = np.where(counting[bad], self._score(who[bad], x + inward).slopes, 0)
        return slopes * rates

    def _weigh_limits(self, who: np.ndarray, scores: Scores, slopes: np.ndarray) -> np.ndarray:
        """Turn each limited value, in place, into its excess. Returns the violation."""
        values, slopes = scores.values[:, self.n_pieces :], slopes[:, self.n_pieces :]
        if not values.shape[1]:
            return np.zeros(len(who))
        reach, size = largest(slopes), np.abs(scores.limits)
        reach = np.where(np.isfinite(reach), reach, 0)
        # A limit of zero has no size, so it takes one from how much the value can change.
        zero, equality = size == 0, scores.bands > 0
        # A value that hardly changes, as a reduction near 1, gets a margin nearer its rounding.
        scale = np.where(equality, size, np.clip(10 * reach, size / 32, size))
        margins = self.fine.margin * (scale + np.where(zero, 0.1, 1e-4) * reach)
        bands = np.where(zero & equality & (reach > 0), margins, scores.bands)
        missed = self._cases.missed(scores, bands)
        if self._sizes is None:
            self._sizes = np.full((len(self._which), values.shape[1]), np.nan)
        if np.isnan(sizes := self._sizes.take(who, 0)).any():
            fitting = np.where(size > 1e-6 * reach, size, np.maximum(reach, np.abs(values)))
            fitting = np.where(np.isfinite(fitting) & (fitting > 0), fitting, 1)
            sizes = np.where(np.isnan(sizes), fitting, sizes)
            self._sizes[who] = np.where(np.isnan(scores.objective)[:, None], np.nan, sizes)
        aims = scores.limits - np.where(equality, 0, margins)
        idle = np.isinf(size) | ((reach == 0) & (missed == 0))
        values[:] = np.where(idle, -np.inf, (values - aims) / sizes)
        slopes /= sizes[..., None]
        return missed[:, 0] if missed.shape[1] == 1 else missed.sum(axis=1)

    def _adopt(self, who: np.ndarray, point: Point, where: np.ndarray) -> None:
        where = where.nonzero()[0]
        who = who[where]
        for kept, new in zip(self.best, (point.x, point.violation, point.objective), strict=True):
            kept[who] = new.take(where, 0)

    def typical_slope(self, point: Point) -> np.ndarray:
        """The objective's; or something of its size, where it is level."""
        slope = largest(largest(point.slopes[:, : self.n_pieces]))
        size = np.abs(point.objective)
        return np.where(slope > 1e-12 * size, slope, np.where(size > 0, size, 1))

    def settle(self, who: np.ndarray, point: Point, multipliers: np.ndarray) -> None:
        """These descents are at an optimum. That ends them, unless they passed a better design."""
        violation, objective = self.best.violation[who], self.best.objective[who]
        # A design on a limit is a little better than one that keeps the margin.
        allowed = self.fine.level * np.abs(objective)
        allowed += 30 * self.fine.margin * multipliers[:, self.n_pieces :].sum(axis=1)
        as_good = (point.violation == 0) & (point.objective <= objective + allowed)
        near = largest(point.x - self.best.x[who]) <= 100 * self.fine.step
        self._adopt(who, point, as_good)
        self.stops[who[as_good | near | (violation > 0)]] = Stop.SETTLED

    def unsettled(self, who: np.ndarray) -> np.ndarray:
        return who[(self.stops[who] != Stop.SETTLED) & np.isfinite(self.best.objective[who])]

    def record(self, who: np.ndarray, objective: np.ndarray) -> None:
        if length := self.history.shape[1]:
            self.history[who, np.minimum(self._passes[who], length - 1)] = objective
            self._passes[who] += 1
