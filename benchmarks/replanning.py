"""A re-plan of Glasgow to Edinburgh against a warm solve of it, taken in turn."""

import contextlib
import statistics
import time

import numpy as np

import railax
from measuring import heading, row, seconds
from watching import compilations


def replans(plan, count, delay, successive):
    """At each moment one train that is under way is late. Yields the seconds and the result."""
    random = np.random.default_rng(0)
    for now in np.linspace(10, 5700, count):
        running = [
            r.name for r in plan.trains if r.phases[0].start_time < now < r.phases[-1].end_time
        ]
        delays = {str(random.choice(running)): delay(random)} if running else {}
        with contextlib.suppress(railax.InfeasibleError):  # it would be behind its follower
            started = time.perf_counter()
            (new := railax.replan(plan, time=now, delays=delays)).to_dict()
            yield time.perf_counter() - started, new
            plan = new.solution if successive else plan


def replanning():
    columns = "ms", "Iterations", "Times a solve", "At worst", "Late", "Compilations"
    heading("Re-planning", "Engine", "Each plan starts from", "Delay", *columns)
    scenario = railax.example("glasgow-edinburgh")
    for cell, count in (None, 100), (50, 20):
        plan = railax.solve(scenario, cell=cell)
        for successive, words, delay in (
            (True, "10 s on average", lambda random: random.exponential(10)),
            (True, "None", lambda _: 0),
            (False, "60 s", lambda _: 60),
            (False, "240 s", lambda _: 240),
        ):
            with compilations() as compiled:
                results = [
                    (taken, seconds(lambda c=cell: railax.solve(scenario, cell=c).to_dict()), new)
                    for taken, new in replans(plan, count, delay, successive)
                ]
            ratios = [taken / solve for taken, solve, _ in results[1:]]  # the first may compile
            late = sum(any(each.seconds for each in new.lateness) for *_, new in results)
            row(
                plan.solver.engine,
                "The last" if successive else "The timetable",
                words,
                f"{1e3 * statistics.median(taken for taken, *_ in results):.1f}",
                statistics.median_low(new.solution.solver.iterations for *_, new in results),
                f"{statistics.median(ratios):.2f}",
                f"{max(ratios):.1f}",
                f"{late} of {len(results)}",
                len(compiled),
            )
