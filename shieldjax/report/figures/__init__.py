"""A result as a figure."""
