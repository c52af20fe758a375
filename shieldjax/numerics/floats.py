"""Precision, and arithmetic whose gradient stays finite at zero."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from shieldjax.numerics.logarithm import log
from shieldjax.numerics.tracing.compile_mode import QUICK_TO_COMPILE
from shieldjax.traits import value_of

Cast: TypeAlias = Callable[[Any], Array]
NUDGE = {"float64": 1e-10, "float32": 1e-5}


def common_float(*inputs: Any) -> Cast:
    """A function that casts to the precision of the arrays among `inputs`.

    Integers become floats before any arithmetic: 216**4 overflows int32. Of a `Padded` input it
    takes the numbers.
    """
    arrays = [leaf for leaf in jax.tree.leaves(inputs) if hasattr(leaf, "dtype")]
    dtype = jnp.result_type(float, *arrays)
    return lambda value: jnp.asarray(value_of(value), dtype)


def nonzero(x: Array) -> Array:
    """`x` moved off zero by less than rounding, so that 1/x and its gradient reach their limits."""
    return x + (1e-60 if x.dtype == jnp.float64 else 1e-12)


def off_zero(x: Array, *others: Any) -> Array:
    """`x` itself; but while it or any of `others` is differentiated, at least a little above 0.

    At the limit that `nonzero` reaches, a slope is the difference of two enormous numbers. A little
    way off, it has six digits in float64.
    """
    traced = [each for each in jax.tree.leaves((x, others)) if isinstance(each, jax.core.Tracer)]
    return _off_zero(x, *traced) if traced else x


@jax.custom_jvp
def _off_zero(x: Array, *others: Array) -> Array:
    return x


@_off_zero.defjvp
def _off_zero_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    x = primals[0]
    return x + jnp.where(x < NUDGE[x.dtype.name], NUDGE[x.dtype.name], 0), tangents[0]


@jax.custom_jvp
def reciprocal(x: Array) -> Array:
    """1/x, whose derivative needs no second division."""
    return 1 / x


@reciprocal.defjvp
def _reciprocal_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverse = reciprocal(primals[0])
    return inverse, -(tangents[0] * inverse) * inverse


def ratio_or_nan(x: Array, y: Array) -> Array:
    """x/y, or NaN where y is zero; that NaN never reaches a gradient."""
    return jnp.where(y == 0, jnp.nan, x / jnp.where(y == 0, 1, y))


def choose(where: Array, chosen: Any, other: Any) -> Any:
    """`jnp.where` between two pytrees."""
    return jax.tree.map(partial(jnp.where, where), chosen, other)


def safe_power(x: Array, exponent: Array | float) -> Array:
    """x**exponent for x >= 0, with a gradient of zero at zero."""
    zero = x == 0
    logarithm = (jnp.log if QUICK_TO_COMPILE.value else log)(jnp.where(zero, 1, x))
    return jnp.where(zero, exponent == 0, jnp.exp(exponent * logarithm))


@jax.custom_jvp
def fourth_root(x: Array) -> Array:
    """x**(1/4) for x >= 0, with a gradient of zero at zero."""
    return jnp.sqrt(jnp.sqrt(x))


@fourth_root.defjvp
def _fourth_root_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,), (dx,) = primals, tangents
    root = fourth_root(x)
    return root, dx * (root / (4 * jnp.where(x == 0, 1, x)))
