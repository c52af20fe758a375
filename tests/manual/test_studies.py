"""Every bundled study gives the numbers of an independent calculation, and what its comment says.

Each function below checks the study of its own name. None calls a model: it has only the result,
the study's inputs, and the materials' tables.
"""

import re
import tomllib
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.constants import atm, day, hour, sigma, zero_Celsius
from scipy.integrate import quad, simpson, solve_ivp
from scipy.optimize import brentq, fsolve

import shieldjax as sj
from shieldjax.materials.table import BUILT_IN
from shieldjax.report.files.page import write_page
from shieldjax.report.text.summary import summarise

STUDIES = sorted((Path(__file__).parents[2] / "sweeps").glob("*.toml"))
MATERIALS = {material.name: material for material in BUILT_IN}
EXPECTED_WARNINGS = {
    "blanket_vacuum": "the gas would convect",
    "furnace": "a shield's temperature is outside",
    "furnace_power": "a shield's temperature is outside",
}
# One study of each kind is also written as a page, which has these words besides its summary's.
IN_PAGE = {
    "blanket_density": "aluminised_mylar: Emissivity: Lockheed correlation",
    "cooler_cryostat": "Heat budget, in W; * marks each stage",
    "furnace_cycle": "Shields where n_shields = 2, time = 2 h",
    "hydrogen_sphere": "Shields where t_shield[6] = 40 K",
}
CHECKS = {}


def study(*, x, y, says):
    """Registers a check, with the axis labels of the study's figure and words of its summary."""

    def register(check):
        CHECKS[check.__name__] = check, (x, y), says
        return check

    return register


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.stem)
def test_study(path, tmp_path):
    check, labels, words = CHECKS[path.stem]
    text, changes = path.read_text("utf-8"), {}
    if path.stem == "vented_blankets":  # the ends of two of its axes will do, in half the time
        over = tomllib.loads(text)["over"]
        changes["over"] = over | {name: over[name] | {"num": 2} for name in ("eps1", "eps2")}
    with warnings.catch_warnings():
        if expected := EXPECTED_WARNINGS.get(path.stem):
            warnings.filterwarnings("ignore", f"{expected}[^;]*$", sj.ShieldWarning)
        result = sj.run(path, out=tmp_path / "result.nc", **changes).load()
    assert result.attrs.get("warnings", "").startswith(expected or "")
    for name in {"feasible", "converged"} & set(result):
        assert result[name].all()
    check(result)

    title, summary = text.partition("\n")[0].strip("#. "), " ".join(summarise(result).split())
    assert summary.startswith(title) and words in summary and "nan" not in summary
    ax = sj.plot(result)
    assert ax.has_data() and ax.get_title().startswith(title[:30])
    assert (ax.get_xlabel().partition("\n")[0], ax.get_ylabel()) == labels
    plt.close(ax.figure)
    if path.stem in IN_PAGE:
        write_page(result, page := tmp_path / "result.html", "result.nc")
        html = page.read_text("utf-8").replace("<wbr>", "")
        shown = " ".join(re.sub("<.*?>", " ", html).split())
        assert words in shown and IN_PAGE[path.stem] in shown
        assert "<img" in html and len(html) < 600_000  # small enough to send by mail


# Textbook formulas and reference data


def assert_same(found, expected, rtol):
    """For arrays whose dimensions have names."""
    assert_allclose(found, expected.broadcast_like(found).transpose(*found.dims), rtol)


def rises(values, axis=0):
    return (np.diff(values, axis=axis) > 0).all()


def radiation(t1, t2, eps1, eps2, area_ratio=1):
    """W/m² of surface 1, to a grey surface that encloses it: Incropera and DeWitt, table 13.3."""
    return sigma * (t1**4 - t2**4) / (1 / eps1 + area_ratio * (1 / eps2 - 1))


def tabulated(value, t):
    return np.interp(t, value["temperature"], value["value"]) if hasattr(value, "keys") else value


def emissivity(name, t):
    material = MATERIALS[name]
    return tabulated(material.emissivity, t) * (t / 300) ** material.eps_exponent


def areal_mass(name):
    return MATERIALS[name].density * MATERIALS[name].thickness


def seconds_per_areal_mass(name, net_flux, start, end):
    """For a lumped sheet to go from one temperature to another: ∫ c dT / q."""
    t = np.linspace(start, end, 2001)
    return simpson(tabulated(MATERIALS[name].specific_heat, t) / net_flux(t), x=t)


