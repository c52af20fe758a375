"""A number that stands for a name, so that a compiled program can say which thing is at fault."""

import zlib

_NAMES: dict[int, set[str]] = {}


def tag_for(name: str) -> int:
    tag = zlib.crc32(name.encode(errors="replace")) >> 8  # exact in single precision
    _NAMES.setdefault(tag, set()).add(name)
    return tag


def name_of(tag: float) -> str:
    return " or ".join(sorted(_NAMES.get(int(tag), ["unnamed"])))
