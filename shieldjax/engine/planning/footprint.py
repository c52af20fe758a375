"""The arrays that a task would make for any block, worked out from one trace at one point."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import jax
from jax.extend import core
from jax.interpreters.partial_eval import dce_jaxpr

from shieldjax.compiling import executables, traces, waiting
from shieldjax.engine.description.shapes import Shapes, precision
from shieldjax.engine.tasks.jacobians import LOOPS, inner_jaxprs
from shieldjax.engine.tasks.task import Task

Axes = frozenset[int]
_NONE: Axes = frozenset()
_known: dict[tuple, "Footprint"] = {}
_MOST_KNOWN = 1024


@dataclass
class Footprint:
    largest: dict[Axes, int]  # bytes at one point, of the arrays that depend on just these axes
    iterates: bool = False
    has_effects: bool = False  # such as a call back to Python

    def largest_array(self, block: Sequence[int]) -> int:
        """The bytes in the largest array that a block of this shape makes."""
        sizes = (size * math.prod(block[k] for k in axes) for axes, size in self.largest.items())
        return max(sizes, default=1)


def footprint_of(
    task: Task, point: Shapes, swept: Mapping[str, int], dtype: str, trace: bool = True
) -> Footprint | None:
    """A task's footprint. `swept` maps inputs to their axes. Without `trace`, it may be None."""
    key = task, point, tuple(sorted(swept.items())), dtype
    if key not in _known:
        name = task.name and f"footprint {task.name} {point.name} {key[2:]}"
        found = executables.load_metadata(name)
        if found is None and not trace:
            return None
        if len(_known) > _MOST_KNOWN:
            _known.clear()
        _known[key] = found or executables.store_metadata(name, _trace(task, point, swept, dtype))
    return _known[key]


def _trace(task: Task, point: Shapes, swept: Mapping[str, int], dtype: str) -> Footprint:
    inputs = point.placeholders()
    with precision(dtype), traces.SCOPE(task.model.scope), waiting.for_compiler():
        jaxpr = jax.make_jaxpr(task.at_point)(inputs).jaxpr
        # What nobody asked for is never computed.
        jaxpr, _ = dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars), instantiate=True)
    axes = [
        frozenset([swept[name]]) if name in swept else _NONE
        for name in sorted(inputs)
        for _ in jax.tree.leaves(inputs[name])
    ]
    footprint = Footprint({}, has_effects=bool(jaxpr.effects))
    _follow(jaxpr, axes, footprint)
    return footprint


def _follow(jaxpr: core.Jaxpr, given: list[Axes], footprint: Footprint) -> list[Axes]:
    """Note every array's size. Returns the axes on which each result depends."""
    depends: dict[core.Var, Axes] = {}

    def note(variables: Sequence[core.Var], axes: Sequence[Axes]) -> None:
        for variable, each in zip(variables, axes, strict=False):
            depends[variable], array = each, variable.aval
            if hasattr(array, "shape") and hasattr(array, "dtype"):
                size = math.prod(array.shape) * array.dtype.itemsize
                footprint.largest[each] = max(size, footprint.largest.get(each, 0))

    def read(variables: Sequence[core.Var | core.Literal]) -> list[Axes]:
        return [_NONE if isinstance(v, core.Literal) else depends.get(v, _NONE) for v in variables]

    # A loop or a branch passes its last operands on, and keeps the first for itself.
    note(jaxpr.invars[::-1], given[::-1])
    for equation in jaxpr.eqns:
        name, operands = equation.primitive.name, read(equation.invars)
        footprint.iterates |= name in LOOPS
        footprint.has_effects |= "callback" in name
        results = [_follow(inner, operands, footprint) for inner in inner_jaxprs(equation)]
        plain_call = name != "scan" and [*map(len, results)] == [len(equation.outvars)]
        mixed = [_NONE.union(*operands)] * len(equation.outvars)
        note(equation.outvars, results[0] if plain_call else mixed)
    return read(jaxpr.outvars)
