"""`mli` against `stack`, the Lockheed correlation, closed forms and an independent audit."""

from functools import cache, partial
from typing import get_type_hints

import jax
import numpy as np
import pytest
from differences import assert_gradients
from random_blankets import FAMILIES, audit, draw, solver

import shieldjax as sj
from shieldjax.models import lockheed, mli, stack
from shieldjax.models.blankets import assumptions, gaps
from shieldjax.models.blankets import mli as blanket
from shieldjax.numerics.solvers import chain_newton
from shieldjax.physics.conduction import GASES

pytestmark = pytest.mark.usefixtures("x64")

NAN = np.nan
MYLAR = dict(t1=78.0, t2=293.0, eps1=0.9, eps2=0.9, eps_shield=0.031, eps_exponent=0.67)
# Nothing radiates, so that conduction can be compared with its closed forms.
MIRRORS = dict(t1=299.5, t2=300.5, eps1=0.0, eps2=0.0, eps_shield=0.0)
UNLIKE = dict(
    t1=900.0,
    t2=80.0,
    eps1=0.7,
    eps2=0.2,
    eps_shield=[0.9, 0.05, 0.9, 0.3],
    eps_shield_back=[0.02, 0.8, 0.1, 0.3],
    perforation=[0.6, 0.7, 0.0, 1.0],  # the first two make a gap's resistance negative
    t_shield=[NAN] * 4,
    d1=0.1,
    d2=0.3,
)


@cache
def compiled(model, **options):
    return jax.jit(partial(model, **options))


def solve(*, model=mli, geometry=None, max_shields=None, **inputs):
    """Every number is traced, so that tests with inputs of the same shape compile once."""
    options = {name: inputs.pop(name) for name in ("gas", "free_gap") if name in inputs}
    function = compiled(model, geometry=geometry, max_shields=max_shields, **options)
    return jax.tree.map(np.asarray, function(**inputs))


def nitrogen_conductivity(t=300.0):
    return float(GASES["nitrogen"].conductivity(t))


def raised(result):
    flags = get_type_hints(blanket.Blanket, include_extras=True)["status"].__metadata__[0].flags
    return {flag for bit, flag in enumerate(flags) if int(result.status) >> bit & 1}


def assert_same_as_stack(rtol=1e-11, **inputs):
    ours, expected = solve(**inputs), solve(model=stack, **inputs)
    for name, values in expected._asdict().items():
        np.testing.assert_allclose(getattr(ours, name), values, rtol, atol=1e-13, err_msg=name)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        dict(t_shield=[NAN, 150.0, NAN, NAN]),
        dict(t_shield=[1200.0, 0.0, NAN, 40.0], t2=0.0),
        dict(t_shield=[NAN, 150.0, NAN, NAN], t2=900.0),
        dict(t2=900.0),
        dict(t2=900.0 + 1e-9),
        dict(perforation=[0.0] * 4, t1=1.0, t2=3000.0),
        dict(perforation=[1.0] * 4),
    ],
)
def test_equals_stack_when_nothing_conducts(changes):
    assert_same_as_stack(geometry="sphere", **UNLIKE | changes)


@pytest.mark.parametrize("changes", [{}, dict(n_shields=0), dict(n_shields=6), dict(t1=0, t2=0)])
def test_solid_sheets_equal_stack_whatever_the_padding(changes):
    inputs = dict(t1=500, t2=0, eps1=0.3, eps2=1.0, eps_shield=0.1, n_shields=2, area=2.0)
    assert_same_as_stack(max_shields=6, **inputs | changes)


def test_mylar_with_spacers_is_within_one_percent_of_the_lockheed_correlation():
    for count in range(20, 61, 5):
        for density in (10.0, 20.0, 40.0):
            inputs = dict(n_shields=count, layers_per_cm=density)
            expected = float(lockheed(t1=78, t2=293, **inputs).heat_flux)
            ours = solve(max_shields=60, **MYLAR, **inputs).heat_flux
            assert ours == pytest.approx(expected, rel=0.01)


