"""Checks what is given for one input of a model, and puts it in the form the engine takes."""

import os
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from shieldjax.declarations import Columns, Quantity
from shieldjax.engine.description.grid import Column, Static
from shieldjax.engine.description.shapes import Shapes
from shieldjax.errors import InputError, refuse_unknown
from shieldjax.materials import Material
from shieldjax.materials.lookup import Unusable, find_material
from shieldjax.materials.properties import tabulate
from shieldjax.tables.curves import read_curve_table
from shieldjax.units.parsing import is_pint, reads_as_number
from shieldjax.units.usual import Trusted
from shieldjax.units.values import check_curve, check_numbers, check_word

_LISTS = list | tuple | range
MAX_TIMES, MAX_BANDS = 5_000_000, 100_000
# By dimension: its greatest length, the entries that are no time or band, and the way out.
_LENGTH_LIMITS = {
    "time": (MAX_TIMES, 0, "times", "give fewer, since the solver chooses its own steps"),
    "band": (MAX_BANDS, 0, "bands", "average the spectrum over wider ones"),
    "edge": (MAX_BANDS, 1, "bands", "average the spectrum over wider ones"),
}


def is_list(value: object) -> bool:
    return isinstance(value, _LISTS) or bool(getattr(value, "ndim", 0))


def plain(value: object) -> Any:
    """A checked value in the types of JSON."""
    if isinstance(value, Static) and isinstance(value.value, Columns):
        return dict(value.value.items())
    if isinstance(value, Static):
        return value.value if isinstance(value.value, str | int | float) else repr(value.value)
    if isinstance(value, Material):
        return value.name
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


@dataclass
class Checker:
    """Checks values, and remembers the materials that they name."""

    own_materials: Sequence[Material | Unusable] = ()
    # For a user's model that needs its whole numbers while tracing, say as the length of an array.
    static_integers: bool = False
    used_materials: dict[str, Material] = field(default_factory=dict)
    saw_integers: bool = False

    def value(self, name: str, value: Any, quantity: Quantity, on_axis: bool = False) -> Any:
        """A checked value: None, a Static, an array, a mapping of arrays, or Materials."""
        if value is None:
            return None
        if quantity.fields and quantity.dims:
            return self._records(name, value, quantity, on_axis)
        if quantity.fields and isinstance(value, Mapping) and "value" not in value:
            return self._record(name, value, quantity, on_axis)
        if quantity.kind == "material":
            return tuple(map(self._material, value)) if is_list(value) else self._material(value)
        if quantity.kind == "text":
            return _text(name, value, quantity)
        is_word = isinstance(value, str) and not reads_as_number(value)
        if quantity.tabled and (is_word or isinstance(value, os.PathLike | pd.DataFrame)):
            value, is_word = read_curve_table(value, name, quantity), False
        if isinstance(value, Mapping) and not dict(quantity.columns).keys().isdisjoint(value):
            return Static(_columns(name, value, dict(quantity.columns)))
        if quantity.words and (is_word or quantity.kind == "option"):
            return Static(check_word(name, value, quantity))
        if isinstance(value, Mapping):
            if quantity.unit and quantity.curve != "any":
                return check_curve(name, value, quantity)
            return {k: self.value(f"{name}.{k}", v, _ANYTHING) for k, v in value.items()}
        if not quantity.unit and (is_word or isinstance(value, bool | np.bool_) or callable(value)):
            return Static(value.item() if isinstance(value, np.generic) else value)
        numbers = self.numbers(name, value, quantity, tidy=on_axis or quantity.dims == (name,))
        if quantity.kind == "option" or (self._is_whole(value, quantity) and not numbers.ndim):
            return Static(int(numbers))
        return numbers

    def _record(self, name: str, value: Mapping, quantity: Quantity, on_axis: bool) -> dict:
        fields = dict(quantity.fields)
        refuse_unknown(f"field of {name}:", value, fields)
        return {
            key: self.value(f"{name}.{key}", item, fields[key], on_axis)
            for key, item in value.items()
            if item is not None
        }

    def _records(self, name: str, value: object, quantity: Quantity, on_axis: bool) -> list[dict]:
        if not isinstance(value, list | tuple) or not all(isinstance(r, Mapping) for r in value):
            raise InputError(f"{name} = {reprlib.repr(value)}: it must be a list of records")
        return [
            self._record(_record_name(name, number, record), record, quantity, on_axis)
            for number, record in enumerate(value, 1)
        ]

    def _is_whole(self, value: object, quantity: Quantity) -> bool:
        if quantity.kind == "count" or (not quantity.unit and _holds_integers(value)):
            self.saw_integers = True
            return self.static_integers
        return False

    def numbers(
        self, name: str, value: Any, quantity: Quantity, leading: int = 0, tidy: bool = True
    ) -> np.ndarray:
        """Checked numbers, whose first `leading` axes are not the quantity's own."""
        ordered = quantity.increasing and (not leading or np.ndim(value[0]) > 0)
        if ordered != quantity.increasing:
            quantity = replace(quantity, increasing=ordered)
        numbers = check_numbers(name, value, quantity, tidy)
        if quantity.unit and numbers.ndim - leading > len(quantity.dims):
            per = f", or one per {' and '.join(quantity.dims)}" if quantity.dims else ""
            hint = "" if leading else ". To sweep it, put it in `over`"
            raise InputError(f"{name} = {reprlib.repr(value)}: it must be one number{per}{hint}")
        if not numbers.size and "shield" not in quantity.dims:
            raise InputError(f"{name} is an empty list")
        return numbers.astype(np.int64) if quantity.kind == "count" else numbers

    def _material(self, value: object) -> Material:
        material = find_material(value, self.own_materials)
        if self.used_materials.setdefault(material.name, material) != material:
            raise InputError(f"two different materials are named {material.name!r}")
        return material

    def entries(self, name: str, values: Any, quantity: Quantity) -> np.ndarray | list[Any]:
        """The checked entries of an axis: one array if they are all numbers of one shape."""
        numeric = quantity.kind in ("real", "count") and not self._is_whole(values, quantity)
        if numeric and _all_numbers(values):
            return self.numbers(name, values, quantity, leading=1)
        return [self.value(name, value, quantity, on_axis=True) for value in values]


