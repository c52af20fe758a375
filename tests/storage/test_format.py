"""The file meets the standards that it claims, and earlier formats become today's."""

import json
import logging
import shutil
from pathlib import Path
from typing import Annotated

import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import shieldjax as sj
from shieldjax.calls import spacing
from shieldjax.storage import checkpoint, stores, strict_json
from shieldjax.storage.layout import FORMAT_VERSION
from shieldjax.storage.results import open_result, recorded

RELEASED = Path(__file__).parents[1] / "data" / "release_1"
Metres = Annotated[float, sj.Quantity("m", "span")]


def span(x: Metres, z: Metres = 0.0) -> Metres:
    return x + z


def strictly(text):
    return json.loads(text, parse_constant=pytest.fail)


WORDS = st.sampled_from(["nan", "'nan", "inf", "-inf", "NaN", "Infinity", '"inf"', 'a"nan', "\\"])


@given(
    st.recursive(
        st.floats() | WORDS | st.none(), lambda each: st.lists(each) | st.dictionaries(WORDS, each)
    )
)
def test_anything_survives_strict_json(value):
    text = strict_json.to_strict(json.dumps(value))
    strictly(text)
    assert json.dumps(strict_json.loads(text)) == json.dumps(value)


def test_infinite_inputs_are_recorded_as_json_and_run_again(tmp_path):
    def capped(x, cap):
        return x + (cap[1] > x)

    result = sj.sweep(capped, over={"x": [1.0]}, fixed={"cap": [0, np.inf]}, out=tmp_path / "a.nc")
    assert strictly(result.fixed) == {"cap": [0, "inf"]}
    xr.testing.assert_identical(sj.run(tmp_path / "a.nc", model=capped), result)


def test_streamed_variables_name_their_coordinates(tmp_path):
    axis = xr.DataArray([1.0, 2.0], dims="run", coords={"tag": ("run", ["a", "b"])})
    sj.sweep(span, over={"x": axis, "z": [0.0]}, out=tmp_path / "a.nc").close()
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert sorted(file["span"].coordinates.split()) == ["tag", "x"]
        assert "coordinates" not in file.ncattrs() and list(file["tag"][:]) == ["a", "b"]


@pytest.mark.parametrize(
    ("model", "axis", "meets"),
    [
        (span, [1.0, 2.0, 3.0], True),
        (span, [3.0, 2.0, 1.0], True),
        (span, {"dim": "run", "values": [2.0, 1.0, 2.0]}, True),
        (span, [2.0, 1.0, 3.0], False),
        (span, [1.0, 1.0, 2.0], False),
        (span, xr.DataArray([1.0, 2.0, 3.0], coords={"tag": ["a", "b", "c"]}), False),
        (lambda x: x, [1.0, 2.0, 3.0], False),
    ],
    ids=["rising", "falling", "auxiliary", "unsorted", "repeated", "text", "no units"],
)
def test_cf_is_claimed_only_where_it_is_met(model, axis, meets):
    assert sj.sweep(model, over={"x": axis}).Conventions.startswith("CF-") == meets


@pytest.mark.parametrize("name", ["sweep", "lists", "front", "history"])
def test_format_1_opens_whole_as_todays(name):
    old = xr.load_dataset(RELEASED / f"{name}.nc")
    for source in (RELEASED / f"{name}.nc", old):
        result = open_result(source)
        xr.testing.assert_identical(result.drop_attrs(deep=False), old.drop_attrs(deep=False))
        assert result.format_version == FORMAT_VERSION and result.attrs.keys() == old.attrs.keys()
        for key in old.attrs.keys() & {"fixed", "over", "materials", "optimization"}:
            strictly(result.attrs[key])
            assert json.dumps(recorded(result, key)) == old.attrs[key]
    assert old.format_version == 1


class Stop(Exception):
    pass


def stop(*_):
    raise Stop


