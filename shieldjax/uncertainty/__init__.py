"""Carries uncertain inputs through a model."""
