"""A progress bar for long runs, in a terminal or a notebook."""

import time
from importlib.util import find_spec
from typing import Any

from shieldjax.compiling.waiting import in_notebook, is_watched

_QUIET_SECONDS = 1.0


class Progress:
    """A progress bar. With `wanted` None, it appears once a run proves long, if anyone watches."""

    def __init__(self, total: int, done: int, wanted: bool | None) -> None:
        self._enabled, self._at_once = is_watched() if wanted is None else wanted, wanted
        self.begun = False
        self._first_done: float | None = None
        self._total, self._done = total, done
        self._bar: Any = None

    def advance(self, points: int) -> None:
        self._done, self.begun = self._done + points, True
        if self._bar is not None:
            self._bar.update(points)
        elif self._enabled and (self._at_once or self._is_long()):
            if in_notebook() and find_spec("ipywidgets"):
                from tqdm.notebook import tqdm
            else:
                from tqdm import tqdm
            self._bar = tqdm(total=self._total, initial=self._done, unit="pt", unit_scale=True)

    def _is_long(self) -> bool:
        # Timed from the first chunk, which waits for the compiler.
        self._first_done = self._first_done or time.monotonic()
        return self._done < self._total and time.monotonic() - self._first_done > _QUIET_SECONDS

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
