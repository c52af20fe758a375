"""The standard deviations of a measured column: which column has them, and what it says."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from shieldjax.declarations import Quantity
from shieldjax.errors import InputError, warn
from shieldjax.tables.formats.cells import holds_numbers, is_blank
from shieldjax.tables.formats.headings import suits, words_of
from shieldjax.tables.formats.rows import Fraction
from shieldjax.tables.formats.table import Table, TableColumn
from shieldjax.tables.logs.readings import Readings
from shieldjax.units.conversion import converter, fits

_PLUS_OR_MINUS = re.compile(r"\s*(?:±|\+/?-)\s*([\d.,].*)")
_STANDARD = words_of(
    "sd std stdev stddev dev sigma error errors err uncertainty uncertainties unc uncert deviation "
    "u uc se sem stderr"
)
_QUALIFIERS = words_of("standard combined abs absolute rel relative measurement in bar % pct")
# These speak of an error, but not of one standard deviation.
_OTHER = words_of("accuracy precision tol noise scatter spread rms ci confidence variance rsd")
_SIGN = re.compile(r"±|\+/?-|\bplus.?minus\b")
_DIFFERENTIAL = re.compile(r"(?:[Δδ∆]|[dD]elta)[_ ]?\w|[dsu]_?[A-Z](?![a-z])|[ds]_\w|s\(")


def error_quantity(quantity: Quantity, synonyms: str = "") -> Quantity:
    return Quantity(quantity.unit, min=0, open_min=True, difference=True, synonyms=synonyms)


def speaks_of_error(column: TableColumn) -> bool:
    text = column.heading.text
    # "sd" may be taken for a unit, as in "Q (sd)".
    words = words_of(text) - (words_of(column.heading.unit) - _STANDARD)
    return bool(words & (_STANDARD | _OTHER) or _SIGN.search(text) or _DIFFERENTIAL.match(text))


def split_errors(measured: TableColumn) -> TableColumn | None:
    """A column of what follows ± in the cells. One in per cent is taken out of its cell."""
    stated = [_PLUS_OR_MINUS.search(str(cell)) for cell in measured.cells]
    if not any(stated):
        return None
    for k, match in enumerate(stated):
        if match and match[1].endswith("%"):
            measured.cells[k] = match.string[: match.start()]
    heading = measured.heading._replace(text=f"{measured.heading.text} ±", unit="")
    return TableColumn(heading, [match and match[1] for match in stated])


def read_errors(column: TableColumn, measured: Readings, quantity: Quantity) -> np.ndarray:
    """Standard deviations in SI. Per cent is of the measurement, unless that is in per cent."""
    table, taken = measured.table, ~np.isnan(measured.values)
    cells = [c if taken[k] and not is_blank(c) else None for k, c in enumerate(column.cells)]
    absolute = quantity.unit == "K" and not quantity.difference
    heading = column.heading._replace(unit=column.heading.unit or measured.unit)
    column, quantity = replace(column, heading=heading, cells=cells), error_quantity(quantity)
    written, by_unit = table.as_written(column, quantity)
    shares = np.full(len(cells), np.nan)
    if measured.unit != "%" and not any(isinstance(c, Fraction) for c in measured.column.cells):
        for unit in filter(_is_per_cent, by_unit):
            shares[by_unit[unit]] = [written[k] / 100 for k in by_unit[unit]]
        shares = np.where([isinstance(c, Fraction) for c in cells], _floats(written), shares)
    column.cells = [c if np.isnan(share) else None for c, share in zip(cells, shares, strict=True)]
    errors = _floats(table.numbers(column, quantity=quantity))
    errors = np.where(np.isnan(shares), errors, shares * np.abs(measured.values))
    for position in np.flatnonzero(taken & ~(errors > 0))[:1]:
        blank = "it is blank, and its measurement is not"
        problem = blank if cells[position] is None else "it must give an error above 0"
        raise table.fault(column, int(position), problem)
    offset = absolute and fits(measured.unit, "K") and converter(measured.unit, "K")(0.0) != 0
    for k in np.flatnonzero(taken & ~np.isnan(shares))[:1] if offset else ():
        warn(
            f"{table.place(column)}: per cent is taken of the temperature in K, so "
            f"{100 * shares[k]:.3g} % of {measured.written[k]:g} {measured.unit} is "
            f"{errors[k]:.3g} K. If it is of the number as written, give the errors in degrees"
        )
    return errors


def _floats(values: list) -> np.ndarray:
    return np.array([value if isinstance(value, float) else np.nan for value in values])


def _is_per_cent(unit: str) -> bool:
    return bool(re.fullmatch(r"(%|percent|pct)( ?(of )?(rdg|reading|value|rel\.?))?", unit.lower()))


def find_errors(
    table: Table, measured: Mapping[str, tuple[Readings, Quantity]]
) -> dict[str, np.ndarray]:
    """The errors that other headings than NAME_sd give, such as `u(Q)`, by their measurement."""
    found = {}
    for column in list(table.others):
        heading = column.heading
        words = words_of(heading.label.removeprefix(f"column_{column.index + 1}"))
        if column.is_ignored or heading.name or not holds_numbers(column.cells):
            continue
        if not speaks_of_error(column) or words & _OTHER:
            continue
        subject = words - _STANDARD - _QUALIFIERS - {"delta"}
        unit = "%" if "%" in heading.text and "/" not in heading.unit else heading.unit
        if unit in ("Q", "q", "T", "P", "ε") or words_of(unit) & _STANDARD or "_" in unit:
            # The brackets hold a name or a symbol, as in "u(Q)".
            subject, unit = subject | words_of(unit) - _STANDARD, ""
        if not unit and words & {"rel", "relative"} and "%" not in str(column.cells):
            continue  # it may be a fraction, or in per cent
        suited = {
            name: readings.column
            for name, (readings, quantity) in measured.items()
            if name not in found
            and (unit in ("", readings.unit) or _is_per_cent(unit) or suits(unit, quantity))
        }
        named = [
            n for n, c in suited.items() if subject in (words_of(n), words_of(c.heading.label))
        ]
        # A symbol, or no subject at all, belongs to the column on its left.
        beside = [n for n, c in suited.items() if c.index == column.index - 1]
        inputs = [words_of(c.heading.label) for c in table.columns.values()]
        sure = bool(words & _STANDARD or _SIGN.search(heading.text))
        symbol = len("".join(subject)) <= 2 and not "".join(subject).isdigit()
        loose = beside if symbol and subject not in inputs and (sure or unit) else []
        for name in (named or loose)[:1]:
            try:
                own = replace(column, heading=heading._replace(name=f"{name}_sd", unit=unit))
                found[name] = read_errors(own, *measured[name])
            except InputError:
                continue  # it stays a label, and is named as one
            table.others.remove(column)
            if not (named and sure):
                warn(
                    f"{table.place(column)} is taken as the standard deviation of {name}. Head it "
                    f"{name}_sd to be sure, or put # before its heading if it is only a label"
                )
    for name, (readings, _) in measured.items():
        if name not in found and not readings.thermometer:
            _warn_of_likely_errors(name, readings)
    return found


def _warn_of_likely_errors(name: str, measured: Readings) -> None:
    """Warn of a label that stands where errors would, in their unit and of their size."""
    table = measured.table
    for column in table.others:
        beside = column.index == measured.column.index + 1 and not column.is_ignored
        if beside and "" != column.heading.unit == measured.unit and not speaks_of_error(column):
            with suppress(InputError):
                own = _floats(table.as_written(column, Quantity())[0])
                readings = _floats(table.as_written(measured.column, Quantity())[0])
                if (own > 0).any() and not (own > np.abs(readings) / 5).any():
                    warn(
                        f"{table.place(column)} is not used. If it holds standard deviations, "
                        f"head it {name}_sd; if it is only a label, put # before its heading"
                    )
