"""Reads the optical inputs that the models of a semi-transparent slab share."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from shieldjax.declarations import Flag
from shieldjax.errors import InputError
from shieldjax.models import reading
from shieldjax.models.reading import Input, Inputs
from shieldjax.models.slabs.ordinates import Medium, discretise, hemisphere
from shieldjax.numerics.floats import Cast, nonzero
from shieldjax.traits import Specification, Traits, value_of

BAD_MOMENTS = Flag(
    "phase_moments must begin with 1, and the next, the asymmetry, must lie between -1 and 1",
    "impossible",
    ("phase_moments",),
)
FEW_STREAMS = Flag(
    "the streams cannot follow scattering this peaked and this dependent on direction: "
    "raise n_streams",
    "caution",
)
SPECTRUM_FLAGS = BAD_MOMENTS, FEW_STREAMS
_LIMITATIONS = (
    "The layer is uniform, with a refractive index of 1 and optics that do not follow temperature.",
    "It is one-dimensional, and nothing convects inside it.",
)
# What every model of a slab declares.
slab_traits = partial(Traits, break_even_batches=200, heavy=True, limitations=_LIMITATIONS)
# The most axes that each may have.
_TABLES = {
    "absorption": 2,
    "scattering": 2,
    "mu": 1,
    "asymmetry": 1,
    "phase_moments": 2,
    "wavelength_edges": 1,
}


class OpticsInputs(NamedTuple):
    """A layer's optical inputs, as a model was given them."""

    thickness: Input
    absorption: Input
    scattering: Input
    asymmetry: Input | None
    phase_moments: Input | None
    wavelength_edges: Input | None
    mu: Input | None
    n_streams: int


class Spectrum(NamedTuple):
    """A layer's optics, on the discrete ordinates."""

    medium: Medium  # of one band, if the bands are all alike
    shape: tuple[int, ...]  # of a per-band output: () for grey input
    edges: Array | None
    raised: dict[Flag, Any]


def count_bands(optics: OpticsInputs) -> tuple[tuple[int, ...], int]:
    """Check that the tables agree. Returns a per-band output's shape, and how many bands differ."""
    if (n_streams := optics.n_streams) < 2 or n_streams % 2:
        raise InputError(f"n_streams = {n_streams}: it must be even, half for each hemisphere")
    if reading.is_unpadded(optics.asymmetry) and reading.is_unpadded(optics.phase_moments):
        raise InputError("asymmetry and phase_moments both set the phase function: give only one")
    shapes = {
        name: _table_shape(name, value, most_axes)
        for name, most_axes in _TABLES.items()
        if (value := getattr(optics, name)) is not None
    }
    _check_directions(shapes)
    bands = {
        name: shapes[name][0]
        for name in ("absorption", "scattering", "asymmetry", "phase_moments")
        if len(shapes.get(name, ())) > (name == "phase_moments")
    }
    distinct = max(bands.values(), default=1)
    if "wavelength_edges" in shapes:
        if (edges := math.prod(shapes["wavelength_edges"])) < 2:
            raise InputError("wavelength_edges needs at least two entries, the ends of one band")
        bands[f"wavelength_edges ({edges} edges)"] = edges - 1
    if len(set(bands.values())) > 1:
        counts = ", ".join(f"{name} gives {count}" for name, count in bands.items())
        raise InputError(f"the number of bands is contradictory: {counts}")
    return tuple(set(bands.values())), distinct


def specify_optics(inputs: Inputs) -> Specification:
    optics = reading.gather(OpticsInputs, inputs)
    shape, _ = count_bands(optics)
    unused = ("asymmetry", "phase_moments") if reading.is_zero(optics.scattering) else ()
    lengths = dict(zip(["band"], shape, strict=False))
    return Specification(lengths, ignored=dict.fromkeys(unused, "scattering was not given"))


def read_optics(real: Cast, optics: OpticsInputs) -> Spectrum:
    """A model's tables, put on the streams."""
    shape, distinct = count_bands(optics)
    thickness, n_streams = reading.one_value("thickness", optics.thickness, real), optics.n_streams
    absorption, scattering = real(optics.absorption), real(optics.scattering)
    cosines = None if optics.mu is None else jnp.atleast_1d(real(optics.mu))
    edges = None if optics.wavelength_edges is None else real(optics.wavelength_edges)
    raised = {}
    if optics.phase_moments is None:
        moments = _henyey_greenstein(
            reading.or_default(optics.asymmetry, 0, real).reshape(-1), n_streams
        )
    else:
        given = jnp.atleast_2d(real(optics.phase_moments))
        moments = jnp.pad(given, ((0, 0), (0, n_streams)))[:, : n_streams + 1]
        raised[BAD_MOMENTS] = jnp.any((abs(moments[:, 0] - 1) > 1e-6) | (abs(moments[:, 1]) >= 1))
        moments = moments.at[:, 0].set(1)
    absorbed, scattered = (
        thickness * _on_streams(table, cosines, distinct, n_streams // 2)
        for table in (absorption, scattering)
    )
    medium = discretise(absorbed, scattered, jnp.broadcast_to(moments, (distinct, n_streams + 1)))
    if scattering.ndim == 2:
        wanted = real(hemisphere(n_streams // 2)[1]) * scattered
        missed = jnp.abs(medium.scattered - wanted).sum(-1) / nonzero(wanted.sum(-1))
        raised[FEW_STREAMS] = jnp.any(missed > 1e-3)
    return Spectrum(medium, shape, edges, raised)


def _table_shape(name: str, value: Input, most_axes: int) -> tuple[int, ...]:
    shape = reading.shape_of(name, value_of(value))
    if len(shape) > most_axes or not math.prod(shape):
        allowed = "a number or a list" if most_axes == 1 else "a number, a list or a list of rows"
        raise InputError(f"{name} has the shape {shape}: it must be {allowed}, and not empty")
    return shape


def _check_directions(shapes: dict[str, tuple[int, ...]]) -> None:
    directions = {n: shapes[n][1] for n in ("absorption", "scattering") if len(shapes[n]) == 2}
    cosines = math.prod(shapes["mu"]) if "mu" in shapes else None
    if cosines is not None and not directions:
        raise InputError(
            "mu was given, but neither absorption nor scattering is a [band, direction] table; "
            "write a single band as [[...]]"
        )
    for name, count in directions.items():
        if cosines is None:
            raise InputError(f"{name} has {count} directions in each band: give their cosines, mu")
        if count != cosines:
            raise InputError(f"{name} has {count} directions in each band, mu has {cosines}")


def _henyey_greenstein(g: Array, highest: int) -> Array:
    """The moments gˡ. Whole powers keep their gradient at g = 0."""
    return jnp.stack([g**order for order in range(highest + 1)], axis=-1)


def _on_streams(table: Array, cosines: Array | None, bands: int, streams: int) -> Array:
    """A coefficient as [band, stream], or as [band, 1] if it has no directions."""
    if table.ndim < 2:
        return jnp.broadcast_to(table.reshape(-1, 1), (bands, 1))
    assert cosines is not None
    points = np.asarray(hemisphere(streams)[0], table.dtype)
    values = jax.vmap(jnp.interp, (None, None, 0))(points, cosines, table)
    # A stream that met nothing at all, among others that do, would have no unique intensity.
    trace = float(jnp.finfo(table.dtype).eps) ** (2 / 3)
    return values + trace * (values.mean(-1, keepdims=True) - values)
