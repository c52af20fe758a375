"""Warns of a call's unusual bare numbers, in the light of its other inputs."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from shieldjax.declarations import Quantity
from shieldjax.engine.description.model import Model
from shieldjax.errors import InputError
from shieldjax.units.parsing import strip_units
from shieldjax.units.usual import COLD, leaves, unusual, warn_if_unusual

# In a user's own model these may be those of a gas, or of a glacier.
_GENERIC = ("density", "thickness")
# In metres: the largest storage tanks, the widest space between their walls (on the diameter),
# and the largest tank in the open.
_LARGEST_TANK, _WIDEST_ANNULUS, _LARGEST_ALONE = 100.0, 4.0, 30.0
# Nothing lighter than this, in kg/m³, conducts better than this, in W/(m K).
_LIGHT, _LIGHT_CONDUCTIVITY = 300.0, 3.0
# Colder surroundings are space or a bath, and seldom a gas.
_CONVECTING = Quantity("K", usual=(70, math.inf), likely_units=("degC", "degF"))


def warn_of_unusual_inputs(model: Model, given: Mapping[str, object]) -> None:
    """Warn of likely slips of unit. `given` holds each input as the user wrote it."""
    for name, value in given.items():
        quantity = model.inputs.get(name)
        if quantity is None or (name in _GENERIC and not model.built_in):
            continue
        try:
            if quantity.fields and isinstance(value, list | tuple):
                _warn_of_fields(name, value, dict(quantity.fields))
            elif quantity.fields and isinstance(value, Mapping) and _convects(value):
                gas = "t_gas" if "t_gas" in value else "ambient"
                warn_if_unusual(f"{name}.{gas}", value.get(gas), _CONVECTING)
            elif name == "conductivity" or unusual(value, quantity) is not None:
                warn_if_unusual(name, value, _in_context(name, quantity, given))
        except (InputError, ValueError):
            continue  # its own check will refuse it


def _convects(wall: Mapping[str, object]) -> bool:
    h = wall.get("h", 0)
    return not (isinstance(h, int | float) and h == 0)


def _warn_of_fields(root: str, records: Any, fields: Mapping[str, Quantity]) -> None:
    for number, record in enumerate(records, 1):
        for key in fields.keys() & record.keys() if isinstance(record, Mapping) else ():
            warn_if_unusual(f"{root}.{record.get('name', number)}.{key}", record[key], fields[key])


def _in_context(name: str, quantity: Quantity, given: Mapping[str, object]) -> Quantity:
    def numbers(other: str, unit: str) -> np.ndarray:
        found = [np.ravel(strip_units(leaf, unit)) for leaf in leaves(given.get(other))]
        return np.concatenate(found) if found else np.array([math.nan])

    if name in ("d1", "d2", "d_shield"):
        inner, outer = numbers("d1", "m").max(), numbers("d2", "m").min()
        if outer == math.inf:
            return replace(quantity, usual=(0, _LARGEST_ALONE))
        if _WIDEST_ANNULUS < inner >= outer - _WIDEST_ANNULUS:
            return replace(quantity, usual=(0, _LARGEST_TANK))
    if name == "specific_heat" and numbers("t_initial", "K").min() < COLD:
        return replace(quantity, usual=(0, quantity.usual[1]))
    if name == "conductivity" and 1 < numbers("density", "kg m-3").max() < _LIGHT:
        return replace(quantity, usual=(0, _LIGHT_CONDUCTIVITY), likely_units=("mW/(m K)",))
    return quantity
