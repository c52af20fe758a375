"""Sweeps of `stack`, beside NumPy broadcasting, a parallel Numba kernel and xyzpy."""

from unittest import mock

import numba
import numpy as np
from harness import best_of, heading, peak_memory, race, row, timed, verdict

import shieldjax as sj
from shieldjax.engine.execution.single_call import SingleCallExecutor

SIGMA = 5.670374419e-8
WALL = dict(t2=77.0, eps2=0.5)
PLANES = dict(
    t1=np.linspace(300, 1500, 50),
    eps1=np.linspace(0.05, 0.9, 20),
    eps_shield=np.linspace(0.02, 0.5, 25),
    n_shields=np.arange(40),
    perforation=np.linspace(0, 0.1, 100),
)
TUBE = dict(t2=300.0, eps2=0.05, d1=0.02, d2=0.05)
TUBES = dict(
    t1=np.linspace(4, 200, 5),
    eps1=np.linspace(0.02, 0.5, 5),
    eps_shield=np.linspace(0.02, 0.2, 20),
    n_shields=np.arange(41),
    perforation=np.linspace(0, 0.1, 50),
)


def plane_flux(t1, eps1, eps_shield, n_shields, perforation):
    """Ordered so that only the last division runs over the whole grid."""
    shield = 1 / (perforation + (1 - perforation) * eps_shield / 2) - 1
    return (
        SIGMA * (t1**4 - WALL["t2"] ** 4) / (1 / eps1 + 1 / WALL["eps2"] - 1 + n_shields * shield)
    )


@numba.njit(parallel=True)
def numba_planes(out, t1, eps1, eps_shield, n_shields, perforation, t2, eps2):
    beta = perforation.reshape(1, -1)
    shield = 1 / (beta + (1 - beta) * eps_shield.reshape(-1, 1) / 2) - 1
    for a in numba.prange(len(t1)):
        drive = SIGMA * (t1[a] ** 4 - t2**4)
        for b in range(len(eps1)):
            bare = 1 / eps1[b] + 1 / eps2 - 1
            for c in range(len(eps_shield)):
                for n in range(len(n_shields)):
                    for p in range(len(perforation)):
                        out[a, b, c, n, p] = drive / (bare + n_shields[n] * shield[c, p])
    return out


def sweep_planes():
    return sj.sweep("stack", over=PLANES, fixed=WALL, outputs=["heat_flux"], progress=False)


def sweep_planes_in_chunks():
    """As a grid runs when it cannot be computed in one call."""
    with mock.patch.object(SingleCallExecutor, "suits", return_value=False):
        return sweep_planes()


def planes():
    import xyzpy

    heading("10^8 plane designs, heat_flux, float64")
    shape = tuple(map(len, PLANES.values()))
    (first, ours, result), (_, chunked, pieced), *peers = race(
        sweep_planes,
        sweep_planes_in_chunks,
        lambda: plane_flux(*np.ix_(*PLANES.values())),
        lambda: numba_planes(np.empty(shape), *PLANES.values(), **WALL),
        lambda: np.full(shape, 1.0),
        repeats=15,
    )
    (_, numpy, broadcast), (compiling, jitted, looped), (_, fill, _) = peers
    for expected in (broadcast, looped, pieced.heat_flux.values):
        np.testing.assert_allclose(result.heat_flux.values[::7], expected[::7], rtol=1e-12)
    row("shieldjax, to a Dataset", ours, f"first call, with compilation: {first:.2f} s")
    row("shieldjax, made to run in chunks", chunked, f"{numpy / chunked:.2f} x NumPy's speed")
    row("NumPy broadcasting", numpy)
    row("Numba, parallel", jitted, f"first call: {compiling:.2f} s")
    row("filling an array of that size", fill)
    sample = {name: values[::5] for name, values in PLANES.items()}
    seconds, looped = timed(lambda: xyzpy.Runner(plane_flux, "q").run_combos(sample, verbosity=0))
    np.testing.assert_allclose(result.heat_flux.sel(sample), looped.q, rtol=1e-12)
    scaled = seconds * result.heat_flux.size / looped.q.size
    row(f"xyzpy, scaled from {looped.q.size:,} points", scaled)
    verdict("speed against NumPy", numpy / ours, floor=0.9)
    verdict("speed against Numba", jitted / ours, floor=0.78, aim=1)
    verdict("speed against xyzpy", scaled / ours)
    size, peak = result.heat_flux.nbytes / 1e6, peak_memory(sweep_planes)
    print(f"peak memory of a fresh process: {peak:.0f} MB, of which the result is {size:.0f} MB")


