"""Minimises a function on the unit box, under inequality constraints.

Directions come from optax's L-BFGS, on the unknowns that no bound holds; trial points are clipped
to the box and backtracked. Constraints enter through an augmented Lagrangian whose penalties are
scaled by the gradients, so the problem's units never matter. Each pass of the one loop evaluates
the model once, whatever the method is doing, which keeps vmapped descents in step.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from shieldjax.design.problem import Score, improves, rank
from shieldjax.numerics.floats import choose

_MEMORY = 12
_FIRST_STEP = 0.25  # of the box
_FIRST_STIFFNESS, _GREATEST_STIFFNESS = 30.0, 1e9
_FLAT_STEPS = 4  # in a row, each gaining no more than rounding, end a descent
_FORWARD_UNKNOWNS = 4
_PROBES = 12  # other places tried, when the model has no answer at the start


class Descent(NamedTuple):
    x: Array
    violation: Array
    objective: Array
    converged: Array
    history: Array  # the objective after each pass, then NaN; empty unless asked for


class _Point(NamedTuple):
    x: Array
    values: Array  # the objective, then the residuals
    slopes: Array  # their Jacobian
    limits: Array
    violation: Array


class _Lagrangian(NamedTuple):
    multipliers: Array
    penalties: Array
    margins: Array  # aims this far inside each limit, so that the answer meets it exactly
    stiffness: Array
    scale: Array  # of the objective's gradient
    error: Array  # in the constraints, when last updated
    tolerance: Array  # on the gradient, for now

    def forces(self, point: _Point) -> Array:
        return jnp.maximum(self.multipliers + self.penalties * (point.values[1:] + self.margins), 0)

    def value(self, point: _Point) -> Array:
        return point.values[0] + jnp.sum(self.forces(point) ** 2 / (2 * self.penalties))

    def gradient(self, point: _Point) -> Array:
        return point.slopes[0] + jnp.sum(self.forces(point)[:, None] * point.slopes[1:], axis=0)


class _State(NamedTuple):
    point: _Point
    best: tuple[Array, Array, Array]  # x, violation and objective of the best point seen
    lagrangian: _Lagrangian
    memory: Any
    pair: tuple[Array, Array]  # the last step, and the change of gradient over it
    free: Array
    step: Array
    flat: Array
    probes: Array
    passes: Array
    finished: Array
    converged: Array
    history: Array


def _largest(x: Array, axis: int | None = None) -> Array:
    return jnp.max(jnp.abs(x), axis=axis, initial=0)


def _differentiated(score: Callable[[Array], Score], x: Array) -> Callable[[Array], _Point]:
    def values(x: Array) -> tuple[Array, tuple[Array, ...]]:
        scored = score(x)
        flat = jnp.concatenate([each.ravel() for each in scored.objectives + scored.residuals])
        limits = [jnp.broadcast_to(c, r.shape).ravel() for r, c in zip(*scored[1:], strict=True)]
        return flat, (flat, jnp.concatenate([flat[:0], *limits]), rank(scored)[0])

    jacobian = jax.jacfwd(values, has_aux=True)
    if x.size > max(_FORWARD_UNKNOWNS, jax.eval_shape(values, x)[0].size):
        try:
            jax.eval_shape(reverse := jax.jacrev(values, has_aux=True), x)
            jacobian = reverse
        except ValueError:
            pass  # a user's while_loop has no reverse mode

    def evaluate(x: Array) -> _Point:
        slopes, (flat, limits, violation) = jacobian(x)
        return _Point(x, flat, jnp.nan_to_num(slopes, posinf=1e15, neginf=-1e15), limits, violation)

    return evaluate


def _updated(old: _Lagrangian, point: _Point, first: Array, tolerance: float) -> _Lagrangian:
    """New multipliers, and penalties that are stiffer if the constraints are slow to settle."""
    residuals = point.values[1:]
    reach = jnp.maximum(_largest(point.slopes[1:], axis=1), jnp.abs(residuals))
    reach = jnp.where(reach > 0, reach, 1)
    margins = tolerance * jnp.where(point.limits != 0, jnp.abs(point.limits), reach)
    multipliers = jnp.where(first, 0, old.forces(point))
    # Beyond its limit, or short of one that still pushes; in units of the margin.
    astray = jnp.where(multipliers > 0, residuals + margins, jnp.maximum(residuals + margins, 0))
    error = jnp.where(first, jnp.inf, _largest(astray / margins))
    slow = ~first & (error > 1) & (error > old.error / 8)
    stiffness = old.stiffness * jnp.where(slow, 8, 1)
    scale = jnp.maximum(_largest(point.slopes[0]), old.scale / 4)
    scale = jnp.where(scale > 0, scale, 1)
    finer = jnp.where(
        first & (residuals.size > 0), 1e-2, jnp.maximum(old.tolerance / 30, tolerance)
    )
    return _Lagrangian(
        multipliers, stiffness * scale / reach / reach, margins, stiffness, scale, error, finer
    )


def descend(score: Callable[[Array], Score], x: Array, passes: int, history: bool) -> Descent:
    """A local minimum near `x`, or the point of least violation if none is feasible."""
    evaluate, lbfgs = _differentiated(score, x), optax.scale_by_lbfgs(min(2 * x.size - 1, _MEMORY))
    rounding = float(jnp.finfo(x.dtype).eps)
    tolerance = 1e-9 if x.dtype == jnp.float64 else 1e-5

    def advance(state: _State) -> _State:
        old, lagrangian, first = state.point, state.lagrangian, state.passes == 0
        moved = jnp.clip(old.x + state.step, 0, 1)
        # An optimum on a bound is approached for ever if the gradient vanishes there.
        near = jnp.minimum(moved, 1 - moved) < 1e3 * rounding * (x.dtype == jnp.float64)
        trial = evaluate(jnp.where(near, jnp.round(moved), moved))
        seen = trial.x, trial.violation, trial.values[0]
        unseen = first & (state.probes == 0)
        best = choose(unseen | improves(seen[1:], state.best[1:]), seen, state.best)

        taken, was = trial.x - old.x, lagrangian.gradient(old)
        expected, gained = -jnp.sum(was * taken), lagrangian.value(old) - lagrangian.value(trial)
        noise = 8 * rounding * jnp.abs(lagrangian.value(old))
        accepted = first | (gained >= 1e-4 * jnp.maximum(expected, 0) - noise)
        point = choose(accepted, trial, old)
        flat = jnp.where(accepted, jnp.where(gained <= noise, state.flat + 1, 0), state.flat)
        stalled = (flat >= _FLAT_STEPS) | (_largest(taken) <= tolerance * 1e-3)
        gradient = lagrangian.gradient(point)
        pair = choose(accepted, (taken, gradient - was), state.pair)

        scale = jnp.maximum(
            _largest(point.slopes[0]), jnp.minimum(lagrangian.scale, jnp.abs(point.values[0]))
        )
        level = _largest(jnp.where(_free(point.x, gradient), gradient, 0))
        settled = first | stalled | (level <= lagrangian.tolerance * scale)
        updated = _updated(lagrangian, point, first, tolerance)
        tight = stalled | (level <= tolerance * scale)
        solved = ~first & settled & tight & (updated.error <= 1.001)
        hopeless = settled & (updated.stiffness > _GREATEST_STIFFNESS)
        stiffened = settled & (updated.stiffness > lagrangian.stiffness)
        lagrangian = choose(settled, updated, lagrangian)

        gradient = lagrangian.gradient(point)
        free = _free(point.x, gradient)
        forget = stiffened | stalled | jnp.any(free != state.free)
        reach = jnp.where(first | stalled, _FIRST_STEP, 4 * _largest(pair[0]))
        pair = choose(first | stalled, (0 * taken, 0 * taken), pair)
        direction, memory = _direction(lbfgs, state.memory, gradient, free, pair, forget, reach)
        # The minimum of the parabola through what is known along the step, kept within reason.
        shrink = jnp.nan_to_num(jnp.clip(expected / (2 * (expected - gained)), 0.05, 0.5), nan=0.25)
        turning = accepted | settled
        onward = _State(
            point=point,
            best=best,
            lagrangian=lagrangian,
            memory=choose(turning, memory, state.memory),
            pair=pair,
            free=jnp.where(turning, free, state.free),
            step=jnp.where(turning, direction, shrink * state.step),
            flat=jnp.where(settled, 0, flat),
            probes=state.probes,
            passes=state.passes + 1,
            finished=solved | hopeless | ~jnp.isfinite(point.values).all(),
            # A model with a solver of its own is too rough for the last digits to settle.
            converged=solved | (hopeless & (updated.error * tolerance < 1e-4)),
            history=state.history.at[state.passes].set(point.values[0]) if history else x[:0],
        )
        lost = first & ~jnp.isfinite(trial.values).all() & (state.probes < _PROBES)
        elsewhere = old._replace(x=_probe(x, state.probes + 1))
        again = state._replace(point=elsewhere, best=best, probes=state.probes + 1)
        return choose(lost, again, onward)

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluate, x))
    zero, ones, no = jnp.zeros((), x.dtype), jnp.ones_like(blank.limits), jnp.array(False)
    start = _State(
        point=blank._replace(x=x),
        best=(x, zero, zero),
        lagrangian=_Lagrangian(0 * ones, ones, ones, zero + _FIRST_STIFFNESS, zero, zero, zero),
        memory=lbfgs.init(x),
        pair=(0 * x, 0 * x),
        free=jnp.ones(x.shape, bool),
        step=0 * x,
        flat=jnp.array(0),
        probes=jnp.array(0),
        passes=jnp.array(0),
        finished=no,
        converged=no,
        history=jnp.full(passes if history else 0, jnp.nan, x.dtype),
    )
    end = lax.while_loop(lambda state: ~state.finished & (state.passes < passes), advance, start)
    last = end.point.x, end.point.violation, end.point.values[0]
    found, violation, objective = choose(end.converged & (end.point.violation == 0), last, end.best)
    close = jnp.abs(objective - last[2]) <= 1e-3 * (jnp.abs(last[2]) + end.lagrangian.scale)
    converged = end.converged & close & (violation == 0)
    return Descent(found, violation, objective, converged, end.history)


def _probe(start: Array, number: Array) -> Array:
    """Points spread over the box by irrational strides, and last its two extreme corners."""
    strides = 2 ** (jnp.arange(1, start.size + 1, dtype=start.dtype) / (start.size + 1))
    corner = (number == _PROBES).astype(start.dtype)
    return jnp.where(number < _PROBES - 1, (start + number * strides) % 1, corner)


def _free(x: Array, gradient: Array) -> Array:
    return ~(((x <= 0) & (gradient >= 0)) | ((x >= 1) & (gradient <= 0)))


def _direction(
    lbfgs: optax.GradientTransformation,
    memory: Any,
    gradient: Array,
    free: Array,
    pair: tuple[Array, Array],
    forget: Array,
    reach: Array,
) -> tuple[Array, Any]:
    """The L-BFGS step; or, where the function curves the wrong way, `reach` straight downhill."""
    gradient, step, change = (jnp.where(free, each, 0) for each in (gradient, *pair))
    curved = jnp.sum(step * change) > 1e-8 * _largest(step) * _largest(change)
    downhill = gradient * (reach / jnp.where(_largest(gradient) > 0, _largest(gradient), 1))
    step, change = choose(curved, (step, change), (downhill, gradient))
    # optax takes the newest pair as differences from the point and gradient that it last saw.
    memory = memory._replace(
        count=jnp.maximum(memory.count, 1),
        params=-step,
        updates=gradient - change,
        weights_memory=jnp.where(forget | ~curved, 0, memory.weights_memory),
    )
    ascent, memory = lbfgs.update(gradient, memory, jnp.zeros_like(step))
    ascent = jnp.where(jnp.isfinite(ascent).all(), jnp.where(free, ascent, 0), downhill)
    return -ascent / jnp.maximum(_largest(ascent), 1), memory
