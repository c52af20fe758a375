"""A logarithm that vectorises.

On a CPU, XLA takes double-precision logarithms and powers one number at a time. `exp(m·log(x))`
with this `log` is about five times faster than `x**m`, and agrees with it to rounding.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_GREATEST = 2.0**1022
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD


@jax.custom_jvp
def log(x: Array) -> Array:
    """The natural logarithm of a positive x below 4e307; NaN for any other."""
    if x.dtype != jnp.float64:
        return jnp.where((x > 0) & (x < jnp.inf), jnp.log(x), jnp.nan)
    # x = 2^exponent·m with m between √½ and √2, where ln m = 2 artanh z is a short series.
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    # A product, not more bit work: JAX drops the rule below from a scan that it transposes, and
    # takes higher derivatives of this arithmetic instead.
    m = x * lax.bitcast_convert_type((_EXPONENT_BIAS - exponent) << _MANTISSA_BITS, jnp.float64)
    z = (m - 1) / (m + 1)
    series = jnp.zeros_like(x)
    for odd in range(19, 0, -2):
        series = series * (z * z) + 2 / odd
    result = z * series + exponent.astype(jnp.int32).astype(x.dtype) * math.log(2)
    return jnp.where((x > 0) & (x < _GREATEST), result, jnp.nan)


log.defjvp(lambda primals, tangents: (log(primals[0]), tangents[0] / primals[0]))
