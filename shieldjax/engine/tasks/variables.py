"""Decides which variables a result has, and their dimensions, units and names."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from shieldjax.declarations import Flag, Quantity
from shieldjax.engine.description.grid import Grid
from shieldjax.engine.description.model import Model, Output, dims_for, outputs_of, specification_of
from shieldjax.engine.description.paths import Path, list_length
from shieldjax.engine.description.shapes import Shapes, cast
from shieldjax.engine.tasks.evaluation import Evaluation, gradient_name, numbers_of
from shieldjax.errors import InputError, unknown
from shieldjax.numerics.floats import NUDGE
from shieldjax.traits import Specification, Traits

# Outputs along this dimension are the point of a model, so a grid keeps them by default.
HISTORY = "time"


@dataclass(frozen=True)
class AvailableOutputs:
    """What a model can give on a grid."""

    outputs: Mapping[str, Output]
    flags: tuple[Flag, ...]
    unavailable: Mapping[str, str]  # output to what it lacks
    notices: list[str]  # of inputs that were given and are ignored
    lacking: frozenset[str]  # outputs for which some material has no data

    def by_default(self, named: Iterable[str] = ()) -> "AvailableOutputs":
        """For a call with no `outputs`: a lack of data draws a warning only if it is `named`."""
        quiet = (self.lacking & self.outputs.keys()) - {*named}
        changed = {name: replace(self.outputs[name], warns_of_nan=False) for name in quiet}
        return replace(self, outputs={**self.outputs, **changed})

    def pick(self, name: object, role: str = "output") -> Output:
        if isinstance(name, str) and name in self.unavailable:
            raise InputError(f"{role} {name!r} needs {self.unavailable[name]}")
        if not isinstance(name, str) or name not in self.outputs:
            raise unknown(role, name, self.outputs)
        return self.outputs[name]


def _widest(outputs: Iterable[Output]) -> Output:
    ranked = sorted(outputs, key=lambda output: len(output.shape))
    shapes = [each.shape + (1,) * (len(ranked[-1].shape) - len(each.shape)) for each in ranked]
    return replace(ranked[-1], shape=tuple(map(max, zip(*shapes, strict=True))))


def available_outputs(
    model: Model, grid: Grid, dtype: str, more: Mapping[str, Any] | None = None
) -> AvailableOutputs:
    """What a model gives on a grid that has `more` inputs too. Its static checks raise here."""
    found, specifications, given, used = [], [], set[str](), set[str]()
    for group in grid.groups:
        point = {**grid.first_point(group), **(more or {})}
        shapes = Shapes.of(cast(point, dtype))
        specifications.append(specification := specification_of(model, shapes))
        _check_entries(model, grid, group, point, specification)
        found.append(outputs_of(model, shapes, dtype))
        here = model.roots(name for name, value in point.items() if value is not None)
        given |= here
        used |= here - specification.ignored.keys()
    outputs, flags = dict(found[0][0]), found[0][1]
    if len(found) > 1:
        # An output that needs an input may be left out where that is.
        kinds = [
            ({n for n, x in each.items() if not (x.quantity.needs or x.quantity.condition)}, f)
            for each, f in found
        ]
        if any(kind != kinds[0] for kind in kinds):
            raise InputError(f"model {model.name} returns other outputs as its options change")
        names = [name for name in outputs if all(name in each for each, _ in found)]
        outputs = {name: _widest(each[name] for each, _ in found) for name in names}
    unavailable, provided = {}, {name for each in specifications for name in each.provides}
    for name, output in outputs.items():
        quantity = output.quantity
        if quantity.needs in model.inputs and quantity.needs not in given:
            unavailable[name] = f"the input {quantity.needs!r}"
        elif quantity.condition and model.traits and name not in provided:
            unavailable[name] = quantity.condition
        causes = dict.fromkeys(each.lacking.get(name) for each in specifications)
        if lacking := ", ".join(filter(None, causes)):
            quantity = replace(quantity, undefined=f"{quantity.undefined} ({lacking})")
            outputs[name] = replace(output, quantity=quantity)
    ignored: dict[str, list[str]] = {}
    for name in model.inputs:
        if name in given - used:
            why = next(each.ignored[name] for each in specifications if name in each.ignored)
            ignored.setdefault(why, []).append(name)
    notices = [
        f"{', '.join(names)} {'has' if len(names) == 1 else 'have'} no effect: {why}"
        for why, names in ignored.items()
    ]
    outputs = {name: each for name, each in outputs.items() if name not in unavailable}
    incomplete = (name for each in specifications for name, who in each.lacking.items() if who)
    return AvailableOutputs(outputs, flags, unavailable, notices, frozenset(incomplete))


def _check_entries(
    model: Model, grid: Grid, group: tuple, point: Mapping[str, Any], specification: Specification
) -> None:
    """Refuse a path to an entry that its list lacks at some point."""
    for path in model.paths:
        if not path.is_entry or point.get(path.name) is None:
            continue
        quantity = model.quantity(path.root)
        whole = Path(path.root, path.steps[:-1]).read(model.root_value(path.root, point))
        if whole is None or isinstance(whole, Mapping):
            problem = "was not given" if whole is None else "is a curve"
            raise InputError(f"{path}: {path.root} {problem}. Give its other entries in fixed")
        length, hint = list_length(whole), ""
        if length is None and quantity.dims and quantity.dims[0] in specification.lengths:
            length = specification.lengths[quantity.dims[0]]
            for name, each in model.inputs.items():
                if each.counts in specification.lengths:
                    least = _least(grid, group, name, specification.implied.get(name, length))
                    length -= specification.lengths[each.counts] - least
                    hint = f" where {name} = {least}"
        if not length or int(path.steps[-1]) > length:
            entries = f"the entries 1 to {length}" if length else "no entries"
            raise InputError(f"{path}: {path.root} has {entries}{hint}")


def _least(grid: Grid, group: tuple, name: str, default: int) -> int:
    given = grid.fixed.get(name)
    for axis, positions in zip(grid.axes, group, strict=True):
        given = axis.columns[name].rows(positions) if name in axis.columns else given
    return default if given is None else int(np.min(getattr(given, "value", given)))


def as_names(what: str, names: Any) -> list[str]:
    several = isinstance(names, Iterable) and not isinstance(names, str | Mapping)
    listed = list(names) if several else [names]
    if not all(isinstance(name, str) for name in listed):
        shown = listed if several else names
        raise InputError(f"{what} = {shown!r}: it must be a name or a list of names")
    return list(dict.fromkeys(listed))


def gradient_pairs(gradients: object) -> list[tuple[str, str]]:
    if gradients is not None and not isinstance(gradients, Mapping):
        raise InputError(f"gradients = {gradients!r}: it must map each output to its inputs")
    return [
        (output, wrt)
        for output, inputs in (gradients or {}).items()
        for wrt in as_names(f"gradients.{output}", inputs)
    ]


def choose_outputs(available: AvailableOutputs, outputs: object, one_point: bool) -> list[str]:
    if outputs is not None:
        names = as_names("outputs", outputs)
        for name in names:
            available.pick(name)
        return names
    usual = [
        name
        for name, each in available.outputs.items()
        if not each.dims or HISTORY in each.dims or each.quantity.on_grid
    ]
    return list(available.outputs) if one_point or not usual else usual


def unit_ratio(above: str, below: str) -> str:
    """The CF unit of a derivative: "W m-2" over "m" is "W m-3"."""
    if not above or not below:
        return ""
    powers: Counter[str] = Counter()
    for unit, sign in ((above, 1), (below, -1)):
        for factor in unit.split():
            if match := re.fullmatch(r"([^\W\d]+)(-?\d+)?", factor):
                powers[match[1]] += sign * int(match[2] or 1)
            elif factor != "1":
                return f"({above})/({below})"
    return " ".join(f"{u}{'' if p == 1 else p}" for u, p in powers.items() if p) or "1"


def _gradient(
    model: Model, grid: Grid, available: AvailableOutputs, output: str, wrt: str
) -> Output:
    above, below = available.pick(output), model.quantity(wrt)
    if not np.issubdtype(above.dtype, np.floating):
        raise InputError(f"gradients: the output {output!r} is not a continuous number")
    samples = [grid.first_point(group).get(wrt) for group in grid.groups]
    numbers = [numbers_of(sample) for sample in samples]
    if below.kind != "real" or not all(isinstance(x, np.ndarray | np.floating) for x in numbers):
        absent = any(sample is None for sample in samples)
        problem = "was not given" if absent else "is not continuous"
        raise InputError(f"gradients: the input {wrt!r} {problem}")
    if len({x.ndim for x in numbers}) > 1:
        raise InputError(f"gradients: {wrt!r} is one value at some points and a list at others")
    shape = tuple(map(max, zip(*(x.shape for x in numbers), strict=True)))
    dims = dims_for(wrt, below, len(shape))
    if isinstance(samples[0], Mapping):
        dims = (f"{wrt}_point",)
    dims = tuple(f"wrt_{dim}" if dim in above.dims else dim for dim in dims)
    quantity = Quantity(
        unit_ratio(above.quantity.unit, below.unit),
        f"derivative of {above.quantity.long_name} with respect to {below.long_name}",
        undefined=above.quantity.undefined,
    )
    return Output(quantity, above.dims + dims, above.shape + shape, above.dtype)


def plan_evaluation(
    model: Model,
    grid: Grid,
    available: AvailableOutputs,
    outputs: list[str],
    pairs: list[tuple[str, str]],
) -> tuple[Evaluation, dict[str, Output]]:
    """The task that computes these outputs and gradients, and a description of each."""
    variables = {name: available.outputs[name] for name in outputs}
    variables |= {gradient_name(*pair): _gradient(model, grid, available, *pair) for pair in pairs}
    if not variables:
        raise InputError("outputs is empty: name at least one, or leave it out")
    # A model with flags pads its lists with NaN, and says itself where its outputs have no answer.
    padded = bool(available.flags) or len(grid.groups) > 1
    flagged = {n for n in outputs if available.flags and not variables[n].quantity.undefined}
    nan_checked = tuple(
        name
        for name, each in variables.items()
        if np.issubdtype(each.dtype, np.floating)
        and not (name in flagged or (each.dims and padded))
    )
    shapes = tuple((name, each.shape) for name, each in variables.items())
    task = Evaluation(model, tuple(outputs), tuple(pairs), shapes, available.flags, nan_checked)
    detail = "" if (model.traits or Traits()).closed_form else "excess"
    nudged = bool(pairs) and is_nudged(model, grid)
    return replace(task, detail=detail, separate_pass=nudged), variables


def is_nudged(model: Model, grid: Grid) -> bool:
    """Whether differentiating would move some input off zero, and so change the values."""
    nudged = {*(model.traits or Traits()).nudged}
    return any(_touches_zero(grid, name) for name in model.inputs if model.roots([name]) <= nudged)


def _touches_zero(grid: Grid, name: str) -> bool:
    numbers = map(numbers_of, grid.values_of(name))
    return any(np.any(values < max(NUDGE.values())) for values in numbers)