def blanket_gaps(t, eps1, eps2, layers_per_cm):
    """W/m² inward across each gap of a plane Mylar blanket, with Lockheed's law for silk net."""
    eps = np.r_[eps1, emissivity("aluminised_mylar", t[1:-1]), eps2]
    spacer = 8.95e-8 * layers_per_cm**2.56 * np.diff(t**2) / 2
    return radiation(t[1:], t[:-1], eps[1:], eps[:-1]) + spacer


def blanket_flux(t1, t2, eps, count, layers_per_cm):
    """W/m² through that blanket, with its temperatures found by SciPy."""

    def gaps(inner):
        return blanket_gaps(np.r_[t1, inner, t2], eps, eps, layers_per_cm)

    guess = np.linspace(t1**3, t2**3, count + 2)[1:-1] ** (1 / 3)
    return gaps(fsolve(lambda inner: np.diff(gaps(inner)), guess))[0]


def g10_integral(cold, warm):
    """∫ k dT in W/m, from NIST's cryogenic fit for G-10 CR along the warp."""
    fit = [-2.64827, 8.80228, -24.8998, 41.1625, -39.8754, 23.1778, -7.95635, 1.48806, -0.11701]
    return quad(lambda t: 10 ** np.polyval(fit[::-1], np.log10(t)), cold, warm)[0]


def coolprop(*arguments):
    from CoolProp.CoolProp import PropsSI

    return PropsSI(*arguments)


def latent_heat(fluid, pressure):
    vapour, liquid = (coolprop("H", "P", pressure, "Q", quality, fluid) for quality in (1, 0))
    return vapour - liquid


def fibre_conduction(density, thickness):
    """W/m² from 400 K to 300 K, with Langlais and Klarsfeld's conductivity in mW/(m K)."""
    solid = 0.0527 * density**0.91
    integral = quad(lambda t: 0.2572 * t**0.81 + solid * (1 + 0.0013 * t), 300, 400)[0]
    return 1e-3 * integral / thickness


def diffused(emission, absorption, scattering, asymmetry, thickness):
    """W/m² between black walls, by Rosseland's diffusion with Deissler's jump at each wall."""
    return emission / (0.75 * (absorption + scattering * (1 - asymmetry)) * thickness + 1)


def enhancement(eps, holes):
    """Shevchenko's eq. 5."""
    return 1 - holes + holes * (1 + (1 - eps) * (1 - holes)) / (1 - (1 - eps) ** 2 * (1 - holes))


def tube_load(eps1):
    """W/m into Incropera and DeWitt's bare tube."""
    return -np.pi * 0.02 * radiation(77, 300, eps1, 0.05, 20 / 50)


# Shields in vacuum


@study(x="number of shields", y="heat load [W]", says="1 0.25167 0.4955 ← lowest heat_load")
def tube(result):
    assert_allclose(result.heat_load, [0.50, 0.25], atol=0.005)  # as the book prints them
    drop, shield = sigma * (300**4 - 77**4), (2 / 0.02 - 1) / (np.pi * 0.035)
    loads = np.array([tube_load(0.02), drop / (drop / tube_load(0.02) + shield)])
    assert_allclose(result.heat_load, loads, 1e-9)
    assert_allclose(result.heat_rate, -loads, 1e-9)
    assert_allclose(result.reduction, 1 - loads / loads[0], atol=1e-9)


@study(x="change in heat_flux for a 1 % rise [W/m²]", y="", says="heat_flux 1579.7 W/m²")
def unlike_shields(result):
    t1, t2, shields = 873.16, 403.16, np.array([0.276, 0.22])
    resistance = 1 / 0.19 + 1 / 0.76 - 1 + np.sum(2 / shields - 1)
    flux = sigma * (t1**4 - t2**4) / resistance
    assert_allclose(flux * 5.669e-8 / sigma, 1579.33, atol=0.005)  # CodeCogs, with their σ
    assert_allclose(result.heat_flux, flux, 1e-9)
    gradients = {
        "t1": 4 * sigma * t1**3,
        "t2": -4 * sigma * t2**3,
        "eps1": flux / 0.19**2,
        "eps2": flux / 0.76**2,
        "eps_shield": 2 * flux / shields**2,
        "perforation": flux * np.sum((1 - shields / 2) / (shields / 2) ** 2),
    }
    for name, gradient in gradients.items():
        assert_allclose(result[f"d_heat_flux_d_{name}"], gradient / resistance, 1e-8)


