"""Finds the table among a sheet's rows: its headings, their units, and the rows of data."""

import itertools
import re
from typing import Any

from shieldjax.errors import InputError, closest
from shieldjax.quantities import INPUTS
from shieldjax.tables.formats.cells import is_blank
from shieldjax.tables.formats.headings import NO_UNIT, Heading, Headings, is_text, suits
from shieldjax.tables.formats.rows import HEADER_WITHIN, Row, check_size, find_header, is_number
from shieldjax.units.spelling import CURRENCY

_BRACKETED = re.compile(r"\[(.*)\]|\((.*)\)")
# Not Excel's errors, such as #DIV/0!, which are data gone wrong.
_COMMENT = re.compile(r"(?!#[A-Z/0]+[!?]|#N/A)([#!]|%(?=.)|//)\s*")
_FOOTNOTE = re.compile(r"[*†‡]|(notes?|sources?|references?)\b|end$", re.IGNORECASE)
_RULE = re.compile(r"[-=_:+ `]{3,}")
# The headings that WebPlotDigitizer and Engauge write.
_DIGITISER = re.compile(r"[xy]|(default )?(dataset|curve) ?\d*", re.IGNORECASE)
_TOTALS = ("total", "totals", "grand total", "sum", "average")


class NoHeader(InputError):
    """No row has a heading that the table knows."""


def lay_out(rows: list[Row], headings: Headings, origin: str) -> tuple[list[Heading], list[Row]]:
    top, score = find_header(rows, headings.score)
    if not score:
        raise _no_header(rows, headings, origin)
    header = rows[top][1]
    found = [headings.read(cell) for cell in header]
    if not found[0].name and (mark := _COMMENT.match(found[0].text)):
        # The mark may open a comment. Before a model's input, it asks for a label.
        uncommented = headings.read(found[0].text[mark.end() :])
        found[0] = uncommented if uncommented.name not in (None, *INPUTS) else found[0]
    body = [row for row in rows[top + 1 :] if not _is_separator(row[1], header)]
    if body and (spread := _spread_over_temperatures(found, body[0][1], headings)):
        found, body = spread, body[1:]
    if body and (with_units := _with_units_row(found, body[0][1], headings)):
        found, body = with_units, body[1:]
    numeric = [k for k, h in enumerate(found) if h.name and not is_text(headings.known[h.name])]
    body = [row for row in body if not _is_comment(row[1], numeric)]
    while body and _is_footnote(body[-1][1], len(header)):
        body.pop()
    check_size(origin, len(body), len(header))
    if not body:
        raise InputError(f"{origin} has a header but no rows")
    number, last = body[-1]
    if str(next(cell for cell in last if cell is not None)).lower().rstrip(":") in _TOTALS:
        raise InputError(f"{origin}, row {number} sums up the others: remove it")
    _check_alignment(found, body, origin)
    return found, body


def without_header(rows: list[Row], width: int) -> list[Row]:
    """The rows of a table that is only `width` columns of numbers, as a digitiser saves a graph.

    There are none if the row just above them may be headings, which could hold units.
    """
    rows = [row for row in rows if row != (0, list(range(width)))]  # a DataFrame's own numbers
    rows = [row for row in rows if not _is_separator(row[1], [])]
    top = next((k for k, (_, cells) in enumerate(rows) if is_number(cells[0])), len(rows))
    for (number, cells), (below, _) in itertools.pairwise(rows[max(top - 1, 0) : top + 1]):
        words = [cell for cell in cells if cell is not None and not _DIGITISER.fullmatch(str(cell))]
        if len(words) > 1 and number + 1 == below:
            return []
    fit = all(len(cells) >= width and not any(cells[width:]) for _, cells in rows[top:])
    return rows[top:] if fit else []


def _no_header(rows: list[Row], headings: Headings, origin: str) -> InputError:
    for _, cells in rows[:1]:
        for heading in map(headings.read, cells):
            if match := closest(heading.label, headings.known, 0.75):
                return NoHeader(f"{origin}, column {heading.text!r}: did you mean {match!r}?")
    return NoHeader(
        f"{origin} has no header in its first {HEADER_WITHIN} rows: "
        f"expected columns among {', '.join(headings.known)}"
    )


