"""The Newton solver, on equations whose roots are known in closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from differences import assert_gradients

from shieldjax.numerics.solvers.newton import newton

pytestmark = pytest.mark.usefixtures("x64")


def nth_root(a, n=3, **options):
    return newton(
        lambda x, p: x ** p["n"] - p["a"],
        lambda x, rhs, p: rhs / (p["n"] * x ** (p["n"] - 1)),
        jnp.ones_like(a),
        {"a": a, "n": n},
        **options,
    )


@pytest.mark.parametrize(("dtype", "rtol"), [("float64", 1e-15), ("float32", 3e-7)])
def test_finds_roots_to_rounding_in_the_callers_precision(dtype, rtol):
    root = jax.vmap(nth_root)(jnp.array([1e-3, 8, 1e6], dtype))
    assert root.converged.all()
    assert root.value.dtype == dtype
    np.testing.assert_allclose(root.value, [0.1, 2, 100], rtol=rtol)


def test_first_and_second_derivatives_are_those_of_the_cube_root():
    def cube_root(a):
        return jax.jit(nth_root)(a, 3).value  # the integer is traced, and has no tangent

    for mode in (jax.grad, jax.jacfwd):
        assert mode(cube_root)(8.0) == pytest.approx(1 / 12, rel=1e-14)
        assert mode(jax.grad(cube_root))(8.0) == pytest.approx(-1 / 144, rel=1e-14)


def test_gradients_of_a_dense_system_match_finite_differences():
    def residual(x, p):
        return p["matrix"] @ x + x**3 - p["source"]

    def solve(x, rhs, p):
        return jnp.linalg.solve(p["matrix"] + jnp.diag(3 * x**2), rhs)

    inputs = {"matrix": np.array([[3, -1], [-0.5, 2]]), "source": np.array([1, 7])}
    assert_gradients(lambda p: newton(residual, solve, jnp.ones(2), p).value.prod(), inputs)


def test_damping_breaks_the_cycle_that_traps_plain_newton():
    # For sign(x)·√|x|, a full step goes from x to −x for ever.
    root = newton(
        lambda x, p: jnp.sign(x - p) * jnp.sqrt(jnp.abs(x - p) + 1e-6) - jnp.sign(x - p) * 1e-3,
        lambda x, rhs, p: rhs * 2 * jnp.sqrt(jnp.abs(x - p) + 1e-6),
        jnp.array(1e4),
        5.0,
    )
    assert root.converged
    assert root.iterations < 30
    assert root.value == pytest.approx(5, rel=1e-9)


def test_advance_keeps_the_iterate_where_the_residual_is_defined():
    def exponential(**options):
        residual, solve = (lambda x, p: jnp.log(x) - p), (lambda x, rhs, p: rhs * x)
        return newton(residual, solve, jnp.array(100.0), 0.0, **options)

    plain = exponential()
    assert not plain.converged
    assert plain.iterations == 2  # the first NaN ends it
    bounded = exponential(advance=lambda x, step, p: jnp.maximum(x + step, x / 10))
    assert bounded.converged
    assert bounded.value == pytest.approx(1, rel=1e-15)


def test_a_point_with_no_root_is_reported_and_spares_its_neighbours():
    root = jax.vmap(lambda a: nth_root(a, 2, max_iterations=20))(jnp.array([4.0, -3.0, np.nan]))
    assert root.converged.tolist() == [True, False, False]
    assert root.value[0] == pytest.approx(2, rel=1e-15)


def test_each_point_of_a_nested_vmap_runs_as_it_would_alone():
    def roots(scale, n):
        return nth_root(scale * jnp.array([1.0, 8.0, 27.0]), n)

    scales, powers = np.array([1.0, 1e3]), np.array([1.0, 2.0, 3.0, 5.0])
    together = jax.vmap(jax.vmap(roots, (None, 0)), (0, None))(scales, powers)
    exact = (scales[:, None, None] * np.array([1, 8, 27])) ** (1 / powers[:, None])
    np.testing.assert_allclose(together.value, exact, rtol=1e-14)
    alone = [[jax.jit(roots)(scale, n).iterations for n in powers] for scale in scales]
    np.testing.assert_array_equal(together.iterations, alone)
