"""10⁵ random blankets from the whole stated range: do they all converge and conserve energy?"""

import sys
from pathlib import Path

import jax
import numpy as np
from harness import heading

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from random_blankets import FAMILIES, audit, draw, solver

DESIGNS, BATCH = 100_000, 250
ALLOWED = 1e-6


def main():
    heading(f"{DESIGNS:,} random blankets, 1 to 3000 K, 0 to 200 shields")
    each, missed = DESIGNS // len(FAMILIES), []
    with jax.enable_x64(True):
        for family in FAMILIES:
            solve, converged, errors = solver(family), 0, []
            for seed in range(each // BATCH):
                design = draw(family, BATCH, seed)
                result = jax.tree.map(np.asarray, solve(design))
                converged += result.converged.sum()
                errors.append(np.maximum(*audit(family, design, result)))
            median, most, worst = np.nanpercentile(errors, [50, 99.9, 100])
            print(
                f"{family:<14}{converged:>7,} of {each:,} converged;  energy error: "
                f"median {median:.0e}, 99.9 % below {most:.0e}, worst {worst:.1e}",
                flush=True,
            )
            if converged < each or not worst < ALLOWED:
                missed.append(family)
    sys.exit(f"Unconverged, or in error by over {ALLOWED}: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
