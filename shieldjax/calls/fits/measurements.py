"""Reads the table of a fit: some of its columns are inputs, and others are what was measured.

It is read twice, since a user's model says what its outputs are only once it has its inputs.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from shieldjax.calls.axes import coordinate
from shieldjax.calls.binding import Binding
from shieldjax.calls.columns import plain
from shieldjax.calls.display import non_si_units
from shieldjax.calls.fits.conditions import is_thermometer, read_conditions
from shieldjax.calls.fits.logs import number_alike
from shieldjax.calls.paths import parse_path
from shieldjax.calls.problems.measures import Measurable, Measure, any_value_of
from shieldjax.declarations import Quantity
from shieldjax.engine.description.model import Model, declared_outputs
from shieldjax.errors import InputError, closest, warn
from shieldjax.fitting.warnings import Locate, Measured, UnitHint
from shieldjax.models.vessels.bath import evaporated_per_volume
from shieldjax.storage.layout import numbered
from shieldjax.tables.cases import CASE, Check, read_labels
from shieldjax.tables.formats.cells import holds_numbers
from shieldjax.tables.formats.headings import Find
from shieldjax.tables.formats.layout import NoHeader
from shieldjax.tables.formats.table import Table
from shieldjax.tables.logs import uncertainties
from shieldjax.tables.logs.boil_off import BOIL_OFF, adopt_boil_off, names_boil_off
from shieldjax.tables.logs.clocks import names_clock
from shieldjax.tables.logs.readings import Readings, read_readings
from shieldjax.units.gases import ATMOSPHERE

_ERROR = re.compile(r"(\w+?)_sd((?:\[-?\d+\]|\.\w+)*)|(.+?)[_. ]sd")
# Between a measurement and the model at its guess: a unit's prefix makes 1,000, and per cent 100.
_WRONG_UNIT, _WRONG_SHARE = 200, 30


def _of_error(text: str) -> str | None:
    """What a heading such as `heat_flux_sd` or `shield_temperature_sd[3]` is the error of."""
    match = _ERROR.fullmatch(text)
    return match and (match[3] or match[1] + match[2])


def _as_path(text: str, outputs: Collection[str]) -> str:
    """A heading as a path: `shield_temperature[3]` for a result's `shield_temperature_3`."""
    match = re.fullmatch(r"(\w+?)_(\d+)(_sd)?", text)
    spelt = match and match[1] in outputs and f"{match[1]}_{match[2]}" not in outputs
    return f"{match[1]}[{match[2]}]{match[3] or ''}" if match and spelt else text


def _known(outputs: Mapping[str, Quantity], inputs: Collection[str]) -> dict[str, Quantity]:
    known = {}
    for name, quantity in outputs.items():
        if name not in inputs and not quantity.words:
            finite = replace(any_value_of(quantity), allow_inf=False)
            known[name] = replace(finite, synonyms=f"measured {name}")
            others = (f"{name} {word}" for word in ("std", "sigma", "standard deviation"))
            known[f"{name}_sd"] = uncertainties.error_quantity(quantity, ", ".join(others))
    return known


def _unit_hint(readings: Readings, measure: Measure) -> UnitHint | None:
    place, unit = readings.table.place(readings.column), measure.output.quantity.unit
    if readings.bare and unit != "1":
        advice = f"It has no unit, and is taken as {unit}: put its unit in the heading"
        return UnitHint(place, advice, _WRONG_SHARE if unit == "day-1" else _WRONG_UNIT)
    if measure.name == "boil_off_volume":
        advice = "It is taken as a volume of liquid: give a flow of gas in slpm or sccm"
        return UnitHint(place, advice, _WRONG_UNIT)
    return None


