"""The inputs of walls, shields and blankets, and of their histories."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any

from shieldjax.declarations import Amend, Quantity
from shieldjax.quantities.kinds import GAP, SHIELD, Numbers, fraction, kelvin, option, positive

# Wider vessels pass where their gap is in keeping: see `calls.plausibility`.
_diameter = partial(positive, "m", usual=(0, 10), likely_units=("mm", "cm", "in"))

_ENDS = "t hot, t cold, t warm, th, tc, cbt, wbt"  # either wall may be the hot one

# Walls
T1 = Annotated[
    Numbers,
    kelvin(
        "temperature of surface 1",
        synonyms="t wall 1, t surface 1, wall 1 temperature",
        hints=_ENDS,
    ),
]
T2 = Annotated[
    Numbers,
    kelvin(
        "temperature of surface 2",
        synonyms="t wall 2, t surface 2, wall 2 temperature",
        hints=_ENDS,
    ),
]
Eps1 = Annotated[Numbers, fraction("emissivity of surface 1", synonyms="wall 1 emissivity")]
Eps2 = Annotated[Numbers, fraction("emissivity of surface 2", synonyms="wall 2 emissivity")]
Geometry = Annotated[str, option("shape of the walls", words=("plane", "cylinder", "sphere"))]
D1 = Annotated[
    Numbers, _diameter("diameter of surface 1", synonyms="diameter 1", hints="inner diameter")
]
D2 = Annotated[
    Numbers,
    _diameter(
        "diameter of surface 2", allow_inf=True, synonyms="diameter 2", hints="outer diameter"
    ),
]
Area = Annotated[
    Numbers, positive("m2", "area of the planes", synonyms="surface area, wall area", symbols="a")
]
Length = Annotated[
    Numbers,
    positive("m", "length of the cylinders", synonyms="cylinder length, pipe length, tube length"),
]

# A wall that floats. All of its fields act on the face away from the shields.
_WALL = {
    "power": Quantity("W", "power put into the wall", default=0),
    "emissivity": fraction("emissivity toward the surroundings"),
    "ambient": kelvin("temperature of the surroundings"),
    "irradiation": Quantity("W m-2", "sunlight on the wall", min=0),
    "absorptance": fraction("absorptance for sunlight"),
    "h": Quantity("W m-2 K-1", "convection coefficient", min=0),
    "t_gas": kelvin("temperature of the gas outside"),
}
SCHEDULED = "power", "ambient", "irradiation", "t_gas"
_WALL_IN_TIME = {
    **_WALL,
    **{name: replace(_WALL[name], curve="time") for name in SCHEDULED},
    "heat_capacity": positive("J K-1", "heat capacity of the wall", curve="temperature"),
    "t_initial": kelvin("initial temperature of the wall"),
}
MAY_FLOAT = Amend(fields=tuple(_WALL.items()))
MAY_FLOAT_IN_TIME = Amend(curve="time", fields=tuple(_WALL_IN_TIME.items()))

# Shields
NShields = Annotated[
    Numbers,
    Quantity(
        "1",
        "number of shields",
        0,
        1_000_000,
        kind="count",
        counts="shield",
        synonyms="layers, n layers, layer count, total layers, n mli layers, mli layers, shields, "
        "shield count, n radiation shields, sheets, n sheets, n foils, n screens, n reflectors, "
        "n reflector layers",
        hints="n, count",
    ),
]
MaxShields = Annotated[int, option("length of the per-shield outputs", min=0, pads="shield")]
EpsShield = Annotated[
    Numbers,
    fraction(
        "shield emissivity",
        dims=SHIELD,
        synonyms="emissivity of shields, layer emissivity, foil emissivity, film emissivity, "
        "screen emissivity, reflector emissivity",
        hints="emissivity, emittance, eps",
    ),
]
EpsShieldBack = Annotated[
    Numbers,
    fraction(
        "shield emissivity toward surface 2",
        dims=SHIELD,
        synonyms="eps back, back side emissivity, back face emissivity, rear emissivity",
    ),
]
EpsExponent = Annotated[
    Numbers, Quantity("1", "power of T/300 K that scales emissivity", -2, 2, dims=SHIELD)
]
EpsFactor = Annotated[Numbers, positive("1", "factor on every shield's emissivity")]
Material = Annotated[Any, Quantity("1", "shield material", dims=SHIELD, kind="material")]
ShieldThickness = Annotated[
    Numbers,
    positive(
        "m",
        "shield thickness",
        dims=SHIELD,
        usual=(0, 0.02),
        likely_units=("mm", "um", "mil"),
        synonyms="foil thickness, film thickness, sheet thickness",
        hints="thickness",
    ),
]
Perforation = Annotated[
    Numbers,
    fraction(
        "open fraction of a shield",
        dims=SHIELD,
        synonyms="open fraction, open area, open area fraction, open area ratio, hole fraction, "
        "perforation fraction, perforation ratio, perforation rate",
        hints="holes, porosity",
    ),
]
TShield = Annotated[Numbers, kelvin("held shield temperature", dims=SHIELD, allow_nan=True)]
DShield = Annotated[Numbers, _diameter("shield diameter", dims=SHIELD, in_order=True)]

# Time
Time = Annotated[Numbers, Quantity("s", "time", min=0, dims=("time",), increasing=True)]
ArealMass = Annotated[
    Numbers,
    positive(
        "kg m-2",
        "areal mass of the solid sheet",
        dims=SHIELD,
        usual=(0, 400),
        likely_units=("g/m2",),
        synonyms="areal density, areal weight, mass per area, mass per unit area, grammage",
    ),
]
SpecificHeat = Annotated[
    Numbers,
    positive(
        "J kg-1 K-1",
        "specific heat",
        dims=SHIELD,
        curve="temperature",
        usual=(10, 20_000),
        likely_units=("kJ/(kg K)", "Btu/(lb degF)"),
        synonyms="cp, c p, specific heat capacity",
        symbols="c, heat capacity",
    ),
]
TInitial = Annotated[
    Numbers,
    kelvin("initial temperature", dims=SHIELD, synonyms="t init, start temperature", hints="t0"),
]
TTarget = Annotated[Numbers, kelvin("target temperature")]
TargetSurface = Annotated[
    Numbers | str,
    Quantity("1", "shield or wall that t_target is for", 1, kind="count", words=("wall1", "wall2")),
]
TargetPosition = Annotated[Numbers, fraction("fraction of the thickness that t_target is for")]
Tolerance = Annotated[Numbers, Quantity("1", "relative error allowed per step", 1e-12, 0.1)]
MaxSteps = Annotated[int, option("most time steps to try", min=1, max=1_000_000)]

# Blankets
SpacerConductance = Annotated[Numbers, Quantity("W m-2 K-1", "spacer conductance", min=0, dims=GAP)]
LayersPerCm = Annotated[
    Numbers,
    Quantity(
        "cm-1",
        "layer density",
        min=0,
        dims=GAP,
        usual=(0, 200),
        likely_units=("layers/m",),
        synonyms="layers cm",
        symbols="layers, density, packing density",
    ),
]
SpacerFactor = Annotated[Numbers, Quantity("1", "factor on the spacer law", min=0)]
FreeGap = Annotated[bool, option("no spacer in the gap at surface 2", words=(False, True))]
Pressure = Annotated[
    Numbers,
    Quantity(
        "Pa",
        "gas pressure, read by a gauge at 300 K",
        min=0,
        synonyms="gas pressure, vacuum pressure, cold vacuum pressure, residual pressure, "
        "residual gas pressure, chamber pressure",
        symbols="p, vacuum, vacuum level, cvp",
    ),
]
Gas = Annotated[
    str,
    option(
        "residual gas",
        words=("nitrogen", "air", "helium", "hydrogen", "argon"),
        synonyms="gas type, gas species",
    ),
]
Accommodation = Annotated[Numbers, fraction("thermal accommodation coefficient")]
Outgassing = Annotated[
    Numbers,
    Quantity("Pa m3 s-1 m-2", "outgassing of a shield face", min=0, synonyms="outgassing rate"),
]
Coefficients = Annotated[
    str, option("coefficient set", words=("unperforated", "keller_4_18", "modified"))
]
