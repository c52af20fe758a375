"""The memory that Linux leaves to this process: by its container or batch job, and by `ulimit`."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple


class _Files(NamedTuple):
    limit: str
    usage: str
    cache: tuple[str, ...]  # the rows of memory.stat that the kernel would give up


_VERSION_1 = _Files(
    "memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")
)
_VERSION_2 = _Files("memory.max", "memory.current", ("active_file", "inactive_file"))
# Each limit in /proc/self/limits, and the row of /proc/self/status that counts against it.
_OWN_LIMITS = {"Max address space": "VmSize:", "Max data size": "VmData:"}


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _number(path: Path) -> int | None:
    return next((int(line) for line in _lines(path) if line.isdecimal()), None)


def _groups(root: Path) -> Iterator[tuple[Path, _Files]]:
    """The folder of our group and of each above it, since any of them may hold the limit."""
    member = {}
    for line in _lines(root / "proc/self/cgroup"):
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            member["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in _lines(root / "proc/self/mountinfo"):
        mount, _, system = (part.split() for part in line.partition(" - "))
        if system and (ours := member.get(system[0])):
            # A container may be shown only its own part of the tree.
            shown, top = mount[3], root / mount[4].lstrip("/")
            inside = ours.relative_to(shown) if ours.is_relative_to(shown) else PurePosixPath()
            for folder in (inside, *inside.parents):
                yield top / folder, _VERSION_2 if system[0] == "cgroup2" else _VERSION_1


def own_allowances(root: Path = Path("/")) -> Iterator[int]:
    """The bytes left under each `ulimit`. Memory counts once reserved, even if never touched."""
    for line in _lines(root / "proc/self/limits"):
        for name, counter in _OWN_LIMITS.items():
            if line.startswith(name) and (soft := line.removeprefix(name).split()[0]).isdecimal():
                rows = (row.split() for row in _lines(root / "proc/self/status"))
                used = sum(1024 * int(row[1]) for row in rows if row[:1] == [counter])
                yield max(int(soft) - used, 0)


def allowances(root: Path = Path("/")) -> Iterator[int]:
    """For each limit on us, the bytes that are left under it."""
    yield from own_allowances(root)
    for folder, files in _groups(root):
        if (limit := _number(folder / files.limit)) is not None:
            rows = (line.split() for line in _lines(folder / "memory.stat"))
            cache = sum(int(row[1]) for row in rows if row and row[0] in files.cache)
            used = (_number(folder / files.usage) or 0) - cache
            yield max(limit - max(used, 0), 0)
