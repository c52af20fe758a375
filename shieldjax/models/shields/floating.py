"""A stack in time between walls of which one or both float, in the form that the stepper takes.

Each floating wall adds one unknown, its heat. Its row is per unit of its own area, and is algebraic
if the wall stores nothing. The shields are solved as between given walls, and then corrected by
their response to each wall.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from shieldjax.declarations import Flag
from shieldjax.models.reading import is_given, or_default, where_given
from shieldjax.models.records import WallInputs
from shieldjax.models.shields.enthalpy import Enthalpy, integrate_specific_heat
from shieldjax.models.shields.heat_balance import HeatBalance, State
from shieldjax.models.shields.walls import Pair, Wall, balance_walls, floating_walls
from shieldjax.models.steady_state import solve_small
from shieldjax.numerics.curves import as_curve
from shieldjax.numerics.floats import Cast


class Body(NamedTuple):
    """A floating wall. One that stores nothing has 1 J/K, so that its heat is its temperature."""

    wall: Wall
    enthalpy: Enthalpy
    mass: Array  # of its row: 1/A, or 0
    t_initial: Array

    def temperature(self, heat: Array) -> Array:
        """Its temperature with this heat, and 0 K once it is drained, so the run can go on."""
        return self.enthalpy.temperature(jnp.where((heat < 0) & (self.mass > 0), 0, heat))


class CoupledState(NamedTuple):
    """The unknowns of the shields and of the floating walls."""

    stack: State
    walls: dict[int, Any]  # the heat of each that floats, by its side


class CoupledBalance(NamedTuple):
    """The heat balance of the shields and of the floating walls: a `rosenbrock.System`."""

    balance: HeatBalance
    bodies: dict[int, Body]

    @property
    def scan_length(self) -> int:
        return self.balance.scan_length

    @property
    def mass(self) -> CoupledState:
        return CoupledState(
            self.balance.mass, {side: body.mass for side, body in self.bodies.items()}
        )

    def magnitude(self, y: CoupledState) -> CoupledState:
        # Near 0 K the error is absolute, as it is for a shield.
        walls = {
            side: jnp.maximum(y.walls[side], 0.1 * body.enthalpy.specific_heats[0])
            for side, body in self.bodies.items()
        }
        return CoupledState(self.balance.magnitude(y.stack), walls)

    def temperatures(self, heats: dict[int, Array], drive: Pair) -> Pair:
        first, second = (
            self.bodies[side].temperature(heats[side]) if side in heats else drive[side]
            for side in (0, 1)
        )
        return first, second

    def rate(self, y: CoupledState, drive: Pair) -> CoupledState:
        t, flux = self.temperatures(y.walls, drive), y.stack.fluxes
        walls = {k: body.wall.gain(t[k], drive[k], flux[k]) for k, body in self.bodies.items()}
        return CoupledState(self.balance.rate(y.stack, t), walls)

    def linearise(
        self, y: CoupledState, drive: Pair, shift: Array
    ) -> Callable[[CoupledState], CoupledState]:
        solve = self.balance.linearise(y.stack, self.temperatures(y.walls, drive), shift)
        sides = list(self.bodies)

        def received(x: State) -> Array:
            return jnp.stack([self.bodies[side].wall.passes * x.fluxes[side] for side in sides])

        def respond(unit: Array) -> tuple[State, Array]:
            """The stack's response to a unit of one wall's heat, and that wall's column."""
            along = dict(zip(sides, unit, strict=True))
            _, pushed = jax.jvp(
                lambda h: self.rate(CoupledState(y.stack, h), drive), (y.walls,), (along,)
            )
            response = solve(pushed.stack)
            own = [shift * self.bodies[k].mass * along[k] - pushed.walls[k] for k in sides]
            return response, jnp.stack(own) - received(response)

        responses, columns = jax.vmap(respond)(jnp.eye(len(sides), dtype=shift.dtype))

        def solve_coupled(load: CoupledState) -> CoupledState:
            x = solve(load.stack)
            heats = solve_small(columns.T, jnp.stack([load.walls[k] for k in sides]) + received(x))
            x = jax.tree.map(
                lambda x, r: x + sum(r[k] * heats[k] for k in range(len(sides))), x, responses
            )
            return CoupledState(x, dict(zip(sides, heats, strict=True)))

        return solve_coupled

    def start(
        self, heat: Array, drive: Pair, anchored: Array
    ) -> tuple[CoupledState, dict[Flag, Any]]:
        """The state in which the shields hold this heat, and every other row is balanced."""
        walls: Any = [self.bodies[k].wall if k in self.bodies else None for k in (0, 1)]
        held: Any = {k: jnp.where(b.mass > 0, b.t_initial, jnp.nan) for k, b in self.bodies.items()}
        t, raised = balance_walls(
            walls, drive, lambda *t: self.balance.start(heat, t).fluxes, anchored, held
        )
        heats = {side: body.enthalpy.at(t[side]) for side, body in self.bodies.items()}
        return CoupledState(self.balance.start(heat, t), heats), raised


def read_bodies(real: Cast, inputs: WallInputs, walls: Pair, beside: Pair) -> dict[int, Body]:
    """The floating walls, by side. One with no `t_initial` starts as the shield `beside` it."""
    bodies, records = {}, floating_walls(inputs)
    for side, name in enumerate(("t1", "t2")):
        if (wall := walls[side]) is not None:
            capacity, stores = as_curve(name, 1, "temperature", real), False
            if (value := records[name].get("heat_capacity")) is not None:
                given = as_curve(f"{name}.heat_capacity", value, "temperature", real)
                capacity = where_given(stores := is_given(value), given, capacity)
            t_initial = or_default(records[name].get("t_initial"), beside[side], real)
            mass = jnp.where(stores, wall.per_area, 0)
            bodies[side] = Body(wall, integrate_specific_heat(capacity), mass, t_initial)
    return bodies
