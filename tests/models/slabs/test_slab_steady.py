"""`slab_steady`, against peers, published values, limits and conservation."""

from functools import partial

import jax
import numpy as np
import pytest
from differences import assert_gradients
from hypothesis import given
from hypothesis import strategies as st
from PythonicDISORT import pydisort
from scipy import integrate, interpolate, optimize

import shieldjax as sj
from shieldjax.models import slab_steady
from shieldjax.models.slabs import slab_steady as semitransparent
from shieldjax.models.slabs.layer import BEYOND_EDGES, UNRESOLVED
from shieldjax.physics.constants import SECOND_RADIATION_CONSTANT
from shieldjax.physics.constants import STEFAN_BOLTZMANN as SIGMA

pytestmark = pytest.mark.usefixtures("x64")

X = (1 - np.cos(np.linspace(0, np.pi, 301))) / 2
EDGE = 5e-6
DRIVE = SIGMA * (1000.0**4 - 500.0**4)
DEFAULTS = dict(
    thickness=1, absorption=0, scattering=0, asymmetry=0, conductivity=1, t1=1000, t2=500,
    eps1=1, eps2=1, h1=0, h2=0, t_gas1=0, t_gas2=0, irradiation1=0, position=X,
    wavelength_edges=[0, EDGE, np.inf], mu=[0, 1],
)  # fmt: skip


@partial(jax.jit, static_argnums=0)
def compiled(boundary, inputs):
    return slab_steady(boundary=boundary, **inputs)


def shaped(dtype=float, **changes):
    """Two bands and two directions always, so that each kind of boundary compiles once."""
    inputs = {name: np.asarray(value, dtype) for name, value in {**DEFAULTS, **changes}.items()}
    for name in ("absorption", "scattering"):
        table = inputs[name]
        inputs[name] = np.broadcast_to(table[:, None] if table.ndim == 1 else table, (2, 2))
    return {**inputs, "asymmetry": np.broadcast_to(inputs["asymmetry"], 2)}


def solve(boundary="temperature", dtype=float, **changes):
    result = jax.tree.map(np.asarray, compiled(boundary, shaped(dtype, **changes)))
    assert result.converged
    return result


def raised(result, flag):
    return bool(result.status >> semitransparent._STATUS.flags.index(flag) & 1)


def band_powers(t):
    z = SECOND_RADIATION_CONSTANT / (EDGE * t)
    short = 15 / np.pi**4 * integrate.quad(lambda x: x**3 / np.expm1(x), z, 200)[0]
    return SIGMA * t**4 * np.array([short, 1 - short])


def peer_flux(absorption, scattering, g, power, incoming):
    """PythonicDISORT's net flux at X, for an emissive power that is linear between them."""
    depths, layers = (absorption + scattering) * X, np.ones(len(X) - 1)
    slopes = np.diff(power) / np.diff(depths)
    moments = np.outer(layers, g ** np.arange(17.0))
    _, up, down, *_ = pydisort(
        depths[1:], layers * scattering / (absorption + scattering), 16, moments, 0, 0, 0,
        b_neg=incoming[0], b_pos=incoming[1], only_flux=True, f_arr=moments[:, -1],
        s_poly_coeffs=np.c_[power[:-1] - slopes * depths[:-1], slopes],
    )  # fmt: skip
    return (down(depths)[0] - up(depths)) / np.pi


@pytest.mark.parametrize(
    "faces",
    [{}, dict(eps1=0.3, eps2=0.7), dict(boundary="flux", h1=40, h2=15, t_gas1=300, t_gas2=400)],
)
def test_solution_balances_pythonicdisorts_radiation_against_fouriers_law(faces):
    optics = dict(absorption=[0.5, 4], scattering=[5, 1], asymmetry=[0.6, 0.2])
    result = solve(conductivity=3, **optics, **faces)
    powers = np.array([band_powers(t) for t in result.temperature]).T
    walls = np.array([band_powers(1000), band_powers(500)]).T
    eps = np.array([faces.get("eps1", 1), faces.get("eps2", 1)])
    radiative = 0
    for *band, power, wall in zip(*optics.values(), powers, walls, strict=True):
        # The flux is linear in the two radiosities J, and ε(E − J) = (1 − ε) q at each wall.
        flux = peer_flux(*band, power, wall)
        if eps.min() < 1:
            unit = peer_flux(*band, 0 * power, [1, 0])
            units = np.array([unit, -unit[::-1]])
            lost = (1 - eps) * [1, -1]
            matrix = np.diag(eps) + lost[:, None] * units[:, [0, -1]].T
            flux += np.linalg.solve(matrix, -lost * flux[[0, -1]]) @ units
        radiative += flux
    conductive = -3 * interpolate.CubicSpline(X, result.temperature)(X, 1)
    # The peer's 300 linear layers limit the agreement.
    np.testing.assert_allclose(result.radiative_flux, radiative, atol=1e-4 * result.heat_flux)
    np.testing.assert_allclose(result.conductive_flux, conductive, atol=1e-4 * result.heat_flux)
    if "h1" in faces:
        convected = 40 * (300 - result.temperature[0]), 15 * (result.temperature[-1] - 400)
        np.testing.assert_allclose(result.conductive_flux[[0, -1]], convected, rtol=1e-6)


