"""Units that carry a reference state: gauge pressures, and standard flows of gas."""

import re

ATMOSPHERE = 101_325.0  # Pa

_PRESSURE = r"psi|[mk]?bar|[hkM]?Pa|atm|torr|(?:mm|cm|in) ?(?:Hg|H2O)"
_DATUM = re.compile(
    rf"({_PRESSURE})[\s_,-]*[(\[]?(?:(g|gauge|gage|rel|relative|ü)|a|abs|absolute)\.?[)\]]?",
    re.IGNORECASE,
)
_ABBREVIATIONS = {
    "sccm": "cc/min",
    "sccs": "cc/s",
    "slm": "l/min",
    "slpm": "l/min",
    "nlm": "l/min",
    "nlpm": "l/min",
    "slph": "l/h",
    "nlph": "l/h",
    "scmh": "m3/h",
    "scfm": "ft3/min",
    "scfh": "ft3/h",
}
_VOLUMES = {"l": 1e-3, "ml": 1e-6, "cc": 1e-6, "cm3": 1e-6, "m3": 1.0, "ft3": 0.3048**3}
_TIMES = {"s": 1, "sec": 1, "min": 60, "h": 3600, "hr": 3600, "d": 86_400, "day": 86_400}
# "Standard" or "normal" may come before the volume, after it, or last: Nl/min, ln/min, L/min STP.
_STANDARD = re.compile(
    rf"(s|n|std|standard|normal)?({'|'.join(_VOLUMES)})(s|n|stp)?/({'|'.join(_TIMES)})(stp)?"
)


def without_datum(unit: str) -> tuple[str, bool] | None:
    """For a pressure such as "barg" or "psia": the plain unit, and whether it is gauge."""
    match = _DATUM.fullmatch(unit.strip())
    return match and (match[1].replace(" ", ""), bool(match[2]))


def standard_flow(unit: str) -> float | None:
    """A unit such as sccm or Nl/min in m³/s of gas at its standard state. None for any other."""
    text = re.sub(r"[\s().^_@]", "", unit.lower().replace("³", "3"))
    text = f"s{_ABBREVIATIONS[text]}" if text in _ABBREVIATIONS else text
    match = _STANDARD.fullmatch(text)
    if not match or not (match[1] or match[3] or match[5]):
        return None
    return _VOLUMES[match[2]] / _TIMES[match[4]]
