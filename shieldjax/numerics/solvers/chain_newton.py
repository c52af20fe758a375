"""Newton's method for a balance along a chain, with gradients from the implicit function theorem.

Every loop runs along the chain for a whole batch at once, and only as far as its longest member.
An iteration is one sweep out and one back. So is a gradient, by any number of inputs: the adjoint.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from shieldjax.numerics.floats import choose
from shieldjax.numerics.solvers.chains import Row, TwinRow, Vector, substitute
from shieldjax.numerics.solvers.newton import OVERSHOOT, Progress, Root, moving_leaves, with_leaves
from shieldjax.numerics.tracing.batches import Batch, buffers, stacked
from shieldjax.numerics.tracing.flattening import call_flattened

MAX_ITERATIONS = 400
# A step that would only confirm that the root is this exact is not taken.
_LEFTOVER = 1e-12
# The first steps may swing, and still be on their way.
_UNDAMPED = 4
# Newton's method needs three or four steps. After this many it is lost, and turns cautious.
_PATIENCE = 12


class Chain(Protocol):
    """The equations of one chain: a pytree of what its links share.

    An `entry` is a link's own data. Its unknowns are those of its kind of row.
    """

    @property
    def row(self) -> type[Row] | type[TwinRow]: ...

    def resolution(self) -> Array:
        """The greatest relative step that the rounding of the residuals could cause."""

    def first(self) -> tuple[Any, Any]:
        """The state at the first node, and that state's derivatives."""

    def cross(self, behind: Any, entry: Any, unknowns: Vector) -> tuple[Any, Vector]:
        """The state at the next node, and the row's residuals."""

    def linearise(
        self, state: tuple[Any, Any], entry: Any, unknowns: Vector, cautious: Any
    ) -> tuple[tuple[Any, Any], Vector, Row | TwinRow]:
        """As `cross`, with the row of the Jacobian. A `cautious` row need not be exact."""

    def guess(self, batch: Batch, entries: Any, links: Array) -> tuple[Any, Array]:
        """Whatever `advance` will need, and x at each link's far end, for a whole batch."""

    def advance(self, hint: Any, x: Array, step: Array) -> tuple[Array, Array]:
        """x after a step, which it may bend or shorten, and the step's relative size."""


class _Problem(NamedTuple):
    chain: Chain
    entries: Any
    links: Array


def solve_chain(chain: Chain, entries: Any, links: Array) -> Root:
    """The unknowns of the first `links` entries. Those of the rest have no meaning.

    Each array of `entries` has one row for each link, or one for all. The links that are left out
    must still be harmless, since a longer member of a batch takes the loops through them.
    """
    dtype, room = jax.tree.leaves(chain)[0].dtype, max(map(len, jax.tree.leaves(entries)))
    unknowns = (jax.ShapeDtypeStruct((room,), dtype),) * (2 if chain.row is Row else 4)
    like = Root._make([unknowns, np.False_, np.int32(0)])

    @jax.custom_jvp
    def find_root(problem: _Problem) -> Root:
        return call_flattened(_iterate, problem, like)

    def differentiate(primals: tuple[_Problem], tangents: tuple[_Problem]) -> tuple[Root, Root]:
        root, moving = find_root(*primals), moving_leaves(primals[0], tangents[0])
        known = primals[0], root.value, dict.fromkeys(moving)
        moved = call_flattened(_tangent, known, unknowns, moving, _adjoint)
        constant = (SymbolicZero(jax.typeof(part).to_tangent_aval()) for part in root[1:])
        return root, Root(moved, *constant)  # type: ignore[arg-type]

    find_root.defjvp(differentiate, symbolic_zeros=True)
    return find_root(_Problem(chain, entries, jnp.clip(links.astype(jnp.int32), 1, room)))


def _negated(residuals: Vector) -> Vector:
    return tuple(-each for each in residuals)


def _begin(chain: Chain) -> tuple[Any, Vector, Vector]:
    return chain.first(), *chain.row.begin(jnp.zeros_like(jax.tree.leaves(chain)[0]))


