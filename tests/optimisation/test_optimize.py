import itertools

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from designs import TUBE, WALLS, plane_flux, without
from scipy.optimize import minimize

import shieldjax as sj

SCREEN = dict(maximize="enhancement", vary={"perforation": {"min": 0, "max": 1}})


def test_descent_finds_shevchenkos_eq_6():
    eps = np.linspace(0.02, 0.9, 89)
    result = sj.optimize("perforated_emitter", **SCREEN, over={"eps_shield": eps}, history=True)
    eq_6 = (np.sqrt(eps * (2 - eps)) - eps * (2 - eps)) / (1 - eps) ** 2
    np.testing.assert_allclose(result.perforation, eq_6, rtol=0, atol=1e-6)
    assert result.converged.all() and result.feasible.all() and result.search == "local"
    np.testing.assert_allclose(result.history.max("iteration"), result.enhancement)
    xr.testing.assert_identical(sj.run(result), result)


@pytest.mark.parametrize("log", [False, True])
def test_an_optimum_on_a_bound_is_on_it_at_any_scale(log):
    vary = {
        "eps_shield": {"min": 0.03, "max": 0.7, "log": log},
        "t1": {"min": 310, "max": 700.1, "log": log},
    }
    result = sj.optimize(
        "stack",
        maximize="heat_load",
        vary=vary,
        fixed=without(WALLS, "t1"),
        over={"area": [1e-9, 1, 1e6]},
    )
    assert (result.eps_shield == 0.7).all() and (result.t1 == 700.1).all()


def test_several_starts_escape_a_local_minimum():
    def wells(x):
        return -jnp.exp(-100 * (x - 0.5) ** 2) - 2 * jnp.exp(-100 * (x - 0.9) ** 2)

    found = [
        sj.optimize(wells, minimize="wells", vary={"x": {"min": 0, "max": 1}}, starts=n).x
        for n in (1, 8)
    ]
    np.testing.assert_allclose(found, [0.5, 0.9], atol=1e-5)


def test_a_varied_input_may_be_the_objective():
    # A plane shield adds 2/ε − 1 to these walls' 3, and a 90 % reduction needs 27 added.
    ninety = dict(subject_to={"reduction": {"min": "90 %"}})
    best = sj.optimize(
        "stack",
        maximize="eps_shield",
        vary={"eps_shield": {"min": 0.01, "max": 1}},
        fixed=WALLS,
        **ninety,
    )
    assert best.eps_shield == pytest.approx(1 / 14, rel=1e-7) and best.reduction >= 0.9
    fewest = sj.optimize(
        "stack", minimize="n_shields", vary={"n_shields": {"min": 0, "max": 50}}, fixed=WALLS,
        over={"eps_shield": [0.1, 0.5, 1]}, **ninety,
    )  # fmt: skip
    assert list(fewest.n_shields) == [2, 9, 27] and fewest.search == "exhaustive"


@pytest.mark.parametrize("cap", [0.37, 0.41])
def test_a_perforation_for_each_shield_matches_slsqp(cap):
    fixed = {
        **TUBE,
        "material": "aluminium_foil",
        "shield_thickness": np.array([2, 3, 4, 5]) * 1e-4,
    }
    best = sj.optimize(
        "stack", minimize="heat_load", fixed=fixed, subject_to={"mass": {"max": cap}},
        vary={"perforation": {"min": 0, "max": 0.4, "each": True}},
    )  # fmt: skip

    def at(x):
        return sj.evaluate("stack", **fixed, perforation=x.clip(0, 1))

    spare = dict(type="ineq", fun=lambda x: cap - float(at(x).mass))
    peer = minimize(
        lambda x: float(at(x).heat_load),
        [0.2] * 4,
        method="SLSQP",
        bounds=[(0, 0.4)] * 4,
        constraints=spare,
        tol=1e-12,
    )
    assert best.heat_load == pytest.approx(peer.fun, rel=1e-6) and best.mass <= cap
    np.testing.assert_allclose(best.perforation, peer.x, atol=1e-5)