def test_radiative_equilibrium_matches_heaslet_and_warming():
    for depth, published in (0.1, 0.9157), (1, 0.5532), (5, 0.2077):  # by way of Modest
        flux = solve(absorption=depth, conductivity=1e-12).heat_flux
        assert flux / DRIVE == pytest.approx(published, abs=3e-4)


@pytest.mark.parametrize("depth", [0, 1e-8])
def test_thin_limit_is_conduction_beside_bare_grey_walls(depth):
    result = solve(absorption=depth, eps1=0.2, eps2=0.6, conductivity=7)
    assert result.heat_flux == pytest.approx(7 * 500 + DRIVE / (1 / 0.2 + 1 / 0.6 - 1), rel=1e-7)
    np.testing.assert_allclose(result.temperature, 1000 - 500 * X, rtol=1e-7)


def test_mirrors_across_a_clear_layer_leave_only_conduction():
    assert solve(eps1=0, eps2=0).heat_flux == pytest.approx(500, rel=1e-9)


@pytest.mark.parametrize("t2", [500, 0])
def test_thick_limit_is_rosselands(t2):
    result = solve(absorption=4e5, scattering=6e5, asymmetry=0.5, conductivity=1e-4, t2=t2)

    def potential(t):
        return 1e-4 * t + 4 * SIGMA * t**4 / (3 * (1e6 - 0.5 * 6e5))

    drop = potential(1000.0) - potential(t2)
    assert result.heat_flux == pytest.approx(drop, rel=1e-5)  # the walls' slip is of order 1/τ
    np.testing.assert_allclose(
        potential(1000.0) - potential(result.temperature), drop * X, atol=1e-5 * drop
    )


def test_white_layer_radiates_as_doubling_says():
    for depth in (1.0, 1e6):
        optics = dict(scattering=[[0.2 * depth, depth]] * 2, asymmetry=0.95)
        flux = solve(**optics).radiative_flux
        passed = sj.evaluate(
            "slab_optics", thickness=1, absorption=0, mu=[0, 1], n_streams=16, **optics
        )
        np.testing.assert_allclose(flux, passed.transmittance.values[0] * DRIVE, rtol=1e-6)


@pytest.mark.parametrize("boundary", ["temperature", "flux"])
def test_isothermal_enclosure_stays_isothermal_with_directional_scattering(boundary):
    result = solve(
        boundary, t1=800, t2=800, eps1=0.4, absorption=[[0.1, 2], [3, 0]], asymmetry=[0.8, -0.4],
        scattering=[[30, 1], [0, 9]], conductivity=1e-3,
    )  # fmt: skip
    assert result.status == 0
    np.testing.assert_allclose(result.temperature, 800, rtol=1e-12)
    np.testing.assert_allclose(result.radiative_flux, 0, atol=1e-12 * SIGMA * 800**4)


@given(
    st.sampled_from(["temperature", "flux"]), st.floats(-8, 4), st.floats(0, 1), st.floats(-3, 2),
    st.floats(-0.95, 0.95), st.floats(0, 900), st.floats(0.01, 1),
)  # fmt: skip
def test_total_flux_is_uniform_and_runs_downhill(boundary, depth, albedo, k, g, t2, eps):
    tables = 10**depth * np.array([[1, 2], [0.3, 0.1]])
    result = solve(
        boundary, absorption=tables * (1 - albedo), scattering=tables[::-1] * albedo, asymmetry=g,
        conductivity=10**k, t2=t2, eps1=eps, h1=5, t_gas1=1000,
    )  # fmt: skip
    assert result.heat_flux > 0
    # Differences across the thinnest element carry the rounding of k·T.
    total = result.radiative_flux + result.conductive_flux
    np.testing.assert_allclose(total, result.heat_flux, rtol=1e-6, atol=1e-4 * 10**k)
    assert t2 - 1e-3 <= result.temperature.min() <= result.temperature.max() <= 1000 + 1e-3


