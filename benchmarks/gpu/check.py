"""Compiles large jobs for cards that are not here, and estimates their speed from the programs.

Each job is planned by the engine as it would be on the card. Nothing is run. Arguments narrow the
check to some cards, precisions or jobs: `check.py A100 float64 stack "main job"`.
"""

import itertools
import math
import os
import re
import sys
import time
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

os.environ |= {"JAX_PLATFORMS": "cpu", "SHIELDJAX_CACHE": "off"}

from cards import CARDS, LAUNCH_SECONDS, USABLE
from counting import kernels_of, largest_constant
from jobs import GAPS, JOBS, UNROLLED

from shieldjax.engine.execution import local
from shieldjax.engine.planning import chunking, devices
from shieldjax.engine.planning.plan import Plan
from shieldjax.runs.session import Session

DTYPES = "float32", "float64"
# Assumed, for each loop whose length depends on the numbers: Newton's method, or a leg's steps.
TURNS, STEPS = 4, 10
MOST_LAUNCHING, MOST_BYTES_OF_ROLLED, MOST_CONSTANT_BYTES = 0.2, 0.5, 2**20
_TARGETS = re.compile(r'custom_call_target="(.*?)"')


class Planned(Exception):
    pass


def plan_for(card, call, dtype, unrolled):
    """The first plan that the call would run on this card, and its view of the hardware."""
    stats = {"bytes_limit": int(USABLE * card.memory)}
    like = SimpleNamespace(platform="gpu", device_kind=card.name, memory_stats=lambda: stats)

    def stop(session, job, cuts, *_):
        raise Planned(Plan(job, cuts), session.hardware)

    with (
        mock.patch.object(local, "find_devices", return_value=[card.device]),
        mock.patch.object(local, "describe", return_value=devices.describe([like])),
        mock.patch.object(Session, "complete", stop),
        mock.patch.object(
            chunking, "_WORTH_UNROLLING", 0 if unrolled else chunking._WORTH_UNROLLING
        ),
    ):
        try:
            call(dtype=dtype, progress=False)
        except Planned as planned:
            return planned.args
    raise AssertionError("the call ran nothing")


class Estimate(NamedTuple):
    designs: int  # in one call of the program
    launches: float
    bytes: float  # for each design
    operations: float
    seconds: float

    @property
    def launching(self):
        return self.launches * LAUNCH_SECONDS / self.seconds


def estimate(card, built, designs, dtype, turns):
    """Each kernel takes its launch, and its bytes or its operations, whichever take longer."""
    kernels, rate = kernels_of(built.run.as_text(), *turns), card.rates[DTYPES.index(dtype)]
    seconds = built.result_bytes / card.link + sum(
        each.launches * (LAUNCH_SECONDS + max(each.bytes / card.bandwidth, each.operations / rate))
        for each in kernels
    )
    return Estimate(
        designs,
        sum(each.launches for each in kernels),
        sum(each.launches * each.bytes for each in kernels) / designs,
        sum(each.launches * each.operations for each in kernels) / designs,
        seconds,
    )


def check(card, name, dtype):
    """Prints a row, and returns what is wrong."""
    start = time.perf_counter()
    plan, hardware = plan_for(card, JOBS[name], dtype, name in UNROLLED)
    job, cut, built = plan.job, plan.specs[0], plan.programs[0].compile(card.device)
    waited, need = time.perf_counter() - start, built.scratch_bytes + built.argument_bytes
    designs = math.prod(cut.block) * (cut.inner[0].block[-1] if cut.inner else 1)
    turns = STEPS if job.task.model.name in ("transient", "slab") else TURNS, GAPS.get(name, 31)
    found = estimate(card, built, designs, dtype, turns)
    print(
        f"{name:<30}{card.name:<6}{dtype:<9}{designs:>12,}{need / 1e6:>9,.0f}"
        f"{found.launches:>12,.0f}"
        f"{found.bytes:>10.3g}{found.operations:>10.3g}{designs / found.seconds:>11.2g}"
        f"{found.launching:>11.1%}{waited:>10.0f}",
        flush=True,
    )
    faults = {
        "it would not fit": hardware.workers * need > USABLE * card.memory,
        "it calls back to the host": "callback" in " ".join(_TARGETS.findall(built.run.as_text())),
        "it holds a large constant": largest_constant(built.run.as_text()) > MOST_CONSTANT_BYTES,
    }
    if name in UNROLLED and card.name == "A100":
        faults["launches take too long"] = found.launching > MOST_LAUNCHING
        if not name.startswith("slab"):  # which has no loops along shields
            rolled = job.specialised(job.grid.groups[0], cut.block).compile(card.device)
            share = found.bytes / estimate(card, rolled, designs, dtype, turns).bytes
            print(f"  it moves {share:.0%} of the bytes that it would with loops along the shields")
            faults["it moves too many bytes"] = share > MOST_BYTES_OF_ROLLED
    return [f"{name}, {card.name}, {dtype}: {fault}" for fault in faults if faults[fault]]


def main(words):
    if strays := set(words) - {*JOBS, *CARDS, *DTYPES}:
        sys.exit(f"no such job, card or precision: {', '.join(strays)}")
    chosen = ([x for x in each if x in words] or each for each in (JOBS, CARDS, DTYPES))
    print("Counts are from the compiled programs. Speeds are ESTIMATES: nothing was run.\n")
    print(f"{'':<45}{'in a chunk':^33}{'for a design':^20}{'estimated':^22}")
    print(
        f"{'':<45}{'designs':>12}{'MB':>9}{'kernels':>12}{'bytes':>10}{'flops':>10}"
        f"{'designs/s':>11}{'launching':>11}{'compile s':>10}"
    )
    faults = [
        fault
        for name, card, dtype in itertools.product(*chosen)
        for fault in check(CARDS[card], name, dtype)
    ]
    sys.exit("\n".join(faults) or 0)


if __name__ == "__main__":
    main(sys.argv[1:])
