"""The kinds of figure. Each draws on the matplotlib Axes that it is given."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr

from shieldjax.report.labels import headed, shown, unit_of

MOST_LINES = 12  # that a legend can tell apart
MOST_BARS = 40
_MARKED = 25  # points, up to which each gets a marker
_COINCIDING = 0.025  # of the height of the figure
_DASHES, _MARKERS = ("-", "--", "-.", ":"), "os^Dvx+*"
_DECADES = 2  # of data, past which a scale is logarithmic


def literal(text: object) -> str:
    """Users' text, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def axis_label(variable: xr.DataArray) -> str:
    name = variable.attrs.get("long_name", variable.name)
    return textwrap.fill(literal(headed(name, unit_of(variable))), 55)


def scale_for(values: np.ndarray) -> dict[str, Any]:
    """Logarithmic for data of one sign that spans decades unevenly, or crowds toward zero."""
    values = values[np.isfinite(values)]
    sizes = np.abs(values)
    if not values.size or values.min() <= 0 <= values.max():
        return {"value": "linear"}
    if sizes.min() < 1e-20 * sizes.max():  # as good as zero, like a history's first instant
        return {"value": "linear"}
    even = sizes.size > 2 and np.allclose(np.diff(sizes), sizes[1] - sizes[0], atol=0)
    wide = sizes.max() > 10**_DECADES * sizes.min() and not even
    crowded = sizes.max() > 10 * sizes.min() and np.median(sizes) < sizes.max() / 8
    if not (wide or crowded):
        return {"value": "linear"}
    return {"value": "log"} if values[0] > 0 else {"value": "symlog", "linthresh": sizes.min() / 2}


def label_axes(ax: Any, x: xr.DataArray, y: xr.DataArray) -> None:
    from matplotlib.ticker import MaxNLocator

    for axis, set_scale, data in ((ax.xaxis, ax.set_xscale, x), (ax.yaxis, ax.set_yscale, y)):
        axis.set_label_text(axis_label(data))
        if data.dtype.kind in "fiu":
            scale = scale_for(data.values)
            if unit_of(data).startswith("°"):  # its zero is arbitrary
                scale = {"value": "linear"}
            set_scale(**scale)
            if _is_level(data.values):  # or else rounding would fill the axis
                level = np.nanmean(data.values)
                axis.set_view_interval(*sorted([0.95 * level, 1.05 * level]), ignore=True)
                ax.autoscale(False, axis.axis_name)
            if data.dtype.kind != "f" and scale["value"] == "linear":
                axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _is_level(values: np.ndarray) -> bool:
    values = values[np.isfinite(values)]
    return bool(values.size and 0 < np.ptp(values) < 1e-7 * np.abs(values).max())


def legend(ax: Any, handles: list, labels: list, title: str) -> None:
    labels = [
        textwrap.shorten(literal(label), 40) if " " in label else literal(label) for label in labels
    ]
    ax.legend(
        handles, labels, title=title, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False
    )


def lines(ax: Any, y: xr.DataArray, x: xr.DataArray, by: xr.DataArray | None) -> None:
    import matplotlib as mpl

    order = np.argsort(x.values, kind="stable")
    y = y.transpose(..., x.dims[0])
    rows = np.atleast_2d(y.values)[:, order]
    style = {"marker": "o" if x.size <= _MARKED else "", "ms": 4}
    if rows.dtype.kind in "UOT":
        rows, style = np.vectorize(literal)(rows), {"marker": "o", "linestyle": ""}
    handles = [ax.plot(x.values[order], row, **style)[0] for row in rows]
    label_axes(ax, x, y)
    ax.grid(alpha=0.3)
    if by is None:
        return
    if rows.dtype.kind in "fiu" and by.size <= MOST_LINES:
        _tell_apart(ax, handles, rows)
    title = textwrap.fill(axis_label(by), 22)
    if by.dtype.kind in "fiu":
        shades = mpl.colors.ListedColormap(mpl.colormaps["viridis"](np.linspace(0, 0.9, 256)))
        if by.size > MOST_LINES:
            norm = _norm(by.values)
            for handle, value in zip(handles, by.values, strict=True):
                handle.set(color=shades(norm(value)), marker="")
            ax.figure.colorbar(mpl.cm.ScalarMappable(norm, shades), ax=ax, label=axis_label(by))
            return
        for handle, shade in zip(handles, shades(np.linspace(0, 1, by.size)), strict=True):
            handle.set_color(shade)
    else:
        for handle in handles[10:]:  # the colours repeat
            handle.set_linestyle("--")
    legend(ax, handles, [shown(value) for value in by.values], title)


