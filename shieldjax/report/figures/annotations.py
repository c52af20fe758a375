"""What a figure of temperatures needs to make sense: walls, materials, limits, and drivers."""

from typing import Any

import numpy as np
import xarray as xr

from shieldjax.report.display import Display, converted
from shieldjax.report.figures import drawing
from shieldjax.report.labels import headed, is_temperature, unit_of
from shieldjax.storage.results import recorded
from shieldjax.units.showing import shown_in

_WALL, _LIMIT, _DRIVER = "0.3", "tab:red", "tab:orange"
# What else may drive a history: its stored unit, and its name in a legend.
_DRIVERS = {"power": ("W", "power"), "irradiation": ("W m-2", "irradiation")}


class Annotations:
    """Adds walls and limits to a figure. `result` has only the drawn designs, in shown units."""

    def __init__(self, ax: Any, result: xr.Dataset, drawn: xr.DataArray, display: Display) -> None:
        self._ax, self._result, self._drawn, self._display = ax, result, drawn, display
        self._fixed = recorded(result, "fixed")
        self._kelvin = display.unit(str(drawn.name), "K")
        self._handles: dict[str, Any] = {}

    def _wall(self, side: int) -> Any:
        """A wall's shown temperature: a number, a curve in time, one for each design, or None."""
        if (own := self._result.get(f"wall{side}_temperature")) is not None:
            return own.values
        if (swept := self._result.get(f"t{side}")) is not None and swept.dtype.kind == "f":
            unit = self._display.unit(f"t{side}", "K")
            return converted(swept.values * unit.scale + unit.offset, self._kelvin)
        given = self._fixed.get(f"t{side}")
        if isinstance(given, dict) and "value" in given:
            return given | {"value": converted(given["value"], self._kelvin)}
        return converted(given, self._kelvin) if isinstance(given, float) else None

    def _materials(self, count: int) -> list[str]:
        """Each shield's material, if the designs that are drawn agree on them."""
        given = self._result.get("material")
        if given is not None and given.dims not in ((), ("shield",)):
            return []
        names = self._fixed.get("material") if given is None else given.values.tolist()
        return [names] * count if isinstance(names, str) else (names or [])[:count]

    def _limits(self, names: list[str]) -> np.ndarray:
        known = {
            each["name"]: each["max_temperature"]
            for each in recorded(self._result, "materials") or ()
        }
        return converted([known.get(name, np.inf) for name in names], self._kelvin)

    def _in_view(self, values: np.ndarray) -> bool:
        low, high = self._ax.get_ylim()
        return bool((values < high + 0.5 * (high - low)).any())

    def through_stack(self) -> None:
        ax, count = self._ax, self._drawn.sizes["shield"]
        for side, place in (1, 0), (2, count + 1):
            if isinstance(wall := self._wall(side), np.ndarray) and wall.size < 100:
                x = np.full(wall.size, place)
                (self._handles["wall"],) = ax.plot(x, wall.ravel(), "s", color=_WALL, markersize=8)
        names = self._materials(count)
        if len(names) == count and self._in_view(limits := self._limits(names)):
            x, y = np.arange(1, count + 1), np.where(np.isfinite(limits), limits, np.nan)
            label = "service limit" + f" of {names[0]}" * (len({*names}) == 1)
            self._handles[label] = ax.hlines(y, x - 0.5, x + 0.5, _LIMIT, linewidth=1.2)
        elif len({*names}) == 1:
            ax.set_xlabel(f"{ax.get_xlabel()} ({drawing.literal(names[0])})")

    def in_time(self) -> None:
        ax, time = self._ax, self._drawn.time
        shown = shown_in(unit_of(time), "s")
        seconds = shown.scale if shown else 1.0
        limits, warm, twin = ax.get_xlim(), is_temperature(self._drawn), None

        def along(curve: dict, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            corners = np.array(curve["time"]) / seconds
            x = np.union1d(time.values, corners.clip(time.values[0], time.values[-1]))
            return x, np.interp(x, corners, values)

        for side, dashes in (1, "--"), (2, ":"):
            wall, style = self._wall(side), {"color": _WALL, "linestyle": dashes, "linewidth": 1.2}
            is_drawn = self._drawn.name == f"wall{side}_temperature"
            if isinstance(wall, dict):
                host = ax if warm else (twin := twin or ax.twinx())
                (self._handles[f"wall {side}"],) = host.plot(*along(wall, wall["value"]), **style)
                if not warm:
                    host.set_ylabel(headed("wall temperature", self._kelvin.label))
            elif warm and wall is not None and wall.shape in ((), time.shape) and not is_drawn:
                (self._handles[f"wall {side}"],) = ax.plot(time, wall + 0 * time.values, **style)
        for label, name, stored, curve in self._schedules()[: twin is None]:
            unit, twin = self._display.unit(name, stored), ax.twinx()
            x, y = along(curve, converted(curve["value"], unit))
            self._handles[label] = twin.fill_between(x, y, color=_DRIVER, alpha=0.15, linewidth=0)
            twin.set(ylabel=headed(label, unit.label), ylim=(min(y.min(), 0), 1.05 * y.max() or 1))
        names = list({*self._materials(1000)}) if self._drawn.name == "shield_temperature" else []
        if len(names) == 1 and self._in_view(limit := self._limits(names)):
            line = ax.axhline(limit[0], color=_LIMIT, linewidth=1)
            self._handles[f"service limit of {names[0]}"] = line
        ax.set_xlim(limits)
        if twin is not None and ax.get_legend():
            ax.get_legend().set_bbox_to_anchor((1.17, 0.5))

    def _schedules(self) -> list[tuple[str, str, str, dict]]:
        found = []
        for key, (stored, label) in _DRIVERS.items():
            for side in "12":
                wall = self._fixed.get(f"t{side}")
                for name, curve in (
                    (f"t{side}.{key}", wall.get(key) if isinstance(wall, dict) else None),
                    (f"{key}{side}", self._fixed.get(f"{key}{side}")),
                ):
                    if isinstance(curve, dict):
                        found.append((f"{label} on side {side}", name, stored, curve))
        return found

    def explain(self) -> None:
        """Put a legend of the annotations below the figure, apart from that of the curves."""
        if self._handles:
            from matplotlib.legend import Legend

            labels = list(map(drawing.literal, self._handles))
            key = Legend(
                self._ax, list(self._handles.values()), labels, loc="upper center", ncols=4,
                bbox_to_anchor=(0.5, -0.15), frameon=False, fontsize="small",
            )  # fmt: skip
            self._ax.add_artist(key).set_clip_on(False)
