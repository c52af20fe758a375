"""Materials as arrays, so that a material can be a vmapped axis."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
from jax import Array

from shieldjax.errors import InputError
from shieldjax.materials.lookup import find_material
from shieldjax.materials.material import Material
from shieldjax.materials.tags import tag_for
from shieldjax.numerics.curves import Curve


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Properties:
    """The numbers of one material, or of several along leading axes."""

    emissivity: Curve
    specific_heat: Curve
    eps_exponent: Array
    density: Array
    thickness: Array
    max_temperature: Array
    valid_min: Array
    valid_max: Array
    tag: Array  # stands for the name
    emissivity_back: Curve | None  # None if every material's faces are alike
    price: Array | None  # None if no material has one
    # Pairs of a property and a material that has no value for it: it is NaN there.
    lacking: tuple[tuple[str, str], ...] = field(metadata={"static": True})
    # Whether an emissivity follows temperature, so that reading it once could hide overheating.
    may_overheat: bool = field(metadata={"static": True})

    def require(self, *names: str) -> None:
        """Refuse to go on if any of the materials lacks one of these properties."""
        for name, material in self.lacking:
            if name in names:
                raise InputError(f"material {material!r} has no {name}, which is needed here")

    def alike(self, other: "Properties") -> "Properties":
        """The same numbers, in a form that `other.alike(self)` has too."""

        def curve(ours: Curve, theirs: Curve) -> Curve:
            have, length = ours.points.shape[-1], theirs.points.shape[-1]
            kept = np.minimum(np.arange(max(have, length)), have - 1)
            return Curve(ours.points[..., kept], ours.values[..., kept])

        back, price = None, self.price
        if self.emissivity_back or other.emissivity_back:
            back = curve(*(each.emissivity_back or each.emissivity for each in (self, other)))
        if price is None and other.price is not None:
            price = self.tag * np.nan
        return replace(
            self,
            emissivity=curve(self.emissivity, other.emissivity),
            specific_heat=curve(self.specific_heat, other.specific_heat),
            emissivity_back=back,
            price=price,
            lacking=tuple(sorted({*self.lacking, *other.lacking})),
            may_overheat=self.may_overheat or other.may_overheat,
        )

    def without(self, *names: str) -> str:
        """The materials that lack any of these properties."""
        return ", ".join(dict.fromkeys(who for name, who in self.lacking if name in names))


def tabulate(materials: Sequence[Material]) -> Properties:
    """The materials' properties in NumPy arrays, one row each."""

    def column(name: str) -> Any:
        return np.array([getattr(material, name) for material in materials], float)

    def curves(given: list) -> Curve:
        pairs = [
            (value["temperature"], value["value"]) if isinstance(value, dict) else ((0,), (value,))
            for value in given
        ]
        longest = max(len(points) for points, _ in pairs)
        padded = [[row + row[-1:] * (longest - len(row)) for row in pair] for pair in pairs]
        return Curve(*np.array(padded, float).swapaxes(0, 1))

    valid_min, valid_max = column("valid_range").T
    two_faced, priced = (
        any(getattr(material, name) is not None for material in materials)
        for name in ("emissivity_back", "price")
    )
    backs = [m.emissivity if m.emissivity_back is None else m.emissivity_back for m in materials]
    lacking = {
        (name, material.name)
        for material in materials
        for name in ("density", "specific_heat", "thickness", *["price"] * priced)
        if getattr(material, name) is None
    }
    return Properties(
        emissivity=curves([material.emissivity for material in materials]),
        specific_heat=curves([material.specific_heat for material in materials]),
        eps_exponent=column("eps_exponent"),
        density=column("density"),
        thickness=column("thickness"),
        max_temperature=column("max_temperature"),
        valid_min=valid_min,
        valid_max=valid_max,
        tag=np.array([tag_for(material.name) for material in materials], float),  # type: ignore[arg-type]
        emissivity_back=curves(backs) if two_faced else None,
        price=column("price") if priced else None,
        lacking=tuple(sorted(lacking)),
        may_overheat=any(map(_follows_temperature, materials)),
    )


def _follows_temperature(material: Material) -> bool:
    faces = material.emissivity, material.emissivity_back
    curves = [face["value"] for face in faces if isinstance(face, dict)]
    return material.eps_exponent != 0 or any(len(set(values)) > 1 for values in curves)


def as_properties(material: Any) -> Properties:
    """A model's `material` input: a name, a Material, a list of either, or Properties."""
    if isinstance(material, Properties):
        return material
    if isinstance(material, list | tuple | np.ndarray):
        return tabulate([find_material(each) for each in material])
    return jax.tree.map(lambda rows: rows[0], tabulate([find_material(material)]))
