"""The glossary: each input and output of the models, with its unit, bounds and meaning.

`HeatFlux` describes the name `heat_flux`. Checks, dataset attributes, help and the reference
pages all read these entries. So do tables, for the other names by which a column may be headed.
"""

import re
from typing import Annotated, get_origin

from jax import Array

from shieldjax.declarations import Quantity
from shieldjax.quantities.kinds import IN_TEMPERATURE, IN_TIME, ONE_VALUE, Numbers  # noqa: F401
from shieldjax.quantities.outputs import *  # noqa: F403
from shieldjax.quantities.shields import *  # noqa: F403
from shieldjax.quantities.slabs import *  # noqa: F403
from shieldjax.quantities.vessels import *  # noqa: F403

_ENTRIES = {
    re.sub(r"(?<!^)(?=[A-Z])|(?<=Flux)(?=2)", "_", alias).lower(): entry
    for alias, entry in dict(globals()).items()
    if get_origin(entry) is Annotated
}
GLOSSARY: dict[str, Quantity] = {name: entry.__metadata__[0] for name, entry in _ENTRIES.items()}
INPUTS = {name: GLOSSARY[name] for name, entry in _ENTRIES.items() if entry.__origin__ is not Array}
# A user's own model takes the entries of the first release for its bare names. Later ones would
# impose their units and bounds on programs that ran without them.
_ADDED_LATER = "eps_factor spacer_factor cost shield_margin target_surface target_position"
_ADDED_LATER += " wall1_temperature wall2_temperature stages supports max_layers stage_temperature"
_ADDED_LATER += (
    " stage_load support_heat carnot_power boil_off boil_off_volume boil_off_per_day hold_time"
)
FOR_OWN_MODELS = {
    name: entry for name, entry in GLOSSARY.items() if name not in _ADDED_LATER.split()
}
