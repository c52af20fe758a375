"""What the shields are made of: faces, factors, prices, and where emissivity is read."""

import pickle
from math import nan

import jax
import numpy as np
import pytest
from designs import WALLS, plane_flux
from scipy.constants import sigma

import shieldjax as sj

SIDED = sj.Material(
    name="sided", emissivity=0.05, emissivity_back=0.7, density=2000, thickness=1e-4, price=30,
    specific_heat=900,
)  # fmt: skip


def test_stack_reads_emissivity_between_the_nearest_fixed_surfaces():
    def eps(t):  # the built-in foil's curve
        return np.interp(t, [4, 78, 300], [0.011, 0.018, 0.03])

    walls = dict(t1=4, t2=300, eps1=0.03, eps2=0.15, material="aluminium_foil")
    alone = sj.evaluate("stack", **walls, t_shield=[45])
    gained = sigma * (300**4 - 45**4) / (1 / 0.15 + 1 / eps(45) - 1)
    passed = sigma * (45**4 - 4**4) / (1 / 0.03 + 1 / eps(45) - 1)
    assert alone.shield_load[0] == pytest.approx(gained - passed)
    held = [nan, 45, nan, nan]
    read = eps([((4**4 + 45**4) / 2) ** 0.25, 45, *[((45**4 + 300**4) / 2) ** 0.25] * 2])
    by_hand = sj.evaluate("stack", **walls | dict(material=None), eps_shield=read, t_shield=held)
    found = sj.evaluate("stack", **walls, t_shield=held)
    np.testing.assert_allclose(found.shield_load, by_hand.shield_load, rtol=1e-12)


@pytest.mark.parametrize("model", ["stack", "mli"])
def test_a_material_may_have_two_faces(model):
    result = sj.evaluate(model, **WALLS, material=SIDED)
    front, back = 1 / 0.5 + 1 / 0.05 - 1, 1 / 0.5 + 1 / 0.7 - 1
    assert result.heat_flux == pytest.approx(sigma * (600**4 - 300**4) / (front + back))
    settled = ((600**4 * back + 300**4 * front) / (front + back)) ** 0.25
    assert result.shield_temperature[0] == pytest.approx(settled)
    timed = sj.evaluate("response", **WALLS, material=SIDED, t_initial=300, t_target=320)
    assert timed.t_equilibrium == pytest.approx(settled)


@pytest.mark.parametrize("model", ["stack", "mli"])
def test_eps_factor_scales_every_face_up_to_one(model):
    result = sj.sweep(model, fixed={**WALLS, "eps_shield": 0.1}, over={"eps_factor": [0.5, 3, 20]})
    np.testing.assert_allclose(result.heat_flux, plane_flux(eps_shield=np.array([0.05, 0.3, 1])))
    sided = sj.evaluate(model, **WALLS, material=SIDED, eps_factor=2)
    assert sided.heat_flux == pytest.approx(sigma * (600**4 - 300**4) / (3 + 1 / 0.1 + 1 - 1))


def test_spacer_factor_scales_the_spacer_law():
    mirrors = dict(t1=300, t2=20, eps1=0, eps2=0, eps_shield=0, n_shields=9, layers_per_cm=20)
    result = sj.evaluate("mli", **mirrors, spacer_factor=2.5)
    # Keller et al. 1974, the solid term of eq. 4-14.
    assert result.heat_flux == pytest.approx(2.5 * 8.95e-8 * 20**2.56 * (300**2 - 20**2) / 2 / 10)


def test_cost_is_mass_times_price_and_needs_a_price():
    cheap = sj.Material(name="cheap", emissivity=0.2, density=8000, thickness=1e-4, price=2)
    result = sj.evaluate("stack", **WALLS, material=[SIDED, cheap], area=3, perforation=[0, 0.5])
    assert result.cost == pytest.approx(3 * (0.2 * 30 + 0.5 * 0.8 * 2))
    assert "cost" not in sj.evaluate("stack", **WALLS, material="copper")
    with pytest.raises(sj.InputError, match=r"'cost' needs the input 'material\.price'"):
        sj.evaluate("stack", **WALLS, material="copper", outputs="cost")
    with pytest.warns(sj.ShieldWarning, match=r"cost is NaN: a material has no price.*\(copper\)"):
        sj.evaluate("stack", **WALLS, material=[SIDED, "copper"], outputs="cost")


def test_new_outputs_are_attributes_that_survive_transformations():
    def pack(area):
        return sj.models.stack(**WALLS, material=SIDED, area=area)

    result = jax.jit(jax.vmap(pack))(np.array([1.0, 2.0]))
    assert len(result) == 10 and "cost" not in result._asdict()
    for each in (result, result._replace(mass=0), pickle.loads(pickle.dumps(result))):
        np.testing.assert_allclose(each.cost, [6, 12], rtol=1e-6)
    assert pickle.loads(pickle.dumps(pack(1.0))).cost == pytest.approx(6)
