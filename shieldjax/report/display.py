"""A result in the units in which it is to be shown. The stored one stays in SI."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from shieldjax.engine.tasks.evaluation import gradient_name
from shieldjax.quantities import GLOSSARY
from shieldjax.report.labels import CURVE_UNITS, STORED_UNIT, pretty_unit, shown
from shieldjax.report.selection import weighted_sums
from shieldjax.storage.layout import DISPLAY, as_variable, assemble
from shieldjax.storage.results import recorded
from shieldjax.units.showing import DisplayUnit, Units, read_units, shown_in

# A file does not say whether a user's own temperature is a difference, so that 5 K is 5 °C. It is
# taken for one if the user has called it one of these.
_DIFFERENCE = re.compile(
    r"\b(margin|difference|delta|dt|rise|drop|swing|deviation|error|derivative|residual)\b", re.I
)
_STATISTIC = re.compile(r"_(sd|mean|measured|nominal)$")
# From twice its length on, a time is shown in this unit; in minutes, from twenty.
_LONG_TIMES = (172_800, "day"), (7200, "h"), (1200, "min")
_USUAL = {"day-1": "%/day", "m3 s-1": "L/day"}
_READ_AT_ONCE = 2**20  # values. More are converted as they are read.


class Display:
    """Converts a result to the units that were asked for, or else to those of its inputs.

    With `plain`, only those that were asked for apply, as befits a table for a program.
    """

    def __init__(self, result: xr.Dataset, units: Units = None, plain: bool = False) -> None:
        stored = recorded(result, DISPLAY)
        self.title: str = stored.get("title", "")
        self._asked = [*read_units(units), *stored.get("units", [])]
        self._typed: Mapping[str, str] = {} if plain else stored.get("typed", {})
        self._plain, self._input_units = plain, recorded(result, "input_units")
        gradients = recorded(result, "gradients").items()
        long_names = {name: v.attrs.get("long_name") for name, v in result.variables.items()}
        self._differences = {
            *weighted_sums(result),
            *(gradient_name(output, wrt) for output, inputs in gradients for wrt in inputs),
            *(name for name, quantity in GLOSSARY.items() if quantity.difference),
            *(f"{name}_sd" for name in result.variables),
            *(name for name, words in long_names.items() if _names_a_difference(words)),
        }

    def unit(
        self, name: str, stored: str, values: ArrayLike | None = None, difference: bool = False
    ) -> DisplayUnit:
        """The unit in which to show a variable or an input. `values` decide that of a time."""
        difference = difference or name in self._differences or _names_a_difference(name)
        whole = _STATISTIC.sub("", name)
        units = [*self._asked, self._typed.get(name) or self._typed.get(whole)]
        if not self._plain:
            units += [_USUAL.get(stored), stored == "s" and _time_unit(values)]
        found = (shown_in(unit, stored, difference) for unit in units if unit)
        return next(filter(None, found), DisplayUnit(pretty_unit(stored), 1.0, 0.0))

    def text(
        self, name: str, value: Any, stored: str | None = None, difference: bool = False
    ) -> str:
        """A recorded value: numbers, a list, a curve, or a range or pair of limits."""
        stored = self._input_units.get(name, "") if stored is None else stored
        along = next((key for key in CURVE_UNITS if isinstance(value, dict) and key in value), None)
        if along and "value" in value:
            points = self.text(f"{name}.{along}", value[along], CURVE_UNITS[along])
            return f"{self.text(name, value['value'], stored)} at {points}"
        if isinstance(value, dict):
            return ", ".join(
                f"{key} {self._part(name, key, x, stored, difference)}" for key, x in value.items()
            )
        try:
            numbers = np.array(value)
        except ValueError:  # rows of different lengths
            numbers = np.array("")
        if numbers.dtype.kind != "f":
            return shown(value, pretty_unit(stored) if numbers.dtype.kind == "i" else "")
        unit = self.unit(name, stored, numbers, difference)
        return shown(converted(numbers, unit), unit.label)

    def _part(self, name: str, key: str, value: object, stored: str, difference: bool) -> str:
        if key in ("num", "factor", "log", "correlation"):
            return shown(value) or "none"
        return self.text(name, value, stored, difference or key in ("sd", "spacing"))

    def dataset(self, result: xr.Dataset) -> xr.Dataset:
        variables = {name: self._variable(result, str(name)) for name in result.variables}
        if all(variables[name] is each for name, each in result.variables.items()):
            return result
        coords = {name: variables.pop(name) for name in result.coords}
        return assemble(variables, coords, result.attrs)

    def _variable(self, result: xr.Dataset, name: str) -> xr.Variable:
        variable = result.variables[name]
        stored = str(variable.attrs.get("units", ""))
        if variable.dtype.kind not in "fi" or STORED_UNIT in variable.attrs:
            return variable
        # A standard error is in the unit of what it is the error of.
        like = result.variables.get(_STATISTIC.sub("", name), variable)
        if like.size > _READ_AT_ONCE:
            like = like.isel(dict.fromkeys(like.dims, slice(0, 20)))
        unit = self.unit(name, stored, like.values if stored == "s" else None)
        if unit[1:] == (1, 0) and unit.label == pretty_unit(stored):
            return variable
        attrs = {**variable.attrs, "units": unit.label, STORED_UNIT: stored}
        if variable.size <= _READ_AT_ONCE or name in result.coords:
            changed = as_variable(variable.dims, converted(variable.values, unit), attrs)  # type: ignore[arg-type]
        else:
            packed = variable.copy(deep=False)
            packed.attrs = {"scale_factor": 1 / unit.scale, "add_offset": -unit.offset / unit.scale}
            packed.encoding = {}
            changed = xr.decode_cf(xr.Dataset({"values": packed})).variables["values"]
        changed.attrs, changed.encoding = attrs, variable.encoding
        return changed


def _names_a_difference(words: object) -> bool:
    return bool(_DIFFERENCE.search(str(words).replace("_", " ")))


def converted(values: ArrayLike, unit: DisplayUnit) -> np.ndarray:
    values = (np.asarray(values, float) - unit.offset) / unit.scale
    return np.asarray(values.round(10) if unit.offset else values)  # 273.15 K is just 0 °C


def _time_unit(values: ArrayLike | None) -> str | None:
    times = np.abs(np.asarray(values if values is not None else [], float))
    times = times[np.isfinite(times) & (times > 0)]
    # Times that span many decades keep a unit in which the shortest can be read.
    longest = min(times.max(initial=0), 1000 * times.min(initial=np.inf))
    return next((unit for least, unit in _LONG_TIMES if longest >= least), None)
