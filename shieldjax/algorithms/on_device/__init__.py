"""Descents by optax, written in JAX so that they stay on the device."""
