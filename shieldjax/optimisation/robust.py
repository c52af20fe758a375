"""Reports an optimisation under uncertainty: each objective and constraint at its quantile."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from shieldjax.declarations import Quantity
from shieldjax.engine.description.shapes import Arrays
from shieldjax.engine.tasks.variables import plan_evaluation
from shieldjax.optimisation.problem.definition import QUANTILE
from shieldjax.optimisation.problem.statement import Statement
from shieldjax.runs.session import Session
from shieldjax.uncertainty.propagation import plan_propagation

Reported = dict[str, tuple[Quantity, np.ndarray]]


def _share(statement: Statement, name: str) -> float:
    """The quantile of an output that is shown. If it is held from both sides, the upper."""
    share = float(statement.settings[QUANTILE])
    kept_low = any(term.sign > 0 for term in statement.problem.terms if term.entry.name == name)
    return share if kept_low else 1 - share


def at_quantile(
    statement: Statement, designs: Arrays, outputs: list[str], session: Session
) -> tuple[Arrays, list[str]]:
    """These outputs at their quantiles, and the warnings of the draws."""
    assert statement.distributions is not None
    grid, shares = (
        statement.design_grid(designs),
        {name: _share(statement, name) for name in outputs},
    )
    task, variables = plan_evaluation(
        statement.problem.model, grid, statement.available, outputs, []
    )
    session, quantiles = replace(session, workspace=None, progress=False), tuple({*shares.values()})
    planned = plan_propagation(
        task, variables, grid, statement.distributions, quantiles, False, statement.dtype, session,
        advice="",
    )  # fmt: skip
    found = planned.run({}, session, quiet=True)
    values = {name: found[name].values[..., quantiles.index(shares[name])] for name in outputs}
    return values, found.attrs.get("warnings", "").splitlines()


def with_quantiles(
    statement: Statement, designs: Arrays, reported: Reported, nominal: Mapping[str, np.ndarray]
) -> Reported:
    changed: Reported = {}
    for name, values in nominal.items():
        quantity, judged = reported[name]
        words = f"{quantity.long_name}, at its {100 * _share(statement, name):.4g} % quantile"
        changed[name] = replace(quantity, long_name=words), judged
        words = f"{quantity.long_name}, with each uncertain input at its median"
        changed[f"{name}_nominal"] = replace(quantity, long_name=words), values
    # The quantile of a sum is not the sum of the quantiles.
    for name, sense, key in zip(
        statement.goals, statement.senses, ("objective", "second"), strict=False
    ):
        if name in statement.derived:
            changed[name] = reported[name][0], sense * designs[key]
    return changed
