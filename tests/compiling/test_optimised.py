"""Faults of XLA that the other tests, compiled with few optimisations, would miss."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from designs import WORKLOADS, without

import shieldjax as sj
from shieldjax.compiling import executables


@pytest.fixture
def optimised(monkeypatch, new_process, specialised):
    monkeypatch.setitem(executables.FAST_RUN, "xla_backend_optimization_level", 3)
    monkeypatch.setitem(executables.FAST_RUN, "xla_cpu_use_fusion_emitters", True)


def test_like_designs_get_like_answers_in_every_lane_of_a_vector(optimised):
    output, name, _, fixed = WORKLOADS["response"]
    over = {name: 500 + 1e-9 * np.arange(6400)}
    found = sj.sweep("response", over=over, fixed=fixed, outputs=output)[output].values
    np.testing.assert_allclose(found, found[0], rtol=1e-6, equal_nan=False)


# The plain and the tuned stepper may choose other steps, and so differ by its tolerance.
AGREEMENT = {"transient": 1e-5, "slab": 1e-3}


@pytest.mark.filterwarnings("ignore::shieldjax.ShieldWarning")
@pytest.mark.parametrize("model", WORKLOADS)
def test_the_tuned_program_agrees_with_the_plain_one(model, request):
    output, first, ends, fixed = WORKLOADS[model]
    second, usual = next(
        (name, fixed[name])
        for name in ("t2", "perforation", "asymmetry", "eps_shield")
        if name in fixed
    )
    rng, length = np.random.default_rng(0), 5 if model.startswith("slab") else 400
    over = {first: rng.uniform(*ends, length), second: usual * rng.uniform(0.9, 1.1, 7)}
    call = dict(fixed=without(fixed, second), outputs=output, gradients={output: list(over)})
    some = {name: values[:: max(len(values) // 4, 1)] for name, values in over.items()}
    plain = sj.sweep(model, over=some, **call)
    request.getfixturevalue("optimised")
    tuned = sj.sweep(model, over=over, **call).sel(some)
    for name, expected in plain.items():
        noise = AGREEMENT.get(model, 1e-9) * np.abs(expected.values[np.isfinite(expected)]).max()
        np.testing.assert_allclose(tuned[name], expected, rtol=0, atol=noise, err_msg=name)


def test_a_sum_after_a_product_of_matrices_is_right_to_the_end_of_a_long_batch(new_process, x64):
    def squared(row):
        return {"length": jnp.sum((jnp.eye(3) @ row) ** 2)}

    rows = np.outer(np.arange(2.0**14 + 1), [1, 0, 0])
    lower = partial(jax.jit(jax.vmap(squared)).lower, rows)
    built = executables.build(lower, None, jax.devices("cpu")[0], {})
    np.testing.assert_array_equal(built.run(rows)["length"], rows[:, 0] ** 2)
