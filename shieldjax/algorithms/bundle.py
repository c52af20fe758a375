"""A proximal bundle method (Kiwiel 1990), which takes a stalled descent past a kink.

A `max` or an `abs` in a model makes one. Each trial leaves a cutting plane, so the model of the
function learns the kink, and steps follow it. The planes also bound what is left to gain.
"""

from typing import NamedTuple

import numpy as np

from shieldjax.algorithms.lbfgs import Lbfgs
from shieldjax.algorithms.qp import Linear, Step, best_step, first_guess, possible_gain
from shieldjax.algorithms.rows import dot, largest, take, where_rows
from shieldjax.algorithms.scaled_problem import ABSENT, Point, ScaledProblem
from shieldjax.algorithms.stopping import Stop

_MOST_PLANES = 100
_MAX_ITERATIONS = 3000
_FIRST_STEP = 0.01  # of the box
# A plane is lowered by this share of its gradient, times the square of the distance to where it
# touched. So a distant one, which may not lie below the function, proves nothing.
_LOCALITY = 0.01


class _Planes(NamedTuple):
    """Cutting planes. Each array is [search, plane, ...]."""

    row: np.ndarray  # of the problem, that it is a tangent to
    place: np.ndarray
    value: np.ndarray
    gradient: np.ndarray
    used: np.ndarray  # the last pass in which it shaped the step

    @classmethod
    def none(cls, point: Point, count: int) -> "_Planes":
        shape, unknowns = (len(point.x), count), point.x.shape[1]
        place, gradient = np.zeros((2, *shape, unknowns))
        return cls(
            np.zeros(shape, int), place, np.full(shape, ABSENT), gradient, np.full(shape, -1)
        )

    def heights(self, x: np.ndarray, true: np.ndarray) -> np.ndarray:
        """The planes' values at `x`, where they must not lie above the `true` values."""
        away = x[:, None] - self.place
        error = np.abs(true - self.value - dot(self.gradient, away))
        return true - np.maximum(error, _LOCALITY * largest(self.gradient) * dot(away, away))

    def add(self, trial: Point, row: np.ndarray, multipliers: np.ndarray, now: int) -> np.ndarray:
        """Replace the plane that has been idle longest. Returns the multipliers without it."""
        self.used[multipliers > 0] = now
        slot = np.argmin(self.used + multipliers / (1 + largest(multipliers))[:, None], axis=1)
        search = np.flatnonzero(trial.finite)
        slot, row = slot[search], row[search]
        new = row, trial.x[search], trial.values[search, row], trial.gradients[search, row], now
        for kept, value in zip(self, new, strict=True):
            kept[search, slot] = value
        multipliers = multipliers.copy()
        multipliers[search, slot] = 0
        return multipliers


class _Bundle(NamedTuple):
    members: np.ndarray
    point: Point
    of_objective: _Planes
    of_constraints: _Planes
    step: Step  # its rows: planes of the objective, the problem's own, planes of the constraints
    proximity: np.ndarray
    max_penalty: np.ndarray
    penalty: np.ndarray  # on the worst of the limits
    gap: np.ndarray  # the least bound yet on what is left to gain
    idle: np.ndarray


def bundle_method(
    scaled: ScaledProblem, members: np.ndarray, max_penalty: float, passes: int
) -> None:
    bundle = _start_bundle(scaled, members, max_penalty)
    count, passes = bundle.of_objective.row.shape[1], min(3 * passes, _MAX_ITERATIONS)
    for now in range(passes):
        linear = _with_planes(scaled, bundle)
        bundle = _solve_subproblem(bundle, linear, count + scaled.n_pieces)
        gain, gradients = possible_gain(
            linear, count + scaled.n_pieces, bundle.max_penalty, bundle.step.multipliers
        )
        bundle = bundle._replace(gap=np.fmin(gain, bundle.gap))
        exhausted = (bundle.idle > 30 + count) | (now == passes - 1)
        exhausted |= scaled.is_spent(bundle.members)
        size = (
            scaled.tolerances.gradient * np.abs(bundle.point.objective)
            + scaled.tolerances.gain * gradients
        )
        level = (bundle.gap <= np.where(exhausted, 100, 0.1) * size) & (
            exhausted | (bundle.point.violation == 0)
        )
        own = bundle.step.multipliers[level, count:]
        scaled.settle(bundle.members[level], take(bundle.point, level), own)
        if (level | exhausted).all():
            return
        going = ~(level | exhausted)
        bundle = _try(scaled, take(bundle, going), take(linear, going), now)