class Measurements:
    """The table of a fit. `own` has the inputs, such as time, that the outputs run along."""

    def __init__(self) -> None:
        self.own: dict[str, np.ndarray] = {}
        self.locate: dict[str, Locate] = {}  # for each measured column
        self._index: dict[str, np.ndarray] = {}  # of each row along those, and along the cases

    def _open(self, model: Model, outputs: Mapping[str, Quantity], find: Find) -> Table:
        def loosely(label: str) -> tuple[str, Quantity] | None:
            clock = "time" in model.inputs and names_clock(label)
            flow = BOIL_OFF in outputs and names_boil_off(label)
            return (f"#{label}", Quantity(kind="text")) if clock or flow else None

        known = {**outputs, **model.inputs}
        try:
            return Table(self._source, "cases", known, find=find)
        except NoHeader:  # all that marks it may be a clock or a boil-off under another name
            table = Table(self._source, "cases", known, find=loosely)
        for column in list(table.columns.values()):
            table.set_aside(column, "")
            column.heading = column.heading._replace(name=None, exact=False)
        return table

    def read_inputs(
        self, source: object, model: Model, check: Check, given: Mapping[str, object], find: Find
    ) -> tuple[dict[str, Any], dict, dict]:
        """The distinct cases: rows that differ only in time are one run of the model."""
        self._source, self._given, self._find = source, given, find
        outputs = _known(declared_outputs(model) if model.traits else {}, model.inputs)

        def find_any(text: str) -> tuple[str, Quantity] | None:
            text = _as_path(text, outputs)
            path = parse_path(_of_error(text) or text)
            return (text, outputs[path.root]) if path and path.root in outputs else find(text)

        table = self._open(model, outputs, find_any)
        measured = [k for k in table.columns if k in outputs or parse_path(_of_error(k) or k)]
        self._conditions = found = read_conditions(table, model, check, given, measured)
        self._inputs = found.inputs
        for name, entries in self._inputs.items():
            if model.quantity(name).dims == (name,):
                values = np.array(entries, float)
                self.own[name], self._index[name] = np.unique(values, return_inverse=True)
        others = {k: v for k, v in (self._inputs | found.schedules).items() if k not in self.own}
        rows = len(table.row_numbers)
        alike = self.own or not others
        self._index[CASE] = number_alike([*others.values()], rows) if alike else np.arange(rows)
        firsts = np.unique(self._index[CASE], return_index=True)[1]
        distinct = {name: [entries[k] for k in firsts] for name, entries in others.items()}
        return distinct, {}, table.units

    def read_outputs(
        self, known: Measurable
    ) -> tuple[list[Measured], dict[str, xr.Variable], dict]:
        """The measured columns, the coordinates along the rows, and the record of the table."""
        model, outputs = known.binding.model, known.available.outputs
        quantities = _known({name: each.quantity for name, each in outputs.items()}, model.inputs)
        texts = {name: name for name in quantities}

        def find(text: str) -> tuple[str, Quantity] | None:
            text = _as_path(text, quantities)
            path = parse_path(measured := _of_error(text) or text)
            if path is None or path.root not in quantities:
                return self._find(text)
            name, ending = known.find(measured, "measurement").name, "_sd" * (measured != text)
            texts[name + ending] = measured + ending
            return name + ending, quantities[path.root + ending]

        table = self._open(model, quantities, find)
        table.keep_rows(self._conditions.kept)
        for name, column in list(table.columns.items()):
            if name not in texts and name not in self._inputs:
                table.set_aside(column, f"it is not used as {name}")
        table.others = [c for c in table.others if c.index != self._conditions.clock]
        flow = None
        if model.built_in and BOIL_OFF in outputs:
            others_measured = any(k in texts and not _of_error(k) for k in table.columns)
            flow = adopt_boil_off(table, others_measured)
        named = [name for name in table.columns if name in texts and not _of_error(texts[name])]
        paired = {*named, *(f"{each}_sd" for each in named)}
        for name in table.columns.keys() & texts.keys() - paired:
            raise InputError(f"{table.origin} has {texts[name]}, but not what it is the error of")
        measures = [known.find(texts[name], "measurement") for name in named]
        columns = self._columns(table, measures, known.binding, flow)
        units = {each.name: table.units[each.name] for each in columns}
        known.binding.typed |= non_si_units(units, {each.name: each.quantity for each in columns})
        self._check_unused_columns(table, known, bool(columns))
        labels = read_labels(table, model, {*self._given, *self._inputs})
        coords, record = self._describe(known.binding, labels)
        for each in columns:
            text = texts[each.name]
            for key, values in ((text, each.values), (f"{text}_sd", each.errors)):
                if values is not None:
                    record[key] = [None if x != x else x for x in values.tolist()]
        return [each for each in columns if each.taken.any()], coords, record

    def _columns(
        self, table: Table, measures: list[Measure], binding: Binding, flow: float | None
    ) -> list[Measured]:
        """The measured columns. `flow` is the m³/s in the unit of a boil-off given as gas."""
        log, read, errors = self._conditions.log, {}, {}
        for measure in measures:
            name, column = measure.name, table.columns[measure.name]
            # A flow of gas is read in its own unit, and so are its errors.
            gas = flow and name == BOIL_OFF
            quantity = Quantity(column.heading.unit) if gas else table.quantity(column)
            beside = uncertainties.split_errors(column)
            thermometer = is_thermometer(binding.model, measure.entry.name, quantity)
            read[name] = read_readings(table, column, thermometer, quantity), quantity
            if log is not None:
                keys = [index for dim, index in self._index.items() if dim != "time"]
                read[name][0].drop_spikes(log.series(*keys))
            elif binding.model.built_in:
                read[name][0].warn_of_zeros()
            read[name][0].warn_of_lost("nothing is fitted there")
            if (stated := table.columns.get(f"{name}_sd", beside)) is not None:
                errors[name] = uncertainties.read_errors(stated, *read[name])
        unstated = {name: each for name, each in read.items() if name not in errors}
        errors |= uncertainties.find_errors(table, unstated)
        columns = []
        for measure in measures:
            name, readings = measure.name, read[measure.name][0]
            gas = flow and name == BOIL_OFF
            scale = flow * self._liquid_per_gas(binding, readings) if flow and gas else 1
            self.locate[name] = partial(table.place, readings.column)
            starts = self._conditions.late_starts
            columns.append(
                Measured(
                    name,
                    measure.entry.name,
                    measure.output.quantity,
                    self._places(table, measure),
                    readings.values * scale,
                    errors[name] * scale if name in errors else None,
                    _unit_hint(readings, measure) if binding.model.built_in else None,
                    tuple(start for index, start in starts if index == readings.column.index),
                )
            )
        return columns

    def _liquid_per_gas(self, binding: Binding, readings: Readings) -> np.ndarray:
        """In each row, the kg that boil for each standard m³ that leaves the bath."""
        place = readings.table.place(readings.column)
        bath = dict(binding.fixed["stages"][0]) if "stages" in binding.fixed else {}
        for path in binding.model.paths:
            if path.root == "stages" and path.steps[-1] in ("fluid", "fluid_pressure"):
                bath[path.steps[-1]] = self._inputs.get(path.name, binding.fixed.get(path.name))
        fluids, pressures = plain(bath.get("fluid")), bath.get("fluid_pressure", ATMOSPHERE)
        if fluids is None or pressures is None:
            raise InputError(
                f"{place}: a flow of gas needs the fluid and its pressure in fixed or in the "
                "table. Give boil_off in g/s"
            )
        warn(
            f"{place} is taken as the gas that leaves the bath, at 0 °C and 1 atm. If the meter's "
            "standard is 20 °C, multiply its readings by 0.932; if 70 °F, by 0.928; if 25 °C, by "
            "0.916"
        )
        rows = zip(*np.broadcast_arrays(fluids, pressures, readings.values)[:2], strict=True)
        convert = cache(evaporated_per_volume)
        return np.array([convert(str(f).lower(), float(p or ATMOSPHERE)) for f, p in rows])

    def _places(self, table: Table, measure: Measure) -> tuple[np.ndarray, ...]:
        """Where each row is in the output: along the distinct cases, then its own axes."""
        index = [self._index[CASE]]
        whole = zip(measure.output.dims, measure.output.shape, strict=True)
        for at in measure.entry.index or [None] * len(measure.output.dims):
            dim, size = next(whole) if at is None else ("", 1)
            if size > 1 and dim not in self.own:
                down = dim in ("time", "position")
                how = f"add a column {dim}" if down else f"head it {measure.text}[1]"
                raise InputError(
                    f"{table.origin}: {measure.text} has a value for each {dim}, so {how}"
                )
            index.append(self._index.get(dim, np.full(len(table.row_numbers), at or 0)))
        return tuple(index)

    def _check_unused_columns(self, table: Table, known: Measurable, any_measured: bool) -> None:
        """Warn of a misspelt measurement, which would pass for a label.

        Refuse a table with none.
        """
        available = known.available
        names = [*available.outputs, *available.unavailable]
        names += [f"{name}_sd" for name in available.outputs]
        hints = []
        for column in table.others:
            if column.is_ignored or not holds_numbers(column.cells):
                continue
            if uncertainties.speaks_of_error(column):
                hints.append(
                    f"column {column.heading.text!r} is not used: only a measurement has an "
                    "error, which is headed with its name and _sd."
                )
            elif match := closest(column.heading.label, names, 0.7):
                if match in available.unavailable:
                    available.pick(match, "measurement")
                hints.append(f"column {column.heading.text!r} is not used: did you mean {match!r}?")
        if not any_measured:
            guesses = "".join(f"; {hint}" for hint in hints)
            raise InputError(
                f"{table.origin} has no column of measurements{guesses or '.'} "
                f"Head one with an output: {', '.join(available.outputs)}"
            )
        for hint in hints:
            warn(f"{table.origin}, {hint} If it is only a label, put # before its heading")

    def _describe(
        self, binding: Binding, labels: dict[str, xr.Variable]
    ) -> tuple[dict[str, xr.Variable], dict[str, list]]:
        paths = {path.name: str(path) for path in binding.model.paths}
        coords, record = {CASE: numbered(CASE, len(self._index[CASE])), **labels}, {}
        for name, given in self._inputs.items():
            quantity = replace(binding.model.quantity(name), increasing=False)
            entries = binding.checker.entries(name, given, quantity)
            coords[name] = coordinate(CASE, entries, quantity)[0]
            record[paths.get(name, name)] = plain(entries)
        return coords, record | {f"#{name}": each.values.tolist() for name, each in labels.items()}
