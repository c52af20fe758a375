"""Writes a model's help from its annotations and its `Traits`."""

from collections.abc import Callable
from typing import get_type_hints

from shieldjax.declarations import Quantity, declared, declared_status
from shieldjax.docstrings import Entry, Public, documented
from shieldjax.traits import TRAITS, Traits
from shieldjax.units.values import describe_bounds

# Sentences that several models list among their `Traits.limitations`.
GREY = "Surfaces are grey and diffuse, and each is at one temperature."
FLAT = "The model is one-dimensional: ends, edges, seams and supports are left out."
FINISH = "Emissivity varies twofold with finish, and the heat varies with it."
VACUUM = "Nothing conducts: there are no spacers and no gas."
MEASURED = "On four measured blankets, the layer model gave 0.27 to 2.1 times the true flux."

# What the glossary's few words leave unsaid, where a model's own "Args" section does not say it.
_SHARED = """
    n_shields: By default, the length of any list, or else 1 if a shield is described.
    max_shields: By default `n_shields`, or 200 if that is traced. The verbs set it themselves.
    eps_shield: Give this or `material`.
    eps_shield_back: By default, `eps_shield`.
    material: A name that `shieldjax materials` lists, or a `Material`.
    shield_thickness: By default, the material's.
    t_shield: By default, and where it is NaN, a shield floats.
    geometry: By default, "plane". The others need `d1` and `d2`.
    d_shield: By default, the shields are evenly spaced.
    areal_mass: By default, the material's.
    asymmetry: By default, scattering is isotropic.
    phase_moments: In place of `asymmetry`.
    wavelength_edges: One more than there are bands.
    mu: Needed if `absorption` or `scattering` is given per direction.
    boundary: By default, "temperature".
"""
_LISTS: dict[tuple[str, ...], str] = {
    (): "",
    **dict.fromkeys([("time",), ("edge",), ("direction",)], "a rising list"),
    **dict.fromkeys([("position",), ("end",)], "a list"),
}
_DEFINITIONS = {
    "heat_load": "The size of `heat_rate`, whichever way the heat flows.",
    "effective_emissivity": "The heat flux over that between black walls, σ(T₁⁴ − T₂⁴).",
}
_CURVES = (
    'An input that follows temperature is `{"temperature": [...], "value": [...]}`. So with time.'
)


def documented_model(model: Public) -> Public:
    """A decorator that lists a model's inputs, outputs and limitations in its docstring."""
    hints = get_type_hints(model, include_extras=True)
    results = get_type_hints(hints.pop("return"), include_extras=True)
    inputs = {name: _input(q) for name, hint in hints.items() if (q := declared(name, hint))}
    outputs = {name: _output(q) for name, hint in results.items() if (q := declared(name, hint))}
    if name := declared_status(results)[0]:
        listing = f"`shieldjax models {model.__name__}`"
        outputs[name] = Entry("bits", f"The flags that {listing} lists. A verb warns of each.")
    for name in outputs.keys() & _DEFINITIONS:
        outputs[name] = outputs[name]._replace(text=_DEFINITIONS[name])
    notes = [*TRAITS.get(model, Traits()).limitations]
    if any((q := declared(name, hint)) and q.curve for name, hint in hints.items()):
        notes.insert(0, _CURVES)
    return documented(_SHARED, inputs=inputs, outputs=outputs, notes=notes)(model)


def allowed_values(quantity: Quantity, show: Callable[[object], str] = repr) -> str:
    """The bounds of an input and the forms that it may take, in words."""
    words = ", ".join(map(show, quantity.words))
    forms = [
        words if quantity.kind == "option" and words else describe_bounds(quantity, units=False),
        f"or {words}" if quantity.kind != "option" and words else "",
        "a list of records"
        if quantity.fields and quantity.dims
        else _LISTS.get(quantity.dims, f"may be per {' and '.join(quantity.dims)}"),
        f"may follow {quantity.curve}" if quantity.curve else "",
        "may be a table" if quantity.tabled else "",
        "may be a record of the fields below" if quantity.fields and not quantity.dims else "",
    ]
    return "; ".join(filter(None, forms))


def _unit(quantity: Quantity) -> str:
    if quantity.fields and quantity.dims:
        return "list of dict"
    if quantity.kind != "real":
        return quantity.kind
    if quantity.words == (False, True):
        return "bool"
    return "number" if quantity.unit == "1" else quantity.unit


def _sentence(meaning: str, details: str) -> str:
    return f"{meaning[:1].upper()}{meaning[1:]}{': ' * bool(details)}{details}."


def _input(quantity: Quantity) -> Entry:
    lines = [_sentence(quantity.long_name, allowed_values(quantity))]
    for name, field in quantity.fields:
        default = "" if field.default is None else f", default {field.default}"
        lines.append(f"- {name} ({_unit(field)}{default}). {_input(field).text}")
    return Entry(_unit(quantity), "\n".join(lines))


def _output(quantity: Quantity) -> Entry:
    along = f", along {' and '.join(quantity.dims)}" if quantity.dims else ""
    needs = f"`{quantity.needs}`" if quantity.needs else quantity.condition
    return Entry(_unit(quantity) + along, _sentence(quantity.long_name, needs and f"needs {needs}"))
