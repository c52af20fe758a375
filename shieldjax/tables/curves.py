"""A table that gives one input: its curve in temperature, or a cooler's load map."""

import itertools
from dataclasses import replace

import numpy as np

from shieldjax.declarations import Quantity
from shieldjax.errors import InputError, warn
from shieldjax.quantities import TABLED
from shieldjax.tables.formats.table import Table, TableColumn
from shieldjax.tables.logs.readings import Readings, read_readings

_TEMPERATURE = Quantity(
    "K",
    "temperature",
    min=0,
    synonyms="cold head temperature",
    symbols="t, tc, t cold, cold temperature, cold tip temperature, tip temperature, "
    "cold end temperature, stage temperature, head temperature, coldhead temperature",
)
_DIGITISING = 0.02  # how far a point read from a graph may be off, as a share of its axis
_SCATTER = 0.05  # between repeats of one measurement, as a share of it
_COLDER = 0.7  # no real stage falls to this share of its temperature as the loads rise
_KINK = 1.75  # a fall in slope by this factor suggests that a point of a curve is too low
_MOST_COMPARED = 2000  # points, each with each
_LOADS = (
    "q, p, w, qc, qdot, q dot, load, heat, heat load, power, heater, heater power, heat input, "
    "applied load, applied power, capacity, cooling, cooling power, cooling capacity, lift, "
    "heat lift, refrigeration, refrigeration capacity"
)
_STAGES = ("1, 1st, first, i", "2, 2nd, second, ii")


def read_curve_table(source: object, name: str, quantity: Quantity) -> dict[str, list[float]]:
    """A table's curve or, for a cooler, its load map, in the form that a user would type."""
    field = next((field for _, field in TABLED if name.endswith(field)), name.rpartition(".")[2])
    curve = {"temperature": _TEMPERATURE, field: replace(quantity, curve="", tabled=False)}
    load_map = {key: _with_symbols(key, each) for key, each in quantity.columns}
    table = Table(source, name, curve | load_map, assumed=list(curve))
    if not table.headed:
        _name_columns(table, field, cooler=bool(load_map))
    is_map = len(load_map.keys() & table.columns.keys()) > 1
    wanted = load_map if is_map else curve
    for key in wanted:
        if key not in table.columns:
            raise table.missing(key)
    points = _read_points(table, wanted, cooler=bool(load_map))
    inputs, outputs = np.hsplit(points, 2)
    shown = table.columns[list(wanted)[-1]]
    table.warn_of_unused([*table.others, *(c for k, c in table.columns.items() if k not in wanted)])
    # A capacity near 0 is known only to a share of the graph's axis.
    slack = 0 if is_map or not load_map else _DIGITISING * outputs.max()
    places, means, which = _averaged(inputs, outputs)
    if not is_map and (far := ~np.isclose(means[which], outputs, 0.25, slack)[:, 0]).any():
        raise InputError(
            f"{table.place(shown, np.flatnonzero(which == which[far][0]))} has very different "
            "values at one temperature: keep one curve"
        )
    if not _warn_of_several_curves(table, inputs, outputs, slack):
        apart = ~np.isclose(means[which], outputs, _SCATTER, slack).all(axis=1)
        if (rows := np.flatnonzero(np.isin(which, which[apart]))).size:
            warn(
                f"{table.place(shown, rows)}: these rows give one point differently, and their "
                "mean is taken. If they are of different curves or coolers, keep only one's rows"
            )
        elif is_map:
            _warn_of_colder_with_load(table, inputs, outputs)
    if is_map:
        return dict(zip(wanted, points.T.tolist(), strict=True))
    temperatures, values = _rising(places[:, 0], means[:, 0], slack)
    return {"temperature": temperatures.tolist(), "value": values.tolist()}


def _with_symbols(key: str, quantity: Quantity) -> Quantity:
    """A load map's column, with the headings that mean it when their unit fits."""
    numbers = _STAGES[int(key[-1]) - 1].split(", ")
    stages = [f"{number} {word}" for number in numbers for word in ("stage", "stg", "st", "s")]
    nouns = (_LOADS if quantity.unit == "W" else "t, temperature").split(", ")
    symbols = [*stages, *map(" ".join, itertools.product(nouns, numbers + stages))]
    return replace(quantity, symbols=", ".join(symbols))