@study(x="number of shields", y="heat load [W]", says="stack: 1,217,454 designs")
def cryostat(result):
    assert_same(result.heat_load.sel(n_shields=0), tube_load(result.eps1), 1e-9)
    # Evenly spaced shields have the mean diameter of the walls.
    area = result.n_shields * np.pi * 0.035 * (1 - result.perforation)
    for name in result.material.values:
        assert_same(result.mass.sel(material=name), area * areal_mass(name), 1e-9)
    assert rises(-result.heat_load, axis=1)


@study(x="mass of the shields [kg]", y="heat load [W]", says="minimize heat_load minimize mass")
def cryostat_front(result):
    assert rises(result.heat_load) and rises(-result.mass)  # so no design beats another in both
    sheets = [areal_mass(name) for name in result.material.values]
    assert_allclose(result.mass, result.n_shields * np.pi * 0.035 * sheets, 1e-9)
    # Its ends are the most of the best mirror in the cold, and one sheet of the lightest film.
    designs = list(zip(result.material.values, result.n_shields.values, strict=True))
    assert designs[0] == ("gold", 40)
    assert designs[-40:] == [("aluminised_mylar", count) for count in range(40, 0, -1)]


@study(
    x="emissivity toward the surroundings (t2)",
    y="temperature of wall 2 [K]",
    says="0.1 0.9 61.565 241.66 0.73312",
)
def sunshield(result):
    # Three resistances in series, from the sunlit face's own equilibrium to space.
    absorbed, back = 1361 * result.t1_absorptance, result.t2_emissivity
    flux = absorbed / 0.7 / (1 / 0.7 + 4 * (2 / 0.03 - 1) + 1 / back)
    assert_same(result.heat_flux, flux, 1e-8)
    assert_same(result.wall1_temperature, ((absorbed - flux) / 0.7 / sigma + 3**4) ** 0.25, 1e-8)
    assert_same(result.wall2_temperature, (flux / back / sigma + 3**4) ** 0.25, 1e-8)


@study(
    x="open fraction of a shield",
    y="emission relative to a solid sheet",
    says="Best (highest enhancement)",
)
def perforated_screen(result):
    assert_same(result.enhancement, enhancement(result.eps_shield, result.perforation), 1e-9)


@study(x="shield emissivity", y="open fraction of a shield", says="0.2 0.375 1.5625")
def best_perforation(result):
    root = np.sqrt(result.eps_shield * (2 - result.eps_shield))
    best = root / (1 + root)  # Shevchenko's eq. 6
    assert_allclose(result.perforation, best, atol=1e-5)
    assert_allclose(result.enhancement, enhancement(result.eps_shield, best), 1e-9)


@study(x="shield number", y="shield temperature [K]", says="keep mass max 70 kg")
def furnace(result):
    names, shields = result.material.values, result.shield_temperature.values
    t, eps = np.r_[2000, shields, 300], np.r_[0.8, [*map(emissivity, names, shields)], 0.5]
    assert_allclose(radiation(t[:-1], t[1:], eps[:-1], eps[1:]), result.heat_load.item(), 1e-6)
    assert result.mass == pytest.approx(sum(map(areal_mass, names))) and result.mass <= 70
    margins = [MATERIALS[name].max_temperature for name in names] - shields
    assert result.temperature_margin == pytest.approx(margins.min()) and margins.min() >= 20
    assert names[0] in ("tungsten", "graphite")


# Shields in time


@study(x="target temperature [K]", y="time to reach the target [s]", says="0.08 328 inf")
def shield_response(result):
    def net(t, eps):
        return radiation(373, t, 0.08, eps) - radiation(t, 288, eps, 0.8)

    for case in range(3):
        one = result.isel(case=case).sel(eps1=0.08)
        eps, capacity = one.eps_shield.item(), 0.27 * one.specific_heat.item()
        assert_allclose(one.t_equilibrium, settled := brentq(net, 288, 373, eps), 1e-9)
        assert (np.isinf(one.time_to_target) == (one.t_target >= settled)).all()
        seconds = capacity * quad(lambda t, eps: 1 / net(t, eps), 288, 298, eps)[0]
        assert_allclose(one.time_to_target.sel(t_target=298), seconds, 1e-8)


