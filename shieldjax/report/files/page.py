"""Writes a result as one HTML page, which needs no other file and no network."""

import base64
import io
import itertools
import os
import shlex
from collections.abc import Iterable, Iterator
from html import escape
from importlib.util import find_spec

import xarray as xr

from shieldjax.errors import warn
from shieldjax.models import built_in_traits
from shieldjax.report import selection
from shieldjax.report.display import Display
from shieldjax.report.figures.plot import BUDGET, SENSITIVITIES, SIZE, plot
from shieldjax.report.files.csv_table import replacing
from shieldjax.report.files.workbook import by_own_dims, long_rows, title_for
from shieldjax.report.labels import Section, shown
from shieldjax.report.ranking import evenly_spaced, typical_place
from shieldjax.report.text import estimates
from shieldjax.report.text.arguments import FIXED
from shieldjax.report.text.budget import has_budget
from shieldjax.report.text.study import study_text
from shieldjax.report.text.summary import summary_of
from shieldjax.storage.results import recorded, warnings_of
from shieldjax.storage.workspace import check_target
from shieldjax.traits import Traits
from shieldjax.units.showing import Units

_MOST_ROWS, _MOST_FIGURES, _LONGEST_CELL = 60, 4, 2000
_DETAILED = "shield", "gap", "stage", "support", "position", "band"
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1f24; background: #fff; max-width: 60rem;
  margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem; margin-bottom: 0; overflow-wrap: anywhere }
