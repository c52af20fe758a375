"""Runs the search that suits a statement, over some operating points."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from shieldjax.algorithms.stopping import usual_steps
from shieldjax.engine.description.blocks import ChunkSpec, block_of
from shieldjax.engine.description.grid import Axis, Column, Grid
from shieldjax.engine.description.shapes import Arrays
from shieldjax.engine.planning.plan import Job
from shieldjax.optimisation.problem.definition import BANDS, LIMITS
from shieldjax.optimisation.problem.method import SQP
from shieldjax.optimisation.problem.statement import POINT, Statement
from shieldjax.optimisation.searches import batch_sizing
from shieldjax.optimisation.searches.assignment import FINALISTS, Assignment
from shieldjax.optimisation.searches.descents import BY_SQP, Descents
from shieldjax.optimisation.searches.exhaustive import FrontSearch, Search
from shieldjax.optimisation.searches.incumbents import BestDesigns, ParetoFronts
from shieldjax.optimisation.searches.local import LONGEST_HISTORY, LocalSearch
from shieldjax.runs.session import Session
from shieldjax.storage.checkpoint import fingerprint
from shieldjax.storage.workspace import require_memory

_CHUNKS_PER_BLOCK = 100
_TILES_PER_CHUNK = 8  # a tile's arrays must stay in the cache together
_BATCHES_PER_BLOCK = 4
_ROUGH_STEPS = 30  # on a minibatch, and two more for each unknown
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
        if statement.is_genetic:
            descents = self._descents(4 * FINALISTS) if statement.box.size else None
            scoring = batch_sizing.for_genetic_search(statement, cases)
            return Assignment(
                statement.problem, scoring, statement.box, statement.starts, self.history, descents
            )
        count = cases * len(statement.starts)
        descents, draws = self._descents(count), batch_sizing.minibatch(statement, count)
        steps = statement.method.most_steps(0)
        if draws is None or 0 < steps < 4:
            return descents
        assert statement.distributions is not None
        few = replace(statement, distributions=replace(statement.distributions, samples=draws))
        rough = replace(self, statement=few)._descents(count)
        first = steps - steps // 4 or _ROUGH_STEPS + 2 * statement.box.size
        rough = replace(rough, method=replace(rough.method, steps=first))
        method = replace(descents.method, steps=steps // 4 or None)
        return replace(descents, method=method, minibatch=(draws, rough))

    def _descents(self, count: int) -> Descents:
        statement = self.statement
        scoring = batch_sizing.for_descents(statement, count, self.carried)
        on_device = batch_sizing.on_device(statement, count, self.session.hardware)
        steps = max(usual_steps(statement.box.size), statement.method.most_steps(0))
        length = self.history * min(2 * steps, LONGEST_HISTORY)
        describing = scoring
        if on_device is not None:
            on_device = replace(on_device, history=length)
            describing = batch_sizing.for_outputs(statement, self.carried)
        usual = statement.problem, scoring, statement.box, statement.starts, length
        return Descents(*usual, statement.method, on_device, describing)

    def method(self, designs: Arrays) -> str:
        """The names of the methods that found these designs."""
        if self.statement.exhaustive:
            return "exhaustive"
        local = self._local
        descents = local.descents if isinstance(local, Assignment) else local
        on_device = descents.on_device if isinstance(descents, Descents) else None
        names = ["genetic"] * self.statement.is_genetic
        names += [str(on_device.method.name)] if on_device else []
        by_sqp = np.any(designs.get(BY_SQP, on_device is None)) and self.statement.box.size
        return ", ".join(names + [SQP] * bool(by_sqp))

    def _local_job(self, task: LocalSearch, grid: Grid) -> tuple[Job, list[ChunkSpec]]:
        cases = 1
        if isinstance(task, Descents):
            descents = _BATCHES_PER_BLOCK * max(task.scoring.rows, 64)
            descents = min(descents, _MOST_GRADIENTS // task.box.size**2)
            descents = descents if task.on_device is None else task.on_device.rows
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
