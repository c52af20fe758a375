"""The inputs in a table of measurements: the conditions under which each row was taken."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from shieldjax.calls.fits.logs import Log, number_alike
from shieldjax.declarations import Quantity
from shieldjax.engine.description.model import REQUIRED, Model
from shieldjax.errors import InputError
from shieldjax.fitting.warnings import LateStart
from shieldjax.quantities import FOR_OWN_MODELS
from shieldjax.tables.cases import Check, read_inputs
from shieldjax.tables.formats.table import Table, TableColumn
from shieldjax.tables.logs.clocks import read_clock
from shieldjax.tables.logs.readings import Readings, read_readings
from shieldjax.units.parsing import strip_units
from shieldjax.units.usual import Trusted

_INITIAL = "t_initial"
_START_THERE = "shield_temperature", "temperature"  # the outputs that begin at t_initial


class Conditions(NamedTuple):
    inputs: dict[str, list]  # an entry for each row that is kept
    schedules: dict[str, list]  # likewise, for the inputs that changed in a run
    kept: np.ndarray  # for each row of the table, whether it has its inputs
    log: Log | None
    clock: int | None  # which column gave the time
    late_starts: list[tuple[int, LateStart]]  # each with the index of its measured column


def is_thermometer(model: Model, name: str, quantity: Quantity) -> bool:
    """Whether it is surely an absolute temperature. A user's own, in K, may be a rise."""
    return (
        quantity.unit == "K"
        and not quantity.difference
        and (model.built_in or name in FOR_OWN_MODELS)
    )


def read_conditions(
    table: Table, model: Model, check: Check, given: Mapping[str, object], measured: list[str]
) -> Conditions:
    """The inputs in each row. `given` has the call's others, and `measured` names the outputs."""
    schedules = list(_schedules_in(given))
    floating = False
    if "time" in model.inputs and "time" not in given:
        # A model with no initial state may have any use for its time.
        latest = max((t.max() for t, _ in schedules), default=0)
        floating = read_clock(table, latest if _INITIAL in model.inputs else np.inf)
    timed = "time" in table.columns and model.quantity("time").dims == ("time",)
    names = [name for name in table.columns if name not in (*measured, *given, "time")]
    logged = [name for name in names if timed and table.known[name].curve == "time"]
    kept = np.ones(len(table.row_numbers), bool)
    for readings in _instruments(table, model, [n for n in names if n not in logged]).values():
        readings.warn_of_lost("that row is left out")
        kept &= ~readings.lost
    if not kept.any():
        raise InputError(f"{table.origin} has no row with a reading of every input")
    table.keep_rows(kept)
    outputs = {name: table.columns.pop(name) for name in measured}
    read = _instruments(table, model, logged)
    inputs = _read_around_gaps(table, model, check, given, read)
    own = [name for name in inputs if model.quantity(name).dims == (name,)]
    for name in own:
        table.require_filled(table.columns[name])
    clock = table.columns["time"].index if "time" in inputs else None
    if "time" not in own:
        return Conditions(inputs, {}, kept, None, clock, [])
    read = {name: each for name, each in read.items() if name in inputs}
    held = [entries for name, entries in inputs.items() if name not in (*own, *read)]
    times = np.array(inputs["time"], float)
    log = Log(table, times, number_alike(held, len(times)), floating)
    quiet = min((_quiet_until(*each) for each in schedules), default=-1)
    late = []
    if floating or times.min() > 0 or len(log.runs) > 1:
        series = list(_temperatures(log, outputs, inputs, given))
        log.set_starts([(rows, t / initial - 1) for _, rows, t, initial in series], quiet)
        for index, rows, _, initial in series:
            if rows[0] in log.late:
                late.append((index, LateStart(rows, initial, log.describe_start(rows[0]))))
    if (log.times != times).any():
        inputs["time"] = list(map(Trusted, log.times.round(9)))
        log.times = np.array(inputs["time"])
    return Conditions(inputs, log.schedules(read, inputs), kept, log, clock, late)


def _instruments(table: Table, model: Model, names: list[str]) -> dict[str, Readings]:
    """The readings in those of the named columns that hold one physical number to a row."""
    found = {}
    for name in names:
        column, quantity = table.columns[name], table.known[name]
        plain = quantity.unit not in ("", "1") and not (quantity.words or quantity.allow_inf)
        if quantity.kind != "real" or quantity.tabled or not (plain or quantity.curve == "time"):
            continue
        with suppress(InputError):  # the reader of inputs takes it, or says why not
            thermometer = is_thermometer(model, name, quantity)
            readings = read_readings(table, column, thermometer)
            # 0 K may stand for space, but not here and there among other temperatures.
            if thermometer and readings.lost.sum() >= np.isfinite(readings.values).sum():
                readings = read_readings(table, column, False)
            optional = model.defaults.get(name) is not REQUIRED and quantity.curve == "time"
            blank = np.isnan(readings.values) & ~readings.lost
            if not (np.isnan(readings.values).all() or (optional and blank.any())):
                found[name] = readings
    return found


def _read_around_gaps(
    table: Table, model: Model, check: Check, given: Mapping[str, Any], logged: dict[str, Readings]
) -> dict[str, list]:
    """The checked inputs, with another row's reading standing in for each that is missing."""
    written = {name: each.column.cells for name, each in logged.items()}
    for name, each in logged.items():
        missing = np.isnan(each.values)
        stand_in = written[name][missing.argmin()]
        each.column.cells = [stand_in if missing[k] else c for k, c in enumerate(written[name])]
    inputs = read_inputs(table, model, check, given)
    for name, each in logged.items():
        each.column.cells = written[name]
    return inputs


def _temperatures(
    log: Log, outputs: Mapping[str, TableColumn], inputs: dict[str, list], given: Mapping[str, Any]
) -> Iterator[tuple[int, np.ndarray, np.ndarray, float]]:
    """Each series of measured temperatures: its column's index, rows, values and t_initial."""
    places = np.array(inputs.get("position", [0.5] * len(log.times)), float)
    initials = inputs.get(_INITIAL, [given.get(_INITIAL)] * len(log.times))
    for name, column in outputs.items():
        if name.partition("[")[0] not in _START_THERE or name.endswith("_sd"):
            continue
        with suppress(InputError, TypeError, ValueError):  # t_initial is fitted, or a cell is bad
            readings = read_readings(log.table, column, True)
            readings.drop_spikes(log.series(places))
            for rows in log.series(places):
                rows = rows[~np.isnan(readings.values[rows])]
                if len(rows) > 2 and 0 < places[rows[0]] < 1:  # a face follows its wall
                    initial = np.array(strip_units(initials[rows[0]], "K"), float).ravel()
                    nearest = initial[np.abs(initial - readings.values[rows[0]]).argmin()]
                    if nearest > 0:
                        yield column.index, rows, readings.values[rows], nearest


def _schedules_in(value: object) -> Iterator[tuple[np.ndarray, list]]:
    """The times and values of each schedule in a call's inputs, however deep."""
    if isinstance(value, Mapping) and value.keys() == {"time", "value"}:
        with suppress(InputError, TypeError, ValueError):  # its own check will refuse it
            times = np.array(strip_units(value["time"], "s"), float).ravel()
            if 0 < len(times) == len(value["value"]):
                yield times, list(value["value"])
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _schedules_in(item)


def _quiet_until(times: np.ndarray, values: list) -> float:
    """The last time at which a schedule still has its first value."""
    changes = [k for k, value in enumerate(values) if repr(value) != repr(values[0])]
    return float(times[changes[0] - 1 if changes else -1])
