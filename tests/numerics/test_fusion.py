"""The rewritten code gives what the plain code does, in fewer operations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from shieldjax.numerics.tracing.fusion import without_repeats

pytestmark = pytest.mark.usefixtures("x64")

OPERATIONS = [
    jnp.add,
    jnp.multiply,
    jnp.divide,
    lambda a, b: jnp.where(a > b, a, 1 / b),
    lambda a, b: jnp.sqrt(a) + b**-2,
    lambda a, b: 1 + jax.jvp(lambda x: a / x, (b,), (b,))[1] ** 2,
]


@pytest.mark.parametrize("seed", range(3))
def test_random_expressions_keep_their_values(seed):
    def expression(*values):
        rng, values = np.random.default_rng(seed), list(values)
        for _ in range(40):
            a, b = (values[k] for k in rng.integers(len(values), size=2))
            values.append(jnp.clip(OPERATIONS[rng.integers(len(OPERATIONS))](a, b), 0.1, 10))
        return values[-12:]

    given = *np.random.default_rng(seed).uniform(0.5, 2, (3, 19)), np.float64(1.5)
    found, expected = jax.jit(without_repeats(expression))(*given), jax.jit(expression)(*given)
    for ours, plain in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, plain, rtol=1e-12)


def test_divisions_share_a_reciprocal_and_a_long_sum_is_stored_once():
    def expression(x, y):
        total = sum(x**k for k in range(2, 12))
        return total / y, (total + 1) / y, x / y

    text = str(jax.make_jaxpr(without_repeats(expression))(*np.ones((2, 20))))
    assert (text.count(" div "), text.count("optimization_barrier")) == (1, 1)


def test_a_function_with_a_loop_is_left_as_it_is():
    doubled = without_repeats(lambda x: jax.lax.fori_loop(0, 3, lambda _, x: 2 * x, x))
    assert doubled(jnp.ones(2)).tolist() == [8, 8]
