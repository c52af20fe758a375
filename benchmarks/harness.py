"""Timing and reporting shared by the benchmarks."""

import importlib
import math
import multiprocessing
import os
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

# So that a first call is a first on this machine.
os.environ["SHIELDJAX_CACHE"] = "off"


def timed(function):
    """Seconds taken by one call, and its result."""
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def take_turns(*functions, repeats):
    """For each: seconds for its first call (which may compile), for every later one, and its
    result. They take turns, so that a slow spell on a shared machine falls on all alike."""
    firsts, results = map(list, zip(*map(timed, functions), strict=True))
    times = [[] for _ in functions]
    for _ in range(repeats):
        for k, function in enumerate(functions):
            results[k] = None
            seconds, results[k] = timed(function)
            times[k].append(seconds)
    return list(zip(firsts, times, results, strict=True))


def race(*functions, repeats=9):
    """As `take_turns`, with the best of the later times."""
    turns = take_turns(*functions, repeats=repeats)
    return [(first, min(times, default=math.inf), result) for first, times, result in turns]


def best_of(function, repeats=5):
    return race(function, repeats=repeats)[0]


def specialised():
    """Within this, a small job runs on the program that its repeats would earn it."""
    return mock.patch("shieldjax.engine.planning.chunking._general_spec", return_value=None)


def heading(title):
    print(f"\n## {title}", flush=True)


def row(label, seconds, note=""):
    print(f"{label:<46}{seconds:>11.4g} s   {note}", flush=True)


def verdict(label, ratio, floor=None, aim=None):
    """Print a speed ratio beside the bars set for it."""
    bars = [
        f"{name} {bar:.3g}: {'met' if ratio >= bar else 'NOT MET'}"
        for name, bar in (("floor", floor), ("aim", aim))
        if bar is not None
    ]
    print(f"{label:<46}{ratio:>11.4g} x   {'; '.join(bars)}", flush=True)


def in_new_process(function, *arguments):
    # Spawned, since JAX's threads do not survive a fork.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def first_call(function, *modules):
    """The best of three first calls, each in a new process that has imported these modules."""
    return min(in_new_process(_first_call, function, modules) for _ in range(3))


def _first_call(function, modules):
    for name in ("shieldjax.verbs", *modules):
        importlib.import_module(name)
    return timed(function)[0]


def peak_memory(function, *arguments):
    """Megabytes at the peak of a fresh process that makes this one call. Linux only."""
    return in_new_process(_call_and_measure, function, arguments)


def _call_and_measure(function, arguments):
    function(*arguments)
    status = Path("/proc/self/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) * 1024 / 1e6
