"""Sequential quadratic programming (SQP) on the unit box, from many starts at once.

It has an ℓ1 merit and a second-order correction (Nocedal and Wright, Numerical Optimization,
chapter 18). It runs in NumPy, so that only the model and its derivative are compiled.
Each pass evaluates one trial design for every descent that is still going.
"""

from typing import NamedTuple

import numpy as np

from shieldjax.algorithms.box import PROBES, probe
from shieldjax.algorithms.bundle import bundle_method
from shieldjax.algorithms.lbfgs import Lbfgs
from shieldjax.algorithms.qp import Step, best_step, first_guess, possible_gain
from shieldjax.algorithms.rows import combine, dot, join, largest, take, where_rows
from shieldjax.algorithms.scaled_problem import Point, ScaledProblem
from shieldjax.algorithms.stopping import Stop, usual_steps

_LONGEST_STEP = 1e4  # in boxes, before bounds and limits cut it short
_MAX_PENALTY = 1e7  # of missing a limit by its own size, over the objective's gradient
_IDLE_STEPS = 6  # in a row, each gaining no more than rounding, are a stall


class _Merit(NamedTuple):
    """The objective, plus a penalty on each limit that is missed."""

    penalties: np.ndarray
    max_penalty: np.ndarray  # the most that a penalty can be

    def of(self, values: np.ndarray) -> np.ndarray:
        n_pieces = values.shape[1] - self.penalties.shape[1]
        objective = values[:, 0] if n_pieces == 1 else values[:, :n_pieces].max(axis=1)
        if not self.penalties.shape[1]:
            return objective
        return objective + dot(self.penalties, np.maximum(values[:, n_pieces:], 0))


class _LineSearch(NamedTuple):
    """The trial design is x + share·move + share²·bend."""

    share: np.ndarray
    correction: np.ndarray  # of second order, which follows curved constraints
    merit: np.ndarray  # at x
    predicted: np.ndarray  # the fall in merit that the whole move would bring, if all were linear
    fresh: np.ndarray  # no trial on it has failed yet


class _Progress(NamedTuple):
    """What tells a minimum from a stall."""

    earlier_gradients: np.ndarray  # the gradient's size before each of the last two long steps
    step_length: np.ndarray  # the length of the last step
    idle: np.ndarray


class _Iterate(NamedTuple):
    members: np.ndarray
    point: Point
    curvature: Lbfgs
    step: Step
    merit: _Merit
    line: _LineSearch
    progress: _Progress


def descend(scaled: ScaledProblem, starts: np.ndarray) -> None:
    """Leave in `scaled.best` a local minimum for each start, or the least violation found."""
    with np.errstate(all="ignore"):
        members, point = _valid_starts(scaled, starts)
        _run_sqp(scaled, members, point, last=False)
        # What was learnt of the curvature may be the cause of a stall, so start again without it.
        if (members := scaled.unsettled(members)).size:
            _run_sqp(scaled, members, scaled.at(members, scaled.best.x[members]), last=True)
        if (members := scaled.unsettled(members)).size and starts.shape[1] > 1:
            bundle_method(scaled, members, _MAX_PENALTY, usual_steps(starts.shape[1]))


def _valid_starts(scaled: ScaledProblem, starts: np.ndarray) -> tuple[np.ndarray, Point]:
    """The descents for which a start with an answer was found, and those starts."""
    lost, found, points = np.arange(len(starts)), [], []
    for number in range(PROBES + 1):
        point = scaled.at(lost, probe(starts[lost], number) if number else starts)
        found.append(lost[point.finite])
        points.append(take(point, point.finite))
        if not (lost := lost[~point.finite]).size:
            break
    return np.concatenate(found), join(*points)


def _run_sqp(scaled: ScaledProblem, members: np.ndarray, point: Point, last: bool) -> None:
    if not members.size:
        return
    iterate = _start(scaled, members, point)
    for _ in range(scaled.steps or usual_steps(point.x.shape[1])):
        if not (iterate := _without_finished(scaled, iterate, last)).members.size:
            return
        share = iterate.line.share[:, None]
        trial = scaled.at(
            iterate.members,
            iterate.point.x + share * (iterate.step.move + share * iterate.line.correction),
        )
        good = _is_acceptable(scaled, iterate, trial)
        iterate = join(
            *(
                then(scaled, take(iterate, which), take(trial, which))
                for then, which in ((_accept, good), (_backtrack, ~good))
                if which.any()
            )
        )
    scaled.stops[iterate.members] = Stop.OUT_OF_STEPS


