"""A table of optical properties against wavelength, as the bands that the slab models take."""

import itertools
from collections import defaultdict
from collections.abc import Collection

import numpy as np

from shieldjax.declarations import Quantity
from shieldjax.errors import InputError, warn
from shieldjax.quantities import GLOSSARY
from shieldjax.quantities.kinds import positive
from shieldjax.tables.formats.cells import holds_numbers, is_blank
from shieldjax.tables.formats.table import Table

# The key, among fixed inputs, that stands for such a table.
SPECTRUM = "spectrum"
FROM_SPECTRUM = ("wavelength_edges", "absorption")  # it always gives these
_COLUMNS = {
    "wavelength": positive(
        "m", synonyms="lambda, wl, wave length, wavelengths, band centre, band center"
    ),
    "wavenumber": positive(
        "cm-1",
        usual=(0, 1e5),
        likely_units=("1/m",),
        synonyms="wave number, wavenumbers, wn",
        symbols="nu, eta",
    ),
    "frequency": positive("Hz", usual=(1e9, np.inf), likely_units=("THz", "GHz"), symbols="nu, f"),
    "wavelength_from": Quantity(
        "m",
        min=0,
        synonyms="wavelength min, lambda min, wavelength start, lower wavelength",
        symbols="from",
    ),
    "wavelength_to": positive(
        "m",
        allow_inf=True,
        synonyms="wavelength max, lambda max, wavelength end, upper wavelength",
        symbols="to",
    ),
    **{name: GLOSSARY[name] for name in ("absorption", "scattering", "asymmetry")},
    "extinction": Quantity(
        "m-1",
        min=0,
        synonyms="beta, beta ext, ext, sigma e, sigma ext, sigma t, kappa e, kappa ext, k ext, "
        "mu t, attenuation",
    ),
    "albedo": Quantity(
        "1",
        min=0,
        max=1,
        synonyms="omega, omega 0, w 0, ssa, scattering albedo, single scattering albedo",
    ),
}
_LIGHT_SPEED = 299_792_458.0
_TO_WAVELENGTH = {
    "wavelength": lambda metres: metres,
    "wavenumber": lambda per_cm: 0.01 / per_cm,
    "frequency": lambda hertz: _LIGHT_SPEED / hertz,
}
# Any two of these give the rest. The earlier ones are preferred.
_COEFFICIENTS = ("absorption", "scattering", "extinction", "albedo")
# No thermal spectrum reaches this far: such a number is in micrometres, with its unit left off.
_LONGEST_WAVELENGTH = 0.1
# The outer edges, over the first and last wavelengths. A model warns when 1 % of the emission is
# beyond the edges: with these factors, that is when about a tenth is beyond the data.
_REACH = 1 / 1.5, 2.5
_ROUNDING = 0.03  # of printed figures that ought to agree
_SCATTER = 0.25  # between repeats of one measurement


def read_spectrum_table(source: object, given: Collection[str] = ()) -> dict[str, np.ndarray]:
    """The slab inputs in a table of optical properties.

    Each row is a band that reaches halfway to its neighbours, unless it states its own ends.
    `given` names the inputs that the call has from elsewhere. No synonym overrides those.
    """
    table = Table(source, SPECTRUM, _COLUMNS)
    table.columns = {n: c for n, c in table.columns.items() if not all(map(is_blank, c.cells))}
    _drop_given(table, given)
    if {"wavelength_from", "wavelength_to"} <= table.columns.keys():
        edges, band = _stated_bands(table)
    else:
        edges, band = _bands_around_points(table)
    rows = _coefficients(table)
    if "asymmetry" in table.columns:
        column, scattering = table.columns["asymmetry"], rows.get("scattering", np.ones(len(band)))
        pairs = zip(column.cells, scattering, strict=True)
        column.cells = [0 if is_blank(cell) and not sigma else cell for cell, sigma in pairs]
        rows["asymmetry"] = _take(table, "asymmetry")
    _warn_if_several(table, band)
    table.warn_of_unused([*table.others, *table.columns.values()])
    return {"wavelength_edges": edges} | _merge_repeats(table, rows, band)


def _drop_given(table: Table, given: Collection[str]) -> None:
    inputs = {"asymmetry": {"asymmetry", "phase_moments"}, "scattering": {"scattering"}}
    if "absorption" in table.columns:
        inputs |= dict.fromkeys(("extinction", "albedo"), inputs["scattering"])
    for name, column in list(table.columns.items()):
        theirs = inputs.get(name, set()).intersection(given)
        if theirs and not (name in GLOSSARY and column.heading.exact):
            table.set_aside(column, f"{theirs.pop()} is given elsewhere")


def _take(table: Table, name: str) -> np.ndarray:
    """Remove a column from the table, and return its numbers. Those left at the end are unused."""
    column = table.columns.pop(name)
    table.require_filled(column)
    numbers = table.numbers(column)
    table.warn_if_unusual(column, name, numbers, _COLUMNS[name])
    values = np.array(numbers)
    far = (values > _LONGEST_WAVELENGTH) & (values < np.inf)
    if name.startswith("wavelength") and far.any():
        problem = f"{values[far][0]:g} m is no thermal wavelength. Head it '{name} [um]'"
        raise table.fault(column, int(np.argmax(far)), problem)
    return values