def test_held_temperatures_and_diameters_for_each_shield():
    vary = {
        "t_shield": {"min": [np.nan, 100], "max": [np.nan, 250]},
        "d_shield": {"min": "25 mm", "max": "45 mm", "each": True},
    }
    best = sj.optimize(
        "stack", minimize="heat_load", vary=vary, fixed={**TUBE, "eps_shield": [0.3, 0.02]}
    )
    # Heat falls with the held temperature, and resistance rises as a shield shrinks.
    np.testing.assert_array_equal(best.t_shield, [np.nan, 100])
    np.testing.assert_array_equal(best.d_shield, [0.025, 0.025])


def test_choices_equal_the_best_of_a_sweep_across_chunks(small_chunks):
    vary = {
        "geometry": ["sphere", "cylinder"],
        "d2": np.linspace(0.01, 0.2, 45),
        "n_shields": range(37),
    }
    call = dict(
        fixed={**without(TUBE, "geometry", "d2", "t1"), "material": "copper"},
        outputs=["heat_load", "mass"],
    )
    with pytest.warns(
        sj.ShieldWarning, match="444 of 6,660 choices have no answer.*d2 must be greater"
    ):
        best = sj.optimize(
            "stack",
            minimize="heat_load",
            vary=vary,
            over={"t1": [4, 200]},
            subject_to={"mass": {"max": 0.2}},
            **call,
        )
    with pytest.warns(sj.ShieldWarning, match="444 of 6,660"):
        grid = sj.sweep("stack", over={"t1": [4, 200], **vary}, **call)
    np.testing.assert_allclose(
        best.heat_load, grid.heat_load.where(grid.mass <= 0.2).min(list(vary))
    )
    np.testing.assert_allclose(grid.mass.sel({name: best[name] for name in vary}), best.mass)


def test_each_choice_gets_its_own_descent():
    def bowls(*, x, centre, tilt):
        return (x - centre) ** 2 + tilt * centre

    best = sj.optimize(
        bowls,
        minimize="bowls",
        vary={"centre": [0.2, 0.7, 5], "x": {"min": 0, "max": 1}},
        over={"tilt": [1, -1]},
    )
    np.testing.assert_allclose([best.centre, best.x], [[0.2, 0.7]] * 2, atol=1e-8)


def foils(emissivities, masses, limits=(np.inf,) * 4):
    return [
        sj.Material(
            name=f"foil {k}",
            emissivity=eps,
            density=mass * 1e3,
            thickness=1e-3,
            max_temperature=limit,
        )
        for k, (eps, mass, limit) in enumerate(zip(emissivities, masses, limits, strict=False))
    ]


def choose_each(materials, n_shields, fixed=WALLS, vary=None, **limits):
    return sj.optimize(
        "stack", minimize="heat_load", fixed={**fixed, "n_shields": n_shields}, subject_to=limits,
        vary={"material": {"choices": materials, "each": True}, **(vary or {})},
    )  # fmt: skip


def test_thirty_materials_are_within_half_a_percent_of_the_enumerated_optimum():
    random = np.random.default_rng(3)
    counts = np.array(
        [(*c, 30 - sum(c)) for c in itertools.product(range(31), repeat=3) if sum(c) <= 30]
    )
    for trial in range(4):
        eps = np.exp(random.uniform(np.log(0.02), np.log(0.8), 4))
        # Half the sets make resistance nearly proportional to mass: the hard knapsacks.
        mass = (
            (2 / eps - 1) * random.uniform(0.04, 0.06, 4)
            if trial % 2
            else random.uniform(0.1, 3, 4)
        )
        for cap in random.uniform(30 * mass.min(), 30 * mass.max(), 3):
            best = choose_each(foils(eps, mass), 30, mass={"max": cap})
            added = (counts @ (2 / eps - 1))[counts @ mass <= cap].max()
            assert best.heat_load == pytest.approx(
                plane_flux(eps_shield=1, n_shields=added), rel=0.005
            )
            picks = [int(name[-1]) for name in best.material.values]
            assert best.mass == pytest.approx(mass[picks].sum()) and best.mass <= cap
    assert best.search == "local"


