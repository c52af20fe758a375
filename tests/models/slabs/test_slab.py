"""`slab`, against closed forms, an independent solver and the conservation of energy."""

from functools import partial

import jax
import numpy as np
import pytest
from differences import assert_gradients
from scipy import integrate, special

from shieldjax.models import slab
from shieldjax.models.slabs import slab as semitransparent
from shieldjax.models.slabs.layer import UNRESOLVED
from shieldjax.physics.constants import STEFAN_BOLTZMANN as SIGMA

pytestmark = pytest.mark.usefixtures("x64")

X = (1 - np.cos(np.linspace(0, np.pi, 201))) / 2
CLOCK = np.linspace(0, 1, 101) ** 2
DEFAULTS = dict(
    thickness=1, absorption=0, scattering=0, asymmetry=0, conductivity=1, density=1, t1=1000,
    t2=300, t_initial=300, specific_heat=1, eps1=1, h1=0, t_gas1=300, irradiation1=0, position=X,
    time=CLOCK, tolerance=3e-4, wavelength_edges=[0, 5e-6, np.inf],
)  # fmt: skip


@partial(jax.jit, static_argnums=0)
def compiled(boundary, inputs):
    return slab(boundary=boundary, **inputs)


def run(boundary="temperature", dtype=float, ramp=1.0, **changes):
    """Shapes are always the same, so that each kind of boundary compiles once.

    A pair of values is one per band, or the two ends of a curve.
    """
    inputs = {name: np.asarray(value, dtype) for name, value in {**DEFAULTS, **changes}.items()}
    for name in ("absorption", "scattering", "t1", "irradiation1", "specific_heat"):
        inputs[name] = np.broadcast_to(inputs[name], 2)
    for name in ("t1", "irradiation1"):
        inputs[name] = {"time": np.array([0, ramp], dtype), "value": inputs[name]}
    points = np.array([300, 1000], dtype)
    inputs["specific_heat"] = {"temperature": points, "value": inputs["specific_heat"]}
    return jax.tree.map(np.asarray, compiled(boundary, inputs))


def raised(result, flag):
    return bool(result.status >> semitransparent._STATUS.flags.index(flag) & 1)


@pytest.mark.parametrize("fourier", [1e-2, 1e-3])
def test_steep_early_layer_follows_the_error_function(fourier):
    times = np.geomspace(fourier / 10, fourier, len(CLOCK))
    result = run(time=times)
    expected = 300 + 700 * special.erfc(X / (2 * np.sqrt(times[:, None])))
    np.testing.assert_allclose(result.temperature, expected, atol=0.7)
    np.testing.assert_allclose(
        result.conductive_flux[:, 0], 700 / np.sqrt(np.pi * times), rtol=1e-3
    )


def test_time_zero_is_the_initial_state_under_the_walls_radiation():
    result = run(absorption=1)
    np.testing.assert_array_equal(result.temperature[0], 300)
    np.testing.assert_array_equal(result.conductive_flux[0], 0)
    drive = SIGMA * (1000.0**4 - 300.0**4)
    # Sixteen streams give the exponential integral to 1e-4.
    np.testing.assert_allclose(
        result.heat_flux[0], 2 * drive * special.expn(3, X), atol=1e-4 * drive
    )


def test_sudden_heating_from_zero_kelvin_matches_the_integral_equation():
    # A grey absorber between black walls, in 400 cells of uniform temperature: each face of a cell
    # receives 2E₃(τ) of every step in emissive power at the optical distance τ.
    cells, depth, k, capacity = 400, 2.0, 5.0, 50.0
    faces = np.linspace(0, 1, cells + 1) ** 1.5
    x = np.r_[0, (faces[1:] + faces[:-1]) / 2, 1]
    kernel = 2 * special.expn(3, depth * abs(faces[:, None] - faces))

    def rate(_, y):
        t = np.r_[1000, y, 0]
        flux = -kernel @ np.diff(SIGMA * t**4) - k * np.diff(t) / np.diff(x)
        return -np.diff(flux) / np.diff(faces) / capacity

    times = np.linspace(0.02, 1, len(CLOCK))
    peer = integrate.solve_ivp(rate, (0, 1), np.zeros(cells), "BDF", times, rtol=1e-7).y.T
    result = run(absorption=depth, conductivity=k, density=capacity, t2=0, t_initial=0, time=times)
    assert result.status == 0
    expected = [np.interp(X[20:-20], x[1:-1], profile) for profile in peer]
    np.testing.assert_allclose(result.temperature[:, 20:-20], expected, atol=0.15)