def _is_separator(cells: list[Any], header: list[Any]) -> bool:
    """Whether a row is a ruled line, or the header again where two files were joined."""
    if all(cell is None or (isinstance(cell, str) and _RULE.fullmatch(cell)) for cell in cells):
        return True
    return all(cell is None or isinstance(cell, str) for cell in cells) and cells == header


def _is_comment(cells: list[Any], numeric: list[int]) -> bool:
    """Whether a row is marked as a comment. A label such as "#1" on a row of data is no mark."""
    if not (isinstance(cells[0], str) and _COMMENT.match(cells[0])):
        return False
    if 0 in numeric or len(cells) <= max(numeric, default=0):
        return True
    if all(cell is None for cell in cells[1:]):
        return not re.match(r"#\d", cells[0])
    filled = [str(cells[k]) for k in numeric if not is_blank(cells[k])]
    return bool(filled) and not any(re.search(r"\d|inf", text) for text in filled)


def _is_footnote(cells: list[Any], width: int) -> bool:
    alone = width > 1 and all(cell is None for cell in cells[1:])
    return alone and isinstance(cells[0], str) and _FOOTNOTE.match(cells[0]) is not None


def _spread_over_temperatures(
    found: list[Heading], cells: list[Any], headings: Headings
) -> list[Heading] | None:
    """The headings, if one property's spans several columns with their temperatures below it."""
    below = [headings.read(cell) for cell in cells]
    if cells[0] is not None or not all(h.at is not None or not h.text for h in below):
        return None
    spread, above = [], ""
    for k, heading in enumerate(below):
        own = found[k] if k < len(found) else headings.read(None)
        above = own.text or above
        spread.append(headings.read(f"{heading.text} {above}") if heading.text else own)
    return spread + found[len(spread) :]


def _with_units_row(
    found: list[Heading], cells: list[Any], headings: Headings
) -> list[Heading] | None:
    """The headings with the units below them, if that is what these cells are."""
    texts = ["" if cell is None else str(cell) for cell in cells] + [""] * len(found)
    if any(is_number(text) and text != "1" for text in texts):
        return None
    texts[0] = _COMMENT.sub("", texts[0], count=1) if _COMMENT.match(texts[0]) else texts[0]
    sure = all(t in NO_UNIT[:-1] or _BRACKETED.fullmatch(t) or CURRENCY.fullmatch(t) for t in texts)
    result = []
    for heading, text in zip(found, texts, strict=False):
        bracketed = _BRACKETED.fullmatch(text)
        unit = bracketed[bracketed.lastindex or 0].strip() if bracketed else text
        if unit in NO_UNIT or is_blank(unit) or (heading.unit and CURRENCY.fullmatch(unit)):
            result.append(heading._replace(unit="") if bracketed else heading)
            continue
        if not heading.name and (symbol := headings.read(f"{heading.text} [{unit}]")).name:
            if symbol.at is not None:  # "300" above "K"
                result.append(symbol)
                sure = True
                continue
            heading = heading._replace(name=symbol.name)
        quantity = headings.known.get(heading.name or "")
        if quantity and not is_text(quantity):
            if re.match(r"[-+−]?[.,]?\d", unit) and not re.match(r"1\s?/\s?\D", unit):
                return None
            sure = sure or suits(unit, quantity)
        result.append(heading._replace(unit="" if unit.lower() in ("unit", "units") else unit))
    return result if sure else None


def _check_alignment(found: list[Heading], body: list[Row], origin: str) -> None:
    last_needed = max((k for k, heading in enumerate(found) if heading.exact), default=0)
    last_named = max(k for k, heading in enumerate(found) if heading.text)
    for number, cells in body:
        if len(cells) <= last_needed or any(c is not None for c in cells[last_named + 1 :]):
            raise InputError(
                f"{origin}, row {number} has {len(cells)} cells, which do not line up "
                f"with the {last_named + 1} headings"
            )
