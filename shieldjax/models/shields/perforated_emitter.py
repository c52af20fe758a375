"""The emission of a wall behind a perforated screen."""

from typing import Annotated, NamedTuple

import jax.numpy as jnp

from shieldjax import quantities as q
from shieldjax.models.padding import SizeBuckets
from shieldjax.models.reading import (
    bare,
)
from shieldjax.numerics.floats import common_float, nonzero
from shieldjax.traits import Specification, Traits


class PerforatedEmitter(NamedTuple):
    enhancement: q.Enhancement
    best_perforation: q.BestPerforation


@Traits(lambda inputs: Specification(), SizeBuckets(), rows=256, closed_form=True)
def perforated_emitter(
    *,
    eps_shield: Annotated[q.EpsShield, q.ONE_VALUE],
    perforation: Annotated[q.Perforation, q.ONE_VALUE],
) -> PerforatedEmitter:
    """How much more a wall emits behind a perforated screen of its own temperature and finish.

        enhancement = (1 − β) + β [1 + ρ(1 − β)] / [1 − ρ²(1 − β)],   ρ = 1 − ε

    This is Shevchenko's eq. 5 with its missing square restored. It peaks at his eq. 6, written
    here as s/(1 + s) with s = √(ε(2 − ε)), which has no 0/0 at ε = 1.
    """
    real = common_float(locals())
    eps, beta = nonzero(real(bare(eps_shield))), real(bare(perforation))
    rho, solid = 1 - eps, 1 - beta
    absorbed = eps * (2 - eps)  # 1 − ρ², without the cancellation
    enhancement = solid + beta * (1 + rho * solid) / (absorbed + rho**2 * beta)
    root = jnp.sqrt(absorbed)
    return PerforatedEmitter(enhancement, root / (1 + root))
