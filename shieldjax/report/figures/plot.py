"""Chooses a fitting figure for any result."""

import os
import sys
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from shieldjax.docstrings import documented
from shieldjax.errors import InputError, import_extra, unknown
from shieldjax.report import selection
from shieldjax.report.display import Display
from shieldjax.report.figures import drawing, special
from shieldjax.report.figures.annotations import Annotations
from shieldjax.report.labels import is_temperature, number, shown, unit_of
from shieldjax.report.ranking import typical_place
from shieldjax.report.text import estimates
from shieldjax.report.text.budget import has_budget
from shieldjax.storage.layout import is_numbered
from shieldjax.storage.results import open_result, opened_name, recorded

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SENSITIVITIES, BUDGET, _FRONT, _SHARES = "sensitivities", "budget", "@front", "_total_order"
SIZE = 7.5, 4.5  # inches
_MOST_POINTS = 4000  # along an axis: more than a screen can show
_MOST_CURVES = 60
_GOALS = {"minimize": "least", "maximize": "greatest"}


@documented()
def plot(
    result: xr.Dataset | str | os.PathLike,
    variable: str | None = None,
    *,
    x: str | None = None,
    by: str | None = None,
    select: Mapping[str, Any] | None = None,
    ax: "Axes | None" = None,
    units: str | Sequence[str] | None = None,
) -> "Axes":
    """Draw a result, in the kind of figure that suits it. Needs Matplotlib.

    Two dimensions are drawn. Any others are held at the best design, which the title names.

    Args:
        result: A dataset from any verb, or its file.
        variable: The variable to draw, "sensitivities" for all the gradients of one output, or
            "budget" for a cryostat's heat budget. By default, the result's main one.
        x: The dimension along the bottom. By default, one that suits the result.
        by: The dimension that makes the lines, or the rows of a heat map. By default, likewise.
        select: Maps a coordinate to the value to hold it at, or to a range "low:high".
        ax: The Matplotlib Axes to draw on. By default, those of a new figure.
        units: The units to show, such as "mW, degC, mm, h".

    Returns:
        The Matplotlib Axes that were drawn on.

    Example:
        >>> import shieldjax as sj
        >>> walls = dict(t1=600, t2=300, eps1=0.5, eps2=0.5, eps_shield=0.5)
        >>> grid = sj.sweep("stack", fixed=walls, over={"n_shields": range(10)})
        >>> ax = sj.plot(grid, "heat_load", units="kW")
        >>> ax.get_ylabel()
        'heat load [kW]'
    """
    import_extra("matplotlib.pyplot" if ax is None else "matplotlib", "plot")
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name=result.name or "value")
    stored, variable = selection.with_entry(open_result(result), variable)
    whole = stored = selection.select(stored, select or {})
    variable, x, by = (
        n and opened_name(stored, selection.plain_name(stored, n)) for n in (variable, x, by)
    )
    # An input that moves with others stands for their dimension.
    if "fit" not in stored.attrs:
        x, by = (
            str(stored[n].dims[0]) if n in stored.coords and stored[n].ndim == 1 else n
            for n in (x, by)
        )
    kept = x, by, "case" if "fit" in stored.attrs else "", "quantile", "input"
    stored = stored.squeeze([d for d, size in stored.sizes.items() if size == 1 and d not in kept])
    for dim in filter(None, (x, by)):
        if dim not in stored.coords and dim not in stored.dims:
            raise unknown("dimension", dim, map(str, stored.dims))
    if x is not None and x == by:
        raise InputError(f"x and by are both {x!r}: they must differ")
    if variable == SENSITIVITIES and not recorded(stored, "gradients"):
        raise InputError("this result has no gradients: ask for them with `gradients`")
    if variable == BUDGET and not has_budget(stored):
        raise InputError("this result has no heat budget: it needs a cryostat's usual outputs")
    if variable not in (None, SENSITIVITIES, BUDGET):
        selection.pick_variable(stored, str(variable))
    display = Display(stored, units)
    if ax is None:
        _, ax = sys.modules["matplotlib.pyplot"].subplots(figsize=SIZE, layout="constrained")
    variable = variable or _usual_variable(stored, x, by)
    drawn = _draw(ax, stored, display, variable, x, by)
    # The title names a dimension of length 1 only if what is drawn has it.
    relevant = {*selection.grid_dims(whole), *(whole[variable].dims if variable in whole else ())}
    drawn = drawn.drop_vars(
        [n for n, c in whole.coords.items() if c.ndim and relevant.isdisjoint(c.dims)],
        errors="ignore",
    )
    goals = [f"{_GOALS[sense]} {name}" for name, sense in selection.goals(stored)]
    what = display.title or ", ".join([stored.attrs.get("model", ""), *goals])
    held = ", ".join(selection.fixed_by_selection(drawn))
    lines = [what, held] if display.title else [": ".join(filter(None, [what, held]))]
    title = "\n".join(textwrap.fill(drawing.literal(line), 80) for line in lines if line)
    ax.set_title(title, fontsize="medium")
    return ax