@study(
    x="temperature of surface 2 [K]", y="shield thickness [µm]", says="aluminium_foil 1.0922 150"
)
def shield_regulation(result):
    def mass_needed(name, t2):
        def net(t):
            eps = emissivity(name, t)
            return radiation(t2, t, 0.8, eps) - radiation(t, 100, eps, 0.1)

        return hour / seconds_per_areal_mass(name, net, 100, 150)

    for t2, design in result.groupby("t2"):
        choices = ["aluminium_foil", "copper", "gold", "stainless_304"]
        mass, name = min((mass_needed(name, t2), name) for name in choices)
        assert design.material.item() == name
        assert_allclose(design.mass, mass, 1e-3)
    assert_allclose(result.peak_temperature, 150, 1e-5)


@study(x="time [h]", y="shield temperature [K]", says="material history least greatest at 1388.9 h")
def cool_down(result):
    settled = {}
    for name in result.material.values:
        t = result.shield_temperature.sel(material=name, shield=1)

        def net(t, name=name):
            return 2 * radiation(78, t, 0.1, emissivity(name, t))

        assert_allclose(result.heat_flux.sel(material=name), net(t) / 2, 1e-6, 1e-6)
        midway = t[abs(t - 150).argmin("time")]
        seconds = areal_mass(name) * seconds_per_areal_mass(name, net, 293, midway.item())
        assert_allclose(midway.time, seconds, 1e-3)
        settled[name] = result.time[t < 79][0]
    assert settled["aluminised_mylar"] < day and settled["aluminium_plate"] > 7 * day


@study(x="time [min]", y="shield temperature [°C]", says="greatest at 184 min")
def blanket_orbit(result):
    film = MATERIALS["aluminised_mylar"]

    def warming(time, state):
        """In K/s, of three shields and the cover."""
        t, eps = np.r_[293.15, state], np.r_[0.1, emissivity(film.name, state[:3]), 0.05]
        sun = np.interp(time, [3420, 3430], [1361, 0])
        lost = 0.75 * sigma * (t[-1] ** 4 - 150**4) - 0.4 * sun
        outward = np.r_[radiation(t[:-1], t[1:], eps[:-1], eps[1:]), lost]
        capacity = areal_mass(film.name) * tabulated(film.specific_heat, state[:3])
        return -np.diff(outward) / np.r_[capacity, 75]

    orbit = result.sel(n_shields=3, time=slice(5400))
    times = orbit.time.values
    t = solve_ivp(warming, (0, 5400), [293.15] * 4, t_eval=times, max_step=10, rtol=1e-6).y
    assert_allclose(orbit.shield_temperature[:, :3], t[:3].T, atol=0.05)
    assert_allclose(orbit.wall2_temperature, t[3], atol=0.05)
    assert 180 < np.ptp(result.wall2_temperature.values) < 200
    assert rises(-abs(result.heat_flux).max("time"))


@study(x="time [h]", y="shield temperature [K]", says="n_shields peak_temperature [K] mass [kg]")
def furnace_cycle(result):
    assert_allclose(result.mass, result.n_shields * np.pi * 0.25 * 0.4 * areal_mass("molybdenum"))

    def passed(t):
        """W/m over π, into the one shield and out of it."""
        eps = emissivity("molybdenum", t)
        inner = 0.2 * radiation(1800, t, 0.8, eps, 0.2 / 0.25)
        return inner, 0.25 * radiation(t, 600, eps, 0.5, 0.25 / 0.3)

    # It is steady by the end of the hold.
    steady = brentq(lambda t: np.subtract(*passed(t)), 600, 1800)
    assert_allclose(result.peak_temperature.sel(n_shields=1), steady, 1e-5)
    assert_allclose(result.heat_flux_2.sel(n_shields=1, time=3600), passed(steady)[1] / 0.3, 1e-5)
    assert rises(-result.heat_flux_2.max("time"))
    assert rises(result.shield_temperature.sel(shield=1, time=7200))


@study(x="time [h]", y="temperature of wall 1 [°C]", says="n_shields time_to_target [h]")
def furnace_power(result):
    load = result.wall1_temperature - zero_Celsius
    # The heater's energy is in the load or has reached the jacket. The shields keep under 3 %.
    lost = np.pi * 0.36 * 0.4 * result.heat_flux_2.integrate("time")
    assert_allclose(9e3 * (load.isel(time=-1) - 25) + lost, 3e3 * 7230, 0.03)
    without_loss = 9e3 * (1200 - 25) / 3e3
    assert rises(np.r_[without_loss, result.time_to_target[::-1], 1.25 * without_loss])
    assert rises(load.max("time")) and rises(load.isel(time=-1))


# Blankets


