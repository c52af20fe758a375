"""The one program that a local search compiles: a batch of designs to their measures."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from shieldjax.compiling import executables
from shieldjax.compiling.executables import FAST_COMPILE, FAST_RUN, ONE_CORE, Executable
from shieldjax.engine.description.shapes import Arrays, Shapes, precision
from shieldjax.engine.planning.specialised import COMPILING, lock_for, placeholders_on
from shieldjax.numerics.tracing.compile_mode import QUICK_TO_COMPILE
from shieldjax.optimisation.problem.definition import DESIGN, Problem

# Marks what a search carries out of its own program for the report.
CARRIED = "="


@dataclass(frozen=True)
class Scoring:
    """Its `repr` names the program on disk."""

    problem: Problem
    rows: int  # designs in a batch
    slopes: str = ""  # "forward" or "reverse", if they are wanted
    fast_compile: bool = True  # compiled quickly, rather than to run quickly
    carried: tuple[str, ...] | None = None  # outputs to give too, with the status and findings

    def at_point(self, inputs: Mapping[str, Any]) -> Arrays:
        """`values` are the pieces of each objective, and the entries of each constraint.

        `owners` says which of those each one belongs to.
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

        if not self.slopes:
            return measure(inputs[DESIGN])[1]
        slopes, found = self._differentiate(measure, inputs[DESIGN])
        return {**found, "slopes": slopes}

    def _differentiate(self, measure: Any, design: Array) -> tuple[Array, Arrays]:
        if design.size == 1:
            _, slopes, found = jax.jvp(measure, (design,), (jnp.ones_like(design),), has_aux=True)
            return slopes[:, None], found
        if self.slopes == "reverse":
            try:
                return jax.jacrev(measure, has_aux=True)(design)
            except ValueError:
                pass  # a user's while_loop has no reverse mode
        return jax.jacfwd(measure, has_aux=True)(design)


@lru_cache(maxsize=256)
def _build(scoring: Scoring, shared: Shapes, own: Shapes, dtype: str, device: Any) -> Executable:
    def compute(common: list[Any], rows: list[Any]) -> Arrays:
        inputs = shared.tree.unflatten(common)
        found = jax.vmap(lambda row: scoring.at_point(inputs | row))(own.tree.unflatten(rows))
        return {**found, "owners": found["owners"][0]}

    def lower() -> Any:
        place = jax.sharding.make_single_device_sharding(device)
        arguments = placeholders_on(shared.leaves, device), placeholders_on(own.leaves, device)
        return jax.jit(compute, out_shardings=place).lower(*arguments)

    ours = scoring.problem.model.traits is not None
    name = f"{scoring} {shared.name} {own.name} {dtype}" if ours else None
    # A user's model has been traced already, for its outputs, and is not traced again.
    with precision(dtype), QUICK_TO_COMPILE(ours and scoring.fast_compile):
        return executables.build(
            lower, name, device, FAST_COMPILE if scoring.fast_compile else {**ONE_CORE, **FAST_RUN}
        )


class Scorer:
    """Runs the program on any number of designs.

    `shared` are the inputs that they have in common. `own` is a sample of the others, with a first
    axis that runs over the designs.
    """

    def __init__(
        self, scoring: Scoring, shared: Arrays, own: Arrays, dtype: str, device: Any
    ) -> None:
        self.scoring, self.dtype, self._shared = scoring, dtype, jax.tree.leaves(shared)
        leaves, tree = jax.tree.flatten(own)
        batch = Shapes(tree, tuple(((scoring.rows, *x.shape[1:]), x.dtype) for x in leaves))
        with COMPILING:
            self.executable = _build(scoring, Shapes.of(shared), batch, dtype, device)
        self._turn = lock_for(self.executable, device)

    def __call__(self, own: Arrays, names: list[str]) -> Arrays:
        leaves, rows, batches = jax.tree.leaves(own), self.scoring.rows, []
        count = len(leaves[0])
        for start in range(0, count, rows):
            # The last batch repeats its last design.
            which = np.arange(start, start + rows)
            batch = [leaf.take(which, 0, mode="clip") for leaf in leaves]
            with self._turn, precision(self.dtype):
                found = self.executable.run(self._shared, batch)
                batches.append([np.asarray(found[name]) for name in names])
        return {
            name: parts[0] if name == "owners" else _joined(parts)[:count]
            for name, parts in zip(names, zip(*batches, strict=True), strict=True)
        }


def _joined(parts: tuple[np.ndarray, ...]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
