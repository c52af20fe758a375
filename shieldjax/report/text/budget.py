"""A cryostat's heat budget: what reaches each stage, by which way, and where it goes."""

import numpy as np
import xarray as xr

from shieldjax.report.labels import Section, headed, number, shown, unit_of
from shieldjax.storage.results import recorded

_GAPS = {"radiation": "gap_radiation", "spacers": "gap_spacer", "gas": "gap_gas"}
TERMS = (*_GAPS, "supports", "power")
PASSED = "passed_inward"


def has_budget(result: xr.Dataset) -> bool:
    fixed = recorded(result, "fixed")
    needed = [*_GAPS.values(), "stage_load", *["support_heat"] * bool(fixed.get("supports"))]
    whole = "stages" in fixed and result.sizes.get("stage") == len(fixed["stages"])
    return whole and "propagation" not in result.attrs and all(name in result for name in needed)


def budget(result: xr.Dataset) -> xr.Dataset:
    """Each term along `stage`. A stage's terms, less what it passes inward, are its load."""
    load, stages = result.stage_load, result.stage.values.astype(str).tolist()

    def spread(values: xr.DataArray, dim: str, at: list[int]) -> xr.DataArray:
        """The sum at each stage, given the stage that each entry is `at`."""
        return (values * xr.DataArray(np.eye(len(stages))[at], dims=(dim, "stage"))).sum(
            dim, skipna=False
        )

    gaps = list(range(len(stages) - 1))
    terms = {term: spread(result[name], "gap", gaps) for term, name in _GAPS.items()}
    passed = spread(
        result.gap_radiation + result.gap_spacer + result.gap_gas, "gap", [k + 1 for k in gaps]
    )
    terms["supports"] = 0 * passed
    if supports := recorded(result, "fixed").get("supports"):
        inner, outer = zip(
            *(sorted(map(stages.index, each["between"])) for each in supports), strict=True
        )
        terms["supports"] = spread(result.support_heat, "support", list(inner))
        passed = passed + spread(result.support_heat, "support", list(outer))
    power = load + passed - sum(terms.values())
    # It is found by difference, so what is left of the solver's tolerance is no power.
    rounding = 1e-6 if result.attrs.get("precision") == "float64" else 1e-3
    terms["power"] = power.where(~(abs(power) < rounding * (abs(passed) + abs(load))), 0)
    unit = {"units": load.attrs.get("units", "W")}
    return xr.Dataset({k: v.assign_attrs(unit) for k, v in (terms | {PASSED: passed}).items()})


def budget_section(design: xr.Dataset, title: str = "Heat budget") -> Section:
    terms, warm = budget(design), design.get("stage_temperature")
    rows = [["stage", *([] if warm is None else [headed("temperature", unit_of(warm))])]]
    rows[0] += [*TERMS, "passed inward", "load"]
    for k, name in enumerate(design.stage.values):
        values = np.array([terms[term].values[k] for term in TERMS])
        marks = [" *" * bool(value == values.max() > 0) for value in values]
        cells = [number(value, 4) + mark for value, mark in zip(values, marks, strict=True)]
        rest = [number(each.values[k], 4) for each in (terms[PASSED], design.stage_load)]
        rows.append([str(name), *([] if warm is None else [shown(warm.values[k])]), *cells, *rest])
    return Section(
        f"{title}, in {unit_of(design.stage_load)}; * marks each stage's largest term", rows, True
    )
