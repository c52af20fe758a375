"""10⁵ blankets of 30 layers, beside a SciPy loop and a parallel Numba solver."""

from functools import partial

import numpy as np
from blanket_peers import EPS_SHIELD, EPS_WALL, EXPONENT, numba_flux, scipy_flux
from harness import best_of, heading, row, take_turns, verdict

import shieldjax as sj

COLD, LAYERS, SCIPY_SAMPLE = 77.0, 30, 400
MYLAR = dict(t1=COLD, eps1=EPS_WALL, eps2=EPS_WALL, eps_shield=EPS_SHIELD, eps_exponent=EXPONENT)
GRID = dict(t2=np.linspace(200, 350, 400), layers_per_cm=np.linspace(8, 40, 250))


def sweep(over=GRID, **fixed):
    fixed = {**MYLAR, "n_shields": LAYERS, **fixed}
    result = sj.sweep("mli", fixed=fixed, over=over, outputs=["heat_flux"], progress=False)
    return result.heat_flux.values.ravel()


def against_peers():
    heading(f"100,000 blankets of {LAYERS} layers")
    warm, density = (axis.ravel() for axis in np.meshgrid(*GRID.values(), indexing="ij"))
    sample = np.random.default_rng(0).choice(warm.size, SCIPY_SAMPLE, replace=False)
    (first, our_times, flux), (compiling, times, everywhere), (_, loops, sampled) = take_turns(
        sweep,
        partial(numba_flux, COLD, warm, density, LAYERS),
        lambda: [scipy_flux(COLD, warm[k], density[k], LAYERS) for k in sample],
        repeats=25,
    )
    np.testing.assert_allclose(flux, everywhere, rtol=1e-10)
    np.testing.assert_allclose(flux[sample], sampled, rtol=1e-7)
    loops = np.array(loops) * warm.size / SCIPY_SAMPLE
    ours, compiled, loop = min(our_times), min(times), min(loops)
    row("shieldjax", ours, f"first call {first:.1f} s")
    row("Numba, parallel Newton", compiled, f"first call {compiling:.1f} s")
    row("SciPy fsolve loop", loop, f"scaled from {SCIPY_SAMPLE} of the points")
    verdict("shieldjax over SciPy", loop / ours, floor=400)
    # The two best times can come from different spells of a shared host. Neighbouring calls do not.
    verdict("the same, as the median of each turn's ratio", np.median(loops / our_times), floor=400)
    verdict("shieldjax over Numba", compiled / ours, aim=1)

    for label, extra in (
        ("with residual gas", dict(pressure=1e-3)),
        ("perforated and outgassing", dict(perforation=0.002, outgassing=1e-6)),
    ):
        _, seconds, _ = best_of(partial(sweep, **extra), repeats=2)
        row(f"shieldjax, {label}", seconds, f"{seconds / ours:.1f} times as long")


def against_layers():
    heading("Cost against the number of layers, 25,000 blankets")
    over = {**GRID, "t2": GRID["t2"][::4]}
    for layers in (25, 50, 100, 200):
        _, seconds, flux = best_of(partial(sweep, over, n_shields=layers), repeats=3)
        row(f"{layers} layers", seconds, f"{seconds / flux.size / layers * 1e9:.0f} ns a layer")


def main():
    against_peers()
    against_layers()


if __name__ == "__main__":
    main()
