"""General methods of optimisation. They know nothing of models, grids or files."""
