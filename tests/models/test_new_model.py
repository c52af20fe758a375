"""A model that is written in one file, and exported, needs no entry anywhere else."""

import inspect
import runpy

import pytest

import shieldjax as sj
from shieldjax.report.files.page import write_page
from shieldjax.report.text.catalogue import describe_models
from shieldjax.traits import TRAITS

SOURCE = '''
from typing import Annotated, NamedTuple

from jax import Array

from shieldjax import quantities as q
from shieldjax.declarations import Extended, Flag, Quantity, Status
from shieldjax.models.help import documented_model
from shieldjax.numerics.floats import common_float
from shieldjax.traits import Specification, Traits

BUCKLES = Flag("the strut is long enough to buckle", "caution")
STATUS = Status(BUCKLES)


class Fields(NamedTuple):
    heat_load: q.HeatLoad
    status: Annotated[Array, STATUS]


class Strut(Extended, Fields):
    lift: Annotated[Array, Quantity("W", "work to lift the heat", condition="a cold end")]


@documented_model
@Traits(
    lambda inputs: Specification(provides=["lift"] * (inputs["end"] == "cold")),
    limitations=("The strut does not radiate.",),
    sources=lambda fixed: [f"The {fixed['end']} end's data are made up."],
    synonyms=("rod",),
)
def strut(
    *,
    t1: q.T1,
    t2: q.T2 = 100.0,
    span: Annotated[float, Quantity("m", "free length", min=0.01)],
    end: Annotated[str, Quantity(kind="option", words=("cold", "warm"))] = "warm",
) -> Strut:
    """Conduction along a strut.

        Q = 0.002 (T₁ − T₂)/L
    """
    real = common_float(t1, t2, span)
    heat = 0.002 * (real(t1) - real(t2)) / real(span)
    lift = heat * (real(t1) / real(t2) - 1)
    return STATUS.report(Strut, {BUCKLES: real(span) > 1}, heat_load=heat, lift=lift)
'''


@pytest.fixture
def strut(tmp_path, monkeypatch):
    (tmp_path / "strut.py").write_text(SOURCE, encoding="utf-8")
    function = runpy.run_path(tmp_path / "strut.py")["strut"]
    monkeypatch.setattr(sj.models, "strut", function, raising=False)
    monkeypatch.setattr(sj.models, "__all__", [*sj.models.__all__, "strut"])
    yield function
    del TRAITS[function]


def test_it_gets_its_checks(strut):
    with pytest.raises(sj.InputError, match=r"at least 0\.01 m"):
        sj.evaluate("strut", t1=300, span="5 mm")
    with pytest.raises(sj.InputError, match="did you mean 'strut'"):
        sj.evaluate("rod", t1=300, span=1)
    with pytest.raises(sj.InputError, match="a cold end"):
        sj.evaluate("strut", t1=300, span=1, outputs="lift")
    with pytest.warns(sj.ShieldWarning, match="long enough to buckle"):
        found = sj.evaluate("strut", t1=300, span=2, end="cold")
    # By hand, from the equations in SOURCE.
    assert (found.heat_load.item(), found.lift.item()) == pytest.approx((0.2, 0.4))


def test_it_gets_its_help(strut):
    text = inspect.getdoc(strut)
    assert str(inspect.signature(strut)) == "(*, t1, t2=100.0, span, end='warm')"
    assert "t2 : K, default 100.0\n" in text and "span : m\n    Free length: at least 0.01." in text
    assert "lift : W\n    Work to lift the heat: needs a cold end." in text
    assert "- The strut does not radiate." in text
    assert "Conduction along a strut." in describe_models(None)
    assert "long enough to buckle" in describe_models("strut")


def test_it_gets_its_plot_and_its_report(strut, tmp_path):
    grid = sj.sweep("strut", fixed=dict(t1=300, end="warm"), over={"span": [0.1, 0.2, 0.4]})
    ax = sj.plot(grid)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("free length [m]", "heat load [W]")
    assert ax.lines[0].get_ydata() == pytest.approx([4, 2, 1])  # by hand
    write_page(grid, tmp_path / "strut.html", "strut.nc")
    page = (tmp_path / "strut.html").read_text(encoding="utf-8")
    for words in "The strut does not radiate.", "data are made up", "shieldjax run", "<img":
        assert words in page
