"""The tasks that try every choice. The grid's first axis is the operating point; the rest, choices.

Their results have a row for each design kept, with its `point` and its `choice` along each axis of
the block. `voids` counts the choices that have no answer, and `void` is the place of one.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from shieldjax.algorithms.ranking import non_dominated
from shieldjax.compiling.executables import FAST_COMPILE, Options
from shieldjax.engine.description.blocks import block_of
from shieldjax.engine.description.model import Model
from shieldjax.engine.description.shapes import Arrays
from shieldjax.engine.tasks.task import BlockInputs, Task
from shieldjax.optimisation.problem.definition import Problem
from shieldjax.optimisation.searches.reduction import best_in_tiles, places

# In the result of every block that was tested for NaN outright, as the first release's were not.
NAN_TESTED = "nan_tested"


@dataclass(frozen=True)
class OfProblem(Task):
    problem: Problem

    @property
    def model(self) -> Model:
        return self.problem.model

    @property
    def varied(self) -> list[str]:
        return self.problem.varied


def located(point: np.ndarray, choice: np.ndarray, void: np.ndarray) -> Arrays:
    """For designs at these flat positions among the choices of a block, whose voids are given."""
    return {
        "point": point,
        "choice": np.stack(np.unravel_index(choice, (1, *void.shape[1:])), axis=1)[:, 1:],
        "voids": np.asarray(void.sum()),
        "void": np.argwhere(void)[:1].copy(),
        NAN_TESTED: np.array(True),
    }


@dataclass(frozen=True)
class _Exhaustive(OfProblem):
    fast_compile: bool = field(
        default=False, kw_only=True
    )  # too little work to repay optimised code

    @property
    def revision_number(self) -> int:
        # The first release searched so many combinations locally.
        return int(len(self.problem.combinations()) > 1)

    @property
    def cpu_options(self) -> Options:
        return FAST_COMPILE if self.fast_compile else super().cpu_options

    def at_point(self, inputs: Mapping[str, Any]) -> Arrays:
        measures, _ = self.problem.measure(inputs)
        found = dict(zip(("objective", "second"), measures.objectives, strict=False))
        return {**found, "violation": self.problem.violation(measures, inputs)}


@dataclass(frozen=True)
class Search(_Exhaustive):
    """Finds each operating point's best design among a block of choices."""

    tile: int = 0  # if set, the device works through a block this many choices at a time

    @property
    def cpu_options(self) -> Options:
        # The usual ones suit scans. Reducing tiles needs none of them.
        return {} if self.tile else super().cpu_options

    def on_block(self, block: tuple[int, ...], inputs: BlockInputs) -> Arrays:
        tile = (1, *block_of(block[1:], self.tile)) if self.tile else block
        counts = [math.ceil(whole / part) for whole, part in zip(block, tile, strict=True)]

        constrained = bool(self.problem.constraints)

        @jax.jit
        def score(corner: Array) -> Arrays:
            axes = tuple(
                rows
                if count == 1
                else jax.tree.map(partial(jnp.take, indices=at, axis=0, mode="clip"), rows)
                for rows, at, count in zip(inputs.axes, places(corner, tile), counts, strict=True)
            )
            return Task.on_block(self, tile, inputs._replace(axes=axes))

        corners = (np.array(list(np.ndindex(*counts))) * tile).reshape(counts[0], -1, len(tile))
        return best_in_tiles(score, jnp.asarray(corners), inputs.extent, constrained)

    def on_host(self, block: Arrays, extent: tuple[int, ...]) -> Arrays:
        rows = {name: values[: extent[0]].copy() for name, values in block.items()}
        return {
            **rows,
            "point": np.arange(extent[0]),
            "choice": rows["choice"][:, 1:],
            "voids": np.asarray(rows["voids"].sum()),
            "void": rows["void"][rows["voids"] > 0][:1],
            NAN_TESTED: np.array(True),
        }


@dataclass(frozen=True)
class FrontSearch(_Exhaustive):
    """Finds each operating point's non-dominated choices in a block, or else its nearest one."""

    def on_host(self, block: Arrays, extent: tuple[int, ...]) -> Arrays:
        block = {k: v.reshape(extent[0], -1) for k, v in super().on_host(block, extent).items()}
        kept = [
            non_dominated(*each)
            for each in zip(block["violation"], block["objective"], block["second"], strict=True)
        ]
        point, choice = np.repeat(np.arange(extent[0]), list(map(len, kept))), np.concatenate(kept)
        rows = {name: values[point, choice] for name, values in block.items()}
        return rows | located(point, choice, np.isnan(block["objective"]).reshape(extent))
