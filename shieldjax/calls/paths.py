"""Finds the paths into inputs that a call uses, and gives each the name that it has in a result."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from shieldjax.calls.spacing import RANGE_KEYS
from shieldjax.declarations import Quantity
from shieldjax.engine.description.model import Model
from shieldjax.engine.description.paths import Path, Step
from shieldjax.errors import InputError, unknown

_STEP = re.compile(r"\[\s*(-?\d+)\s*\]|\.([^.\[\]]+)")
_PATH = re.compile(rf"(\w+)((?:{_STEP.pattern})+)")
# A mapping with none of these keys is no axis or interval: it is how TOML reads a dotted key.
_AXIS_KEYS = {*RANGE_KEYS, "values", "dim", "min", "max", "choices", "each", "spacing"}


def parse_path(text: object) -> Path | None:
    """The path that text such as "stages.bath.power" spells, or None for a plain name."""
    if not isinstance(text, str) or not (match := _PATH.fullmatch(text.strip())):
        return None
    steps = (int(number) if number else word.strip() for number, word in _STEP.findall(match[2]))
    return Path(match[1], tuple(steps))


def undotted(mapping: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The axes or intervals in a mapping, however deep TOML has nested them."""
    for key, value in mapping.items():
        name = f"{prefix}.{key}" if prefix else key
        if isinstance(value, Mapping) and value and _AXIS_KEYS.isdisjoint(value):
            yield from undotted(value, name)
        else:
            yield name, value


def specifications(mapping: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """As `undotted`, for guesses and distributions: a mapping of mappings is a dotted key."""
    for key, spec in mapping.items():
        parts = spec.values() if isinstance(spec, Mapping) else ()
        if parts and all(isinstance(part, Mapping) for part in parts):
            yield from specifications(spec, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", spec


class PathResolver:
    """Finds the paths that a call names. `fixed`, as the user gave it, names the records."""

    def __init__(self, model: Model, fixed: Mapping[str, object]) -> None:
        self._model, self._fixed = model, fixed
        self._found: dict[Path, Quantity] = {}

    @property
    def model(self) -> Model:
        """The model, with every path that has been found so far as an input."""
        if not self._found:
            return self._model
        return self._model.with_paths(dict(sorted(self._found.items(), key=lambda p: p[0].name)))

    @cached_property
    def _by_flat_name(self) -> dict[Any, Path]:
        """The fields of the fixed records, by the names that a result would give them."""
        paths: dict[Any, Path] = {}
        for root, given in self._fixed.items():
            fields = dict(self._model.inputs.get(root, Quantity()).fields)
            if isinstance(given, Mapping) and "value" not in given:
                paths |= {f"{root}_{field}": Path(root, (field,)) for field in fields}
            for record in given if isinstance(given, list | tuple) else ():
                if isinstance(record, Mapping) and isinstance(name := record.get("name"), str):
                    for path in (Path(root, (name, field)) for field in fields):
                        paths[path.name] = paths[path.name.removeprefix(f"{root}_")] = path
        return paths

    def name(self, text: object) -> Any:
        """What the engine calls this input. Anything that is no path into one is left alone."""
        return found[0] if (found := self.find(text)) else text

    def renamed(self, mapping: Mapping[str, object], what: str) -> dict[str, Any]:
        named: dict[str, Any] = {}
        for text, value in mapping.items():
            if (name := self.name(text)) in named:
                raise InputError(f"{what} gives {text} twice")
            named[name] = value
        return named

    def find(self, text: Any) -> tuple[str, Quantity] | None:
        """The name and quantity of a path."""
        model, given = self._model, parse_path(text) or self._by_flat_name.get(text)
        if given is None or text in model.inputs:
            return None
        if given.root not in model.inputs and not (model.takes_any and given.root in self._fixed):
            return None
        quantity, whole = model.quantity(given.root), self._fixed.get(given.root)
        path = Path(given.root, ())
        for step in given.steps:
            step, quantity, whole = _descend(path, step, quantity, whole, text)
            path = Path(path.root, (*path.steps, step))
        if quantity.fields:
            fields = ", ".join(dict(quantity.fields))
            raise InputError(f"{text} is a whole record: name one of its fields, {fields}")
        taken = [*model.inputs, *(other.name for other in self._found if other != path)]
        if path.name in taken:
            raise InputError(f"{text} would be called {path.name}, as another input is: rename one")
        where = str(Path(path.root, path.steps[:-1]))
        label = f" {path.steps[-1]}" if path.is_entry else f" ({where})"
        self._found[path] = replace(quantity, long_name=quantity.long_name + label)
        return path.name, self._found[path]


def _descend(
    path: Path, step: Step, quantity: Quantity, whole: Any, text: str
) -> tuple[Step, Quantity, Any]:
    """The step in its usual form, and the quantity and value that it leads to."""
    if isinstance(step, int) and step < 1:
        raise InputError(f"{text}: entries are counted from 1")
    if quantity.fields and quantity.dims:
        step, record = _find_record(path, step, whole, text)
        return step, replace(quantity, dims=()), record
    undeclared = not quantity.unit or quantity.curve == "any"
    if isinstance(step, str):
        is_number = whole is not None and not isinstance(whole, Mapping)
        if not quantity.fields and (is_number or not undeclared):
            hint = f". An entry is written {path}[1]" if quantity.dims else ""
            raise InputError(f"{text}: {path} has no fields{hint}")
        if not undeclared and (is_number or "value" in (whole or ())):
            raise InputError(
                f"{text}: {path} is given as a value, so it has no fields: leave it out"
            )
        fields = dict(quantity.fields)
        if not fields:
            if isinstance(whole, Mapping) and step not in whole:
                raise unknown(f"field of {path}:", step, map(str, whole))
            fields = {step: Quantity("", step.replace("_", " "), allow_inf=True)}
        if step not in fields:
            raise unknown(f"field of {path}:", step, fields)
        return step, fields[step], whole.get(step) if isinstance(whole, Mapping) else None
    if quantity.unit and not quantity.dims:
        fields = dict(quantity.fields)
        hint = f". Its fields are {', '.join(fields)}" if fields else ""
        raise InputError(f"{text}: {path} is not a list{hint}")
    if quantity.increasing or quantity.dims == (path.root,):
        raise InputError(f"{text}: {path} must be given whole, so that its order can be checked")
    return step, replace(quantity, dims=(), curve="", in_order=False), None


def _find_record(path: Path, step: Step, records: object, text: str) -> tuple[Step, Any]:
    if not isinstance(records, list | tuple) or not all(isinstance(r, Mapping) for r in records):
        raise InputError(f"{text}: give the list {path} in fixed")
    names = [record.get("name") for record in records]
    if isinstance(step, str):
        if step not in names:
            raise unknown(f"name in {path}:", step, [str(name) for name in names if name])
        return step, records[names.index(step)]
    if step > len(records):
        raise InputError(f"{text}: {path} has the entries 1 to {len(records)}")
    return names[step - 1] or step, records[step - 1]
