"""A path goes wherever an input's name does, and means the same as the whole list or record."""

from math import nan

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from designs import TUBE, WALLS, plane_flux, without
from hypothesis import given
from hypothesis import strategies as st

import shieldjax as sj
from shieldjax import cli

THREE = dict(TUBE, eps_shield=0.03, n_shields=3)
HEATED = dict(without(WALLS, "t1"), eps_shield=0.1)


@given(entry=st.integers(1, 3), value=st.floats(0.01, 1), listed=st.booleans())
def test_an_entry_replaces_just_itself(entry, value, listed):
    whole = np.where(np.arange(1, 4) == entry, value, 0.03)
    rest = dict(THREE, eps_shield=[0.03] * 3 if listed else 0.03)
    by_path = sj.evaluate("stack", **rest, **{f"eps_shield[{entry}]": value})
    xr.testing.assert_allclose(by_path, sj.evaluate("stack", **THREE | dict(eps_shield=whole)))


@pytest.mark.parametrize("program", ["general", "specialised"])
def test_entries_are_axes_and_the_rest_comes_from_defaults(program, request, tmp_path):
    if program != "general":
        request.getfixturevalue(program)
    over = {"t_shield[2]": ["-173.15 degC", 150], "perforation[1]": [0, 0.2], "n_shields": [2, 4]}
    fixed = {**TUBE, "material": "copper", "material[2]": "aluminium_foil"}
    result = sj.sweep("stack", fixed=fixed, over=over, out=tmp_path / "a.nc")
    assert result.heat_load.dims == ("t_shield_2", "perforation_1", "n_shields")
    assert result.t_shield_2.units == "K" and result.t_shield_2.values.tolist() == [100, 150]
    lists = dict(t_shield=[nan, 150, nan, nan], perforation=[0.2, 0, 0, 0])
    one = sj.evaluate(
        "stack", **TUBE, **lists, material=["copper", "aluminium_foil", *["copper"] * 2]
    )
    for name in ("heat_load", "mass"):
        assert result[name][1, 1, 1] == pytest.approx(float(one[name]), rel=1e-12)
    xr.testing.assert_allclose(sj.run(tmp_path / "a.nc"), result)


def test_sweeping_a_path_compiles_nothing_new(compilations):
    sj.evaluate("stack", **THREE)
    compilations.clear()
    sj.sweep("stack", fixed=THREE, over={"t_shield[3]": [100, 200], "eps_shield[1]": [0.1, 0.2]})
    assert not compilations


def test_a_gaps_entry_holds_for_every_count():
    mirrors = dict(t1=300, t2=20, eps1=0, eps2=0, eps_shield=0, layers_per_cm=10)
    result = sj.sweep("mli", fixed=mirrors | {"layers_per_cm[2]": 30}, over={"n_shields": [1, 6]})
    # Spacers alone are resistances in series for T²/2.
    resistance = (np.array([1, 6]) / 10**2.56 + 1 / 30**2.56) / 8.95e-8
    np.testing.assert_allclose(result.heat_flux, (300**2 - 20**2) / 2 / resistance)


def test_gradients_by_a_path_are_that_part_of_the_whole():
    wanted = {"heat_load": ["eps_shield[2]"]}
    call = dict(fixed=TUBE, over={"eps_shield": [[0.1, 0.2], [0.3, 0.4]]})
    part = sj.sweep("stack", **call, gradients=wanted)
    whole = sj.sweep("stack", **call, gradients={"heat_load": "eps_shield"})
    np.testing.assert_allclose(
        part.d_heat_load_d_eps_shield_2, whole.d_heat_load_d_eps_shield[:, 1]
    )
    xr.testing.assert_allclose(sj.run(part), part)
    heated = sj.evaluate("stack", **HEATED, t1={"power": 50}, gradients={"heat_rate": "t1.power"})
    assert heated.d_heat_rate_d_t1_power == pytest.approx(1)


