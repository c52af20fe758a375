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
_LEEWAY = 0.3
_RESCALED = 0.01  # of its scale, below which a row gets a new one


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

    @property
    def targets(self) -> Array:
        """The limits, with 0 for each piece."""
        return jnp.r_[jnp.zeros(self.n_pieces), self.limits]

    @property
    def inequalities(self) -> Array:
        return jnp.r_[np.zeros(self.n_pieces, bool), self.bands == 0]

    def violation(self, values: Array, reach: Array) -> Array:
        zero, near = (self.limits == 0) & (self.bands > 0), reach[self.n_pieces :]
        bands = jnp.maximum(jnp.where(zero, margins(self.limits, near), 0), self.bands)
        return violations(
            values[self.n_pieces :], self.limits, bands, rounding_of(values.dtype)
        ).sum()

    def objective(self, values: Array) -> Array:
        pieces = values[: self.n_pieces]
        return jnp.where(jnp.isnan(pieces).any(), jnp.nan, pieces.max())

    def greatest(self, values: Array, term: Array) -> Array:
        """1 in the greatest row of a term, and 0 in the rest."""
        first = jnp.argmax(jnp.where(self.terms == term, jnp.nan_to_num(values), -jnp.inf))
        return ((jnp.arange(len(values)) == first) & jnp.isfinite(values)).astype(values.dtype)


class Lagrangian(NamedTuple):
    """Each array has an entry for each row. Rows are divided by their `scales`.

    In its methods, `reach` is how much each row's gradient would change it across the box, or 0 if
    that is not known. It must be known for a limit of zero, which has no size of its own.
    """

    scales: Array
    multipliers: Array
    penalties: Array
    margins: Array  # how far inside its limit each constraint ends,
    leeway: Array  # and how much further it aims for now
    residuals: Array  # at the last update

    @classmethod
    def first(cls, rows: Rows) -> "Lagrangian":
        zero = jnp.zeros(len(rows.terms), rows.limits.dtype)
        return cls(zero + 1, zero, zero + _FIRST_PENALTY, zero, zero, zero)

    def scaled(self, rows: Rows, term: Array, values: Array, reach: Array) -> "Lagrangian":
        """With a scale for one term, from the `reach` of its greatest row."""
        own = (rows.terms == term) & jnp.isfinite(values)
        away = jnp.where(own, values - rows.targets, -jnp.inf)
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
        return Lagrangian(self.scales, zero, zero + _STIFF_PENALTY, zero, zero, zero)

    def _excesses(self, rows: Rows, values: Array) -> Array:
        """Each piece over the greatest, and each constraint over its aim: −inf if it is unused."""
        targets = jnp.where(rows.terms == 0, rows.objective(values), rows.targets)
        excesses = (values - targets) / self.scales + self.margins + self.leeway
        return jnp.where(jnp.isnan(excesses), -jnp.inf, excesses)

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

    def slack(self, rows: Rows, values: Array, reach: Array) -> tuple[Array, Array]:
        """What the objective could gain by ending at each margin, and what the margins cost it."""
        weights, margins = self.weights(rows, values), self._margins(rows, reach)
        excesses = self._excesses(rows, values) - self.margins - self.leeway
        excesses += jnp.where(rows.inequalities, margins, 0)
        gain, cost = (jnp.where(weights > 0, weights * x, 0) for x in (jnp.abs(excesses), margins))
        return gain.sum(), cost.sum()

    def _margins(self, rows: Rows, reach: Array) -> Array:
        reach = jnp.where((reach > 0) | (rows.targets == 0), reach, self.scales)
        return jnp.where(rows.terms > 0, margins(rows.targets, reach) / self.scales, 0)

    def is_solved(self, rows: Rows, values: Array, gain: Array) -> Array:
        """Whether an update would change the gradient by more than what is left of it."""
        weights = self.weights(rows, values)
        change = jnp.abs(weights - self.multipliers).sum() + (weights * self.leeway).sum()
        return gain <= _INEXACTNESS * change

    def updated(
        self, rows: Rows, values: Array, reach: Array, error: Array, stalled: Array
    ) -> tuple["Lagrangian", Array]:
        """The next subproblem, and whether the constraints have proved impossible to meet.

        A residual below `error` may only be that of the minimisation. One that `stalled` is eased.
        """
        weights, tolerances = self.weights(rows, values), TOLERANCES[values.dtype.name]
        residuals, most = (weights - self.multipliers) / self.penalties, 1 / tolerances.gain
        slow = (residuals * self.residuals > _SLOW * self.residuals**2) & ~stalled
        floor = jnp.where(rows.terms > 0, self._margins(rows, reach), tolerances.margin)
        slow &= jnp.abs(residuals) > jnp.maximum(error, floor)
        slow = jnp.where(rows.terms == 0, (slow & (rows.terms == 0)).any(), slow)
        factors = jnp.where(slow, _GROWTH, jnp.where(stalled, 1 / _GROWTH, 1))
        hopeless = (slow & (self.penalties >= most) & (rows.terms > 0)).any()
        # A law such as T⁴ can leave a row far smaller than it was at the start.
        shrunk = jnp.maximum(reach, jnp.abs(values - rows.targets)) / self.scales
        shrunk = jnp.where((rows.terms > 0) & (reach > 0) & (shrunk < _RESCALED), shrunk, 1)
        following = self._replace(scales=self.scales * shrunk, residuals=residuals / shrunk)
        return following._replace(
            multipliers=weights * shrunk,
            penalties=jnp.minimum(factors * self.penalties * shrunk**0.5, most),
            margins=jnp.where(rows.inequalities, following._margins(rows, reach), 0),
            leeway=jnp.where(rows.inequalities, _LEEWAY * jnp.abs(following.residuals), 0),
        ), hopeless


def margins(limits: Array, reach: Array) -> Array:
    """How far inside a limit a descent ends. For an equality with zero, how nearly it must hold."""
    size = jnp.abs(limits)
    # A value that hardly changes, as a reduction near 1, gets a margin nearer its rounding.
    size = jnp.where(size == 0, reach / 10, jnp.clip(10 * reach, size / 32, size))
    return TOLERANCES[size.dtype.name].margin * jnp.where(jnp.isfinite(size), size, 0)
