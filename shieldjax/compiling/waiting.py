"""Tells a person who has waited for a while that we are compiling."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

PATIENCE_SECONDS = 2.0
_NOTICE = "Compiling for this machine. Later runs like this one will start at once."
# When the notice is due, for each call under way that has not had it. Its threads do the compiling.
_deadlines: dict[object, float] = {}


def in_notebook() -> bool:
    return "ipykernel.zmqshell" in sys.modules


def is_watched() -> bool:
    """Whether anyone can see what we print as we go."""
    return in_notebook() or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def for_answer(wanted: bool | None) -> Iterator[None]:
    """Wraps a verb, to allow it one notice. With `wanted` None, only if anyone can see it."""
    call = object()
    if is_watched() if wanted is None else wanted:
        _deadlines[call] = time.monotonic() + PATIENCE_SECONDS
    try:
        yield
    finally:
        _deadlines.pop(call, None)


@contextmanager
def for_compiler() -> Iterator[None]:
    """Wraps tracing or compiling, and gives the notice if the wait grows long."""
    deadlines = list(_deadlines.values())
    timer = threading.Timer(max(min(deadlines, default=0) - time.monotonic(), 0), _print_notice)
    if deadlines:
        timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _print_notice() -> None:
    if _deadlines:
        _deadlines.clear()
        # A notebook shows the error stream in red.
        print(_NOTICE, file=sys.stdout if in_notebook() else sys.stderr, flush=True)