def test_thin_open_layer_settles_at_the_mean_of_its_surroundings():
    result = solve("flux", absorption=1e-8, conductivity=400)
    np.testing.assert_allclose(result.temperature**4, (1000.0**4 + 500.0**4) / 2, rtol=1e-7)


def test_irradiation_from_cold_surroundings_is_a_black_body():
    layer = dict(boundary="flux", absorption=[0.2, 5], scattering=2, t2=0)
    lamp, furnace = solve(**layer, t1=0, irradiation1=SIGMA * 900**4), solve(**layer, t1=900)
    np.testing.assert_allclose(lamp.temperature, furnace.temperature, rtol=1e-10)


@pytest.mark.parametrize("boundary", ["temperature", "flux"])
def test_all_at_zero_kelvin_stays_there(boundary):
    result = solve(boundary, t1=0, t2=0, absorption=1)
    np.testing.assert_array_equal([*result.temperature, result.heat_flux], 0)


def test_end_bands_extend_over_the_whole_spectrum_with_a_caution():
    whole = solve(absorption=[1, 5])
    part = solve(absorption=[1, 5], wavelength_edges=[3e-6, EDGE, 9e-6])
    assert part.heat_flux == whole.heat_flux
    assert raised(part, BEYOND_EDGES)
    assert whole.status == solve(wavelength_edges=[3e-7, EDGE, 1e-3]).status == 0


def test_an_open_face_needs_its_skin_resolved_more_finely_than_a_wall():
    # docs/models/slab.md: from an optical thickness of about 1e5 if open, and millions at a wall.
    for absorption, cautioned in ((1e4, False), (5e5, True)):
        assert not raised(solve(absorption=absorption), UNRESOLVED)
        opened = solve("flux", absorption=absorption)
        assert raised(opened, UNRESOLVED) == cautioned


def test_doubtful_results_carry_a_caution():
    assert raised(solve("flux"), semitransparent.NO_FIXED_TEMPERATURE)
    assert raised(solve("flux", absorption=1e8, scattering=1e8), UNRESOLVED)


@pytest.mark.parametrize(
    ("inputs", "k"),
    [
        (
            dict(conductivity={"temperature": [350, 420, 450], "value": [1, 9, 2]}),
            lambda t: np.interp(t, [350, 420, 450], [1, 9, 2]),
        ),
        (  # Sadooghi's eq. 7
            dict(conductivity="langlais_klarsfeld", density=20),
            lambda t: 1e-3 * (0.2572 * t**0.81 + 0.0527 * 20**0.91 * (1 + 0.0013 * t)),
        ),
    ],
)
def test_conduction_follows_kirchhoffs_integral(inputs, k):
    result = sj.evaluate(
        "slab_steady", thickness="5 cm", absorption=0, t1=500, t2=300, position=0.5, **inputs
    )

    def potential(t):
        return integrate.quad(k, 300, t, points=np.clip([350, 420, 450], 300, t))[0]

    middle = optimize.brentq(lambda t: potential(t) - potential(500) / 2, 300, 500)
    assert result.temperature.item() == pytest.approx(middle, rel=1e-9)
    assert result.conductive_flux.item() == pytest.approx(potential(500) / 0.05, rel=1e-9)


def test_float32_keeps_three_digits():
    for depth in (1e-8, 1, 300):
        inputs = dict(absorption=[depth, 0], scattering=depth, asymmetry=0.9, eps1=0.5, t2=0)
        single, double = solve(dtype=np.float32, **inputs), solve(**inputs)
        assert single.heat_flux.dtype == single.temperature.dtype == np.float32
        assert single.heat_flux == pytest.approx(double.heat_flux, rel=1e-3)
        np.testing.assert_allclose(single.temperature[30:-30], double.temperature[30:-30], atol=1)


def figure(inputs, **fixed):
    result = slab_steady(**inputs, **fixed, n_cells=24, n_streams=4)
    return result.heat_flux + result.temperature.sum() + result.conductive_flux.sum()


