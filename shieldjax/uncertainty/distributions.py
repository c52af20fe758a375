"""What is uncertain about some inputs, and the draws that stand for it."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from shieldjax.declarations import Quantity

_BITS = 30
_SINGULAR = 1e-12  # an eigenvalue of the correlation that is zero but for rounding


def standard_deviation(quantity: Quantity, words: str = "standard deviation of") -> Quantity:
    return replace(quantity, long_name=f"{words} {quantity.long_name}", difference=True)


@dataclass(frozen=True)
class Distribution:
    """Uniform between its ends, or else normal and cut off at them; perhaps in the logarithm."""

    low: float
    high: float
    log: bool = False
    centre: float = math.nan
    spread: float = math.nan  # NaN if it is uniform; a factor if it is logarithmic

    def at(self, scores: np.ndarray) -> np.ndarray:
        """The values at the quantiles that these scores have in a standard normal distribution."""
        from scipy.special import ndtr, ndtri

        with np.errstate(divide="ignore"):
            numbers = np.array([self.low, self.high, self.centre, self.spread])
            low, high, centre, spread = np.log(numbers) if self.log else numbers
        if math.isnan(spread):
            values = low + ndtr(scores) * (high - low)
        elif spread == 0:
            values = np.full_like(scores, centre)
        else:
            below, within = ndtr((low - centre) / spread), ndtr((high - centre) / spread)
            values = centre + spread * ndtri(below + ndtr(scores) * (within - below))
        return np.clip(np.exp(values) if self.log else values, self.low, self.high)

    @property
    def median(self) -> np.ndarray:
        return np.asarray(self.at(np.zeros(())))


@dataclass(frozen=True, eq=False)
class InputDistributions:
    distributions: Mapping[str, Distribution]
    correlation: np.ndarray  # of their normal scores
    samples: int
    seed: int

    @property
    def independent(self) -> bool:
        return np.array_equal(self.correlation, np.eye(len(self.correlation)))

    @cached_property
    def scores(self) -> tuple[np.ndarray, np.ndarray]:
        """Two independent sets, [draw, input], from one scrambled Sobol sequence."""
        from scipy.special import ndtri
        from scipy.stats import qmc

        count = len(self.distributions)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")  # of a power of two
            unit = qmc.Sobol(2 * count, bits=_BITS, seed=self.seed).random(self.samples)
        values, vectors = np.linalg.eigh(self.correlation)
        root = vectors * np.sqrt(values.clip(0)) @ vectors.T
        first, second = np.split(ndtri(unit + 2.0 ** -(_BITS + 1)), 2, axis=1)
        return first @ root, second @ root

    def _residuals(self) -> np.ndarray:
        """The matrix that gives the part of each input's score that the others do not determine.

        An input that they determine wholly, as at a correlation of ±1, has none.
        """
        values, vectors = np.linalg.eigh(self.correlation)
        singular = values < _SINGULAR
        precision = vectors[:, ~singular] / values[~singular] @ vectors[:, ~singular].T
        determined = np.sum(vectors[:, singular] ** 2, axis=1) > _SINGULAR
        return precision / np.where(determined, np.inf, np.diag(precision))

    def draws(self, sobol: bool = False) -> dict[str, np.ndarray]:
        """The first set. For Sobol's indices, then the second, and the first as each input moves.

        An input moves with what follows from it for its first-order index, and alone for its total
        one (Kucherenko, Tarantola and Annoni 2012). For independent inputs those are the same.
        """
        first, second = self.scores
        sets = [first]
        if sobol:
            change = second - first
            sets.append(second)
            sets += [first + np.outer(change[:, k], row) for k, row in enumerate(self.correlation)]
            if not self.independent:
                alone = change @ self._residuals()
                sets += [first + alone * row for row in np.eye(len(self.correlation))]
        columns = np.concatenate(sets).T
        return {
            name: each.at(x)
            for (name, each), x in zip(self.distributions.items(), columns, strict=True)
        }
