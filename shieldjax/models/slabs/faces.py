"""Reads what bounds a slab: two walls, or the surroundings of two open faces."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from shieldjax.errors import InputError, unknown
from shieldjax.models import reading
from shieldjax.models.reading import Input
from shieldjax.models.slabs.balance import Side, Sides
from shieldjax.numerics.curves import Curve, as_curve
from shieldjax.numerics.floats import Cast
from shieldjax.physics.blackbody import black_temperature
from shieldjax.traits import value_of


class FaceInputs(NamedTuple):
    """What one face meets, as a model was given it. The model's names end in 1 or 2."""

    t: Input
    eps: Input | None  # of a wall
    h: Input | None  # this and the rest are for an open face
    t_gas: Input | None
    irradiation: Input | None


class Faces(NamedTuple):
    """Both boundaries of a slab."""

    schedules: tuple[Any, Any]  # for each face, a `Side` of curves in time
    emissivities: tuple[Array | None, Array | None]  # None is black
    convection: Array | None  # None between walls

    def at(self, time: Array) -> Sides:
        """What the faces meet at one time, or at several."""

        def read(curve: Curve | None) -> Array | None:
            return None if curve is None else curve(time)

        first, second = (Side._make(map(read, side)) for side in self.schedules)
        return first, second

    @property
    def corners(self) -> Array:
        """Time 0, and every time at which a schedule bends."""
        curves = [curve for side in self.schedules for curve in side if curve is not None]
        return jnp.hstack([0, *(curve.points for curve in curves)])

    def extremes(self, end: Array, *others: Array) -> Array:
        """The coldest and hottest of `others` and of all that heats the slab up to time `end`."""
        drivers = list(others)
        for face, side in enumerate(self.at(jnp.append(jnp.clip(self.corners, 0, end), end))):
            radiant = side.t if side.irradiation is None else black_temperature(side.power)
            drivers.append(radiant)
            if self.convection is not None:
                drivers.append(jnp.where(self.convection[face] > 0, side.gas, radiant))
        temperatures = lax.stop_gradient(jnp.hstack(drivers))
        return jnp.stack([temperatures.min(), temperatures.max()])


def specify_faces(boundary: str | None, first: FaceInputs, second: FaceInputs) -> dict[str, str]:
    """Check the boundary. Returns the inputs that it ignores, and why.

    The other kind's inputs are passed over only if `boundary` is stated, as it is in a sweep
    over both kinds.
    """
    faces = {"1": first, "2": second}
    of_open = {
        name + k: getattr(faces[k], name) for name in ("h", "t_gas", "irradiation") for k in faces
    }
    stray = [name for name, value in of_open.items() if reading.is_unpadded(value)]
    if boundary is None and stray:
        raise InputError(
            f"{', '.join(stray)} would have no effect between walls: set boundary = 'flux' for "
            "open faces"
        )
    if boundary not in (None, "temperature", "flux"):
        raise unknown("boundary", boundary, ("temperature", "flux"))
    if boundary != "flux":
        return dict.fromkeys(of_open, "it needs open faces, which are boundary = 'flux'")
    ignored = dict.fromkeys(["eps1", "eps2"], "open faces have no walls, and black surroundings")
    return ignored | {f"t_gas{k}": f"h{k} was not given" for k in faces if faces[k].h is None}


def read_faces(
    real: Cast, boundary: str | None, first: FaceInputs, second: FaceInputs, *, in_time: bool
) -> Faces:
    """Check the boundary, and put all that may follow time in curves."""
    specify_faces(boundary, first, second)

    def constant(name: str, value: Input | None, default: float) -> Array:
        if isinstance(value, Mapping):
            raise InputError(f"{name} must be one value here: it cannot vary in time")
        reading.refuse_list(name, value)
        return reading.or_default(value, default, real)

    def schedule(name: str, value: Input) -> Curve:
        varies = in_time and isinstance(value_of(value), Mapping | Curve)
        return as_curve(name, value if varies else constant(name, value, 0), "time", real)

    def optional(name: str, value: Input | None, default: Curve) -> Curve | None:
        if value is None or boundary != "flux":
            return None
        return reading.where_given(reading.is_given(value), schedule(name, value), default)

    def side(k: int, face: FaceInputs) -> Any:
        t, dark = schedule(f"t{k}", face.t), as_curve("irradiation", 0, "time", real)
        gas = optional(f"t_gas{k}", face.t_gas, t)
        return Side._make([t, gas, optional(f"irradiation{k}", face.irradiation, dark)])

    if boundary == "flux":
        convection = jnp.stack([constant("h1", first.h, 0), constant("h2", second.h, 0)])
        return Faces((side(1, first), side(2, second)), (None, None), convection)
    eps1 = None if first.eps is None else constant("eps1", first.eps, 1)
    eps2 = None if second.eps is None else constant("eps2", second.eps, 1)
    return Faces((side(1, first), side(2, second)), (eps1, eps2), None)
