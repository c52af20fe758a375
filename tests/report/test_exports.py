"""Display units, the report and the workbook."""

import os
import re
import shutil
import subprocess
from html import unescape
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from click.testing import CliRunner
from designs import TUBE, WALLS, plane_flux

import shieldjax as sj
from shieldjax import cli
from shieldjax.report import display
from shieldjax.report.text.summary import summarise

HOSTILE = '=1+1 <script>document.title = "ran"</script>'
STUDY = f"""# A <b>hot</b> foil
model = "stack"
cases = [{{ note = '{HOSTILE}', t1 = "500 degC" }}]
fixed = {{ t2 = 300, eps1 = 0.5, eps2 = 0.5, material = "aluminium_foil", n_shields = 2, shield_thickness = "30 um" }}
outputs = ["heat_load", "temperature_margin", "shield_temperature"]
"""  # noqa: E501
# A foil that melts is still computed. Its table ends at 300 K, with an emissivity of 0.03.
FLUX = plane_flux(t1=773.15, eps_shield=0.03, n_shields=2)
# Each gap takes its share of the fall in T⁴. Their resistances are 1/ε + 1/ε' − 1.
GAPS = np.array([1 / 0.5 + 1 / 0.03 - 1, 2 / 0.03 - 1, 1 / 0.03 + 1 / 0.5 - 1])
SHIELDS = (773.15**4 - (773.15**4 - 300**4) * GAPS.cumsum()[:2] / GAPS.sum()) ** 0.25


def command(*words, status=0):
    ran = CliRunner().invoke(cli.main, words, catch_exceptions=False)
    assert ran.exit_code == status, ran.output
    return ran.output


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    study = tmp_path_factory.mktemp("exports") / "hot.toml"
    study.write_text(STUDY)
    command("run", str(study), "--out", str(out := study.with_suffix(".nc")))
    return out


@pytest.fixture(autouse=True)
def folder(stored, tmp_path, monkeypatch):
    """Each test works in a folder of its own, which holds hot.nc."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(stored, tmp_path)


def page_of(*words):
    """The report's sections, by their headings."""
    command("report", *words, "--out", "page.html")
    parts = re.split("<h2>(.*?)</h2>", Path("page.html").read_text("utf-8"))
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def rows_of(html):
    rows = re.findall("<tr>(.*?)</tr>", html.replace("<wbr>", ""))
    return [list(map(unescape, re.findall("<t[dh]>(.*?)</t[dh]>", row))) for row in rows]


def test_a_temperature_converts_as_one_and_a_difference_as_a_difference():
    one = sj.evaluate("stack", **TUBE, material="gold", gradients={"shield_temperature": "eps1"})
    one.d_shield_temperature_d_eps1.attrs["long_name"] = "reworded"
    shown = display.Display(one, "mW, degF, g").dataset(one)
    np.testing.assert_allclose(shown.shield_temperature, 1.8 * one.shield_temperature - 459.67)
    for name in ("temperature_margin", "shield_margin", "d_shield_temperature_d_eps1"):
        np.testing.assert_allclose(shown[name], 1.8 * one[name])
    assert (
        shown.heat_load == pytest.approx(1e3 * one.heat_load) and shown.heat_flux == one.heat_flux
    )
    text = summarise(one, units="degF, in")
    assert "80.33 °F" in text and "0.7874 in" in text and one.heat_load.units == "W"


def test_a_large_result_is_converted_as_it_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(display, "_READ_AT_ONCE", 3)
    call = dict(
        fixed=WALLS, over={"eps_shield": np.linspace(0.1, 0.9, 9)}, outputs="shield_temperature"
    )
    stored = sj.sweep("stack", **call, out=tmp_path / "a.nc")
    shown = display.Display(stored, "degC").dataset(stored).shield_temperature
    assert not shown.variable._in_memory and shown.units == "°C"
    np.testing.assert_allclose(shown, stored.shield_temperature - 273.15)


