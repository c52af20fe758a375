"""Units as people spell them, read into products of pint's names. Nothing is evaluated.

A spelling can have several readings: "W/m K" and "5 H" have two each. They come likeliest first,
and the caller takes the first that has the dimension it needs.
"""

import re
from collections.abc import Callable, Iterator

# Names and their powers: W/m² is (("W", 1), ("m", -2)).
Factors = tuple[tuple[str, int], ...]

_LONGEST = 60
_TYPOGRAPHY = str.maketrans(
    dict(zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁻−–‐‑", "0123456789-----", strict=True))
    | dict.fromkeys("·⋅∙•×", " ")
    | {"º": "°", "˚": "°", "℃": "°C", "℉": "°F", "\u212a": "K", "µ": "u", "μ": "u", "Μ": "u"}
    | {"∕": "/", "⁄": "/", "″": "in", '"': "in"}
)
_SCALE = r"([CFKR])(?:elsius|entigrade|ahrenheit|elvin)?\b"
_PHRASES = [
    (re.compile(pattern, re.IGNORECASE), replacement)
    for pattern, replacement in {
        r"\s*(?:\^|\*\*)\s*(?:\((-?\d)\)|\{(-?\d)\}|\+?(-?\d))": r"\1\2\3",
        rf"(?:°|(?<!_)deg(?:rees?|\.)?|\bo)\s?{_SCALE}": r" deg\1",
        r"\b(?:square\s|sq\.?\s?(?!uare))([a-z]+)": r"\g<1>2",
        r"\b(?:cu\.?\s|cubic\s)([a-z]+)": r"\g<1>3",
        r"\b(?:microns?|um)\s?(?:of\s)?hg\b": "millitorr",
        r"\b(mm|in)\shg\b": r"\1Hg",
        r"\bper\scent\b": "%",
        r"\bper\b": "/",
        r"\bgsm\b": "g/m2",
        r"\bpcf\b": "lb/ft3",
        r"\.(?=\s|/|\)|-|$)": "",  # as in "sq. in."
        r"(?<=\w)\s*[-.]\s*(?=[^\W\d]|\()": " ",
    }.items()
]
_TOKEN = re.compile(r"\s*(?:([^\W\d]+|%|\))(-?\d)?|(1)|([*/(]))(?!(?<=\d)\d)")


def _by_lower_case(names: str) -> dict[str, str]:
    return {name.lower(): name for name in names.split()}


# Words that pint lacks, or takes for something else: its mil is an angle, and its k Boltzmann's.
_ALIASES = {
    word: meant
    for meant, words in {
        "thou": "mil mils",
        "millitorr": "mtorr",
        "lb": "lbm lbs",
        "psi": "psia",
        "h": "hr hrs",
        "%": "pct",
        "K": "k degk",
        "degC": "degc celsius centigrade",
        "degF": "degf fahrenheit",
        "degR": "degr",
        "": "layer layers shields sheets pcs fraction unitless dimensionless",
    }.items()
    for word in words.split()
}
# Taken in any letter case. mW and MW, like mPa and MPa, are both plausible, so are not listed.
_ANY_CASE = _by_lower_case("mK m cm mm um nm kg g s min h W kW J kJ Pa kPa torr mbar")
# The same, but only if the unit makes no sense as it is written.
_LAST_RESORT = _by_lower_case(
    "in inch ft feet foot lb oz km sec hour day days bar atm psi hPa L cc Btu cal kcal mmHg inHg "
    "watt gram thou"
)
# Units in their own right, though they differ from one of ours only by case.
_DISTINCT = frozenset({"H", "S", "G", "kG", "Nm", "M", "mM", "uM", "nM", "Mm", "MK"})
_RUN_TOGETHER = re.compile(r"(N|m?W|k?J|k?g)(c?m|kg)")
_PER_DEGREE = re.compile(r"(c?m|k?g|lb)?([KCFR])", re.IGNORECASE)
CURRENCY = re.compile(
    r"(?:US|[AC])?\$|[€£¥₹]|(?<![a-z])(?:USD|EUR|GBP|CHF|JPY|CNY|RMB|INR|CAD|AUD|SEK|NOK|DKK|PLN|"
    r"CZK|KRW|BRL|euros?|dollars?)(?![a-z])",
    re.IGNORECASE,
)
_CURRENCY_CODES = {"$": "USD", "US$": "USD", "€": "EUR", "EURO": "EUR", "£": "GBP"}
_HEAT = re.compile(r"[umkM]?(W|J|cal|Btu|BTU)")


def without_currency(text: str, wanted: str | None) -> str:
    """The text without its currency, if it is a price: that is per kilogram in any currency."""
    return CURRENCY.sub("", text).strip() if wanted == "kg-1" else text


def currencies(text: str) -> set[str]:
    return {_CURRENCY_CODES.get(each, each) for each in CURRENCY.findall(text.upper())}


def readings(text: str, dimension_known: bool) -> Iterator[Factors]:
    """What `text` may mean. Nothing, if it is more than names with one-digit powers."""
    tokens = _tokens(text)
    if tokens is None:
        return
    names = [name for name, _ in tokens if name.isalpha()]
    careless = any(_folded(name) != name and name not in _DISTINCT for name in names)
    spellings: list[Callable[[str], str]] = [_folded, str, _loosely_folded]
    if not (dimension_known or careless):
        spellings.remove(_folded)
    # Engineers divide by all that follows the stroke, as in W/m-K. Those who write * do not.
    groupings = (False, True) if ("*", 1) in tokens else (True, False)
    seen = set()
    for spell in spellings:
        for grouped in groupings:
            factors = _product(iter(tokens), spell, grouped)
            for reading in (_with_degrees(factors), factors):
                if reading not in seen:
                    seen.add(reading)
                    yield reading


def _tokens(text: str) -> list[tuple[str, int]] | None:
    """Names and marks, each with its power."""
    if len(text) > _LONGEST:
        return None
    plain = text.translate(_TYPOGRAPHY).strip()
    for pattern, replacement in _PHRASES:
        plain = pattern.sub(replacement, plain).strip()
    tokens, position, depth = [], 0, 0
    while position < len(plain):
        if not (match := _TOKEN.match(plain, position)):
            return None
        tokens.append((match[1] or match[3] or match[4], int(match[2] or 1)))
        depth += {"(": 1, ")": -1}.get(tokens[-1][0], 0)
        if depth < 0:
            return None
        position = match.end()
    shape = "".join(name if name in "*/()" else "n" for name, _ in tokens)
    return None if depth or re.search(r"[*/(]([*)]|$)|[*/]/|^\*", shape) else tokens


def _folded(name: str) -> str:
    return _ANY_CASE.get(name.lower(), name)


def _loosely_folded(name: str) -> str:
    spelled_out = len(name) > 4  # "Kelvin", "INCHES"
    return _LAST_RESORT.get(name.lower(), name.lower() if spelled_out else _folded(name))


def _product(tokens: Iterator[tuple[str, int]], spell: Callable, grouped: bool) -> Factors:
    """The factors up to the bracket that closes this level."""
    factors: list[tuple[str, int]] = []
    divide = below = False
    for name, power in tokens:
        if name == ")":
            return tuple((each, own * power) for each, own in factors)
        if name in "*/":
            divide, below = name == "/", below or name == "/"
            continue
        inner = _product(tokens, spell, grouped) if name == "(" else _named(spell(name), power)
        sign = -1 if divide or (grouped and below and power > 0) else 1
        factors += [(each, sign * own) for each, own in inner]
        divide = False
    return tuple(factors)


def _named(name: str, power: int) -> Factors:
    if pair := _RUN_TOGETHER.fullmatch(name):  # Nm, and the Wm of Wm-2
        return (pair[1], 1), (pair[2], power)
    if gauss := re.fullmatch(r"([umk]?)G|gauss", name):  # pint's gauss has no SI value
        return ((f"{gauss[1] or ''}gauss_si", power),)
    name = _ALIASES.get(name.lower(), name)
    return () if name in ("", "1") else ((name, power),)


def _with_degrees(factors: Factors) -> Factors:
    """The factors as read below a unit of heat: C and F are degrees, and mK is m times K."""
    if not any(power > 0 and _HEAT.fullmatch(name) for name, power in factors):
        return factors
    result = []
    for name, power in factors:
        if power < 0 and (match := _PER_DEGREE.fullmatch(name)):
            result += [(match[1].lower(), power)] if match[1] else []
            name = _ALIASES[f"deg{match[2].lower()}"]
        result.append((name, power))
    return tuple(result)
