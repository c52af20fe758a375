"""The augmented Lagrangian (Birgin and Martínez 2014), which turns constraints into one function.

    merit = max over shares w of (w·pieces − |w − λ|²/2ρ) + Σ ((λ + ρc)₊² − λ²)/2ρ

The objective is the greatest of its pieces, and c is a constraint's excess over its limit. After
each rough minimisation the multipliers λ take the merit's derivatives by the rows, and a penalty ρ
grows if its row is slow to settle. Everything here is for one descent.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from shieldjax.algorithms.ranking import rounding_of, violations
from shieldjax.algorithms.stopping import TOLERANCES

# A stiff penalty jams a method with bounds, so it starts soft, and grows only on good evidence.
_FIRST_PENALTY, _GROWTH, _STIFF_PENALTY = 1.0, 5.0, 1e6
_SLOW = 0.5  # of the last residual
_INEXACTNESS = 0.02  # the gradient at which a minimisation ends, over the multipliers' change
# Of a residual. Multipliers near their value from the infeasible side, so the aim is further in.
_MARGIN = 0.3


class Rows(NamedTuple):
    """A problem's values are the objective's pieces, and then the entries of each constraint."""

    terms: np.ndarray  # 0 for a piece, and then the number of each row's constraint
    limits: Array  # for each row after the pieces
    bands: Array

    @property
    def n_pieces(self) -> int:
        return int(np.count_nonzero(self.terms == 0))

    @property
    def n_terms(self) -> int:
        return int(self.terms.max()) + 1

    def objective(self, values: Array) -> Array:
        pieces = values[: self.n_pieces]
        return jnp.where(jnp.isnan(pieces).any(), jnp.nan, pieces.max())

    def greatest(self, values: Array, term: Array) -> Array:
        """1 in the greatest row of a term, and 0 in the rest."""
        first = jnp.argmax(jnp.where(self.terms == term, jnp.nan_to_num(values), -jnp.inf))
        return ((jnp.arange(len(values)) == first) & jnp.isfinite(values)).astype(values.dtype)


class Lagrangian(NamedTuple):
    """Each array has an entry for each row. Rows are divided by their `scales`."""

    scales: Array
    multipliers: Array
    penalties: Array
    margins: Array  # how far inside its limit each constraint aims, besides the least margin
    residuals: Array  # at the last update

    @classmethod
    def first(cls, rows: Rows) -> "Lagrangian":
        zero = jnp.zeros(len(rows.terms), rows.limits.dtype)
        return cls(zero + 1, zero, zero + _FIRST_PENALTY, zero, zero)

    def scaled(self, rows: Rows, term: Array, values: Array, reach: Array) -> "Lagrangian":
        """With a scale for one term, whose gradient would change it by `reach` across the box."""
        own = (rows.terms == term) & jnp.isfinite(values)
        away = jnp.where(own, values - jnp.r_[jnp.zeros(rows.n_pieces), rows.limits], -jnp.inf)
        size = jnp.abs(jnp.nan_to_num(away.max(), posinf=0, neginf=0))
        scale = jnp.maximum(size, reach / jnp.where(term == 0, 10, 1))
        scale = jnp.where(scale > 0, scale, 1)
        # An objective that hardly changes would be swamped by the usual penalty.
        weight = jnp.where((term == 0) & (rows.terms > 0) & (reach > 0), reach / scale, 1)
        return self._replace(
            scales=jnp.where(rows.terms == term, scale, self.scales),
            penalties=self.penalties * jnp.minimum(weight, 1),
        )

    def stiff(self) -> "Lagrangian":
        """A fresh start, with penalties that put the constraints first."""
        zero = 0 * self.scales
        return Lagrangian(self.scales, zero, zero + _STIFF_PENALTY, zero, zero)

    def _least_margins(self, rows: Rows) -> Array:
        """A value that hardly changes, as a reduction near 1, gets a margin nearer its rounding."""
        size, scales = jnp.abs(rows.limits), self.scales[rows.n_pieces :]
        size = jnp.where(size == 0, scales / 10, jnp.clip(10 * scales, size / 32, size))
        return TOLERANCES[size.dtype.name].margin * size

    def violation(self, rows: Rows, values: Array) -> Array:
        zero = (rows.limits == 0) & (rows.bands > 0)  # which has no size for a band to be part of
        bands = jnp.where(zero, jnp.maximum(self._least_margins(rows), rows.bands), rows.bands)
        rounding = rounding_of(values.dtype)
        return violations(values[rows.n_pieces :], rows.limits, bands, rounding).sum()

    def _excesses(self, rows: Rows, values: Array) -> Array:
        """Each piece over the greatest, and each constraint over its aim: −inf if it is unused."""
        n, scales = rows.n_pieces, self.scales[rows.n_pieces :]
        margins = jnp.where(
            rows.bands > 0, 0, self._least_margins(rows) + self.margins[n:] * scales
        )
        excesses = jnp.r_[values[:n] - rows.objective(values), values[n:] - rows.limits + margins]
        return jnp.where(jnp.isnan(excesses), -jnp.inf, excesses / self.scales)

    def weights(self, rows: Rows, values: Array) -> Array:
        """The merit's derivative by each scaled row."""
        pushed, n = self.multipliers + self.penalties * self._excesses(rows, values), rows.n_pieces
        shares = jnp.ones(1)
        if n > 1:
            shares = optax.projections.projection_simplex(jnp.maximum(pushed[:n], -2))
        return jnp.r_[shares, jnp.maximum(pushed[n:], 0)]

    def merit(self, rows: Rows, values: Array) -> Array:
        weights = self.weights(rows, values)
        excesses = jnp.where(weights > 0, self._excesses(rows, values), 0)
        terms = weights * excesses - (weights - self.multipliers) ** 2 / (2 * self.penalties)
        return rows.objective(values) / self.scales[0] + terms[int(rows.n_pieces == 1) :].sum()

    def slack(self, rows: Rows, values: Array) -> tuple[Array, Array]:
        """What the objective could gain by meeting each limit exactly, and what it must give up."""
        weights = self.weights(rows, values)
        excesses = self._replace(margins=0 * self.margins)._excesses(rows, values)
        least = jnp.r_[jnp.zeros(rows.n_pieces), self._least_margins(rows)] / self.scales
        gain, cost = (jnp.where(weights > 0, weights * x, 0) for x in (jnp.abs(excesses), least))
        return gain.sum(), cost.sum()

    def is_solved(self, rows: Rows, values: Array, gain: Array) -> Array:
        """Whether an update would change the gradient by more than what is left of it."""
        weights = self.weights(rows, values)
        change = jnp.abs(weights - self.multipliers).sum() + (weights * self.margins).sum()
        return gain <= _INEXACTNESS * change

    def updated(
        self, rows: Rows, values: Array, error: Array, stalled: Array
    ) -> tuple["Lagrangian", Array]:
        """The next subproblem, and whether the constraints have proved impossible to meet.

        A residual below `error` may only be that of the minimisation. One that `stalled` is eased.
        """
        weights, tolerances = self.weights(rows, values), TOLERANCES[values.dtype.name]
        residuals = (weights - self.multipliers) / self.penalties
        slow = (residuals * self.residuals > _SLOW * self.residuals**2) & ~stalled
        slow &= jnp.abs(residuals) > jnp.maximum(error, tolerances.margin)
        slow = jnp.where(rows.terms == 0, (slow & (rows.terms == 0)).any(), slow)
        factors, most = (
            jnp.where(slow, _GROWTH, jnp.where(stalled, 1 / _GROWTH, 1)),
            1 / tolerances.gain,
        )
        penalties = jnp.minimum(factors * self.penalties, most)
        hopeless = (slow & (self.penalties >= most) & (rows.terms > 0)).any()
        margins = _MARGIN * jnp.abs(residuals)
        return Lagrangian(self.scales, weights, penalties, margins, residuals), hopeless
