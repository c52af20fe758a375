"""Gradients cost one evaluation, and a chunk's loops run no further than its own counts."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from designs import MYLAR, WALLS

import shieldjax as sj
from shieldjax.engine.planning import plan
from shieldjax.engine.tasks.evaluation import gradient_name
from shieldjax.engine.tasks.jacobians import jacobian
from shieldjax.numerics.solvers.newton import newton

INPUTS = {"a": np.float64(8), "b": np.float64(2), "c": np.array([1.0, 3.0])}


def closed(x):
    return x ** (1 / 3)


def stepped(x):
    """Differentiated through its turns, and with no reverse mode."""
    unsettled = lambda y: jnp.abs(y**3 - x) > 1e-13  # noqa: E731
    return jax.lax.while_loop(unsettled, lambda y: (2 * y + x / y**2) / 3, x)


def implicit(x):
    return newton(lambda y, x: y**3 - x, lambda y, rhs, _: rhs / (3 * y**2), x, x).value


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("cube_root", [closed, stepped, implicit])
@pytest.mark.parametrize("listed", [False, True])
def test_every_mode_gives_the_derivatives_from_one_solve(cube_root, listed):
    def function(x):
        y = cube_root(x["a"] * x["b"] * x["c"].sum())
        return {"y": y * np.ones(5) if listed else y}, {"rest": y}

    derivatives, rest = jacobian(function, jax.tree.map(jnp.asarray, INPUTS))
    assert rest["rest"] == pytest.approx(4)
    # y = (a·b·Σc)^⅓, so ∂y/∂a = y/3a, and so on.
    for name, expected in {"a": 4 / 24, "b": 4 / 6, "c": 4 / 12}.items():
        assert derivatives["y"][name].shape == (5,) * listed + INPUTS[name].shape
        np.testing.assert_allclose(derivatives["y"][name], expected, rtol=1e-9)
    program = jax.jit(lambda x: jacobian(function, x)).lower(INPUTS).as_text()
    assert program.count("stablehlo.while") == (cube_root is not closed)


@pytest.mark.parametrize("order", [1, -1])
def test_a_chunk_holds_like_counts_wherever_their_axis_is(specialised, monkeypatch, order):
    seen, inputs = [], plan.Plan.inputs
    monkeypatch.setattr(plan.Plan, "inputs", lambda *its: seen.append(inputs(*its)) or seen[-1])
    counts = np.random.default_rng(0).permutation(50) + 1
    over = dict([("n_shields", counts), ("eps_factor", np.linspace(1, 2, 600))][::order])
    found = sj.sweep("mli", fixed=WALLS | MYLAR, over=over, outputs="heat_load")
    chunks = [rows["n_shields"] for each in seen for rows in each.axes if "n_shields" in rows]
    assert sum(len(each) * each.max() for each in chunks) < 1.1 * counts.sum()
    one = sj.evaluate("mli", **WALLS, **MYLAR, n_shields=7, eps_factor=2).heat_load
    assert found.heat_load.sel(n_shields=7, eps_factor=2) == pytest.approx(float(one), rel=1e-10)


def test_a_users_reverse_rule_serves_sweeps_and_fits():
    square = jax.custom_vjp(lambda x: x**2)
    square.defvjp(lambda x: (x**2, x), lambda x, cotangent: (2 * x * cotangent,))

    def model(a, x):
        return {"y": jax.jit(square)(a) * x}

    for wrt in ["a"], ["a", "x"]:
        found = sj.sweep(model, over={"a": [1.0, 2.0]}, fixed={"x": 3}, gradients={"y": wrt})
        np.testing.assert_allclose(found[gradient_name("y", "a")], [6, 12])  # 2ax
    table = {"x": [1, 2, 3], "y": [9, 18, 27]}
    assert sj.fit(model, cases=table, vary={"a": {"guess": 1}}).a.item() == pytest.approx(3)
