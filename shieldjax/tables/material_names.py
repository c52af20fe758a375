"""Which rows of a table belong to which material, and what each is called."""

from collections import defaultdict
from enum import IntEnum
from typing import Any, NamedTuple

from shieldjax.materials.lookup import fold_name
from shieldjax.tables.formats.cells import holds_numbers, is_blank
from shieldjax.tables.formats.headings import words_of
from shieldjax.tables.formats.rows import half_width
from shieldjax.tables.formats.table import Table, TableColumn

_DITTO = ('"', "''", "″", "〃", "”", "ditto", "do.")
# Headings of columns that are text even where they hold numbers, as the grades 304 and 316 are.
_KINDS = words_of("alloy grade type temper finish specification")
_CITATIONS = words_of("source sources reference references ref citation author doi url date year")
_REMARKS = words_of("note notes remark remarks comment comments method")


class Tier(IntEnum):
    """What it means when rows of one name differ in a column of text."""

    KIND = 1  # they are different materials
    REMARK = 2  # they may be
    CITATION = 3  # they are one, unless they contradict each other


class Group(NamedTuple):
    """The rows that share a name, and the kinds into which a column of text divides them."""

    name: str
    rows: list[int]
    kinds: list["Group"]  # empty if the rows are all alike
    columns: str = ""  # the headings that tell the kinds apart
    tier: Tier = Tier.KIND


def text_columns(table: Table) -> list[TableColumn]:
    return [
        column
        for column in table.others
        if not column.is_ignored
        and (not holds_numbers(column.cells) or words_of(column.heading.label) <= _KINDS)
    ]


def group_rows(
    table: Table, names: TableColumn, texts: list[TableColumn], temperatures: list[Any]
) -> list[Group]:
    """The rows of each material. A row without a name continues the material above it."""
    rows: dict[str, list[int]] = defaultdict(list)
    spelling: dict[str, str] = {}
    name, data = "", [*table.columns.values(), *table.by_temperature]
    for position, cell in enumerate(names.cells):
        if cell is None and all(column.cells[position] is None for column in data):
            continue  # the title of a section
        if not _same_as_above(cell):
            name = _text(cell)
        elif not name:
            raise table.fault(names, position, "it is blank")
        folded = fold_name(name.rstrip("."))
        spelling.setdefault(folded, name)
        rows[folded].append(position)
    tiers = {tier: [column for column in texts if _tier(column) is tier] for tier in Tier}
    return [
        _divide(spelling[folded], positions, tiers, temperatures)
        for folded, positions in rows.items()
    ]


def _tier(column: TableColumn) -> Tier:
    words = words_of(column.heading.label)
    return Tier.REMARK if words & _REMARKS else Tier.CITATION if words & _CITATIONS else Tier.KIND


def _divide(
    name: str, positions: list[int], tiers: dict[Tier, list[TableColumn]], temperatures: list[Any]
) -> Group:
    """Split rows by the first tier of columns in which they differ, and then by the later ones."""
    for tier, columns in tiers.items():
        filled = {column: _filled_down(column, positions, temperatures) for column in columns}
        if differing := [c for c in columns if len(set(map(fold_name, filled[c]))) > 1]:
            parts: dict[str, tuple[str, list[int]]] = {}
            for k, position in enumerate(positions):
                qualifier = " ".join(filter(None, (filled[column][k] for column in differing)))
                own = f"{name} ({qualifier or 'unspecified'})"
                parts.setdefault(fold_name(own), (own, []))[1].append(position)
            later = {each: rest for each, rest in tiers.items() if each > tier}
            kinds = [_divide(own, some, later, temperatures) for own, some in parts.values()]
            headings = " and ".join(repr(column.heading.text) for column in differing)
            return Group(name, positions, kinds, headings, tier)
    return Group(name, positions, [])


def _same_as_above(cell: Any) -> bool:
    return cell is None or str(cell).lower() in _DITTO or (is_blank(cell) and len(set(cell)) == 1)


def _text(cell: object) -> str:
    return f"{cell:g}" if isinstance(cell, float) else " ".join(half_width(str(cell)).split())


def _filled_down(column: TableColumn, positions: list[int], temperatures: list[Any]) -> list[str]:
    """A column's texts. A blank repeats the one above, if its row continues that curve."""
    texts, above, seen = [], "", set[Any]()
    for position in positions:
        cell, temperature = column.cells[position], temperatures[position]
        if not _same_as_above(cell):
            seen = seen if _text(cell) == above else set()
            above = _text(cell)
        elif temperature is None and str(cell).lower() not in _DITTO and None in seen:
            above = ""
        seen.add(temperature)
        texts.append(above)
    return texts
