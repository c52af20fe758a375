"""The emission of a wall behind a perforated screen."""

from typing import Annotated, NamedTuple

import jax.numpy as jnp

from shieldjax import quantities as q
from shieldjax.models.help import GREY, documented_model
from shieldjax.models.padding import SizeBuckets
from shieldjax.numerics.floats import common_float, nonzero
from shieldjax.traits import Specification, Traits


class PerforatedEmitter(NamedTuple):
    enhancement: q.Enhancement
    best_perforation: q.BestPerforation


@documented_model
@Traits(
    lambda inputs: Specification(),
    SizeBuckets(),
    rows=256,
    closed_form=True,
    limitations=(GREY, "The wall and its screen share one temperature and emissivity."),
)
def perforated_emitter(
    *,
    eps_shield: Annotated[q.EpsShield, q.ONE_VALUE],
    perforation: Annotated[q.Perforation, q.ONE_VALUE],
) -> PerforatedEmitter:
    """How much more a wall emits behind a perforated screen of its own temperature and finish.

        enhancement = (1 − β) + β [1 + ρ(1 − β)] / [1 − ρ²(1 − β)],   ρ = 1 − ε

    This is Shevchenko's eq. 5 with its missing square restored. It peaks at his eq. 6, written
    here as s/(1 + s) with s = √(ε(2 − ε)), which has no 0/0 at ε = 1.

    Args:
        eps_shield: The wall has the same.

    Example:
        >>> import shieldjax as sj
        >>> screen = sj.evaluate("perforated_emitter", eps_shield=0.2, perforation=0.3)
        >>> print(f"{screen.enhancement:.3f}, and most at {screen.best_perforation:.3f}")
        1.548, and most at 0.375
    """
    real = common_float(eps_shield, perforation)
    eps, beta = nonzero(real(eps_shield)), real(perforation)
    rho, solid = 1 - eps, 1 - beta
    absorbed = eps * (2 - eps)  # 1 − ρ², without the cancellation
    enhancement = solid + beta * (1 + rho * solid) / (absorbed + rho**2 * beta)
    root = jnp.sqrt(absorbed)
    return PerforatedEmitter(enhancement, root / (1 + root))
