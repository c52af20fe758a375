"""Which modules are libraries, and which are the user's own."""

import importlib
import sys

import pytest

from shieldjax.engine.description.libraries import is_library

RECORD = "kit-1.0.dist-info/RECORD"


@pytest.fixture
def load(tmp_path, monkeypatch):
    def load(folder, file, others):
        for name, text in {file: "", **others}.items():
            (tmp_path / folder / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / folder / name).write_text(text)
        monkeypatch.syspath_prepend(tmp_path / folder)
        name = file.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
        return importlib.import_module(name)

    yield load
    for name in ("kit", "kit.part"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("folder", "file", "others", "library"),
    [
        (".local/lib/python3.11/site-packages", "kit.py", {}, True),
        ("usr/lib/python3/dist-packages", "kit/__init__.py", {}, True),
        ("target", "kit/__init__.py", {RECORD: "kit/__init__.py,sha256=x,1\n"}, True),
        ("target", "kit.py", {RECORD: "a.py,,\nkit.py,,\n"}, True),
        ("target", "kit/part.py", {RECORD: "kit/part.py,,\n"}, True),
        ("target", "kit.py", {RECORD: "other/kit.py,,\ntoolkit.py,,\n"}, False),
        ("project", "kit/__init__.py", {"kit.egg-info/SOURCES.txt": "kit/__init__.py"}, False),
        ("project", "kit/part.py", {}, False),
        ("my-site-packages", "kit.py", {}, False),
    ],
)
def test_a_module_is_a_library_if_it_was_installed(load, folder, file, others, library):
    module = load(folder, file, others)
    assert is_library(module.__name__) == is_library("kit") == library


def test_python_and_jax_are_libraries_and_a_script_is_not():
    assert all(map(is_library, ["math", "os.path", "json", "builtins", "jax.numpy", "xarray"]))
    assert not any(map(is_library, ["__main__", None, __name__]))
