"""When a search ends, and why."""

from enum import IntEnum
from typing import NamedTuple


class Tolerances(NamedTuple):
    """The tolerances of a descent in one precision. A step is a share of an interval."""

    rounding: float  # relative
    roughness: float  # the relative error of a model that has a solver of its own
    # A constraint is met from this share of its limit inside it. The same share of its gradient is
    # how nearly an equality with zero holds: see `scaled_problem` and `augmented_lagrangian`.
    margin: float
    equality: float  # how nearly any other equality holds, relative to its value
    step: float  # a descent may end once its step is this short,
    gain: float  # and would lower the objective by this share of it,
    gradient: float  # if its gradient is this small beside the objective,
    gradient_fall: float  # or beside the gradient a long step away
    long_step: float
    least_step: float


TOLERANCES = {
    "float64": Tolerances(
        rounding=2.2e-16, roughness=1e-7, margin=1e-9, equality=1e-8, step=1e-9, gain=1e-11,
        gradient=1e-6, gradient_fall=1e-3, long_step=1e-5, least_step=1e-14,
    ),
    "float32": Tolerances(
        rounding=1.2e-7, roughness=1e-5, margin=1e-5, equality=1e-4, step=1e-5, gain=1e-6,
        gradient=1e-4, gradient_fall=3e-2, long_step=1e-3, least_step=3e-8,
    ),
}  # fmt: skip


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
