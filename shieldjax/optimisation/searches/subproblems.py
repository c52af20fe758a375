"""The problems of one block, an operating point and a choice each, as a local search sees them."""

import math
from functools import cached_property
from typing import Any

import jax
import numpy as np

from shieldjax.algorithms.box import Box
from shieldjax.algorithms.objective import Scores
from shieldjax.algorithms.ranking import rounding_of, violations
from shieldjax.algorithms.stopping import usual_steps
from shieldjax.engine.description.grid import Static
from shieldjax.engine.description.shapes import Arrays, cast
from shieldjax.engine.planning.batched import Batched
from shieldjax.engine.tasks.task import BlockInputs
from shieldjax.optimisation.problem.definition import BANDS, DESIGN, LIMITS, PICKS
from shieldjax.optimisation.problem.method import Method
from shieldjax.optimisation.searches.on_device import (
    BOUNDS,
    COUNT,
    QUEUED,
    RATE,
    START,
    STEPS,
    DeviceDescents,
)
from shieldjax.optimisation.searches.scoring import (
    CAP,
    CARRIED,
    GRADIENTS,
    HINTS,
    SECOND,
    Scoring,
    swapped,
)

_ON_HOST = LIMITS, BANDS, SECOND, CAP, HINTS, DESIGN, PICKS


