"""Keeps the best designs found so far, as chunks finish in any order."""

import threading
from abc import ABC, abstractmethod
from collections import defaultdict

import numpy as np

from shieldjax.algorithms.ranking import improves, non_dominated
from shieldjax.engine.description.blocks import Chunk
from shieldjax.engine.description.grid import Grid, Positions
from shieldjax.engine.description.shapes import Arrays
from shieldjax.optimisation.searches.exhaustive import NAN_TESTED

# `min` drops NaN from twice this many entries on, and a padded block may be twice its grid.
_SURELY_SOUND = 2048


def _pick(positions: Positions, index: np.ndarray) -> np.ndarray:
    return index + positions.start if isinstance(positions, range) else positions[index]


class Incumbents(ABC):
    """Collects the best designs of a search. A chunk's whole result is its checkpoint note.

    `choice` becomes a design's flat position among all the choices. It breaks ties, so that the
    answer does not depend on which chunk came first.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid, self._merging = grid, threading.Lock()
        self.voids = 0
        self.void: tuple[int, int] | None = None  # the first point and choice with no answer

    def open(self, resuming: bool) -> bool:
        return resuming

    def accept(self, chunk: Chunk, result: Arrays) -> Arrays:
        rows = dict(result)
        voids, void, _ = rows.pop("voids"), rows.pop("void"), rows.pop(NAN_TESTED, None)
        rows["point"], rows["choice"] = self._locate(chunk, rows["point"], rows["choice"])
        with self._merging:
            self._merge(rows)
            if voids:
                point, choice = self._locate(chunk, void[:, 0], void[:, 1:])
                place = int(point[0]), int(choice[0])
                self.voids, self.void = self.voids + int(voids), min(place, self.void or place)
        return result

    def holds(self, chunk: Chunk, note: Arrays) -> bool:
        return True

    def restore(self, chunk: Chunk, note: Arrays) -> None:
        self.accept(chunk, note)

    def _locate(self, chunk: Chunk, point: np.ndarray, choice: np.ndarray) -> tuple:
        flat = np.zeros(len(point), np.int64)
        for size, positions, index in zip(
            self._grid.shape[1:], chunk.positions[1:], choice.T, strict=True
        ):
            flat = flat * size + _pick(positions, index)
        return _pick(chunk.positions[0], point), flat

    @abstractmethod
    def _merge(self, rows: Arrays) -> None:
        """Keep whichever of these designs, and of those held, are the best."""


class BestDesigns(Incumbents):
    """One design for each point."""

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        self.designs: Arrays = {}

    def holds(self, chunk: Chunk, note: Arrays) -> bool:
        """The first release could lose the best design of a large block, and leave no sign."""
        return NAN_TESTED in note or self._grid.size < _SURELY_SOUND

    def _merge(self, rows: Arrays) -> None:
        if not self.designs and len(rows["point"]) == self._grid.shape[0]:
            self.designs = {name: np.array(values) for name, values in rows.items()}
            return
        if not self.designs:
            for name, values in rows.items():
                self.designs[name] = np.zeros(
                    (self._grid.shape[0], *values.shape[1:]), values.dtype
                )
            self.designs["objective"][:] = np.nan
            self.designs["choice"][:] = np.iinfo(np.int64).max
        # A resumed run may have begun by another method, whose chunks carried other outputs.
        self.designs = {name: self.designs[name] for name in self.designs.keys() & rows.keys()}
        held, points = self.designs, rows["point"]
        new, old = (
            (rows["violation"], rows["objective"]),
            (held["violation"][points], held["objective"][points]),
        )
        better = improves(new, old) | (
            ~improves(old, new) & (rows["choice"] < held["choice"][points])
        )
        if better.any():
            for name, values in held.items():
                values[points[better]] = rows[name][better]


def concatenate(parts: list[Arrays]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def select(rows: Arrays, index: np.ndarray) -> Arrays:
    return {name: values[index] for name, values in rows.items()}


def by_point(rows: Arrays) -> list[Arrays]:
    """Rows that are in order of their point, split at each new one."""
    starts = np.flatnonzero(np.diff(rows["point"])) + 1
    return [select(rows, index) for index in np.split(np.arange(len(rows["point"])), starts)]


def front_of(rows: Arrays) -> Arrays:
    rows = select(rows, np.argsort(rows["choice"], kind="stable"))
    return select(rows, non_dominated(rows["violation"], rows["objective"], rows["second"]))


class ParetoFronts(Incumbents):
    """A front for each point."""

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        self.fronts: dict[int, list[Arrays]] = defaultdict(list)

    def _merge(self, rows: Arrays) -> None:
        for part in by_point(rows):
            front = self.fronts[int(part["point"][0])]
            front[:] = [front_of(concatenate([*front, part]))]
