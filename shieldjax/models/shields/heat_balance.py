"""The heat balance of a stack of shields in time, in the form that the stepper takes.

The fluxes are unknowns beside the stored heat, tied to it by algebraic equations. Every equation
then involves only neighbours, with or without holes, and one sweep along the stack solves a stage.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from shieldjax.declarations import Flag
from shieldjax.errors import InputError
from shieldjax.materials.properties import as_properties
from shieldjax.models.reading import is_given, is_unpadded, where_given
from shieldjax.models.records import ShieldInputs
from shieldjax.models.shields.enthalpy import Enthalpy, integrate_specific_heat
from shieldjax.models.shields.layout import Layout
from shieldjax.models.shields.sheets import Faces, Shields, fill_slots, read_curve
from shieldjax.numerics.curves import Curve, as_curve
from shieldjax.numerics.floats import Cast, nonzero
from shieldjax.numerics.tracing.scans import scan_shields
from shieldjax.physics.blackbody import emissive_power
from shieldjax.physics.network import shield_star
from shieldjax.traits import value_of

# An emissivity that vanishes at 0 K is read no colder than this, or a shield there would stay.
_COLDEST_READING = 1e-6

NO_CAPACITY = Flag(
    "areal_mass and specific_heat must be above 0", "impossible", ("areal_mass", "specific_heat")
)


def check_heat_capacity(sheets: ShieldInputs, slots: int) -> None:
    """Refuse shields whose mass or specific heat is given twice, or not at all."""
    material, thickness = sheets.material, sheets.shield_thickness
    if is_unpadded(thickness) and material is None:
        raise InputError("shield_thickness needs a material; without one, give areal_mass")
    if is_unpadded(thickness) and is_unpadded(sheets.areal_mass):
        raise InputError("areal_mass and shield_thickness both set the mass: give only one of them")
    for name, value, properties in (
        ("areal_mass", sheets.areal_mass, ["density", *["thickness"] * (thickness is None)]),
        ("specific_heat", sheets.specific_heat, ["specific_heat"]),
    ):
        if value is None and material is not None:
            as_properties(value_of(material)).require(*properties)
        elif value is None and slots:
            raise InputError(f"shields need a heat capacity: give {name} or material")


def read_heat_capacity(
    real: Cast, shields: Shields, sheets: ShieldInputs
) -> tuple[Array, Curve, Array]:
    """The areal mass and specific heat, as given or else the material's, and `NO_CAPACITY`."""
    check_heat_capacity(sheets, shields.slots)
    areal_mass, specific_heat = sheets.areal_mass, sheets.specific_heat
    sheet, curve = real(1), as_curve("specific_heat", 1, "temperature", real)
    if shields.material is not None:
        sheet = where_given(shields.has_material, shields.areal_mass, sheet)
        curve = shields.material.specific_heat
    if areal_mass is not None:
        sheet = where_given(
            is_given(areal_mass), fill_slots(real(areal_mass), shields.slots), sheet
        )
    if specific_heat is not None:
        given = read_curve("specific_heat", specific_heat, shields.slots, real)
        curve = where_given(is_given(specific_heat), given, curve)
    return sheet, curve, jnp.any(sheet <= 0) | jnp.any(curve.values <= 0)


class Unknowns(NamedTuple):
    """The unknowns of one shield, or of all along a first axis."""

    heat: Any  # enthalpy, J/kg
    absorbed: Any  # net gain, W per m² of solid sheet
    leaving: Any  # flux across the gap after the shield, W per m² of surface 1


class State(NamedTuple):
    flux1: Any  # across the first gap
    shields: Unknowns

    @property
    def fluxes(self) -> tuple[Array, Array]:
        """The flux across the first gap, and that across the last."""
        leaving = self.shields.leaving
        return self.flux1, leaving[..., -1] if leaving.shape[-1] else self.flux1


class Sheet(NamedTuple):
    """The properties of one shield, or of all along a first axis. A spare slot is transparent."""

    faces: Faces
    perforation: Array
    ratio: Array  # area of surface 1 over its own; 0 past the count
    solid: Array  # its solid area over the area of surface 1
    heating: Array  # 1/m; 0 unless it floats
    t_held: Array | None  # NaN if it floats
    enthalpy: Enthalpy
    constant: tuple[Array, Array, Array] | None = None  # resistances that follow no temperature

    def temperature(self, heat: Array) -> Array:
        t = self.enthalpy.temperature(heat)
        return t if self.t_held is None else jnp.where(jnp.isnan(self.t_held), t, self.t_held)

    def resistances(self, t: Array) -> tuple[Array, Array, Array]:
        """The front, back and rung of the ladder in `physics.network`.

        The rung is per unit of solid area, so it stays finite as the holes fill the sheet.
        """
        if self.constant is not None:
            return self.constant
        reading = jnp.where(t > _COLDEST_READING, t, _COLDEST_READING)
        eps_front, eps_back = self.faces(reading)
        star = shield_star(eps_front, eps_back, self.perforation)
        rung = star.rung_r * (star.front + star.back + 1) / nonzero(eps_front + eps_back)
        return (
            star.front * self.ratio,
            star.back * self.ratio,
            jnp.where(self.ratio > 0, rung, 1),
        )

    def potentials(self, entering: Array, y: Unknowns) -> tuple[Array, Array]:
        """The ladder's potential just before the shield, and just after it."""
        t = self.temperature(y.heat)
        front, back, rung = self.resistances(t)
        middle = emissive_power(t) + rung * y.absorbed
        return middle + front * entering, middle - back * y.leaving