def _start(scaled: ScaledProblem, members: np.ndarray, point: Point) -> _Iterate:
    guess, zero = first_guess(point.linear, scaled.n_pieces), np.zeros(len(members))
    gradient = scaled.typical_gradient(point)
    merit = _Merit(0 * point.values[:, scaled.n_pieces :], _MAX_PENALTY * gradient)
    curvature = Lbfgs.uniform(gradient / scaled.first_step, point.x.shape[1])
    progress = _Progress(np.zeros((len(members), 2)), zero, zero)
    return _solve_subproblem(
        scaled, members, point, curvature, guess, merit, progress, zero + np.inf
    )


def _solve_subproblem(
    scaled: ScaledProblem, members: np.ndarray, point: Point, curvature: Lbfgs, guess: Step,
    merit: _Merit, progress: _Progress, longest: np.ndarray,
) -> _Iterate:  # fmt: skip
    """The next step from `point`, and penalties under which it leads downhill."""
    scaled.record(members, point.objective)
    step = best_step(point.linear, scaled.n_pieces, merit.max_penalty, curvature, guess)
    if merit.penalties.shape[1]:
        needed = 1.5 * step.multipliers[:, scaled.n_pieces :]
        penalties = np.maximum(needed, (needed + merit.penalties) / 2)
        merit = merit._replace(penalties=np.minimum(penalties, merit.max_penalty[:, None]))
    here = merit.of(point.values)
    predicted = here - merit.of(point.values + dot(point.gradients, step.move[:, None]))
    share = np.fmin(longest / largest(step.move), 1)
    line = _LineSearch(share, 0 * step.move, here, np.maximum(predicted, 0), share == 1)
    return _Iterate(members, point, curvature, step, merit, line, progress)


def _noise(scaled: ScaledProblem, iterate: _Iterate) -> np.ndarray:
    """The rounding error of the merit."""
    return (
        8
        * scaled.tolerances.rounding
        * (np.abs(iterate.line.merit) + largest(iterate.merit.penalties))
    )


def _is_acceptable(scaled: ScaledProblem, iterate: _Iterate, trial: Point) -> np.ndarray:
    gained, expected_gain = (
        iterate.line.merit - iterate.merit.of(trial.values),
        iterate.line.share * iterate.line.predicted,
    )
    good = trial.finite & (gained >= 1e-4 * expected_gain - _noise(scaled, iterate))
    if good.all():
        return good
    # A model with a solver of its own is rough in its last digits. There, go by the gradients.
    rough = scaled.tolerances.roughness * np.abs(iterate.point.objective)
    if (unclear := trial.finite & ~good & (expected_gain < rough) & (gained > -rough)).any():
        gradients = combine(iterate.step.multipliers, iterate.point.gradients + trial.gradients)
        good |= unclear & (dot(gradients, trial.x - iterate.point.x) < 0)
    return good


def _accept(scaled: ScaledProblem, iterate: _Iterate, point: Point) -> _Iterate:
    """Move to the trial point, and update the Hessian estimate and the penalties."""
    old, multipliers, merit = iterate.point, iterate.step.multipliers, iterate.merit
    taken, before = point.x - old.x, combine(multipliers, old.gradients)
    gradient = largest(
        combine(multipliers[:, : scaled.n_pieces], point.gradients[:, : scaled.n_pieces])
        * (taken != 0)
    )
    change = combine(multipliers, point.gradients) - before
    curvature = iterate.curvature.after(taken, change, gradient / _LONGEST_STEP)

    step_length, progress = largest(taken), iterate.progress
    earlier_gradients = np.stack(
        [progress.earlier_gradients[:, 1], largest(before * (taken != 0))], axis=1
    )
    gained = iterate.line.merit - merit.of(point.values)
    idle = np.where(
        gained > _noise(scaled, iterate),
        0,
        progress.idle + (step_length <= 2 * progress.step_length),
    )
    progress = _Progress(
        where_rows(
            step_length > scaled.tolerances.long_step, earlier_gradients, progress.earlier_gradients
        ),
        step_length,
        idle,
    )
    longest = np.where(iterate.line.share < 1, 3 * step_length, np.inf)
    if not merit.penalties.shape[1]:
        return _solve_subproblem(
            scaled, iterate.members, point, curvature, iterate.step, merit, progress, longest
        )

    was_elastic = _is_elastic(scaled, iterate)
    max_penalty = np.maximum(
        _MAX_PENALTY * gradient, np.where(was_elastic, 1, 0.5) * merit.max_penalty
    )
    merit = merit._replace(max_penalty=max_penalty)
    iterate = _solve_subproblem(
        scaled, iterate.members, point, curvature, iterate.step, merit, progress, longest
    )
    # Multipliers at the greatest penalty say nothing of the problem once its limits can be met.
    if (freed := was_elastic & ~_is_elastic(scaled, iterate)).any():
        again = _start(scaled, iterate.members[freed], take(point, freed))
        iterate = join(take(iterate, ~freed), again)
    return iterate


