"""Check a simulated day against its scenario's plain data, with no help from railax."""

import functools

import numpy as np
from pytest import approx

import signalling
import traffic
from physics import Physics, weight

_ROUNDED = 3e-3  # s
_STEPS = 8  # in each piece


def clocks(scenario, log):
    """For each train, the time at which it leaves a position of the line."""

    def leaves(run, way, position):
        samples = (each.T.ravel() for each in run[:3])
        return signalling.leaves_in((*samples, None), way * position)

    return [
        functools.partial(leaves, run, signalling.heading(scenario, train))
        for run, train in zip(log.runs, scenario["trains"], strict=True)
    ]


def audit_signals(scenario, log):
    """No train enters a track until the one before it has released that."""
    if "separation" not in scenario:
        return
    rule = {k: v for k, v in scenario["separation"].items() if k not in ("cycle", "buffer")}
    scenario, leaves = scenario | {"separation": rule}, clocks(scenario, log)
    if rule.get("rule") != "blocking-time":
        assert min(signalling.gaps(scenario, leaves).values(), default=0) > -_ROUNDED
        return
    x = {point["name"]: point["position"] for point in scenario["line"]["points"]}

    def from_its_entry(hold):
        entry = hold.use.way * max(hold.use.way * x[hold.use.entry], hold.use.way * hold.use.since)
        return hold._replace(reserved=leaves[hold.train](entry) - rule.get("setup", 0))

    held = [list(map(from_its_entry, own)) for own in traffic.holds(scenario, leaves)]
    faults, _ = traffic.review(scenario, held)
    # Two that first share a loop may no longer be there together, which the list asks of a plan.
    loops = [set(ends) for ends in scenario["line"].get("loops", ())]
    assert [f for f in faults if not (f[0].startswith("out of order") and set(f[2]) in loops)] == []


def audit_order(scenario, solution, log):
    """On every block and stretch of single track, it is the plan's."""

    def queues(leaves):
        uses = [(k, u) for k, train in enumerate(trains) for u in traffic.uses(scenario, train)]
        rows = sorted((u.track, leaves[k](u.until), k) for k, u in uses if u.kind == "block")
        rows += sorted((u.track, leaves[k](u.until), u.way) for k, u in uses if u.kind == "stretch")
        return [(track, who) for track, _, who in rows]

    ends = [point["name"] for point in scenario["line"]["points"]]
    trains = [{"origin": ends[0], "destination": ends[-1]} | t for t in scenario["trains"]]
    if scenario.get("separation", {}).get("rule") == "blocking-time":
        assert queues(clocks(scenario, log)) == queues(signalling.clocks_of(solution, 50.0))


def audit_calls(solution, log, delays):
    """Each run is whole, never ahead of the plan, and stands for its dwells and its delays."""
    for run, train, planned in zip(
        log.runs, solution.scenario.trains, solution.trains, strict=True
    ):
        for pairs in run.position, run.speed:
            assert pairs[0, 1:] == approx(pairs[1, :-1], abs=1e-6)
        assert np.all(np.abs(run.time[0, 1:] - run.time[1, :-1])[run.speed[0, 1:] > 0] < 1e-6)
        way = np.sign(planned.points[-1].position - planned.points[0].position)
        for point in planned.points:
            start, end = (np.abs(run.position - way * point.position) < 1e-6)[:]
            delay = delays.get((train.name, point.name), 0)
            assert np.all(run.time[0, start] > point.departure + delay - _ROUNDED)
            assert np.all(run.time[1, end] > point.arrival - _ROUNDED)
            if point.name in train.stops:
                assert run.speed[0, start] == 0
                assert (
                    run.time[0, start] - run.time[1, end] > train.stops[point.name] + delay - 1e-3
                )


def audit_driving(scenario, log, cost):
    """On level track: each piece keeps its limits, takes its time, and all add up to the cost."""
    total, hidden, weights = 0.0, 0.0, []
    for run, train in zip(log.runs, scenario["trains"], strict=True):
        stock = scenario["stock"][train["stock"]]
        physics, length = Physics(scenario["line"], stock), np.diff(run.position, axis=0)[0]
        share = (np.arange(_STEPS)[:, None] + 0.5) / _STEPS
        speed = np.sqrt((1 - share) * run.speed[0] ** 2 + share * run.speed[1] ** 2)
        resistance = physics.resistance(0 * speed, speed)
        force = np.diff(run.speed**2, axis=0)[0] / (2 * length) + resistance.mean(axis=0)
        slowest = run.speed.min(axis=0)
        assert np.all(force < 1.01 * physics.traction(slowest))
        assert np.all(-force < 1.01 * physics.both_brakes(slowest))
        assert run.speed.max() < stock.get("max_speed", np.inf) + 1e-6
        total += weight(stock) * force.clip(0) @ length
        # Between power and the brake, a piece may have had both, in full at the most.
        turns = 1 + np.flatnonzero((force[:-2] > 0) & (force[2:] < 0))
        pull, brake = physics.traction(slowest[turns]), physics.both_brakes(slowest[turns])
        most = pull * (force[turns] + brake) / (pull + brake)
        hidden += weight(stock) * (most - force[turns].clip(0)).clip(0) @ length[turns]
        total += stock.get("auxiliary_power", 0) * (run.time[1, -1] - run.time[0, 0])
        weights.append(weight(stock))
        seconds, taken = run.time[1] - run.time[0], 2 * length / run.speed.sum(axis=0)
        # A train may coast for part of its last piece before a stop, which saves up to half of it.
        taken = np.where(run.speed[1] == 0, seconds.clip(taken / 2, taken), taken)
        assert np.cumsum(seconds) == approx(np.cumsum(taken), rel=5e-3, abs=0.1)
    assert total * (1 - 2e-3) < cost * np.mean(weights) < (total + hidden) * (1 + 2e-3)


def red_signal_stands(solution, log):
    """How often a train is at rest anywhere but at its own stops."""
    runs = zip(log.runs, solution.scenario.trains, strict=True)
    return sum((run.speed[0, 1:] == 0).sum() - len(train.stops) for run, train in runs)
