"""What a fit's residuals show of its table, and that they show nothing of a sound one."""

import numpy as np
import pytest
from scipy.constants import Stefan_Boltzmann
from scipy.integrate import solve_ivp

import shieldjax as sj
from shieldjax.fitting.warnings import LateStart, began_late, find_outliers

RIG = dict(t1=500, t2=290, eps1=1, eps2=1, t_initial=290, areal_mass=2, specific_heat=800)
TIME = 25.0 * np.arange(30)


def warming(_, t):
    """A shield of emissivity 0.07 between black walls."""
    return 0.07 * Stefan_Boltzmann * (500**4 + 290**4 - 2 * t**4) / (2 * 800)


READINGS = solve_ivp(warming, TIME[[0, -1]], [290.0], t_eval=TIME, rtol=1e-9).y[0]
READINGS += np.random.default_rng(0).normal(0, 0.1, 30)


def fit(time, readings):
    table = {"time": time, "shield_temperature[1]": readings}
    return sj.fit("transient", cases=table, fixed=RIG, vary={"eps_shield": {"guess": 0.05}})


def test_a_late_clock_is_named_and_a_late_first_reading_is_not():
    with pytest.warns(sj.ShieldWarning, match="row 1, column 'time': time starts at 15 s") as told:
        assert fit(TIME + 15, READINGS).attrs["warnings"] == str(told[0].message)
    assert fit(TIME[1:], READINGS[1:]).eps_shield.item() == pytest.approx(0.07, rel=0.01)


@pytest.mark.filterwarnings("ignore:.*(cannot determine|on its bound)")
@pytest.mark.parametrize(("rows", "value"), [([30], 38), ([29, 30], 1645), ([1], 1645)])
def test_outliers_at_the_ends_of_a_log_are_named(rows, value):
    readings = np.where(np.isin(np.arange(1, 31), rows), value, READINGS)
    named = ", ".join(map(str, rows))
    with pytest.warns(sj.ShieldWarning, match=f"rows? {named}, column 'shield.* far from a fit"):
        assert "far from a fit" in fit(TIME, readings).attrs["warnings"]


def outliers_of_line(x, y):
    jacobian = np.stack([np.ones_like(x), x], axis=1)
    model = np.polyval(np.polyfit(x, y, 1), x)
    return np.flatnonzero(find_outliers(y, model, jacobian, np.ones_like(x), False)).tolist()


@pytest.mark.parametrize("count", [6, 12, 100])
def test_noise_and_a_smooth_misfit_are_no_outliers(count):
    random, x = np.random.default_rng(count), np.geomspace(1, 100, count)
    for noise in random.normal(size=(50, count)):
        for y in x + 5 * noise, x * (1 + 0.05 * noise), x**1.2, (x + noise).round():
            assert not outliers_of_line(x, y)
    x = np.linspace(1, 9, count)
    assert outliers_of_line(x, x + 0.01 * noise + 5 * (x == x[2])) == [2]


@pytest.mark.parametrize("noise", [0, 0.1, 2])
def test_a_sound_log_that_starts_after_0_did_not_begin_late(noise):
    random, start = np.random.default_rng(0), LateStart(np.arange(30), 290, "")
    for lead in np.geomspace(0.01, 100, 200):
        model = 500 - 210 * np.exp(-(TIME + lead) / 200)
        assert not began_late(start, (model + random.normal(0, noise, 30)).round(), model)
