"""Releases are laid out among the points as surveyed, and an edit may have moved those."""

import copy
from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from railax._numerics.arrays import AnyArray, namespace, stacked
from railax._railway.scenario import Scenario
from railax._railway.separation.blocking_time import ON_THE_POINT
from railax._runtime import executable


def resurveyed(scenario: Scenario) -> Scenario:
    """Laid out afresh if a point has passed a release. If JAX hides that, it has NaN positions."""
    if getattr(scenario.separation, "rule", None) != "blocking-time":
        return scenario
    line, fresh = copy.copy(scenario.line), copy.copy(scenario)
    positions, surveyed = [point.position for point in line.points], np.array(line._laid_out())
    known = executable.concrete(positions)
    kept = (_order(scenario, stacked(known or positions)) == _order(scenario, surveyed)).all()
    if known is None:
        spoilt = namespace(kept).where(kept, 0.0, np.nan)
        vars(line)["points"] = tuple(replace(p, position=p.position + spoilt) for p in line.points)
    elif not kept:
        vars(line)["_surveyed"] = tuple(map(float, known))
    vars(fresh)["line"] = line
    return fresh


def _order(scenario: Scenario, x: Float[AnyArray, " points"]) -> Int[AnyArray, "signals shifts"]:
    """How many points lie before each release, and how many before it or on it."""
    assert scenario.separation is not None
    lengths = np.array([stock.length for stock in scenario._stock_in_use.values()], float)
    shifts = scenario.separation.overlap + np.r_[lengths - ON_THE_POINT, lengths + ON_THE_POINT]
    shifts = np.outer(sorted(set(map(scenario.line._heading, scenario.trains))), shifts).ravel()
    releases = x[np.array(scenario.line._signals), None] + shifts[None]
    return namespace(x).searchsorted(x, releases).astype(int)