h2 { font-size: 1.2rem; border-bottom: 1px solid #ccd; margin-top: 2rem }
h3 { font-size: 1rem; margin: 1.2rem 0 0.3rem }
h2, h3 { break-after: avoid }
.scope { color: #556; margin-top: 0.2rem }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 0.92em }
th, td { text-align: left; vertical-align: top; padding: 0.15rem 1rem 0.15rem 0 }
thead th { border-bottom: 1px solid #889; vertical-align: bottom }
tbody tr + tr { border-top: 1px solid #eef }
tr, img, li { break-inside: avoid }
.warnings { background: #fff4dd; border-left: 4px solid #d88a00; padding: 0.6rem 2rem }
img { display: block; width: 100%; max-width: 46rem; margin: 1rem 0 }
pre { background: #f4f5f8; padding: 0.7rem; white-space: pre-wrap; overflow-wrap: anywhere;
  font-size: 0.82em }
@media print { body { margin: 0; font-size: 10pt; max-width: none } .scroll { overflow: visible }
  th, td { padding-right: 0.5rem; overflow-wrap: break-word } img { max-width: 15cm } }
"""


def _text(text: object) -> str:
    return escape(str(text)[:_LONGEST_CELL])


def _table(section: Section) -> str:
    def row(cells: Iterable[str], tag: str) -> str:
        # A long name may break after each of its words.
        texts = (_text(x).replace("_", "_<wbr>") if tag == "th" else _text(x) for x in cells)
        return f"<tr>{''.join(f'<{tag}>{text}</{tag}>' for text in texts)}</tr>"

    head, body = section.rows[: section.has_header], section.rows[section.has_header :]
    return (
        f'<h3>{_text(section.title)}</h3><div class="scroll"><table>'
        f"<thead>{''.join(row(each, 'th') for each in head)}</thead>"
        f"<tbody>{''.join(row(each, 'td') for each in body)}</tbody></table></div>"
    )


def _list(texts: Iterable[str], kind: str = "") -> str:
    return f'<ul class="{kind}">{"".join(f"<li>{_text(text)}</li>" for text in texts)}</ul>'


def _details(result: xr.Dataset, units: Units) -> Iterator[Section]:
    """Tables along the shields, stages and so on, for the typical design at its last time."""
    design = result.isel(typical_place(result)).isel(time=-1, missing_dims="ignore")
    design = Display(result, units).dataset(design)
    where = ", ".join(selection.fixed_by_selection(design))
    for own, part in by_own_dims(design).items():
        budgeted = own == ("stage",) and has_budget(design)
        if len(own) == 1 and own[0] in _DETAILED and not budgeted:
            size = part.sizes[own[0]]
            part = part.isel({own[0]: evenly_spaced(size, 10 * _MOST_ROWS)})
            header, *rows = ([*map(shown, row)] for row in long_rows(part, list(own)))
            rows = [rows[k] for k in evenly_spaced(len(rows), _MOST_ROWS)]
            title = title_for(own) + ", a selection" * (len(rows) == _MOST_ROWS < size)
            if rows:
                yield Section(title + f" where {where}" * bool(where), [header, *rows], True)


def _figure_names(result: xr.Dataset) -> list[str | None]:
    if "fit" in result.attrs:
        return [None]
    if "propagation" in result.attrs:
        return [None, *estimates.propagated_outputs(result)[:2]]
    names: list[str | None] = [None, *[BUDGET] * has_budget(result)]
    names += [SENSITIVITIES] * bool(recorded(result, "gradients"))
    on_grid = bool(selection.grid_dims(result)) or "time" in result.dims
    others = ["shield_temperature", "temperature"]
    others += selection.numeric_outputs(result)[:3] if on_grid else []
    return names + [name for name in others if name in result and result[name].size > 1]


def _figures(result: xr.Dataset, units: Units) -> Iterator[str]:
    if find_spec("matplotlib") is None:
        warn(
            'the report has no figures: they need matplotlib. Run pip install ".[plot]" in a clone'
        )
        return
    from matplotlib.figure import Figure

    seen = set()
    for name in _figure_names(result):
        figure = Figure(figsize=SIZE, layout="constrained")
        ax = plot(result, name, ax=figure.subplots(), units=units)
        # The usual figure is one of the others, and one design of numbers is a table already.
        if (labels := (ax.get_ylabel(), ax.get_xlabel())) not in seen and not ax.tables:
            seen.add(labels)
            figure.savefig(image := io.BytesIO(), format="png", dpi=120)
            data = base64.b64encode(image.getvalue()).decode()
            words = " against ".join(filter(None, labels))
            yield f'<img alt="{_text(words)}" src="data:image/png;base64,{data}">'


def _traits(result: xr.Dataset) -> Traits | None:
    """What the result's model declares of itself, or None if it is a user's own."""
    return built_in_traits().get(result.attrs.get("model", ""))


def _sources(result: xr.Dataset) -> list[str]:
    found = [
        f"{each['name']}: {each['source'] or 'as given by the user'}"
        for each in (recorded(result, "materials") or [])[:_MOST_ROWS]
    ]
    traits = _traits(result)
    return found + (traits.sources(recorded(result, "fixed")) if traits and traits.sources else [])


def _again(result: xr.Dataset, name: str) -> str:
    attrs = result.attrs
    made = f"Made by shieldjax {attrs.get('shieldjax_version')}, in {attrs.get('precision')}. "
    if _traits(result) is None:
        call = f"shieldjax.run({name!r}, model=function)"
        return (
            f"<p>{_text(made)}The model is the author's own function:</p><pre>{_text(call)}</pre>"
        )
    command = f"shieldjax run {shlex.quote(name)}"
    page = f"<p>{_text(made)}The result holds its own inputs:</p><pre>{_text(command)}</pre>"
    if study := study_text(result):
        page += f"<p>Or run this as a study file. It is in SI.</p><pre>{escape(study)}</pre>"
    return page


def write_page(result: xr.Dataset, out: str | os.PathLike, name: str, units: Units = None) -> None:
    """Write a result as an HTML page. `name` is that of the result's own file."""
    path, summary = check_target(out, (".html", ".htm")), summary_of(result, units=units)
    limitations = (_traits(result) or Traits()).limitations
    warnings = warnings_of(result)
    question = [each for each in summary.question if each.title != FIXED]
    parts = {
        "The question": "".join(map(_table, question)),
        "The answer": "".join(map(_table, summary.answer)),
        "Warnings": _list(warnings, "warnings") if warnings else "<p>None.</p>",
        "Figures": "".join(itertools.islice(_figures(result, units), _MOST_FIGURES)),
        "Inputs": "".join(_table(each) for each in summary.question if each not in question),
        "In detail": "".join(map(_table, _details(result, units))),
        "Sources of the data": _list(sources) if (sources := _sources(result)) else "",
        "Limits of the model": _list(limitations) if limitations else "",
        "To run it again": _again(result, name),
    }
    title = _text(summary.title or summary.scope)
    scope = f"{summary.scope}. " if summary.title else ""
    scope += f"{len(warnings) or 'No'} warning{'s' * (len(warnings) != 1)}."
    page = (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f'<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{_STYLE}</style></head><body>\n"
        f'<h1>{title}</h1><p class="scope">{_text(scope)}</p>\n'
        + "".join(f"<h2>{head}</h2>{body}\n" for head, body in parts.items() if body)
        + "</body></html>\n"
    )
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")
