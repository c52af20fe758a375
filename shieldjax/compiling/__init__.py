"""Compiles programs and keeps them on disk. It knows nothing of models or grids."""

from shieldjax.compiling import patches as _patches  # noqa: F401 (it must see every later import)
