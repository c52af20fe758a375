"""What the tasks of a local search share. They choose their own programs, and run them in turn.

As for any search, the grid's first axis is the operating point, and the rest are choices.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from shieldjax.algorithms.box import Box
from shieldjax.algorithms.ranking import first_best
from shieldjax.algorithms.stopping import Stop
from shieldjax.compiling.executables import Executable
from shieldjax.engine.description.blocks import ChunkSpec
from shieldjax.engine.description.shapes import Arrays
from shieldjax.engine.tasks.task import BlockInputs, Program, Run
from shieldjax.optimisation.searches.exhaustive import OfProblem
from shieldjax.optimisation.searches.scoring import HINTS, Scoring
from shieldjax.optimisation.searches.subproblems import Subproblems

LONGEST_HISTORY = 2000


@dataclass(frozen=True)
class LocalSearch(OfProblem):
    scoring: Scoring
    box: Box = field(compare=False, repr=False)
    starts: np.ndarray = field(compare=False, repr=False)  # [start, unknown], in the unit box
    history: int  # its greatest length, or 0 if none is wanted

    @property
    def revision_number(self) -> int:
        return 1

    def at_point(self, inputs: Mapping[str, Any]) -> Arrays:
        return self.scoring.at_point(inputs)

    def host_program(self, spec: ChunkSpec, inputs: BlockInputs, dtype: str) -> Program:
        return _HostProgram(self, inputs, dtype)

    def subproblems(self, inputs: BlockInputs, dtype: str, device: Any) -> Subproblems:
        return Subproblems(self.scoring, self.box, inputs, dtype, device)

    def main_program(self, cases: Subproblems) -> Executable:
        """The program that does most of the work."""
        return cases.scorer.executable

    def starts_of(self, cases: Subproblems) -> np.ndarray:
        """[case, start, unknown]"""
        if (hints := cases.each(HINTS)) is not None:
            return hints.astype(float)
        return np.broadcast_to(self.starts, (cases.size, *self.starts.shape))

    @abstractmethod
    def search(self, inputs: BlockInputs, dtype: str, device: Any) -> Arrays:
        """The best designs of a block."""


class _HostProgram(Program):
    def __init__(self, task: LocalSearch, sample: BlockInputs, dtype: str) -> None:
        self._task, self._sample, self._dtype = task, sample, dtype

    def compile(self, device: Any) -> Executable:
        one = self._sample._replace(extent=np.ones_like(self._sample.extent))
        with np.errstate(all="ignore"):
            return self._task.main_program(self._task.subproblems(one, self._dtype, device))

    def on(self, device: Any) -> Run:
        def run(inputs: BlockInputs) -> Arrays:
            with np.errstate(all="ignore"):
                return self._task.search(inputs, self._dtype, device)

        return run


def winners(ends: Arrays, groups: int) -> np.ndarray:
    """The best descent of each group. Of those that tie, one that settled is the more exact."""
    handicap = 1e-7 * np.abs(np.nan_to_num(ends["objective"])) * (ends["stop"] != Stop.SETTLED)
    ranks = (x.reshape(groups, -1) for x in (ends["violation"], ends["objective"] + handicap))
    return first_best(next(ranks), next(ranks), np) + np.arange(groups) * (len(handicap) // groups)
