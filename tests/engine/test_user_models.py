import functools
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from designs import WALLS, plane_flux

import shieldjax as sj

GAIN = 2.0


class Rod(NamedTuple):
    heat: Annotated[jax.Array, sj.Quantity("W", "heat conducted")]
    profile: Annotated[jax.Array, sj.Quantity("K", "temperature", dims=("node",))]


def rod(*, span: Annotated[float, sj.Quantity("m", "span", min=0.001)], drop=100.0) -> Rod:
    return Rod(drop / span, jnp.linspace(0, drop, 3))


def test_an_annotated_model_is_checked_and_labelled():
    result = sj.sweep(
        rod, over={"span": ["50 cm", 2]}, outputs=["heat", "profile"], gradients={"heat": "span"}
    )
    np.testing.assert_allclose(result.d_heat_d_span, [-400, -25])
    assert (result.d_heat_d_span.units, result.profile.dims) == ("W m-1", ("span", "node"))
    with pytest.raises(sj.InputError, match=r"span = 0: it must be at least 0\.001 m"):
        sj.evaluate(rod, span=0)


def area(x, y=1):
    return x**4 * y


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (area, "area"),
        (jax.jit(area), "area"),
        (functools.partial(area, y=1), "area"),
        (lambda x: x**4, "value"),
        (lambda **inputs: {"a": inputs["x"] ** 4}, "a"),
        (lambda x: (x**4, x), "output_1"),
    ],
)
def test_any_function_of_named_inputs_sweeps(model, name):
    result = sj.sweep(model, over={"x": [216, 100_000]})
    np.testing.assert_allclose(result[name], [216**4, 1e20])
    assert result[name].units == ("m2" if name == "area" else "unknown")


def test_a_wrapper_takes_materials_and_passes_on_warnings():
    def shielded(*, material, n_shields, max_shields):
        return sj.models.stack(
            **WALLS, material=material, n_shields=n_shields, max_shields=max_shields
        )

    with pytest.warns(sj.ShieldWarning, match="service limit at 1 of 4 points"):
        result = sj.sweep(
            shielded, over={"material": ["gold", "aluminised_mylar"], "n_shields": [0, 2]}
        )
    assert result.heat_flux[0, 0] == pytest.approx(plane_flux(n_shields=0))


def test_words_flags_and_whole_numbers_may_steer_python():
    def series(*, x, terms, kind, halve=False):
        total = sum(x**k for k in range(terms))
        return {
            "total": {"plus": 1, "minus": -1}[kind] * total / (1 + halve),
            "ones": jnp.ones(terms),
        }

    over = {"terms": [1, 3], "kind": ["plus", "minus"]}
    result = sj.sweep(series, over=over, fixed={"x": 0.5, "halve": True}, outputs=["total", "ones"])
    np.testing.assert_allclose(result.total, [[0.5, -0.5], [0.875, -0.875]])
    assert result.ones.count() == 8


def test_an_edited_global_is_noticed_and_a_call_traces_once(monkeypatch):
    traces = []

    def amplify(x):
        traces.append(1)
        return GAIN * x

    assert [float(sj.evaluate(amplify, x=x).amplify) for x in (1.0, 2.0)] == [2, 4]
    assert len(traces) == 2
    monkeypatch.setitem(globals(), "GAIN", 5.0)
    assert sj.evaluate(amplify, x=1.0).amplify == 5


def test_nan_is_counted():
    with pytest.warns(sj.ShieldWarning, match="value is NaN at 2 of 3 points"):
        sj.sweep(lambda x: jnp.sqrt(x), over={"x": [-2.0, -1.0, 1.0]})


def test_lapack_on_many_chunks_does_not_deadlock():
    def solve(a, b):
        return jnp.linalg.solve(a * jnp.eye(12) + 1, jnp.full(12, b))[0]

    a, b = np.linspace(1, 2, 300), np.linspace(0, 1, 300)
    result = sj.sweep(solve, over={"b": b, "a": a})
    np.testing.assert_allclose(result.solve, b[:, None] / (a + 12), atol=1e-12)


def test_a_while_loop_is_differentiated_and_optimised():
    def root(x):
        return jax.lax.while_loop(
            lambda r: jnp.abs(r * r - x.sum()) > 1e-12, lambda r: (r + x.sum() / r) / 2, x.sum()
        )

    result = sj.evaluate(root, x=[0.25] * 16, gradients={"root": "x"})
    np.testing.assert_allclose(result.d_root_d_x, 0.25)
    best = sj.optimize(root, minimize="root", vary={"x": {"min": 1.5, "max": 3, "each": 6}})
    assert best.root == pytest.approx(3)


def test_half_precision_is_stored_in_single(tmp_path):
    result = sj.sweep(
        lambda x: {"half": x.astype("float16")}, over={"x": [0.5, 2.0]}, out=tmp_path / "half.nc"
    )
    assert result.half.dtype == np.float32
    np.testing.assert_array_equal(result.half, [0.5, 2])


def test_a_generated_function_with_no_module_takes_a_table():
    def doubled(x):
        return 2 * x

    doubled.__module__ = None  # as one made by `exec` has
    assert sj.sweep(doubled, cases={"x": [1.0, 3.0]}).doubled.values.tolist() == [2, 6]
