"""Trains that run late, and an audit of a new plan for them, with no help from railax.

Positions here rise along each train's run.
"""

import itertools
from typing import NamedTuple

import numpy as np
from pytest import approx
from scipy.integrate import cumulative_trapezoid

import signalling
import traffic
from audit import audit_physics
from physics import Physics

_ROUNDED = 2e-3  # s
_GRID = 0.06  # s, by which cells laid out afresh may miss a time that only full braking kept
_MARGIN = 5.0  # m
_LAST_WORK = 0.5  # J/kg, for trains that have all but finished
_NO_WORK = 1e-3  # J/kg, for a train that has only to coast and brake


class Run(NamedTuple):
    """Samples of one train's profile."""

    position: np.ndarray
    time: np.ndarray
    speed: np.ndarray

    @classmethod
    def of(cls, solution, name, step=2.0):
        position, time, speed, _ = solution.profile(name, step)
        return cls(np.sign(position[-1] - position[0]) * position, time, speed)

    def at(self, time):
        """The position and the speed."""
        k = np.clip(np.searchsorted(self.time, time) - 1, 0, len(self.time) - 2)
        share = np.clip((time - self.time[k]) / max(self.time[k + 1] - self.time[k], 1e-12), 0, 1)
        (x, y), (u, v) = self.position[k : k + 2], self.speed[k : k + 2]
        speed = u + share * (v - u)
        return x + (y - x) * share * (u + speed) / max(u + v, 1e-12), speed

    def leaves(self, position):
        """Minus infinity for a place that is behind it."""
        if position < self.position[0] - 1e-6:
            return -np.inf
        return signalling.leaves_in((*self, None), min(position, self.position[-1]))


class Track(NamedTuple):
    """One that a train is physically in, from when its head enters until its tail has left."""

    kind: str
    ends: tuple[str, str]
    enters: float
    clears: float


def tracks(scenario, train):
    line, rule, way = scenario["line"], scenario["separation"], signalling.heading(scenario, train)
    points = line["points"]
    x = {point["name"]: way * point["position"] for point in points}
    signals = [p["name"] for p in points if p.get("signal", True) or p in (points[0], points[-1])]
    start, end = x[train.get("origin", signals[0])], x[train.get("destination", signals[-1])]
    length = scenario["stock"][train["stock"]].get("length", 0)
    length *= rule.get("rule") == "blocking-time"
    loops = [set(pair) for pair in line.get("loops", ())]
    spans = [("loop" if set(p) in loops else "block", p) for p in itertools.pairwise(signals)]
    for kind, ends in spans + [("stretch", tuple(p)) for p in line.get("single_track", ())]:
        entry, exit = sorted(map(x.get, ends))
        if start < exit and entry < end:
            yield Track(kind, ends, max(entry, start), min(exit + length, end))


def rivals(scenario):
    """Each two trains and a track that cannot hold both, as each of them has it."""
    own = [list(tracks(scenario, train)) for train in scenario["trains"]]
    ways = [signalling.heading(scenario, train) for train in scenario["trains"]]
    for a, b in itertools.combinations(range(len(own)), 2):
        kind = "block" if ways[a] == ways[b] else "stretch"
        for mine, theirs in itertools.product(own[a], own[b]):
            if mine[:2] == theirs[:2] and mine.kind == kind:
                yield (a, mine), (b, theirs)


def plan_of(solution):
    return [Run.of(solution, run.name) for run in solution.trains]


def stopping_point(scenario, train, position, speed):
    """At worst, on the steepest gradient of the line taken as a descent."""
    line, stock = scenario["line"], scenario["stock"][train["stock"]]
    fall = max((abs(row[1]) for row in line.get("gradients", ())), default=0) * 9.81e-3
    speeds, physics = np.linspace(0.01, speed + 0.02, 30), Physics({"points": []}, stock)
    rate = np.minimum(physics.both_brakes(speeds) - fall, stock.get("max_deceleration", np.inf))
    return position + speed**2 / (2 * rate.min()) if rate.min() > 0 or not speed else np.inf


