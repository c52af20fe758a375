"""Finds what a name or a path stands for among a model's outputs and its varied inputs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from shieldjax.calls.binding import Binding
from shieldjax.calls.paths import parse_path
from shieldjax.declarations import Quantity
from shieldjax.engine.description.model import Output, dims_for
from shieldjax.engine.description.paths import Path, record_labels
from shieldjax.engine.tasks.variables import HISTORY, AvailableOutputs
from shieldjax.errors import InputError, unknown
from shieldjax.optimisation.problem.definition import Entry

_PADDED_DIMS = "shield", "gap"


class Measure(NamedTuple):
    entry: Entry
    name: str  # in the result
    text: str  # in the record of the call
    output: Output  # of the part that is meant


@dataclass(frozen=True)
class Measurable:
    binding: Binding
    available: AvailableOutputs
    varied: Mapping[str, tuple[int, ...]]  # each one's shape

    def find(self, text: str, role: str) -> Measure:
        known = {*self.available.outputs, *self.available.unavailable, *self.varied}
        path = None if text in known else parse_path(text)
        if path is not None and path.root not in known and path.root in self.binding.model.inputs:
            text, path = self.binding.paths.name(text), None
        name = text if path is None else path.root
        output = self._whole(name, role)
        listed = not {*output.dims}.isdisjoint(_PADDED_DIMS)
        entry = Entry(name, (), listed and bool(self.available.flags), output.quantity.least_of)
        if path is None:
            return Measure(entry, name, name, output)
        index, path = self._index(path, output)
        kept = [k for k, at in enumerate(index) if at is None]
        dims, shape = tuple(output.dims[k] for k in kept), tuple(output.shape[k] for k in kept)
        long_name = f"{output.quantity.long_name} ({', '.join(map(str, path.steps))})"
        quantity = replace(output.quantity, long_name=long_name, dims=dims)
        part = Output(quantity, dims, shape, output.dtype)
        return Measure(replace(entry, index=index), path.name, str(path), part)

    def _whole(self, name: str, role: str) -> Output:
        available, model = self.available, self.binding.model
        if name in available.outputs or (name in available.unavailable and name not in self.varied):
            return available.pick(name, role)
        if name not in self.varied:
            if name in model.inputs:
                raise InputError(f"the {role} {name!r} is an input that is not in vary")
            raise unknown(role, name, [*available.outputs, *self.varied])
        quantity, shape = model.quantity(name), self.varied[name]
        if quantity.kind in ("material", "text") or quantity.words:
            raise InputError(f"the {role} {name!r} is not a number")
        return Output(quantity, dims_for(name, quantity, len(shape)), shape, float)

    def _index(self, path: Path, output: Output) -> tuple[tuple[int | None, ...], Path]:
        """And the path in its usual form. One that is short of steps leaves time whole."""
        axes = list(range(len(output.dims)))
        if len(path.steps) > len(axes):
            what = "has too many indices" if axes else f"has no entries: {path.root} is one number"
            raise InputError(f"{path} {what}")
        if len(path.steps) < len(axes):
            axes = [k for k in axes if output.dims[k] != HISTORY]
        labels = record_labels(self.binding.model.inputs, self.binding.fixed)
        index: list[int | None] = [None] * len(output.dims)
        steps = []
        for axis, step in zip(axes, path.steps, strict=False):
            names, size = labels.get(output.dims[axis], []), output.shape[axis]
            if isinstance(step, str) and not names:
                raise InputError(f"{path}: an entry of {path.root} is written {path.root}[1]")
            if isinstance(step, str) and step not in names:
                raise unknown(f"name in {path.root}:", step, names)
            number = names.index(step) + 1 if isinstance(step, str) else step
            if not 1 <= number <= size:
                raise InputError(f"{path}: {path.root} has the entries 1 to {size}")
            index[axis] = number - 1
            steps.append(
                names[number - 1] if names and not names[number - 1].isdecimal() else number
            )
        return tuple(index), Path(path.root, tuple(steps))


def any_value_of(quantity: Quantity) -> Quantity:
    """For a limit, which need not lie within the bounds of what it limits."""
    return Quantity(quantity.unit, difference=quantity.difference, allow_inf=True)
