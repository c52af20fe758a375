import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from designs import plane_flux
from hypothesis import given
from hypothesis import strategies as st

import shieldjax as sj
from shieldjax.tables.formats import rows as limits
from shieldjax.tables.spectra import read_spectrum_table
from shieldjax.units.numerals import Numerals

FIXED = dict(t2=300, eps1=0.5, eps2=0.5)
CLEAN = "name,t1,eps_shield,n_shields\nhot,1500.5,0.025,2\nwarm,373.15,0.1,1\n"
HEADED = "Name;T1 [°C];Eps Shield (%);N_SHIELDS\nhot;1227,35;2,5;2\nwarm;100;10;1\n"


def workbook(*tables, edit=lambda sheet: None):
    book = openpyxl.Workbook()
    for number, rows in enumerate(tables):
        sheet = book.create_sheet(f"S{number}")
        for row in rows:
            sheet.append(row)
        edit(sheet)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def as_percent(sheet):
    sheet["C4"].number_format = sheet["C5"].number_format = "0.0%"


ROWS = [
    ["Trials"],
    [],
    ["Name", "t1 [K]", "eps_shield [%]", "n_shields"],
    ["hot", 1500.5, 0.025, 2],
    ["warm", "100 °C", 0.1, 1],
]


@pytest.fixture
def run(tmp_path):
    def run(content, name="cases.csv", **call):
        path = tmp_path / name
        path.with_name(name.partition("#")[0]).write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return sj.sweep("stack", cases=path, fixed=FIXED, outputs="heat_flux", **call)

    return run


def test_cases_are_crossed_with_over_and_keep_their_labels(run):
    result = run(CLEAN, over={"perforation": [0, 0.1]})
    assert result.heat_flux.dims == ("case", "perforation") and list(result["name"]) == [
        "hot",
        "warm",
    ]
    expected = plane_flux(t1=1500.5, eps_shield=0.025, n_shields=2, perforation=0.1)
    assert result.heat_flux[0, 1] == pytest.approx(expected)


@pytest.mark.parametrize(
    "content",
    [
        HEADED.encode("utf-8-sig"),
        HEADED.replace(";", "\t").replace("\n", "\r\n").encode("utf-16"),
        HEADED.encode("utf-16-be"),
        HEADED.encode("cp1252"),
        HEADED.replace("°C", "DEG C").replace("hot", "hot\xa0"),
        "sep=;\n" + HEADED.replace("1227,35", "1.227,35"),
        "Trials of t1, week 3\n\n" + CLEAN.replace("\n", "\n,,,\n"),
        CLEAN.replace(",", " , ").replace("\n", ",\r"),
        CLEAN.replace("1500.5", '"1,500.5"').replace("0.025", "2.5 %").replace(",1\n", ",1.0\n"),
        CLEAN.replace("1500.5", "1 500.5 K").replace("n_shields\n", "n_shields\n,[K],[-],\n"),
        workbook([["notes"]], ROWS, edit=as_percent),
    ],
    ids=range(11),
)
def test_a_table_as_people_save_it_reads_as_a_clean_one(run, content):
    xr.testing.assert_allclose(run(content), run(CLEAN), rtol=1e-13)


def test_a_dataframe_with_blanks_lists_and_an_index():
    frame = pd.DataFrame(
        {"t1": [600, 600], "eps_shield": [[0.1, 0.1], 0.1], "perforation": [np.nan, 0.2]},
        ["two", "holed"],
    )
    result = sj.sweep("stack", cases=frame, fixed=FIXED)
    np.testing.assert_allclose(
        result.heat_flux, [plane_flux(n_shields=2), plane_flux(perforation=0.2)]
    )
    assert list(result.case) == ["two", "holed"]


def test_merged_cells_and_a_named_sheet(run):
    rows = [["t1", "eps_shield", "perforation"], [600, 0.1, 0.2], [700, 0.1]]
    result = run(
        workbook(ROWS, rows, edit=lambda sheet: sheet.merge_cells("C2:C3")), "book.xlsx#S1"
    )
    assert list(result.perforation) == [0.2, 0.2]


