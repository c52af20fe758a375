"""Newton's method, safeguarded, with gradients from the implicit function theorem."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from shieldjax.numerics.floats import choose
from shieldjax.numerics.tracing.while_loops import repeat_while

# A step that takes back more than this share of the one before it has overshot.
OVERSHOOT = 0.5
_LEAST_DAMPING = 2.0**-10
# Damping is lifted more slowly than it is applied, or a cycle of three steps would survive it.
_RECOVERY = 1.25


class Root(NamedTuple):
    value: Any  # the last iterate if not converged: the caller must not pass it off as a root
    converged: Array
    iterations: Array


class Progress(NamedTuple):
    """How far an iteration has come."""

    damping: Array
    size: Array  # of the last step
    settled: Array
    steps: Array

    def after(
        self, onward: Array, size: Array, tolerance: float | Array | None, leftover: float = 0.0
    ) -> "Progress":
        """Judge a proposed step. `onward` is negative if it turns back on the one before.

        A step somewhat above the `tolerance` will do if the steps are falling so fast that the next
        would be below `leftover`.
        """
        limit = float(jnp.finfo(size.dtype).eps) ** 0.5 if tolerance is None else tolerance
        damping = jnp.where(onward < 0, self.damping / 2, self.damping * _RECOVERY)
        damping = jnp.clip(damping, _LEAST_DAMPING, 1)
        # A sum carries NaN on every backend; a maximum need not.
        size = jnp.where(jnp.isnan(onward), jnp.nan, size)
        quadratic = (damping == 1) & (size < 100 * limit) & (size**3 < leftover * self.size**2)
        return Progress(damping, size, (size <= limit) | quadratic, self.steps + 1)


def add_step(x: Any, step: Any, parameters: Any) -> Any:
    """The plain Newton update."""
    return jax.tree.map(jnp.add, x, step)


def relative_change(x: Array, step: Array, parameters: Any) -> Array:
    """Each entry's step over its value; an entry that is zero is measured absolutely."""
    return step / jnp.where(x == 0, 1, jnp.abs(x))


def newton(
    residual: Callable[[Any, Any], Any],
    solve: Callable[[Any, Any, Any], Any],
    guess: Any,
    parameters: Any,
    *,
    advance: Callable[[Any, Any, Any], Any] = add_step,
    change: Callable[[Any, Any, Any], Array] = relative_change,
    step: Callable[[Any, Any, Array], Any] | None = None,
    tolerance: float | None = None,
    max_iterations: int = 100,
) -> Root:
    """The x at which `residual(x, parameters)` is zero. Both x and `parameters` may be pytrees.

    `solve(x, rhs, parameters)` returns J⁻¹ rhs, with J the residual's exact Jacobian at x. It
    must be linear in `rhs`, because reverse mode transposes it. Every traced array that these
    functions read must reach them through `parameters`, not through a closure.

    Steps are halved for as long as they swing back and forth, and the caller may add two more
    safeguards. `advance(x, step, parameters)` takes the step, and may shorten it or keep x within
    bounds. `step(x, parameters, iteration)` proposes it, in place of −J⁻¹ residual, and may use a
    safer matrix than J or a faster way to the same step.

    The iteration has converged when every entry of `change(x, step, parameters)` is within
    `tolerance`, by default the square root of the rounding error. That last step is taken too,
    which squares the error. A NaN ends the iteration at once, unconverged.

    Derivatives of any order, in either mode, come from dx = −J⁻¹ (∂residual/∂parameters) dp.
    The iterations are never differentiated, and `guess` has no gradient.
    """

    def full_step(x: Any, parameters: Any, iteration: Array) -> Any:
        return solve(x, jax.tree.map(jnp.negative, residual(x, parameters)), parameters)

    def unfinished(state: tuple[Any, Array, Progress]) -> Array:
        progress = state[-1]
        return ~progress.settled & ~jnp.isnan(progress.size) & (progress.steps < max_iterations)

    def improve(state: tuple[Any, Array, Progress], parameters: Any) -> tuple:
        x, before, progress = state
        proposed, going = (step or full_step)(x, parameters, progress.steps), unfinished(state)

        now = change(x, proposed, parameters)
        onward, size = jnp.sum((now + OVERSHOOT * before) * before), jnp.abs(now).max(initial=0)
        judged = progress.after(onward, size, tolerance)
        taken = jnp.where(judged.settled, 1, judged.damping)
        moved = advance(x, jax.tree.map(lambda part: taken * part, proposed), parameters)
        return choose(going, moved, x), now, choose(going, judged, progress)

    def iterate(guess: Any, parameters: Any) -> Root:
        changes = jax.eval_shape(change, guess, guess, parameters)
        one, still = jnp.ones((), changes.dtype), jnp.zeros(changes.shape, changes.dtype)
        start = guess, still, Progress(one, 0 * one, jnp.array(False), jnp.int32(0))
        x, _, progress = repeat_while(unfinished, improve, start, parameters)
        return Root(x, progress.settled, progress.steps)

    find_root = jax.custom_jvp(iterate)

    def differentiate(primals: tuple, tangents: tuple) -> tuple[Root, Root]:
        root = find_root(*primals)
        parameters = primals[1]
        leaves, moving = jax.tree.leaves(parameters), moving_leaves(parameters, tangents[1])
        _, pushed = jax.jvp(
            lambda moved: residual(root.value, with_leaves(parameters, moved)),
            ({k: leaves[k] for k in moving},),
            (moving,),
        )
        moved = solve(root.value, jax.tree.map(jnp.negative, pushed), parameters)
        constant = (SymbolicZero(jax.typeof(part).to_tangent_aval()) for part in root[1:])
        return root, Root(moved, *constant)  # type: ignore[arg-type]

    find_root.defjvp(differentiate, symbolic_zeros=True)
    return find_root(lax.stop_gradient(guess), parameters)


def moving_leaves(inputs: Any, tangents: Any) -> dict[int, Array]:
    """The tangents that are not known to be zero, by the numbers of their leaves in `inputs`."""
    structure: Any = jax.tree.structure(inputs)
    numbered = enumerate(structure.flatten_up_to(tangents))
    return {k: each for k, each in numbered if not isinstance(each, SymbolicZero)}


def with_leaves(tree: Any, changed: Mapping[int, Array]) -> Any:
    """A pytree with some leaves replaced, by their numbers."""
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, [changed.get(k, leaf) for k, leaf in enumerate(leaves)])
