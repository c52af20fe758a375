"""What a column's heading names, and in which unit."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from shieldjax.declarations import Quantity
from shieldjax.tables.formats.rows import half_width
from shieldjax.units.conversion import fits
from shieldjax.units.parsing import strip_units
from shieldjax.units.spelling import CURRENCY

_NAME_THEN_UNIT = re.compile(r"(.+?)\s*(?:\[(.*)\]|\((.*)\)|(%)|\s/\s*(.+))", re.DOTALL)
_PATH_THEN_UNIT = re.compile(
    r"(\w+(?:(?:[ -]\w+)+(?=\[))?(?:\[-?\d+\]|\.[^\W\d]\w*)+(?:[_ ]sd)?)(\s*[\[(%].*|\s/.+|)"
)
_LAST_BRACKET = re.compile(r"(.+?)\s*[\[({]((?:[^()\[\]]|\([^()]*\))*)[\])}]")
_TEMPERATURE = re.compile(
    r"(?:^|(?<=[\s(\[_@=,]))(?:at[\s_]|T\s?=\s?)?([-−]?\d+(?:[.,]\d+)?)[\s_]*"
    r"[\[(]?(K|(?:°|º|deg)?\s?[CF])(?![^\W_])[\])]?",
    re.IGNORECASE,
)
NO_UNIT = ("", "-", "–", "—", "−", "--", "1")
_LONGEST = 100
_GREEK = str.maketrans(
    {letter: f" {name} " for letter, name in {
        "α": "alpha", "β": "beta", "ε": "eps", "η": "eta", "θ": "theta", "κ": "kappa",
        "λ": "lambda", "μ": "mu", "ν": "nu", "ρ": "rho", "σ": "sigma", "ω": "omega",
    }.items()}
)  # fmt: skip
_SAME_WORD = {
    word: meant
    for meant, words in {
        "emissivity": "eps epsilon emittance emiss emissivities",
        "temperature": "temp",
        "maximum": "max",
        "minimum": "min",
        "number": "n no nr num",
        "diameter": "dia diam",
        "thickness": "thick thk",
        "": "of the value nominal typical thermal spectral hemispherical ir infrared "
        "coefficient coeff coef",
    }.items()
    for word in words.split()
}

Find = Callable[[str], tuple[str, Quantity] | None]


class Heading(NamedTuple):
    text: str
    label: str  # the text without its unit, as a name in a result
    unit: str
    name: str | None = None  # the quantity, if it is a known one
    exact: bool = False  # by that very name, and not a synonym
    at: float | None = None  # the temperature, in a heading such as "emissivity at 80 K"


@lru_cache(maxsize=4096)
def words_of(text: str) -> frozenset[str]:
    """The words that matter, each in one spelling."""
    if text.strip() == "T":
        return frozenset({"temperature"})
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", text))
    words = re.findall(r"[^\W\d_]+|\d+|%", spaced.lower().translate(_GREEK))
    return frozenset(_SAME_WORD.get(word, word) for word in words) - {""}


def names_of(name: str, quantity: Quantity) -> list[frozenset[str]]:
    """The words of each heading that surely means this quantity."""
    names = (name, quantity.long_name, *quantity.synonyms.split(", "))
    return list(filter(None, map(words_of, names)))


def is_text(quantity: Quantity) -> bool:
    named_option = quantity.kind == "option" and bool(quantity.words)
    return named_option or quantity.kind in ("material", "text")


class Headings:
    """Reads headings against the quantities that one kind of table knows.

    If `across` names one of them, a heading may carry a temperature, and alone it means that one.
    A heading may be a path, if `find` gives that a name and a quantity. It is then known too.
    """

    def __init__(
        self, known: Mapping[str, Quantity], across: str = "", find: Find | None = None
    ) -> None:
        self.known, self.across, self._find = dict(known), across, find
        self._exact = {name.lower(): name for name in known}
        self._sure: dict[frozenset[str], set[str]] = defaultdict(set)
        self._symbols: dict[frozenset[str], set[str]] = defaultdict(set)
        self._read: dict[str, Heading] = {}
        for name, quantity in known.items():
            sure = names_of(name, quantity)
            symbols = list(filter(None, map(words_of, quantity.symbols.split(", "))))
            # A name is often followed by its symbol: "Density ρ".
            short = [words for words in sure + symbols if len("".join(words)) < 8]
            for words in sure + [words | symbol for words in sure for symbol in short]:
                self._sure[words].add(name)
            for words in symbols:
                self._symbols[words].add(name)

    def score(self, cells: list[Any]) -> int:
        """How much a row looks like the header. A symbol counts half: its unit may be below."""
        headings = [self.read(cell) for cell in cells if isinstance(cell, str)]
        symbols = sum(words_of(h.text) in self._symbols for h in headings if not h.name)
        return 2 * len({heading.name for heading in headings} - {None}) + symbols

    def count_exact(self, cells: list[Any]) -> int:
        return len({heading.name for heading in map(self.read, cells) if heading.exact})

    def read(self, cell: object) -> Heading:
        text = "" if cell is None else " ".join(half_width(str(cell)).split())
        if text not in self._read:
            self._read[text] = self._parse(text)
        return self._read[text]

    def _as_path(self, text: str) -> Heading | None:
        match = _PATH_THEN_UNIT.fullmatch(text[:_LONGEST])
        if not (match and self._find):
            return None
        in_words = re.sub(r"[ -](?=.*\[)", "_", match[1].lower())  # "Shield temperature[1]"
        if not (found := self._find(match[1]) or self._find(in_words)):
            return None
        name, self.known[found[0]] = found
        unit = _NAME_THEN_UNIT.sub(lambda m: m[m.lastindex or 0].strip(), f"x{match[2]}")
        return Heading(text, name, "" if unit in (*NO_UNIT, "x") else unit, name, exact=True)

    def _parse(self, text: str) -> Heading:
        if path := self._as_path(text):
            return path
        match = _NAME_THEN_UNIT.fullmatch(text[: 10 * _LONGEST])
        stem, unit = (match[1], match[match.lastindex or 0].strip()) if match else (text, "")
        label = re.sub(r"\W+", "_", stem.lower()).strip("_")
        heading = Heading(text, label, "" if unit in NO_UNIT else unit)
        if name := self._exact.get(label):
            heading = heading._replace(name=name, exact=True)
            if not heading.unit or self._fits(heading.unit, name) or not self.known[name].unit:
                return heading
        elif self._find and not text.startswith("#") and (part := self._find(label)):
            name, self.known[part[0]] = part
            return heading._replace(name=name, exact=True)
        # "#x" asks to be left alone, but "# x" opens a comment, and "# of x" is a count.
        plain = re.sub(r"^#\s*of\b", "number of", text)
        if len(text) > _LONGEST or re.match(r"#\S", plain):
            return heading
        found = self._named(plain) or self._with_temperature(plain)
        if found is None and not heading.name and (match := _LAST_BRACKET.fullmatch(plain)):
            # The name is plain, so it is the unit that must be refused.
            names = self._sure.get(words_of(match[1]), set())
            found = (next(iter(names)), match[2], None) if len(names) == 1 else None
        if found is None:
            return heading
        name, unit, at = found
        return heading._replace(name=name, unit=unit, at=at, exact=False)

    def _fits(self, unit: str, name: str) -> bool:
        return is_text(self.known[name]) or suits(unit, self.known[name])

    def _named(self, text: str) -> tuple[str, str, None] | None:
        if "price" in self.known and CURRENCY.match(text):
            text = f"price [{text}]"
        for stem, unit in _stems_and_units(text):
            words = words_of(stem)
            names = self._sure.get(words, set())
            if unit:
                names = names | self._symbols.get(words, set())
                names = {n for n in names if not is_text(self.known[n]) and self._fits(unit, n)}
            if len(names) == 1:
                return next(iter(names)), unit, None
        return None

    def _with_temperature(self, text: str) -> tuple[str, str, float] | None:
        if not self.across or not (match := _TEMPERATURE.search(text)):
            return None
        unit = table_unit(match[2].upper(), Quantity("K"))
        at = float(strip_units(f"{match[1].replace(',', '.')} {unit}", "K", tidy=True))
        rest = re.sub(r"[\[(](?![^\[(]*[\])])|@", "", text.replace(match[0], " ")).strip(" _,")
        found = self._named(rest) or self._named(f"{self.across} {rest}")
        return found and (found[0], found[1], at)


def _stems_and_units(text: str) -> Iterator[tuple[str, str]]:
    """Each way to cut a heading into a name and a unit."""
    yield text, ""
    if match := _LAST_BRACKET.fullmatch(text):
        unit = match[2].strip()
        yield match[1], "" if unit in NO_UNIT else unit
    for cut in re.finditer(r"[\s_,]+(?:in[\s_](?=\S))?|(?=[/%°])", text):
        stem, unit = text[: cut.start()], text[cut.end() :]
        if unit in NO_UNIT[:-1] or unit.isdigit():
            continue
        # "d1/mm" is in millimetres, "layers/cm" per centimetre, and "density_kg_m3" in kg/m³.
        spellings = (unit.lstrip("/ "), unit, unit.replace("_", "/", 1))
        for spelling in dict.fromkeys(each.replace("_", " ") for each in spellings):
            yield stem, spelling


def suits(unit: str, quantity: Quantity) -> bool:
    """Whether a unit in a table converts to the quantity's own."""
    return bool(quantity.unit) and fits(table_unit(unit, quantity), quantity.unit)


def table_unit(unit: str, quantity: Quantity) -> str:
    """A unit as its column means it: C for a temperature is degC, and a micron is of mercury."""
    if quantity.unit == "Pa" and unit.lower() in ("micron", "microns"):
        return "millitorr"
    return f"deg{unit}" if quantity.unit == "K" and unit.upper() in ("C", "F", "R") else unit