def test_gap_outputs_are_padded_and_add_up_to_the_heat_rate():
    result = solve(max_shields=60, **MYLAR, n_shields=20, layers_per_cm=10.0)
    total = np.asarray(result.gap_radiation + result.gap_spacer + result.gap_gas)
    np.testing.assert_allclose(total[:21], result.heat_rate, rtol=1e-13)
    assert np.isnan(total[21:]).all()
    assert np.isnan(result.gap_pressure[21:]).all()
    assert result.thickness == pytest.approx(0.021)
    assert result.apparent_conductivity == pytest.approx(result.heat_flux * 0.021 / (78 - 293))


@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "vented plane"])
def test_random_blankets_converge_and_conserve_energy(family):
    design = draw(family, 500, seed=1000)
    result = jax.tree.map(np.asarray, solver(family)(design))
    assert result.converged.all()
    # The slowest cases stop with an error near the solver's tolerance, 1.5e-8.
    assert np.max(audit(family, design, result)) < 1e-6


def test_emissivity_curves_are_read_at_each_shields_temperature():
    walls = dict(t1=2500.0, t2=300.0, eps1=0.8, eps2=0.5)
    rng = np.random.default_rng(0)
    for _ in range(60):
        # Cliffs and dips far worse than any material's.
        points, values = np.sort(rng.uniform(300, 2500, 5)), np.exp(rng.uniform(-5, 0, 5))
        curve = {"temperature": points, "value": values}
        result = solve(max_shields=12, n_shields=12, eps_shield=curve, **walls)
        assert result.converged
        read = np.interp(result.shield_temperature, points, values)
        expected = solve(model=stack, eps_shield=read, **walls)
        np.testing.assert_allclose(result.shield_temperature, expected.shield_temperature, 1e-6)
        assert result.heat_flux == pytest.approx(expected.heat_flux, rel=1e-6)


def tube(**inputs):
    defaults = dict(d1=0.02, d2=0.05, n_shields=3, layers_per_cm=5.0, pressure=0.0)
    defaults |= dict(accommodation=1.0, perforation=0.01, outgassing=0.0, spacer_conductance=0.0)
    return solve(geometry="cylinder", max_shields=8, free_gap=True, **MIRRORS | defaults | inputs)


def test_a_lost_vacuum_conducts_as_still_gas():
    # Fourier's law for a cylindrical shell. The spacers' own share is 1e-4 of it.
    k = nitrogen_conductivity()
    result = tube(pressure=1e8)
    assert result.heat_load == pytest.approx(2 * np.pi * k / np.log(2.5), rel=2e-4)
    in_blanket = nitrogen_conductivity((299.5 + result.shield_temperature[2]) / 2)
    assert result.apparent_conductivity == pytest.approx(in_blanket, rel=2e-4)
    assert result.thickness == pytest.approx(0.006)
    assert result.gap_spacer[3] == 0


def test_rarefied_gas_follows_knudsens_law_for_coaxial_tubes():
    # 1.19 W/(m² K Pa) is (γ + 1)/(γ − 1)·√(R/(8πM·300 K)) for nitrogen, worked by hand.
    alpha = 1 / (1 / 0.6 + 0.02 / 0.05 * (1 / 0.6 - 1))
    result = tube(n_shields=0, pressure=1e-5, accommodation=0.6)
    assert result.heat_flux == pytest.approx(-1.1904 * alpha * 1e-5, rel=1e-4)


