"""The warnings of a fit: wrong signs or units, active bounds, loose parameters, a poor fit."""

import threading
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from shieldjax.algorithms.least_squares import Data, Estimate, Parameters
from shieldjax.declarations import Quantity
from shieldjax.engine.description.grid import Grid, Positions
from shieldjax.engine.description.model import Output
from shieldjax.engine.description.shapes import Arrays
from shieldjax.engine.planning.plan import Job
from shieldjax.errors import InputError
from shieldjax.fitting.residuals import LateStart, began_late, find_outliers
from shieldjax.runs.session import Session
from shieldjax.runs.sweeping import FaultMonitor

SIGNS = "@signs"  # for each column, whether it mostly has the other sign than the model
SIZES = "@sizes"  # for each column, the mean size of its measurements, and the model's at the guess
OUTLIERS = "@outliers"  # the column and the row of each
LATE = "@late"  # which of the late starts the model contradicts
_UNLIKELY = 1e-3  # the chance that a call whose fits are all good is told that one is poor

Locate = Callable[[np.ndarray], str]  # names some rows of a column, for a message


class UnitHint(NamedTuple):
    """What to say of a column's unit, if its numbers are `factor` times the model's or as small."""

    place: str
    advice: str
    factor: float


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
