"""A plane layer that absorbs, emits, scatters and conducts (Sadooghi 2018), in time."""

from dataclasses import replace
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from shieldjax import quantities as q
from shieldjax.declarations import Amend, Extended, Flag, Status
from shieldjax.models.help import documented_model
from shieldjax.models.padding import SizeBuckets
from shieldjax.models.reading import Inputs, one_value
from shieldjax.models.slabs import layer
from shieldjax.models.slabs.balance import HeatedSlab, Sides
from shieldjax.models.slabs.faces import FaceInputs, read_faces
from shieldjax.models.slabs.optics import OpticsInputs, slab_traits
from shieldjax.numerics.floats import common_float
from shieldjax.numerics.solvers.crossing import Crossing
from shieldjax.numerics.solvers.stepper import integrate
from shieldjax.traits import Specification

OUT_OF_STEPS = Flag("the time stepping did not finish: raise max_steps or tolerance", "failed")
_STATUS = Status(*layer.FLAGS, OUT_OF_STEPS)
_HISTORY = Amend(dims=("time", "position"))


class _Fields(NamedTuple):
    heat_flux: Annotated[q.HeatFlux, layer.TOTAL, _HISTORY]
    temperature: Annotated[q.Temperature, _HISTORY]
    radiative_flux: Annotated[q.RadiativeFlux, _HISTORY]
    conductive_flux: Annotated[q.ConductiveFlux, _HISTORY]
    converged: q.Converged
    status: Annotated[Array, _STATUS]


class Slab(Extended, _Fields):
    time_to_target: Annotated[q.TimeToTarget, Amend(ends_with="time")]


class _Distance(NamedTuple):
    """How far the temperature at one position is from the target."""

    weights: Array  # of every node
    level: Array

    def __call__(self, y: Array, sides: Sides) -> Array:
        nodes = y if len(y) == len(self.weights) else jnp.hstack([sides[0].t, y, sides[1].t])
        return jnp.sum(self.weights * nodes) - self.level


def _specification(inputs: Inputs) -> Specification:
    specification = layer.specify_layer(inputs)
    ignored = {"target_position": "t_target was not given"} if inputs["t_target"] is None else {}
    return replace(specification, ignored={**specification.ignored, **ignored})


@documented_model
@slab_traits(_specification, SizeBuckets(time=(64, 256, 1024)), rows=1)
def slab(
    *,
    thickness: q.Thickness,
    absorption: q.Absorption,
    conductivity: q.Conductivity,
    density: q.Density,
    specific_heat: Annotated[q.SpecificHeat, q.ONE_VALUE],
    t1: Annotated[q.T1, q.IN_TIME],
    t2: Annotated[q.T2, q.IN_TIME],
    t_initial: Annotated[q.TInitial, q.ONE_VALUE],
    time: q.Time,
    scattering: q.Scattering = 0.0,
    asymmetry: q.Asymmetry | None = None,
    phase_moments: q.PhaseMoments | None = None,
    wavelength_edges: q.WavelengthEdges | None = None,
    mu: q.Mu | None = None,
    boundary: q.Boundary | None = None,
    eps1: q.Eps1 | None = None,
    eps2: q.Eps2 | None = None,
    h1: q.H1 | None = None,
    h2: q.H2 | None = None,
    t_gas1: Annotated[q.TGas1, q.IN_TIME] | None = None,
    t_gas2: Annotated[q.TGas2, q.IN_TIME] | None = None,
    irradiation1: Annotated[q.Irradiation1, q.IN_TIME] | None = None,
    irradiation2: Annotated[q.Irradiation2, q.IN_TIME] | None = None,
    position: q.Position = layer.POSITIONS,
    t_target: q.TTarget | None = None,
    target_position: q.TargetPosition = 0.5,
    n_cells: q.NCells = 120,
    n_streams: q.NStreams = layer.STREAMS,
    tolerance: q.Tolerance = 3e-4,
    max_steps: q.MaxSteps = 4096,
) -> Slab:
    """The layer of `slab_steady` in time, from a uniform temperature.

        ρc ∂T/∂t = ∂/∂x (k ∂T/∂x) − ∂q_r/∂x

    This is Sadooghi's eq. 6. The walls, surroundings, gas and irradiation may each follow a
    schedule. As in his eqs. 12 to 14, at time 0 the boundaries already radiate, while the layer is
    still at `t_initial` up to its faces and conducts nothing. `time_to_target` is when the layer at
    `target_position` first reaches `t_target`, or infinity.

    Example:
        >>> import shieldjax as sj
        >>> fibres = dict(thickness=0.1, absorption=100, scattering=200, conductivity=0.03)
        >>> heating = dict(density=20, specific_heat=670, t1=400, t2=300, t_initial=300)
        >>> layer = sj.evaluate("slab", **fibres, **heating, time=[3600], t_target=330)
        >>> print(f"the middle reaches 330 K in {layer.time_to_target / 60:.0f} minutes")
        the middle reaches 330 K in 3 minutes
    """
    optics = OpticsInputs(
        thickness, absorption, scattering, asymmetry, phase_moments, wavelength_edges, mu, n_streams
    )
    first = FaceInputs(t1, eps1, h1, t_gas1, irradiation1)
    second = FaceInputs(t2, eps2, h2, t_gas2, irradiation2)
    timing = t_initial, time, t_target, target_position, tolerance
    real = common_float(
        optics, first, second, conductivity, density, specific_heat, position, timing
    )
    faces = read_faces(real, boundary, first, second, in_time=True)
    balance, spectrum = layer.build_balance(real, optics, faces, conductivity, density, n_cells)
    times, positions = jnp.atleast_1d(real(time)), jnp.atleast_1d(real(position))
    start, tolerance = one_value("t_initial", t_initial, real), real(tolerance)
    extremes = faces.extremes(times[-1], start)
    waits = times[:, None] - jnp.maximum(faces.corners, 0)
    system = HeatedSlab(
        balance,
        areal_mass=one_value("density", density, real) * balance.thickness,
        specific_heat=layer.read_property("specific_heat", specific_heat, real),
        t_initial=start,
        extremes=extremes,
        soonest=lax.stop_gradient(jnp.where(waits > 0, waits, times[-1]).min()),
    )
    y0 = system.initial_state(faces.at(real(0)), tolerance)
    crossing = None
    if t_target is not None:
        level, place = one_value("t_target", t_target, real), real(target_position).reshape(1)
        nodes = real(balance.mesh.nodes)
        weights = jax.grad(lambda t: balance.mesh.interpolate(t, place)[0])(nodes)
        crossing = Crossing.starting(_Distance(weights, level), start - level)
    run = integrate(
        system, y0, times, faces.schedules, tolerance=tolerance, max_steps=max_steps, dense=True,
        crossing=crossing,
    )  # fmt: skip

    sides, begun = faces.at(times), times[:, None] > 0
    t = jnp.where(begun, jax.vmap(balance.temperatures)(run.states, sides), start)
    temperature, radiative, conductive = jax.vmap(layer.profiles, (None, 0, 0, None))(
        balance, t, sides, positions
    )
    conductive = jnp.where(begun, conductive, 0)
    return _STATUS.report(
        Slab,
        {
            **layer.cautions(balance, spectrum, t, positions, extremes),
            OUT_OF_STEPS: ~run.converged,
        },
        heat_flux=radiative + conductive,
        temperature=temperature,
        radiative_flux=radiative,
        conductive_flux=conductive,
        converged=run.converged,
        time_to_target=run.reached,
    )
