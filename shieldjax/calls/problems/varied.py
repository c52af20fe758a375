"""Reads `vary`: the choices and intervals that an optimisation searches."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from shieldjax.calls import spacing
from shieldjax.calls.axes import RANGE_KEYS, RawAxis, axis_values, coordinate
from shieldjax.calls.binding import Binding, longest_dimensions
from shieldjax.calls.columns import as_column, plain
from shieldjax.declarations import Quantity
from shieldjax.errors import InputError, unknown, warn
from shieldjax.units.values import check_numbers

MAX_UNKNOWNS = 2000
_LENGTH = Quantity(min=1, max=MAX_UNKNOWNS, kind="count")
_KEYS = ("min", "max", "log", "each", "choices", "spacing")


@dataclass
class Varied:
    """The inputs to vary, other than plain choices, which become axes of the binding."""

    bounds: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    log: set[str] = field(default_factory=set)
    spacing: dict[str, float] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)  # checked entries
    each: dict[str, int | None] = field(default_factory=dict)  # its length, if it states one
    record: dict[str, Any] = field(default_factory=dict)


def read_vary(binding: Binding, vary: Mapping[str, Any]) -> Varied:
    if not vary:
        raise InputError(
            "vary is empty: name at least one input, with its choices or its min and max"
        )
    binding.claim(vary, "vary")
    varied = Varied()
    for name, spec in vary.items():
        quantity = binding.model.quantity(name)
        if type(spec) is tuple and [*map(type, spec)] == [float] * 2 and quantity.kind == "real":
            warn(
                f"vary.{name} = {spec} is taken as two choices, and a list says so. For all that "
                f'lies between them, write {{"min": {min(spec)}, "max": {max(spec)}}}'
            )
        if not isinstance(spec, Mapping) or {"start", "stop"} & spec.keys():
            spec = {"choices": spec}
        for key in spec:
            if key not in _KEYS:
                raise unknown(f"key of vary.{name}:", key, (*_KEYS, *RANGE_KEYS[:-1]))
        keys = spec.keys() - {"each"}
        if keys != {"choices"} and keys - {"log", "spacing"} != {"min", "max"}:
            raise InputError(f"vary.{name} must be a list of choices, or have both min and max")
        if (each := spec.get("each", False)) is not False:
            if quantity.unit and not quantity.dims:
                raise InputError(f"vary.{name}: each does not apply, since {name} is one value")
            varied.each[name] = (
                None if each is True else int(check_numbers(f"{name}.each", each, _LENGTH))
            )
        if "choices" not in spec and quantity.kind == "count":
            low, high = _read_bounds(name, spec, quantity)
            spec = {"choices": range(int(low), int(high) + 1)}
        if "choices" in spec:
            values = axis_values(name, spec["choices"], quantity)
            if each:
                entries = varied.options[name] = binding.checker.entries(name, values, quantity)
            else:
                entries = binding.add_axis(name, RawAxis({name: values}), record=False)[name]
            varied.record[name] = {"choices": _compact(entries), "each": each}
            continue
        low, high = varied.bounds[name] = _read_bounds(name, spec, quantity)
        if low.ndim:
            varied.each[name] = len(low)
        if spec.get("log"):
            varied.log.add(name)
        varied.record[name] = {
            "min": plain(low),
            "max": plain(high),
            "log": name in varied.log,
            "each": each,
        }
        if "spacing" in spec:
            least = _read_spacing(name, spec["spacing"], quantity, name in varied.each)
            varied.spacing[name] = varied.record[name]["spacing"] = least
    return varied


def _read_spacing(name: str, value: Any, quantity: Quantity, is_list: bool) -> float:
    least = check_numbers(f"{name}.spacing", value, Quantity(quantity.unit, min=0, difference=True))
    if least.ndim or not is_list:
        raise InputError(
            f"vary.{name}.spacing is one number, the least rise from each entry to the next, and "
            "goes with each = true"
        )
    return float(least)


def _compact(entries: Any) -> Any:
    if isinstance(entries, np.ndarray) and entries.ndim == 1 and len(entries) > 100:
        spaced = {"start": entries[0].item(), "stop": entries[-1].item(), "num": len(entries)}
        if any(np.array_equal(entries, f(*spaced.values())) for f in (np.linspace, spacing.linear)):
            return spaced
    return plain(entries)


def _read_bounds(
    name: str, spec: Mapping[str, Any], quantity: Quantity
) -> tuple[np.ndarray, np.ndarray]:
    if quantity.kind in ("material", "option", "text"):
        raise InputError(
            f"vary.{name} is an interval, but {name} is not a number: list its choices"
        )
    finite = replace(quantity, allow_inf=False, increasing=False)
    low, high = (check_numbers(f"{name}.{key}", spec[key], finite) for key in ("min", "max"))
    most = 0 if quantity.unit and not quantity.dims else 1
    if max(low.ndim, high.ndim) > most or (low.ndim and high.ndim and low.shape != high.shape):
        lists = ", or lists of the same length" if most else ""
        raise InputError(f"vary.{name}: min and max must be single numbers{lists}")
    low, high = np.broadcast_arrays(low, high)
    if (np.isnan(low) != np.isnan(high)).any() or np.isnan(low).all():
        raise InputError(
            f"vary.{name}: NaN must be in both min and max, and some shield must have numbers"
        )
    if (low > high).any():
        raise InputError(f"vary.{name}: min = {plain(low)} is above max = {plain(high)}")
    if not isinstance(spec.get("log", False), bool):
        raise InputError(f"vary.{name}.log = {spec['log']!r}: it must be true or false")
    if spec.get("log") and (low <= 0).any():
        raise InputError(f"vary.{name} is logarithmic, so min = {plain(low)} must be above 0")
    return low, high


def count_slots(binding: Binding, varied: Varied) -> tuple[int, str]:
    """How many values an `each` input has, and the input that counts them, if the model has one."""
    model = binding.model
    count = next((name for name, quantity in model.inputs.items() if quantity.counts), "")
    if not varied.each:
        return 0, count
    dim = model.quantity(count).counts
    longest = longest_dimensions(model, binding.grid()).get(dim)
    stated = {
        name: length
        for name, length in varied.each.items()
        if length is not None
        and (name in varied.options or model.quantity(name).dims[:1] == (dim,))
    }
    lengths = set(stated.values()) | ({longest} - {None})
    if len(lengths) > 1:
        raise InputError(
            f"vary gives {stated} values, one per {dim}, but there are {longest or 'other numbers'}"
        )
    slots = next(iter(lengths), 0) or 0
    for name, length in varied.each.items():
        if length is None and not slots:
            source = f"give {count} of at least 1" if count else "write each = N"
            raise InputError(f"vary.{name} has each = true, but nothing says how many: {source}")
    return slots, count


def option_table(binding: Binding, options: Mapping[str, Any]) -> tuple[dict, dict]:
    """Every combination of one shield's choices, as stacked values and as labels."""
    table, labels = {}, {}
    if math.prod(map(len, options.values())) > MAX_UNKNOWNS:
        raise InputError(
            f"vary gives each shield more than {MAX_UNKNOWNS:,} choices, which is the limit"
        )
    combinations = np.array(
        list(itertools.product(*(range(len(each)) for each in options.values())))
    )
    for (name, entries), rows in zip(options.items(), combinations.T, strict=True):
        column = as_column(entries)
        shown, single = coordinate(name, entries, binding.model.quantity(name))
        if len(column.variants) > 1 or not single or binding.model.quantity(name).kind == "option":
            raise InputError(f"vary.{name}: with each, every choice must be one number or material")
        table[name], labels[name] = column.rows(rows), shown.values[rows]
    return table, labels
