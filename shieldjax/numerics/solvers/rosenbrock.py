"""One step of RODAS, the L-stable Rosenbrock method of order 4 by Hairer and Wanner.

It needs no Newton iteration: each of its six stages is one linear solve, with the same matrix.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from shieldjax.numerics.tracing.scans import UNROLLED, is_unrolled, restacked, unstacked


class System(Protocol):
    """The equations M dy/dt = rate(y, drive), where `drive` holds the schedules' present values.

    A system is a pytree (a NamedTuple or a registered dataclass) that holds every array its
    methods use. The state `y` is an array, or a pytree of them.
    """

    @property
    def scan_length(self) -> int:
        """The length of the lists in y, if `rate` and `linearise` only scan them, or else 0."""

    @property
    def mass(self) -> Any:
        """The diagonal of M, laid out like y. It is constant, and 0 on an algebraic row."""

    def rate(self, y: Any, drive: Any) -> Any:
        """The right-hand side."""

    def linearise(self, y: Any, drive: Any, shift: Array) -> Callable[[Any], Any]:
        """A function that solves (shift·M − ∂rate/∂y) x = b for x. The Jacobian must be exact."""

    def magnitude(self, y: Any) -> Any:
        """What each error is relative to, laid out like y: above 0, or inf to ignore it."""


_GAMMA = 0.25
# For each stage: its time as a fraction of the step, and the weight of ∂rate/∂t.
_NODES = 0.0, 0.386, 0.21, 0.63, 1.0, 1.0
_DRIFTS = 0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0
# The weights of earlier stages in each stage's state, and in its right-hand side.
_FIFTH = 1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950
_STATE = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _FIFTH,
    (*_FIFTH, 1.0),
)
_COUPLING = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
     -6.058818238834054),
)  # fmt: skip
# The weights of the first five stages in the cubic that interpolates a step.
_BOW = (
    10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823,
    1.025137723295662,
)  # fmt: skip
_SKEW = (
    -0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386,
    -6.594389125716872,
)  # fmt: skip


class Step(NamedTuple):
    """The new state, its estimated error, and the cubic that leads to it."""

    state: Any
    error: Any
    cubic: tuple[Any, Any, Any, Any]

    def at(self, fraction: Array) -> Any:
        """The state at this fraction of the step."""
        return jax.tree.map(partial(_cubic, fraction), *self.cubic)

    def turn(self) -> Any:
        """The value at which each unknown turned back, or its new value if it did not."""
        return jax.tree.map(_turn, *self.cubic)


class _Unstacked(NamedTuple):
    """A system whose state, laid out `like` this, is unstacked."""

    system: System
    like: Any

    @property
    def scan_length(self) -> int:
        return 0

    @property
    def mass(self) -> Any:
        return unstacked(jax.tree.map(jnp.full_like, self.like, self.system.mass))

    def rate(self, y: Any, drive: Any) -> Any:
        return unstacked(self.system.rate(restacked(self.like, y), drive))

    def linearise(self, y: Any, drive: Any, shift: Array) -> Callable[[Any], Any]:
        solve = self.system.linearise(restacked(self.like, y), drive, shift)
        return lambda load: unstacked(solve(restacked(self.like, load)))

    def magnitude(self, y: Any) -> Any:
        return unstacked(self.system.magnitude(restacked(self.like, y)))


def rosenbrock_step(
    system: System, y: Any, drive: Any, slope: Any, h: Array, *, unroll: bool
) -> Step:
    """Advance `y` by `h` while `drive` changes at the steady rate `slope`.

    With `unroll` the stages are written out, which runs faster and compiles more slowly.
    """
    if unroll and UNROLLED.value and is_unrolled(system.scan_length):
        apart = rosenbrock_step(_Unstacked(system, y), unstacked(y), drive, slope, h, unroll=True)
        return restacked(Step(y, y, (y, y, y, y)), apart)
    solve = system.linearise(y, drive, 1 / (_GAMMA * h))
    _, drift = jax.jvp(lambda drive: system.rate(y, drive), (drive,), (slope,))

    def stage(earlier: tuple, weights: tuple) -> tuple[tuple, None]:
        node, drift_weight, state_weights, coupling = weights
        rate = system.rate(
            jax.tree.map(jnp.add, y, _combine(state_weights, earlier)),
            jax.tree.map(lambda value, slope: value + slope * (node * h), drive, slope),
        )
        load = jax.tree.map(
            lambda rate, mass, past, drift: rate + mass / h * past + drift_weight * h * drift,
            rate, system.mass, _combine(coupling, earlier), drift,
        )  # fmt: skip
        return (solve(load), *earlier[:-1]), None

    # Stages are kept newest first, so that each enters at the same place.
    def newest_first(rows: tuple) -> tuple:
        return tuple(np.array([(*row[::-1], *[0.0] * (5 - len(row))) for row in rows], h.dtype).T)

    weights = np.array(_NODES, h.dtype), np.array(_DRIFTS, h.dtype)
    (error, *stages), _ = lax.scan(
        stage,
        (jax.tree.map(jnp.zeros_like, y),) * 6,
        (*weights, newest_first(_STATE), newest_first(_COUPLING)),
        unroll=unroll,
    )
    stages.reverse()
    change = jax.tree.map(jnp.add, _combine(_STATE[-1], stages), error)
    cubic = y, change, _combine(_BOW, stages), _combine(_SKEW, stages)
    return Step(jax.tree.map(jnp.add, y, change), error, cubic)


def _combine(weights: Any, stages: Any) -> Any:
    def weighted_sum(*leaves: Array) -> Array:
        first, *rest = (weight * leaf for weight, leaf in zip(weights, leaves, strict=False))
        return sum(rest, first)

    return jax.tree.map(weighted_sum, *stages)


def _cubic(s: Array, start: Array, change: Array, bow: Array, skew: Array) -> Array:
    return start + s * (change + (1 - s) * (bow + s * skew))


def _turn(start: Array, change: Array, bow: Array, skew: Array) -> Array:
    # The nearest parabola places it well enough: there, moving s changes nothing to first order.
    s = lax.stop_gradient(0.5 + change / (2 * bow + skew))
    return _cubic(jnp.where((s > 0) & (s < 1), s, 1), start, change, bow, skew)
