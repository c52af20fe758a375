"""A table of cases: one design to a row, with labels that are carried into the result."""

import difflib
import re
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import xarray as xr

from shieldjax.declarations import Quantity
from shieldjax.engine.description.model import REQUIRED, Model
from shieldjax.errors import InputError, warn
from shieldjax.materials.lookup import fold_name
from shieldjax.materials.table import BUILT_IN
from shieldjax.quantities import FOR_OWN_MODELS, GLOSSARY, INPUTS
from shieldjax.storage.layout import cf_attrs
from shieldjax.tables.formats.cells import holds_numbers, is_blank
from shieldjax.tables.formats.headings import Find, Headings, is_text, names_of, suits, words_of
from shieldjax.tables.formats.table import Table, TableColumn
from shieldjax.tables.spectra import FROM_SPECTRUM, SPECTRUM
from shieldjax.units.usual import Trusted

CASE = "case"
# Written as a number would be: "007" and "1.10" are names.
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d*[1-9])?")
_MISSPELT = 0.8  # likeness to an input's name
# Words of a heading that is no input whatever else it says, and of one that is probably a result.
_NEVER_INPUT = words_of("id index serial error uncertainty sd std")
_OUTCOME = words_of("measured observed reported expected predicted calculated")
# Words that many inputs' names have, and that say little alone.
_VAGUE = words_of(
    "number surface shield face wall factor fraction ratio rate total per that every toward "
    "read gauge heat mass step open type set kind side power"
)

Check = Callable[[str, Any, Quantity], Any]


def read_cases(
    source: Any, model: Model, check: Check, given: Collection[str] = (), find: Find | None = None
) -> tuple[dict[str, Any], dict[str, xr.Variable], dict[str, str]]:
    """Each input's entries, which `check` has passed; the labels; and the headings' units.

    `given` names the inputs that the call has from elsewhere. No synonym overrides those.
    `find` knows the paths into them.
    """
    table = Table(source, "cases", dict(model.inputs), find=find)
    inputs = read_inputs(table, model, check, given)
    labels = read_labels(table, model, {*given, *inputs})
    if not inputs:
        raise InputError(f"{table.origin} has no column that gives an input of {model.name}")
    return inputs, labels, table.units


def read_inputs(table: Table, model: Model, check: Check, given: Collection[str]) -> dict[str, Any]:
    inputs, given = {}, {*given, *(FROM_SPECTRUM if SPECTRUM in given else ())}
    for name, column in list(table.columns.items()):
        if name in given and not column.heading.exact:
            table.set_aside(column, f"{name} is given elsewhere")
            continue
        try:
            inputs[name] = _entries(table, column, model.defaults.get(name), check)
        except InputError as error:
            if column.heading.exact or model.defaults.get(name) is REQUIRED:
                raise
            table.set_aside(column, f"it cannot be {name} ({error})")
    return inputs


def read_labels(table: Table, model: Model, given: Collection[str]) -> dict[str, xr.Variable]:
    """The columns that are no inputs, as coordinates. `given` names all the call's inputs."""
    labels, given = {}, {*given, *(FROM_SPECTRUM if SPECTRUM in given else ())}
    unset = {name: q for name, q in model.inputs.items() if name not in given}
    taken = GLOSSARY if model.built_in else FOR_OWN_MODELS
    for column in table.others:
        _check_label(table, column, model, unset)
        name = column.heading.label
        # The result may have a variable of that name.
        label = f"{name}_label" if name in taken or name in table.columns else name
        while label in labels:
            label += "_again"
        attrs = cf_attrs(Quantity(column.heading.unit or "1", name))
        labels[label] = xr.Variable(CASE, _label_values(column), attrs)
    return labels


