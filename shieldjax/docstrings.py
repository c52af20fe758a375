"""Completes what `help()` shows of a public function or class, so that nothing is written twice.

A docstring is written with the short sections "Args:", "Returns:" and "Example:". It is shown in
numpydoc's layout, with every parameter and its default, under a signature without annotations.
"""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping
from inspect import Parameter
from typing import Any, NamedTuple, TypeVar

Public = TypeVar("Public", bound=Callable[..., Any])

_SECTION = re.compile(r"^(Args|Returns|Example):\n", re.MULTILINE)
_ENTRY = re.compile(r"^(\*{0,2}\w+): (.*\n(?: {4}.*\n)*)", re.MULTILINE)
_EQUATIONS = re.compile(r"\n\n(?= {4}\S)")
_LITERAL = "\n\n::\n\n"  # or Sphinx would run their lines together
_WIDTH = 92


class Entry(NamedTuple):
    """What help says of a parameter or an output: `kind` follows its name, and `text` is below."""

    kind: str = ""
    text: str = ""


def documented(
    shared: str = "",
    *,
    inputs: Mapping[str, Entry] | None = None,
    outputs: Mapping[str, Entry] | None = None,
    notes: Iterable[str] = (),
) -> Callable[[Public], Public]:
    """A decorator that completes a docstring, and takes the annotations out of the signature.

    A parameter that "Args" omits is described from a base class's section, or from `shared`, which
    has entries of the same form. What `inputs` says of it comes first. `outputs` stand for a
    "Returns" section, and `notes` are listed after them.
    """

    def complete(public: Public) -> Public:
        if not public.__doc__:  # python -OO has removed it
            return public
        signature, own = inspect.signature(public), _sections(public)
        written = _entries(textwrap.dedent(shared))
        for owner in reversed(getattr(public, "__mro__", [public])):
            written |= _entries(_sections(owner).get("Args", ""))
        parameters = [p.replace(annotation=Parameter.empty) for p in signature.parameters.values()]
        returns = dict(outputs or {})
        if "Returns" in own:
            result = signature.return_annotation
            returns[getattr(result, "__name__", result)] = Entry(text=own["Returns"])
        sections = {
            "Parameters": [_parameter(each, inputs or {}, written) for each in parameters],
            "Returns": [_item(name, entry) for name, entry in returns.items()],
            "Notes": [_filled(f"- {note}", "", "  ") for note in notes],
            "Examples": own.get("Example", "").splitlines(),
        }
        parts = ["\n".join([name, "-" * len(name), *x]) for name, x in sections.items() if x]
        public.__doc__ = "\n\n".join([_EQUATIONS.sub(_LITERAL, own[""].strip()), *parts]) + "\n"
        public.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        if isinstance(public, type):  # whose help shows __init__ too
            first = Parameter("self", Parameter.POSITIONAL_ONLY)
            vars(public)["__init__"].__signature__ = inspect.Signature([first, *parameters])
        return public

    return complete


def introduction(public: Callable) -> str:
    """The text of a completed docstring before its sections."""
    return (inspect.getdoc(public) or "").partition("\n\nParameters\n")[0].replace(_LITERAL, "\n\n")


def _sections(owner: Callable) -> dict[str, str]:
    """The sections of a docstring as it is written, with the opening text under ""."""
    opening, *rest = _SECTION.split(inspect.cleandoc(owner.__doc__ or "") + "\n")
    return {"": opening} | dict(zip(rest[::2], map(textwrap.dedent, rest[1::2]), strict=True))


def _entries(section: str) -> dict[str, str]:
    return dict(_ENTRY.findall(section))


def _parameter(each: Parameter, inputs: Mapping[str, Entry], written: Mapping[str, str]) -> str:
    name = "**" * (each.kind is Parameter.VAR_KEYWORD) + each.name
    kind, text = inputs.get(name, Entry())
    default = "" if each.default is Parameter.empty else f"default {each.default!r}"
    kind = ", ".join(filter(None, [kind, default]))
    return _item(name, Entry(kind, f"{text}\n{written.get(name, '')}"))


def _item(name: str, entry: Entry) -> str:
    """A heading and its text, in which a line that begins with "- " is an item of a list."""
    text, *items = entry.text.split("\n- ")
    lines = [f"{name} : {entry.kind}" if entry.kind else name, _filled(text, " " * 4, " " * 4)]
    listed = [_filled(f"- {item}", " " * 4, " " * 6) for item in items]
    return "\n".join([*lines, *["", *listed] * bool(listed)])


def _filled(text: str, first: str, later: str) -> str:
    line = first + " ".join(text.split())
    if len(line) <= _WIDTH:  # most are, and wrapping them all would slow the import
        return line
    return textwrap.fill(line, _WIDTH, subsequent_indent=later, break_on_hyphens=False)
