"""`cryostat`, against a nested SciPy solve, `mli`, closed forms and conservation."""

import copy
import re

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from designs import MYLAR, dewar
from nested_dewar import SIGMA, along_g10, nested_solve
from random_cryostats import random_cryostats

import shieldjax as sj
from shieldjax.report.text.budget import budget
from shieldjax.report.text.summary import summarise

COLD = dict(name="cold", shape="cylinder", diameter=0.2, length=0.3, emissivity=0.03, temperature=4)
SHIELD = dict(name="shield", shape="cylinder", diameter=0.3, length=0.45, emissivity=0.05)
VESSEL = dict(name="vessel", area=1.2, emissivity=0.15, temperature=295)
ROD = dict(name="rod", between=["cold", "vessel"], material="g10", area="1 cm2", length=0.1)
AREAS = np.pi * 0.2 * 0.4, np.pi * 0.3 * 0.6, 1.2


def pure(**inputs):
    """With nothing wrapped, this compiles no layer solver."""
    with jax.enable_x64(True):
        return jax.jit(lambda: sj.models.cryostat(**inputs))()


def test_a_dewar_matches_a_nested_scipy_solve_and_conserves_energy(tmp_path):
    over = {"stages.shield.n_layers": [1, 30], "stages[2].vapour_efficiency": [0.2, 1]}
    found = sj.sweep("cryostat", fixed=dewar(), over=over, out=tmp_path / "dewar.nc")
    expected = [[nested_solve(n, 15, each) for each in (0.2, 1)] for n in (1, 30)]
    # The fluid's series and the conductor's curve are each good to a few parts in 10⁴.
    np.testing.assert_allclose(
        found.stage_temperature.sel(stage="shield"), np.array(expected)[..., 0], 2e-4
    )
    np.testing.assert_allclose(found.boil_off, np.array(expected)[..., 1], 5e-4)
    np.testing.assert_allclose(found.stage_load.sum("stage"), 0, atol=1e-12)
    np.testing.assert_allclose(found.hold_time * found.boil_off, 12.47, 1e-3)  # NIST: 124.7 kg/m³
    np.testing.assert_allclose(found.hold_time * found.boil_off_volume, 0.1)
    np.testing.assert_allclose(found.boil_off_per_day * found.hold_time, 86400)
    xr.testing.assert_equal(sj.run(tmp_path / "dewar.nc"), found)


def test_the_budget_adds_up():
    design = changed(("stages", 1, dict(power=0.25)))
    found = sj.evaluate("cryostat", **design)
    terms = budget(found)
    np.testing.assert_allclose(terms.power, [0, 0.25, 0], atol=1e-9)
    np.testing.assert_allclose(terms.supports, [*found.support_heat.values, 0])
    assert re.search(r"shield .* [\d.]+ \*.* 0.25 ", summarise(found)) and sj.plot(found).patches


def test_an_edit_compiles_nothing(compilations):
    sj.evaluate("cryostat", **(design := dewar()))
    compilations.clear()
    design["stages"][0] |= dict(
        n_layers=1, layers_per_cm=5, power="20 mW", fluid_pressure="1.2 bar"
    )
    design["stages"][1] |= dict(vapour_efficiency=None, temperature=60, degradation=2)
    design["supports"][0] |= dict(material=None, conductivity=0.3, count=3)
    design["supports"][1] |= dict(material="stainless_304")
    design |= dict(
        eps_shield=None, eps_exponent=None, material="aluminised_mylar", perforation=0.01
    )
    assert sj.evaluate("cryostat", **design).support_heat[0] == pytest.approx(
        3 * 7.5e-4 * 0.3 * (60 - 4.407), rel=1e-4
    )  # NIST: helium boils at 4.407 K at 1.2 bar
    assert not compilations


