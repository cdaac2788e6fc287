"""Clocks, and Markdown tables."""

import math
import re
import statistics
import time
from pathlib import Path

import railax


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
