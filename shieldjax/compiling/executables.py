"""Machine code for a function: from the disk if it is there, and else from XLA."""

import gc
import math
import pickle
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import jax
from jax.experimental import serialize_executable
from jax.stages import Compiled, Lowered

from shieldjax.compiling import cache, patches, source, traces, waiting

Options = Mapping[str, Any]
Kept = TypeVar("Kept")

# For every program on a CPU. The sums that JAX 0.10.2 hands to YNNPACK can be wrong, with no sign.
NO_YNNPACK: Options = {"xla_cpu_experimental_ynn_fusion_type": ""}
# Without it, a scan copies most of its carry twice in every turn.
_FEW_COPIES: Options = {"xla_cpu_copy_insertion_use_region_analysis": True}
# XLA's options on a CPU, for a program that must run fast. Do not ask for 512-bit vectors: on a
# processor without them, that has given wrong numbers.
FAST_RUN: Options = {
    **_FEW_COPIES,
    # Buffers are reused sooner, and so more often found in the cache.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}
# Before JAX 0.12, this pass drops the barriers that `numerics.tracing.fusion` has placed.
_DISABLED, _DROPS_BARRIERS = "xla_disable_hlo_passes", "cse_barrier_expander,"
# When every core has its own chunk, splitting a loop between them only adds hand-overs.
ONE_CORE: Options = {_DISABLED: f"{_DROPS_BARRIERS}cpu-parallel-task-assigner"}
# For a program that must compile fast. Folding a large constant is slow, and prints alarms.
FAST_COMPILE: Options = {
    **_FEW_COPIES,
    "xla_backend_optimization_level": 0,
    "xla_llvm_disable_expensive_passes": True,
    _DISABLED: f"{ONE_CORE[_DISABLED]},constant_folding",
    **({"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}),
}
# It takes twice as long to compile, and does dense arithmetic three times as fast.
LIGHTLY_OPTIMISED: Options = {**FAST_COMPILE, "xla_backend_optimization_level": 1}
_OPERATIONS_PER_FUNCTION = 20


@dataclass(frozen=True)
class Executable:
    run: Any
    results: Mapping[str, tuple[tuple[int, ...], Any]]  # each one's shape and type
    scratch_bytes: int
    argument_bytes: int
    operations: float
    calls_out: bool  # to LAPACK, or back to Python

    @property
    def result_bytes(self) -> int:
        return sum(math.prod(shape) * kind.itemsize for shape, kind in self.results.values())


# By their traces, for as long as any program holds them.
_in_use: WeakValueDictionary[str, Executable] = WeakValueDictionary()


def _trusted(name: str | None) -> str | None:
    """The name, if it can stand for a trace: that is, if the code that runs is our source."""
    return name if name and source.AT_IMPORT and patches.is_pristine() else None


def is_cached(name: str | None, device: jax.Device, options: Options) -> bool:
    return bool(_trusted(name)) and cache.holds(cache.executable_key(str(name), device, options))


def build(
    lower: Callable[[], Lowered], name: str | None, device: jax.Device, options: Options
) -> Executable:
    """The executable of a function that returns arrays by name, which `lower` traces.

    A `name` stands for that trace, and spares it if the executable is on disk. Without one, the
    function is traced afresh, and known by that trace and its constants. `options` apply on a CPU.
    """
    options, name = options if device.platform == "cpu" else {}, _trusted(name)
    key = name and cache.executable_key(name, device, options)
    if key and (found := _load(key, device)):
        return found
    with waiting.for_compiler():
        with _gc_paused(), traces.SCOPE(traces.BUILT_IN if name else traces.new_scope()):
            lowered = lower()
        if name:  # our own models make no call out, and a large program's text is slow to print
            return _built(lowered, key, device, options, calls_out=False)
        identity = traces.identify(lowered)
        key = None if identity.is_bound else cache.executable_key(identity.digest, device, options)
        if not (key and (found := _in_use.get(key) or _load(key, device))):
            traces.detach(lowered)
            found = _built(lowered, key, device, options, "custom_call" in identity.text)
    if key:
        _in_use[key] = found
    return found


def _built(
    lowered: Lowered, key: str | None, device: jax.Device, options: Options, calls_out: bool
) -> Executable:
    """Compile a program, and keep it on disk if it has a key."""
    with _jax_cache_hits() as hits:
        compiled = _compile(lowered, {**options, **NO_YNNPACK} if device.platform == "cpu" else {})
    memory, cost = compiled.memory_analysis(), compiled.cost_analysis() or {}
    built = Executable(
        run=compiled,
        results={name: (each.shape, each.dtype) for name, each in compiled.out_info.items()},
        scratch_bytes=getattr(memory, "temp_size_in_bytes", 0),
        argument_bytes=getattr(memory, "argument_size_in_bytes", 0),
        operations=cost.get("flops", 0) + _OPERATIONS_PER_FUNCTION * cost.get("transcendentals", 0),
        calls_out=calls_out,
    )
    # One that JAX loaded from its own persistent cache would be written without its machine code.
    if key and not hits and cache.folder() and patches.is_pristine():
        with suppress(Exception):  # not every backend can store every program
            packed = replace(built, run=serialize_executable.serialize(compiled))
            cache.write(key, pickle.dumps(packed))
    return built


@contextmanager
def _jax_cache_hits() -> Iterator[list[str]]:
    """A list that grows each time that JAX's persistent cache serves this thread."""
    hits, thread = [], threading.get_ident()

    def listen(event: str, **_: Any) -> None:
        if event == "/jax/compilation_cache/cache_hits" and threading.get_ident() == thread:
            hits.append(event)

    jax.monitoring.register_event_listener(listen)
    try:
        yield hits
    finally:
        jax.monitoring.unregister_event_listener(listen)


@contextmanager
def _gc_paused() -> Iterator[None]:
    """Pause the garbage collector, which would add a sixth to the time of a trace."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def _load(key: str, device: jax.Device) -> Executable | None:
    if (contents := cache.read(key)) is None:
        return None
    try:
        packed = pickle.loads(contents)
        code, takes, gives = packed.run
        run = serialize_executable.deserialize_and_load(code, takes, gives, device.client, [device])
    except Exception:  # whatever the cause, compiling again mends it
        return None
    return replace(packed, run=run)


def _compile(lowered: Lowered, options: dict[str, Any]) -> Compiled:
    """Compile, leaving out any option that this version of XLA does not know.

    Before JAX 0.12 it cannot compile a tiny loop that still holds a barrier: then they all go.
    """
    try:
        return lowered.compile(options or None)
    except jax.errors.JaxRuntimeError as error:
        known = {name: value for name, value in options.items() if name not in str(error)}
        if "opt-barrier" in str(error) and _DISABLED in known:
            known[_DISABLED] = known[_DISABLED].removeprefix(_DROPS_BARRIERS)
        if known == options:
            raise
        return _compile(lowered, known)


def load_metadata(name: str | None) -> Any:
    """What `store_metadata` kept under this name, or None."""
    contents = cache.read(cache.code_key(str(name))) if _trusted(name) else None
    return contents and pickle.loads(contents)


def store_metadata(name: str | None, metadata: Kept) -> Kept:
    """Keep something that a trace of our own source has shown."""
    if _trusted(name):
        cache.write(cache.code_key(str(name)), pickle.dumps(metadata))
    return metadata
