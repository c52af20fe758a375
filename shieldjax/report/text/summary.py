"""A result in words: what was asked, and what came out."""

from typing import NamedTuple

import xarray as xr

from shieldjax.errors import InputError
from shieldjax.report import selection
from shieldjax.report.display import Display
from shieldjax.report.labels import Section, aligned
from shieldjax.report.text import arguments, designs, estimates
from shieldjax.storage.results import open_result, opened_name, warnings_of
from shieldjax.units.showing import Units

_READ_WHOLE = 2**24  # bytes


class Summary(NamedTuple):
    title: str  # the study's, if it has one
    scope: str
    question: list[Section]
    answer: list[Section]


def summary_of(
    result: xr.Dataset, by: str | None = None, top: int | None = None, units: Units = None
) -> Summary:
    result = open_result(result)
    if result.nbytes <= _READ_WHOLE:  # sooner than a read for each cell of each table
        result = result.compute()
    result, by = selection.with_entry(result, by)
    display, by = Display(result, units), opened_name(result, by)
    result = display.dataset(result)
    dims, size = tuple(selection.grid_dims(result)), selection.design_count(result)
    if by is not None:
        per_design = selection.pick_variable(result, by).dims == dims
        if not per_design or by not in selection.numeric_outputs(result):
            raise InputError(f"designs cannot be ranked by {by!r}: it is not one number for each")
    if "fit" in result.attrs and by is None:
        answer = estimates.fit_sections(result)
    elif "propagation" in result.attrs and by is None:
        answer = estimates.propagation_sections(result)
    else:
        answer = designs.many_designs(result, by, top) if dims else designs.one_design(result)
    search = f", {result.attrs['search']} search" if "search" in result.attrs else ""
    noun = "fit" if "fit" in result.attrs else "design"
    scope = f"{result.attrs.get('model', 'result')}: {size:,} {noun}{'s' * (size != 1)}{search}"
    asked = [section for section in arguments.asked(result, display) if section.rows]
    return Summary(display.title, scope, asked, [section for section in answer if section.rows])


def summarise(
    result: xr.Dataset, by: str | None = None, top: int | None = None, units: Units = None
) -> str:
    summary = summary_of(result, by, top, units)
    lines = [line.strip() for line in aligned([text] for text in summary[:2] if text)]
    for section in summary.question + summary.answer:
        lines += ["", aligned([[section.title]])[0].strip(), *aligned(section.rows)]
    if warnings := warnings_of(result):
        lines += ["", "Warnings", *aligned([text] for text in warnings)]
    return "\n".join(lines)
