"""`propagate` and `optimize(uncertain=)`, against closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from designs import WALLS, plane_flux
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import shieldjax as sj
from shieldjax.report.text.summary import summarise

QUANTILES = np.array([0.05, 0.5, 0.95])
DOUBT = {"eps_shield": {"median": 0.05, "factor": 1.4}}


def ishigami(x1, x2, x3):
    return jnp.sin(x1) + 7 * jnp.sin(x2) ** 2 + 0.1 * x3**4 * jnp.sin(x1)


def test_ishigamis_indices():
    # Ishigami and Homma 1990, with a = 7 and b = 0.1.
    first, second, joint = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 8 * 0.01 * np.pi**8 / 225
    whole, anywhere = first + second + joint, {"min": -np.pi, "max": np.pi}
    found = sj.propagate(
        ishigami, uncertain=dict.fromkeys(["x1", "x2", "x3"], anywhere), sobol=True
    )
    np.testing.assert_allclose(
        found.ishigami_first_order * whole, [first, second, 0], atol=0.01 * whole
    )
    np.testing.assert_allclose(
        found.ishigami_total_order * whole, [first + joint, second, joint], atol=0.01 * whole
    )
    np.testing.assert_allclose([found.ishigami_mean, found.ishigami_sd**2], [3.5, whole], rtol=5e-3)
    assert [label.get_text() for label in sj.plot(found).get_yticklabels()] == ["x1", "x2", "x3"]


@pytest.mark.parametrize(
    ("spec", "exact"),
    [
        ({"min": "2 %", "max": 0.3}, stats.uniform(0.02, 0.28)),
        ({"min": 0.02, "max": 0.3, "log": True}, stats.loguniform(0.02, 0.3)),
        ({"mean": 0.9, "sd": 0.2}, stats.truncnorm(-4.5, 0.5, 0.9, 0.2)),  # cut at 0 and 1
        ({"median": 0.05, "factor": 1.4}, stats.lognorm(np.log(1.4), scale=0.05)),
    ],
)
def test_a_monotone_model_has_the_quantiles_of_its_input(spec, exact):
    counts = np.array([1, 5, 20])
    found = sj.propagate(
        "stack",
        fixed=WALLS,
        over={"n_shields": counts},
        uncertain={"eps_shield": spec},
        outputs="heat_flux",
    )
    expected = plane_flux(eps_shield=exact.ppf(QUANTILES), n_shields=counts[:, None])
    np.testing.assert_allclose(found.heat_flux, expected, rtol=3e-3)
    assert found.heat_flux.dims == ("n_shields", "quantile") and not found.unanswered.any()


def plus(a, b):
    return a + 2 * b


@settings(max_examples=10)
@given(st.floats(-0.9, 0.9), st.integers(0, 99))
def test_correlated_inputs_of_a_linear_model(r, seed):
    normal = {"mean": 0, "sd": 1}
    uncertain = {"a": normal, "b": {**normal, "correlation": {"a": r}}}
    found, whole = sj.propagate(plus, uncertain=uncertain, sobol=True, seed=seed), 5 + 4 * r
    assert found.plus_sd**2 == pytest.approx(whole, rel=0.01)
    np.testing.assert_allclose(
        found.plus_first_order, np.array([1 + 2 * r, 2 + r]) ** 2 / whole, atol=0.015
    )
    np.testing.assert_allclose(
        found.plus_total_order, np.array([1, 4]) * (1 - r * r) / whole, atol=0.015
    )


def test_a_stored_fit_stands_for_its_parameters(tmp_path):
    def line(x, a, b):
        return {"y": a + b * x}

    x = np.linspace(1, 9, 12)
    y = x + np.random.default_rng(0).normal(size=12)
    sj.fit(line, cases={"x": x, "y": y}, vary={"a": 1.0, "b": 1.0}, out=tmp_path / "fit.nc").close()
    band = sj.propagate(line, uncertain=tmp_path / "fit.nc", over={"x": [0, 5, 20]})
    rows, covariance = np.vander([0, 5, 20], 2), np.polyfit(x, y, 1, cov=True)[1]
    np.testing.assert_allclose(band.y_sd**2, np.diag(rows @ covariance @ rows.T), rtol=0.01)
    xr.testing.assert_identical(sj.run(band, model=line), band)


def test_chunks_a_file_and_a_study_give_the_same(small_chunks, tmp_path):
    (tmp_path / "band.toml").write_text(
        """model = "stack"
        samples = 256
        outputs = ["heat_load", "shield_temperature"]
        uncertain.eps_shield = {median = 0.05, factor = 1.4}
        uncertain.t1.power = {mean = "100 W", sd = "1 W"}
        fixed = {t2 = 300, eps1 = 0.5, eps2 = 0.5}
        over.n_shields = [1, 2]"""
    )
    found = sj.run(tmp_path / "band.toml", out=tmp_path / "band.nc")
    np.testing.assert_allclose(found.heat_load, [stats.norm(100).ppf(QUANTILES)] * 2, rtol=1e-3)
    assert found.shield_temperature[0, 1].isnull().all() and not found.unanswered.any()
    assert "100 W, 98.4 to 102 at 90 %, mostly from t1.power" in summarise(found)
    assert len(sj.plot(found).collections) == 1


def test_draws_with_no_answer_are_counted():
    tube = dict(WALLS, geometry="cylinder", d1=0.1)
    with pytest.warns(sj.ShieldWarning, match="NaN at 1,024 of 4,096 draws: d2 must be greater"):
        found = sj.propagate("stack", fixed=tube, uncertain={"d2": {"min": 0.05, "max": 0.25}})
    assert found.unanswered == 1024 and found.heat_load.notnull().all()


def test_the_fewest_shields_that_hold_at_a_quantile():
    call = dict(minimize="n_shields", vary={"n_shields": range(60)}, fixed=WALLS, uncertain=DOUBT)
    safe = sj.optimize("stack", subject_to={"heat_load": {"max": 10}}, quantile=0.9, **call)
    loads = plane_flux(eps_shield=0.05 * 1.4 ** stats.norm.ppf(0.9), n_shields=np.arange(60))
    count = np.argmax(loads <= 10)
    assert safe.n_shields == count and safe.heat_load == pytest.approx(loads[count], rel=1e-3)
    assert safe.heat_load_nominal == pytest.approx(plane_flux(eps_shield=0.05, n_shields=count))
    xr.testing.assert_identical(sj.run(safe), safe)


def test_an_interval_is_judged_on_each_unfavourable_side():
    def beam(size, strength):
        return {"holds": size * strength, "weight": size * (3 - strength)}

    safe = sj.optimize(
        beam,
        minimize="weight",
        vary={"size": {"min": 0.1, "max": 9}},
        subject_to={"holds": {"min": 2.1}},
        uncertain={"strength": {"min": 1, "max": 2}},
    )
    # Both are worst at the least strength, whose 5 % quantile is 1.05.
    np.testing.assert_allclose([safe["size"], safe.holds, safe.weight], [2, 2.1, 3.9], rtol=1e-3)
    assert safe.converged


def test_a_fixed_value_far_from_its_distribution_is_named():
    sj.propagate("stack", fixed={**WALLS, "eps_shield": 0.04}, uncertain=DOUBT, samples=16)
    with pytest.warns(sj.ShieldWarning, match="fixed value of eps_shield is not used"):
        sj.propagate("stack", fixed={**WALLS, "eps_shield": 0.5}, uncertain=DOUBT, samples=16)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(uncertain={"eps_shield": {"mean": 0.1}}), "needs min and max, or mean and sd"),
        (dict(uncertain={"eps_shield": {"mean": 0.1, "std": 1}}), "did you mean 'sd'"),
        (dict(uncertain={"eps_shield": {"min": 0.2, "max": 0.1}}), "out of order"),
        (dict(uncertain={"eps_shield": {"median": 0.1, "factor": 0.5}}), "factor = 0.5"),
        (dict(uncertain={"n_shields": {"min": 1, "max": 5}}), "not a continuous number"),
        (dict(over={"eps_shield": [0.1]}), "both over and uncertain"),
        (dict(uncertain=None), "1 to 200 inputs"),
        (dict(quantiles=[5, 95]), "quantiles has 5"),
        (dict(samples=10**9), "samples = "),
    ],
)
def test_bad_doubts_are_refused_by_name(change, message):
    with pytest.raises(sj.InputError, match=message):
        sj.propagate("stack", **{"fixed": WALLS, "uncertain": DOUBT, **change})


def test_an_output_that_is_its_input_correlates_wholly_with_it():
    def cut(a, b):
        return {"y": jnp.where(b > 0, a, jnp.nan), "still": (a + 0.1) / (a + 0.1) * 0.3}

    uncertain = [{"a": {"median": 1, "factor": 3}}, {"b": {"mean": 0, "sd": 1}}]
    with pytest.warns(sj.ShieldWarning, match="NaN"):
        found = sj.propagate(cut, uncertain=uncertain, samples=256)
    assert found.y_correlation.sel(input="a") == pytest.approx(1)
    assert found.still_sd == 0 and found.still_correlation.isnull().all()


def test_two_correlations_of_one_pair_must_agree():
    a, b = ({"mean": 0, "sd": 1, "correlation": each} for each in ({"b": 0.5}, {"a": -0.5}))
    with pytest.raises(sj.InputError, match="two different correlations"):
        sj.propagate(plus, uncertain={"a": a, "b": b})


def test_a_deviation_may_be_a_share_of_its_mean():
    fixed = dict(t1=77, eps1=0.1, eps2=0.1)
    share, whole = (
        sj.propagate("stack", fixed=fixed, uncertain={"t2": {"mean": 300, "sd": sd}}, samples=64)
        for sd in ("1 %", "3 K")
    )
    xr.testing.assert_allclose(share, whole)
