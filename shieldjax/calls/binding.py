"""Binds a verb's arguments to a model, giving a checked grid and a record of the call."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from shieldjax import models
from shieldjax.calls.axes import RawAxis, axis_values, coordinate, read_axes
from shieldjax.calls.columns import Checker, as_column, as_fixed, check_lengths, plain
from shieldjax.calls.display import display_record, non_si_units, typed_units
from shieldjax.calls.paths import PathResolver, undotted
from shieldjax.calls.plausibility import warn_of_unusual_inputs
from shieldjax.calls.service_limits import skip_overheating_check
from shieldjax.declarations import Quantity
from shieldjax.engine.description.grid import Axis, Grid, Static
from shieldjax.engine.description.model import REQUIRED, Model, read_model
from shieldjax.engine.description.paths import Path, list_length
from shieldjax.errors import InputError, unknown
from shieldjax.quantities import GLOSSARY
from shieldjax.storage.layout import DISPLAY, numbered
from shieldjax.tables.cases import CASE, read_cases
from shieldjax.tables.formats.table import Table
from shieldjax.tables.materials import read_materials
from shieldjax.tables.spectra import SPECTRUM, read_spectrum_table

Prepared = TypeVar("Prepared")
# What these arguments bind is a stand-in, or is recorded with them.
_RECORDED_APART = "uncertain", "vary", "cases"
_ON_THE_GRID = "fixed", "over", "cases"


def find_model(model: object) -> Model:
    """A built-in model by name, or any function."""
    if isinstance(model, str):
        if model.strip().lower() not in models.__all__:
            raise unknown("model", model, models.built_in_traits())
        model = getattr(models, model.strip().lower())
    if not callable(model):
        raise InputError(f"model = {model!r}: it must be a model's name, or a function")
    return read_model(model)


def as_mapping(what: str, value: object) -> dict[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{what} = {value!r}: it must map names to values")
    return dict(value or {})


@dataclass
class Binding:
    """Gathers a model's inputs from every argument that can give them."""

    model: Model
    checker: Checker
    paths: PathResolver
    named: frozenset[str] = frozenset()  # all that the call gives, bound yet or not
    shown: tuple[Any, Any] = None, None  # the call's title and units
    typed: dict[str, str] = field(default_factory=dict)  # the units that inputs came in
    cases: Any = None  # as the call gave them
    fixed: dict[str, Any] = field(default_factory=dict)  # checked
    axes: list[Axis] = field(default_factory=list)
    _sources: dict[str, str] = field(default_factory=dict)  # input to the argument that gave it
    _over: dict[str, Any] = field(default_factory=dict)
    _other_paths: dict[str, str] = field(default_factory=dict)

    def claim(self, names: Iterable[str], source: str) -> None:
        for name in names:
            if name not in self.model.inputs and not self.model.takes_any:
                raise unknown(f"input of {self.model.name}:", name, self.model.inputs)
            if self._sources.setdefault(name, source) != source:
                raise InputError(f"{name} is given in both {self._sources[name]} and {source}")

    def add_fixed(self, fixed: Mapping[str, object], source: str = "fixed") -> None:
        given = {name: value for name, value in fixed.items() if value is not None}
        if SPECTRUM in given and "wavelength_edges" in self.model.inputs:
            self.add_fixed(read_spectrum_table(given.pop(SPECTRUM), self.named), "the spectrum")
        self.claim(given, source)
        for name, value in given.items():
            quantity = self.model.quantity(name)
            if quantity.dims and isinstance(value, Mapping) and "start" in value:
                value = self._listed(name, value)
            self._check_lengths(name, value)
            self.fixed[name] = self.checker.value(name, value, quantity)

    def _listed(self, name: str, value: object) -> Any:
        """A list of the model's own, such as times, which may be given as a range."""
        self._check_lengths(name, value)
        return axis_values(name, value, self.model.quantity(name))

    def _check_lengths(self, name: str, value: object) -> None:
        if self.model.built_in:
            check_lengths(name, value, self.model.quantity(name))

    def add_defaults(self, names: Iterable[str]) -> None:
        """Make these inputs explicit, so that they can be differentiated."""
        for name in names:
            if name not in self._sources:
                self.claim([name], "gradients")
                if path := next((path for path in self.model.paths if path.name == name), None):
                    self._split_off(path)
                elif (default := self.model.defaults.get(name, REQUIRED)) is not REQUIRED:
                    self.fixed[name] = self.checker.value(name, default, self.model.quantity(name))
                else:
                    del self._sources[name]

    def _split_off(self, path: Path) -> None:
        """Make a part of a list or record an input of its own, with the value that it has there."""
        for k, axis in enumerate(self.axes):
            if (column := axis.columns.get(path.root)) is not None:
                parts = tuple(path.read(variant, lead=1) for variant in column.variants)
                columns = {**axis.columns, path.name: replace(column, variants=parts)}
                self.axes[k] = replace(axis, columns=columns)
                return
        whole = self.model.root_value(path.root, self.fixed)
        value, default = path.read(whole), self.model.quantity(path.name).default
        if whole is not None and (value := default if value is None else value) is not None:
            is_number = not isinstance(value, Mapping | Static)
            self.fixed[path.name] = np.asarray(value, float) if is_number else value

    def add_over(self, over: Mapping[str, object]) -> None:
        quantities = {name: self.model.quantity(name) for name in over}
        # An input such as `time` is already a dimension of the model's own outputs.
        own = {name for name, quantity in quantities.items() if quantity.dims == (name,)}
        self.add_fixed({name: self._listed(name, over[name]) for name in own}, "over")
        swept = {name: axis for name, axis in over.items() if name not in own}
        self.claim(swept, "over")
        for dim, given in read_axes(swept, quantities).items():
            self.add_axis(dim, given)

    def add_axis(self, dim: str, given: RawAxis, record: bool = True) -> dict[str, Any]:
        """Add an axis to the grid. Returns each input's checked entries."""
        if any(axis.dim == dim for axis in self.axes):
            raise InputError(f"two axes are named {dim!r}")
        columns, coords, checked = {}, dict(given.labels), {}
        for name, values in given.values.items():
            quantity = self.model.quantity(name)
            if quantity.dims or quantity.curve:
                for value in values if isinstance(values, list | tuple) else values[:1]:
                    self._check_lengths(name, value)
            entries = checked[name] = self.checker.entries(name, values, quantity)
            blank = isinstance(entries, list) and any(entry is None for entry in entries)
            if blank and self.model.defaults.get(name) is REQUIRED:
                raise InputError(
                    f"{name} is blank along {dim!r}, and the model needs it everywhere"
                )
            columns[name] = as_column(entries)
            coords[name], complete = coordinate(dim, entries, quantity)
            if record:
                self._over[name] = {"dim": dim} | ({} if complete else {"values": plain(entries)})
        size = len(next(iter(given.values.values())))
        if dim not in coords:
            coords[dim] = numbered(dim, size)
        self.axes.append(Axis(dim, size, columns, coords))
        return checked

    def record_axis(self, name: str, dim: str, path: str, order: Sequence[str]) -> None:
        """Record an axis that is no input of the model. `order` is that of all the dimensions."""
        self._over[name], self._other_paths[name] = {"dim": dim}, path
        self._over = dict(sorted(self._over.items(), key=lambda each: order.index(each[1]["dim"])))

    def forget_axis(self, dim: str) -> None:
        """Leave an axis out of the record of the call."""
        self._over = {name: axis for name, axis in self._over.items() if axis["dim"] != dim}

    def reassign(self, name: str, source: str) -> Any:
        """Claim an input even if it is fixed. Returns the value that it had there, or None."""
        if self._sources.get(name) == "fixed":
            del self._sources[name]
        self.claim([name], source)
        return self.fixed.pop(name, None)

    def gives(self, name: str) -> bool:
        return name in self._sources

    def grid(self, least: Mapping[str, int] | None = None) -> Grid:
        """The checked grid.

        `least` gives lengths that inputs outside it need dimensions to have.
        """
        required = [name for name, default in self.model.defaults.items() if default is REQUIRED]
        given = self.model.roots(self._sources)
        if missing := [n for n in required if n not in given and not self.model.inputs[n].pads]:
            needs = ", ".join(_with_meaning(name, self.model.inputs[name]) for name in missing)
            raise InputError(f"model {self.model.name} needs {needs}{self._unused_columns()}")
        fixed = {name: as_fixed(value) for name, value in self.fixed.items()}
        grid = Grid(fixed, tuple(self.axes))
        lengths = longest_dimensions(self.model, grid)
        for name, quantity in self.model.inputs.items():
            known = [x[quantity.pads] for x in (lengths, least or {}) if quantity.pads in x]
            if (known or (quantity.pads and name in required)) and name not in grid.swept:
                fixed[name] = Static(max([*known, fixed.get(name, Static(0)).value]))
        unsettled = [name for name, source in self._sources.items() if source not in _ON_THE_GRID]
        return skip_overheating_check(self.model, grid, unsettled)

    def _unused_columns(self) -> str:
        """A hint that names the unused columns of the cases, where a missing input may be."""
        unused = []
        if self.cases is not None:
            with suppress(InputError):  # the inputs alone may not show where a log's header is
                table = Table(self.cases, "cases", dict(self.model.inputs), find=self.paths.find)
                unused = [each for each in table.others if not each.is_ignored]
        headings = [repr(c.heading.text) for c in unused if c.heading.label not in GLOSSARY]
        if not headings:
            return ""
        return (
            f". In cases, no input is known by the heading {' or '.join(headings[:12])}: to use "
            "such a column, head it with the input's name"
        )

    def record(self, **arguments: Any) -> dict[str, str]:
        """The attributes from which the call can be made again."""
        materials = [material.record() for material in self.checker.used_materials.values()]
        units = {name: self.model.quantity(name).unit for name in self._sources}
        for name, value in self.fixed.items():
            fields = dict(self.model.quantity(name).fields)
            for record in value if isinstance(value, list) else [value]:
                given = fields.keys() & record.keys() if isinstance(record, Mapping) else ()
                units |= {f"{name}.{key}": fields[key].unit for key in sorted(given)}
        paths = {path.name: str(path) for path in self.model.paths} | self._other_paths
        parts = {
            "input_units": units,
            "paths": paths,
            "over": self._over,
            "materials": materials,
            **arguments,
            DISPLAY: display_record(*self.shown, self.typed),
        }
        shown = [name for name in self.fixed if self._sources[name] not in _RECORDED_APART]
        # A user's own `stack` must not be run again as ours.
        namesake = self.model.name in models.__all__ and self.model.traits is None
        return {
            "model": f"own {self.model.name}" if namesake else self.model.name,
            "fixed": json.dumps(plain({name: self.fixed[name] for name in shown})),
            **{key: json.dumps(value) for key, value in parts.items() if value},
        }


