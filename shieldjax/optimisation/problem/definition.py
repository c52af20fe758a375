"""An optimisation problem as JAX sees it: what is varied, and how a design is measured.

Only its structure is static. Its numbers arrive among the inputs, under the keys below, so that
changing one of them compiles nothing.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from shieldjax.algorithms.ranking import rounding_of, violations
from shieldjax.engine.description.grid import Static
from shieldjax.engine.description.model import STATUS, Model
from shieldjax.traits import Padded

WEIGHTS = "@weights"  # for each objective, one for each of its terms
LIMITS = "@limits"  # for each constraint, its limit times its side
BANDS = "@bands"  # for each constraint: if it is half of an equality, by how much it may be missed
OPTIONS = "@options"  # name to its values, stacked: option k gives a shield row k of each
# The options of all shields, as the digits of one number; or of two, if one would be very long.
COMBINATIONS = "@leading combination", "@combination"
PICKS = "@picks"  # or else the option of each shield
DRAWS = "@draws"  # name to its values, if any inputs are uncertain
QUANTILE = "@quantile"  # at which the draws are judged
DESIGN = "@design"  # the values of all intervals, in a row


@dataclass(frozen=True)
class Entry:
    """An output or a varied input, or part of one."""

    name: str
    index: tuple[int | None, ...] = ()  # from 0; None keeps a whole axis
    padded: bool = False  # NaN in this list only fills it out
    least_of: str = ""  # the output whose smooth entries this is the least of

    def of(self, values: Any) -> Any:
        """This entry of `values`, which may have more axes in front."""
        return values[..., *(slice(None) if k is None else k for k in self.index)]


class Term(NamedTuple):
    entry: Entry
    sign: int  # 1 if it is to be kept low, and -1 if high


class Measures(NamedTuple):
    """Objectives and constrained values, signed to be kept low. Unused entries are −inf."""

    objectives: tuple[Array, ...]  # the first is NaN where the model has no answer
    limited: tuple[Array, ...]


@dataclass(frozen=True)
class Problem:
    model: Model
    objectives: tuple[tuple[Term, ...], ...]  # each a sum
    constraints: tuple[Term, ...]
    intervals: tuple[tuple[str, tuple[int, ...]], ...]  # each one's name and shape
    no_answer_bits: int = 0
    options: tuple[str, ...] = ()  # the inputs that a shield's option sets
    n_options: int = 0
    n_slots: int = 0
    count: str = ""  # the input that says how many of the slots are in use
    # The varied lists that follow the count, and how many more entries than it each one has.
    lists: tuple[tuple[str, int], ...] = ()
    # Those of them that the model must be told the length of.
    measured_lists: tuple[str, ...] = ()

    @property
    def varied(self) -> list[str]:
        return [*dict(self.intervals), *self.options]

    @property
    def terms(self) -> list[Term]:
        return [*(term for terms in self.objectives for term in terms), *self.constraints]

    def combinations(self) -> dict[str, int]:
        """The numbers that list every combination of options, and the digits in each."""
        if self.n_options**self.n_slots <= 100_000:
            return {COMBINATIONS[1]: self.n_slots}
        return dict(zip(COMBINATIONS, (self.n_slots // 2, (self.n_slots + 1) // 2), strict=True))

    def digits(self, numbers: Mapping[str, Any], xp: Any = jnp) -> Any:
        """Each shield's option in a listed combination."""
        parts = [
            numbers[name][..., None] // self.n_options ** np.arange(length, dtype=np.int32)[::-1]
            for name, length in self.combinations().items()
        ]
        return xp.concatenate(parts, axis=-1) % self.n_options

    def picked(self, picks: Any, options: Mapping[str, Any]) -> dict[str, Any]:
        return jax.tree.map(lambda rows: rows[picks], dict(options))

    def length(self, name: str, count: Any, xp: Any = jnp) -> Any:
        """How many entries of a varied list are in use."""
        return xp.maximum(count + dict(self.lists)[name], int(name in self.measured_lists))

    def given(self, inputs: Mapping[str, Any]) -> dict[str, Any]:
        """The model's own inputs."""
        given = {name: value for name, value in inputs.items() if not name.startswith("@")}
        if self.options:
            picks = inputs[PICKS] if PICKS in inputs else self.digits(inputs)
            given |= self.picked(picks, inputs[OPTIONS])
        start = 0
        for name, shape in self.intervals:
            given[name] = inputs[DESIGN][start : (start := start + math.prod(shape))].reshape(shape)
        return given

    def outputs(self, given: Mapping[str, Any]) -> dict[str, Array]:
        told = {}
        for name in self.measured_lists:
            length = self.length(name, _number(given[self.count]))
            # As with any short list, the last entry serves for the rest.
            entries = jnp.minimum(jnp.arange(self.n_slots + 1), length - 1)
            told[name] = Padded(given[name][entries], True, length)
        return self.model({**given, **told})

    def measure(
        self, inputs: Mapping[str, Any], smooth: bool = False
    ) -> tuple[Measures, dict[str, Array]]:
        """A design's measures, and the model's outputs.

        If `smooth`, an objective is a list of smooth pieces, whose greatest counts.
        """
        if DRAWS not in inputs:
            return self._measure(inputs, smooth)
        each = jax.vmap(lambda draw: self._measure({**inputs, **draw}, False)[0])(inputs[DRAWS])
        void = jnp.isnan(each.objectives[0])
        judged = jax.tree.map(lambda values: _quantile(values, void, inputs[QUANTILE]), each)
        # Draws with no answer are the worst. Too many of them leave nothing to judge.
        lost = jnp.sum(void) > jnp.floor((1 - inputs[QUANTILE]) * (len(void) - 1))
        objectives = jnp.where(lost, jnp.nan, judged.objectives[0]), *judged.objectives[1:]
        objectives = tuple(value.ravel() if smooth else value for value in objectives)
        return Measures(objectives, judged.limited), {}

    def _measure(
        self, inputs: Mapping[str, Any], smooth: bool
    ) -> tuple[Measures, dict[str, Array]]:
        outputs = self.outputs(given := self.given(inputs))
        count = None if given.get(self.count) is None else _number(given[self.count])
        # A flagged point has NaN in every scalar output, so the status is seldom worth computing.
        named = [outputs.get(term.entry.name) for term in self.terms]
        void: Any = False
        if self.no_answer_bits and not any(
            x is not None and not x.ndim and x.dtype != bool for x in named
        ):
            void = outputs[STATUS] & self.no_answer_bits != 0

        def read(term: Term, spread: bool) -> tuple[Array, Array]:
            """A term's signed values, and whether any is NaN for want of an answer."""
            entry = term.entry
            values = _number(outputs[entry.name] if entry.name in outputs else given[entry.name])
            values = jnp.asarray(values, float)
            blank = self._blank(entry, values, count, is_output=entry.name in outputs)
            if entry.index:
                values = _part(entry, jnp.where(blank, jnp.nan, values))
                blank = False
            missing = jnp.isnan(values) if blank is False else jnp.isnan(values) & ~blank
            if spread and entry.least_of and term.sign < 0:
                blank = jnp.isnan(values := outputs[entry.least_of])
            values = values if term.sign > 0 else -values
            return values if blank is False else jnp.where(blank, -jnp.inf, values), missing.any()

        objectives, limited = [], []
        for terms, weights in zip(self.objectives, inputs[WEIGHTS], strict=True):
            parts = [read(term, smooth)[0] for term in terms]
            parts = [part.ravel() if smooth else part.reshape(()) for part in parts]
            if smooth:  # a list hides a NaN as one more entry that does not count
                void |= jnp.stack([read(term, False)[1] for term in terms]).any()
            if weights is not None:
                parts = [weight * part for weight, part in zip(weights, parts, strict=True)]
            objectives.append(sum(parts[1:], parts[0]))
        for value in objectives[1:]:
            void |= jnp.isnan(value).any()
        for term in self.constraints:
            values, missing = read(term, smooth)
            limited.append(values)
            void |= missing
        if void is not False:
            objectives[0] = jnp.where(void, jnp.nan, objectives[0])
        return Measures(tuple(objectives), tuple(limited)), outputs

    def _blank(self, entry: Entry, values: Array, count: Any, is_output: bool) -> Any:
        """Which entries of a list stand for nothing, as those of shields past the count do."""
        if not values.ndim:
            return False
        position = jnp.arange(values.shape[-1])
        if not is_output:
            counted = count is not None and entry.name in dict(self.lists)
            return jnp.isnan(values) | (counted and position >= self.length(entry.name, count))
        if entry.padded:
            return jnp.isnan(values)
        if count is None or self.model.built_in:
            return False
        # A user's list is padded only if all of it is NaN from the count, or from one past it.
        filled = (~jnp.isnan(values) & (position > count)).any()
        return jnp.isnan(values) & (position >= count) & ~filled

    def violation(self, measures: Measures, inputs: Mapping[str, Any]) -> Array:
        total = jnp.zeros_like(measures.objectives[0])
        for k, values in enumerate(measures.limited):
            limit, band = inputs[LIMITS][k], inputs[BANDS][k]
            total += violations(values, limit, band, rounding_of(total.dtype)).sum()
        return total


def _quantile(values: Array, void: Array, share: Array) -> Array:
    """The quantile along the first axis. Only the two draws beside it have a gradient."""
    values = jnp.where(void, jnp.inf, jnp.moveaxis(values, 0, -1))
    place, order = share * (len(void) - 1), jnp.argsort(jax.lax.stop_gradient(values), axis=-1)
    beside = order[..., jnp.stack([jnp.floor(place), jnp.ceil(place)]).astype(int)]
    low, high = jnp.moveaxis(jnp.take_along_axis(values, beside, axis=-1), -1, 0)
    finite = jnp.isfinite(high - low)
    return jnp.where(finite, low + jnp.where(finite, high - low, 0) * (place % 1), high)


def _number(value: Any) -> Any:
    return value.value if isinstance(value, Static) else value


def _part(entry: Entry, values: Array) -> Array:
    """An entry of a list, or NaN if the list is too short to have it."""
    values = values.reshape(values.shape + (1,) * (len(entry.index) - values.ndim))
    pairs = zip(entry.index, values.shape, strict=True)
    short = [(0, 0 if k is None else max(k + 1 - size, 0)) for k, size in pairs]
    return entry.of(jnp.pad(values, short, constant_values=jnp.nan))