def test_an_unfinished_run_of_format_1_ends_in_todays(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(shutil.copytree(RELEASED, tmp_path / "stored"))
    for owner, method in ((stores.FileStore, "_migrate"), (stores.FileStore, "write")):
        with monkeypatch.context() as patch, pytest.raises(Stop):
            patch.setattr(owner, method, stop)
            sj.run("unfinished_sweep.toml", out="unfinished_sweep.nc")
    with caplog.at_level(logging.INFO, "shieldjax"):
        sj.run("unfinished_sweep.toml", out="unfinished_sweep.nc").close()
    assert "Resuming: 5 of 12" in caplog.text
    resumed, fresh = xr.load_dataset("unfinished_sweep.nc"), sj.run("unfinished_sweep.toml")
    xr.testing.assert_identical(resumed.coords.to_dataset(), fresh.coords.to_dataset())
    assert resumed.attrs == fresh.attrs


def add(x, z, k=0.0):
    return {"y": x + z + k}


def sweep(x, z, out):
    return sj.sweep(add, over={"x": x}, fixed={"z": z}, out=out)


def search(x, z, out):
    vary = {"k": x, "z": [z]}
    return sj.optimize(add, minimize="y", vary=vary, over={"x": x}, out=out)


STEPS = 0.01 + 0.002 * np.arange(11)
RANGE = {"start": 0.01, "stop": 0.03, "step": 0.002}
DECADES = {"start": 2.0, "stop": 64.0, "num": 6, "log": True}
ACROSS = {"start": -0.1, "stop": 0.2, "num": 10}


@pytest.mark.parametrize(
    ("verb", "then", "now", "resumes"),
    [
        (sweep, (STEPS, 273.15 - 196), (RANGE, 77.15), True),
        (sweep, (np.linspace(-0.1, 0.2, 10), 1.0), (ACROSS, 1.0), True),
        (sweep, (STEPS, 77.15), (RANGE, 77.150001), False),
        (sweep, ([1e-20, 1.0, 2.0], 1.0), ([0.0, 1.0, 2.0], 1.0), False),
        (search, (STEPS, 1.0), (RANGE, 1.0), True),
        (search, (np.geomspace(2, 64, 6), 1.0), (DECADES, 1.0), True),
        (search, (np.linspace(-0.1, 0.2, 10), 1.0), (ACROSS, 1.0), True),
        (search, (STEPS, 273.15 - 196), (RANGE, 77.15), True),
        (search, ([9 * 1e-3, 13 * 1e-3], 25 * 1e-6), ([0.009, 0.013], 25e-6), True),
        (search, (STEPS, 77.15), (RANGE, 77.150001), False),
        (search, (STEPS + 1e-9, 1.0), (RANGE, 1.0), False),
    ],
)
def test_a_checkpoint_of_format_1_is_matched_to_rounding(
    tmp_path, monkeypatch, caplog, verb, then, now, resumes
):
    with monkeypatch.context() as patch, pytest.raises(Stop):
        patch.setattr(checkpoint, "CHECKPOINT_FORMAT", 1)
        patch.setattr(checkpoint.Checkpoint, "record", stop)
        patch.setattr("shieldjax.storage.layout.FORMAT_VERSION", 1)
        verb(*then, tmp_path / "a.nc")
    with caplog.at_level(logging.INFO, "shieldjax"):
        result = verb(*now, tmp_path / "a.nc")
    assert ("Resuming" in caplog.text) == resumes
    xr.testing.assert_identical(result, verb(*now, None))


@pytest.mark.parametrize(
    ("axis", "wanted"),
    [
        (RANGE, [0.014, 0.018, 0.026, 0.03]),
        ({"start": 0.03, "stop": 0.01, "step": -0.002}, [0.018, 0.012]),
        ({"start": 0.01, "stop": 0.03, "num": 11}, [0.018, 0.022]),
        ({"start": 1e-21, "stop": 3e-21, "num": 11}, [1.8e-21, 2.2e-21]),
        ({"start": 0, "stop": 1, "num": 4}, [1 / 3, 2 / 3]),
        (ACROSS, [0, 0.1]),
        (DECADES, [4, 8, 16, 32]),
        ({"start": 3e-9, "stop": 3e3, "num": 25, "log": True}, [3e-8, 3e-5, 0.03, 0.3, 300]),
    ],
)
def test_a_range_holds_the_numbers_that_one_would_type(axis, wanted):
    assert sj.sweep(span, over={"x": axis}).sel(x=wanted).span.values.tolist() == wanted


@given(st.integers(-999, 999), st.integers(1, 99), st.integers(2, 50), st.integers(-30, 30))
def test_any_decimal_range_is_exact(first, stride, count, power):
    typed = [float(f"{first + k * stride}e{power}") for k in range(count)]
    assert spacing.linear(typed[0], typed[-1], count).tolist() == typed
    assert spacing.stepped(typed[0], float(f"{stride}e{power}"), count).tolist() == typed


@given(st.floats(1e-300, 1e300), st.floats(1e-300, 1e300), st.integers(1, 50))
def test_any_range_keeps_its_ends_and_its_spacing(start, stop, count):
    for ours, numpys in ((spacing.linear, np.linspace), (spacing.logarithmic, np.geomspace)):
        found, expected = ours(start, stop, count), numpys(start, stop, count)
        np.testing.assert_allclose(found, expected, rtol=1e-13)
        assert (found[[0, -1]] == expected[[0, -1]]).all()
