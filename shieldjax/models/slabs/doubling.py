"""Reflection and transmission of a uniform layer, by doubling a very thin one."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from shieldjax.models.slabs.ordinates import Medium
from shieldjax.numerics.floats import nonzero
from shieldjax.numerics.solvers.inverse import apply, inverse, product

_DOUBLINGS = 50
# Up to this optical thickness the starting layer is thin along every stream, and what
# a white layer transmits is above rounding.
THICKEST = {"float64": 1e10, "float32": 1e7}


class Optics(NamedTuple):
    """R, T and the emissivity e of each stream. Kirchhoff's law is (R + T) @ 1 + e = 1."""

    reflection: Array
    transmission: Array
    emissivity: Array


def diffuse_optics(medium: Medium) -> tuple[Array, Array, Array]:
    """Each band's reflectance, transmittance and absorptance for diffuse light.

    The absorptance is carried along, not found by subtraction, so a nearly clear layer keeps
    its digits.
    """
    layer = lax.fori_loop(0, _DOUBLINGS, lambda _, half: _double(half), _thin_layer(medium))

    def hemispherical(streams: Array) -> Array:
        return 2 * jnp.sum(medium.flux_weights * streams, axis=-1)

    return (
        hemispherical(layer.reflection.sum(-1)),
        hemispherical(layer.transmission.sum(-1)),
        hemispherical(layer.emissivity),
    )


def _thin_layer(medium: Medium) -> Optics:
    """To second order in its thickness."""
    path = 2.0**-_DOUBLINGS / medium.flux_weights
    lost, turned = path[:, None] * medium.removal, path[:, None] * medium.back
    emitted = path * medium.absorbed
    unit = jnp.eye(len(path), dtype=path.dtype)
    return Optics(
        turned - (product(lost, turned) + product(turned, lost)) / 2,
        unit - lost + (product(lost, lost) + product(turned, turned)) / 2,
        emitted + apply(turned - lost, emitted) / 2,
    )


def _double(half: Optics) -> Optics:
    """Two like layers in contact: R + T(1 − R²)⁻¹RT and T(1 − R²)⁻¹T."""
    r, t, e = half
    unit = jnp.eye(r.shape[-1], dtype=r.dtype)
    rounding = 4 * jnp.finfo(r.dtype).eps
    through = product(t, inverse((1 + rounding) * unit - product(r, r)))
    # In a thick white layer 1 − R² is lost in rounding along the isotropic field. Kirchhoff's law
    # gives its action there with no subtraction, and each row is scaled to agree.
    escape = t.sum(-1) + e
    through *= (nonzero(t.sum(-1)) / nonzero(apply(through, escape + apply(r, escape))))[..., None]
    r, t, e = (
        r + product(through, product(r, t)),
        product(through, t),
        e + apply(through, e + apply(r, e)),
    )
    # Left alone, rounding would act as an absorption that doubles each time.
    total = jnp.sum(r + t, axis=-1) + e
    return Optics(r / total[..., None], t / total[..., None], e / total)
