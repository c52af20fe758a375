"""How much of a model can be afforded: what is listed, and how large a batch is.

All of it follows from the call alone, so that the same call runs the same programs.
"""

import math
from dataclasses import replace

import numpy as np

from shieldjax.engine.description.grid import Axis, Column, Grid
from shieldjax.engine.description.shapes import Arrays
from shieldjax.engine.planning.devices import Hardware
from shieldjax.engine.planning.plan import Job
from shieldjax.optimisation.problem.definition import BANDS, DESIGN, LIMITS, PICKS, QUANTILE
from shieldjax.optimisation.problem.method import LBFGS, SQP
from shieldjax.optimisation.problem.statement import Statement
from shieldjax.optimisation.searches.exhaustive import OfProblem, Search
from shieldjax.optimisation.searches.on_device import DeviceDescents
from shieldjax.optimisation.searches.scoring import Scoring

# So many combinations of options are always all tried; fewer when each needs its own descents.
_LISTED, _LISTED_WITH_DESCENTS = 100_000, 256
_LISTED_BATCHES = 20_000  # and more, while they take no more than some seconds in all
_CLOSED_FORM, _OWN_ITERATING = 1024, 16  # designs in a quick batch
_MOST_ENTRIES = 2**17  # in a batch's largest array
_FORWARD_UNKNOWNS = 4
_QUEUED = 4  # descents for each slot, in one call of a loop on the device
_MANY_UNKNOWNS, _MANY_CONSTRAINED = 100, 500  # past which SQP's own arithmetic leads
_MANY_DESCENTS = 64
_LEAST_MINIBATCH, _TAIL_DRAWS = 256, 12  # draws in all, and beyond the quantile
_BATCHES_PER_COMPILATION = 400  # quick batches that take as long as optimising a program does


def samples(statement: Statement) -> Arrays:
    """A design, for its shapes, where the grid holds none."""
    picks = {PICKS: np.zeros(statement.problem.n_slots, int)} if statement.is_genetic else {}
    return {DESIGN: np.zeros(statement.box.size), **picks}


def quick_batch(statement: Statement) -> float:
    """How many designs take a few milliseconds."""
    if traits := statement.problem.model.traits:
        return (_CLOSED_FORM if traits.closed_form else traits.rows) / _draws(statement)
    limits = {LIMITS: statement.limits[0], BANDS: statement.bands[0]}
    fixed = {**statement.points.fixed, **statement.settings, **limits, **samples(statement)}
    grid = Grid(fixed, statement.points.axes + statement.choices)
    task: OfProblem = Search(statement.problem)
    footprint = Job(task, grid, statement.dtype).footprint(grid.groups[0])
    fitting = _MOST_ENTRIES * _draws(statement) // footprint.largest_array([1] * len(grid.axes))
    most = _OWN_ITERATING if footprint.iterates else _CLOSED_FORM
    return max(min(most, fitting), 1) / _draws(statement)


def _draws(statement: Statement) -> int:
    return statement.distributions.samples if statement.distributions else 1


def is_small(statement: Statement, designs: float) -> bool:
    """Whether so many designs are too few to repay an optimised program."""
    return designs <= _BATCHES_PER_COMPILATION * quick_batch(statement)


def with_combinations(statement: Statement) -> Statement:
    """The statement with the shields' options among its choices, if they are few enough to list."""
    problem = statement.problem
    if not problem.options:
        return statement
    most = _LISTED_WITH_DESCENTS
    if not statement.box.size:
        cases = statement.points.size * statement.n_choices
        most = max(
            _LISTED // _draws(statement), int(_LISTED_BATCHES * quick_batch(statement) / cases)
        )
    if problem.n_options ** min(problem.n_slots, 64) > most:
        return statement
    sizes = {name: problem.n_options**digits for name, digits in problem.combinations().items()}
    axes = (Axis(name, size, {name: Column((np.arange(size),))}) for name, size in sizes.items())
    return replace(statement, choices=(*statement.choices, *axes))


def _size(statement: Statement, name: str) -> int:
    output = statement.available.outputs.get(name)
    return math.prod(output.shape) if output else statement.box.size


def _power_of_two(least: float) -> int:
    return 2 ** math.ceil(math.log2(max(least, 1)))


def _widest(statement: Statement) -> int:
    """The most numbers that any array has for one design."""
    return max(statement.box.size, *(_size(statement, k) for k in statement.available.outputs))