@pytest.mark.parametrize(
    ("label", "encoding"), [("Kühler außen", "cp1252"), ("горячая стенка печи", "cp1251")]
)
def test_a_guessed_code_page_is_announced(run, label, encoding):
    with pytest.warns(sj.ShieldWarning, match=f"read as {encoding}"):
        assert run(CLEAN.replace("hot", label).encode(encoding))["name"][0] == label


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t1;area\n1,500;2\n", r"cases\.csv, row 2, column 't1': '1,500' could be 1500 or 1\.500"),
        ("t1;area\n\n1.500;2,5\n", "row 3, column 't1': '1.500' could be"),
        (CLEAN.replace("0.1,", "1.2,"), "row 3, column 'eps_shield': eps_shield has 1.2"),
        (CLEAN.replace("373.15", "n/a"), "row 3, column 't1': 'n/a' is not a number"),
        (CLEAN.replace("373.15", ""), "row 3, column 't1': it is blank"),
        (CLEAN.replace("373.15", "373,15"), "row 3 has 5 cells"),
        (CLEAN.replace(",0.1,1", ",0.1"), "row 3 has 3 cells"),
        (CLEAN.replace("hot", '"hot'), "row 2"),
        (CLEAN.replace("t1", "t1 [mm]"), r"row 2, column 't1 \[mm\]'.*convertible to K"),
        (
            CLEAN.replace("eps_shield", "eps_sheild"),
            "column 'eps_sheild': did you mean 'eps_shield'",
        ),
        (CLEAN.replace("n_shields", "T1"), "two columns for t1"),
        ("t1,material\n300,unobtainium\n", "row 2, column 'material': unknown material"),
        ("t1\n", "no rows"),
        (CLEAN + "Total,1873.65,0.125,3", "row 4 sums up the others"),
        ("", "no header"),
        (b"\xd0\xcf\x11\xe0", "save it as .xlsx"),
        (b"PK\x03\x04junk", "cannot be read as an xlsx"),
        (workbook(ROWS, ROWS), "each of the sheets S0, S1"),
        (
            workbook([["t1", "area"], [600, "=1+1"]]),
            "row 2, column 'area'.*formula with no saved value",
        ),
    ],
    ids=range(19),
)
def test_an_unclear_table_is_refused_with_its_place(run, content, message):
    with pytest.raises(sj.InputError, match=message):
        run(content)


def test_a_column_that_passes_for_an_input_is_not_ignored_silently(run):
    with pytest.warns(sj.ShieldWarning, match="'Temperature' is no input of stack"):
        run(CLEAN.replace("name", "Temperature").replace("hot", "0.2").replace("warm", "0.3"))
    assert "eps" in run(CLEAN.replace("name", "#eps")).coords


def test_size_limits(run, monkeypatch):
    with pytest.raises(sj.InputError, match="more than 200 columns"):
        run("t1" + ",x" * 200 + "\n1")
    monkeypatch.setattr(limits, "MAX_ROWS", 5)
    with pytest.raises(sj.InputError, match="more than 5 rows"):
        run("t1\n" + "300\n" * 500)
    monkeypatch.setattr(limits, "MAX_TABLE_BYTES", 10_000)
    with pytest.raises(sj.InputError, match="unpacks to"):
        run(workbook(ROWS))


@given(
    number=st.floats(-1e9, 1e9),
    spelling=st.sampled_from([".,", ",.", ", ", ".'"]),
    grouped=st.booleans(),
)
def test_numerals_read_back_in_any_convention(number, spelling, grouped):
    text = f"{number:{',' * grouped}.4f}".translate(str.maketrans(".,", spelling))
    assert Numerals([text], ";").read(text) == (float(f"{number:.4f}"), "")


def test_a_material_table_with_curves_and_a_study_saved_by_notepad(tmp_path):
    (tmp_path / "own.csv").write_text(
        "Material;Temperature [K];Emissivity;Density [g/cm³];Thickness [µm];Notes\n"
        "Gold;1000;0,1;2,5;40;ours\ngold;200;0,1;;;\npaint;;0,9;1;100;\n",
        encoding="cp1252",
    )
    study = 'model = "stack"\nmaterials = "own.csv"\n'
    study += 'fixed = { t1 = "326.85 °C", t2 = 300, eps1 = 0.5, eps2 = 0.5 }\n'
    study += '[over]\nmaterial = ["gold", "Paint"]\n'
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        (tmp_path / "study.toml").write_text(study, encoding, newline="\r\n")
        result = sj.run(tmp_path / "study.toml")
        np.testing.assert_allclose(result.heat_flux, plane_flux(eps_shield=np.array([0.1, 0.9])))
        np.testing.assert_allclose(result.mass, 0.1)


def test_a_material_table_that_contradicts_itself():
    table = pd.DataFrame({"name": ["a", "a"], "emissivity": [0.1, 0.2]})
    with pytest.raises(sj.InputError, match=r"row 2, column 'emissivity'.*needs a temperature"):
        sj.evaluate("stack", t1=1, **FIXED, materials=table)


SPECTRUM = {"wavelength [um]": [4, 8, 16], "absorption [1/cm]": [1, 2, 3], "scattering": [0, 5, 9]}


def test_a_spectrum_becomes_bands_in_either_order():
    bands = dict(
        wavelength_edges=[0, 6e-6, 12e-6, np.inf], absorption=[100, 200, 300], scattering=[0, 5, 9]
    )
    expected = sj.evaluate("slab_optics", thickness=0.01, **bands)
    for table in (pd.DataFrame(SPECTRUM), pd.DataFrame(SPECTRUM)[::-1]):
        xr.testing.assert_allclose(
            sj.evaluate("slab_optics", thickness=0.01, spectrum=table), expected
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"wavelength [um]": [4e6, 8e6, 9e6]}, "no thermal wavelength"),
        ({"scattering": [0, -5, 9]}, "row 2, column 'scattering'.*at least 0"),
        ({"asymmetry": [0, 0.5, 1]}, "row 3, column 'asymmetry'.*below 1"),
        ({"scattering": [0, None, 9]}, "row 2, column 'scattering': it is blank"),
    ],
)
def test_a_bad_spectrum(change, message):
    with pytest.raises(sj.InputError, match=message):
        read_spectrum_table(pd.DataFrame({**SPECTRUM, **change}))
