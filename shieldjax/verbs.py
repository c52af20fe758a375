"""The verbs: evaluate, sweep, optimize, fit, propagate and run."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import xarray as xr

from shieldjax.calls.binding import Binding, bind
from shieldjax.calls.studies import load_study
from shieldjax.compiling import waiting
from shieldjax.docstrings import documented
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

# The help for each parameter that a verb's own docstring does not describe.
_SHARED = """
    model: The name of a model in `shieldjax.models`, such as "mli", or a JAX function that takes
        its inputs by name.
    fixed: Maps each input that is held to its value: an SI number, or text with a unit, such as
        "20 mm". A list here has one value for each shield, band or time, and is never an axis.
    over: Axes, as in `sweep`. Each is a dimension of the result.
    cases: A DataFrame, or a CSV, TSV or xlsx file, with inputs as its columns. Its rows make the
        dimension `case`, which is crossed with `over`.
    outputs: The names of the outputs to compute. By default all for one design, and on a grid the
        single numbers, any history in time and a cryostat's budget.
    gradients: Maps an output to the inputs to differentiate it by. {"heat_load": ["perforation"]}
        adds the variable `d_heat_load_d_perforation`.
    uncertain: Maps each uncertain input to its distribution: {"min", "max"} is uniform, and may
        add "log"; {"mean", "sd"} is normal; {"median", "factor"} is log-normal. Or the result of
        `fit`, or its file.
    samples: How many draws of the uncertain inputs to take. They are the same at every point.
    seed: Chooses the draws. The same seed gives the same ones.
    materials: Materials of your own, to be used by name: `Material` objects, a table or its file.
    out: A NetCDF4 file to write. An interrupted run resumes, and the result opens lazily. By
        default the result is kept in memory.
    client: A Dask client, or a scheduler's address. By default the work is done in this process.
    device: "cpu", "gpu", or one such as "gpu:1". By default, all of JAX's default devices.
    dtype: The precision, "float64" or "float32".
    progress: Whether to show a progress bar. By default, on a long run in a terminal or notebook.
    title: The title of the result's summaries, plots and reports.
    units: The units that those show, such as "mW, degC". The result itself stays in SI.
"""


@documented(_SHARED)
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
    """Compute the outputs of one design.

    Args:
        outputs: The names of the outputs to compute. By default, all.
        **inputs: The model's inputs, each an SI number or text with a unit, such as "20 mm".
            `help(sj.models.stack)` lists those of "stack".

    Returns:
        An `xarray.Dataset` with a variable for each output and gradient, in SI units.

    Example:
        >>> import shieldjax as sj
        >>> plates = sj.evaluate("stack", t1=800, t2=500, eps1=0.2, eps2=0.7, eps_shield=[0.1])
        >>> round(float(plates.heat_flux)), plates.heat_flux.units
        (806, 'W m-2')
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


@documented(_SHARED)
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
    """Compute a model's outputs at every combination of some inputs.

    A combination that is impossible, or whose solve fails, gives NaN and a `ShieldWarning`.

    Args:
        over: Maps each swept input to its values: a list, a range, an array, or
            {"start", "stop", "num"}, which may add "log". Each is a dimension of the result, in
            this order. DataArrays that share a dimension move together.

    Returns:
        An `xarray.Dataset` with a variable for each output and gradient, in SI units. Its
        attributes record the call and its warnings.

    Example:
        >>> import shieldjax as sj
        >>> walls = dict(t1=600, t2=300, eps1=0.5, eps2=0.5, eps_shield=0.5)
        >>> grid = sj.sweep("stack", fixed=walls, over={"n_shields": [0, 1, 9]})
        >>> grid.reduction.values.round(2).tolist()
        [0.0, 0.5, 0.9]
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
    pairs = list(dict.fromkeys((output, binding.paths.name(wrt)) for output, wrt in wanted))
    binding.add_defaults(wrt for _, wrt in pairs)
    grid = binding.grid()
    available = available_outputs(binding.model, grid, dtype)
    names = choose_outputs(available, outputs, one_point=lists and not grid.axes)
    if outputs is None:
        available = available.by_default()
    if outputs is None and not lists:
        names = [name for name in names if not available.outputs[name].quantity.words]
    task, variables = plan_evaluation(binding.model, grid, available, names, pairs)
    asked = {output: [wrt for name, wrt in pairs if name == output] for output, _ in pairs}
    return task, variables, grid, available, {"outputs": names, "gradients": asked}


@documented(_SHARED)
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
    optimizer: Any = None,
    steps: int | None = None,
    learning_rate: float | None = None,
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
    """Find the best design, or the Pareto front of two objectives, under constraints.

    Choices are all tried, unless each shield has its own and they are too many. Intervals are
    searched locally, by descents on exact gradients.

    Args:
        minimize: An output, a varied input, or an entry such as "shield_load[2]". Names with
            weights, {"heat_load": 1, "mass": 0.2}, are one sum. Two objectives, here or with
            `maximize`, give a Pareto front.
        maximize: An objective to make greatest, in the same forms as `minimize`.
        vary: Maps each design variable to a list of choices, or to an interval {"min", "max"},
            which may add "log". With "each": True, as in {"choices": [...], "each": True}, every
            shield has its own value, and "spacing" keeps each that much above the last.
        subject_to: The constraints. Maps an output to its limits, {"min", "max"}, either or both.
            Those of a list apply to every entry, and equal limits ask for equality.
        over: Axes of operating points, as in `sweep`. Each point is optimised on its own. A
            constraint's limit may be an axis, named as "subject_to.mass.max".
        outputs: The outputs to report besides the objectives and constraints. By default, all.
        starts: How many starting points the local search has, for each choice.
        optimizer: "sqp", "lbfgs", "adam", or any optax `GradientTransformation`. It sees each
            interval as 0 to 1, and an objective of about 1. By default we choose, and the
            result's attribute `method` says what ran.
        steps: The most updates from each start. By default 1,000 for Adam or your own optimiser,
            and otherwise 300, and 20 more for each unknown.
        learning_rate: For an optimizer given by name: Adam's first rate, 0.05 by default, or the
            length of the others' first step, 0.25.
        front_points: The most designs that a Pareto front may have.
        history: Whether to report a single objective at the start, after each update, and last
            at the design returned.
        quantile: With `uncertain`, each objective and constraint is taken, and reported, at this
            quantile on its unfavourable side. By default, 0.95.

    Returns:
        An `xarray.Dataset` with each varied input, the outputs at that design, `feasible` and
        `converged`. A Pareto front lies along the dimension `design`. The attribute `search` is
        "exhaustive" or "local". If nothing is feasible, the design is the nearest to being so.

    Example:
        >>> import shieldjax as sj
        >>> walls = dict(t1=600, t2=300, eps1=0.5, eps2=0.5, eps_shield=0.5)
        >>> fewest = sj.optimize("stack", minimize="n_shields", vary={"n_shields": range(50)},
        ...                      subject_to={"reduction": {"min": "90 %"}}, fixed=walls)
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
        optimizer=optimizer,
        steps=steps,
        learning_rate=learning_rate,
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


