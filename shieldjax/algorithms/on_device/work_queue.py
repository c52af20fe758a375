"""One compiled loop that runs many iterations side by side, each for as long as it needs."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from shieldjax.numerics.floats import choose

State = TypeVar("State")


def run_queue(
    start: Callable[[Any], State],
    advance: Callable[[Any, State], tuple[State, Array, Any, Array]],
    items: Any,
    count: Array,
    slots: int,
    history: int,
) -> tuple[Any, Array]:
    """The result of each of the first `count` items, and up to `history` values that it logged.

    `advance(item, state)` gives the next state, whether the item has ended, its result so far, and
    a value to log or NaN. So many `slots` advance at once. One whose item has ended takes the next.
    """
    room = len(jax.tree.leaves(items)[0])

    def at(places: Array) -> Any:
        return jax.tree.map(lambda rows: rows[jnp.minimum(places, count - 1)], items)

    def turn(loop: tuple) -> tuple:
        places, fresh, entries, states, results, logs = loop
        own = at(places)
        states = jax.vmap(lambda item, new, state: choose(new, start(item), state))(
            own, fresh, states
        )
        states, ended, found, logged = advance_all(own, states)
        results = jax.tree.map(lambda kept, x: kept.at[places].set(x, mode="drop"), results, found)
        if history:
            column = jnp.where(jnp.isnan(logged), history, jnp.minimum(entries, history - 1))
            logs, entries = (
                logs.at[places, column].set(logged, mode="drop"),
                entries + (column < history),
            )
        # A slot with no item left repeats the last one's first turn, which is harmless.
        idle = places >= count
        ended &= ~idle
        places = jnp.where(ended, places.max() + jnp.cumsum(ended, dtype=places.dtype), places)
        return places, ended | idle, jnp.where(ended, 0, entries), states, results, logs

    # Jitted, so that finding its shapes does not trace it a second time.
    advance_all, places = jax.jit(jax.vmap(advance)), jnp.arange(slots, dtype=count.dtype)
    own = at(places)
    states = jax.tree.map(
        lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(jax.vmap(start), own)
    )
    _, _, found, logged = advance_all.eval_shape(own, states)
    results = jax.tree.map(lambda x: jnp.zeros((room, *x.shape[1:]), x.dtype), found)
    logs = jnp.full((room, history), jnp.nan, logged.dtype)
    loop = places, places >= 0, 0 * places, states, results, logs
    return lax.while_loop(lambda loop: (loop[0] < count).any(), turn, loop)[4:]
