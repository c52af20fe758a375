"""Conduction across a narrow gap, through spacers and rarefied gas."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from shieldjax.numerics.floats import nonzero
from shieldjax.physics.constants import GAS_CONSTANT

# Pressures are those that a gauge at this temperature reads.
GAUGE_TEMPERATURE = 300.0
# Two-point Gauss quadrature samples an interval this share of its length from its middle.
_GAUSS_OFFSET = 0.5 / math.sqrt(3)
# A layer heated from below starts to convect at this Rayleigh number.
CRITICAL_RAYLEIGH, _PRANDTL, _GRAVITY = 1708, 0.7, 9.81
_ATM = 101325


class Gas(NamedTuple):
    """A dilute gas. Its conductivity is Sutherland's law plus a linear term, with x = T/300 K:

    k = a·x^1.5/(x + b) + c·x
    """

    molar_mass: float  # kg/mol
    gamma: float  # at 300 K
    a: float
    b: float
    c: float
    saturation: tuple[tuple[float, float], ...]  # three pairs of K and Pa, rising

    @property
    def effusion_speed(self) -> float:
        """√(RT/2πM): the volume that passes through a hole, per second and per unit of its area."""
        return math.sqrt(GAS_CONSTANT * GAUGE_TEMPERATURE / (2 * math.pi * self.molar_mass))

    def conductivity(self, t: Array) -> Array:
        """The conductivity in W/(m K), where the mean free path is short."""
        x = t * (1 / GAUGE_TEMPERATURE)
        return x * (self.a * jnp.sqrt(x) / (x + self.b) + self.c)

    def dew_point(self, pressure: Array) -> Array:
        """The temperature below which it condenses or freezes. 1/T is two lines in ln p."""
        low, (t_bend, p_bend), high = self.saturation
        below, above = ((1 / t - 1 / t_bend) / math.log(p / p_bend) for t, p in (low, high))
        rise = jnp.log(nonzero(pressure) / p_bend)
        inverse = 1 / t_bend + rise * jnp.where(rise < 0, below, above)
        # No gas here has its critical point above 1.8 times its boiling point.
        return 1 / jnp.maximum(inverse, 1 / (1.8 * high[0]))

    def rayleigh(self, pressure: Array, width: Array, t_a: Array, t_b: Array) -> Array:
        """The Rayleigh number of a layer between two temperatures, on Earth."""
        t = (t_a + t_b) / 2
        # ρc = γ/(γ − 1)·p/T, and the kinematic viscosity is Pr times the diffusivity.
        slowness = self.gamma / (self.gamma - 1) * pressure / (t * self.conductivity(t))
        return _GRAVITY * jnp.abs(t_a - t_b) / t * width**3 * slowness**2 / _PRANDTL

    def mean_conductivity(self, t_a: Array, t_b: Array) -> Array:
        """The mean over the temperatures between two faces, which is what sets the heat flux."""
        middle, offset = (t_a + t_b) / 2, (t_a - t_b) * _GAUSS_OFFSET
        return (self.conductivity(middle - offset) + self.conductivity(middle + offset)) / 2


# Our fits to the dilute-gas limit of these correlations, by way of CoolProp 8.1. So are the
# upper two points of saturation. The lowest is the CRC Handbook's, or Kaye and Laby's for helium
# and hydrogen; for air it is where its oxygen reaches the triple point.
GASES = {
    # Sotiriadou et al. 2025: within 2 % from 65 to 2000 K.
    "nitrogen": Gas(
        0.0280135, 1.4, 0.02044, 0.3502, 0.0106, ((37, 1), (63.15, 12520), (77.35, _ATM))
    ),
    # Lemmon and Jacobsen 2004: within 1 % from 65 to 2000 K.
    "air": Gas(
        0.0289655, 1.4, 0.02708, 0.4182, 0.007207, ((54.36, 698), (70.17, 2e4), (81.72, _ATM))
    ),
    # Hands and Arp 1981: within 3 % from 4 to 1500 K.
    "helium": Gas(
        0.0040026, 5 / 3, 0.09852, 0.007925, 0.05464, ((1.3, 200), (2.177, 5039), (4.224, _ATM))
    ),
    # Assael et al. 2011, for normal hydrogen: within 5 % from 20 to 1000 K.
    "hydrogen": Gas(
        0.00201588, 1.405, 0.093, 0.1219, 0.09507, ((10, 200), (13.96, 7358), (20.37, _ATM))
    ),
    # Lemmon and Jacobsen 2004: within 1 % from 85 to 2000 K.
    "argon": Gas(
        0.039948, 5 / 3, 0.022823, 0.44109, 0.002004, ((60, 800), (83.81, 68892), (87.30, _ATM))
    ),
}


def spacer_coefficient(layers_per_cm: Array) -> Array:
    """The conductance of one silk-net spacer over its mean temperature, in W/(m² K²).

    It is the solid term of the Lockheed correlation (Keller et al. 1974, eq. 4-14).
    """
    return 8.95e-8 * layers_per_cm**2.56


def free_molecular_conductance(
    gas: Gas, pressure: Array, accommodation: Array, area_ratio: Array
) -> Array:
    """h = α′ (γ + 1)/(γ − 1) √(R/(8πM·300 K)) p, per unit area of the inner face.

    α′ = α / [1 + (1 − α)·`area_ratio`], inner over outer, which between planes is α/(2 − α).
    """
    per_pascal = (gas.gamma + 1) / (gas.gamma - 1) * gas.effusion_speed / (2 * GAUGE_TEMPERATURE)
    return per_pascal * pressure * accommodation / (1 + (1 - accommodation) * area_ratio)


def gas_conductance(free_molecular: Array, conductivity: Array, width: Array) -> Array:
    """The free-molecular conductance in series with the continuum's, k/width."""
    return free_molecular * conductivity / nonzero(conductivity + free_molecular * width)


def mean_area(growth: Array, curvature: int) -> Array:
    """The area that conducts across a shell, over that of its inner face.

    `growth` is the outer diameter over the inner, less 1. The mean is logarithmic for a cylinder
    and geometric for a sphere.
    """
    if curvature == 2:
        return 1 + growth
    thin = growth < 1e-6
    thick = jnp.where(thin, 1, growth)
    return jnp.where(thin, 1 + growth / 2, thick / jnp.log1p(thick))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Gaps:
    """What conducts across each gap, per unit area of surface 1."""

    contact: Array  # W/(m² K)
    spacer: Array  # W/(m² K²): times the mean temperature
    free_molecular: Array  # W/(m² K)
    path: Array  # m: the gas's continuum conductance is k/path
    gas: Gas | None = field(metadata={"static": True})

    def through_spacers(self, left: Array, right: Array) -> Array:
        return self.contact + self.spacer * ((left + right) / 2)

    def through_gas(self, left: Array, right: Array) -> Array:
        if self.gas is None:
            return jnp.zeros_like(left)
        conductivity = self.gas.mean_conductivity(left, right)
        return gas_conductance(self.free_molecular, conductivity, self.path)

    def conductance(self, left: Array, right: Array) -> Array:
        return self.through_spacers(left, right) + self.through_gas(left, right)