def test_the_local_search_matches_the_exhaustive_one_where_order_matters(monkeypatch):
    materials = foils([0.3, 0.1, 0.04], [3, 2, 1], [2500, 1900, 1500])
    call = dict(
        fixed={**TUBE, "t1": 2000}, mass={"max": 1.6}, temperature_margin={"min": "10 degC"}
    )
    listed = choose_each(materials, 8, **call)
    monkeypatch.setattr("shieldjax.optimisation.searches.batch_sizing._LISTED", 1)
    monkeypatch.setattr("shieldjax.optimisation.searches.batch_sizing._LISTED_BATCHES", 0)
    swapped = choose_each(materials, 8, **call)
    assert (listed.search, swapped.search) == ("exhaustive", "local")
    assert list(swapped.material) == list(listed.material) and 10 <= listed.temperature_margin < 283


def test_materials_counts_and_an_interval_together():
    vary = {"n_shields": [2, 12], "shield_thickness": {"min": 1e-4, "max": 1e-2}}
    best = choose_each(foils([0.3, 0.1], [1, 5]), None, vary=vary, mass={"max": 1.1})
    assert best.heat_load == pytest.approx(plane_flux(n_shields=2))
    # At the least thickness twelve light foils weigh 1.2 kg, and two of the better ones 1 kg.
    assert best.feasible and list(best.material) == ["foil 1"] * 2 + [""] * 10


@pytest.mark.parametrize("vary", [[0.2, 0.1, 0.3], {"min": 0.1, "max": 0.3}])
def test_nothing_feasible_gives_the_nearest_design(vary):
    with pytest.warns(sj.ShieldWarning, match="no feasible design"):
        best = sj.optimize(
            "stack",
            maximize="eps_shield",
            vary={"eps_shield": vary},
            fixed=WALLS,
            subject_to={"heat_load": {"max": 1}},
        )
    assert not best.feasible and best.eps_shield == 0.1


def test_minimising_a_negative_heat_warns():
    with pytest.warns(sj.ShieldWarning, match="heat_rate is negative .* did you mean heat_load"):
        sj.optimize("stack", minimize="heat_rate", vary={"eps_shield": [0.1, 0.5]}, fixed=TUBE)


def test_the_front_of_choices_matches_brute_force(small_chunks):
    vary = {
        "material": ["copper", "aluminium_foil", "gold"],
        "n_shields": range(1, 13),
        "perforation": [0, 0.001, 0.3],
    }
    call = dict(fixed=without(TUBE, "t1"), outputs=["heat_load", "mass"])
    front = sj.optimize(
        "stack",
        minimize=["heat_load", "mass"],
        vary=vary,
        over={"t1": [77, 250]},
        subject_to={"heat_load": {"max": 0.2}},
        **call,
    )
    grid = sj.sweep("stack", over={"t1": [77, 250], **vary}, **call)
    for k in range(2):
        pairs = np.stack([grid[name][k].values.ravel() for name in grid], axis=1)
        pairs = pairs[pairs[:, 0] <= 0.2]
        beaten = ((pairs[:, None] >= pairs).all(axis=2) & (pairs[:, None] > pairs).any(axis=2)).any(
            axis=1
        )
        found = front.isel(t1=k).dropna("design", subset=["mass"])
        np.testing.assert_allclose(
            np.c_[found.heat_load, found.mass], sorted(map(tuple, pairs[~beaten]))
        )
        assert found.feasible.all() and (front.feasible[k].sum() == found.sizes["design"])


