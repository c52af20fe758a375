"""Which surface of a stack `t_target` is for, and how far that surface is from it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from shieldjax.declarations import Flag
from shieldjax.errors import InputError, unknown
from shieldjax.models.reading import Input, is_given, is_unpadded, or_default
from shieldjax.models.shields.floating import Body, CoupledState
from shieldjax.models.shields.heat_balance import Sheet
from shieldjax.models.shields.sheets import Shields
from shieldjax.numerics.floats import Cast

NO_SUCH_SURFACE = Flag(
    "t_target is for a shield that the stack lacks: target_surface is 1 to n_shields, 'wall1' or "
    "'wall2'",
    "impossible",
    ("target_surface", "n_shields"),
)
_WALLS = "wall1", "wall2"


class Distance(NamedTuple):
    """How far a surface is from its target: in heat if that is its unknown, so as to be linear."""

    shields: Array  # 1 for the chosen surface, and 0 for the others
    walls: Array
    level: Array

    def __call__(self, y: Any, drive: Any) -> Array:
        stack, heats = y if isinstance(y, CoupledState) else (y, {})
        walls = jnp.stack([heats.get(side, drive[side]) for side in (0, 1)])
        return jnp.sum(self.shields * stack.shields.heat) + jnp.sum(self.walls * walls) - self.level


def check_target(t_target: Input | None, surface: Input | str | None) -> None:
    if is_unpadded(surface) and t_target is None:
        raise InputError("target_surface needs t_target, the temperature that it is to reach")
    if isinstance(surface, str) and surface not in _WALLS:
        raise unknown("target_surface", surface, _WALLS)


def read_target(
    real: Cast,
    t_target: Input,
    surface: Input | str | None,
    shields: Shields,
    sheets: Sheet,
    bodies: dict[int, Body],
) -> tuple[Distance, Array]:
    """The distance and `NO_SUCH_SURFACE`. The default is the first floating wall, or shield 1."""
    t = or_default(t_target, 0, real)
    # Walls are numbered −1 and −2.
    if isinstance(surface, str):
        number = real(-1 - _WALLS.index(surface))
    else:
        number = or_default(surface, -1 - min(bodies) if bodies else 1, real)
    of_shields = real(jnp.arange(1, shields.slots + 1) == number)
    of_walls = real(jnp.array([-1, -2]) == number)
    walls = jnp.stack([bodies[side].enthalpy.at(t) if side in bodies else t for side in (0, 1)])
    level = jnp.sum(of_shields * sheets.enthalpy.at(t)) + jnp.sum(of_walls * walls)
    lacking = is_given(t_target) & (number > shields.count)
    return Distance(of_shields, of_walls, level), lacking
