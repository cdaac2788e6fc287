"""Blocking times: a small fleet against IPOPT, and a whole day of a metro."""

import functools
import multiprocessing
import os
import tomllib
from pathlib import Path

import cases
import railax
from measuring import heading, peak_mib, row, seconds
from peers import COLUMNS, of_ipopt, of_railax, report


def red_line(data):
    """Hyderabad's, with signals every 500 m. The train and the signalling are illustrative."""
    stock = tomllib.loads(Path(cases.__file__).with_name("metro.toml").read_text())
    stock["stock"]["metro"]["length"] = 66
    trips = {"route": "RED", "direction": 0, "date": "2026-03-02", "stock": stock}
    rule = {"signal_spacing": 500, "setup": 10, "release": 3, "overlap": 50}
    return railax.read_gtfs(data / "hyderabad-metro", **trips, **rule)


def _whole_day(data):
    """In a process of its own, with no cache, so that the peak memory counts the compiler's."""
    os.environ["RAILAX_CACHE"] = ""
    scenario = red_line(data)
    for work in railax.check, railax.retime:
        solution = getattr(result := work(scenario), "solution", result)
        taken = seconds(functools.partial(work, scenario))
        counts = len(solution.separation), len(solution.conflicts)
        row(f"`{work.__name__}`", *counts, f"{taken:.1f}", f"{peak_mib():,.0f}")


def blocking():
    heading("Blocking times", *COLUMNS)
    case = next(case for case in cases.read("blocking") if case["name"] == "glasgow")
    given = railax.load(case["scenario"]), case["specific_energy"]
    report("glasgow", [of_railax(*given, None, 3.0), of_ipopt(*given, 50, 3.0)])
    if "RAILAX_DATA" not in os.environ:
        print("\nThe whole day is skipped, since RAILAX_DATA is not set.")
        return
    heading("A whole day", "Work", "Gaps", "Conflicts", "Seconds", "Peak MiB so far")
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(_whole_day, [Path(os.environ["RAILAX_DATA"])])
