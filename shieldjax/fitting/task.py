"""The task of a fit: a model's parameters from measurements, at each point of a grid."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import xarray as xr

from shieldjax.algorithms.least_squares import Data, Estimate, Parameters, estimate
from shieldjax.compiling.executables import LIGHTLY_OPTIMISED, Options
from shieldjax.declarations import Quantity
from shieldjax.engine.description.grid import Axis, Grid
from shieldjax.engine.description.model import Output, dims_for
from shieldjax.engine.description.shapes import Arrays
from shieldjax.engine.planning.chunking import choose_chunk_specs
from shieldjax.engine.planning.nested import Evaluate, Nested
from shieldjax.engine.planning.plan import Job
from shieldjax.engine.tasks.evaluation import Evaluation, gradient_name
from shieldjax.errors import InputError
from shieldjax.fitting import warnings
from shieldjax.fitting.warnings import FitMonitor, Locate, Measured
from shieldjax.quantities import GLOSSARY
from shieldjax.runs.session import Session
from shieldjax.runs.sweeping import GridRun
from shieldjax.storage.layout import label_coord
from shieldjax.uncertainty.distributions import standard_deviation

CASE, PARAMETERS = "case", ("parameter", "other_parameter")
_FEW_CASES = 2000  # cases in all, up to which compiling is most of the wait


@dataclass(frozen=True)
class _Jacobian(Evaluation):
    """A fit's model and gradients. It runs many times on a few cases, so is always specialised."""

    fast_compile: bool = False

    def general_form(self) -> None:  # type: ignore[override]
        return None

    @property
    def cpu_options(self) -> Options:
        return LIGHTLY_OPTIMISED if self.fast_compile else super().cpu_options


