"""The built-in materials. Emissivities are total and hemispherical."""

from shieldjax.materials import specific_heats
from shieldjax.materials.material import Material


def _curve(values: dict[float, float]) -> dict[str, list[float]]:
    return {"temperature": list(values), "value": list(values.values())}


def _limit(melting_point: float) -> float:
    """A rule of thumb: the fraction of its melting point at which molybdenum is rated."""
    return round(0.65 * melting_point, -1)


def _source(emissivity: str, specific_heat: str, limit: str = "0.65 of the melting point") -> str:
    return f"Emissivity: {emissivity}. Specific heat: {specific_heat}. Service limit: {limit}."


_HANDBOOK = "Mechanical Engineers' Handbook, vol. 4, p. 495"
_EXCHANGER_HANDBOOK = "Heat Exchanger Design Handbook, 5.5.7"
_UNVERIFIED = "unverified typical value"
_JANAF = "JANAF tables, and a Debye estimate below 100 K"
_CRC = "CRC Handbook to 600 K, and a Debye estimate in the cold"
_STAINLESS_HEAT = "NIST's fit to 300 K, and Incropera's table A.1 above it (second-hand)"
_SPACECRAFT = "Fortescue et al., Spacecraft Systems Engineering, table 11.3"
_KAPTON_HEAT = "NIST's fit to 300 K"
_KAPTON_LIMIT = "a supplier's rating of 400 °C; the density is unverified"
# Where a single value at 300 K is taken to hold.
_NEAR_ROOM = 200, 400

