"""The heat that crosses the gap outside each stage, through any blanket that is wrapped on it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from shieldjax.declarations import Flag, finding
from shieldjax.materials.tags import name_of
from shieldjax.models.blankets import assumptions
from shieldjax.models.blankets.blanket import PreparedBlanket, read_blanket
from shieldjax.models.reading import Input, Inputs, is_concrete
from shieldjax.models.records import GasInputs, GeometryInputs, ShieldInputs, SpacerInputs
from shieldjax.models.shields.layout import mass_and_cost
from shieldjax.models.shields.sheets import DEFAULT_MAX_SHIELDS
from shieldjax.models.vessels.stages import Stages
from shieldjax.numerics.floats import off_zero
from shieldjax.physics.blackbody import emissive_power_difference
from shieldjax.physics.constants import CENTIMETRE

_ROUNDING = 1e-6

NO_ROOM = Flag("n_layers exceeds max_layers", "impossible", ("stages", "max_layers"))
LAYERS_OUTSIDE_DATA = Flag(
    "a blanket is outside its material's emissivity data, or above its service limit",
    "caution",
    explain=lambda tag, t, low, high, **_: (
        f"that on {name_of(tag)!r} has a layer at {t:.4g} K, and its material serves from "
        f"{low:.4g} to {high:.4g} K"
    ),
)
NO_SPACERS = Flag(
    "many layers have no spacers, so nothing conducts between them and the heat is too low: give "
    "layers_per_cm (0 if they really hang free)",
    "caution",
    explain=lambda tag, count, **_: f"{name_of(tag)!r} has {count:.0f} layers",
)
CONDENSES = Flag(
    assumptions.CONDENSES.cause,
    "caution",
    explain=lambda tag, t, dew, **_: (
        f"{name_of(tag)!r} is at {t:.4g} K, and the gas condenses below {dew:.3g} K"
    ),
)
DENSE_GAS = Flag(
    "the gas is too dense to be free-molecular across an open gap, so the heat is an upper bound",
    "caution",
    explain=lambda tag, **_: f"it is the gap outside {name_of(tag)!r}",
)
INSULATION_FLAGS = NO_ROOM, LAYERS_OUTSIDE_DATA, NO_SPACERS, CONDENSES, DENSE_GAS


class GapHeat(NamedTuple):
    """The heat that crosses each gap, and the range of its layers' temperatures."""

    modes: Array  # W inward by radiation, spacers and gas: the mean over a blanket's own gaps
    coldest: Array  # of its layers
    hottest: Array
    converged: Array


def layer_slots(stages: Sequence[Inputs], max_layers: int | None) -> int:
    """The most layers that a blanket may have."""
    counts = [each["n_layers"] for each in stages if each.get("n_layers") is not None]
    if not all(map(is_concrete, jax.tree.leaves(counts))):
        return DEFAULT_MAX_SHIELDS if max_layers is None else max_layers
    return max(int(count) for count in [*counts, max_layers or 0])


