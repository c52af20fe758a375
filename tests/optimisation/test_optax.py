"""Descents by optax on the device, against closed forms, published optima and SciPy."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear, minimize_scalar

import shieldjax as sj
from shieldjax.algorithms.on_device.work_queue import run_queue
from shieldjax.optimisation.searches import batch_sizing

UNSURE = "did not converge"
SQUARE = {"x": {"min": -2, "max": 2}, "y": {"min": -1, "max": 3}}


def bowl(x, y, size=1.0):
    return {"f": size * (1 + (x - 1) ** 2 + 3 * (y - 2) ** 2), "sum": x + y}


def lowest(model=bowl, **call):
    return sj.optimize(model, **dict(minimize="f", vary=SQUARE, starts=1) | call)


@pytest.mark.parametrize(
    ("optimizer", "method", "error"),
    [("lbfgs", "lbfgs", 1e-8), ("adam", "adam", 1e-5), (optax.lbfgs(), "optax", 1e-8)],
    ids=["lbfgs", "adam", "line search"],
)
def test_each_optimiser_meets_a_constraint_at_any_scale(optimizer, method, error):
    over = {"size": [1e-9, 1, 1e9], "subject_to.sum.max": [2, 9]}
    best = lowest(optimizer=optimizer, over=over)
    # By Lagrange's multiplier, x + y = 2 moves x three times as far as y: to (0.25, 1.75).
    np.testing.assert_allclose(best.f / best["size"], [[1.75, 1]] * 3, rtol=error)
    assert best.converged.all() and best.method == method and (best["sum"][:, 0] <= 2).all()


def test_an_optimiser_is_obeyed_and_sees_a_unit_box():
    with pytest.warns(sj.ShieldWarning, match="ran out of steps"):
        best = lowest(optimizer=optax.sgd(0.01), steps=2, history=True)
    # Two plain steps by hand, on f/5 since f is 5 at the centre, in a box whose sides are 4.
    place, values = np.array([0.0, 1.0]), [5]
    for _ in range(2):
        place -= 0.01 * 4**2 * np.array([2, 6]) * (place - [1, 2]) / 5
        values.append(bowl(*place)["f"])
    np.testing.assert_allclose([best.x, best.y], place, rtol=1e-12)
    np.testing.assert_allclose(best.history, [*values, values[-1]], rtol=1e-12)
    assert best.feasible and not best.converged


@pytest.mark.parametrize("name", ["sqp", None])
def test_steps_bound_the_other_methods_too(name):
    with pytest.warns(sj.ShieldWarning, match="ran out of steps"):
        best = lowest(optimizer=name, steps=1, history=True)
    assert best.method == "sqp" and best.history.size <= 3 and not best.converged


@pytest.mark.parametrize(
    "optimizer",
    [optax.scale(0.1), optax.scale(jnp.nan), optax.sgd(1e4), optax.set_to_zero()],
    ids=["uphill", "nan", "too fast", "still"],
)
def test_a_failing_optimiser_is_never_called_converged(optimizer):
    with pytest.warns(sj.ShieldWarning, match="optimizer diverged, or made no progress"):
        best = lowest(optimizer=optimizer, steps=50)
    assert not best.converged and best.f == 5  # at the start, which nothing bettered


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (dict(optimizer="adamw"), "optimizer 'adamw'.*adam"),
        (dict(optimizer=optax.adam), "'adam', which is a function that makes one"),
        (dict(optimizer=0.1), "give a name"),
        (dict(optimizer=optax.partition({"a": optax.sgd(1)}, {"w": "a"})), "cannot update one"),
        (dict(optimizer=optax.adam(0.1), learning_rate=0.1), "given by name"),
        (dict(optimizer="adam", learning_rate=0), "above 0"),
        (dict(steps=0), "steps = 0"),
    ],
)
def test_a_bad_optimiser_is_refused_by_name(call, message):
    with pytest.raises(sj.InputError, match=message):
        lowest(**call)


def test_an_edited_optimiser_is_not_reused_and_a_rerun_asks_for_it():
    rate = [0.01]
    optimizer = optax.sgd(lambda _: rate[0])
    with pytest.warns(sj.ShieldWarning, match=UNSURE):
        slow = lowest(optimizer=optimizer, steps=1)
        rate[0] = 0.02
        fast = lowest(optimizer=optimizer, steps=1)
    assert fast.x == pytest.approx(2 * float(slow.x)) and slow.x > 0  # one step from x = 0
    assert slow.attrs["optimization"] != fast.attrs["optimization"]
    with pytest.raises(sj.InputError, match="pass that as optimizer"):
        sj.run(fast, model=bowl)


@settings(max_examples=3)
@given(st.integers(0, 99))
def test_bounded_least_squares_equal_scipys(seed):
    random = np.random.default_rng(seed)
    matrix, target = random.normal(size=(12, 8)), 3 * random.normal(size=12)

    def squares(x, a, b):
        return {"f": jnp.sum((a.reshape(12, 8) @ x - b) ** 2)}

    vary = {"x": {"min": -0.5, "max": 0.5, "each": 8}}
    best = lowest(squares, vary=vary, fixed=dict(a=matrix.ravel(), b=target), optimizer="lbfgs")
    exact = lsq_linear(matrix, target, (-0.5, 0.5), "bvls", tol=1e-14).x
    np.testing.assert_allclose(best.x, exact, atol=1e-6)
    assert best.converged


def test_a_design_with_no_answer_is_stepped_back_from_and_a_start_is_moved():
    def rooted(x):
        return {"f": x - 2 * jnp.sqrt(x - 6)}  # least where the root is 1

    best = lowest(rooted, vary={"x": {"min": 0, "max": 10}}, optimizer="lbfgs")
    assert best.x == pytest.approx(7, rel=1e-8) and best.converged


def test_a_soft_penalty_does_not_end_in_a_false_infeasibility():
    # Zitzler, Deb and Thiele 2000, problem 2: at best f2 = 1 − f², which is level at f = 0.
    def zdt2(x):
        g = 1 + 9 * jnp.mean(x[1:])
        return {"f": x[0], "f2": g * (1 - (x[0] / g) ** 2)}

    vary, limit = {"x": {"min": 0, "max": 1, "each": 10}}, {"f2": {"max": 0.96}}
    best = lowest(zdt2, vary=vary, subject_to=limit, optimizer="lbfgs")
    assert best.f == pytest.approx(0.2, rel=1e-6) and best.converged


def test_an_equality_with_zero_takes_its_scale_from_the_gradient():
    def tiny(x, y):
        return {"f": x * x + (y - 1) ** 2, "h": 1e-12 * (x + y - 3)}

    best = lowest(tiny, subject_to={"h": {"min": 0, "max": 0}}, optimizer="lbfgs")
    assert best.f == pytest.approx(2, rel=1e-7) and best.converged  # at (1, 2), by symmetry


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_limit_of_zero_is_judged_where_the_design_is_and_not_at_the_start(dtype):
    def radiated(t, cold):
        return {"f": t, "q": 5.67e-8 * (t**4 - cold**4)}

    over = {"cold": [20, 2], "subject_to.q.max": [0, np.inf]}
    call = dict(vary={"t": {"min": 4, "max": 1000}}, subject_to={"q": {"min": 0}}, over=over)
    with pytest.warns(sj.ShieldWarning, match='feasible design was found at 1 of 4.*"sqp"'):
        best = lowest(radiated, **call, optimizer="lbfgs", dtype=dtype)
    # The flux is zero only at t = cold, which the interval does not reach if that is 2 K.
    np.testing.assert_allclose(best.t, [[20, 20], [4, 4]], rtol=1e-4)
    assert best.converged.values.tolist() == [[True, True], [False, True]]


def test_a_list_keeps_its_order_and_its_spacing():
    def near(x):
        return {"f": jnp.sum((x - jnp.array([0.5, 0.4, 0.9, 2.0])) ** 2)}

    vary = {"x": {"min": 0, "max": 1, "each": 4, "spacing": 0.2}}
    best = lowest(near, vary=vary, optimizer="lbfgs")
    # The first two straddle their mean, and the last two are pushed against the bound.
    np.testing.assert_allclose(best.x, [0.35, 0.55, 0.8, 1], atol=1e-7)
    assert best.converged


def test_sqp_finishes_only_what_we_chose_to_start(monkeypatch):
    def kinked(x, y):  # Charalambous and Bandler 1976, whose least value is 1.9522245
        pieces = x**2 + y**4, (2 - x) ** 2 + (2 - y) ** 2, 2 * jnp.exp(y - x)
        return {"f": jnp.max(jnp.array(pieces))}

    with pytest.warns(sj.ShieldWarning, match=UNSURE):
        assert lowest(kinked, optimizer="lbfgs").method == "lbfgs"
    monkeypatch.setattr(batch_sizing, "_MANY_UNKNOWNS", 2)
    best = lowest(kinked)
    assert best.f == pytest.approx(1.9522245, rel=1e-6) and best.method == "lbfgs, sqp"


def test_many_blankets_go_to_the_device_and_equal_brents_method(x64):
    fixed = dict(t1=77, t2=300, eps1=0.1, eps_shield=0.03, layers_per_cm=15, outgassing=1e-5)
    best = sj.optimize(
        "mli",
        minimize="heat_load",
        vary={"perforation": {"min": 1e-5, "max": 0.2, "log": True}},
        over={"n_shields": range(12, 0, -1), "eps2": np.linspace(0.02, 0.9, 80)},
        fixed=fixed,
    )
    assert best.method == "lbfgs" and best.converged.all()
    for count, k in (12, 0), (1, 79), (5, 40):
        found = best.sel(n_shields=count).isel(eps2=k)
        given = dict(fixed, n_shields=count, eps2=float(found.eps2))

        def load(log, given=given):
            return float(sj.evaluate("mli", **given, perforation=np.exp(log)).heat_load)

        peer = minimize_scalar(load, bounds=np.log([1e-5, 0.2]), options={"xatol": 1e-6})
        assert found.heat_load == pytest.approx(peer.fun, rel=1e-10)
        assert found.perforation == pytest.approx(np.exp(peer.x), rel=1e-4)


def test_a_minibatch_starts_the_descent_and_all_draws_judge_it(monkeypatch):
    seen = set()

    def vented(x, u):
        return {"f": x + u / x}

    measure = batch_sizing.Scoring.measure

    def spy(self, inputs):
        seen.add(len(inputs["@draws"]["u"]))
        return measure(self, inputs)

    monkeypatch.setattr(batch_sizing.Scoring, "measure", spy)
    monkeypatch.setattr(batch_sizing, "_BATCHES_PER_COMPILATION", 0)
    vary, spread = {"x": {"min": 0.1, "max": 9}}, {"u": {"min": 1, "max": 21}}
    best = sj.optimize(vented, minimize="f", vary=vary, uncertain=spread)
    # The 95 % quantile of u is 20. One draw in 4,096 is a step of 0.005 in it; one in 256, 0.08.
    assert best.x**2 == pytest.approx(20, abs=0.01) and best.converged and seen == {256, 4096}
    assert best.f == pytest.approx(2 * float(best.x), rel=1e-8)


def test_a_slot_takes_the_next_item_as_soon_as_it_is_free():
    def advance(length, state):
        return state + 1, state + 1 == length, 10 * length, state.astype(float)

    lengths = jnp.array([5, 1, 2, 1, 3, 99])
    results, logs = run_queue(jnp.zeros_like, advance, lengths, jnp.int32(5), slots=2, history=6)
    assert results[:5].tolist() == [50, 10, 20, 10, 30]
    assert np.isfinite(logs[:5]).sum(axis=1).tolist() == [5, 1, 2, 1, 3]


def test_a_model_with_only_a_reverse_derivative():
    @jax.custom_vjp
    def square(x):
        return x * x

    square.defvjp(lambda x: (x * x, x), lambda x, g: (2 * x * g,))
    for name in "sqp", "lbfgs":
        best = lowest(lambda x: {"f": square(x) - x}, vary={"x": SQUARE["x"]}, optimizer=name)
        assert best.x == pytest.approx(0.5) and best.converged


def test_optax_is_imported_only_when_it_is_used():
    code = "import sys, shieldjax.optimisation.results, shieldjax.calls.problems.objectives\n"
    subprocess.run([sys.executable, "-c", code + "assert 'optax' not in sys.modules"], check=True)
