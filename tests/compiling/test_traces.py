"""After a user edits their model, or anything that it reads, the answer is the edited model's."""

import gc
import os
import subprocess
import sys
import weakref
from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import shieldjax as sj
from shieldjax.compiling import traces

pytestmark = pytest.mark.usefixtures("new_process")


def through(kind, gain):
    """x times `gain.k`, by way of a function whose trace JAX would cache."""

    def scale(x):
        return gain.k * x

    def step(x, _):
        return scale(x), None

    def turn(state):
        return state[0] + 1, scale(state[1])

    jitted, checkpointed = jax.jit(scale), jax.checkpoint(scale)
    return {
        "plain": scale,
        "jit": jitted,
        "inner jit": lambda x: jitted(x),
        "checkpoint": lambda x: checkpointed(x),
        "scan": lambda x: jax.lax.scan(step, x, length=1)[0],
        "while": lambda x: jax.lax.while_loop(lambda state: state[0] < 1, turn, (0, x))[1],
        "cond": lambda x: jax.lax.cond(x > 0, scale, jnp.negative, x),
        "callback": lambda x: jax.pure_callback(
            lambda y, k=gain.k: k * np.asarray(y), x, x, vmap_method="expand_dims"
        ),
    }[kind]


@pytest.mark.parametrize(
    "kind", ["plain", "jit", "inner jit", "checkpoint", "scan", "while", "cond", "callback"]
)
def test_an_edit_is_seen_through(kind):
    model = through(kind, gain := SimpleNamespace())
    for gain.k in (2.0, 5.0, 2.0):
        assert sj.evaluate(model, x=3.0).to_dataarray().item() == 3 * gain.k


def test_an_edited_table_or_file_is_seen(tmp_path):
    frame, file = pd.DataFrame({"k": [0.0]}), tmp_path / "k.txt"

    def model(x):
        return x * frame.loc[0, "k"] + float(file.read_text())

    for frame.loc[0, "k"], offset in ((2, 1), (5, 1), (5, 4)):
        file.write_text(str(offset))
        assert sj.evaluate(model, x=1.0).model == frame.loc[0, "k"] + offset


@pytest.mark.parametrize("convert", [np.asarray, jnp.asarray])
def test_one_entry_of_a_large_constant_counts(convert, new_process):
    def looking_up(table):
        return lambda x: jnp.asarray(convert(table))[x.astype(int)]

    edited = np.ones(5000, np.float32)
    for edited[2500] in (1, 7):
        assert sj.evaluate(looking_up(edited), x=2500.0).value == edited[2500]
    for _ in ("in memory", "on disk"):
        assert sj.evaluate(looking_up(np.ones(5000, np.float32)), x=2500.0).value == 1
        new_process()


@pytest.mark.parametrize("verb", ["sweep", "optimize", "fit", "propagate"])
def test_every_verb_sees_an_edit(verb, specialised):
    gain = SimpleNamespace()
    inner = through("jit", gain)

    def model(x, w=1.0):
        return {"y": inner(x) * w, "miss": (inner(x) - 10) ** 2}

    k_from = {
        "sweep": lambda: sj.sweep(model, over={"x": [1.0, 2.0]}).y[0],
        "optimize": lambda: (
            10 / sj.optimize(model, minimize="miss", vary={"x": {"min": 1, "max": 9}}).x
        ),
        "fit": lambda: (
            10 / sj.fit(model, vary={"x": {"guess": 1}}, cases={"w": [1, 2], "y": [10, 20]}).x
        ),
        "propagate": lambda: (
            sj.propagate(model, uncertain={"x": {"min": 0, "max": 2}}, outputs="y").y_mean
        ),
    }[verb]
    for gain.k in (2.0, 5.0):
        assert k_from() == pytest.approx(gain.k, rel=1e-3)


def test_an_edited_derivative_rule_is_seen():
    gain, same = SimpleNamespace(), jax.custom_jvp(lambda x: x)
    inner = through("jit", gain)
    same.defjvps(lambda tangent, _, x: inner(tangent))
    for gain.k in (2.0, 5.0):
        result = sj.evaluate(lambda x: {"y": same(x)}, x=1.0, gradients={"y": "x"})
        assert (result.y, result.d_y_d_x) == (1, gain.k)


def test_an_unchanged_model_compiles_once_with_no_disk(compilations, monkeypatch):
    monkeypatch.setenv("SHIELDJAX_CACHE", "off")
    assert [sj.evaluate(lambda x: 3.25 * x, x=x).value for x in (1.0, 2.0)] == [3.25, 6.5]
    assert len(compilations) == 1


def test_the_traces_of_past_calls_do_not_pile_up(monkeypatch):
    monkeypatch.setattr(traces, "_CALLS_BETWEEN_PRUNINGS", 2)
    rules = []

    @jax.jit
    def inner(x):
        same = jax.custom_jvp(lambda x: x)
        same.defjvp(rule := lambda values, tangents: (*values, *tangents))
        rules.append(weakref.ref(rule))  # a trace holds its derivative rules
        return same(x)

    for _ in range(20):
        sj.evaluate(lambda x: inner(x), x=1.0)
    gc.collect()
    assert len(rules) == 20 and sum(rule() is not None for rule in rules) < 10


def test_a_callback_keeps_double_precision_on_any_thread_and_is_not_stored():
    def root(x):
        return jax.pure_callback(np.sqrt, x, x, vmap_method="expand_dims")

    x = np.linspace(2, 3, 1_000_000)
    np.testing.assert_array_equal(sj.sweep(root, over={"x": x}).root, np.sqrt(x))
    assert not list(Path(os.environ["SHIELDJAX_CACHE"]).glob("*.sjx"))


BESIDE_JAX = """
import os, shutil, jax, shieldjax as sj
from shieldjax.engine.planning import batched, general
for step in range(4):
    print(sj.evaluate("perforated_emitter", eps_shield=1, perforation=0).best_perforation.item())
    general._general.cache_clear(), batched._build.cache_clear()
    if step == 0:
        shutil.rmtree(os.environ["SHIELDJAX_CACHE"])
"""


def test_a_program_from_the_persistent_cache_of_jax_does_not_spoil_ours(tmp_path):
    settings = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    ran = subprocess.run(
        [sys.executable, "-c", BESIDE_JAX], env=os.environ | settings, capture_output=True,
        text=True, timeout=120,
    )  # fmt: skip
    assert ran.stdout.split() == ["0.5"] * 4, ran.stderr  # Shevchenko's eq. 6 for a black screen
    assert list((tmp_path / "jax").iterdir())
    assert not list(Path(os.environ["SHIELDJAX_CACHE"]).glob("*.sjx"))
