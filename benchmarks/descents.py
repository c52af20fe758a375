"""The best film and perforation, beside Numba and a plain optax loop; and larger problems."""

from functools import cache, partial
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from harness import first_call, heading, race, row, verdict
from main_job import BLANKET, COUNTS, FILMS, axes

import shieldjax as sj
from shieldjax.optimisation.searches import batch_sizing

HOLES = {"min": 1e-5, "max": 0.2, "log": True}
OUTER_WALLS, OUTGASSING = np.linspace(0.02, 0.9, 16), np.geomspace(1e-6, 1e-4, 200)
GRADED = dict(t1=77, t2=300, eps1=0.1, eps2=0.1, layers_per_cm=15, free_gap=True, n_shields=30)
GRADED |= dict(eps_shield=0.031, eps_exponent=0.67)
optimize = partial(sj.optimize, "mli", minimize="heat_load", progress=False)


def film_and_holes(optimizer=None, walls=OUTER_WALLS, **more):
    return optimize(
        fixed=dict(BLANKET, eps1=0.1),
        vary=dict(material=axes()["material"], perforation=HOLES),
        over=dict(n_shields=COUNTS, eps2=walls),
        starts=1,
        optimizer=optimizer,
        **more,
    )


def golden_sections():
    from vented_peer import least_loads

    grid = np.meshgrid(COUNTS, OUTER_WALLS, range(len(FILMS)), indexing="ij")
    counts, eps2, film = (axis.ravel() for axis in grid)
    loads = least_loads(*np.array(FILMS).T[:, film], counts, 0.1, eps2, HOLES["min"], HOLES["max"])
    return loads.reshape(grid[0].shape).min(axis=-1)


def graded(optimizer=None):
    vary, over = dict(perforation=dict(HOLES, each=30)), dict(outgassing=OUTGASSING)
    return optimize(fixed=GRADED, vary=vary, over=over, starts=1, optimizer=optimizer)


@cache
def _optax_loop():
    import optax

    def least(outgassing):
        def load(logs):
            holes = jnp.clip(jnp.exp(logs), HOLES["min"], HOLES["max"])
            return sj.models.mli(**GRADED, perforation=holes, outgassing=outgassing).heat_load

        def step(carry, _):
            logs, state = carry
            value, grad = optax.value_and_grad_from_state(load)(logs, state=state)
            move, state = solver.update(grad, state, logs, value=value, grad=grad, value_fn=load)
            return (logs + move, state), None

        solver, start = optax.lbfgs(), jnp.full(30, np.log(HOLES["min"] * HOLES["max"]) / 2)
        _, state = jax.lax.scan(step, (start, solver.init(start)), length=25)[0]
        return optax.tree.get(state, "value")

    return jax.jit(jax.vmap(least))


def optax_loop():
    with jax.enable_x64(True):
        return np.asarray(_optax_loop()(OUTGASSING))


def against(peer, name, ours, tolerance, floor, aim):
    calls = {"shieldjax": ours, name: peer}
    calls['shieldjax, with optimizer="sqp"'] = partial(ours, "sqp")
    found = race(*calls.values(), repeats=5)
    firsts = [first_call(call, "vented_peer", "optax") for call in calls.values()]
    for label, first, (_, seconds, result) in zip(calls, firsts, found, strict=True):
        row(label, seconds, f"first call {first:.1f} s")
        if label != name:
            assert result.converged.all()
            excess = found[1][2] / result.heat_load.values - 1
            assert -1e-9 < excess.min() <= excess.max() < tolerance, excess
    print(f"We chose {found[0][2].method}. The peer's loads are up to {excess.max():.0e} higher.")
    verdict(f"shieldjax over {name}", found[1][1] / found[0][1], floor, aim)
    verdict("the same, on the first call", firsts[1] / firsts[0], floor=1)


def every_layer(count, optimizer=None):
    fixed = {k: value for k, value in GRADED.items() if k != "layers_per_cm"}
    return optimize(
        fixed=fixed | dict(n_shields=count, outgassing=1e-6),
        vary=dict(perforation=dict(HOLES, each=True), layers_per_cm=dict(min=5, max=60, each=True)),
        subject_to={"thickness": {"max": count / 20 * 0.01}},
        optimizer=optimizer,
    )


def many_layers():
    heading("A perforation and a density for each layer, under a limit on thickness")
    found = race(partial(every_layer, 100), partial(every_layer, 1000), repeats=1)
    for count, (first, seconds, result) in zip((100, 1000), found, strict=True):
        assert result.converged
        row(f"{count:,} layers, by {result.method}", seconds, f"first call {first:.1f} s")
    verdict("speed for a layer, kept", 10 * found[0][1] / found[1][1], floor=10 / 15, aim=1)


def film_for_each_layer(seed=0, optimizer=None):
    """The brighter a film, the thicker. The mass is limited to less than the thickest has."""
    random = np.random.default_rng(seed)
    thickness = np.sort(random.uniform(6e-6, 25e-6, len(FILMS)))
    films = [
        sj.Material(name=f"film{k}", emissivity=e, eps_exponent=m, density=1400, thickness=t)
        for k, ((e, m), t) in enumerate(zip(sorted(FILMS)[::-1], thickness, strict=True))
    ]
    return optimize(
        fixed=dict(BLANKET, eps1=0.1, eps2=0.1, n_shields=30),
        vary=dict(material=dict(choices=films, each=True), perforation=dict(HOLES, each=True)),
        subject_to={"mass": {"max": 30 * 1400 * random.uniform(*thickness[[0, -1]])}},
        optimizer=optimizer,
    )


def films():
    heading("A film and a perforation for each of 30 layers, under a limit on mass")
    ((first, seconds, result),) = race(film_for_each_layer, repeats=1)
    row(f"by {result.method}", seconds, f"first call {first:.1f} s")


def robust():
    return optimize(
        fixed=GRADED,
        vary=dict(perforation=HOLES),
        uncertain=dict(
            outgassing=dict(median=1e-5, factor=3), eps_factor=dict(median=1, factor=1.3)
        ),
    )


def minibatches():
    def on_all_draws():
        with mock.patch.object(batch_sizing, "minibatch", return_value=None):
            return robust()

    heading("The perforation that is best at the 95 % quantile of 4,096 draws")
    found = race(robust, on_all_draws, repeats=1)
    np.testing.assert_allclose(found[0][2].heat_load, found[1][2].heat_load, rtol=1e-4)
    for label, (first, seconds, _) in zip(
        ("first on 256 draws", "always on all"), found, strict=True
    ):
        row(label, seconds, f"first call {first:.1f} s")


if __name__ == "__main__":
    heading("The best of 5 films, and its perforation, at 800 operating points")
    against(golden_sections, "Numba", film_and_holes, 1e-5, floor=1.5, aim=4)
    heading("A perforation for each of 30 layers, at 200 rates of outgassing")
    against(optax_loop, "the optax loop", graded, 1e-3, floor=1, aim=2)
    many_layers()
    films()
    minibatches()