def _is_elastic(scaled: ScaledProblem, iterate: _Iterate) -> np.ndarray:
    """Whether the QP could not meet some constraint, and paid the greatest penalty for it."""
    return largest(iterate.step.multipliers[:, scaled.n_pieces :]) >= iterate.merit.max_penalty


def _backtrack(scaled: ScaledProblem, iterate: _Iterate, trial: Point) -> _Iterate:
    """After a failed trial, add a second-order correction; if that was tried, shorten the step."""
    line, point, move = iterate.line, iterate.point, iterate.step.move
    scaled.record(iterate.members, point.objective)
    scaled.stops[iterate.members[~trial.finite]] = Stop.AT_AN_EDGE
    expected_gain, gained = line.share * line.predicted, line.merit - iterate.merit.of(trial.values)
    # To the minimum of the parabola through what is known, within reason.
    shrink = np.where(
        trial.finite,
        np.fmin(np.fmax(expected_gain / (2 * (expected_gain - gained)), 0.1), 0.5),
        0.3,
    )
    correction = line.correction
    if point.values.shape[1] > 1 and (which := line.fresh & trial.finite).any():
        shifted = point.linear._replace(values=trial.values - dot(point.gradients, move[:, None]))
        shifted, curvature = take(shifted, which), take(iterate.curvature, which)
        guess = take(iterate.step, which)
        correction = correction.copy()
        correction[which] = best_step(
            shifted, scaled.n_pieces, iterate.merit.max_penalty[which], curvature, guess
        )[0]
        correction[which] -= move[which]
        useful = which & (largest(correction) < 0.5 * largest(move)) & correction.any(axis=1)
        correction[which & ~useful] = 0
        shrink[useful] = 1
    fresh = np.zeros_like(line.fresh)
    return iterate._replace(
        line=line._replace(share=line.share * shrink, correction=correction, fresh=fresh)
    )


def _without_finished(scaled: ScaledProblem, iterate: _Iterate, last: bool) -> _Iterate:
    """Drop the descents that have ended. A kink shortens steps too, so the gradient must vanish."""
    tolerances, length = scaled.tolerances, largest(iterate.step.move)
    stalled = (iterate.line.share * length <= tolerances.least_step) | (
        iterate.progress.idle >= _IDLE_STEPS
    )
    close = (length <= tolerances.step) & (
        iterate.line.predicted <= tolerances.gain * np.abs(iterate.line.merit)
    )
    close &= iterate.point.violation == 0
    spent = scaled.is_spent(iterate.members)
    if not (ending := stalled | close).any():
        return take(iterate, ~spent)
    point, multipliers = take(iterate.point, ending), iterate.step.multipliers[ending]
    gain, gradients = possible_gain(
        point.linear, scaled.n_pieces, iterate.merit.max_penalty[ending], multipliers
    )
    stalled, earlier_gradients = stalled[ending], iterate.progress.earlier_gradients[ending]
    allowed = (
        np.where(stalled, 10, 1)
        * tolerances.gradient
        * np.maximum(gradients, np.abs(point.objective))
    )
    level = gain <= np.maximum(allowed, tolerances.gradient_fall * np.minimum(*earlier_gradients.T))
    if last and point.x.shape[1] == 1:
        level |= stalled  # along a line, there is no way round
    scaled.settle(iterate.members[ending][level], take(point, level), multipliers[level])
    ending[ending] = level | stalled
    return take(iterate, ~(ending | spent))