def test_a_continuous_front_lies_on_the_known_one():
    # Schaffer's problem, with a second unknown whose best value is 0.3 all along the front.
    def schaffer(x, y):
        return {"f": x**2 + (y - 0.3) ** 2, "g": -((x - 2) ** 2) - (y - 0.3) ** 2}

    box = {"min": -5, "max": 5}
    front = sj.optimize(schaffer, minimize="f", maximize="g", vary={"x": box, "y": box})
    np.testing.assert_allclose(front.y, 0.3, atol=1e-5)
    np.testing.assert_allclose(front.x[[0, -1]], [0, 2], atol=1e-5)
    # Caps 4/25 apart on x² and (x − 2)² are at most 0.08 apart in x, which is at x = 1.
    assert 0 < np.diff(front.x).min() <= np.diff(front.x).max() <= 0.08


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            dict(vary={"eps_shield": {"min": 0.5, "max": 0.1}}),
            "vary.eps_shield: min = 0.5 is above max = 0.1",
        ),
        (dict(vary={"eps_shield": {"min": 0.5, "max": 2}}), "eps_shield.max = 2"),
        (dict(vary={"eps_shield": {"min": 0.5}}), "both min and max"),
        (dict(vary={"eps_shield": {"min": 0, "max": 1, "log": True}}), "must be above 0"),
        (dict(vary={"eps_shield": {"min": 0, "max": 1, "each": True}}), "give n_shields"),
        (dict(vary={"area": {"min": 1, "max": 2, "each": True}}), "each does not apply"),
        (dict(vary={"material": {"min": "gold", "max": "silver"}}), "vary.material is an interval"),
        (dict(vary={"material": ["gold"]}, minimize="material"), "'material' is not a number"),
        (dict(vary={}), "vary is empty"),
        (dict(vary={"t1": [1]}), "both fixed and vary"),
        (dict(minimize="heat_lod"), "unknown objective 'heat_lod'; did you mean 'heat_load'"),
        (dict(minimize="t1"), "not in vary"),
        (dict(minimize=None), "must name one objective"),
        (dict(minimize=["heat_load", "reduction"], maximize="heat_flux"), "or two that differ"),
        (
            dict(minimize="shield_temperature", vary={"eps_shield": [[0.1, 0.2]]}),
            "a list of values",
        ),
        (dict(subject_to={"mass": {"max": 1}}), "'mass' needs the input 'material'"),
        (dict(subject_to={"heat_load": 3}), "must have a min, a max, or both"),
        (dict(subject_to={"heat_load": {"max": "3 kg"}}), "convertible to W"),
        (dict(subject_to={"heat_load": {"min": 3, "max": 2}}), "min = 3 is not below max = 2"),
        (dict(starts=0), "starts = 0"),
        (dict(front_points=5), "front_points is for a front"),
        (dict(minimize={"heat_load": 0}), "not all of them 0"),
        (dict(minimize={"heat_load": "heavy"}), "the weight of heat_load"),
        (dict(minimize="shield_load[2]"), "shield_load has the entries 1 to 1"),
        (dict(minimize="shield_load.inner"), r"is written shield_load\[1\]"),
        (dict(minimize="heat_load[1]"), "heat_load is one number"),
        (dict(over={"subject_to.heat_load": [1]}), "written subject_to.mass.max"),
        (dict(over={"subject_to.heat_lod.max": [1]}), "did you mean 'heat_load'"),
        (
            dict(over={"subject_to.reduction.min": [0.5]}, subject_to={"reduction": {"min": 0.1}}),
            "given twice",
        ),
        (dict(vary={"eps_shield": {"min": 0, "max": 1, "spacing": 0.1}}), "goes with each"),
        (
            dict(vary={"eps_shield": {"min": 0, "max": 1, "each": 3, "spacing": 0.6}}),
            "cannot hold 3 values in order",
        ),
    ],
)
def test_a_bad_problem_is_refused_by_name(call, message):
    usual = dict(minimize="heat_load", vary={"eps_shield": [0.1]}, fixed=WALLS)
    with pytest.raises(sj.InputError, match=message):
        sj.optimize("stack", **{**usual, **call})
