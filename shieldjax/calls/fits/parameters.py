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
from shieldjax.errors import InputError, refuse_unknown, warn
from shieldjax.fitting.task import FitStatement
from shieldjax.tables.cases import CASE
from shieldjax.units.usual import warn_if_unusual
from shieldjax.units.values import check_numbers

_KEYS = "guess", "min", "max", "log"
_MOST_PARAMETERS = 200


def list_parameters(vary: object) -> dict[str, Any]:
    if not (listed := dict(specifications(as_mapping("vary", vary)))):
        raise InputError("vary is empty: name each input to fit, with its guess or its min and max")
    return listed


def state_fit(
    binding: Binding, *, vary: Mapping[str, Any], table: Measurements, relative: Any, dtype: str
) -> tuple[FitStatement, dict[str, str], list[str]]:
    """The fit, the record of the call, and its notices."""
    if relative not in (False, True):
        raise InputError(f"relative = {relative!r}: it must be true or false")
    vary = binding.paths.renamed(vary, "vary")
    read = {name: _read(binding, name, spec) for name, spec in vary.items()}
    parameters = Parameters._make(np.hstack(each) for each in zip(*read.values(), strict=True))
    if (count := len(parameters.guess)) > _MOST_PARAMETERS:
        raise InputError(f"vary has {count} parameters; the limit is {_MOST_PARAMETERS}")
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
        table.locate,
        bool(relative),
        dtype,
    )
    binding.forget_axis(CASE)
    vary = {name: _record(each) for name, each in read.items()}
    study = binding.record(fit={"vary": vary, "relative": bool(relative), "cases": rows})
    return statement, study, available.notices


def _read(binding: Binding, name: str, spec: object) -> Parameters:
    """A parameter's guess and bounds. The input is bound to that guess."""
    present, quantity = binding.reassign(name, "vary"), binding.model.quantity(name)
    if quantity.kind != "real":
        raise InputError(f"vary.{name}: only a continuous number can be fitted. Put {name} in over")
    spec = spec if isinstance(spec, Mapping) else {"guess": spec}
    refuse_unknown(f"key of vary.{name}:", spec, _KEYS)
    if not isinstance(log := spec.get("log", False), bool):
        raise InputError(f"vary.{name}.log = {log!r}: it must be true or false")
    bound = replace(quantity, allow_inf=True, open_min=False, open_max=False, allow_nan=False)
    least = max(quantity.min, 0) if log else quantity.min
    low = check_numbers(f"{name}.min", spec.get("min", least), bound)
    high = check_numbers(f"{name}.max", spec.get("max", quantity.max), bound)
    if "guess" in spec:
        warn_if_unusual(name, spec["guess"], quantity)
        finite = replace(quantity, allow_inf=False, allow_nan=False)
        guess = binding.checker.numbers(name, spec["guess"], finite)
    elif (known := _present_value(binding, name, present, low, high)) is not None:
        guess = known
    elif np.isfinite(high - low).all() and (not log or {"min", "max"} <= spec.keys()):
        guess = np.sqrt(low * high) if log else (low + high) / 2
    else:
        raise InputError(f"vary.{name} needs a guess, or both min and max")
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


def _present_value(
    binding: Binding, name: str, present: object, low: np.ndarray, high: np.ndarray
) -> np.ndarray | None:
    """The value that a parameter has in `fixed` or by default, if that is inside its bounds."""
    path = next((path for path in binding.model.paths if path.name == name), None)
    within = path and path.read(binding.model.root_value(path.root, binding.fixed))
    default = binding.model.quantity(name).default if path else binding.model.defaults.get(name)
    for value in present, within, default:
        is_number = isinstance(value, np.ndarray | np.number | int | float)
        if is_number and ((low < value) & (value < high)).all():
            return np.asarray(value, float)
    return None


def _record(read: Parameters) -> dict[str, Any]:
    ends = {k: plain(x) for k, x in (("min", read.low), ("max", read.high)) if np.isfinite(x).any()}
    return {"guess": plain(read.guess), **ends, "log": bool(read.log.all())}
