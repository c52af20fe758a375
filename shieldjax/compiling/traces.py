"""What identifies a traced program, and how to get a trace that JAX has not cached."""

import hashlib
import itertools
import re
import sys
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

# JAX keys its caches of traces by this. Under a new value, an inner `jit`, `scan` or derivative
# rule runs its Python again, and so sees what has been edited since it last ran.
SCOPE = jax.make_user_context("")
# The scope of our unpatched code. A direct call of a model has another, since it may be patched.
BUILT_IN = "built-in"

_TRACE_CACHES = (
    ("jax._src.interpreters.partial_eval", "trace_to_jaxpr"),
    ("jax._src.pjit", "_infer_params_cached"),
)
_CALLS_BETWEEN_PRUNINGS = 32
_calls = itertools.count(1)

# A call back to Python that returns something, as `jax.debug.print` does not.
_CALLBACK = re.compile(r"custom_call @\w*callback.*-> (?!\(\)|!stablehlo\.token$)", re.MULTILINE)


def new_scope() -> str:
    return uuid.uuid4().hex


def prune() -> None:
    """Now and then, between calls, drop the traces that JAX would keep for every past scope."""
    if next(_calls) % _CALLS_BETWEEN_PRUNINGS == 0:
        for module, name in _TRACE_CACHES:
            # The public way would also drop all that the user has compiled.
            cache = getattr(sys.modules.get(module), name, None)
            getattr(cache, "cache_clear", jax.clear_caches)()


class Identity(NamedTuple):
    text: str  # in StableHLO. Recent JAX passes large constants as arguments, which it omits.
    digest: str  # of the text, and of every constant's bytes
    has_constants: bool  # that the text omits
    is_bound: bool  # to objects of this process, such as callbacks: it cannot be used again
    is_opaque: bool  # its results depend on something that the digest does not cover


def identify(lowered: Any) -> Identity:
    text = lowered.as_text()
    digest = hashlib.sha256(f"{lowered.out_tree}{text}".encode())
    try:  # JAX has no public way to these
        constants, settings = lowered._lowering.const_args, lowered._lowering.compile_args
        callbacks, has_refs = settings["host_callbacks"], settings.get("mut") is not None
    except (AttributeError, KeyError):
        return Identity(text, digest.hexdigest(), True, True, True)
    for constant in constants:
        is_key = jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key)
        values = np.asarray(jax.random.key_data(constant) if is_key else constant)
        digest.update(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data)
    is_opaque = has_refs or bool(callbacks and _CALLBACK.search(text))
    is_bound = has_refs or bool(callbacks)
    return Identity(text, digest.hexdigest(), bool(constants), is_bound, is_opaque)


def detach(lowered: jax.stages.Lowered) -> None:
    """Make a program independent of its caller's arrays and thread, before it is compiled.

    The arrays may be edited in place later. And XLA may run a callback on a thread of its own,
    where JAX would otherwise round its arguments and results to single precision.
    """
    lowering, x64 = getattr(lowered, "_lowering", None), jax.config.jax_enable_x64  # type: ignore[attr-defined]

    def in_precision(callback: Callable) -> Callable:
        def call(*arguments: Any) -> Any:
            with jax.enable_x64(x64):
                return callback(*arguments)

        return call if callable(callback) else callback

    if lowering is not None and getattr(lowering, "const_args", None):
        lowering.const_args = [
            np.array(each) if isinstance(each, np.ndarray) else each.copy()
            for each in lowering.const_args
        ]
    if callbacks := (settings := getattr(lowering, "compile_args", {})).get("host_callbacks"):
        settings["host_callbacks"] = [*map(in_precision, callbacks)]
