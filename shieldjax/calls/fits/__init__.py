"""Reads the arguments of `fit`, and its table of measurements."""
