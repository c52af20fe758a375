"""Notices when the code that runs is no longer our source: patched, reloaded or edited.

A built-in model's programs are found by name, without a trace, which is sound only while it is. So
an import hook copies each module's contents before anyone else can touch them, and every call
compares the two.
"""

import sys
import threading
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from importlib.machinery import ModuleSpec
from operator import attrgetter
from types import FunctionType, ModuleType
from typing import Any

from shieldjax.compiling import source

_MISSING = object()
_FUNCTION_PARTS = attrgetter("__code__", "__defaults__", "__kwdefaults__")
# These layers' caches hold programs, under keys that a patch changes.
_KEYED_CACHES = ("shieldjax.engine", "shieldjax.optimisation", "shieldjax.fitting")


class Snapshot:
    """Shallow copies of all that is mutable in some modules, laid out for a quick comparison."""

    def __init__(self) -> None:
        self._seen: dict[int, Any] = {}
        self._owners: list[Any] = []  # of each container, if it holds their attributes
        self._containers: list[Any] = []
        self._copies: list[Any] = []
        self._functions: list[FunctionType] = []
        self._parts: list[tuple] = []
        self._arrays: list[tuple[Any, bytes]] = []
        self._cache_clears: list[Callable[[], None]] = []

    def add(self, module: ModuleType) -> None:
        pending = self._copy(vars(module), module)
        while pending:
            if id(item := pending.pop()) not in self._seen:
                self._seen[id(item)] = item
                pending += self._inside(item)

    def _copy(self, container: Any, owner: Any = None) -> list[Any]:
        """Keep a copy of a container. Returns its members, which are to be looked into."""
        self._owners.append(owner)
        self._containers.append(container)
        self._copies.append(copy := container.copy())
        if owner is not None:
            return [each for name, each in copy.items() if callable(each) or name[:2] != "__"]
        return list(copy.values() if isinstance(copy, dict) else copy)

    def _inside(self, item: Any) -> list[Any]:
        if isinstance(item, dict | list | set):
            # One that starts empty is a cache or a register, which fills as we run.
            return self._copy(item) if item else []
        if isinstance(item, tuple | frozenset):
            return list(item)
        if isinstance(item, partial):
            return [item.func, item.args, item.keywords]
        if isinstance(item, property | cached_property | staticmethod | classmethod):
            return [getattr(item, name, None) for name in ("fget", "func", "__func__")]
        if type(item).__name__ == "ndarray":
            self._arrays.append((item, item.tobytes()))
            return []
        if isinstance(item, ModuleType) or not hasattr(item, "__dict__"):
            return []
        if not source.is_traced(home := str(getattr(item, "__module__", ""))):
            return []
        if isinstance(item, FunctionType):
            self._functions.append(item)
            self._parts.append(parts := _FUNCTION_PARTS(item))
            return [*parts[1:], getattr(item, "__wrapped__", None)]
        if hasattr(type(item), "cache_clear") and not home.startswith(_KEYED_CACHES):
            self._cache_clears.append(item.cache_clear)
        return self._copy(vars(item), item)

    def is_current(self) -> bool:
        try:
            return (
                (self._containers == self._copies or self._accept_additions())
                and list(map(_FUNCTION_PARTS, self._functions)) == self._parts
                and all(array.tobytes() == values for array, values in self._arrays)
            )
        except (ValueError, TypeError):  # an array was compared with what it replaced
            return False

    def _accept_additions(self) -> bool:
        """Whether the containers differ only by attributes that Python adds by itself."""
        for owner, now, then in zip(self._owners, self._containers, self._copies, strict=True):
            if now == then:
                continue
            if owner is None:
                return False
            now = now.copy()
            for name in now.keys() | then.keys():
                if _is_automatic(owner, name, now.get(name), name in then):
                    then.pop(name, None)
                    then.update({name: now[name]} if name in now else {})
                elif now.get(name, _MISSING) is not then.get(name, _MISSING):
                    return False
        return True

    def clear_caches(self) -> None:
        """Drop the values that our functions and properties have memoised."""
        for clear in self._cache_clears:
            clear()
        for owner, now, then in zip(self._owners, self._containers, self._copies, strict=True):
            if owner is not None and not isinstance(owner, type | ModuleType):
                for name in [name for name in list(now) if _is_memoised(owner, name)]:
                    now.pop(name, None)
                    then.pop(name, None)  # or its next value would look like a patch


def _is_memoised(owner: object, name: str) -> bool:
    return isinstance(getattr(type(owner), name, None), cached_property)


def _is_automatic(owner: object, name: str, value: object, known: bool) -> bool:
    """Whether an attribute is a cached property, a new submodule, or Python's own bookkeeping."""
    if name.startswith("__"):
        return not callable(value) or name.startswith("__annotat")
    return _is_memoised(owner, name) or (isinstance(value, ModuleType) and not known)


class _Watcher:
    """The finder, on `sys.meta_path`, that has every module of ours loaded by `_Loader`."""

    def __init__(self) -> None:
        self.snapshot, self.lock = Snapshot(), threading.RLock()
        self.loaded: set[str] = set()
        self.depth = 0  # of the imports under way
        self.diverged = False  # for good
        self.was_pristine = True
        self._finding = threading.local()

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith("shieldjax.") or getattr(self._finding, "name", None) == name:
            return None
        if target is not None and name.startswith("shieldjax.compiling"):
            self.diverged = True  # its digests would be taken again, of code that is not loaded
        if not source.is_traced(name):
            return None
        self._finding.name = name
        try:
            finders = (each for each in sys.meta_path if hasattr(each, "find_spec"))
            spec = next(filter(None, (f.find_spec(name, path, target) for f in finders)), None)
        finally:
            self._finding.name = None
        if spec is not None and spec.loader is not None:
            spec.loader = _Loader(spec.loader, self)  # type: ignore[assignment]
        return spec


class _Loader:
    """Runs a module by its usual loader, and then adds it to the snapshot."""

    def __init__(self, usual: Any, watcher: _Watcher) -> None:
        self._usual, self._watcher = usual, watcher

    def __getattr__(self, name: str) -> Any:
        return getattr(self._usual, name)

    def exec_module(self, module: Any) -> None:
        watcher, name, spec = self._watcher, module.__name__, module.__spec__
        spec.loader = module.__loader__ = self._usual
        with watcher.lock:
            # A module that is imported during a patch may keep the patched value after it.
            patched = not watcher.depth and not watcher.snapshot.is_current()
            watcher.diverged |= (
                patched or name in watcher.loaded or source.is_edited(name, spec.origin)
            )
            watcher.depth += 1
        try:
            self._usual.exec_module(module)
            with watcher.lock:
                watcher.loaded.add(name)
                watcher.snapshot.add(module)
        finally:
            with watcher.lock:
                watcher.depth -= 1


# A reload of this module keeps the first.
_WATCHER: _Watcher = globals().get("_WATCHER") or _Watcher()
if _WATCHER not in sys.meta_path:
    sys.meta_path.insert(0, _WATCHER)


def is_pristine() -> bool:
    """Whether all that a built-in model's trace can run is just as our source defines it."""
    with _WATCHER.lock:
        pristine = not _WATCHER.diverged and _WATCHER.snapshot.is_current()
        if not (pristine and _WATCHER.was_pristine):
            clear_caches()
        _WATCHER.was_pristine = pristine
        return pristine


def clear_caches() -> None:
    """Drop what our modules have memoised, which a patch may have reached."""
    with _WATCHER.lock:
        _WATCHER.snapshot.clear_caches()
