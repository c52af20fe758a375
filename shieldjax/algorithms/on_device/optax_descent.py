"""A descent by any optax optimiser on the unit box, one evaluation of the model at a time.

Members of a batch may be at any stage: finding a start, measuring scales, backtracking, or updating
their multipliers. All take the same turn, so none waits for another.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from shieldjax.algorithms.box import PROBES, probe
from shieldjax.algorithms.on_device.augmented_lagrangian import Lagrangian, Rows
from shieldjax.algorithms.ranking import improves
from shieldjax.algorithms.stopping import TOLERANCES, Stop, Tolerances
from shieldjax.numerics.floats import choose, nonzero

_RISE = 1e-3  # in the merit, beyond which an optimiser is going uphill
_IDLE_TURNS = 20  # with no progress are a stall, for an optimiser that always goes downhill
_INNER_STEPS = 20  # between updates of the multipliers, for an optimiser that does not
_CIRCLE = 10  # steps across, is taken to be the path of such an optimiser round a solution


class Evaluated(NamedTuple):
    values: Array  # one for each row
    gradient: Array  # of their weighted sum
    reach: Array  # the greatest derivative of each row, or 0 where it is not known
    x: Array  # where that was taken, which may be another place for the same design


# Takes a place in the box, and a function that gives the rows' weights from their values.
Evaluate = Callable[[Array, Callable[[Array], Array]], Evaluated]


class _Point(NamedTuple):
    x: Array
    objective: Array
    merit: Array
    gradient: Array  # of the merit
    gain: Array  # the most that any design in the box could lower the merit, to first order


class Best(NamedTuple):
    x: Array
    violation: Array
    objective: Array
    gain: Array  # as a `_Point`'s, if it is an optimum; otherwise infinite


class _Minimisation(NamedTuple):
    """Of the merit, between two updates of the multipliers."""

    first: Array  # the merit at its start
    least: tuple[Array, Array]  # the merit and the gain
    turns: Array
    idle: Array


class State(NamedTuple):
    x: Array  # to evaluate next
    origin: Array  # the start
    last: _Point  # that was accepted. Its merit is NaN if the merit has changed since.
    optimizer: Any
    lagrangian: Lagrangian
    minimisation: _Minimisation
    best: Best
    gains: tuple[Array, Array]  # at the start, and before the last long step
    term: Array  # how many of the objective and the constraints have a scale
    probes: Array
    steps: Array


@dataclass(frozen=True)
class Descent:
    """One descent. A design with no answer is answered by a shorter step."""

    evaluate: Evaluate
    rows: Rows
    optimizer: optax.GradientTransformation
    trust_region: bool  # the optimiser is `projected_lbfgs`, which is told if a step has failed
    steps: Array

    @property
    def _tolerances(self) -> Tolerances:
        return TOLERANCES[self.rows.limits.dtype.name]

    @property
    def _is_constrained(self) -> bool:
        return len(self.rows.terms) > 1

    def start(self, x: Array) -> State:
        zero, none = jnp.zeros((), x.dtype), jnp.int32(0)
        nan, inf = zero + jnp.nan, zero + jnp.inf
        return State(
            x,
            x,
            _Point(x, nan, nan, 0 * x, zero),
            self.optimizer.init(x),
            Lagrangian.first(self.rows),
            _Minimisation(inf, (inf, inf), none, none),
            Best(x, zero, nan, inf),
            (zero, zero),
            *[none] * 3,
        )

    def advance(self, state: State) -> tuple[State, Array, tuple[Best, Array], Array]:
        """One turn, as `run_queue` takes it. The result is the best design and its `Stop`."""
        state, found, point, measuring = self._evaluated(state)
        valid = jnp.isfinite(point.merit) & jnp.isfinite(point.gradient).all()
        best, settled = self._judged(state, found, point, valid & ~measuring)
        best = choose(measuring, state.best, best)  # whose violation needs the scales
        accepted = valid & (self._is_downhill(state.last, point) if self.trust_region else True)
        shrink, stepping = _shrinking(state.last, point), accepted & ~measuring
        trial, optimizer, searches = self._proposed(state, point, jnp.where(accepted, 1, shrink))
        monotone = self.trust_region or searches
        minimisation = _followed(state, point, valid, self._tolerances)
        stalled = (minimisation.idle >= _IDLE_TURNS) & (monotone | ~valid)

        lagrangian, hopeless, changes = state.lagrangian, jnp.array(False), measuring
        length = jnp.abs(point.x - state.last.x).max()
        if self._is_constrained:
            # Steps of a fixed size never solve a subproblem: they circle its solution.
            circling = (minimisation.turns >= _INNER_STEPS) & (not monotone)
            updated, hopeless, solved = self._updated(lagrangian, found, point, length, stalled)
            due = stepping & (minimisation.turns > 0) & (solved | stalled | circling)
            lagrangian = choose(due, updated, lagrangian)
            hopeless, changes = hopeless & due, changes | due
            # A stall ends the descent only if new multipliers have brought nothing.
            stalled &= minimisation.idle >= jnp.minimum(minimisation.turns, 2 * _IDLE_TURNS)

        lost = ~valid & (state.term == 0)
        x = jnp.where(valid, trial, state.last.x + shrink * (point.x - state.last.x))
        x = jnp.where(lost, probe(state.origin, state.probes + 1, jnp), x)
        optimizer = choose(valid & ~measuring, optimizer, state.optimizer)
        if searches:  # its memory is of another function, once the merit or the free set changes
            other = changes | (_is_free(point) != _is_free(point._replace(x=trial))).any()
            optimizer = choose(other, self.optimizer.init(x), optimizer)
        last = point._replace(merit=jnp.where(changes, jnp.nan, point.merit))
        long = accepted & (length > self._tolerances.long_step)
        following = State(
            jnp.where(changes & ~lost, point.x, x),
            state.origin,
            choose(accepted, last, state.last),
            optimizer,
            lagrangian,
            minimisation,
            best,
            (state.gains[0], jnp.where(long, state.last.gain, state.gains[1])),
            state.term + (state.term < self.rows.n_terms) * ~lost,
            state.probes + lost,
            state.steps + stepping,
        )
        if self._is_constrained:
            again = hopeless & (state.probes == 0)
            following = choose(again, self._restarted(following), following)
            hopeless &= ~again
        following = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), following, state)

        diverged, spent = stepping & jnp.isnan(trial).any(), following.steps > self.steps
        stalled &= ~lost
        ended = settled | stalled | hopeless | diverged | spent | (following.probes > PROBES)
        uphill = (point.merit > minimisation.first + _RISE) | (minimisation.idle >= state.steps)
        causes = {
            Stop.SETTLED: jnp.isfinite(best.gain) | (hopeless & (best.violation > 0)),
            Stop.AT_AN_EDGE: ~valid,
            Stop.DIVERGED: diverged | ((uphill | settled) & (not self.trust_region)),
            Stop.AT_A_KINK: stalled | settled | hopeless,
        }
        stop = jnp.select([*causes.values()], [*map(jnp.int8, causes)], jnp.int8(Stop.OUT_OF_STEPS))
        history = jnp.where(stepping, point.objective, jnp.nan)
        return following, ended, (best, stop), history

    def _updated(
        self, old: Lagrangian, found: Evaluated, point: _Point, step: Array, stalled: Array
    ) -> tuple[Lagrangian, Array, Array]:
        """The next subproblem, whether the constraints cannot be met, and if this one is solved."""
        rows, values = self.rows, found.values
        solved = old.is_solved(rows, values, point.gain)
        error = jnp.where(solved, 0, _CIRCLE * step)
        new, hopeless = old.updated(rows, values, found.reach, error, stalled & ~solved)
        change = jnp.abs(old.weights(rows, values) - old.multipliers).sum()
        return new, hopeless & (point.gain <= self._tolerances.gradient * change), solved

    def _restarted(self, state: State) -> State:
        """A second try, since a soft penalty can lead where nothing nearby is more feasible."""
        anew = self.start(jnp.where(state.best.violation == 0, state.best.x, state.origin))
        kept = {name: getattr(state, name) for name in ("best", "gains", "steps", "term")}
        return anew._replace(lagrangian=state.lagrangian.stiff(), probes=state.probes + 1, **kept)

    def _evaluated(self, state: State) -> tuple[State, Evaluated, _Point, Array]:
        """Evaluate the next design. Also says if the turn went to finding the scale of a term."""
        rows, unscaled, old = self.rows, state.term < self.rows.n_terms, state.lagrangian

        def weigh(values: Array) -> Array:
            weights = old.weights(rows, values) / old.scales
            return jnp.where(unscaled, rows.greatest(values, state.term), weights)

        found = self.evaluate(state.x, weigh)
        reach = jnp.nan_to_num(jnp.abs(found.gradient).sum(), posinf=0)
        usable = unscaled & jnp.isfinite(rows.objective(found.values))
        lagrangian = choose(usable, old.scaled(rows, state.term, found.values, reach), old)
        # With one row, the gradient that gave the scale is already the merit's.
        factor = jnp.where(unscaled, 1 / lagrangian.scales[0], 1)
        gradient = found.gradient * factor
        gain = (jnp.abs(gradient) * jnp.where(gradient > 0, found.x, 1 - found.x)).sum()
        merit = lagrangian.merit(rows, found.values)
        point = _Point(found.x, rows.objective(found.values), merit, gradient, gain)
        gains = jnp.where(state.term == 0, reach * factor, state.gains[0]), state.gains[1]
        measuring = unscaled & self._is_constrained
        return state._replace(lagrangian=lagrangian, gains=gains), found, point, measuring

    def _judged(self, state: State, found: Evaluated, point: _Point, valid: Array) -> tuple:
        """The best design so far, and whether this one is an optimum to full precision.

        A short step proves nothing, since a kink shortens steps too: the gradient must vanish.
        """
        tolerances, lagrangian, last, best = (
            self._tolerances,
            state.lagrangian,
            state.last,
            state.best,
        )
        violation = self.rows.violation(found.values, found.reach)
        slack, cost = lagrangian.slack(self.rows, found.values, found.reach)
        gain = point.gain + slack
        size = jnp.abs(point.objective) / lagrangian.scales[0]
        # The secant gives the distance to where the gradient vanishes.
        step, free = jnp.abs(point.x - last.x).max(), _is_free(point)
        change = jnp.abs(jnp.where(free, point.gradient - last.gradient, 0)).max()
        steepest = jnp.abs(jnp.where(free, point.gradient, 0)).max()
        near = (step > 0) & (step <= tolerances.long_step) & ~jnp.isnan(last.merit)
        near = (steepest == 0) | (near & (steepest * step <= tolerances.step * change))
        near &= slack <= cost + tolerances.gain * size
        flat = gain <= tolerances.gradient * size
        optimal = flat & (near | (gain <= tolerances.gradient_fall * state.gains[0]))
        optimal |= near & (gain <= tolerances.gradient_fall * state.gains[1])
        optimal &= valid & (violation == 0)
        # A design on a limit is a little better than one that keeps the margin.
        allowed = tolerances.gradient * jnp.abs(best.objective) + 30 * cost * lagrangian.scales[0]
        handicap = jnp.where(jnp.isfinite(best.gain), allowed, 0)
        better = improves((violation, point.objective + handicap), best[1:3])
        as_good = optimal & (point.objective <= best.objective + allowed) & (gain < best.gain)
        own = Best(point.x, violation, point.objective, jnp.where(optimal, gain, jnp.inf))
        return choose(better | as_good, own, best), optimal & near

    def _is_downhill(self, last: _Point, point: _Point) -> Array:
        """Armijo's test. A model's last digits can be rough, and there the gradients decide."""
        step, gained = point.x - last.x, last.merit - point.merit
        expected = -(last.gradient * step).sum()
        rough = self._tolerances.roughness * jnp.abs(last.merit)
        unclear = (expected < rough) & (gained > -rough)
        falls = ((last.gradient + point.gradient) * step).sum() <= 0
        return jnp.isnan(last.merit) | jnp.where(unclear, falls, gained >= 1e-4 * expected)

    def _proposed(self, state: State, point: _Point, shrink: Array) -> tuple[Array, Any, bool]:
        """The optimiser's next design and state, and whether it has a line search of its own."""
        free, searches = _is_free(point), []

        def projected(x: Array) -> Array:
            return jnp.where(free, jnp.clip(x, 0, 1), point.x)

        def evaluate(x: Array) -> tuple[Array, Array]:
            lagrangian, inside = state.lagrangian, projected(x)
            found = self.evaluate(
                inside, lambda values: lagrangian.weights(self.rows, values) / lagrangian.scales
            )
            gradient = jnp.where(free & (inside == x), found.gradient, 0)
            merit = lagrangian.merit(self.rows, found.values)
            return jnp.where(jnp.isnan(merit), jnp.inf, merit), gradient

        @jax.custom_jvp
        def merit(x: Array) -> Array:
            searches.append(True)
            return evaluate(x)[0]

        @merit.defjvp
        def _(x: tuple[Array], step: tuple[Array]) -> tuple[Array, Array]:
            searches.append(True)
            value, gradient = evaluate(*x)
            return value, (gradient * step[0]).sum()

        if self.trust_region:
            move, following = self.optimizer.update(
                point.gradient, state.optimizer, point.x, shrink=shrink
            )
            return jnp.clip(point.x + move, 0, 1), following, False
        gradient = jnp.where(free, point.gradient, 0)
        move, following = optax.with_extra_args_support(self.optimizer).update(
            gradient, state.optimizer, point.x, value=point.merit, grad=gradient, value_fn=merit
        )
        trial = jnp.where(jnp.isfinite(move), projected(point.x + move), jnp.nan)
        return trial, following, bool(searches)


