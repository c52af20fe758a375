import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pint
import pytest
import xarray as xr
from designs import TUBE, WALLS, plane_flux, without
from hypothesis import given
from hypothesis import strategies as st

import shieldjax as sj
from shieldjax.engine.description.blocks import block_of
from shieldjax.materials.table import BUILT_IN

OVER = dict(t1=np.linspace(400, 900, 7), n_shields=range(5), perforation=np.linspace(0, 0.2, 23))
FIXED = {**without(WALLS, "t1"), "eps_shield": 0.1}


def test_chunks_make_up_the_grid(small_chunks):
    result = sj.sweep("stack", over=OVER, fixed=FIXED, outputs="heat_flux")
    assert result.heat_flux.dims == tuple(OVER) and list(result) == ["heat_flux"]
    assert isinstance(result.heat_flux.data, np.ndarray)
    expected = plane_flux(**dict(zip(OVER, np.ix_(*OVER.values()), strict=True)))
    np.testing.assert_allclose(result.heat_flux, expected, rtol=1e-13)


@given(shape=st.lists(st.integers(1, 50), max_size=4), points=st.integers(1, 5000))
def test_a_block_is_contiguous_and_neither_too_large_nor_wasteful(shape, points):
    block = block_of(shape, points)
    assert min(points / 4, np.prod(shape)) <= np.prod(block) <= points
    first = next((k for k, length in enumerate(block) if length > 1), len(block))
    assert list(block[first + 1 :]) == shape[first + 1 :]


def test_materials_and_counts_compile_once(new_process, specialised, compilations):
    over = {"material": [material.name for material in BUILT_IN], "n_shields": range(101)}
    with pytest.warns(
        sj.ShieldWarning, match=r"outside its material's .* at [\d,]+ of 1,919 points"
    ):
        result = sj.sweep("stack", over=over, fixed=TUBE)
        assert len(compilations) == 2  # for the grid, and for the warning's worst point
        sj.sweep("stack", over=over, fixed={**TUBE, "t1": 20})
    assert len(compilations) == 2
    one = sj.evaluate("stack", **TUBE, material="Aluminum Foil", n_shields=7)
    assert result.mass.sel(material="aluminium_foil", n_shields=7) == pytest.approx(float(one.mass))
    assert "shield_temperature" in one and "shield_temperature" not in result


def test_an_option_is_an_axis_and_lists_are_padded():
    shapes = ["plane", "sphere", "plane", "cylinder"]
    over = {"geometry": shapes, "eps_shield": [[0.1], [0.1, 0.2]]}
    fixed = without(TUBE, "geometry")
    result = sj.sweep("stack", over=over, fixed=fixed, outputs=["heat_rate", "shield_temperature"])
    assert list(result.eps_shield) == ["0.1", "0.1, 0.2"]
    assert result.shield_temperature.isnull().sum() == 4
    for position, geometry in enumerate(shapes):
        sized = without(fixed, "d1", "d2") if geometry == "plane" else fixed
        one = sj.evaluate("stack", **sized, geometry=geometry, eps_shield=[0.1, 0.2])
        np.testing.assert_allclose(result.shield_temperature[position, 1], one.shield_temperature)


def test_axes_move_together_and_keep_their_units_and_labels():
    fluid = {"fluid": ["helium", "nitrogen"]}
    t1 = xr.DataArray([-269.0, -196.0], fluid, attrs={"units": "degC"})
    over = {"t1": t1, "n_shields": [1, 2, 3], "eps1": xr.DataArray([0.1, 0.2], fluid)}
    result = sj.sweep("stack", over=over, fixed=without(FIXED, "eps1"))
    assert result.heat_flux.dims == ("fluid", "n_shields")
    expected = plane_flux(t1=77.15, eps1=0.2, n_shields=3)
    assert result.heat_flux.sel(fluid="nitrogen", n_shields=3) == pytest.approx(expected)


def test_an_axis_of_per_shield_lists_may_be_a_data_array():
    lists = xr.DataArray([[0.1, 0.2], [0.1, 0.2], [0.1, 0.2]], dims=("shield", "pack"))
    result = sj.sweep("stack", over={"eps_shield": lists}, fixed=WALLS)
    expected = plane_flux(eps_shield=np.array([0.1, 0.2]), n_shields=3)
    np.testing.assert_allclose(result.heat_flux, expected)


def test_gradients_match_differences_and_skip_padding():
    call = dict(over={"n_shields": [0, 1, 2]}, outputs=["heat_flux", "shield_temperature"])
    fixed = {**FIXED, "t1": 600}
    wanted = {"heat_flux": ["t1", "perforation"], "shield_temperature": "t1"}
    result = sj.sweep("stack", fixed=fixed, gradients=wanted, **call)
    up, down = (sj.sweep("stack", fixed={**fixed, "t1": t}, **call) for t in (600.001, 599.999))
    for name in wanted:
        np.testing.assert_allclose(result[f"d_{name}_d_t1"], (up - down)[name] / 0.002, rtol=1e-7)
    slope = (plane_flux(perforation=1e-7) - plane_flux(perforation=-1e-7)) / 2e-7
    assert result.d_heat_flux_d_perforation[1] == pytest.approx(slope, rel=1e-6)
    assert result.d_heat_flux_d_t1.units == "W m-2 K-1"