def list_sheets(shields: Shields, layout: Layout, areal_mass: Array, specific_heat: Curve) -> Sheet:
    """The properties of every slot, each with a first axis that runs along the stack."""

    def each(values: Any, point_axes: int = 0) -> Any:
        def spread(x: Array) -> Array:
            return jnp.broadcast_to(x, (shields.slots, *x.shape[x.ndim - point_axes :]))

        return jax.tree.map(spread, values)

    floating = shields.present if shields.held is None else shields.present & ~shields.held
    front, back, exponent = shields.faces
    sheets = Sheet(
        faces=Faces(each(front, 1), each(back, 1), each(exponent)),
        perforation=each(shields.perforation),
        ratio=jnp.where(shields.present, layout.ratios, 0),
        solid=jnp.where(shields.present, (1 - shields.perforation) / layout.ratios, 0),
        heating=jnp.where(floating, 1 / areal_mass, 0),
        t_held=None if shields.held is None else jnp.where(shields.held, shields.t_held, jnp.nan),
        enthalpy=each(integrate_specific_heat(specific_heat), 1),
    )
    if shields.faces.constant:
        return sheets._replace(constant=sheets.resistances(jnp.zeros_like(sheets.ratio)))
    return sheets


class HeatBalance(NamedTuple):
    """m dH/dt = absorbed, for each floating shield, between walls at the temperatures `drive`."""

    sheets: Sheet
    walls: tuple[Array, Array]
    error_range: tuple[Array, Array]  # errors are relative to the heat, kept within these bounds

    @property
    def scan_length(self) -> int:
        return len(self.sheets.ratio)

    @property
    def mass(self) -> State:
        return State(0.0, Unknowns(1.0, 0.0, 0.0))

    def magnitude(self, y: State) -> State:
        return State(
            jnp.inf, Unknowns(jnp.clip(y.shields.heat, *self.error_range), jnp.inf, jnp.inf)
        )

    def rate(self, y: State, drive: tuple[Array, Array]) -> State:
        """The right-hand side. A gap's row is the mismatch of the potentials on its two sides."""

        def balance(outer: tuple[Array, Array], shield: tuple) -> tuple[Any, Any]:
            (potential, entering), (sheet, y) = outer, shield
            before, after = sheet.potentials(entering, y)
            rates = Unknowns(
                heat=sheet.heating * y.absorbed,
                absorbed=sheet.solid * y.absorbed + y.leaving - entering,
                leaving=potential - before,
            )
            return (after, y.leaving), rates

        wall1 = emissive_power(drive[0]) - self.walls[0] * y.flux1
        (potential, flux2), rates = scan_shields(
            balance, (wall1, y.flux1), (self.sheets, y.shields)
        )
        return State(potential - emissive_power(drive[1]) - self.walls[1] * flux2, rates)

    def linearise(self, y: State, drive: Any, shift: Array | float) -> Callable[[State], State]:
        """Eliminate the shields in turn: all before one act as a source behind a resistance."""
        lapse = 1 / shift

        def eliminate(outer: tuple[Array, Array], shield: tuple) -> tuple[Any, Any]:
            (behind, entering), (sheet, y) = outer, shield
            front, back, rung = sheet.resistances(sheet.temperature(y.heat))
            _, rises = jax.jvp(
                lambda heat: sheet.potentials(entering, y._replace(heat=heat)),
                (y.heat,),
                (lapse * jnp.ones_like(y.heat),),
            )
            # Over a step, a heat capacity acts as one more resistance in the rung.
            rung_before, rung_after = (rung + rise * sheet.heating for rise in rises)
            behind += front
            share = 1 / (rung_before + behind * sheet.solid)
            onward = rung_after * share
            pivot = _Pivot(rises[0], rises[1], behind, share, onward, rung_before * share)
            return (onward * behind + back, y.leaving), pivot

        (last, _), pivots = scan_shields(
            eliminate, (self.walls[0], y.flux1), (self.sheets, y.shields)
        )

        def forward(source: Array, shield: tuple) -> tuple[Array, Array]:
            pivot, load = shield
            source += load.leaving - pivot.rise_before * load.heat
            passed = pivot.onward * (source - pivot.behind * load.absorbed)
            return passed + pivot.rise_after * load.heat, source

        def backward(leaving: Array, shield: tuple) -> tuple[Array, Unknowns]:
            sheet, pivot, load, source = shield
            drawn = leaving + load.absorbed
            absorbed = pivot.share * (source - pivot.behind * drawn)
            entering = pivot.backward * drawn + sheet.solid * pivot.share * source
            return entering, Unknowns(
                (load.heat + sheet.heating * absorbed) * lapse, absorbed, leaving
            )

        def solve(load: State) -> State:
            source, sources = scan_shields(forward, jnp.zeros_like(last), (pivots, load.shields))
            flux2 = (source + load.flux1) / (last + self.walls[1])
            shields = self.sheets, pivots, load.shields, sources
            return State(*scan_shields(backward, flux2, shields, reverse=True))

        return solve

    @jax.jit
    def start(self, heat: Array, drive: tuple[Array, Array]) -> State:
        """The state with this stored heat. One solve is exact: the fluxes enter linearly."""
        y = State(jnp.zeros((), heat.dtype), Unknowns(heat, *jnp.zeros((2, heat.size), heat.dtype)))
        flux1, shields = self.linearise(y, drive, jnp.inf)(self.rate(y, drive))
        return State(flux1, shields._replace(heat=heat))


class _Pivot(NamedTuple):
    """What eliminating one shield leaves for the solves."""

    rise_before: Array  # of the potential on that side, per unit of load on the heat
    rise_after: Array
    behind: Array  # the resistance of all before the rung
    share: Array  # absorbed per unit of the source's potential
    onward: Array  # the part of that potential which the next shield sees
    backward: Array  # the part of the leaving flux which the source supplies