def _tell_apart(ax: Any, handles: list, rows: np.ndarray) -> None:
    """A curve that lies on another is dashed, thinner, and marked in other places."""
    with np.errstate(all="ignore"):
        heights = np.log(np.abs(rows)) if ax.get_yscale() != "linear" else rows.astype(float)
    if not (finite := np.isfinite(heights)).any():
        return
    apart = np.abs(np.where(finite, heights, 0)[:, None] - np.where(finite, heights, 0))
    near = np.quantile(apart, 0.9, axis=2) <= _COINCIDING * np.ptp(heights[finite])
    crowded = np.flatnonzero(near.sum(axis=1) > 1)
    for turn, k in enumerate(crowded):
        step = max(rows.shape[1] // 5, len(crowded)) if rows.shape[1] > len(crowded) * 2 else 1
        handles[k].set(
            linestyle=_DASHES[turn % len(_DASHES)],
            linewidth=max(2.6 - 0.5 * turn, 1.1),
            marker=_MARKERS[turn % len(_MARKERS)],
            markersize=7,
            markerfacecolor="none",
            markevery=(turn * step // len(crowded), step),
        )


def annotate(ax: Any, x: np.ndarray, y: np.ndarray, texts: list[str]) -> None:
    """Beside as many of the points as leaves each text room."""
    ax.margins(0.12)
    ax.autoscale_view()
    places = ax.transAxes.inverted().transform(ax.transData.transform(np.c_[x, y]))
    taken: list[np.ndarray] = []
    for k in dict.fromkeys([0, len(texts) - 1, *range(len(texts))]):
        room = np.array([0.014 * len(texts[k]), 0.055])
        side = "right" if places[k, 0] + room[0] > 1.02 else "left"
        middle = places[k] + [room[0] / (2 if side == "left" else -2), 0]
        if np.isfinite(middle).all() and all((abs(middle - p) > room).any() for p in taken):
            taken.append(middle)
            ax.annotate(
                literal(texts[k]), (x[k], y[k]), (5 if side == "left" else -5, 5),
                textcoords="offset points", fontsize="x-small", ha=side,
            )  # fmt: skip


def _norm(values: np.ndarray) -> Any:
    from matplotlib import colors

    scale, finite = scale_for(values), values[np.isfinite(values)]
    limits = {"vmin": finite.min(), "vmax": finite.max()} if finite.size else {}
    if scale["value"] == "symlog":
        return colors.SymLogNorm(scale["linthresh"], **limits)
    return colors.LogNorm(**limits) if scale["value"] == "log" else colors.Normalize(**limits)


def heat_map(ax: Any, z: xr.DataArray, x: xr.DataArray, y: xr.DataArray) -> None:
    across, up = np.argsort(x.values), np.argsort(y.values)
    values = z.transpose(y.dims[0], x.dims[0]).values[np.ix_(up, across)].astype(float)
    mesh = ax.pcolormesh(
        _edges(x.values[across]), _edges(y.values[up]), values, norm=_norm(values), rasterized=True
    )
    label_axes(ax, x, y)
    ax.figure.colorbar(mesh, ax=ax, label=axis_label(z))


def _edges(centres: np.ndarray) -> np.ndarray:
    log = scale_for(centres)["value"] == "log"
    middles = np.sqrt(centres[1:] * centres[:-1]) if log else (centres[1:] + centres[:-1]) / 2
    return np.r_[centres[0], middles, centres[-1]]


def bars(ax: Any, values: xr.DataArray, names: xr.DataArray, by: xr.DataArray | None) -> None:
    rows = np.atleast_2d(values.transpose(..., names.dims[0]).values).astype(float)
    places, height = np.arange(names.size), 0.8 / len(rows)
    handles = [
        ax.barh(
            places + (k - (len(rows) - 1) / 2) * height,
            np.where(np.isinf(row), np.nan, row),
            height,
        )
        for k, row in enumerate(rows)
    ]
    if rows.size <= MOST_BARS:
        for handle, row in zip(handles, rows, strict=True):
            ax.bar_label(handle, [f"{value:.4g}" for value in row], padding=3, fontsize="small")
    ax.set_yticks(places, [literal(shown(name))[:45] for name in names.values])
    ax.set(xlabel=axis_label(values), ylabel=axis_label(names))
    ax.set_xscale(**scale_for(rows))
    ax.margins(x=0.15)
    ax.invert_yaxis()
    if by is not None:
        legend(ax, handles, [shown(value) for value in by.values], axis_label(by))


def marked_line(ax: Any, y: xr.DataArray, x: xr.DataArray, kinds: xr.DataArray | None) -> None:
    """Points joined in order and coloured by a label: a front, or the shields of one stack."""
    ax.plot(x.values, y.values, color="0.75", zorder=1)
    labels = np.full(x.size, "design") if kinds is None else kinds.values.astype(str)
    names = [name for name in dict.fromkeys(labels) if name]
    handles = [
        ax.scatter(x.values[labels == name], y.values[labels == name], s=22) for name in names
    ]
    label_axes(ax, x, y)
    ax.grid(alpha=0.3)
    if kinds is not None:
        legend(ax, handles, names, axis_label(kinds))


def figures_as_text(ax: Any, result: xr.Dataset) -> None:
    """Show single numbers as a table, since there is nothing to draw them against."""
    rows = [
        [literal(name), literal(shown(v.values, unit_of(v)))]
        for name, v in result.data_vars.items()
    ]
    table = ax.table(rows, cellLoc="left", loc="center", edges="horizontal")
    table.scale(1, 1.6)
    ax.set_axis_off()
