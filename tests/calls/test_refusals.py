"""Calls near a limit: each gets its answer, or a quick refusal that names the way out."""

import numpy as np
import pytest

import shieldjax as sj
from shieldjax.calls.binding import find_model
from shieldjax.engine.description.model import declared_flags
from shieldjax.engine.tasks.faults import _message_numbers
from shieldjax.report.text.catalogue import status_rows
from shieldjax.storage.cgroups import allowances

WALLS = dict(t1=77, t2=300, eps1=0.1, eps2=0.1)
FOIL = WALLS | dict(material="aluminium_foil", t_initial=290)
LONG = np.broadcast_to(1.0, 6_000_000)


def vessels(cold, warm):
    sphere = dict(shape="sphere", emissivity=0.05)
    return [
        dict(name="inner", diameter=1, **sphere, **cold),
        dict(name="outer", diameter=1.2, temperature=warm, **sphere),
    ]


@pytest.mark.parametrize(
    ("model", "call", "words"),
    [
        ("transient", dict(fixed=FOIL | {"time": LONG}), "6,000,000 times"),
        ("transient", dict(fixed=FOIL, over={"time": range(6_000_000)}), "6,000,000 times"),
        ("transient", dict(fixed=FOIL | {"time": dict(start=0, stop=1, num=1e8)}), "times"),
        ("transient", dict(fixed={"t1": {"power": dict(time=LONG, value=LONG)}}), "t1.power has"),
        ("slab_optics", dict(fixed={"absorption": LONG[:100_001]}), "100,001 bands"),
        (
            "slab_steady",
            dict(over={"wavelength_edges": [np.linspace(0, 1e-4, 100_002)]}),
            "100,001 bands",
        ),
    ],
)
def test_too_many_times_or_bands_are_refused(model, call, words):
    with pytest.raises(sj.InputError, match=f"{words}.*the limit is"):
        sj.sweep(model, **call)


def test_a_robust_search_that_would_take_years_is_refused():
    vary = {name: np.linspace(0.1, 0.2, 3000) for name in ("eps1", "eps2", "perforation")}
    with pytest.raises(sj.InputError, match=r"27,000,000,000 choices .* fewer choices"):
        sj.optimize(
            "mli",
            minimize="heat_load",
            vary=vary,
            fixed=dict(t1=77, t2=300),
            uncertain={"eps_shield": {"min": 0.02, "max": 0.05}},
        )


def test_a_process_is_held_to_its_own_memory_limits(tmp_path):
    # Laid out as in proc(5).
    (own := tmp_path / "proc/self").mkdir(parents=True)
    (own / "status").write_text("Name:\tpython\nVmSize:\t    2000 kB\nVmData:\t    1000 kB\n")
    rows = "Max data size   {} unlimited bytes\nMax address space   {} unlimited bytes\n"
    (own / "limits").write_text(rows.format(3 * 2**20, 2**30))
    assert list(allowances(tmp_path)) == [3 * 2**20 - 1024_000, 2**30 - 2048_000]
    (own / "limits").write_text(rows.format("unlimited", "unlimited"))
    assert not list(allowances(tmp_path))


def test_running_out_of_memory_is_a_refusal():
    with pytest.raises(sj.InputError, match="ran out of memory"):
        sj.evaluate(lambda x: x + np.empty(2**58).sum(), x=1.0)


def test_a_missing_input_names_the_columns_that_were_not_used():
    cases = {"t1": [77, 80], "Far side": [290, 300], "#Run": [1, 2]}
    with pytest.raises(sj.InputError, match=r"needs t2 .* heading 'Far side':"):
        sj.sweep("stack", cases=cases, fixed=dict(eps1=0.1, eps2=0.1))


def test_a_daily_boil_off_may_be_limited_in_per_cent():
    call = dict(maximize="stages.inner.emissivity", vary={"stages.inner.emissivity": [0.01, 0.9]})
    call["fixed"] = {"stages": vessels({"fluid": "nitrogen"}, 293)}
    best = sj.optimize("cryostat", **call, over={"subject_to.boil_off_per_day.max": ["2 %", "50%"]})
    assert best.subject_to_boil_off_per_day_max.values == pytest.approx([0.02, 0.5])
    assert best.stages_inner_emissivity.values.tolist() == [0.01, 0.9]
    best = sj.optimize("cryostat", **call, subject_to={"boil_off_per_day": {"max": "2 %"}})
    assert best.stages_inner_emissivity == 0.01


@pytest.mark.parametrize(("material", "start"), [("g10", 10), ("g10_warp", 12)])
def test_g10_is_doubted_only_where_most_of_it_is_below_its_equation(material, start):
    """NIST gives data from 4 K, and its equations from 10 and 12 K."""
    rods = [dict(between=["inner", "outer"], material=material, area=2e-5, length=0.1)]
    with pytest.warns(sj.ShieldWarning, match=f"4.2 K, and its data run from {start} to 300 K"):
        sj.evaluate("cryostat", stages=vessels({"temperature": 4.2}, 11), supports=rods)
    usual = sj.evaluate("cryostat", stages=vessels({"temperature": 4.2}, 50), supports=rods)
    assert "warnings" not in usual.attrs


@pytest.mark.parametrize("last", [3e4, 1e6])
def test_a_wall_that_is_drained_after_its_target_still_gives_the_time(last):
    """With mirrors for walls, it cools at P/C: by 200 K in 200·2000/25 = 16,000 s."""
    wall = dict(power=-25, heat_capacity=2000, t_initial=300)
    call = FOIL | dict(t1=wall, eps1=0, eps2=0, time=[last])
    with pytest.warns(sj.ShieldWarning, match="time_to_target holds.*shorten time"):
        assert sj.evaluate("transient", **call, t_target=100).time_to_target == pytest.approx(16e3)
    for unanswered in ({}, {"t_target": 400}):
        with pytest.raises(sj.InputError, match="shorten time"):
            sj.evaluate("transient", **call, **unanswered)


@pytest.mark.parametrize("correlation", [1, -1])
def test_an_input_that_another_determines_has_no_total_effect(correlation):
    normal = dict(mean=0, sd=1)
    uncertain = dict(a=normal | {"correlation": {"b": correlation}}, b=normal, c=normal)
    found = sj.propagate(lambda a, b, c: {"y": a + 2 * b + c}, uncertain=uncertain, sobol=True)
    # y = (1 ± 2)a + c, so c has a share of 1/((1 ± 2)² + 1).
    share = 1 / ((1 + 2 * correlation) ** 2 + 1)
    assert found.y_total_order.values == pytest.approx([0, 0, share], abs=2e-3)


def test_a_value_just_past_its_limit_does_not_read_as_the_limit():
    with pytest.warns(sj.ShieldWarning, match=r"is at 300\.02 K, and its data run from 4 to 300 K"):
        sj.evaluate("stack", **WALLS, material="aluminium_foil", t_shield=300.02)
    facts = _message_numbers({"width": 0.0100004, "room": 0.01, "t": 123.456})
    shown = f"{1e3 * facts['width']:.3g} {1e3 * facts['room']:.3g} {facts['t']:.4g}"
    assert shown == "10.0004 10 123.5"


def test_the_table_of_status_bits_is_what_a_model_returns():
    status = int(sj.models.stack(**WALLS, geometry="sphere", d1=2.0, d2=1.0).status)
    model = find_model("stack")
    _, *rows = status_rows(model)
    assert len(rows) == len(declared_flags(model))
    assert [row[2:] for row in rows if status & int(row[1])] == [
        ("impossible", "d2 must be greater than d1")
    ]
