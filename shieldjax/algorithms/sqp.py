"""Minimises on the unit box, under limits, from many starts at once.

The method is sequential quadratic programming with an ℓ1 merit (Nocedal and Wright, Numerical
Optimization, chapter 18). It runs in NumPy, so that only the model and its derivative are compiled.
Each pass evaluates one trial design for every descent that is still going.
"""

from typing import NamedTuple

import numpy as np

from shieldjax.algorithms.bundle import bundle_method
from shieldjax.algorithms.lbfgs import Lbfgs
from shieldjax.algorithms.qp import Step, best_step, first_guess, possible_gain
from shieldjax.algorithms.rows import combine, dot, either, join, largest, take
from shieldjax.algorithms.scaled_problem import Point, ScaledProblem
from shieldjax.algorithms.stopping import Stop

_FIRST_STEP = 0.25  # of the box
_LONGEST_STEP = 1e4  # in boxes, before bounds and limits cut it short
_PRICE = 1e7  # of missing a limit by its own size, over the objective's slope
_IDLE_STEPS = 6  # in a row, each gaining no more than rounding, are a stall
_PROBES = 12  # other places tried, when the model has no answer at the start


class _Merit(NamedTuple):
    """The objective, plus a penalty on each limit that is missed."""

    penalties: np.ndarray
    price: np.ndarray  # the most that a penalty can be

    def of(self, values: np.ndarray) -> np.ndarray:
        n_pieces = values.shape[1] - self.penalties.shape[1]
        objective = values[:, 0] if n_pieces == 1 else values[:, :n_pieces].max(axis=1)
        if not self.penalties.shape[1]:
            return objective
        return objective + dot(self.penalties, np.maximum(values[:, n_pieces:], 0))


class _Line(NamedTuple):
    """The trial design is x + share·move + share²·bend."""

    share: np.ndarray
    bend: np.ndarray  # follows curved limits
    merit: np.ndarray  # at x
    promise: np.ndarray  # the fall in merit that the whole move would bring, if all were linear
    fresh: np.ndarray  # no trial on it has failed yet


class _Trail(NamedTuple):
    """What tells a minimum from a stall."""

    landmarks: np.ndarray  # the gradient's size before each of the last two long steps
    stride: np.ndarray  # the length of the last step
    idle: np.ndarray


class _Walk(NamedTuple):
    who: np.ndarray
    point: Point
    curvature: Lbfgs
    step: Step
    merit: _Merit
    line: _Line
    trail: _Trail


def most_passes(unknowns: int) -> int:
    return 300 + 20 * unknowns


def descend(land: ScaledProblem, starts: np.ndarray) -> None:
    """Leaves in `land.best` a local minimum for each start, or the least violation found."""
    with np.errstate(all="ignore"):
        who, point = _find_footing(land, starts)
        _walk(land, who, point, last=False)
        # What was learnt of the curvature may be the cause of a stall, so start again without it.
        if (who := land.unsettled(who)).size:
            _walk(land, who, land.at(who, land.best.x[who]), last=True)
        if (who := land.unsettled(who)).size and starts.shape[1] > 1:
            bundle_method(land, who, _PRICE, most_passes(starts.shape[1]))


def _find_footing(land: ScaledProblem, starts: np.ndarray) -> tuple[np.ndarray, Point]:
    """Places spread by irrational strides, and last the box's corners, replace a void start."""
    strides = 2 ** (np.arange(1, starts.shape[1] + 1) / (starts.shape[1] + 1))
    places, lost, found, points = starts, np.arange(len(starts)), [], []
    for probe in range(1, _PROBES + 2):
        point = land.at(lost, places)
        found.append(lost[point.sound])
        points.append(take(point, point.sound))
        if not (lost := lost[~point.sound]).size:
            break
        places = (starts[lost] + probe * strides) % 1
        if probe >= _PROBES - 1:
            places[:] = probe == _PROBES
    return np.concatenate(found), join(*points)


