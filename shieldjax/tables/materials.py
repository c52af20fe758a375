"""The user's own materials, from Materials, mappings or a table.

A table has a row for each material, or for each temperature, or temperatures across the top.
"""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from statistics import fmean
from typing import Any, NamedTuple

import pandas as pd

from shieldjax.declarations import Quantity
from shieldjax.errors import InputError, refuse_unknown, warn
from shieldjax.materials.lookup import Unusable, fold_name
from shieldjax.materials.material import PROPERTIES, Material
from shieldjax.tables.formats.cells import NoNumber, holds_numbers
from shieldjax.tables.formats.table import Table, TableColumn
from shieldjax.tables.material_names import Group, Tier, group_rows, text_columns
from shieldjax.units.spelling import currencies
from shieldjax.units.usual import COLD, trusted

_COLUMNS = {
    "name": Quantity(kind="material", synonyms="material name, designation"),
    "material": Quantity(kind="material", synonyms="materials, substance, metal"),
    "source": Quantity(kind="material"),
    "temperature": Quantity("K", min=0, synonyms="surface temperature", symbols="t, theta"),
    **PROPERTIES,
}
_STEP = 1e-5  # the width of a jump in a curve, over its temperature
_SCATTER = 0.1  # between repeats of one measurement


def read_materials(source: object) -> list[Material | Unusable]:
    if source is None:
        return []
    if isinstance(source, str | os.PathLike | pd.DataFrame):
        return _read_table(source)
    if isinstance(source, Mapping):  # name to properties, as a study file has them
        source = [
            {"name": name, **entry} if isinstance(entry, Mapping) else entry
            for name, entry in source.items()
        ]
    materials = list(map(_as_material, source if isinstance(source, list | tuple) else [source]))
    names = [fold_name(material.name) for material in materials]
    for material, name in zip(materials, names, strict=True):
        if names.count(name) > 1:
            raise InputError(f"materials has two entries named {material.name!r}")
    return [*materials]


def _as_material(entry: object) -> Material:
    if isinstance(entry, Material):
        return entry
    if not isinstance(entry, Mapping):
        raise InputError(f"materials has {entry!r}: each must be a Material, or its properties")
    known = {field.name: PROPERTIES.get(field.name) for field in fields(Material)}
    refuse_unknown("material property", entry, known)
    if missing := {"name", "emissivity"} - entry.keys():
        raise InputError(f"the material {entry.get('name', entry)!r} has no {missing.pop()}")
    return Material(**entry)


class _Point(NamedTuple):
    column: TableColumn
    row: int
    temperature: Any  # None, a number or NoNumber
    value: Any  # a number or NoNumber


def _read_table(source: object) -> list[Material | Unusable]:
    """A table's materials. One whose rows conflict is refused only when used, or if all are."""
    table = Table(source, "materials", _COLUMNS, across="emissivity")
    names = _name_column(table)
    if names is None:
        return _materials_across(table)
    temperatures = [None] * len(table.row_numbers)
    if "temperature" in table.columns:
        temperatures = table.numbers(table.columns["temperature"], lenient=True)
    texts = [column for column in text_columns(table) if column is not names]
    reader = _Reader(table, names, _points(table, temperatures))
    sources = [table.columns["source"]] if "source" in table.columns else []
    groups = group_rows(table, names, texts + sources, temperatures)
    materials = [material for group in groups for material in reader.materials(group)]
    if all(isinstance(material, Unusable) for material in materials):
        raise InputError(materials[-1].reason)  # type: ignore[union-attr]
    table.warn_of_unused([c for c in table.others if c is not names and c not in texts])
    return materials


def _name_column(table: Table) -> TableColumn | None:
    found = [table.columns[name] for name in ("name", "material") if name in table.columns]
    found.sort(key=lambda column: not column.heading.exact)
    for column in found[1:]:
        table.set_aside(column, "")
    return next(iter(found or text_columns(table)), None)


def _materials_across(table: Table) -> list[Material | Unusable]:
    """Temperatures down the side, and a column of emissivities under each material's name."""
    columns = [c for c in table.others if holds_numbers(c.cells) and not c.is_ignored]
    if set(table.columns) != {"temperature"} or table.by_temperature or not columns:
        raise table.missing("name")
    temperatures = table.numbers(table.columns["temperature"], lenient=True)
    materials: list[Material | Unusable] = []
    for column in columns:
        unit = "%" if column.heading.unit == "%" else ""
        column.heading = column.heading._replace(name="emissivity", unit=unit)
        name = column.heading.text.removesuffix("[%]").removesuffix("(%)").strip()
        reader = _Reader(table, column, {"emissivity": _column_points(table, column, temperatures)})
        materials += reader.materials(Group(name, list(range(len(temperatures))), []))
    return materials


def _points(table: Table, temperatures: list[Any]) -> dict[str, dict[int, list[_Point]]]:
    """The table's values, by property and then by row."""
    for column in list(table.by_temperature):
        if (name := column.heading.name) in table.columns or name not in PROPERTIES:
            table.set_aside(column, f"another column gives {name}")
    points: dict[str, dict[int, list[_Point]]] = defaultdict(lambda: defaultdict(list))
    for column in [*table.columns.values(), *table.by_temperature]:
        name, at = str(column.heading.name), column.heading.at
        if name not in PROPERTIES:
            continue
        try:
            _check_currency(table, column)
            along = temperatures if at is None else [at] * len(temperatures)
            found = _column_points(table, column, along)
        except InputError as error:
            if _essential(column):
                raise
            table.set_aside(column, str(error))
            continue
        for row, some in found.items():
            points[name][row] += some
    if "emissivity" not in points and "emissivity" not in table.columns:
        raise table.missing("emissivity")
    return points


