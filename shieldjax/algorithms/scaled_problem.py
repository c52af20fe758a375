"""Problems scaled to the unit box for SQP, and the best design that each descent has seen."""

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
    values: np.ndarray  # the objective's pieces; then each constraint's excess, over its size
    gradients: np.ndarray
    objective: np.ndarray
    violation: np.ndarray
    finite: np.ndarray  # whether all is finite

    @property
    def linear(self) -> Linear:
        return Linear(self.x, self.values, self.gradients)


class Best(NamedTuple):
    x: np.ndarray
    violation: np.ndarray
    objective: np.ndarray


class ScaledProblem:
    """A batch of descents. `which` gives each one's case, and `members` selects some by number."""

    def __init__(
        self,
        cases: Problems,
        which: np.ndarray,
        picks: np.ndarray | None,
        history: int,
        steps: int | None,
        first_step: float,
    ) -> None:
        self.steps, self.first_step = steps, first_step
        self._cases, self._which, self._picks = cases, which, picks
        self.tolerances, count = TOLERANCES[cases.dtype], len(which)
        self.best = Best(
            np.full((count, cases.box.size), 0.5), np.zeros(count), np.full(count, np.nan)
        )
        self.stops = np.full(count, Stop.AT_A_KINK, np.int8)
        self.history, self._passes = np.full((count, history), np.nan), np.zeros(count, int)
        self._sizes: np.ndarray | None = None

    @property
    def n_pieces(self) -> int:
        return self._cases.n_pieces

    def at(self, members: np.ndarray, x: np.ndarray) -> Point:
        # An optimum on a bound is approached for ever if the gradient vanishes there.
        near = self.tolerances.least_step
        x = np.where(x < near, 0, np.where(x > 1 - near, 1, x))
        scores, box = self._score(members, x), self._cases.box
        values, gradients = scores.values, self._gradients(members, scores)
        violation = self._scale_constraints(members, scores, gradients)
        if box.ordered:
            order_constraints, rates = box.order_constraints(
                scores.design, self._cases.counts[self._which[members]]
            )
            rates = np.broadcast_to(
                rates * box.rates(scores.design)[:, None], (len(x), *rates.shape)
            )
            values, gradients = (
                np.c_[values, order_constraints],
                np.concatenate([gradients, rates], axis=1),
            )
        finite = np.isfinite(scores.objective)
        if not np.isfinite(values.sum() + gradients.sum()):
            absent = values == -np.inf
            values, gradients = (
                np.where(absent, ABSENT, values),
                np.where(absent[..., None], 0, gradients),
            )
            finite &= np.isfinite(values).all(axis=1) & np.isfinite(gradients).all(axis=(1, 2))
        point = Point(scores.x, values, gradients, scores.objective, violation, finite)
        held = self.best.violation[members], self.best.objective[members]
        self._adopt(members, point, improves((violation, point.objective), held))
        return point

    def _score(self, members: np.ndarray, x: np.ndarray) -> Scores:
        return self._cases.score(
            self._which[members], x, None if self._picks is None else self._picks[members]
        )

    def _gradients(self, members: np.ndarray, scores: Scores) -> np.ndarray:
        """The gradients in the unit box. One that is not finite, as of √x at 0, is taken nearby."""
        rates, gradients = self._cases.box.rates(scores.design)[:, None], scores.gradients
        if not np.isfinite(gradients.sum()):
            counting = (rates != 0) & np.isfinite(scores.values)[..., None]
            gradients = np.where(counting, gradients, 0)
            if (
                bad := ~np.isfinite(gradients).all(axis=(1, 2)) & np.isfinite(scores.objective)
            ).any():
                x, nudge = scores.x[bad], max(_NUDGE, 10 * self.tolerances.least_step)
                inward = np.where(x > 0.5, -nudge, nudge) * np.linspace(1, 2, x.shape[1])
                gradients[bad] = np.where(
                    counting[bad], self._score(members[bad], x + inward).gradients, 0
                )
        return gradients * rates

    def _scale_constraints(
        self, members: np.ndarray, scores: Scores, gradients: np.ndarray
    ) -> np.ndarray:
        """Turn each limited value, in place, into its excess. Returns the violation."""
        values, gradients = scores.values[:, self.n_pieces :], gradients[:, self.n_pieces :]
        if not values.shape[1]:
            return np.zeros(len(members))
        reach, size = largest(gradients), np.abs(scores.limits)
        reach = np.where(np.isfinite(reach), reach, 0)
        # A limit of zero has no size, so it takes one from how much the value can change.
        zero, equality = size == 0, scores.bands > 0
        # A value that hardly changes, as a reduction near 1, gets a margin nearer its rounding.
        scale = np.where(equality, size, np.clip(10 * reach, size / 32, size))
        margins = self.tolerances.margin * (scale + np.where(zero, 0.1, 1e-4) * reach)
        bands = np.where(zero & equality & (reach > 0), margins, scores.bands)
        missed = self._cases.missed(scores, bands)
        if self._sizes is None:
            self._sizes = np.full((len(self._which), values.shape[1]), np.nan)
        if np.isnan(sizes := self._sizes.take(members, 0)).any():
            fitting = np.where(size > 1e-6 * reach, size, np.maximum(reach, np.abs(values)))
            fitting = np.where(np.isfinite(fitting) & (fitting > 0), fitting, 1)
            sizes = np.where(np.isnan(sizes), fitting, sizes)
            self._sizes[members] = np.where(np.isnan(scores.objective)[:, None], np.nan, sizes)
        aims = scores.limits - np.where(equality, 0, margins)
        idle = np.isinf(size) | ((reach == 0) & (missed == 0))
        values[:] = np.where(idle, -np.inf, (values - aims) / sizes)
        gradients /= sizes[..., None]
        return missed[:, 0] if missed.shape[1] == 1 else missed.sum(axis=1)

    def _adopt(self, members: np.ndarray, point: Point, where: np.ndarray) -> None:
        where = where.nonzero()[0]
        members = members[where]
        for kept, new in zip(self.best, (point.x, point.violation, point.objective), strict=True):
            kept[members] = new.take(where, 0)

    def typical_gradient(self, point: Point) -> np.ndarray:
        """The size of the objective's gradient; or of the objective, where that is flat."""
        gradient = largest(largest(point.gradients[:, : self.n_pieces]))
        size = np.abs(point.objective)
        return np.where(gradient > 1e-12 * size, gradient, np.where(size > 0, size, 1))

    def settle(self, members: np.ndarray, point: Point, multipliers: np.ndarray) -> None:
        """End these descents, which are at an optimum, unless they passed a better design."""
        violation, objective = self.best.violation[members], self.best.objective[members]
        # A design on a limit is a little better than one that keeps the margin.
        allowed = self.tolerances.gradient * np.abs(objective)
        allowed += 30 * self.tolerances.margin * multipliers[:, self.n_pieces :].sum(axis=1)
        as_good = (point.violation == 0) & (point.objective <= objective + allowed)
        near = largest(point.x - self.best.x[members]) <= 100 * self.tolerances.step
        self._adopt(members, point, as_good)
        self.stops[members[as_good | near | (violation > 0)]] = Stop.SETTLED

    def unsettled(self, members: np.ndarray) -> np.ndarray:
        members = members[~self.is_spent(members)]
        return members[
            (self.stops[members] != Stop.SETTLED) & np.isfinite(self.best.objective[members])
        ]

    def is_spent(self, members: np.ndarray) -> np.ndarray:
        """Which of these descents have had all the steps that the user allows."""
        spent = self._passes[members] > (self.steps or np.inf)
        self.stops[members[spent & (self.stops[members] != Stop.SETTLED)]] = Stop.OUT_OF_STEPS
        return spent

    def record(self, members: np.ndarray, objective: np.ndarray) -> None:
        if length := self.history.shape[1]:
            self.history[members, np.minimum(self._passes[members], length - 1)] = objective
        self._passes[members] += 1
