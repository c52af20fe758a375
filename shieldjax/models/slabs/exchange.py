"""Radiative exchange among the nodes of a slab and its two boundaries.

The optics do not depend on temperature, so in each band the net radiation that leaves the points
(boundary 1, every node, boundary 2) is a fixed, symmetric matrix times their emissive powers.

It is built from the even-parity form of the transfer equation. With u = π(I⁺ + I⁻)/2,

    −D u″ + A u = a E,     D = m (removal + back)⁻¹ m,   A = removal − back,

where m = diag(wμ), a is the absorption and E the band's emissive power. At a face of radiosity J
the inflow is m (J − u). The Galerkin form of this conserves energy and becomes Rosseland's
diffusion however thick an element is. In the mesh's own eigenmodes it falls apart into one small
system for each mode, (λD + A) û = a Ê + inflow, and only the faces couple them.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from shieldjax.models.slabs.ordinates import Medium, diagonal, hemisphere
from shieldjax.numerics.elements import Mesh
from shieldjax.numerics.floats import nonzero
from shieldjax.numerics.solvers.inverse import apply, inverse, product


def black_exchange(medium: Medium, mesh: Mesh) -> Array:
    """The exchange matrices between black boundaries, as [band, point, point]."""
    dtype, streams = medium.absorbed.dtype, medium.absorbed.shape[-1]
    eigenvalues, at_face, projection = (jnp.asarray(part, dtype) for part in mesh.modes)
    projection = jnp.pad(projection, ((0, 0), (0, 0), (1, 1)))
    diffusion, loss, face_resistance = _even_parity(medium)
    isotropic = jnp.eye(streams, dtype=dtype)[-1]

    # Axes are [band, even or odd, mode, stream, ...].
    green = inverse(eigenvalues[..., None, None] * diffusion[:, None, None] + loss[:, None, None])
    glow = apply(green, loss[:, None, None, -1])  # û for a unit Ê
    glow = jnp.where(eigenvalues[..., None] == 0, isotropic, glow)
    # What each mode would lose between mirrors.
    damping = 4 * eigenvalues * jnp.sum(glow * diffusion[:, None, None, -1], axis=-1)
    modes = projection.reshape(-1, projection.shape[-1])
    mirrored = product(modes.T * damping.reshape(len(damping), 1, -1), modes)

    # The faces pass heat in proportion to how far J is from the u that mirrors would give.
    boundaries = np.zeros((2, 1, modes.shape[-1]), dtype)
    boundaries[:, 0, 0], boundaries[:, 0, -1] = 0.5, (0.5, -0.5)
    mismatch = isotropic[:, None] * boundaries - product((at_face[..., None] * glow).mT, projection)
    resistance = face_resistance + 2 * jnp.sum(at_face[..., None, None] ** 2 * green, axis=2)
    inflow = product(inverse(resistance), mismatch)
    stacked = len(damping), 2 * streams, -1
    return mirrored + 8 * product(mismatch.reshape(stacked).mT, inflow.reshape(stacked))


def _even_parity(medium: Medium) -> tuple[Array, Array, Array]:
    """D, A and m⁻¹, in a basis whose last vector is the isotropic field.

    Scattering leaves that field alone, so A's last row is the absorption itself, not a difference
    of large numbers. This is what keeps an albedo of 1 exact.
    """
    dtype, streams = medium.absorbed.dtype, medium.absorbed.shape[-1]
    medium = medium._replace(absorbed=nonzero(medium.absorbed))
    basis = np.eye(streams)
    basis[:, -1] = 1
    flux_weights = np.prod(hemisphere(streams), axis=0)
    weighted = jnp.asarray(flux_weights[:, None] * basis, dtype)
    diffusion = product(weighted.T, product(inverse(medium.removal + medium.back), weighted))

    last = np.arange(streams) == streams - 1
    absorbed = jnp.where(last, medium.absorbed.sum(-1, keepdims=True), medium.absorbed)
    scattering = diagonal(medium.scattered) - medium.onward - medium.back
    loss = jnp.where(last, absorbed[:, :, None], diagonal(medium.absorbed) + scattering)
    loss = jnp.where(last[:, None], absorbed[:, None, :], loss)
    return diffusion, loss, jnp.asarray(np.linalg.inv(basis.T * flux_weights @ basis), dtype)


def by_upper_edge(exchange: Array) -> Array:
    """The exchange as [point, band, point], to act on the power below each band's upper edge.

    A band's power is the difference of two such powers. Summing by parts moves that difference
    onto the matrices, where it is taken only once.
    """
    return -jnp.diff(exchange, axis=0, append=jnp.zeros_like(exchange[:1])).swapaxes(0, 1)


def grey_wall(exchange: Array, point: int, emissivity: Array) -> Array:
    """The exchange once the boundary `point` has the surface resistance (1 − ε)/ε."""
    coupling, own = exchange[:, point], exchange[:, point, point, None]
    # A mirror that faces another across a clear band would give 0/0.
    divisor = jnp.maximum(emissivity + (1 - emissivity) * own, jnp.finfo(own.dtype).eps)
    reflected = coupling[:, :, None] * ((1 - emissivity) / divisor * coupling)[:, None, :]
    passed = emissivity / divisor * coupling
    return (exchange - reflected).at[:, point].set(passed).at[:, :, point].set(passed)
