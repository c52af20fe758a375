"""The models: keyword-only pure JAX functions, SI numbers in, a named tuple of arrays out."""

from shieldjax.models.blankets.lockheed import lockheed
from shieldjax.models.blankets.mli import mli
from shieldjax.models.shields.perforated_emitter import perforated_emitter
from shieldjax.models.shields.response import response
from shieldjax.models.shields.stack import stack
from shieldjax.models.shields.transient import transient
from shieldjax.models.slabs.slab import slab
from shieldjax.models.slabs.slab_optics import slab_optics
from shieldjax.models.slabs.slab_steady import slab_steady
from shieldjax.models.vessels.cryostat import cryostat
from shieldjax.traits import TRAITS, Traits

__all__ = [
    "cryostat",
    "lockheed",
    "mli",
    "perforated_emitter",
    "response",
    "slab",
    "slab_optics",
    "slab_steady",
    "stack",
    "transient",
]


def built_in_traits() -> dict[str, Traits]:
    """What each model declares of itself, by the model's name."""
    return {name: TRAITS.get(globals()[name], Traits()) for name in __all__}
