"""Tables of cases as people publish them."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import shieldjax as sj
from shieldjax.calls.binding import bind, find_model
from shieldjax.calls.columns import Checker
from shieldjax.tables.cases import read_cases
from shieldjax.tables.formats.headings import Headings

SIGMA = 5.670374419e-8  # CODATA 2018
TORR = 101325 / 760
WALLS = ("t1", "t2", "eps1", "eps2")


@pytest.fixture
def read(saved):
    def read(content, model="mli", given=()):
        source = saved(content) if isinstance(content, str | bytes) else content
        return read_cases(source, find_model(model), Checker().value, given)[:2]

    return read


@pytest.mark.parametrize(
    ("heading", "name", "si"),
    [
        *[(text, "n_shields", 2) for text in ("Number of layers", "No. of Layers", "# of layers")],
        *[(text, "n_shields", 2) for text in ("nLayers", "Layer count", "Number of shields (N)")],
        ("Vacuum pressure (torr)", "pressure", 2 * TORR),
        ("CVP [millitorr]", "pressure", 2e-3 * TORR),
        ("Vacuum (microns)", "pressure", 2e-3 * TORR),
        ("P (mbar)", "pressure", 200),
        ("pressure_kPa", "pressure", 2000),
        ("Layer density (layers/mm)", "layers_per_cm", 20),
        ("Layers per inch", "layers_per_cm", 2 / 2.54),
        ("layers/cm", "layers_per_cm", 2),
        ("Foil thickness, mils", "shield_thickness", 50.8e-6),
        ("Open area %", "perforation", 0.02),
        ("Shield emittance [%]", "eps_shield", 0.02),
        *[(text, "t1", 275.15) for text in ("t1 degC", "T₁ (C)", "T_1/°C", "t1 in Celsius")],
        *[(text, "d1", 0.002) for text in ("d1/mm", "d1_mm", "Diameter 1 {mm}")],
    ],
)
def test_a_heading_is_understood(read, heading, name, si):
    inputs, labels = read({"design": ["a"], heading: [2]})
    assert inputs == {name: [pytest.approx(si)]} and list(labels) == ["design"]


@pytest.mark.parametrize("model", sj.models.__all__)
def test_each_synonym_belongs_to_one_input(model):
    inputs = find_model(model).inputs
    headings = Headings(inputs)
    for name, quantity in inputs.items():
        for synonym in filter(None, quantity.synonyms.split(", ")):
            assert headings.read(synonym).name == name, synonym


def test_a_column_of_layers_sets_the_heat(saved):
    fixed = dict(t2=300, eps1=0.1, eps2=0.1, eps_shield=0.03)
    table = saved("blanket,T1 (K),Number of layers // thin,20,30 // thick,20,60")
    # The series of resistances between grey planes.
    expected = SIGMA * (300**4 - 20**4) / (19 + np.array([30, 60]) * (2 / 0.03 - 1))
    np.testing.assert_allclose(sj.sweep("stack", cases=table, fixed=fixed).heat_load, expected)


@pytest.mark.parametrize(
    "content",
    [
        "tag,t1,d1,n_shields // -,degC,mm,- // a,-196,20,4",
        "tag;t1;d1;n_shields // Units;C;(mm);1 // a;-196,0;20;4",
        "tag,t1,d1,n_shields // # -,°C,mm,layers // a,-196,20,4",
        "# t1 and d1 of a line // tag,t1 [°C],d1 [mm],n_shields // # cold // a,-196,20,4",
        "tag  t1 [°C]  d1 [mm]  Number of layers // a  -196  20  4 // Source: a logbook",
        "tag t1 (degC) d1 (mm) layers // a -196 2.0D+01 4 # guessed",
        "| tag | t1 [°C] | d1 [m] | layers | // |---|---|---|---| // | a | ~-196 | 2×10⁻² | 4 |",
        "```csv // tag,t1（°C）,d1［mm］,layers // a,－１９６,20,4 // ```",
        pd.DataFrame(
            [["a", -196, 20, 4]], columns=[["tag", "t1", "d1", "layers"], ["", "°C", "mm", "-"]]
        ),
    ],
    ids=range(9),
)
def test_a_layout_reads_as_the_plain_one(read, content):
    inputs, labels = read(content)
    assert inputs == {"t1": [77.15], "d1": [0.02], "n_shields": [4]}
    assert {name: list(label.values) for name, label in labels.items()} == {"tag": ["a"]}


def test_two_columns_with_units_are_two(read):
    inputs, labels = read("pressure (Pa),flux (W/m2) // 0.5,3")
    assert inputs == {"pressure": [0.5]} and labels["flux"].attrs["units"] == "W/m2"
    assert read("t1, °C // 20")[0] == {"t1": [293.15]}


def test_marks_for_a_blank_take_the_default(read):
    inputs, labels = read("tag,perforation,material // #1,-,gold // #2,N/A,— // #3,0.1,n/a")
    assert inputs == {"perforation": [0, 0, 0.1], "material": ["gold", None, None]}
    assert list(labels["tag"].values) == ["#1", "#2", "#3"]


@pytest.mark.parametrize(
    ("heading", "cell", "meant"),
    [
        ("Inner diameter [mm]", 20, "d1"),
        ("Gauge reading (mbar)", 1e-5, "pressure"),
        ("reading_torr", 1e-5, "pressure"),
        ("Reading", "1e-5 torr", "pressure"),
        ("Emissivity", 0.03, "eps_shield"),
        ("How many layers", 30, "n_shields"),
        ("Measured pressure [Pa]", 0.1, "pressure"),
        ("d1 as built", 0.1, "d1"),
        ("Layer", 30, "n_shields"),
        ("Shield temperature [K]", 80, "t_shield"),
        ("Shield type", "Gold", "material"),
        ("Shape", "cylinder", "geometry"),
    ],
)
def test_a_label_that_fits_an_input_not_given_is_named(read, heading, cell, meant):
    with pytest.warns(sj.ShieldWarning, match=f"{re.escape(heading)}' is no input .* {meant}"):
        inputs, _ = read({"t1": [77], heading: [cell]}, given=WALLS[1:])
    assert list(inputs) == ["t1"]


def test_labels_stay_quiet(read):
    headings = ["Run number", "Year", "Test ID", "Measured temperature [K]", "Heat load [W]"]
    headings += ["mass [kg]", "cost", "Humidity [%]", "t1_sd", "#Layers", "Gauge (mbar)", "Batch"]
    table = {"t1": [77], "Specification": ["bright"], "Lengthy": ["no"]}
    _, labels = read(table | {heading: [3] for heading in headings}, given=["pressure"])
    assert len(labels) == len(headings) + 2


@pytest.mark.parametrize("argument", ["fixed", "over", "vary"])
def test_a_synonym_gives_way_to_the_call(argument):
    call = dict(fixed={}, over={}, materials=None) | {argument: {"n_shields": 5}}
    with pytest.warns(sj.ShieldWarning, match="'Layers' .* n_shields is given elsewhere"):
        binding = bind("stack", lambda it: it, cases={"t1": [77], "Layers": [9]}, **call)
    assert list(binding.axes[0].columns) == ["t1"]


def test_a_synonym_that_cannot_be_used_is_named(read):
    with pytest.warns(sj.ShieldWarning, match="'Layers' .* '10 to 20' is a range"):
        assert list(read("t1,Layers // 77,10 to 20")[0]) == ["t1"]
    with pytest.warns(sj.ShieldWarning, match=r"'Vacuum pressure \(torr\)' is no input of stack"):
        read("t1,Vacuum pressure (torr) // 77,1e-5", "stack")


@pytest.mark.parametrize(
    ("encoding", "stray"), [("cp936", b""), ("cp932", b""), ("utf-8", b"\xe9")]
)
def test_a_unit_gives_away_the_encoding(read, encoding, stray):
    with pytest.warns(sj.ShieldWarning, match=f"read as {encoding}"):
        assert read("t1 [°C],tag\n-196,a".encode(encoding) + stray)[0] == {"t1": [77.15]}


def workbook(cached, recalculate):
    book, plain, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["t1", "n_shields"], [77, "=2*5"]):
        book.active.append(row)
    book.save(plain)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(edited, "w") as new:
        for name in old.namelist():
            part = re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % cached, old.read(name))
            new.writestr(name, part if recalculate else part.replace(b'fullCalcOnLoad="1"', b""))
    return edited.getvalue()


def test_a_formula_counts_only_if_it_was_calculated(read):
    # XlsxWriter saves 0 for every formula, and asks for a calculation on opening.
    with pytest.raises(sj.InputError, match=r"cell B2 holds =2\*5, a formula with no saved value"):
        read(workbook(0, recalculate=True))
    assert read(workbook(10, recalculate=True))[0]["n_shields"] == [10]
    assert read(workbook(0, recalculate=False))[0]["n_shields"] == [0]
