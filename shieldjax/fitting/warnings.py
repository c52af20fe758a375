"""The warnings of a fit: signs, units, outliers, late clocks, bounds, loose parameters, misfit."""

import threading
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, stdtrit

from shieldjax.algorithms.least_squares import Data, Estimate, Parameters
from shieldjax.declarations import Quantity
from shieldjax.engine.description.grid import Grid, Positions
from shieldjax.engine.description.model import Output
from shieldjax.engine.description.shapes import Arrays
from shieldjax.engine.planning.plan import Job
from shieldjax.errors import InputError
from shieldjax.runs.session import Session
from shieldjax.runs.sweeping import FaultMonitor

SIGNS = "@signs"  # for each column, whether it mostly has the other sign than the model
SIZES = "@sizes"  # for each column, the mean size of its measurements, and the model's at the guess
OUTLIERS = "@outliers"  # the column and the row of each
LATE = "@late"  # which of the late starts the model contradicts
_UNLIKELY = 1e-3  # the chance that a call whose fits are all good is told that one is poor
_FALSE_ALARM = 1e-4  # the chance that normal errors pass for an outlier
_GAP = 4  # from the least of the outliers to the greatest of the other residuals
_GROSS = 0.02  # the least miss that is worth a warning, as a share of the model's range
_REWEIGHTINGS = 20
_FIRST_READINGS = 12  # from which the noise at the start of a log is estimated

Locate = Callable[[np.ndarray], str]  # names some rows of a column, for a message


class UnitHint(NamedTuple):
    """What to say of a column's unit, if its numbers are `factor` times the model's or as small."""

    place: str
    advice: str
    factor: float


class LateStart(NamedTuple):
    """A series of temperatures whose first reading is after time 0."""

    rows: np.ndarray  # in order of time
    initial: float  # K
    warning: str


class Measured(NamedTuple):
    """One column of measurements. Each array has an entry for each row of the table."""

    name: str
    output: str
    quantity: Quantity
    places: tuple[np.ndarray, ...]  # in the output: along the distinct cases, then its own axes
    values: np.ndarray  # NaN where it is blank
    errors: np.ndarray | None
    unit_hint: UnitHint | None = None
    late_starts: tuple[LateStart, ...] = ()

    @property
    def taken(self) -> np.ndarray:
        return ~np.isnan(self.values)


def diagnose(best: Estimate, parameters: Parameters, data: Data) -> Arrays:
    values, deviations, (guess, low, high, _) = best.values, best.deviations, parameters
    span, size = high - low, np.maximum(np.abs(values), np.abs(guess))
    near = np.maximum(1e-7 * size, 1e-3 * np.fmin(deviations, np.minimum(span, size)))
    sides = 1 * (high - values <= near) - (values - low <= near)
    # One that may be negative may well be near zero, so only a guess gives it a scale.
    scale = np.where(low >= 0, size, np.where(guess != 0, 10 * size, np.inf))
    loose = deviations > np.minimum(span / 2, scale)
    spare = len(data.values) - len(values)
    testable = (data.groups < 0).all() and spare > 0
    unbounded = np.isinf(deviations) | (sides == 0)
    state = np.isnan(best.chi_square), not best.converged, np.isnan(deviations).any()
    return {
        "@bound": np.where(unbounded, np.nan, np.where(sides > 0, high, low)),
        "@loose": np.isinf(deviations) | (loose & (sides == 0)),
        "@test": np.array([best.chi_square, spare] if testable else [0, 1]),
        "@state": np.array(state),
    }