def test_inputs_are_echoed_as_typed_and_long_times_in_long_units():
    foil = dict(
        eps_shield=0.01, areal_mass=30, specific_heat=900, t_initial="27 degC", t_target=400
    )
    one = sj.evaluate("response", **WALLS, **foil)
    assert re.search(rf"time_to_target +{one.time_to_target.item() / 3600:.5g} h", summarise(one))
    assert "27 °C" in summarise(sj.run(one))


@pytest.mark.parametrize(
    ("units", "message"),
    [("mW, furlongz", "not a known unit"), ("mW, kW", "both"), ("%", "pure number")],
)
def test_bad_units_are_refused(units, message):
    assert message in command("show", "hot.nc", "--units", units, status=2)


def test_the_workbook_keeps_text_as_text():
    command("show", "hot.nc", "--xlsx", "hot.xlsx", "--units", "kW, degC")
    book = openpyxl.load_workbook("hot.xlsx")
    assert book.sheetnames == ["Inputs", "Designs", "Shields", "Warnings"]
    (header, row), shields = book["Designs"].rows, list(book["Shields"].values)
    cells = {head.value: cell for head, cell in zip(header, row, strict=True)}
    assert (cells["note"].value, cells["note"].data_type) == (HOSTILE, "s")
    assert cells["heat_load [kW]"].value == pytest.approx(FLUX / 1e3)
    # Aluminium's limit is 0.65 of its melting point. A margin in °C is the same as in K.
    assert cells["temperature_margin [°C]"].value == pytest.approx(610 - SHIELDS[0])
    assert shields[0][-2:] == ("shield", "shield_temperature [°C]")
    assert [row[-1] for row in shields[1:]] == pytest.approx(SHIELDS - 273.15)
    assert ("shield_thickness", "µm", pytest.approx(30)) in list(book["Inputs"].values)
    assert "shield 1 (aluminium_foil)" in book["Warnings"]["A2"].value


def test_the_report_gives_the_answer_its_warning_and_where_it_came_from():
    page = page_of("hot.nc", "--units", "kW")
    header, row = rows_of(page["The answer"])
    answer = dict(zip(header, row, strict=True))
    assert answer["note"] == HOSTILE and answer["t1 [K]"] == "773.15"
    assert answer["heat_load [kW]"] == f"{FLUX / 1e3:.5g}"
    assert [row[-1] for row in rows_of(page["In detail"])[1:]] == [f"{t:.5g}" for t in SHIELDS]
    assert ["shield_thickness", "30 µm"] in rows_of(page["Inputs"])
    assert re.search(rf"shield 1 \(aluminium_foil\) .*{SHIELDS[0]:.4g} K.* 610 K", page["Warnings"])
    assert "Emissivity: Mechanical Engineers" in page["Sources of the data"]
    assert "Nothing conducts" in page["Limits of the model"]
    assert 'alt="shield temperature [K] against shield number"' in page["Figures"]
    assert "shieldjax run hot.nc" in page["To run it again"]


def test_the_report_holds_a_study_that_gives_the_same_result():
    command("report", "hot.nc")
    page = Path("hot.html").read_text("utf-8")
    assert (
        "<script" not in page
        and "<b>" not in page
        and not re.search(r"(src|href)=.(?!data:)", page)
    )
    Path("again.toml").write_text(
        unescape(re.findall(r"<pre>(.*?)</pre>", page, re.S)[-1]), "utf-8"
    )
    with pytest.warns(sj.ShieldWarning):
        assert sj.run("again.toml").heat_load == pytest.approx(FLUX)


def test_a_browser_shows_the_report_and_runs_nothing(tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    command("report", "hot.nc", "--units", "mW")
    quiet = "gpu quic background-networking component-update sync"
    flags = ["--headless", "--no-first-run", *(f"--disable-{name}" for name in quiet.split())]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    words = [browser, *flags, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    seen = subprocess.check_output(
        [*words, (tmp_path / "hot.html").as_uri()], text=True, timeout=90
    )
    assert "<title>A &lt;b&gt;hot&lt;/b&gt; foil</title>" in seen and "[mW]" in seen
    assert seen.count("<img") >= 1 and "&lt;script&gt;" in seen
    assert re.findall("<h2>(.*?)</h2>", seen)[:3] == ["The question", "The answer", "Warnings"]
