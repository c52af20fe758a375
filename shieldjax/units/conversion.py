"""Converts from a unit as it is spelled. Everyday units need no pint, which is slow to start."""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

from shieldjax.errors import InputError
from shieldjax.units.gases import ATMOSPHERE, standard_flow, without_datum
from shieldjax.units.spelling import Factors, readings, without_currency

Convert = Callable[[Any], Any]

# Each SI unit, and how many of it the others hold. These are pint's own floats, so that a value
# is the same whichever converts it.
EVERYDAY: dict[str, dict[str, float]] = {
    "1": {"%": 0.01},
    "m": {"km": 1e3, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "in": 0.0254},
    "m2": {"cm2": 1e-4, "mm2": 1e-6},
    "m3": {"L": 0.1**3},
    "m-1": {"cm-1": 1e2, "mm-1": 1e3},
    "K": {"mK": 1e-3, "degC": 1.0},
    "s": {"ms": 1e-3, "min": 60.0, "h": 3600.0, "day": 86400.0},
    "s-1": {"day-1": 1 / 86400},
    "kg": {"g": 1e-3},
    "kg-1": {},
    "kg m-2": {"g m-2": 1e-3},
    "kg m-3": {},
    "Pa": {"mPa": 1e-3, "hPa": 1e2, "kPa": 1e3, "mbar": 1e2, "bar": 1e5, "atm": 101325.0}
    | {"torr": 101325 / 760},
    "W": {"uW": 1e-6, "mW": 1e-3, "kW": 1e3},
    "W m-2": {"mW m-2": 1e-3, "kW m-2": 1e3},
    "W m-1 K-1": {"mW m-1 K-1": 1e-3},
    "W m-2 K-1": {},
    "J kg-1 K-1": {"kJ kg-1 K-1": 1e3},
    "Pa m3 s-1 m-2": {},
}
_ICE_POINT = 273.15
_HINTS = {
    ("coulomb", "K"): " (write degC)",
    ("farad", "K"): " (write degF)",
    ("micron", "Pa"): " (a micron of mercury is a millitorr: write mtorr)",
}


@cache
def _everyday() -> dict[Factors, tuple[str, float]]:
    return {
        next(readings(unit, False)): (si, scale)
        for si, others in EVERYDAY.items()
        for unit, scale in {si: 1.0, **others}.items()
    }


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("gauss_si = 1e-4 * tesla")
    return registry


def _in_pint(factors: Factors) -> Any:
    """pint's unit, or None."""
    try:
        return _registry().parse_units(" * ".join(f"{name}**{power}" for name, power in factors))
    except Exception:  # pint's parser raises errors of many unrelated types
        return None


@lru_cache(maxsize=512)
def _declared(unit: str) -> Factors:
    """The factors of the unit in which a model wants its input."""
    for factors in readings(unit, False):
        if factors in _everyday() or _in_pint(factors) is not None:
            return factors
    raise InputError(f"{unit!r} is not a known unit")


@lru_cache(maxsize=512)
def converter(unit: str, wanted: str | None, difference: bool = False) -> Convert:
    """A function that converts from `unit` to `wanted`, or else to SI.

    As a `difference`, 5 degC is 5 K.
    """
    goal = None if wanted is None else _declared(wanted)
    if (stated := without_datum(unit)) and (wanted is None or fits("Pa", wanted)):
        absolute = converter(stated[0], wanted)
        datum = converter("Pa", wanted)(ATMOSPHERE) if stated[1] and not difference else 0.0
        return lambda magnitude: absolute(magnitude) + datum
    if goal and goal[0][0] == "W" and standard_flow(unit):  # pint has slpm as atm L/min, a power
        raise InputError(f"{unit} is a flow of gas, and no heat: give a measured one as boil_off")
    known = []
    for factors in readings(without_currency(unit, wanted), goal is not None):
        if factors == goal:
            return lambda magnitude: magnitude
        # A share lost in a day is quoted in % alone.
        if goal and factors[:1] == (("%", 1),) and (factors[1:] or (("day", -1),)) == goal:
            return lambda magnitude: magnitude * 0.01
        si, scale = _everyday().get(factors, ("", 1.0))
        goal_si, goal_scale = (si, 1.0) if goal is None else _everyday().get(goal, ("", 1.0))
        if si and si == goal_si and goal_scale == 1 and goal != (("degC", 1),):
            offset = _ICE_POINT if factors == (("degC", 1),) and not difference else 0.0
            return lambda magnitude: magnitude * scale + offset
        if si and goal_si and si != goal_si:
            known.append(factors)
        elif (units := _in_pint(factors)) is not None:
            if goal is None or units.dimensionality == _in_pint(goal).dimensionality:
                return pint_converter(_registry().Quantity(1, units), wanted, difference)
            known.append(factors)
    if not known:
        raise InputError(f"{unit!r} is not a known unit")
    raise _Mismatch(known[0], wanted)


def fits(unit: str, wanted: str) -> bool:
    """Whether `unit` is a unit, and of the same dimension as `wanted`."""
    try:
        converter(unit, wanted)
    except InputError:
        return False
    return True


class _Mismatch(InputError):
    """A unit of the wrong dimension. The message needs pint, so it is made only when shown."""

    def __str__(self) -> str:
        units, wanted = self.args
        name = str(_in_pint(units) if isinstance(units, tuple) else units)
        allowed = "a pure number or a percentage" if wanted == "1" else f"convertible to {wanted}"
        return f"its unit is {name}, and it must be {allowed}{_HINTS.get((name, wanted), '')}"


def pint_converter(like: Any, wanted: str | None, difference: bool) -> Convert:
    """As `converter`, from the units of a pint quantity, perhaps of the user's own registry."""

    def convert(magnitude: Any) -> Any:
        quantity = type(like)(magnitude, like.units)
        if difference:
            quantity = quantity - type(like)(0, like.units)
        if wanted is None:
            # Not its base units: a registry may have chosen centimetres or yards for those.
            roots = type(like)(1.0, quantity.units).to_root_units().unit_items()
            goal = [("kilogram" if name == "gram" else name, power) for name, power in roots]
        else:
            goal = list(_registry().Quantity(1, _in_pint(_declared(wanted))).unit_items())
        try:
            return quantity.to(" * ".join(f"{name}**{power}" for name, power in goal)).magnitude
        except TypeError:
            raise _Mismatch(like.units, wanted) from None

    return convert