def _name_columns(table: Table, field: str, cooler: bool) -> None:
    """Name a bare table's columns. The first is temperature, unless it starts from 0."""
    first, second = table.columns.values()
    x, y = (np.array(table.as_written(c, _TEMPERATURE)[0], float) for c in (first, second))
    value = f"{table.known[field].long_name} in {table.known[field].unit}"
    order = f"temperature in K, and {value}"
    if cooler and x.min() <= _DIGITISING * x.max() and y.min() > _DIGITISING * y.max():
        first.cells, second.cells = second.cells, first.cells
        order = f"{value}, and temperature in K"
    warn(f"{table.origin} has no header, so its columns are taken as {order}. Head them to be sure")


def _read_points(table: Table, wanted: dict[str, Quantity], cooler: bool) -> np.ndarray:
    """The table's numbers as [row, column], without the points that were not measured."""
    columns = [table.columns[key] for key in wanted]
    is_map = len(columns) > 2
    read = [read_readings(table, c, is_map and table.quantity(c).unit == "K") for c in columns]
    if cooler and not is_map:  # a curve may start from the origin, and 0 K is otherwise no point
        temperature, capacity = (each.values for each in read)
        starts = len(capacity) > 1 and capacity[0] == 0 < capacity[1]
        read[0].lose(np.flatnonzero((temperature <= 0) & (np.arange(len(capacity)) >= starts)))
        _lose_placeholders(temperature, read[1])
    for each in read:
        each.warn_of_lost("that point is left out")
        if cooler and table.quantity(each.column).unit == "W":
            _clip_negative_loads(each)
    blank = np.isnan([each.values for each in read[len(read) // 2 :]]).any(axis=0)
    if blank.all():
        table.require_filled(columns[-1])
    table.keep_rows(~(blank | np.any([each.lost for each in read], axis=0)))
    if not table.row_numbers:
        raise InputError(f"{table.origin} has no row with all of {', '.join(wanted)}")
    numbers = []
    for (key, quantity), column in zip(wanted.items(), columns, strict=True):
        table.require_filled(column)
        numbers.append(table.numbers(column))
        table.warn_if_unusual(column, key, numbers[-1], quantity)
    return np.array(numbers, float).T


def _lose_placeholders(temperature: np.ndarray, capacity: Readings) -> None:
    """Lose each 0 or -1 that stands for no measurement: a cooler lifts more as it warms."""
    rows = np.flatnonzero(~np.isnan(temperature + capacity.values))
    rows = rows[np.argsort(temperature[rows], kind="stable")]
    t, q = temperature[rows], capacity.values[rows]
    if not (q > 0).any():
        return
    # Points read from a graph scatter about 0, but are seldom whole numbers.
    whole = capacity.written[rows] % 1 == 0
    lifts = t > t[q > _DIGITISING * q.max()][0]
    past_base = t > (1 + _SCATTER) * t[q > 0][0]
    lost = (q <= 0) & (lifts | (whole & (past_base | ((q < 0) & (t > t[0])))))
    capacity.lose(rows[lost])
    rows, t, q = rows[~lost], t[~lost], q[~lost]
    # Several zeros may lead up to the base temperature, or the last may be a placeholder.
    if 2 <= (k := int(np.argmax(q > 0))) < len(q) - 1 and q[k] > 5 * _DIGITISING * q.max():
        steps, rises = np.diff(t[k - 2 : k + 2]), np.diff(q[k - 1 : k + 2])
        if steps.all() and rises[0] / steps[1] > _KINK * rises[1] / steps[2]:
            warn(
                f"{capacity.table.place(capacity.column, [rows[k - 1]])}: the cooler is taken to "
                f"lift nothing up to {t[k - 1]:g} K. If that point was not measured, leave it "
                "blank; if it was, remove the colder rows"
            )


def _clip_negative_loads(loads: Readings) -> None:
    """Take a load just below 0 for 0, and warn if it may be a placeholder such as -1."""
    least = -_DIGITISING * np.nanmax(loads.values, initial=0)
    negative = np.flatnonzero((least <= loads.values) & (loads.values < 0))
    for position in negative:
        loads.column.cells[position] = 0.0
    if (whole := negative[loads.written[negative] % 1 == 0]).size:
        warn(
            f"{loads.table.place(loads.column, whole)}: {loads.written[whole[0]]:g} is taken as "
            "0. If that point was not measured, remove its row"
        )


def _averaged(inputs: np.ndarray, outputs: np.ndarray) -> tuple[np.ndarray, ...]:
    """The distinct inputs in order, the mean outputs at each, and which of them each row has."""
    places, which = np.unique(inputs, axis=0, return_inverse=True)
    which = which.ravel()
    means = [np.bincount(which, column) / np.bincount(which) for column in outputs.T]
    return places, np.transpose(means), which


def _warn_of_several_curves(
    table: Table, inputs: np.ndarray, outputs: np.ndarray, slack: float
) -> bool:
    """Warn if a column of labels divides the rows into curves or maps that disagree."""
    for column in table.others:
        labels = _filled_down(column)
        names = list(dict.fromkeys(labels.tolist()))
        if not 1 < len(names) <= min(len(labels) / 2, 20):
            continue
        parts = {name: _averaged(inputs[labels == name], outputs[labels == name]) for name in names}
        for one, other in itertools.permutations(names, 2):
            between = _interpolated(parts[one][0], parts[one][1], parts[other][0])
            differs = np.abs(between - parts[other][1]) > _SCATTER * between + slack
            # Between its points, a curve that bends may be missed at a few.
            if 3 * differs.any(axis=1).sum() > np.isfinite(between[:, 0]).sum() > 0:
                warn(
                    f"{table.place(column)}: the rows of {one!r} and {other!r} disagree, and are "
                    "taken together as one. Keep only the rows of the one that you mean"
                )
                return True
    return False


def _filled_down(column: TableColumn) -> np.ndarray:
    written = [k * (cell is not None) for k, cell in enumerate(column.cells)]
    return np.array([str(column.cells[k]) for k in np.maximum.accumulate(written)])


def _interpolated(places: np.ndarray, values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The values interpolated `at` other places. NaN outside, or if there are too few."""
    from scipy.interpolate import griddata
    from scipy.spatial import QhullError

    try:
        if len(places) > places.shape[1]:
            return griddata(places, values, at, rescale=True).reshape(len(at), -1)
    except (QhullError, ValueError):
        pass
    return np.full((len(at), values.shape[1]), np.nan)


def _warn_of_colder_with_load(table: Table, loads: np.ndarray, temperatures: np.ndarray) -> None:
    """Warn of a point of a map that is far colder than one with less load on both stages."""
    loads, temperatures = loads[:_MOST_COMPARED], temperatures[:_MOST_COMPARED]
    heavier = (loads[:, None] >= loads).all(axis=2)
    for k, stage in enumerate(temperatures.T, 1):
        for pair in np.argwhere(heavier & (stage[:, None] < _COLDER * stage))[:1]:
            warn(
                f"{table.place(table.columns[f'temperature{k}'], sorted(pair))}: the stage is far "
                "colder with more load. If either point was not measured, leave it blank"
            )
            return


def _rising(
    temperatures: np.ndarray, values: np.ndarray, slack: float
) -> tuple[np.ndarray, np.ndarray]:
    """A curve in which the points of each dip are merged, if none is deeper than `slack`."""
    if not 0 < np.max(np.maximum.accumulate(values) - values) <= slack:
        return temperatures, values
    from scipy.optimize import isotonic_regression

    fitted = isotonic_regression(values)
    starts = fitted.blocks[:-1]
    return np.add.reduceat(temperatures, starts) / np.diff(fitted.blocks), fitted.x[starts]
