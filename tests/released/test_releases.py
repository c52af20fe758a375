"""What was written against a release, or by it, keeps working. 1 is c17f652, and 2 is 882629f."""

import inspect
import json
import logging
import re
import shutil
import warnings
from pathlib import Path
from typing import get_type_hints

import matplotlib.pyplot as plt
import program_1
import program_2
import pytest
import xarray as xr
from click.testing import CliRunner

import shieldjax as sj
from shieldjax import cli, quantities

DATA = Path(__file__).parents[1] / "data"
PROGRAMS = {1: program_1, 2: program_2}
SURFACES = {n: json.loads((DATA / f"release_{n}/surface.json").read_text()) for n in PROGRAMS}
PARTS = [(n, part) for n, program in PROGRAMS.items() for part in program.PARTS]


def stored(pattern):
    """The release and the study's name of each such file."""
    found = ((n, path) for n in PROGRAMS for path in sorted(DATA.glob(f"release_{n}/{pattern}")))
    return [(n, path.name.partition(".")[0]) for n, path in found]


@pytest.fixture
def folder(release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(DATA / f"release_{release}", tmp_path / "stored"))
    yield
    plt.close("all")


def command(*words):
    ran = CliRunner().invoke(cli.main, words)
    assert ran.exit_code == 0, ran.output
    return ran


@pytest.mark.parametrize(("release", "part"), PARTS)
def test_the_program_runs(part, folder):
    part()


@pytest.mark.parametrize("release", SURFACES)
@pytest.mark.parametrize(("kind", "home"), [("functions", sj), ("models", sj.models)])
def test_arguments_keep_their_defaults_and_new_ones_are_optional(kind, home, release):
    for name, released in SURFACES[release][kind].items():
        now = {
            each.name: "required" if each.default is each.empty else each.default
            for each in inspect.signature(getattr(home, name)).parameters.values()
        }
        assert json.loads(json.dumps({key: now.pop(key) for key in released})) == released
        assert "required" not in now.values()


@pytest.mark.parametrize("release", SURFACES)
def test_results_unpack_into_the_same_fields(release):
    for name, fields in SURFACES[release]["fields"].items():
        assert list(get_type_hints(getattr(sj.models, name))["return"]._fields) == fields


@pytest.mark.parametrize("release", SURFACES)
def test_flags_and_annotations_remain(release):
    for name, flags in SURFACES[release]["commands"].items():
        options = cli.main.commands[name].params
        assert set(flags) <= {flag for each in options for flag in each.opts + each.secondary_opts}
    assert set(SURFACES[release]["quantities"]) <= vars(quantities).keys()
    assert len(quantities.FOR_OWN_MODELS) == len(SURFACES[1]["quantities"])


def test_fields_of_records_added_outputs_and_examples_remain(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    listings = {("models", model): names for model, names in SURFACES[2]["listed"].items()}
    for words, names in (listings | {("example",): SURFACES[2]["examples"]}).items():
        assert set(names) <= set(re.findall(r"^ *(\S+)", command(*words).stdout, re.MULTILINE))


def assert_same_results(found, expected):
    # The tolerance of the slowest solver, the time stepper.
    xr.testing.assert_allclose(found[list(expected)], expected, rtol=1e-6)


@pytest.mark.parametrize(("release", "name"), stored("*.nc"))
def test_a_stored_result_summarises_plots_and_runs_again(name, folder):
    for verb in ("show", "plot"):
        assert not command(verb, f"{name}.nc").stderr
    assert Path(f"{name}.png").stat().st_size
    expected = xr.load_dataset(f"{name}.nc")
    assert_same_results(sj.run(f"{name}.nc"), expected)
    assert_same_results(sj.run(f"{name}.toml"), expected)


@pytest.mark.parametrize(("release", "name"), [(2, "cooled"), (2, "fit")])
def test_a_report_names_the_version_that_stored_the_result(name, folder):
    command("report", f"{name}.nc")
    assert "shieldjax 0.1.0" in Path(f"{name}.html").read_text("utf-8")


def resume(name, caplog):
    """The result of a run that was stopped after five twelfths, none of which may be lost."""
    with caplog.at_level(logging.INFO, "shieldjax"):
        resumed = sj.run(f"{name}.toml", out=f"{name}.nc")
    [(done, chunks)] = re.findall(r"Resuming: (\d+) of (\d+) chunks", caplog.text)
    assert 12 * int(done) == 5 * int(chunks), f"{done} of {chunks}"
    return resumed


@pytest.mark.parametrize(("release", "name"), stored("*.part"))
def test_an_unfinished_run_resumes(name, folder, caplog):
    with warnings.catch_warnings(action="ignore", category=sj.ShieldWarning):
        resumed, unbroken = resume(name, caplog), sj.run(f"{name}.toml")
    assert_same_results(resumed, unbroken)
    # Only the heated wall has cautions, and they are in the chunks that were done before.
    assert resumed.attrs.get("warnings") == unbroken.attrs.get("warnings")
    assert ("warnings" in resumed.attrs) == ("wall1_temperature" in resumed)
    command("plot", f"{name}.nc")


@pytest.mark.parametrize("release", [2])
def test_a_count_axis_with_gradients_resumes_on_the_specialised_program(
    folder, caplog, specialised
):
    assert_same_results(resume("unfinished_blankets", caplog), xr.load_dataset("blankets.nc"))
