"""The reflectance and transmittance of a plane layer that absorbs and scatters."""

from typing import Annotated, NamedTuple

import jax.numpy as jnp
from jax import Array

from shieldjax import quantities as q
from shieldjax.declarations import Amend, Flag, Status
from shieldjax.models.help import documented_model
from shieldjax.models.padding import SizeBuckets
from shieldjax.models.slabs import optics
from shieldjax.models.slabs.doubling import THICKEST, diffuse_optics
from shieldjax.numerics.floats import common_float

TOO_THICK = Flag(
    "the optical thickness is above 1e10 (1e7 in float32)",
    "impossible",
    ("thickness", "absorption", "scattering"),
)
_STATUS = Status(*optics.SPECTRUM_FLAGS, TOO_THICK)
_PER_BAND = Amend(dims=("band",))


class SlabOptics(NamedTuple):
    reflectance: Annotated[q.Reflectance, _PER_BAND]
    transmittance: Annotated[q.Transmittance, _PER_BAND]
    absorptance: Annotated[q.Absorptance, _PER_BAND]
    status: Annotated[Array, _STATUS]


@documented_model
@optics.slab_traits(optics.specify_optics, SizeBuckets(), rows=2)
def slab_optics(
    *,
    thickness: q.Thickness,
    absorption: q.Absorption,
    scattering: q.Scattering = 0.0,
    asymmetry: q.Asymmetry | None = None,
    phase_moments: q.PhaseMoments | None = None,
    wavelength_edges: q.WavelengthEdges | None = None,
    mu: q.Mu | None = None,
    n_streams: q.NStreams = 32,
) -> SlabOptics:
    """The shares of diffuse light that a plane layer reflects, transmits and absorbs.

        μ dI/dx = −(κ + σ) I + ½ ∫ σ(μ′) p(μ′, μ) I(μ′) dμ′

    solved by discrete ordinates and doubling, for a refractive index of 1. There is one result
    for each band, or a scalar for grey input. The phase function p is isotropic, or
    Henyey-Greenstein's with an `asymmetry`, or given by `phase_moments`, which begin 1, g, ...

    Example:
        >>> import shieldjax as sj
        >>> layer = sj.evaluate("slab_optics", thickness="10 mm", absorption=100)
        >>> print(f"{layer.transmittance:.4f}")  # with no scattering, this is 2 E₃(1)
        0.2194
    """
    given = optics.OpticsInputs(
        thickness, absorption, scattering, asymmetry, phase_moments, wavelength_edges, mu, n_streams
    )
    real = common_float(given)
    medium, shape, _, raised = optics.read_optics(real, given)
    depth = jnp.sum(medium.absorbed + medium.scattered, axis=-1)
    shares = (
        jnp.broadcast_to(share, shape) if shape else share[0] for share in diffuse_optics(medium)
    )
    return _STATUS.report(
        SlabOptics,
        {**raised, TOO_THICK: jnp.any(depth > 1.001 * THICKEST[depth.dtype.name])},
        **dict(zip(("reflectance", "transmittance", "absorptance"), shares, strict=True)),
    )
