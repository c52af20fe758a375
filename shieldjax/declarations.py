"""The vocabulary in which a model's annotations describe its inputs, outputs and faults."""

import dataclasses
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import UnionType
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeVar, Union, get_args, get_origin

import jax
import jax.numpy as jnp
from jax import Array

from shieldjax.docstrings import documented

Result = TypeVar("Result")


@dataclass(frozen=True, kw_only=True, repr=False)
class InputForm:
    """What an input may be besides numbers, and how it sets the length of a list.

    Args:
        curve: The input may be a curve against this name: {curve: [...], "value": [...]}.
        tabled: Whether its curve may be read from a table.
        columns: The input may be a table with these (name, Quantity) columns.
        fields: The input may be a record with these (name, Quantity) fields; or, if it has
            `dims`, it is a list of such records.
        default: Its default, if it is itself a field of a record.
        counts: The dimension whose length it is.
        pads: A dimension. The engine sets the input to that dimension's greatest length.
    """

    curve: str = ""
    tabled: bool = False
    columns: tuple[tuple[str, "Quantity"], ...] = ()
    fields: tuple[tuple[str, "Quantity"], ...] = ()
    default: float | None = None
    counts: str = ""
    pads: str = ""


@dataclass(frozen=True, kw_only=True, repr=False)
class OutputRole:
    """When an output exists, and how sweeps, searches and reports treat it.

    Args:
        needs: The name of an input without which the output does not exist.
        condition: What else it needs, in words for messages. The model's specification decides.
        undefined: Why it can be NaN at a point that is otherwise valid.
        on_grid: Whether a sweep keeps it by default, although it is a list.
        prefer_high: Whether a summary ranks the highest first.
        magnitude: The output that is this signed one's absolute value.
        ends_with: An infinite value only means later than the last entry of this input.
        least_of: The output, a list of smooth entries, of which this one is the least.
    """

    needs: str = ""
    condition: str = ""
    undefined: str = ""
    on_grid: bool = False
    prefer_high: bool = False
    magnitude: str = ""
    ends_with: str = ""
    least_of: str = ""


@dataclass(frozen=True, kw_only=True, repr=False)
class ReadingHints:
    """What helps to read a user's numbers and column headings, and to notice their slips.

    Args:
        usual: The plausible range. A number outside it that has no unit draws a warning.
        likely_units: The units in which such a number may have been meant.
        synonyms: Column headings that mean this quantity, with commas between. Word order, letter
            case and abbreviations are free.
        symbols: Headings that mean it only with a unit that fits.
        hints: Headings that may mean something else, and so only earn a suggestion.
    """

    usual: tuple[float, float] = (0, math.inf)
    likely_units: tuple[str, ...] = ()
    synonyms: str = ""
    symbols: str = ""
    hints: str = ""

    def other_names(self) -> list[str]:
        return [name for name in f"{self.synonyms}, {self.hints}".split(", ") if name]


@documented()
@dataclass(frozen=True, repr=False)
class Quantity(ReadingHints, OutputRole, InputForm):
    """The unit, label and bounds of an input or output of your own model, for use in `Annotated`.

    The first five arguments are all that most models need. The rest serve the built-in glossary.

    Args:
        unit: The SI unit of its numbers, as in "W m-2". Inputs are converted to it.
        long_name: What it is, for labels and messages. By default, its name.
        min: The least value allowed.
        max: The greatest value allowed.
        dims: The names of its axes, if it is a list. An input may leave off the last ones.
        kind: "real", "count", "option", "material" or "text". A count is a whole number that is
            traced, and each value of an option compiles its own code.
        open_min: Whether `min` itself is refused.
        open_max: Whether `max` itself is refused.
        allow_inf: Whether it may be infinite.
        allow_nan: Whether it may be NaN.
        increasing: Whether it must rise along its last dimension.
        in_order: Whether a search must keep its entries sorted.
        trailing: Whether a shorter shape leaves off the first dimensions, and not the last.
        words: An option's values, or names that may replace a number.
        difference: Whether it is a difference, so that "5 degC" means 5 K.

    Example:
        >>> from typing import Annotated
        >>> import shieldjax as sj
        >>> def strut(*, span: Annotated[float, sj.Quantity("m", "free length", min=0.01)]):
        ...     return {"conductance": 0.002 / span}
        >>> float(sj.evaluate(strut, span="50 cm").conductance)
        0.004
    """

    unit: str = "1"
    long_name: str = ""
    min: float = -math.inf
    max: float = math.inf
    dims: tuple[str, ...] = ()
    kind: Literal["real", "count", "option", "material", "text"] = "real"
    open_min: bool = False
    open_max: bool = False
    allow_inf: bool = False
    allow_nan: bool = False
    increasing: bool = False
    in_order: bool = False
    trailing: bool = False
    words: tuple[str | bool, ...] = ()
    difference: bool = field(default=False, kw_only=True)

    def __repr__(self) -> str:
        changed = [
            f"{each.name}={getattr(self, each.name)!r}"
            for each in sorted(dataclasses.fields(self), key=lambda each: each.kw_only is True)
            if getattr(self, each.name) != each.default
        ]
        return f"Quantity({', '.join(changed)})"


@dataclass(frozen=True)
class Columns:
    """A small table of numbers that is part of a model's code, and not of its data."""

    names: tuple[str, ...]
    values: tuple[tuple[float, ...], ...]

    def items(self) -> list[tuple[str, list[float]]]:
        return [(name, list(each)) for name, each in zip(self.names, self.values, strict=True)]


class Amend:
    """Changes a glossary entry for one model: `Annotated[T1, Amend(curve="time")]`."""

    def __init__(self, **changes: Any) -> None:
        self.changes = changes


