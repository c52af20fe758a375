"""Keeps the working memory of a plan's programs within what the machine has."""

import copy
from dataclasses import replace

import numpy as np

from shieldjax.engine.description.grid import Static
from shieldjax.engine.execution.local import Executor, LocalExecutor
from shieldjax.engine.planning.plan import Job, Plan
from shieldjax.errors import InputError
from shieldjax.storage.cgroups import own_allowances
from shieldjax.storage.workspace import available_memory, readable_size

# Less than this is not worth asking the system about.
_ASSUMED_FREE = 200 * 10**6


def within_memory(executor: Executor, plan: Plan) -> Executor:
    """The executor, with fewer threads if memory is short. A job that cannot fit is refused.

    This is for a CPU, where running out kills the process. An accelerator raises an error instead,
    and the chunk is halved.
    """
    if not isinstance(executor, LocalExecutor) or executor.devices[0].platform != "cpu":
        return executor
    device, workers = executor.devices[0], min(executor.hardware.workers, len(plan))
    built = [program.compile(device) for program in plan.programs]
    need = max(each.scratch_bytes + each.result_bytes for each in built)
    if need * workers < _ASSUMED_FREE:
        return executor
    free = available_memory()
    if need > free:
        raise InputError(
            f"the computation needs {readable_size(need)} of working memory and "
            f"{readable_size(free)} is free: reduce {_sizes(plan.job)}"
        )
    executor = copy.copy(executor)
    executor.hardware = replace(executor.hardware, workers=min(workers, free // need))
    return executor


def may_reserve(size: int) -> bool:
    """Whether the process's own limits leave room for so many more bytes."""
    return size < _ASSUMED_FREE or all(left > size + _ASSUMED_FREE for left in own_allowances())


def _sizes(job: Job) -> str:
    """The inputs that set the size of the arrays."""
    model, sizes = job.task.model, []
    for name, value in job.point(job.grid.groups[0]).items():
        quantity = model.quantity(name)
        if isinstance(value, Static) and type(value.value) is int:
            what = f"the number of {quantity.pads}s" if quantity.pads else name
            sizes.append(f"{what} ({value.value})")
        elif isinstance(value, np.ndarray) and value.size > 1 and not name.startswith("@"):
            sizes.append(f"the length of {name} ({value.size})")
    return " or ".join(sizes) or "the size of the model's arrays"
