"""The task that searches intervals: a descent from each start, for each choice."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from shieldjax.algorithms.scaled_problem import ScaledProblem
from shieldjax.algorithms.sqp import descend
from shieldjax.algorithms.stopping import Stop
from shieldjax.compiling.executables import Executable
from shieldjax.engine.description.shapes import Arrays
from shieldjax.engine.tasks.task import BlockInputs
from shieldjax.optimisation.problem.definition import DRAWS
from shieldjax.optimisation.problem.method import Method
from shieldjax.optimisation.searches.exhaustive import located
from shieldjax.optimisation.searches.incumbents import concatenate, select
from shieldjax.optimisation.searches.local import LocalSearch, winners
from shieldjax.optimisation.searches.on_device import DeviceDescents
from shieldjax.optimisation.searches.scoring import Scoring
from shieldjax.optimisation.searches.subproblems import Subproblems

BY_SQP = "by_sqp"  # in a result: whether SQP had a part in finding the design
_SAME_END = 1e-3  # of the box. Descents on a minibatch that end so close go on as one.


@dataclass(frozen=True)
class Descents(LocalSearch):
    """Its `scoring` is SQP's. In its methods, `which` gives the case of each descent."""

    method: Method
    on_device: DeviceDescents | None  # None if the descents are by SQP alone
    describing: Scoring  # gives the outputs of the best designs
    minibatch: "tuple[int, Descents] | None" = None  # a first part, on so many of the draws

    def main_program(self, cases: Subproblems) -> Executable:
        if self.on_device is None:
            return super().main_program(cases)
        first = np.zeros(1, int), self.starts[:1], None
        return cases.queue(self.on_device, self.method, *first)[0].executable

    def search(self, inputs: BlockInputs, dtype: str, device: Any) -> Arrays:
        cases, extent = self.subproblems(inputs, dtype, device), inputs.extent.tolist()
        starts = self.starts_of(cases)
        which, starts = np.arange(cases.size).repeat(starts.shape[1]), np.concatenate(starts)
        if self.minibatch is None:
            ends = self.descend(cases, which, starts, None)
        else:
            draws, rough = self.minibatch
            few = {DRAWS: jax.tree.map(lambda each: each[:draws], inputs.fixed[DRAWS])}
            some = rough.subproblems(inputs._replace(fixed={**inputs.fixed, **few}), dtype, device)
            ends = self._on_all_draws(cases, which, rough.descend(some, which, starts, None))
        void = np.isnan(ends["objective"]).reshape(*extent, -1).all(axis=-1)
        won = winners(ends, extent[0])
        best = select(ends, won)
        best |= self.describe(inputs, dtype, device, which[won], best["x"], None)
        return best | located(np.arange(extent[0]), which[won] % math.prod(extent[1:]), void)

    def describe(self, inputs: BlockInputs, dtype: str, device: Any, *designs: Any) -> Arrays:
        return Subproblems(self.describing, self.box, inputs, dtype, device).describe(*designs)

    def _on_all_draws(self, cases: Subproblems, which: np.ndarray, rough: Arrays) -> Arrays:
        """Go on from where descents on a minibatch ended, once from each place."""
        places = np.c_[which, np.round(rough["x"] / _SAME_END)]
        _, firsts, same = np.unique(places, axis=0, return_index=True, return_inverse=True)
        ends = select(self.descend(cases, which[firsts], rough["x"][firsts], None), same.ravel())
        return ends | {"history": _continued(rough["history"], ends["history"])}

    def descend(
        self, cases: Subproblems, which: np.ndarray, starts: np.ndarray, picks: np.ndarray | None
    ) -> Arrays:
        """The end of a descent from each start."""
        starts = self.box.sorted(starts, cases.counts[which])
        if self.on_device is None:
            ends = self._by_sqp(cases, which, starts, picks)
        else:
            ends = self._by_optax(self.on_device, cases, which, starts, picks)
            left = (ends["stop"] != Stop.SETTLED) | (ends["violation"] > 0)
            left = np.flatnonzero(left & np.isfinite(ends["objective"]))
            # A method that the user named, or a number of steps, is obeyed.
            if left.size and self.method.name is None and self.method.steps is None:
                own = None if picks is None else picks[left]
                again = np.where(ends["violation"][:, None] > 0, starts, ends["x"])
                finished = self._by_sqp(cases, which[left], again[left], own)
                finished["history"] = _continued(ends["history"][left], finished["history"])
                for name, values in finished.items():
                    ends[name][left] = values
        # Nothing betters an objective of −inf, such as a margin where there is no limit.
        ends["stop"][ends["objective"] == -np.inf] = Stop.SETTLED
        return ends | {"history": _continued(ends["history"], ends["objective"][:, None])}

    def _by_sqp(
        self, cases: Subproblems, which: np.ndarray, starts: np.ndarray, picks: np.ndarray | None
    ) -> Arrays:
        settings = self.history, self.method.steps, self.method.rate
        descend(scaled := ScaledProblem(cases, which, picks, *settings), starts)
        found = {"stop": scaled.stops, "history": scaled.history, BY_SQP: np.ones(len(which), bool)}
        return scaled.best._asdict() | found

    def _by_optax(
        self, function: DeviceDescents, cases: Subproblems, which: np.ndarray, starts: np.ndarray,
        picks: np.ndarray | None,
    ) -> Arrays:  # fmt: skip
        # A solver's loops run to the greatest count in a batch, so like counts go together.
        counts, parts = cases.each(self.problem.count), []
        order = np.arange(len(which)) if counts is None else counts[which].argsort(kind="stable")
        for some in np.array_split(order, math.ceil(len(order) / function.rows)):
            own = None if picks is None else picks[some]
            program, rows = cases.queue(function, self.method, which[some], starts[some], own)
            parts.append(program(rows, len(some)))
        found = select(concatenate(parts), order.argsort())
        ends = {name: found[name].astype(float) for name in ("violation", "objective", "history")}
        if self.box.ordered:
            ends["objective"][~self.box.fits(cases.counts[which])] = np.nan
        x = self.box.unit(found["design"].astype(float), found["x"].astype(float))
        return ends | {"x": x, "stop": found["stop"], BY_SQP: np.zeros(len(which), bool)}


def _continued(history: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Two histories end to end, each padded with NaN. If too long, it keeps the last value."""
    if not (length := history.shape[1]):
        return history
    both = np.c_[history, later]
    both = np.take_along_axis(both, np.isnan(both).argsort(axis=1, kind="stable"), axis=1)
    ends = np.count_nonzero(~np.isnan(both), axis=1)
    both[:, length - 1] = both[np.arange(len(both)), np.maximum(ends, length) - 1]
    return both[:, :length]
