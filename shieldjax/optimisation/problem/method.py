"""How intervals are searched: the optimiser that was asked for, and its settings."""

from dataclasses import dataclass, field
from typing import Any

SQP, LBFGS, ADAM = NAMES = "sqp", "lbfgs", "adam"
OWN = "optax"  # a user's own optimiser
_LEARNING_RATES = {ADAM: 0.05}
_FIRST_STEP = 0.25  # of the box, for a method that learns the length of the others
_FIRST_ORDER_STEPS = 1000


@dataclass(frozen=True)
class Method:
    name: str | None = None  # None leaves the choice to us
    steps: int | None = None
    learning_rate: float | None = None
    optimizer: Any = field(default=None, compare=False, repr=False)  # the user's own
    scope: str = ""  # new at each call with such an optimiser, which may read data that has changed

    @property
    def rate(self) -> float:
        return self.learning_rate or _LEARNING_RATES.get(self.name or "", _FIRST_STEP)

    def most_steps(self, usual: int) -> int:
        """The steps from each start, given those that a quasi-Newton method usually has."""
        return self.steps or (_FIRST_ORDER_STEPS if self.name in (ADAM, OWN) else usual)
