"""Jobs that are large enough to fill a card."""

import sys
from functools import partial
from pathlib import Path

import numpy as np

import shieldjax as sj

sys.path.append(str(Path(__file__).parents[2] / "tests"))
sys.path.append(str(Path(__file__).parents[1]))
from descents import film_and_holes
from designs import MYLAR, WALLS, WORKLOADS, without
from main_job import BLANKET, INPUTS, axes

_DESIGNS = {"slab_optics": 10**6, "slab_steady": 10**5, "slab": 10**5}
_BLANKET = dict(MYLAR, t1=77, eps1=0.9, eps2=0.9, n_shields=30)
_CYCLE = {"time": [0, 600, 1800, 1860], "value": [300, 1600, 1600, 400]}
_FURNACE = dict(t1=_CYCLE, t2=300, eps1=0.8, eps2=0.5, n_shields=10, t_initial=300)
_BANDS = dict(
    wavelength_edges=[0, *np.geomspace(3e-6, 3e-5, 19), np.inf],
    absorption=np.linspace(15, 120, 20),
    scattering=np.linspace(200, 60, 20),
)


def _sweep(model, outputs, fixed, gradients=None, **spans):
    over = {name: np.linspace(*span) for name, span in spans.items()}
    return partial(sj.sweep, model, outputs=outputs, fixed=fixed, over=over, gradients=gradients)


def _usual(model, differentiated):
    output, name, ends, fixed = WORKLOADS[model]
    gradients = {output: [name]} if differentiated else None
    return _sweep(model, [output], fixed, gradients, **{name: (*ends, _DESIGNS.get(model, 10**7))})


# Compiled as they would be for a run long enough to repay unrolling. These have floors.
UNROLLED = {
    "mli, solid, unrolled": _sweep(
        "mli", ["heat_flux"], _BLANKET, t2=(250, 350, 20_000), layers_per_cm=(10, 40, 500)
    ),
    "transient, unrolled": _sweep(
        "transient",
        ["peak_temperature"],
        dict(_FURNACE, specific_heat=250, time=np.linspace(360, 3600, 10)),
        eps_shield=(0.05, 0.5, 20_000),
        areal_mass=(0.5, 5, 500),
    ),
    "slab, 20 bands": _sweep(
        "slab",
        ["heat_flux"],
        without(WORKLOADS["slab"][3], "thickness") | _BANDS,
        thickness=(0.02, 0.2, 1000),
        t1=(400, 900, 100),
    ),
}
_CHOICES = {"eps_shield": np.linspace(0.02, 0.5, 10_000), "perforation": np.linspace(0, 0.1, 1000)}
_MAIN = partial(sj.sweep, "mli", outputs="heat_load", fixed=BLANKET, over=axes(25_000))
# On average. The other blankets have 30 layers.
GAPS = dict.fromkeys(["main job", "main job, gradients"], 26.5)
JOBS = {
    "main job": _MAIN,
    "main job, gradients": partial(_MAIN, gradients={"heat_load": INPUTS}),
    **UNROLLED,
    **{model: _usual(model, False) for model in WORKLOADS},
    **{f"{model}, gradient": _usual(model, True) for model in WORKLOADS},
    "search": partial(
        sj.optimize,
        "stack",
        minimize="heat_flux",
        vary=_CHOICES | {"n_shields": range(100)},
        subject_to={"n_shields": {"max": 50}},
        fixed=WALLS,
    ),
    "descent": partial(film_and_holes, None, np.linspace(0.02, 0.9, 16)),
    "descent, 100 times as many": partial(film_and_holes, None, np.linspace(0.02, 0.9, 1600)),
    "propagation": partial(
        sj.propagate,
        "mli",
        uncertain={"eps_factor": {"median": 1, "factor": 1.4}},
        over={"t2": np.linspace(250, 350, 50)},
        fixed=dict(_BLANKET, layers_per_cm=20),
        outputs=["heat_load"],
    ),
}
