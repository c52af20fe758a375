"""The manual's examples run, and what it lists is what the code has."""

import doctest
import inspect
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner

import shieldjax as sj
from shieldjax import cli
from shieldjax.calls.binding import find_model
from shieldjax.engine.description.model import declared_outputs
from shieldjax.quantities import GLOSSARY

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
TEXTS = {page: page.read_text(encoding="utf-8") for page in PAGES}
# Blocks marked sh or py are not run: they install things, or need hardware that we lack.
BLOCK = re.compile(r"^```(python|toml|console|csv)(?: (\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_command(words, as_program):
    """A process of its own takes longer, but starts as a user's does."""
    if as_program:
        subprocess.run([sys.executable, "-m", "shieldjax", *words], check=True, timeout=600)
    else:
        ran = CliRunner().invoke(cli.main, words)
        assert ran.exit_code == 0, ran.output


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(TEXTS[page])], ids=lambda page: page.stem
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, file, text in BLOCK.findall(TEXTS[page]):
        if language == "python":
            exec(text, names)
        elif language == "console":
            for line in re.findall(r"^\$ shieldjax (.*)", text, re.MULTILINE):
                run_command(shlex.split(line, comments=True), as_program=page.stem == "README")
        else:
            Path(file or "study.toml").write_text(text, encoding="utf-8")
            assert language == "csv" or sj.run("study.toml").data_vars


PUBLIC = {name: getattr(sj, name) for name in sj.__all__ if name != "models"}
PUBLIC |= {name: getattr(sj.models, name) for name in sj.models.__all__}


@pytest.mark.parametrize("name", PUBLIC)
def test_help_explains_each_parameter_and_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public = PUBLIC[name]
    text = inspect.getdoc(public)
    if not (isinstance(public, type) and issubclass(public, Exception)):
        signature = inspect.signature(public)
        assert ":" not in str(signature), "annotations hide the names"
        for each in signature.parameters.values():
            default = "" if each.default is each.empty else f"default {each.default!r}"
            heading = rf"^\**{each.name}\b.*{re.escape(default)}\n {{4}}\S"
            assert re.search(heading, text.partition("\nParameters\n----------\n")[2], re.M), each
        assert isinstance(public, type) or "\nReturns\n-------\n" in text
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("name", sj.models.__all__)
def test_a_models_help_gives_the_unit_of_each_input_and_output(name):
    model = find_model(name)
    inputs, _, outputs = inspect.getdoc(model.function).partition("\nReturns\n")
    for text, quantities in (inputs, model.inputs), (outputs, declared_outputs(model)):
        for key, quantity in quantities.items():
            assert f"\n{key} : {quantity.unit if quantity.unit != '1' else ''}" in text


def test_the_reference_is_current():
    generated = runpy.run_path(ROOT / "docs" / "generate.py")["reference"]()
    assert TEXTS[ROOT / "docs" / "reference.md"] == generated, "run `make docs`"


def test_links_lead_somewhere():
    for page, text in TEXTS.items():
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = (page.parent / file).resolve() if file else page
            assert target.exists(), f"{page.name}: {file}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", TEXTS[target].lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_every_public_name_and_argument_is_in_the_manual():
    manual = "".join(TEXTS.values())
    for name in sj.__all__:
        assert re.search(rf"(sj|shieldjax)\.{name}\b", manual), name
    for function in (sj.sweep, sj.optimize, sj.fit, sj.propagate, sj.plot):
        for argument in list(inspect.signature(function).parameters)[1:]:
            assert f"`{argument}" in manual or argument == "variable", argument


def test_the_glossary_has_every_name_and_no_other():
    used = {"feasible"}
    for model in map(find_model, sj.models.__all__):
        used |= {*model.inputs, *declared_outputs(model)}
    assert used == GLOSSARY.keys()


def test_the_citation_agrees_with_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert (citation["version"], citation["license"]) == (sj.__version__, project["license"])


def test_the_conda_environment_agrees_with_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    listed = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    wanted = [*project["dependencies"], *project["optional-dependencies"]["plot"]]
    # On conda-forge, the plain name brings Qt with it.
    wanted = [each.replace("matplotlib", "matplotlib-base") for each in wanted]
    assert listed[:-2] == [f"python{project['requires-python']}", *wanted]
