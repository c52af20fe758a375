"""Reads what bounds a slab: two walls, or the surroundings of two open faces."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from shieldjax.errors import InputError, unknown
from shieldjax.models.reading import (
    Inputs,
    bare,
    either,
    is_given,
    is_unpadded,
    otherwise,
    refuse_list,
)
from shieldjax.models.slabs.balance import Side, Sides
from shieldjax.numerics.curves import Curve, as_curve
from shieldjax.numerics.floats import Cast
from shieldjax.physics.blackbody import black_temperature

_OPEN_INPUTS = "h1", "h2", "t_gas1", "t_gas2", "irradiation1", "irradiation2"


class Faces(NamedTuple):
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


def specify_faces(inputs: Inputs) -> dict[str, str]:
    """Check the boundary. Returns the inputs that it ignores, and why.

    The other kind's inputs are passed over only if `boundary` is stated, as it is in a sweep
    over both kinds.
    """
    boundary = inputs["boundary"]
    stray = [name for name in _OPEN_INPUTS if is_unpadded(inputs[name])]
    if boundary is None and stray:
        raise InputError(
            f"{', '.join(stray)} would have no effect between walls: set boundary = 'flux' for "
            "open faces"
        )
    if boundary not in (None, "temperature", "flux"):
        raise unknown("boundary", boundary, ("temperature", "flux"))
    if boundary != "flux":
        return dict.fromkeys(_OPEN_INPUTS, "it needs open faces, which are boundary = 'flux'")
    idle = dict.fromkeys(["eps1", "eps2"], "open faces have no walls, and black surroundings")
    return idle | {f"t_gas{k}": f"h{k} was not given" for k in "12" if inputs[f"h{k}"] is None}


def read_faces(real: Cast, inputs: Inputs, *, in_time: bool) -> Faces:
    """The boundary that a model's `inputs` describe."""
    specify_faces(inputs)

    def constant(name: str, default: float) -> Array:
        if isinstance(inputs[name], Mapping):
            raise InputError(f"{name} must be one value here: it cannot vary in time")
        refuse_list(name, inputs[name])
        return otherwise(inputs[name], default, real)

    def schedule(name: str) -> Curve:
        value = bare(inputs[name])
        varies = in_time and isinstance(value, Mapping | Curve)
        return as_curve(name, value if varies else constant(name, 0), "time", real)

    def optional(name: str, default: Curve) -> Curve | None:
        if inputs[name] is None or inputs["boundary"] != "flux":
            return None
        return either(is_given(inputs[name]), schedule(name), default)

    def side(face: str) -> Any:
        t, dark = schedule(f"t{face}"), as_curve("irradiation", 0, "time", real)
        return Side(t, optional(f"t_gas{face}", t), optional(f"irradiation{face}", dark))  # type: ignore[arg-type]

    if inputs["boundary"] == "flux":
        convection = jnp.stack([constant("h1", 0), constant("h2", 0)])
        return Faces((side("1"), side("2")), (None, None), convection)
    first, second = (None if inputs[n] is None else constant(n, 1) for n in ("eps1", "eps2"))
    return Faces((side("1"), side("2")), (first, second), None)
