"""Time railax against its peers and against itself, in one run, as Markdown tables.

Name some parts to run only those, or some days to run only their rows of `real_days`. Real track
and the published days need RAILAX_DATA.
"""

import contextlib
import functools
import multiprocessing
import sys
from pathlib import Path

import numpy as np

sys.path += [str(Path(__file__).parents[1] / folder) for folder in ("tests", "tests/support")]

import railax
from blocking_times import blocking
from corridors import corridor
from derivatives import derivatives
from gpu import gpu
from heights import heights
from large_feeds import feeds
from large_maps import large_maps
from measuring import heading, median_seconds, peak_mib, row, warm
from peers import level, real_track
from railax._studies.sweep import vary
from real_days import DAY_NAMES, real_days, supply
from replanning import replanning
from single_track import single_track
from start import start


def refusals():
    heading("Refusals", "Scenario", "Fault", "ms", "Times a solve")
    for name in ("glasgow-edinburgh", "hill-line"):
        scenario = railax.example(name)
        solve, _ = warm(scenario)
        for fault, change in (
            (
                "A third of the time gone",
                {"extra_time": -np.ptp(scenario.prescribed_times[:2]) / 3},
            ),
            ("A buffer of 400 s", {"buffer": 400}),
        ):
            impossible = vary(scenario, **change)
            taken = median_seconds(functools.partial(refuse, impossible))
            row(name, fault, f"{1e3 * taken:,.1f}", f"{taken / solve:.1f}")


def refuse(scenario):
    with contextlib.suppress(railax.InfeasibleError):
        railax.solve(scenario)
        sys.exit("A timetable that should have been refused was solved.")


def alone(data):
    """In a process of its own, so that the peak memory is this scenario's."""
    taken, solution = warm(railax.load(data))
    return taken, solution.solver.iterations, peak_mib()


def hilly(sections):
    data = corridor(1, sections, separated=False)
    end = data["line"]["points"][-1]["position"]
    data["line"]["gradients"] = [
        [x, round(10 * np.sin(x / 2500), 1)] for x in range(0, int(end), 500)
    ]
    return data


def growth():
    heading("Growth", "Scenario", "ms", "Iterations", "Peak MiB", "Times the one above")
    apart = functools.partial(corridor, separated=False)
    for pair in (
        {"20 trains, 60 sections": corridor(20, 60), "200 trains, 60 sections": corridor(200, 60)},
        {
            "20 unseparated, 60 sections": apart(20, 60),
            "20 unseparated, 600 sections": apart(20, 600),
        },
        {"1 train, 100 km of hills": hilly(60), "1 train, 1,000 km of hills": hilly(600)},
    ):
        first = None
        for name, data in pair.items():
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                taken, iterations, peak = pool.apply(alone, [data])
            row(
                name,
                f"{1e3 * taken:,.0f}",
                iterations,
                f"{peak:,.0f}",
                f"{taken / first:.1f}" if first else "",
            )
            first = taken


PARTS = {
    part.__name__: part
    for part in (
        real_days,
        supply,
        level,
        real_track,
        blocking,
        single_track,
        replanning,
        refusals,
        growth,
        derivatives,
        gpu,
        start,
        feeds,
        large_maps,
        heights,
    )
}

if __name__ == "__main__":
    names = sys.argv[1:] or list(PARTS)
    known = [*PARTS, *DAY_NAMES]
    for name in names:
        if name not in known:
            sys.exit(f"There is no part or day {name}. Known: {', '.join(known)}.")
    days = [name for name in names if name in DAY_NAMES]
    if days:
        real_days(days)
    for name in names:
        if name in PARTS:
            PARTS[name]()
