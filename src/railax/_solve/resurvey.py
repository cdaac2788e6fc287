"""Laying out the releases of blocks again, after an edit has moved the points among them."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from railax._numerics.arrays import AnyArray, namespace, stacked
from railax._railway.scenario import Scenario
from railax._railway.separation.blocking_time import ON_THE_POINT
from railax._runtime import executable


def resurvey(scenario: Scenario) -> Scenario:
    """Return the scenario, laid out afresh if a point has moved past a release.

    If JAX hides the positions, they become NaN when that happens.
    """
    if getattr(scenario.separation, "rule", None) != "blocking-time":
        return scenario
    points, surveyed = scenario.line.points, scenario.line._laid_out()
    positions = [point.position for point in points]
    known = executable.concrete(positions)
    now, before = (_order(scenario, stacked(each)) for each in (known or positions, surveyed))
    is_same = (now == before).all()
    if known is None:
        spoilt = namespace(is_same).where(is_same, 0.0, np.nan)
        points = tuple(replace(point, position=point.position + spoilt) for point in points)
    elif not is_same:
        surveyed = tuple(map(float, known))
    return scenario._on_line(scenario.line._with_points(points, surveyed))


def _order(scenario: Scenario, x: Float[AnyArray, " points"]) -> Int[AnyArray, "signals shifts"]:
    """Count the points before each release, and those before it or on it."""
    assert scenario.separation is not None
    lengths = np.array([stock.length for stock in scenario._stock_in_use.values()], float)
    shifts = scenario.separation.overlap + np.r_[lengths - ON_THE_POINT, lengths + ON_THE_POINT]
    shifts = np.outer(sorted(set(map(scenario.line._heading, scenario.trains))), shifts).ravel()
    releases = x[np.array(scenario.line._signals), None] + shifts[None]
    return namespace(x).searchsorted(x, releases).astype(int)
