"""The heat balance of shields that exchange heat by radiation and by conduction.

Radiation follows the ladder of `network`. With Q the radiative flux across a gap, C the
conducted flux, and W the drop along a shield's rung, the equations are

    gap:     σ(T⁴ − T′⁴) + W − W′ = R·Q,   C = h·(T − T′)
    rung:    rung_g·W = rung_r·(Q_in − Q_out)
    shield:  Q_in + C_in = Q_out + C_out,   unless its temperature is held

where R, the rung and h all follow temperature. The unknowns are (T, Q, W, C). Solid sheets have no
rung, so W = 0, and the unknowns are (T, Q + C). Fluxes are per unit area of surface 1.

T is solved for as θ, from 0 at the coldest fixed surface to 1 at the hottest, and the others are
divided by that span. So their ratios stay exact as the walls draw level. A flux is an unknown
because the difference of two temperatures would lose its digits in a gap that conducts well.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from shieldjax.models.shields.sheets import Faces
from shieldjax.numerics.floats import choose, fourth_root, nonzero
from shieldjax.numerics.solvers.chain_newton import solve_chain
from shieldjax.numerics.solvers.chains import Link, Row, TwinRow, Vector
from shieldjax.numerics.tracing.batches import Batch
from shieldjax.numerics.tracing.scans import scan_shields
from shieldjax.physics.conduction import Gaps
from shieldjax.physics.constants import STEFAN_BOLTZMANN
from shieldjax.physics.network import Star, shield_star

# No step cools a shield to less than this share of its temperature.
_GREATEST_FALL = 0.25
_SHORT_STEP = 0.2
_TYPICAL_LEVEL = 0.7


class Layer(NamedTuple):
    """A gap and the surface at its far side. Every array has one entry per gap, or one for all."""

    gap: Gaps
    is_shield: Array  # wall 2 fills the entries after the last shield
    fixed: Array  # it is wall 2, or a held shield
    follows_fixed: Array  # the surface before it is fixed
    untouched: Array  # it floats, and nothing conducts to it
    t_held: Array | None  # None if all are known to float
    ratio: Array | None  # the area of surface 1 over the shield's; None between planes
    emissivities: Faces
    perforation: Array | None  # None if the sheets are known to be solid


class Solution(NamedTuple):
    """A solved blanket, with an entry per layer. Multiply its drops and fluxes by `scale`."""

    temperature: Array
    drops: Array  # of temperature
    flux: Array  # the sum of the next three
    radiation: Array
    spacers: Array
    gas: Array
    scale: Array
    whole_drop: Array  # from wall 1 to wall 2. Unless a shield is held, it is never 0.
    black: Array  # the conductance between black walls
    converged: Array
    iterations: Array


class _Surface(NamedTuple):
    level: Array  # θ
    t: Array
    front: Array  # resistances, as in the ladder
    back: Array
    rung_g: Array  # rung_g + rung_r = 1
    rung_r: Array


class _Behind(NamedTuple):
    """The surface that a scan has reached, and what flows into it."""

    surface: _Surface
    w: Array
    radiated: Array
    conducted: Array


class _Blend(NamedTuple):
    """Spacers carry heat down the gradient of T², and radiation down that of T⁴.

    So this blend of the two obeys a nearly linear balance, and exactly so if either acts alone.
    """

    per_kelvin: Array  # 1 over a typical temperature
    radiant: Array  # the share of the heat that is radiated there

    def of(self, t: Array) -> Array:
        square = (t * self.per_kelvin) ** 2
        return square * (1 - self.radiant + self.radiant / 2 * square)

    def curvature(self, t: Array) -> Array:
        """T/2 times the second derivative of `of`, over the first."""
        radiated = self.radiant * (t * self.per_kelvin) ** 2
        return 0.5 + radiated / (1 - self.radiant + radiated)

    def temperature(self, blend: Array) -> Array:
        """The inverse of `of`."""
        conducted = 1 - self.radiant
        root = conducted + jnp.sqrt(conducted**2 + 2 * self.radiant * blend)
        return jnp.sqrt(2 * blend / root) * (1 / self.per_kelvin)


@partial(
    jax.tree_util.register_dataclass,
    data_fields=["coldest", "span", "ends", "walls"],
    meta_fields=["solid"],
)
@dataclass(frozen=True)
class _Blanket:
    """What the layers share, and their equations: a `Chain`."""

    coldest: Array  # no floating shield lies outside the range of the fixed surfaces
    span: Array
    ends: tuple[Array, Array]  # θ at each wall
    walls: tuple[Array, Array]  # their radiative resistances
    solid: bool

    @property
    def row(self) -> type[Row] | type[TwinRow]:
        return Row if self.solid else TwinRow

    def resolution(self) -> Array:
        """A cold shield's emission can be lost in the rounding of the hottest surface's."""
        hottest_over_coldest = jnp.minimum(1 + self.span / self.coldest, 1e4)
        return jnp.minimum(jnp.finfo(self.span.dtype).eps * hottest_over_coldest**4, 1e-4)

    def temperature(self, level: Array) -> Array:
        return self.coldest + self.span * level

    def level(self, layer: Layer, floating: Array) -> Array:
        """θ of the layer's surface, given that at which it would float."""
        if layer.t_held is not None:
            held = (_above_zero(layer.t_held) - self.coldest) * (1 / nonzero(self.span))
            floating = jnp.where(layer.fixed & layer.is_shield, held, floating)
        return jnp.where(layer.is_shield, floating, self.ends[1])

    def surface(self, layer: Layer, level: Array) -> _Surface:
        t = self.temperature(level)
        eps_front, eps_back = layer.emissivities(t)
        if layer.perforation is None:
            zero = jnp.zeros_like(t)
            star = Star(1 / nonzero(eps_front) - 1, 1 / nonzero(eps_back), zero, zero + 1)
        else:
            star = shield_star(eps_front, eps_back, layer.perforation)
        ratio = 1 if layer.ratio is None else layer.ratio
        front = jnp.where(layer.is_shield, star.front * ratio, self.walls[1])
        back = jnp.where(layer.is_shield, star.back * ratio, 1)
        if layer.perforation is None:
            return _Surface(level, t, front, back, star.rung_g, star.rung_r)
        rung_r = jnp.where(layer.is_shield, star.rung_r * ratio, 0)
        # A sheet that neither absorbs nor conducts could be at any temperature. Any rung_g above 0
        # gives it that of a fine grey mesh, and carries no heat.
        adrift = layer.untouched & (star.rung_g < jnp.finfo(t.dtype).eps * rung_r)
        rung_g = jnp.where(layer.is_shield & ~adrift, star.rung_g, 1)
        return _Surface(
            level, t, front, back, rung_g / (rung_g + rung_r), rung_r / (rung_g + rung_r)
        )

    def first(self) -> tuple[_Behind, _Surface]:
        zero, level = jnp.zeros_like(self.span), self.ends[0]
        wall = _Surface(level, self.temperature(level), zero, self.walls[0], zero + 1, zero)
        return _Behind(wall, zero, zero, zero), jax.tree.map(jnp.zeros_like, wall)

    def cross(self, behind: _Behind, layer: Layer, unknowns: Vector) -> tuple[_Behind, Vector]:
        ahead = self.surface(layer, self.level(layer, unknowns[0]))
        conducted = self._conducted(layer, behind.surface.level, ahead.level)
        return _balance(behind, layer, ahead, conducted, unknowns)

    def _conducted(self, layer: Layer, left: Array, right: Array) -> Array:
        return layer.gap.conductance(*map(self.temperature, (left, right))) * (left - right)

    def links(self, layer: Layer, left: _Surface, right: _Surface) -> tuple[Array, Link, Link]:
        """A gap's conducted flux, and how that and the drive of its radiation follow each θ."""
        conducted, pull = jax.vjp(partial(self._conducted, layer), left.level, right.level)
        by_left, by_right = pull(jnp.ones_like(conducted))
        slope = 4 * STEFAN_BOLTZMANN
        return conducted, Link(by_left, -by_right), Link(slope * left.t**3, slope * right.t**3)

    def linearise(
        self, state: tuple[_Behind, _Surface], layer: Layer, unknowns: Vector, cautious: Any
    ) -> tuple[tuple[_Behind, _Surface], Vector, Row | TwinRow]:
        """A shield can gain heat by warming, if its emissivity or a gas's conductivity climbs
        steeply. That sends Newton's method the wrong way, so a `cautious` row leaves it out."""

        def tamed(feedback: Array) -> Array:
            return (
                feedback if cautious is False else jnp.where(cautious & (feedback < 0), 0, feedback)
            )

        (behind, slopes), level = state, self.level(layer, unknowns[0])
        ahead, onward = jax.jvp(partial(self.surface, layer), (level,), (jnp.ones_like(level),))
        left, resistance = behind.surface, behind.surface.back + ahead.front
        conducted, flow, drive = self.links(layer, left, ahead)
        flow = Link(*map(tamed, flow))
        beyond, residuals = _balance(behind, layer, ahead, conducted, unknowns)
        drive = Link(
            drive.left + tamed(-slopes.back * beyond.radiated),
            drive.right + tamed(onward.front * beyond.radiated),
        )
        if self.solid:
            both = Link(*(c + r * (1 / resistance) for c, r in zip(flow, drive, strict=True)))
            return (beyond, onward), residuals, Row(layer.follows_fixed, both)
        slope = -tamed(slopes.rung_r * (_absorbed(behind, layer, beyond) + behind.w))
        row = TwinRow(layer.follows_fixed, flow, drive, resistance, left.rung_g, left.rung_r, slope)
        return (beyond, onward), residuals, row

    def guess(self, batch: Batch, layers: Layer, links: Array) -> tuple[_Blend, Array]:
        """The gaps in series, at one typical temperature and with every shield like the first."""

        def begin(blanket: _Blanket, layers: Layer) -> tuple:
            innermost, zero = jax.tree.map(lambda x: x[0], layers), jnp.zeros_like(blanket.span)
            shield = blanket.surface(innermost, zero + _TYPICAL_LEVEL)
            return shield, (blanket.walls[0], zero > -1, zero, zero)

        def add(shared: tuple, sums: tuple, layer: Layer) -> tuple[tuple, Array]:
            (shield, wall), (back, in_use, total, radiant) = shared, sums
            ladder = jnp.maximum(back + jnp.where(layer.is_shield, shield.front, wall), 0)
            black = _black_conductance(shield.t, shield.t)
            inverse = in_use / (black + layer.gap.conductance(shield.t, shield.t) * ladder)
            total, radiant = total + ladder * inverse, radiant + black * inverse * ladder * inverse
            return (shield.back, layer.is_shield, total, radiant), total

        def nearest(blanket: _Blanket, seen: tuple, entry: tuple) -> tuple[tuple, tuple]:
            """The last fixed surface that was passed: the resistance up to it, and its level."""
            layer, so_far = entry
            seen = choose(layer.fixed, (so_far, blanket.level(layer, so_far)), seen)
            return seen, seen

        def profile(blanket: _Blanket, t: Array, sums: tuple, so_far: Array, ends: list) -> tuple:
            blend = _Blend(1 / t, jnp.minimum(sums[3] / sums[2], 1))
            (start, first), (end, last) = ((r, blend.of(blanket.temperature(x))) for r, x in ends)
            share = (so_far - start) * (1 / nonzero(end - start))
            t = blend.temperature(first * (1 - share) + last * share)
            return blend, jnp.clip((t - blanket.coldest) * (1 / nonzero(blanket.span)), 0, 1)

        shield, sums = batch.map(begin)(self, layers)
        sums, so_far = batch.scan(links, add, (shield, self.walls[1]), sums, layers)
        ends = [(0 * sums[2], self.ends[0] + 0 * sums[2]), (sums[2], self.ends[1] + 0 * sums[2])]
        if layers.t_held is not None:
            ends = [
                batch.scan(links, nearest, self, wall, (layers, so_far), reverse=backward)[1]
                for wall, backward in zip(ends, (False, True), strict=True)
            ]
        return batch.map(profile)(self, shield.t, sums, so_far, ends)

    def advance(self, blend: _Blend, level: Array, step: Array) -> tuple[Array, Array]:
        """Take a short step along the blend, in which the balance is nearly linear.

        A long step warms a shield as if it only radiated, and cools it as if it only conducted, so
        that it never goes too far.
        """
        t = self.temperature(level)
        share = self.span / t
        change = step * share
        # A long step need not be exact, and single-precision roots are several times quicker.
        warmed = fourth_root((1 + 4 * change).astype(jnp.float32)).astype(t.dtype)
        long = jnp.where(change > 0, warmed - 1, jnp.maximum(change, _GREATEST_FALL - 1))
        short = step * (1 - blend.curvature(t) * change)
        level += jnp.where(jnp.abs(change) < _SHORT_STEP, short, long * t * (1 / self.span))
        return jnp.clip(level, 0, 1), step * jnp.maximum(share, 1)


