"""A result in words: what was asked, and what came out."""

import math
from typing import Any, NamedTuple

import xarray as xr

from shieldjax.errors import InputError
from shieldjax.report.display import Display
from shieldjax.report.labels import Section, aligned
from shieldjax.report.selection import grid_dims, numeric_outputs, pick_variable, with_entry
from shieldjax.report.text import arguments, designs, estimates
from shieldjax.storage.results import open_result, opened_name

_READ_WHOLE = 2**24  # bytes


class Summary(NamedTuple):
    title: str  # the study's, if it has one
    scope: str
    question: list[Section]
    answer: list[Section]


def summary_of(
    result: xr.Dataset, by: str | None = None, top: int | None = None, units: Any = None
) -> Summary:
    result = open_result(result)
    if result.nbytes <= _READ_WHOLE:  # sooner than a read for each cell of each table
        result = result.compute()
    result, by = with_entry(result, by)
    display, by = Display(result, units), opened_name(result, by)
    result, dims = display.dataset(result), grid_dims(result)
    size = math.prod(result.sizes[dim] for dim in dims)
    if by is not None and (
        pick_variable(result, by).dims != tuple(dims) or by not in numeric_outputs(result)
    ):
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
    asked, answered = (
        [s for s in each if s.rows] for each in (arguments.asked(result, display), answer)
    )
    return Summary(display.title, scope, asked, answered)


def summarise(
    result: xr.Dataset, by: str | None = None, top: int | None = None, units: Any = None
) -> str:
    summary = summary_of(result, by, top, units)
    lines = [line.strip() for line in aligned([text] for text in summary[:2] if text)]
    for section in summary.question + summary.answer:
        lines += ["", aligned([[section.title]])[0].strip(), *aligned(section.rows)]
    if warnings := result.attrs.get("warnings", "").splitlines():
        lines += ["", "Warnings", *aligned([text] for text in warnings)]
    return "\n".join(lines)