def began_late(start: LateStart, measured: np.ndarray, model: np.ndarray) -> bool:
    """Whether the first reading is still at the initial temperature, which the model has left."""
    rows = start.rows[~np.isnan(measured[start.rows])]
    measured, model = measured[rows], model[rows]
    if len(rows) < 4 or not np.ptp(measured):
        return False
    # Second differences take out a smooth misfit, and have 6 times the variance of the noise.
    noise = np.sqrt(np.mean(np.diff((model - measured)[1:_FIRST_READINGS], 2) ** 2) / 6)
    resolution = min(np.diff(np.unique(measured)).min(), 1.0)  # no thermometer is coarser than 1 K
    miss = abs(model[0] - measured[0])
    still = abs(measured[0] - start.initial) < miss / 2
    return bool(still and miss > max(5 * noise, resolution, 0.1 * _GROSS * np.ptp(measured)))


def find_outliers(
    measured: np.ndarray, model: np.ndarray, jacobian: np.ndarray, errors: np.ndarray, stated: bool
) -> np.ndarray:
    """Which measurements of one column lie far from a fit that the others agree with.

    The `errors` are only in proportion unless they are `stated`. An outlier drags least squares
    toward itself, so suspects are picked by least absolute deviations, on the linearised model.
    Each must then fail Student's test against a fit without them.
    """
    misses, slopes = (measured - model) / errors, jacobian / errors[:, None]
    count, outliers = len(misses), np.zeros(len(misses), bool)
    if count < 5 or not (np.isfinite(misses).all() and np.isfinite(slopes).all() and misses.any()):
        return outliers
    lengths = np.linalg.norm(slopes, axis=0)
    slopes, sizes = slopes / np.where(lengths > 0, lengths, 1), np.abs(misses)
    for _ in range(_REWEIGHTINGS):
        weights = (sizes + 1e-9 * np.abs(misses).max()) ** -0.5
        step = np.linalg.lstsq(slopes * weights[:, None], misses * weights, rcond=None)[0]
        sizes = np.abs(misses - slopes @ step)
    order = np.argsort(-sizes)[: count // 3 + 1]
    gross = sizes * errors > _GROSS * (np.ptp(model) + 0.05 * np.abs(model).max())
    gaps = (sizes[order[:-1]] > _GAP * sizes[order[1:]]) & gross[order[:-1]]
    for last in np.flatnonzero(gaps)[::-1]:
        suspect = np.isin(np.arange(count), order[: last + 1])
        if (spare := count - last - 1 - np.linalg.matrix_rank(slopes[~suspect])) < 3:
            continue
        inverse = np.linalg.pinv(slopes[~suspect])
        sizes = np.abs(misses - slopes @ (inverse @ misses[~suspect]))
        scatter = max(np.sqrt(np.sum(sizes[~suspect] ** 2) / spare), float(stated))
        leverage = np.sum(slopes @ (inverse @ inverse.T) * slopes, axis=1)
        limit = 5 if scatter == stated else -stdtrit(spare, _FALSE_ALARM / (2 * count))
        # Errors that were not stated may in truth be in proportion to the readings.
        shares = sizes * errors / np.maximum(np.abs(model), 1e-9 * np.abs(measured).max() or 1)
        far = (sizes > limit * scatter * np.sqrt(1 + leverage)) & (
            stated or shares > 2 * _GAP * np.median(shares[~suspect])
        )
        if far[suspect].all():
            return suspect
    return outliers


def check_residuals(
    columns: Sequence[Measured], data: Data, model: np.ndarray, jacobian: np.ndarray
) -> Arrays:
    """The notes of outliers and late starts, from the model at each measurement."""
    outliers, late, end = [], [], 0
    for column in columns:
        part = slice(end, end := end + column.taken.sum())
        values, errors, _ = (each[part] for each in data)
        far, by_row = np.zeros_like(column.taken), column.values.copy()
        by_row[column.taken] = model[part]
        far[column.taken] = find_outliers(
            values, model[part], jacobian[part], errors, column.errors is not None
        )
        for start in column.late_starts:
            late.append(began_late(start, column.values, by_row))
            far[start.rows[0]] &= not late[-1]
        outliers.append(far)
    return {OUTLIERS: np.argwhere(outliers), LATE: np.flatnonzero(late)}


class FitMonitor(FaultMonitor):
    """Gathers the warnings of a grid of fits. `labels` name the parameters."""

    def __init__(
        self,
        job: Job,
        variables: Mapping[str, Output],
        grid: Grid,
        labels: list[str],
        columns: Sequence[Measured],
        locate: Mapping[str, Locate],
    ) -> None:
        super().__init__(job, variables, "cases")
        self._grid, self._labels, self._columns, self._locate = grid, labels, columns, locate
        self._late = [start.warning for each in columns for start in each.late_starts]
        self._counts: Counter[str] = Counter()
        self._first: dict[str, tuple[tuple[int, ...], str]] = {}
        self._adding = threading.Lock()

    def add(self, positions: tuple[Positions, ...], note: Arrays) -> None:
        super().add(positions, note)
        place = tuple(int(each[0]) for each in positions)
        with self._adding:
            for kind, text in self._problems(note).items():
                self._counts[kind] += 1
                self._first[kind] = min(self._first.get(kind, (place, text)), (place, text))

    def _problems(self, note: Arrays) -> dict[str, str]:
        void, unfinished, exact = note["@state"]
        if void:
            return {
                "void": "the model has no answer or no gradient at the guess, for some measurement"
            }
        found = {
            f"sign {each.name}": f"the measured {each.name} has the opposite sign to the model's, "
            "which is positive from surface 1 to surface 2: change its sign, or swap the surfaces"
            for each, opposed in zip(self._columns, note[SIGNS], strict=True)
            if each.quantity.magnitude and opposed
        }
        for each, (measured, model) in zip(self._columns, note.get(SIZES, ()), strict=False):
            unit = each.unit_hint
            if unit and 0 < min(measured, model) * unit.factor < max(measured, model):
                found[f"unit {unit.place}"] = (
                    f"{unit.place} is {measured / model:.3g} times what the model gives at the "
                    f"guess. {unit.advice}"
                )
        found |= {self._late[k]: self._late[k] for k in note.get(LATE, ())}
        columns, rows = np.reshape(note.get(OUTLIERS, ()), (-1, 2)).T
        for column in np.unique(columns):
            locate = self._locate[self._columns[column].name]
            found[f"outliers {column}"] = (
                f"{locate(rows[columns == column])}: far from a fit that the other "
                "rows agree with, and fitted all the same. If a reading there is wrong, as at a "
                "sensor's full scale or in a line cut short, correct it or remove the row"
            )
        if unfinished:
            found["steps"] = "the fit did not converge: give a better guess"
        for name, bound, loose in zip(self._labels, note["@bound"], note["@loose"], strict=True):
            if loose:
                found[name] = (
                    f"the data cannot determine {name}: fix it, or measure where it matters"
                )
            elif not np.isnan(bound):
                found[f"bound {name}"] = (
                    f"{name} ended on its bound, {bound:g}, so its standard error means little"
                )
        if exact:
            found["exact"] = (
                "there are no standard errors: they need stated errors, or more measurements"
            )
        chi_square, spare = note["@test"]
        if chdtrc(spare, chi_square) < _UNLIKELY / self._grid.size:
            found["poor"] = (
                f"the fit is poor: chi_square is {chi_square:.4g} for {spare:.0f} degrees of "
                "freedom, so the model or the stated errors are wrong, and the standard errors "
                "are too small"
            )
        return found

    def messages(self, session: Session) -> list[str]:
        messages, grid = super().messages(session), self._grid
        if "void" in self._first and not grid.axes:
            raise InputError(": ".join([self._first["void"][1], *messages[:1]]))
        for kind, (place, text) in sorted(self._first.items()):
            often = f"in {self._counts[kind]:,} of {grid.size:,} fits, first where "
            messages.append(f"{often}{grid.describe(place)}, {text}" if grid.axes else text)
        return messages
