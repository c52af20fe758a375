"""Reads `optimizer`, `steps` and `learning_rate`."""

from typing import Any

import jax
import jax.numpy as jnp

from shieldjax.compiling import traces
from shieldjax.declarations import Quantity
from shieldjax.engine.description.shapes import precision
from shieldjax.errors import InputError, unknown
from shieldjax.optimisation.problem.method import NAMES, OWN, Method
from shieldjax.units.values import check_numbers

_STEPS = Quantity(min=1, max=10**6, kind="count")
_EXAMPLE = 'give a name, such as "lbfgs", or an optax optimiser, such as optax.adam(0.05)'


def read_method(
    optimizer: Any, steps: Any, learning_rate: Any, unknowns: int, dtype: str
) -> tuple[Method, dict[str, Any]]:
    """The method, and its record in the result."""
    if steps is not None:
        steps = int(_one_number("steps", steps, _STEPS))
    if learning_rate is not None:
        learning_rate = _one_number("learning_rate", learning_rate, Quantity())
        if not isinstance(optimizer, str):
            raise InputError(
                'learning_rate is for an optimizer given by name: add optimizer = "adam"'
                if optimizer is None
                else "learning_rate is for an optimizer given by name: yours takes its own"
            )
        if learning_rate <= 0:
            raise InputError(f"learning_rate = {learning_rate:g}: it must be above 0")
    record = {"optimizer": optimizer, "steps": steps, "learning_rate": learning_rate}
    if optimizer is not None and not isinstance(optimizer, str):
        scope = traces.new_scope()
        record["optimizer"] = f"{OWN} {_identify(optimizer, max(unknowns, 1), dtype, scope)}"
        return Method(OWN, steps, None, optimizer, scope), record
    if optimizer is not None and optimizer not in NAMES:
        if optimizer.partition(" ")[0] == OWN:
            raise InputError(
                "this result was found by an optax optimiser of your own: to run it again, pass "
                "that as optimizer"
            )
        raise unknown("optimizer", optimizer, NAMES)
    return Method(optimizer, steps, learning_rate), record


def _one_number(name: str, value: Any, quantity: Quantity) -> float:
    if (number := check_numbers(name, value, quantity)).ndim:
        raise InputError(f"{name} must be one number")
    return float(number)


def _identify(optimizer: Any, unknowns: int, dtype: str, scope: str) -> str:
    """A digest of what the optimiser computes, from a trace of two steps, which also checks it."""
    if not all(callable(getattr(optimizer, part, None)) for part in ("init", "update")):
        uncalled = ", which is a function that makes one" if callable(optimizer) else ""
        shown = getattr(optimizer, "__name__", optimizer)
        raise InputError(f"optimizer = {shown!r}{uncalled}: {_EXAMPLE}")
    import optax

    def update(carry: tuple, _: None) -> tuple[tuple, None]:
        def bowl(x: jax.Array) -> jax.Array:
            return jnp.sum(x**2)

        (x, state), gradient = carry, 2 * carry[0]
        move, state = optax.with_extra_args_support(optimizer).update(
            gradient, state, x, value=bowl(x), grad=gradient, value_fn=bowl
        )
        if jnp.shape(move) != x.shape:
            raise ValueError(f"its update has the shape {jnp.shape(move)}, and not {x.shape}")
        return (x + move, state), None

    two_steps = jax.jit(lambda x: jax.lax.scan(update, (x, optimizer.init(x)), length=2)[0][0])
    try:
        with precision(dtype), traces.SCOPE(scope):
            identity = traces.identify(two_steps.lower(jax.ShapeDtypeStruct((unknowns,), dtype)))
    except Exception as error:  # the user's code may raise anything
        cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
        raise InputError(
            f"the optimizer cannot update one array of {unknowns} ({cause})"
        ) from error
    return (scope if identity.is_opaque else identity.digest)[:16]