def test_venting_raises_the_pressure_inward():
    # Shields of 24, 28 and 32 mm, each passing the gas of all the faces inside it.
    faces = np.array([24 / 24, (48 + 28) / 28, (48 + 56 + 32) / 32])
    drops = 1e-6 * faces / (0.01 * 119.04)  # √(R·300 K/2πM) = 119.04 m/s for nitrogen
    result = tube(outgassing=1e-6, pressure=1e-6)
    expected = 1e-6 + np.append(drops[::-1].cumsum()[::-1], 0)
    np.testing.assert_allclose(result.gap_pressure[:4], expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("inputs", "flag"),
    [
        (dict(outgassing=1e-9, perforation=0.0), gaps.GAS_TRAPPED),
        (dict(n_shields=8), gaps.NO_FIT),
    ],
)
def test_impossible_blankets_give_no_number(inputs, flag):
    result = tube(**inputs)
    assert raised(result) == {flag}
    assert np.isnan(result.heat_load)
    assert not result.converged


def test_a_wrapped_tube_in_a_large_room_cautions_once_the_gas_is_dense():
    rarefied, dense = tube(d2=np.inf, pressure=1e-4), tube(d2=np.inf, pressure=10.0)
    assert not raised(rarefied)
    assert rarefied.heat_load == pytest.approx(tube(d2=1.0, pressure=1e-4).heat_load, rel=1e-3)
    assert raised(dense) == {assumptions.WIDTH_UNKNOWN}
    assert dense.heat_load > tube(d2=1.0, pressure=10.0).heat_load


def test_a_sphere_conducts_into_endless_gas_but_spacers_cannot_reach_that_far():
    inputs = MIRRORS | dict(geometry="sphere", d1=0.1, d2=np.inf, d_shield=[0.2], pressure=1e8)
    result = solve(**inputs, spacer_conductance=0.0)
    # A Nusselt number of 2.
    assert result.heat_flux == pytest.approx(-2 * nitrogen_conductivity() / 0.1, 1e-5)
    assert raised(result) == {assumptions.CONVECTS}  # as gas at 1000 bar would, on Earth
    assert gaps.ENDLESS_SPACER in raised(solve(**inputs, spacer_conductance=1.0))


def test_planes_with_no_spacing_are_free_molecular_and_say_when_that_fails():
    for pressure, flags in ((0.05, set()), (5.0, {assumptions.WIDTH_UNKNOWN})):
        result = solve(**MIRRORS, pressure=pressure)
        assert result.heat_flux == pytest.approx(-1.1904 * pressure / 2, rel=1e-4)
        assert raised(result) == flags
        assert np.isnan(result.thickness)


@pytest.mark.parametrize(
    ("given", "per_gap"),
    [
        (dict(layers_per_cm=[8.0, 12.0, 16.0]), [8, 12, 16, 16]),
        (dict(layers_per_cm=[8.0, 12.0, 16.0], n_shields=2), [8, 12, 16]),
        (dict(layers_per_cm=[8.0, 12.0, 16.0], n_shields=3), [8, 12, 16, 16]),
        (dict(layers_per_cm=[8.0, 12.0, 16.0], eps_shield=[0.0, 0.0]), [8, 12, 16]),
    ],
)
def test_layer_density_may_be_listed_by_shield_or_by_gap(given, per_gap):
    result = solve(**MIRRORS | dict(t1=20.0, t2=300.0) | given, max_shields=3)
    # Spacers alone are resistances in series for T²/2.
    resistance = np.sum(1 / (8.95e-8 * np.array(per_gap) ** 2.56))
    assert result.heat_flux == pytest.approx((20**2 - 300**2) / 2 / resistance, rel=1e-12)
    assert result.thickness == pytest.approx(np.sum(0.01 / np.array(per_gap)))


def test_a_list_of_spacers_must_suit_the_count():
    inputs = MIRRORS | dict(layers_per_cm=[8.0, 12.0, 16.0], n_shields=1)
    assert raised(solve(**inputs, max_shields=3)) == {gaps.SPACERS_MISCOUNTED}
    with pytest.raises(sj.InputError, match=r"layers_per_cm has 3 entries.*per gap \(2\)"):
        mli(**inputs)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (dict(free_gap=True), "free_gap needs spacers"),
        (dict(gas="helum"), "did you mean 'helium'"),
        (dict(n_shields=2, pressure=np.ones(3)), "pressure must be one value, not a list of 3"),
    ],
)
def test_bad_input_is_refused_by_name(inputs, message):
    with pytest.raises(sj.InputError, match=message):
        mli(**MYLAR, **inputs)


