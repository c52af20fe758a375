"""Rows of cells, whichever kind of file they came from, and which of them is the header."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from shieldjax.errors import InputError

MAX_TABLE_BYTES = 50 * 10**6  # for xlsx, once unpacked
MAX_ROWS = 200_000
MAX_COLUMNS = 200
HEADER_WITHIN = 50  # rows that are not empty

# A row's number as the user sees it, and its cells. An empty cell is None.
Row = tuple[int, list[Any]]

_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,]*([eEdD][-+−]?\d+)?")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {0x3010: 0x5B, 0x3011: 0x5D}


class Sheet(NamedTuple):
    rows: list[Row]
    delimiter: str = ""


class Fraction(float):
    """A cell shown as a percentage. It holds the fraction, whatever its heading says."""


class Uncalculated(str):
    """A formula whose value the workbook does not hold."""


def clean(cell: object) -> Any:
    if not isinstance(cell, str):
        return cell
    text = unicodedata.normalize("NFC", cell).replace("\xa0", " ")
    return text.strip().strip("\u200b\ufeff") or None


def half_width(text: str) -> str:
    """The text with ASCII for the full-width characters of East Asian keyboards."""
    return text if text.isascii() else text.translate(_FULL_WIDTH)


def is_number(cell: object) -> bool:
    """Whether a cell holds a number and nothing else."""
    if isinstance(cell, str):
        return _NUMBER.fullmatch(cell) is not None
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def check_size(origin: object, rows: int, columns: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{origin} has more than {MAX_ROWS:,} rows, which is the limit")
    if columns > MAX_COLUMNS:
        raise InputError(f"{origin} has more than {MAX_COLUMNS} columns, which is the limit")


def find_header(rows: Iterable[Row], score: Callable[[list[Any]], int]) -> tuple[int, int]:
    """The header's position and score. Of rows that score alike, titles come before it."""
    top = [cells for _, cells in itertools.islice(rows, HEADER_WITHIN)]
    scores = [score(cells[: MAX_COLUMNS + 1]) for cells in top]
    best = max(scores, default=0)
    position = scores.index(best) if best else 0
    for later in range(position + 1, len(top) if best else 0):
        if any(map(is_number, top[later])):
            break
        position = later if scores[later] == best else position
    return position, best