def test_two_stages_are_a_plane_blanket_with_a_free_gap():
    common = dict(material="aluminised_mylar", perforation=0.01, pressure=1e-3, gas="helium")
    inner = {**COLD, "temperature": 20, "n_layers": 25, "layers_per_cm": 18, "degradation": 2.5}
    whole = sj.evaluate("cryostat", stages=[inner, VESSEL], **common, spacer_factor=1.5)
    wall = 1 / (1 + AREAS[0] / 1.2 * (1 / 0.15 - 1))
    blanket = sj.evaluate(
        "mli", t1=20, t2=295, eps1=0.03, eps2=wall, n_shields=25, layers_per_cm=18, free_gap=True,
        area=AREAS[0], **common, spacer_factor=1.5,
    )  # fmt: skip
    assert whole.heat_load == pytest.approx(2.5 * float(blanket.heat_load), rel=1e-9)
    assert whole.mass == pytest.approx(float(blanket.mass))
    for mode in ("gap_radiation", "gap_spacer", "gap_gas"):
        assert whole[mode].item() == pytest.approx(-2.5 * float(blanket[mode][:25].mean()))


def test_bare_stages_follow_their_closed_forms():
    found = pure(stages=[COLD, SHIELD, VESSEL], supports=[{**ROD, "area": 1e-4, "count": 3}])
    inner = 1 / (0.03 * AREAS[0]) + (1 / 0.05 - 1) / AREAS[1]
    outer = 1 / (0.05 * AREAS[1]) + (1 / 0.15 - 1) / AREAS[2]
    radiated, conducted = SIGMA * (295**4 - 4**4) / (inner + outer), 3e-3 * along_g10(4, 295)
    np.testing.assert_allclose(found.gap_radiation, radiated, rtol=1e-10)
    np.testing.assert_allclose(found.support_heat, conducted, rtol=2e-4)
    np.testing.assert_allclose(
        found.stage_load, np.array([1, 0, -1]) * (radiated + conducted), 2e-4
    )
    np.testing.assert_allclose(found.carnot_power, (radiated + conducted) * 291 / 4, 2e-4)


def test_sukhatmes_nitrogen_flask():
    # A Textbook on Heat Transfer, example 3.13, which takes the latent heat as 201 kJ/kg.
    flask = dict(shape="sphere", diameter=0.32, emissivity=0.02, fluid="nitrogen")
    jacket = dict(shape="sphere", diameter=0.36, emissivity=0.02, temperature=303)
    assert float(pure(stages=[flask, jacket]).boil_off) * 3600 == pytest.approx(0.0309, rel=0.015)