def _essential(column: TableColumn) -> bool:
    """Whether a fault in it stops the material. A column that we only inferred is left out."""
    heading = column.heading
    return heading.name == "emissivity" or (heading.exact and heading.name != "price")


def _check_currency(table: Table, column: TableColumn) -> None:
    if column.heading.name == "price":
        beside = [c for c in table.others if c.heading.label == "currency"]
        texts = [column.heading.text, *(cell for c in (column, *beside) for cell in c.cells)]
        if len(found := currencies(" ".join(map(str, texts)))) > 1:
            raise InputError(f"its prices are in {' and '.join(sorted(found))}: use one currency")


def _column_points(
    table: Table, column: TableColumn, temperatures: list[Any]
) -> dict[int, list[_Point]]:
    values = table.numbers(column, lenient=True)
    quantity, heading = table.quantity(column), column.heading
    judged: Any = values
    if quantity.curve and any(isinstance(t, float) for t in temperatures):
        cold = (isinstance(t, float) and t <= COLD for t in temperatures)
        warm = [value for value, skip in zip(values, cold, strict=True) if not skip]
        judged = {"temperature": 300.0, "value": warm}
    table.warn_if_unusual(column, heading.text, judged, quantity)
    return {
        row: [_Point(column, row, temperature, value)]
        for row, (temperature, value) in enumerate(zip(temperatures, values, strict=True))
        if value is not None
    }


@dataclass
class _Reader:
    table: Table
    names: TableColumn
    points: dict[str, dict[int, list[_Point]]]

    def materials(self, group: Group) -> Iterator[Material | Unusable]:
        """The material of a group's own name, then each of its kinds."""
        if not group.kinds:
            yield self._material(group)
            return
        choices = ", ".join(repr(kind.name) for kind in group.kinds)
        several = f"{self.table.origin} has rows of {group.name!r} that differ in {group.columns}"
        whole = None if group.tier is Tier.KIND else self._material(group)
        if not isinstance(whole, Material):
            advice = "If they are one material, put # before that heading"
            yield Unusable(group.name, f"{several}: choose from {choices}. {advice}")
        else:
            yield whole
            if group.tier is Tier.CITATION:
                return
            warn(f"{several}. That name takes them all as one material; apart, they are {choices}")
        for kind in group.kinds:
            yield from self.materials(kind)

    def _material(self, group: Group) -> Material | Unusable:
        entry: dict[str, Any] = {"name": group.name}
        if source := self.table.columns.get("source"):
            cited = (str(source.cells[row]) for row in group.rows if source.cells[row] is not None)
            entry["source"] = "; ".join(dict.fromkeys(cited))
        for name, by_row in self.points.items():
            if points := [point for row in group.rows for point in by_row.get(row, ())]:
                try:
                    entry[name] = self._property(name, points)
                except InputError as error:
                    if _essential(points[0].column):
                        return Unusable(group.name, str(error))
                    warn(f"{error}. So {group.name!r} is left with no {name}")
        try:
            if "emissivity" not in entry:
                raise InputError(f"the material {group.name!r} has no emissivity")
            return Material(**trusted(entry))
        except InputError as error:
            return Unusable(group.name, str(self.table.fault(self.names, group.rows[0], error)))

    def _property(self, name: str, points: list[_Point]) -> Any:
        for point in points:
            if isinstance(point.value, NoNumber):
                raise self.table.fault(point.column, point.row, point.value)
        curved = PROPERTIES[name].curve
        if curved and all(point.temperature is not None for point in points):
            return self._curve(name, [end for point in points for end in self._ends(point)])
        for point in points:
            if point.value != points[0].value:
                hint = ". A curve needs a temperature column, with a value in each row"
                problem = f"an earlier row gives this material {points[0].value:g}"
                raise self.table.fault(point.column, point.row, problem + (hint if curved else ""))
        return points[0].value

    def _ends(self, point: _Point) -> list[_Point]:
        """A value that holds over a range of temperatures is a point at each end."""
        if not isinstance(point.temperature, NoNumber):
            return [point]
        column = self.table.columns["temperature"]
        if not point.temperature.ends:
            raise self.table.fault(column, point.row, point.temperature)
        cells = [None] * point.row
        ends = (replace(column, cells=[*cells, end]) for end in point.temperature.ends)
        return [point._replace(temperature=self.table.numbers(end)[-1]) for end in ends]

    def _curve(self, name: str, points: list[_Point]) -> dict[str, list[float]]:
        at: dict[float, list[_Point]] = defaultdict(list)
        for point in points:
            at[point.temperature].append(point)
        falling = points[0].temperature > points[-1].temperature
        curve = {}
        for temperature, repeats in at.items():
            values = list(dict.fromkeys(point.value for point in repeats))
            adjacent = len(values) == 2 == len(repeats) and repeats[1].row - repeats[0].row == 1
            if name == "specific_heat" and adjacent:  # either side of a change of phase
                sides = values[::-1] if falling else values
                curve[temperature], curve[temperature * (1 + _STEP)] = sides
                continue
            curve[temperature] = fmean(values)
            if max(values) - min(values) > _SCATTER * curve[temperature]:
                listed = " and ".join(f"{value:g}" for value in values)
                problem = f"this material has {listed} at {temperature:g} K, and their mean is used"
                warn(str(self.table.fault(repeats[-1].column, repeats[-1].row, problem)))
        return {"temperature": sorted(curve), "value": [curve[t] for t in sorted(curve)]}
