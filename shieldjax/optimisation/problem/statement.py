"""A problem with its numbers, and the way from a row of `designs` back to the model's inputs.

`designs` are arrays with a row for each design: its flat `point` and `choice`, its place `x` in the
box of intervals, and its `picks` if the options of its shields were not listed among the choices.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from shieldjax.algorithms.box import Box
from shieldjax.declarations import Quantity
from shieldjax.engine.description.grid import Axis, Column, Grid
from shieldjax.engine.description.shapes import Arrays
from shieldjax.engine.tasks.variables import AvailableOutputs, plan_evaluation
from shieldjax.optimisation.problem.definition import COMBINATIONS, OPTIONS, Entry, Problem
from shieldjax.optimisation.problem.method import Method
from shieldjax.runs.session import Session
from shieldjax.runs.sweeping import plan_sweep
from shieldjax.uncertainty.distributions import InputDistributions

POINT = "@point"


class Derived(NamedTuple):
    """A weighted sum, or an entry of a list, which the result shows as a variable of its own."""

    quantity: Quantity
    terms: tuple[tuple[Entry, float], ...]

    def of(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        parts = [weight * entry.of(values[entry.name]) for entry, weight in self.terms]
        if len(parts) > 1 or not self.terms[0][0].index:
            parts = [part.reshape(len(part)) for part in parts]
        return sum(parts[1:], parts[0])


@dataclass(frozen=True)
class Statement:
    problem: Problem
    box: Box
    points: Grid  # the fixed inputs and the axes of `over` and `cases`
    choices: tuple[Axis, ...]
    settings: Mapping[str, Any]  # the weights and the options
    limits: np.ndarray  # [point, constraint], each times its side; one row serves for all points
    bands: np.ndarray  # likewise, by how much each half of an equality may be missed
    starts: np.ndarray  # [start, unknown], in the unit box
    front_points: int | None
    available: AvailableOutputs
    goals: tuple[str, ...]  # what the result calls each objective
    senses: tuple[int, ...]  # 1 where that is minimised, and -1 where maximised
    derived: Mapping[str, Derived]
    option_labels: Mapping[str, np.ndarray]  # how each per-shield option is shown
    dtype: str
    method: Method
    study: dict[str, str]
    distributions: InputDistributions | None = None

    @property
    def is_genetic(self) -> bool:
        """Whether the options of the shields are searched, as opposed to listed."""
        listed = any(axis.dim in COMBINATIONS for axis in self.choices)
        return bool(self.problem.options) and not listed

    @property
    def exhaustive(self) -> bool:
        return not (self.box.size or self.is_genetic)

    @property
    def n_choices(self) -> int:
        return math.prod(axis.size for axis in self.choices)

    def point_columns(self, points: np.ndarray) -> dict[str, Column]:
        """The swept inputs of the operating points with these flat positions."""
        return _take(self.points.axes, points)

    def counts(self, designs: Arrays) -> np.ndarray:
        """How many entries of each design's varied lists are in use."""
        name, problem = self.problem.count, self.problem
        counts = np.full(len(designs["point"]), max(problem.n_slots, self.box.size))
        if not problem.lists:
            return counts
        columns = self.point_columns(designs["point"]) | _take(self.choices, designs["choice"])
        axis = Axis(POINT, len(counts), {name: columns[name]} if name in columns else {})
        for positions in axis.classes():
            given = axis.rows(positions).get(name, self.points.fixed.get(name))
            counts[positions] = problem.n_slots if given is None else getattr(given, "value", given)
        return counts

    def continuous(self, designs: Arrays) -> dict[str, np.ndarray]:
        if not self.box.size:
            return {}
        return self.box.by_name(self.box.values(designs["x"], self.counts(designs)))

    def picks(self, designs: Arrays) -> np.ndarray:
        if self.is_genetic:
            return designs["picks"]
        along = positions_along(self.choices, designs["choice"])
        return self.problem.digits({a.dim: k for a, k in zip(self.choices, along, strict=True)}, np)

    def varied(self, designs: Arrays) -> dict[str, np.ndarray]:
        """Each varied input as the result shows it, with its lists blank past the count."""
        values = self.continuous(designs)
        along = positions_along(self.choices, designs["choice"])
        for axis, positions in zip(self.choices, along, strict=True):
            values |= {name: axis.coords[name].values[positions] for name in axis.coords}
        for name, labels in self.option_labels.items():
            values[name] = labels[self.picks(designs)]
        for name, _ in self.problem.lists:
            length, entries = self.problem.length(name, self.counts(designs), np), values[name]
            used = np.arange(entries.shape[1]) < length[:, None]
            values[name] = np.where(used, entries, blank_for(entries))
        return values

    def design_grid(self, designs: Arrays) -> Grid:
        """A grid with one point for each design."""
        columns = self.point_columns(designs["point"]) | _take(self.choices, designs["choice"])
        values = self.continuous(designs)
        if self.problem.options:
            values |= self.problem.picked(self.picks(designs), self.settings[OPTIONS])
        columns |= {name: Column((each,)) for name, each in values.items()}
        for name in self.problem.measured_lists:
            columns[name] = _cut(values[name], self.problem.length(name, self.counts(designs), np))
        columns = {name: each for name, each in columns.items() if name not in COMBINATIONS}
        return Grid(self.points.fixed, (Axis(POINT, len(designs["point"]), columns),))

    def evaluate(
        self, designs: Arrays, outputs: list[str], session: Session
    ) -> tuple[Arrays, list[str]]:
        """These outputs at the designs, as a sweep gives them; and the model's warnings."""
        grid = self.design_grid(designs)
        task, variables = plan_evaluation(self.problem.model, grid, self.available, outputs, [])
        plain = replace(session, workspace=None, progress=False)
        swept = plan_sweep(task, variables, grid, self.dtype).run({}, plain, quiet=True)
        warnings = swept.attrs.get("warnings", "").splitlines()
        return {name: swept.variables[name].values for name in outputs}, warnings


def blank_for(array: np.ndarray) -> Any:
    return {"U": "", "b": False}.get(array.dtype.kind, np.nan)


def positions_along(axes: tuple[Axis, ...], flat: np.ndarray) -> tuple[np.ndarray, ...]:
    return np.unravel_index(flat, [1, *(axis.size for axis in axes)])[1:]


def _take(axes: tuple[Axis, ...], flat: np.ndarray) -> dict[str, Column]:
    return {
        name: column.take(positions)
        for axis, positions in zip(axes, positions_along(axes, flat), strict=True)
        for name, column in axis.columns.items()
    }


def _cut(lists: Any, lengths: np.ndarray) -> Column:
    """A column of lists, each cut to its own length."""
    distinct, variant = np.unique(lengths, return_inverse=True)
    variants = tuple(jax.tree.map(lambda rows, n=n: rows[:, :n], lists) for n in distinct)
    return Column(variants, variant, np.arange(len(lengths)))
