"""How nearly an equality with zero must hold, since zero has no size to be relative to."""

from dataclasses import replace

import numpy as np

from shieldjax.algorithms.stopping import TOLERANCES
from shieldjax.optimisation.problem.statement import Statement
from shieldjax.runs.session import Session

_ROUNDING_GAP = {"float64": 1e9, "float32": 1e4}
_SAMPLES, _MOST_SAMPLED = 256, 2**18


def with_scaled_bands(statement: Statement, session: Session) -> Statement:
    """The statement with bands scaled by a sample of the choices. A descent uses its gradients."""
    zero = (statement.limits == 0) & (statement.bands > 0)
    problem, points = statement.problem, statement.points.size
    if not zero.any() or not (statement.n_choices > 1 or problem.options):
        return statement
    each, random = int(np.clip(_MOST_SAMPLED // points, 16, _SAMPLES)), np.random.default_rng(0)
    sample = {
        "choice": random.choice(statement.n_choices, each, replace=statement.n_choices < each),
        "x": random.random((each, statement.box.size)),
        "picks": random.integers(max(problem.n_options, 1), size=(each, problem.n_slots)),
    }
    designs = {name: np.concatenate([rows] * points) for name, rows in sample.items()}
    designs["point"] = np.arange(points).repeat(each)
    entries = {k: problem.constraints[k].entry for k in np.flatnonzero(zero.any(axis=0))}
    values = statement.varied(designs)
    if outputs := sorted({e.name for e in entries.values()} & statement.available.outputs.keys()):
        values |= statement.evaluate(designs, outputs, session)[0]
    limits, bands, zero = (
        np.array(np.broadcast_to(x, (points, zero.shape[1])))
        for x in (statement.limits, statement.bands, zero)
    )
    for k, entry in entries.items():
        sizes = np.abs(entry.of(values[entry.name]).astype(float)).reshape(points, -1)
        band = TOLERANCES[statement.dtype].equality * _least_above_rounding(
            sizes, _ROUNDING_GAP[statement.dtype]
        )
        bands[:, k] = np.where(zero[:, k], np.fmax(band, bands[:, k]), bands[:, k])
    return replace(statement, limits=limits, bands=bands)


def _least_above_rounding(sizes: np.ndarray, gap: float) -> np.ndarray:
    """Each row's least size. One that lies a wide `gap` below the next is rounding, not a size."""
    sizes = np.sort(np.where(np.isfinite(sizes) & (sizes > 0), sizes, np.nan), axis=1)
    above = np.c_[np.zeros(len(sizes), bool), sizes[:, 1:] > gap * sizes[:, :-1]]
    return sizes[np.arange(len(sizes)), above.argmax(axis=1)]
