"""Linear interpolation between scattered points of a plane, over their Delaunay triangles."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from shieldjax.errors import InputError

# Points that should lie along one edge, but for their measurement, make triangles this thin: a
# height over a longest side.
_SLIVER = 0.02


class Triangles(NamedTuple):
    """A piecewise-linear surface. Each array is [triangle, ..., 3], and acts on (x, y, 1)."""

    depths: np.ndarray  # inside each of its sides, as a share of the points' extent
    planes: np.ndarray  # of each value

    @classmethod
    def through(cls, points: np.ndarray, values: np.ndarray, what: str) -> "Triangles":
        """The surface through `values`, as [point, value], at `points`, as [point, 2]."""
        from scipy.spatial import Delaunay, QhullError

        extent = np.ptp(points, axis=0)
        in_line = InputError(f"{what} needs at least three points that are not in one line")
        try:
            mesh = Delaunay(points / np.where(extent > 0, extent, 1))
        except (QhullError, ValueError):
            raise in_line from None
        corners = mesh.points[mesh.simplices]
        sides = np.linalg.norm(np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1), axis=2)
        matrices = np.concatenate([corners, np.ones((len(corners), 3, 1))], axis=2)
        heights = np.abs(np.linalg.det(matrices))[:, None] / sides
        kept = _without_edge_slivers(
            heights.min(axis=1) < _SLIVER * sides.max(axis=1), mesh.neighbors
        )
        if not kept.any():
            raise in_line
        weights = np.linalg.inv(matrices[kept]).swapaxes(1, 2) / np.append(extent, 1)
        planes = np.einsum("tcv,tcx->tvx", values[mesh.simplices[kept]], weights)
        return cls(weights * heights[kept, :, None], planes)

    def __call__(self, point: Array) -> tuple[Array, Array]:
        """The values, and how far the point is outside. There, the nearest triangle runs on."""
        place = jnp.append(point, 1)
        depths, planes = (jnp.asarray(each, point.dtype) for each in self)
        depth = jnp.sum(depths * place, axis=-1).min(axis=1)
        return jnp.sum(planes[jnp.argmax(depth)] * place, axis=-1), -jnp.max(depth)


def _without_edge_slivers(thin: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """Which triangles to keep: not thin ones at the edge, which join far points across near."""
    kept = np.append(np.ones(len(thin), bool), False)  # the last stands for the outside
    while (bare := thin & kept[:-1] & ~kept[neighbours].all(axis=1)).any():
        kept[:-1] &= ~bare
    return kept[:-1]
