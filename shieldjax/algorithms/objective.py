"""What a method of optimisation needs of the problems that it solves."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from shieldjax.algorithms.box import Box


class Scores(NamedTuple):
    """The rows of `values` are the objective's pieces, and then the entries of each constraint."""

    x: np.ndarray
    design: np.ndarray  # the values of the intervals
    values: np.ndarray
    gradients: Any  # in those values
    limits: np.ndarray  # for each row after the pieces
    bands: np.ndarray
    objective: np.ndarray  # NaN where the model has no answer


class Problems(Protocol):
    """Several problems on one box. `which` gives, for each design, the one that it belongs to."""

    box: Box
    dtype: str
    counts: np.ndarray  # for each problem, how many entries of its lists are in use
    n_pieces: int  # the objective is the greatest of these
    owners: np.ndarray  # the constraint of each row after the pieces

    def score(self, which: np.ndarray, x: np.ndarray, picks: np.ndarray | None) -> Scores:
        """Evaluate designs at these places in the box, with these options for their shields."""

    def missed(self, scores: Scores, bands: np.ndarray) -> np.ndarray:
        """The violation of each row after the pieces."""
