"""The program that SQP and the genetic search compile: a batch of designs to their measures."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from shieldjax.compiling.executables import FAST_COMPILE, FAST_RUN, ONE_CORE, Options
from shieldjax.engine.description.shapes import Arrays
from shieldjax.engine.planning.batched import map_rows
from shieldjax.optimisation.problem.definition import DESIGN, Problem

# Marks what a search carries out of its own program for the report.
CARRIED = "="
# An unfinished search of a user's model is known by its trace, in which this name appears.
GRADIENTS = "slopes"
# With two objectives, one point of the front minimises the first or the second, under a cap on the
# other, and may start from designs that are known to be near.
SECOND, CAP, HINTS = "@second", "@cap", "@hints"


@dataclass(frozen=True)
class Scoring:
    """The measures of a batch of designs, and perhaps their gradients: a `BatchFunction`."""

    problem: Problem
    rows: int  # designs in a batch
    gradients: str = ""  # "forward" or "reverse", if they are wanted
    fast_compile: bool = True  # compiled quickly, rather than to run quickly
    carried: tuple[str, ...] | None = None  # outputs to give too, with the status and findings

    @property
    def name(self) -> str | None:
        return repr(self) if self.problem.model.traits else None

    @property
    def cpu_options(self) -> Options:
        return FAST_COMPILE if self.fast_compile else {**ONE_CORE, **FAST_RUN}

    def __call__(self, shared: Arrays, own: Arrays) -> Arrays:
        return map_rows(self.at_point, self.rows, shared, own)

    def measure(self, inputs: Mapping[str, Any]) -> tuple[Array, np.ndarray, Arrays]:
        """One design's rows: the pieces of each objective, then each constraint's entries.

        Also which objective or constraint owns each row, and the model's outputs.
        """
        measures, outputs = self.problem.measure(inputs, smooth=True)
        # Either objective of a front may be the one that is minimised, so they are made alike.
        most = max(each.size for each in measures.objectives)
        parts = [
            jnp.pad(each, (0, most - each.size), constant_values=-jnp.inf)
            for each in measures.objectives
        ] + [each.ravel() for each in measures.limited]
        owners = np.repeat(np.arange(len(parts), dtype=np.int16), [p.size for p in parts])
        return jnp.concatenate(parts), owners, outputs

    def at_point(self, inputs: Mapping[str, Any]) -> Arrays:
        def measure(design: Array) -> tuple[Array, Arrays]:
            values, owners, outputs = self.measure({**inputs, DESIGN: design})
            found = {"values": values, "owners": jnp.asarray(owners)}
            if self.carried is not None:
                wanted = (name for name in outputs if name in self.carried or name.startswith("@"))
                found |= {CARRIED + name: outputs[name] for name in wanted}
            return values, found

        if not self.gradients:
            return measure(inputs[DESIGN])[1]
        gradients, found = self.jacobian(measure, inputs[DESIGN])
        return {**found, GRADIENTS: gradients}

    def jacobian(self, measure: Callable, design: Array) -> tuple[Array, Any]:
        """That of the first result of `measure`, and its second result.

        A user's model may lack one mode: a `while_loop` has no reverse, a `custom_vjp` no forward.
        """

        def along_a_line(design: Array) -> tuple[Array, Any]:
            _, gradients, found = jax.jvp(
                measure, (design,), (jnp.ones_like(design),), has_aux=True
            )
            return gradients[:, None], found

        forward = along_a_line if design.size == 1 else jax.jacfwd(measure, has_aux=True)
        reverse = jax.jacrev(measure, has_aux=True)
        first, second = (reverse, forward) if self.gradients == "reverse" else (forward, reverse)
        try:
            return first(design)
        except (ValueError, TypeError, NotImplementedError):
            return second(design)


def swapped(owners: np.ndarray) -> np.ndarray:
    """The order of the rows in which the second objective comes first."""
    rows, pieces = np.arange(len(owners)), np.count_nonzero(owners == 0)
    return np.where(rows < 2 * pieces, (rows + pieces) % (2 * pieces), rows)