def _with_meaning(name: str, quantity: Quantity) -> str:
    meaning = quantity.long_name if quantity.long_name != name.replace("_", " ") else quantity.unit
    return f"{name} ({meaning})" if meaning else name


def longest_dimensions(model: Model, grid: Grid) -> dict[str, int]:
    """The greatest length of each counted dimension. A list must agree with its count."""
    longest: dict[str, int] = {}
    counted = {q.counts or q.pads for q in model.inputs.values()} - {""}
    for group in grid.groups if counted else ():
        point, counts = grid.first_point(group), dict(grid.fixed)
        for axis, positions in zip(grid.axes, group, strict=True):
            for name, column in axis.columns.items():
                if model.quantity(name).counts or model.quantity(name).fields:
                    counts[name] = column.rows(positions)
        for dim in counted:
            lists = {
                name: length
                for name, value in point.items()
                if model.quantity(name).dims[:1] == (dim,)
                and (length := list_length(value)) is not None
            }
            found = [*lists.values(), *_counts_in_records(model, counts, dim)]
            for name, values in counts.items():
                if model.quantity(name).counts == dim and values is not None:
                    values = np.asarray(values.value if isinstance(values, Static) else values)
                    found.append(int(values.max()))
                    _check_lists(name, values, lists)
            if found:
                longest[dim] = max(longest.get(dim, 0), *found)
    return longest


