"""How shieldjax refuses input and warns about results."""

import difflib
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import wraps
from importlib import import_module
from inspect import currentframe
from types import ModuleType
from typing import ParamSpec, Self, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
# The warnings of the call in progress, in order. They are keys, so that each is there once.
_COLLECTED: ContextVar[dict[str, None] | None] = ContextVar("warnings", default=None)


class InputError(ValueError):
    """Input that cannot be used. The message names it and says what is allowed.

    Example:
        >>> import shieldjax as sj
        >>> try:
        ...     sj.evaluate("stack", t1=77, t2=300, eps1=1.2, eps2=0.1, eps_shield=0.03)
        ... except sj.InputError as error:
        ...     print(error)
        eps1 = 1.2: it must be at least 0 and at most 1 ...
    """


class ShieldWarning(UserWarning):
    """Part of a result is missing, or should be read with care.

    A result also keeps its warnings, one to a line, in its attribute `warnings`. That includes
    any of this class that your own model issues.

    Example:
        >>> import warnings
        >>> import shieldjax as sj
        >>> tube = dict(geometry="cylinder", d1=0.1, t1=77, t2=300, eps1=0.1, eps2=0.1, n_shields=0)
        >>> with warnings.catch_warnings(action="ignore", category=sj.ShieldWarning):
        ...     grid = sj.sweep("stack", fixed=tube, over={"d2": [0.05, 0.2]})
        >>> print(grid.attrs["warnings"])
        the results are NaN at 1 of 2 points: d2 must be greater than d1 (first at d2 = 0.05 m)
    """

    def __new__(cls, *arguments: object, **keywords: object) -> Self:
        # `warnings.warn` makes the instance before it consults any filter, and in the caller's
        # thread. `catch_warnings` would mix the calls of different threads.
        keep_warnings(" ".join(str(message).splitlines()) for message in arguments[:1])
        return super().__new__(cls, *arguments, **keywords)


# What people write for an option or a material that no spelling check would lead them to.
# The other names of inputs are in the glossary.
_OTHER_WORDS = {
    "cylinder": "pipe tube",
    "plane": "flat plate",
    "nitrogen": "n2",
    "helium": "he",
    "hydrogen": "h2",
    "argon": "ar",
    "aluminised_mylar": "mylar",
    "aluminised_kapton": "kapton polyimide",
    "aluminium_foil": "al aluminium aluminum",
    "stainless_304": "steel stainless ss304",
    "molybdenum": "mo moly",
    "tungsten": "w",
    "tantalum": "ta",
    "niobium": "nb columbium",
    "copper": "cu",
}


def closest(name: object, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name that `name` most resembles, if any does. `known` may map to quantities."""
    by_folded = {candidate.lower(): candidate for candidate in known}
    for meant, quantity in known.items() if isinstance(known, Mapping) else ():
        if str(name).lower().replace("_", " ") in getattr(quantity, "other_names", list)():
            return meant
    for meant, words in _OTHER_WORDS.items():
        if meant in by_folded and str(name).lower() in words.split():
            return meant
    matches = difflib.get_close_matches(str(name).lower(), by_folded, n=1, cutoff=cutoff)
    return by_folded[matches[0]] if matches else None


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not one of `known`."""
    known = known if isinstance(known, Mapping) else list(known)
    match = closest(name, known)
    hint = f"; did you mean {match!r}?" if match else "."
    return InputError(f"unknown {what} {name!r}{hint} Choose from: {', '.join(known)}")


def refuse_unknown(what: str, names: Iterable[object], known: Collection[str]) -> None:
    """Raise the error for the first of `names` that is not one of `known`."""
    for name in names:
        if name not in known:
            raise unknown(what, name, known)


def warn(message: str) -> None:
    """Keep a warning for the result of the call in progress, and issue it at the user's line.

    Python's filters decide whether it is shown, and never whether it is kept.
    """
    message = " ".join(message.splitlines())  # a result has one to a line
    if message in (_COLLECTED.get() or ()):
        return
    frame, level = currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("shieldjax."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ShieldWarning, stacklevel=level)


def keep_warnings(messages: Iterable[str]) -> None:
    """Keep warnings that were issued before the call in progress, without issuing them again."""
    if (collected := _COLLECTED.get()) is not None:
        collected.update(dict.fromkeys(messages))


def collected_warnings() -> list[str]:
    """The warnings of the call in progress, so far."""
    return list(_COLLECTED.get() or ())


@contextmanager
def collect_warnings() -> Iterator[Iterable[str]]:
    """Collect this thread's warnings. A collection that encloses this one gets them too."""
    collected: dict[str, None] = {}
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)
        keep_warnings(collected)


def public_verb(verb: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorates a verb, to collect its warnings and to refuse a call that runs out of memory.

    A collection that encloses the call, as a study's does, is continued.
    """

    @wraps(verb)
    def collecting(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        try:
            with collect_warnings() if _COLLECTED.get() is None else nullcontext():
                return verb(*arguments, **keywords)
        except MemoryError as error:
            raise InputError(
                f"the call ran out of memory ({str(error) or 'no size is known'}): ask for fewer "
                "points, choices, samples or outputs"
            ) from error

    return collecting


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.split('.')[0]}, which is not installed. "
            f'In a clone of shieldjax, run: pip install ".[{extra}]"'
        ) from error
