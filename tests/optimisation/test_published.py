"""Problems whose answers others have published, or that an independent solver finds."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linprog, minimize

import shieldjax as sj

ZERO, AT_MOST_ZERO = {"min": 0, "max": 0}, {"max": 0}


def hs6(x):
    return {"f": (1 - x[0]) ** 2, "h": 10 * (x[1] - x[0] ** 2)}


def hs35(x):
    quadratic = 2 * x[0] ** 2 + 2 * x[1] ** 2 + x[2] ** 2 + 2 * x[0] * (x[1] + x[2])
    return {"f": 9 - jnp.array([8, 6, 4]) @ x + quadratic, "g": x[0] + x[1] + 2 * x[2] - 3}


def hs71(x):
    return {"f": x[0] * x[3] * x[:3].sum() + x[2], "g": 25 - x.prod(), "h": (x**2).sum() - 40}


def rosen_suzuki(x):
    squares, linear = (
        np.array([[1, 1, 1, 1], [1, 2, 1, 2], [2, 1, 1, 0]]),
        np.array([[1, -1, 1, -1], [-1, 0, 0, -1], [2, -1, 0, -1]]),
    )
    f = jnp.array([1, 1, 2, 1]) @ x**2 + jnp.array([-5, -5, -21, 7]) @ x
    return {"f": f, "g": squares @ x**2 + linear @ x - np.array([8, 10, 5])}


def spring(x):
    d, coil, turns = x
    stress = (4 * coil**2 - d * coil) / (12566 * (coil * d**3 - d**4)) + 1 / (5108 * d**2)
    deflection, surge = coil**3 * turns / (71785 * d**4), 140.45 * d / (coil**2 * turns)
    g = jnp.array([1 - deflection, stress - 1, 1 - surge, (d + coil) / 1.5 - 1])
    return {"f": (turns + 2) * coil * d**2, "g": g}


def rosenbrock(x):
    return {"f": jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)}


def cb2(x):
    pieces = x[0] ** 2 + x[1] ** 4, ((2 - x) ** 2).sum(), 2 * jnp.exp(x[1] - x[0])
    return {"f": jnp.max(jnp.array(pieces))}


@pytest.mark.parametrize(
    ("model", "low", "high", "limits", "least"),
    [
        # Hock and Schittkowski, Test Examples for Nonlinear Programming Codes: 6, 35, 71 and 43.
        (hs6, [-2] * 2, 3, {"h": ZERO}, 0),
        (hs35, [0] * 3, 5, {"g": AT_MOST_ZERO}, 1 / 9),
        (hs71, [1] * 4, 5, {"g": AT_MOST_ZERO, "h": ZERO}, 17.0140173),
        (rosen_suzuki, [-5] * 4, 5, {"g": AT_MOST_ZERO}, -44),
        # Arora's tension spring, Introduction to Optimum Design; the best value since reported.
        (spring, [0.05, 0.25, 2], [2, 1.3, 15], {"g": AT_MOST_ZERO}, 0.012665233),
        (rosenbrock, [-2] * 10, 2, {}, 0),  # Rosenbrock 1960, chained
        (cb2, [-3] * 2, 3, {}, 1.9522245),  # Charalambous and Bandler 1976: its optimum is a kink
    ],
)
def test_a_published_optimum(model, low, high, limits, least):
    best = sj.optimize(
        model, minimize="f", vary={"x": {"min": low, "max": high}}, subject_to=limits
    )
    assert best.f == pytest.approx(least, rel=1e-6, abs=1e-12) and best.converged


def test_a_minimax_fit_gets_past_its_kinks():
    t = np.linspace(0, 1, 15)
    y, powers, ones = np.sin(4 * t), np.vander(t, 4), np.ones((15, 1))
    best = sj.optimize(
        lambda x: {"f": jnp.abs(powers @ x - y).max()},
        minimize="f",
        vary={"x": {"min": -30, "max": 30, "each": 4}},
    )
    rows = np.block([[powers, -ones], [-powers, -ones]])
    exact = linprog([0, 0, 0, 0, 1], rows, np.r_[y, -y], bounds=(None, None)).fun
    assert best.f == pytest.approx(exact, rel=1e-6) and best.converged


def test_slopes_that_mislead_are_not_called_converged():
    def misleading(x):
        return {"f": jax.lax.stop_gradient(((x - 0.3) ** 2).sum() + x.sum()) - x.sum()}

    with pytest.warns(sj.ShieldWarning, match="did not converge"):
        best = sj.optimize(
            misleading, minimize="f", vary={"x": {"min": 0, "max": 0.9, "each": 2}}, starts=1
        )
    assert not best.converged


def test_the_margin_is_solved_as_one_limit_for_each_shield(x64):
    names = ["molybdenum", "titanium", "nickel", "gold", "silver", "aluminium_foil"]
    fixed = dict(
        geometry="cylinder", d1=0.1, d2=0.4, t1=1100, t2=300, eps1=0.8, eps2=0.8, material=names
    )
    with pytest.warns(sj.ShieldWarning, match="outside its material's emissivity data"):
        best = sj.optimize(
            "stack",
            maximize="temperature_margin",
            vary={"perforation": {"min": 0, "max": 0.5, "each": True}},
            fixed=fixed,
        )
    spare = jax.jit(
        lambda z: sj.models.stack(**fixed, perforation=z[1:]).shield_margin / 100 - z[0]
    )
    peer = minimize(
        lambda z: -z[0],
        np.full(7, 0.2),
        bounds=[(None, None), *[(0, 0.5)] * 6],
        constraints={"type": "ineq", "fun": spare},
        tol=1e-12,
    )
    assert best.temperature_margin == pytest.approx(-100 * peer.fun, rel=1e-6) and best.converged


def test_an_equality_with_zero_takes_its_scale_from_the_model():
    def tiny(x, y):
        return {"f": x * x + y * y, "h": 1e-12 * (x + y - 2)}

    for span in ({"min": -5, "max": 5}, np.linspace(-5, 5, 101)):
        best = sj.optimize(tiny, minimize="f", vary={"x": span, "y": span}, subject_to={"h": ZERO})
        assert best.f == pytest.approx(2, rel=1e-7) and best.converged  # at x = y = 1, by symmetry


def test_nan_in_a_list_meets_no_limit():
    def rooted(x):
        return {"f": x, "g": jnp.array([2 - jnp.sqrt(x - 1), x - 10])}

    call = dict(minimize="f", subject_to={"g": AT_MOST_ZERO})
    assert sj.optimize(rooted, vary={"x": {"min": 0, "max": 9}}, **call).x == pytest.approx(5)
    with pytest.warns(sj.ShieldWarning, match="1 of 3 choices have no answer"):
        assert sj.optimize(rooted, vary={"x": [0.0, 3.0, 6.0]}, **call).x == 6


@pytest.mark.parametrize("points", [None, 7])
def test_a_concave_front_is_whole(points):
    # Zitzler, Deb and Thiele 2000, problem 2: the front is f2 = 1 − f1² over all of [0, 1].
    def zdt2(x):
        g = 1 + 9 * jnp.mean(x[1:])
        return {"f1": x[0], "f2": g * (1 - (x[0] / g) ** 2)}

    vary = {"x": {"min": 0, "max": 1, "each": 10}}
    front = sj.optimize(zdt2, minimize=["f1", "f2"], vary=vary, front_points=points)
    np.testing.assert_allclose(front.f2, 1 - front.f1**2, atol=1e-7)
    np.testing.assert_allclose(front.f1[[0, -1]], [0, 1], atol=1e-7)
    assert np.diff(front.f1).max() < (0.3 if points else 0.0401)
    assert front.sizes["design"] == (points or front.sizes["design"]) and front.search == "local"
