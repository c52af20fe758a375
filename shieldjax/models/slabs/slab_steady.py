"""A plane layer that absorbs, emits, scatters and conducts (Sadooghi 2018), when steady."""

from typing import Annotated, NamedTuple

import jax.numpy as jnp
from jax import Array

from shieldjax import quantities as q
from shieldjax.declarations import Extended, Flag, Status
from shieldjax.models.help import documented_model
from shieldjax.models.padding import SizeBuckets
from shieldjax.models.reading import is_given
from shieldjax.models.slabs import layer
from shieldjax.models.slabs.faces import FaceInputs, read_faces
from shieldjax.models.slabs.optics import OpticsInputs, slab_traits
from shieldjax.numerics.floats import common_float

NOT_CONVERGED = Flag("the slab's heat balance did not converge", "failed")
NO_FIXED_TEMPERATURE = Flag(
    "the slab neither absorbs nor meets a gas, so nothing sets its steady temperature", "caution"
)
DENSITY_IGNORED = Flag(
    "density has no effect on a steady slab unless conductivity is 'langlais_klarsfeld'", "caution"
)
_STATUS = Status(*layer.FLAGS, NOT_CONVERGED, NO_FIXED_TEMPERATURE, DENSITY_IGNORED)


class _Fields(NamedTuple):
    heat_flux: Annotated[q.HeatFlux, layer.TOTAL]
    temperature: q.Temperature
    radiative_flux: q.RadiativeFlux
    conductive_flux: q.ConductiveFlux
    converged: q.Converged
    status: Annotated[Array, _STATUS]


class SlabSteady(Extended, _Fields):
    """The outputs of `slab_steady`."""


@documented_model
@slab_traits(layer.specify_layer, SizeBuckets(), rows=1)
def slab_steady(
    *,
    thickness: q.Thickness,
    absorption: q.Absorption,
    conductivity: q.Conductivity,
    t1: q.T1,
    t2: q.T2,
    scattering: q.Scattering = 0.0,
    asymmetry: q.Asymmetry | None = None,
    phase_moments: q.PhaseMoments | None = None,
    wavelength_edges: q.WavelengthEdges | None = None,
    mu: q.Mu | None = None,
    density: q.Density | None = None,
    boundary: q.Boundary | None = None,
    eps1: q.Eps1 | None = None,
    eps2: q.Eps2 | None = None,
    h1: q.H1 | None = None,
    h2: q.H2 | None = None,
    t_gas1: q.TGas1 | None = None,
    t_gas2: q.TGas2 | None = None,
    irradiation1: q.Irradiation1 | None = None,
    irradiation2: q.Irradiation2 | None = None,
    position: q.Position = layer.POSITIONS,
    n_cells: q.NCells = 144,
    n_streams: q.NStreams = layer.STREAMS,
) -> SlabSteady:
    """Steady conduction and spectral radiation through a semi-transparent layer.

        d/dx (−k dT/dx + q_r) = 0,     q_r = 2π Σ_bands ∫ I μ dμ
        μ dI/dx = −(κ + σ) I + κ I_black(T) + ½ ∫ σ(μ′) p(μ′, μ) I(μ′) dμ′

    These are Sadooghi's eqs. 1 to 11, for a uniform layer of refractive index 1, with the optics
    of `slab_optics`. The first and last bands extend to wavelengths of 0 and infinity.

    With `boundary = "temperature"`, the default, the layer touches opaque walls at `t1` and `t2`,
    black unless `eps1` or `eps2` is given. With "flux" its faces are open to black surroundings at
    `t1` and `t2`, and gain h (T_gas − T) by convection; h defaults to 0, and the gas to that side's
    temperature. An `irradiation` G adds to the surroundings' emission, and the sum has the spectrum
    of a black body that emits σt⁴ + G.

    Args:
        density: Only the conductivity "langlais_klarsfeld" needs it.

    Example:
        >>> import shieldjax as sj
        >>> fibres = dict(thickness=0.1, absorption=100, scattering=200, conductivity=0.03)
        >>> layer = sj.evaluate("slab_steady", **fibres, t1=400, t2=300)
        >>> print(f"{layer.heat_flux:.1f} W/m²")
        72.6 W/m²
    """
    optics = OpticsInputs(
        thickness, absorption, scattering, asymmetry, phase_moments, wavelength_edges, mu, n_streams
    )
    first = FaceInputs(t1, eps1, h1, t_gas1, irradiation1)
    second = FaceInputs(t2, eps2, h2, t_gas2, irradiation2)
    real = common_float(optics, first, second, conductivity, density, position)
    faces = read_faces(real, boundary, first, second, in_time=False)
    balance, spectrum = layer.build_balance(real, optics, faces, conductivity, density, n_cells)
    sides, extremes = faces.at(real(0)), faces.extremes(real(0))
    root = balance.steady(sides, extremes)
    t = balance.temperatures(root.value, sides)
    # The total flux is the same everywhere, and is rounded least in the middle.
    positions = jnp.append(real(position), real(0.5))
    temperature, radiative, conductive = layer.profiles(balance, t, sides, positions)
    raised = {
        **layer.cautions(balance, spectrum, t[None], positions, extremes),
        NOT_CONVERGED: ~root.converged,
        DENSITY_IGNORED: not isinstance(conductivity, str) and is_given(density),
    }
    if faces.convection is not None:
        raised[NO_FIXED_TEMPERATURE] = ~(
            jnp.any(faces.convection > 0) | jnp.any(spectrum.medium.absorbed > 0)
        )
    return _STATUS.report(
        SlabSteady,
        raised,
        heat_flux=radiative[-1] + conductive[-1],
        temperature=temperature[:-1],
        radiative_flux=radiative[:-1],
        conductive_flux=conductive[:-1],
        converged=root.converged,
    )