@study(x="temperature of surface 2 [K]", y="layer density [1/cm]", says="300 14.8 36 0.27795 25")
def blanket_density(result):
    assert_allclose((result.n_shields + 1) / result.layers_per_cm, 2.5, 1e-6)  # cm: it is full
    for t2, design in result.groupby("t2"):
        counts = design.n_shields.item() + np.array([-1, 0, 1])
        fewer, best, more = (blanket_flux(20, t2, 0.9, n, (n + 1) / 2.5) for n in counts)
        assert_allclose(design.heat_load, best, 1e-5)
        assert fewer > best < more
    assert rises(result.layers_per_cm)


@study(x="shield number", y="layer density [1/cm]", says="max 60 1/cm, for each shield")
def blanket_variable_density(result):
    count = result.n_shields.item()
    density = result.layers_per_cm.values[:count]
    per_gap, t = np.r_[density, density[-1]], np.r_[20, result.shield_temperature[:count], 300]
    assert_allclose(blanket_gaps(t, 0.03, 0.9, per_gap), result.heat_load.item(), 1e-6)
    assert_allclose(np.sum(1 / per_gap), 1, 1e-6)  # cm
    assert density[0] == pytest.approx(60) and rises(density[1:])


@study(
    x="outgassing of a shield face [Pa m³/(s m²)]",
    y="open fraction of a shield",
    says="vary perforation min 1e-05, max 0.2",
)
def blanket_perforation(result):
    # Holes cost aβ and trapped gas bg/β, so the best β and its cost both go as √g.
    cost = result.heat_load - blanket_flux(77, 300, 0.1, 30, 15)
    for each in (result.perforation, cost):
        assert_allclose(np.diff(np.log(each)) / np.diff(np.log(result.outgassing)), 0.5, atol=0.035)


@study(
    x="gas pressure, read by a gauge at 300 K [Pa]",
    y="heat load [W]",
    says="Warnings the gas would convect, which is left out",
)
def blanket_vacuum(result):
    for gas in result.gas.values:
        load = result.heat_load.sel(gas=gas)
        assert rises(load) and load.sel(pressure=1e-3) < 1.2 * load[0]
        # At the top, the gas conducts as a continuum across the annulus.
        t = np.linspace(77.4, 293, 21)
        integral = simpson(coolprop("L", "T", t, "P", 1e3, str(gas)), x=t)
        assert_allclose(load[-1], 2 * np.pi * integral / np.log(120 / 60), 0.03)


@study(x="number of shields", y="heat load [W]", says="Best for each material")
def vented_blankets(result):
    load, holes = result.heat_load, result.perforation
    # The gradient by the perforation integrates to the change in the load along that axis.
    integral = simpson(result.d_heat_load_d_perforation * holes, x=np.log(holes))
    assert_allclose(load[..., 0] + integral, load[..., -1], 0.01)
    best = load.argmin("perforation").sel(n_shields=slice(5, None))
    assert ((best > 0) & (best < holes.size - 1)).all()
    for name in ("eps1", "eps2", "eps_factor"):
        assert (result[f"d_heat_load_d_{name}"] > 0).all()


@study(x="held shield temperature 6 [K]", y="heat load [W]", says="shield_load[6] [W]")
def hydrogen_sphere(result):
    assert_allclose(result.shield_temperature.sel(shield=6), result.t_shield_6)
    lifted = result.shield_load.sel(shield=6)
    # Both loads cross the open gap, where the gas adds less than 1 % to the radiation.
    last, diameter = result.shield_temperature.sel(shield=12), 2 + 2 * 12 / 1000
    flux = radiation(last, 293, emissivity("aluminised_mylar", last), 0.15, (diameter / 2.1) ** 2)
    assert_allclose(result.heat_load + lifted, -np.pi * diameter**2 * flux, 0.01)
    assert rises(result.heat_load) and rises(-lifted.sel(t_shield_6=slice(60, None)))


# Vessels. Fluids are fitted to CoolProp within 0.5 %.


