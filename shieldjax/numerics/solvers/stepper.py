"""Adaptive integration of stiff equations, differentiable in forward and reverse mode.

A run is cut into legs at every output time and at every corner of a schedule, so that within a
leg each schedule is a straight line. A leg is crossed by a `while_loop`, which pays only for the
steps it takes but cannot be reversed. Derivatives come from a replay of the accepted steps.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

from shieldjax.numerics.curves import Curve
from shieldjax.numerics.floats import choose
from shieldjax.numerics.solvers.crossing import Crossing
from shieldjax.numerics.solvers.rosenbrock import Step, System, rosenbrock_step
from shieldjax.numerics.tracing.compile_mode import QUICK_TO_COMPILE

# The next step is this much shorter than the error estimate allows, and within these multiples.
_SAFETY, _LEAST_GROWTH, _MOST_GROWTH = 0.9, 0.1, 6.0
# The most steps that a replay adds to a leg.
_MOST_EXTRA_STEPS = 128


class Run(NamedTuple):
    """A solution. If it has not `converged`, its states are NaN, and its extremes those so far."""

    states: Any  # laid out like y, after a first axis of time
    lowest: Any  # of each unknown, at any moment up to the last time
    highest: Any
    reached: Array | None  # the time of the crossing, if one was awaited
    converged: Array


class _Path(NamedTuple):
    """The state, its extremes so far in this leg, and any interpolated outputs."""

    state: Any
    lowest: Any
    highest: Any
    samples: Any
    crossing: Crossing | None

    def extended(self, step: Step, where: Array, leg: "_Leg", t: Array, h: Array) -> "_Path":
        """The path after `step`, which began at `t` by the leg's clock and took `h`."""
        passed, samples = (step.turn(), step.state), self.samples
        lowest = jax.tree.map(partial(_extreme, operator.le), self.lowest, *passed)
        highest = jax.tree.map(partial(_extreme, operator.ge), self.highest, *passed)
        if leg.samples is not None:
            # Samples beyond the step are written too, and again when their own step comes.
            samples = jax.vmap(lambda s, old: choose(s > 0, step.at(jnp.minimum(s, 1)), old))(
                (leg.samples - t) / h, samples
            )
        crossing = self.crossing and self.crossing.after(
            lambda s: (step.at(s), leg.drive_at(t + s * h)), leg.start + t, h
        )
        return choose(where, _Path(step.state, lowest, highest, samples, crossing), self)


def _extreme(beats: Callable, best: Array, *others: Array) -> Array:
    for other in others:
        best = jnp.where(beats(other, best), other, best)
    return best


class _Leg(NamedTuple):
    """The time from one stop to the next. Its clock starts at 0, to keep short steps exact."""

    start: Array
    length: Array
    age: Array  # of the last corner, when the leg ends
    drive: Any  # when it begins
    slope: Any
    samples: Array | None  # the times to interpolate at, by its clock

    def drive_at(self, t: Array) -> Any:
        return jax.tree.map(lambda value, slope: value + slope * t, self.drive, self.slope)

    def step(self, system: System, y: Any, t: Array, h: Array, *, unroll: bool) -> Step:
        return rosenbrock_step(system, y, self.drive_at(t), self.slope, h, unroll=unroll)


@partial(jax.jit, static_argnames=("max_steps", "dense"))
def integrate(
    system: System, y0: Any, times: Array, schedules: Any, *, tolerance: Any, max_steps: int,
    dense: bool = False, crossing: Crossing | None = None,
) -> Run:  # fmt: skip
    """Solve M dy/dt = rate(y, drive) from `y0` at t = 0, and report y at the increasing `times`.

    `schedules` is any pytree of `Curve`s in time; `drive` is that pytree with each curve's present
    value. `y0` must satisfy the algebraic rows. Each step keeps its estimated error below
    `tolerance`·magnitude, and at most `max_steps` are tried from one stop to the next.

    With `dense`, a run that is not being differentiated interpolates at `times` instead of stopping
    there. That pays where a step costs far more than a pass over all the outputs.
    """
    precision = jnp.finfo(times.dtype)
    tolerance = lax.stop_gradient(jnp.maximum(tolerance, 16 * precision.eps).astype(times.dtype))
    # Even t = 0 is reached by a step, which gives the state there its derivative in time.
    times = times + jnp.where(times == 0, _instant(times), 0)
    stopping = partial(_run, max_steps, False)
    interpolating = jax.custom_jvp(partial(_run, max_steps, True))
    interpolating.defjvp(lambda primals, tangents: jax.jvp(stopping, primals, tangents))
    return (interpolating if dense else stopping)(system, y0, times, schedules, tolerance, crossing)


