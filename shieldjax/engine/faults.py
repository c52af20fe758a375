"""Counts the points at which a model raised a flag or gave NaN, and reports them."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from shieldjax.declarations import Flag, Quantity
from shieldjax.engine.grid import Grid
from shieldjax.engine.plan import Block, slices_of
from shieldjax.errors import InputError

# Counting goes piece by piece, so that it takes little memory beside a huge result.
_PIECE_ENTRIES = 2**20


def void_bits(flags: Sequence[Flag]) -> int:
    """The bits of a status that mean there is no answer."""
    return sum(1 << bit for bit, flag in enumerate(flags) if flag.severity != "caution")


def count_faults(
    flags: Sequence[Flag], status: np.ndarray | None, watched: Sequence[np.ndarray], extent: Block
) -> np.ndarray:
    """Points with each flag; then, for each watched output, NaN points that no flag explains.

    `status` need only broadcast to `extent`.
    """
    counts = np.zeros(len(flags) + len(watched), np.int64)
    status = np.zeros((1,) * len(extent), np.uint8) if status is None else status
    if raised := int(np.bitwise_or.reduce(status, axis=None)):
        bits = [bit for bit in range(len(flags)) if raised >> bit & 1]
        for piece in slices_of(status.shape, _PIECE_ENTRIES):
            counts[bits] += [np.count_nonzero(status[piece] & (1 << bit)) for bit in bits]
        counts *= math.prod(extent) // status.size
    for slot, values in enumerate(watched, len(flags)):
        if values.size and np.isnan(values.min()):
            within = tuple(range(len(extent), values.ndim))
            for piece in slices_of(extent, _PIECE_ENTRIES * math.prod(extent) // values.size):
                sound = np.broadcast_to(status, extent)[piece] & void_bits(flags) == 0
                counts[slot] += np.count_nonzero(sound & np.isnan(values[piece]).any(axis=within))
    return counts


def refuse_if_impossible(
    flags: Sequence[Flag], counts: np.ndarray, points: int, grid: Grid
) -> None:
    """An impossible combination of fixed inputs is bad input, not a gap in the grid."""
    for flag, count in zip(flags, counts, strict=False):
        if flag.severity != "impossible" or count < points or len(grid.groups) > 1:
            continue
        if not grid.axes or (flag.inputs and grid.swept.isdisjoint(flag.inputs)):
            given = [
                f"{name} = {grid.fixed[name].tolist()}"
                for name in flag.inputs
                if isinstance(grid.fixed.get(name), np.ndarray)
            ]
            raise InputError(f"{flag.cause} ({', '.join(given)})" if given else flag.cause)


def describe(
    flags: Sequence[Flag],
    watched: Mapping[str, Quantity],
    counts: np.ndarray,
    points: int,
) -> list[str]:
    """One message for all that is missing, and one for all that needs care."""

    def where(count: int) -> str:
        return f" at {count:,} of {points:,} points" if points > 1 else ""

    missing, cautions = [], []
    for flag, count in zip(flags, counts, strict=False):
        if count and flag.severity == "caution":
            cautions.append(f"{flag.cause}{where(count)}")
        elif count:
            missing.append(f"the results are NaN{where(count)}: {flag.cause}")
    for (name, quantity), count in zip(watched.items(), counts[len(flags) :], strict=True):
        if count:
            cause = quantity.undefined or "the model's arithmetic has no answer for those inputs"
            missing.append(f"{name} is NaN{where(count)}: {cause}")
    return ["; ".join(lines) for lines in (missing, cautions) if lines]