def test_a_field_is_varied():
    best = sj.optimize(
        "stack",
        maximize="t1.power",
        vary={"t1.power": {"min": 1, "max": "5 kW"}},
        subject_to={"wall1_temperature": {"max": 600}},
        fixed=HEATED,
    )
    assert best.t1_power == pytest.approx(plane_flux(), rel=1e-6) and best.t1_power.units == "W"
    assert sj.run(best).t1_power == pytest.approx(float(best.t1_power))


def test_paths_in_a_table_a_study_and_a_selection(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rows.csv").write_text("row,t1.power [kW],perforation[1] (%)\na,0.5,10\nb,1,\n")
    (tmp_path / "s.toml").write_text(
        'model = "stack"\ncases = "rows.csv"\n[fixed]\neps1 = 0.5\neps2 = 0.5\neps_shield = 0.1\n'
        "t2.ambient = 300\n[over]\nt2.h = [10, 100]\n"
    )
    result = sj.run("s.toml", out="s.nc")
    np.testing.assert_allclose(result.wall2_temperature, [[350, 305], [400, 310]])  # P/(hA) above
    flux = plane_flux(result.wall1_temperature[0, 0].item(), 350, perforation=0.1)
    assert flux == pytest.approx(500)
    shown = CliRunner().invoke(cli.main, ["show", "s.nc", "--select", "t2.h=100"]).output
    assert "t2.h = 100" in shown and "ambient 300 K" in shown


def test_an_own_model_takes_paths_into_its_lists_and_records():
    def model(*, wall, x):
        return wall["a"] * x[0] + wall["b"] * x[1]

    fixed = {"wall": {"a": 1.0, "b": 2.0}, "x": [3.0, 4.0]}
    over = {"wall.b": [10.0, 20.0], "x[1]": [5.0]}
    result = sj.sweep(model, fixed=fixed, over=over, gradients={"model": "x[2]"})
    assert result["model"].values.tolist() == [[45], [85]]
    assert result.d_model_d_x_2.values.tolist() == [[10], [20]]


@pytest.mark.parametrize(
    ("fixed", "over", "message"),
    [
        (THREE, {"t_shield[4]": [80]}, "t_shield has the entries 1 to 3 where n_shields = 3"),
        (THREE, {"t_shield[0]": [80]}, "counted from 1"),
        (dict(THREE, n_shields=None), {"t_shield[2]": [80], "n_shields": [1, 5]}, "entries 1 to 1"),
        (dict(TUBE, eps_shield=[0.1, 0.2]), {"eps_shield[3]": [0.1]}, "the entries 1 to 2"),
        (THREE, {"t_shield[2]": [-5]}, "t_shield_2 has -5: it must be at least 0 K"),
        (THREE, {"d_shield[2]": [0.03]}, "d_shield was not given"),
        (THREE, {"eps1[1]": [0.1]}, "eps1 is not a list"),
        (THREE, {"t_shield.two": [80]}, r"An entry is written t_shield\[1\]"),
        (THREE, {"t1.power": [1]}, "t1 is given as a value"),
        (HEATED, {"t1.powr": [1]}, "did you mean 'power'.* absorptance"),
        (HEATED | {"t1.power": 1}, {"t1": {"power": [1]}}, "t1_power is given in both"),
        (HEATED, {"t1.emissivity": [2]}, "at most 1"),
        (HEATED | dict(t1={"heat_capacity": 5}), {}, "unknown field of t1: 'heat_capacity'"),
    ],
)
def test_a_wrong_path_is_refused_with_the_right_ones(fixed, over, message):
    with pytest.raises(sj.InputError, match=message):
        sj.sweep("stack", fixed=fixed, over=over)


def test_a_gradient_by_an_entry_of_an_input_that_was_left_out():
    plates = dict(t1=600, t2=300, eps1=0.5, eps2=0.5, eps_shield=0.5, n_shields=3)
    held = {"t_shield[2]": [400, 500]}
    found = sj.sweep("stack", fixed=plates, over=held, gradients={"heat_flux": "t_shield[2]"})
    # Two gaps, each of resistance 3, lie between wall 1 and the held shield.
    expected = -4 * 5.670374419e-8 * np.array([400, 500]) ** 3 / 6
    np.testing.assert_allclose(found.d_heat_flux_d_t_shield_2, expected, rtol=1e-12)
