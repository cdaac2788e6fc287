"""One day with chosen delays, which are seconds by the names of a train and a point."""

import functools

import numpy as np

from railax._studies.days.simulate import measure_day, replanned_day
from railax._studies.days.unaided import DaySetting, run_unaided_day
from railax._studies.replanning.service import service_of

_setting = functools.lru_cache(maxsize=1)(DaySetting.of)


def run_day(solution, delays, replanning=False):
    """Its log, and its figures."""
    case, plan = service_of(solution)
    setting = _setting(case, plan)
    number = {case.names(at): at for at in case.passages.legs[0].tolist()}
    delays = {number[key]: float(seconds) for key, seconds in delays.items()}
    log = replanned_day(solution, delays) if replanning else run_unaided_day(setting, delays)
    return log, measure_day(case, log, setting.planned_runs)


def random_delays(solution, seed):
    """At half of the departures, and of any size from a second to a quarter of an hour."""
    rng = np.random.default_rng([seed, 7])
    calls = [(t.name, point) for t in solution.scenario.trains for point in (t.origin, *t.stops)]
    return {call: 10 ** rng.uniform(0, 3) for call in calls if rng.random() < 0.5}
