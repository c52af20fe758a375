"""Interrupts real processes, damages what they leave, and resumes."""

import logging
import os
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from designs import TUBE, WALLS

import shieldjax as sj
from shieldjax.engine.planning import devices
from shieldjax.storage import checkpoint
from shieldjax.traits import TRAITS

pytestmark = pytest.mark.usefixtures("small_chunks")

GRID = dict(
    eps_shield=np.linspace(0.02, 0.5, 40).tolist(), perforation=np.linspace(0, 0.2, 64).tolist()
)
SWEEP = dict(
    over={"geometry": ["plane"], **GRID},
    fixed={**WALLS, "n_shields": 3},
    outputs=["heat_flux", "reduction"],
)
STUDY = f"""model = "stack"
outputs = {SWEEP["outputs"]}
over = {{ {", ".join(f"{name} = {values}" for name, values in SWEEP["over"].items())} }}
fixed = {{ {", ".join(f"{name} = {value}" for name, value in SWEEP["fixed"].items())} }}
"""
# The command line in small chunks, with something done to it at the nth call of one method.
SABOTAGED = """
import itertools, os, resource, signal, sys
from shieldjax import cli
from shieldjax.engine.planning import chunking
from shieldjax.engine.planning import devices
from shieldjax.storage import checkpoint
from shieldjax.storage import stores, workspace
devices._CPU_ARRAY_BYTES, chunking._general_spec = 512, lambda *_: None
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
calls, original = itertools.count(), {method}
def sabotaged(*arguments):
    if next(calls) == {nth}:
        {action}
    return original(*arguments)
{method} = sabotaged
cli.main(["run", "study.toml"])
"""
KILL = "os.kill(os.getpid(), signal.SIGKILL)"


def sabotage(folder, method, nth, action):
    (folder / "study.toml").write_text(STUDY)
    script = SABOTAGED.format(method=method, nth=nth, action=action)
    return subprocess.run(
        [sys.executable, "-c", script], cwd=folder, capture_output=True, text=True, timeout=120
    )


def resume(folder, caplog):
    """Check the resumed result against an unbroken one; return how many chunks were kept."""
    with caplog.at_level(logging.INFO, "shieldjax"):
        result = sj.run(folder / "study.toml", out=folder / "study.nc")
    xr.testing.assert_identical(result, sj.sweep("stack", **SWEEP))
    assert sorted(path.name for path in folder.iterdir()) == ["study.nc", "study.toml"]
    return next((r.args[0] for r in caplog.records if r.msg.startswith("Resuming")), 0)


@pytest.mark.parametrize(
    ("method", "nth", "action", "status"),
    [
        ("stores.FileStore._lay_out", 0, KILL, -signal.SIGKILL),
        ("stores.FileStore.write", 9, KILL, -signal.SIGKILL),
        ("workspace.Workspace.publish", 0, KILL, -signal.SIGKILL),
        (
            "checkpoint.Checkpoint.record",
            9,
            "os.kill(os.getpid(), signal.SIGINT); __import__('time').sleep(0.5)",
            130,
        ),
    ],
    ids=["laying-out", "writing", "publishing", "ctrl-c"],
)
def test_an_interrupted_run_resumes(tmp_path, caplog, method, nth, action, status):
    assert sabotage(tmp_path, method, nth, action).returncode == status
    assert not (tmp_path / "study.nc").exists()
    kept = resume(tmp_path, caplog)
    if "publish" in method or status == 130:
        assert kept >= (40 if "publish" in method else 9)


def test_a_write_that_the_system_refuses_is_resumed(tmp_path, caplog):
    full = "resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))"
    failed = sabotage(tmp_path, "checkpoint.Checkpoint.record", 20, full)
    assert failed.returncode == 1 and "could not write" in failed.stderr
    assert "Traceback" not in failed.stderr
    resume(tmp_path, caplog)


class Stop(Exception):
    pass


@pytest.fixture
def interrupt(monkeypatch):
    """Runs a call until ten chunks are on record."""

    def run(call):
        record = checkpoint.Checkpoint.record

        def failing(self, number, note):
            if len(self._path.read_bytes().splitlines()) > 10:
                raise Stop
            record(self, number, note)

        with monkeypatch.context() as patch, pytest.raises(Stop):
            patch.setattr(checkpoint.Checkpoint, "record", failing)
            # On one thread those are the first ten. On two, a slow chunk may not be among them.
            patch.setattr(devices, "_usable_cores", lambda: 1)
            call()

    return run


def zero_first_values(path):
    first = sj.sweep("stack", **SWEEP).heat_flux.values[0, 0, :8].tobytes()
    path.write_bytes(path.read_bytes().replace(first, bytes(64)))


