"""Runs a plan's chunks: on threads, in a single call, or on a cluster."""
