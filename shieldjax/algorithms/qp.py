"""The QP subproblem of SQP: the best step for a quadratic model with linear constraints.

    minimise   max over pieces (value + gradient·d) + ½ dᵀBd + max_penalty·Σ (value + gradient·d)₊
    such that  0 ≤ x + d ≤ 1

The sum is over the constraints, which are elastic, so there is always a step. The method is an
active set on the multipliers, as in Lawson and Hanson's non-negative least squares.
"""

from typing import NamedTuple

import numpy as np

from shieldjax.algorithms.lbfgs import Lbfgs
from shieldjax.algorithms.rows import combine, dot, join, take

# Added to the diagonal, so that limits which depend on each other still have multipliers.
_SOFTNESS = 1e-13
_ROUNDING = 1e-14
# In these first rounds any number of bounds may let go at once. That is quick, but could cycle.
_BOLD_ROUNDS = 12


class Linear(NamedTuple):
    """The pieces of the objective and then the limits, about `x`."""

    x: np.ndarray  # [search, unknown]
    values: np.ndarray  # [search, row]
    gradients: np.ndarray  # [search, row, unknown]


class Step(NamedTuple):
    move: np.ndarray
    multipliers: np.ndarray  # of the rows; those of the pieces sum to 1
    holds: np.ndarray  # the multipliers of the bounds: positive at the upper one


def first_guess(linear: Linear, n_pieces: int) -> Step:
    multipliers = np.zeros_like(linear.values)
    multipliers[np.arange(len(multipliers)), linear.values[:, :n_pieces].argmax(axis=1)] = 1
    return Step(0 * linear.x, multipliers, 0 * linear.x)


def best_step(
    linear: Linear, n_pieces: int, max_penalty: np.ndarray, curvature: Lbfgs, guess: Step
) -> Step:
    if n_pieces > 1 or linear.x.shape[1] > 1:
        return _by_active_set(linear, n_pieces, max_penalty, curvature, guess)
    step, hard = _along_a_line(linear, max_penalty, curvature.scale)
    if hard.any():
        linear, curvature, guess = take(linear, hard), take(curvature, hard), take(guess, hard)
        found = _by_active_set(linear, n_pieces, max_penalty[hard], curvature, guess)
        step.move[hard], step.multipliers[hard] = found[:2]
    return step


def _along_a_line(
    linear: Linear, max_penalty: np.ndarray, scale: np.ndarray
) -> tuple[Step, np.ndarray]:
    """The step for one unknown, where each constraint is a bound; and where those conflict."""
    x, gradients = linear.x, linear.gradients[:, :, 0]
    move = free = -gradients[:, :1] / scale[:, None]
    multipliers, hard = np.ones_like(gradients), np.zeros(len(x), bool)
    if gradients.shape[1] == 1:
        return Step(np.minimum(np.maximum(move, -x), 1 - x), multipliers, 0 * x), hard
    values, gradients, max_penalty = linear.values[:, 1:], gradients[:, 1:], max_penalty[:, None]
    edges = -values / gradients
    low = np.where(gradients < 0, edges, -np.inf).max(axis=1, keepdims=True)
    high = np.where(gradients > 0, edges, np.inf).min(axis=1, keepdims=True)
    move = np.minimum(np.maximum(np.minimum(np.maximum(move, low), high), -x), 1 - x)
    pushes = np.where(edges == move, np.maximum((free - move) * scale[:, None] / gradients, 0), 0)
    if gradients.shape[1] > 1:
        pushes /= np.maximum((pushes > 0).sum(axis=1, keepdims=True), 1)
    missed = (values + gradients * move > 0) & (edges != move)
    multipliers[:, 1:] = np.where(missed, max_penalty, pushes)
    return Step(move, multipliers, 0 * x), ((low > high) | (pushes > max_penalty)).any(axis=1)


class _Scaled(NamedTuple):
    """The QP in units in which B is about the identity, and each limit's gradient has length 1."""

    search: np.ndarray
    x: np.ndarray
    values: np.ndarray
    gradients: np.ndarray
    lengths: np.ndarray  # of the gradients
    ceilings: np.ndarray  # on the multipliers
    shape: np.ndarray  # B's rising terms, then its falling ones