def _start_bundle(scaled: ScaledProblem, members: np.ndarray, max_penalty: float) -> _Bundle:
    point, zero = scaled.at(members, scaled.best.x[members]), np.zeros(len(members))
    count = min(2 * point.x.shape[1] + 6, _MOST_PLANES)
    counts = count, count * (point.values.shape[1] > scaled.n_pieces)
    planes, gradient = (
        [_Planes.none(point, each) for each in counts],
        scaled.typical_gradient(point),
    )
    guess = first_guess(point.linear, scaled.n_pieces)
    guess = guess._replace(multipliers=np.pad(guess.multipliers, ((0, 0), counts)))
    proximity, gap = gradient / _FIRST_STEP, zero + np.inf
    return _Bundle(
        members,
        point,
        planes[0],
        planes[1],
        guess,
        proximity,
        max_penalty * gradient,
        zero,
        gap,
        zero,
    )


def _with_planes(scaled: ScaledProblem, bundle: _Bundle) -> Linear:
    point, first, last = bundle.point, bundle.of_objective, bundle.of_constraints
    limits = np.take_along_axis(point.values, last.row, axis=1)
    values = (
        first.heights(point.x, point.objective[:, None]),
        point.values,
        last.heights(point.x, limits),
    )
    gradients = first.gradient, point.gradients, last.gradient
    return Linear(point.x, np.concatenate(values, axis=1), np.concatenate(gradients, axis=1))


def _solve_subproblem(bundle: _Bundle, linear: Linear, n_pieces: int) -> _Bundle:
    curvature = Lbfgs.uniform(bundle.proximity, linear.x.shape[1], learning=False)
    step = best_step(linear, n_pieces, bundle.max_penalty, curvature, bundle.step)
    needed = 2 * step.multipliers[:, n_pieces:].sum(axis=1)
    return bundle._replace(step=step, penalty=np.maximum(needed, (needed + bundle.penalty) / 2))


def _merit(values: np.ndarray, n_pieces: int, penalty: np.ndarray) -> np.ndarray:
    return values[:, :n_pieces].max(axis=1) + penalty * values[:, n_pieces:].max(axis=1, initial=0)


def _try(scaled: ScaledProblem, bundle: _Bundle, linear: Linear, now: int) -> _Bundle:
    """Move if the step gains enough. Either way, keep what the trial shows."""
    point, move, count = bundle.point, bundle.step.move, bundle.of_objective.row.shape[1]
    trial = scaled.at(bundle.members, point.x + move)
    here, there = (_merit(p.values, scaled.n_pieces, bundle.penalty) for p in (point, trial))
    foreseen = linear.values + dot(linear.gradients, move[:, None])
    expected_gain, gained = (
        here - _merit(foreseen, count + scaled.n_pieces, bundle.penalty),
        here - there,
    )
    noise = 8 * scaled.tolerances.rounding * (np.abs(here) + bundle.penalty)
    moves = trial.finite & (gained > 0.1 * np.maximum(expected_gain, 0))

    # Longer steps while the planes foretell well, or promise nothing; shorter if they mislead.
    bolder = (moves & (gained > 0.5 * expected_gain)) | (expected_gain <= noise)
    misled = ~moves & ((gained < -3 * expected_gain) | (bundle.idle % 4 == 3))
    factor = np.select([~trial.finite, bolder, misled], [4, 0.4, 1.5], 1)
    proximity = np.maximum(bundle.proximity * factor, 1e-7 * scaled.typical_gradient(point))
    point = where_rows(moves, trial, point)
    scaled.record(bundle.members, point.objective)
    scaled.stops[bundle.members[trial.finite]] = Stop.AT_A_KINK
    scaled.stops[bundle.members[~trial.finite]] = Stop.AT_AN_EDGE
    idle = np.where(moves & (gained > scaled.tolerances.gain * np.abs(here)), 0, bundle.idle + 1)
    return bundle._replace(
        point=point,
        step=bundle.step._replace(multipliers=_keep(scaled, bundle, trial, now)),
        proximity=proximity,
        gap=np.where(moves & (bundle.point.violation > 0), np.inf, bundle.gap),
        idle=idle,
    )


def _keep(scaled: ScaledProblem, bundle: _Bundle, trial: Point, now: int) -> np.ndarray:
    """Add the trial's highest piece and worst limit. Returns the multipliers to start from."""
    count, pieces = bundle.of_objective.row.shape[1], scaled.n_pieces
    first, own, last = np.split(bundle.step.multipliers, [count, count + trial.values.shape[1]], 1)
    first = bundle.of_objective.add(trial, trial.values[:, :pieces].argmax(axis=1), first, now)
    if last.size:
        last = bundle.of_constraints.add(
            trial, pieces + trial.values[:, pieces:].argmax(1), last, now
        )
    multipliers = np.concatenate([first, own, last], axis=1)
    multipliers[:, : count + pieces] /= multipliers[:, : count + pieces].sum(axis=1, keepdims=True)
    return multipliers
