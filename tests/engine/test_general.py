"""The general programs: they compile once, and agree with the models called directly."""

import warnings
from math import inf, nan

import jax
import numpy as np
import pytest
import xarray as xr
from designs import EDITS, SIDED, TUBE, WALLS, WORKLOADS, edited, without

import shieldjax as sj
from shieldjax.calls.binding import find_model
from shieldjax.engine.description import model
from shieldjax.engine.planning import chunking
from shieldjax.engine.planning.specialised import Specialised
from shieldjax.traits import TRAITS

pytestmark = pytest.mark.filterwarnings("ignore::shieldjax.ShieldWarning")

# Two runs of a stepper differ by its tolerance.
AGREEMENT = dict.fromkeys(EDITS, 1e-9) | {"transient": 1e-5, "slab": 1e-3}


@pytest.mark.parametrize("name", WORKLOADS)
def test_no_edit_compiles_again(name, compilations):
    output, swept, ends, fixed = WORKLOADS[name]
    chunking._batches_run.clear()
    sj.evaluate(name, **edited(name))
    compilations.clear()
    for edit in EDITS[name]:
        sj.evaluate(name, **edited(name, edit))
    for length in (2, 5):
        sj.sweep(name, fixed=fixed, over={swept: np.linspace(*ends, length)}, outputs=output)
    other = next(key for key in ("t2", "perforation", "asymmetry", "eps_shield") if key in fixed)
    sj.sweep(name, fixed=without(fixed, other), over={other: [fixed[other]], swept: ends})
    assert not compilations


def assert_as_called_directly(name, inputs):
    found = sj.evaluate(name, **inputs)
    with jax.enable_x64(True):
        direct = jax.jit(lambda: getattr(sj.models, name)(**inputs))()
    for output, values in found.items():
        expected = np.asarray(getattr(direct, output))
        assert (values.shape, values.dtype) == (expected.shape, expected.dtype), output
        noise = AGREEMENT[name] * np.abs(np.nan_to_num(expected, posinf=0)).max(initial=1e-3)
        np.testing.assert_allclose(values, expected, rtol=0, atol=noise, err_msg=output)


@pytest.mark.parametrize(
    ("name", "number"), [(name, k) for name in EDITS for k in range(len(EDITS[name]))]
)
def test_the_general_form_changes_no_output(name, number):
    assert_as_called_directly(name, edited(name, EDITS[name][number]))


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("mli", dict(geometry="cylinder", d1=0.1, d2=0.2, free_gap=True)),
        ("mli", dict(geometry="cylinder", d1=0.1, d2=inf, free_gap=True, n_shields=1, d_shield=1)),
        ("slab_steady", dict(boundary="flux", h1=5, t_gas1=500, irradiation2=100)),
    ],
)
def test_nor_does_it_under_other_options(name, edit):
    assert_as_called_directly(name, edited(name, edit))


def test_a_sweep_and_its_gradients_agree_between_the_two_programs(request):
    call = dict(
        fixed={**TUBE, "t_shield": [nan, 100, nan]},
        over={
            "material": ["gold", SIDED],
            "perforation": np.linspace(0, 0.1, 37),
            "length": [1, 2],
        },
        outputs=["heat_load", "shield_temperature", "cost"],
        gradients={"heat_load": ["perforation", "t_shield"], "shield_load": "t2"},
    )
    general = sj.sweep("stack", **call)
    request.getfixturevalue("specialised")
    xr.testing.assert_allclose(general, sj.sweep("stack", **call), rtol=1e-11)


def test_a_list_too_long_for_the_ladder_runs_specialised():
    like = dict(WALLS, eps_shield=0.5)
    result = sj.sweep("stack", fixed=like, over={"n_shields": [0, 99_999]}, outputs="heat_flux")
    assert result.heat_flux[0] / result.heat_flux[1] == pytest.approx(100_000)  # 1/(n + 1)


@pytest.fixture
def kinds(monkeypatch, new_process):
    """The list grows by "specialised" each time such a program runs."""
    used, on = [], Specialised.on
    monkeypatch.setattr(Specialised, "on", lambda *a: used.append("specialised") or on(*a))
    return used


def screens(points):
    holes = {"perforation": np.linspace(0, 0.5, points)}
    return sj.sweep("perforated_emitter", fixed={"eps_shield": 0.1}, over=holes)


def test_repeats_earn_a_specialised_program_which_a_new_process_uses_at_once(
    kinds, new_process, compilations
):
    traits = TRAITS[sj.models.perforated_emitter]
    points = traits.rows * traits.break_even_batches // 3 - traits.rows
    first = screens(points)
    screens(points), screens(points)
    assert not kinds and len(compilations) == 1
    xr.testing.assert_allclose(screens(points), first, rtol=1e-14)
    assert kinds and len(compilations) == 2
    new_process(), kinds.clear()
    screens(points + 5)
    assert kinds and len(compilations) == 2


def test_a_large_job_traces_its_model_once_and_compiles_once(kinds, compilations, monkeypatch):
    traces = []
    counted = lambda **inputs: traces.append(1) or sj.models.lockheed(**inputs)  # noqa: E731
    monkeypatch.setitem(vars(find_model("lockheed")), "function", counted)
    monkeypatch.setitem(TRAITS, counted, TRAITS[sj.models.lockheed])
    model._jitted_built_in.cache_clear()
    for length in (1190, 1195):
        over = {"t1": np.linspace(80, 200, length), "t2": np.linspace(250, 300, 995)}
        sj.sweep(
            "lockheed", over=over, fixed=dict(n_shields=30, layers_per_cm=20), outputs="heat_flux"
        )
    model._jitted_built_in.cache_clear()
    assert kinds and len(traces) == len(compilations) == 1


def test_an_own_model_compiles_once_for_any_small_sweep(new_process, compilations):
    def product(x, y):
        return x * y

    sj.sweep(product, over={"x": [1.0, 2.0]}, fixed={"y": 3.0})
    result = sj.sweep(product, over={"y": np.arange(70.0), "x": [1.0, 2.0, 3.0]})
    np.testing.assert_array_equal(result["product"], np.outer(result.y, result.x))
    assert len(compilations) == 1


def test_an_own_model_that_cannot_be_batched_still_runs():
    def root(x):
        return jax.pure_callback(np.sqrt, jax.ShapeDtypeStruct((), x.dtype), x)

    with warnings.catch_warnings(action="error"):
        assert sj.evaluate(root, x=9.0).root == 3
        assert sj.sweep(root, over={"x": [4.0, 16.0]}).root.values.tolist() == [2, 4]
