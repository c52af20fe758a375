"""A path: one entry of a list or one field of a record, which the engine takes for an input.

It is an input like any other until the model is called. Then it is written into its place.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from shieldjax.declarations import Quantity
from shieldjax.engine.description.grid import Static

Step = str | int  # a field or a record's name; or a number, counted from 1


@dataclass(frozen=True)
class Path:
    root: str
    steps: tuple[Step, ...]

    @property
    def name(self) -> str:
        """As a result has it: t_shield_2, t1_power."""
        return "_".join(map(str, (self.root, *self.steps)))

    def __str__(self) -> str:
        return self.root + "".join(f"[{s}]" if isinstance(s, int) else f".{s}" for s in self.steps)

    @property
    def is_entry(self) -> bool:
        return isinstance(self.steps[-1], int)

    def read(self, whole: Any, lead: int = 0) -> Any:
        """This part of an input, or None. Arrays have `lead` axes before their own."""
        for step in self.steps:
            if isinstance(whole, list):
                whole = whole[find_record(whole, step)]
            elif isinstance(whole, Mapping):
                whole = whole.get(step)
            elif isinstance(step, str) or not isinstance(whole, np.ndarray):
                return None
            elif whole.ndim > lead:
                whole = whole.take(min(step, whole.shape[lead]) - 1, axis=lead)
        return whole

    def write(self, whole: Any, value: Any, length: int | None, lead: int) -> Any:
        """`whole` with this part replaced. One value for all becomes a list of that `length`."""
        return _written(whole, self.steps, value, length, lead)


def record_name(record: Mapping[str, Any]) -> Any:
    name = record.get("name")
    return name.value if isinstance(name, Static) else name


def record_labels(inputs: Mapping[str, Quantity], fixed: Mapping[str, Any]) -> dict[str, list[str]]:
    """For each dimension that runs along a list of records: their names, or else their numbers."""
    return {
        quantity.dims[0]: [record_name(each) or str(k) for k, each in enumerate(fixed[name], 1)]
        for name, quantity in inputs.items()
        if quantity.fields and quantity.dims and fixed.get(name)
    }


def find_record(records: list, step: Step) -> int:
    return step - 1 if isinstance(step, int) else [*map(record_name, records)].index(step)


def list_length(value: Any, lead: int = 0) -> int | None:
    """The length of an input that is a list. None for one value, or a curve."""
    if isinstance(value, Mapping):
        return None
    if isinstance(value, list):
        return len(value)
    # A material's curves have an axis of their own, so its plainest property tells.
    shape = min((np.shape(leaf) for leaf in jax.tree.leaves(value)), key=len, default=())
    return shape[lead] if len(shape) > lead else None


def _written(whole: Any, steps: tuple[Step, ...], value: Any, length: int | None, lead: int) -> Any:
    if not steps:
        return value
    step, rest = steps[0], steps[1:]
    if isinstance(whole, list):
        at = find_record(whole, step)
        return [*whole[:at], _written(whole[at], rest, value, length, lead), *whole[at + 1 :]]
    if isinstance(step, str):
        return {**(whole or {}), step: _written((whole or {}).get(step), rest, value, length, lead)}
    if hasattr(whole, "alike"):  # a pytree that can take another's form, as materials do
        whole, value = whole.alike(value), value.alike(whole)
    listed = list_length(whole, lead)
    chosen = np.arange(listed or length or 0) == step - 1

    def replace(entries: Any, entry: Any) -> Any:
        xp = np if lead else jnp
        entries = entries if listed else xp.expand_dims(entries, lead)
        entry = xp.expand_dims(entry, lead)
        own = (1,) * (entries.ndim - entry.ndim)  # one number stands for a whole row
        mask = chosen.reshape(-1, *[1] * (entries.ndim - lead - 1))
        return xp.where(mask, entry.reshape(entry.shape + own), entries)

    return jax.tree.map(replace, whole, value)
