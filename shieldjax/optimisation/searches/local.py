"""The tasks of a local search, which the host steers over one compiled scoring program.

As for any search, the grid's first axis is the operating point, and the rest are choices.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from shieldjax.algorithms.box import Box
from shieldjax.algorithms.genetic import MOST_GENERATIONS, GeneticSearch
from shieldjax.algorithms.mutations import neighbours
from shieldjax.algorithms.ranking import first_best, improves
from shieldjax.algorithms.rows import take
from shieldjax.algorithms.scaled_problem import ScaledProblem
from shieldjax.algorithms.sqp import descend, max_iterations
from shieldjax.algorithms.stopping import Stop
from shieldjax.compiling.executables import Executable
from shieldjax.engine.description.blocks import ChunkSpec
from shieldjax.engine.description.shapes import Arrays
from shieldjax.engine.tasks.task import BlockInputs, Program, Run
from shieldjax.optimisation.searches.exhaustive import OfProblem, located
from shieldjax.optimisation.searches.scoring import Scoring
from shieldjax.optimisation.searches.subproblems import HINTS, Subproblems

LONGEST_HISTORY = 2000
_ALTERNATIONS = 6  # between the genetic search and descents
FINALISTS = 16  # of the population get a descent


@dataclass(frozen=True)
class LocalSearch(OfProblem):
    scoring: Scoring
    box: Box = field(compare=False, repr=False)
    starts: np.ndarray = field(compare=False, repr=False)  # [start, unknown], in the unit box
    history: bool = False

    @property
    def revision_number(self) -> int:
        return 1

    def at_point(self, inputs: Mapping[str, Any]) -> Arrays:
        return self.scoring.at_point(inputs)

    def host_program(self, spec: ChunkSpec, inputs: BlockInputs, dtype: str) -> Program:
        return _HostProgram(self, inputs, dtype)

    @abstractmethod
    def search(self, inputs: BlockInputs, dtype: str, device: Any) -> Arrays:
        """The best designs of a block."""

    def _descended(
        self, cases: Subproblems, which: np.ndarray, starts: np.ndarray, picks: np.ndarray | None
    ) -> Arrays:
        length = min(2 * max_iterations(self.box.size), LONGEST_HISTORY) * self.history
        scaled = ScaledProblem(cases, which, picks, length)
        descend(scaled, self.box.sorted(starts, cases.counts[which]))
        scaled.record(np.arange(len(which)), scaled.best.objective)
        # Nothing betters an objective of −inf, such as a margin where there is no limit.
        stops = np.where(scaled.best.objective == -np.inf, Stop.SETTLED, scaled.stops).astype(
            np.int8
        )
        return {**scaled.best._asdict(), "stop": stops, "history": scaled.history}


class _HostProgram(Program):
    def __init__(self, task: LocalSearch, sample: BlockInputs, dtype: str) -> None:
        self._task, self._sample, self._dtype = task, sample, dtype

    def compile(self, device: Any) -> Executable:
        one = self._sample._replace(extent=np.ones_like(self._sample.extent))
        return Subproblems(
            self._task.scoring, self._task.box, one, self._dtype, device
        ).scorer.executable

    def on(self, device: Any) -> Run:
        def run(inputs: BlockInputs) -> Arrays:
            with np.errstate(all="ignore"):
                return self._task.search(inputs, self._dtype, device)

        return run


def _winners(ends: Arrays, groups: int) -> np.ndarray:
    """The best descent of each group. Of those that tie, one that settled is the more exact."""
    handicap = np.where(
        ends["stop"] == Stop.SETTLED, 0, 1e-7 * np.abs(np.nan_to_num(ends["objective"]))
    )
    missed, value = (
        x.reshape(groups, -1) for x in (ends["violation"], ends["objective"] + handicap)
    )
    return first_best(missed, value, np) + np.arange(groups) * (len(handicap) // groups)


def _starts(cases: Subproblems, usual: np.ndarray) -> np.ndarray:
    """[case, start, unknown]"""
    hints = cases.each(HINTS)
    return (
        np.broadcast_to(usual, (cases.size, *usual.shape)) if hints is None else hints.astype(float)
    )


@dataclass(frozen=True)
class Descents(LocalSearch):
    """A descent from each start, for each choice."""

    def search(self, inputs: BlockInputs, dtype: str, device: Any) -> Arrays:
        cases, extent = (
            Subproblems(self.scoring, self.box, inputs, dtype, device),
            inputs.extent.tolist(),
        )
        starts = _starts(cases, self.starts)
        which = np.arange(cases.size).repeat(starts.shape[1])
        ends = self._descended(cases, which, starts.reshape(len(which), -1), None)
        void = np.isnan(ends["objective"]).reshape(*extent, -1).all(axis=-1)
        winners = _winners(ends, extent[0])
        best = {name: values[winners] for name, values in ends.items()}
        best |= cases.describe(which[winners], best["x"], None)
        return best | located(np.arange(extent[0]), which[winners] % math.prod(extent[1:]), void)


@dataclass(frozen=True)
class Assignment(LocalSearch):
    """A genetic search for each shield's option. A block is one operating point and one choice."""

    front: bool = False  # keep the whole front of two objectives
    descending: Scoring | None = None  # with gradients, if there are intervals too

    def search(self, inputs: BlockInputs, dtype: str, device: Any) -> Arrays:
        cases = Subproblems(self.scoring, self.box, inputs, dtype, device)
        genetic = GeneticSearch(
            cases,
            _starts(cases, self.starts)[0],
            self.front,
            self.problem.n_options,
            self.problem.n_slots,
            self.scoring.rows,
        )
        if self.descending is None:
            best = self._evolved(genetic)
        else:
            cases = Subproblems(self.descending, self.box, inputs, dtype, device)
            best = self._alternated(genetic, cases)
        zero = np.zeros(len(best["picks"]), int)
        best["picks"] = genetic.padded(best["picks"])
        best["answered"] = np.tile(genetic.answered, (len(zero), 1))
        best |= cases.describe(zero, best["x"], best["picks"])
        return best | located(zero, zero, np.isnan(best["objective"][:1]).reshape(inputs.extent))

    def _evolved(self, genetic: GeneticSearch) -> Arrays:
        stop = Stop.SETTLED if genetic.evolve() else Stop.OUT_OF_STEPS
        kept = genetic.front if self.front else take(genetic.population, np.zeros(1, int))
        best = {name: getattr(kept, name) for name in ("picks", "x", "violation", "objective")}
        history = np.full((len(kept.x), MOST_GENERATIONS * self.history), np.nan)
        history[:, : len(genetic.history)] = genetic.history[: history.shape[1]]
        return best | {"stop": np.full(len(kept.x), stop, np.int8), "history": history}

    def _alternated(self, genetic: GeneticSearch, cases: Subproblems) -> Arrays:
        """In turn: evolve, then descend from the best few and from the very best's neighbours."""
        best: Arrays = {}
        for _ in range(_ALTERNATIONS):
            genetic.evolve()
            population = genetic.population
            unlike = np.sort(np.unique(population.picks, axis=0, return_index=True)[1])[:FINALISTS]
            near = neighbours(population.picks[0], self.problem.n_options, pairs=False)
            picks = np.r_[population.picks[unlike], near, population.picks[[0] * len(self.starts)]]
            starts = np.r_[population.x[unlike], population.x[[0] * len(near)], self.starts]
            ends = self._descended(cases, np.zeros(len(picks), int), starts, genetic.padded(picks))
            winner = _winners(ends, 1)
            found = {name: values[winner] for name, values in (ends | {"picks": picks}).items()}
            rank = found["violation"], found["objective"] + 1e-7 * np.abs(found["objective"])
            if best and not improves(rank, (best["violation"], best["objective"])):
                break
            best = found
            genetic.admit(picks, ends["x"])
        return best