@dataclass(frozen=True)
class Fitting(Nested):
    shapes: Mapping[str, tuple[int, ...]] = field(compare=False, repr=False)  # of the parameters
    parameters: Parameters = field(compare=False, repr=False)
    columns: tuple[Measured, ...] = field(compare=False, repr=False)
    data: Data = field(compare=False, repr=False)
    dtype: str

    def _by_name(self, values: np.ndarray) -> Arrays:
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()])
        parts = zip(self.shapes.items(), np.split(values, ends[:-1]), strict=True)
        return {name: part.reshape(shape) for (name, shape), part in parts}

    def reduce(self, evaluate: Evaluate, extent: tuple[int, ...]) -> Arrays:
        point = (0,) * len(extent)

        @lru_cache(maxsize=2)  # the first and last points are each asked for twice
        def at(*values: float) -> tuple[Arrays, Arrays]:
            return evaluate(self._by_name(np.array(values)))

        def predict(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            found, model, gradients = at(*values)[0], [], []
            for column in self.columns:
                index = point + tuple(each[column.taken] for each in column.places)
                model.append(found[column.output][index])
                parts = [found[gradient_name(column.output, name)][index] for name in self.shapes]
                gradients.append(np.hstack([part.reshape(len(part), -1) for part in parts]))
            return np.concatenate(model), np.concatenate(gradients)

        guess = self.parameters.guess
        first, gradients = predict(guess)
        if begun := bool(np.isfinite(first).all() and np.isfinite(gradients).all()):
            best = estimate(predict, self.parameters, self.data, float(np.finfo(self.dtype).eps))
        else:
            blank = guess * np.nan
            best = Estimate(blank, blank, np.outer(blank, blank), np.nan, False)
        found, note = at(*(best.values if begun else guess))
        results = self._by_name(best.values)
        results |= {f"{name}_sd": each for name, each in self._by_name(best.deviations).items()}
        results |= {key: getattr(best, key) for key in ("correlation", "chi_square", "converged")}
        opposed, sizes = [], []
        for column in self.columns:
            results[column.name] = found[column.output][point + column.places]
            results[f"{column.name}_measured"] = column.values
            if column.errors is not None:
                results[f"{column.name}_sd"] = column.errors
            start, first = first[: column.taken.sum()], first[column.taken.sum() :]
            opposed.append(np.mean(start * column.values[column.taken] < 0) > 0.5)
            sizes.append([np.abs(column.values[column.taken]).mean(), np.abs(start).mean()])
        results = {name: np.reshape(x, extent + np.shape(x)) for name, x in results.items()}
        note = note | {warnings.SIGNS: np.array(opposed), warnings.SIZES: np.array(sizes)}
        if begun:
            note |= warnings.check_residuals(self.columns, self.data, *predict(best.values))
        return results | note | warnings.diagnose(best, self.parameters, self.data)


def _data(columns: tuple[Measured, ...], relative: bool) -> Data:
    """All the measurements as one vector, for least squares.

    Columns with no stated errors share one scale if they share a unit, or are relative.
    """
    units = list(dict.fromkeys(each.quantity.unit or each.output for each in columns))
    values, errors, groups = [], [], []
    for each in columns:
        values.append(measured := each.values[each.taken])
        group = 0 if relative else units.index(each.quantity.unit or each.output)
        groups.append(np.full(len(measured), group if each.errors is None else -1))
        if each.errors is None and relative and not measured.all():
            raise InputError(f"a measured {each.name} is 0, so it has no relative error")
        unstated = np.abs(measured) if relative else np.ones_like(measured)
        errors.append(unstated if each.errors is None else each.errors[each.taken])
    data = Data(*map(np.concatenate, (values, errors, groups)))
    if len(np.unique(data.groups)) > 1 and not relative:  # a first scale for each
        for group in np.unique(data.groups[data.groups >= 0]):
            members = data.groups == group
            data.errors[members] = 0.01 * np.abs(data.values[members]).mean() or 1
    return data


def _described(task: Fitting, labels: list[str]) -> dict[str, Output]:
    model, dtype, described = task.model, np.dtype(float), list[tuple]()
    for name, shape in task.shapes.items():
        quantity = model.quantity(name)
        error = standard_deviation(quantity, "standard error of")
        dims = dims_for(name, quantity, len(shape))
        described += [(name, quantity, dims, shape), (f"{name}_sd", error, dims, shape)]
    described.append(("correlation", Quantity("1", "correlation"), PARAMETERS, (len(labels),) * 2))
    for name, _, quantity, _, values, errors, *_ in task.columns:
        measured = replace(quantity, long_name=f"measured {quantity.long_name}")
        kinds = {name: quantity, f"{name}_measured": measured}
        if errors is not None:
            kinds[f"{name}_sd"] = standard_deviation(measured, "standard deviation of the")
        described += [(key, each, (CASE,), values.shape) for key, each in kinds.items()]
    described.append(("chi_square", Quantity("1", "sum of the weighed squares"), (), ()))
    variables = {name: Output(each, dims, shape, dtype) for name, each, dims, shape in described}
    if len(variables) < len(described):
        raise InputError(
            "two variables of the fit would have one name: rename a parameter or an output"
        )
    return variables | {"converged": Output(GLOSSARY["converged"], (), (), np.dtype(bool))}


@dataclass(frozen=True)
class FitStatement:
    evaluation: Evaluation
    variables: Mapping[str, Output]  # of the evaluation
    grid: Grid
    cases: Axis  # the distinct ones
    coords: Mapping[str, xr.Variable]  # along the rows of the table
    shapes: Mapping[str, tuple[int, ...]]
    parameters: Parameters
    columns: tuple[Measured, ...]
    locate: Mapping[str, Locate]
    relative: bool
    dtype: str

    def plan(self, session: Session) -> GridRun:
        grid, data = self.grid, _data(self.columns, self.relative)
        labels = [
            f"{name}[{k + 1}]" if shape else name
            for name, shape in self.shapes.items()
            for k in range(math.prod(shape))
        ]
        if len(data.values) < len(labels):
            raise InputError(
                f"there are fewer measurements ({len(data.values)}) than parameters "
                f"({len(labels)}): fix some of {', '.join(self.shapes)}, or measure more"
            )
        fast_compile = grid.size * self.cases.size <= _FEW_CASES
        gradients = _Jacobian(**vars(self.evaluation), fast_compile=fast_compile)
        gradients = replace(gradients, detail="facts")
        task = Fitting(
            gradients, self.cases, self.shapes, self.parameters, self.columns, data, self.dtype
        )
        inner = task.inner_job(grid, self.dtype)
        # One fit at a time, since each takes its own number of steps.
        specs = task.outer_specs(choose_chunk_specs(inner, replace(session.hardware, workers=1)))
        specs = [spec._replace(block=(1,) * len(grid.axes)) for spec in specs]
        coords = {**self.coords, **{d: label_coord(d, labels, "parameter") for d in PARAMETERS}}
        monitor = FitMonitor(inner, self.variables, grid, labels, self.columns, self.locate)
        job = Job(task, grid, self.dtype)
        return GridRun(job, _described(task, labels), monitor, specs, coords)
