"""Reads `uncertain`: a distribution for each of some inputs, or the result of a fit."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from shieldjax.calls.binding import Binding, as_mapping
from shieldjax.calls.paths import specifications
from shieldjax.declarations import Quantity
from shieldjax.errors import InputError, unknown, warn
from shieldjax.storage.results import open_result, recorded
from shieldjax.storage.workspace import require_memory
from shieldjax.uncertainty.distributions import Distribution, InputDistributions
from shieldjax.units.usual import trusted, warn_if_unusual
from shieldjax.units.values import check_numbers

_FORMS = {"min", "max"}, {"mean", "sd"}, {"median", "factor"}
_KEYS = "min", "max", "log", "mean", "sd", "median", "factor", "correlation"
_SAMPLES = Quantity(min=2, max=2**24, kind="count")
_SEED = Quantity(min=0, max=2**32, kind="count")
_MOST_INPUTS = 200
_BYTES_PER_DRAW = 64  # of one input, while the draws are made
# A fixed value further than this many deviations from the middle is no nominal one.
_NOMINAL = 3.0


def list_uncertain(uncertain: Any) -> dict[str, Any]:
    """Each input's distribution, as it was written."""
    if isinstance(uncertain, str | os.PathLike):
        with open_result(uncertain) as fitted:
            return _of_fit(fitted)
    if isinstance(uncertain, xr.Dataset):
        return _of_fit(open_result(uncertain))
    if isinstance(uncertain, list | tuple):
        parts = [list_uncertain(each) for each in uncertain]
        listed = {name: spec for part in parts for name, spec in part.items()}
        for name in [name for name in listed if sum(name in part for part in parts) > 1][:1]:
            raise InputError(f"uncertain gives {name} twice")
    else:
        listed = dict(specifications(as_mapping("uncertain", uncertain)))
    if not 1 <= len(listed) <= _MOST_INPUTS:
        raise InputError(f"uncertain must give the distributions of 1 to {_MOST_INPUTS} inputs")
    return listed


def _of_fit(fitted: xr.Dataset) -> dict[str, Any]:
    if "fit" not in fitted.attrs or "correlation" not in fitted:
        raise InputError("uncertain is a result, but not that of a fit")
    if fitted.correlation.ndim > 2:
        raise InputError(f"uncertain holds a fit for each {fitted.correlation.dims[0]}: select one")
    paths, vary = recorded(fitted, "paths"), recorded(fitted, "fit")["vary"]
    texts = [str(text) for text in fitted.parameter.values]
    means, deviations = (
        np.hstack([fitted[name + end].values for name in vary]) for end in ("", "_sd")
    )
    listed: dict[str, Any] = {}
    for k, text in enumerate(texts := [paths.get(text, text) for text in texts]):
        if not np.isfinite(deviations[k]):
            raise InputError(
                f"uncertain is a fit that could not determine {text}: fix it, and fit again"
            )
        others = dict(zip(texts[:k], fitted.correlation.values[k].tolist(), strict=False))
        listed[text] = {"mean": means[k].item(), "sd": deviations[k].item(), "correlation": others}
    if not fitted.converged:
        warn("uncertain is a fit that did not converge")
    for warning in fitted.attrs.get("warnings", "").splitlines():
        warn(f"uncertain is a fit with a warning: {warning}")
    return trusted(listed)


def read_distributions(
    binding: Binding, listed: Mapping[str, Any], samples: Any, seed: Any
) -> tuple[InputDistributions, dict[str, Any]]:
    """The distributions and their record. Each input is bound to its median, not a fixed value."""
    listed, distributions, record = binding.paths.renamed(listed, "uncertain"), {}, {}
    for name, spec in listed.items():
        nominal = binding.reassign(name, "uncertain")
        each, record[name] = _read(name, spec, binding.model.quantity(name))
        distributions[name], binding.fixed[name] = each, each.median
        low, high = each.at(np.array([-_NOMINAL, _NOMINAL]))
        plain = isinstance(nominal, np.ndarray) and not nominal.ndim
        if nominal is not None and not (plain and low <= nominal <= high):
            warn(f"the fixed value of {name} is not used: uncertain puts it near {each.median:.4g}")
    correlation = _correlation(binding, listed, record)
    samples, seed = (
        int(check_numbers("samples", samples, _SAMPLES)),
        int(check_numbers("seed", seed, _SEED)),
    )
    require_memory(_BYTES_PER_DRAW * samples * len(listed), "take fewer samples")
    joint = InputDistributions(distributions, correlation, samples, seed)
    return joint, {"uncertain": record, "samples": samples, "seed": seed}