def _run(
    max_steps: int, dense: bool, system: System, y0: Any, times: Array, schedules: Any,
    tolerance: Array, crossing: Crossing | None,
) -> Run:  # fmt: skip
    @partial(jax.checkpoint, prevent_cse=False)
    def advance(carry: tuple, leg: _Leg) -> tuple[tuple, _Path]:
        y, samples, crossing, h = carry
        # Extremes are not carried from leg to leg, so that those nobody reads are dead code.
        path = _Path(y, y, y, samples, crossing)
        path, h, _ = _cross(max_steps, False, system, path, leg, h, tolerance)
        return (path.state, path.samples, path.crossing, h), path

    legs, outputs = _plan_legs(times[-1:] if dense else times, schedules, times if dense else None)
    drive = jax.tree.map(lambda values: values[0], legs.drive)
    h = _first_step(*lax.stop_gradient((system, y0, drive, times[-1])), tolerance)
    samples = jax.vmap(lambda _: y0)(times) if dense else None
    (_, samples, crossing, h), paths = lax.scan(advance, (y0, samples, crossing, h), legs)
    converged = (h > 0) & (times[0] > 0) & jnp.all(times[1:] >= times[:-1])
    states = samples if dense else jax.tree.map(lambda leaf: leaf[outputs], paths.state)
    blank = jnp.where(converged, 1.0, jnp.nan)
    return Run(
        jax.tree.map(lambda leaf: leaf * blank, states),
        jax.tree.map(partial(jnp.min, axis=0), paths.lowest),
        jax.tree.map(partial(jnp.max, axis=0), paths.highest),
        crossing.time * blank if crossing else None,
        converged,
    )


def _instant(like: Array) -> float:
    """A time too short to matter, whose inverse can still be squared."""
    return 1e-30 if like.dtype == jnp.float64 else 1e-10


def _plan_legs(times: Array, schedules: Any, samples: Array | None) -> tuple[_Leg, Array]:
    """Every leg of the run, and the index of the one that ends at each of `times`."""
    curves, layout = jax.tree.flatten(schedules, is_leaf=lambda node: isinstance(node, Curve))
    bends = [curve.points for curve in curves if curve.points.shape[-1] > 1]
    # Stops stay put when a corner moves: the lines on either side carry that derivative.
    corners = lax.stop_gradient(jnp.clip(jnp.concatenate([times[:0], *bends]), 0, times[-1]))
    stops = jnp.sort(jnp.append(lax.stop_gradient(times), corners))
    nearest = times[jnp.searchsorted(times, stops)]
    stops = jnp.where(nearest == stops, nearest, stops)
    starts = jnp.append(0, stops[:-1])
    corners = jnp.sort(jnp.append(0, corners))
    last_corner = corners[jnp.searchsorted(corners, starts, side="right") - 1]
    lines = [jax.vmap(partial(_line, curve))(starts) for curve in curves]
    drive, slope = (jax.tree.unflatten(layout, [line[part] for line in lines]) for part in (0, 1))
    samples = None if samples is None else samples - starts[:, None]
    legs = _Leg(starts, stops - starts, stops - last_corner, drive, slope, samples)
    return legs, jnp.searchsorted(stops, times)


def _line(curve: Curve, t: Array) -> tuple[Array, Array]:
    """The curve's value at `t`, and its slope just after."""
    points, values = curve
    if points.shape[-1] == 1:
        return values[..., 0], jnp.zeros_like(values[..., 0])
    passed = jnp.searchsorted(points, t, side="right")
    left, right = jnp.maximum(passed - 1, 0), jnp.minimum(passed, points.size - 1)
    width = jnp.where(left == right, 1, points[right] - points[left])
    slope = (values[..., right] - values[..., left]) / width
    return values[..., left] + slope * (t - points[left]), slope


def _largest(values: Any, magnitudes: Any) -> Array:
    """The greatest of |values| / magnitudes; inf if any is not a number."""

    def largest(value: Array, magnitude: Array) -> Array:
        ratio = jnp.abs(value) / magnitude
        return jnp.max(jnp.where(jnp.isnan(ratio), jnp.inf, ratio), initial=0)

    return jax.tree.reduce(jnp.maximum, jax.tree.map(largest, values, magnitudes))


