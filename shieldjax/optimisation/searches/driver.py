"""Runs the search that suits a statement, over some operating points."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from shieldjax.engine.description.blocks import ChunkSpec, block_of
from shieldjax.engine.description.grid import Axis, Column, Grid
from shieldjax.engine.description.shapes import Arrays
from shieldjax.engine.planning.plan import Job
from shieldjax.optimisation.problem.definition import BANDS, LIMITS
from shieldjax.optimisation.problem.statement import POINT, Statement
from shieldjax.optimisation.searches import batch_sizing
from shieldjax.optimisation.searches.exhaustive import FrontSearch, Search
from shieldjax.optimisation.searches.incumbents import BestDesigns, ParetoFronts
from shieldjax.optimisation.searches.local import FINALISTS, Assignment, Descents, LocalSearch
from shieldjax.runs.session import Session
from shieldjax.storage.checkpoint import fingerprint
from shieldjax.storage.workspace import require_memory

_CHUNKS_PER_BLOCK = 100
_TILES_PER_CHUNK = 8  # a tile's arrays must stay in the cache together
_BATCHES_PER_BLOCK = 4
_MOST_SLOPES = 2**21  # in a block of descents


@dataclass(frozen=True)
class Searcher:
    statement: Statement
    session: Session
    history: bool = False
    carried: tuple[str, ...] | None = None  # outputs that a descent's own program is to give
    repeats: int = 1  # about how many problems each operating point will pose at once

    def best(
        self, points: np.ndarray, more: Arrays | None = None, kept: bool = True
    ) -> BestDesigns:
        """The best design at each of these points. `more` has a row of settings for each.

        Only a search that is `kept` can be resumed.
        """
        grid = self._grid(points, more or {})
        if self.statement.exhaustive:
            job, cuts = self._tiled(grid)
        else:
            job, cuts = self._steered(self._local, grid)
        return self._complete(job, cuts, BestDesigns(grid), kept)

    def fronts(self) -> ParetoFronts:
        """Over choices alone."""
        statement = self.statement
        grid = self._grid(np.arange(statement.points.size), {})
        if statement.exhaustive:
            task = FrontSearch(
                statement.problem, fast_compile=batch_sizing.is_little(statement, grid.size)
            )
            job = Job(task, grid, statement.dtype)
            cuts = self.session.specs(job)
        else:
            job, cuts = self._steered(replace(self._local, front=True), grid)  # type: ignore[call-arg]
        return self._complete(job, cuts, ParetoFronts(grid), kept=True)

    def _grid(self, points: np.ndarray, more: Arrays) -> Grid:
        statement = self.statement
        fixed = {**statement.points.fixed, **statement.settings}
        limits = {LIMITS: statement.limits, BANDS: statement.bands}
        if len(statement.limits) == 1:
            fixed |= {name: rows[0] for name, rows in limits.items()}
        else:
            more = more | {name: rows[points] for name, rows in limits.items()}
        if not statement.exhaustive:
            fixed |= batch_sizing.samples(statement)
        columns = statement.point_columns(points) | {k: Column((v,)) for k, v in more.items()}
        return Grid(fixed, (Axis(POINT, len(points), columns), *statement.choices))

    @cached_property
    def _local(self) -> LocalSearch:
        statement = self.statement
        cases = statement.points.size * self.repeats * statement.n_choices
        usual = statement.box, statement.starts, self.history
        if not statement.breeds:
            scoring = batch_sizing.for_descents(
                statement, cases * len(statement.starts), self.carried
            )
            return Descents(statement.problem, scoring, *usual)
        descending = None
        if statement.box.size:
            descending = batch_sizing.for_descents(statement, 4 * FINALISTS, self.carried)
        scoring = batch_sizing.for_breeding(statement, cases)
        return Assignment(statement.problem, scoring, *usual, descending=descending)

    def _steered(self, task: LocalSearch, grid: Grid) -> tuple[Job, list[ChunkSpec]]:
        cases = 1
        if isinstance(task, Descents):
            descents = min(
                _BATCHES_PER_BLOCK * max(task.scoring.rows, 64), _MOST_SLOPES // task.box.size**2
            )
            cases = max(descents // len(task.starts), 1)
        cuts = [ChunkSpec(block_of([*map(len, group)], cases)) for group in grid.groups]
        return Job(task, grid, self.statement.dtype), cuts

    def _tiled(self, grid: Grid) -> tuple[Job, list[ChunkSpec]]:
        statement = self.statement
        task = Search(statement.problem, fast_compile=batch_sizing.is_little(statement, grid.size))
        job = Job(task, grid, statement.dtype)
        cuts = self.session.specs(job)
        tile = min(math.prod(cut.block) for cut in cuts)
        if statement.n_choices <= tile or job.footprint(grid.groups[0]).iterates:
            return job, cuts
        # A closed form finishes a tile sooner than Python can hand over the next one.
        most = min(tile * _CHUNKS_PER_BLOCK, max(grid.size // self.session.hardware.workers, tile))
        tile = max(tile // _TILES_PER_CHUNK, 1)
        cuts = [ChunkSpec(block_of([*map(len, group)], most)) for group in grid.groups]
        return Job(replace(task, tile=tile, fast_compile=False), grid, statement.dtype), cuts

    def _complete(self, job: Job, cuts: list[ChunkSpec], keeper: Any, kept: bool) -> Any:
        session, identity = self.session, None
        chunks = sum(
            math.prod(math.ceil(len(along) / n) for along, n in zip(group, cut.block, strict=True))
            for group, cut in zip(job.grid.groups, cuts, strict=True)
        )
        require_memory(chunks, "vary fewer choices")  # a byte records whether each is done
        if session.workspace is not None and kept:
            identity = fingerprint(job, self.statement.study, self.statement.points)
        (session if kept else replace(session, workspace=None)).complete(
            job, cuts, keeper, identity
        )
        return keeper
