"""The answer of a fit or a propagation: each number with its uncertainty."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from shieldjax.report.labels import Section, headed, number, shown, unit_of
from shieldjax.report.ranking import evenly_spaced
from shieldjax.report.selection import design_count, grid_dims, magnitude_first, place_of
from shieldjax.report.text.designs import WHOLE_TABLE, last_time, table
from shieldjax.storage.results import recorded

_MOST_ENTRIES, _MOST_CASES = 8, 30


def _designs(result: xr.Dataset) -> list[int]:
    return evenly_spaced(design_count(result), WHOLE_TABLE).tolist()


def measured(result: xr.Dataset) -> list[str]:
    return [str(name) for name in result.data_vars if f"{name}_measured" in result]


def _with_error(value: float, error: float) -> str:
    if not 0 < error < np.inf:
        return f"{shown(value)} ± {'anything' if error == np.inf else shown(error)}"
    decades = np.floor(np.log10(abs(value) or error)) - np.floor(np.log10(error))
    digits = int(np.clip(decades + 2, 1, 10))
    return f"{number(value, digits)} ± {number(error, 2)}"


def fit_sections(result: xr.Dataset) -> Iterator[Section]:
    names, paths = list(recorded(result, "fit")["vary"]), recorded(result, "paths")
    if grid_dims(result):
        names = [name + end for name in names for end in ("", "_sd")] + ["chi_square", "converged"]
        yield Section("Fits", table(result, {n: result[n] for n in names}, _designs(result)), True)
        return
    labels = [paths.get(label, str(label)) for label in result.parameter.values]
    texts = [
        f"{_with_error(*pair)} {unit_of(result[name])}"
        for name in names
        for pair in zip(result[name].values.flat, result[f"{name}_sd"].values.flat, strict=True)
    ]
    rows = [list(row) for row in zip(labels, texts, strict=True)]
    yield Section("Parameters, with standard errors", rows)
    if len(labels) > 1:
        matrix = result.correlation.values
        rows = [[label, *(f"{r:.3f}" for r in matrix[k])] for k, label in enumerate(labels)]
        yield Section("Correlations", [["", *labels], *rows], True)
    count = sum(int(result[f"{name}_measured"].count()) for name in measured(result))
    unstated = [name for name in measured(result) if f"{name}_sd" not in result]
    scaled = "scaled by the residuals"
    if len(unstated) < len(measured(result)):
        scaled = f"as stated, but for {', '.join(unstated)}: {scaled}"
    freedom = count - len(labels)
    rows = [
        ["chi_square", f"{shown(result.chi_square.values)}, for {freedom} degrees of freedom"],
        ["errors", scaled if unstated else "as stated"],
        ["converged", shown(result.converged.values)],
    ]
    yield Section(f"The fit to {count} measurements", rows)
    along = {
        str(n): c
        for n, c in result.coords.items()
        if c.dims == ("case",) and (n == "case" or len({*c.values}) > 1)
    }
    along |= {n + end: result[n + end] for n in measured(result) for end in ("_measured", "")}
    cases = evenly_spaced(result.sizes.get("case", 0), _MOST_CASES)
    rows = [[shown(each.values[k]) for each in along.values()] for k in cases]
    header = [headed(paths.get(name, name), unit_of(each)) for name, each in along.items()]
    title = "Cases" if len(cases) == result.sizes.get("case") else f"{len(cases)} of the cases"
    yield Section(title, [header, *rows], True)


def propagated_outputs(result: xr.Dataset) -> list[str]:
    """The outputs whose uncertainty was found, with the one that matters most first."""
    return magnitude_first([str(n) for n in result.data_vars if f"{n}_correlation" in result])


def _in_words(design: xr.Dataset, name: str, paths: dict[str, str]) -> str:
    """An uncertain output as "0.31 W, 0.22 to 0.45 at 90 %, mostly from eps_factor"."""
    values, shares = np.atleast_1d(design[name].values), np.atleast_1d(design["quantile"].values)
    middle = values[shares == 0.5][0] if 0.5 in shares else float(design[f"{name}_mean"])
    low, high = values[shares.argmin()], values[shares.argmax()]
    if np.isnan(middle) or (low == high and len(shares) > 1):
        return shown(float(middle), unit_of(design[name]))
    # As many digits as tell the ends apart.
    width = abs(high - low) if np.isfinite(high - low) and high != low else abs(middle)
    digits = int(np.clip(np.nan_to_num(np.log10(abs(middle) / width) if middle else 0) + 2.5, 2, 8))
    text = f"{number(middle, digits)} {unit_of(design[name])}".strip()
    if len(shares) == 1:
        return f"{text} on average, {number(low, digits)} at {100 * shares[0]:g} %"
    text += f", {number(low, digits)} to {number(high, digits)} at {100 * np.ptp(shares):.4g} %"
    total = design.get(f"{name}_total_order")
    owed = design[f"{name}_correlation"] ** 2 if total is None else total
    explained = np.nan_to_num(np.atleast_1d(owed))
    # A correlation misses what is not monotone, so it must explain most of the spread itself.
    if len(explained) > 1 and (total is not None or explained.sum() > 0.7):
        causes = [paths.get(each, each) for each in design.input.values[np.argsort(-explained)]]
        alone = explained.max() > 0.55 * explained.sum()
        text += f", mostly from {causes[0]}" if alone else f", from {causes[0]} and {causes[1]}"
    return text


def propagation_sections(result: xr.Dataset) -> Iterator[Section]:
    dims, names, paths = grid_dims(result), propagated_outputs(result), recorded(result, "paths")
    rows = []
    for design in _designs(result):
        one = result.isel(place_of(result, design)).isel(time=-1, missing_dims="ignore")
        cells = table(result, {}, [design])
        for name in names[: 2 if dims else None]:
            own = [dim for dim in one[name].dims if dim != "quantile"]
            places = list(np.ndindex(*(one.sizes[dim] for dim in own)))
            for k in evenly_spaced(len(places), _MOST_ENTRIES):
                entry = one.isel(dict(zip(own, places[k], strict=True)))
                label = name + "".join(f"[{shown(entry[dim].values)}]" for dim in own)
                rows.append([*cells[1], label, _in_words(entry, name, paths)])
    end = f" at {last_time(result)}" if "time" in result.dims else ""
    yield Section(f"Results{end}", [[*cells[0], "output", ""], *rows] if dims else rows, bool(dims))
    first = result.get(f"{names[0]}_first_order")
    if first is not None and first.dims == ("input",):
        total = result[f"{names[0]}_total_order"].values
        inputs, rows = first.input.values, [["input", "alone", "in all"]]
        for k in np.argsort(-total):
            shares = f"{first.values[k]:.3f}", f"{total[k]:.3f}"
            rows.append([paths.get(inputs[k], inputs[k]), *shares])
        yield Section(f"Shares of the variance of {names[0]}", rows, True)