def test_gradients_match_finite_differences():
    design = dewar(layers=6) | dict(
        perforation=0.05, pressure=1e-4, gas="helium", spacer_factor=1.0
    )
    values = {
        "stages.bath.fluid_pressure": 1.1e5,
        "stages.bath.diameter": 0.5,
        "stages.shield.layers_per_cm": 15,
        "stages.shield.vapour_efficiency": 0.8,
        "stages.vessel.temperature": 290,
        "supports.upper.area": 1e-4,
        "perforation": 0.05,
        "eps_shield": 0.03,
        "stages.shield.power": 0.1,
    }
    steps = np.r_[[np.zeros(9)], np.eye(9), -np.eye(9)] * 1e-4 + 1
    over = {
        k: xr.DataArray(x * steps[:, j], dims="step") for j, (k, x) in enumerate(values.items())
    }
    fixed = {name: value for name, value in design.items() if name not in values}
    found = sj.sweep("cryostat", fixed=fixed, over=over, gradients={"hold_time": list(values)})
    differences = (found.hold_time[1:10].values - found.hold_time[10:].values) / 2e-4
    slopes = [x * found[f"d_hold_time_d_{k.replace('.', '_')}"][0] for k, x in values.items()]
    np.testing.assert_allclose(slopes, differences, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::shieldjax.errors.ShieldWarning")
def test_random_designs_converge_and_conserve_energy():
    call = random_cryostats("coolers", 200)
    found = sj.sweep("cryostat", **call)
    assert found.converged.all()
    # What the two coolers lift is what the vessel and the heaters give.
    supplied = found.stages_1_power + found.stages_2_power - found.stage_load[:, 3]
    np.testing.assert_allclose(found.stage_load[:, :2].sum("stage"), supplied, rtol=1e-6)
    lifted = np.interp(found.stage_temperature[:, 1], [28, 45, 80], [0, 40, 100], np.nan, np.nan)
    within = ~np.isnan(lifted)
    np.testing.assert_allclose(found.stage_load[within, 1], lifted[within], rtol=1e-6, atol=1e-9)


def made_up_map():
    """Rows that are not quite straight, in no order, with a corner missing."""
    random = np.random.default_rng(1)
    first, second = (
        x.ravel()[:-2] for x in np.meshgrid([0, 15, 30, 60], [0, 1, 2.5, 5], indexing="ij")
    )
    first, second = (x * random.uniform(1, 1.002, 14) for x in (first, second))
    columns = {"Q1 (W)": first, "Q2 [mW]": 1e3 * second}
    columns |= {
        "T1_K": 25 + first**2 / 90 + second,
        "2nd stage temperature": 3 + second**0.8 + first / 80,
    }
    return pd.DataFrame(columns).sample(frac=1, random_state=0)


def on_coolers(cooler, shield_cooler):
    dark = dict(emissivity=0, temperature=None)
    return [COLD | dark | {"cooler": cooler}, SHIELD | dark | {"cooler": shield_cooler}, VESSEL]


def test_a_load_map_gives_back_its_own_points(tmp_path):
    (table := made_up_map()).to_csv(path := tmp_path / "map.csv", index=False)
    loads = {"stages.shield.power": table.iloc[:, 0], "stages.cold.power": table.iloc[:, 1] / 1e3}
    fixed = {"stages": on_coolers(path, path)}
    found = sj.sweep("cryostat", fixed=fixed, cases=pd.DataFrame(loads))
    np.testing.assert_allclose(found.stage_temperature[:, [1, 0]], table.iloc[:, 2:], rtol=1e-9)
    xr.testing.assert_equal(sj.run(found), found)
    with pytest.warns(
        sj.ShieldWarning, match="load map.*'shield' takes 58 W and 'cold' takes 4.5 W"
    ):
        sj.evaluate("cryostat", **fixed, **dict(zip(loads, (58, 4.5), strict=True)))


def test_a_capacity_curve_and_a_conductivity_come_from_tables(tmp_path):
    (tmp_path / "head.csv").write_text("T (K),Cooling power (W)\n10,10\n3,0\n4.2,1.5\n")
    (tmp_path / "peek.csv").write_text("temperature,k [mW/m-K]\n2,10\n300,308\n")
    (tmp_path / "study.toml").write_text(
        """model = "cryostat"
        fixed.stages = [{area = 1, emissivity = 0, cooler = "head.csv"},
                        {area = 2, emissivity = 1, temperature = 292}]
        fixed.supports = [{between = [1, 2], conductivity = "peek.csv", area = 1e-3, length = 1}]
        over."stages[1].power" = [0.5, 12]"""
    )
    with pytest.warns(sj.ShieldWarning, match="beyond its cooler's data.* 1 of 2 .*0 to 10 W"):
        found = sj.run(tmp_path / "study.toml").isel(stages_1_power=0)
    t = found.stage_temperature[0].item()
    assert found.support_heat.item() == pytest.approx(1e-6 * (300**2 - (t + 8) ** 2) / 2)
    assert t == pytest.approx(3 + 1.2 / 1.5 * (0.5 + found.support_heat.item()))


def changed(*edits):
    """The dewar, with (list, position, fields) or top-level inputs changed."""
    design = copy.deepcopy(dewar())
    for edit in edits:
        if isinstance(edit, dict):
            design |= edit
        else:
            design[edit[0]][edit[1]] |= edit[2]
    return design


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("stages", 1, dict(diameter=0.45)), "'bath' does not fit inside 'shield'"),
        (("stages", 1, dict(length=0.55)), "'shield' does not fit inside 'vessel'"),
        (("stages", 1, dict(layers_per_cm=3)), "that on 'shield' is 100 mm, in a gap of 50 mm"),
        (
            ("stages", 1, dict(temperature=50)),
            "'shield' has both temperature and vapour_efficiency",
        ),
        (("stages", 2, dict(temperature=None)), "nothing is held: .*'vessel'"),
        (("stages", 2, dict(n_layers=5)), "outermost stage has no gap"),
        (("stages", 1, dict(fluid="neon", vapour_efficiency=None)), "only the first stage may"),
        (("stages", 1, dict(name="bath")), "two stages are named 'bath'"),
        (("stages", 1, dict(emisivity=0.1)), "did you mean 'emissivity'"),
        (("stages", 1, dict(area=2)), "'shield' has both area and shape"),
        (("stages", 1, dict(cooler=5)), "cooler of stage 'shield' must be a curve"),
        (("stages", 1, dict(cooler=made_up_map())), "exactly two stages"),
        (("stages", 1, dict(power=-50)), "no steady state: 'shield'"),
        (("stages", 0, dict(volume=100)), "it is 100 m³, in 0.144 m³"),
        (("stages", 0, dict(fluid_pressure=1.2)), "the range is 0.5 to 2.2 bar"),
        (("supports", 0, dict(between=["bath", "sheild"])), "did you mean 'shield'"),
        (("supports", 0, dict(material="g11")), "did you mean 'g10'"),
        (("supports", 0, dict(conductivity=1)), "'lower' needs a material or a conductivity"),
        (dict.fromkeys(MYLAR), "give eps_shield or material"),
    ],
)
def test_a_bad_design_is_refused_by_name(edit, message):
    with pytest.raises(sj.InputError, match=message):
        sj.evaluate("cryostat", **changed(edit))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            ("supports", 0, dict(material="ti_6al_4v")),
            "'lower' has an end at 4.224 K.* 23 to 300 K",
        ),
        (("supports", 1, dict(area=1.5)), "supports.upper.area has 1.5 with no unit"),
        (("stages", 1, dict(layers_per_cm=None)), "no spacers.*'shield' has 30 layers"),
        (("stages", 0, dict(power=-5)), "the bath loses heat"),
        (dict(pressure=1e-4), "condense.*'bath' is at 4.224 K"),
    ],
)
def test_a_doubtful_design_is_named(edit, message):
    with pytest.warns(sj.ShieldWarning, match=message):
        sj.evaluate("cryostat", **changed(edit))


