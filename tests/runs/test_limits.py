"""Runs that meet the limits of a machine."""

import logging

import jax.numpy as jnp
import numpy as np
import pytest

import shieldjax as sj
from shieldjax.engine.planning import devices
from shieldjax.engine.planning.specialised import Specialised
from shieldjax.runs import memory
from shieldjax.storage.checkpoint import Checkpoint


def test_a_job_that_cannot_fit_is_refused_with_what_to_reduce(monkeypatch, tmp_path):
    def crowded(x):
        return jnp.sort(jnp.outer(x, x).ravel())[0]

    monkeypatch.setattr(memory, "available_memory", lambda: 10**8)
    with pytest.raises(sj.InputError, match=r"MB of working memory .* the length of x \(6000\)"):
        sj.sweep(crowded, fixed={"x": np.ones(6000)}, out=tmp_path / "a.nc")
    assert not list(tmp_path.iterdir())


class Stop(Exception):
    pass


def test_a_run_begun_in_huge_chunks_goes_on_in_small_ones(
    specialised, monkeypatch, tmp_path, caplog
):
    def product(x, y):
        return x * y

    over, record, on, blocks = (
        {"x": np.arange(75.0), "y": np.arange(30.0)},
        Checkpoint.record,
        Specialised.on,
        [],
    )
    monkeypatch.setattr(devices, "_usable_cores", lambda: 1)
    monkeypatch.setattr(
        Specialised, "on", lambda self, d: blocks.append(self.compile(d).results) or on(self, d)
    )

    def run(points, chunks):
        left = iter(range(chunks))

        def until_stopped(*arguments):
            if next(left, None) is None:
                raise Stop
            record(*arguments)

        monkeypatch.setattr(devices, "_CPU_ARRAY_BYTES", 8 * points)
        monkeypatch.setattr(Checkpoint, "record", until_stopped)
        return sj.sweep(product, over=over, out=tmp_path / "a.nc")

    for points, chunks in ((840, 1), (60, 5)):
        with pytest.raises(Stop):
            run(points, chunks)
    with caplog.at_level(logging.INFO, "shieldjax"):
        result = run(60, 99)
    assert [each["product"][0] for each in blocks] == [(25, 30), *[(2, 30)] * 4]  # with checks
    assert "Resuming: 18 of 39 chunks" in caplog.text
    np.testing.assert_array_equal(result["product"], np.outer(*over.values()))
