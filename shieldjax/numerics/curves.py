"""Piecewise-linear curves: linear between their points, level beyond them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from shieldjax.errors import InputError
from shieldjax.numerics.floats import Cast
from shieldjax.numerics.tracing.compile_mode import QUICK_TO_COMPILE
from shieldjax.traits import value_of

# Up to this many points a sum of ramps, which vectorises, beats a search.
_FEW_POINTS = 48


class Curve(NamedTuple):
    """Points lie along the last axis. Any axes before it broadcast against the argument."""

    points: Array
    values: Array

    def __call__(self, x: Array) -> Array:
        points, values = self
        if points.ndim == 1 and points.size > _FEW_POINTS:
            return jnp.interp(x, points, values)
        widths = jnp.diff(points)
        # A curve padded to a common length repeats its last point.
        slopes = jnp.diff(values) / jnp.where(widths > 0, widths, 1)
        total = values[..., 0] + jnp.zeros_like(x)
        if QUICK_TO_COMPILE.value and widths.shape[-1] > 1:
            x = jnp.asarray(x)[..., None]
            spans = jnp.minimum(x, points[..., 1:]) - jnp.minimum(x, points[..., :-1])
            return total + jnp.sum(slopes * spans, axis=-1)
        for k in range(widths.shape[-1]):
            start, end = points[..., k], points[..., k + 1]
            total += slopes[..., k] * (jnp.minimum(x, end) - jnp.minimum(x, start))
        return total

    def integral(self, x: Array) -> Array:
        """The integral of a single curve, from its first point to `x`."""
        points, values = self
        areas = jnp.cumsum(jnp.diff(points) * (values[1:] + values[:-1]) / 2)
        k = jnp.maximum(jnp.sum(points <= x) - 1, 0)
        onward = jnp.minimum(k + 1, points.size - 1)
        width, past = points[onward] - points[k], x - points[k]
        rise = (values[onward] - values[k]) / jnp.where(width > 0, width, 1)
        return jnp.append(0, areas)[k] + past * (values[k] + jnp.maximum(past, 0) * rise / 2)

    def continued(self, x: Array) -> Array:
        """A single curve, with its first and last pieces running on instead of level."""
        points, values = self
        last = jnp.sum(points < points[-1]) - 1  # padding repeats the last point
        k = jnp.clip(jnp.sum(points <= x) - 1, 0, jnp.maximum(last, 0))
        width = points[k + 1] - points[k]
        return values[k] + (x - points[k]) * (values[k + 1] - values[k]) / jnp.where(
            width > 0, width, 1
        )

    def padded(self, length: int) -> "Curve":
        """The same curve, with its last point repeated until it has `length`."""
        if self.points.shape[-1] == length:
            return self
        widths = [(0, 0)] * (self.points.ndim - 1) + [(0, length - self.points.shape[-1])]
        return Curve(*(jnp.pad(part, widths, mode="edge") for part in self))


def as_curve(name: str, value: Any, along: str, real: Cast) -> Curve:
    """The input `name` as a curve, given a constant or {along: [...], "value": [...]}."""
    if isinstance(value := value_of(value), Curve):
        return value
    if not isinstance(value, Mapping):
        level = real(value)[..., None]
        return Curve(jnp.zeros_like(level), level)
    if set(value) != {along, "value"}:
        raise InputError(f"{name} must have the keys {along!r} and 'value', not {list(value)}")
    points, values = real(value[along]), real(value["value"])
    if points.ndim != 1 or points.shape != values.shape or not points.size:
        raise InputError(f"{name} has {points.size} {along} entries and {values.size} values")
    return Curve(points, values)