def _draw(
    ax: "Axes",
    stored: xr.Dataset,
    display: Display,
    variable: str | None,
    x: str | None,
    by: str | None,
) -> xr.Dataset:
    """Draw the figure that suits the variable. Returns the slice that was drawn."""
    data, place = display.dataset(stored), typical_place(stored)
    if variable == SENSITIVITIES:
        return display.dataset(special.sensitivities(ax, stored.isel(place), display))
    if variable == BUDGET:
        special.heat_budget(ax, data := data.isel(place))
    elif variable == _FRONT:
        _front(ax, data := data.isel({dim: k for dim, k in place.items() if dim != "design"}))
    elif variable in estimates.measured(data):
        alike = [n for n in estimates.measured(data) if unit_of(data[n]) == unit_of(data[variable])]
        special.fitted(ax, data := data.isel(place), alike, x)
    elif variable and variable.endswith(_SHARES) and "input" in data[variable].dims:
        ends = dict.fromkeys({*data[variable].dims} - {"input"}, -1)
        special.shares_of_variance(
            ax, data := data.isel(ends | place), variable.removesuffix(_SHARES)
        )
    elif variable is None or not data[variable].ndim:
        drawing.figures_as_text(ax, data[[name for name in data.data_vars if not data[name].ndim]])
    else:
        data = _variable(ax, data, display, place, variable, x, by)
    return data


def _usual_variable(data: xr.Dataset, x: str | None, by: str | None) -> str | None:
    names, on_grid = selection.numeric_outputs(data), bool(selection.grid_dims(data))
    if "design" in data.dims and len(selection.objectives(data)) == 2:
        return _FRONT
    if "fit" in data.attrs and estimates.measured(data):
        return estimates.measured(data)[0]
    if "propagation" in data.attrs and "quantile" in data.dims:
        first = estimates.propagated_outputs(data)[0]
        return first + _SHARES if first + _SHARES in data and not x else first
    varied = [name for name in selection.varied(data) if name in names]
    if varied and on_grid:
        return varied[0]
    if recorded(data, "gradients") and not on_grid and not x and "time" not in data.dims:
        return SENSITIVITIES
    if has_budget(data) and not on_grid and not x and "history" not in data:
        return BUDGET
    names = [n for n in names if data[n].size > 1 and {x, by} - {None} <= set(data[n].dims)]
    if "history" in names or (varied and varied[0] in names):
        return "history" if "history" in names else varied[0]
    if not on_grid or "time" in data.dims:  # a profile or a history, of temperature if there is one
        warm = [name for name in names if is_temperature(data[name])]
        in_time = [name for name in warm + names if "time" in data[name].dims]
        names = in_time or warm or names
    return next(iter(names), None)


def _along(data: xr.DataArray, dim: str) -> xr.DataArray:
    """What to show along a dimension: where it is only numbered, a label or an input."""
    others = [c for name, c in data.coords.items() if c.dims == (dim,) and name != dim]
    if not others or not is_numbered(dim, data[dim].attrs):
        return data[dim]
    distinct = [c for c in others if len(set(c.values.tolist())) == c.size]
    words = [c for c in distinct if c.dtype.kind in "UOT"]
    if words and data.sizes[dim] <= drawing.MOST_BARS:
        return words[0]
    return next((c for c in distinct if c.dtype.kind in "fiu"), data[dim])


def _choose_dims(data: xr.DataArray, grid: list[str], x: str | None, by: str | None) -> tuple:
    dims = [str(dim) for dim in data.dims if dim not in (x, by)]
    numeric = [dim for dim in dims if _along(data, dim).dtype.kind in "fiu"]
    own = [dim for dim in numeric if dim not in grid]
    if x is None and dims:
        long = [dim for dim in numeric if data.sizes[dim] > drawing.MOST_LINES]
        ranked = [d for d in ("position", "time") if d in own] + own + long
        x = next(iter(ranked), None) or max(numeric or dims, key=lambda dim: data.sizes[dim])
    rest = [dim for dim in dims if dim != x]
    if by is None and rest:
        words = [dim for dim in rest if dim not in numeric]
        by = next(dim for dim in (*own, *words, *rest) if dim != x)
    return (x, by) if x else (by, None)


