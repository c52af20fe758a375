"""Whether the program being traced should be short to compile rather than quick to run."""

import jax

# JAX keys its own caches of traces by this, and holds it per thread.
QUICK_TO_COMPILE = jax.make_user_context(False)