def is_sound(scenario, plan, time, delays):
    """Whether every train can stop short of each track that the plan gives another first."""
    trains = scenario["trains"]
    then = [time - delays.get(train["name"], 0) for train in trains]
    states = [run.at(t) for run, t in zip(plan, then, strict=True)]

    def stops_short(k, position):
        reach = stopping_point(scenario, trains[k], *states[k]) + _MARGIN
        return then[k] <= plan[k].time[0] or reach < position

    for pair in rivals(scenario):
        (a, first), (b, second) = sorted(pair, key=lambda own: plan[own[0]].leaves(own[1].enters))
        if then[a] < plan[a].leaves(first.clears) and not stops_short(b, second.enters):
            return False
    # And in a loop, none may be too late to give way.
    for loop in scenario["line"].get("loops", ()):
        spans = [
            (signalling.heading(scenario, train), then[k] < plan[k].leaves(track.clears), k, track)
            for k, train in enumerate(trains)
            for track in tracks(scenario, train)
            if track.ends == tuple(loop) and track.kind == "loop"
        ]
        for way, there, k, track in spans:
            before = (
                o for o in spans if plan[o[2]].leaves(o[3].enters) < plan[k].leaves(track.enters)
            )
            if (
                there
                and sum(o[:2] == (way, True) for o in before) > 1
                and not stops_short(k, track.enters)
            ):
                return False
    return True


def random_delays(rng, scenario, plan):
    """A moment, and delays of up to a few headways for one train or two that are yet to finish."""
    start, end = min(run.time[0] for run in plan), max(run.time[-1] for run in plan)
    time = float(rng.uniform(start - 0.05 * (end - start), end - 0.1 * (end - start)))
    names = [
        t["name"] for t, run in zip(scenario["trains"], plan, strict=True) if run.time[-1] > time
    ]
    late = rng.choice(names, min(len(names), rng.integers(1, 3)), replace=False).tolist()
    return time, {name: float(10 ** rng.uniform(0.5, 2.9)) for name in late}


def _work_done(plan, name):
    if name not in (known := vars(plan).setdefault("work done", {})):
        position, time, _, force = plan.profile(name, 2.0)
        known[name] = (
            time,
            cumulative_trapezoid(force.clip(0), abs(position - position[0]), initial=0),
        )
    return known[name]


def _may_arrive_at_any_time(scenario, run, point):
    """A train that only coasts and brakes to a stop, and then waits there, has no best arrival."""
    (dwell,) = (
        train.stops.get(point.name, 0) for train in scenario.trains if train.name == run.name
    )
    modes = {phase.mode for phase in run.phases if phase.start_time < point.arrival}
    return point.departure - point.arrival > dwell + 0.5 and modes <= {"coast", "brake"}


def audit_unchanged(plan, new, was_late=False):
    """Its times are the plan's to 0.5 s, and its work the rest of the plan's to 0.1%."""
    old = {run.name: run for run in plan.trains if run.points[-1].arrival > new.time + 0.01}
    assert old.keys() <= {run.name for run in new.solution.trains}
    assert was_late or max((each.seconds for each in new.lateness), default=0) < _GRID
    work, left = 0.0, 0.0
    for run in (run for run in new.solution.trains if run.name in old):
        ahead = [p for p in old[run.name].points if p.departure > new.time + 0.01]
        for now, then in zip(run.points[::-1], ahead[::-1], strict=False):
            assert (now.name, now.departure) == (then.name, approx(then.departure, abs=0.5))
            if not _may_arrive_at_any_time(plan.scenario, run, now):
                assert now.arrival == approx(then.arrival, abs=0.5)
        assert len(run.points) >= len(ahead)
        time, done = _work_done(plan, run.name)
        left += done[-1] - np.interp(new.time, time, done)
        work += run.work.traction
    assert work == approx(left, rel=1e-3, abs=_LAST_WORK)


def audit_start(scenario, plan, new, delays):
    """Each unfinished train starts where the plan had it, less its delay."""
    names = [run.name for run in new.solution.trains]
    for train, old in zip(scenario["trains"], plan, strict=True):
        then = new.time - delays.get(train["name"], 0)
        assert (train["name"] in names) == (then < old.time[-1])
        if train["name"] in names:
            own, (position, speed) = Run.of(new.solution, train["name"]), old.at(then)
            assert (own.position[0], own.speed[0]) == approx((position, speed), abs=0.1)
            assert own.time[0] > new.time - 1e-4
            assert own.time[0] == approx(new.time) or speed < 0.01 or then <= old.time[0]


