"""Both rules of separation, from their definitions and in metres, with no help from railax."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from pytest import approx

_ROUNDED = 1e-6  # m


class Holding(NamedTuple):
    """A block is held from when the head leaves one position until it leaves another."""

    point: str
    since: float
    until: float


def heading(scenario, train):
    names = [point["name"] for point in scenario["line"]["points"]]
    ends = train.get("origin", names[0]), train.get("destination", names[-1])
    return 1 if names.index(ends[0]) < names.index(ends[1]) else -1


def holdings(scenario, train):
    """A reverse train counts its metres downwards."""
    way, points = heading(scenario, train), scenario["line"]["points"]
    train = {"origin": points[0]["name"], "destination": points[-1]["name"]} | train
    ahead = [point | {"position": way * point["position"]} for point in points[::way]]
    for point, since, until in _holdings(scenario, ahead, train):
        yield Holding(point, way * since, way * until)


def _holdings(scenario, points, train):
    rule = scenario["separation"]
    x = {point["name"]: point["position"] for point in points}
    signals = [points[0], *(p for p in points[1:-1] if p.get("signal", True)), points[-1]]
    names, at = [p["name"] for p in signals], [p["position"] for p in signals]
    origin, end = x[train["origin"]], x[train["destination"]]
    rests, clear = [x[name] for name in train.get("stops", {})], rule.get("clear_sections", 1)
    for j, (entry, exit) in enumerate(itertools.pairwise(at)):
        if exit <= origin or end <= entry:
            continue
        if rule.get("rule") == "blocking-time":
            since = max(at[max(j - clear, 0)], origin, *(rest for rest in rests if rest <= entry))
            beyond = rule.get("overlap", 0) + scenario["stock"][train["stock"]].get("length", 0)
            yield Holding(names[j], since, min(exit + beyond, end))
        elif j + clear + 1 < len(at) and at[j + clear] < end:
            yield Holding(names[j + 1], max(entry, origin), min(at[j + clear + 1], end))


def blocking_times(scenario, train, leaves):
    """By block, its reservation and its release. `leaves` gives the time at a position."""
    setup, release = (scenario["separation"].get(key, 0) for key in ("setup", "release"))
    return {
        point: (leaves(since) - setup, leaves(until) + release)
        for point, since, until in holdings(scenario, train)
    }


def gaps(scenario, clocks):
    """Every gap on double track with no loops, given a `leaves` for each train."""
    queues, cycle, found = {}, scenario["separation"].get("cycle"), {}
    for train, leaves in zip(scenario["trains"], clocks, strict=True):
        for point, span in blocking_times(scenario, train, leaves).items():
            key = point, heading(scenario, train)
            queues.setdefault(key, []).append((train["name"], *span))
    for (point, _), queue in queues.items():
        repeat = [(queue[0][0], queue[0][1] + cycle, None)] if cycle else []
        for (leader, _, released), (follower, reserved, _) in itertools.pairwise(queue + repeat):
            found[leader, follower, point] = reserved - released
    return found


def leaves_in(profile, position):
    """Between two samples the acceleration is all but constant."""
    x, time, speed, _ = profile
    if x[-1] < x[0]:
        x, position = -x, -position
    k = np.searchsorted(x, position + _ROUNDED, side="right") - 1
    if position - x[k] <= _ROUNDED:
        return time[k]
    share = (position - x[k]) / (x[k + 1] - x[k])
    there = np.sqrt((1 - share) * speed[k] ** 2 + share * speed[k + 1] ** 2)
    return time[k] + (time[k + 1] - time[k]) * share * (speed[k] + speed[k + 1]) / (
        speed[k] + there
    )


def clocks_of(solution, step=1.0):
    profiles = (solution.profile(k, step) for k in range(len(solution.trains)))
    return [functools.partial(leaves_in, profile) for profile in profiles]


def audit_profiles(scenario, solution, step=1.0):
    """The profiles give the gaps that are reported, and none is below its buffer."""
    found = gaps(scenario, clocks_of(solution, step))
    assert {gap[:3]: gap.gap for gap in solution.separation} == approx(found, abs=1e-3)
    names = [train["name"] for train in scenario["trains"]]
    buffers = np.resize(scenario["separation"].get("buffer", 0), len(names))
    for (leader, follower, point), gap in found.items():
        assert gap >= buffers[names.index(leader)] - 1e-3, f"{follower} is too close at {point}"
    for train, run in zip(scenario["trains"], solution.trains, strict=True):
        for point in run.points:
            assert (
                point.departure - point.arrival >= train.get("stops", {}).get(point.name, 0) - 1e-4
            )