@study(
    x="share of the heat that reaches the stage [%]",
    y="",
    says="plate 4.2091 0.0006208 0 0 0.008978 0.9 * 0 0.9096",
)
def cooler_cryostat(result):
    (plate, shield, vessel), loads = result.stage_temperature.values, result.stage_load.values
    assert_allclose(loads[0], np.interp(plate, [2.8, 4.2, 10], [0, 0.9, 7]), 1e-6)
    assert_allclose(loads[1], np.interp(shield, [30, 45, 80], [0, 35, 90]), 1e-6)
    lower = 3 * 50e-6 / 0.08 * g10_integral(plate, shield)
    upper = 3 * 110e-6 / 0.07 * g10_integral(shield, vessel)
    assert_allclose(result.support_heat, [lower, upper], 0.01)
    inner, outer = (np.pi * d * (length + d / 2) for d, length in ((0.25, 0.3), (0.32, 0.45)))
    radiated = -inner * radiation(plate, shield, 0.05, 0.06, inner / outer)
    assert_allclose(loads[0], 0.9 + radiated + result.support_heat[0], 1e-6)
    assert_allclose(loads.sum(), 0.9 + 1, 1e-6)  # the heaters are all that is put in
    assert_allclose(result.carnot_power, loads[:2] @ (vessel / np.array([plate, shield]) - 1), 1e-6)


@study(x="number of layers (stages.inner)", y="hold time [day]", says="← highest hold_time")
def helium_dewar(result):
    capacity = 0.12 * coolprop("D", "P", atm, "Q", 0, "helium") * latent_heat("helium", atm)
    assert_allclose(result.hold_time, capacity / result.heat_load, 0.005)
    assert_allclose(result.boil_off_per_day, day / result.hold_time, 1e-9)
    assert (result.stages_inner_n_layers + result.stages_outer_n_layers == 60).all()
    assert 0 < result.stages_inner_n_layers[result.hold_time.argmax("share")] < 30


@study(
    x="mass of the blankets [kg]",
    y="share of the liquid lost [%/day]",
    says="boil_off_per_day [%/day] mass [kg]",
)
def hydrogen_tank(result):
    layers = result.stages_tank_n_layers
    assert layers.values.tolist() == list(range(120, 0, -5))  # each layer buys something
    area = np.pi * 2 * (2 + 3)
    assert_allclose(result.mass, layers * area * areal_mass("aluminised_mylar"), 1e-9)
    assert_allclose(result.boil_off, result.heat_load / latent_heat("parahydrogen", 2e5), 0.005)
    boiling = coolprop("T", "P", 2e5, "Q", 0, "parahydrogen")
    struts = 8 * 20e-4 / 0.3 * g10_integral(boiling, 293.15)
    assert_allclose(result.heat_load[layers == 60], 2 * struts, 0.05)


# Fibrous layers


@study(x="thickness [m]", y="total heat flux [W/m²]", says="Best (smallest heat_flux)")
def fibrous_layer_steady(result):
    radiated = diffused(sigma * (400**4 - 300**4), 40, result.scattering, 0.4, result.thickness)
    estimate = radiated + fibre_conduction(20, result.thickness)
    # Adding the two is good to a few per cent, and exact as the layer becomes thick.
    assert_same(result.heat_flux, estimate, 0.05)
    assert_same(result.heat_flux[-1, -1], estimate[-1, -1], 0.005)


@study(x="fraction of the thickness", y="temperature [K]", says="10 temperature [K] 300 400")
def fibrous_layer_walls(result):
    def emission(t):
        """In each band, by Planck's law in x = hc/(λkT)."""
        x = np.r_[100, 14387.77 / t / np.array([6, 8, 12, 20]), 0]
        shares = [quad(lambda x: x**3 / np.expm1(x), x[k + 1], x[k])[0] for k in range(5)]
        return sigma * t**4 * 15 / np.pi**4 * np.array(shares)

    optics = np.array([[8, 25, 140, 55, 70], [260, 190, 60, 55, 30], [0.6, 0.5, 0.3, 0.2, 0.1]])
    steady = diffused(emission(400) - emission(300), *optics, 0.1).sum() + fibre_conduction(10, 0.1)
    assert_allclose(result.heat_flux.sel(density=10, time=600), steady, 0.03)
    middle = result.temperature.sel(position=0.5, method="nearest")
    assert rises(middle, axis=1) and rises(-middle)
    # By conduction alone, the middle would not have warmed by a millikelvin in 5 s.
    assert (middle.sel(time=5) > 300.1).all()


@study(x="fraction of the thickness", y="temperature [K]", says="h1 [W/(m² K)] history least")
def fibrous_layer_open(result):
    # What is conducted at each face is what the air takes, by Newton's law of cooling.
    front, back = (result.isel(position=end) for end in (0, -1))
    assert_same(front.conductive_flux, result.h1 * (295 - front.temperature), 1e-4)
    assert_same(back.conductive_flux, 5 * (back.temperature - 295), 1e-4)
    heated = result.temperature.sel(time=120)
    assert (heated.argmax("position") > 0).all() and rises(-heated.max("position"))
