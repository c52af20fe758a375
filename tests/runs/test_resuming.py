"""A resumed run keeps its finished chunks, and never mixes two models."""

import functools
import json
import logging
import shutil
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import shieldjax as sj
from shieldjax.compiling import source
from shieldjax.engine.planning import devices
from shieldjax.models.shields import perforated_emitter
from shieldjax.storage import checkpoint
from shieldjax.storage.stores import FileStore

X = np.arange(1280.0)  # 20 chunks
SCREENS = dict(over={"eps_shield": np.linspace(0.1, 1, 1280)}, fixed={"perforation": 0.3})


class Stop(Exception):
    pass


@pytest.fixture
def runs(small_chunks, monkeypatch, tmp_path, caplog):
    """`begin` leaves a run as `kill -9` would. `finish` gives its result and the chunks kept."""
    monkeypatch.setattr(devices, "_usable_cores", lambda: 1)
    out, folder, record = tmp_path / "a.nc", tmp_path / "a.nc.part", checkpoint.Checkpoint.record

    def begin(call, chunks=10):
        left = list(range(chunks))

        def until_killed(*arguments):
            record(*arguments)
            if not left.pop():
                shutil.copytree(folder, tmp_path / "killed")  # before the file is closed
                raise Stop

        with monkeypatch.context() as patch, pytest.raises(Stop):
            patch.setattr(checkpoint.Checkpoint, "record", until_killed)
            call(out=out)
        shutil.rmtree(folder)
        (tmp_path / "killed").rename(folder)

    def finish(call, rtol=1e-12):
        caplog.clear()
        with caplog.at_level(logging.INFO, "shieldjax"):
            result = call(out=out)
        xr.testing.assert_allclose(result, call(), rtol=rtol, atol=0)
        return next((r.args[0] for r in caplog.records if r.msg.startswith("Resuming")), 0)

    def as_released():
        """Take out what the first two releases did not record."""
        records = [json.loads(line[9:]) for line in (folder / "ledger").read_text().splitlines()]
        earlier = ({k: v for k, v in r.items() if k not in ("release", "code")} for r in records)
        (folder / "ledger").write_bytes(b"".join(map(checkpoint._line, earlier)))

    return SimpleNamespace(begin=begin, finish=finish, as_released=as_released)


def line(x, slope, offset):
    return {"y": slope * x + offset, "miss": (slope * x - offset) ** 2}


OFFSETS = {"offset": np.linspace(1, 2, 300)}
VERBS = {
    "fit": functools.partial(
        sj.fit, line, over={"offset": np.linspace(1, 2, 12)}, vary={"slope": {"guess": 1}},
        cases={"x": [1, 2, 3], "y": [3.4, 5.6, 7.4]},
    ),
    "propagate": functools.partial(
        sj.propagate, line, over={"offset": np.linspace(1, 2, 12)}, fixed={"x": 1}, samples=64,
        uncertain={"slope": {"min": 0, "max": 1}},
    ),
    "optimize": functools.partial(
        sj.optimize, line, over=OFFSETS, fixed={"x": 1}, minimize="miss",
        vary={"slope": {"min": 0, "max": 3}}, starts=64,
    ),
}  # fmt: skip


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("verb", VERBS)
def test_a_killed_run_keeps_every_finished_chunk(runs, verb, dtype):
    call = functools.partial(VERBS[verb], dtype=dtype)
    runs.begin(call, 3)
    assert runs.finish(call) == 3


@pytest.mark.parametrize(("entry", "kept"), [(1, 10), (2, 0)])
def test_an_edit_of_one_point_in_a_large_constant_starts_afresh(runs, entry, kept):
    table = np.ones(len(X))
    call = functools.partial(sj.sweep, lambda x: jnp.asarray(table)[x.astype(int)], over={"x": X})
    runs.begin(call)
    table[70] = entry
    assert runs.finish(call) == kept


@pytest.mark.parametrize(("factor", "kept"), [(1, 10), (2, 0)])
def test_a_wrapper_is_not_taken_for_the_model_that_it_wraps(runs, factor, kept):
    def wrapping(factor):
        @functools.wraps(sj.models.perforated_emitter)
        def model(**inputs):
            value = sj.models.perforated_emitter(**inputs).enhancement
            return {"value": jnp.where(inputs["eps_shield"] < 0.11, factor, 1) * value}

        return functools.partial(sj.sweep, model, **SCREENS)

    runs.begin(wrapping(1))
    assert runs.finish(wrapping(factor)) == kept


def calling_back(table):
    def model(x):
        return jax.pure_callback(lambda x: table[np.int32(x)], x, x, vmap_method="expand_dims")

    return functools.partial(sj.sweep, model, over={"x": X})


@pytest.mark.parametrize(
    ("word", "edited", "kept"), [("", 70, 0), ("trust", slice(0), 10), ("trust", slice(None), 0)]
)
def test_a_callback_resumes_only_on_the_users_word_and_a_check(
    runs, monkeypatch, caplog, word, edited, kept
):
    runs.begin(call := calling_back(table := X.copy()))
    table[edited] += 1
    monkeypatch.setenv("SHIELDJAX_RESUME", word)
    assert runs.finish(call) == kept
    assert ("SHIELDJAX_RESUME=trust" in caplog.text) == (not word)


def test_a_word_that_comes_late_loses_nothing(runs, monkeypatch):
    runs.begin(call := calling_back(X))
    runs.begin(call, 2)
    monkeypatch.setenv("SHIELDJAX_RESUME", "yes")
    with pytest.raises(sj.InputError, match="SHIELDJAX_RESUME = 'yes'"):
        runs.finish(call)
    monkeypatch.setenv("SHIELDJAX_RESUME", "trust")
    assert runs.finish(call) == 10


def test_printing_does_not_keep_a_run_from_resuming(runs):
    def model(x):
        jax.debug.print("a chunk")
        return 2 * x

    runs.begin(call := functools.partial(sj.sweep, model, over={"x": X}))
    assert runs.finish(call) == 10


BUILT_IN = functools.partial(sj.sweep, "perforated_emitter", **SCREENS)


@pytest.mark.parametrize("change", ["edited", "patched"])
def test_a_change_to_our_code_keeps_no_chunk(runs, monkeypatch, change):
    runs.begin(BUILT_IN)
    if change == "edited":
        monkeypatch.setattr(source, "TRACED_AT_IMPORT", "another")
    else:
        monkeypatch.setattr(perforated_emitter, "unused", 1, raising=False)
    assert runs.finish(BUILT_IN) == 0


@pytest.mark.parametrize(("error", "kept"), [(1e-8, 10), (1e-4, 0)])
def test_an_earlier_release_is_kept_if_its_numbers_are_ours(runs, monkeypatch, error, kept):
    def with_error(self, positions, arrays, write=FileStore.write):
        return write(self, positions, {name: x * (1 + error) for name, x in arrays.items()})

    with monkeypatch.context() as patch:
        patch.setattr(FileStore, "write", with_error)
        runs.begin(BUILT_IN)
    runs.as_released()
    assert runs.finish(BUILT_IN, rtol=2e-8) == kept
