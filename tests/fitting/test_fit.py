"""`fit`, against linear algebra, SciPy, and data whose truth is known."""

from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from designs import WALLS, plane_flux, without
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

import shieldjax as sj
from shieldjax.quantities import Time
from shieldjax.report.text.summary import summarise

X, RANDOM = np.linspace(1, 9, 12), np.random.default_rng(0)
Y = 2 + 0.5 * X + 0.1 * RANDOM.normal(size=12)
BOTH = {"a": {"guess": 1}, "b": {"guess": 1}}


def line(x, a, b):
    return {"y": a + b * x}


def test_a_line_matches_the_normal_equations(tmp_path):
    found = sj.fit(
        line, cases={"x": X, "y": Y, "run": list("abcdefghijkl")}, vary=BOTH, out=tmp_path / "f.nc"
    )
    (b, a), covariance = np.polyfit(X, Y, 1, cov=True)
    errors = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(
        [found.a, found.b, found.b_sd, found.a_sd], [a, b, *errors], rtol=1e-9
    )
    assert found.correlation[0, 1] == pytest.approx(covariance[0, 1] / errors.prod())
    np.testing.assert_allclose(found.y, a + b * X)
    assert found.chi_square == pytest.approx(np.sum((a + b * X - Y) ** 2)) and found.converged
    xr.testing.assert_allclose(sj.run(found, model=line), found)
    assert f"± {found.b_sd.item():.2g}" in summarise(found) and len(sj.plot(found).child_axes) == 1


@pytest.mark.parametrize("relative", [False, True])
def test_errors_weigh_as_in_scipy_and_blanks_are_skipped(relative):
    def decay(x, k):
        return {"y": k[0] * jnp.exp(-k[1] * x)}

    y = 3 * np.exp(-0.4 * X) * (1 + 0.05 * np.random.default_rng(1).normal(size=12))
    table = pd.DataFrame({"x": X, "y": y} | ({} if relative else {"y_sd": 0.05 * y}))
    table.loc[4, "y"], kept = np.nan, np.arange(12) != 4
    found = sj.fit(
        decay, cases=table, vary={"k": {"guess": [1, 1], "log": True}}, relative=relative
    )
    best, covariance = curve_fit(
        lambda x, a, b: a * np.exp(-b * x), X[kept], y[kept], [3, 0.4], 0.05 * y[kept], not relative
    )
    np.testing.assert_allclose([found.k, found.k_sd], [best, np.sqrt(np.diag(covariance))], 1e-5)
    assert np.isnan(found.y_measured[4]) and found.y[4] > 0


def test_unlike_outputs_are_weighed_by_their_own_scatter():
    def both(x, b):
        return {"fine": b * x, "rough": 1e4 * b * x}

    noise = np.random.default_rng(2).normal(size=(2, 12))
    table = {"x": X, "fine": X + 1e-3 * noise[0], "rough": 1e4 * (X + noise[1])}
    found = sj.fit(both, cases=table, vary={"b": {"guess": 2}})
    assert found.b == pytest.approx(table["fine"] @ X / (X @ X), abs=1e-5)


def test_the_intervals_of_many_blankets_cover_the_truth():
    """Each of 300 fits has its own noise, which enters through an input that `over` sweeps."""
    blanket = dict(t1=77, eps1=0.9, eps2=0.9, eps_shield=0.03, n_shields=4, layers_per_cm=25)
    warm, truth = np.linspace(150, 350, 8), dict(spacer_factor=1.7, eps_factor=1.2)
    exact = sj.sweep("mli", fixed=blanket | truth, over={"t2": warm}).heat_load.values
    noise = 0.03 * exact * np.random.default_rng(3).normal(size=(300, 8))

    def noisy(t2, row, trial, spacer_factor, eps_factor):
        solved = sj.models.mli(**blanket, t2=t2, spacer_factor=spacer_factor, eps_factor=eps_factor)
        return {"load": solved.heat_load - jnp.asarray(noise)[trial.astype(int), row.astype(int)]}

    table = {"t2": warm, "row": np.arange(8.0), "load": exact, "load_sd": 0.03 * exact}
    vary = {name: {"guess": 1} for name in truth}
    found = sj.fit(noisy, cases=table, vary=vary, over={"trial": np.arange(300.0)})
    for name, value in truth.items():  # three binomial deviations are 0.038
        assert (abs(found[name] - value) < 1.96 * found[f"{name}_sd"]).mean() == pytest.approx(
            0.95, abs=0.038
        )


