"""The verbs: evaluate, sweep, optimize, fit, propagate and run."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import xarray as xr

from shieldjax.calls.binding import Binding, bind
from shieldjax.calls.studies import load_study
from shieldjax.compiling import waiting
from shieldjax.engine.tasks.variables import (
    as_names,
    available_outputs,
    choose_outputs,
    gradient_pairs,
    plan_evaluation,
)
from shieldjax.errors import InputError, public_verb
from shieldjax.runs.session import check_dtype, open_session
from shieldjax.runs.sweeping import plan_sweep

Names = str | Sequence[str]
Inputs = Mapping[str, Any]
Uncertain = Inputs | xr.Dataset | str | os.PathLike
Objectives = str | Mapping[str, float] | Sequence[str | Mapping[str, float]]


def evaluate(
    model: str | Callable,
    *,
    outputs: Names | None = None,
    gradients: Mapping[str, Names] | None = None,
    materials: Any = None,
    dtype: Any = "float64",
    device: str | None = None,
    **inputs: Any,
) -> xr.Dataset:
    """One design. The model's inputs are keywords; the other arguments are those of `sweep`.

    >>> plates = evaluate("stack", t1=800, t2=500, eps1=0.2, eps2=0.7, eps_shield=[0.1])
    >>> round(float(plates.heat_flux))
    806
    """
    return sweep(
        model,
        fixed=inputs,
        outputs=outputs,
        gradients=gradients,
        materials=materials,
        dtype=dtype,
        device=device,
    )


@public_verb
def sweep(
    model: str | Callable,
    *,
    over: Inputs | None = None,
    fixed: Inputs | None = None,
    cases: Any = None,
    outputs: Names | None = None,
    gradients: Mapping[str, Names] | None = None,
    materials: Any = None,
    out: str | os.PathLike | None = None,
    client: Any = None,
    device: str | None = None,
    dtype: Any = "float64",
    progress: bool | None = None,
    title: str | None = None,
    units: Names | None = None,
) -> xr.Dataset:
    """Every combination of some inputs, as a labelled dataset.

    Args:
        model: a built-in model's name, or a JAX function that takes keywords.
        over: input to axis. Each is a dimension of the result, in this order. DataArrays that
            share a dimension move together.
        fixed: input to value. A list here is one value per shield, band or time.
        cases: a DataFrame, or a CSV, TSV or xlsx file, whose rows make the dimension `case`.
        outputs: which to compute. By default everything for one point, and on a grid the scalar
            outputs and any history in time.
        gradients: output to inputs. Gives variables such as `d_heat_load_d_perforation`.
        materials: your own, as Materials or a table, to be used by name.
        out: a NetCDF4 file to stream to. An interrupted run resumes; the result opens lazily.
        client: a Dask client, or a scheduler's address.
        device: "cpu", "gpu", or one such as "gpu:1". By default, all of JAX's default devices.
        dtype: "float64" or "float32".
        progress: whether to show a bar. By default, on long runs in a terminal or notebook.
        title, units: how summaries, plots and reports show it, as in "mW, degC". It stays in SI.
    """
    dtype, wanted = check_dtype(dtype), gradient_pairs(gradients)

    def prepare(binding: Binding) -> tuple:
        task, variables, grid, available, asked = _evaluation(binding, outputs, wanted, dtype, True)
        return task, variables, grid, binding.record(**asked), available

    with waiting.for_answer(progress):
        task, variables, grid, study, available = bind(
            model,
            prepare,
            fixed=fixed,
            over=over,
            cases=cases,
            materials=materials,
            others=[wrt for _, wrt in wanted],
            title=title,
            units=units,
        )
        with open_session(out, client, device, progress) as session:
            return plan_sweep(task, variables, grid, dtype).run(
                study, session, notices=available.notices
            )


def _evaluation(binding: Binding, outputs: Any, wanted: list, dtype: str, lists: bool) -> tuple:
    """With `lists`, one point gives every output by default, and else only those of a grid."""
    pairs = list(dict.fromkeys((output, binding.parts.name(wrt)) for output, wrt in wanted))
    binding.add_defaults(wrt for _, wrt in pairs)
    grid = binding.grid()
    available = available_outputs(binding.model, grid, dtype)
    names = choose_outputs(available, outputs, one_point=lists and not grid.axes)
    if outputs is None and not lists:
        names = [name for name in names if not available.outputs[name].quantity.words]
    task, variables = plan_evaluation(binding.model, grid, available, names, pairs)
    asked = {output: [wrt for name, wrt in pairs if name == output] for output, _ in pairs}
    return task, variables, grid, available, {"outputs": names, "gradients": asked}


@public_verb
def optimize(
    model: str | Callable,
    *,
    minimize: Objectives | None = None,
    maximize: Objectives | None = None,
    vary: Inputs | None = None,
    subject_to: Mapping[str, Mapping[str, Any]] | None = None,
    over: Inputs | None = None,
    fixed: Inputs | None = None,
    cases: Any = None,
    outputs: Names | None = None,
    starts: int = 4,
    front_points: int | None = None,
    history: bool = False,
    uncertain: Uncertain | None = None,
    quantile: float | None = None,
    samples: int = 4096,
    seed: int = 0,
    materials: Any = None,
    out: str | os.PathLike | None = None,
    client: Any = None,
    device: str | None = None,
    dtype: Any = "float64",
    progress: bool | None = None,
    title: str | None = None,
    units: Names | None = None,
) -> xr.Dataset:
    """The best design, or the Pareto front of two objectives along the dimension `design`.

    The result holds each varied input, the model's outputs there, `feasible` and `converged`.
    Its attribute `search` is "exhaustive" or "local".

    Args:
        minimize, maximize: outputs or varied inputs, or entries such as "shield_load[2]"; one or
            two in all. Names with weights, {"heat_load": 1, "mass": 0.2}, are one sum.
        vary: input to a list of choices, or to an interval {"min", "max", "log"}. With
            "each": True, as in {"choices": [...], "each": True}, every shield has its own, and
            "spacing" keeps those of an interval rising by at least so much.
        subject_to: output to {"min", "max"}. A limit on a list applies to every entry.
        over, cases: operating points, each optimised on its own. A limit may be an axis of
            `over`, as "subject_to.mass.max".
        outputs: which to report, besides the objectives and constraints. By default, all.
        starts: how many descents to make for each choice.
        front_points: how many designs a front has at most.
        history: whether to report the objective at each iteration.
        uncertain, samples, seed: as for `propagate`.
        quantile: with `uncertain`, each objective and limit is judged, and reported, at this
            quantile on its unfavourable side. By default 0.95.

    The other arguments are those of `sweep`.

    >>> walls = dict(t1=600, t2=300, eps1=0.5, eps2=0.5, eps_shield=0.5)
    >>> fewest = optimize("stack", minimize="n_shields", vary={"n_shields": range(50)},
    ...                   subject_to={"reduction": {"min": 0.9}}, fixed=walls)
    >>> int(fewest.n_shields)
    9
    """
    from shieldjax.calls.problems.constraints import split_limits
    from shieldjax.calls.problems.objectives import state_problem
    from shieldjax.calls.problems.uncertain import list_uncertain
    from shieldjax.optimisation.results import run_optimization

    dtype = check_dtype(dtype)
    limits, over, fixed = split_limits(subject_to, over, fixed)
    listed, uncertainty = {}, None
    if uncertain is not None:
        listed, quantile = list_uncertain(uncertain), 0.95 if quantile is None else quantile
        uncertainty = {"uncertain": listed, "quantile": quantile, "samples": samples, "seed": seed}
    elif quantile is not None:
        raise InputError("quantile needs uncertain, the inputs whose spread it is of")
    asked = {"outputs": outputs and as_names("outputs", outputs), "history": history}
    prepare = partial(
        state_problem,
        minimize=minimize,
        maximize=maximize,
        vary=vary,
        limits=limits,
        starts=starts,
        front_points=front_points,
        uncertainty=uncertainty,
        dtype=dtype,
        asked=asked,
    )
    with waiting.for_answer(progress):
        statement = bind(
            model,
            prepare,
            fixed=fixed,
            over=over,
            cases=cases,
            materials=materials,
            vary=vary,
            others=listed,
            title=title,
            units=units,
        )
        with open_session(out, client, device, progress) as session:
            return run_optimization(statement, outputs, history, session)


@public_verb
def fit(
    model: str | Callable,
    *,
    cases: Any = None,
    vary: Inputs | None = None,
    fixed: Inputs | None = None,
    over: Inputs | None = None,
    relative: bool = False,
    materials: Any = None,
    out: str | os.PathLike | None = None,
    client: Any = None,
    device: str | None = None,
    dtype: Any = "float64",
    progress: bool | None = None,
    title: str | None = None,
    units: Names | None = None,
) -> xr.Dataset:
    """The inputs that best match some measurements, by least squares.

    The result holds each parameter with its standard error `NAME_sd`, their `correlation`, each
    output beside `OUTPUT_measured` along `case`, `chi_square` and `converged`.

    Args:
        cases: a table. A column named after an output, or an entry of one, is a measurement, and
            `heat_flux_sd` holds the standard deviations of `heat_flux`. Blank cells are skipped.
        vary: input to {"guess", "min", "max", "log"}, of which a guess or both bounds will do.
        over: axes along which the fit is repeated.
        relative: whether errors that are not stated are in proportion to the measurements.

    The other arguments are those of `sweep`.

    >>> line = fit(lambda x, slope: {"y": slope * x}, vary={"slope": {"guess": 1}},
    ...            cases={"x": [1, 2, 3], "y": [2.1, 3.9, 6.0]})
    >>> round(float(line.slope), 2), round(float(line.slope_sd), 2)
    (1.99, 0.03)
    """
    from shieldjax.calls.fits.measurements import Measurements
    from shieldjax.calls.fits.parameters import list_parameters, state_fit

    if cases is None:
        raise InputError("a fit needs cases, a table of measurements")
    listed, table = list_parameters(vary), Measurements()
    prepare = partial(
        state_fit, vary=listed, table=table, relative=relative, dtype=check_dtype(dtype)
    )
    given = {"fixed": fixed, "over": over, "cases": cases, "materials": materials}
    given |= {"title": title, "units": units}
    with waiting.for_answer(progress):
        statement, study, notices = bind(
            model, prepare, **given, others=listed, read=table.read_inputs
        )
        with open_session(out, client, device, progress) as session:
            return statement.plan(session).run(study, session, notices=notices)


@public_verb
def propagate(
    model: str | Callable,
    *,
    uncertain: Uncertain | None = None,
    fixed: Inputs | None = None,
    over: Inputs | None = None,
    cases: Any = None,
    outputs: Names | None = None,
    samples: int = 4096,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    seed: int = 0,
    sobol: bool = False,
    gradients: Mapping[str, Names] | None = None,
    materials: Any = None,
    out: str | os.PathLike | None = None,
    client: Any = None,
    device: str | None = None,
    dtype: Any = "float64",
    progress: bool | None = None,
    title: str | None = None,
    units: Names | None = None,
) -> xr.Dataset:
    """How sure the outputs are, given what is uncertain in the inputs.

    Each output comes along a last dimension `quantile`, with `OUTPUT_mean`, `OUTPUT_sd`, and its
    `OUTPUT_correlation` with each `input`. `unanswered` counts the draws that had no answer.

    Args:
        uncertain: input to {"min", "max"}, also with "log"; to {"mean", "sd"}; or to {"median",
            "factor"}, which is log-normal. Or the result of `fit`, or its file.
        samples: how many draws. They are the same at every point, and for the same `seed`.
        quantiles: which to report.
        sobol: whether to add `OUTPUT_first_order` and `OUTPUT_total_order` along `input`.

    The other arguments are those of `sweep`.

    >>> band = propagate(lambda x: {"y": 2 * x}, uncertain={"x": {"min": 0, "max": 1}})
    >>> band.y.values.round(2).tolist()
    [0.1, 1.0, 1.9]
    """
    from shieldjax.calls.problems.uncertain import (
        list_uncertain,
        read_distributions,
        read_quantiles,
    )
    from shieldjax.uncertainty.propagation import plan_propagation

    dtype, wanted, listed = check_dtype(dtype), gradient_pairs(gradients), list_uncertain(uncertain)
    shares = read_quantiles("quantiles", quantiles)
    if sobol not in (False, True):
        raise InputError(f"sobol = {sobol!r}: it must be true or false")

    def prepare(binding: Binding) -> tuple:
        distributions, record = read_distributions(binding, listed, samples, seed)
        task, variables, grid, available, asked = _evaluation(
            binding, outputs, wanted, dtype, False
        )
        record |= {"quantiles": shares, "sobol": bool(sobol)}
        plan = partial(
            plan_propagation, task, variables, grid, distributions, shares, bool(sobol), dtype
        )
        return plan, binding.record(**asked, propagation=record), available.notices

    given = {"fixed": fixed, "over": over, "cases": cases, "materials": materials}
    given |= {"title": title, "units": units}
    with waiting.for_answer(progress):
        plan, study, notices = bind(
            model, prepare, **given, others=[*listed, *(x for _, x in wanted)]
        )
        with open_session(out, client, device, progress) as session:
            return plan(session).run(study, session, notices=notices)


STUDIED: dict[str, Callable] = {each.__name__: each for each in (sweep, optimize, fit, propagate)}


def run(study: str | os.PathLike | xr.Dataset, **arguments: Any) -> xr.Dataset:
    """Run a study file, or run an earlier result again from its attributes.

    A study is a call in TOML: of `optimize` if it has `minimize` or `maximize`, of `fit` if it has
    `fit = true`, of `propagate` if it has `uncertain`, and else of `sweep`. Keywords, such as `out`
    or `client`, replace the study's own.
    """
    verb, call = load_study(study, arguments, STUDIED)
    return verb(**call)
