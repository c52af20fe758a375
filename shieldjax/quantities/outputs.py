"""The outputs of the models."""

from functools import partial
from typing import Annotated

from jax import Array

from shieldjax.declarations import Quantity
from shieldjax.quantities.kinds import GAP, POSITION, SHIELD, flux

_ratio = partial(Quantity, "1", undefined="it is a ratio to t1⁴ − t2⁴, which is zero")
_UNPRICED = "a material has no price, density or thickness"
_UNWEIGHED = "a material has no density, or no thickness"

HeatRate = Annotated[Array, Quantity("W", "heat leaving surface 1", magnitude="heat_load")]
HeatFlux = Annotated[Array, flux("heat flux leaving surface 1", magnitude="heat_load")]
HeatFlux2 = Annotated[Array, flux("heat flux reaching surface 2", magnitude="heat_load")]
HeatLoad = Annotated[Array, Quantity("W", "heat load")]
Reduction = Annotated[
    Array, _ratio("fraction of the bare walls' heat that is stopped", prefer_high=True)
]
EffectiveEmissivity = Annotated[Array, _ratio("effective emissivity")]
Mass = Annotated[
    Array, Quantity("kg", "mass of the shields", needs="material", undefined=_UNWEIGHED)
]
Cost = Annotated[
    Array,
    Quantity(
        "1", "cost of the shields", condition="the input 'material.price'", undefined=_UNPRICED
    ),
]
TemperatureMargin = Annotated[
    Array,
    Quantity(
        "K",
        "least margin below a service limit",
        needs="material",
        difference=True,
        prefer_high=True,
        least_of="shield_margin",
    ),
]
ShieldMargin = Annotated[
    Array,
    Quantity(
        "K",
        "margin below a shield's service limit",
        dims=SHIELD,
        needs="material",
        difference=True,
    ),
]
ShieldTemperature = Annotated[Array, Quantity("K", "shield temperature", dims=SHIELD)]
Wall1Temperature = Annotated[
    Array, Quantity("K", "temperature of wall 1", condition="a floating t1")
]
Wall2Temperature = Annotated[
    Array, Quantity("K", "temperature of wall 2", condition="a floating t2")
]
ShieldLoad = Annotated[Array, Quantity("W", "heat absorbed by a held shield", dims=SHIELD)]
GapRadiation = Annotated[Array, Quantity("W", "heat radiated across a gap", dims=GAP)]
GapSpacer = Annotated[Array, Quantity("W", "heat conducted by a gap's spacer", dims=GAP)]
GapGas = Annotated[Array, Quantity("W", "heat conducted by a gap's gas", dims=GAP)]
GapPressure = Annotated[Array, Quantity("Pa", "gas pressure in a gap", dims=GAP)]
ApparentConductivity = Annotated[
    Array, Quantity("W m-1 K-1", "apparent conductivity", needs="layers_per_cm")
]
SpacerFlux = Annotated[Array, flux("spacer term")]
GasFlux = Annotated[Array, flux("gas term")]
PeakTemperature = Annotated[Array, Quantity("K", "highest temperature of any shield at any time")]
Enhancement = Annotated[
    Array, Quantity("1", "emission relative to a solid sheet", prefer_high=True)
]
BestPerforation = Annotated[Array, Quantity("1", "open fraction that emits most")]
TimeToTarget = Annotated[Array, Quantity("s", "time to reach the target", needs="t_target")]
TimeConstant = Annotated[Array, Quantity("s", "time constant")]
TEquilibrium = Annotated[Array, Quantity("K", "equilibrium temperature")]
FluxIn = Annotated[Array, flux("flux from surface 1 to the shield at the target")]
FluxOut = Annotated[Array, flux("flux from the shield to surface 2 at the target")]
Reflectance = Annotated[Array, Quantity("1", "diffuse reflectance")]
Transmittance = Annotated[Array, Quantity("1", "diffuse transmittance")]
Absorptance = Annotated[Array, Quantity("1", "diffuse absorptance")]
Temperature = Annotated[Array, Quantity("K", "temperature", dims=POSITION)]
RadiativeFlux = Annotated[Array, flux("radiative flux", dims=POSITION)]
ConductiveFlux = Annotated[Array, flux("conductive flux", dims=POSITION)]
Converged = Annotated[Array, Quantity("1", "the solver converged", words=(False, True))]
Feasible = Annotated[Array, Quantity("1", "the design meets every constraint")]