def _rows(statement: Statement, wanted: int, passes: int) -> int:
    """The designs in a batch: a power of two, so that a similar call finds the same program."""
    most = min(
        16 * quick_batch(statement), 2048, _MOST_ENTRIES // (_widest(statement) * passes or 1)
    )
    return min(_power_of_two(max(wanted, 4)), 2 ** int(math.log2(max(most, 1))))


def for_descents(statement: Statement, descents: int, carried: tuple[str, ...] | None) -> Scoring:
    problem, unknowns = statement.problem, statement.box.size
    entries = (term.entry for term in problem.terms)
    measures = sum(
        1 if each.index else _size(statement, each.least_of or each.name) for each in entries
    )
    # In reverse, a draw that has no answer would spoil the gradients of the rest.
    reverse = unknowns > max(_FORWARD_UNKNOWNS, measures) and not statement.distributions
    passes = measures if reverse else unknowns
    return Scoring(
        problem,
        _rows(statement, min(descents, 1024), passes),
        "reverse" if reverse else "forward",
        is_small(statement, descents * passes * (10 + unknowns)),
        carried,
    )


def _suits_device(statement: Statement, descents: int, hardware: Hardware) -> bool:
    """Whether L-BFGS on the device is likely to end sooner than SQP.

    Its steps cost less, but it compiles for longer, and under constraints it takes more of them.
    """
    problem, unknowns = statement.problem, statement.box.size
    # A quantile, and the least of several margins, have kinks. An order is best as a constraint.
    if (
        statement.distributions
        or statement.box.ordered
        or any(t.entry.least_of for t in problem.terms)
    ):
        return False
    constrained = problem.constraints or len(problem.objectives) > 1
    if hardware.chunk_bytes or unknowns >= (_MANY_CONSTRAINED if constrained else _MANY_UNKNOWNS):
        return True
    # SQP's program is slow for a solver of ours, and a user's model is traced at every call.
    weight = 4 if (traits := problem.model.traits) and not traits.closed_form else 0.5
    many = descents >= _MANY_DESCENTS and not is_small(
        statement, weight * descents * (10 + unknowns)
    )
    return many and not constrained


def on_device(statement: Statement, descents: int, hardware: Hardware) -> DeviceDescents | None:
    """The program of so many descents by optax, without a history; None if they are by SQP."""
    method, unknowns = statement.method, statement.box.size
    if method.name == SQP or not (method.name or _suits_device(statement, descents, hardware)):
        return None
    method = replace(method, name=method.name or LBFGS, steps=None, learning_rate=None)
    reverse = unknowns > _FORWARD_UNKNOWNS and not statement.distributions
    passes = 1 if reverse else unknowns
    if hardware.chunk_bytes:  # an accelerator, on which a turn costs much the same however wide
        widest = 8 * _widest(statement) * _draws(statement) * passes
        slots = queued = min(_power_of_two(descents), max(hardware.array_bytes // widest, 1))
    else:
        share = math.ceil(descents / hardware.workers)
        slots = _rows(statement, min(share, _power_of_two(4 * quick_batch(statement))), passes)
        queued = min(_power_of_two(share), _QUEUED * slots)
    scoring = Scoring(statement.problem, slots, "reverse" if reverse else "forward")
    return DeviceDescents(
        scoring,
        method,
        max(queued, slots, len(statement.starts)),
        bool((statement.limits == 0).any()),
    )


def minibatch(statement: Statement, descents: int) -> int | None:
    """How many draws are enough for the first part of a descent; None if all are to be used."""
    unknowns, tail = statement.box.size, 1 - float(statement.settings.get(QUANTILE, 1))
    draws = _power_of_two(max(_LEAST_MINIBATCH, _TAIL_DRAWS / tail)) if tail else math.inf
    # It has a program of its own, whose compilation must be repaid.
    if 4 * draws > _draws(statement) or is_small(
        statement, descents * unknowns * (10 + unknowns) / 4
    ):
        return None
    return int(draws)


def for_outputs(statement: Statement, carried: tuple[str, ...] | None) -> Scoring:
    """For the best designs of descents on the device, whose loop the outputs would slow."""
    rows = _rows(statement, min(statement.points.size, 128), 1)
    return Scoring(statement.problem, rows, "", is_small(statement, statement.points.size), carried)


def for_genetic_search(statement: Statement, cases: int) -> Scoring:
    rows = _rows(statement, 2048, 1)
    return Scoring(statement.problem, rows, fast_compile=is_small(statement, 100 * rows * cases))
