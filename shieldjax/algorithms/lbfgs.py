"""Limited-memory BFGS estimate of the Hessian, B, as the QP subproblem needs it.

    B = scale·(I + Σ rising·risingᵀ − Σ falling·fallingᵀ)

This is the unrolled form of Nocedal and Wright, Numerical Optimization, section 7.2. Optax has
only the inverse of B, which cannot take constraints.
"""

from typing import NamedTuple

import numpy as np

from shieldjax.algorithms.rows import combine, dot

_MOST_PAIRS = 16
# Where the function does not curve upward, the next step may be five times as long.
_DAMPING = 0.2
_LEAST_COSINE = 0.01


class Lbfgs(NamedTuple):
    scale: np.ndarray  # [search]
    steps: np.ndarray  # [search, pair, unknown], the newest last
    changes: np.ndarray  # of the gradient over each step
    rising: np.ndarray
    falling: np.ndarray

    @classmethod
    def uniform(cls, scale: np.ndarray, unknowns: int, learning: bool = True) -> "Lbfgs":
        # With one unknown, `scale` is all that there is to learn.
        pairs = min(2 * unknowns + 2, _MOST_PAIRS) if learning and unknowns > 1 else 0
        return cls(scale, *[np.zeros((len(scale), pairs, unknowns))] * 4)

    def times(self, step: np.ndarray) -> np.ndarray:
        return self.scale[:, None] * _shaped(self.rising, self.falling, step)

    def after(self, step: np.ndarray, change: np.ndarray, least: np.ndarray) -> "Lbfgs":
        """The estimate with one more step, and a `scale` of at least `least`."""
        change = _damped(step, np.where(step == 0, 0, change), self.times(step))
        along = dot(step, change)
        scale = np.maximum(np.where(along > 0, dot(change, change) / along, self.scale), least)
        if not self.steps.shape[1]:
            return self._replace(scale=scale)
        steps, changes = (
            np.concatenate([old[:, 1:], new[:, None]], axis=1)
            for old, new in ((self.steps, step), (self.changes, change))
        )
        return Lbfgs(scale, steps, changes, *_unrolled(steps, changes / scale[:, None, None]))


def _shaped(rising: np.ndarray, falling: np.ndarray, step: np.ndarray) -> np.ndarray:
    if not rising.shape[1]:
        return step
    row = step[:, None]
    return step + combine(dot(rising, row), rising) - combine(dot(falling, row), falling)


def _damped(step: np.ndarray, change: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Powell's blend with the expected change, which keeps B positive definite."""
    found, expected_along = dot(step, change), dot(step, expected)
    nonconvex = found <= _LEAST_COSINE * np.sqrt(dot(step, step) * dot(change, change))
    nonconvex &= found < _DAMPING * expected_along
    if not nonconvex.any():
        return change
    share = np.where(nonconvex, (1 - _DAMPING) * expected_along / (expected_along - found), 1)[
        :, None
    ]
    return share * change + (1 - share) * expected


def _unrolled(steps: np.ndarray, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rising, falling = np.zeros((2, *steps.shape))
    along = dot(steps, changes)
    for pair in np.flatnonzero((along > 0).any(axis=0)):
        expected = _shaped(rising[:, :pair], falling[:, :pair], steps[:, pair])
        expected_along = dot(steps[:, pair], expected)
        positive = (along[:, pair] > 0) & (expected_along > 0)
        rising[:, pair] = (
            changes[:, pair] / np.sqrt(np.where(positive, along[:, pair], np.inf))[:, None]
        )
        falling[:, pair] = expected / np.sqrt(np.where(positive, expected_along, np.inf))[:, None]
    return rising, falling