def _entries(table: Table, column: TableColumn, default: object, check: Check) -> list[Any]:
    name, quantity = str(column.heading.name), table.quantity(column)
    if default is REQUIRED:
        table.require_filled(column)
    if quantity.kind in ("material", "text"):
        cells = [None if is_blank(c) and not str(c).isalpha() else c for c in column.cells]
    else:
        cells = table.numbers(column, tidy=True)
    checked = set()
    for position, cell in enumerate(cells):
        if type(cell) not in (float, Trusted) and not (isinstance(cell, str) and cell in checked):
            try:
                check(name, cell, quantity)
            except InputError as error:
                raise table.fault(column, position, error) from None
            checked.add(cell if isinstance(cell, str) else None)
    return [default if cell is None else cell for cell in cells]


def _label_values(column: TableColumn) -> np.ndarray:
    texts = ["" if cell is None else str(cell) for cell in column.cells]
    if all(type(cell) in (int, float) for cell in column.cells):
        return np.array(column.cells)
    if all(_PLAIN_NUMBER.fullmatch(text) for text in texts):
        return np.array(texts, float if any("." in text for text in texts) else np.int64)
    return np.array(texts)


def _check_label(
    table: Table, column: TableColumn, model: Model, unset: dict[str, Quantity]
) -> None:
    """Refuse a misspelt input, and name a label that was probably meant to be used."""
    if column.is_ignored:
        return
    heading, numeric = column.heading, holds_numbers(column.cells)
    place = f"{table.origin}, column {heading.text!r}"
    escape = f"If it is only a label, head it '#{heading.text}'"
    if column.why_unused:
        warn(f"{place} is kept only as a label, since {column.why_unused}. {escape}")
        return
    if words_of(heading.label) & _NEVER_INPUT:
        return
    alike = {name.lower(): name for name, q in unset.items() if is_text(q) != numeric}
    for match in difflib.get_close_matches(heading.label, alike, 1, _MISSPELT):
        raise InputError(f"{place}: did you mean {alike[match]!r}? {escape}")
    fitting = _fitting_inputs(column, unset) if numeric else _inputs_with_words(column, unset)
    elsewhere = numeric and Headings(INPUTS).read(heading.text).name not in (None, *model.inputs)
    if fitting or elsewhere:
        guess = f" Did you mean {' or '.join(fitting)}?" if fitting else ""
        warn(f"{place} is no input of {model.name}, and is kept only as a label.{guess} {escape}")


def _inputs_with_words(column: TableColumn, unset: dict[str, Quantity]) -> list[str]:
    """The inputs whose words fill a column of text."""
    texts = {fold_name(str(cell)) for cell in column.cells if cell is not None}
    choices = {name: set(quantity.words) for name, quantity in unset.items()}
    if {"material", "eps_shield"} <= unset.keys():
        choices["material"] = {material.name for material in BUILT_IN}
    return [name for name, words in choices.items() if texts and texts <= words]


def _fitting_inputs(column: TableColumn, unset: dict[str, Quantity]) -> list[str]:
    """The inputs that a column of numbers matches by its name and unit, or else by either."""
    words, unit = words_of(column.heading.label), column.heading.unit
    if not unit:  # it may be in the cells, or end the heading as in "vacuum_torr"
        cell = next(cell for cell in column.cells if not is_blank(cell))
        unit = cell.partition(" ")[2] if isinstance(cell, str) else ""
    ending = re.split(r"[\s_,]", column.heading.text)[-1] if len(words) > 1 else ""
    by_name, by_unit = [], []
    for name, quantity in unset.items():
        if is_text(quantity) or quantity.pads:
            continue
        hints = [words_of(hint) for hint in f"{quantity.hints}, {quantity.symbols}".split(", ")]
        names = names_of(name, quantity)
        if any(each <= words for each in names):
            named = True
        elif words & _OUTCOME:
            continue
        else:
            distinctive = {word for each in names for word in each if len(word) > 2} - _VAGUE
            named = words in hints or bool(words & distinctive)
        dimension = quantity.unit not in ("", "1")
        stated = unit or (ending if dimension and len(ending) > 1 else "")
        unit_fits = bool(stated) and suits(stated, quantity)
        if named and (unit_fits or not unit or not quantity.unit):
            by_name.append(name)
        elif unit_fits and dimension:
            by_unit.append(name)
    return by_name or by_unit
