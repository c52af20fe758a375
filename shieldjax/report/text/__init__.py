"""A result, or the catalogue of models, in words and tables."""
