"""Finds the best design: what `optimize` does once its arguments are read."""