@dataclass(frozen=True)
class Flag:
    """Something that can go wrong at one point, found only once the numbers are known.

    An "impossible" combination of `inputs` and a "failed" solve give NaN. A "caution" leaves
    the values as they are. The verbs count each flag and report it with `cause`. One that is
    raised with a `Finding` has `explain`, which puts the finding's facts into words.
    """

    cause: str
    severity: Literal["impossible", "failed", "caution"]
    inputs: tuple[str, ...] = ()
    explain: Callable[..., str] | None = field(default=None, compare=False, repr=False)


class Finding(NamedTuple):
    """A flag that can name what is at fault. `facts()` gives single numbers by name.

    Among them is `excess`, by which the worst point of a grid is known.
    """

    raised: Any
    facts: Callable[[], Mapping[str, Any]]


def worst_of(excess: Array, counted: Any, **facts: Any) -> dict[str, Array]:
    """The greatest `excess` among the `counted` entries, its `number` from 1, and its `facts`."""
    excess = jnp.ravel(jnp.where(counted, excess, -jnp.inf))
    if not excess.size:
        return dict.fromkeys(["excess", "number", *facts], jnp.zeros((), excess.dtype))
    worst = jnp.argmax(excess)
    facts = {"number": jnp.arange(1, excess.size + 1, dtype=excess.dtype), **facts}
    picked = {name: each[worst] if jnp.ndim(each) else each for name, each in facts.items()}
    return {"excess": jnp.max(excess), **picked}


def finding(excess: Array, counted: Any, facts: Callable[[], Mapping[str, Any]]) -> Finding:
    """Raised if any `counted` entry has an `excess` above zero."""
    return Finding(jnp.any(counted & (excess > 0)), lambda: worst_of(excess, counted, **facts()))


class Extended:
    """Gives a result more outputs than its named tuple has fields, as attributes.

    They are the annotations of the subclass, and None where they do not apply. The tuple still
    unpacks as it always did.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in cls._added():
            setattr(cls, name, None)
        names = (*cls._fields, *cls._added())  # type: ignore[attr-defined]
        jax.tree_util.register_pytree_with_keys(
            cls,
            lambda result: (
                [(jax.tree_util.GetAttrKey(n), getattr(result, n)) for n in names],
                None,
            ),
            lambda _, outputs: cls(**dict(zip(names, outputs, strict=True))),
        )

    def __new__(cls, *fields: Any, **named: Any) -> Self:
        added = {name: named.pop(name, None) for name in cls._added()}
        result = super().__new__(cls, *fields, **named)
        vars(result).update(added)
        return result

    @classmethod
    def _added(cls) -> list[str]:
        return list(inspect.get_annotations(cls))

    def _outputs(self) -> dict[str, Any]:
        return self._asdict() | {name: getattr(self, name) for name in self._added()}  # type: ignore[attr-defined]

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._added()}

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._outputs() | changes)


class Status:
    """Annotates a model's `status` output: bit k is set where `flags[k]` is raised.

    A new flag goes last, so that the bits of a release keep their meaning.
    """

    def __init__(self, *flags: Flag, dtype: Any = None) -> None:
        self.flags = flags
        self._dtype = dtype or (jnp.uint8 if len(flags) <= 8 else jnp.uint32)

    def report(self, result: type[Result], raised: Mapping[Flag, Any], **outputs: Any) -> Result:
        """Build a model's result, with its status, and NaN where it has no valid answer."""
        findings = {flag: each for flag, each in raised.items() if isinstance(each, Finding)}
        raised = {**raised, **{flag: each.raised for flag, each in findings.items()}}
        raised = {flag: where for flag, where in raised.items() if where is not False}
        status, void = jnp.zeros((), self._dtype), False
        # An impossible design has no solve to fail, and a missing answer needs no care.
        for severity in ("impossible", "failed", "caution"):
            explained = void
            for flag, where in raised.items():
                if flag.severity == severity:
                    where = where if explained is False else where & ~jnp.asarray(explained)
                    status |= jnp.asarray(where, self._dtype) << self.flags.index(flag)
                    void = void if severity == "caution" else void | where
        if void is not False:
            # A product, where `where` would leave a plausible gradient of zero.
            blank = jnp.where(void, jnp.nan, 1.0)
            outputs = {
                name: value & ~jnp.asarray(void) if value.dtype == bool else value * blank
                for name, value in outputs.items()
                if value is not None
            }
        built = result(**outputs, status=status)  # type: ignore[call-arg]
        if findings:  # no part of the pytree: only the engine asks, and only it pays
            vars(built)["_findings"] = {self.flags.index(k): v.facts for k, v in findings.items()}
        return built


def _metadata(hint: Any) -> tuple[object, ...]:
    if get_origin(hint) is Annotated:
        return hint.__metadata__
    if get_origin(hint) in (Union, UnionType):
        return next(filter(None, map(_metadata, get_args(hint))), ())
    return ()


def declared(name: str, hint: object) -> Quantity | None:
    """The quantity that an annotation declares, with its amendments."""
    quantity = None
    for note in _metadata(hint):
        if isinstance(note, Quantity):
            quantity = dataclasses.replace(note, long_name=note.long_name or name)
        elif isinstance(note, Amend) and quantity is not None:
            quantity = dataclasses.replace(quantity, **note.changes)
    return quantity


def declared_status(hints: Mapping[str, object]) -> tuple[str | None, tuple[Flag, ...]]:
    """The name of the output that is annotated with a `Status`, and its flags."""
    for name, hint in hints.items():
        for note in _metadata(hint):
            if isinstance(note, Status):
                return name, note.flags
    return None, ()