def _balance(
    behind: _Behind, layer: Layer, ahead: _Surface, conducted: Array, unknowns: Vector
) -> tuple[_Behind, Vector]:
    """The state beyond a gap, and the residuals of the gap and of the surface before it.

    That of a fixed surface is its load, which the linear solves ignore.
    """
    left = behind.surface
    drive = _black_conductance(left.t, ahead.t) * (left.level - ahead.level)
    resistance = left.back + ahead.front
    radiated, w = (drive * (1 / resistance), behind.w) if len(unknowns) == 2 else unknowns[1:3]
    beyond = _Behind(ahead, w, radiated, conducted)
    gained = (behind.radiated - radiated) + (behind.conducted - conducted)
    if len(unknowns) == 2:
        return beyond, (gained, radiated + conducted - unknowns[1])
    return beyond, (
        gained,
        left.rung_g * behind.w - left.rung_r * _absorbed(behind, layer, beyond),
        drive + (behind.w - w) - resistance * radiated,
        conducted - unknowns[3],
    )


def _absorbed(here: _Behind, layer: Layer, beyond: _Behind) -> Array:
    """A floating shield absorbs what it conducts away: exactly nothing, if nothing conducts."""
    radiated, conducted = here.radiated - beyond.radiated, beyond.conducted - here.conducted
    return jnp.where(layer.follows_fixed, radiated, conducted)


