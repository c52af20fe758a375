"""Numbers as tables spell them: decimal commas, and digits in groups."""

import re
from collections.abc import Iterable

from shieldjax.errors import InputError

_SPACES = " \xa0\u202f\u2009'’"
_CELL = re.compile(
    rf"([-+−]?)\s*((?:\d{{1,3}}(?:[{_SPACES}]\d{{3}})+(?!\d))?[\d.,]*)([eE][-+−]?\d+)?\s*(.*)",
    re.DOTALL,
)
# Powers of ten as print and Fortran have them: 1.5×10⁻³, 1.5 x 10^-3, 1.5D-03.
_POWER_OF_TEN = re.compile(
    r"(?<=\d)(?:\s*[x×*·]\s*10(?:\^|\*\*|(?=[-−⁻⁰¹²³⁴-⁹]))|[dD](?=[-+]\d))([-+−⁻]?[\d⁰¹²³⁴-⁹]+)"
)
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
# What Python reads rightly whatever the table's convention. Most cells are so.
PLAIN = re.compile(r"-?(?:\d+|\d+\.(?:\d{1,2}|\d{4,})|0\.\d{3})(?:[eE][-+]?\d+)?")
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_DATE = re.compile(r"\d+\.\d\d?\.\d")


def _parts(text: str) -> tuple[str, str, str, str] | None:
    """A numeral's sign, digits, exponent and unit, or None if the text is no numeral."""
    text = _POWER_OF_TEN.sub(lambda power: f"e{power[1].translate(_SUPERSCRIPTS)}", text)
    match = _CELL.fullmatch(text)
    if not match or not any(character.isdigit() for character in match[2]):
        return None
    return match[1], match[2], match[3] or "", match[4]


def _evident_mark(digits: str, exponent: str) -> str | None:
    """The decimal mark that a numeral shows by itself."""
    marks = [character for character in digits if character in ".,"]
    if not marks or (_AMBIGUOUS.fullmatch(digits) and not exponent):
        return None
    if marks.count(marks[-1]) > 1:
        return "," if marks[-1] == "." else "."
    return marks[-1]


class Numerals:
    """Reads one table's numbers. "1,500" is read only if the rest of the table settles it."""

    def __init__(self, cells: Iterable[object], delimiter: str) -> None:
        self._marks: set[str | None] = set()
        for text in {cell for cell in cells if isinstance(cell, str)}:
            if PLAIN.fullmatch(text):
                self._marks.add("." if "." in text else None)
            elif not _DATE.match(text) and (parts := _parts(text)):
                self._marks.add(_evident_mark(*parts[1:3]))
        self._marks.discard(None)
        self._delimiter = delimiter

    def read(self, text: str) -> tuple[float, str] | None:
        """The number and its unit, or None if the text is no numeral."""
        if (parts := _parts(text)) is None:
            return None
        sign, digits, exponent, unit = parts
        mark = _evident_mark(digits, exponent) or self._decimal_mark(digits)
        whole, _, fraction = digits.partition(mark)
        grouped = re.fullmatch(rf"\d*|[1-9]\d{{0,2}}(?:[.,{_SPACES}]\d{{3}})+", whole)
        if not grouped or not re.fullmatch(r"\d*", fraction):
            raise InputError(f"{text!r} is not a number")
        whole = re.sub(r"\D", "", whole)
        return float(f"{sign}{whole or 0}.{fraction}{exponent}".replace("−", "-")), unit

    def _decimal_mark(self, digits: str) -> str:
        if not _AMBIGUOUS.fullmatch(digits):
            return "."
        mark = digits[-4]
        usual = mark == "." and self._delimiter != ";"
        if self._marks == {mark} or (usual and not self._marks):
            return mark
        if self._marks == {"."} and self._delimiter == ",":
            return "."
        whole, fraction = digits.split(mark)
        raise InputError(
            f"{digits!r} could be {whole}{fraction} or {whole}.{fraction}: "
            f"write {whole}{fraction} or {digits}0"
        )
