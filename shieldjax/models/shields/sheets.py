"""Reads what every model of nested shields shares: how many there are, and of what."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from shieldjax.errors import InputError
from shieldjax.materials.properties import Properties, as_properties
from shieldjax.models.reading import (
    Input,
    Inputs,
    is_concrete,
    is_given,
    is_one,
    is_unpadded,
    or_default,
    shape_of,
    where_given,
)
from shieldjax.models.records import ShieldInputs
from shieldjax.numerics.curves import Curve, as_curve
from shieldjax.numerics.floats import Cast, off_zero, safe_power
from shieldjax.traits import Specification, value_of

# The slots for a traced `n_shields` with no `max_shields`, since tracing needs a fixed shape.
DEFAULT_MAX_SHIELDS = 200
EMISSIVITIES = "eps1", "eps2", "eps_shield", "eps_shield_back"
# The temperature at which an emissivity with an `eps_exponent` has its stated value.
_REFERENCE_TEMPERATURE = 300.0


class Faces(NamedTuple):
    """The emissivities toward surfaces 1 and 2."""

    front: Curve
    back: Curve | None  # None if like the front
    exponent: Array | None  # of T/300 K, for both

    @property
    def constant(self) -> bool:
        curves = self.front, self.back or self.front
        return self.exponent is None and all(curve.points.shape[-1] == 1 for curve in curves)

    def __call__(self, t: Array) -> tuple[Array, Array]:
        """Both emissivities at `t`, which is one temperature or one per slot."""
        front = self.front(t)
        back = front if self.back is None else self.back(t)
        if self.exponent is None:
            return front, back
        scale = safe_power(t * (1 / _REFERENCE_TEMPERATURE), self.exponent)
        return _at_most_one(front * scale), _at_most_one(back * scale)

    def changed(self, change: Callable[[Array], Array]) -> "Faces":
        """The faces with `change` applied to the values of each curve."""
        front, back = (c and Curve(c.points, change(c.values)) for c in (self.front, self.back))
        return Faces(front, back, self.exponent)  # type: ignore[arg-type]


def _at_most_one(emissivity: Array) -> Array:
    # `minimum` would halve the gradient of a black shield.
    return jnp.where(emissivity > 1, 1, emissivity)


@dataclass(frozen=True)
class Shields:
    """`count` shields, in arrays of length `slots`. A property is one value, or one per slot.

    Slots past the count hold harmless values, so that padding never reaches a gradient.
    """

    count: Array
    slots: int
    present: Array  # [slots]
    perforation: Array
    faces: Faces
    held: Array | None  # [slots], or None if all float
    t_held: Array  # 0 where a shield floats
    material: Properties | None
    has_material: Array | bool  # if not, any `material` is a stand-in
    thickness: Array  # NaN if unknown
    areal_mass: Array  # of the solid sheet; NaN without a material

    @property
    def any_held(self) -> Array | bool:
        return self.held is not None and self.held.any()

    def padded(self, values: Array) -> Array:
        """A per-shield output, NaN past the count."""
        return jnp.where(self.present, values, jnp.nan)


def fill_slots(values: Array, slots: int, point_axes: int = 0) -> Array:
    """A list of one entry per shield, its last repeated to fill `slots`; one value is unchanged."""
    if values.ndim == point_axes or len(values) == slots:
        return values
    if not len(values):
        return jnp.full((slots, *values.shape[1:]), 0.5, values.dtype)
    return jnp.pad(values, [(0, slots - len(values))] + [(0, 0)] * point_axes, mode="edge")


def read_curve(name: str, value: Input, slots: int, real: Cast) -> Curve:
    """An input that is a number, one for each shield, or a curve in temperature."""
    curve = as_curve(name, value, "temperature", real)
    return Curve._make(fill_slots(part, slots, 1) for part in curve)


def list_lengths(inputs: Inputs) -> dict[str, int]:
    """The length of each of these inputs that is a list."""
    shapes = {
        name: shape_of(name, as_properties(value).tag if name == "material" else value)
        for name, value in inputs.items()
        if is_unpadded(value)
    }
    return {name: shape[0] for name, shape in shapes.items() if shape}


def count_shields(sheets: ShieldInputs) -> tuple[Any, int]:
    """Check that the shields' inputs agree. Returns their number, and the slots that they take."""
    if is_unpadded(sheets.material):
        if is_unpadded(sheets.eps_shield):
            raise InputError(
                "material and eps_shield both set the emissivity: give only one of them"
            )
        if is_unpadded(sheets.eps_exponent):
            raise InputError("eps_exponent scales eps_shield; a material brings its own curve")
        if is_unpadded(sheets.eps_shield_back):
            raise InputError("eps_shield_back goes with eps_shield; a material sets both faces")
    lengths, most = list_lengths(sheets.per_shield), sheets.max_shields
    count = value_of(sheets.n_shields)
    if count is not None and is_concrete(count):
        if count < 0 or count != int(count):
            raise InputError(f"n_shields = {count}: it must be a whole number, at least 0")
        lengths["n_shields"] = int(count)
    if len(set(lengths.values())) > 1:
        counts = ", ".join(f"{name} gives {length}" for name, length in lengths.items())
        raise InputError(f"the number of shields is contradictory: {counts}")
    described = sheets.material is not None or sheets.eps_shield is not None
    known = next(iter(lengths.values()), int(described) if count is None else None)
    if known is None:
        slots = DEFAULT_MAX_SHIELDS if most is None else most
    else:
        slots = max(known, most or 0)
    if slots and not described:
        raise InputError("shields need an emissivity: give eps_shield or material")
    return known if count is None else count, slots


