"""A grid of checked inputs, and its division into groups that can share compiled code."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import jax
import numpy as np

from shieldjax.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

MAX_POINTS = 10**12
MAX_GROUPS = 1000

Positions: TypeAlias = range | np.ndarray


@jax.tree_util.register_static
@dataclass(frozen=True)
class Static:
    """A value that is part of the code, not of the data."""

    value: Any


def as_index(positions: Positions) -> slice | np.ndarray:
    return slice(positions.start, positions.stop) if isinstance(positions, range) else positions


@dataclass(frozen=True)
class Column:
    """The values that one input takes along an axis.

    Values of one shape are stacked in a pytree of arrays: a variant. Entry i is row `row[i]` of
    variant `variant[i]`. Without those tables there is one variant, and its rows are the entries.
    """

    variants: tuple[Any, ...]
    variant: np.ndarray | None = None
    row: np.ndarray | None = None

    def rows(self, positions: Positions) -> Any:
        """The entries at `positions`, which share a variant, stacked."""
        index = as_index(positions)
        tree = self.variants[0 if self.variant is None else self.variant[positions[0]]]
        rows = index if self.row is None else self.row[index]
        return jax.tree.map(lambda leaf: leaf[rows], tree)

    def take(self, positions: np.ndarray) -> "Column":
        variant = None if self.variant is None else self.variant[positions]
        rows = positions if self.row is None else self.row[positions]
        return Column(self.variants, variant, rows)


@dataclass(frozen=True)
class Axis:
    """One dimension of a grid. Its columns move together."""

    dim: str
    size: int
    columns: Mapping[str, Column]
    coords: Mapping[str, "xr.Variable"] = field(default_factory=dict)
    order: np.ndarray | None = None  # in which to compute the entries, if not their own

    def classes(self) -> list[Positions]:
        """The entries, divided into sets that have the same variant in every column."""
        tables = [c.variant for c in self.columns.values() if c.variant is not None]
        if not tables:
            return [range(self.size) if self.order is None else self.order]
        kinds = np.unique(np.stack(tables, axis=1), axis=0, return_inverse=True)[1].ravel()
        order = np.argsort(kinds, kind="stable")
        sets = np.split(order, np.cumsum(np.bincount(kinds))[:-1])
        if self.order is not None:
            return [self.order[np.isin(self.order, each)] for each in sets]
        return [range(s[0], s[-1] + 1) if s[-1] - s[0] < len(s) else s for s in sets]

    def sorted_by(self, name: str) -> "Axis":
        """The same axis, to be computed in the order of an input that is one number."""
        keys = np.zeros(self.size)
        for positions in self.classes():
            if isinstance(rows := self.columns[name].rows(positions), np.ndarray):
                keys[as_index(positions)] = rows
        in_order = (np.diff(keys) >= 0).all()
        return self if in_order else replace(self, order=np.argsort(keys, kind="stable"))

    def rows(self, positions: Positions) -> dict[str, Any]:
        return {name: column.rows(positions) for name, column in self.columns.items()}


@dataclass(frozen=True)
class Grid:
    """Fixed inputs, and axes that are crossed with each other."""

    fixed: Mapping[str, Any]
    axes: tuple[Axis, ...]

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(axis.dim for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def swept(self) -> set[str]:
        return {name for axis in self.axes for name in axis.columns}

    @cached_property
    def groups(self) -> list[tuple[Positions, ...]]:
        """Sub-grids, as positions along each axis, within which only numbers change."""
        if self.size > MAX_POINTS:
            raise InputError(f"the grid has {self.size:.3g} points; the limit is {MAX_POINTS:.0e}")
        classes = [axis.classes() for axis in self.axes]
        if (count := math.prod(map(len, classes))) > MAX_GROUPS:
            raise InputError(
                f"the grid has {count} combinations of options and list lengths, each of which "
                f"compiles its own code; the limit is {MAX_GROUPS}"
            )
        return list(itertools.product(*classes))

    def first_point(self, group: tuple[Positions, ...]) -> dict[str, Any]:
        """The inputs at one point of a group: a sample of their shapes."""
        point = dict(self.fixed)
        for axis, positions in zip(self.axes, group, strict=True):
            point |= jax.tree.map(lambda leaf: leaf[0], axis.rows(positions[:1]))
        return point

    def values_of(self, name: str) -> list[Any]:
        """All that is given for an input: its fixed value, or each variant along its axis."""
        columns = [axis.columns[name] for axis in self.axes if name in axis.columns]
        found = [self.fixed.get(name), *(each for column in columns for each in column.variants)]
        return [each for each in found if each is not None]

    def at(self, place: tuple[int, ...]) -> "Grid":
        """The grid of just this point."""
        axes = (
            Axis(axis.dim, 1, {name: c.take(np.array([k])) for name, c in axis.columns.items()})
            for axis, k in zip(self.axes, place, strict=True)
        )
        return Grid(self.fixed, tuple(axes))

    def describe(self, place: tuple[int, ...]) -> str:
        """A point in words, by its coordinates."""
        words = []
        for axis, k in zip(self.axes, place, strict=True):
            if (coordinate := axis.coords.get(axis.dim)) is not None:
                value, unit = coordinate.values[k], coordinate.attrs.get("units", "1")
                shown = f"{value:.6g}" if isinstance(value, np.floating) else str(value)
                numeric = isinstance(value, np.number) and unit not in ("1", "unknown")
                words.append(" ".join(f"{axis.dim} = {shown} {unit * numeric}".split()))
        return " and ".join(words)
