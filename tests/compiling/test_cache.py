"""Programs on disk: found again, never stale, and never in the way."""

import functools
import io
import os
import stat
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import shieldjax as sj
from shieldjax.compiling import cache, executables, source, waiting

pytestmark = pytest.mark.usefixtures("new_process")


def best(eps_shield=1.0):
    """Shevchenko's eq. 6, which is ½ for a black screen."""
    return float(
        sj.evaluate("perforated_emitter", eps_shield=eps_shield, perforation=0).best_perforation
    )


def entries():
    return sorted(Path(os.environ[cache.VARIABLE]).glob("*.sjx"))


def test_a_new_process_neither_traces_nor_compiles():
    script = """
import jax, shieldjax as sj
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
print(sj.evaluate("perforated_emitter", eps_shield=0.1, perforation=0.3).enhancement.item())
print([event for event in events if "compile" in event])
"""
    best()
    ran = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=120
    )
    value, events = ran.stdout.splitlines()
    assert float(value) == pytest.approx(1.829, abs=5e-4)  # by photon tracing, 1.83
    assert (events, ran.stderr) == ("[]", "")


@pytest.mark.parametrize("change", ["source", "jax", "processor", "flags", "options"])
def test_whatever_could_change_the_code_compiles_again(
    change, new_process, compilations, monkeypatch
):
    best(), new_process(), best(), new_process()
    assert len(compilations) == 1
    {
        "source": lambda: monkeypatch.setattr(source, "AT_IMPORT", "another"),
        "jax": lambda: monkeypatch.setattr(cache.jaxlib, "__version__", "99"),
        "processor": lambda: monkeypatch.setattr(cache, "_processor", lambda: "another"),
        "flags": lambda: monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_min_max=true"),
        "options": lambda: monkeypatch.setitem(
            executables.FAST_COMPILE, "xla_cpu_prefer_vector_width", 128
        ),
    }[change]()
    assert best() == 0.5 and len(compilations) == 2


def test_an_own_model_is_known_by_what_it_computes(new_process, compilations):
    def scaled(factor):
        @functools.wraps(sj.models.perforated_emitter)  # so it even has the name of ours
        def model(**inputs):
            return {"value": factor * sj.models.perforated_emitter(**inputs).best_perforation}

        return model

    found = [sj.evaluate(scaled(k), eps_shield=1, perforation=0).value for k in (2.0, 4.0, 2.0)]
    assert found == [1, 2, 1] and len(compilations) == 2


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b""),
        lambda path: os.truncate(path, path.stat().st_size // 2),
        lambda path: path.write_bytes(path.read_bytes()[:-99] + bytes(99)),
        lambda path: path.chmod(0o666),
    ],
    ids=["empty", "cut", "zeroed", "writable-by-others"],
)
def test_a_damaged_entry_is_replaced(damage, new_process, compilations):
    best()
    damage(*entries())
    for _ in range(2):
        new_process()
        assert best() == 0.5 and len(compilations) == 2


def test_an_entry_under_another_name_is_not_believed():
    cache.write("one", b"1")
    (first,) = entries()
    first.rename(cache._path("two"))
    assert cache.read("two") is None


def test_the_folder_is_private_and_a_shared_one_is_not_used(new_process, compilations, caplog):
    best()
    (entry,) = entries()
    assert [stat.S_IMODE(path.stat().st_mode) for path in (entry.parent, entry)] == [0o700, 0o600]
    entry.parent.chmod(0o777)
    new_process()
    assert best() == 0.5 and len(compilations) == 2 and "other users can write" in caplog.text


@pytest.mark.parametrize("setting", ["off", "OFF", "a_file/programs"])
def test_with_no_folder_it_only_costs_time(setting, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a_file").touch()
    monkeypatch.setenv(cache.VARIABLE, setting)
    assert best() == 0.5 and [path.name for path in tmp_path.iterdir()] == ["a_file"]


@pytest.mark.skipif(sys.platform != "linux", reason="other platforms have other folders")
def test_by_default_it_is_the_platforms_cache_folder(tmp_path, monkeypatch):
    monkeypatch.delenv(cache.VARIABLE)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache.folder() == tmp_path / "shieldjax"


def test_the_least_recently_used_go_first_and_other_files_stay(monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 5000)
    (notes := cache.folder() / "notes.txt").write_bytes(bytes(9000))
    for age, key in enumerate("abcd"):
        cache.write(key, bytes(1000))
        os.utime(cache._path(key), (age, age))
    cache.read("a")
    cache.write("e", bytes(1000))
    assert [key for key in "abcde" if cache.holds(key)] == list("acde") and notes.exists()


def test_writers_at_once_never_show_a_reader_half_an_entry():
    def use(number):
        cache.write("key", bytes([number]) * 300_000)
        return len(set(cache.read("key")))

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(use, range(40))) == {1}
    assert len(entries()) == 1


@pytest.mark.parametrize(
    ("terminal", "patience", "said"), [(True, 0, 1), (True, 600, 0), (False, 0, 0)]
)
def test_a_long_wait_at_a_terminal_is_explained_once(terminal, patience, said, monkeypatch):
    stream, compile = io.StringIO(), executables._compile
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(waiting, "PATIENCE_SECONDS", patience)
    monkeypatch.setattr(executables, "_compile", lambda *a: time.sleep(0.2) or compile(*a))
    best(), best(0.5)
    assert stream.getvalue().count("Compiling") == said
