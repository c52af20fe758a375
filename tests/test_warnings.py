"""Every warning of a call reaches Python, the result, and whatever is made from the result."""

import copy
import dataclasses
import html
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import jax
import openpyxl
import pytest
import xarray as xr

import shieldjax as sj
from shieldjax.errors import collect_warnings, warn
from shieldjax.report.files.page import write_page
from shieldjax.report.files.workbook import write_workbook
from shieldjax.report.selection import select
from shieldjax.report.text.summary import summarise

WALLS = dict(t1=77, t2=300, eps1=0.1, eps2=0.1)
THICK = "shield_thickness has 25 with no unit"
FIXED = {"shield_thickness": 25}
MEASURED = {"offset": [0, 1, 2], "y": [49, 52, 51]}


def line(shield_thickness, x=1.0, offset=0.0):
    return {"y": shield_thickness * x + offset}


CALLS = {
    "sweep": lambda **more: sj.sweep(line, fixed=FIXED, over={"x": [1.0, 2.0]}, **more),
    "optimize": lambda **more: sj.optimize(
        line, minimize="y", vary={"x": [1.0, 2.0]}, fixed=FIXED, **more
    ),
    "fit": lambda **more: sj.fit(
        line, cases=MEASURED, vary={"x": {"guess": 1}}, fixed=FIXED, **more
    ),
    "propagate": lambda **more: sj.propagate(
        line, uncertain={"x": {"min": 1, "max": 2}}, samples=8, fixed=FIXED, **more
    ),
}


def kept(result):
    return result.attrs.get("warnings", "").splitlines()


@pytest.mark.parametrize("verb", CALLS)
def test_a_result_has_what_python_was_told_whatever_the_filters(verb, tmp_path):
    with pytest.warns(sj.ShieldWarning, match=THICK) as caught:
        first = CALLS[verb]()
    told = [str(each.message) for each in caught]
    assert kept(first) == told
    assert {each.filename for each in caught} == {__file__}
    with warnings.catch_warnings(action="ignore"):
        CALLS[verb](out=tmp_path / "again.nc").close()
    with xr.open_dataset(tmp_path / "again.nc") as stored:
        assert kept(stored) == told
    assert kept(sj.run(tmp_path / "again.nc", model=line)) == told


@pytest.mark.filterwarnings("ignore::shieldjax.errors.ShieldWarning")
def test_the_summary_the_page_and_the_workbook_have_them_all(tmp_path):
    result = select(CALLS["sweep"](), {"x": "1.2"})
    assert [THICK in kept(result)[0], "not on the grid" in kept(result)[1]] == [True, True]
    write_page(result, tmp_path / "page.html", "result.nc")
    write_workbook(result, tmp_path / "book.xlsx")
    page = html.unescape((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert "2 warnings." in page
    assert all(text in page and text in summarise(result) for text in kept(result))
    sheet = openpyxl.load_workbook(tmp_path / "book.xlsx")["Warnings"]
    assert [cell.value for cell in sheet["A"][1:]] == kept(result)


@pytest.mark.filterwarnings("ignore::shieldjax.errors.ShieldWarning")
def test_warnings_pass_from_one_result_to_the_next_and_nowhere_else():
    fitted = CALLS["fit"]()
    sound = {"shield_thickness": "25 um"}
    assert THICK in kept(sj.propagate(line, uncertain=fitted, fixed=sound, samples=8))[0]
    (earlier,) = kept(sj.run(CALLS["sweep"](), model=line, over={"x": [3.0, 4.0]}))
    assert earlier.startswith("before some of its inputs were replaced")
    with pytest.raises(sj.InputError):
        sj.evaluate(line, **FIXED, unheard_of=1)
    assert not kept(sj.evaluate(line, **sound))


@pytest.mark.parametrize("action", ["ignore", "once"])
def test_a_warning_from_a_users_model_is_kept_at_every_call(action):
    def own(x, k=1.0):
        warnings.warn("beyond the\ncorrelation", sj.ShieldWarning, stacklevel=1)
        return {"y": k * x}

    with warnings.catch_warnings(action=action, record=True):
        for result in (
            sj.evaluate(own, x=1),
            sj.sweep(own, over={"x": [1.0, 2.0]}),
            sj.optimize(own, minimize="y", vary={"x": [1.0, 2.0]}),
            sj.fit(own, cases={"k": [1, 2, 3], "y": [2.0, 4.1, 5.9]}, vary={"x": {"guess": 2}}),
        ):
            assert kept(result) == ["beyond the correlation"]


def test_a_study_keeps_the_warning_about_its_own_file(tmp_path):
    study = tmp_path / "study.toml"
    study.write_bytes("# Écran à 25 µm\n[fixed]\nshield_thickness = '25 um'\n".encode("cp1252"))
    with pytest.warns(sj.ShieldWarning, match="study.toml") as caught:
        result = sj.run(study, model=line)
    assert kept(result) == [str(each.message) for each in caught]


def test_a_material_brings_its_warnings_to_each_result_that_uses_it():
    curve = {"temperature": [100, 300], "value": [0.5, 0.9]}
    with pytest.warns(sj.ShieldWarning) as caught:
        foil = sj.Material(
            name="foil", emissivity=0.1, density=2.7, thickness=1e-5, specific_heat=curve
        )
    of_density, of_heat = told = [str(each.message) for each in caught]
    for same in (foil, foil, copy.deepcopy(foil), pickle.loads(pickle.dumps(foil))):
        assert kept(sj.evaluate("stack", **WALLS, material=same)) == told
    for changed, left in (
        (dataclasses.replace(foil, price=3), told),
        (dataclasses.replace(foil, density=2700), [of_heat]),
        (dataclasses.replace(foil, specific_heat=900), [of_density]),
    ):
        assert kept(sj.evaluate("stack", **WALLS, material="foil", materials=changed)) == left
    assert not kept(sj.evaluate("stack", **WALLS, eps_shield=0.1, materials=foil))


@pytest.mark.parametrize(
    "given",
    [
        lambda x: {"emissivity": x},
        lambda x: {"emissivity": {"temperature": [4, 300], "value": [x, 0.1]}},
        lambda x: {"emissivity": 0.1, "valid_range": (4, 3000 * x)},
    ],
)
def test_a_material_refuses_a_traced_value_and_says_what_to_use(given):
    with pytest.raises(sj.InputError, match="eps_shield"):
        jax.eval_shape(lambda x: sj.Material(name="film", **given(x)), 0.04)


@pytest.mark.filterwarnings("ignore::shieldjax.errors.ShieldWarning")
def test_calls_in_two_threads_keep_their_own_each_once_and_on_one_line():
    both = Barrier(2, timeout=60)

    def call(name):
        with collect_warnings() as raised:
            for _ in range(2):
                both.wait()
                warn(f"two\nlines of {name}")
        return list(raised)

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(call, "ab")) == [["two lines of a"], ["two lines of b"]]
