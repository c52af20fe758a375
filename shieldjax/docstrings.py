"""Completes what `help()` shows of a public function or class, so that nothing is written twice."""

import inspect
import re
import textwrap
from collections.abc import Callable
from inspect import Parameter
from typing import Any, TypeVar

Public = TypeVar("Public", bound=Callable[..., Any])

_ARGS = re.compile(r"(?<=^Args:\n)(?: {4}.*\n)+", re.MULTILINE)
_ENTRY = re.compile(r"^(\*{0,2}\w+): (.*\n(?: {4}.*\n)*)", re.MULTILINE)


def documented(shared: str = "") -> Callable[[Public], Public]:
    """A decorator that gives `help()` a signature without annotations, and a full "Args" section.

    The section is put in the signature's order, with each default. A parameter that it omits is
    described from a base class's section, or from `shared`, which has entries of the same form.
    """

    def complete(public: Public) -> Public:
        text = inspect.cleandoc(public.__doc__ or "") + "\n"
        if not (section := _ARGS.search(text)):  # python -OO has removed it
            return public
        described = _entries(shared)
        for owner in reversed(getattr(public, "__mro__", [public])):
            described |= _entries("".join(_ARGS.findall(f"{inspect.getdoc(owner)}\n")))
        parameters = [
            each.replace(annotation=Parameter.empty)
            for each in inspect.signature(public).parameters.values()
        ]
        entries = "".join(_entry(each, described) for each in parameters)
        public.__doc__ = text[: section.start()] + entries + text[section.end() :]
        public.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        if isinstance(public, type):  # whose help shows __init__ too
            own = Parameter("self", Parameter.POSITIONAL_ONLY)
            vars(public)["__init__"].__signature__ = inspect.Signature([own, *parameters])
        return public

    return complete


def _entries(section: str) -> dict[str, list[str]]:
    """The lines that describe each parameter."""
    found = _ENTRY.findall(textwrap.dedent(section))
    return {name: [line.strip() for line in text.splitlines()] for name, text in found}


def _entry(parameter: Parameter, described: dict[str, list[str]]) -> str:
    """One parameter's heading, with its default, and then its description."""
    name = "**" * (parameter.kind is Parameter.VAR_KEYWORD) + parameter.name
    default = "" if parameter.default is Parameter.empty else f" (default {parameter.default!r})"
    return "\n        ".join([f"    {name}{default}:", *described.get(name, ())]) + "\n"
