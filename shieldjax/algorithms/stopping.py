"""When a search ends, and why."""

from enum import IntEnum
from typing import NamedTuple


class Tolerances(NamedTuple):
    """The tolerances that suit a precision. Steps are in boxes, and the rest are relative."""

    rounding: float
    roughness: float  # of a model that has a solver of its own
    margin: float  # a descent aims this far inside a limit, so that its answer meets it exactly
    step: float  # a descent may end once its step is this short,
    gain: float  # and promises this little,
    level: float  # if its gradient is this small beside the objective or the gradients that cancel,
    fall: float  # or this small beside the gradient a long step away
    long_step: float
    least_step: float


TOLERANCES = {
    "float64": Tolerances(2.2e-16, 1e-7, 1e-9, 1e-9, 1e-11, 1e-6, 1e-3, 1e-5, 1e-14),
    "float32": Tolerances(1.2e-7, 1e-5, 1e-5, 1e-5, 1e-6, 1e-4, 3e-2, 1e-3, 3e-8),
}


class Stop(IntEnum):
    """Why a search ended."""

    SETTLED = 0
    AT_A_KINK = 1
    AT_AN_EDGE = 2  # of the designs for which the model has an answer
    OUT_OF_STEPS = 3
    DIVERGED = 4


def usual_steps(unknowns: int) -> int:
    """How many steps a quasi-Newton method is allowed, unless the user says."""
    return 300 + 20 * unknowns
