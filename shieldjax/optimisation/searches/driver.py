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
_MOST_GRADIENTS = 2**21  # in a block of descents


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
            job, specs = self._exhaustive_job(grid)
        else:
            job, specs = self._local_job(self._local, grid)
        return self._complete(job, specs, BestDesigns(grid), kept)

    def fronts(self) -> ParetoFronts:
        """The Pareto front at each point, where only choices are varied."""
        statement = self.statement
        grid = self._grid(np.arange(statement.points.size), {})
        if statement.exhaustive:
            task = FrontSearch(
                statement.problem, fast_compile=batch_sizing.is_small(statement, grid.size)
            )
            job = Job(task, grid, statement.dtype)
            specs = self.session.specs(job)
        else:
            job, specs = self._local_job(replace(self._local, front=True), grid)  # type: ignore[call-arg]
        return self._complete(job, specs, ParetoFronts(grid), kept=True)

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
        if not statement.is_genetic:
            scoring = batch_sizing.for_descents(
                statement, cases * len(statement.starts), self.carried
            )
            return Descents(statement.problem, scoring, *usual)
        descending = None
        if statement.box.size:
            descending = batch_sizing.for_descents(statement, 4 * FINALISTS, self.carried)
        scoring = batch_sizing.for_genetic_search(statement, cases)
        return Assignment(statement.problem, scoring, *usual, descending=descending)

    def _local_job(self, task: LocalSearch, grid: Grid) -> tuple[Job, list[ChunkSpec]]:
        cases = 1
        if isinstance(task, Descents):
            descents = min(
                _BATCHES_PER_BLOCK * max(task.scoring.rows, 64), _MOST_GRADIENTS // task.box.size**2
            )
            cases = max(descents // len(task.starts), 1)
        specs = [ChunkSpec(block_of([*map(len, group)], cases)) for group in grid.groups]
        return Job(task, grid, self.statement.dtype), specs

    def _exhaustive_job(self, grid: Grid) -> tuple[Job, list[ChunkSpec]]:
        statement = self.statement
        task = Search(statement.problem, fast_compile=batch_sizing.is_small(statement, grid.size))
        job = Job(task, grid, statement.dtype)
        specs = self.session.specs(job)
        tile = min(math.prod(spec.block) for spec in specs)
        if statement.n_choices <= tile or job.footprint(grid.groups[0]).iterates:
            return job, specs
        # A closed form finishes a tile sooner than Python can hand over the next one.
        most = min(tile * _CHUNKS_PER_BLOCK, max(grid.size // self.session.hardware.workers, tile))
        tile = max(tile // _TILES_PER_CHUNK, 1)
        specs = [ChunkSpec(block_of([*map(len, group)], most)) for group in grid.groups]
        return Job(replace(task, tile=tile, fast_compile=False), grid, statement.dtype), specs

    def _complete(self, job: Job, specs: list[ChunkSpec], incumbents: Any, kept: bool) -> Any:
        session, identity = self.session, None
        chunks = sum(
            math.prod(math.ceil(len(along) / n) for along, n in zip(group, spec.block, strict=True))
            for group, spec in zip(job.grid.groups, specs, strict=True)
        )
        require_memory(chunks, "vary fewer choices")  # a byte records whether each is done
        if session.workspace is not None and kept:
            identity = fingerprint(job, self.statement.study, self.statement.points)
        (session if kept else replace(session, workspace=None)).complete(
            job, specs, incumbents, identity
        )
        return incumbents