@pytest.mark.parametrize(
    ("part", "damage", "least", "most"),
    [
        ("ledger", lambda path: os.truncate(path, path.stat().st_size - 20), 9, 9),
        ("ledger", lambda path: os.truncate(path, 30), 0, 0),
        ("data", lambda path: os.truncate(path, path.stat().st_size // 2), 0, 10),
        ("data", Path.unlink, 0, 0),
        ("data", zero_first_values, 9, 9),
    ],
    ids=["ledger-cut", "header-cut", "data-cut", "data-lost", "values-lost"],
)
def test_a_damaged_part_is_done_again(tmp_path, caplog, interrupt, part, damage, least, most):
    (tmp_path / "study.toml").write_text(STUDY)
    interrupt(lambda: sj.run(tmp_path / "study.toml", out=tmp_path / "study.nc"))
    damage(tmp_path / "study.nc.part" / part)
    assert least <= resume(tmp_path, caplog) <= most


def foil(emissivity):
    return [sj.Material(name="foil", emissivity=emissivity)]


def scaled(factor):
    return lambda x, y: factor * x + y


ROWS = dict(over={"area": range(1, 41), "perforation": GRID["perforation"]}, outputs="heat_rate")
FOIL = dict(model="stack", fixed={**WALLS, "material": "foil"}, materials=foil(0.1), **ROWS)
OWN = dict(model=scaled(1), over={"x": range(40), "y": range(64)})


@pytest.mark.parametrize(
    ("call", "change"),
    [
        (FOIL, dict(fixed={**FOIL["fixed"], "t1": 601})),
        (FOIL, dict(over={**ROWS["over"], "area": range(2, 42)})),
        (FOIL, dict(materials=foil(0.2))),
        (FOIL, dict(dtype="float32")),
        (OWN, dict(model=scaled(2))),
    ],
    ids=["fixed", "axis", "material", "precision", "code"],
)
def test_a_changed_study_never_mixes_with_old_parts(tmp_path, interrupt, call, change):
    interrupt(lambda: sj.sweep(**call, out=tmp_path / "a.nc"))
    changed = {**call, **change}
    xr.testing.assert_identical(sj.sweep(**changed, out=tmp_path / "a.nc"), sj.sweep(**changed))


@pytest.mark.parametrize(
    ("model", "mended", "kept"),
    [
        ("mli", (), 10),
        ("stack", ("t1", "t_shield"), 10),
        ("stack", ("perforation",), 0),
        ("stack", (), 0),
    ],
)
def test_a_mend_restarts_only_the_runs_that_it_concerns(
    tmp_path, caplog, interrupt, monkeypatch, model, mended, kept
):
    (tmp_path / "study.toml").write_text(STUDY)
    interrupt(lambda: sj.run(tmp_path / "study.toml", out=tmp_path / "study.nc"))
    function = getattr(sj.models, model)
    revisions = (*TRAITS[function].revisions, mended)
    monkeypatch.setitem(TRAITS, function, replace(TRAITS[function], revisions=revisions))
    assert resume(tmp_path, caplog) == kept


def test_an_open_result_survives_a_failed_run_and_its_replacement(tmp_path, interrupt):
    old = sj.sweep("stack", fixed=WALLS, over={"area": [1, 2]}, out=tmp_path / "a.nc")
    assert not old.heat_rate.variable._in_memory
    interrupt(lambda: sj.sweep("stack", **SWEEP, out=tmp_path / "a.nc"))
    assert xr.load_dataset(tmp_path / "a.nc").sizes == {"area": 2}
    assert "perforation" in sj.sweep("stack", **SWEEP, out=tmp_path / "a.nc").dims
    xr.testing.assert_identical(old, sj.sweep("stack", fixed=WALLS, over={"area": [1, 2]}))


def test_a_second_run_to_the_same_path_is_refused(tmp_path):
    second = "import subprocess; words = [sys.executable, '-m', 'shieldjax', 'run', 'study.toml']"
    second += "; print(subprocess.run(words).returncode)"
    first = sabotage(tmp_path, "checkpoint.Checkpoint.record", 3, second)
    assert first.returncode == 0 and first.stdout.startswith("2\n")
    assert "another run is writing" in first.stderr
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "study.nc"), sj.sweep("stack", **SWEEP))


def test_too_little_disk_is_reported_first(tmp_path, compilations):
    side = int(shutil.disk_usage(tmp_path).free ** 0.5 / 4)
    with pytest.raises(sj.InputError, match=r"needs .* of disk"):
        sj.sweep(
            "stack",
            fixed=WALLS,
            over={"area": range(1, side), "length": range(1, side)},
            out=tmp_path / "a.nc",
        )
    assert not compilations and not list(tmp_path.iterdir())


def test_descents_on_the_device_resume(tmp_path, caplog, interrupt, monkeypatch):
    monkeypatch.setattr("shieldjax.optimisation.searches.batch_sizing._CLOSED_FORM", 1)
    call = dict(
        maximize="eps_shield",
        vary={"eps_shield": {"min": 0.001, "max": 1}},
        over={"subject_to.reduction.min": np.linspace(0.6, 0.9, 64)},
        fixed=dict(t1=600, t2=300, eps1=0.5, eps2=0.5),
        optimizer="lbfgs",
        out=tmp_path / "a.nc",
    )
    interrupt(lambda: sj.optimize("stack", **call))
    with caplog.at_level(logging.INFO, "shieldjax"):
        result = sj.optimize("stack", **call)
    assert "Resuming: 10 of 16" in caplog.text and result.converged.all()
    # The walls' resistance is 3, and a shield adds 2/ε − 1.
    wanted = result.subject_to_reduction_min
    np.testing.assert_allclose(result.eps_shield, 2 / (3 * wanted / (1 - wanted) + 1), rtol=1e-7)


@pytest.mark.parametrize("minimize", ["heat_load", ["heat_load", "mass"]])
def test_a_search_resumes(tmp_path, caplog, interrupt, monkeypatch, minimize):
    monkeypatch.setattr("shieldjax.optimisation.searches.driver._CHUNKS_PER_BLOCK", 2)
    vary = {"n_shields": range(4), "perforation": np.linspace(0, 0.1, 32)}
    call = dict(
        minimize=minimize,
        vary=vary,
        fixed={**TUBE, "material": "copper"},
        over={"length": range(1, 15)},
    )
    interrupt(lambda: sj.optimize("stack", **call, out=tmp_path / "a.nc"))
    with caplog.at_level(logging.INFO, "shieldjax"):
        result = sj.optimize("stack", **call, out=tmp_path / "a.nc")
    assert "Resuming: 10 of" in caplog.text
    xr.testing.assert_identical(result, sj.optimize("stack", **call))