def _walk(land: ScaledProblem, who: np.ndarray, point: Point, last: bool) -> None:
    if not who.size:
        return
    walk = _set_out(land, who, point)
    for _ in range(most_passes(point.x.shape[1])):
        if not (walk := _without_finished(land, walk, last)).who.size:
            return
        share = walk.line.share[:, None]
        trial = land.at(walk.who, walk.point.x + share * (walk.step.move + share * walk.line.bend))
        good = _is_acceptable(land, walk, trial)
        walk = join(
            *(
                then(land, take(walk, which), take(trial, which))
                for then, which in ((_advance, good), (_retreat, ~good))
                if which.any()
            )
        )
    land.stops[walk.who] = Stop.OUT_OF_STEPS


def _set_out(land: ScaledProblem, who: np.ndarray, point: Point) -> _Walk:
    guess, zero = first_guess(point.linear, land.n_pieces), np.zeros(len(who))
    slope = land.typical_slope(point)
    merit = _Merit(0 * point.values[:, land.n_pieces :], _PRICE * slope)
    curvature = Lbfgs.uniform(slope / _FIRST_STEP, point.x.shape[1])
    trail = _Trail(np.zeros((len(who), 2)), zero, zero)
    return _aim(land, who, point, curvature, guess, merit, trail, zero + np.inf)


def _aim(
    land: ScaledProblem, who: np.ndarray, point: Point, curvature: Lbfgs, guess: Step,
    merit: _Merit, trail: _Trail, longest: np.ndarray,
) -> _Walk:  # fmt: skip
    """The next step from `point`, and penalties under which it leads downhill."""
    land.record(who, point.objective)
    step = best_step(point.linear, land.n_pieces, merit.price, curvature, guess)
    if merit.penalties.shape[1]:
        needed = 1.5 * step.multipliers[:, land.n_pieces :]
        penalties = np.maximum(needed, (needed + merit.penalties) / 2)
        merit = merit._replace(penalties=np.minimum(penalties, merit.price[:, None]))
    here = merit.of(point.values)
    promise = here - merit.of(point.values + dot(point.slopes, step.move[:, None]))
    share = np.fmin(longest / largest(step.move), 1)
    line = _Line(share, 0 * step.move, here, np.maximum(promise, 0), share == 1)
    return _Walk(who, point, curvature, step, merit, line, trail)


def _noise(land: ScaledProblem, walk: _Walk) -> np.ndarray:
    """The rounding error of the merit."""
    return 8 * land.fine.rounding * (np.abs(walk.line.merit) + largest(walk.merit.penalties))


def _is_acceptable(land: ScaledProblem, walk: _Walk, trial: Point) -> np.ndarray:
    gained, hoped = (
        walk.line.merit - walk.merit.of(trial.values),
        walk.line.share * walk.line.promise,
    )
    good = trial.sound & (gained >= 1e-4 * hoped - _noise(land, walk))
    if good.all():
        return good
    # A model with a solver of its own is rough in its last digits. There, go by the slopes.
    rough = land.fine.roughness * np.abs(walk.point.objective)
    if (unclear := trial.sound & ~good & (hoped < rough) & (gained > -rough)).any():
        slopes = combine(walk.step.multipliers, walk.point.slopes + trial.slopes)
        good |= unclear & (dot(slopes, trial.x - walk.point.x) < 0)
    return good


