"""A user's program, written against release 882629f. It must run unchanged on every later one.

Expected values are closed forms, or are taken from the sources named beside them.
"""

import warnings
from pathlib import Path
from typing import Annotated, NamedTuple

import jax
import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner
from jax import Array

import shieldjax as sj
from shieldjax import quantities as q
from shieldjax.cli import main
from shieldjax.declarations import Flag, Status
from shieldjax.models import stack
from shieldjax.numerics.floats import common_float
from shieldjax.physics.blackbody import emissive_power_difference

SIGMA = 5.670374419e-8  # CODATA 2018
# Each gap between surfaces of emissivity 0.5 has the resistance 1/0.5 + 1/0.5 − 1 = 3.
WALLS = dict(t1=600, t2=300, eps1=0.5, eps2=0.5)
BLACK = SIGMA * (600**4 - 300**4)

DULL = Flag("the emissivity is above 0.9", "caution")
STATUS = Status(DULL)


class Radiator(NamedTuple):
    heat_flux: q.HeatFlux
    status: Annotated[Array, STATUS]


def radiator(*, t1: q.T1, t2: q.T2, eps1: q.Eps1, eps_factor: q.EpsFactor = 1.0) -> Radiator:
    real = common_float(locals())
    eps = real(eps1) * real(eps_factor)
    flux = eps * emissive_power_difference(real(t1), real(t2))
    return STATUS.report(Radiator, {DULL: eps > 0.9}, heat_flux=flux)


def line(x, slope, offset):
    return {"y": slope * x + offset}


def own_models():
    with pytest.warns(sj.ShieldWarning, match="above 0.9"):
        aged = sj.evaluate(radiator, t1=600, t2=300, eps1=0.5, eps_factor=1.9)
    assert aged.heat_flux == pytest.approx(0.95 * BLACK)

    def bill(*, rod, cost):
        return {"total": cost * rod["length"]}

    # `cost` is in the glossary, but as a bare name it takes no bound from there.
    bills = sj.sweep(bill, fixed={"rod": {"length": 1.0}, "cost": -2}, over={"rod.length": [2, 3]})
    np.testing.assert_allclose(bills.total.sel(rod_length=3), -6)


def pure_functions():
    foil = sj.Material(name="foil", emissivity=0.25, density=2000, thickness=1e-3, price=5)
    with jax.enable_x64(True):
        pack = jax.jit(lambda x: stack(**WALLS, material=foil, n_shields=2, eps_factor=x))(2.0)
    assert len(pack) == 10 and pack.wall1_temperature is None
    assert pack.cost == pytest.approx(2 * 2000 * 1e-3 * 5)
    assert pack.heat_flux == pytest.approx(BLACK / 9)


def paths():
    held = np.array([400.0, 500.0])
    grid = sj.sweep(
        "stack",
        fixed={**WALLS, "eps_shield": 0.5, "t_shield": [np.nan, 450, np.nan]},
        over={"t_shield[2]": held},
        gradients={"heat_flux": "t_shield[2]"},
        title="A held shield",
        units="kW/m2, degC",
    )
    np.testing.assert_allclose(grid.heat_flux, SIGMA * (600**4 - held**4) / 6)
    np.testing.assert_allclose(grid.d_heat_flux_d_t_shield_2, -4 * SIGMA * held**3 / 6)
    ax = sj.plot(grid, "heat_flux", units="degC")
    np.testing.assert_allclose(ax.lines[0].get_xdata(), grid.t_shield_2 - 273.15)
    assert ax.get_title().startswith("A held shield")


def floating_walls():
    gap = dict(eps1=0.5, eps2=0.5)
    heated = sj.sweep("stack", fixed={**gap, "t2": 300}, over={"t1.power": ["1 kW", "2 kW"]})
    np.testing.assert_allclose(heated.wall1_temperature**4, 300**4 + 3 * heated.t1_power / SIGMA)
    outside = dict(irradiation=1361, absorptance=0.4, emissivity=0.8, ambient=3, h=2, t_gas=250)
    sunlit = sj.evaluate("mli", **gap, t1=300, t2=outside, eps_shield=0.5, n_shields=2)
    cover = float(sunlit.wall2_temperature)
    taken = 0.4 * 1361 + 2 * (250 - cover) + 0.8 * SIGMA * (3**4 - cover**4)
    assert taken == pytest.approx(SIGMA * (cover**4 - 300**4) / 9, rel=1e-5)


