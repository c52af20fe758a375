"""Reads what `fit` is asked: the parameters, with their guesses and bounds, and the table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from shieldjax.algorithms.least_squares import Parameters
from shieldjax.calls.binding import Binding, as_mapping
from shieldjax.calls.columns import plain
from shieldjax.calls.fits.measurements import Measurements
from shieldjax.calls.paths import specifications
from shieldjax.calls.problems.measures import Measurable
from shieldjax.engine.description.grid import Axis, Grid
from shieldjax.engine.tasks.variables import available_outputs, plan_evaluation
from shieldjax.errors import InputError, unknown, warn
from shieldjax.fitting.task import FitStatement
from shieldjax.tables.cases import CASE
from shieldjax.units.usual import warn_if_unusual
from shieldjax.units.values import check_numbers

_KEYS = "guess", "min", "max", "log"
_MOST_PARAMETERS = 200


def list_parameters(vary: Any) -> dict[str, Any]:
    if not (listed := dict(specifications(as_mapping("vary", vary)))):
        raise InputError("vary is empty: name each input to fit, with its guess or its min and max")
    return listed


def state_fit(
    binding: Binding, *, vary: Mapping[str, Any], table: Measurements, relative: Any, dtype: str
) -> tuple[FitStatement, dict[str, str], list[str]]:
    """The fit, the record of the call, and its notices."""
    if relative not in (False, True):
        raise InputError(f"relative = {relative!r}: it must be true or false")
    read = {
        name: _read(binding, name, spec)
        for name, spec in binding.paths.renamed(vary, "vary").items()
    }
    parameters = Parameters._make(np.hstack(each) for each in zip(*read.values(), strict=True))
    if len(parameters.guess) > _MOST_PARAMETERS:
        raise InputError(
            f"vary has {len(parameters.guess)} parameters; the limit is {_MOST_PARAMETERS}"
        )
    binding.add_fixed(table.own, "cases")
    whole = binding.grid()
    available = available_outputs(binding.model, whole, dtype)
    columns, coords, rows = table.read_outputs(Measurable(binding, available, {}))
    if relative and all(each.errors is not None for each in columns):
        warn("relative has no effect: every measurement has a stated error")
    outputs = list(dict.fromkeys(each.output for each in columns))
    pairs = [(output, name) for output in outputs for name in read]
    evaluation, variables = plan_evaluation(binding.model, whole, available, outputs, pairs)
    cases = next((axis for axis in whole.axes if axis.dim == CASE), Axis(CASE, 1, {}))
    grid = Grid(whole.fixed, tuple(axis for axis in whole.axes if axis is not cases))
    shapes = {name: each.guess.shape for name, each in read.items()}
    statement = FitStatement(
        evaluation,
        variables,
        grid,
        cases,
        coords,
        shapes,
        parameters,
        tuple(columns),
        bool(relative),
        dtype,
    )
    binding.forget_axis(CASE)
    call = {
        "vary": {name: _record(each) for name, each in read.items()},
        "relative": bool(relative),
    }
    return statement, binding.record(fit=call | {"cases": rows}), available.notices


def _read(binding: Binding, name: str, spec: Any) -> Parameters:
    """And bind the input to its guess."""
    present, quantity = binding.reassign(name, "vary"), binding.model.quantity(name)
    if quantity.kind != "real":
        raise InputError(f"vary.{name}: only a continuous number can be fitted. Put {name} in over")
    spec = spec if isinstance(spec, Mapping) else {"guess": spec}
    for key in spec:
        if key not in _KEYS:
            raise unknown(f"key of vary.{name}:", key, _KEYS)
    if not isinstance(log := spec.get("log", False), bool):
        raise InputError(f"vary.{name}.log = {log!r}: it must be true or false")
    bound = replace(quantity, allow_inf=True, open_min=False, open_max=False, allow_nan=False)
    least = max(quantity.min, 0) if log else quantity.min
    low, high = (
        check_numbers(f"{name}.{k}", spec.get(k, x), bound)
        for k, x in (("min", least), ("max", quantity.max))
    )
    if "guess" in spec:
        warn_if_unusual(name, spec["guess"], quantity)
        guess = binding.checker.numbers(
            name, spec["guess"], replace(quantity, allow_inf=False, allow_nan=False)
        )
    else:
        guess = _first_guess(binding, name, present, low, high, log, {"min", "max"} <= spec.keys())
    try:
        guess, low, high = np.broadcast_arrays(guess, low, high)
    except ValueError:
        raise InputError(f"vary.{name}: guess, min and max differ in length") from None
    if guess.ndim > 1 or not ((low <= guess) & (guess <= high) & (low < high)).all():
        raise InputError(
            f"vary.{name}: its guess, {plain(guess)}, must be in {plain(low)} to {plain(high)}"
        )
    if log and ((guess <= 0) | (low < 0)).any():
        raise InputError(f"vary.{name} is logarithmic, so it must lie above 0")
    binding.fixed[name] = guess
    return Parameters(guess, low, high, np.full(guess.shape, log))


def _first_guess(
    binding: Binding,
    name: str,
    present: Any,
    low: np.ndarray,
    high: np.ndarray,
    log: bool,
    bounded: bool,
) -> np.ndarray:
    """The value that it has anyway, if that is inside its bounds; or else their middle."""
    path = next((path for path in binding.model.paths if path.name == name), None)
    within = path and path.read(binding.model.root_value(path.root, binding.fixed))
    default = binding.model.quantity(name).default if path else binding.model.defaults.get(name)
    for value in present, within, default:
        is_number = isinstance(value, np.ndarray | np.number | int | float)
        if is_number and ((low < value) & (value < high)).all():
            return np.asarray(value, float)
    if not np.isfinite(high - low).all() or (log and not bounded):
        raise InputError(f"vary.{name} needs a guess, or both min and max")
    return np.sqrt(low * high) if log else (low + high) / 2


def _record(read: Parameters) -> dict[str, Any]:
    ends = {
        key: plain(end)
        for key, end in (("min", read.low), ("max", read.high))
        if np.isfinite(end).any()
    }
    return {"guess": plain(read.guess), **ends, "log": bool(read.log.all())}
