"""What the steady and the heated slab share: their balance, profiles and cautions."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from shieldjax.declarations import Amend, Finding, Flag
from shieldjax.errors import InputError, unknown
from shieldjax.models.reading import Input, Inputs, gather, one_value, refuse_list, shape_of
from shieldjax.models.slabs.balance import Balance, Sides, temperature_span
from shieldjax.models.slabs.conductivity import Conductivity, LanglaisKlarsfeld, Tabulated
from shieldjax.models.slabs.exchange import black_exchange, by_upper_edge, grey_wall
from shieldjax.models.slabs.faces import FaceInputs, Faces, specify_faces
from shieldjax.models.slabs.optics import (
    SPECTRUM_FLAGS,
    OpticsInputs,
    Spectrum,
    count_bands,
    read_optics,
    specify_optics,
)
from shieldjax.models.slabs.ordinates import Medium
from shieldjax.models.slabs.planck import fraction_below
from shieldjax.numerics.curves import Curve, as_curve
from shieldjax.numerics.elements import graded_mesh
from shieldjax.numerics.floats import Cast, nonzero
from shieldjax.traits import Specification

POSITIONS = tuple(step / 20 for step in range(21))
STREAMS = 16
# The error in temperature, over the range of temperatures, that is worth a warning.
_COARSE = 1e-3
_THIN_ELEMENT = 0.05  # of the thickness
# The most that √(κβ) times the first element's width may be: at a wall, and at an open face,
# whose own temperature the skin sets.
_WALL_SKIN, _OPEN_SKIN = 1.0, 0.05
_OUTSIDE_EDGES = 0.01

UNRESOLVED = Flag(
    "the mesh does not resolve a steep layer or front: raise n_cells, and use float64", "caution"
)
BEYOND_EDGES = Flag(
    "over 1 % of the emission lies outside wavelength_edges, where the end bands were extended",
    "caution",
    explain=lambda share, t, shortest, longest: (
        f"at {t:.4g} K, {100 * share:.3g} % lies outside {1e6 * shortest:.3g} to "
        f"{1e6 * longest:.3g} µm"
    ),
)

FLAGS = *SPECTRUM_FLAGS, UNRESOLVED, BEYOND_EDGES
TOTAL = Amend(long_name="total heat flux", magnitude="")


def specify_layer(inputs: Inputs) -> Specification:
    """The specification that `slab_steady` and `slab` share."""
    optics = gather(OpticsInputs, inputs)
    faces = (FaceInputs._make(inputs[name + k] for name in FaceInputs._fields) for k in "12")
    ignored = specify_faces(inputs["boundary"], *faces) | dict(specify_optics(inputs).ignored)
    _check_layer(optics, inputs["conductivity"], inputs["density"])
    lengths = {
        dim: math.prod(shape_of(dim, inputs[dim])) for dim in ("time", "position") if dim in inputs
    }
    if (bands := count_bands(optics)[1]) > 1:
        lengths["band"] = bands
    return Specification(lengths, ignored=ignored)


def _check_layer(optics: OpticsInputs, conductivity: Input | str, density: Input | None) -> None:
    if (bands := count_bands(optics)[1]) > 1 and optics.wavelength_edges is None:
        raise InputError(f"there are {bands} bands: give their {bands + 1} wavelength_edges")
    if isinstance(conductivity, str):
        if conductivity != "langlais_klarsfeld":
            raise unknown("conductivity", conductivity, ["langlais_klarsfeld"])
        if density is None:
            raise InputError("conductivity = 'langlais_klarsfeld' needs the density")


def build_balance(
    real: Cast,
    optics: OpticsInputs,
    faces: Faces,
    conductivity: Input | str,
    density: Input | None,
    n_cells: int,
) -> tuple[Balance, Spectrum]:
    """The layer's energy balance on a mesh, and the optics that went into it."""
    spectrum = read_optics(real, optics)
    _check_layer(optics, conductivity, density)
    thickness, bands = real(optics.thickness), len(spectrum.medium.absorbed)
    exchange = black_exchange(spectrum.medium, graded_mesh(n_cells, thickness.dtype))
    for point, emissivity in zip((0, -1), faces.emissivities, strict=True):
        if emissivity is not None:
            exchange = grey_wall(exchange, point, emissivity)
    inner_edges = real([]) if spectrum.edges is None else spectrum.edges[1:bands]
    balance = Balance(
        exchange=by_upper_edge(exchange),
        upper_edges=jnp.append(inner_edges, real(jnp.inf)),
        conductivity=_read_conductivity(real, conductivity, density),
        thickness=thickness,
        convection=faces.convection,
    )
    return balance, spectrum


def _read_conductivity(
    real: Cast, conductivity: Input | str, density: Input | None
) -> Conductivity:
    if not isinstance(conductivity, str):
        return Tabulated(read_property("conductivity", conductivity, real))
    return LanglaisKlarsfeld(one_value("density", density, real))


def read_property(name: str, value: Input, real: Cast) -> Curve:
    """An input that is one number, or a curve in temperature."""
    refuse_list(name, value)
    return as_curve(name, value, "temperature", real)


def profiles(
    balance: Balance, t: Array, sides: Sides, position: Array
) -> tuple[Array, Array, Array]:
    """The temperature, radiative flux and conductive flux at each position."""
    temperature = balance.mesh.interpolate(t, position)
    return jnp.where(temperature < 0, 0, temperature), *balance.fluxes(t, sides, position)


def _unresolved(balance: Balance, medium: Medium, t: Array, position: Array, span: Array) -> Array:
    """Whether the mesh is too coarse for the temperatures `t`, as [time, node]."""
    mesh = balance.mesh
    widths = jnp.asarray(mesh.widths, t.dtype)
    # An error in a thin element does little harm elsewhere, so it counts in full only if the
    # temperature is asked for there. A wall's own is known.
    asked = jax.nn.one_hot(mesh.locate(position)[0], len(widths), dtype=bool)
    if balance.convection is None:
        asked &= ((position > 0) & (position < 1))[:, None]
    weights = jnp.where(asked.any(0), 1, jnp.minimum(widths / _THIN_ELEMENT, 1))
    coarse = jnp.max(jax.vmap(mesh.tails)(t) * weights) > _COARSE * span
    # Each face absorbs and emits in a skin, which must not hide within the first element.
    absorbed, scattered = medium.absorbed.sum(-1), medium.scattered.sum(-1)
    skin = _WALL_SKIN if balance.convection is None else _OPEN_SKIN
    hidden = jnp.any(widths[0] ** 2 * absorbed * (absorbed + scattered) > skin**2)
    return coarse | hidden


def cautions(
    balance: Balance, spectrum: Spectrum, t: Array, position: Array, extremes: Array
) -> dict[Flag, Any]:
    """What the solution says of the mesh and the bands."""
    span = temperature_span(extremes)
    raised = {
        **spectrum.raised,
        UNRESOLVED: _unresolved(balance, spectrum.medium, t, position, span),
    }
    if spectrum.edges is not None:
        ends = {"shortest": spectrum.edges[0], "longest": spectrum.edges[-1]}
        below = fraction_below(spectrum.edges[np.array([[0], [-1]])], extremes)
        share = below[0] + 1 - below[1]
        excess = share * (extremes / nonzero(extremes[1])) ** 4 - _OUTSIDE_EDGES
        worse = jnp.argmax(excess)
        raised[BEYOND_EDGES] = Finding(
            jnp.any(excess > 0),
            lambda: {"excess": excess[worse], "share": share[worse], "t": extremes[worse], **ends},
        )
    return raised
