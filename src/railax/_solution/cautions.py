"""Warnings about a solution that is valid, but is probably not what was meant.

Some are for a separation rule that is kept, and yet does not keep the trains apart.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._driving.forces import Forces
from railax._problem.case import WALKING_PACE
from railax._railway import track
from railax._railway.line import Line
from railax._railway.names import counted, quoted
from railax._railway.scenario import Scenario
from railax._railway.separation import Rule
from railax._railway.stock import Stock
from railax._railway.train import Train
from railax._railway.units import KMH
from railax._solution.details import details
from railax._solution.records import Run
from railax._solution.solution import Solution
from railax._timetable.occupancy import BLOCK, STRETCH

# The shares of a speed at which a braking distance is integrated. They are the midpoint rule in the
# square of the speed, in which the deceleration is all but constant.
_SHARES = np.sqrt((np.arange(8)[:, None] + 0.5) / 8)

_Each = Float[ndarray, " occupations"]


def cautions(solution: Solution) -> Iterator[str]:
    """Yield the text of every warning about a solution."""
    for train in np.flatnonzero(details(solution).may_creep):
        yield from _creeping(solution.scenario.trains[train], solution.trains[train])
    yield from weak_protection(solution)
    yield from _free_tunnels(solution.scenario)
    yield from missed_meetings(solution)


def weak_protection(solution: Solution) -> Iterator[str]:
    """Yield a warning for each way in which keeping the rule may not keep the trains apart."""
    sequencing = details(solution).graph.sequencing
    if sequencing is None:
        return
    if sequencing.rule.heeds_length:
        yield from _too_fast(solution, sequencing.rule)
        yield from _fouling(solution)
    else:
        yield from _in_no_gap(solution, sequencing.rule)
        yield from _too_long(solution, sequencing.rule)


def _in_no_gap(solution: Solution, rule: Rule) -> Iterator[str]:
    """Yield a warning for each train whose run is too short to hold a block by the paper's rule."""
    occupying = set(details(solution).gaps.occupancy.train.tolist())
    trains = solution.scenario.trains
    for index, train in enumerate(trains):
        if index not in occupying and len(trains) > 1:
            yield (
                f"train {quoted(train.name)} is in no gap, so nothing keeps it apart from the "
                f"others: with clear_sections = {rule.clear}, a gap needs a run of "
                f"{rule.clear + 1} sections."
            )


def _too_long(solution: Solution, rule: Rule) -> Iterator[str]:
    """Yield a warning if a train is longer than the track that the paper's rule keeps clear.

    A follower may run to the end of a block as soon as its leader's head has released it.
    """
    scenario, solved = solution.scenario, details(solution)
    lengths = np.array([scenario.stock[train.stock].length for train in scenario.trains])
    if not lengths.any():
        return
    block, train = solved.gaps.occupancy.block, solved.gaps.occupancy.train
    points, steps = scenario.line.points, rule.clear * solved.passages.heading[train]
    last = np.array(rule.signals)[np.searchsorted(rule.signals, block) + steps]
    x = np.array([point.position for point in points])
    clear = np.abs(x[last] - x[block])
    outside = lengths[train] - clear
    if outside.max(initial=0.0) > 0:
        k, others = np.argmax(outside), len(set(train[outside > 0].tolist())) - 1
        yield (
            f"train {quoted(scenario.trains[train[k]].name)} is {lengths[train[k]]:g} m long, but "
            f"only {clear[k]:.0f} m stay clear beyond "
            f"{quoted(points[block[k]].name)}, so a follower could run into its tail"
            f"{_likewise(others)}. The paper's rule takes a train for a point: set separation.rule "
            'to "blocking-time".'
        )


def _too_fast(solution: Solution, rule: Rule) -> Iterator[str]:
    """Yield a warning if a train could not stop short of a block from where it reserves it."""
    scenario, solved = solution.scenario, details(solution)
    occupancy, passages, points = solved.gaps.occupancy, solved.passages, scenario.line.points
    train, block, reserves = occupancy.train, occupancy.block, occupancy.reserves
    start, end = solved.position[reserves], np.array([p.position for p in points])[block]
    signals = np.array(rule.signals)
    heading = passages.heading[train]
    reserve_point = passages.point[reserves]
    # Only whole approaches are checked. An approach is cut short only at a stop, or at the origin,
    # before which nothing is known.
    behind = np.where(
        heading > 0,
        signals.searchsorted(reserve_point),
        signals.searchsorted(reserve_point, "right") - 1,
    )
    is_checked = heading * (signals.searchsorted(block) - behind) >= rule.clear
    approach = heading * (end - start)
    is_checked &= (approach > 0) | (reserves != passages.first[train])
    speed, needed = solved.trajectory.speed[reserves], np.zeros(len(block))
    stock_names = np.array([own.stock for own in scenario.trains], object)[train]
    for name, stock in scenario._stock_in_use.items():
        own = is_checked & (stock_names == name) & (speed > 0)
        if own.any():
            needed[own] = _braking_distance(stock, scenario.line, speed[own], start[own], end[own])
    overrun = np.where(needed > 0, needed - approach, 0.0)
    if overrun.max(initial=0.0) > 0:
        k, others = np.argmax(overrun), len(set(train[overrun > 0].tolist())) - 1
        distance = f"{needed[k]:.0f} m" if np.isfinite(needed[k]) else "more than the whole descent"
        yield (
            f"train {quoted(scenario.trains[train[k]].name)} passes "
            f"{quoted(points[passages.point[reserves[k]]].name)} at {KMH * speed[k]:.0f} km/h, "
            f"from which its braking distance is {distance}, but the approach to "
            f"{quoted(points[block[k]].name)} is only {approach[k]:z.0f} m"
            f"{_likewise(others)}. Raise separation.clear_sections, or limit the speed."
        )