def test_an_entry_in_the_users_units_and_a_field(tmp_path):
    hot = np.array([500.0, 700, 900])
    second = (hot**4 - (hot**4 - 300**4) * 30 / 41) ** 0.25  # resistances 2, 19, 19 and 1
    rows = zip(hot, second - 273.15, plane_flux(t1=hot, n_shields=2) / 1e3, strict=True)
    lines = [
        "t1;shield_temperature[2] (degC);Heat flux [kW/m2]",
        *(";".join(map(str, r)) for r in rows),
    ]
    (tmp_path / "rig.csv").write_text("\n".join(lines))
    (tmp_path / "rig.toml").write_text(
        """model = "stack"
        fit = true
        cases = "rig.csv"
        fixed = {t2 = 300, eps1 = 0.5, eps2 = 0.5, eps_shield = [0.3, 0.3]}
        vary."eps_shield[1]" = {min = 0.01, max = 0.9}
        vary."eps_shield[2]" = {guess = 0.2}"""
    )
    found = sj.run(tmp_path / "rig.toml")
    np.testing.assert_allclose([found.eps_shield_1, found.eps_shield_2], 0.1, rtol=1e-8)
    np.testing.assert_allclose(found.shield_temperature_2_measured, second)
    xr.testing.assert_allclose(sj.run(found), found, atol=1e-6)


def test_a_log_in_time_is_one_run_for_each_case():
    runs = []

    def cooling(time: Time, start, tau) -> Annotated[jax.Array, sj.Quantity("K", dims=("time",))]:
        runs.append(time.shape)
        return {"t": 80 + (start - 80) * jnp.exp(-time / tau)}

    minutes, start = np.array([9.0, 1, 3, 1, 5]), np.array([300.0, 300, 300, 200, 200])
    table = {"time [min]": minutes, "start": start, "t": 80 + (start - 80) * np.exp(-minutes / 4)}
    found = sj.fit(cooling, cases=table, vary={"tau": {"guess": 100}})
    assert found.tau == pytest.approx(240) and runs[-1] == (4,)
    np.testing.assert_array_equal(found.time, 60 * minutes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(cases={"x": 0 * X, "y": Y}), "cannot determine b"),
        (dict(vary={**BOTH, "b": {"min": 0, "max": 0.3}}), "b ended on its bound, 0.3"),
        (dict(cases={"x": X, "y": Y, "y_sd": 0 * X + 0.01}), "the fit is poor"),
        (dict(cases={"x": X[:2], "y": Y[:2]}), "no standard errors"),
        (dict(cases={"x": X, "y": Y, "y_sdev": 0 * X + 0.1}), "did you mean 'y_sd'"),
    ],
)
def test_a_doubtful_fit_is_named(change, message):
    with pytest.warns(sj.ShieldWarning, match=message):
        sj.fit(line, **{"cases": {"x": X, "y": Y}, "vary": BOTH, **change})


