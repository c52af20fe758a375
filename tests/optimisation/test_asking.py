"""What can be asked: sums, prices, entries, limits as axes, and lists that keep their order."""

import numpy as np
import pytest
import xarray as xr
from designs import TUBE, WALLS, plane_flux

import shieldjax as sj
from shieldjax.report.text.summary import summarise

FOIL = sj.Material(name="foil", emissivity=0.1, density=5000, thickness=1e-4, price=40)  # 0.5 kg/m²
COUNTS = {"n_shields": range(40)}


def test_a_weighted_sum_is_one_objective():
    call = dict(vary=COUNTS, fixed={**WALLS, "material": FOIL})
    best = sj.optimize("stack", minimize={"heat_load": 1, "mass": 20}, **call)
    sums = plane_flux(n_shields=np.arange(40)) + 10 * np.arange(40)
    assert best.n_shields == sums.argmin() and best.objective == pytest.approx(sums.min())
    other = sj.optimize("stack", maximize={"heat_load": -1, "mass": -20}, **call)
    assert other.n_shields == best.n_shields and other.objective == -best.objective
    xr.testing.assert_identical(sj.run(best), best)
    assert "1 × heat_load + 20 × mass" in summarise(best)


def test_the_cheapest_pack_that_survives():
    tough = sj.Material(name="tough", emissivity=0.1, density=5000, thickness=1e-4, price=900)
    cheap = sj.Material(**{**FOIL.record(), "max_temperature": 520})
    best = sj.optimize(
        "stack",
        minimize="cost",
        vary={"material": {"choices": [cheap, tough], "each": True}},
        subject_to={"temperature_margin": {"min": 0}},
        fixed={**WALLS, "n_shields": 5},
    )
    # With resistances of 2, five of 19, and 1, shield k has 19k − 8 of the 98 before it.
    hot = int(((600**4 - (600**4 - 300**4) * (19 * np.arange(1, 6) - 8) / 98) ** 0.25 > 520).sum())
    assert list(best.material) == ["tough"] * hot + ["foil"] * (5 - hot) and 0 < hot < 5
    assert best.cost == pytest.approx(0.5 * (900 * hot + 40 * (5 - hot)))


def test_a_limit_is_an_axis_like_any_other(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(
        """model = "stack"
        minimize = "heat_load"
        materials = [{name = "foil", emissivity = 0.1, density = 5000, thickness = 1e-4}]
        fixed = {t2 = 300, eps1 = 0.5, eps2 = 0.5, material = "foil"}
        vary.n_shields = {start = 0, stop = 39}
        over.subject_to.mass.max = ["1200 g", 3.1, 5]
        over.t1 = [500, 600]"""
    )
    best = sj.run(study, out=tmp_path / "best.nc")
    assert best.n_shields.dims == ("subject_to_mass_max", "t1")
    np.testing.assert_array_equal(best.n_shields.T, [[2, 6, 10]] * 2)
    assert best.subject_to_mass_max.units == "kg" and "subject_to.mass.max" in summarise(best)
    xr.testing.assert_equal(sj.run(tmp_path / "best.nc"), best)
    assert sj.run(best.sel(subject_to_mass_max=3.1)).n_shields.values.tolist() == [6, 6]


def test_an_entry_of_an_output_is_an_objective_or_a_limit():
    best = sj.optimize(
        "stack",
        maximize="shield_temperature[1]",
        vary={"eps_shield": {"min": 0.05, "max": 1, "each": 2}},
        fixed=WALLS,
        over={"subject_to.shield_temperature[2].max": [480, 1000]},
        subject_to={"eps_shield[1]": {"max": 0.5}},
    )
    # Shield 1 is hottest when it is as dull as allowed, and shield 2 as bright.
    np.testing.assert_allclose(best.eps_shield[1], [0.5, 0.05], rtol=1e-7)
    assert best.shield_temperature_2[0] == pytest.approx(480, rel=1e-7) and best.converged.all()
    np.testing.assert_array_equal(best.shield_temperature_1, best.shield_temperature[:, 0])
    xr.testing.assert_identical(sj.run(best), best)


@pytest.mark.parametrize(
    ("more", "least"),
    [({}, [21, 35, 35]), ({"spacing": "4 mm"}, [21, 35, 39])],
)
def test_diameters_keep_their_order_their_bounds_and_their_spacing(more, least):
    bounds = {"min": [0.021, 0.035, 0.021], "max": [0.049, 0.036, 0.049]}
    fixed = {**TUBE, "eps_shield": [0.03, 0.05, 0.1]}
    best = sj.optimize("stack", minimize="heat_load", vary={"d_shield": bounds | more}, fixed=fixed)
    # The load rises with every diameter, so each takes the least that it may.
    np.testing.assert_allclose(1e3 * best.d_shield, least, rtol=1e-8)
    assert best.converged


def test_a_density_for_each_gap_while_the_count_varies():
    fixed = dict(t1=20, t2=300, eps1=0.9, eps2=0.9, eps_shield=0.03)
    best = sj.optimize(
        "mli",
        minimize="heat_load",
        vary={"n_shields": [4, 7, 11], "layers_per_cm": {"min": 5, "max": 80, "each": True}},
        subject_to={"thickness": {"max": "2 mm"}},
        fixed=fixed,
    )
    count, density = int(best.n_shields), best.layers_per_cm.dropna("shield").values
    again = sj.evaluate("mli", **fixed, n_shields=count, layers_per_cm=density)
    assert count == len(density) and again.heat_load == pytest.approx(float(best.heat_load))
    assert again.thickness <= 0.002 and best.converged
    for n in (4, 7, 11):  # it beats every even blanket of that thickness
        even = sj.evaluate("mli", **fixed, n_shields=n, layers_per_cm=5 * (n + 1))
        assert best.heat_load < even.heat_load


def test_a_run_that_ends_too_soon_does_not_choose_in_silence():
    fixed = dict(t1={"heat_capacity": 9000}, t2=300, eps1=0.5, eps2=0.5, t_target=500, time=["1 h"])
    fixed |= dict(eps_shield=0.1, areal_mass=2, specific_heat=300, t_initial=1000)
    asked = dict(vary={"n_shields": [6, 3, 1]}, fixed=fixed)
    with pytest.raises(sj.InputError, match="54000 s, is after the last time, 3600 s"):
        sj.optimize(
            "transient",
            minimize="n_shields",
            subject_to={"time_to_target": {"min": "15 h"}},
            **asked,
        )
    with pytest.warns(sj.ShieldWarning, match="the run ends first"):
        assert not sj.optimize("transient", minimize="time_to_target", **asked).converged


def test_a_limit_on_a_value_that_hardly_changes_is_met_closely_in_float32():
    found = sj.optimize(
        "stack",
        maximize="eps_shield",
        vary={"eps_shield": {"min": 0.001, "max": 1}},
        subject_to={"reduction": {"min": "99.99 %"}},
        fixed=dict(t1=77, t2=300, eps1=0.9, eps2=0.9, n_shields=100),
        dtype="float32",
    )
    # The shields' resistance, 100 (2/ε − 1), is 9,999 times the walls'.
    assert found.eps_shield == pytest.approx(2 / (99.99 * (2 / 0.9 - 1) + 1), rel=0.02)


def test_a_pair_that_looks_like_bounds_is_questioned():
    with pytest.warns(sj.ShieldWarning, match="taken as two choices"):
        sj.optimize("stack", minimize="heat_load", vary={"eps_shield": (0.1, 0.5)}, fixed=WALLS)
