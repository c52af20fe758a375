"""Matrix inverses with no call to LAPACK, so that they batch and run on any number of threads."""

import jax
import jax.numpy as jnp
from jax import Array, lax

# A matrix wider than this is reduced by blocks, which turns most of the work into products.
_WIDEST_PLAIN = 48
_BLOCK = 24


def product(a: Array, b: Array) -> Array:
    """a @ b at full precision, which a GPU does not give unasked."""
    return jnp.matmul(a, b, precision="highest")


def apply(matrix: Array, vector: Array) -> Array:
    """matrix @ vector, with any leading axes on both."""
    return jnp.sum(matrix * vector[..., None, :], axis=-1)


@jax.custom_jvp
def inverse(matrix: Array) -> Array:
    """The inverse over the last two axes, by Gauss-Jordan elimination with no pivoting.

    That suits positive definite and diagonally dominant matrices, however their rows and
    columns are scaled.
    """
    if matrix.shape[-1] > _WIDEST_PLAIN:
        return jnp.vectorize(_by_blocks, signature="(n,n)->(n,n)")(matrix)
    # With the batch last, each operation runs along it.
    batch_last = jnp.moveaxis(matrix, (-2, -1), (0, 1))
    return jnp.moveaxis(_by_rows(batch_last), (0, 1), (-2, -1))


@inverse.defjvp
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    result = inverse(primals[0])
    return result, -product(product(result, tangents[0]), result)


def _by_rows(matrix: Array) -> Array:
    index = jnp.arange(len(matrix)).reshape(-1, *[1] * (matrix.ndim - 2))

    def eliminate(k: Array, matrix: Array) -> Array:
        here = index == k
        row = jnp.where(here, 1, matrix[k]) / matrix[k, k]
        rest = jnp.where(here, 0, matrix) - matrix[:, k][:, None] * row
        return jnp.where(here[:, None], row, rest)

    return lax.fori_loop(0, len(matrix), eliminate, matrix)


def _by_blocks(matrix: Array) -> Array:
    size = len(matrix)
    count = -(-size // _BLOCK)
    width = -(-size // count)
    index = jnp.arange(count * width)
    padded = jnp.pad(matrix, (0, len(index) - size)) + jnp.diag(index >= size).astype(matrix.dtype)

    def eliminate(block: Array, matrix: Array) -> Array:
        start = block * width
        here = index // width == block
        rows = lax.dynamic_slice_in_dim(matrix, start, width)
        pivot = _by_rows(lax.dynamic_slice_in_dim(rows, start, width, axis=1))
        unit = jnp.eye(width, dtype=matrix.dtype)
        rows = product(pivot, lax.dynamic_update_slice_in_dim(rows, unit, start, axis=1))
        columns = lax.dynamic_slice_in_dim(matrix, start, width, axis=1)
        rest = jnp.where(here, 0, matrix) - product(columns, rows)
        return lax.dynamic_update_slice_in_dim(rest, rows, start, axis=0)

    return lax.fori_loop(0, count, eliminate, padded)[:size, :size]
