"""The radiosity network of nested grey shields, as a ladder of resistors.

A shield with open fraction β joins three nodes in a triangle: the irradiation on each face, and
its own emissive power. Per unit area the conductances are (1 − β)ε from a face to the emissive
power, and β from face to face. Turned into a star, that is a `front` and a `back` resistance in
series along the stack, with a rung from their midpoint to the emissive power:

    E₁ ──wall₁──front──┬──back──front──┬──back──wall₂── E₂
                      rung            rung
                       E               E

Resistances are multiplied by the area of surface 1, so currents are fluxes per unit of that area.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from shieldjax.numerics.floats import nonzero, off_zero
from shieldjax.numerics.tracing.scans import scan_shields

_Source = tuple[Array, Array]  # a potential, and the resistance behind it


class Star(NamedTuple):
    """A shield's resistances per unit of its own area.

    The rung's resistance is `rung_r / rung_g`, kept as two numbers because it is 0 for a solid
    sheet and infinite for a fully open one. `front` includes the −1 that turns the irradiation of
    the face into its radiosity, so it may be negative; the ladder as a whole is always passive.
    """

    front: Array
    back: Array
    rung_r: Array
    rung_g: Array


def shield_star(eps_front: Array, eps_back: Array, perforation: Array) -> Star:
    """front + back = 1/τ − 1, with τ = β + a₁a₂/(a₁ + a₂) and a = (1 − β)ε."""
    eps_front, eps_back = nonzero(eps_front), nonzero(eps_back)
    solid = 1 - perforation
    both = eps_front + eps_back
    share_front, share_back = eps_front / both, eps_back / both
    passed = perforation + solid * eps_front * share_back
    return Star(share_back / passed - 1, share_front / passed, perforation, solid * both * passed)


def wall_resistances(eps1: Array, eps2: Array, ratio2: Array) -> tuple[Array, Array]:
    """1/ε₁ and (1/ε₂ − 1)·A₁/A₂, which together are the resistance of the bare walls."""
    return 1 / nonzero(off_zero(eps1)), (1 / nonzero(off_zero(eps2)) - 1) * ratio2


def solve_ladder(
    power1: Array, power2: Array, gaps: Array, rung_r: Array, rung_g: Array, power: Array
) -> tuple[Array, Array]:
    """The flux across each of the n + 1 `gaps`, and the potential at each of the n midpoints.

    Rung k has resistance `rung_r[k] / rung_g[k]` and ends at `power[k]`. A floating shield has
    `rung_g` = 0, and its emissive power is its midpoint's potential.
    """

    def absorb(source: _Source, shield: tuple[Array, ...]) -> tuple[_Source, _Source]:
        # Everything on one side of a gap acts as one source behind one resistance.
        potential, resistance = source
        gap, rung_r, rung_g, power = shield
        resistance += gap
        total = rung_r + rung_g * resistance
        kept, taken = rung_r / total, rung_g * resistance / total
        source = kept * potential + taken * power, kept * resistance
        return source, source

    zero = jnp.zeros_like(power1)
    rungs = rung_r, rung_g, power
    _, left = scan_shields(absorb, (power1, zero), (gaps[:-1], *rungs))
    _, right = scan_shields(absorb, (power2, zero), (gaps[1:], *rungs), reverse=True)
    e_left, r_left = jnp.append(power1, left[0]), jnp.append(zero, left[1])
    e_right, r_right = jnp.append(right[0], power2), jnp.append(right[1], zero)
    total = r_left + gaps + r_right
    # Weights, not a running difference, so that the cold end keeps its digits.
    midpoints = e_left * ((gaps + r_right) / total) + e_right * (r_left / total)
    return (e_left - e_right) / total, midpoints[1:]
