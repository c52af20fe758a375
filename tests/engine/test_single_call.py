"""A grid computed in one call, into the result, against the same grid computed in chunks."""

import gc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import shieldjax as sj
from shieldjax.engine.execution import single_call
from shieldjax.engine.tasks import faults

TUBES = dict(
    fixed=dict(geometry="cylinder", d1=0.02, t2=300, eps1=0.02, eps2=0.05, eps_shield=0.03),
    over={
        "t1": np.linspace(4, 200, 40),
        "d2": [0.01, 0.05, 0.08],  # the first is inside d1
        "n_shields": range(5),
        "perforation": np.linspace(0, 0.1, 30),
    },
    outputs=["heat_load", "shield_temperature"],
    gradients={"heat_load": ["perforation"]},
)
SQUARE = {"x": np.linspace(-1, 2, 60), "y": np.linspace(1, 2, 50)}


@pytest.fixture
def whole_calls(monkeypatch, specialised):
    """Lets small grids be computed single_call. The list grows each time one is."""
    calls, run = [], single_call.SingleCallExecutor.run
    monkeypatch.setattr(single_call, "_LEAST_RESULT_BYTES", 1000)
    monkeypatch.setattr(faults, "_PIECE_ENTRIES", 70)
    monkeypatch.setattr(
        single_call.SingleCallExecutor, "run", lambda *given: calls.append(run(*given))
    )
    return calls


def area(x, y):
    return {"area": x * y, "again": x * y, "wide": x > y}


@pytest.mark.parametrize(("dtype", "rtol"), [("float64", 1e-14), ("float32", 1e-5)])
def test_equals_chunks_and_counts_the_same_faults(whole_calls, small_chunks, tmp_path, dtype, rtol):
    with pytest.warns(UserWarning, match="NaN at 6,000 of 18,000 points: d2 must be greater"):
        at_once = sj.sweep("stack", **TUBES, dtype=dtype)
    with pytest.warns(UserWarning, match="NaN at 6,000 of 18,000 points: d2 must be greater"):
        chunked = sj.sweep("stack", **TUBES, dtype=dtype, out=tmp_path / "chunked.nc")
    assert len(whole_calls) == 1
    assert at_once.heat_load.dtype == dtype
    xr.testing.assert_allclose(at_once, chunked, rtol=rtol, atol=0)


def test_a_geometry_axis_equals_each_geometry_alone(whole_calls, tmp_path):
    fixed = dict(TUBES["fixed"], d2=0.05, t1=77, n_shields=3)
    over = {"geometry": ["sphere", "plane", "cylinder"], "perforation": np.linspace(0, 0.1, 99)}
    over["eps1"] = np.linspace(0.02, 0.9, 200)
    del fixed["geometry"], fixed["eps1"]
    call = dict(fixed=fixed, over=over, outputs="heat_load")
    at_once = sj.sweep("stack", **call)
    chunked = sj.sweep("stack", **call, out=tmp_path / "chunked.nc")
    assert len(whole_calls) == 1
    xr.testing.assert_allclose(at_once, chunked, rtol=1e-14, atol=0)


def test_unexplained_nan_is_counted(whole_calls):
    negative = np.count_nonzero(SQUARE["x"] < 0) * len(SQUARE["y"])
    with pytest.warns(UserWarning, match=f"NaN at {negative:,} of 3,000 points"):
        sj.sweep(lambda x, y: jnp.sqrt(x * y), over=SQUARE)
    assert whole_calls


def test_result_is_the_users_own(whole_calls, compilations):
    others = {id(array) for array in jax.live_arrays()}
    first = sj.sweep(area, over=SQUARE)
    compiled = len(compilations)
    first["area"].values[:] = 0
    for array in jax.live_arrays():  # as one does to free a GPU
        if id(array) not in others:
            array.delete()
    gc.collect()
    second = sj.sweep(area, over={**SQUARE, "y": -SQUARE["y"]})
    assert (len(whole_calls), len(compilations)) == (2, compiled)
    expected = np.outer(*SQUARE.values())
    np.testing.assert_array_equal(first["area"], 0)
    np.testing.assert_array_equal(first["again"], expected)
    np.testing.assert_array_equal(first["wide"], np.greater.outer(*SQUARE.values()))
    np.testing.assert_array_equal(second["area"], -expected)


def median(x, y):
    return jnp.sort(jnp.sin(x * y * jnp.arange(9)))[4]


def halved(x, y):
    return jax.lax.while_loop(lambda z: z > 1, lambda z: z / 2, x * y)


def solved(x, y):
    return jnp.linalg.solve(jnp.eye(2) * y, jnp.array([x, y]))[0]


@pytest.mark.parametrize("model", [median, halved, solved])
def test_models_that_need_scratch_or_iterate_stay_in_chunks(whole_calls, model):
    assert sj.sweep(model, over=SQUARE)[model.__name__].notnull().all()
    assert not whole_calls


@pytest.mark.parametrize("limit", ["_MOST_OPERATIONS", "_MOST_RESULT_BYTES"])
def test_a_long_computation_stays_in_chunks(whole_calls, monkeypatch, limit):
    monkeypatch.setattr(single_call, limit, 1000)
    np.testing.assert_array_equal(sj.sweep(area, over=SQUARE)["area"], np.outer(*SQUARE.values()))
    assert not whole_calls
