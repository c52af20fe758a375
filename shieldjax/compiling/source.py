"""Digests of our own source, which stands for every program that it can trace."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# The parts that only read inputs, schedule work or write results. No trace runs their code.
_UNTRACED = (
    *("__init__", "__main__", "calls", "cli", "compiling", "errors", "report", "runs", "storage"),
    *("tables", "units", "verbs", "engine.execution", "engine.tasks.faults"),
    *("engine.planning.chunking", "engine.planning.devices", "engine.planning.specialised"),
    *("optimisation.searches.batch_sizing", "optimisation.searches.driver"),
)
_UNTRACED_PREFIXES = tuple(f"shieldjax.{part}." for part in _UNTRACED)


def is_traced(module: str) -> bool:
    """Whether a module is ours, and its code or data can reach a compiled program."""
    return module.startswith("shieldjax.") and not f"{module}.".startswith(_UNTRACED_PREFIXES)


def _module(path: Path) -> str:
    return ".".join(("shieldjax", *path.relative_to(_PACKAGE).with_suffix("").parts))


def _hash(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _hashes() -> dict[str, str]:
    """Each module's hash. Empty if the source cannot be read, as in a frozen application."""
    try:
        return {_module(path): _hash(path) for path in _PACKAGE.rglob("*.py")}
    except OSError:
        return {}


def _digest(modules: Iterable[str]) -> str:
    hashes = sorted((module, _HASHES[module]) for module in modules)
    return hashlib.sha256(repr(hashes).encode()).hexdigest() if hashes else ""


def is_edited(module: str, file: str | None) -> bool:
    """Whether a module's file has changed since the package was first imported."""
    known = _HASHES.get(module) or _HASHES.get(f"{module}.__init__")
    try:
        return bool(_HASHES) and known != _hash(Path(file or ""))
    except OSError:
        return True


# Taken as the package is first imported, so that they are of the code that runs.
_HASHES = _hashes()
AT_IMPORT = _digest(_HASHES)
TRACED_AT_IMPORT = _digest(filter(is_traced, _HASHES))