@pytest.mark.parametrize("count", [3, 12], ids=["forward", "reverse"])
def test_gradient_with_respect_to_a_list(count):
    result = sj.evaluate(
        "stack", **WALLS, eps_shield=[0.1] * count, gradients={"heat_flux": "eps_shield"}
    )
    slope = plane_flux(eps_shield=0.1 + 1e-7, n_shields=count) - plane_flux(
        eps_shield=0.1 - 1e-7, n_shields=count
    )
    assert result.d_heat_flux_d_eps_shield.dims == ("shield",)
    np.testing.assert_allclose(result.d_heat_flux_d_eps_shield, slope / 2e-7 / count, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "given", "si"),
    [
        ("t1", "27 degC", 300.15),
        ("t1", "-40 °F", 233.15),
        ("t1", pint.UnitRegistry().Quantity(27, "degC"), 300.15),
        ("eps1", "2 %", 0.02),
        ("area", "500 cm²", 0.05),
        ("area", "1e6mm^2", 1),
        ("shield_thickness", "25 µm", 25e-6),
        ("shield_thickness", "2 Mm", 2e-3),
    ],
)
@pytest.mark.filterwarnings("ignore:the unit of '2 Mm' is read as mm")
def test_values_carry_units(name, given, si):
    result = sj.evaluate("stack", **{**WALLS, "material": "copper", name: given})
    assert json.loads(result.attrs["fixed"])[name] == pytest.approx(si, rel=1e-12)


@pytest.mark.parametrize(
    ("axis", "values"),
    [
        ({"start": "0 degC", "stop": "20 degC", "step": "10 degC"}, [273.15, 283.15, 293.15]),
        ({"start": 0.1, "stop": 0.3, "step": 0.1}, [0.1, 0.2, 0.3]),
        ({"start": 1, "stop": 100, "num": 3, "log": True}, [1, 10, 100]),
        ({"start": 3, "stop": 1, "step": -1}, [3, 2, 1]),
        (pint.UnitRegistry().Quantity(np.array([0, 10, 20]), "degC"), [273.15, 283.15, 293.15]),
        (["1 K", 2, "3000 mK"], [1, 2, 3]),
    ],
)
def test_ways_to_write_an_axis(axis, values):
    np.testing.assert_allclose(sj.sweep("stack", over={"t1": axis}, fixed=FIXED).t1, values)


def test_datasets_are_cf_survive_netcdf_and_run_again(tmp_path):
    own = sj.Material(name="my foil", emissivity="4 %", density="2.7 g/cm3", thickness="10 um")
    result = sj.sweep(
        "stack",
        over={
            "material": ["copper", own],
            "t_shield": [[np.nan, 100], [80, np.nan]],
            "eps1": [0.1],
        },
        fixed=without(TUBE, "eps1"),
        outputs=["mass", "shield_load"],
        gradients={"shield_load": ["d2"]},
    )
    assert all({"units", "long_name"} <= each.attrs.keys() for each in result.variables.values())
    assert (result.format_version, result.shieldjax_version) == (2, sj.__version__)
    result.to_netcdf(tmp_path / "plain.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "plain.nc"), result)
    xr.testing.assert_identical(sj.run(tmp_path / "plain.nc", out=tmp_path / "streamed.nc"), result)


def test_a_result_in_format_1_opens_and_runs_again():
    path = Path(__file__).parents[1] / "data" / "format_1.nc"
    xr.testing.assert_allclose(sj.run(path), xr.load_dataset(path), rtol=1e-12)


def test_impossible_points_are_nan_with_one_warning(small_chunks):
    over = {"d2": np.linspace(0.01, 0.1, 67), "n_shields": range(3)}
    fixed = {**without(TUBE, "d2"), "eps_shield": 0.1}
    with pytest.warns(sj.ShieldWarning, match="NaN at 24 of 201 points: d2 must be") as caught:
        result = sj.sweep("stack", over=over, fixed=fixed, gradients={"heat_load": "eps1"})
    assert len(caught) == 1 and caught[0].filename == __file__
    for variable in result.values():
        assert (variable.isnull() == (result.d2 <= 0.02)).all()


def test_a_material_past_its_limits_or_without_a_density_is_reported():
    with pytest.warns(sj.ShieldWarning, match="above its material's service limit"):
        assert sj.evaluate("stack", **WALLS, material="aluminised_mylar").temperature_margin < 0
    painted = dict(WALLS, material=sj.Material(name="paint", emissivity=0.9))
    with pytest.warns(sj.ShieldWarning, match="mass is NaN: a material has no density"):
        sj.evaluate("stack", **painted, outputs="mass")


def test_a_missing_density_draws_no_warning_unless_mass_is_asked_for():
    painted = dict(WALLS, material=sj.Material(name="paint", emissivity=0.9))
    for result in (
        sj.sweep("stack", fixed=painted, over={"n_shields": [1, 2]}),
        sj.optimize("stack", fixed=painted, minimize="heat_load", vary={"n_shields": [1, 2]}),
        sj.propagate("stack", fixed=painted, uncertain={"eps_factor": {"min": 0.9, "max": 1}}),
    ):
        assert result.mass.isnull().all() and not result.attrs.get("warnings")


def test_progress_is_shown_only_when_wanted(small_chunks, capsys):
    sj.sweep("stack", over=OVER, fixed=FIXED, outputs="heat_flux")
    assert not capsys.readouterr().err
    sj.sweep("stack", over=OVER, fixed=FIXED, outputs="heat_flux", progress=True)
    assert "805/805" in capsys.readouterr().err


def test_importing_and_running_leave_jax_alone():
    script = """
import jax, shieldjax as sj
before = dict(jax.config.values)
sj.models, sj.sweep, sj.Material
assert not jax.live_arrays()
assert sj.evaluate("stack", t1=1, t2=4, eps1=1, eps2=1).heat_flux.dtype == "float64"
assert all(jax.config.values[name] == value for name, value in before.items())
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
