"""Describes the built-in models and materials, from their own declarations."""

from contextlib import suppress

from shieldjax import models
from shieldjax.calls.binding import find_model
from shieldjax.declarations import Quantity
from shieldjax.docstrings import introduction
from shieldjax.engine.description.model import REQUIRED, Model, declared_flags, declared_outputs
from shieldjax.errors import InputError
from shieldjax.materials.conductors import CONDUCTORS, SOURCE, Conductor, find_conductor
from shieldjax.materials.lookup import find_material
from shieldjax.materials.material import PROPERTIES, Material
from shieldjax.materials.table import BUILT_IN, UNVERIFIED
from shieldjax.models.help import allowed_values
from shieldjax.report.labels import aligned, pretty_unit, shown

Rows = list[tuple[str, ...]]


def input_rows(model: Model) -> Rows:
    def row(name: str, q: Quantity, default: str) -> tuple[str, ...]:
        return name, pretty_unit(q.unit), q.long_name, allowed_values(q, shown), default

    rows: Rows = [("input", "unit", "meaning", "allowed", "default")]
    for name, quantity in model.inputs.items():
        default = model.defaults[name]
        default = list(default) if isinstance(default, tuple) else default
        text = "required" if default is REQUIRED else "" if default is None else shown(default)
        rows.append(row(name, quantity, text))
        rows += [
            row(f"{name}.{key}", field, "" if field.default is None else shown(field.default))
            for key, field in quantity.fields
        ]
    return rows


def output_rows(model: Model) -> Rows:
    rows: Rows = [("output", "unit", "meaning", "along")]
    return rows + [
        (name, pretty_unit(quantity.unit), quantity.long_name, ", ".join(quantity.dims))
        for name, quantity in declared_outputs(model).items()
    ]


def status_rows(model: Model) -> Rows:
    """The bits of the output `status`."""
    rows: Rows = [("status bit", "value", "kind", "meaning")]
    return rows + [
        (str(bit), str(1 << bit), flag.severity, flag.cause)
        for bit, flag in enumerate(declared_flags(model))
    ]


def _heading_rows(model: Model) -> Rows:
    named = [(name, q.synonyms) for name, q in model.inputs.items() if q.synonyms]
    return [("input", "other headings in a table of cases"), *named]


def describe_models(name: str | None) -> str:
    if name is None:
        firsts = (
            (each, introduction(getattr(models, each)).split("\n")[0]) for each in models.__all__
        )
        return "\n".join(aligned(firsts))
    model = find_model(name)
    tables = (
        aligned(rows(model)) for rows in (input_rows, output_rows, status_rows, _heading_rows)
    )
    return "\n\n".join([f"{model.name}: {introduction(model.function)}", *map("\n".join, tables)])


def conductor_rows() -> Rows:
    rows: Rows = [("support material", "k at 77 K [W/(m K)]", "data [K]", "")]
    return rows + [
        (c.name, f"{c.at(77):.3g}", " to ".join(map(shown, c.valid_range)), c.description)
        for c in CONDUCTORS
    ]


def describe_materials(name: str | None) -> str:
    if name is None:
        tables = ("\n".join(aligned(rows)) for rows in (_shield_rows(), conductor_rows()))
        return "\n\n".join([*tables, f"The supports' data: {SOURCE}."])
    found = []
    with suppress(InputError):
        found.append(_conductor(find_conductor(name)))
    try:
        return "\n\n".join([_shield_material(find_material(name)), *found])
    except InputError:
        if not found:
            raise
    return found[0]


def _conductor(conductor: Conductor) -> str:
    low, high = conductor.valid_range
    points = sorted({low, high, *(t for t in (4, 20, 77, 150) if t > low)})
    curve = {"temperature": points, "value": conductor.at(points)}
    rows = [
        ("conductivity", _property(curve, "W/(m K)")),
        ("valid_range", shown([low, high], "K")),
        ("source", SOURCE),
    ]
    if conductor.fitted_from:
        rows.insert(2, ("equation", f"stated from {conductor.fitted_from:g} K, and extended below"))
    return "\n".join([f"{conductor.name}, as a support: {conductor.description}", *aligned(rows)])


def _shield_material(material: Material) -> str:
    rows: Rows = [
        (key, _property(getattr(material, key), pretty_unit(quantity.unit)))
        for key, quantity in PROPERTIES.items()
        if getattr(material, key) is not None
    ]
    rows += [("valid_range", shown(list(material.valid_range), "K")), ("source", material.source)]
    return "\n".join([material.name, *aligned(rows)])


def _shield_rows() -> Rows:
    others = "service limit [K]", "density [kg/m³]", "thickness [µm]"
    rows: Rows = [("name", "emissivity", "data [K]", *others, "")]
    for each in BUILT_IN:
        values = (
            each.emissivity["value"] if isinstance(each.emissivity, dict) else [each.emissivity]
        )
        emissivity = " to ".join(dict.fromkeys(map(shown, (min(values), max(values)))))
        if each.emissivity_back is not None:
            emissivity += f", back {shown(each.emissivity_back)}"
        if each.eps_exponent:
            emissivity += f" (T/300)^{each.eps_exponent:g}"
        span = " to ".join(map(shown, each.valid_range))
        numbers = map(shown, (each.max_temperature, each.density, each.thickness * 1e6))
        rows.append(
            (each.name, emissivity, span, *numbers, "unverified" * (each.name in UNVERIFIED))
        )
    return rows


def _property(value: float | dict, unit: str) -> str:
    if not isinstance(value, dict):
        return shown(value, unit)
    pairs = zip(value["value"], value["temperature"], strict=True)
    return ", ".join(f"{number:.3g} at {t:g} K" for number, t in pairs) + (
        f"; in {unit}" if unit else ""
    )
