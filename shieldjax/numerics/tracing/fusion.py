"""Rewrites elementwise code so that XLA's CPU compiler does each operation about once.

That compiler makes a kernel for each result, and repeats in it every cheap operation that the
result depends on. In the step of a solver, with dozens of results, that is four times the work.
Here common subexpressions are merged, divisions share their reciprocals, and a barrier makes XLA
store each value that it would repeat often.
"""

from collections import Counter
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jax.extend import core

# Storing a value and loading it again costs about as much as this many operations.
_STORING = 12
# A smaller array's kernel takes longer to start than to run.
_LEAST_SIZE = 16
_FREE = "broadcast_in_dim", "reshape", "squeeze", "slice", "stop_gradient"
_NEVER_REPEATED = "div", "sqrt", "exp"
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}


class _Node(NamedTuple):
    name: str
    compute: Callable
    operands: tuple[int, ...]  # the numbers of earlier nodes
    size: int


class _NotElementwise(Exception):
    """The function holds a loop, or the like."""


def without_repeats(function: Callable) -> Callable:
    """The same function of arrays, to within rounding, but without its custom derivatives."""

    def rewritten(*arguments: Any) -> Any:
        closed, like = jax.make_jaxpr(function, return_shape=True)(*arguments)
        graph = _Graph()
        try:
            results = graph.inline(closed, [*map(graph.given, jax.tree.leaves(arguments))])
        except _NotElementwise:
            return function(*arguments)
        return jax.tree.unflatten(jax.tree.structure(like), graph.evaluate(results))

    return rewritten


class _Graph:
    """Operations in order, each only once."""

    def __init__(self) -> None:
        self._nodes: list[_Node] = []
        self._numbers: dict[Hashable, int] = {}

    def _add(self, node: _Node, detail: Hashable = None) -> int:
        number = self._numbers.setdefault((node.name, node.operands, detail), len(self._nodes))
        if number == len(self._nodes):
            self._nodes.append(node)
        return number

    def given(self, value: Any) -> int:
        return self._add(_Node("given", lambda: value, (), 0), id(value))

    def _constant(self, value: np.ndarray) -> int:
        key = value.dtype, value.shape, value.tobytes()
        return self._add(_Node("constant", lambda: value, (), 0), key)

    def _literal(self, literal: Any) -> int:
        return self._constant(np.asarray(literal.val, literal.aval.dtype))

    def inline(self, closed: Any, arguments: list[int]) -> list[int]:
        jaxpr, values = closed.jaxpr, [*map(self.given, closed.consts), *arguments]
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], values, strict=True))

        def read(x: Any) -> int:
            return self._literal(x) if isinstance(x, core.Literal) else known[x]

        for equation in jaxpr.eqns:
            primitive, operands = equation.primitive, [*map(read, equation.invars)]
            if primitive.name in _CALLS:
                results = self.inline(equation.params[_CALLS[primitive.name]], operands)
            elif primitive.multiple_results:
                raise _NotElementwise
            else:
                results = [self._operation(equation, tuple(operands))]
            known.update(zip(equation.outvars, results, strict=True))
        return [*map(read, jaxpr.outvars)]

    def _operation(self, equation: Any, operands: tuple[int, ...]) -> int:
        name, params, shaped = equation.primitive.name, equation.params, equation.outvars[0].aval
        squared = name == "integer_pow" and params["y"] == -2  # from the derivative of a quotient
        if not ((squared or name == "div") and shaped.dtype.kind == "f"):
            compute = partial(equation.primitive.bind, **params)
            return self._add(_Node(name, compute, operands, shaped.size), repr(params))
        one, size = self._constant(np.ones((), shaped.dtype)), equation.invars[-1].aval.size
        inverse = self._add(_Node("div", lax.div, (one, operands[-1]), size))
        if operands[0] == one and not squared:
            return inverse
        factors = inverse if squared else operands[0], inverse
        return self._add(_Node("mul", lax.mul, factors, shaped.size))

    def evaluate(self, results: list[int]) -> list[Any]:
        uses = Counter(results)
        for k, node in reversed(list(enumerate(self._nodes))):
            uses.update(set(node.operands) if uses[k] else ())
        values: dict[int, Any] = {}
        repeated: dict[int, set[int]] = {}  # what each kernel that needs the value would compute
        for k in sorted(uses):
            node = self._nodes[k]
            values[k] = node.compute(*(values[x] for x in node.operands))
            repeated[k] = {k} if node.size >= _LEAST_SIZE and node.name not in _FREE else set()
            repeated[k].update(*(repeated[x] for x in node.operands))
            if node.name in _NEVER_REPEATED and uses[k] > 1:
                repeated[k] = set()
            elif len(repeated[k]) * (uses[k] - 1) >= _STORING:
                values[k], repeated[k] = lax.optimization_barrier(values[k]), set()
        return [values[k] for k in results]
