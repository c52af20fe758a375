"""Heat along the supports between stages: count · (area/length) · ∫k dT."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from shieldjax.declarations import Flag, finding
from shieldjax.errors import InputError
from shieldjax.materials.conductors import POINTS, Conductivity, find_conductor
from shieldjax.materials.tags import name_of, tag_for
from shieldjax.models.reading import Inputs, or_default
from shieldjax.models.vessels.checks import ends_of, names_of
from shieldjax.numerics.curves import Curve
from shieldjax.numerics.floats import Cast
from shieldjax.traits import value_of

_ROUNDING = 1e-6

OUTSIDE_CONDUCTIVITY = Flag(
    "a support reaches outside its conductivity data, which were extended",
    "caution",
    explain=lambda tag, t, low, high, **_: (
        f"{name_of(tag)!r} has an end at {t:.4g} K, and its data run from {low:.4g} to {high:.4g} K"
    ),
)


def conductivity_of(support: Inputs, xp: Any = jnp) -> Conductivity:
    """A support's conductivity, from its material or its own numbers, which may be batched."""
    if isinstance(support.get("material"), str):
        return find_conductor(support["material"]).conductivity
    if isinstance(given := value_of(support["conductivity"]), Conductivity):
        return given
    if not isinstance(given, Mapping):
        level = xp.asarray(given)[..., None]
        zero = 0 * level[..., 0]
        return Conductivity(Curve(0 * level, level), zero, zero + np.inf, zero)
    if given.keys() != {"temperature", "value"}:
        raise InputError("a support's conductivity must have the keys 'temperature' and 'value'")
    curve = Curve(xp.asarray(given["temperature"]), xp.asarray(given["value"]))
    return Conductivity(curve, curve.points[..., 0], curve.points[..., -1], curve.points[..., 0])


def padded_conductivity(support: Inputs) -> Conductivity | None:
    """Its conductivity at `POINTS` points, after an axis of designs; None if it has more."""
    found = conductivity_of(support, np)
    if (length := found.curve.points.shape[-1]) > POINTS:
        return None
    kept = np.minimum(np.arange(POINTS), length - 1)
    curve = Curve._make(np.atleast_2d(part)[:, kept] for part in found.curve)
    return Conductivity(curve, *map(np.atleast_1d, found[1:]))


class Supports(NamedTuple):
    tags: Array
    ends: np.ndarray  # [support, inner or outer], as positions of stages
    shape_factors: Array  # m
    conductivities: Conductivity

    def heat(self, t: Array) -> Array:
        """The heat that flows inward along each support."""
        at_ends = jax.vmap(jax.vmap(Curve.integral, (None, 0)))(
            self.conductivities.curve, t[self.ends]
        )
        return self.shape_factors * (at_ends[:, 1] - at_ends[:, 0])

    def net_to_stages(self, heat: Array, stages: int) -> Array:
        """The net heat that the supports bring to each stage."""
        inner, outer = (self.ends[:, k, None] == np.arange(stages) for k in (0, 1))
        return jnp.sum(heat[:, None] * (1 * inner - outer), axis=0)

    def cautions(self, t: Array) -> dict[Flag, Any]:
        _, low, high, fitted = self.conductivities
        colder, warmer = t[self.ends].min(axis=1), t[self.ends].max(axis=1)
        # The cold end carries little of the heat, so an extended fit matters only if all is cold.
        low = jnp.where(warmer < 2 * fitted, jnp.maximum(low, fitted), low)
        below, above = low * (1 - _ROUNDING) - colder, warmer - high * (1 + _ROUNDING)
        facts = {"tag": self.tags, "low": low, "high": high}
        return {
            OUTSIDE_CONDUCTIVITY: finding(
                jnp.maximum(below, above),
                self.shape_factors > 0,
                lambda: {**facts, "t": jnp.where(below > above, colder, warmer)},
            )
        }


def read_supports(real: Cast, supports: Sequence[Inputs], stages: list[str]) -> Supports:
    names = names_of(supports)
    found = [jax.tree.map(real, conductivity_of(each)) for each in supports]
    longest = max(each.curve.points.size for each in found)
    padded = [each._replace(curve=each.curve.padded(longest)) for each in found]
    factors = [
        or_default(each.get("count"), 1, real) * real(each["area"]) / real(each["length"])
        for each in supports
    ]
    return Supports(
        real([tag_for(name) for name in names]),
        np.array([ends_of(*pair, stages) for pair in zip(names, supports, strict=True)]),
        jnp.stack(factors),
        jax.tree.map(lambda *parts: jnp.stack(parts), *padded),
    )
