"""A while loop that, under `vmap`, keeps the points along the last axes of its state.

`lax.while_loop` puts them first, and `lax.scan` needs them after the axis that it scans. So a body
that scans its state would transpose it several times in every turn.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap


def repeat_while(
    going: Callable[[Any], Array], turn: Callable[[Any, Any], Any], state: Any, parameters: Any
) -> Any:
    """Replace `state` by `turn(state, parameters)` for as long as `going(state)` at any point.

    So `turn` must leave alone what matters at a point that has stopped. Traced arrays must arrive
    through `state` or `parameters`. The loop cannot be differentiated.
    """
    ranks = jax.tree.map(jnp.ndim, (state, parameters))
    return _loop(going, jax.jit(turn), ranks)(state, parameters)


def _loop(going: Callable, turn: Callable, ranks: tuple[Any, Any]) -> Callable:
    """The loop, with its rule for `vmap`. `ranks` are those of its arguments at one point."""

    @custom_vmap
    def loop(state: Any, parameters: Any) -> Any:
        return lax.while_loop(
            lambda state: going(state).any(), lambda state: turn(state, parameters), state
        )

    @loop.def_vmap
    def over_points(size: int, mapped: list, state: Any, parameters: Any) -> tuple[Any, Any]:
        def place(leaf: Array, is_mapped: bool, rank: int) -> Array:
            return jnp.moveaxis(leaf, 0, rank) if is_mapped else leaf

        def spread(leaf: Array, is_mapped: bool, rank: int) -> Array:
            every = leaf if is_mapped else jnp.broadcast_to(leaf, (size, *jnp.shape(leaf)))
            return place(every, True, rank)

        axes = jax.tree.map(lambda used, rank: rank if used else None, mapped[1], ranks[1])
        wider = _loop(
            jax.vmap(going, (ranks[0],)), jax.vmap(turn, (ranks[0], axes), ranks[0]), ranks
        )
        state = wider(
            jax.tree.map(spread, state, mapped[0], ranks[0]),
            jax.tree.map(place, parameters, mapped[1], ranks[1]),
        )
        state = jax.tree.map(lambda leaf, rank: jnp.moveaxis(leaf, rank, 0), state, ranks[0])
        return state, jax.tree.map(lambda _: True, state)

    return loop
