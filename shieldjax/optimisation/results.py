"""An optimisation from its checked statement to the dataset that reports it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from shieldjax.algorithms.stopping import Stop
from shieldjax.declarations import Quantity
from shieldjax.engine.description.grid import Grid
from shieldjax.engine.description.model import Output, dims_for
from shieldjax.engine.description.shapes import Arrays
from shieldjax.engine.tasks.faults import FaultCounts, refuse_if_impossible
from shieldjax.engine.tasks.variables import choose_outputs, is_nudged, plan_evaluation
from shieldjax.errors import InputError, collected_warnings
from shieldjax.optimisation import warnings
from shieldjax.optimisation.fronts import find_fronts, for_fronts
from shieldjax.optimisation.problem.equalities import with_scaled_bands
from shieldjax.optimisation.problem.statement import Statement, blank_for
from shieldjax.optimisation.robust import at_quantile, with_quantiles
from shieldjax.optimisation.searches.batch_sizing import with_combinations
from shieldjax.optimisation.searches.driver import Searcher
from shieldjax.optimisation.searches.local import LONGEST_HISTORY
from shieldjax.optimisation.searches.scoring import CARRIED
from shieldjax.quantities import GLOSSARY
from shieldjax.runs.session import Session
from shieldjax.runs.sweeping import warning_attrs
from shieldjax.storage.layout import (
    as_variable,
    assemble,
    cf_attrs,
    conventions,
    lay_out,
    numbered,
    result_attrs,
)
from shieldjax.storage.stores import save
from shieldjax.storage.workspace import require_memory

DESIGN = "design"
MAX_DRAWS = 10**13  # of all the choices together, under uncertainty
# Each point's incumbent, inputs and bookkeeping, beside its outputs.
_BYTES_PER_POINT = 400
_MOST_CARRIED = 4096  # numbers for each design. More would slow every step of a descent.

Reported = dict[str, tuple[Quantity, np.ndarray]]


def run_optimization(
    statement: Statement, wanted: Any, history: bool, session: Session
) -> xr.Dataset:
    problem, available, of_inputs = statement.problem, statement.available, collected_warnings()
    if history not in (False, True) or (history and len(problem.objectives) > 1):
        raise InputError(
            f"history = {history!r}: it is true or false, and needs a single objective"
        )
    named = list(
        dict.fromkeys(t.entry.name for t in problem.terms if t.entry.name in available.outputs)
    )
    outputs = list(dict.fromkeys(choose_outputs(available, wanted, one_point=True) + named))
    outputs = outputs or list(available.outputs)
    if wanted is None:
        statement = replace(statement, available=available.by_default(named))
    statement = with_combinations(statement)
    _check_evaluations(statement)
    statement = with_scaled_bands(statement, session)
    searcher = _searcher(statement, outputs, bool(history), session)
    if len(problem.objectives) > 1:
        searcher = for_fronts(searcher)
        designs, incumbents = find_fronts(searcher)
    else:
        incumbents = best = searcher.best(np.arange(statement.points.size))
        designs = best.designs

    values, messages = _outputs_at(statement, designs, outputs, session)
    values = statement.varied(designs) | values
    nominal = {name: values[name] for name in named}
    if statement.distributions and named:
        judged, of_draws = at_quantile(statement, designs, named, session)
        values |= judged
        messages += of_draws
    feasible = ~np.isnan(designs["objective"]) & (designs["violation"] == 0)
    # The model's own solver must have converged as well.
    converged = feasible & (designs.get("stop", Stop.SETTLED) == Stop.SETTLED)
    converged &= values.get("converged", True)
    cut_short, unranked = warnings.of_short_runs(statement, values)
    reported = {name: (_quantity(statement, name), rows) for name, rows in values.items()}
    reported |= {name: (each.quantity, each.of(values)) for name, each in statement.derived.items()}
    if statement.distributions:
        reported |= with_quantiles(statement, designs, reported, nominal)
    reported["feasible"] = GLOSSARY["feasible"], feasible
    reported["converged"] = GLOSSARY["converged"], converged & np.logical_not(unranked)
    if history:
        reported["history"] = _history(statement, designs, reported[statement.goals[0]][0])

    messages += [
        *available.notices,
        *warnings.of_voids(statement, incumbents, designs, named or outputs, session),
        *warnings.of_outcome(statement, designs, feasible, converged | unranked),
        *cut_short,
        *warnings.of_signs(statement, values),
    ]
    attrs = result_attrs(statement.study, statement.dtype, session.hardware.description)
    attrs["search"] = "exhaustive" if statement.exhaustive else "local"
    attrs["method"] = searcher.method(designs)
    attrs |= warning_attrs(of_inputs, messages)
    result = _assemble(statement, reported, designs["point"], len(problem.objectives) > 1, attrs)
    return result if session.workspace is None else save(result, session.workspace)


def _check_evaluations(statement: Statement) -> None:
    if statement.distributions:
        designs, samples = (
            statement.points.size * statement.n_choices,
            statement.distributions.samples,
        )
        if designs * samples > MAX_DRAWS:
            raise InputError(
                f"{designs:,} choices at {samples:,} samples each make {designs * samples:.2g} "
                f"evaluations; the limit is {MAX_DRAWS:.0e}: vary fewer choices, give intervals "
                "in their place, or take fewer samples"
            )


def _searcher(
    statement: Statement, outputs: list[str], history: bool, session: Session
) -> Searcher:
    """The searcher for a statement, once it is known that the result will fit."""
    points = statement.points
    numbers = sum(math.prod(statement.available.outputs[name].shape) for name in outputs)
    per_point = 16 * numbers + _BYTES_PER_POINT + history * 8 * LONGEST_HISTORY
    require_memory(points.size * per_point, "optimise at fewer points at a time")
    if session.workspace is not None:
        session.workspace.require_disk(points.size * per_point // 4)
    # Other groups of the grid have other programs, whose findings would not line up.
    alike = len(Grid(points.fixed, points.axes + statement.choices).groups) == 1
    carried = (
        tuple(outputs)
        if alike and numbers <= _MOST_CARRIED and not statement.distributions
        else None
    )
    return Searcher(statement, session, history, carried)


def _outputs_at(
    statement: Statement, designs: Arrays, outputs: list[str], session: Session
) -> tuple[Arrays, list[str]]:
    """The outputs and the model's warnings. Those that a descent carried spare a compilation."""
    carried = {k.removeprefix(CARRIED): v for k, v in designs.items() if k.startswith(CARRIED)}
    grid, model = statement.design_grid(designs), statement.problem.model
    if not carried or is_nudged(model, grid):
        return statement.evaluate(designs, outputs, session)
    task, variables = plan_evaluation(model, grid, statement.available, outputs, [])
    if any(name not in carried or carried[name].shape[1:] != shape for name, shape in task.shapes):
        return statement.evaluate(designs, outputs, session)
    found = task.on_host(carried, grid.shape)
    refuse_if_impossible(task.flags, found, grid.size, grid, model.roots(grid.swept))
    tally = FaultCounts(task.flags, {name: variables[name] for name in task.nan_checked}, grid)
    tally.add((range(grid.size),), found)
    return {name: found[name] for name in outputs}, tally.messages()