class Insulation:
    """The gaps between the stages. Each is a plane blanket with a free gap, or is empty."""

    def __init__(
        self,
        stages: Stages,
        sheets: ShieldInputs,
        spacer_factor: Input,
        residual: GasInputs,
        max_layers: int | None,
    ) -> None:
        self.stages, self.slots = stages, layer_slots(stages.records, max_layers)
        self._sheets, self._spacer_factor, self._residual = sheets, spacer_factor, residual
        eps, areas = off_zero(stages["emissivity"]), stages.areas
        # The plane wall that would take as much as the larger stage outside.
        outer = eps[1:] / (eps[1:] + areas[:-1] / areas[1:] * (1 - eps[1:]))
        self._gaps = stages["n_layers"][:-1], stages["layers_per_cm"][:-1], eps[:-1], outer
        self._scale = (areas * stages["degradation"])[:-1, None]
        # Jitted, so that the solver is traced once however often the stages' balance needs it.
        self._solve = jax.jit(jax.vmap(lambda gap, *t: self._blanket(self.slots, *gap).solve(*t)))

    def _blanket(
        self, slots: int, count: Input, density: Array, eps1: Array, eps2: Array
    ) -> PreparedBlanket:
        sheets = self._sheets._replace(n_shields=count, max_shields=slots)
        packing = SpacerInputs(0.0, density, self._spacer_factor, free_gap=True)
        return read_blanket(
            self.stages.real, eps1, eps2, GeometryInputs(), sheets, packing, self._residual
        )

    def _through_blankets(
        self, gaps: tuple, inner: Array, outer: Array, approximate: bool
    ) -> GapHeat:
        ends = lax.stop_gradient((inner, outer)) if approximate else (inner, outer)
        solved, slots, counts = self._solve(gaps, *ends), self.slots, gaps[0][:, None]
        counted = jnp.arange(slots + 1) < jnp.maximum(counts, 1)
        fluxes = jnp.stack([solved.radiation, solved.spacers, solved.gas], axis=1)
        modes = jnp.sum(jnp.where(counted[:, None], fluxes, 0), axis=2)
        modes *= -solved.scale[:, None] / jnp.maximum(counts, 1)
        if approximate:
            slopes = jax.vmap(lambda gap, *rest: self._blanket(slots, *gap).end_slopes(*rest))
            # A cold layer that warms can take more heat, which would send the stage the wrong way.
            left, right = (jnp.maximum(each, 0) for each in slopes(gaps, *ends, solved))
            modes = modes.at[:, 0].add(right * (outer - ends[1]) - left * (inner - ends[0]))
        coldest = jnp.where(counted, solved.temperature, jnp.inf).min(axis=1)
        hottest = jnp.where(counted, solved.temperature, 0).max(axis=1)
        return GapHeat(modes, coldest, hottest, solved.converged)

    def _through_vacuum(self, gap: tuple[Array, ...], inner: Array, outer: Array) -> GapHeat:
        empty = self._blanket(0, *gap)
        radiated = emissive_power_difference(outer, inner) / (empty.walls[0] + empty.walls[1])
        gas = empty.gaps.through_gas(inner, outer).reshape(()) * (outer - inner)
        return GapHeat(jnp.stack([radiated, 0 * gas, gas]), inner, outer, jnp.array(True))

    def gap_heat_at(self, t: Array, approximate: bool = False) -> GapHeat:
        """The gaps' heat. If `approximate`, only its total has a gradient, and a rough one."""
        stages, gaps = self.stages, self._gaps
        # Only the stages that may be wrapped pay for the solver.
        wrapped = np.array([each.get("n_layers") is not None for each in stages.records[:-1]])
        wrapped &= self.slots > 0
        ways: list[Callable] = [
            partial(self._through_blankets, approximate=approximate),
            jax.vmap(self._through_vacuum),
        ]
        parts, order = [], []
        for through, which in zip(ways, (wrapped, ~wrapped), strict=True):
            if (at := np.flatnonzero(which)).size:
                parts.append(through(tuple(x[at] for x in gaps), t[at], t[at + 1]))
                order += list(at)
        found = jax.tree.map(lambda *each: jnp.concatenate(each)[np.argsort(order)], *parts)
        return found._replace(modes=found.modes * self._scale)

    def describe(self, t: Array, gap_heat: GapHeat) -> tuple[dict[str, Array], dict[Flag, Any]]:
        """The blankets' mass and cost, and their flags."""
        stages, (counts, *rest) = self.stages, self._gaps
        tags, sheet = stages.tags[:-1], self._blanket(0, 0, *(each[0] for each in rest))
        single = replace(sheet.shields, count=jnp.ones_like(sheet.shields.count))
        per_area = mass_and_cost(single, sheet.layout)
        outputs = {name: x * jnp.sum(counts * stages.areas[:-1]) for name, x in per_area.items()}
        raised = {
            NO_ROOM: jnp.any(counts > self.slots),
            NO_SPACERS: finding(
                counts + 1 - assumptions.MANY_LAYERS,
                ~stages.has("layers_per_cm")[:-1],
                lambda: {"tag": tags, "count": counts},
            ),
            **_of_material(sheet, gap_heat, counts > 0, tags),
            **_of_gas(sheet, stages, t, counts),
        }
        return outputs, raised


def _of_material(
    sheet: PreparedBlanket, gap_heat: GapHeat, wrapped: Array, tags: Array
) -> dict[Flag, Any]:
    if (material := sheet.shields.material) is None:
        return {}
    low, high = material.valid_min, jnp.minimum(material.valid_max, material.max_temperature)
    below = low * (1 - _ROUNDING) - gap_heat.coldest
    above = gap_heat.hottest - high * (1 + _ROUNDING)
    worst = jnp.where(below > above, gap_heat.coldest, gap_heat.hottest)
    facts = {"tag": tags, "t": worst, "low": low, "high": high}
    return {LAYERS_OUTSIDE_DATA: finding(jnp.maximum(below, above), wrapped, lambda: facts)}


def _of_gas(sheet: PreparedBlanket, stages: Stages, t: Array, counts: Array) -> dict[Flag, Any]:
    if (gas := sheet.gaps.gas) is None:
        return {}
    pressure, tags = sheet.pressures[0], stages.tags
    dew, width = gas.dew_point(pressure), jnp.nan_to_num(stages.clearances, nan=CENTIMETRE)
    # What the open gap's continuum would add to the resistance of all the gas in the way.
    omitted = (
        sheet.gaps.free_molecular[0] * width / gas.mean_conductivity(t[:-1], t[1:]) / (counts + 1)
    )
    return {
        CONDENSES: finding(dew - t, pressure > 0, lambda: {"tag": tags, "t": t, "dew": dew}),
        DENSE_GAS: finding(omitted - assumptions.CONTINUUM_SHARE, True, lambda: {"tag": tags[:-1]}),
    }
