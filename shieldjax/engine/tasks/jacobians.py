"""The derivatives of some outputs by some inputs, from one evaluation and in the cheapest mode."""

import math
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend import core

Arrays = dict[str, Array]
# The outputs to differentiate, and whatever else is wanted of the same evaluation.
Function = Callable[[Arrays], tuple[Arrays, Arrays]]

LOOPS = "scan", "while", "flattened_loop"
# Reverse mode stores every turn of a loop, and shares no work between the points of a grid. Past
# this many inputs it is worth that.
_FORWARD_PASSES = 8


def jacobian(function: Function, inputs: Arrays) -> tuple[dict[str, Arrays], Arrays]:
    """The derivatives, by output and then by input, and the function's second result."""
    traced, (outputs, _) = jax.make_jaxpr(function, return_shape=True)(inputs)
    implicit = set(_loops(traced.jaxpr))
    # The adjoint of an implicit solve stores nothing, and costs what one forward pass does.
    forward = 1 if implicit == {True} else _FORWARD_PASSES
    rows, passes = (sum(math.prod(x.shape) for x in each.values()) for each in (outputs, inputs))
    if passes > max(forward, rows) or _has_custom_vjp(traced.jaxpr):
        try:
            return jax.jacrev(function, has_aux=True)(inputs)
        except ValueError:
            pass  # a user's while_loop has no reverse mode
    if passes == 1 and not any(x.ndim for x in inputs.values()):
        ones = jax.tree.map(jnp.ones_like, inputs)
        _, gradients, rest = jax.jvp(function, (inputs,), (ones,), has_aux=True)
        return {name: dict.fromkeys(inputs, gradient) for name, gradient in gradients.items()}, rest
    return jax.jacfwd(function, has_aux=True)(inputs) if implicit else _sparse(function, inputs)


def inner_jaxprs(equation: core.JaxprEqn) -> Iterator[core.Jaxpr]:
    """The bodies of a call, a loop or a branch."""
    for value in equation.params.values():
        for each in value if isinstance(value, tuple) else (value,):
            if isinstance(body := getattr(each, "jaxpr", each), core.Jaxpr):
                yield body


def _has_custom_vjp(jaxpr: core.Jaxpr) -> bool:
    """Whether a program calls a `jax.custom_vjp`, which has no forward mode."""
    return any(
        equation.primitive.name.startswith("custom_vjp")
        or any(map(_has_custom_vjp, inner_jaxprs(equation)))
        for equation in jaxpr.eqns
    )


def _loops(jaxpr: core.Jaxpr, implicit: bool = False) -> Iterator[bool]:
    """For each loop: whether a rule gives its derivative, as for a root, so that it has none."""
    for equation in jaxpr.eqns:
        if (name := equation.primitive.name) in LOOPS:
            yield implicit or name == "flattened_loop"
        for inner in () if name in LOOPS else inner_jaxprs(equation):
            yield from _loops(inner, implicit or name.startswith("custom_"))


def _sparse(function: Function, inputs: Arrays) -> tuple[dict[str, Arrays], Arrays]:
    """Forward mode, one input at a time, so that each passes through only what depends on it."""
    outputs, linear, rest = jax.linearize(function, inputs, has_aux=True)
    zeros = jax.tree.map(jnp.zeros_like, inputs)
    derivatives: dict[str, Arrays] = {name: {} for name in outputs}
    for wrt, zero in zeros.items():

        def along(x: Array, wrt: str = wrt) -> Arrays:
            return linear(zeros | {wrt: x})

        gradients = (
            jax.jacfwd(along)(zero) if zero.ndim else jax.jvp(along, (zero,), (zero + 1,))[1]
        )
        for name, gradient in gradients.items():
            derivatives[name][wrt] = gradient
    return derivatives, rest
