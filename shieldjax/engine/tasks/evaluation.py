"""The task of a sweep: some of a model's outputs, and gradients of them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np

from shieldjax.declarations import Flag
from shieldjax.engine.description.model import STATUS, Model, declared_outputs
from shieldjax.engine.description.shapes import Arrays
from shieldjax.engine.tasks.faults import count_faults
from shieldjax.engine.tasks.jacobians import jacobian
from shieldjax.engine.tasks.task import GeneralForm, Task
from shieldjax.traits import Traits

# A user's own model may be slow, or may not batch at all, so one design is not padded out.
_OWN_ROWS = 1, 64


def gradient_name(output: str, wrt: str) -> str:
    return f"d_{output}_d_{wrt}"


def numbers_of(value: Any) -> Any:
    """What a gradient is taken with respect to: a curve's values, or else the input itself."""
    return value["value"] if isinstance(value, Mapping) else value


@dataclass(frozen=True)
class Evaluation(Task):
    model: Model
    outputs: tuple[str, ...]
    gradients: tuple[tuple[str, str], ...]  # pairs of an output and an input
    shapes: tuple[tuple[str, tuple[int, ...]], ...]  # of every variable, at one point
    flags: tuple[Flag, ...]
    nan_checked: tuple[str, ...]  # variables in which NaN is a fault, and not padding

    # How much of each flag's finding to compute: nothing, its "excess", or all its "facts".
    detail: str = ""
    separate_pass: bool = False  # for the values, which differentiating would nudge

    @property
    def may_unroll(self) -> bool:
        """Whether loops may be unrolled. Not with gradients, which would compile for minutes."""
        return not self.gradients

    def general_form(self) -> GeneralForm:
        traits = self.model.traits
        if traits is None or traits.pad is None:
            facts = replace(self, detail="facts")
            return GeneralForm(facts, _OWN_ROWS, Traits().break_even_batches)
        # Every output, so that asking for others compiles nothing.
        outputs = tuple(declared_outputs(self.model))
        # What is differentiated keeps its own shape, and so does any list or record that holds it.
        kept = self.model.roots(wrt for _, wrt in self.gradients)
        paths = {p: self.model.inputs[p.name] for p in self.model.paths if p.root in kept}
        task = replace(self, outputs=outputs, shapes=(), nan_checked=(), detail="facts")
        task = replace(task, model=self.model.with_paths(paths))
        return GeneralForm(task, (traits.rows,), traits.break_even_batches, kept)

    def from_batch(self, batch: Arrays, lengths: Mapping[str, int] | None) -> Arrays:
        if lengths is None:
            return batch
        quantities = declared_outputs(self.model)
        sources = {gradient_name(*pair): pair[0] for pair in self.gradients}
        kept = {name: values for name, values in batch.items() if name.startswith("@")}
        for name, shape in self.shapes:
            dims = quantities[sources.get(name, name)].dims
            corner = [slice(lengths[dim]) for dim in dims if dim in lengths]
            values = np.asarray(batch[name])
            values = values[:, *corner[: values.ndim - 1]]
            kept[name] = _pad(values, (len(values), *shape), np)
        return kept

    def at_point(self, inputs: Mapping[str, Any]) -> Arrays:
        if self.gradients:
            values, derivatives = self._differentiate(inputs)
        if self.separate_pass or not self.gradients:
            values = self.model(inputs)
        result = {name: values.get(name, jnp.array(jnp.nan)) for name in self.outputs}
        for output, wrt in self.gradients:
            derivative = derivatives[output][wrt]
            # Where there is no value there is no gradient.
            blank = jnp.isnan(values[output])
            blank = blank.reshape(blank.shape + (1,) * (derivative.ndim - blank.ndim))
            result[gradient_name(output, wrt)] = jnp.where(blank, jnp.nan, derivative)
        result |= {name: _pad(result[name], shape, jnp) for name, shape in self.shapes}
        endings = {"": (), "excess": (":excess",), "facts": ("",)}[self.detail]
        result |= {k: v for k, v in values.items() if k.startswith("@") and k.endswith(endings)}
        return {**result, STATUS: values[STATUS]} if self.flags else result

    def _differentiate(self, inputs: Mapping[str, Any]) -> tuple[Arrays, dict[str, Arrays]]:
        outputs = list(dict.fromkeys(output for output, _ in self.gradients))
        variables = {wrt: numbers_of(inputs[wrt]) for _, wrt in self.gradients}

        def evaluate(changed: Arrays) -> tuple[Arrays, Arrays]:
            changed = {
                name: {**inputs[name], "value": x} if isinstance(inputs[name], Mapping) else x
                for name, x in changed.items()
            }
            values = self.model({**inputs, **changed})
            return {name: values[name] for name in outputs}, values

        derivatives, values = jacobian(evaluate, variables)
        return values, derivatives

    def on_host(self, block: Arrays, extent: tuple[int, ...]) -> Arrays:
        block = super().on_host(block, extent)
        found = {name: block.pop(name) for name in list(block) if name.startswith("@")}
        nan_checked = [block[name] for name in self.nan_checked]
        return block | count_faults(self.flags, found, nan_checked, extent)


def _pad(values: Any, shape: tuple[int, ...], xp: ModuleType) -> Any:
    """An output filled out with NaN to `shape`, as lists of different lengths on an axis need."""
    if values.shape == shape:
        return values
    if values.size == math.prod(shape):
        return values.reshape(shape)
    values = values.reshape(values.shape + (1,) * (len(shape) - values.ndim))
    widths = [(0, full - have) for full, have in zip(shape, values.shape, strict=True)]
    blank = np.nan if jnp.issubdtype(values.dtype, jnp.floating) else 0
    return xp.pad(values, widths, constant_values=blank)