def _read(name: str, spec: Any, quantity: Quantity) -> tuple[Distribution, dict[str, Any]]:
    if quantity.kind != "real":
        raise InputError(f"uncertain.{name}: {name} is not a continuous number. Put it in over")
    for key in spec if isinstance(spec, Mapping) else ():
        if key not in _KEYS:
            raise unknown(f"key of uncertain.{name}:", key, _KEYS)
    keys = spec.keys() - {"correlation"} if isinstance(spec, Mapping) else set()
    if keys - {"log"} != _FORMS[0] and keys - _FORMS[0] not in _FORMS[1:]:
        raise InputError(
            f"uncertain.{name} needs min and max, or mean and sd, or median and factor"
        )
    value = replace(quantity, allow_inf=False, allow_nan=False, increasing=False)
    kinds = {"sd": Quantity(quantity.unit, min=0, difference=True), "factor": Quantity(min=1)}
    numbers: dict[str, Any] = {}
    for key in sorted(keys - {"log"}):
        if key == "sd" and quantity.unit != "1" and str(spec[key]).rstrip().endswith("%"):
            number = abs(numbers["mean"]) * check_numbers(f"{name}.sd", spec[key], Quantity(min=0))
        else:
            number = check_numbers(f"{name}.{key}", spec[key], kinds.get(key, value))
        if number.ndim:
            raise InputError(f"uncertain.{name}.{key} is one number. An entry is written {name}[1]")
        if key in ("mean", "median"):
            warn_if_unusual(name, spec[key], quantity)
        numbers[key] = float(number)
    log, centre = (
        spec.get("log", "median" in keys),
        numbers.get("mean", numbers.get("median", math.nan)),
    )
    if not isinstance(log, bool):
        raise InputError(f"uncertain.{name}.log = {log!r}: it must be true or false")
    low, high = (
        numbers.get("min", max(quantity.min, 0) if log else quantity.min),
        numbers.get("max", quantity.max),
    )
    if log and numbers.get("median", low) <= 0:
        raise InputError(f"uncertain.{name} is logarithmic, so it must lie above 0")
    if low > high or centre < low or centre > high:
        listed = ", ".join(f"{key} = {number:g}" for key, number in numbers.items())
        raise InputError(f"uncertain.{name}: {listed} are out of order")
    spread = numbers.get("sd", numbers.get("factor", math.nan))
    return Distribution(low, high, log, centre, spread), numbers | (
        {"log": True} if spec.get("log") else {}
    )


def _correlation(binding: Binding, listed: Mapping[str, Any], record: dict[str, Any]) -> np.ndarray:
    names, matrix = list(listed), np.eye(len(listed))
    for row, (name, spec) in enumerate(listed.items()):
        for text, value in as_mapping(f"{name}.correlation", spec.get("correlation")).items():
            if (other := binding.paths.name(text)) not in names or other == name:
                raise unknown(f"other uncertain input, in {name}.correlation:", text, names)
            share = float(
                check_numbers(f"{name}.correlation.{text}", value, Quantity(min=-1, max=1))
            )
            if record[other].get("correlation", {}).get(name, share) != share:
                raise InputError(f"{name} and {other} are given two different correlations")
            matrix[row, names.index(other)] = matrix[names.index(other), row] = share
            record[name].setdefault("correlation", {})[other] = share
    if np.linalg.eigvalsh(matrix)[0] < -1e-6:
        raise InputError("the correlations in uncertain contradict each other")
    return matrix


def read_quantiles(name: str, value: Any) -> tuple[float, ...]:
    shares = check_numbers(name, value, Quantity(min=0, max=1), tidy=True)
    if shares.ndim > 1 or not shares.size or len(np.unique(shares)) < shares.size:
        raise InputError(f"{name} = {value!r}: it must be different numbers between 0 and 1")
    return tuple(shares.ravel().tolist())