def test_thin_open_layer_cools_as_one_body():
    # ρc dT/dt = −4κσT⁴ has the solution T⁻³ = T₀⁻³ + 12κσt/ρc.
    result = run("flux", absorption=1e-8, t1=0, t2=0, t_initial=1000, time=1e7 * CLOCK)
    expected = (1e-9 + 12e-8 * SIGMA * 1e7 * CLOCK) ** (-1 / 3)
    np.testing.assert_allclose(result.temperature.T, [expected] * len(X), rtol=3e-4)


def test_opaque_white_layer_heats_by_convection_alone():
    # A semi-infinite solid behind a film: the face rises by 1 − exp(β²) erfc(β), β = h√(αt)/k.
    result = run("flux", scattering=1e6, h1=20, t_gas1=800, time=0.02 * CLOCK)
    expected = 800 - 500 * special.erfcx(20 * np.sqrt(0.02 * CLOCK))
    np.testing.assert_allclose(result.temperature[:, 0], expected, atol=0.05)


@pytest.mark.parametrize(
    "faces",
    [dict(t1=[300, 1000], eps1=0.5), dict(boundary="flux", t1=0, irradiation1=[0, 5e4], h1=30)],
)
def test_heat_stored_is_the_heat_that_entered(faces):
    result = run(
        absorption=[1, 8], scattering=[9, 2], asymmetry=0.6, conductivity=5, specific_heat=[1, 3],
        density=40, ramp=2.0, **faces,
    )  # fmt: skip
    assert result.status == 0
    rise = result.temperature[-1] - 300
    stored = 40 * integrate.simpson(rise + np.maximum(rise, 0) ** 2 / 700, x=X)
    entered = integrate.simpson(result.heat_flux[:, 0] - result.heat_flux[:, -1], x=CLOCK)
    assert entered == pytest.approx(stored, rel=3e-4)


def test_thick_layer_settles_to_a_uniform_flux():
    result = run(absorption=1e6, conductivity=1e-4, t2=0, time=1e6 * np.linspace(0.5, 1, 101))
    rosseland = 1e-4 * 1000 + 4 / 3 * SIGMA * 1000.0**4 / 1e6
    np.testing.assert_allclose(result.heat_flux, rosseland, rtol=1e-4)


@pytest.mark.parametrize("boundary", ["temperature", "flux"])
@pytest.mark.parametrize("t", [0, 300])
def test_equilibrium_is_kept(boundary, t):
    result = run(boundary, t1=t, t2=t, t_initial=t, absorption=[0, 3], scattering=2)
    assert result.converged
    np.testing.assert_allclose(result.temperature, t, atol=1e-9)


def test_a_front_too_sharp_for_the_mesh_is_reported():
    result = run(absorption=1e4, conductivity=1e-6, t2=0, t_initial=0, time=5 * CLOCK)
    assert result.converged
    assert raised(result, UNRESOLVED)
    assert raised(run(time=1e-6 * CLOCK), UNRESOLVED)


def test_a_run_that_cannot_finish_gives_nan():
    result = run(absorption=1, t1=1e80)
    assert not result.converged
    assert raised(result, semitransparent.OUT_OF_STEPS)
    assert np.isnan(result.temperature).all()


def test_float32_keeps_three_digits():
    inputs = dict(absorption=[0, 8], scattering=5, conductivity=5, density=50, h1=20)
    single, double = run("flux", np.float32, **inputs), run("flux", **inputs)
    assert single.temperature.dtype == single.heat_flux.dtype == np.float32
    np.testing.assert_allclose(single.temperature, double.temperature, atol=0.7)
    np.testing.assert_allclose(
        single.heat_flux, double.heat_flux, atol=2e-3 * double.heat_flux.max()
    )


def test_gradients_reach_every_band_and_the_schedule():
    def figure(inputs):
        result = slab(
            **inputs, wavelength_edges=[0, 8e-6, np.inf], conductivity="langlais_klarsfeld",
            t2=300, position=0.3, n_cells=12, n_streams=2, tolerance=1e-8,
        )  # fmt: skip
        return result.temperature.sum() + result.heat_flux.sum()

    inputs = dict(
        thickness=0.05, absorption=[20, 90], scattering=[100, 30], density=20, specific_heat=670,
        t_initial=290, t1={"time": [1, 5], "value": [320, 500]}, time=[30],
    )  # fmt: skip
    assert_gradients(figure, inputs, rtol=2e-4, step=1e-3)
