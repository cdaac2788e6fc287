"""Trials of clocks that drift, from a solution's profiles and with no help from railax."""

from collections import defaultdict

import numpy as np

import signalling
import traffic


def _held(scenario, leader, follower, point):
    """How each holds the block or the single track that the follower enters there."""
    if signalling.heading(scenario, leader) == signalling.heading(scenario, follower):
        held = (signalling.holdings(scenario, train) for train in (leader, follower))
        return [next(each for each in own if each.point == point) for own in held]
    ahead, behind = (traffic.uses(scenario, train) for train in (leader, follower))
    (second,) = (use for use in behind if (use.kind, use.entry) == ("stretch", point))
    return next(use for use in ahead if use.track == second.track), second


def planned_gaps(scenario, solution):
    """Each gap's seconds, then its two ends: a run, and the seconds since that run began.

    A run is a train's index and its repeat.
    """
    clocks, rule, trains = (
        signalling.clocks_of(solution, 10.0),
        scenario["separation"],
        scenario["trains"],
    )
    names, cycle = [train["name"] for train in trains], rule.get("cycle")
    starts = [run.points[0].departure for run in solution.trains]
    for gap in solution.separation:
        i, j = names.index(gap.leader), names.index(gap.follower)
        first, second = _held(scenario, trains[i], trains[j], gap.point)
        released, reserved = clocks[i](first.until), clocks[j](second.since)
        lag = gap.gap - (reserved - rule.get("setup", 0) - released - rule.get("release", 0))
        repeat = round(lag / cycle) if cycle else 0
        assert abs(lag - repeat * (cycle or 0)) < 2e-3
        yield gap.gap, ((i, 0), released - starts[i]), ((j, repeat), reserved - starts[j])


def gap_errors(scenario, solution, theta, trials, seed=1):
    """By gap and by trial, the seconds by which it is longer than planned."""
    _, *ends = zip(*planned_gaps(scenario, solution), strict=True)
    theta, rng = np.broadcast_to(theta, len(solution.trains)), np.random.default_rng(seed)
    moments, error = defaultdict(set), {}
    for run, elapsed in ends[0] + ends[1]:
        moments[run].add(elapsed)
    for run, own in moments.items():
        late, before = np.zeros(trials), 0.0
        for elapsed in sorted(own):
            step = theta[run[0]] * np.sqrt(max(elapsed - before, 0.0))
            error[run, elapsed] = late = late + rng.normal(0.0, step, trials)
            before = elapsed
    return np.array(
        [error[follower] - error[leader] for leader, follower in zip(*ends, strict=True)]
    )


def violation_probability(scenario, solution, theta, trials):
    planned = np.array([[gap.gap] for gap in solution.separation])
    gaps = planned + gap_errors(scenario, solution, theta, trials)
    return float((gaps.min(axis=0) < -1e-6).mean())
