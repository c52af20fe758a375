"""Every bundled study runs, warns only as it says it will, and makes a report."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import shieldjax as sj
from shieldjax.report.files.page import write_page
from shieldjax.report.text.summary import summarise

STUDIES = sorted((Path(__file__).parents[2] / "sweeps").glob("*.toml"))
EXPLAINED = {
    "blanket_vacuum": "the gas would convect",
    "furnace": "a shield's temperature is outside",
    "furnace_power": "a shield's temperature is outside",
}
SAID = {
    "blanket_density": "layers_per_cm [1/cm]",
    "cooler_cryostat": "Heat budget, in W",
    "furnace_cycle": "In time",
    "hydrogen_sphere": "shield_load[6] [W]",
}


@pytest.mark.parametrize("study", STUDIES, ids=lambda path: path.stem)
def test_study(study, tmp_path):
    with warnings.catch_warnings():
        if study.stem in EXPLAINED:
            warnings.filterwarnings("ignore", f"{EXPLAINED[study.stem]}[^;]*$", sj.ShieldWarning)
        result = sj.run(study, out=tmp_path / "result.nc")
    for name in {"feasible", "converged"} & set(result):
        assert result[name].all()
    title, summary = study.read_text("utf-8").partition("\n")[0].strip("#. "), summarise(result)
    assert (
        summary.startswith(title) and SAID.get(study.stem, "") in summary and "nan" not in summary
    )
    ax = sj.plot(result)
    assert ax.has_data() and ax.get_xlabel() and ax.get_title().startswith(title[:30])
    plt.close(ax.figure)
    if study.stem in SAID:
        write_page(result, page := tmp_path / "result.html", "result.nc")
        assert 20_000 < page.stat().st_size < 600_000
