"""A patch of our own modules takes effect, ends when it is undone, and stays off the disk."""

import os
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import walk_packages

import numpy as np
import pytest

import shieldjax as sj
from shieldjax.compiling import patches, source
from shieldjax.declarations import Status
from shieldjax.models.slabs import planck
from shieldjax.physics import blackbody
from shieldjax.quantities import GLOSSARY

PLATES = dict(t1=800, t2=500, eps1=1, eps2=1)
FLUX = 5.670374419e-8 * (800**4 - 500**4)  # between black plates, with CODATA's constant


def test_a_patched_constant_is_used_and_never_stored(new_process, monkeypatch):
    def flux():
        return sj.evaluate("stack", **PLATES, outputs="heat_flux").heat_flux

    def entries():
        return sorted(Path(os.environ["SHIELDJAX_CACHE"]).glob("*.sjx"))

    assert flux() == pytest.approx(FLUX)
    stored = entries()
    with monkeypatch.context() as patch:
        patch.setattr(blackbody, "STEFAN_BOLTZMANN", 2 * blackbody.STEFAN_BOLTZMANN)
        assert flux() == pytest.approx(2 * FLUX)
    assert stored and entries() == stored
    assert flux() == pytest.approx(FLUX)


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setattr(blackbody, "emissive_power_difference", max),
        lambda patch: patch.setattr(blackbody, "STEFAN_BOLTZMANN", np.ones(3)),
        lambda patch: patch.setattr(blackbody, "abs", max, raising=False),
        lambda patch: patch.delattr(blackbody, "STEFAN_BOLTZMANN"),
        lambda patch: patch.setattr(blackbody.emissive_power_difference, "__defaults__", (1,)),
        lambda patch: patch.setattr(
            blackbody.emissive_power_difference, "__code__", (lambda: 0).__code__
        ),
        lambda patch: patch.setitem(sj.models.stack.__kwdefaults__, "perforation", 0.5),
        lambda patch: patch.setitem(GLOSSARY, "t1", None),
        lambda patch: patch.setitem(vars(GLOSSARY["t1"]), "min", 7),
        lambda patch: patch.setattr(Status, "report", max),
        lambda patch: patch.setattr(planck._fraction, "jvp", max),
    ],
    ids=str.split("function array added deleted defaults code keyword entry field method rule"),
)
def test_every_kind_of_patch_is_noticed_while_it_lasts(change, monkeypatch):
    with monkeypatch.context() as patch:
        change(patch)
        assert not patches.is_pristine()
    assert patches.is_pristine()


def test_what_was_memoised_under_a_patch_is_forgotten(monkeypatch):
    terms = planck._power_series()
    with monkeypatch.context() as patch:
        patch.setattr(planck, "_POWER_TERMS", 2)
        assert not patches.is_pristine() and len(planck._power_series()) == 2
    assert patches.is_pristine() and planck._power_series() == terms


def test_our_own_modules_do_not_look_patched():
    """This fails if a traced module fills a container that was not empty when it was imported."""
    for module in walk_packages(sj.__path__, "shieldjax."):
        if source.is_traced(module.name):
            import_module(module.name)
    sj.evaluate("stack", **PLATES, material="gold", n_shields=1, outputs="heat_flux")
    assert patches.is_pristine()


@pytest.mark.parametrize(
    "action",
    [
        "importlib.reload(constants)",
        "del sys.modules[constants.__name__]; import shieldjax.physics.blackbody",
        "with mock.patch.object(constants, 'STEFAN_BOLTZMANN', 1): import shieldjax.physics.blackbody",  # noqa: E501
        "Path(constants.__file__).with_name('blackbody.py').write_text('')\n"
        "import shieldjax.physics.blackbody",
    ],
    ids=["reloaded", "imported-again", "imported-under-a-patch", "edited-before-its-import"],
)
def test_a_process_whose_code_has_left_the_source_knows_it(action, tmp_path):
    shutil.copytree(sj.__path__[0], tmp_path / "shieldjax")
    (tmp_path / "shieldjax/physics/blackbody.py").write_text(
        "from shieldjax.physics.constants import STEFAN_BOLTZMANN"  # which spares importing JAX
    )
    script = f"""
import importlib, sys
from pathlib import Path
from unittest import mock
from shieldjax.compiling.patches import is_pristine
from shieldjax.physics import constants
assert Path(constants.__file__).resolve().is_relative_to(Path.cwd()) and is_pristine()
{action}
assert not is_pristine()
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=60)