def audit_replan(scenario, plan, new):
    """It can be driven, is never early, and keeps the trains apart. `plan` is the first one."""
    result, rest = new.solution.to_dict(), {}
    runs = {run["name"]: run for run in result["trains"]}
    for k, train in enumerate(scenario["trains"]):
        if (run := runs.get(train["name"])) is None:
            continue
        rest[k] = Run.of(new.solution, train["name"])
        _audit_times(train, run, new)
        for a, b in itertools.pairwise(run["phases"]):
            assert (a["end"], a["end_speed"]) == (b["start"], b["start_speed"])
            assert b["start_time"] == approx(a["end_time"], abs=1e-6) or a["end_speed"] == 0
        if result["solver"]["engine"] == "exact":
            audit_physics(scenario["stock"][train["stock"]], _forwards(run), _NO_WORK)
    if "separation" in scenario:
        _audit_tracks(scenario, plan, rest)
        _audit_gaps(scenario, new, rest)


def _forwards(run):
    way = np.sign(run["phases"][0]["end"] - run["phases"][0]["start"])
    phases = [p | {"start": way * p["start"], "end": way * p["end"]} for p in run["phases"]]
    points = [p | {"position": way * p["position"]} for p in run["points"]]
    return run | {"phases": phases, "points": points}


def _audit_times(train, run, new):
    points = {point["name"]: point for point in run["points"]}
    late = {each.point: each.seconds for each in new.lateness if each.train == train["name"]}
    bounds = train.get("windows", {}) | {name: (t, t) for name, t in train.get("times", {}).items()}
    for name in bounds.keys() & points.keys():
        (opens, due), time = bounds[name], points[name]["departure"]
        assert time > opens - _GRID
        assert late[name] == approx(max(time - due, 0), abs=_ROUNDED)
    for name, dwell in train.get("stops", {}).items():
        if name in points and points[name]["arrival"] > new.time:
            assert points[name]["departure"] - points[name]["arrival"] > dwell - 1e-4


def _span(run, track):
    return run.leaves(track.enters), run.leaves(track.clears)


def _audit_tracks(scenario, plan, rest):
    def overlap(spans):
        return min(end for _, end in spans) - max(start for start, _ in spans) > _ROUNDED

    for pair in rivals(scenario):
        if all(k in rest and _span(rest[k], track)[1] > -np.inf for k, track in pair):
            # The paper's rule does not keep every two short workings apart, even in a plan.
            shared = overlap([_span(plan[k], track) for k, track in pair])
            assert shared or not overlap([_span(rest[k], track) for k, track in pair]), pair
    loops = [
        (signalling.heading(scenario, scenario["trains"][k]), track.ends, _span(run, track))
        for k, run in rest.items()
        for track in tracks(scenario, scenario["trains"][k])
        if track.kind == "loop" and _span(run, track)[1] > -np.inf
    ]
    for three in itertools.combinations(loops, 3):
        assert len({each[:2] for each in three}) > 1 or not overlap([e[2] for e in three]), three


def _audit_gaps(scenario, new, rest):
    """Each gap that could still be kept has its buffer, and any other is reported."""
    rule, trains = scenario["separation"], scenario["trains"]
    buffers, held = np.atleast_1d(rule.get("buffer", 0)), {}
    for k, run in rest.items():
        way = signalling.heading(scenario, trains[k])
        if rule.get("rule") == "blocking-time":
            uses = [(u.track, u.entry, u.since, u.until) for u in traffic.uses(scenario, trains[k])]
        else:
            uses = [(("block", h.point, way), *h) for h in signalling.holdings(scenario, trains[k])]
        for track, point, since, until in uses:
            if (released := run.leaves(way * until)) > -np.inf and track[0] != "loop":
                held.setdefault(track, []).append((released, k, way, point, way * since))
    reported = {gap[:3] for gap in new.solution.conflicts}
    for track, queue in held.items():
        for (released, a, way, *_), (_, b, other, point, since) in itertools.pairwise(
            sorted(queue)
        ):
            if track[0] == "stretch" and way == other:
                continue
            gap = rest[b].leaves(since) - rule.get("setup", 0) - released - rule.get("release", 0)
            if gap < buffers[min(a, len(buffers) - 1)] - _ROUNDED:
                start = rest[b].position[0], rest[b].speed[0]
                assert stopping_point(scenario, trains[b], *start) + 0.01 > since, (
                    a,
                    b,
                    point,
                    gap,
                )
                assert (trains[a]["name"], trains[b]["name"], point) in reported