BUILT_IN = (
    Material(
        name="aluminium_foil",
        emissivity=_curve({4: 0.011, 78: 0.018, 300: 0.03}),
        density=2700,
        specific_heat=specific_heats.ALUMINIUM,
        max_temperature=_limit(933),
        thickness=25e-6,
        source=_source(_HANDBOOK, "JANAF tables, and NIST's fit for alloy 6061 below 100 K"),
    ),
    Material(
        name="aluminium_plate",
        emissivity=_curve({78: 0.03, 300: 0.08}),
        density=2700,
        specific_heat=specific_heats.ALUMINIUM_6061,
        max_temperature=_limit(933),
        thickness=1e-3,
        source=_source(_HANDBOOK, "NIST's fit for alloy 6061, and JANAF tables above 300 K"),
    ),
    Material(
        name="aluminised_kapton",
        emissivity=0.05,
        eps_exponent=0.67,
        valid_range=(20, 400),
        density=1420,
        specific_heat=specific_heats.POLYIMIDE,
        max_temperature=673,
        thickness=25e-6,
        source=_source(
            f"{_SPACECRAFT}, with the power of temperature of aluminised Mylar",
            _KAPTON_HEAT,
            _KAPTON_LIMIT,
        ),
    ),
    Material(
        name="aluminised_kapton_one_side",
        emissivity=0.05,
        emissivity_back=0.63,
        valid_range=_NEAR_ROOM,
        density=1420,
        specific_heat=specific_heats.POLYIMIDE,
        max_temperature=673,
        thickness=25e-6,
        source=_source(f"{_SPACECRAFT}; the metal faces surface 1", _KAPTON_HEAT, _KAPTON_LIMIT),
    ),
    Material(
        name="aluminised_mylar",
        emissivity=0.031,
        eps_exponent=0.67,
        valid_range=(20, 393),
        density=1390,
        specific_heat=specific_heats.POLYIMIDE,
        max_temperature=393,
        thickness=6.4e-6,
        source=_source(
            "Lockheed correlation", "NIST's fit for Kapton to 300 K, as a stand-in", "Dunmore"
        ),
    ),
    Material(
        name="copper",
        emissivity=_curve({4: 0.015, 78: 0.019, 300: 0.03, 600: 0.03, 1000: 0.04, 1200: 0.05}),
        density=8960,
        specific_heat=specific_heats.COPPER,
        max_temperature=_limit(1358),
        thickness=0.5e-3,
        source=_source(
            f"{_HANDBOOK}, and {_EXCHANGER_HANDBOOK} above 300 K",
            "JANAF tables, and NIST's fit below 100 K",
        ),
    ),
    Material(
        name="gold",
        emissivity=_curve({100: 0.01, 200: 0.02, 300: 0.03, 600: 0.04, 1000: 0.06}),
        density=19300,
        specific_heat=specific_heats.GOLD,
        max_temperature=_limit(1337),
        thickness=10e-6,
        source=_source(_UNVERIFIED, _CRC),
    ),
    Material(
        name="graphite",
        emissivity=0.83,
        valid_range=(300, 1500),
        density=2200,
        specific_heat=specific_heats.GRAPHITE,
        max_temperature=2500,
        thickness=0.5e-3,
        source=_source(
            f"{_EXCHANGER_HANDBOOK} (normal, 0.82 to 0.85)",
            "JANAF tables, and an estimate as the square of temperature below 100 K",
            f"{_UNVERIFIED}, in vacuum",
        ),
    ),
    Material(
        name="inconel",
        emissivity=_curve({297: 0.19, 811: 0.28, 922: 0.42, 1033: 0.58}),
        density=8170,
        specific_heat=specific_heats.INCONEL,
        max_temperature=_limit(1530),
        thickness=0.1e-3,
        source=_source(
            f"{_UNVERIFIED}s from a pyrometer table, for polished alloy X at 297 K and for sheet "
            "above; the steep rise is probably oxide",
            "Agazhanov et al. 2019 for alloy 718 to 800 K (second-hand, as is the density), and a "
            "Debye estimate in the cold",
        ),
    ),
    Material(
        name="molybdenum",
        emissivity=_curve({600: 0.06, 1000: 0.10, 1500: 0.15, 2000: 0.21, 2500: 0.26}),
        density=10200,
        specific_heat=specific_heats.MOLYBDENUM,
        max_temperature=1873,
        thickness=0.25e-3,
        source=_source(_UNVERIFIED, _JANAF, "usual rating in vacuum furnaces"),
    ),
    Material(
        name="monel",
        emissivity=0.17,
        valid_range=_NEAR_ROOM,
        density=8800,
        specific_heat=specific_heats.MONEL,
        max_temperature=_limit(1570),
        thickness=0.1e-3,
        source=_source(_HANDBOOK, f"{_UNVERIFIED} (as is the density), on a Debye curve"),
    ),
    Material(
        name="nickel",
        emissivity=_curve({600: 0.09, 800: 0.11, 1000: 0.14, 1200: 0.17}),
        density=8900,
        specific_heat=specific_heats.NICKEL,
        max_temperature=_limit(1728),
        thickness=0.1e-3,
        source=_source(_UNVERIFIED, _JANAF),
    ),
    Material(
        name="niobium",
        emissivity=_curve(
            {300: 0.0268, 600: 0.0712, 1000: 0.124, 1500: 0.180, 2000: 0.225, 2500: 0.259}
        ),
        density=8570,
        specific_heat=specific_heats.NIOBIUM,
        max_temperature=_limit(2750),
        thickness=0.25e-3,
        source=_source("a public fit to Cheng et al. 1987 and Maglić et al. 1994", _JANAF),
    ),
    Material(
        name="silver",
        emissivity=0.022,
        valid_range=_NEAR_ROOM,
        density=10500,
        specific_heat=specific_heats.SILVER,
        max_temperature=_limit(1235),
        thickness=25e-6,
        source=_source(_HANDBOOK, _CRC),
    ),
    Material(
        name="stainless_304",
        emissivity=_curve({78: 0.061, 300: 0.15, 473: 0.20, 1273: 0.28}),
        density=7900,
        specific_heat=specific_heats.STAINLESS_304,
        max_temperature=_limit(1670),
        thickness=0.1e-3,
        source=_source(
            f"{_HANDBOOK}, and above 300 K Richmond and Harrison 1962 for polished 321 and 430 "
            "(second-hand)",
            _STAINLESS_HEAT,
        ),
    ),
    Material(
        name="stainless_oxidised",
        emissivity=_curve({593: 0.87, 1363: 0.91}),
        density=7900,
        specific_heat=specific_heats.STAINLESS_304,
        max_temperature=_limit(1670),
        thickness=0.1e-3,
        source=_source(
            "Wade 1959 for stably oxidised 347 (second-hand)", f"that of 304: {_STAINLESS_HEAT}"
        ),
    ),
    Material(
        name="tantalum",
        emissivity=_curve(
            {300: 0.046, 600: 0.088, 1000: 0.136, 1500: 0.187, 2000: 0.231, 2500: 0.269}
        ),
        density=16400,
        specific_heat=specific_heats.TANTALUM,
        max_temperature=_limit(3290),
        thickness=0.25e-3,
        source=_source(
            "calculated by Parker and Abbott's formula, which tends to be a little low, from the "
            "resistivity of Milošević et al. (second-hand, and extrapolated above 2300 K)",
            _JANAF,
        ),
    ),
    Material(
        name="titanium",
        emissivity=0.10,
        valid_range=_NEAR_ROOM,
        density=4506,
        specific_heat=specific_heats.TITANIUM,
        max_temperature=_limit(1943),
        thickness=0.1e-3,
        source=_source(_HANDBOOK, _CRC),
    ),
    Material(
        name="tungsten",
        emissivity=_curve(
            {500: 0.050, 1000: 0.122, 1500: 0.186, 2000: 0.240, 2500: 0.286, 3000: 0.323}
        ),
        density=19300,
        specific_heat=specific_heats.TUNGSTEN,
        max_temperature=_limit(3687),
        thickness=0.25e-3,
        source=_source("a public fit to Matsumoto 1999 and the ITER handbook", _JANAF),
    ),
)
# The materials of which some value has no source that we could check.
UNVERIFIED = (
    "aluminised_kapton", "aluminised_kapton_one_side", "gold", "graphite", "inconel",
    "molybdenum", "monel", "nickel",
)  # fmt: skip