class Subproblems:
    """Scores designs for the cases of a block. `which` gives the case of each design."""

    def __init__(
        self, scoring: Scoring, box: Box, inputs: BlockInputs, dtype: str, device: Any
    ) -> None:
        self.box, self.dtype, self.problem = box, dtype, scoring.problem
        self.size = math.prod(inputs.extent.tolist())
        self._fixed, self._swept = dict(inputs.fixed), inputs.rows()
        self._picks = self._fixed.get(PICKS)
        shared = {name: value for name, value in self._fixed.items() if name not in _ON_HOST}
        self._own = {name: value for name, value in self._swept.items() if name not in _ON_HOST}
        if self._picks is not None:  # then there is one case, and many designs share its inputs
            shared, self._own = shared | jax.tree.map(lambda leaf: leaf[0], self._own), {}
        self.counts = self.each(self.problem.count)
        if self.counts is None or not self.problem.lists:
            self.counts = np.full(self.size, max(box.size, self.problem.n_slots))
        self._shared, self._scoring, self._device = shared, scoring, device
        self._names = ["values", *[GRADIENTS] * bool(scoring.gradients)]
        self.n_pieces, self.owners = 0, np.zeros(0, int)  # known after the first scores

    @cached_property
    def scorer(self) -> Batched:
        sample = self._rows(np.zeros(1, int), np.zeros((1, self.box.size)), self._first_picks)
        return Batched(self._scoring, self._shared, sample, self.dtype, self._device)

    @property
    def _first_picks(self) -> np.ndarray | None:
        return None if self._picks is None else self._picks[None]

    def each(self, name: str) -> Any:
        """An input, with a first axis over the cases; or None."""
        value = self._swept.get(name)
        if isinstance(value, np.ndarray):
            return value
        value = self._fixed.get(name) if value is None else value
        value = value.value if isinstance(value, Static) else value
        return None if value is None else np.repeat(np.asarray(value)[None], self.size, 0)

    def _rows(self, which: np.ndarray, design: np.ndarray, picks: np.ndarray | None) -> Arrays:
        rows = jax.tree.map(lambda leaf: leaf.take(which, 0), self._own)
        rows[DESIGN] = design.astype(self.dtype, copy=False)
        if picks is not None:
            rows[PICKS] = picks.astype(np.int32, copy=False)
        return rows

    def _run(
        self, which: np.ndarray, design: np.ndarray, picks: np.ndarray | None, names: list[str]
    ) -> Arrays:
        rows = self._rows(which, design, picks)
        if not self.n_pieces:
            names = [*names, "owners"]
        found = self.scorer(rows, len(which), lambda found: {name: found[name] for name in names})
        if not self.n_pieces:
            self._lay_out(found.pop("owners")[0])
        return found

    def score(self, which: np.ndarray, x: np.ndarray, picks: np.ndarray | None) -> Scores:
        counts = self.counts[which]
        design = self.box.values(x, counts)
        found = self._run(which, design, picks, self._names)
        values, gradients = found["values"].astype(float), found.get(GRADIENTS)
        void = np.isnan(values[:, 0] if self.n_pieces == 1 else values[:, : self.n_pieces].max(1))
        if self.box.ordered:
            void |= ~self.box.fits(counts)
        if self._order is not None:
            order = np.arange(len(x))[:, None], self._order[which]
            values, gradients = values[order], None if gradients is None else gradients[order]
        objective = values[:, 0] if self.n_pieces == 1 else values[:, : self.n_pieces].max(axis=1)
        limits, bands = self._limits.take(which, 0), self._bands.take(which, 0)
        objective = np.where(void, np.nan, objective)
        return Scores(self.box.unit(design, x), design, values, gradients, limits, bands, objective)

    def _limits_and_bands(self) -> tuple[np.ndarray, np.ndarray]:
        """[case, constraint]. An objective that is not minimised is the first constraint."""
        limits, bands = self.each(LIMITS), self.each(BANDS)
        if len(self.problem.objectives) == 1:
            return limits, bands
        cap = np.full(self.size, np.inf) if CAP not in self._swept else self.each(CAP)
        return np.c_[cap, limits], np.c_[np.zeros(self.size), bands]

    def _lay_out(self, owners: np.ndarray) -> None:
        self.n_pieces, self._order = int(np.count_nonzero(owners == 0)), None
        self.owners = owners[self.n_pieces :] - 1
        if SECOND in self._swept:
            self._order = np.where(self.each(SECOND)[:, None], swapped(owners), range(len(owners)))
        self._limits, self._bands = (
            each[:, self.owners].astype(float) for each in self._limits_and_bands()
        )

    def queue(
        self, function: DeviceDescents, method: Method, which: np.ndarray, starts: np.ndarray,
        picks: np.ndarray | None,
    ) -> tuple[Batched, Arrays]:  # fmt: skip
        """The program that descends from these starts on the device, and its rows."""
        counts, (limits, bands) = self.counts[which], self._limits_and_bands()
        rows = self._rows(which, self.box.shares(starts, counts), picks)
        rows |= {START: rows.pop(DESIGN), COUNT: counts, LIMITS: limits[which], BANDS: bands[which]}
        rows |= {SECOND: self.each(SECOND)[which]} if SECOND in self._swept else {}
        steps = method.most_steps(usual_steps(self.box.size))
        settings = {QUEUED: len(which), STEPS: steps, RATE: method.rate}
        shared = {BOUNDS: self.box.bounds(), **{k: np.array(v) for k, v in settings.items()}}
        shared, rows = cast((self._shared | shared, rows), self.dtype)
        return Batched(function, shared, rows, self.dtype, self._device), rows

    def missed(self, scores: Scores, bands: np.ndarray) -> np.ndarray:
        """The violation of each row after the pieces."""
        values = scores.values[:, self.n_pieces :]
        return violations(values, scores.limits, bands, rounding_of(np.dtype(self.dtype)), np)

    def describe(self, which: np.ndarray, x: np.ndarray, picks: np.ndarray | None) -> Arrays:
        """What is kept of a design besides its rank: both objectives, and what is carried."""
        if self._scoring.carried is None and len(self.problem.objectives) == 1:
            return {}
        names = [name for name in self.scorer.executable.results if name.startswith(CARRIED)]
        design = self.box.values(x, self.counts[which])
        found = self._run(which, design, picks, [*names, "values"])
        values, pieces = found.pop("values").astype(float), self.n_pieces
        if len(self.problem.objectives) > 1:
            found["first"] = values[:, :pieces].max(axis=1)
            found["second"] = values[:, pieces : 2 * pieces].max(axis=1)
        return found