class _Active(NamedTuple):
    multipliers: np.ndarray
    rows: np.ndarray  # whether each is met exactly
    holds: np.ndarray
    sides: np.ndarray  # 1 or -1 where an unknown is held at its upper or lower bound


class _Solution(NamedTuple):
    """The QP's solution with the active rows and bounds as equalities."""

    step: Step
    level: np.ndarray  # of the active pieces


def _by_active_set(
    linear: Linear, n_pieces: int, max_penalty: np.ndarray, curvature: Lbfgs, guess: Step
) -> Step:
    scale, lengths = curvature.scale[:, None], np.sqrt(dot(linear.gradients, linear.gradients))
    units = np.maximum(lengths, 1e-12 * np.abs(linear.values) + 1e-150)
    units[:, :n_pieces] = scale
    values, ceilings = linear.values.copy(), max_penalty[:, None] * units / scale
    values[:, :n_pieces] -= values[:, :n_pieces].max(axis=1, keepdims=True)
    ceilings[:, :n_pieces] = np.inf
    lengths = lengths / units + 1e-30
    lengths[:, n_pieces:] = 1
    used = np.flatnonzero(curvature.rising.any(axis=(0, 2)))
    shape = np.concatenate([curvature.rising[:, used], curvature.falling[:, used]], axis=1)
    gradients, searches = linear.gradients / units[..., None], np.arange(len(scale))
    problem = _Scaled(searches, linear.x, values / units, gradients, lengths, ceilings, shape)
    start = guess.multipliers * units / scale
    start[start >= 0.5 * ceilings] = 0  # a limit that could not be met may be within reach now
    active = _Active(start, start > 0, guess.holds / scale, np.sign(guess.holds))

    finished, order = [], []
    for left in reversed(range(rounds := 40 + 4 * sum(gradients.shape[1:]))):
        solution = _solve(problem, active, n_pieces)
        active, arrived = _approach(problem, active, solution.step, rounds - left <= _BOLD_ROUNDS)
        active, grew = _enlarge(problem, active, solution, n_pieces, arrived)
        if (done := (arrived & ~grew) | (not left)).any():
            finished.append(take(Step(solution.step.move, active.multipliers, active.holds), done))
            order.append(problem.search[done])
            if done.all():
                break
            problem, active = take(problem, ~done), take(active, ~done)
    move, multipliers, holds = take(join(*finished), np.argsort(np.concatenate(order)))
    multipliers = np.where(
        multipliers >= ceilings, max_penalty[:, None], multipliers * scale / units
    )
    return Step(np.clip(np.nan_to_num(move), -linear.x, 1 - linear.x), multipliers, holds * scale)


