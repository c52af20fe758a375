"""A model outside its assumptions says so, names the culprit, and is quiet on good input."""

import re
from math import nan

import numpy as np
import pytest
from designs import TUBE, WALLS, WORKLOADS, without

import shieldjax as sj
from shieldjax.physics.conduction import GASES

FILM = dict(t1=77, t2=293, eps1=0.9, eps2=0.9, material="aluminised_mylar", n_shields=30)
BLANKET = dict(FILM, layers_per_cm=20)
LAYER = dict(WORKLOADS["slab_steady"][3], t1=400)


def said(verb, *arguments, **keywords):
    """The warnings of a call, which its result must hold too."""
    with pytest.warns(sj.ShieldWarning) as caught:
        result = verb(*arguments, **keywords)
    assert [str(each.message) for each in caught] == result.attrs["warnings"].splitlines()
    return result.attrs["warnings"]


@pytest.mark.parametrize(
    ("model", "inputs", "message"),
    [
        ("stack", dict(TUBE, area="30 m2"), "^area has no effect: the size of cylinders"),
        ("stack", dict(WALLS, length=2), "^length has no effect: the size of planes"),
        ("stack", dict(TUBE, geometry="sphere", area=1, length=1), "^area, length have no"),
        ("stack", dict(TUBE, geometry="plane"), "^d1, d2 have no effect"),
        ("stack", dict(WALLS, perforation=0.1), "^perforation has no effect: there is no shield"),
        ("stack", dict(WALLS, eps_shield=0.1, shield_thickness=1e-4), "^shield_thickness has no"),
        ("mli", dict(BLANKET, accommodation=0.5), "^accommodation has no effect: .* no pressure"),
        ("mli", dict(FILM, n_shields=2, spacer_factor=2), "^spacer_factor has no effect"),
        ("slab_steady", dict(LAYER, boundary="temperature", h1=5), "^h1 has no effect"),
        ("slab_steady", without(LAYER, "scattering"), "^asymmetry has no effect"),
        ("mli", FILM, "no spacers.*: there are 30 layers of aluminised_mylar"),
        ("mli", dict(BLANKET, t1=20, pressure="1 mbar"), "freeze.* gap 1 has a face at 20 K"),
        ("lockheed", dict(t1=77, t2=300, n_shields=5, layers_per_cm=20), "20 to 112: it is 5$"),
        ("slab_steady", dict(LAYER, wavelength_edges=[0, 8e-6, 1e-5]), r"at 400 K, 5\d.\d % lies"),
        (
            "stack",
            dict(
                WALLS,
                material=[sj.Material(name="paint", emissivity=0.9), "copper"],
                outputs="mass",
            ),
            r"mass is NaN: .* \(paint\)",
        ),
    ],
)
def test_it_is_named(model, inputs, message):
    assert re.search(message, said(sj.evaluate, model, **inputs))


@pytest.mark.parametrize(
    "inputs",
    [
        dict(BLANKET, pressure="1 mbar"),
        dict(BLANKET, t1=20, pressure=0),
        dict(FILM, layers_per_cm=0),
        dict(FILM, spacer_conductance=0.01),
        dict(FILM, n_shields=4),
        dict(FILM, material="molybdenum", t1=1700, t2=700),
    ],
)
def test_an_ordinary_blanket_draws_no_warning(inputs):
    assert "warnings" not in sj.evaluate("mli", **inputs).attrs


def test_an_input_that_some_geometry_uses_is_not_idle():
    over = {"geometry": ["plane", "sphere"]}
    assert "warnings" not in sj.sweep("stack", fixed=without(TUBE, "geometry"), over=over).attrs


@pytest.mark.parametrize(
    ("gas", "pressure", "dew", "rtol"),
    [
        # CoolProp 8.1, at points that are not among ours.
        ("nitrogen", 2e4, 65.817, 0.005),
        ("argon", 2e5, 94.290, 0.005),
        ("hydrogen", 2e4, 15.918, 0.02),
        ("helium", 2e4, 2.880, 0.04),
        # The CRC Handbook's solid nitrogen, and Kaye and Laby's solid hydrogen.
        ("nitrogen", 100, 46.35, 0.01),
        ("hydrogen", 1000, 11.4, 0.01),
    ],
)
def test_dew_points(gas, pressure, dew, rtol, x64):
    assert GASES[gas].dew_point(np.float64(pressure)) == pytest.approx(dew, rel=rtol)


def test_a_spacer_across_a_wide_gap_is_named_and_a_density_of_zero_opens_it():
    wrapped = dict(
        geometry="cylinder", d1=0.2, d2=0.4, t1=4, t2=300, eps1=0.03, eps2=0.15, eps_shield=0.03,
        d_shield=0.3 + 0.001 * np.arange(21), t_shield=[45] + [nan] * 20, free_gap=True,
    )  # fmt: skip
    message = said(sj.evaluate, "mli", **wrapped, layers_per_cm=20)
    assert "gap 1 is 50 mm wide, and its pitch is 0.5 mm" in message
    opened = sj.evaluate("mli", **wrapped, layers_per_cm=[0] + [20] * 20)
    # Then only radiation crosses it, as between two concentric cylinders.
    radiated = 5.670374419e-8 * np.pi * 0.2 * (45**4 - 4**4) / (1 / 0.03 + (1 / 0.03 - 1) * 2 / 3)
    assert opened.heat_load == pytest.approx(radiated) and opened.gap_spacer[0] == 0
    assert opened.thickness == pytest.approx(0.01)


HOT = dict(
    fixed=dict(t2=300, eps1=0.8, eps2=0.8),
    over={"t1": [500, 1500, 900], "material": ["copper", "gold"], "n_shields": [0, 4, 2]},
    outputs=["shield_temperature", "temperature_margin"],
)


@pytest.mark.parametrize("program", ["general", "small_chunks"])
@pytest.mark.parametrize("model", ["stack", "mli"])
def test_on_a_grid_the_worst_point_is_named(model, program, request):
    if program != "general":
        request.getfixturevalue(program)
    with pytest.warns(sj.ShieldWarning):
        result = sj.sweep(model, **HOT)
    worst = result.isel(result.temperature_margin.argmin(...))
    t = float(worst.shield_temperature[0])
    assert (
        f"at worst, where t1 = 1500 K and material = {worst.material.item()} and n_shields = 4, "
        f"shield 1 ({worst.material.item()}) is at {t:.4g} K, and its limit is "
        f"{t + float(worst.temperature_margin):.4g} K"
    ) in result.attrs["warnings"]


def test_the_culprit_is_the_shield_furthest_past_its_own_data():
    inputs = dict(WALLS, material=["copper", "aluminium_foil", "copper"])
    assert re.search(
        r"shield 2 \(aluminium_foil\) is at 5\d\d.\d K, and its data run from 4 to 300 K",
        said(sj.evaluate, "stack", **inputs),
    )


def test_an_impossible_point_is_located():
    over = {"d2": [0.05, 0.015, 0.01]}
    assert "(first at d2 = 0.015 m)" in said(
        sj.sweep, "stack", fixed=without(TUBE, "d2"), over=over
    )
