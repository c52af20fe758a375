"""Spectral elements on 0..1, graded toward both ends.

A field is a polynomial in each element, held by its values at the Gauss-Lobatto nodes. The mesh
depends only on its size, so NumPy builds it, and its eigenmodes, once.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre

from shieldjax.numerics.solvers.inverse import apply, product

DEGREE = 6
# Elements are spread evenly in a blend of x and (x + floor)^_GRADING, x the distance to an end.
_GRADING, _EVEN_SHARE = 1 / 12, 0.35
# Differences across a finer mesh would be lost in rounding.
_FLOOR = {"float64": 1e-9, "float32": 3e-3}

_POINTS = np.r_[-1, legendre.Legendre.basis(DEGREE).deriv().roots().real, 1]
_WEIGHTS = 2 / (DEGREE * (DEGREE + 1) * legendre.Legendre.basis(DEGREE)(_POINTS) ** 2)
# From the values at the nodes to Legendre coefficients, and to slopes at the nodes.
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_POINTS, DEGREE))
_TO_SLOPES = legendre.legval(_POINTS, legendre.legder(_TO_LEGENDRE)).T


class Modes(NamedTuple):
    """Solutions of −v″ = λv with level ends, as [even or odd, mode]. The first is the constant."""

    eigenvalues: np.ndarray
    at_start: np.ndarray  # v(0)
    projection: np.ndarray  # [even or odd, mode, node]: from a field to its amplitudes


@dataclass(frozen=True, eq=False)
class Mesh:
    """Symmetric about ½. Its arrays are double precision whatever the fields are."""

    edges: np.ndarray

    @cached_property
    def widths(self) -> np.ndarray:
        half = np.diff(self.edges[: len(self.edges) // 2 + 1])
        return np.r_[half, half[::-1]]

    @cached_property
    def members(self) -> np.ndarray:
        """The nodes of each element."""
        members = DEGREE * np.arange(len(self.widths))[:, None] + np.arange(DEGREE + 1)
        return members.astype(np.int32)  # one mesh serves JAX with and without 64 bits

    @cached_property
    def nodes(self) -> np.ndarray:
        return np.append(self.edges[:-1, None] + np.outer(self.widths, _POINTS[:-1] + 1) / 2, 1)

    @cached_property
    def weights(self) -> np.ndarray:
        """The share of the length that belongs to each node."""
        return np.bincount(self.members.ravel(), np.outer(self.widths / 2, _WEIGHTS).ravel())

    @cached_property
    def _gradient(self) -> np.ndarray:
        """G, such that |G f|² = ∫ f′² dx."""
        rows = np.zeros((len(self.widths), DEGREE + 1, len(self.nodes)))
        for element, (width, members) in enumerate(zip(self.widths, self.members, strict=True)):
            rows[element][:, members] = np.sqrt(2 * _WEIGHTS / width)[:, None] * _TO_SLOPES
        return rows.reshape(-1, len(self.nodes))

    @cached_property
    def stiffness(self) -> np.ndarray:
        """The matrix of −d²/dx² with level ends, each row times its node's weight."""
        return self._gradient.T @ self._gradient

    @cached_property
    def modes(self) -> Modes:
        # Singular values span half as many decades as eigenvalues, and so keep their digits.
        root, size = np.sqrt(self.weights), len(self.nodes)
        half = np.eye(size)[:, : size // 2 + 1]
        even, odd = half + half[::-1], (half - half[::-1])[:, :-1]
        values, vectors = np.zeros((2, half.shape[1])), np.zeros((2, half.shape[1], size))
        for parity, basis in enumerate((even, odd)):
            basis = basis / np.linalg.norm(basis, axis=0)
            _, singular, shapes = np.linalg.svd(self._gradient / root @ basis, full_matrices=False)
            values[parity, : len(singular)] = singular[::-1] ** 2
            vectors[parity, : len(singular)] = shapes[::-1] @ basis.T
        vectors -= (vectors @ root)[..., None] * root
        values[0, 0], vectors[0, 0] = 0, root
        values[1, -1] = 1  # there is one odd mode fewer: this one is empty
        return Modes(values, vectors[..., 0] / root[0], vectors * root)

    def outflow(self, field: Array) -> Array:
        """stiffness @ field, from differences: it sums to zero, and is zero for a level field."""
        local = 2 * _TO_SLOPES.T @ (_WEIGHTS[:, None] * _TO_SLOPES)
        # The flow across the gap after each node, from the drop across each gap of its element.
        flow = np.cumsum(np.cumsum(local, axis=0), axis=1)[:-1, :-1]
        drops = -jnp.diff(field).reshape(-1, DEGREE) / self.widths[:, None].astype(field.dtype)
        return jnp.diff(jnp.pad(apply(jnp.asarray(flow, field.dtype), drops).ravel(), 1))

    def interpolate(self, field: Array, x: Array) -> Array:
        """The field at the points `x`."""
        element, local = self.locate(x)
        values = field[self.members][element]
        rises = product(values - values[:, :1], jnp.asarray(_TO_LEGENDRE.T, field.dtype))
        return values[:, 0] + _legendre_sum(rises, local)

    def accumulate(self, amounts: Array, x: Array) -> Array:
        """How much lies before each `x`, of a field whose nodes hold these amounts."""
        element, local = self.locate(x)
        share = (self.widths[:, None] / 2 / self.weights[self.members]).astype(amounts.dtype)
        primitive = jnp.asarray(legendre.legint(_TO_LEGENDRE, lbnd=-1).T, amounts.dtype)
        series = product(amounts[self.members] * share, primitive)
        totals = series.sum(-1)
        return (jnp.cumsum(totals) - totals)[element] + _legendre_sum(series[element], local)

    def tails(self, field: Array) -> Array:
        """The size of the highest Legendre term in each element, which gauges the error there."""
        values = field[self.members]
        highest = jnp.asarray(_TO_LEGENDRE[-1:], field.dtype)
        return jnp.abs(apply(highest, values - values[:, :1]))[:, 0]

    def locate(self, x: Array) -> tuple[Array, Array]:
        """The element that holds each point, and where in it the point is, from −1 to 1."""
        edges = jnp.asarray(self.edges, x.dtype)
        element = jnp.sum(x[:, None] >= edges[1:-1], axis=1)
        return element, 2 * (x - edges[element]) / (edges[element + 1] - edges[element]) - 1


def _legendre_sum(coefficients: Array, x: Array) -> Array:
    before, now, total = jnp.zeros_like(x), jnp.ones_like(x), coefficients[:, 0]
    for n in range(1, coefficients.shape[1]):
        before, now = now, ((2 * n - 1) * x * now - (n - 1) * before) / n
        total += coefficients[:, n] * now
    return total


def graded_mesh(cells: int, dtype: np.dtype) -> Mesh:
    """A mesh with at least this many gaps between its nodes."""
    return _graded_mesh(-(-cells // (2 * DEGREE)), _FLOOR[np.dtype(dtype).name])


@cache
def _graded_mesh(per_half: int, floor: float) -> Mesh:
    x = np.geomspace(floor, 0.5 + floor, 4096) - floor
    graded = (x + floor) ** _GRADING - floor**_GRADING
    blend = _EVEN_SHARE * 2 * x + (1 - _EVEN_SHARE) * graded / graded[-1]
    half = np.interp(np.arange(1, per_half) / per_half, blend, x)
    return Mesh(np.r_[0, half, 0.5, 1 - half[::-1], 1])
