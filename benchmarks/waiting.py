"""What a person waits: a study's first and second run, an edit in a notebook, and a cold sweep.

Times are set against the floor: that of starting Python with JAX, xarray and netCDF4.
"""

import os
import re
import statistics
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from harness import heading, row, timed, verdict

import shieldjax as sj

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests"))
from designs import EDITS, WORKLOADS, edited  # noqa: E402

FLOOR = "import xarray, netCDF4, jax.numpy as j; j.zeros(1)"
STUDIES = (
    "tube", "cryostat", "hydrogen_sphere", "furnace", "blanket_perforation", "furnace_cycle",
    "fibrous_layer_walls", "shield_regulation",
)  # fmt: skip
COLD_SWEEP = """
import sys, time, numpy as np, shieldjax as sj
from blanket_peers import EPS_SHIELD, EPS_WALL, EXPONENT, scipy_flux
sj.sweep, sj.models
fixed = dict(t1=77, eps1=EPS_WALL, eps2=EPS_WALL, eps_shield=EPS_SHIELD, eps_exponent=EXPONENT)
warm, start = np.linspace(200, 350, int(sys.argv[1])), time.perf_counter()
ours = sj.sweep("mli", fixed=dict(fixed, n_shields=30, layers_per_cm=20), over={"t2": warm})
middle, sample = time.perf_counter(), slice(None, None, max(len(warm) // 100, 1))
theirs = [scipy_flux(77, t, 20, 30) for t in warm[sample]]
print(middle - start, (time.perf_counter() - middle) * len(warm) / len(theirs))
np.testing.assert_allclose(ours.heat_flux[sample], theirs, rtol=1e-7)
"""


def python(*words, folder, cache="off"):
    # As an installed package has, the checkout gets its bytecode.
    settings = {**os.environ, "SHIELDJAX_CACHE": str(cache), "PYTHONDONTWRITEBYTECODE": ""}
    ran = subprocess.run(
        [sys.executable, *words], cwd=folder, env=settings, capture_output=True, text=True
    )
    assert not ran.returncode, ran.stderr
    return ran.stdout


def with_other_numbers(study):
    def lowered(found):
        return f"{found[1]} = {0.98 * float(found[2]):g}"

    changed = re.sub(r"(?m)(^eps[12]|^specific_heat|\bemissivity) = ([\d.]+)", lowered, study)
    assert changed != study
    return changed


def first_and_again(name, folder):
    """Prints a row. Returns the floor, and both runs' times over it."""
    study, times = (ROOT / "sweeps" / f"{name}.toml").read_text(), []
    for text in (None, study, with_other_numbers(study), None):
        words = ("-c", FLOOR) if text is None else ("-m", "shieldjax", "run", "study.toml")
        (folder / "study.toml").write_text(text or "")
        times.append(timed(lambda w=words: python(*w, folder=folder, cache=folder / name))[0])
    floor = (times[0] + times[3]) / 2
    first, again = times[1] / floor, times[2] / floor
    row(name, times[1], f"{first:.2f} x; again {times[2]:.2f} s, {again:.2f} x")
    return floor, first, again


def studies(folder):
    heading("`shieldjax run`, with an empty cache and then again with other numbers")
    python("-c", "import shieldjax.verbs, shieldjax.report.text.summary", folder=folder)
    floors, *ratios = zip(*(first_and_again(name, folder) for name in STUDIES), strict=True)
    row("the floor", floor := statistics.median(floors))
    first, again = map(statistics.geometric_mean, ratios)
    print(f"geometric means: first {first:.2f} x the floor, again {again:.2f} x")
    verdict("first run, inverted", 1 / first, floor=1 / 3.5, aim=1 / 2.5)
    verdict("second run, inverted", 1 / again, floor=1 / 1.7, aim=1 / 1.3)
    heading("The same for whole cryostats, whose bars are 6 and 1.7 x")
    for name in ("cooler_cryostat", "helium_dewar", "hydrogen_tank"):
        first_and_again(name, folder)
    return floor


def edits(floor):
    heading("Edits after a model's first call: the median, and the slowest")
    warnings.simplefilter("ignore", sj.ShieldWarning)
    sj.evaluate(lambda x: x, x=1.0)  # JAX's own start is part of the floor
    for name, (_, swept, ends, fixed) in WORKLOADS.items():
        first, _ = timed(lambda n=name: sj.evaluate(n, **edited(n)))
        calls = [lambda n=name, e=edit: sj.evaluate(n, **edited(n, e)) for edit in EDITS[name]]
        for length in (2, 3) if "slab" in name else (10, 15, 30):
            axes = dict(over={swept: np.linspace(*ends, length)}, fixed=fixed)
            calls.append(lambda n=name, axes=axes: sj.sweep(n, **axes))
        times = [timed(call)[0] for call in calls]
        note = f"slowest {max(times):.3f} s, 1/{floor / max(times):.0f} of the floor"
        row(name, statistics.median(times), f"{note}; first call {first:.2f} s")


def against_scipy(folder):
    heading("Blankets of 30 layers in a new process, after the imports, against a SciPy loop")
    for label, cache in (("empty cache", "off"), ("programs on disk", folder / "blankets")):
        found = []
        for size in (100, 100, 1000, 10_000)[cache == "off" :]:
            printed = python("-c", COLD_SWEEP, str(size), folder=ROOT / "benchmarks", cache=cache)
            found.append((size, *map(float, printed.split())))
        sizes, ours, loop = np.transpose(found[-3:])
        for size, mine, theirs in found[-3:]:
            row(f"{label}, {size:,} blankets", mine, f"SciPy {theirs:.3g} s")
        print(f"we overtake it at about {np.interp(0, loop - ours, sizes):,.0f} blankets")


def main():
    with tempfile.TemporaryDirectory() as name:
        edits(studies(Path(name)))
        against_scipy(Path(name))


if __name__ == "__main__":
    main()