def _fouling(solution: Solution) -> Iterator[str]:
    """Yield a warning if a train starts with its tail on a track that another train is then using.

    A train holds no track behind its first block, since it is not known how it got there.
    """
    scenario, solved = solution.scenario, details(solution)
    occupancy, passages, time = solved.gaps.occupancy, solved.passages, solved.departure
    x = np.array([point.position for point in scenario.line.points])
    way, is_stretch = passages.heading[occupancy.train], occupancy.kind == STRETCH
    before = {departing: arriving for arriving, departing, _ in passages.handovers}
    fouled = []
    for train, start in enumerate(passages.first.tolist()):
        heading, own = passages.heading[train], slice(start, passages.last[train] + 1)
        entry = heading * x[occupancy.entry[occupancy.train.searchsorted(train)]]
        tail = solved.case.position[start] - passages.itineraries[train].length
        if tail >= entry or not 0 < passages.point[start] < len(x) - 1:
            continue
        far = np.maximum(heading * x[occupancy.entry], heading * x[occupancy.exit])
        is_shared = np.where(way == heading, occupancy.kind == BLOCK, is_stretch)
        head_when_clear = entry + passages.itineraries[train].length
        clear = np.interp(head_when_clear, solved.case.position[own], time[own])
        is_there = (time[occupancy.enters] < clear) & (time[occupancy.releases] > time[start])
        is_other = ~np.isin(occupancy.train, (train, before.get(train, train)))
        found = is_shared & (far > tail) & (far <= entry) & is_there & is_other
        fouled += [(train, k) for k in np.flatnonzero(found)[:1].tolist()]
    if fouled:
        (train, k), points = fouled[0], scenario.line.points
        ends = (quoted(points[j[k]].name) for j in (occupancy.entry, occupancy.exit))
        place = "{} from {} to {}".format("single track" if is_stretch[k] else "block", *ends)
        yield (
            f"train {quoted(scenario.trains[train].name)} starts with its tail in the {place}, "
            f"while {quoted(scenario.trains[occupancy.train[k]].name)} is there and could run into "
            f"its tail{_likewise(len(fouled) - 1)}. No gap covers that: start it later, or from "
            "further on."
        )


def _braking_distance(stock: Stock, line: Line, speed: _Each, start: _Each, end: _Each) -> _Each:
    """Return the distance to stop with all the brakes, on the mean gradient between two places."""
    train, speeds = Forces.of(stock), _SHARES * speed[None]
    if line.gradients:
        rise = track.altitude(line, end) - track.altitude(line, start)
        train = train.on_track(
            track.GRAVITY * rise[None] / np.abs(end - start).clip(1.0)[None], 0.0, 1.0
        )
    rate = np.minimum(train.both_brakes(speeds) + train.resistance(speeds), train.max_deceleration)
    inverse = np.divide(1, rate, out=np.full_like(rate, np.inf), where=rate > 0)
    return speed**2 / 2 * inverse.mean(axis=0)


def _likewise(others: int) -> str:
    """Return the clause that counts the other trains to which a warning applies, if any."""
    return f" (and likewise for {counted(others, 'other train')})" if others > 0 else ""


def _creeping(train: Train, run: Run) -> Iterator[str]:
    """Yield a warning if a train slows to under a walking pace between two stops."""
    slow = [phase for phase in run.phases[1:] if 0 < phase.start_speed < WALKING_PACE]
    slow = [phase for phase in slow if phase.mode in ("hold", "power")]
    if slow:
        phase = min(slow, key=lambda phase: phase.start_speed)
        ahead = phase.end - phase.start
        before = [point for point in run.points if (phase.start - point.position) * ahead >= 0]
        start, end = before[-1], run.points[len(before)]
        is_last_leg = not any(point.name in train.stops for point in run.points[len(before) :])
        remedy = ""
        if is_last_leg and train.destination in train.times and not train.arrive_by:
            remedy = f", or arrive_by = true to let it reach {quoted(train.destination)} early"
        yield (
            f"train {quoted(run.name)} has so much time between {quoted(start.name)} and "
            f"{quoted(end.name)} that it slows to {phase.start_speed:.2f} m/s. "
            f"It probably wants a stop there{remedy}."
        )


def missed_meetings(solution: Solution) -> Iterator[str]:
    """Yield a warning for each fixed meeting that does not happen.

    That can be so in `check`, which goes by the times, or once trains are too late for one.
    """
    separation = solution.scenario.separation
    for fixed in separation.meetings if separation else ():
        if not any(fixed in each.fixed for each in details(solution).all_encounters):
            first, second = map(quoted, fixed.trains)
            yield (
                f"as they run, {first} and {second} do not meet at {quoted(fixed.at)}, as "
                "separation.meetings says they must."
            )


def _free_tunnels(scenario: Scenario) -> Iterator[str]:
    """Yield a warning for each stock with no tunnel resistance, if the line has tunnels."""
    if not scenario.line.tunnels:
        return
    for name, stock in scenario._stock_in_use.items():
        if not stock.tunnel_resistance:
            yield f"stock {quoted(name)} has no tunnel_resistance, so the tunnels cost it nothing."
