"""Finds materials by name."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

from shieldjax.errors import InputError, keep_warnings, unknown
from shieldjax.materials.material import Material
from shieldjax.materials.table import BUILT_IN


class Unusable(NamedTuple):
    """A name in a user's table that stands for no one material. It is refused if it is used."""

    name: str
    reason: str


def fold_name(name: str) -> str:
    """A name without the differences that do not matter: case, spacing and US spelling."""
    folded = re.sub(r"[\s_-]+", "_", name.strip().lower())
    return folded.replace("aluminum", "aluminium").replace("aluminized", "aluminised")


def _words(name: str) -> list[str]:
    folded = fold_name(unicodedata.normalize("NFKC", name)).replace("dized", "dised")
    return sorted(re.findall(r"[^\W_]+", folded))


def find_material(material: Any, own: Iterable[Material | Unusable] = ()) -> Material:
    """The material of that name, or with those words in any order, as in "polished brass".

    The user's `own` come before the built-in ones. The call in progress keeps its warnings.
    """
    found = material if isinstance(material, Material) else _by_name(material, own)
    keep_warnings(found._warnings)
    return found


def _by_name(material: Any, own: Iterable[Material | Unusable]) -> Material:
    if not isinstance(material, str):
        raise InputError(f"material = {material!r}: it must be a name or a Material")
    entries: list[Material | Unusable] = [*BUILT_IN, *own]
    known = {fold_name(entry.name): entry for entry in entries}
    found = known.get(fold_name(material))
    if found is None:
        alike = [entry for entry in known.values() if _words(entry.name) == _words(material)]
        if len(alike) != 1:
            raise unknown("material", material, (entry.name for entry in known.values()))
        found = alike[0]
    if isinstance(found, Unusable):
        raise InputError(found.reason)
    return found
