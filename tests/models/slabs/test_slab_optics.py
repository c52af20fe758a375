"""Planck fractions, the discrete ordinates and `slab_optics`."""

import jax
import numpy as np
import pytest
from differences import assert_gradients
from hypothesis import given
from hypothesis import strategies as st
from PythonicDISORT import pydisort
from scipy import integrate, linalg, optimize, special

import shieldjax as sj
from shieldjax.models import slab_optics
from shieldjax.models.slabs.planck import fraction_below
from shieldjax.numerics.solvers.inverse import inverse
from shieldjax.physics.constants import SECOND_RADIATION_CONSTANT

pytestmark = pytest.mark.usefixtures("x64")


@jax.jit
def grey(absorption, scattering, asymmetry):
    result = slab_optics(
        thickness=1.0, absorption=absorption, scattering=scattering, asymmetry=asymmetry
    )
    return jax.numpy.stack(result[:3])


@pytest.mark.parametrize("size", [5, 49, 121])
def test_inverse_agrees_with_lapack_however_rows_are_scaled(size):
    rng = np.random.default_rng(size)
    matrix = rng.normal(size=(2, size, size)) + size * np.eye(size)
    scales = 10 ** rng.uniform(-20, 20, size)
    got = jax.jit(inverse)(scales[:, None] * matrix) * scales
    np.testing.assert_allclose(got, np.linalg.inv(matrix), atol=1e-14)


def test_planck_fraction_is_the_integral_of_plancks_law():
    z = np.array([1e-3, 0.5, 2.999, 3.001, 5, 20, 100])  # the two series meet at 3

    def tail(start):
        return integrate.quad(lambda x: x**3 / np.expm1(x), start, 300, epsabs=0, epsrel=1e-13)[0]

    got = jax.jit(fraction_below)(SECOND_RADIATION_CONSTANT / (500 * z), 500.0)
    np.testing.assert_allclose(got, [15 / np.pi**4 * tail(start) for start in z], rtol=1e-12)


def test_planck_fraction_at_the_ends_of_the_spectrum_and_at_zero_kelvin():
    both = jax.jit(jax.vmap(jax.value_and_grad(fraction_below, (0, 1))))
    values, slopes = both(np.array([0, np.inf, 1e-5, np.inf]), np.array([300.0, 300, 0, 0]))
    np.testing.assert_allclose(values, [0, 1, 0, 1], atol=1e-70)
    np.testing.assert_array_equal(slopes, 0)


@pytest.mark.parametrize(("depth", "published"), [(0.1, 0.9157), (1, 0.5532), (5, 0.2077)])
def test_white_layer_transmits_as_heaslet_and_warming_found(depth, published):
    # By way of Modest. Their figure at 1 is 2e-4 below what every converged solver gives.
    assert grey(0.0, float(depth), 0.0)[1] == pytest.approx(published, abs=3e-4)


@pytest.mark.parametrize("depth", [1e2, 1e4, 1e6, 1e9])
def test_thick_white_layer_follows_the_diffusion_limit(depth):
    hopf = 0.7104461  # the extrapolation length of the Milne problem
    _, transmitted, absorbed = grey(0.0, depth, 0.0)
    assert transmitted == pytest.approx(4 / 3 / (depth + 2 * hopf), rel=1e-7)
    assert absorbed == 0


def test_pure_absorber_follows_the_exponential_integral():
    assert grey(1e-8, 0.0, 0.0)[2] == pytest.approx(2e-8, rel=1e-6)
    for depth in (0.3, 2.0, 30.0):
        assert grey(depth, 0.0, 0.0)[1] == pytest.approx(2 * special.expn(3, depth), rel=1e-6)
    np.testing.assert_allclose(grey(1e6, 0.0, 0.0), [0, 0, 1], atol=1e-15)


@pytest.mark.filterwarnings("ignore:Some delta-scaled")
@pytest.mark.parametrize(
    ("depth", "albedo", "g", "streams"),
    [(0.03, 0.99, 0, 32), (2, 0.8, 0.6, 32), (30, 0.999, 0.85, 32), (1, 0.9, -0.3, 32),
     (4, 0.9, 0.95, 4)],
)  # fmt: skip
def test_fluxes_match_pythonicdisort(depth, albedo, g, streams):
    moments = g ** np.arange(streams + 1.0)
    _, up, down, *_ = pydisort(
        depth, albedo, streams, moments, 0, 0, 0, b_neg=1, only_flux=True, f_arr=moments[-1]
    )
    optics = dict(absorption=depth * (1.0 - albedo), scattering=depth * albedo, asymmetry=1.0 * g)
    got = grey(**optics) if streams == 32 else slab_optics(thickness=1, **optics, n_streams=streams)
    np.testing.assert_allclose(got[:2], np.array([up(0), down(depth)[0]]) / np.pi, rtol=1e-8)


