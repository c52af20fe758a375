"""The first time at which a solution reaches a level, found within the step that passes it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_NODES = np.linspace(0, 1, 4)
_TO_CUBIC = np.linalg.inv(np.vander(_NODES, increasing=True))
# Fine enough to see a peak that only just passes the level.
_SAMPLES = np.linspace(0, 1, 33)
_NEWTON_STEPS = 3


class Crossing(NamedTuple):
    """An event to locate: when `distance(y, drive)`, a pytree linear in both, first reaches 0."""

    distance: Any
    side: Array  # the sign of the distance at the start
    time: Array  # infinite so far

    @classmethod
    def starting(cls, distance: Any, at_first: Array) -> "Crossing":
        return cls(distance, jnp.sign(at_first), jnp.full_like(at_first, jnp.inf))

    def after(self, within: Callable[[Array], tuple], start: Array, length: Array) -> "Crossing":
        """The event after a step, along which `within(fraction)` gives the state and drive."""
        nodes, fit, samples = (np.asarray(x, start.dtype) for x in (_NODES, _TO_CUBIC, _SAMPLES))
        cubic = jnp.sum(fit * jax.vmap(lambda s: self.distance(*within(s)))(nodes), axis=1)
        frozen = lax.stop_gradient(cubic)
        past = _value(frozen, samples) * self.side <= 0
        high = jnp.min(jnp.where(past, samples, 1))
        s, low = high, jnp.maximum(high - samples[1], 0)
        for _ in range(_NEWTON_STEPS):
            s = jnp.clip(s - _value(frozen, s) / _slope(frozen, s), low, high)
        # Nothing but its derivative: how the root moves with the cubic.
        s -= jnp.where(high > 0, _value(cubic - frozen, s) / _slope(frozen, s), 0)
        found = jnp.isinf(self.time) & past.any()
        return self._replace(time=jnp.where(found, start + s * length, self.time))


def _value(cubic: Array, s: Any) -> Array:
    return cubic[0] + s * (cubic[1] + s * (cubic[2] + s * cubic[3]))


def _slope(cubic: Array, s: Array) -> Array:
    slope = cubic[1] + s * (2 * cubic[2] + s * 3 * cubic[3])
    return jnp.where(slope == 0, 1, slope)
