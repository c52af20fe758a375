"""Searches over choices, against a sweep, an enumeration, or a branch and bound."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_packs import least_load, random_pack

import shieldjax as sj

pytestmark = pytest.mark.filterwarnings("ignore:.*(have no answer|is NaN|no feasible)")


def pitted(a, b, seed, voids):
    """Rough, and with no answer at about the share `voids` of its points."""
    noise = jnp.sin(a * 12.9898 + b * 78.233 + seed)
    f = jnp.where(jnp.abs(noise * 437.5) % 1 < voids, jnp.nan, jnp.cos(a * 3.1 + seed) * noise)
    return {"f": f, "g": jnp.sin(a + b)}


@pytest.mark.parametrize("shape", [(90, 70), (1500, 1400)])  # past XLA's short loops; past a tile
@settings(max_examples=8)
@given(st.integers(0, 99), st.sampled_from([0, 1e-3, 0.3, 0.999]), st.sampled_from([None, -0.5]))
def test_a_search_equals_the_best_of_the_same_sweep(shape, seed, voids, cap):
    axes = {"a": np.arange(shape[0]) / 7, "b": np.arange(shape[1]) / 3}
    fixed, limit = dict(seed=float(seed), voids=float(voids)), cap and {"g": {"max": cap}}
    best = sj.optimize(pitted, minimize="f", vary=axes, fixed=fixed, subject_to=limit)
    grid = sj.sweep(pitted, over=axes, fixed=fixed)
    least = grid.f.where(grid.g <= (cap or 1)).min()
    assert best.feasible == least.notnull() and best.search == "exhaustive"
    assert least.isnull() or best.f == pytest.approx(float(least), rel=1e-12)


@pytest.mark.parametrize("cap", [None, -0.5, -2])
def test_operating_points_that_share_a_block_each_get_their_own_best(cap):
    axes = {"a": np.arange(1009) / 7, "b": np.arange(701) / 3}  # primes, so that tiles are padded
    over = {"voids": [0, 0.3, 1e-12, 1, 0.999, 1e-5, 2e-12]}
    call = dict(fixed={"seed": 3.0}, subject_to=cap and {"g": {"max": cap}})
    best = sj.optimize(pitted, minimize="f", vary=axes, over=over, **call)
    for k, voids in enumerate(over["voids"]):
        grid = sj.sweep(pitted, over=axes, fixed={"seed": 3.0, "voids": float(voids)})
        least = grid.f.where(grid.g <= (cap or 1)).min()
        assert best.feasible[k] == least.notnull()
        assert least.isnull() or best.f[k] == pytest.approx(float(least), rel=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_a_material_for_each_shield_matches_branch_and_bound(seed):
    best = (pack := random_pack(seed, count=12)._replace(curvature=1)).optimize()
    exact = least_load(pack)
    assert best.feasible == np.isfinite(exact) and best.search == "local"
    assert not best.feasible or exact * (1 - 1e-9) <= best.heat_load <= exact * 1.02


def test_a_million_combinations_are_all_tried():
    best = (pack := random_pack(1, count=10, options=4)).optimize()
    assert best.search == "exhaustive" and best.heat_load == pytest.approx(
        least_load(pack), rel=1e-9
    )


def test_a_front_over_a_choice_for_each_shield_is_exact_or_says_that_it_is_local():
    eps, mass = np.array([0.5, 0.1, 0.04]), np.array([1.0, 2.2, 7.0])
    foils = [
        sj.Material(name=f"foil {k}", emissivity=e, density=1e3 * m, thickness=1e-3)
        for k, (e, m) in enumerate(zip(eps, mass, strict=True))
    ]
    for count, search in (11, "exhaustive"), (20, "local"):
        front = sj.optimize(
            "stack",
            minimize=["mass", "effective_emissivity"],
            vary={"material": {"choices": foils, "each": True}},
            fixed=dict(t1=600, t2=300, eps1=1, eps2=1, n_shields=count),
        )
        # Between planes only the number of each foil matters.
        numbers = np.array(
            [(a, b, count - a - b) for a in range(count + 1) for b in range(count - a + 1)]
        )
        pairs = np.c_[(numbers @ mass).round(9), 1 / (1 + numbers @ (2 / eps - 1))]
        pairs = pairs[np.lexsort(pairs.T[::-1])]
        kept = np.r_[True, np.diff(np.minimum.accumulate(pairs[:, 1])) < -1e-15]
        np.testing.assert_allclose(np.c_[front.mass, front.effective_emissivity], pairs[kept])
        assert front.search == search
