"""The metro example with other supplies and timetables, all of which share its compiled shapes."""

import functools
import math
from dataclasses import replace

from matplotlib.figure import Figure

import railax
from awkward import NAMES
from railax._studies.limits import Limits
from railax.types import Retiming, Substation


def metro(**changes):
    """The example, with some keys of its supply changed."""
    scenario = railax.example("metro")
    return replace(scenario, supply=replace(scenario.supply, **changes))


def varied():
    """Its substations are out of order, have awkward names or none, and one is reversible."""
    substations = (
        Substation(6000.0, 0.014, name=NAMES[0]),
        Substation(0.0, 0.014),
        Substation(4000.0, 0.014, name=NAMES[3] + "\x1b[2J"),
        Substation(2050.0, 0.014, reversible=True, name=NAMES[1]),
    )
    return metro(substations=substations, breaks=(3010.0,))


def shifted(scenario, seconds):
    """The scenario with each train later by what a function of its number gives."""
    trains = tuple(
        replace(train, times={point: time + seconds(k) for point, time in train.times.items()})
        for k, train in enumerate(scenario.trains)
    )
    return replace(scenario, trains=trains)


@functools.cache
def coordinated(max_peak=None):
    """A result like that of `coordinate`, in which each inbound train is 25 s later."""
    if max_peak is not None:
        return replace(coordinated(), _cap_kw=max_peak / 1e3)
    scenario = varied()
    moved = railax.check(shifted(scenario, lambda k: 25 * (k % 2)))
    limits = Limits(math.inf, math.inf, frozenset())
    return Retiming(moved, railax.check(scenario), scenario, _coordinated_within=limits)


@functools.cache
def long_day():
    """Pairs of the example's trains over 18 hours, with nothing running between them."""
    return railax.check(shifted(metro(), lambda k: 16000 * (k // 2)))


def new_axes():
    """Axes that pyplot does not keep, so that they need no closing."""
    return Figure(figsize=(8.5, 4.8), layout="constrained").subplots()
