"""Evenly spaced numbers that are the ones a user would type: 0.018, not 0.018000000000000002."""

import math
from fractions import Fraction

import numpy as np

RANGE_KEYS = "start", "stop", "num", "step", "log"
_EXACT_INTEGERS = 2**53
_MOST_IN_PYTHON = 10**5
# A logarithmic value is round if it is this close to one with this many digits.
_ROUNDING, _DIGITS = 2e-14, 10


def _as_typed(number: float) -> Fraction:
    return Fraction(repr(float(number)))


def _progression(start: Fraction, step: Fraction, count: int) -> np.ndarray:
    """An arithmetic progression. Each term is one division of integers, so is correctly rounded."""
    below = math.lcm(start.denominator, step.denominator)
    first, stride = int(start * below), int(step * below)
    if max(below, abs(first) + abs(stride) * count) <= _EXACT_INTEGERS:
        return (first + stride * np.arange(count, dtype=float)) / below
    if count <= _MOST_IN_PYTHON:
        return np.array([(first + stride * k) / below for k in range(count)])
    return np.linspace(float(start), float(start + step * (count - 1)), count)


def stepped(start: float, step: float, count: int) -> np.ndarray:
    return _progression(_as_typed(start), _as_typed(step), count)


def linear(start: float, stop: float, count: int) -> np.ndarray:
    first = _as_typed(start)
    return _progression(first, (_as_typed(stop) - first) / max(count - 1, 1), count)


def logarithmic(start: float, stop: float, count: int) -> np.ndarray:
    values = np.geomspace(start, stop, count)
    inner = values[1:-1]
    digits = inner / 10 ** np.floor(np.log10(inner)) * 10 ** (_DIGITS - 1)
    near = np.abs(digits - digits.round()) <= _ROUNDING * digits
    inner[near] = [float(f"{value:.{_DIGITS}g}") for value in inner[near]]
    return values
