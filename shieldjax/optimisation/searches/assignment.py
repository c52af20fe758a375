"""The task that finds an option for each shield, when the combinations are too many to list."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from shieldjax.algorithms.genetic import MOST_GENERATIONS, GeneticSearch
from shieldjax.algorithms.mutations import neighbours
from shieldjax.algorithms.ranking import improves
from shieldjax.algorithms.rows import take
from shieldjax.algorithms.stopping import Stop
from shieldjax.engine.description.shapes import Arrays
from shieldjax.engine.tasks.task import BlockInputs
from shieldjax.optimisation.searches.descents import Descents
from shieldjax.optimisation.searches.exhaustive import located
from shieldjax.optimisation.searches.incumbents import select
from shieldjax.optimisation.searches.local import LocalSearch, winners
from shieldjax.optimisation.searches.subproblems import Subproblems

_ALTERNATIONS = 6  # between the genetic search and descents
FINALISTS = 16  # of the population, and of the best design's neighbours, get a descent
_RANKING_STEPS = 5


@dataclass(frozen=True)
class Assignment(LocalSearch):
    """A block is one operating point and one choice."""

    descents: Descents | None  # if there are intervals too
    front: bool = False  # keep the whole front of two objectives

    def search(self, inputs: BlockInputs, dtype: str, device: Any) -> Arrays:
        cases, problem = self.subproblems(inputs, dtype, device), self.problem
        sizes = problem.n_options, problem.n_slots, self.scoring.rows
        genetic = GeneticSearch(cases, self.starts_of(cases)[0], self.front, *sizes)
        if self.descents is None:
            best = self._evolved(genetic)
        else:
            descending = self.descents.subproblems(inputs, dtype, device)
            best = self._alternated(genetic, self.descents, descending)
        zero = np.zeros(len(best["picks"]), int)
        best["picks"] = genetic.padded(best["picks"])
        best["answered"] = np.tile(genetic.answered, (len(zero), 1))
        designs = zero, best["x"], best["picks"]
        if self.descents is None:
            best |= cases.describe(*designs)
        else:
            best |= self.descents.describe(inputs, dtype, device, *designs)
        return best | located(zero, zero, np.isnan(best["objective"][:1]).reshape(inputs.extent))

    def _evolved(self, genetic: GeneticSearch) -> Arrays:
        stop = Stop.SETTLED if genetic.evolve() else Stop.OUT_OF_STEPS
        kept = genetic.front if self.front else take(genetic.population, np.zeros(1, int))
        best = {name: getattr(kept, name) for name in ("picks", "x", "violation", "objective")}
        history = np.full((len(kept.x), MOST_GENERATIONS * bool(self.history)), np.nan)
        history[:, : len(genetic.history)] = genetic.history[: history.shape[1]]
        return best | {"stop": np.full(len(kept.x), stop, np.int8), "history": history}

    def _alternated(self, genetic: GeneticSearch, descents: Descents, cases: Subproblems) -> Arrays:
        """In turn: evolve, then descend from the best few and from the very best's neighbours."""
        best: Arrays = {}
        for _ in range(_ALTERNATIONS):
            genetic.evolve()
            population = genetic.population
            unlike = np.sort(np.unique(population.picks, axis=0, return_index=True)[1])[:FINALISTS]
            near = neighbours(population.picks[0], self.problem.n_options, pairs=False)
            near, places = _promising(descents, cases, genetic, near)
            picks = np.r_[population.picks[unlike], near, population.picks[[0] * len(self.starts)]]
            starts = np.r_[population.x[unlike], places, self.starts]
            ends = descents.descend(cases, np.zeros(len(picks), int), starts, genetic.padded(picks))
            found = select(ends | {"picks": picks}, winners(ends, 1))
            rank = found["violation"], found["objective"] + 1e-7 * np.abs(found["objective"])
            if best and not improves(rank, (best["violation"], best["objective"])):
                break
            best = found
            genetic.admit(picks, ends["x"])
        return best


def _promising(
    descents: Descents, cases: Subproblems, genetic: GeneticSearch, picks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of these changes to the best design, those that lead after a few steps down the gradient."""
    starts = genetic.population.x[[0] * len(picks)]
    if len(picks) <= 2 * FINALISTS:
        return picks, starts
    few = replace(descents, method=replace(descents.method, steps=_RANKING_STEPS))
    ends = few.descend(cases, np.zeros(len(picks), int), starts, genetic.padded(picks))
    violation = np.where(np.isnan(ends["objective"]), np.inf, ends["violation"])
    leading = np.lexsort((ends["objective"], violation))[:FINALISTS]
    genetic.admit(picks, ends["x"])  # one that misses a limit may be a step toward a better
    return picks[leading], ends["x"][leading]
