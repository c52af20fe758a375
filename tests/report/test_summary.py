"""The numbers and words of a summary, for models whose answers are known in closed form."""

import re

import numpy as np
import pytest
from designs import WALLS, plane_flux
from scipy.stats import linregress

import shieldjax as sj
from shieldjax.report.text.summary import summarise, summary_of


def tables(result, **options):
    summary = summary_of(result, **options)
    return {section.title: section.rows for section in summary.question + summary.answer}


def bowl(x, y):
    return {"height": (x - 3) ** 2 + 2 * y + 1}


def line(x, a, b):
    return {"y": a + b * x}


def test_a_small_sweep_is_listed_whole_with_its_best_marked():
    found = sj.sweep(
        "stack",
        fixed={**WALLS, "t2": "26.85 degC", "eps_shield": 0.1},
        over={"n_shields": [0, 2]},
        outputs="heat_load",
        title="Two foils",
    )
    bare, shielded = (plane_flux(n_shields=count) for count in (0, 2))
    assert summarise(found).splitlines() == [
        "Two foils",
        "stack: 2 designs",
        "",
        "Fixed",
        "  t1          600 K",
        "  t2          26.85 °C",
        "  eps1        0.5",
        "  eps2        0.5",
        "  eps_shield  0.1",
        "",
        "Swept",
        "  n_shields  [0, 2]",
        "",
        "Designs",
        "  n_shields  heat_load [W]",
        f"  0          {bare:.5g}",
        f"  2          {shielded:.5g}         ← lowest heat_load",
    ]


def test_a_large_sweep_gives_its_extremes_and_says_where_an_axis_is_too_short():
    shown = tables(sj.sweep(bowl, over={"x": np.arange(10.0), "y": np.arange(10.0)}))
    assert shown["Ranges"] == [["height", "1 to 55"]]
    assert shown["Best (lowest height)"] == [["x", "y", "height"], ["3", "0", "1"]]
    assert shown["Worst"][1] == ["9", "9", "55"]
    assert shown["height as one input moves away from the best design"] == [
        ["x", "1 to 37", ""],
        ["y", "1 to 19", "the best is at an end of this axis"],
    ]


def test_an_optimisation_states_its_problem_and_its_design():
    best = sj.optimize(
        bowl,
        minimize={"height": 2, "x": 0.5},
        vary={"x": [0.0, 1.0, 2.0, 3.0]},
        fixed={"y": 1.0},
        subject_to={"height": {"min": 3.5}},
    )
    shown = tables(best)
    assert shown["Optimised"] == [
        ["minimize", "2 × height + 0.5 × x"],
        ["vary x", "[0, 1, 2, 3]"],
        ["keep height", "min 3.5"],
    ]
    assert {"x": "2", "height": "4", "objective": "9"}.items() <= dict(shown["Results"]).items()


def test_a_weighted_sum_is_told_from_an_output_called_objective():
    def own(x):
        return {"objective": (x - 3) ** 2}

    best = sj.optimize(own, minimize={"objective": 2, "x": 1}, vary={"x": [2.0, 3.0]})
    best.objective_2.attrs["long_name"] = "my own words"
    assert tables(best)["Optimised"][0] == ["minimize", "my own words"] and best.objective_2 == 3


def test_a_fit_gives_the_errors_of_a_linear_regression():
    x, y = np.arange(1.0, 7), np.array([12.1, 13.9, 16.2, 17.8, 20.3, 21.9])
    shown = tables(sj.fit(line, cases={"x": x, "y": y}, vary={"a": 1, "b": 1}))
    known = linregress(x, y)
    assert shown["Parameters, with standard errors"] == [
        ["a", f"{known.intercept:.4g} ± {known.intercept_stderr:.2g} "],
        ["b", f"{known.slope:.4g} ± {known.stderr:.2g} "],
    ]
    assert shown["Correlations"][1] == ["a", "1.000", f"{-x.mean() / np.sqrt(np.mean(x**2)):.3f}"]
    about = dict(shown["The fit to 6 measurements"])
    assert about["chi_square"].endswith("for 4 degrees of freedom")
    assert about["errors"] == "scaled by the residuals"
    assert shown["Cases"][1] == ["1", "1", "12.1", f"{known.intercept + known.slope:.5g}"]


def test_a_propagation_gives_its_interval_and_the_shares_of_its_variance():
    # y is normal about 100, with a variance of 4² from a and 3² from b.
    uncertain = {"a": {"mean": 90, "sd": 4}, "b": {"mean": 10, "sd": 3}}
    shown = tables(sj.propagate(line, fixed={"x": 1.0}, uncertain=uncertain, sobol=True))
    low, high = 100 + 5 * np.array([-1.645, 1.645])
    assert shown["Results"] == [["y", f"100, {low:.3g} to {high:.3g} at 90 %, mostly from a"]]
    header, *rows = shown["Shares of the variance of y"]
    assert header == ["input", "alone", "in all"] and [row[0] for row in rows] == ["a", "b"]
    shares = np.array([row[1:] for row in rows], float)
    np.testing.assert_allclose(shares, [[16 / 25] * 2, [9 / 25] * 2], atol=0.005)


def test_a_warning_is_repeated_and_a_missing_number_is_a_dash():
    def root(x):
        return {"y": x**0.5}

    with pytest.warns(sj.ShieldWarning):
        text = summarise(sj.sweep(root, over={"x": [-1.0, 4.0]}))
    assert re.search(r"-1 +–\n +4 +2 +← lowest y\n\nWarnings\n  y is NaN at 1 of 2 points", text)
