"""The optax optimisers that a name stands for. Each takes one flat array, in the unit box."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import optax
from jax import Array

from shieldjax.numerics.floats import choose, nonzero

_MOST_PAIRS = 16
_LEAST_COSINE = 1e-6
_EXPANSION = 4  # of the next step, where the function does not curve upward
_NEAR_BOUND = 1e-3


def adam(learning_rate: Array, steps: Array) -> optax.GradientTransformation:
    """Adam, slowing to a halt at the last step, since a constant rate never settles."""
    decay = optax.cosine_decay_schedule(1, 1)
    return optax.adam(lambda count: learning_rate * decay(count / steps), b2=0.99)


class _Memory(NamedTuple):
    x: Array  # that was last accepted
    gradient: Array
    radius: Array  # the longest step allowed
    steps: Array  # [pair, unknown], the newest last
    changes: Array  # of the gradient over each step


def projected_lbfgs(first_step: Array) -> optax.GradientTransformationExtraArgs:
    """L-BFGS within bounds, by two-metric projection (Bertsekas 1982), in a trust region.

    Unknowns that are pressed against a bound follow the gradient, and the rest take the
    quasi-Newton step. Optax applies the inverse Hessian, to pairs that are kept positive here.
    The extra argument `shrink` is 1 if the last step is accepted. Otherwise it shortens the trust
    region, and the update leads back to a new step from the design before.
    """

    def init(x: Any) -> Any:
        pairs = jnp.zeros((min(2 * x.size - 1, _MOST_PAIRS), x.size), x.dtype)
        return _Memory(x, 0 * x, jnp.ones((), x.dtype), pairs, pairs)

    def update(gradient: Any, memory: Any, trial: Any = None, **extra: Any) -> tuple[Array, Any]:
        step, shrink = trial - memory.x, extra["shrink"]
        change, length = jnp.where(step == 0, 0, gradient - memory.gradient), jnp.abs(step).max()
        radius = jnp.where(
            shrink < 1, shrink * length, jnp.maximum(memory.radius, _EXPANSION * length)
        )
        x, gradient = choose(shrink < 1, memory[:2], (trial, gradient))
        room = jnp.where(gradient > 0, x, 1 - x)
        steepest = jnp.abs(jnp.where(room > 0, gradient, 0)).max()

        convex = _dot(step, change) > _LEAST_COSINE * jnp.sqrt(
            _dot(step, step) * _dot(change, change)
        )
        change = jnp.where(convex, change, step * steepest / nonzero(_EXPANSION * length))
        old = memory.steps, memory.changes
        new = (jnp.r_[rows[1:], row[None]] for rows, row in zip(old, (step, change), strict=True))
        steps, changes = choose(_dot(step, change) > 0, tuple(new), old)

        along = _dot(steps[-1], changes[-1])
        scale = along / nonzero(_dot(changes[-1], changes[-1]))
        scale = jnp.where(along > 0, scale, first_step / nonzero(steepest))
        pressed = room <= jnp.minimum(scale * jnp.abs(gradient), _NEAR_BOUND)
        plain, free = -scale * gradient, jnp.where(pressed, 0, gradient)
        newton = jnp.where(pressed | (along <= 0), plain, -_inverse_times(steps, changes, free))

        def bounded(move: Array) -> Array:
            longest = jnp.abs(jnp.where(x == jnp.clip(x + move, 0, 1), 0, move)).max()
            return jnp.clip(x + move * jnp.minimum(radius / nonzero(longest), 1), 0, 1)

        following = jnp.where(
            _dot(gradient, bounded(newton) - x) < 0, bounded(newton), bounded(plain)
        )
        return following - trial, _Memory(x, gradient, radius, steps, changes)

    return optax.GradientTransformationExtraArgs(init, update)


def _dot(a: Array, b: Array) -> Array:
    return (a * b).sum(axis=-1)


def _inverse_times(steps: Array, changes: Array, vector: Array) -> Array:
    """The L-BFGS estimate of the inverse Hessian, times a vector."""
    along = _dot(steps, changes)
    # Optax takes the newest pair as the difference between its arguments and its state.
    state = optax.ScaleByLBFGSState(
        count=jnp.int32(len(steps)),
        params=-steps[-1],
        updates=vector - changes[-1],
        diff_params_memory=steps,
        diff_updates_memory=changes,
        weights_memory=jnp.where(along > 0, 1 / nonzero(along), 0),
    )
    return jnp.asarray(optax.scale_by_lbfgs(len(steps)).update(vector, state, 0 * vector)[0])
