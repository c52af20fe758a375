"""The program of descents that stay on the device: a queue of them, in one compiled loop."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from importlib.metadata import version

import jax
import jax.numpy as jnp
from jax import Array

from shieldjax.algorithms.box import freed, traced_values
from shieldjax.algorithms.on_device.work_queue import run_queue
from shieldjax.compiling.executables import LIGHTLY_OPTIMISED
from shieldjax.engine.description.shapes import Arrays
from shieldjax.optimisation.problem.definition import BANDS, DESIGN, LIMITS
from shieldjax.optimisation.problem.method import ADAM, LBFGS, Method
from shieldjax.optimisation.searches.scoring import SECOND, Scoring, swapped

# A descent's own inputs, besides the model's and its limits: its start, and its lists' length.
START, COUNT = "@start", "@count"
# Those that all share: the box, the number of descents, and the optimiser's settings.
BOUNDS, QUEUED, STEPS, RATE = "@bounds", "@queued", "@steps", "@rate"
_NOT_THE_MODELS = {START, COUNT, BOUNDS, QUEUED, STEPS, RATE, LIMITS, BANDS, SECOND}
_version = cache(version)


@dataclass(frozen=True)
class DeviceDescents:
    """A `BatchFunction` of up to `rows` descents, of which `scoring.rows` advance at once."""

    scoring: Scoring
    method: Method  # without its numbers, which are inputs
    rows: int
    each_row: bool  # needs its own gradient, since a limit of zero takes its scale from that
    history: int = 0
    fast_compile = False
    # This compiles in half the time of the best code, which is a fifth faster.
    cpu_options = LIGHTLY_OPTIMISED

    @property
    def name(self) -> str | None:
        ours = self.scoring.name and self.method.optimizer is None
        return f"{self} optax {_version('optax')}" if ours else None

    def __call__(self, shared: Arrays, own: Arrays) -> Arrays:
        # Imported here, so that only a call that uses optax waits for it.
        from shieldjax.algorithms.on_device import optimizers
        from shieldjax.algorithms.on_device.augmented_lagrangian import Rows
        from shieldjax.algorithms.on_device.optax_descent import Descent, Evaluated

        optimizer, owners = self.method.optimizer, []
        if self.method.name == LBFGS:
            optimizer = optimizers.projected_lbfgs(shared[RATE])
        elif self.method.name == ADAM:
            optimizer = optimizers.adam(shared[RATE], shared[STEPS])

        @jax.jit  # so that the model is traced once, however often it is called
        def measure(inputs: Arrays, design: Array) -> Array:
            values, found, _ = self.scoring.measure({**inputs, DESIGN: design})
            owners.append(found)
            return values

        def of_model(item: Arrays) -> Arrays:
            return {k: value for k, value in (shared | item).items() if k not in _NOT_THE_MODELS}

        first = jax.tree.map(lambda rows: rows[0], own)
        measure.eval_shape(of_model(first), first[START])
        terms = owners[0]

        def evaluate(item: Arrays, x: Array, weigh: Callable[[Array], Array]) -> Evaluated:
            def values(design: Array) -> Array:
                found = measure(of_model(item), design)
                return (
                    jnp.where(item[SECOND], found[swapped(terms)], found)
                    if SECOND in item
                    else found
                )

            box = shared[BOUNDS], item[COUNT]
            design = traced_values(*box, x)
            found, gradient, jacobian = self._differentiated(values, design, weigh)
            x = freed(*box, x, design, gradient)
            pull = jax.vjp(partial(traced_values, *box), x)[1]
            varies = shared[BOUNDS].high > shared[BOUNDS].low  # not so if they are NaN
            reach = jnp.zeros_like(found)
            if jacobian is not None:
                reach = jnp.where(varies, jnp.abs(jax.vmap(pull)(jacobian)[0]), 0).max(axis=1)
                reach = jnp.where(jnp.isfinite(reach), reach, 0)
            return Evaluated(found, jnp.where(varies, pull(gradient)[0], 0), reach, x)

        def descent(item: Arrays) -> Descent:
            limits, bands = (item[name][terms[terms > 0] - 1] for name in (LIMITS, BANDS))
            is_ours, rows = self.method.name == LBFGS, Rows(terms, limits, bands)
            return Descent(partial(evaluate, item), rows, optimizer, is_ours, shared[STEPS])

        (best, stops), history = run_queue(
            lambda item: descent(item).start(item[START]),
            lambda item, state: descent(item).advance(state),
            own,
            shared[QUEUED],
            self.scoring.rows,
            self.history,
        )
        designs = jax.vmap(partial(traced_values, shared[BOUNDS]))(own[COUNT], best.x)
        return {**best._asdict(), "design": designs, "stop": stops, "history": history}

    def _differentiated(
        self, values: Callable, design: Array, weigh: Callable[[Array], Array]
    ) -> tuple[Array, Array, Array | None]:
        """The rows, the gradient of their weighted sum, and their Jacobian if it is found."""
        if self.scoring.gradients == "reverse" and not self.each_row:
            # A user's while_loop has no reverse mode.
            with suppress(ValueError, TypeError):
                found, pull = jax.vjp(values, design)
                return found, pull(weigh(found))[0], None
        jacobian, found = self.scoring.jacobian(lambda x: (values(x),) * 2, design)
        weights = weigh(found)[:, None]
        return found, jnp.where(weights == 0, 0, weights * jacobian).sum(axis=0), jacobian