_ANYTHING = Quantity("", allow_inf=True, allow_nan=True)


def _record_name(root: str, number: int, record: Mapping) -> str:
    return f"{root}.{record['name']}" if record.get("name") else f"{root}[{number}]"


def _text(name: str, value: object, quantity: Quantity) -> Any:
    """A name, or a list of names. A whole number will do for one."""
    if quantity.dims and isinstance(value, list | tuple):
        return [_text(name, each, replace(quantity, dims=())) for each in value]
    if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
        raise InputError(f"{name} = {reprlib.repr(value)}: it must be a name")
    return Static(str(value).strip())


def _columns(name: str, value: Mapping, known: Mapping[str, Quantity]) -> Columns:
    if value.keys() != known.keys():
        raise InputError(f"{name} must have the keys {', '.join(known)}, not {list(value)}")
    lists = [check_numbers(f"{name}.{key}", value[key], known[key]) for key in known]
    if lists[0].ndim != 1 or len({each.shape for each in lists}) > 1:
        raise InputError(f"{name}: {', '.join(known)} must be lists of the same length")
    return Columns(tuple(known), tuple(tuple(each.tolist()) for each in lists))


def _holds_integers(value: object) -> bool:
    if isinstance(value, list | tuple):
        return all(isinstance(item, int | np.integer) for item in value)
    return isinstance(value, int | range) or getattr(getattr(value, "dtype", 0), "kind", 0) == "i"


def _all_numbers(values: Any) -> bool:
    if is_pint(values) or isinstance(values, range):
        return True
    if getattr(getattr(values, "dtype", None), "kind", "O") in "iuf":
        return True
    return all(
        reads_as_number(value) if isinstance(value, str) else type(value) in (int, float, Trusted)
        for value in values
    )


def _materials_in(value: object) -> tuple[Material, ...] | None:
    if isinstance(value, Material):
        return (value,)
    return value if isinstance(value, tuple) else None


def as_column(entries: np.ndarray | Sequence[Any]) -> Column:
    """Checked entries, stacked by shape."""
    if isinstance(entries, np.ndarray):
        return Column((entries,))
    # Materials are tabulated together, so that their curves have one length and one program serves.
    materials = list(dict.fromkeys(m for entry in entries for m in _materials_in(entry) or ()))
    kinds: dict[Any, tuple[int, list[Any], dict[Any, int]]] = {}
    variant, row = np.empty((2, len(entries)), np.intp)
    for position, entry in enumerate(entries):
        if (named := _materials_in(entry)) is not None:
            kind: Any = len(named) if isinstance(entry, tuple) else "one"
        else:
            kind = Shapes.of(entry)
        variant[position], members, rows = kinds.setdefault(kind, (len(kinds), [], {}))
        row[position] = rows.setdefault(position if named is None else named, len(members))
        if row[position] == len(members):
            members.append(entry)
    variants = tuple(_stack(members, materials) for _, members, _ in kinds.values())
    return Column(variants, variant if len(variants) > 1 else None, row)


def _stack(members: list[Any], materials: list[Material]) -> Any:
    if _materials_in(members[0]) is None:
        return jax.tree.map(lambda *leaves: np.stack(leaves), *members)
    if not materials:
        raise InputError("material is an empty list")
    index = np.array(jax.tree.map(materials.index, members), np.intp)
    return jax.tree.map(lambda leaf: leaf[index], tabulate(materials))


def as_fixed(checked: Any) -> Any:
    """A checked value as the model takes it."""
    if _materials_in(checked) is None:
        return checked
    return jax.tree.map(lambda leaf: leaf[0, ...], as_column([checked]).variants[0])


def check_lengths(name: str, value: object, quantity: Quantity) -> None:
    """Refuse a list or schedule that is too long. Its entries need not have been read yet."""
    if isinstance(value, Mapping):
        if "start" in value and quantity.dims and isinstance(value.get("num"), int | float):
            _check_length(name, value["num"], quantity.dims[-1])
        elif quantity.curve == "time" and "time" in value:
            _check_length(name, _longest(value["time"]), "time")
        for key, part in quantity.fields:
            check_lengths(f"{name}.{key}", value.get(key), part)
    elif counted := [dim for dim in quantity.dims if dim in _LENGTH_LIMITS]:
        _check_length(name, _longest(value), counted[0])


def _longest(value: object) -> int:
    """The length of a nested list's longest axis."""
    if isinstance(value, list | tuple | range):
        return max(len(value), _longest(value[0])) if len(value) else 0
    return max(np.shape(value), default=0) if hasattr(value, "shape") else 0


def _check_length(name: str, length: float, dim: str) -> None:
    most, spare, noun, advice = _LENGTH_LIMITS.get(dim, (np.inf, 0, "", ""))
    if length - spare > most:
        raise InputError(
            f"{name} has {length - spare:,.0f} {noun}; the limit is {most:,}: {advice}"
        )
