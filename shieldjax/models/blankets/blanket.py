"""A blanket as its inputs describe it, ready to be solved between any two temperatures."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from shieldjax.declarations import Flag
from shieldjax.models.blankets.gaps import Spacers, Spacing, fill_gaps, place_blanket, read_spacers
from shieldjax.models.blankets.layers import Layer, Solution, end_slopes, solve_layers
from shieldjax.models.reading import Input, is_zero
from shieldjax.models.records import GasInputs, GeometryInputs, ShieldInputs, SpacerInputs
from shieldjax.models.shields.layout import Layout
from shieldjax.models.shields.sheets import Faces, Shields, fill_slots, read_shields
from shieldjax.numerics.floats import Cast
from shieldjax.numerics.solvers.chains import Link
from shieldjax.physics.conduction import Gaps
from shieldjax.physics.network import wall_resistances


@dataclass(frozen=True)
class PreparedBlanket:
    """All of a blanket but its walls' temperatures, as arrays."""

    shields: Shields
    spacers: Spacers
    layout: Layout
    spacing: Spacing
    gaps: Gaps
    pressures: Array
    walls: tuple[Array, Array]  # their radiative resistances
    held: Array
    solid: bool  # the sheets are known to have no holes
    raised: dict[Flag, Any]

    def solve(self, t1: Array, t2: Array) -> Solution:
        return solve_layers(t1, t2, self.walls, _layers(self), self.shields.count)

    def end_slopes(self, t1: Array, t2: Array, solved: Solution) -> Link:
        return end_slopes(t1, t2, self.walls, _layers(self), solved)


def read_blanket(
    real: Cast,
    eps1: Input,
    eps2: Input,
    shape: GeometryInputs,
    sheets: ShieldInputs,
    packing: SpacerInputs,
    residual: GasInputs,
) -> PreparedBlanket:
    """Check the inputs, and lay out the shields and their gaps."""
    shields = read_shields(real, sheets)
    spacers = read_spacers(real, shields, packing)
    layout, spacing = place_blanket(real, shields, spacers, shape, sheets.d_shield)
    gaps, pressures, gas_flags = fill_gaps(real, shields, spacers, spacing, residual)
    walls = wall_resistances(real(eps1), real(eps2), layout.ratio2)
    held = jnp.zeros(shields.slots, bool) if shields.held is None else shields.held
    solid, raised = is_zero(sheets.perforation), {**layout.raised, **spacers.raised, **gas_flags}
    return PreparedBlanket(
        shields, spacers, layout, spacing, gaps, pressures, walls, held, solid, raised
    )


def _layers(blanket: PreparedBlanket) -> Layer:
    """The blanket as the solver takes it: an entry per gap, for the surface at its far side."""
    shields, gaps, slots = blanket.shields, blanket.gaps, blanket.shields.slots + 1

    def listed(values: Array, point_axes: int = 0) -> Array:
        """An entry per layer, or just one if all are alike, so that a batch need not repeat it."""
        return values[None] if values.ndim == point_axes else fill_slots(values, slots, point_axes)

    front, back = jax.tree.map(lambda points: listed(points, 1), shields.faces[:2])
    is_shield, held = jnp.append(shields.present, False), jnp.append(blanket.held, False)
    fixed, conducts = held | ~is_shield, gaps.contact + gaps.spacer + gaps.free_molecular > 0
    return Layer(
        gap=gaps,
        is_shield=is_shield,
        fixed=fixed,
        follows_fixed=jnp.append(True, fixed[:-1]),
        untouched=~(held | conducts | jnp.append(conducts[1:], True)),
        t_held=None if shields.held is None else listed(shields.t_held),
        ratio=listed(blanket.layout.ratios) if blanket.layout.curvature else None,
        emissivities=Faces(front, back, jax.tree.map(listed, shields.faces.exponent)),
        perforation=None if blanket.solid else listed(shields.perforation),
    )