def cryostats():
    stages = [
        dict(name="bath", shape="sphere", diameter="0.5 m", emissivity=0.05, fluid="nitrogen"),
        dict(name="vessel", shape="sphere", diameter="1 m", emissivity=0.2, temperature=300),
    ]
    rods = dict(name="rods", between=["bath", "vessel"], conductivity=0.5, area="1 cm2", length=0.2)
    dewar = sj.sweep(
        "cryostat",
        fixed={"stages": stages, "supports": [rods]},
        over={"supports.rods.count": [3, 6]},
    )
    # Nitrogen boils at 77.355 K, and takes 199.18 kJ/kg to do so (Span et al. 2000).
    radiated = np.pi * 0.5**2 * SIGMA * (300**4 - 77.355**4) / (1 / 0.05 + (1 / 0.2 - 1) / 4)
    conducted = np.array([3, 6]) * 0.5 * 1e-4 / 0.2 * (300 - 77.355)
    np.testing.assert_allclose(dewar.support_heat.sel(support="rods"), conducted, rtol=1e-4)
    np.testing.assert_allclose(dewar.stage_load.sel(stage="bath"), radiated + conducted, rtol=1e-4)
    np.testing.assert_allclose(dewar.boil_off, dewar.heat_load / 199.18e3, rtol=1e-3)
    assert sj.plot(dewar, "budget").has_data()


def fits_and_bands():
    data = pd.DataFrame({"x": [0.0, 1, 2, 3], "y": [1.1, 2.9, 5.1, 6.9], "y_sd": 0.1})
    vary = {"slope": {"min": 0.1, "max": 10, "log": True}, "offset": {"guess": 0}}
    fit = sj.fit(line, cases=data, vary=vary, relative=False, out="line.nc")
    best, covariance = np.polyfit(data.x, data.y, 1, w=1 / data.y_sd, cov="unscaled")
    np.testing.assert_allclose([fit.slope, fit.offset], best, rtol=1e-6)
    np.testing.assert_allclose([fit.slope_sd**2, fit.offset_sd**2], np.diag(covariance), rtol=1e-6)
    residuals = (fit.y - fit.y_measured) / fit.y_sd
    assert fit.converged and fit.chi_square == pytest.approx(float((residuals**2).sum()))
    assert fit.correlation.dims == ("parameter", "other_parameter") and sj.plot(fit).has_data()

    # At the mean of the data, a fitted line is as sure as their mean.
    band = sj.propagate(line, fixed={"x": 1.5}, uncertain="line.nc")
    np.testing.assert_allclose([band.y_mean, band.y_sd], [4, 0.1 / np.sqrt(4)], rtol=0.01)
    # The variances of the two terms are 3² × 0.1² and 0.4².
    band = sj.propagate(
        line,
        fixed={"x": 3},
        uncertain={"slope": {"mean": 2, "sd": 0.1}, "offset": {"mean": 1, "sd": 0.4}},
        quantiles=[0.5, 0.8413],
        samples=4096,
        seed=1,
        sobol=True,
    )
    np.testing.assert_allclose(band.y, [7, 7.5], rtol=0.01)
    for share in (band.y_first_order, band.y_total_order, band.y_correlation**2):
        np.testing.assert_allclose(share.sel(input=["slope", "offset"]), [0.36, 0.64], atol=0.01)
    assert band.unanswered == 0


def optimisations():
    # With ε at its 90 % quantile, 0.5, n shields pass 1/(n + 1) of what the bare walls do.
    safe = sj.optimize(
        "stack",
        minimize="n_shields",
        vary={"n_shields": range(1, 20)},
        fixed=WALLS,
        over={"subject_to.heat_flux.max": [BLACK / 3 / 4.5, BLACK / 3 / 9.5]},
        uncertain={"eps_shield": {"min": 0.05, "max": 0.55}},
        quantile=0.9,
        samples=256,
        seed=0,
    )
    assert safe.n_shields.values.tolist() == [4, 9]
    assert (safe.heat_flux_nominal < safe.heat_flux).all()

    def trade(x):
        return {"rising": x, "falling": 1 / x}

    interval = {"x": {"min": 0.5, "max": 4}}
    summed = sj.optimize(trade, minimize={"rising": 1, "falling": 4}, vary=interval)
    np.testing.assert_allclose([summed.x, summed.objective], [2, 4], rtol=1e-4)
    front = sj.optimize(trade, minimize=["rising", "falling"], vary=interval, front_points=5)
    assert front.sizes["design"] <= 5
    np.testing.assert_allclose(front.x[[0, -1]], [0.5, 4])


def commands():
    for words in (
        "example tube",
        "run tube.toml --units mW",
        "show tube.nc -u mW --csv tube.csv --xlsx tube.xlsx",
        "plot tube.nc -u mW -o tube.svg",
        "report tube.nc --select n_shields=0:1 --units mW --out page.html",
        "models cryostat",
        "materials g10_warp",
    ):
        ran = CliRunner().invoke(main, words.split())
        assert ran.exit_code == 0, ran.output
    # Incropera and DeWitt's tube: 0.50 W bare, and 0.25 W with a shield.
    np.testing.assert_allclose(pd.read_csv("tube.csv")["heat_load [mW]"], [500, 250], atol=5)
    assert {"Inputs", "Designs"} <= set(openpyxl.load_workbook("tube.xlsx").sheetnames)
    assert "mW" in Path("page.html").read_text("utf-8") and Path("tube.svg").exists()


PARTS = (
    own_models, pure_functions, paths, floating_walls, cryostats, fits_and_bands, optimisations,
    commands,
)  # fmt: skip

if __name__ == "__main__":
    warnings.simplefilter("error", sj.ShieldWarning)
    for part in PARTS:
        part()
