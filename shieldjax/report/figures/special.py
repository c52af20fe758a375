"""The figures that belong to one kind of result: a budget, a fit, a band, and sensitivities."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr

from shieldjax.report.display import Display
from shieldjax.report.figures import drawing
from shieldjax.report.labels import headed, number, shown, unit_of
from shieldjax.report.text.arguments import fixed_inputs
from shieldjax.report.text.budget import TERMS, budget
from shieldjax.storage.results import recorded

_LABELLED_SHARE = 0.09
_MOST_NAMED = 6  # curves of a fit


def heat_budget(ax: Any, design: xr.Dataset) -> None:
    """Bars of the heat that reaches each inner stage, as shares: loads differ a hundredfold."""
    design = design.compute()
    terms, unit = budget(design).isel(stage=slice(-1)), unit_of(design.stage_load)
    heats = np.array([terms[term].values for term in TERMS])
    shares = np.abs(heats) / np.maximum(np.abs(heats).sum(axis=0), 1e-300)
    places, handles = np.arange(heats.shape[1]), {}
    for k, term in enumerate(TERMS):
        if heats[k].any():
            bars = ax.barh(
                places, 100 * shares[k], 0.6, 100 * shares[:k].sum(axis=0), color=f"C{k}"
            )
            texts = [
                f"{number(q, 3)} {unit}" * bool(s > _LABELLED_SHARE)
                for q, s in zip(heats[k], shares[k], strict=True)
            ]
            labels = ax.bar_label(bars, texts, label_type="center", color="white", fontsize="small")
            for label, largest in zip(labels, shares.argmax(axis=0) == k, strict=True):
                label.set_fontweight("bold" if largest else "normal")
            handles[term] = bars
    names = [drawing.literal(name) for name in design.stage.values[:-1]]
    if (warm := design.get("stage_temperature")) is not None:
        names = [
            f"{a}, {number(t, 4)} {unit_of(warm)}" for a, t in zip(names, warm.values, strict=False)
        ]
    ax.set_yticks(
        places,
        [f"{a}\n{number(q, 3)} {unit} in" for a, q in zip(names, heats.sum(axis=0), strict=True)],
    )
    ax.set(xlabel="share of the heat that reaches the stage [%]", xlim=(0, 100))
    drawing.legend(ax, list(handles.values()), list(handles), "")


def fitted(ax: Any, fit: xr.Dataset, names: list[str], x: str | None) -> None:
    """The measurements and the model, over their residuals."""
    from matplotlib.transforms import ScaledTranslation, blended_transform_factory

    inputs = [c for c in fit.coords.values() if c.dims == ("case",) and c.dtype.kind in "fi"]
    inputs = [c for c in inputs if c.name != "case" and len(np.unique(c)) > 1]
    inputs.sort(key=lambda c: (c.name != "time", -len(np.unique(c))))
    across = fit[x] if x else next(iter(inputs), fit.case)
    # A line joins only cases that differ in nothing else.
    differing = [c for c in inputs if c.name != across.name]
    others = np.c_[np.zeros(across.size), *(c.values for c in differing)]
    families = np.unique(others, axis=0, return_inverse=True)[1].ravel()
    # Its height is in inches: one that shrank with `ax` would outrun the figure's layout.
    inches = ax.figure.dpi_scale_trans + ScaledTranslation(0, 0, ax.transAxes)
    place = blended_transform_factory(ax.transAxes, inches)
    below, handles = ax.inset_axes((0, -1, 1, 0.85), transform=place, sharex=ax), {}
    for k, name in enumerate(names):
        model, data = fit[name].values, fit[f"{name}_measured"].values
        errors = np.nan_to_num(fit[f"{name}_sd"].values) if f"{name}_sd" in fit else None
        style = {"fmt": "o", "color": f"C{k}", "markersize": 4, "elinewidth": 1}
        handles[f"{name}, measured" if names[1:] else "measured"] = ax.errorbar(
            across, data, errors, **style
        )
        for family in np.unique(families):
            rows = np.flatnonzero(families == family)
            rows = rows[np.argsort(across.values[rows])]
            mark = "-" if len(rows) > 1 else "x"
            (handles["model"],) = ax.plot(
                across.values[rows], model[rows], mark, color="0.2", linewidth=1
            )
            if len(rows) > 1 and differing and not k and families.max() < _MOST_NAMED:
                words = (f"{c.name} {shown(c.values[rows[-1]], unit_of(c))}" for c in differing)
                end = across.values[rows[-1]], model[rows[-1]]
                ax.annotate(
                    drawing.literal(", ".join(words)), end, (-8, 4),
                    textcoords="offset points", ha="right", fontsize="small",
                )  # fmt: skip
        below.errorbar(across, data - model, errors, **style)
    drawing.label_axes(ax, across, fit[names[0]])
    below.axhline(0, color="0.2", linewidth=1)
    below.set(xlabel=ax.get_xlabel(), ylabel=headed("residual", unit_of(fit[names[0]])))
    ax.xaxis.label.set_visible(False)
    ax.tick_params(labelbottom=False)
    drawing.legend(ax, list(handles.values()), list(handles), "")


def band(ax: Any, values: xr.DataArray, x: xr.DataArray | None, by: xr.DataArray | None) -> None:
    """The median and outer quantiles of `values`, along the dimensions of `x` and `by`."""
    values = values.sortby("quantile")
    shares = values["quantile"].values
    middle = values.isel(quantile=int(np.abs(shares - 0.5).argmin()))
    ends = values.isel(quantile=0), values.isel(quantile=-1)
    words = f"{100 * shares[0]:g} to {100 * shares[-1]:g} %"
    if x is None or x.dtype.kind not in "fiu":
        rows = [np.ravel(each.transpose(...)) for each in (middle, *ends)]
        places = np.arange(rows[0].size)
        ax.errorbar(
            rows[0], places, xerr=[rows[0] - rows[1], rows[2] - rows[0]], fmt="o", capsize=6
        )
        keys = [middle[dim].values for dim in middle.dims]
        names = [
            ", ".join(shown(key[k]) for key, k in zip(keys, at, strict=True))
            for at in np.ndindex(middle.shape)
        ]
        ax.set_yticks(places, list(map(drawing.literal, names)))
        ax.set_xlabel(f"{drawing.axis_label(values)}, {words}")
        ax.grid(alpha=0.3)
        return
    drawing.lines(ax, middle, x, by)
    order = np.argsort(x.values)
    low, high = (np.atleast_2d(each.transpose(..., x.dims[0]).values)[:, order] for each in ends)
    for line, *edges in zip(ax.lines[-len(low) :], low, high, strict=True):
        ax.fill_between(x.values[order], *edges, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.set_ylabel(f"{ax.get_ylabel()}\nwith its band from {words}")


def _untitled(dim: str, labels: list[str]) -> xr.DataArray:
    return xr.DataArray(np.array(labels, str), dims=dim, attrs={"long_name": ""})


def shares_of_variance(ax: Any, design: xr.Dataset, name: str) -> None:
    first, total = (design[f"{name}_{kind}_order"] for kind in ("first", "total"))
    order, paths = np.argsort(-total.values), recorded(design, "paths")
    words = f"share of the variance of {design[name].attrs.get('long_name', name)}"
    bars = xr.DataArray(
        [total.values[order].round(3), first.values[order].round(3)],
        dims=("kind", "input"),
        name=words,
    )
    names = _untitled("input", [paths.get(n, n) for n in total.input.values[order]])
    drawing.bars(ax, bars, names, _untitled("kind", ["in all", "alone"]))
    ax.set_xscale("linear")


def sensitivities(ax: Any, data: xr.Dataset, display: Display) -> xr.Dataset:
    """Bars of x ∂y/∂x, so that inputs with unlike units can be compared. `data` is in SI."""
    output, inputs = next(iter(recorded(data, "gradients").items()))
    paths, fixed = recorded(data, "paths"), {n: x for r, n, x, _ in fixed_inputs(data) if not r}
    gradients = {wrt: data[f"d_{output}_d_{wrt}"] for wrt in inputs}
    # An output in time or through the stack is taken at its end.
    own = set.intersection(*(set(each.dims) for each in gradients.values()))
    ends = {
        d: -1
        for d in own
        if (output in data and d in data[output].dims) or d in ("time", "position")
    }
    stored = str(data[output].attrs.get("units", "")) if output in data else ""
    unit, changes, zeros = display.unit(output, stored, difference=True), {}, []
    for wrt, gradient in gradients.items():
        value = (
            fixed[wrt] if wrt in fixed else data[wrt].values if wrt in data.coords else np.array("")
        )
        if wrt not in fixed and value.dtype.kind not in "fiu":
            continue  # an axis of lists is only labelled
        value = np.asarray(value["value"] if isinstance(value, dict) else value, float)
        slopes, name = gradient.isel(ends).values / unit.scale, paths.get(wrt, wrt)
        if np.nan_to_num(value).any():
            label = name if value.ndim else f"{name} = {display.text(wrt, value.item())}"
            changes[label] = 0.01 * np.nansum(slopes * value)
        else:
            step = display.text(wrt, 0.01, difference=True)
            change = f"{number(0.01 * np.nansum(slopes), 3)} {unit.label}"
            zeros.append(f"{name}, where {step} would change it by {change}")
    order = sorted(changes, key=lambda name: -abs(changes[name]))
    title = headed(f"change in {output} for a 1 % rise", unit.label)
    bars = xr.DataArray(np.array([changes[n] for n in order]), dims="input", name=title)
    drawing.bars(ax, bars, _untitled("input", order), None)
    ax.set_xscale("linear")
    if zeros:
        note = textwrap.fill(drawing.literal(f"At 0, and so not ranked: {'; '.join(zeros)}"), 55)
        ax.set_xlabel(f"{ax.get_xlabel()}\n\n{note}")
    return data.isel(ends)
