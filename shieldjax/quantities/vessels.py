"""The inputs and outputs of a cryostat."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

from jax import Array

from shieldjax.declarations import Quantity
from shieldjax.quantities.kinds import fraction, option, positive
from shieldjax.quantities.shields import LayersPerCm

_text = partial(Quantity, "1", kind="text")
_size = partial(positive, "m", likely_units=("mm", "cm", "in"))


def _map_column(unit: str, what: str, number: int, short: str, other: str) -> Quantity:
    ordinal = ("first", "second")[number - 1]
    forms = "{x} {n}", "stage {n} {x}", "{o} stage {x}", "{n}{th} stage {x}"
    words = {"n": number, "o": ordinal, "th": ("st", "nd")[number - 1]}
    names = [form.format(x=x, **words) for x in (what, *other.split(", ")) for form in forms]
    synonyms = ", ".join([f"{short} {number}", *names])
    return Quantity(unit, f"{what} of the cooler's {ordinal} stage", min=0, synonyms=synonyms)


LOAD_MAP = {
    **{f"load{k}": _map_column("W", "load", k, "q", "heat load, power, capacity") for k in (1, 2)},
    **{f"temperature{k}": _map_column("K", "temperature", k, "t", "t") for k in (1, 2)},
}
STAGE = {
    "name": _text("name"),
    "shape": option("flat ends, hemispheres, or round", words=("cylinder", "capsule", "sphere")),
    "diameter": _size("diameter", usual=(0, 30)),
    "length": Quantity(
        "m", "straight length", min=0, usual=(0, 60), likely_units=("mm", "cm", "in")
    ),
    "area": positive("m2", "area, for any other shape"),
    "emissivity": fraction("emissivity"),
    "n_layers": Quantity(
        "1", "number of layers", 0, 10_000, kind="count", counts="layer", default=0
    ),
    "layers_per_cm": replace(LayersPerCm.__metadata__[0], dims=()),  # type: ignore[attr-defined]
    "degradation": positive("1", "factor on the heat across its gap", default=1),
    "temperature": positive("K", "held temperature"),
    "fluid": option(
        "fluid that boils in it",
        words=("helium", "hydrogen", "neon", "nitrogen", "argon", "oxygen", "methane"),
    ),
    "fluid_pressure": positive("Pa", "absolute pressure of the fluid", default=101_325),
    "volume": positive("m3", "volume of liquid"),
    "cooler": Quantity(
        "W",
        "cooler capacity",
        min=0,
        curve="temperature",
        tabled=True,
        columns=tuple(LOAD_MAP.items()),
        synonyms="capacity, cooling power, cooling capacity, heat lift, load, heat load, power",
        symbols="q, p",
    ),
    "vapour_efficiency": fraction("efficiency of its cooling by the vapour", default=0),
    "power": Quantity("W", "power dissipated", default=0),
}
SUPPORT = {
    "name": _text("name"),
    "between": _text("the two stages that it joins", dims=("end",)),
    "material": _text("support material"),
    "conductivity": positive(
        "W m-1 K-1",
        "conductivity",
        curve="temperature",
        tabled=True,
        synonyms="k",
        symbols="lambda",
    ),
    "area": positive("m2", "cross-section", usual=(0, 0.5), likely_units=("mm2", "cm2")),
    "length": _size("length", usual=(0, 10)),
    "count": Quantity("1", "number of them", min=0, kind="count", default=1),
}
TABLED = {
    (root, name)
    for root, fields in (("stages", STAGE), ("supports", SUPPORT))
    for name, field in fields.items()
    if field.tabled
}

Stages = Annotated[
    Sequence[Mapping[str, Any]],
    Quantity("1", "stages, from the inside out", dims=("stage",), fields=tuple(STAGE.items())),
]
Supports = Annotated[
    Sequence[Mapping[str, Any]],
    Quantity("1", "supports between stages", dims=("support",), fields=tuple(SUPPORT.items())),
]
MaxLayers = Annotated[int, option("most layers on a stage, if traced", min=0, pads="layer")]

_each_stage = partial(Quantity, dims=("stage",), on_grid=True)
_KNOWN_BATH = "a fluid, and its volume"
StageTemperature = Annotated[Array, _each_stage("K", "stage temperature")]
StageLoad = Annotated[Array, _each_stage("W", "net heat that reaches a stage")]
SupportHeat = Annotated[
    Array,
    Quantity("W", "heat inward along a support", dims=("support",), needs="supports", on_grid=True),
]
CarnotPower = Annotated[Array, Quantity("W", "least power that would lift the loads")]
BoilOff = Annotated[Array, Quantity("kg s-1", "boil-off", condition="a fluid")]
BoilOffVolume = Annotated[Array, Quantity("m3 s-1", "boil-off as liquid", condition="a fluid")]
BoilOffPerDay = Annotated[
    Array, Quantity("day-1", "share of the liquid lost", condition=_KNOWN_BATH)
]
HoldTime = Annotated[Array, Quantity("s", "hold time", condition=_KNOWN_BATH, prefer_high=True)]