def specify_shields(sheets: ShieldInputs) -> Specification:
    """The number of slots, and the inputs and outputs that the shields leave unused."""
    count, slots = count_shields(sheets)
    ignored, lacking, provides = {}, {}, []
    if sheets.material is not None:
        material = as_properties(sheets.material)
        unweighed = ["density", *["thickness"] * (sheets.shield_thickness is None)]
        lacking = {
            "mass": material.without(*unweighed),
            "cost": material.without("price", *unweighed),
        }
        provides = ["cost"] * (material.price is not None)
    elif sheets.eps_shield is not None:
        ignored["shield_thickness"] = "only a material has a density"
    elif sheets.n_shields is None:
        why = "there is no shield without eps_shield or material"
        ignored = dict.fromkeys([*sheets.per_shield, "eps_factor"], why)
    implied = {"n_shields": count} if is_concrete(count) else {}
    return Specification({"shield": slots}, implied, ignored, lacking, provides)


def read_shields(real: Cast, sheets: ShieldInputs) -> Shields:
    """Check and pad the shields' inputs."""
    count, slots = count_shields(sheets)
    present, has_material = jnp.arange(slots) < count, is_given(sheets.material)

    def numbers(value: Input | None, default: Array | float) -> Array:
        if value is None:
            return real(default)
        return where_given(is_given(value), fill_slots(real(value), slots), real(default))

    material, thickness, areal_mass = None, numbers(sheets.shield_thickness, jnp.nan), real(jnp.nan)
    if sheets.material is not None:
        material = jax.tree.map(real, as_properties(value_of(sheets.material)))
        listed = material.tag.ndim
        material = jax.tree.map(lambda x: fill_slots(x, slots, x.ndim - listed), material)
        thickness = numbers(sheets.shield_thickness, material.thickness)
        areal_mass = material.density * thickness
    t_held, perforation = numbers(sheets.t_shield, jnp.nan), numbers(sheets.perforation, 0)
    faces = _read_faces(real, sheets, material, slots)
    return Shields(
        count=real(count),
        slots=slots,
        present=present,
        perforation=perforation,
        faces=faces.changed(lambda values: off_zero(values, perforation)),
        held=None if sheets.t_shield is None else present & ~jnp.isnan(t_held),
        t_held=jnp.where(jnp.isnan(t_held), 0, t_held),
        material=material,
        has_material=has_material,
        thickness=thickness,
        areal_mass=areal_mass,
    )


def _read_faces(real: Cast, sheets: ShieldInputs, material: Properties | None, slots: int) -> Faces:
    front, back, exponent = sheets.eps_shield, sheets.eps_shield_back, sheets.eps_exponent
    faces = Faces(
        read_curve("eps_shield", 1.0 if front is None else front, slots, real), None, None
    )
    if back is not None:
        given = read_curve("eps_shield_back", back, slots, real)
        faces = faces._replace(back=where_given(is_given(back), given, faces.front))
    if exponent is not None:
        faces = faces._replace(exponent=fill_slots(or_default(exponent, 0, real), slots))
    if material is not None:
        chosen = is_given(sheets.material)
        own = Faces(material.emissivity, material.emissivity_back, material.eps_exponent)
        if chosen is not True:
            faces = Faces(
                faces.front, faces.back or faces.front, or_default(faces.exponent, 0, real)
            )
        faces = Faces._make(where_given(chosen, *pair) for pair in zip(own, faces, strict=True))
    if is_one(sheets.eps_factor):
        return faces
    faces = faces.changed(lambda values: values * real(sheets.eps_factor))
    if faces.constant:
        return faces.changed(_at_most_one)
    # With an exponent, a curve is capped after it is read.
    return faces._replace(exponent=or_default(faces.exponent, 0, real))