@pytest.mark.filterwarnings("ignore:.*(on its bound|cannot determine)")
def test_a_flux_of_the_wrong_sign_is_named():
    table = {"t1": [77, 100], "heat_flux": [20, 19]}
    with pytest.warns(sj.ShieldWarning, match="heat_flux has the opposite sign"):
        sj.fit(
            "stack", cases=table, fixed=without(WALLS, "t1"), vary={"eps_shield": {"guess": 0.1}}
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            dict(vary={"eps_shield": {}, "perforation": {}, "eps_factor": {}}),
            r"fewer measurements \(2\)",
        ),
        (dict(cases={"t1": [500], "heat_flx": [1]}), "no column of measurements.*'heat_flux'"),
        (dict(cases={"t1": [500], "heat_flux_sd": [1]}), "not what it is the error of"),
        (dict(cases={"t1": [500], "heat_flux": [1], "heat_flux_sd": [None]}), "it is blank"),
        (dict(cases={"t1": [500], "heat_flux [kg]": [1]}), "convertible to W m-2"),
        (dict(vary={"eps_shield": {"guess": 0.5, "max": 0.2}}), "must be in 0.0 to 0.2"),
        (dict(vary={"eps_shield": {"gues": 0.5}}), "did you mean 'guess'"),
        (dict(vary={"n_shields": {"guess": 3}}), "only a continuous number"),
        (dict(vary={"t1": {"guess": 3}}), "given in both cases and vary"),
        (dict(cases=None), "a fit needs cases"),
    ],
)
def test_a_bad_fit_is_refused_by_name(change, message):
    usual = dict(cases={"t1": [500, 600], "heat_flux": [200, 300]}, vary={"eps_shield": {}})
    with pytest.raises(sj.InputError, match=message):
        sj.fit("stack", fixed=without(WALLS, "t1"), **usual | change)


@pytest.mark.parametrize(
    "columns",
    [
        {"heat_load [mW]": [500.0, 500.0], "heat_load_sd": [10, 10]},
        {"heat_load [W]": [0.5, 0.5], "heat_load_sd [%]": [2, 2]},
        {"heat_load [mW]": ["500 ± 10", "500 +/- 10"]},
    ],
)
def test_errors_are_read_as_people_write_them(columns):
    fixed = dict(t1=77, t2=300, eps1=0.05, eps2=0.1, area=0.05)
    found = sj.fit("stack", cases=columns, fixed=fixed, vary={"eps_shield": {"guess": 0.1}})
    np.testing.assert_allclose(found.heat_load_sd, 0.01)
    xr.testing.assert_allclose(sj.run(found), found)


@pytest.mark.parametrize(
    "heading", ["shield_temperature[1]_sd", "shield_temperature[1] sd", "shield_temperature_1_sd"]
)
def test_an_entry_has_an_error_too(heading):
    cases = {"shield_temperature_1 [°C]": [-20.0, -21.0], f"{heading} [°C]": [1, 2]}
    fixed = dict(t1=77, t2=300, eps1=0.05, eps_shield=0.1)
    found = sj.fit("stack", cases=cases, fixed=fixed, vary={"eps2": {"guess": 0.1}})
    assert found.shield_temperature_1.values[0] == pytest.approx(273.15 - 20.2)  # weighted mean


def test_an_error_that_is_not_used_is_named():
    cases = {"x": [1, 2, 3], "y": [2.0, 3.1, 3.9], "Uncertainty (W)": [0.1] * 3}
    with pytest.warns(sj.ShieldWarning, match="'Uncertainty .W.' is not used"):
        sj.fit(line, cases=cases, vary={"a": {"guess": 1}, "b": {"guess": 1}})


def test_a_logged_wall_is_its_schedule():
    time = np.linspace(0, 3000, 7)
    wall = 78 + 215 * np.exp(-time / 900)
    exchange = 5.670374419e-8 / (1 / 0.5 + 1 / 0.05 - 1)

    def rate(t, shield):
        return exchange * (np.interp(t, time, wall) ** 4 + 293.0**4 - 2 * shield**4) / 90

    logged = solve_ivp(rate, (0, 3000), [293.0], t_eval=time, rtol=1e-10, atol=1e-9).y[0]
    fixed = dict(t2=293, eps1=0.5, eps2=0.5, areal_mass=0.1, specific_heat=900, t_initial=293)
    cases = {"time": time, "t1": wall, "shield_temperature[1]": logged}
    found = sj.fit("transient", cases=cases, fixed=fixed, vary={"eps_shield": {"guess": 0.1}})
    assert found.eps_shield == pytest.approx(0.05, rel=1e-4)