def numpy_nested(power, t1, eps1, eps_shield, n_shields, perforation, out=None):
    """Areas go as this power of the diameter: 0 for planes, 1 for cylinders and 2 for spheres."""
    widening = TUBE["d2"] / TUBE["d1"]
    ratios = [
        (np.linspace(1, widening, n + 2)[1:-1] ** -power).sum() for n in n_shields.ravel().tolist()
    ]
    shield = 1 / (perforation + (1 - perforation) * eps_shield / 2) - 1
    total = 1 / eps1 + (1 / TUBE["eps2"] - 1) / widening**power + np.c_[ratios] * shield
    return np.divide(SIGMA * (t1**4 - TUBE["t2"] ** 4), total, out=out)


def curved():
    powers = {"plane": 0, "sphere": 2}
    half = {**PLANES, "t1": PLANES["t1"][::2]}

    def ours(over, **fixed):
        call = dict(over=over, fixed=TUBE | fixed, outputs=["heat_flux"], progress=False)
        return sj.sweep("stack", **call).heat_flux.values

    def numpy_both():
        out = np.empty((2, *map(len, half.values())))
        for power, part in zip(powers.values(), out, strict=True):
            numpy_nested(power, *np.ix_(*half.values()), out=part)
        return out

    for title, *calls in (
        (
            "10^8 cylinders",
            lambda: ours(PLANES, geometry="cylinder"),
            lambda: numpy_nested(1, *np.ix_(*PLANES.values())),
        ),
        (
            "10^8 designs on a geometry axis",
            lambda: ours({"geometry": [*powers], **half}),
            numpy_both,
        ),
    ):
        heading(title)
        (first, seconds, found), (_, numpy, expected) = race(*calls, repeats=15)
        np.testing.assert_allclose(found.ravel()[::7], expected.ravel()[::7], rtol=1e-12)
        row("shieldjax", seconds, f"first call: {first:.2f} s")
        row("NumPy broadcasting", numpy)
        verdict("speed against NumPy", numpy / seconds, floor=1.2)


def numpy_tubes():
    t1, eps1, eps, n, beta = (axis[..., None] for axis in np.ix_(*TUBES.values()))
    slot = np.arange(1, 41)
    ratio = np.where(slot <= n, 1 / (1 + (TUBE["d2"] / TUBE["d1"] - 1) * slot / (n + 1)), np.nan)
    ratios = np.nansum(ratio, axis=-1, keepdims=True)
    tau = beta + (1 - beta) * eps / 2
    total = 1 / eps1 + (1 / TUBE["eps2"] - 1) * TUBE["d1"] / TUBE["d2"] + (1 / tau - 1) * ratios
    flux = (t1**4 - TUBE["t2"] ** 4) / total
    before = (1 / tau - 1) * (np.cumsum(ratio, axis=-1) - ratio / 2) - ratio / 2 + 1 / eps1
    # In place, and two square roots, which are far quicker than a power.
    temperature = before * -flux
    temperature += t1**4
    np.sqrt(np.sqrt(temperature, out=temperature), out=temperature)
    load = SIGMA * np.pi * TUBE["d1"] * np.abs(flux)
    return load[..., 0], temperature, (load / total * ratios * (1 - eps / 2) / tau**2)[..., 0]


def tubes():
    heading("10^6 cylinders of 0 to 40 shields, with shield temperatures and one gradient")
    (first, ours, result), (_, numpy, expected) = race(
        lambda: sj.sweep(
            "stack",
            over=TUBES,
            fixed={**TUBE, "geometry": "cylinder"},
            outputs=["heat_load", "shield_temperature"],
            gradients={"heat_load": ["perforation"]},
            progress=False,
        ),
        numpy_tubes,
    )
    for got, wanted in zip(result.values(), expected, strict=True):
        np.testing.assert_allclose(got[-1], wanted[-1], rtol=1e-9)
    row("shieldjax", ours, f"first call: {first:.2f} s")
    row("NumPy, with the gradient by hand", numpy)
    verdict("speed against NumPy", numpy / ours, floor=2)


def one_design():
    heading("One design")
    inputs = dict(TUBE, geometry="cylinder", t1="77 K", eps1=0.02, material="gold", n_shields=10)
    first, warm, _ = best_of(lambda: sj.evaluate("stack", **inputs), 200)
    row("sj.evaluate, warm", warm, f"first call: {first:.2f} s")


def main():
    planes()
    curved()
    tubes()
    one_design()


if __name__ == "__main__":
    main()
