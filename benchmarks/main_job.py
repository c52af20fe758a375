"""Materials, counts, emissivities and perforation, swept with gradients, beside Numba and NumPy."""

from functools import partial

import numpy as np
from harness import first_call, heading, peak_memory, race, row, verdict

import shieldjax as sj

FILMS = [(0.031, 0.67), (0.05, 0.67), (0.024, 0.45), (0.04, 0.3), (0.06, 0.5)]
BLANKET = dict(t1=77, t2=300, layers_per_cm=15, outgassing=1e-5, free_gap=True)
WALLS, COUNTS = np.linspace(0.02, 0.9, 4), np.arange(1, 51)
INPUTS = ["eps1", "eps2", "perforation", "eps_factor"]
SIGMA = 5.670374419e-8


def axes(holes=25):
    films = [
        sj.Material(name=f"film{k}", emissivity=e, eps_exponent=m, density=1400, thickness=1e-5)
        for k, (e, m) in enumerate(FILMS)
    ]
    perforation = np.geomspace(1e-4, 0.1, holes)
    return dict(material=films, n_shields=COUNTS, eps1=WALLS, eps2=WALLS, perforation=perforation)


def sweep(inputs, over=None, model="mli", fixed=BLANKET, **more):
    gradients = {"heat_load": inputs} if inputs else None
    call = dict(outputs="heat_load", gradients=gradients, progress=False, **more)
    result = sj.sweep(model, fixed=fixed, over=axes() if over is None else over, **call)
    return [each.values for each in result.data_vars.values()]


def in_numba(inputs):
    from vented_peer import heat_loads

    grid = np.meshgrid(range(len(FILMS)), *list(axes().values())[1:], indexing="ij")
    film, *rest = (axis.ravel() for axis in grid)
    found = heat_loads(*np.array(FILMS).T[:, film], *rest, bool(inputs))
    return found.reshape(-1, *grid[0].shape)


def against_numba():
    heading("100,000 vented blankets: 5 films, 1 to 50 layers, 16 pairs of walls, 25 perforations")
    calls = [partial(each, inputs) for inputs in ([], INPUTS) for each in (sweep, in_numba)]
    found = race(*calls)
    for k, (label, floor) in enumerate([("values", 1.2), ("with four gradients", 1.5)]):
        (_, ours, got), (_, theirs, expected) = found[2 * k : 2 * k + 2]
        np.testing.assert_allclose(got[0], expected[0], rtol=1e-9)
        for slope, wanted in zip(got[1:], expected[1:], strict=True):
            # The peer's matrix is that of its last step, and a slope passes through zero.
            np.testing.assert_allclose(slope, wanted, 1e-4, 1e-7 * np.abs(wanted).max())
        firsts = [first_call(c, "vented_peer") for c in calls[2 * k : 2 * k + 2]]
        row(f"shieldjax, {label}", ours, f"first call {firsts[0]:.1f} s")
        row(f"Numba, {label}", theirs, f"first call {firsts[1]:.1f} s")
        verdict("shieldjax over Numba", theirs / ours, floor, aim=3 + k)
        verdict("the same, on the first call", firsts[1] / firsts[0], floor=1, aim=3)
    verdict("values' speed, kept with four gradients", found[0][1] / found[2][1], 1 / 1.6, 1 / 1.3)


def by_thirty():
    heading("100,000 blankets of 30 layers, and the gradient by each layer's perforation")
    over = {name: axes()[name] for name in ("material", "eps1", "eps2")}
    over["outgassing"] = np.geomspace(1e-6, 1e-4, 1250)
    fixed = dict(BLANKET, perforation=np.geomspace(1e-3, 0.02, 30))
    del fixed["outgassing"]
    values, slopes = race(*(partial(sweep, x, over, fixed=fixed) for x in ([], ["perforation"])))
    row("values", values[1], f"first call {values[0]:.1f} s")
    row("with 30 gradients", slopes[1], f"first call {slopes[0]:.1f} s")
    verdict("values' speed, kept", values[1] / slopes[1], floor=1 / 2, aim=1 / 1.3)


def of_its_kind():
    heading("Jobs of the same kind, with four gradients: each has 100,000 blankets")
    usual, tube = axes(), dict(BLANKET, geometry="cylinder", d1=0.1, d2=0.2)
    metals = ["aluminised_mylar", "aluminised_kapton", "aluminium_foil", "copper", "gold"]
    shuffled = np.random.default_rng(0).permutation(COUNTS)
    for label, over, fixed in (
        ("the axes in reverse", dict(reversed(usual.items())), BLANKET),
        ("the counts out of order", usual | dict(n_shields=shuffled), BLANKET),
        ("on a tube", usual, tube),
        ("built-in materials", usual | dict(material=metals), BLANKET),
    ):
        ((first, seconds, _),) = race(partial(sweep, INPUTS, over, fixed=fixed), repeats=2)
        row(label, seconds, f"first call {first:.1f} s")
    ((_, seconds, _),) = race(partial(sweep, INPUTS, axes(250)), repeats=1)
    small, large = (peak_memory(sweep, INPUTS, axes(holes)) for holes in (25, 250))
    row("ten times the designs", seconds, f"peak {large:.0f} MB, against {small:.0f} MB")


def stacks_by_hand(over):
    eps1, eps2, hole, eps, count = np.ix_(*over.values())
    passed = hole + (1 - hole) * eps / 2
    resistance = (1 / eps1 + 1 / eps2 - 1) + count * (1 / passed - 1)
    load = SIGMA * (300.0**4 - 77.0**4) / resistance
    falls = load / resistance
    by_passed = count / passed**2
    factors = eps1**-2, eps2**-2, by_passed * (1 - eps / 2), by_passed * (1 - hole) / 2
    return [load, *(falls * factor for factor in factors)]


def stacks():
    heading("10,000,000 plane stacks, with four gradients")
    walls = np.linspace(0.02, 0.9, 10)
    over = dict(eps1=walls, eps2=walls, perforation=np.linspace(0, 0.1, 40))
    over |= dict(eps_shield=np.linspace(0.02, 0.5, 50), n_shields=COUNTS)
    ours = partial(sweep, list(over)[:4], over, "stack", dict(t1=77, t2=300))
    (first, seconds, got), (_, theirs, expected) = race(ours, partial(stacks_by_hand, over))
    for values, wanted in zip(got, expected, strict=True):
        np.testing.assert_allclose(values, wanted, rtol=1e-11)
    row("shieldjax", seconds, f"first call {first:.1f} s")
    row("NumPy, with the derivatives by hand", theirs)
    verdict("shieldjax over NumPy", theirs / seconds, floor=1, aim=2)


if __name__ == "__main__":
    against_numba()
    by_thirty()
    of_its_kind()
    stacks()