def _solve(problem: _Scaled, active: _Active, n_pieces: int) -> _Solution:
    """Solve for the multipliers' change, by a system as large as B's terms and the active rows."""
    terms, search = problem.shape.shape[1], np.arange(len(problem.x))[:, None]
    chosen = np.argsort(~active.rows, axis=1, kind="stable")[:, : active.rows.sum(axis=1).max()]
    real = active.rows[search, chosen]
    rows = np.concatenate(
        [problem.shape, problem.gradients[search, chosen] * real[..., None]], axis=1
    )
    free, gradient = active.sides == 0, combine(active.multipliers, problem.gradients)
    base = np.where(free, -gradient, (active.sides > 0) - problem.x)

    size, loose = rows.shape[1], rows * free[:, None]
    matrix, load = np.zeros((len(rows), size + 1, size + 1)), np.zeros((len(rows), size + 1))
    matrix[:, :size, :size] = loose @ loose.swapaxes(1, 2)
    diagonal = np.einsum("sii->si", matrix)
    diagonal[:, :terms] += np.repeat([1, -1 - _SOFTNESS], terms // 2)
    softness = _SOFTNESS * (diagonal[:, terms:size] + (1e-3 * problem.lengths[search, chosen]) ** 2)
    diagonal[:, terms:size] += np.where(real, softness, 1)
    matrix[:, size, terms:size] = matrix[:, terms:size, size] = real & (chosen < n_pieces)
    load[:, :size] = dot(rows, base[:, None])
    load[:, terms:size] += np.where(real, problem.values[search, chosen], 0)
    found = _solved(matrix, load)

    force = combine(found[:, :size], rows)
    multipliers = active.multipliers.copy()
    multipliers[search, chosen] += found[:, terms:size]
    holds = np.where(free, 0, -(base + force + gradient))
    return _Solution(Step(np.where(free, base - force, base), multipliers, holds), found[:, size])


def _solved(matrix: np.ndarray, load: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.solve(matrix, load[..., None])[..., 0]
    except np.linalg.LinAlgError:
        if len(load) == 1:
            return 0 * load
        return np.concatenate(
            [_solved(a[None], b[None]) for a, b in zip(matrix, load, strict=True)]
        )


def _approach(
    problem: _Scaled, active: _Active, goal: Step, bold: bool
) -> tuple[_Active, np.ndarray]:
    """Move the multipliers toward `goal` until one reaches its end, and let that one go."""
    now, aim = active.multipliers, goal.multipliers
    end = np.minimum(np.maximum(aim, 0), problem.ceilings)
    rows = np.where(active.rows & (end != aim), (end - now) / (aim - now), np.inf)
    flips = active.sides * goal.holds < 0
    bounds = np.where(flips, active.holds / (active.holds - goal.holds), np.inf)
    by_rows, by_bounds = rows.min(axis=1, keepdims=True), bounds.min(axis=1, keepdims=True)
    share = np.where(bold & np.isinf(by_rows), 1, np.minimum(np.minimum(by_rows, by_bounds), 1))
    ended, released = rows <= share, bounds <= share
    moved = _Active(
        np.where(ended, end, now + share * (aim - now)),
        active.rows & ~ended,
        np.where(released, 0, active.holds + share * (goal.holds - active.holds)),
        np.where(released, 0, active.sides),
    )
    return moved, np.isinf(np.minimum(by_rows, by_bounds))[:, 0]


def _enlarge(
    problem: _Scaled, active: _Active, solution: _Solution, n_pieces: int, arrived: np.ndarray
) -> tuple[_Active, np.ndarray]:
    """Add the bounds that the step crosses, and the rows that it misses most."""
    move = solution.step.move
    missed = problem.values + dot(problem.gradients, move[:, None])
    missed[:, :n_pieces] -= solution.level[:, None]
    # A limit that is being paid for is wrongly so if the step meets it.
    missed = np.where(active.multipliers > 0, -missed, missed) / problem.lengths
    missed = np.where(active.rows | ~arrived[:, None], 0, missed)
    noise = _ROUNDING * (0.01 + np.abs(move).max(axis=1, keepdims=True))
    rows = missed > noise
    if (most := (move.shape[1] + 1) // 2) < missed.shape[1]:
        passed_over = np.argpartition(-missed, most, axis=1)[:, most:]
        np.put_along_axis(rows, passed_over, False, axis=1)
    place = problem.x + move
    crossed = ((place > 1 + _ROUNDING) | (place < -_ROUNDING)) & arrived[:, None]
    sides = np.where(crossed, np.sign(move), active.sides)
    grown = active._replace(rows=active.rows | rows, sides=sides)
    return grown, rows.any(axis=1) | crossed.any(axis=1)


def possible_gain(
    linear: Linear, n_pieces: int, max_penalty: np.ndarray, multipliers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The most that any design in the box could gain, to first order: 0 at an optimum.

    And the size of the gradients that cancel in it, by which it can be judged.
    """
    gradient = combine(multipliers, linear.gradients)
    room = np.where(gradient > 0, linear.x, 1 - linear.x)
    pieces, limits = linear.values[:, :n_pieces], linear.values[:, n_pieces:]
    paid = multipliers[:, n_pieces:] >= max_penalty[:, None]
    slack = dot(multipliers[:, :n_pieces], pieces.max(axis=1, keepdims=True) - pieces)
    slack += dot(np.where(paid, 0, multipliers[:, n_pieces:]), np.abs(limits))
    cancelling = combine(multipliers, np.abs(linear.gradients))
    return dot(np.abs(gradient), room) + slack, dot(cancelling, room)
