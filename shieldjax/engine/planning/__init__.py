"""Chooses the chunks of a job, and the compiled program that computes them."""
