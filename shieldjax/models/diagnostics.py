"""Finds the shield, gap or wall that is furthest past a limit."""

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from shieldjax.declarations import Finding


def worst_of(excess: Array, counted: Any, **facts: Any) -> dict[str, Array]:
    """The greatest `excess` among the `counted` entries, its `number` from 1, and its `facts`."""
    excess = jnp.ravel(jnp.where(counted, excess, -jnp.inf))
    if not excess.size:
        return dict.fromkeys(["excess", "number", *facts], jnp.zeros((), excess.dtype))
    worst = jnp.argmax(excess)
    facts = {"number": jnp.arange(1, excess.size + 1, dtype=excess.dtype), **facts}
    picked = {name: each[worst] if jnp.ndim(each) else each for name, each in facts.items()}
    return {"excess": jnp.max(excess), **picked}


def finding(excess: Array, counted: Any, facts: Callable[[], Mapping[str, Any]]) -> Finding:
    """Raised if any `counted` entry has an `excess` above zero."""
    return Finding(jnp.any(counted & (excess > 0)), lambda: worst_of(excess, counted, **facts()))
