"""Wrote the results and surface.json here, under release 882629f. They are never written again."""

import contextlib
import inspect
import json
import os
from pathlib import Path
from typing import get_type_hints

from shieldjax.design import optimizing
from shieldjax.report.catalogue import input_rows, output_rows

import shieldjax as sj
from shieldjax import cli, quantities
from shieldjax.calls.binding import find_model
from shieldjax.engine import choice, devices
from shieldjax.report.examples import titles
from shieldjax.storage import ledger

os.chdir(Path(__file__).parent)


def defaults(home, names):
    return {
        name: {
            each.name: "required" if each.default is each.empty else each.default
            for each in inspect.signature(getattr(home, name)).parameters.values()
        }
        for name in names
    }


def listed(name):
    model = find_model(name)
    return [row[0].strip("`") for rows in (input_rows, output_rows) for row in rows(model)[1:]]


MODELS = sj.models.__all__
RESULTS = {name: get_type_hints(getattr(sj.models, name))["return"] for name in MODELS}
SURFACE = {
    "functions": defaults(sj, sorted({*sj.__all__} - {"InputError", "ShieldWarning", "models"})),
    "models": defaults(sj.models, MODELS),
    "fields": {name: result._fields for name, result in RESULTS.items()},
    "listed": {name: listed(name) for name in MODELS},
    "commands": {
        name: [flag for each in command.params for flag in each.opts + each.secondary_opts]
        for name, command in cli.main.commands.items()
    },
    "quantities": [name for name, x in vars(quantities).items() if hasattr(x, "__metadata__")],
    "examples": list(titles()),
}
Path("surface.json").write_text(json.dumps(SURFACE) + "\n")

for name in ("blankets", "paths", "orbit", "cooled", "fit", "band", "safe"):
    sj.run(f"{name}.toml", out=f"{name}.nc").close()


class Stop(Exception):
    pass


def record_five(self, number, note, record=ledger.Ledger.record):
    if number == 5:
        raise Stop
    record(self, number, note)


# As in a long run: specialised programs, and many chunks.
choice._in_rows, devices._usable_cores = lambda *_: None, lambda: 1
optimizing._MOST_SLOPES, ledger.Ledger.record = 1, record_five
ARRAY_BYTES = dict(blankets=4096, sweep=256, search=128, descent=8, fit=512, band=512)
for name, size in ARRAY_BYTES.items():
    devices._CPU_ARRAY_BYTES = devices._CPU_ITERATED_ARRAY_BYTES = size
    with contextlib.suppress(Stop):
        sj.run(f"unfinished_{name}.toml", out=f"unfinished_{name}.nc")
    Path(f"unfinished_{name}.nc.part", "lock").unlink(missing_ok=True)
