"""What a built-in model tells the engine beyond its annotations, so that it need not be traced."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax

Function = TypeVar("Function", bound=Callable)


@dataclass(frozen=True)
class Specification:
    """What follows from which inputs a model has, and their shapes, whatever their numbers."""

    # Of each dimension of the outputs. One that is left out is dropped, as `band` is when grey.
    lengths: Mapping[str, int] = field(default_factory=dict)
    implied: Mapping[str, int] = field(default_factory=dict)  # counts that were left out
    ignored: Mapping[str, str] = field(default_factory=dict)  # input to why it would have no effect
    lacking: Mapping[str, str] = field(default_factory=dict)  # output to what leaves it undefined
    provides: Collection[str] = ()  # the outputs whose `condition` these inputs meet


class Padded(NamedTuple):
    """An input in its general form: there even if it was left out, and longer than its list.

    It has been checked already, so a model takes its shape on trust.
    """

    value: Any
    given: Any = True
    length: Any = None  # of a list with an entry for each gap, before it was padded; -1 if no list


def value_of(value: object) -> Any:
    """An input's numbers, whether or not it is `Padded`."""
    return value.value if isinstance(value, Padded) else value


@partial(jax.tree_util.register_dataclass, data_fields=["chosen"], meta_fields=["options"])
@dataclass(frozen=True)
class Switch:
    """An option that differs from point to point within one program."""

    options: tuple[Any, ...]
    chosen: Any  # the number of one of them


@dataclass(frozen=True)
class Traits:
    """Decorates a built-in model with all that the engine and the reports know of it.

    Attributes:
        specification: makes every check that needs no numbers. It takes the inputs with their
            defaults.
        pad: puts the inputs in the one form that the model's general program takes, or gives None
            if they are too large for it. See `models.padding`.
        rows: how many points the general program takes at a time: a few milliseconds' worth.
        break_even_batches: how many such batches take as long as compiling a specialised program.
        heavy: its arithmetic, and not its many small steps, takes the time, so that even its
            general program is worth optimising a little.
        closed_form: it costs so little that finding each flag's worst point would be noticed.
        nudged: inputs that are differentiated a little above zero. See `floats.off_zero`.
        switches: options that it also takes as a `Switch`.
        revisions: an entry for each mend that changed the model's numbers, with the inputs that a
            call has if it is concerned. Such a call's unfinished run starts again.
        limitations: what the model leaves out, a sentence each, for its help and its reports.
        sources: where any data that it looks up come from, given a result's fixed inputs.
        synonyms: what people may call it, so that an error can suggest its name.
    """

    specification: Callable[[Mapping[str, Any]], Specification] | None = None
    pad: Callable[..., tuple[dict[str, Any], int] | None] | None = None
    rows: int = 64
    break_even_batches: int = 400
    heavy: bool = False
    closed_form: bool = False
    nudged: tuple[str, ...] = ()
    switches: tuple[str, ...] = ()
    revisions: tuple[tuple[str, ...], ...] = ()
    limitations: tuple[str, ...] = ()
    sources: Callable[[Mapping[str, Any]], list[str]] | None = None
    synonyms: tuple[str, ...] = ()

    def __call__(self, function: Function) -> Function:
        TRAITS[function] = self
        return function

    def other_names(self) -> list[str]:
        return list(self.synonyms)

    def revision(self, given: Collection[str]) -> int:
        return 1 + sum(all(name in given for name in names) for names in self.revisions)


# By the function itself: `functools.wraps` would copy an attribute to a user's wrapper.
TRAITS: dict[Callable, Traits] = {}