def _black_conductance(left: Array, right: Array) -> Array:
    """σ(T⁴ − T′⁴)/(T − T′)."""
    return STEFAN_BOLTZMANN * (left + right) * (left * left + right * right)


def _above_zero(t: Array) -> Array:
    """The temperature, raised a little if it is 0 K, where nothing would have a conductance."""
    least = 1e-9 if t.dtype == jnp.float64 else 1e-3
    return t + jnp.where(t < least, least, 0)


def _scaled(
    t1: Array, t2: Array, walls: tuple[Array, Array], layers: Layer
) -> tuple[_Blanket, Array]:
    """The blanket in terms of θ, and the scale of its fluxes."""
    first, last = _above_zero(t1), _above_zero(t2)
    rising, one = t1 < t2, jnp.ones_like(t1)
    coldest, span, scale = choose(
        rising, (first, last - first, t2 - t1), (last, first - last, t1 - t2)
    )
    ends = choose(rising, (0 * one, one), (one, 0 * one))
    if layers.t_held is not None:
        held = layers.fixed & layers.is_shield
        fixed = jnp.append(jnp.where(held, _above_zero(layers.t_held), last), first)
        low, high = lax.stop_gradient((fixed.min(), fixed.max()))
        width = jnp.where(high > low, high - low, high)
        apart = low, width, width, ((first - low) / width, (last - low) / width)
        coldest, span, scale, ends = choose(held.any(), apart, (coldest, span, scale, ends))
    return _Blanket(coldest, span, ends, walls, layers.perforation is None), scale


