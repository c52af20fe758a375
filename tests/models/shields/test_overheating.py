"""`stack` warns where its one reading of emissivity hides a shield above its service limit.

The truth is `mli` with no spacer or gas, which reads each emissivity at the shield's temperature.
"""

import warnings

import jax
import numpy as np
import pytest

import shieldjax as sj
from shieldjax.calls.binding import bind
from shieldjax.materials.lookup import find_material
from shieldjax.materials.properties import tabulate
from shieldjax.traits import Padded

HIDDEN = 1 << 8
PACK = ["tantalum"] * 2 + ["molybdenum"] * 4 + ["stainless_304"] * 2
FURNACE = dict(geometry="cylinder", d1=0.2, d2=0.32, t2=320, eps1=0.7, eps2=0.3, material=PACK)


def assert_warned_just_where_needed(stack, mli, limit):
    margin, true = np.asarray(stack.temperature_margin), np.asarray(mli.temperature_margin)
    flagged, hidden = np.asarray(stack.status) & HIDDEN > 0, (margin > 0) & (true < 0)
    assert hidden.any() and flagged[hidden].all()
    assert not flagged[(margin < -0.01) | (true > 0.06 * limit)].any()


def test_random_packs_are_flagged_if_over_the_limit_and_only_if_near_it(x64):
    random, count, room = np.random.default_rng(3), 2000, 8
    names = ["tungsten", "tantalum", "molybdenum", "niobium", "nickel", "stainless_304", "inconel"]
    falling = {"temperature": [300, 2200], "value": [0.85, 0.3]}
    ceramic = sj.Material(name="ceramic", emissivity=falling, max_temperature=1700)
    table = tabulate([*map(find_material, names), ceramic])
    picks = random.integers(len(names) + 1, size=(count, room))
    picks = np.take_along_axis(picks, np.argsort(-table.max_temperature[picks], axis=1), 1)
    shields = random.integers(1, room + 1, count)
    limit = table.max_temperature[picks[np.arange(count), shields - 1]]
    walls = limit * random.uniform([[1], [0.1]], [[1.6], [0.6]], (2, count))
    finishes = random.uniform(0.1, 0.9, (2, count))

    def solve(model):
        def one(material, n, t1, t2, eps1, eps2):
            given = dict(t1=t1, t2=t2, eps1=eps1, eps2=eps2, n_shields=n, max_shields=room)
            return model(material=Padded(material), **given)

        materials = jax.tree.map(lambda rows: rows[picks], table)
        return jax.jit(jax.vmap(one))(materials, shields, *walls, *finishes)

    assert_warned_just_where_needed(solve(sj.models.stack), solve(sj.models.mli), limit)


@pytest.mark.parametrize(
    ("given", "low", "high", "limit"),
    [
        # Like shields, hot on the outside; a cooled shield; and a heater of a given power.
        (lambda x: dict(t1=320, t2=x, material="stainless_304", n_shields=6), 1050, 1300, 1090),
        (lambda x: dict(t1=x, t_shield=[np.nan] * 7 + [400]), 1700, 2300, 1090),
        (lambda x: dict(t1={"power": x}, material="stainless_304", n_shields=6), 500, 2500, 1090),
    ],
)
def test_like_shields_held_shields_and_floating_walls(x64, given, low, high, limit):
    stack, mli = (
        jax.jit(jax.vmap(lambda x, f=f: f(**FURNACE | given(x))))(np.linspace(low, high, 600))
        for f in (sj.models.stack, sj.models.mli)
    )
    assert_warned_just_where_needed(stack, mli, limit)


def test_the_warning_names_the_shield_and_a_cooler_furnace_has_none():
    with warnings.catch_warnings(action="ignore"):
        stack, mli = (
            sj.sweep(model, fixed=FURNACE, over={"t1": np.arange(1500.0, 2000, 10)})
            for model in ("stack", "mli")
        )
    hiding = stack.t1[(stack.temperature_margin > 0) & (mli.temperature_margin < 0)][0].item()
    with pytest.warns(sj.ShieldWarning, match=r"may be above .* shield 7 \(stainless_304\).* 1090"):
        sj.evaluate("stack", **FURNACE, t1=hiding)
    with pytest.warns(sj.ShieldWarning, match="may be above"):
        sj.optimize("stack", maximize="t1", vary={"t1": [1000, hiding]}, fixed=FURNACE)
    assert "warnings" not in sj.evaluate("stack", **FURNACE, t1=hiding - 200).attrs


@pytest.mark.parametrize(
    ("material", "t2", "checked"),
    [("aluminised_mylar", 300, False), ("silver", 900, False), ("aluminised_mylar", 400, True)],
)
def test_the_check_is_compiled_only_if_it_could_find_something(material, t2, checked):
    fixed = dict(t1=77, eps1=0.1, eps2=0.1, material=material)
    given = dict(fixed=fixed, over={"t2": [250, t2]}, cases=None, materials=None)
    grid = bind("stack", lambda binding: binding.grid(), **given)
    assert grid.fixed["material"].may_overheat == checked
