"""The program that SQP and the genetic search compile: a batch of designs to their measures."""

from collections.abc import Mapping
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

    def at_point(self, inputs: Mapping[str, Any]) -> Arrays:
        """One design's `values`: the pieces of each objective, then each constraint's entries.

        `owners` says which objective or constraint each one belongs to.
        """

        def measure(design: Array) -> tuple[Array, Arrays]:
            measures, outputs = self.problem.measure({**inputs, DESIGN: design}, smooth=True)
            # Either objective of a front may be the one that is minimised, so they are made alike.
            most = max(each.size for each in measures.objectives)
            parts = [
                jnp.pad(each, (0, most - each.size), constant_values=-jnp.inf)
                for each in measures.objectives
            ] + [each.ravel() for each in measures.limited]
            values = jnp.concatenate(parts)
            owners = np.repeat(np.arange(len(parts), dtype=np.int16), [p.size for p in parts])
            found = {"values": values, "owners": jnp.asarray(owners)}
            if self.carried is not None:
                wanted = (name for name in outputs if name in self.carried or name.startswith("@"))
                found |= {CARRIED + name: outputs[name] for name in wanted}
            return values, found

        if not self.gradients:
            return measure(inputs[DESIGN])[1]
        gradients, found = self._differentiate(measure, inputs[DESIGN])
        return {**found, GRADIENTS: gradients}

    def _differentiate(self, measure: Any, design: Array) -> tuple[Array, Arrays]:
        if design.size == 1:
            _, gradients, found = jax.jvp(
                measure, (design,), (jnp.ones_like(design),), has_aux=True
            )
            return gradients[:, None], found
        if self.gradients == "reverse":
            try:
                return jax.jacrev(measure, has_aux=True)(design)
            except ValueError:
                pass  # a user's while_loop has no reverse mode
        return jax.jacfwd(measure, has_aux=True)(design)
