"""The built-in materials against their sources."""

import numpy as np
import pytest

import shieldjax as sj
from shieldjax.materials import specific_heats
from shieldjax.materials.lookup import find_material
from shieldjax.materials.table import BUILT_IN, UNVERIFIED

each_material = pytest.mark.parametrize("material", BUILT_IN, ids=lambda material: material.name)
# CRC Handbook: kg/m³, J/(kg K) at 300 K, and melting point.
ELEMENTS = {
    "aluminium_foil": (2700, 897, 933),
    "copper": (8960, 384, 1358),
    "silver": (10500, 235, 1235),
    "gold": (19300, 129, 1337),
    "nickel": (8900, 445, 1728),
    "titanium": (4506, 522, 1943),
    "niobium": (8570, 265, 2750),
    "molybdenum": (10200, 251, 2895),
    "tantalum": (16400, 140, 3290),
    "tungsten": (19300, 132, 3687),
}


def specific_heat(name, t):
    curve = find_material(name).specific_heat
    return np.interp(t, curve["temperature"], curve["value"])


@each_material
def test_each_is_complete_and_says_where_it_comes_from(material):
    assert material.density > 0
    assert material.thickness > 0
    assert material.valid_range[0] < material.valid_range[1] < np.inf
    assert material.valid_range[0] < material.max_temperature < np.inf
    assert all(part in material.source for part in ("Emissivity", "Specific heat", "Service limit"))


@each_material
def test_specific_heat_collapses_in_the_cold(material):
    values = specific_heat(material.name, np.geomspace(4, 300, 50))
    assert np.all(np.diff(values) > 0)
    assert values[0] < 0.01 * values[-1]


@pytest.mark.parametrize("name", ELEMENTS)
def test_elements_match_the_crc_handbook(name):
    density, at_room, melting_point = ELEMENTS[name]
    material = find_material(name)
    assert (material.density, specific_heat(name, 300)) == (density, at_room)
    assert material.max_temperature == pytest.approx(0.65 * melting_point, rel=0.01)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("aluminium_plate", (0.29, 8.85, 348, 954)),
        ("stainless_304", (2.07, 13.5, 205, 470)),
        ("aluminised_mylar", (0.79, 57.9, 338, 755)),
    ],
)
def test_cold_specific_heats_match_nist(name, expected):
    # NIST's fits for alloy 6061, 304L and Kapton, which are quoted to two or three figures.
    np.testing.assert_allclose(specific_heat(name, [4, 20, 77, 300]), expected, rtol=0.01)


def test_straight_lines_follow_the_fit_between_points():
    t = np.geomspace(4, 300, 500)
    fit = specific_heats._ALUMINIUM_6061(t)
    np.testing.assert_allclose(specific_heat("aluminium_plate", t), fit, rtol=0.05)


def test_a_debye_estimate_comes_near_a_measured_metal():
    # Martin 1973 for copper's Debye temperature and electronic term, against NIST's fit.
    t = np.geomspace(4, 300, 50)
    estimate = specific_heats._debye(63.546, 344.3, 0.691)(t)
    np.testing.assert_allclose(estimate, specific_heats._COPPER(t), rtol=0.25)


def test_unchecked_emissivities_are_marked():
    marked = {m.name for m in BUILT_IN if "Emissivity: unverified typical value" in m.source}
    assert marked == {"gold", "inconel", "molybdenum", "nickel"}


def emissivity(name, t):
    curve = find_material(name).emissivity
    return np.interp(t, curve["temperature"], curve["value"])


@each_material
def test_curves_are_short_enough_to_share_a_program(material):
    assert len(material.specific_heat["value"]) <= 31
    assert not isinstance(material.emissivity, dict) or len(material.emissivity["value"]) <= 8


def test_hot_stainless_is_duller_than_molybdenum():
    # Richmond and Harrison 1962 at 200 and 1000 °C; Incropera's table A.1 at 1000 K.
    np.testing.assert_allclose(emissivity("stainless_304", [473, 1273]), [0.20, 0.28])
    assert specific_heat("stainless_304", 1000) == pytest.approx(611)
    t = np.linspace(600, 1273, 20)
    assert np.all(emissivity("stainless_304", t) > 2 * emissivity("molybdenum", t))


def test_tantalum_follows_its_resistivity():
    # Parker and Abbott's formula, with the resistivity of Milošević et al. in Ω cm.
    t = np.linspace(300, 2500, 23)
    x = t * 100 * np.polyval([5.1236e-18, -6.3911e-14, 5.1923e-10, -1.03e-8], t)
    formula = 0.766 * x**0.5 - (0.309 - 0.0889 * np.log(x)) * x - 0.0175 * x**1.5
    np.testing.assert_allclose(emissivity("tantalum", t), formula, rtol=0.02)


def test_niobium_follows_its_fit():
    # The public fit to Cheng et al. 1987 and Maglić et al. 1994.
    t = np.linspace(300, 2500, 23)
    fit = np.polyval([-2.23163e-8, 1.54653e-4, 2.68362e-2], t - 300)
    np.testing.assert_allclose(emissivity("niobium", t), fit, rtol=0.015)


def test_the_data_range_is_what_both_faces_share():
    def made(front, back):
        faces = ({"temperature": t, "value": [0.1, 0.2]} if t else 0.1 for t in (front, back))
        return sj.Material(name="film", emissivity=next(faces), emissivity_back=next(faces))

    assert made([20, 300], [80, 400]).valid_range == (80, 300)
    assert made(None, [80, 400]).valid_range == (80, 400)
    with pytest.raises(sj.InputError, match="share no temperatures"):
        made([20, 70], [80, 400])


def test_the_materials_marked_unverified_are_those_whose_sources_say_so():
    assert {each.name for each in BUILT_IN if "unverified" in each.source} == {*UNVERIFIED}
