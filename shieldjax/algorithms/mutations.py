"""Mutation and crossover for the genetic search. Arrays of picks are [design, shield]."""

import numpy as np

_CROSSED = 0.3  # the share of children that have two parents
_MOST_NEIGHBOURS = 30_000


def first_designs(random: np.random.Generator, count: int, slots: int, options: int) -> np.ndarray:
    """A first population: each option throughout, and then a few runs of like shields."""
    runs = np.cumsum(random.random((count, slots)) < random.random((count, 1)) ** 2, axis=1)
    picks = np.take_along_axis(
        random.integers(options, size=(count, slots + 1)), runs.astype(int), axis=1
    )
    picks[:options] = np.arange(options)[:, None]
    return picks.astype(np.int16)


def children(
    random: np.random.Generator, mothers: np.ndarray, fathers: np.ndarray, options: int
) -> np.ndarray:
    """Offspring with one to three mutations, since under a tight cap no single change helps."""
    count, slots = mothers.shape
    cuts = np.where(random.random(count) < _CROSSED, random.integers(slots, size=count), slots)
    picks = np.where(np.arange(slots) < cuts[:, None], mothers, fathers)
    moves = random.integers(1, 4, count) - (cuts < slots)
    for turn in range(3):
        rows = random.permutation(np.flatnonzero(moves > turn))
        for move, some in zip(_MOVES, np.array_split(rows, len(_MOVES)), strict=True):
            here, there = random.integers(slots, size=(2, len(some), 1), dtype=np.int16)
            option = random.integers(options, size=here.shape, dtype=np.int16)
            picks[some] = move(picks[some], here, there, option)
    return picks


def _change(picks: np.ndarray, here: np.ndarray, _: np.ndarray, option: np.ndarray) -> np.ndarray:
    np.put_along_axis(picks, here, option, axis=1)
    return picks


def _swap(picks: np.ndarray, here: np.ndarray, there: np.ndarray, _: np.ndarray) -> np.ndarray:
    first, second = (np.take_along_axis(picks, at, axis=1) for at in (here, there))
    return _change(_change(picks, here, here, second), there, there, first)


def _resize(picks: np.ndarray, here: np.ndarray, there: np.ndarray, _: np.ndarray) -> np.ndarray:
    """One run loses a shield and another gains one. Those between them slide along."""
    slot = np.arange(picks.shape[1], dtype=np.int16)
    source = slot + ((here <= slot) & (slot < there)) - ((there < slot) & (slot <= here))
    return np.take_along_axis(picks, source, axis=1)


def _insert(
    picks: np.ndarray, here: np.ndarray, there: np.ndarray, option: np.ndarray
) -> np.ndarray:
    return _change(_resize(picks, here, there, option), there, there, option)


def _fill(picks: np.ndarray, here: np.ndarray, there: np.ndarray, option: np.ndarray) -> np.ndarray:
    """A run of one option, more often short than long."""
    slot = np.arange(slots := picks.shape[1])
    return np.where(
        (here <= slot) & (slot < here + 2 + slots * (there / slots) ** 3), option, picks
    )


_MOVES = _change, _change, _swap, _resize, _insert, _fill


def neighbours(picks: np.ndarray, options: int, pairs: bool = True) -> np.ndarray:
    """Every design that differs in one shield; and in two, if they are not too many."""
    slot, option = np.nonzero(picks[:, None] != np.arange(options))
    chosen = np.arange(len(slot))[:, None]
    if pairs and len(slot) ** 2 <= 2 * _MOST_NEIGHBOURS:
        chosen = np.stack(np.triu_indices(len(slot)), axis=1)
    designs = np.tile(picks, (len(chosen), 1))
    np.put_along_axis(designs, slot[chosen], option[chosen], axis=1)
    return designs
