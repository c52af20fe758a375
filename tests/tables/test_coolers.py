"""Capacity curves and load maps as they are measured, or read from a data sheet's graph."""

import numpy as np
import pandas as pd
import pytest

import shieldjax as sj
from shieldjax.quantities.vessels import STAGE
from shieldjax.tables.curves import read_curve_table

CURVE = {"temperature": [20, 35, 55, 90], "value": [0, 14, 30, 50]}
ROWS = "20,0 // 35,14 // 55,30 // 90,50"
MAP = {
    "load1": [0, 0, 40, 40],
    "load2": [0, 1, 0, 1],
    "temperature1": [27, 28, 44, 46],
    "temperature2": [2.7, 4.1, 2.9, 4.4],
}
POINTS = " // ".join(",".join(map(str, row)) for row in zip(*MAP.values(), strict=True))


@pytest.fixture
def read(saved):
    def read(content):
        source = saved(content) if isinstance(content, str) else content
        return read_curve_table(source, "stages.head.cooler", STAGE["cooler"])

    return read


@pytest.mark.parametrize(
    "header",
    [
        "P1 (W),P2 (W),T1 (K),T2 (K)",
        "Q 1st (W),Q 2nd (W),T 1st (K),T 2nd (K)",
        "1st stage [W],2nd stage [W],1st stage [K],2nd stage [K]",
        "Heater 1 / W,Heater 2 / W,Temp. stg 1 / K,Temp. stg 2 / K",
        "Q_I_W,Q_II_W,T_I_K,T_II_K",
        "First stage lift,Second stage lift,T first,T second // W,W,K,K",
    ],
)
def test_a_map_has_many_headings(read, header):
    assert read(f"{header} // {POINTS}") == MAP


@pytest.mark.parametrize("cells", ["0,0", "-1,-1", "9999,9999", "OL,5.1", "60,-999"])
def test_a_point_that_was_not_measured_is_left_out(read, cells):
    assert read(f"Q1,Q2,T1,T2 // {POINTS} // 80,1,, // 80,2,n/a,-") == MAP
    with pytest.warns(sj.ShieldWarning, match="row 6, column 'T.': .* that point is left out"):
        assert read(f"Q1,Q2,T1,T2 // {POINTS} // 80,1,{cells}") == MAP


def test_a_map_that_cools_under_load_is_named(read):
    with pytest.warns(sj.ShieldWarning, match="rows 2, 6, column 'T1': .* colder with more load"):
        read(f"Q1,Q2,T1,T2 // {POINTS} // 80,1,1,1")


@pytest.mark.parametrize("shift", [0, 0.1])
def test_two_coolers_in_one_table_are_named(read, shift):
    for one in pd.DataFrame(MAP), pd.DataFrame(CURVE).rename(columns={"value": "capacity"}):
        half = one.shape[1] // 2
        moved = one.iloc[:, :half] * (1 - 2 * shift) + shift * one.iloc[:, :half].max()
        other, same = (
            moved.join(1.3 * one.iloc[:, half:]),
            one.iloc[:, :half].join(1.01 * one.iloc[:, half:]),
        )
        with pytest.warns(
            sj.ShieldWarning, match="column 'unit': the rows of 'a' and 'b' disagree"
        ):
            read(pd.concat([one.assign(unit="a"), other.assign(unit="b")]))
        read(pd.concat([one.assign(unit="a"), same.assign(unit="b")]))
        if not shift:
            with pytest.warns(sj.ShieldWarning, match="rows .* give one point differently"):
                read(pd.concat([one, other]))


@pytest.mark.parametrize("seed", range(5))
def test_a_digitised_curve_rises_and_stays_near_the_true_one(read, seed):
    random = np.random.default_rng(seed)
    t = random.permutation(np.r_[20, 20, random.uniform(20, 90, 150)])
    points = {
        "T [K]": t,
        "Q [W]": np.interp(t, *CURVE.values()) + random.uniform(-0.3, 0.3, len(t)),
    }
    found = read(pd.DataFrame(points))
    assert np.all(np.diff(found["value"]) >= 0) and found["value"][0] >= 0
    true = np.interp(found["temperature"], *CURVE.values())
    np.testing.assert_allclose(found["value"], true, atol=0.3)


def test_a_curve_that_truly_falls_is_not_mended(read):
    assert read(f"temperature,capacity // {ROWS} // 60,25")["value"] == [0, 14, 30, 25, 50]
    with pytest.raises(sj.InputError, match=r"row 6, column 'capacity'.* at least 0"):
        read(f"temperature,capacity // {ROWS} // 15,-5")


@pytest.mark.parametrize(
    ("content", "first"),
    [
        (ROWS, "temperature"),
        (ROWS.replace(",", " "), "temperature"),
        (ROWS.replace(",", ",0; "), "temperature"),
        (f"Capacity at 50 Hz // {ROWS.replace(' //', ', //')}", "temperature"),
        (f"Default Dataset, // X,Y // {ROWS}", "temperature"),
        (pd.DataFrame(np.transpose(list(CURVE.values()))), "temperature"),
        ("0,20 // 14,35 // 30,55 // 50,90", "cooler"),
    ],
    ids=range(7),
)
def test_a_curve_with_no_header(read, content, first):
    with pytest.warns(sj.ShieldWarning, match=f"no header, so its columns are taken as {first}"):
        assert read(content) == CURVE


@pytest.mark.parametrize("point", ["25,-1", "45,0", "45,-1", "45,-9", "45,-0.5", "120,0", "120,-1"])
def test_a_placeholder_in_a_curve_is_left_out(read, point):
    with pytest.warns(sj.ShieldWarning, match="row 6, column 'capacity': .* left out"):
        assert read(f"temperature,capacity // {ROWS} // {point}") == CURVE


def test_the_foot_of_a_curve_is_named_only_if_it_may_be_a_placeholder(read):
    for point in "10,0", "19.8,-0.2", "20.3,-0.2":
        assert read(f"temperature,capacity // {ROWS} // {point}")["value"][:2] == [0, 0]
    for point, message in ("30,0", "lift nothing up to 30 K"), ("15,-1", "-1 is taken as 0"):
        with pytest.warns(sj.ShieldWarning, match=f"row 6, column 'capacity': .*{message}"):
            read(f"temperature,capacity // {ROWS} // {point}")