def _first_step(system: System, y: Any, drive: Any, end: Array, tolerance: Array) -> Array:
    """Short enough to see the fastest unknown start to move."""

    def speed(rate: Array, mass: Any) -> Array:
        if isinstance(mass, float) and not mass:  # XLA would fold a whole block of zeros, slowly
            return jnp.zeros((), rate.dtype)
        return jnp.where(mass == 0, 0, rate / mass)

    speeds = jax.tree.map(speed, system.rate(y, drive), system.mass)
    return jnp.minimum(end, jnp.sqrt(tolerance) / _largest(speeds, system.magnitude(y)))


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _cross(
    max_steps: int, record: bool, system: System, path: _Path, leg: _Leg, h: Array, tolerance: Array
) -> tuple[_Path, Array, Array | None]:
    """The path at the end of the leg, the step to try next, and when each accepted step ended.

    A step of 0 marks a run that has failed.
    """

    def unfinished(t: Array, h: Array) -> Array:
        return (t < leg.length) & (h > 0)

    def attempt(carry: tuple) -> tuple:
        tries, t, h, path, taken, ends = carry
        active, left = unfinished(t, h), leg.length - t
        # Two equal steps are better than a long one and a sliver.
        end = jnp.where(h >= left, leg.length, t + jnp.minimum(h, left / 2))
        size = end - t
        step = leg.step(system, path.state, t, size, unroll=not (record or QUICK_TO_COMPILE.value))
        magnitude = jax.tree.map(
            jnp.maximum, system.magnitude(path.state), system.magnitude(step.state)
        )
        error = _largest(step.error, magnitude) / tolerance
        accepted = active & (error <= 1)
        allowed = size * jnp.clip(_SAFETY * lax.rsqrt(jnp.sqrt(error)), _LEAST_GROWTH, _MOST_GROWTH)
        # A step cut short by the end of the leg says nothing against a longer one.
        proposed = jnp.where((size < h) & (allowed > size), jnp.maximum(h, allowed), allowed)
        h = jnp.where(active, jnp.where(size > 0, proposed, 0), h)
        if record:
            taken, ends = taken + accepted, ends.at[taken].set(end)
        path = path.extended(step, accepted, leg, t, size)
        return tries + 1, jnp.where(accepted, end, t), h, path, taken, ends

    notes = (jnp.int32(0), jnp.zeros(max_steps, h.dtype)) if record else (None, None)
    start: Any = 0, jnp.zeros_like(h), h, path, *notes
    _, t, h, path, _, ends = lax.while_loop(
        lambda carry: (carry[0] < max_steps) & _anywhere(unfinished(*carry[1:3])),
        attempt,
        start,
    )
    return path, jnp.where(t >= leg.length, h, 0), ends


@_cross.defjvp
def _cross_jvp(max_steps: int, record: bool, primals: tuple, tangents: tuple) -> tuple:
    path, h, ends = _cross(max_steps, True, *primals)
    assert ends is not None
    replay = partial(_replay, *lax.stop_gradient((ends, h > 0, primals[-1])))
    _, path_tangent = jax.jvp(replay, primals[:3], tangents[:3])
    rest = h, ends if record else None
    return (path, *rest), (path_tangent, *jax.tree.map(jnp.zeros_like, rest))


def _replay(
    ends: Array, crossed: Array, tolerance: Array, system: System, path: _Path, leg: _Leg
) -> _Path:
    """Take the accepted steps again, in a loop that can be reversed.

    A state at rest is crossed in one step, however its derivatives move. So steps are also kept
    to 1/N of the time since the last corner, which bounds the error of every decaying mode,
    whatever its rate, by a multiple of N⁻⁴.
    """
    length, age = lax.stop_gradient((leg.length, leg.age))
    longest = age / jnp.clip(0.5 * tolerance**-0.25, 4, _MOST_EXTRA_STEPS - 2)
    stretch = 1 + (leg.length - length) / jnp.where(length > 0, length, 1)

    def unfinished(carry: tuple) -> Array:
        return crossed & (carry[0] < length)

    def retake(carry: tuple) -> tuple:
        t, taken, path = carry
        active, goal = unfinished(carry), ends[taken]
        pieces = jnp.ceil((goal - t) / longest)
        end = jnp.where(pieces > 1, t + (goal - t) / pieces, goal)
        # Derivatives of algebraic unknowns jump at a corner. An instant's step lets them settle.
        end = jnp.where((t == 0) & (age == length), jnp.minimum(end, _instant(t)), end)
        end = jnp.where(active, end, t)
        size = jnp.where(active, end - t, _instant(t))
        begins, takes = t * stretch, size * stretch
        step = leg.step(system, path.state, begins, takes, unroll=False)
        return end, taken + (end == goal), path.extended(step, active, leg, begins, takes)

    start = jnp.zeros_like(length), jnp.int32(0), path
    return _reversible_while(unfinished, retake, start, ends.size + _MOST_EXTRA_STEPS)[-1]


def _reversible_while(unfinished: Callable, body: Callable, carry: Any, most: int) -> Any:
    """A `while_loop` of up to `most` turns, as √most blocks that are skipped once it is done."""

    def repeated(body: Callable) -> Callable:
        @partial(jax.checkpoint, prevent_cse=False)
        def turn(carry: Any, _: None) -> tuple[Any, None]:
            return lax.cond(_anywhere(unfinished(carry)), body, lambda same: same, carry), None

        return lambda carry: lax.scan(turn, carry, length=math.isqrt(most) + 1)[0]

    return repeated(repeated(body))(carry)


@custom_vmap
def _anywhere(flag: Array) -> Array:
    """Whether `flag` holds at any point of a vmap, so that a branch on it stays a real branch."""
    return flag


@_anywhere.def_vmap
def _anywhere_batched(size: int, batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return _anywhere(jnp.any(flags)), False
