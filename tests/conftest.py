import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

from shieldjax.engine.planning import batched, chunking, devices, footprint, general
from shieldjax.engine.planning import specialised as program

os.environ.setdefault("MPLBACKEND", "Agg")
# Shared by every test and worker, and by the next run if the source is the same.
os.environ.setdefault("SHIELDJAX_CACHE", str(Path(__file__).parents[1] / ".programs_cache"))
# The tests spend their time compiling, not running. Set XLA_FLAGS yourself to optimise in full.
QUICK_COMPILE = "--xla_backend_optimization_level=0"
if jax.__version_info__ < (0, 11):
    QUICK_COMPILE += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", QUICK_COMPILE)
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def x64():
    """Double precision for tests that call the pure functions; the verbs need no such help."""
    with jax.enable_x64(True):
        yield


@pytest.fixture
def specialised(monkeypatch):
    """Every job runs on its specialised program, however small it is."""
    monkeypatch.setattr(chunking, "_general_spec", lambda *_: None)


@pytest.fixture
def new_process(monkeypatch, tmp_path):
    """Starts with no programs, in memory or on disk. Calling it forgets those in memory again."""

    def forget():
        for cached in (general._general, batched._build, program._specialised):
            cached.cache_clear()
        footprint._known.clear()
        chunking._batches_run.clear()

    monkeypatch.setenv("SHIELDJAX_CACHE", str(tmp_path / "programs"))
    forget()
    return forget


@pytest.fixture
def small_chunks(monkeypatch, specialised):
    """Chunks of a few dozen points, so that a small grid has many."""
    monkeypatch.setattr(devices, "_CPU_ARRAY_BYTES", 512)
    monkeypatch.setattr(devices, "_CPU_ITERATED_ARRAY_BYTES", 512)


@pytest.fixture
def compilations():
    """A list that grows each time XLA compiles."""
    seen = []

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)
