"""What a GPU would run, and what happens when it is full, on the CPU."""

import math
from dataclasses import replace

import jax
import numpy as np
import pytest
import xarray as xr
from designs import TUBE, WALLS, WORKLOADS

import shieldjax as sj
from shieldjax.engine.execution import local
from shieldjax.engine.planning import chunking, devices
from shieldjax.engine.planning import specialised as program
from shieldjax.engine.tasks.task import Runner
from shieldjax.storage import checkpoint

FURNACE = dict(WORKLOADS["transient"][3], n_shields=2)
HEATED = dict(FURNACE, t1={"power": 30, "heat_capacity": 200})
WALKED = {
    "blanket": ("mli", dict(WORKLOADS["mli"][3], t1=77, n_shields=4)),
    "history": ("transient", HEATED),
}


@pytest.fixture
def like_a_gpu(monkeypatch, specialised):
    """Gives the CPU a card's way of sizing chunks. Returns the programs that then run."""

    def install(chunk_bytes):
        def describe(found):
            return replace(devices.describe(found), workers=1, chunk_bytes=chunk_bytes)

        ran, on = [], program.Specialised.on
        monkeypatch.setattr(local, "describe", describe)
        monkeypatch.setattr(program.Specialised, "on", lambda *its: ran.append(its) or on(*its))
        return ran

    return install


@pytest.mark.parametrize(("model", "fixed"), WALKED.values(), ids=WALKED)
def test_the_unrolled_program_gives_the_same_numbers(like_a_gpu, monkeypatch, model, fixed):
    call = dict(
        fixed=fixed, over={"eps_factor": np.linspace(1, 2, 5)}, outputs="shield_temperature"
    )
    expected = sj.sweep(model, **call)
    monkeypatch.setattr(chunking, "_WORTH_UNROLLING", 0)
    ran = like_a_gpu(2**30)
    xr.testing.assert_allclose(sj.sweep(model, **call), expected, rtol=1e-9)
    assert [each._unrolled for each, _ in ran] == [True]


def halved(x):
    return jax.lax.while_loop(lambda z: z.max() > 1, lambda z: z / 2, x * np.arange(1, 9)).sum()


@pytest.mark.parametrize("room", [2**14, 2**21])
def test_a_chunk_is_sized_by_the_compiled_programs_need(like_a_gpu, monkeypatch, room):
    monkeypatch.setattr(devices, "_CPU_ITERATED_ARRAY_BYTES", 2**16)
    ran = like_a_gpu(room)
    sj.sweep(halved, over={"x": np.linspace(1, 9, 100_000)})
    built = ran[0][0].compile(ran[0][1])
    assert room / 2 < built.scratch_bytes + built.argument_bytes < 1.2 * room  # the ladder's rung


@pytest.fixture
def full(monkeypatch):
    """Makes the device run out of memory past some number of points. Returns the refusals."""

    def install(most):
        refused, run = [], Runner.__call__

        def guarded(self, each, inputs):
            if (points := math.prod(inputs.extent.tolist())) > most:
                refused.append(points)
                raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
            return run(self, each, inputs)

        monkeypatch.setattr(Runner, "__call__", guarded)
        return refused

    return install


GRID = {"eps_shield": np.linspace(0.02, 0.5, 23), "perforation": np.linspace(0, 0.2, 17)}


def sweep(**more):
    return sj.sweep("stack", fixed=WALLS, over=GRID, outputs="heat_flux", **more)


def search(**more):
    limit = {"heat_load": {"max": 0.3}}
    return sj.optimize(
        "stack", maximize="perforation", vary=GRID, subject_to=limit, fixed=TUBE, **more
    )


@pytest.mark.parametrize("call", [sweep, search])
def test_a_full_device_goes_on_with_half_the_chunk(small_chunks, full, call):
    expected = call()
    refused = full(20)
    xr.testing.assert_allclose(call(), expected, rtol=1e-14)
    assert 0 < len(refused) <= 3 * devices.describe(jax.devices()).workers  # once for each size


@pytest.mark.parametrize("call", [sweep, search])
def test_chunks_done_in_parts_are_resumed(small_chunks, full, call, monkeypatch, tmp_path, caplog):
    expected, record = call(), checkpoint.Checkpoint.record

    def once(*given):
        record(*given)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        full(20)
        patch.setattr(checkpoint.Checkpoint, "record", once)
        call(out=tmp_path / "parts.nc")
    with caplog.at_level("INFO", "shieldjax"):
        xr.testing.assert_allclose(call(out=tmp_path / "parts.nc"), expected, rtol=1e-14)
    assert next(r.args[0] for r in caplog.records if r.msg.startswith("Resuming")) >= 1


def test_a_device_too_full_for_one_design_says_so(small_chunks, full):
    full(0)
    with pytest.raises(sj.InputError, match="ran out of memory for a single design"):
        sj.sweep(lambda x: 2 * x, over={"x": [1.0, 2.0, 3.0]})
