"""Discrete ordinates: the transfer equation on a Gauss rule in each hemisphere.

With x the fraction of the thickness and I⁺, I⁻ the intensities along ±μ, each band obeys

    ±wμ dI±/dx = absorbed·I_black − extinction·I± + onward @ I± + back @ I∓

The weights w are folded into every coefficient, which makes the two matrices symmetric.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre

from shieldjax.numerics.floats import nonzero
from shieldjax.numerics.solvers.inverse import apply, product

# Each pass at least halves the error of a kernel that has no negative entry.
_SCALING_PASSES = 40


class Medium(NamedTuple):
    """A layer's optical thicknesses, as [band, stream] and [band, stream, stream]."""

    absorbed: Array
    onward: Array  # scattering within a hemisphere
    back: Array  # scattering into the other

    @property
    def scattered(self) -> Array:
        """Summed from the kernel itself, so that scattering conserves energy exactly."""
        return jnp.sum(self.onward + self.back, axis=-1)

    @property
    def flux_weights(self) -> Array:
        """wμ, which sums to ½."""
        cosines, weights = hemisphere(self.absorbed.shape[-1])
        return jnp.asarray(cosines * weights, self.absorbed.dtype)

    @property
    def removal(self) -> Array:
        """What leaves each stream, less what is scattered onward into it."""
        return diagonal(self.absorbed + self.scattered) - self.onward


def hemisphere(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss cosines and weights on 0..1."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def diagonal(entries: Array) -> Array:
    """Diagonal matrices from the last axis."""
    return entries[..., None] * jnp.eye(entries.shape[-1], dtype=entries.dtype)


def discretise(absorption: Array, scattering: Array, moments: Array) -> Medium:
    """The medium with these optical thicknesses and phase function.

    `absorption` and `scattering` are [band, stream], or [band, 1] if alike in all directions.
    `moments` holds χ₀ to χ₂ₙ of each band, for n streams in a hemisphere. Scattering that depends
    on direction uses the kernel d(μ) p(μ, μ′) d(μ′), which is reciprocal, with d scaled until the
    kernel sums to the scattering coefficient along every stream.
    """
    weights = jnp.asarray(hemisphere(moments.shape[-1] // 2)[1], moments.dtype)
    onward, back = _phase_matrices(moments)
    mean = jnp.sum(weights * scattering, axis=-1, keepdims=True)
    strength = mean[..., None]
    if scattering.shape[-1] > 1:
        d = _scaling((onward + back) / weights[:, None], nonzero(scattering) / nonzero(mean))
        strength = strength * d[:, :, None] * d[:, None, :]
    return Medium(weights * absorption, strength * onward, strength * back)


def _phase_matrices(moments: Array) -> tuple[Array, Array]:
    """½ w w′ p(μ, ±μ′), by delta-M: the moment that the streams cannot hold becomes a spike.

    The spike points backward if the last odd moment is negative.
    """
    count = moments.shape[-1] // 2
    cosines, weights = hemisphere(count)
    order = np.arange(2 * count)
    shapes = legendre.legvander(cosines, order[-1]).T * weights
    terms = (order + 0.5)[:, None, None] * shapes[:, :, None] * shapes[:, None, :]
    parity = jnp.asarray((-1.0) ** order, moments.dtype)

    def expand(smooth: Array, spike: Array) -> Array:
        matrices = product(smooth, jnp.asarray(terms.reshape(2 * count, -1), moments.dtype))
        return matrices.reshape(-1, count, count) + diagonal(spike * weights.astype(moments.dtype))

    backward = jnp.where(moments[:, -2:-1] < 0, moments[:, -1:], 0)
    forward = moments[:, -1:] - backward
    smooth = moments[:, :-1] - forward - parity * backward
    return expand(smooth, forward), expand(parity * smooth, backward)


def _scaling(kernel: Array, target: Array) -> Array:
    """The d for which d · (kernel @ d) = target, by Sinkhorn's iteration on d/target."""

    def improve(_: Array, ratio: Array) -> Array:
        return jnp.sqrt(ratio / jnp.abs(apply(kernel, ratio * target)))

    return target * lax.fori_loop(0, _SCALING_PASSES, improve, jnp.ones_like(target))
