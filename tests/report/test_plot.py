import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from designs import TUBE, WALLS, plane_flux, without

import shieldjax as sj

SIGMA = 5.670374419e-8  # CODATA 2018


@pytest.fixture(autouse=True)
def drawn():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


@pytest.fixture(scope="module")
def grid():
    over = {
        "material": ["gold", "copper"],
        "n_shields": range(30),
        "length": np.geomspace(0.01, 100, 21),
    }
    outputs = ["heat_rate", "heat_load", "shield_temperature"]
    return sj.sweep(
        "stack",
        fixed=TUBE,
        over=over,
        outputs=outputs,
        gradients={"heat_load": ["t2", "perforation"]},
    )


def test_lines_of_a_named_slice(grid):
    ax = sj.plot(grid)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("number of shields", "heat load [W]")
    assert ax.get_title() == "stack: length = 0.01 m"  # that of the best design
    np.testing.assert_array_equal(ax.lines[1].get_xydata().T, [range(30), grid.heat_load[1, :, 0]])
    # With no shield, it is a centimetre of Incropera and DeWitt's tube, which takes 0.50 W/m.
    assert ax.lines[1].get_ydata()[0] == pytest.approx(0.0050, abs=5e-5)
    assert [text.get_text() for text in ax.get_legend().texts] == ["gold", "copper"]
    assert "length = 0.1 m" in sj.plot(grid, select={"length": "10 cm"}).get_title()


def test_a_heat_map_with_logarithmic_scales(grid):
    ax = sj.plot(grid, select={"material": "gold"})
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "log")
    assert type(ax.collections[0].norm).__name__ == "LogNorm"
    assert (ax.get_xlabel(), ax.get_ylabel()) == (
        "number of shields",
        "length of the cylinders [m]",
    )
    np.testing.assert_array_equal(ax.collections[0].get_array(), grid.heat_load[0].T)
    assert sj.plot(grid, "heat_rate", x="length").get_yscale() == "symlog"


def test_temperature_through_the_stack(grid):
    ax = sj.plot(grid, "shield_temperature", select={"n_shields": 29})
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("shield number", "shield temperature [K]")
    assert [line.get_xydata().tolist() for line in ax.lines[-2:]] == [[[0, 77]], [[30, 300]]]


def test_sensitivities_are_comparable(grid):
    ax = sj.plot(grid, "sensitivities")
    at = grid.isel(grid.heat_load.argmin(...))
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], [at.d_heat_load_d_t2 * 3])
    assert "not ranked: perforation" in ax.get_xlabel()


def test_lines_are_in_the_units_asked_for():
    found = sj.sweep("stack", fixed=without(WALLS, "t1"), over={"t1": [373.15, 473.15, 773.15]})
    ax = sj.plot(found, "heat_flux", units="degC, kW/m2")
    assert ax.get_xlabel().endswith("[°C]") and ax.get_ylabel().endswith("[kW/m²]")
    fluxes = plane_flux(t1=found.t1, n_shields=0) / 1e3
    np.testing.assert_allclose(ax.lines[0].get_xydata().T, [[100, 200, 500], fluxes])


def test_sensitivities_are_ranked_by_the_change_for_one_per_cent():
    def plates(t1, t2, eps1, eps2):
        return {"heat_flux": plane_flux(t1, t2, eps1, eps2, n_shields=0)}

    ax = sj.plot(sj.evaluate(plates, **WALLS, gradients={"heat_flux": ["t2", "eps1", "t1"]}))
    assert [t.get_text() for t in ax.get_yticklabels()] == [
        "t1 = 600 K",
        "eps1 = 0.5",
        "t2 = 300 K",
    ]
    # x ∂q/∂x for q = σ(T₁⁴ − T₂⁴)/(1/ε₁ + 1/ε₂ − 1), whose denominator is 3.
    changes = np.array([4 * SIGMA * 600**4, plane_flux(n_shields=0) / 0.5, -4 * SIGMA * 300**4]) / 3
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], 0.01 * changes)


def test_labels_are_drawn_as_written():
    cases = {"offer": [r"$\bad{$", "_b"], "t1": [400, 500]}
    ax = sj.plot(sj.sweep("stack", cases=cases, fixed=without(WALLS, "t1")))
    assert ax.get_yticklabels()[1].get_text() == "_b"
    loads = [plane_flux(t1=t1, n_shields=0) for t1 in cases["t1"]]
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], loads)


def test_one_design_with_nothing_to_draw_is_tabulated():
    _, ax = plt.subplots()
    assert sj.plot(sj.evaluate("stack", **WALLS), ax=ax) is ax
    cells = [cell.get_text().get_text() for cell in ax.tables[0].get_celld().values()]
    assert f"{plane_flux(n_shields=0):.5g} W/m²" in cells


def test_a_missing_extra_names_its_install_command(grid, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        sj.plot(grid)


def test_an_axis_is_not_spent_on_rounding():
    def spiked(x):
        return {"start": x**100, "level": 150 + 1e-10 * x}

    found = sj.sweep(spiked, over={"x": [1e-3, 0.98, 0.99, 1]})
    assert sj.plot(found, "start").get_yscale() == "linear"
    plt.close("all")
    assert np.ptp(sj.plot(found, "level").get_ylim()) > 1
