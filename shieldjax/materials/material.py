"""The Material type."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, ClassVar

import jax

from shieldjax.declarations import Quantity
from shieldjax.docstrings import documented
from shieldjax.errors import InputError, collect_warnings, keep_warnings
from shieldjax.quantities import GLOSSARY
from shieldjax.units.usual import Trusted, leaves, trusted, warn_if_unusual
from shieldjax.units.values import check_curve, check_numbers

PROPERTIES = {
    "emissivity": Quantity(
        "1",
        "total hemispherical emissivity",
        0,
        1,
        curve="temperature",
        synonyms="emittance, surface emissivity, total surface emissivity, emissivity h, "
        "emissivity th, front emissivity, front side emissivity, front face emissivity, "
        "emissivity side 1",
        hints="e",
    ),
    "emissivity_back": Quantity(
        "1",
        "emissivity toward surface 2",
        0,
        1,
        curve="temperature",
        synonyms=f"{GLOSSARY['eps_shield_back'].synonyms}, backside emissivity, "
        "reverse emissivity, emissivity side 2",
    ),
    # Every solid's density in g/cm³ is below the least that a sheet has in kg/m³.
    "density": replace(GLOSSARY["density"], usual=(23, 23_000)),
    "specific_heat": GLOSSARY["specific_heat"],
    "max_temperature": Quantity(
        "K",
        "service limit",
        min=0,
        allow_inf=True,
        usual=(290, math.inf),
        likely_units=("degC", "degF"),
        synonyms="t max, tmax, temperature limit, service temperature, max service temperature, "
        "max continuous temperature, max continuous service temperature, "
        "max continuous use temperature, max use temperature, max operating temperature, "
        "max working temperature, max allowable temperature, upper use temperature, "
        "upper service temperature, "
        "upper working temperature, upper temperature limit, service temperature limit, "
        "continuous service temperature, temperature rating",
        symbols="limit",
    ),
    "thickness": replace(
        GLOSSARY["shield_thickness"], long_name="usual thickness", symbols="t, d, gauge"
    ),
    "eps_exponent": GLOSSARY["eps_exponent"],
    "price": Quantity(
        "kg-1",
        "price per kg, in any one currency",
        min=0,
        synonyms="price per kg, cost per kg",
        symbols="cost, unit price, unit cost, material cost",
    ),
}


@documented()
@dataclass(frozen=True, kw_only=True)
class Material:
    """A shield material. It goes wherever a material's name does.

    Values are in SI or carry their units. A curve is {"temperature": [...], "value": [...]}. A
    property that is left out is refused where it is needed.

    Args:
        name: What results and messages call it.
        emissivity: Its total hemispherical emissivity, from 0 to 1: a number or a curve.
        density: Its density, in kg/m³.
        specific_heat: Its specific heat, in J/(kg K): a number or a curve.
        max_temperature: Its service limit, in K.
        thickness: A shield's thickness, in m, unless the model is given `shield_thickness`.
        eps_exponent: The power of T/300 K that scales the emissivity.
        valid_range: The two temperatures, in K, between which the emissivity is known. By default,
            the span that its curves have in common.
        source: Where the data come from, for reports.
        emissivity_back: The emissivity of the face toward surface 2, if it differs.
        price: Its price per kg, in any one currency.

    Example:
        >>> import shieldjax as sj
        >>> foil = sj.Material(name="foil", emissivity=0.1, density=2700, thickness="50 um")
        >>> plates = sj.evaluate("stack", t1=800, t2=500, eps1=0.2, eps2=0.7, material=foil)
        >>> print(f"{plates.heat_flux:.0f} W/m², {plates.mass:.3f} kg")
        806 W/m², 0.135 kg
    """

    name: str
    emissivity: Any
    density: Any = None
    specific_heat: Any = None
    max_temperature: Any = math.inf
    thickness: Any = None
    eps_exponent: Any = 0.0
    valid_range: Any = None
    source: str = ""
    emissivity_back: Any = None
    price: Any = None
    # Those that making it raised. Each result that uses the material keeps them.
    _warnings: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"material name = {self.name!r}: it must be some text")
        try:
            with collect_warnings() as raised:
                self._check_properties()
        except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError):
            raise InputError(
                f"the material {self.name!r} is given a value that JAX is tracing, and a Material "
                "holds only plain numbers. Give the model eps_shield in place of the material, or "
                "vary the material with eps_factor or shield_thickness"
            ) from None
        if raised:
            object.__setattr__(self, "_warnings", tuple(raised))

    def _check_properties(self) -> None:
        defaults = {field.name: field.default for field in fields(self)}
        for key, quantity in PROPERTIES.items():
            value = getattr(self, key)
            if value is None and key != "emissivity":
                object.__setattr__(self, key, defaults[key])
            else:
                object.__setattr__(self, key, _checked(f"{key} of {self.name}", value, quantity))
        object.__setattr__(self, "valid_range", self._checked_range())

    def _checked_range(self) -> tuple[float, float]:
        if self.valid_range is None:
            faces = (self.emissivity, self.emissivity_back)
            curves = [face["temperature"] for face in faces if isinstance(face, dict)]
            spans = [(0.0, math.inf), *((t[0], t[-1]) for t in curves if len(t) > 1)]
            low, high = max(low for low, _ in spans), min(high for _, high in spans)
            if low >= high:
                raise InputError(
                    f"the curves of emissivity and emissivity_back of {self.name} share no "
                    "temperatures: extend one, or give a valid_range"
                )
            return low, high
        name = f"valid_range of {self.name}"
        ends = check_numbers(
            name, self.valid_range, Quantity("K", min=0, allow_inf=True, increasing=True)
        )
        if ends.shape != (2,):
            raise InputError(f"{name} = {self.valid_range!r}: it must be two temperatures")
        return float(ends[0]), float(ends[1])

    def record(self) -> dict[str, Any]:
        """Its data, as a result stores them. Unused fields are left out if the first release
        lacked them, so that its unfinished runs are still recognised."""
        data = asdict(self)
        unused = [key for key in ("emissivity_back", "price") if data[key] is None]
        return {key: value for key, value in data.items() if key not in unused}

    def __hash__(self) -> int:
        return hash(self.name)


class _Warned(Trusted):
    """A number with the warnings that it drew."""

    warnings: tuple[str, ...]

    def __new__(cls, number: float, warnings: tuple[str, ...] = ()) -> "_Warned":
        made = super().__new__(cls, number)
        made.warnings = warnings
        return made


def _checked(name: str, value: Any, quantity: Quantity) -> float | dict[str, tuple[float, ...]]:
    checked: Any
    if isinstance(value, Mapping):
        curve = check_curve(name, value, quantity)
        checked = {key: tuple(numbers.tolist()) for key, numbers in curve.items()}
    elif isinstance(checked := check_numbers(name, value, quantity).tolist(), list):
        allowed = "one number or a curve" if quantity.curve else "one number"
        raise InputError(f"{name} = {value!r}: it must be {allowed}")
    with collect_warnings() as raised:
        for leaf in leaves(value):
            keep_warnings(leaf.warnings if isinstance(leaf, _Warned) else ())
        warn_if_unusual(name, value, quantity)
    # A copy of the material is not checked again, but it keeps what was said of this value.
    if raised:
        return jax.tree.map(lambda number: _Warned(number, tuple(raised)), checked)
    return trusted(checked)
