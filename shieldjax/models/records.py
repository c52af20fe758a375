"""The groups of inputs that the models of shields share, as a model was given them.

A model puts its arguments in these records and hands them to the functions that read them. Each
field has the name that the glossary gives it, and None means that the input was left out.
"""

from typing import NamedTuple

from shieldjax.materials import Material
from shieldjax.materials.properties import Properties
from shieldjax.models.reading import Input
from shieldjax.traits import Switch


class WallInputs(NamedTuple):
    """The two walls. `t1` or `t2` is a mapping of its own fields if that wall floats."""

    t1: Input
    t2: Input
    eps1: Input
    eps2: Input


class GeometryInputs(NamedTuple):
    """The shape and size of the walls. The defaults are planes of unit area."""

    geometry: str | Switch | None = None
    d1: Input | None = None
    d2: Input | None = None
    area: Input = 1.0
    length: Input = 1.0


class ShieldInputs(NamedTuple):
    """How many shields there are, and what each is like. A model gives the fields that it has."""

    n_shields: Input | None = None
    max_shields: int | None = None
    eps_factor: Input = 1.0
    # Each of the rest is one value for all shields, or a list.
    material: Input | Material | Properties | None = None
    eps_shield: Input | None = None
    eps_shield_back: Input | None = None
    eps_exponent: Input | None = None
    shield_thickness: Input | None = None
    perforation: Input | None = None
    t_shield: Input | None = None
    d_shield: Input | None = None
    areal_mass: Input | None = None
    specific_heat: Input | None = None
    t_initial: Input | None = None

    @property
    def per_shield(self) -> dict[str, object]:
        """The fields that may have an entry for each shield, by name."""
        return dict(list(self._asdict().items())[self._fields.index("material") :])


class SpacerInputs(NamedTuple):
    """What conducts by contact across the gaps."""

    spacer_conductance: Input = 0.0
    layers_per_cm: Input | None = None
    spacer_factor: Input = 1.0
    free_gap: bool = False

    @property
    def per_gap(self) -> dict[str, object]:
        """The fields that may have an entry for each gap, by name."""
        return {"spacer_conductance": self.spacer_conductance, "layers_per_cm": self.layers_per_cm}


class GasInputs(NamedTuple):
    """The residual gas in the gaps."""

    pressure: Input = 0.0
    gas: str = "nitrogen"
    accommodation: Input = 1.0
    outgassing: Input = 0.0
