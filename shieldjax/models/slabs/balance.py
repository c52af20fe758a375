"""The energy balance of a semi-transparent layer, at the nodes of its mesh.

    ρc ∂T/∂t = −∂(q_conducted + q_radiated)/∂x

Between walls the end nodes take the walls' temperatures, and the rest are unknown. With open faces
every node is unknown, and the end ones meet a gas.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from shieldjax.models.slabs.conductivity import Conductivity
from shieldjax.models.slabs.planck import fraction_below
from shieldjax.numerics.curves import Curve
from shieldjax.numerics.elements import Mesh, graded_mesh
from shieldjax.numerics.floats import nonzero
from shieldjax.numerics.solvers.inverse import inverse, product
from shieldjax.numerics.solvers.newton import Root, newton
from shieldjax.physics.blackbody import black_temperature, emissive_power

# The deepest that a layer at a face may be and still be treated as thin, over the thickness.
_THIN = 0.03
_MOST_LEEWAY = 20.0
_LEAST_CHANGE = 0.01  # of the range of temperatures


class Side(NamedTuple):
    """What one face meets at an instant, or the curves that give it in time."""

    t: Array  # of the wall, or of the surroundings
    t_gas: Array | None = None  # by default `t`
    irradiation: Array | None = None

    @property
    def gas(self) -> Array:
        return self.t if self.t_gas is None else self.t_gas

    @property
    def power(self) -> Array:
        """The emissive power of the black enclosure that would send the same radiation."""
        return emissive_power(self.t) + (0 if self.irradiation is None else self.irradiation)


Sides = tuple[Side, Side]


class Balance(NamedTuple):
    """A layer's heat flows, per unit area. `t` is every node's temperature, `y` the unknown."""

    exchange: Array  # [point, band, point]: see `by_upper_edge`
    upper_edges: Array  # of each band; the last is infinite
    conductivity: Conductivity
    thickness: Array
    convection: Array | None  # h at each open face; None between walls

    @property
    def mesh(self) -> Mesh:
        return graded_mesh(self.exchange.shape[-1] - 3, self.exchange.dtype)

    @property
    def unknown(self) -> slice:
        return slice(1, -1) if self.convection is None else slice(None)

    def temperatures(self, y: Array, sides: Sides) -> Array:
        return jnp.hstack([sides[0].t, y, sides[1].t]) if self.convection is None else y

    def below_edges(self, power: Array) -> Array:
        """The part of each emissive power that lies below each edge, as [band, point]."""
        if self.upper_edges.size == 1:
            return power[None]
        return power * fraction_below(self.upper_edges[:, None], black_temperature(jnp.abs(power)))

    def radiated(self, t: Array, sides: Sides) -> Array:
        """The net radiation that leaves boundary 1, each node and boundary 2."""
        powers = self.below_edges(jnp.hstack([sides[0].power, _signed_power(t), sides[1].power]))
        return product(self.exchange.reshape(-1, powers.size), powers.ravel())

    def conducted(self, t: Array) -> Array:
        """The net conduction from each node to the others."""
        return self.mesh.outflow(self.conductivity.integral(t)) / self.thickness

    def convected(self, t: Array, sides: Sides) -> Array:
        """The heat flux from the gas to each open face."""
        assert self.convection is not None
        return self.convection * jnp.stack([sides[0].gas - t[0], sides[1].gas - t[-1]])

    def heating(self, y: Array, sides: Sides, pooled: bool = False) -> Array:
        """The heat that each unknown node gains.

        If `pooled`, the middle one between open faces has the whole layer's gain in its place.
        Conduction adds nothing to that, but its rounding could swamp all that does.
        """
        t = self.temperatures(y, sides)
        gain = -self.radiated(t, sides)[1:-1]
        if self.convection is not None:
            gain += _at_ends(self.convected(t, sides), len(t))
        net = (gain - self.conducted(t))[self.unknown]
        return jnp.where(_middle(len(y)), gain.sum(), net) if pooled else net

    def solver(self, y: Array, storage: Array | float, pooled: bool = False) -> Callable:
        """A function that solves (diag(storage) − ∂heating/∂y) x = b."""
        known = (len(self.exchange) - len(y)) // 2  # points at each end
        k = slope_of(self.conductivity.integral, y) / self.thickness
        emission = slope_of(lambda t: self.below_edges(_signed_power(t)), y)
        if self.convection is not None:
            storage = nonzero(storage + _at_ends(self.convection, len(y)))
        # Written for the change in θ, in which conduction is the mesh's own constant matrix.
        # Row j holds the effect of node j.
        emission = jnp.pad(emission / k, ((0, 0), (known, known)))
        radiation = jnp.einsum("jbi,bj->ji", self.exchange, emission, precision="highest")
        others = radiation[known:-known, known:-known] + jnp.diag(storage / k)
        stiffness = self.mesh.stiffness[self.unknown, self.unknown].astype(y.dtype)
        if self.convection is None:
            response = inverse(others + stiffness)
            return lambda b: product(b, response) / k

        # Between open faces conduction cannot set the level, but its rounding could swamp what
        # does. So the middle node stands for the level, and its balance for the whole layer's.
        middle = _middle(len(y))
        others = jnp.where(middle, others.sum(1, keepdims=True), others)
        others = jnp.where(middle[:, None], others.sum(0), others)
        response = inverse(others + stiffness * np.outer(~middle, ~middle))

        def solve(b: Array) -> Array:
            x = product(b if pooled else jnp.where(middle, b.sum(), b), response)
            return (jnp.where(middle, 0, x) + x[len(y) // 2]) / k

        return solve

    def fluxes(self, t: Array, sides: Sides, position: Array) -> tuple[Array, Array]:
        """The radiative and conductive flux: what enters face 1, less what each has left behind."""
        radiated, conducted = self.radiated(t, sides), self.conducted(t)
        if self.convection is None:  # a wall supplies whatever its node loses
            entering = (conducted + radiated[1:-1])[:: len(t) - 1]
        else:
            entering = self.convected(t, sides)
        conducted -= _at_ends(entering, len(t))
        return (
            radiated[0] + self.mesh.accumulate(radiated[1:-1], position),
            entering[0] + self.mesh.accumulate(conducted, position),
        )

    def steady(self, sides: Sides, extremes: Array) -> Root:
        """The unknown temperatures at which no node gains heat. They lie within `extremes`."""

        def advance(y: Array, step: Array, known: tuple) -> Array:
            coldest, hottest = known[-1]
            return jnp.clip(y + step, coldest - 0.01 * hottest, 1.01 * hottest)

        pooled = self.convection is not None
        # Emission is convex in T, so Newton's method comes down from above without overshooting.
        return newton(
            lambda y, known: -known[0].heating(y, known[1], pooled),
            lambda y, b, known: known[0].solver(y, 0.0, pooled)(b),
            jnp.full(self.mesh.nodes[self.unknown].shape, extremes[1]),
            (self, sides, extremes),
            advance=advance,
            change=lambda y, step, known: step / nonzero(jnp.abs(y) + 0.01 * known[-1][1]),
        )


class HeatedSlab(NamedTuple):
    """A layer that stores heat, in the form that the time stepper takes."""

    balance: Balance
    areal_mass: Array
    specific_heat: Curve
    t_initial: Array
    extremes: Array  # the coldest and hottest that it can become
    soonest: Array  # the shortest time from a change at the faces to an output

    @property
    def scan_length(self) -> int:
        return 0

    @property
    def mass(self) -> Array:
        return self.areal_mass * self.balance.mesh.weights[self.balance.unknown].astype(
            self.areal_mass.dtype
        )

    def initial_state(self, sides: Sides, tolerance: Array) -> Array:
        """A uniform layer, into which each wall has conducted for `tolerance` times `soonest`.

        A wall that starts hotter than the layer makes a boundary layer of no thickness. Following
        it from there would spend most of the steps on times that nobody asked about.
        """
        y = jnp.full(self._depths.shape, self.t_initial)
        if self.balance.convection is not None:
            return y
        reach = jnp.minimum(2 * self._reach(tolerance * self.soonest), _THIN)
        for side, depths in zip(sides, (self._depths, self._depths[::-1]), strict=True):
            y += (side.t - self.t_initial) * lax.erfc(depths / nonzero(reach))
        return y

    def rate(self, y: Array, drive: Sides) -> Array:
        return self.balance.heating(y, drive) / self.specific_heat(y)

    def linearise(self, y: Array, drive: Sides, shift: Array) -> Callable[[Array], Array]:
        c = self.specific_heat(y)
        storage = shift * self.mass * c
        if self.specific_heat.points.size > 1:
            storage += self.rate(y, drive) * slope_of(self.specific_heat, y)
        solve = self.balance.solver(y, storage)
        return lambda b: solve(c * b)

    def magnitude(self, y: Array) -> Array:
        """The change so far, or more where an error will have spread out before it is seen."""
        change = jnp.abs(y - self.t_initial).max() + _LEAST_CHANGE * temperature_span(self.extremes)
        depths = np.minimum(self._depths, self._depths[::-1])
        reach = jnp.minimum(self._reach(self.soonest), _THIN)
        leeway = jnp.clip(reach / np.maximum(depths, 1e-12), 1, _MOST_LEEWAY)
        return change * leeway

    @property
    def _depths(self) -> np.ndarray:
        return self.balance.mesh.nodes[self.balance.unknown].astype(self.areal_mass.dtype)

    def _reach(self, time: Array) -> Array:
        """√(αt) over the thickness: how far heat is sure to be conducted in this time."""
        k = slope_of(self.balance.conductivity.integral, self.extremes).min()
        capacity = self.areal_mass * self.specific_heat(self.extremes).max()
        return jnp.sqrt(lax.stop_gradient(k * time / (capacity * self.balance.thickness)))


def temperature_span(extremes: Array) -> Array:
    """The hottest less the coldest, kept well above their rounding error."""
    coldest, hottest = extremes
    return nonzero(hottest - coldest + float(jnp.finfo(hottest.dtype).eps) ** (1 / 3) * hottest)


def slope_of(function: Any, t: Array) -> Array:
    """The derivative of a function that acts on each temperature alone."""
    return jax.jvp(function, (t,), (jnp.ones_like(t),))[1]


def _signed_power(t: Array) -> Array:
    """σT⁴, made odd so that a node which dips below 0 K is drawn back up."""
    return jnp.where(t < 0, -1, 1) * emissive_power(t)


def _middle(size: int) -> np.ndarray:
    return np.arange(size) == size // 2


def _at_ends(pair: Array, size: int) -> Array:
    return jnp.pad(pair[:1], (0, size - 1)) + jnp.pad(pair[1:], (size - 1, 0))
