"""How a call wants its result shown: its title, its units, and those that its inputs came in."""

from collections.abc import Iterator, Mapping
from typing import Any

from shieldjax.declarations import Quantity
from shieldjax.errors import InputError
from shieldjax.quantities import GLOSSARY
from shieldjax.units.parsing import is_pint, split_unit
from shieldjax.units.showing import read_units, shown_in
from shieldjax.units.usual import leaves


class RecordedDisplay(dict):
    """An earlier result's display. It stands for `units` when that is run again, in SI."""


def typed_units(name: str, value: object, quantity: Quantity) -> Iterator[tuple[str, str]]:
    """The unit of an input, of each of its fields, and of the times of its schedule."""
    fields = dict(quantity.fields)
    if fields and isinstance(value, list | tuple) and quantity.dims:
        for number, record in enumerate(value, 1):
            label = record.get("name", number) if isinstance(record, Mapping) else number
            yield from typed_units(f"{name}.{label}", record, Quantity(fields=quantity.fields))
    elif fields and isinstance(value, Mapping) and value.keys() <= fields.keys():
        for key, item in value.items():
            yield from typed_units(f"{name}.{key}", item, fields[key])
    elif quantity.kind == "real":
        if isinstance(value, Mapping) and (along := quantity.curve) in value.keys() & GLOSSARY:
            yield from typed_units(f"{name}.{along}", value[along], GLOSSARY[along])
        for _, leaf in zip(range(8), leaves(value), strict=False):
            if unit := _unit_of(leaf):
                yield from non_si_units({name: unit}, {name: quantity}).items()
                return


def _unit_of(leaf: Any) -> str:
    if isinstance(leaf, str):
        return (split_unit(leaf) or (0, ""))[1]
    if not is_pint(leaf):
        return ""
    return leaf.units if isinstance(leaf.units, str) else f"{leaf.units:~P}"


def non_si_units(units: Mapping[str, str], quantities: Mapping[str, Quantity]) -> dict[str, str]:
    """Those of the units that suit their quantities and differ from SI."""
    shown = {name: unit and shown_in(unit, quantities[name].unit) for name, unit in units.items()}
    return {name: units[name] for name, each in shown.items() if each and each[1:] != (1, 0)}


def display_record(title: Any, units: Any, typed: Mapping[str, str]) -> dict[str, Any]:
    if not isinstance(title, str | None):
        raise InputError(f"title = {title!r}: it must be text")
    if isinstance(units, RecordedDisplay):
        units, typed = units.get("units"), {**units.get("typed", {}), **typed}
    parts = {
        "title": " ".join((title or "").split()),
        "units": read_units(units),
        "typed": dict(sorted(typed.items())),
    }
    return {key: value for key, value in parts.items() if value}
