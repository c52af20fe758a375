"""Reads what fills the gaps of a blanket: spacers, their spacing, and gas.

Arrays here have one entry per gap, slots + 1 in all. Gap k lies just inside shield k + 1.
"""

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from shieldjax.declarations import Flag
from shieldjax.errors import InputError, unknown
from shieldjax.models.reading import (
    Input,
    is_concrete,
    is_given,
    is_unpadded,
    is_zero,
    or_default,
    where_given,
)
from shieldjax.models.records import GasInputs, GeometryInputs, SpacerInputs
from shieldjax.models.shields.layout import SHIELDS_MISPLACED, Layout, place_shields
from shieldjax.models.shields.sheets import Shields, fill_slots, list_lengths
from shieldjax.numerics.floats import Cast
from shieldjax.physics import conduction
from shieldjax.physics.conduction import GASES, Gaps, Gas
from shieldjax.physics.constants import CENTIMETRE
from shieldjax.traits import Padded

SPACERS_MISCOUNTED = Flag(
    "a list of spacers must have one entry per shield, or one per gap",
    "impossible",
    ("n_shields", "layers_per_cm", "spacer_conductance"),
)
NO_FIT = Flag(
    "the blanket is too thick to fit between its walls",
    "impossible",
    ("n_shields", "layers_per_cm", "d1", "d2", "free_gap"),
)
ENDLESS_SPACER = Flag(
    "spacers cannot reach an infinite d2: set free_gap",
    "impossible",
    ("d2", "free_gap", "spacer_conductance"),
)
GAS_TRAPPED = Flag(
    "outgassing has no steady pressure behind a shield with no perforation",
    "impossible",
    ("outgassing", "perforation", "n_shields"),
)
GAP_FLAGS = SPACERS_MISCOUNTED, NO_FIT, ENDLESS_SPACER, GAS_TRAPPED


@dataclass(frozen=True)
class Spacers:
    """The spacer in each gap."""

    contact: Array  # W/(m² K)
    netting: Array | int  # W/(m² K²): times the mean temperature
    spaced: Array  # the gaps that hold a spacer
    pitch: Array  # m; 0 unless a gap is spaced at a known density
    has_density: Array | bool  # whether `layers_per_cm` was given
    free_gap: bool
    raised: dict[Flag, Any]


def check_spacers(packing: SpacerInputs, count: Any) -> None:
    """Refuse spacers that do not suit `count` shields, where that is known."""
    if packing.free_gap and packing.layers_per_cm is None and is_zero(packing.spacer_conductance):
        raise InputError("free_gap needs spacers: give layers_per_cm or spacer_conductance")
    for name, length in list_lengths(packing.per_gap).items():
        if is_concrete(count) and length - count not in (0, 1):
            raise InputError(
                f"{name} has {length} entries: it needs one per shield ({int(count)}) "
                f"or one per gap ({int(count) + 1})"
            )
        if not length:
            raise InputError(f"{name} = []: it needs at least one entry")


def read_spacers(real: Cast, shields: Shields, packing: SpacerInputs) -> Spacers:
    """Spread `spacer_conductance` and `layers_per_cm` over the gaps.

    A list has one entry per gap, or one per shield: then its last serves the last gap too. A gap
    whose density is 0 is open.
    """
    slots, count, density = shields.slots + 1, shields.count, packing.layers_per_cm
    miscounted: Any = False
    lengths: dict[str, Any] = list_lengths(packing.per_gap)
    lengths |= {name: x.length for name, x in packing.per_gap.items() if isinstance(x, Padded)}
    for length in lengths.values():
        miscounted |= (length >= 0) & (count != length) & (count != length - 1)

    def spread(value: Input) -> Array:
        values = or_default(value, 0, real)
        return jnp.broadcast_to(
            fill_slots(values[:slots] if values.ndim else values, slots), (slots,)
        )

    free_gap = packing.free_gap
    spaced = jnp.append(shields.present, False) if free_gap else jnp.append(True, shields.present)
    netting: Array | int = 0
    pitch = real(jnp.zeros(slots))
    if density is not None:
        layers = spread(density)
        spaced &= where_given(is_given(density), layers > 0, True)
        pitch = jnp.where(spaced & (layers > 0), CENTIMETRE / jnp.where(layers > 0, layers, 1), 0)
        netting = conduction.spacer_coefficient(layers) * real(packing.spacer_factor)
    contact, raised = spread(packing.spacer_conductance), {SPACERS_MISCOUNTED: miscounted}
    return Spacers(contact, netting, spaced, pitch, is_given(density), free_gap, raised)


@dataclass(frozen=True)
class Spacing:
    """The shape of each gap. Areas are over that of surface 1."""

    width: Array  # m; 0 where it is not known
    known: Array
    path: Array  # m: the width of the plane gap, of surface 1's area, that conducts as this one
    inner_area: Array
    mean_area: Array
    inner_over_outer: Array


