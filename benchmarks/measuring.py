"""Clocks, and Markdown tables."""

import math
import re
import statistics
import time
from pathlib import Path

import jax
import numpy as np

import railax

# The command as a user runs it, which then gives its peak memory in KiB, on Linux.
COMMAND = """
import atexit, pathlib, sys
from railax._cli.main import main
if (status := pathlib.Path("/proc/self/status")).exists():
    atexit.register(lambda: print(status.read_text().split("VmHWM:")[1].split()[0]))
main()
"""


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def median_seconds(work, budget=2.0):
    """Of as many calls as fit in the budget, and three at least."""
    times = []
    while sum(times) < budget or len(times) < 3:
        times.append(seconds(work))
    return statistics.median(times)


def warm(scenario, budget=2.0, **options):
    """The time of a solve and its `to_dict()`, once compiled, and the solution."""
    solution = railax.solve(scenario, **options)
    return median_seconds(lambda: railax.solve(scenario, **options).to_dict(), budget), solution


def warm_energy(scenario, budget=2.0, **options):
    """The time of a solve and its energy alone, as a peer gives it, and the solution."""
    solution = railax.solve(scenario, **options)
    return median_seconds(lambda: railax.solve(scenario, **options).energy_kwh, budget), solution


def finish(function, *arguments):
    """Call a JAX function, and wait for its result."""
    return jax.block_until_ready(function(*arguments))


def one_by_one(function, items):
    return np.array([function(each) for each in items])


def variants(scenario, count):
    """Timetables in which each of the scenario's times is moved at random by up to 2 s."""
    times = scenario.prescribed_times
    return times + np.random.default_rng(0).uniform(-2, 2, (count, len(times)))


def heading(title, *columns):
    print(f"\n## {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def peak_mib():
    """Of this process, on Linux."""
    if not (status := Path("/proc/self/status")).exists():
        return math.nan
    return int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) / 1024