@documented(_SHARED)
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
    """Find the inputs that best match some measurements, by least squares.

    Args:
        cases: The measurements, which are required: a DataFrame, a dict of columns, or a CSV, TSV
            or xlsx file. A column named after an input sets it. One named after an output, or an
            entry of one, is measured, and `heat_flux_sd` holds the standard deviations of
            `heat_flux`. Blank cells are skipped.
        vary: Maps each parameter to {"guess"}, {"min", "max"} or all three, which may add "log".
        over: Axes, as in `sweep`, along which the fit is repeated.
        relative: Whether errors that the table does not give are in proportion to the
            measurements. Otherwise they are alike for all measurements of one unit.

    Returns:
        An `xarray.Dataset` with each parameter, its standard error `NAME_sd`, their `correlation`,
        each output beside `OUTPUT_measured` along `case`, `chi_square` and `converged`.

    Example:
        >>> import shieldjax as sj
        >>> def strut(rise, conductance):
        ...     return {"heat": conductance * rise}
        >>> readings = {"rise": [1, 2, 3], "heat": [2.1, 3.9, 6.0]}
        >>> found = sj.fit(strut, cases=readings, vary={"conductance": {"guess": 1}})
        >>> round(float(found.conductance), 2), round(float(found.conductance_sd), 2)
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


@documented(_SHARED)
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
    """Find the spread of the outputs that uncertain inputs cause, by quasi-Monte Carlo sampling.

    Args:
        outputs: The names of the outputs to compute. By default, the single numbers and any
            history in time.
        quantiles: The quantiles to report, each between 0 and 1.
        sobol: Whether to add the Sobol indices `OUTPUT_first_order` and `OUTPUT_total_order`: the
            share of the variance that each input causes alone, and in all.

    Returns:
        An `xarray.Dataset` with each output along a last dimension `quantile`, `OUTPUT_mean`,
        `OUTPUT_sd`, and `OUTPUT_correlation` with each `input`. `unanswered` counts the draws at
        which the model had no answer.

    Example:
        >>> import shieldjax as sj
        >>> def strut(rise, conductance):
        ...     return {"heat": conductance * rise}
        >>> uniform = {"conductance": {"min": 1, "max": 2}}
        >>> band = sj.propagate(strut, fixed={"rise": 10}, uncertain=uniform)
        >>> band.heat.values.round(1).tolist()
        [10.5, 15.0, 19.5]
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


@documented()
def run(study: str | os.PathLike | xr.Dataset, **arguments: Any) -> xr.Dataset:
    """Run a study file, or run an earlier result again from its attributes.

    A study is a call in TOML: of `fit` if it has `fit = true`, of `optimize` if it has `minimize`
    or `maximize`, of `propagate` if it has `uncertain`, and otherwise of `sweep`.

    Args:
        study: The path of a study file, or a result, or the path of a result.
        **arguments: Keywords of the verb, such as `out` or `client`, which replace the study's
            own. A result of your own model needs the function again, as `model`.

    Returns:
        The `xarray.Dataset` that the verb returns.

    Example:
        >>> import pathlib
        >>> import shieldjax as sj
        >>> _ = pathlib.Path("plates.toml").write_text('''
        ... model = "stack"
        ... fixed = { t1 = 600, t2 = 300, eps1 = 0.5, eps2 = 0.5, eps_shield = 0.5 }
        ... over = { n_shields = [0, 1, 9] }
        ... ''')
        >>> sj.run("plates.toml").reduction.values.round(2).tolist()
        [0.0, 0.5, 0.9]
    """
    verb, call = load_study(study, arguments, STUDIED)
    return verb(**call)