def _variable(
    ax: "Axes", result: xr.Dataset, display: Display, place: Mapping[str, int], name: str,
    x: str | None, by: str | None,
) -> xr.Dataset:  # fmt: skip
    grid = selection.grid_dims(result)
    banded = "quantile" in result[name].dims and "quantile" not in (x, by)
    for dim in filter(None, (x, by)):
        if dim not in result[name].dims:
            raise InputError(f"{name} does not vary along {dim!r}, only along {result[name].dims}")
    line = result[name].isel(quantile=0) if banded else result[name]
    x, by = _choose_dims(line, grid, x, by)
    held = {
        dim: place.get(str(dim), (size - 1) // 2)
        for dim, size in line.sizes.items()
        if dim not in (x, by)
    }
    if "shield" in (x, by) and "n_shields" in held and "time" in line.dims:
        held["n_shields"] = int(line.n_shields.values.argmax())  # the one that shows the most
    result, line = result.isel(held), line.isel(held)
    numeric = [_along(line, dim).dtype.kind in "fiu" for dim in (x, by) if dim]
    is_map = by and all(numeric) and line.dtype.kind in "fiub" and {x, by} <= set(grid)
    is_map = is_map and min(line.shape) > drawing.MOST_LINES and not banded
    most = {
        x: _MOST_POINTS if all(numeric[:1]) else drawing.MOST_BARS,
        by: _MOST_POINTS if is_map else _MOST_CURVES,
    }
    result = result.isel(
        {d: slice(None, None, -(-size // most[str(d)])) for d, size in line.sizes.items()}
    )
    data = result[name].load()
    for dim in {x, by} - {None, *grid}:  # padding
        data = data.dropna(dim, how="all") if data.count() else data
    across, between = (_along(data, dim) if dim else None for dim in (x, by))
    if banded or across is None:
        special.band(ax, data, across, between)
    elif between is not None and is_map:
        drawing.heat_map(ax, data, across, between)
    elif not numeric[0] and data.dtype.kind in "fiub":
        drawing.bars(ax, data, across, between)
    elif (kinds := _kinds(result, data.dims, name)) is not None and data.ndim == 1:
        drawing.marked_line(ax, data, across, kinds[: data.size])
    else:
        drawing.lines(ax, data, across, between)
    if name in selection.varied(result) and data.dims == (x,) and x in grid and all(numeric):
        _name_designs(ax, result, data.dims, across, data)
    around = Annotations(ax, result, data, display)
    if x == "time" and not is_map:
        around.in_time()
    elif x == "shield" and name == "shield_temperature" and not banded:
        around.through_stack()
    around.explain()
    return result


def _name_designs(ax: "Axes", data: xr.Dataset, dims: tuple, x: Any, y: xr.DataArray) -> None:
    """Label each point with the varied numbers that neither axis shows."""
    paths = recorded(data, "paths")
    names = [
        n for n in selection.varied(data) if n not in (x.name, y.name) and data[n].dims == dims
    ]
    names = [name for name in names if data[name].dtype.kind in "fiu"][:3]

    def words(name: str, k: int) -> str:
        value = f"{number(data[name].values[k], 3)} {unit_of(data[name])}".strip()
        return f"{paths.get(name, name).rpartition('.')[2]} {value}"

    if names:
        texts = [", ".join(words(name, k) for name in names) for k in range(y.size)]
        drawing.annotate(ax, x.values, y.values, texts)


def _kinds(result: xr.Dataset, dims: tuple, drawn: str = "") -> xr.DataArray | None:
    """A label that differs from point to point, such as the material an optimisation chose."""
    labels = (v for name, v in result.data_vars.items() if name != drawn and v.dtype.kind in "UOT")
    return next((label for label in labels if label.dims == dims), None)


def _front(ax: "Axes", data: xr.Dataset) -> None:
    first, second = selection.objectives(data)
    drawing.marked_line(ax, data[first], data[second], _kinds(data, ("design",)))
    _name_designs(ax, data, ("design",), data[second], data[first])
    lists = [name for name in selection.varied(data) if data[name].ndim == 2]
    if lists and not ax.texts:
        texts = [textwrap.shorten(shown(row), 45) for row in data[lists[0]].values]
        drawing.annotate(ax, data[second].values, data[first].values, texts)
