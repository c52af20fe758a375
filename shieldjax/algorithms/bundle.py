"""Takes a stalled descent past a kink, such as that of a `max` or an `abs` inside the model.

This is a proximal bundle method (Kiwiel 1990). Each trial leaves a tangent plane, so the model of
the function learns the kink, and steps follow it. The planes also bound what is left to gain.
"""

from typing import NamedTuple

import numpy as np

from shieldjax.algorithms.lbfgs import Lbfgs
from shieldjax.algorithms.qp import Linear, Step, best_step, first_guess, possible_gain
from shieldjax.algorithms.rows import dot, either, largest, take
from shieldjax.algorithms.scaled_problem import ABSENT, Point, ScaledProblem
from shieldjax.algorithms.stopping import Stop

_MOST_PLANES = 100
_MOST_PASSES = 3000
_FIRST_STEP = 0.01  # of the box
# A plane is lowered by this share of its slope, times the square of the distance to where it
# touched. So a distant one, which may not lie below the function, proves nothing.
_DISTRUST = 0.01


class _Planes(NamedTuple):
    """Each is [search, plane, ...]."""

    row: np.ndarray  # of the landscape, that it is a tangent to
    place: np.ndarray
    value: np.ndarray
    slope: np.ndarray
    used: np.ndarray  # the last pass in which it shaped the step

    @classmethod
    def none(cls, point: Point, count: int) -> "_Planes":
        shape, unknowns = (len(point.x), count), point.x.shape[1]
        place, slope = np.zeros((2, *shape, unknowns))
        return cls(np.zeros(shape, int), place, np.full(shape, ABSENT), slope, np.full(shape, -1))

    def heights(self, x: np.ndarray, true: np.ndarray) -> np.ndarray:
        """At `x`, where they must not lie above the `true` values."""
        away = x[:, None] - self.place
        error = np.abs(true - self.value - dot(self.slope, away))
        return true - np.maximum(error, _DISTRUST * largest(self.slope) * dot(away, away))

    def add(self, trial: Point, row: np.ndarray, multipliers: np.ndarray, now: int) -> np.ndarray:
        """In place of the plane that has been idle longest. Returns the multipliers without it."""
        self.used[multipliers > 0] = now
        slot = np.argmin(self.used + multipliers / (1 + largest(multipliers))[:, None], axis=1)
        search = np.flatnonzero(trial.sound)
        slot, row = slot[search], row[search]
        new = row, trial.x[search], trial.values[search, row], trial.slopes[search, row], now
        for kept, value in zip(self, new, strict=True):
            kept[search, slot] = value
        multipliers = multipliers.copy()
        multipliers[search, slot] = 0
        return multipliers


class _Bundle(NamedTuple):
    who: np.ndarray
    point: Point
    of_objective: _Planes
    of_limits: _Planes
    step: Step  # its rows: planes of the objective, the landscape's own, planes of the limits
    stiffness: np.ndarray
    price: np.ndarray
    penalty: np.ndarray  # on the worst of the limits
    doubt: np.ndarray  # the least bound yet on what is left to gain
    idle: np.ndarray


def bundle_method(land: ScaledProblem, who: np.ndarray, price: float, passes: int) -> None:
    bundle = _gather(land, who, price)
    count, passes = bundle.of_objective.row.shape[1], min(3 * passes, _MOST_PASSES)
    for now in range(passes):
        linear = _with_planes(land, bundle)
        bundle = _aim(bundle, linear, count + land.n_pieces)
        gain, slopes = possible_gain(
            linear, count + land.n_pieces, bundle.price, bundle.step.multipliers
        )
        bundle = bundle._replace(doubt=np.fmin(gain, bundle.doubt))
        tired = (bundle.idle > 30 + count) | (now == passes - 1)
        size = land.fine.level * np.abs(bundle.point.objective) + land.fine.gain * slopes
        level = (bundle.doubt <= np.where(tired, 100, 0.1) * size) & (
            tired | (bundle.point.violation == 0)
        )
        own = bundle.step.multipliers[level, count:]
        land.settle(bundle.who[level], take(bundle.point, level), own)
        if (level | tired).all():
            return
        going = ~(level | tired)
        bundle = _try(land, take(bundle, going), take(linear, going), now)


