"""The inputs of a run as the first release may have held them, with other last digits.

That release left 0.018000000000000002 in a range and 77.14999999999998 from a unit, and its
checkpoints hash those digits. Everything offered here equals today's inputs to rounding, so a run
whose fingerprint matches one of them is the same run.
"""

import itertools
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from shieldjax.storage.results import open_lazily

_ROUNDING = 1e-12
_MOST_GUESSES = 10_000
# A list of numbers, or one that has a fraction.
_NUMBERS = re.compile(
    r"(\[(?:-?\d[-+.\de]*, )+-?\d[-+.\de]*\]|(?<=[ \[])\d+[.e][-+\de]+(?=[,\]}]))"
)
# The factor and offset of the units that are usual in a study: %, cm, mm, um, g/cm3 and degC.
_UNITS = ((1e-2, 0), (1e-3, 0), (1e-6, 0), (999.9999999999999, 0), (1, 273.15))


class Inputs(NamedTuple):
    study: dict[str, str]
    coords: dict[tuple[str, str], np.ndarray]  # by dimension and name


def _same_numbers(old: np.ndarray, new: np.ndarray) -> bool:
    if old.shape != new.shape or old.dtype != new.dtype:
        return False
    finite = new[np.isfinite(new)]
    # Only a range that passes through zero leaves a residue there.
    crosses = finite.size > 2 and finite.min() < 0 < finite.max()
    residue = 1e-15 * np.abs(finite).max() if crosses else 0
    return np.allclose(old, new, _ROUNDING, residue, equal_nan=True)


def _same_json(old: Any, new: Any) -> bool:
    if type(old) is not type(new):
        return False
    if isinstance(new, dict):
        return old.keys() == new.keys() and all(_same_json(old[key], new[key]) for key in new)
    if isinstance(new, list) and {*map(type, old), *map(type, new)} != {float}:
        return len(old) == len(new) and all(map(_same_json, old, new))
    if isinstance(new, list | float):
        return _same_numbers(np.array(old), np.array(new))
    return old == new


def _as_stored(inputs: Inputs, data: Path) -> Iterator[Inputs]:
    """The inputs with the digits that a sweep's unfinished data file holds."""
    study, coords = dict(inputs.study), dict(inputs.coords)
    over = json.loads(study.get("over", "{}"))
    try:
        with open_lazily(data) as found:
            for key in study.keys() - {"model"}:
                if _same_json(json.loads(found.attrs[key]), json.loads(study[key])):
                    study[key] = found.attrs[key]
            for (dim, name), new in inputs.coords.items():
                old = found[name].values
                # The labels of an axis of lists only spell out what `over` holds.
                spelled = "values" in over.get(name, ())
                if spelled or (new.dtype.kind == "f" and _same_numbers(old, new)):
                    coords[dim, name] = old
    except (OSError, RuntimeError, ValueError, KeyError):
        return
    yield Inputs(study, coords)


def _as_ranges(values: np.ndarray) -> Iterator[np.ndarray]:
    if values.size > 2:
        first, second, last = values[[0, 1, -1]].tolist()
        step = float(Decimal(repr(second)) - Decimal(repr(first)))
        yield np.linspace(first, last, values.size)
        yield (stepped := first + step * np.arange(values.size))
        yield np.r_[stepped[:-1], last]
        if min(first, last) > 0:
            yield np.geomspace(first, last, values.size)


def _as_converted(values: np.ndarray) -> Iterator[np.ndarray]:
    for factor, offset in _UNITS:
        typed = (values - offset) / factor
        if np.abs(typed).max() < 10_000:
            yield typed.round(4) * factor + offset


def _other_digits(values: np.ndarray) -> list[np.ndarray]:
    """What a range or a unit could have left in place of these values."""
    if values.dtype != float or not (np.abs(values) < 1e100).all():
        return []
    made = (np.asarray(each) for each in (*_as_ranges(values), *_as_converted(values)))
    alike = {each.tobytes(): each for each in made if _same_numbers(each, values)}
    return [each for key, each in alike.items() if key != values.tobytes()]


def _guessed(inputs: Inputs) -> Iterator[Inputs]:
    """The digits that the inputs may have had, fewest changes first. A search has no data file."""
    texts = {key: _NUMBERS.split(text) for key, text in inputs.study.items()}
    others: dict[tuple, list] = {key: _other_digits(each) for key, each in inputs.coords.items()}
    for key, parts in texts.items():
        for k in range(1, len(parts), 2):
            with suppress(ValueError):  # part of a name
                found = _other_digits(np.array(json.loads(parts[k])))
                others[key, k] = [json.dumps(each.tolist()) for each in found]
    ambiguous = [place for place in others if others[place]]
    for count in range(1, len(ambiguous) + 1):
        for places in itertools.combinations(ambiguous, count):
            for picks in itertools.product(*(others[place] for place in places)):
                changed = dict(zip(places, picks, strict=True))
                study = {
                    key: "".join(str(changed.get((key, k), part)) for k, part in enumerate(parts))
                    for key, parts in texts.items()
                }
                yield Inputs(study, {key: changed.get(key, v) for key, v in inputs.coords.items()})


def unrounded(inputs: Inputs, data: Path) -> Iterator[Inputs]:
    yield inputs
    if data.exists():
        yield from _as_stored(inputs, data)
    else:
        yield from itertools.islice(_guessed(inputs), _MOST_GUESSES)