def solve_layers(
    t1: Array, t2: Array, walls: tuple[Array, Array], layers: Layer, count: Array
) -> Solution:
    """The temperature of each surface, and the flux that each mode carries across each gap."""
    blanket, scale = _scaled(t1, t2, walls, layers)
    root = solve_chain(blanket, layers, count + 1)
    floating, *fluxes = root.value
    level = blanket.level(layers, floating)
    before = jnp.append(blanket.ends[0], level[:-1])
    left, right = blanket.temperature(before), blanket.temperature(level)
    spacers, gas = layers.gap.through_spacers(left, right), layers.gap.through_gas(left, right)
    if blanket.solid:
        surfaces, flux = blanket.surface(layers, level), fluxes[0]
        resistance = jnp.append(walls[0], surfaces.back[:-1]) + surfaces.front
        radiates = _black_conductance(left, right) / resistance
        drops = flux / (radiates + spacers + gas)
        radiation = radiates * drops
    else:
        radiation, _, conducted = fluxes
        flux = radiation + conducted
        # Where little conducts, the temperatures give the drop better than the flux does.
        conducts = spacers + gas > 1e-3 * jnp.abs(flux)
        drops = jnp.where(
            conducts, conducted / jnp.where(conducts, spacers + gas, 1), before - level
        )
    t = jnp.where(right > 2 * _above_zero(0 * t1), right, 0)
    if layers.t_held is not None:
        t = jnp.where(layers.fixed, layers.t_held, t)
    return Solution(
        temperature=jnp.where(layers.is_shield, t, t2),
        drops=drops,
        flux=flux,
        radiation=radiation,
        spacers=spacers * drops,
        gas=gas * drops,
        scale=scale,
        whole_drop=blanket.ends[0] - blanket.ends[1],
        black=_black_conductance(_above_zero(t1), _above_zero(t2)),
        converged=root.converged,
        iterations=root.iterations,
    )


