"""A measured boil-off, whose unit says whether it is a mass, liquid, a share, or a flow of gas."""

import re

from shieldjax.declarations import Quantity
from shieldjax.errors import InputError, warn
from shieldjax.tables.formats.headings import words_of
from shieldjax.tables.formats.table import Table, TableColumn
from shieldjax.units.conversion import fits
from shieldjax.units.gases import standard_flow

BOIL_OFF = "boil_off"
_OUTPUTS = {BOIL_OFF: "kg s-1", "boil_off_volume": "m3 s-1", "boil_off_per_day": "day-1"}
_SURE = words_of("boil boiloff evaporation bor bog ner")
_SUBJECTS = _SURE | words_of("loss consumption flow flowrate flowmeter mfm mfc")
_OF_GAS = words_of("gas vapour vapor vent exhaust bog flow flowrate flowmeter mfm mfc gn ghe")
_QUALIFIERS = words_of(
    "off rate mass measured liquid daily net normal static meter volume volumetric "
    "ln lhe lh n he 2 nitrogen helium hydrogen"
)
_WORDS = _SUBJECTS | _OF_GAS | _QUALIFIERS
_OF_LIQUID = re.compile(r"\s*\(?\b(?:of )?(?:liquid|liq|LN2|LHe|LH2)\b\.?\)?", re.IGNORECASE)


def names_boil_off(label: str) -> bool:
    return bool(words_of(label) & _SUBJECTS)


def adopt_boil_off(table: Table, others_measured: bool) -> float | None:
    """Take each column of boil-off for the output that its unit suits.

    With `others_measured`, a heading such as `Flow` may as well be a label, and is only named.
    If `boil_off` is then a standard flow of gas, returns the m³/s in its unit.
    """
    flow = None
    for column in [*table.columns.values(), *table.others]:
        if column.is_ignored or (stated := _words_and_unit(table, column)) is None:
            continue
        words, unit = stated[0], _OF_LIQUID.sub("", stated[1]).strip()
        standard = standard_flow(unit)
        suited = (name for name, si in _OUTPUTS.items() if fits(unit, si))
        name = BOIL_OFF if standard else next(suited, None)
        if name not in table.known or table.columns.get(name, column) is not column:
            continue
        if unit == "%" and column.heading.name != name and "daily" not in words:
            continue  # in how long?
        liquid = "liquid" in words or unit != stated[1]
        gas = name == "boil_off_volume" and bool(words & _OF_GAS) and not liquid
        if others_measured and (gas or not (words & _SURE or standard)):
            warn(
                f"{table.place(column)} is not used. If it is the boil-off, head it boil_off, in "
                "g/s, slpm or L/day of liquid; if it is only a label, put # before its heading"
            )
            continue
        if gas:
            raise InputError(
                f"{table.place(column)}: a volume of gas depends on its temperature and pressure. "
                "Give it in slpm, sccm or g/s; or, if it is of liquid, head it boil_off_volume"
            )
        if (errors := table.columns.get(f"{column.heading.name}_sd")) is not None:
            table.adopt(errors, f"{name}_sd", errors.heading.unit)
        table.adopt(column, str(name), unit)
        flow = standard or flow
    return flow


def _words_and_unit(table: Table, column: TableColumn) -> tuple[frozenset[str], str] | None:
    """The words and unit of a heading that speaks of boil-off, or else None.

    The unit is in brackets, at the heading's end, or in a cell.
    """
    heading = column.heading
    words, unit = words_of(heading.label), heading.unit
    cut = re.fullmatch(r"(.+)[\s_,]+(\S+)", heading.text)
    if cut and not unit and not words <= _WORDS:
        words, unit = words_of(cut[1]) - {"in"}, cut[2]
    if heading.name not in _OUTPUTS and not (words & _SUBJECTS and words <= _WORDS):
        return None
    if heading.name in _OUTPUTS:
        unit = heading.unit
    if not unit:
        unit = next(iter(table.as_written(column, Quantity("kg s-1"))[1]), "")
    return (words, unit) if unit else None