def test_directional_layer_matches_the_matrix_exponential():
    mu, absorption, scattering, chi = [0, 0.4, 1], [0.1, 0.3, 0.2], [0.1, 0.5, 1.2], [1, 0.4, 0.2]
    x, w = special.roots_sh_legendre(4)
    x, w = np.r_[x, -x], np.r_[w, w]
    kappa, sigma = np.interp(abs(x), mu, absorption), np.interp(abs(x), mu, scattering)
    shapes = np.polynomial.legendre.legvander(x, 2)
    phase = shapes * (np.arange(3) + 0.5) * chi @ shapes.T * w
    d = optimize.fsolve(lambda d: d * (phase @ d) - sigma, np.ones(8), xtol=1e-12)
    across = linalg.expm((d[:, None] * phase * d - np.diag(kappa + sigma)) / x[:, None])
    reflected = np.linalg.solve(across[4:, 4:], -across[4:, :4].sum(1))
    transmitted = across[:4] @ np.r_[np.ones(4), reflected]
    got = sj.evaluate(
        "slab_optics", thickness=1, mu=mu, absorption=[absorption], scattering=[scattering],
        phase_moments=chi, n_streams=8,
    )  # fmt: skip
    assert got.reflectance.item() == pytest.approx(2 * (w * x)[:4] @ reflected, rel=1e-8)
    assert got.transmittance.item() == pytest.approx(2 * (w * x)[:4] @ transmitted, rel=1e-8)


@given(st.floats(-8, 6), st.floats(0, 1), st.floats(-0.95, 0.95))
def test_shares_are_positive_sum_to_one_and_hold_in_float32(exponent, albedo, g):
    inputs = np.array([10**exponent * (1 - albedo), 10**exponent * albedo, g], np.float32)
    double, single = grey(*inputs.astype(float)), grey(*inputs)
    assert np.all(double >= 0)
    assert double.sum() == pytest.approx(1, abs=1e-14)
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, double, rtol=1e-4, atol=1e-12)


def test_gradients_reach_every_band_and_direction():
    def figure(inputs):
        result = slab_optics(**inputs, n_streams=6)
        return (result.reflectance + 3 * result.transmittance) @ np.array([1, 2.0])

    assert_gradients(
        figure,
        dict(thickness=0.1, mu=[0.05, 0.95], absorption=[[3, 5], [1, 2]], asymmetry=[0.0, -0.7],
             scattering=[[9, 20], [7, 4]]),
    )  # fmt: skip


def test_gradients_of_a_clear_layer_and_a_white_one():
    slopes = jax.jit(jax.jacrev(grey, (0, 1)))
    # Diffuse light's mean path in a layer is twice its thickness, however it scatters (Cauchy).
    for scattering in (0.0, 1.0, 1e3):
        assert slopes(0.0, scattering, 0.5)[0][2] == pytest.approx(2, rel=1e-8)
    np.testing.assert_allclose(slopes(0.0, 0.0, 0.0)[1], [1, -1, 0], atol=1e-12)


def test_results_are_per_band_and_scalar_for_grey():
    banded = sj.evaluate("slab_optics", thickness=1, absorption=[0, 2], scattering=1)
    assert banded.reflectance.dims == ("band",)
    assert banded.reflectance[1] == pytest.approx(float(grey(2.0, 1.0, 0.0)[0]), rel=1e-12)
    shape = jax.eval_shape(lambda: slab_optics(thickness=1, absorption=2)).reflectance.shape
    assert shape == ()


@pytest.mark.parametrize(
    ("inputs", "named"),
    [
        (dict(absorption=-1), "absorption"),
        (dict(scattering=[1, -1]), "scattering"),
        (dict(asymmetry=1), "asymmetry"),
        (dict(asymmetry=[0.2, -1.5]), "asymmetry"),
        (dict(wavelength_edges=[0, 2e-6, 1e-6]), "wavelength_edges"),
        (dict(wavelength_edges=[1e-6]), "wavelength_edges"),
        (dict(absorption=[1, 2], wavelength_edges=[0, np.inf]), "wavelength_edges"),
        (dict(absorption=[1, 2], scattering=[1, 2, 3]), "scattering"),
        (dict(absorption=[[1, 2], [3]], mu=[0, 1]), "absorption"),
        (dict(absorption=[[1, 2]]), "mu"),
        (dict(absorption=[[1, 2]], mu=[0, 0.5, 1]), "mu"),
        (dict(absorption=[1, 2], mu=[0, 1]), "mu"),
        (dict(asymmetry=0.1, phase_moments=[1, 0.1]), "phase_moments"),
        (dict(phase_moments=[0.5, 0.25], n_streams=2), "phase_moments"),
        (dict(n_streams=7), "n_streams"),
        (dict(scattering=1e12, n_streams=2), "optical thickness"),
    ],
)
def test_bad_optics_are_refused_by_name(inputs, named):
    with pytest.raises(sj.InputError, match=named):
        sj.evaluate("slab_optics", **{"thickness": 1, "absorption": 1, **inputs})
