"""`simulate_days`."""

import functools
import math
from collections.abc import Callable

import numpy as np

from railax._errors import ConvergenceError, InfeasibleError, ScenarioError, warn
from railax._solution.details import details
from railax._solution.solution import Solution, a_solution
from railax._studies.days.accounts import performance
from railax._studies.days.log import Delays, Log
from railax._studies.days.records import Day, Days, Delay
from railax._studies.days.replanned import replanned_day
from railax._studies.days.unaided import Railway, unaided_day
from railax._studies.replanning.service import service_of
from railax._timetable.passages import Some
from railax._validation import arguments


def simulate_days(
    solution: Solution,
    *,
    days: int = 20,
    seed: int = 0,
    delay_probability: float = 0.2,
    mean_delay: float = 60.0,
    progress: Callable[[int, int], None] | None = None,
) -> Days:
    """Measure what re-planning is worth, over days with random delays at stops.

    Each day is run in two ways, with the same delays. In one, the rest of the service is planned
    again whenever a train fails to leave. In the other, a late driver runs flat out until back on
    the plan, and trains keep their order and stop at red signals. A day on which either way fails
    is kept in the result with its reason, warned of, and left out of the means.

    Args:
        solution: The plan, from `solve` or `check`. A `cycle` is ignored.
        days: How many to run.
        seed: The same one gives the same days, however many follow them.
        delay_probability: That a train is delayed at its origin, and likewise at each stop.
        mean_delay: Of those that occur, in seconds. They are exponential.
        progress: Called before each day and after the last, with the days done and their total.

    Raises:
        ScenarioError: If an argument is out of range, or the plan is a re-plan, is of the
            constant-speed model, or has a train pass a red signal.

    Examples:
        >>> plan = railax.solve(railax.example("glasgow-edinburgh"))
        >>> result = railax.simulate_days(plan, days=2)
        >>> result.replanning.cost < result.flat_out.cost, result.failed_days
        (True, 0)
    """
    solution = a_solution(solution)
    count, seed = arguments.whole("days", days, 1), arguments.whole("seed", seed, 0)
    probability = arguments.number(
        "delay_probability", delay_probability, "from 0 to 1", 0.0, math.nextafter(1, 2)
    )
    mean = arguments.seconds("mean_delay", mean_delay)
    if details(solution).is_replan:
        raise ScenarioError("a day needs whole runs, and a re-plan has only the rest of each.")
    service, plan = service_of(solution)

    railway, tell, done = Railway.of(service, plan), progress or (lambda *_: None), []
    ways: dict[str, Callable[[Delays], Log]] = {
        "replanning": functools.partial(replanned_day, solution),
        "flat_out": functools.partial(unaided_day, railway),
    }
    for day in range(count):
        tell(day, count)
        delays = _draw_delays(service.passages.legs[0], probability, mean, (seed, day))
        figures, failures = dict.fromkeys(ways), {}
        for name, run in ways.items():
            try:
                figures[name] = performance(service, run(delays), railway.timetabled)
            except (InfeasibleError, ConvergenceError) as error:
                failures[name] = str(error)
        named = tuple(Delay(*service.names(at), seconds) for at, seconds in delays.items())
        done.append(Day(named, **figures, failures=failures))
    tell(count, count)
    result = Days(solution, seed, probability, mean, tuple(done))
    failed = result.failed_days
    if failed:
        warn(f"{failed} of the {count} days failed, and the means leave them out.", depth=1)
    return result


def _draw_delays(departures: Some, probability: float, mean: float, key: tuple[int, int]) -> Delays:
    """Draw a day's delays. Another probability or mean meets the same random numbers."""
    random, count = np.random.default_rng(key), len(departures)
    seconds = (random.random(count) < probability) * random.exponential(mean, count)
    return dict(zip(departures[seconds > 0].tolist(), seconds[seconds > 0].tolist(), strict=True))
