"""The stepper, on equations whose solutions are known."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from shieldjax.numerics.curves import Curve
from shieldjax.numerics.solvers.rosenbrock import rosenbrock_step
from shieldjax.numerics.solvers.stepper import integrate

pytestmark = pytest.mark.usefixtures("x64")


class Lag(NamedTuple):
    """y' = speed·(z − y) with the algebraic row z³ = drive³: a first-order lag, in disguise."""

    speed: jax.Array
    mass = (1.0, 0.0)

    def rate(self, state, drive):
        y, z = state
        return self.speed * (z - y), drive**3 - z**3

    def linearise(self, state, drive, shift):
        def solve(load):
            z = load[1] / (3 * state[1] ** 2)
            return (load[0] + self.speed * z) / (shift + self.speed), z

        return solve

    def magnitude(self, state):
        return jax.tree.map(jnp.abs, state)


def lag(speed, start, corners, values, times, tolerance=1e-8, max_steps=1000, dense=False):
    schedule = Curve(corners, values)
    y0 = start, values[0]
    return integrate(
        Lag(speed), y0, times, schedule, tolerance=tolerance, max_steps=max_steps, dense=dense
    )


def exact_lag(speed, start, corners, values, times):
    """The sum of the responses to the initial offset and to a ramp from each corner."""
    bends = jnp.diff(jnp.diff(values) / jnp.diff(corners), prepend=0, append=0)
    since = jnp.where(times[:, None] > corners, times[:, None] - corners, 0)
    ramps = since + jnp.expm1(-speed * since) / speed
    return values[0] + (start - values[0]) * jnp.exp(-speed * times) + ramps @ bends


def problem(**changes):
    # One output is at the start, one on a corner, and the last corner is never reached.
    inputs = dict(speed=0.7, start=2.0, corners=[0.0, 1, 3, 4, 30], values=[1.0, 3, 3, 2, 1])
    inputs |= dict(times=[0.0, 0.5, 3, 3.5, 20]) | changes
    return {name: jnp.asarray(value, float) for name, value in inputs.items()}


@pytest.mark.parametrize("speed", [1e-3, 0.7, 1e9])
@pytest.mark.parametrize("tolerance", [1e-4, 1e-7, 1e-10])
def test_error_follows_the_tolerance_however_stiff(speed, tolerance):
    inputs = problem(speed=speed)
    run = lag(**inputs, tolerance=tolerance)
    assert run.converged
    np.testing.assert_allclose(run.states[0], exact_lag(**inputs), rtol=3 * tolerance)


def test_a_step_has_order_four():
    def error(h):
        one = jnp.ones(())
        step = rosenbrock_step(Lag(one), (2 * one, one), one, one, h * one, unroll=False)
        return abs(step.state[0] - (h + 2 * np.exp(-h)))

    assert np.log2(error(0.02) / error(0.01)) == pytest.approx(5, abs=0.2)


def test_extremes_between_steps_are_found():
    inputs = problem()
    run = lag(**inputs)
    dense = exact_lag(**inputs | dict(times=jnp.linspace(0, 20, 400_001)))
    np.testing.assert_allclose(run.highest[0], dense.max(), rtol=1e-7)
    np.testing.assert_allclose(run.lowest[0], dense.min(), rtol=1e-7)
    assert run.highest[0] > run.states[0].max() + 1e-3


@pytest.mark.parametrize("speed", [0.7, 1e9])
def test_dense_output_is_as_accurate_as_stopping(speed):
    inputs = problem(speed=speed, times=np.linspace(0, 20, 2001))
    run = lag(**inputs, dense=True)
    np.testing.assert_allclose(run.states[0], exact_lag(**inputs), rtol=1e-7)


@pytest.mark.parametrize(("mode", "dense"), [(jax.jacfwd, False), (jax.jacrev, True)])
def test_derivatives_match_the_closed_form_even_at_rest(mode, dense):
    cases = [problem(), problem(start=1, values=np.ones(5)), problem(speed=40, start=1)]
    batch = jax.tree.map(lambda *leaves: jnp.stack(leaves), *cases)
    got = jax.jit(jax.vmap(mode(lambda inputs: lag(**inputs, dense=dense).states[0])))(batch)
    expected = jax.vmap(jax.jacfwd(lambda inputs: exact_lag(**inputs)))(batch)
    for name in batch:
        np.testing.assert_allclose(got[name], expected[name], atol=1e-6, err_msg=name)


def test_running_out_of_steps_spoils_only_that_point():
    inputs = problem()
    runs = jax.vmap(lambda tolerance: lag(**inputs, tolerance=tolerance, max_steps=30))(
        jnp.array([1e-3, 1e-12])
    )
    assert runs.converged.tolist() == [True, False]
    np.testing.assert_allclose(runs.states[0][0], exact_lag(**inputs), rtol=3e-3)
    assert np.isnan(runs.states[0][1]).all()
    assert np.isnan(runs.states[0][1]).all()


@pytest.mark.parametrize(
    "changes",
    [dict(times=[0, 2, 1, 3, 4]), dict(times=[-1, 0, 1, 2, 3]), dict(speed=np.nan)],
    ids=["backwards", "negative", "nan"],
)
def test_nonsense_does_not_converge(changes):
    run = lag(**problem(**changes))
    assert not run.converged
    assert np.isnan(run.states[0]).all()


class Robertson(NamedTuple):
    """Robertson's reactions, with the third equation replaced by the conservation of mass."""

    mass: jax.Array

    def rate(self, y, drive):
        slow = 0.04 * y[0] - 1e4 * y[1] * y[2]
        return jnp.stack([-slow, slow - 3e7 * y[1] ** 2, y.sum() - 1])

    def linearise(self, y, drive, shift):
        matrix = jnp.diag(shift * self.mass) - jax.jacfwd(self.rate)(y, drive)
        return lambda load: jnp.linalg.solve(matrix, load)

    def magnitude(self, y):
        return jnp.abs(y) + 1e-6


def test_robertson_matches_radau():
    def rate(t, y):
        slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return -slow, slow - fast, fast

    times, y0 = np.logspace(-2, 5, 8), np.array([1.0, 0, 0])
    expected = solve_ivp(rate, (0, 1e5), y0, "Radau", times, rtol=1e-9, atol=1e-14).y.T
    system = Robertson(jnp.array([1.0, 1, 0]))
    run = integrate(system, y0, times, (), tolerance=1e-7, max_steps=500)
    np.testing.assert_allclose(run.states, expected, rtol=1e-6)