def _iterate(batch: Batch, problem: _Problem, _: None) -> Root:
    chain, entries, links = problem
    if batch.differentiable:  # JAX dropped the rule above, as it may from a transposed scan
        raise TypeError("this derivative of a solve inside a scan is not supported")
    each, scan = batch.map, partial(batch.scan, links)
    hint, x = chain.guess(batch, entries, links)
    zero = jnp.zeros_like(x[0])
    # Only an iteration that has long failed to do better may stop at its rounding error.
    exact, resolution = jnp.finfo(x.dtype).eps ** 0.5, chain.resolution()
    blank, count = jnp.zeros_like(x), 2 if chain.row is Row else 4

    def eliminate(shared: tuple, carry: tuple, entry: tuple) -> tuple[tuple, tuple]:
        (chain, cautious), (state, pivots, carried) = shared, carry
        state, residuals, row = chain.linearise(state, *entry, cautious)
        pivots, upper, forward = row.eliminate(pivots)
        carried, constants = forward(carried, _negated(residuals))
        return (state, pivots, carried), (upper, constants)

    def update(shared: tuple, carry: tuple, entry: tuple) -> tuple[tuple, tuple]:
        (chain, hint, going, damping), (ahead, onward, size) = shared, carry
        (upper, constants), (unknowns, before) = entry
        ahead, step = substitute(upper, ahead, constants)
        x, change = chain.advance(hint, unknowns[0], step[0] * damping)
        moved = x, *(old + damping * by for old, by in zip(unknowns[1:], step[1:], strict=True))
        change *= 1 / damping
        onward += (change + OVERSHOOT * before) * before
        carry = ahead, onward, jnp.maximum(size, jnp.abs(change))
        return carry, (choose(going, moved, unknowns), change)

    def unfinished(progress: Progress) -> Array:
        return ~progress.settled & ~jnp.isnan(progress.size) & (progress.steps < MAX_ITERATIONS)

    def improve(state: tuple) -> tuple:
        kept, triangle, progress, turn = state
        steering = chain, (turn >= _PATIENCE)[None]
        (_, pivots, carried), triangle = scan(
            eliminate, steering, each(_begin)(chain), (entries, kept[0]), into=triangle
        )
        going, start = unfinished(progress), (chain.row.end(pivots, carried), zero, zero)
        shared = chain, hint, going, progress.damping
        (_, onward, size), kept = scan(
            update, shared, start, triangle, reverse=True, into=kept, in_place=True
        )
        onward = jnp.where(turn < _UNDAMPED, jnp.abs(onward), onward)
        tolerance = jnp.where(turn < MAX_ITERATIONS // 2, exact, jnp.maximum(resolution, exact))
        judged = progress.after(onward, size, tolerance, _LEFTOVER)
        # Damping comes a step late here, and the last step must be a whole one.
        short = judged.settled & (progress.damping < 1)
        judged = judged._replace(
            settled=judged.settled & ~short, damping=jnp.where(short, 1, judged.damping)
        )
        return kept, triangle, choose(going, judged, progress), turn + 1

    kept = (x, *[blank] * (count - 1)), blank
    triangle = ((blank,) * (count // 2),) * count, (blank,) * count
    progress = Progress(zero + 1, zero, zero > 0, zero.astype(jnp.int32))
    start = *buffers((kept, triangle)), progress, jnp.int32(0)
    end: tuple = lax.while_loop(lambda state: unfinished(state[2]).any(), improve, start)
    (unknowns, _), _, progress, _ = end
    return Root(stacked(unknowns), progress.settled, progress.steps)


def _split(problem: _Problem, moving: dict[int, Any]) -> tuple[dict, dict]:
    """Leaves of the problem by number, as those of its chain and those of its entries."""
    shared = len(jax.tree.leaves(problem.chain))
    return (
        {k: x for k, x in moving.items() if k < shared},
        {k - shared: x for k, x in moving.items() if k >= shared},
    )


def _crossing(chain: Chain, entry: Any, unknowns: Vector, moving: tuple) -> tuple[Callable, tuple]:
    """`cross` as a function of the state behind and of the leaves that move, and those leaves."""

    def cross(behind: Any, shared: dict, own: dict) -> tuple[Any, Vector]:
        return with_leaves(chain, shared).cross(behind, with_leaves(entry, own), unknowns)

    trees = jax.tree.leaves(chain), jax.tree.leaves(entry)
    return cross, tuple({k: tree[k] for k in at} for tree, at in zip(trees, moving, strict=True))


def _starting(chain: Chain, moving: dict) -> tuple[Callable, tuple[dict]]:
    leaves = jax.tree.leaves(chain)
    return lambda shared: with_leaves(chain, shared).first()[0], ({k: leaves[k] for k in moving},)


def _tangent(batch: Batch, known: tuple, moving: dict[int, Array]) -> Vector:
    """dx = −J⁻¹ (∂residual/∂p) dp."""
    problem, unknowns, _ = known
    chain, entries, links = problem
    scan = partial(batch.scan, links)
    shared, own = _split(problem, moving)

    def begin(chain: Chain, shared: dict) -> tuple:
        return _begin(chain), jax.jvp(*_starting(chain, shared), (shared,))[1]

    def eliminate(given: tuple, carry: tuple, entry: tuple) -> tuple[tuple, tuple]:
        (chain, shared), ((state, pivots, carried), pushed), (entry, x, own) = given, carry, entry
        cross, at = _crossing(chain, entry, x, (shared, own))
        pushed, residuals = jax.jvp(cross, (state[0], *at), (pushed, shared, own))[1]
        state, _, row = chain.linearise(state, entry, x, False)
        pivots, upper, forward = row.eliminate(pivots)
        carried, constants = forward(carried, _negated(residuals))
        return ((state, pivots, carried), pushed), (upper, constants)

    start = batch.map(begin)(chain, shared)
    ((_, *last), _), triangle = scan(eliminate, (chain, shared), start, (entries, unknowns, own))
    ahead = chain.row.end(*last)
    return scan(
        lambda _, x, row: substitute(row[0], x, row[1]), None, ahead, triangle, reverse=True
    )[1]


def _adjoint(batch: Batch, known: tuple, cotangents: Vector) -> dict[int, Array]:
    """The transpose of `_tangent`: each of its steps transposed, and in the other order."""
    problem, unknowns, moving = known
    chain, entries, links = problem
    each, scan = batch.map, partial(batch.scan, links)
    (shared, own), leaves = _split(problem, moving), jax.tree.leaves(entries)
    listed = {k for k in own if len(leaves[k]) > 1}

    def outward(chain: Chain, carry: tuple, entry: tuple) -> tuple[tuple, tuple]:
        (state, pivots, pulled), (entry, x, cotangent) = carry, entry
        beyond, _, row = chain.linearise(state, entry, x, False)
        onward, upper, _ = row.eliminate(pivots)
        back = jax.linear_transpose(partial(substitute, upper), pulled, x)
        pulled, constants = back((pulled, cotangent))
        return (beyond, onward, pulled), (state[0], row, pivots, constants)

    def inward(chain: Chain, carry: tuple, entry: tuple) -> tuple[tuple, dict]:
        (carried, pulled, sums), (entry, x, (behind, row, pivots, constants)) = carry, entry
        forward = row.eliminate(pivots).forward
        carried, sources = jax.linear_transpose(forward, carried, x)((carried, constants))
        cross, at = _crossing(chain, entry, x, (shared, own))
        pulled, *found = jax.vjp(cross, behind, *at)[1]((pulled, _negated(sources)))
        summed = found[0], {k: found[1][k] for k in sums[1]}
        return (carried, pulled, jax.tree.map(jnp.add, sums, summed)), {
            k: found[1][k] for k in listed
        }

    def turn(chain: Chain, state: Any, pivots: Vector, pulled: Vector, entries: Any) -> tuple:
        (carried,) = jax.linear_transpose(partial(chain.row.end, pivots), pulled)(pulled)
        at = _crossing(chain, jax.tree.map(lambda x: x[0], entries), (), (shared, own))[1]
        sums = at[0], {k: x for k, x in at[1].items() if k not in listed}
        return carried, *jax.tree.map(jnp.zeros_like, (state[0], sums))

    def finish(chain: Chain, pulled: Any, sums: dict) -> dict:
        first, at = _starting(chain, shared)
        return jax.tree.map(jnp.add, sums, jax.vjp(first, *at)[1](pulled)[0])

    last, kept = scan(outward, chain, each(_begin)(chain), (entries, unknowns, cotangents))
    start = each(turn)(chain, *last, entries)
    (_, pulled, sums), lists = scan(inward, chain, start, (entries, unknowns, kept), reverse=True)
    found, offset = each(finish)(chain, pulled, sums[0]), len(jax.tree.leaves(chain))
    found |= {k + offset: x[None] for k, x in sums[1].items()}
    return found | {k + offset: x for k, x in lists.items()}