def end_slopes(
    t1: Array, t2: Array, walls: tuple[Array, Array], layers: Layer, solved: Solution
) -> Link:
    """How the flux through floating shields follows the walls, far sooner than autodiff finds it.

    It leaves out the rungs, so it is only near the truth where perforated shields also conduct.
    """
    one = jnp.ones_like(t1)
    blanket = _Blanket(0 * one, one, (t1, t2), walls, layers.perforation is None)  # θ is T

    def fold(state: tuple, entry: tuple[Layer, Array, Array]) -> tuple[tuple, None]:
        (left, slopes, begun, ended, whole), (layer, t, radiated) = state, entry
        ahead, onward = jax.jvp(partial(blanket.surface, layer), (t,), (one,))
        _, flow, drive = blanket.links(layer, left, ahead)
        drive = Link(drive.left - slopes.back * radiated, drive.right + onward.front * radiated)
        link = Link(*(c + r / (left.back + ahead.front) for c, r in zip(flow, drive, strict=True)))
        share = 1 / nonzero(whole.right + link.left)
        joined = Link(whole.left * link.left * share, whole.right * link.right * share)
        whole = choose(ended, whole, choose(begun, joined, link))
        return (ahead, onward, jnp.array(True), ~layer.is_shield, whole), None

    (behind, slopes), no = blanket.first(), jnp.array(False)
    slots = len(layers.is_shield)
    every = jax.tree.map(lambda x: jnp.broadcast_to(x, (slots, *x.shape[1:])), layers)
    entries = every, solved.temperature, solved.radiation * solved.scale
    return scan_shields(fold, (behind.surface, slopes, no, no, Link(one, one)), entries)[0][-1]