def _counts_in_records(model: Model, inputs: Mapping[str, Any], dim: str) -> list[int]:
    return [
        int(np.max(record[key]))
        for name, records in inputs.items()
        for key, field in model.quantity(name).fields
        if field.counts == dim and isinstance(records, list)
        for record in records
        if key in record
    ]


def _check_lists(name: str, counts: np.ndarray, lists: Mapping[str, int]) -> None:
    for other, length in lists.items():
        if (counts != length).any():
            raise InputError(
                f"{other} lists {length} values but {name} = {counts[counts != length].flat[0]}: "
                f"give one value for all, or leave {name} out"
            )


def bind(
    model: object,
    prepare: Callable[[Binding], Prepared],
    *,
    fixed: object,
    over: object,
    cases: object,
    materials: object,
    vary: object = None,
    others: Iterable[str] = (),
    read: Callable = read_cases,
    title: object = None,
    units: object = None,
) -> Prepared:
    """Check the inputs, then let `prepare` add its own and trace the model.

    `others` are the names that it will use besides those in `vary`. `read` reads the cases.
    """
    found, own = find_model(model), read_materials(materials)
    parts = PathResolver(found, fixed := as_mapping("fixed", fixed))
    fixed = parts.renamed(fixed, "fixed")
    over = parts.renamed(dict(undotted(as_mapping("over", over))), "over")
    vary = parts.renamed(dict(undotted(as_mapping("vary", vary))), "vary")
    for text in others:
        parts.name(text)
    given = {k: v for k, v in (fixed | over | vary).items() if v is not None}
    table = None
    if cases is not None:
        table = RawAxis(*read(cases, parts.model, Checker(own).value, given, parts.find))
    found = parts.model
    typed = non_si_units(table.units, found.inputs) if table else {}
    for name in given.keys() & found.inputs.keys():
        typed.update(typed_units(name, given[name], found.inputs[name]))
    given |= table.values if table else {}
    warn_of_unusual_inputs(found, given)

    def attempt(checker: Checker) -> Prepared:
        shown = title, units
        binding = Binding(found, checker, parts, frozenset(given), shown, dict(typed), cases)
        binding.add_fixed(fixed)
        if table is not None and table.values:
            binding.claim(table.values, "cases")
            binding.add_axis(CASE, table)
        binding.add_over(over)
        return prepare(binding)

    checker = Checker(own)
    try:
        return attempt(checker)
    except (TypeError, IndexError):
        # How JAX refuses a traced number where Python needs an int, as in range(n) or zeros(n).
        if found.built_in or not checker.saw_integers:
            raise
    return attempt(Checker(own, static_integers=True))