def test_a_solve_that_is_cut_short_gives_no_number(monkeypatch):
    monkeypatch.setattr(chain_newton, "MAX_ITERATIONS", 1)
    result = jax.jit(lambda: mli(**MYLAR, n_shields=5, layers_per_cm=20))()
    assert raised(result) == {blanket.NOT_CONVERGED}
    assert not result.converged
    assert np.isnan(result.heat_flux)


def test_gradients_of_a_vented_wrapped_blanket_with_a_held_shield():
    def objective(inputs):
        t_shield = jax.numpy.full(3, NAN).at[1].set(inputs.pop("held"))
        options = dict(geometry="cylinder", free_gap=True, gas="helium", max_shields=5)
        result = mli(**inputs, t_shield=t_shield, **options)
        parts = result.heat_load, result.shield_load[1], result.shield_temperature[2]
        return sum(map(jax.numpy.log, (*parts, result.apparent_conductivity)))

    inputs = MYLAR | dict(held=150, d1=0.05, d2=0.08, eps_shield_back=0.05, accommodation=0.7)
    inputs |= dict(pressure=1e-3, outgassing=1e-5, spacer_conductance=0.01)
    inputs |= dict(perforation=np.array([0.01, 0.1, 0.03]), layers_per_cm=np.array([8, 12, 16]))
    assert_gradients(objective, inputs)


def test_gradients_of_solid_sheets_ignore_the_padding():
    def objective(inputs):
        result = mli(**inputs, n_shields=3, max_shields=5)
        return result.heat_flux * result.shield_temperature[0]

    assert_gradients(objective, MYLAR | dict(layers_per_cm=20))


def test_second_derivatives_follow_the_emissivity_too():
    def flux(inputs):
        return mli(**MYLAR | inputs, n_shields=10, layers_per_cm=15).heat_flux

    assert_gradients(lambda inputs: jax.grad(flux)(inputs)["t2"], dict(t2=293.0, eps_shield=0.03))


def test_gradients_at_the_edges_equal_those_of_stack():
    def gradient(model):
        def flux(inputs):
            return model(**inputs, n_shields=2, max_shields=4).heat_flux

        return jax.jit(jax.grad(flux))

    ours, expected = gradient(mli), gradient(stack)
    for changes in ({}, dict(t2=0.0), dict(t2=500.0), dict(perforation=1.0), dict(eps_shield=1.0)):
        inputs = dict(t1=500.0, t2=300.0, eps1=0.3, eps2=0.6, eps_shield=0.1, perforation=0.0)
        got, wanted = (list(f(inputs | changes).values()) for f in (ours, expected))
        np.testing.assert_allclose(got, wanted, rtol=1e-9, atol=1e-9, equal_nan=False)


def test_single_precision_keeps_five_digits():
    inputs = MYLAR | dict(n_shields=60, layers_per_cm=20.0)
    single = solve(max_shields=60, **{name: np.float32(x) for name, x in inputs.items()})
    assert single.heat_flux.dtype == single.shield_temperature.dtype == np.float32
    assert single.heat_flux == pytest.approx(solve(max_shields=60, **inputs).heat_flux, rel=1e-5)


def test_optimize_finds_the_perforation_that_a_fine_sweep_shows():
    fixed = MYLAR | dict(n_shields=10, layers_per_cm=15, outgassing=1e-6)
    holes = np.geomspace(1e-4, 0.1, 2001)
    swept = sj.sweep("mli", fixed=fixed, over={"perforation": holes}, outputs=["heat_load"])
    least = int(swept.heat_load.argmin("perforation"))
    assert 0 < least < holes.size - 1
    vary = {"perforation": {"min": 1e-4, "max": 0.1}}
    best = sj.optimize("mli", minimize="heat_load", fixed=fixed, vary=vary)
    assert holes[least - 1] < best.perforation < holes[least + 1]
    assert best.heat_load <= swept.heat_load.min() * (1 + 1e-12)


