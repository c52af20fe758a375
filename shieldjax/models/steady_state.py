"""The temperatures at which a few bodies each gain no heat."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core

from shieldjax.numerics.floats import fourth_root
from shieldjax.numerics.solvers.inverse import apply, inverse
from shieldjax.numerics.solvers.newton import newton

# A body that still loses heat at the first, or gains it at the second, has no steady state.
_COLDEST, _HOTTEST = 1e-3, 1e5
_MAX_ITERATIONS = 100
_SHORT_STEP, _GREATEST_FALL = 0.2, 0.25

Gains = Callable[[Array], Array]


class SteadyState(NamedTuple):
    """The solution. Each field but `converged` has an entry for each body."""

    temperature: Array
    at_zero: Array  # it still loses heat at absolute zero
    unbounded: Array  # it still gains heat beyond any material's limit
    converged: Array


def solve_steady_state(
    gains: Gains, start: Array, free: Array, approximate: Gains | None = None
) -> SteadyState:
    """Solve `gains(t) = 0` for the `free` bodies. The others stay at their `start`.

    Each gain must fall as its own body warms. `gains` is traced once, and may close over anything.
    `approximate` has the same values, with a cheaper Jacobian that need only be near the truth.
    """
    traces = [jax.make_jaxpr(each)(start) for each in (gains, approximate) if each is not None]

    def excess(t: Array, known: Any, which: int = 0) -> Array:
        constants, start, free = known
        (gained,) = core.jaxpr_as_fun(core.ClosedJaxpr(traces[which].jaxpr, constants[which]))(t)
        return jnp.where(free, -gained, t - start)

    def linearised(t: Array, known: Any, which: int = 0) -> tuple[Array, Array]:
        return jax.jacfwd(lambda t: (excess(t, known, which),) * 2, has_aux=True)(t)

    def step(t: Array, known: Any, iteration: Array) -> Array:
        slopes, losing = linearised(t, known, -1)
        stuck = known[2] & jnp.where(losing > 0, t <= _COLDEST, t >= _HOTTEST)
        slopes = jnp.where(stuck[:, None], jnp.eye(t.size, dtype=t.dtype), slopes)
        return solve_small(slopes, jnp.where(stuck, 0, -losing))

    def advance(t: Array, step: Array, known: Any) -> Array:
        # A long step warms as if only radiation acted, and cools as if only conduction did.
        change = step / jnp.maximum(t, _COLDEST)
        warmed = fourth_root(1 + 4 * jnp.maximum(change, 0))
        factor = jnp.where(change > _SHORT_STEP, warmed, jnp.maximum(1 + change, _GREATEST_FALL))
        return jnp.where(known[2], jnp.clip(t * factor, _COLDEST, _HOTTEST), t)

    root = newton(
        excess,
        lambda t, rhs, known: solve_small(linearised(t, known)[0], rhs),
        jnp.where(free, jnp.clip(start, 1, _HOTTEST), start),
        ([list(each.consts) for each in traces], start, free),
        step=step,
        advance=advance,
        max_iterations=_MAX_ITERATIONS,
    )
    t = lax.stop_gradient(root.value)
    at_zero, unbounded = free & (t <= _COLDEST), free & (t >= _HOTTEST)
    return SteadyState(jnp.where(at_zero, 0, root.value), at_zero, unbounded, root.converged)


def solve_small(matrix: Array, rhs: Array) -> Array:
    """Written out for the one or two walls, where a loop would cost more than the arithmetic."""
    if len(rhs) == 1:
        return rhs / matrix[0]
    if len(rhs) > 2:
        return apply(inverse(matrix), rhs)
    (a, b), (c, d) = matrix
    second = (rhs[1] - c / a * rhs[0]) / (d - c / a * b)
    return jnp.stack([(rhs[0] - b * second) / a, second])
