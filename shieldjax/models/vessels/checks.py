"""What can be known to be wrong with a cryostat before any of its numbers are read."""

from collections.abc import Mapping, Sequence
from typing import Any

from shieldjax import quantities as q
from shieldjax.errors import InputError, unknown
from shieldjax.materials.conductors import find_conductor
from shieldjax.materials.tags import tag_for
from shieldjax.models.reading import Inputs, is_unpadded, refuse_list, shape_of
from shieldjax.models.vessels.coolers import is_load_map

_WAYS = "temperature", "fluid", "cooler", "vapour_efficiency"
MOST_STAGES = 24


def names_of(records: Sequence[Inputs] | None) -> list[str]:
    return [str(record.get("name") or k) for k, record in enumerate(records or (), 1)]


def _given(root: str, records: Any, known: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Each record's fields, by the record's name."""
    if not isinstance(records, list | tuple) or not all(isinstance(r, Mapping) for r in records):
        raise InputError(f"{root} must be a list of records")
    given: dict[str, dict[str, Any]] = {}
    for name, record in zip(names_of(records), records, strict=True):
        if name in given:
            raise InputError(f"two {root} are named {name!r}")
        tag_for(name)
        given[name] = {field: value for field, value in record.items() if value is not None}
        for field, value in given[name].items():
            if field not in known:
                raise unknown(f"field of {root}.{name}:", field, known)
            if known[field].words and value not in known[field].words:
                raise unknown(f"{root}.{name}.{field}", value, known[field].words)
            if known[field].kind in ("real", "count") and not is_load_map(value):
                refuse_list(f"{root}.{name}.{field}", value)
    return given


def check_stages(stages: Any) -> None:
    given = _given("stages", stages, q.STAGE)
    if not 2 <= len(given) <= MOST_STAGES:
        raise InputError(f"a cryostat has 2 to {MOST_STAGES} stages, and this has {len(given)}")
    for number, (name, stage) in enumerate(given.items(), 1):
        _check_size(name, stage)
        if "emissivity" not in stage:
            raise InputError(f"stage {name!r} needs an emissivity")
        ways = [way for way in _WAYS if way in stage]
        if len(ways) > 1 and ways != ["cooler", "vapour_efficiency"]:
            raise InputError(
                f"stage {name!r} has both {ways[0]} and {ways[1]} to set its temperature"
            )
        if "fluid" in stage and number > 1:
            raise InputError(
                f"stage {name!r} has a fluid, and only the first stage may: hold it at the fluid's "
                "boiling point with temperature"
            )
        for field in {"fluid_pressure", "volume"} & stage.keys() if "fluid" not in stage else ():
            raise InputError(f"stage {name!r} has {field} but no fluid")
        if "vapour_efficiency" in stage and "fluid" not in next(iter(given.values())):
            raise InputError(
                f"stage {name!r} has vapour_efficiency, but the first stage has no fluid"
            )
        if "cooler" in stage:
            _check_cooler(name, stage["cooler"])
    if "temperature" not in stage:
        held = any("temperature" in each for each in given.values())
        raise InputError(
            f"nothing is held{' outside' * held}: give the outermost stage, {name!r}, a "
            "temperature. Stages run from the inside out"
        )
    mapped = {
        name: stage["cooler"] for name, stage in given.items() if is_load_map(stage.get("cooler"))
    }
    if mapped and (len(mapped) != 2 or len(set(map(repr, mapped.values()))) > 1):
        raise InputError(
            f"a load map is the cooler of exactly two stages, alike on both: {', '.join(mapped)} "
            f"{'has' if len(mapped) == 1 else 'have'} one"
        )


def _check_size(name: str, stage: Inputs) -> None:
    sizes = [field for field in ("shape", "diameter", "length") if field in stage]
    if "area" in stage and sizes:
        raise InputError(f"stage {name!r} has both area and {sizes[0]}: give one or the other")
    needed = ["shape", "diameter", *["length"] * (stage.get("shape") != "sphere")]
    if "area" not in stage and (lacking := [field for field in needed if field not in stage]):
        raise InputError(f"stage {name!r} needs {' and '.join(lacking)}, or else an area")


def _check_cooler(name: str, cooler: Any) -> None:
    points = cooler.get("temperature") if isinstance(cooler, Mapping) else None
    if not is_load_map(cooler) and (points is None or shape_of("cooler", points) < (2,)):
        raise InputError(
            f"the cooler of stage {name!r} must be a curve of W against temperature, with at least "
            "two points, or a load map"
        )


def ends_of(name: str, support: Inputs, stages: list[str]) -> list[int]:
    """The positions of a support's stages, with the inner first."""
    between = support.get("between")
    if not isinstance(between, list | tuple) or len(between) != 2 or between[0] == between[1]:
        raise InputError(f"support {name!r} needs between, the names of two different stages")
    for end in between:
        if str(end) not in stages:
            raise unknown(f"stage for support {name!r}:", end, stages)
    return sorted(stages.index(str(end)) for end in between)


def check_supports(supports: Any, stages: list[str]) -> None:
    for name, support in _given("supports", supports or [], q.SUPPORT).items():
        ends_of(name, support, stages)
        if lacking := [field for field in ("area", "length") if field not in support]:
            raise InputError(f"support {name!r} needs its {' and '.join(lacking)}")
        if ("material" in support) == ("conductivity" in support):
            raise InputError(f"support {name!r} needs a material or a conductivity, and not both")
        if is_unpadded(support.get("material")):
            find_conductor(support["material"])
