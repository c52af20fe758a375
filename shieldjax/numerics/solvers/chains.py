"""Linear balances along a chain of nodes: one step of their elimination, which is O(n) in all.

Link k joins node k to node k + 1, and row k describes node k and link k. The first and last nodes
are fixed, and x is zero at every fixed node. The sweep forward folds all that lies behind a node
into one equivalent source. It leaves an upper triangle, which `substitute` solves going back.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array

Vector: TypeAlias = tuple[Array, ...]


class Link(NamedTuple):
    """Across link k, the quantity `left·x[k] − right·x[k + 1]`."""

    left: Array
    right: Array


class Eliminated(NamedTuple):
    """What eliminating a row leaves. Each of its values is a constant plus `upper` times the
    unknowns ahead; `forward(carried, sources)` gives what is carried on, and those constants."""

    pivots: Vector
    upper: tuple[Vector, ...]
    forward: Callable[[Vector, Vector], tuple[Vector, Vector]]


def substitute(
    upper: tuple[Vector, ...], ahead: Vector, constants: Vector
) -> tuple[Vector, Vector]:
    """One step back: the unknowns that the row before needs, and this row's own."""
    values = [
        sum((a * x for a, x in zip(row, ahead, strict=True)), constant)
        for row, constant in zip(upper, constants, strict=True)
    ]
    return tuple(values[: len(ahead)]), (*ahead, *values[len(ahead) :])


class Row(NamedTuple):
    """One flow. The unknowns are x at the link's far end, and the flow f across it.

        free node:  inflow − outflow = sources[0]        link:  flow − f = sources[1]

    This is the Thomas algorithm, arranged so that its pivots need no subtraction.
    """

    fixed: Array
    flow: Link

    @staticmethod
    def begin(zero: Array) -> tuple[Vector, Vector]:
        """The pivots and the carried source at the first node."""
        return (zero,), (zero,)

    @staticmethod
    def end(pivots: Vector, carried: Vector) -> Vector:
        """The unknowns from which the substitution starts."""
        return (jnp.zeros_like(carried[0]),)

    def eliminate(self, pivots: Vector) -> Eliminated:
        """The flow into the node is `inflow − conductance·x`."""
        (fixed, flow), (conductance,) = self, pivots
        inverse = jnp.where(fixed, 0, 1) / jnp.where(fixed, 1, conductance + flow.left)
        follows = flow.right * inverse
        conductance = jnp.where(fixed, flow.right, conductance * follows)

        def forward(carried: Vector, sources: Vector) -> tuple[Vector, Vector]:
            level = (carried[0] - sources[0]) * inverse
            return (flow.left * level,), (level, flow.left * level - sources[1])

        return Eliminated((conductance,), ((follows,), (-conductance,)), forward)


class TwinRow(NamedTuple):
    """A second flow q runs beside the first, c. It is driven by x and by an offset w at each node.

    The unknowns are x at the link's far end, q, w at the far end, and c. With Δ for a node's
    inflow less its outflow, the equations and their four `sources` are

        free node:   Δq + Δflow = sources[0]      rung_g·w + rung_r·Δflow + slope·x = sources[1]
        fixed node:  x = 0                        rung_g·w − rung_r·Δq = sources[1]
        link:        drive + w[k] − w[k + 1] − resistance·q = sources[2]      flow − c = sources[3]

    rung_g + rung_r = 1, and rung_r = 0 at the end nodes. `resistance` may be zero or negative, and
    `flow` may be zero. This is a block-tridiagonal elimination, with blocks of 2 × 2 in (q, x).
    """

    fixed: Array
    flow: Link
    drive: Link
    resistance: Array
    rung_g: Array
    rung_r: Array
    slope: Array

    @staticmethod
    def begin(zero: Array) -> tuple[Vector, Vector]:
        return (zero - 1, zero, zero, zero), (zero, zero)

    @staticmethod
    def end(pivots: Vector, carried: Vector) -> Vector:
        return jnp.zeros_like(carried[0]), -carried[0] / pivots[0]

    def eliminate(self, pivots: Vector) -> Eliminated:
        """At the node w = w0 + wq·q + wx·x and flow = c0 + cq·q + cx·x, both flowing in."""
        (fixed, flow, drive, resistance, rung_g, rung_r, slope), (wq, wx, cq, cx) = self, pivots
        net_x, r_c, r_q = cx - flow.left, jnp.where(fixed, 0, rung_r), jnp.where(fixed, rung_r, 0)
        # The node's two equations, by their terms in q and x.
        aq, ax = jnp.where(fixed, 0, 1 + cq), jnp.where(fixed, 1, net_x)
        bq, bx = rung_g * wq + r_c * cq - r_q, rung_g * wx + r_c * net_x + slope
        inverse = 1 / (aq * bx - ax * bq)

        def solve(a: Array, b: Array, own: Array | int, passed: Array | int) -> Vector:
            """x, q and the drive that they send on, given the two right-hand sides."""
            a = jnp.where(fixed, 0, a)
            q, x = (a * bx - ax * b) * inverse, (aq * b - a * bq) * inverse
            # If rung_r = 0, w is known outright, so rounding on one side cannot reach the other.
            w = jnp.where(rung_r == 0, own - slope * x, passed + wq * q + wx * x)
            return x, q, w + drive.left * x

        xq, qq, by_q = solve(jnp.ones_like(rung_r), -r_q, 0, 0)
        xx, qx, by_x = solve(-flow.right, -r_c * flow.right, 0, 0)
        w = by_x - drive.right, by_q - resistance
        c = flow.left * xx - flow.right, flow.left * xq

        def forward(carried: Vector, sources: Vector) -> tuple[Vector, Vector]:
            w0, c0 = carried
            x, q, sent = solve(sources[0] - c0, sources[1] - rung_g * w0 - r_c * c0, sources[1], w0)
            w0, c0 = sent - sources[2], flow.left * x
            return (w0, c0), (x, q, w0, c0 - sources[3])

        return Eliminated((*w[::-1], *c[::-1]), ((xx, xq), (qx, qq), w, c), forward)
