"""Reads what `optimize` is asked: the objectives, around what it varies and its limits."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from shieldjax.algorithms.box import Box, Interval
from shieldjax.calls.binding import Binding, as_mapping
from shieldjax.calls.paths import undotted
from shieldjax.calls.problems.constraints import AskedLimits, read_limits
from shieldjax.calls.problems.measures import Measurable, Measure
from shieldjax.calls.problems.optimizers import read_method
from shieldjax.calls.problems.uncertain import read_distributions
from shieldjax.calls.problems.varied import (
    MAX_UNKNOWNS,
    Varied,
    count_slots,
    option_table,
    read_vary,
)
from shieldjax.declarations import Quantity
from shieldjax.engine.description.grid import Grid
from shieldjax.engine.tasks.faults import no_answer_bits
from shieldjax.engine.tasks.variables import available_outputs
from shieldjax.errors import InputError, warn
from shieldjax.optimisation.problem.definition import (
    DRAWS,
    OPTIONS,
    QUANTILE,
    WEIGHTS,
    Problem,
    Term,
)
from shieldjax.optimisation.problem.statement import Derived, Statement
from shieldjax.storage.names import unused
from shieldjax.units.values import check_numbers

_STARTS = Quantity(min=1, max=10_000, kind="count")
_QUANTILE = Quantity(min=0.5, max=1)
_FRONT_POINTS = Quantity(min=2, max=1000, kind="count")


class _Goal(NamedTuple):
    sense: int  # 1 to minimise, and -1 to maximise
    measures: list[Measure]
    weights: np.ndarray | None  # if it is a sum

    @property
    def terms(self) -> tuple[Term, ...]:
        signs = [1] if self.weights is None else np.sign(self.weights).astype(int).tolist()
        return tuple(
            Term(m.entry, self.sense * s) for m, s in zip(self.measures, signs, strict=True)
        )

    @property
    def record(self) -> Any:
        if self.weights is None:
            return self.measures[0].text
        return dict(zip((each.text for each in self.measures), self.weights.tolist(), strict=True))


def state_problem(
    binding: Binding, *, minimize: Any, maximize: Any, vary: Any, limits: AskedLimits, starts: Any,
    front_points: Any, uncertainty: Mapping[str, Any] | None, dtype: str, asked: Mapping[str, Any],
    optimizer: Any, steps: Any, learning_rate: Any,
) -> Statement:  # fmt: skip
    """`asked` holds the call's other arguments, to be recorded with these.

    `uncertainty` holds `uncertain`, with its `quantile`, `samples` and `seed`.
    """
    model, n_point_axes = binding.model, len(binding.axes)
    wanted = _list_objectives(minimize, maximize)
    vary = binding.paths.renamed(dict(undotted(as_mapping("vary", vary))), "vary")
    varied = read_vary(binding, vary)
    distributions, draws, recorded = _read_uncertainty(binding, uncertainty)
    slots, count = count_slots(binding, varied)
    grid = binding.grid({model.quantity(count).counts: slots} if count and varied.each else None)
    box = _box(binding, varied, slots, count in grid.swept)
    options, labels = option_table(binding, varied.options)
    shapes = dict.fromkeys(vary, ()) | {name: (n or slots,) for name, n in varied.each.items()}
    problem = _outline(binding, box, varied, shapes, slots, count)
    sample = {each.name: each.low for each in box.intervals}
    available = available_outputs(
        model, grid, dtype, sample | problem.picked(np.zeros(slots, int), options)
    )

    known = Measurable(binding, available, shapes)
    goals = [_read_goal(sense, each, known) for sense, each in wanted]
    if len(goals) == 2 and goals[0].record == goals[1].record:
        raise _miscounted(wanted)
    bounded = read_limits(limits, known, Grid(grid.fixed, grid.axes[:n_point_axes]), dtype)
    problem = replace(
        problem,
        objectives=tuple(goal.terms for goal in goals),
        constraints=tuple(map(Term, (each.entry for each in bounded.measures), bounded.sides)),
        no_answer_bits=no_answer_bits(available.flags),
    )
    if (unknowns := box.size + slots * problem.n_options) > MAX_UNKNOWNS:
        raise InputError(f"vary has {unknowns:,} unknowns; the limit is {MAX_UNKNOWNS:,}")
    n_starts = int(check_numbers("starts", starts, _STARTS))
    if front_points is not None:
        front_points = int(check_numbers("front_points", front_points, _FRONT_POINTS))
        if len(goals) < 2:
            raise InputError("front_points is for a front: name two objectives")
    method, of_method = read_method(optimizer, steps, learning_rate, box.size, dtype)
    if not box.size and any(of_method.values()):
        warn("optimizer and steps are for intervals, and vary has only choices: they are not used")
    call = {
        "minimize": [goal.record for goal in goals if goal.sense > 0],
        "maximize": [goal.record for goal in goals if goal.sense < 0],
        "vary": varied.record,
        "subject_to": bounded.record,
        "starts": n_starts,
        "front_points": front_points,
        **of_method,
        **asked,
    }
    names, derived = _derived(goals, bounded.measures, {*available.outputs, *model.inputs})
    weights = tuple(None if goal.weights is None else np.abs(goal.weights) for goal in goals)
    return Statement(
        problem=problem,
        box=box,
        points=bounded.points,
        choices=grid.axes[n_point_axes:],
        settings={WEIGHTS: weights, OPTIONS: options, **draws},
        limits=bounded.values,
        bands=bounded.bands,
        starts=_starting_points(n_starts, box.size),
        front_points=front_points,
        available=available,
        goals=names,
        senses=tuple(goal.sense for goal in goals),
        derived=derived,
        option_labels=labels,
        dtype=dtype,
        method=method,
        study=binding.record(
            optimization={k: value for k, value in call.items() if value} | recorded
        ),
        distributions=distributions,
    )


def _read_uncertainty(
    binding: Binding, uncertainty: Mapping[str, Any] | None
) -> tuple[Any, dict, dict]:
    """The distributions, the settings that carry them to the model, and their record."""
    if uncertainty is None:
        return None, {}, {}
    distributions, record = read_distributions(
        binding, uncertainty["uncertain"], uncertainty["samples"], uncertainty["seed"]
    )
    share = check_numbers("quantile", uncertainty["quantile"], _QUANTILE)
    if share.ndim:
        raise InputError("quantile must be one number")
    return (
        distributions,
        {DRAWS: distributions.draws(), QUANTILE: share},
        record | {"quantile": float(share)},
    )


def _list_objectives(minimize: Any, maximize: Any) -> list[tuple[int, Any]]:
    wanted = []
    for what, given, sense in ("minimize", minimize, 1), ("maximize", maximize, -1):
        listed = [] if given is None else [given] if isinstance(given, str | Mapping) else given
        listed = list(listed) if hasattr(listed, "__iter__") else [None]
        if not all(isinstance(each, str | Mapping) and each for each in listed):
            raise InputError(
                f"{what} = {given!r}: it must be a name, names with their weights, or a list of two"
            )
        wanted += [(sense, each) for k, each in enumerate(listed) if each not in listed[:k]]
    if not 1 <= len(wanted) <= 2:
        raise _miscounted(wanted)
    return wanted


def _miscounted(wanted: list[tuple[int, Any]]) -> InputError:
    named = ", ".join(str(each) for _, each in wanted) or "none"
    return InputError(f"minimize and maximize must name one objective, or two that differ: {named}")


def _flattened(weights: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, weight in weights.items():
        if isinstance(weight, Mapping):  # a dotted key in TOML
            yield from _flattened(weight, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", weight


def _read_goal(sense: int, wanted: Any, known: Measurable) -> _Goal:
    given = {wanted: 1} if isinstance(wanted, str) else dict(_flattened(wanted))
    measures = [known.find(text, "objective") for text in given]
    for measure in measures:
        if {*measure.output.shape} - {1}:
            raise InputError(
                f"the objective {measure.text!r} is a list of values: it must be one number, "
                f"such as {measure.text}[1]"
            )
    weights = [check_numbers(f"the weight of {text}", x, Quantity()) for text, x in given.items()]
    if any(weight.ndim for weight in weights) or not any(weights):
        raise InputError(f"{wanted}: each weight must be one number, and not all of them 0")
    counting = [each for each, weight in zip(measures, weights, strict=True) if weight]
    summed = np.array([weight for weight in weights if weight], float)
    return _Goal(sense, counting, None if isinstance(wanted, str) else summed)


def _derived(
    goals: list[_Goal], limited: list[Measure], taken: set[str]
) -> tuple[tuple[str, ...], dict[str, Derived]]:
    """What the result calls each objective; and the entries and sums that it shows."""
    parts = (
        each for each in (*(m for g in goals for m in g.measures), *limited) if each.entry.index
    )
    derived = {each.name: Derived(each.output.quantity, ((each.entry, 1),)) for each in parts}
    names = []
    for goal in goals:
        names.append(goal.measures[0].name)
        if goal.weights is not None:
            names[-1] = unused("objective", {*taken, *derived})
            pairs = list(zip(goal.measures, goal.weights.tolist(), strict=True))
            words = " + ".join(f"{weight:g} × {each.text}" for each, weight in pairs)
            units = {each.output.quantity.unit for each in goal.measures}
            quantity = Quantity(units.pop() if len(units) == 1 else "1", words)
            derived[names[-1]] = Derived(quantity, tuple((m.entry, w) for m, w in pairs))
    return tuple(names), derived


def _box(binding: Binding, varied: Varied, slots: int, count_varies: bool) -> Box:
    intervals = []
    for name, ends in varied.bounds.items():
        shape = (varied.each[name] or slots,) if name in varied.each else ()
        low, high = (np.broadcast_to(end, shape) for end in ends)
        ordered = shape and binding.model.quantity(name).in_order
        spacing = varied.spacing.get(name, 0.0 if ordered else None)
        intervals.append(interval := Interval(name, low, high, name in varied.log, spacing))
        if spacing is not None and not (count_varies or interval.fits(np.array(low.size))):
            apart = f", {spacing:g} apart" if spacing else ""
            raise InputError(
                f"vary.{name}: its bounds cannot hold {low.size} values in order{apart}"
            )
    return Box(tuple(intervals))


def _outline(
    binding: Binding, box: Box, varied: Varied, shapes: Mapping[str, tuple], slots: int, count: str
) -> Problem:
    """The problem, still without its objectives and limits."""
    model, lists, measured = binding.model, [], []
    for name in varied.each if count else ():
        dims, more = model.quantity(name).dims[:1], shapes[name][0] - slots
        between = bool(dims) and dims != (model.quantity(count).counts,)  # it is a list of gaps
        if more == 0 or (more == 1 and between):
            lists.append((name, more))
            measured += [name] * bool(between and model.traits and binding.gives(count))
    return Problem(
        model=model,
        objectives=(),
        constraints=(),
        intervals=tuple((each.name, each.low.shape) for each in box.intervals),
        options=tuple(varied.options),
        n_options=math.prod(map(len, varied.options.values())) if varied.options else 0,
        n_slots=slots,
        count=count,
        lists=tuple(lists),
        measured_lists=tuple(measured),
    )


def _starting_points(count: int, unknowns: int) -> np.ndarray:
    """The centre of the box, then a Latin hypercube: always the same one."""
    generator = np.random.default_rng(0)
    strata = generator.permuted(np.tile(np.arange(count - 1), (unknowns, 1)), axis=1).T
    spread = (strata + generator.uniform(0.2, 0.8, strata.shape)) / max(count - 1, 1)
    return np.concatenate([np.full((1, unknowns), 0.5), spread])
