"""Thermal radiation shields in JAX: sweep, differentiate and optimise.

Give a model's name, or a JAX function of your own, to a verb, and get an `xarray.Dataset`:

    evaluate   one design
    sweep      every combination of some inputs
    optimize   the best design, or a Pareto front
    fit        the inputs that best match some measurements
    propagate  the spread of the outputs, given that of the inputs
    run        any of those, from a study file

`plot` draws a result. `models` holds the built-in models, and `help(shieldjax.models.mli)`
describes one. Numbers are in SI, and text such as "20 mm" goes wherever a number does.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from shieldjax.compiling import source as _source  # noqa: F401 (before any other is read)
from shieldjax.errors import InputError, ShieldWarning

if TYPE_CHECKING:
    from shieldjax import models
    from shieldjax.declarations import Quantity
    from shieldjax.materials import Material
    from shieldjax.report.figures.plot import plot
    from shieldjax.verbs import evaluate, fit, optimize, propagate, run, sweep

__version__ = "0.2.0"

__all__ = [
    "InputError",
    "Material",
    "Quantity",
    "ShieldWarning",
    "evaluate",
    "fit",
    "models",
    "optimize",
    "plot",
    "propagate",
    "run",
    "sweep",
]

# Loaded on first use, so that the command's help need not wait for JAX.
_HOMES = {
    "Material": "materials",
    "Quantity": "declarations",
    "plot": "report.figures.plot",
    **dict.fromkeys(["evaluate", "fit", "optimize", "propagate", "run", "sweep"], "verbs"),
}


def __getattr__(name: str) -> Any:
    if name == "models":
        return import_module("shieldjax.models")
    if name in _HOMES:
        return getattr(import_module(f"shieldjax.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'shieldjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