def _bands_around_points(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """The edges, and the band of each row."""
    axis = next((name for name in _TO_WAVELENGTH if name in table.columns), None)
    if axis is None:
        raise table.missing("wavelength")
    points, band = np.unique(_TO_WAVELENGTH[axis](_take(table, axis)), return_inverse=True)
    between = (points[1:] + points[:-1]) / 2
    return np.r_[_REACH[0] * points[0], between, _REACH[1] * points[-1]], band


def _stated_bands(table: Table) -> tuple[np.ndarray, np.ndarray]:
    column = table.columns["wavelength_from"]
    starts, ends = _take(table, "wavelength_from"), _take(table, "wavelength_to")
    order = np.argsort(starts)
    edges = np.r_[starts[order[0]], ends[order]]
    if (astray := ~np.isclose(starts[order], edges[:-1], atol=0) | (ends <= starts)[order]).any():
        problem = "each band must begin where the one before it ends, and have some width"
        raise table.fault(column, int(order[np.argmax(astray)]), problem)
    return edges, np.argsort(order)


def _coefficients(table: Table) -> dict[str, np.ndarray]:
    """Absorption, and scattering if there is any, from whichever columns give them."""
    columns = {name: table.columns[name] for name in _COEFFICIENTS if name in table.columns}
    used = list(columns)[:2]
    if used in ([], ["extinction"], ["albedo"]):
        raise InputError(
            f"{table.missing('absorption')}. It needs absorption or scattering, or any two of "
            f"{', '.join(_COEFFICIENTS)}"
        )
    have = {name: _take(table, name) for name in used}
    if len(used) == 1:
        return {"absorption": np.zeros_like(have[used[0]])} | have
    absorption, scattering = _split_extinction(have)
    total = absorption + scattering
    if (bad := ~(np.isfinite(total) & (np.minimum(absorption, scattering) >= 0))).any():
        problem = f"with this {used[0]}, it gives no absorption and scattering of 0 or more"
        raise table.fault(columns[used[1]], int(np.argmax(bad)), problem)
    implied = {"extinction": total, "albedo": scattering / np.where(total > 0, total, np.nan)}
    for name in list(columns)[2:]:
        try:
            stated = _take(table, name)
            slack = _ROUNDING * (1 if name == "albedo" else stated)
            if (abs(stated - implied[name]) > slack).any():
                table.set_aside(columns[name], f"it disagrees with {' and '.join(used)}")
        except InputError as error:
            table.set_aside(columns[name], str(error))
    return {"absorption": absorption, "scattering": scattering}


def _split_extinction(have: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """κ and σ from any two of κ, σ, β = κ + σ and ω = σ/β."""
    with np.errstate(divide="ignore", invalid="ignore"):
        match have:
            case {"absorption": kappa, "scattering": sigma}:
                return kappa, sigma
            case {"absorption": kappa, "extinction": beta}:
                return kappa, beta - kappa
            case {"scattering": sigma, "extinction": beta}:
                return beta - sigma, sigma
            case {"absorption": kappa, "albedo": omega}:
                return kappa, kappa * omega / (1 - omega)
            case {"scattering": sigma, "albedo": omega}:
                return sigma * (1 - omega) / omega, sigma
    return have["extinction"] * (1 - have["albedo"]), have["extinction"] * have["albedo"]


def _warn_if_several(table: Table, band: np.ndarray) -> None:
    """Warn if labelled rows interleave, as two spectra do. Pieces of one meet at their ends."""
    for column in table.others:
        if column.is_ignored or holds_numbers(column.cells):
            continue
        bands: dict[str, list[int]] = defaultdict(list)
        for cell, number in zip(column.cells, band.tolist(), strict=True):
            if cell is not None:
                bands[str(cell)].append(number)
        spans = sorted((min(each), max(each), text) for text, each in bands.items() if each[1:])
        for (start, end, one), (later, last, other) in itertools.pairwise(spans):
            if 4 * (min(end, last) - later) > max(end, last) - start:
                warn(
                    f"{table.origin}, column {column.heading.text!r}: the rows of {one!r} and "
                    f"{other!r} overlap, and are mixed into one spectrum. If they are two, keep one"
                )
                return


def _merge_repeats(
    table: Table, rows: dict[str, np.ndarray], band: np.ndarray
) -> dict[str, np.ndarray]:
    """Each band's mean of the rows that fall in it."""
    counts = np.bincount(band)
    means = {name: np.bincount(band, values) / counts for name, values in rows.items()}
    for name, values in rows.items():
        mean = means[name][band]
        if (far := abs(values - mean) > _SCATTER * (1 if name == "asymmetry" else mean)).any():
            repeats = np.flatnonzero(band == band[np.argmax(far)])[:5]
            warn(
                f"{table.origin}, rows {', '.join(str(table.row_numbers[k]) for k in repeats)} "
                f"have one wavelength but very different {name}, and their mean is used. If the "
                "table holds several spectra, keep one"
            )
            break
    return means
