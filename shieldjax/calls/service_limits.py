"""Spares a model its search for hidden overheating, where the call shows that there can be none."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from shieldjax.engine.description.grid import Grid
from shieldjax.engine.description.model import Model, declared_flags
from shieldjax.materials.properties import Properties
from shieldjax.models.shields.overheating import MAY_BE_TOO_HOT

_TEMPERATURES = "t1", "t2", "t_shield"


def skip_overheating_check(model: Model, grid: Grid, unsettled: Collection[str]) -> Grid:
    """The grid, with `may_overheat` cleared on its materials if the model need not look.

    `unsettled` are the inputs that will take other values than the grid has.
    """
    materials = [each for each in grid.values_of("material") if isinstance(each, Properties)]
    if model.traits is None or not any(each.may_overheat for each in materials):
        return grid
    if MAY_BE_TOO_HOT in declared_flags(model):
        limit = min(np.min(each.max_temperature, initial=math.inf) for each in materials)
        changing = {*unsettled, *(path.root for path in model.paths)}
        if changing & {"material", *_TEMPERATURES} or _hottest(grid) > limit:
            return grid

    def cleared(value: object) -> Any:
        return replace(value, may_overheat=False) if isinstance(value, Properties) else value

    if "material" in grid.fixed:
        return Grid({**grid.fixed, "material": cleared(grid.fixed["material"])}, grid.axes)
    axes = list(grid.axes)
    for k, axis in enumerate(axes):
        if (column := axis.columns.get("material")) is not None:
            column = replace(column, variants=tuple(map(cleared, column.variants)))
            axes[k] = replace(axis, columns={**axis.columns, "material": column})
    return Grid(grid.fixed, tuple(axes))


def _hottest(grid: Grid) -> float:
    """The highest temperature of the walls and held shields. Infinite if a wall floats."""
    return max(
        np.fmax.reduce(value, axis=None, initial=0) if isinstance(value, np.ndarray) else math.inf
        for name in _TEMPERATURES
        for value in grid.values_of(name)
    )
