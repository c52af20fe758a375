import importlib
import os
import signal

import numpy as np
import optax
import pytest
import xarray as xr
from click.testing import CliRunner
from designs import TUBE, WALLS, without
from distributed import Client, LocalCluster

import shieldjax as sj
from shieldjax import cli
from shieldjax.engine.execution import cluster
from shieldjax.storage import stores

pytestmark = pytest.mark.usefixtures("small_chunks")


@pytest.fixture(scope="module")
def client():
    options = dict(host="127.0.0.1", scheduler_port=0, dashboard_address=None)
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as workers,
        Client(workers, set_as_default=False) as connected,
    ):
        connected.run(
            exec, "import shieldjax.engine.planning.devices as d; d._CPU_ARRAY_BYTES = 512"
        )
        yield connected


def test_a_search_reduces_on_the_workers(client):
    vary = {
        "material": ["gold", "copper"],
        "n_shields": range(9),
        "perforation": np.linspace(0, 0.1, 50),
    }
    call = dict(minimize="heat_load", vary=vary, fixed=TUBE, subject_to={"mass": {"max": 0.1}})
    remote = sj.optimize("stack", **call, client=client)
    xr.testing.assert_equal(remote, sj.optimize("stack", **call))
    assert remote.attrs["device"].startswith("Dask, 2 workers")


def test_an_optax_optimiser_goes_to_the_workers(client):
    vary, optimizer = {"x": {"min": 0, "max": 1}}, optax.sgd(0.05)
    call = dict(minimize="f", vary=vary, over={"a": [0.2, 0.7]}, optimizer=optimizer)
    best = sj.optimize(lambda x, a: {"f": 1 + (x - a) ** 2}, **call, client=client)
    np.testing.assert_allclose(best.x, [0.2, 0.7], atol=1e-6)


def test_a_warning_names_the_same_worst_point(client):
    fixed = dict(WALLS, material="aluminised_mylar", n_shields=2, t2=80)
    call = dict(fixed=without(fixed, "t1"), over={"t1": np.linspace(100, 600, 300)})
    with pytest.warns(sj.ShieldWarning, match="shield 1"):
        remote, local = (sj.sweep("stack", **call, client=each) for each in (client, None))
    assert remote.attrs["warnings"] == local.attrs["warnings"]


def test_a_model_from_a_module_that_the_workers_lack(client, tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text("OFFSET = 1e-12\ndef shift(x):\n    return x + OFFSET\n")
    monkeypatch.syspath_prepend(tmp_path)
    shift = importlib.import_module("only_here").shift
    result = sj.sweep(lambda x: shift(x), over={"x": np.arange(500.0)}, client=client)
    np.testing.assert_array_equal(result.value, np.arange(500.0) + 1e-12)


def test_an_edit_reaches_the_workers_through_an_inherited_method(client, tmp_path, monkeypatch):
    (tmp_path / "base_here.py").write_text("K = 2\nclass Base:\n    def k(self): return K\n")
    monkeypatch.syspath_prepend(tmp_path)
    base = importlib.import_module("base_here")
    child = type("Child", (base.Base,), {})()
    for base.K in (2, 5):
        result = sj.sweep(lambda x: child.k() * x, over={"x": [1.0, 2.0]}, client=client)
        assert result.value.values.tolist() == [base.K, 2 * base.K]


def test_a_patch_on_one_side_is_warned_of_and_leaves_no_trace(client, monkeypatch):
    call = dict(fixed=WALLS, over={"area": [1, 2]}, outputs="heat_flux")
    clean = sj.sweep("stack", **call).heat_flux
    with monkeypatch.context() as patch, pytest.warns(sj.ShieldWarning, match="in this process"):
        patch.setattr("shieldjax.physics.blackbody.STEFAN_BOLTZMANN", 1.0)
        sj.sweep("stack", **call, client=client)
    scale = "import shieldjax.models, shieldjax.physics.blackbody as b; b.STEFAN_BOLTZMANN *= {}"
    client.run(exec, scale.format(2))
    with pytest.warns(sj.ShieldWarning, match="in a Dask worker"):
        np.testing.assert_allclose(sj.sweep("stack", **call, client=client).heat_flux, 2 * clean)
    client.run(exec, scale.format(0.5))
    np.testing.assert_allclose(sj.sweep("stack", **call, client=client).heat_flux, clean)


def test_the_command_takes_a_scheduler(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CliRunner().invoke(cli.main, ["example", "tube"])
    ran = CliRunner().invoke(
        cli.main, ["run", "tube.toml", "--scheduler", client.scheduler.address]
    )
    assert ran.exit_code == 0 and "Dask" in xr.load_dataset("tube.nc").attrs["device"]


def test_a_worker_with_another_release_is_refused(client, monkeypatch):
    monkeypatch.setattr(cluster.source, "AT_IMPORT", "another")
    with pytest.raises(sj.InputError, match="another release of shieldjax"):
        sj.sweep("stack", fixed=WALLS, over={"area": [1, 2]}, client=client)


def test_a_scheduler_with_no_workers_is_reported(monkeypatch, caplog):
    monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 0)
    monkeypatch.setattr(cluster, "_WORKER_SECONDS", 0.2)
    with (
        LocalCluster(
            n_workers=0, host="127.0.0.1", scheduler_port=0, dashboard_address="127.0.0.1:0"
        ) as empty,
        pytest.raises(sj.InputError, match="has no workers"),
    ):
        sj.sweep("stack", fixed=WALLS, over={"area": [1, 2]}, client=empty.scheduler_address)
    assert "no workers. Waiting" in caplog.text


def test_a_killed_worker_loses_nothing_and_few_chunks_are_in_flight(client, tmp_path, monkeypatch):
    victim, write, waiting = min(client.run(os.getpid).values()), stores.FileStore.write, []

    def write_and_kill(self, positions, arrays):
        waiting.append(sum(future.status != "cancelled" for future in client.futures.values()))
        if len(waiting) == 5:
            os.kill(victim, signal.SIGKILL)
        return write(self, positions, arrays)

    monkeypatch.setattr(stores.FileStore, "write", write_and_kill)
    monkeypatch.setattr(cluster, "_BATCH_SECONDS", 0)
    call = dict(
        over={"area": range(1, 61), "eps_shield": np.linspace(0.1, 1, 64)},
        fixed=WALLS,
        outputs="heat_rate",
    )
    remote = sj.sweep("stack", **call, client=client, out=tmp_path / "a.nc")
    xr.testing.assert_equal(remote, sj.sweep("stack", **call))
    assert len(waiting) == 60 and max(waiting) <= 8
    assert victim not in client.run(os.getpid, on_error="ignore").values()
