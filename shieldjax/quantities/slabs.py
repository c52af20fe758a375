"""The inputs of a semi-transparent slab."""

from functools import partial
from typing import Annotated

from shieldjax.declarations import Quantity
from shieldjax.quantities.kinds import POSITION, Numbers, flux, fraction, kelvin, option, positive

_coefficient = partial(Quantity, "m-1", min=0, dims=("band", "direction"))
Thickness = Annotated[
    Numbers,
    positive(
        "m",
        "thickness",
        usual=(0, 1),
        likely_units=("mm", "cm", "um"),
        synonyms="slab thickness, sample thickness",
    ),
]
Absorption = Annotated[
    Numbers,
    _coefficient(
        "absorption coefficient",
        synonyms="kappa, kappa a, kappa abs, sigma a, sigma abs, mu a, mua, k a, k abs, abs",
        symbols="alpha, a",
    ),
]
Scattering = Annotated[
    Numbers,
    _coefficient(
        "scattering coefficient",
        synonyms="sigma s, sigmas, sigma sca, sigma scat, kappa s, mu s, mus, k s, k sca, sca, "
        "scat, scatter",
        symbols="sigma, s",
    ),
]
Asymmetry = Annotated[
    Numbers,
    Quantity(
        "1",
        "scattering asymmetry",
        -1,
        1,
        ("band",),
        open_min=True,
        open_max=True,
        synonyms="g, g factor, g hg, asym, asymmetry factor, asymmetry parameter, anisotropy, "
        "anisotropy factor, scattering anisotropy, mean cosine",
    ),
]
PhaseMoments = Annotated[
    Numbers,
    Quantity("1", "phase function's Legendre moments", -1, 1, ("band", "moment"), trailing=True),
]
WavelengthEdges = Annotated[
    Numbers,
    Quantity(
        "m",
        "band edges",
        min=0,
        dims=("edge",),
        increasing=True,
        allow_inf=True,
        usual=(0, 0.01),
        likely_units=("um", "nm"),
    ),
]
Mu = Annotated[Numbers, fraction("direction cosine", dims=("direction",), increasing=True)]
Conductivity = Annotated[
    Numbers | str,
    positive(
        "W m-1 K-1",
        "conductivity",
        curve="temperature",
        words=("langlais_klarsfeld",),
        symbols="k, lambda",
    ),
]
Density = Annotated[
    Numbers,
    positive(
        "kg m-3",
        "density",
        usual=(1, 23_000),
        likely_units=("g/cm3", "lb/in3"),
        synonyms="rho, mass density, bulk density",
    ),
]
Boundary = Annotated[str, option("kind of boundary", words=("temperature", "flux"))]
H1 = Annotated[Numbers, Quantity("W m-2 K-1", "convection coefficient at face 1", min=0)]
H2 = Annotated[Numbers, Quantity("W m-2 K-1", "convection coefficient at face 2", min=0)]
TGas1 = Annotated[Numbers, kelvin("gas temperature at face 1")]
TGas2 = Annotated[Numbers, kelvin("gas temperature at face 2")]
Irradiation1 = Annotated[Numbers, flux("diffuse irradiation on face 1", min=0)]
Irradiation2 = Annotated[Numbers, flux("diffuse irradiation on face 2", min=0)]
Position = Annotated[Numbers, fraction("fraction of the thickness", dims=POSITION)]
NCells = Annotated[int, option("number of cells", min=4, max=2000)]
NStreams = Annotated[int, option("number of directions", min=2, max=128)]
