"""Splits a file or a DataFrame into rows of cells. Finding the table in them comes after."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from shieldjax.errors import InputError
from shieldjax.tables.formats import rows as limits
from shieldjax.tables.formats.files import decode, read_bytes
from shieldjax.tables.formats.headings import Headings
from shieldjax.tables.formats.labview import is_labview, read_labview
from shieldjax.tables.formats.rows import Row, Sheet, check_size, clean, find_header, is_number
from shieldjax.tables.formats.workbooks import read_workbook

# A comma comes last: in a single column it is a decimal mark.
_DELIMITERS = "\t;|,"
# Columns lined up with spaces: two or more part the headings if these have spaces of their own.
# With `_STAMPED`, a date and its time are one cell.
_SPACED = _WIDE, _NARROW, _STAMPED = "  ", " ", " :"
_DATE_THEN_TIME = re.compile(r"\d+[-/.]\w+[-/.]\d+ \d+:\S+(?: [AP]M\b)?")
_COMMENT_MARK = re.compile(r"\s*(?:[#%!;*]+|//)\s*")
_BRACKETED = r"\[[^\]]*\]|\((?:[^()]|\([^()]*\))*\)"
_WORD = re.compile(rf'"([^"]*)"|((?:{_BRACKETED}|\S)+)')


def read_sheet(path: Path, headings: Headings) -> Sheet:
    name, _, wanted = path.name.partition("#")
    if wanted and not path.exists():
        path = path.with_name(name)
    data = read_bytes(path, limits.MAX_TABLE_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old .xls or an encrypted workbook: save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, path, wanted if path.name == name else "", headings)
    text = decode(data, path)
    return read_labview(text, path) if is_labview(text) else _read_text(text, path, headings)


def frame_sheet(source: object, what: str) -> Sheet:
    try:
        frame = pd.DataFrame(source)
    except ValueError as error:
        raise InputError(f"{what} is not a table: {error}") from None
    check_size(what, len(frame), frame.shape[1])
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(names=[name or "case" for name in frame.index.names])
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = [(number, list(map(clean, row))) for number, row in enumerate(cells, 1)]
    filled = [row for row in rows if any(cell is not None for cell in row[1])]
    header: list[Row] = [(0, list(frame.columns))]
    if frame.columns.nlevels == 2:  # names above units
        names, units = zip(*frame.columns, strict=True)
        below = [None if str(unit).startswith("Unnamed") else clean(unit) for unit in units]
        header = [(0, list(names)), (0, below)]
    return Sheet([*header, *filled])


def _read_text(text: str, path: Path, headings: Headings) -> Sheet:
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):  # Excel's hint
        text, delimiter = text[declared.end() - 1 :], declared[1]
    else:
        delimiter = _choose_delimiter(text, path, headings)
    most = limits.MAX_ROWS + limits.HEADER_WITHIN + 2
    rows = list(itertools.islice(_split(text, delimiter, path), most))
    if rows and text.count('"') % 2 and "\n" in text[text.rindex('"') :].strip():
        # An unclosed quote swallows the rows after it.
        for number, cells in rows:
            if any(cell and "\n" in cell for cell in cells):
                raise InputError(f"{path}, row {number}: a quotation mark is never closed")
    return Sheet(rows, delimiter)


def _choose_delimiter(text: str, path: Path, headings: Headings) -> str:
    """The delimiter that finds most headings, and then most columns that the rows bear out."""
    merits, numeric = {}, {}
    for mark in (*_DELIMITERS, *_SPACED):
        rows = list(itertools.islice(_split(text, mark, path), limits.HEADER_WITHIN + 5))
        top, score = find_header(rows, headings.score)
        numeric[mark] = sum(len(cells) > 1 and all(map(is_number, cells[:2])) for _, cells in rows)
        width = len(rows[top][1]) if score else 0
        data = (cells for _, cells in rows[top + 1 :] if not _is_remark(cells))
        lined_up = any(len(cells) == width for cells in itertools.islice(data, 3))
        if mark in _DELIMITERS or (lined_up and width > 1):
            merits[mark] = score, width if lined_up else 0
        if mark == _DELIMITERS[-1] and max(merits.values())[1] > 1:
            break  # spaces are then inside the cells
        if mark in _SPACED and mark in merits:
            merits = {each: merit for each, merit in merits.items() if merit[1]}
    if not any(score for score, _ in merits.values()):  # there is no header
        return max(numeric, key=numeric.__getitem__)
    return max(merits, key=merits.__getitem__)


def _is_remark(cells: list[Any]) -> bool:
    """Whether a row is a comment. If a semicolon opens it, its first cell may be empty."""
    if cells[0] is None:
        return not any(map(is_number, cells))
    return _COMMENT_MARK.match(cells[0]) is not None


def _split(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    lines = io.StringIO(text)
    spaced = delimiter in _SPACED
    reader = csv.reader(lines, delimiter=delimiter[0], skipinitialspace=True)
    number = 0
    try:
        rows = (_split_spaced(line, delimiter) for line in lines) if spaced else reader
        for number, cells in enumerate(rows, 1):
            cleaned = [clean(cell) for cell in cells]
            if any(cleaned):
                yield number, cleaned
    except csv.Error as error:
        raise InputError(f"{path}, row {number + 1}: {error}") from None


def _split_spaced(line: str, gap: str) -> list[str]:
    if mark := _COMMENT_MARK.match(line):
        # It may be the header, so the mark stays on its first cell.
        line = line[mark.end() :]
        listed = re.search(r"[,;|]", line)
        first, *rest = (line.split(listed[0]) if listed else _split_spaced(line, gap)) or [""]
        return [f"# {first}", *rest]
    line = re.sub(r"\s[#!](\s.*)?$", "", line.rstrip())
    line = _DATE_THEN_TIME.sub(r'"\g<0>"', line) if gap == _STAMPED else line
    words = [quoted or plain for quoted, plain in _WORD.findall(line)]
    if all(map(is_number, words)):
        return words
    if gap == _WIDE:
        return [cell.strip('"') for cell in re.split(r"\s{2,}|\t", line.strip())]
    cells: list[str] = []
    for word in words:  # a unit in brackets belongs to the name before it
        if cells and re.fullmatch(_BRACKETED, word) and not re.fullmatch(_BRACKETED, words[0]):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells
