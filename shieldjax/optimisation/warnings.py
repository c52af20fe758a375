"""The warnings that go with the result of an optimisation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from shieldjax.algorithms.stopping import Stop
from shieldjax.engine.description.shapes import Arrays
from shieldjax.errors import InputError
from shieldjax.optimisation.problem.method import SQP
from shieldjax.optimisation.problem.statement import Statement
from shieldjax.optimisation.searches.incumbents import Incumbents
from shieldjax.runs.session import Session

_CAUSES = {
    Stop.SETTLED: "the model's own solver did not converge",
    Stop.AT_A_KINK: "it stalled at a kink or a jump in the model, or where its gradients are wrong",
    Stop.AT_AN_EDGE: (
        "it stopped at the edge of the designs that have an answer; keep it inside them with "
        "narrower bounds or a limit"
    ),
    Stop.OUT_OF_STEPS: "it ran out of steps",
    Stop.DIVERGED: (
        "the optimizer diverged, or made no progress; check its sign and its learning rate, which "
        "is for intervals scaled to 1"
    ),
}


def _why_void(statement: Statement, example: Arrays, outputs: list[str], session: Session) -> str:
    try:
        return next(iter(statement.evaluate(example, outputs, session)[1]), "")
    except InputError as error:
        return str(error)


def of_voids(
    statement: Statement,
    incumbents: Incumbents,
    designs: Arrays,
    outputs: list[str],
    session: Session,
) -> list[str]:
    """Warnings of choices, and of a shield's options, for which the model has no answer."""
    messages, void = [], np.isnan(designs["objective"])
    example = {name: values[:1] for name, values in designs.items()}
    otherwise = "an objective or a limit is NaN, or is an entry that its list lacks"
    if statement.box.ordered:
        otherwise += ", or the bounds leave no room for so many in order"
    if incumbents.void is not None and incumbents.voids > void.sum():
        first = example | dict(
            zip(("point", "choice"), np.array(incumbents.void)[:, None], strict=True)
        )
        messages.append(
            f"{incumbents.voids:,} of {statement.points.size * statement.n_choices:,} choices have "
            "no answer and were passed over. "
            f"At the first, {_why_void(statement, first, outputs, session) or otherwise}"
        )
    if statement.is_genetic and not void.all():
        for option in np.flatnonzero(~designs["answered"].any(axis=0))[:1]:
            only = example | {"picks": np.full_like(example["picks"], option)}
            which = ", ".join(
                f"{name} = {x[option]}" for name, x in statement.option_labels.items()
            )
            messages.append(
                f"no design with {which} has an answer, so that choice was passed over: "
                f"{_why_void(statement, only, outputs, session) or otherwise}"
            )
    return messages


def of_outcome(
    statement: Statement, designs: Arrays, feasible: np.ndarray, converged: np.ndarray
) -> list[str]:
    messages, points = [], statement.points
    other = statement.box.size and statement.method.name not in (None, SQP)
    advice = '. optimizer = "sqp" may do better' if other else ""
    if count := np.count_nonzero(~feasible):
        found = "exists" if statement.exhaustive else "was found"
        where = f" at {count:,} of {points.size:,} points" if points.axes else ""
        messages.append(
            f"no feasible design {found}{where}: the result holds the nearest, "
            f"with feasible = False{advice}"
        )
    if (unsure := feasible & ~converged).any():
        stops = np.unique(designs["stop"][unsure]) if "stop" in designs else [Stop.SETTLED]
        messages.append(
            f"the search did not converge for {unsure.sum():,} of {feasible.size:,} designs: "
            f"{'; or '.join(_CAUSES[Stop(stop)] for stop in stops)}. The result holds the best "
            f"found, with converged = False{advice}"
        )
    return messages


def of_short_runs(statement: Statement, values: Mapping[str, np.ndarray]) -> tuple[list[str], Any]:
    """Warnings of designs whose run ended before it gave their objective, and which those are."""
    messages, unknown = [], False
    for name in statement.goals:
        output = statement.available.outputs.get(name)
        if output and output.quantity.ends_with and (late := np.isinf(values[name])).any():
            unknown |= late
            messages.append(
                f"{name} is infinite for {late.sum():,} of {late.size:,} designs, because the run "
                "ends first. Such designs cannot be told apart, so these have converged = False: "
                f"give a later {output.quantity.ends_with}"
            )
    return messages, unknown


def of_signs(statement: Statement, values: Mapping[str, np.ndarray]) -> list[str]:
    messages, problem, outputs = [], statement.problem, statement.available.outputs
    # With a minimum as well, the sign has been thought about.
    floored = {term.entry.name for term in problem.constraints if term.sign < 0}
    for name, entry in {t.entry.name: t.entry for t in problem.terms if t.sign > 0}.items():
        size = outputs[name].quantity.magnitude if name in outputs else ""
        if size and name not in floored and (entry.of(values[name]) < 0).any():
            remedy = "reverse the sense, or swap the two surfaces"
            messages.append(
                f"{name} is negative here, because heat flows from surface 2 to surface 1, so "
                f"keeping it low lets more heat in: "
                f"{f'did you mean {size}?' if size in outputs else remedy}"
            )
    return messages
