"""Sphinx's settings for `make site`.

The site is built from the repository's root, so that one link serves both there and in a clone.
"""

import re
import shutil
from pathlib import Path

from pygments.lexers import TextLexer
from sphinx.application import Sphinx

import shieldjax

project = "shieldjax"
release = shieldjax.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**.md", "docs/*.rst", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build", "**/.ipynb_checkpoints"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebooks are stored with their outputs, and the tests run them
smartquotes = False  # text in quotes gets copied into calls

default_role = "literal"
autodoc_typehints = "none"
napoleon_use_param = False  # which keeps each parameter's unit and default beside its name
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"shieldjax {release}"
html_show_copyright = False
html_copy_source = False


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Make the sidebar from the README's table of pages, and list the notebooks after it."""
    if page == root_doc:
        table = source[0].partition("\n## Manual\n")[2]
        pages = dict.fromkeys(re.findall(r"\]\(([^)#]+\.(?:md|rst))\)", table))
        source[0] = source[0].replace("](notebooks)", "](notebooks/1_first_sweep.ipynb)")
        for caption, entries in {"Manual": pages, "Notebooks": ["notebooks/*"]}.items():
            lines = ["```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", *entries, "```"]
            source[0] += "\n" + "\n".join(lines) + "\n"


def add_index(app: Sphinx, failure: Exception | None) -> None:
    """Copy the front page to the name that a web server looks for."""
    if failure is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    """Sphinx's entry point."""
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
    # Examples of tables are fenced as csv, which Pygments has no lexer for.
    app.add_lexer("csv", TextLexer)