def place_blanket(
    real: Cast, shields: Shields, spacers: Spacers, shape: GeometryInputs, d_shield: Input | None
) -> tuple[Layout, Spacing]:
    """Where the shields lie, as `place_shields` has it unless the blanket leaves a gap open."""
    layout = place_shields(real, shields, shape, d_shield)
    if not layout.curvature:
        one = jnp.ones_like(spacers.pitch)
        return layout, Spacing(spacers.pitch, spacers.pitch > 0, spacers.pitch, one, one, one)

    d1, d2 = real(shape.d1), real(shape.d2)
    gap = jnp.arange(shields.slots + 1)
    is_last = gap == shields.count
    raised: dict[Flag, Any] = {}
    if spacers.has_density is not False:
        needed = 2 * jnp.sum(spacers.pitch)
        raised[NO_FIT] = (d2 > d1) & (d1 + needed > d2 * (1 + 16 * jnp.finfo(d2.dtype).eps))
        if not is_unpadded(d_shield):
            # The layers lie at their pitch, and the open gaps share the room that is left.
            is_open = (gap <= shields.count) & ~spacers.spaced
            spare = jnp.maximum(jnp.where(jnp.isinf(d2), 0, d2 - d1 - needed), 0)
            share = spare / jnp.maximum(real(is_open.sum()), 1)
            rises = jnp.where(is_open, share, 2 * spacers.pitch)[:-1]
            wrapped = jnp.minimum(d1 + lax.cumsum(rises), d2)
            unplaced = jnp.isinf(d2) & jnp.any(is_open & ~is_last)
            wraps = spacers.has_density & is_open.any() & ~unplaced
            if isinstance(d_shield, Padded):
                wrapped = where_given(d_shield.given, d_shield.value, wrapped)
                wraps |= d_shield.given
            layout = place_shields(real, shields, shape, Padded(wrapped, wraps))
    raised = {**layout.raised, **raised}
    if not spacers.free_gap:
        conducts = spacers.spaced & ((spacers.pitch > 0) | (spacers.contact > 0))
        raised[ENDLESS_SPACER] = jnp.isinf(d2) & jnp.any(is_last & conducts)
        raised[SHIELDS_MISPLACED] &= ~raised[ENDLESS_SPACER]  # name the cause to mend first

    assert layout.diameters is not None
    inner = jnp.append(d1, layout.diameters)
    outer = jnp.append(jnp.where(shields.present, layout.diameters, d2), d2)
    endless = jnp.isinf(outer)
    width = (jnp.where(endless, inner, outer) - inner) / 2
    growth = 2 * width / inner
    inner_area = 1 / jnp.append(1, layout.ratios)
    conducting = inner_area * conduction.mean_area(growth, layout.curvature)
    path, known = width / conducting, ~endless
    if layout.curvature == 2:
        # A sphere conducts steadily into an endless gas. A cylinder does not.
        path, known = jnp.where(endless, inner / (2 * inner_area), path), jnp.ones_like(known)
    shrinks = jnp.where(endless, 0, (1 + growth) ** -layout.curvature)
    spacing = Spacing(width, known, path, inner_area, conducting, shrinks)
    return replace(layout, raised=raised), spacing


def is_evacuated(residual: GasInputs) -> bool:
    return is_zero(residual.pressure) and is_zero(residual.outgassing)


def ignored_gas_inputs(residual: GasInputs) -> dict[str, str]:
    """The gas's inputs that would have no effect, and why."""
    names = ["gas", "accommodation"] if is_evacuated(residual) else []
    return dict.fromkeys(names, "there is no pressure and no outgassing")


def fill_gaps(
    real: Cast, shields: Shields, spacers: Spacers, spacing: Spacing, residual: GasInputs
) -> tuple[Gaps, Array, dict[Flag, Any]]:
    """What conducts across each gap, the pressure in it, and the flags that these raise."""
    if (gas := residual.gas) not in GASES:
        raise unknown("gas", gas, GASES)
    pressure, accommodation, outgassing = map(
        real, (residual.pressure, residual.accommodation, residual.outgassing)
    )
    packed = jnp.where(spacers.spaced, spacing.mean_area, 0)
    pressures = jnp.broadcast_to(pressure, packed.shape)
    raised: dict[Flag, Any] = {}
    if not is_zero(residual.outgassing):
        rise, raised[GAS_TRAPPED] = _vent(GASES[gas], outgassing, shields, spacing)
        pressures += rise
    free_molecular = conduction.free_molecular_conductance(
        GASES[gas], pressures, accommodation, spacing.inner_over_outer
    )
    gaps = Gaps(
        contact=spacers.contact * packed,
        spacer=spacers.netting * packed,
        free_molecular=free_molecular * spacing.inner_area,
        path=spacing.path,
        gas=None if is_evacuated(residual) else GASES[gas],
    )
    return gaps, pressures, raised


def _vent(gas: Gas, outgassing: Array, shields: Shields, spacing: Spacing) -> tuple[Array, Array]:
    """How far each gap's pressure is above the last one's, and whether any gas is trapped.

    The flow through a shield's holes is molecular: Δp = throughput/(perforation·effusion speed).
    """
    areas = spacing.inner_area[1:]
    # A shield passes the gas of its own inner face, and of both faces of all inside it.
    faces = 2 * lax.cumsum(areas) / areas - 1
    is_open = shields.perforation > 0
    holes, vents = jnp.where(is_open, shields.perforation, 1), shields.present & is_open

    def inward(values: Array) -> Array:
        return lax.cumsum(jnp.where(shields.present, values, 0), reverse=True)

    # With like holes the sum is the geometry's alone, so a sweep and its gradients share it.
    total = inward(faces * is_open / holes) if holes.ndim else inward(faces) * (is_open / holes)
    rise = outgassing * total * (1 / gas.effusion_speed)
    return jnp.append(rise, 0), (outgassing > 0) & jnp.any(shields.present & ~vents)
