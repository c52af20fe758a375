"""The kinds of quantity that the glossary's entries are made from."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

from jax.typing import ArrayLike

from shieldjax.declarations import Amend, Quantity

# One number, one per shield or band, or a curve.
Numbers: TypeAlias = ArrayLike | Sequence[Any] | Mapping[str, Any]

IN_TIME = Amend(curve="time")
IN_TEMPERATURE = Amend(curve="temperature")
ONE_VALUE = Amend(dims=())
SHIELD, GAP, POSITION = ("shield",), ("gap",), ("position",)

kelvin = partial(Quantity, "K", min=0)
fraction = partial(Quantity, "1", min=0, max=1)
positive = partial(Quantity, min=0, open_min=True)
option = partial(Quantity, "1", kind="option")
flux = partial(Quantity, "W m-2")
