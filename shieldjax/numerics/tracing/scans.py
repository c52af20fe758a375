"""Scans along a stack, as a loop or written out.

On a GPU each turn of a loop launches kernels of its own, and its carry goes through memory. Written
out, a scan is a few kernels that keep it in registers, and takes several times longer to compile.
"""

from collections.abc import Callable
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

# JAX keys its own caches of traces by this, and holds it per thread.
UNROLLED = jax.make_user_context(False)
_LONGEST_UNROLLED = 41


def is_unrolled(length: int) -> bool:
    return UNROLLED.value and 0 < length <= _LONGEST_UNROLLED


def scan_shields(visit: Callable, carry: Any, entries: Any, reverse: bool = False) -> Any:
    """`lax.scan`, written out if the program is being unrolled."""
    length = len(jax.tree.leaves(entries)[0])
    if not is_unrolled(length):
        return lax.scan(visit, carry, entries, reverse=reverse)
    visit, kept = jax.jit(visit), [None] * length
    for k in reversed(range(length)) if reverse else range(length):
        carry, kept[k] = visit(carry, jax.tree.map(itemgetter(k), entries))
    return carry, jax.tree.map(lambda *leaves: jnp.stack(leaves), *kept)


def unstacked(arrays: Any) -> Any:
    """Each array as a tuple of its entries, on which arithmetic fuses with an unrolled scan."""
    return jax.tree.map(lambda x: tuple(x[k] for k in range(len(x))) if x.ndim else x, arrays)


def restacked(like: Any, entries: Any) -> Any:
    """The inverse of `unstacked`."""
    return jax.tree.map(lambda x, parts: jnp.stack(parts) if x.ndim else parts, like, entries)