def test_gradients_reach_every_input_of_open_faces():
    def of(inputs):
        edges = jax.numpy.hstack([0, inputs.pop("edge"), np.inf])
        return figure(
            inputs, wavelength_edges=edges, boundary="flux", conductivity="langlais_klarsfeld"
        )

    inputs = dict(
        thickness=0.05, absorption=[20, 90], scattering=[100, 30], asymmetry=[0.5, 0], edge=8e-6,
        density=20, t1=500, t2=300, h1=8, h2=5, t_gas1=320, irradiation2=200, position=0.3,
    )  # fmt: skip
    assert_gradients(of, inputs, rtol=1e-5, step=1e-5)


def test_gradients_hold_at_the_hard_inputs():
    value = jax.jit(partial(figure, position=0.3, wavelength_edges=[0, EDGE, np.inf]))
    gradient = jax.jit(jax.grad(value))
    for absorption, scattering in (0, 0), (0, 1), (1e-8, 0), (1e6, 0), (0, 1e6):
        inputs = dict(
            thickness=1.0, absorption=np.array([absorption, 1.0]), conductivity=2.0, t1=900.0,
            scattering=np.array([scattering, 0.0]), asymmetry=0.95, t2=0.0, eps1=1.0, eps2=0.0,
        )  # fmt: skip
        slopes = gradient(inputs)
        assert all(np.isfinite(slope).all() for slope in slopes.values())
        # One-sided differences of second order, since the inputs are at their bounds.
        for name in ("absorption", "scattering", "t2", "eps2"):
            step = 1e-5 * np.maximum(inputs[name], 1)
            if scattering > 1 and name in ("absorption", "eps2"):
                step *= 1e-4  # against so little transmission, a trace of either tells
            f = [float(value({**inputs, name: inputs[name] + n * step})) for n in range(3)]
            expected = (4 * f[1] - 3 * f[0] - f[2]) / 2
            assert np.sum(slopes[name] * step) == pytest.approx(expected, rel=1e-4, abs=1e-9), name


def test_sweep_over_thickness_and_albedo():
    fixed = dict(absorption=30, conductivity=0.05, t1=1000, t2=500, asymmetry=0.4)
    grid = sj.sweep(
        "slab_steady", fixed=fixed, over={"thickness": [0.01, 0.1], "scattering": [0, 30, 270]}
    )
    one = solve(**fixed, thickness=0.1, scattering=270).heat_flux
    assert grid.heat_flux.sel(thickness=0.1, scattering=270) == pytest.approx(one, rel=1e-8)
    assert (grid.heat_flux.diff("thickness") < 0).all()
    assert (grid.heat_flux.diff("scattering") < 0).all()


@pytest.mark.parametrize(
    ("inputs", "named"),
    [
        (dict(h1=5), "h1.*boundary"),
        (dict(irradiation2=5), "irradiation2.*boundary"),
        (dict(boundary="open"), "boundary"),
        (dict(absorption=[1, 2]), "wavelength_edges"),
        (dict(conductivity="langlais_klarsfeld"), "density"),
        (dict(conductivity="langlais"), "langlais_klarsfeld"),
        (dict(t1={"time": [0, 1], "value": [300, 400]}), "t1"),
        (dict(t1=[300, 400]), "t1"),
    ],
)
def test_bad_inputs_are_refused_by_name(inputs, named):
    inputs = dict(thickness=1, absorption=1, conductivity=1, t1=400, t2=300) | inputs
    with pytest.raises(sj.InputError, match=named):
        sj.evaluate("slab_steady", **inputs)
    with pytest.raises(sj.InputError, match=named):
        jax.eval_shape(lambda: slab_steady(**inputs))


def test_a_thin_clear_film_finds_its_level_in_single_precision():
    film = dict(boundary="flux", t1=1000, t2=300, conductivity=0.1, thickness=1e-5, n_cells=24)
    solve = jax.jit(lambda kappa: sj.models.slab_steady(**film, absorption=kappa).temperature)
    with jax.enable_x64(False):
        # Optimised code fuses products into sums, which leaves rounding in a level layer.
        found = solve.lower(1e-5).compile({"xla_backend_optimization_level": 2})(1e-5)
    # It absorbs as much from either side, and emits to both.
    np.testing.assert_allclose(found, ((1000**4 + 300**4) / 2) ** 0.25, rtol=1e-5)