def _advance(land: ScaledProblem, walk: _Walk, point: Point) -> _Walk:
    """Move to the trial point, and learn from the step."""
    old, multipliers, merit = walk.point, walk.step.multipliers, walk.merit
    taken, before = point.x - old.x, combine(multipliers, old.slopes)
    slope = largest(
        combine(multipliers[:, : land.n_pieces], point.slopes[:, : land.n_pieces]) * (taken != 0)
    )
    change = combine(multipliers, point.slopes) - before
    curvature = walk.curvature.after(taken, change, slope / _LONGEST_STEP)

    stride, trail = largest(taken), walk.trail
    landmarks = np.stack([trail.landmarks[:, 1], largest(before * (taken != 0))], axis=1)
    gained = walk.line.merit - merit.of(point.values)
    idle = np.where(gained > _noise(land, walk), 0, trail.idle + (stride <= 2 * trail.stride))
    trail = _Trail(either(stride > land.fine.long_step, landmarks, trail.landmarks), stride, idle)
    longest = np.where(walk.line.share < 1, 3 * stride, np.inf)
    if not merit.penalties.shape[1]:
        return _aim(land, walk.who, point, curvature, walk.step, merit, trail, longest)

    was_paying = _is_paying(land, walk)
    price = np.maximum(_PRICE * slope, np.where(was_paying, 1, 0.5) * merit.price)
    merit = merit._replace(price=price)
    walk = _aim(land, walk.who, point, curvature, walk.step, merit, trail, longest)
    # Multipliers at the full price say nothing of the problem once its limits can be met.
    if (freed := was_paying & ~_is_paying(land, walk)).any():
        again = _set_out(land, walk.who[freed], take(point, freed))
        walk = join(take(walk, ~freed), again)
    return walk


def _is_paying(land: ScaledProblem, walk: _Walk) -> np.ndarray:
    """Whether some limit is out of the step's reach."""
    return largest(walk.step.multipliers[:, land.n_pieces :]) >= walk.merit.price


def _retreat(land: ScaledProblem, walk: _Walk, trial: Point) -> _Walk:
    """Bend the line to follow what curved away from it; if that has been tried, shorten it."""
    line, point, move = walk.line, walk.point, walk.step.move
    land.record(walk.who, point.objective)
    land.stops[walk.who[~trial.sound]] = Stop.AT_AN_EDGE
    hoped, gained = line.share * line.promise, line.merit - walk.merit.of(trial.values)
    # To the minimum of the parabola through what is known, within reason.
    shrink = np.where(trial.sound, np.fmin(np.fmax(hoped / (2 * (hoped - gained)), 0.1), 0.5), 0.3)
    bend = line.bend
    if point.values.shape[1] > 1 and (which := line.fresh & trial.sound).any():
        shifted = point.linear._replace(values=trial.values - dot(point.slopes, move[:, None]))
        shifted, curvature = take(shifted, which), take(walk.curvature, which)
        guess = take(walk.step, which)
        bend = bend.copy()
        bend[which] = best_step(shifted, land.n_pieces, walk.merit.price[which], curvature, guess)[
            0
        ]
        bend[which] -= move[which]
        useful = which & (largest(bend) < 0.5 * largest(move)) & bend.any(axis=1)
        bend[which & ~useful] = 0
        shrink[useful] = 1
    fresh = np.zeros_like(line.fresh)
    return walk._replace(line=line._replace(share=line.share * shrink, bend=bend, fresh=fresh))


def _without_finished(land: ScaledProblem, walk: _Walk, last: bool) -> _Walk:
    """A short step alone proves nothing, since a kink shortens steps too: the slope must vanish."""
    fine, length = land.fine, largest(walk.step.move)
    stalled = (walk.line.share * length <= fine.least_step) | (walk.trail.idle >= _IDLE_STEPS)
    close = (length <= fine.step) & (walk.line.promise <= fine.gain * np.abs(walk.line.merit))
    close &= walk.point.violation == 0
    if not (ending := stalled | close).any():
        return walk
    point, multipliers = take(walk.point, ending), walk.step.multipliers[ending]
    gain, slopes = possible_gain(point.linear, land.n_pieces, walk.merit.price[ending], multipliers)
    stalled, landmarks = stalled[ending], walk.trail.landmarks[ending]
    allowed = np.where(stalled, 10, 1) * fine.level * np.maximum(slopes, np.abs(point.objective))
    level = gain <= np.maximum(allowed, fine.fall * np.minimum(*landmarks.T))
    if last and point.x.shape[1] == 1:
        level |= stalled  # along a line, there is no way round
    land.settle(walk.who[ending][level], take(point, level), multipliers[level])
    ending[ending] = level | stalled
    return take(walk, ~ending)
