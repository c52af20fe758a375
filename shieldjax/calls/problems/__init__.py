"""Reads the arguments of `optimize` and `propagate`."""