def _gather(land: ScaledProblem, who: np.ndarray, price: float) -> _Bundle:
    point, zero = land.at(who, land.best.x[who]), np.zeros(len(who))
    count = min(2 * point.x.shape[1] + 6, _MOST_PLANES)
    counts = count, count * (point.values.shape[1] > land.n_pieces)
    planes, slope = [_Planes.none(point, each) for each in counts], land.typical_slope(point)
    guess = first_guess(point.linear, land.n_pieces)
    guess = guess._replace(multipliers=np.pad(guess.multipliers, ((0, 0), counts)))
    stiffness, doubt = slope / _FIRST_STEP, zero + np.inf
    return _Bundle(
        who, point, planes[0], planes[1], guess, stiffness, price * slope, zero, doubt, zero
    )


def _with_planes(land: ScaledProblem, bundle: _Bundle) -> Linear:
    point, first, last = bundle.point, bundle.of_objective, bundle.of_limits
    limits = np.take_along_axis(point.values, last.row, axis=1)
    values = (
        first.heights(point.x, point.objective[:, None]),
        point.values,
        last.heights(point.x, limits),
    )
    slopes = first.slope, point.slopes, last.slope
    return Linear(point.x, np.concatenate(values, axis=1), np.concatenate(slopes, axis=1))


def _aim(bundle: _Bundle, linear: Linear, n_pieces: int) -> _Bundle:
    curvature = Lbfgs.uniform(bundle.stiffness, linear.x.shape[1], learning=False)
    step = best_step(linear, n_pieces, bundle.price, curvature, bundle.step)
    needed = 2 * step.multipliers[:, n_pieces:].sum(axis=1)
    return bundle._replace(step=step, penalty=np.maximum(needed, (needed + bundle.penalty) / 2))


def _merit(values: np.ndarray, n_pieces: int, penalty: np.ndarray) -> np.ndarray:
    return values[:, :n_pieces].max(axis=1) + penalty * values[:, n_pieces:].max(axis=1, initial=0)


def _try(land: ScaledProblem, bundle: _Bundle, linear: Linear, now: int) -> _Bundle:
    """Move if the step gains enough. Either way, keep what the trial shows."""
    point, move, count = bundle.point, bundle.step.move, bundle.of_objective.row.shape[1]
    trial = land.at(bundle.who, point.x + move)
    here, there = (_merit(p.values, land.n_pieces, bundle.penalty) for p in (point, trial))
    foreseen = linear.values + dot(linear.slopes, move[:, None])
    hoped, gained = here - _merit(foreseen, count + land.n_pieces, bundle.penalty), here - there
    noise = 8 * land.fine.rounding * (np.abs(here) + bundle.penalty)
    moves = trial.sound & (gained > 0.1 * np.maximum(hoped, 0))

    # Longer steps while the planes foretell well, or promise nothing; shorter if they mislead.
    bolder = (moves & (gained > 0.5 * hoped)) | (hoped <= noise)
    misled = ~moves & ((gained < -3 * hoped) | (bundle.idle % 4 == 3))
    factor = np.select([~trial.sound, bolder, misled], [4, 0.4, 1.5], 1)
    stiffness = np.maximum(bundle.stiffness * factor, 1e-7 * land.typical_slope(point))
    point = either(moves, trial, point)
    land.record(bundle.who, point.objective)
    land.stops[bundle.who[trial.sound]] = Stop.AT_A_KINK
    land.stops[bundle.who[~trial.sound]] = Stop.AT_AN_EDGE
    idle = np.where(moves & (gained > land.fine.gain * np.abs(here)), 0, bundle.idle + 1)
    return bundle._replace(
        point=point,
        step=bundle.step._replace(multipliers=_keep(land, bundle, trial, now)),
        stiffness=stiffness,
        doubt=np.where(moves & (bundle.point.violation > 0), np.inf, bundle.doubt),
        idle=idle,
    )


def _keep(land: ScaledProblem, bundle: _Bundle, trial: Point, now: int) -> np.ndarray:
    """Add the trial's highest piece and worst limit. Returns the multipliers to start from."""
    count, pieces = bundle.of_objective.row.shape[1], land.n_pieces
    first, own, last = np.split(bundle.step.multipliers, [count, count + trial.values.shape[1]], 1)
    first = bundle.of_objective.add(trial, trial.values[:, :pieces].argmax(axis=1), first, now)
    if last.size:
        last = bundle.of_limits.add(trial, pieces + trial.values[:, pieces:].argmax(1), last, now)
    multipliers = np.concatenate([first, own, last], axis=1)
    multipliers[:, : count + pieces] /= multipliers[:, : count + pieces].sum(axis=1, keepdims=True)
    return multipliers