def _quantity(statement: Statement, name: str) -> Quantity:
    problem = statement.problem
    if name in statement.available.outputs:
        return statement.available.outputs[name].quantity
    quantity = problem.model.quantity(name)
    if dict(problem.lists).get(name) == 0:  # one entry for each shield, even in a list of gaps
        return replace(quantity, dims=(problem.model.quantity(problem.count).counts,))
    return quantity


def _history(statement: Statement, designs: Arrays, goal: Quantity) -> tuple[Quantity, np.ndarray]:
    values = statement.senses[0] * designs.get("history", designs["objective"][:, None])
    length = max(np.flatnonzero(~np.isnan(values).all(axis=0)), default=0) + 1
    long_name = f"{goal.long_name} at each iteration"
    return Quantity(goal.unit, long_name, dims=("iteration",)), values[:, :length]


def _assemble(
    statement: Statement, reported: Reported, points: np.ndarray, front: bool, attrs: dict
) -> xr.Dataset:
    grid = statement.points
    variables = {
        name: Output(quantity, dims_for(name, quantity, rows.ndim - 1), rows.shape[1:], rows.dtype)
        for name, (quantity, rows) in reported.items()
    }
    frame, _ = lay_out(statement.problem.model, grid, variables, attrs)
    dims, shape, coords = grid.dims, grid.shape, dict(frame.coords.variables)
    place = np.arange(len(points)) - np.searchsorted(points, points)
    if front:
        dims, shape = (*dims, DESIGN), (*shape, int(place.max()) + 1)
        coords[DESIGN] = numbered(DESIGN, shape[-1])
    arrays = {}
    for name, (quantity, rows) in reported.items():
        if len(rows) < math.prod(shape):  # fronts differ in length
            dtype = float if rows.dtype.kind == "i" else rows.dtype
            padded = np.full((grid.size, shape[-1], *rows.shape[1:]), blank_for(rows), dtype)
            padded[points, place] = rows
            rows = padded
        own = variables[name]
        arrays[name] = as_variable(
            dims + own.dims, rows.reshape(shape + own.shape), cf_attrs(quantity)
        )
    return assemble(arrays, coords, {**frame.attrs, **conventions(coords, arrays)})