def _shrinking(last: _Point, point: _Point) -> Array:
    """The share of a failed step at which a parabola has its minimum, within reason."""
    expected = -(last.gradient * (point.x - last.x)).sum()
    share = expected / nonzero(2 * (expected + point.merit - last.merit))
    return jnp.where(jnp.isfinite(share), jnp.clip(share, 0.1, 0.5), 0.3)


def _is_free(point: _Point) -> Array:
    """Which unknowns are not pressed against a bound."""
    return ~jnp.where(point.gradient > 0, point.x <= 0, (point.x >= 1) & (point.gradient < 0))


def _followed(state: State, point: _Point, valid: Array, tolerances: Tolerances) -> _Minimisation:
    """The minimisation of the merit, with one more point."""
    first, (merit, gain), turns, idle = state.minimisation
    now = choose(valid, (point.merit, point.gain), (merit, gain))
    progress = (now[0] < merit - tolerances.gain * jnp.abs(merit)) | (now[1] < 0.9 * gain)
    least = jnp.minimum(merit, now[0]), jnp.minimum(gain, now[1])
    going = _Minimisation(first, least, turns + 1, jnp.where(progress, 0, idle + 1))
    begins = jnp.isnan(state.last.merit) & valid
    return choose(begins, _Minimisation(now[0], now, 0 * turns, 0 * idle), going)