def test_optimize_finds_a_narrow_range_in_which_the_blanket_fits():
    # N layers fit in 2 cm from N/2 per cm, and the loosest that fits conducts least.
    tube = dict(geometry="cylinder", d1=0.06, d2=0.1, free_gap=True)
    best = sj.optimize(
        "mli",
        minimize="heat_load",
        fixed=MYLAR | tube,
        vary={"layers_per_cm": {"min": 5, "max": 40}},
        over={"n_shields": [65, 79]},
    )
    assert best.feasible.all()
    np.testing.assert_allclose(best.layers_per_cm, [32.5, 39.5], rtol=1e-6)


def test_convection_is_reported_from_the_critical_rayleigh_number():
    # Air at 300 K and 1 atm has ν = 15.89e-6 and α = 22.5e-6 m²/s (Incropera and DeWitt, table
    # A.4), so 20 K across a layer reaches Ra = 1708 at a width of 9.8 mm.
    fixed = dict(t1=310, t2=290, eps1=0.1, eps2=0.1, n_shields=0, gas="air", pressure="1 atm")
    with pytest.warns(sj.ShieldWarning, match="would convect.* at 1 of 2 points"):
        sj.sweep("mli", fixed=fixed, over={"layers_per_cm": [1 / 0.94, 1 / 1.02]})
    with pytest.raises(sj.InputError, match="needs n_shields"):
        sj.evaluate("mli", **{**fixed, "n_shields": None}, eps_shield=0.03, layers_per_cm=10)


def test_spacers_in_an_endless_room_are_told_to_leave_a_gap():
    room = dict(geometry="sphere", d1=1, d2=np.inf, n_shields=2, layers_per_cm="15 layers/cm")
    with pytest.raises(sj.InputError, match="set free_gap"):
        sj.evaluate("mli", **MYLAR, **room, outputs="thickness")


def test_a_blanket_is_the_same_whatever_shares_its_batch():
    def load_and_gradient(count, holes):
        def load(holes):
            vented = dict(layers_per_cm=15, outgassing=1e-5, perforation=holes, max_shields=12)
            return mli(**MYLAR, **vented, n_shields=count).heat_load

        return jax.value_and_grad(load)(holes)

    counts, holes = np.array([12, 0, 3]), np.array([1e-4, 0.01, 0.5])
    crossed = jax.jit(jax.vmap(jax.vmap(load_and_gradient, (None, 0)), (0, None)))
    together = np.array(crossed(counts, holes))
    for k, count in enumerate(counts):
        alike = np.array(crossed(np.full(3, count), holes))[:, 0]
        np.testing.assert_allclose(together[:, k], alike, rtol=1e-14, equal_nan=False)


def test_a_batch_can_be_differentiated_as_a_whole():
    def total(inputs):
        def load(count):
            return mli(**MYLAR | inputs, n_shields=count, max_shields=4).heat_load

        return jax.vmap(load)(np.array([1, 4])).sum()

    assert_gradients(total, dict(t2=293.0, perforation=0.02, layers_per_cm=15))


@pytest.mark.filterwarnings("ignore:the gas would convect")
def test_dense_gas_beside_a_shield_near_absolute_zero_converges():
    held = np.full(85, np.nan)
    held[[9, 20]] = 3.4, 1.7
    sheets = dict(eps_shield=0.005, perforation=1, t_shield=held, layers_per_cm=4.064)
    gas = dict(gas="air", pressure=15430, accommodation=0.5613)
    found = sj.evaluate("mli", t1=281, t2=552, eps1=0.15, eps2=0.62, **sheets, **gas)
    # Fully open sheets absorb no radiation, so what is conducted to one is conducted on.
    conducted = (found.gap_gas + found.gap_spacer).values[21:]
    np.testing.assert_allclose(conducted, conducted[0], rtol=1e-9)
    assert found.converged