def test_a_cooler_past_the_flat_end_of_its_curve_is_named():
    curve = dict(temperature=[2.8, 4.2, 10, 20], value=[0, 0.9, 7, 7])
    plate = dict(name="plate", area=0.3, emissivity=0.05, power=7.05, cooler=curve)
    with pytest.warns(sj.ShieldWarning, match="'plate' takes 7 W .* ending at 20 K"):
        sj.evaluate("cryostat", stages=[plate, {**VESSEL, "temperature": 50}])


def test_fields_are_columns_however_they_are_spelt_and_entries_are_ranked():
    fixed = dict(stages=[COLD, VESSEL], supports=[ROD])
    cases = {"stages_cold_power [W]": [1, 2, 2], "supports.rod.material": ["g10", "g10", "nylon"]}
    found = sj.sweep("cryostat", fixed=fixed, cases=cases | {"rod.length [cm]": [10] * 3})
    rises = np.diff(found.stage_load.sel(stage="cold"))
    assert rises[0] == pytest.approx(1) and rises[1] < 0
    assert "lowest stage_load_cold" in summarise(found, by="stage_load.cold")
    assert "(cold)" in sj.plot(found, "stage_load.cold").get_ylabel()
    with pytest.raises(sj.InputError, match="is not continuous"):
        sj.evaluate("cryostat", **fixed, gradients={"heat_load": ["supports.rod.material"]})
