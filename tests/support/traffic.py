"""Single track and loops, from their definitions and in metres, with no help from railax."""

import copy
import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from pytest import approx

import signalling

_ROUNDED = 2e-3  # s
_HARMLESS = "out of order in loops, which are all that they share"  # as a solution may be


class Use(NamedTuple):
    """Of one track by one train."""

    kind: str  # "block", "loop" or "stretch"
    ends: tuple[str, str]  # in the order of the line
    way: int
    entry: str
    since: float  # a position, as is the next
    until: float
    stops: bool
    exit: float | None  # its position, if the train gets there

    @property
    def track(self):
        return self.kind, self.ends, self.way * (self.kind != "stretch")


def uses(scenario, train):
    """Its blocks in running order, and then its stretches."""
    line, way = scenario["line"], signalling.heading(scenario, train)
    points = line["points"]
    x = {point["name"]: point["position"] for point in points}
    signals = [p["name"] for p in points if p.get("signal", True) or p in (points[0], points[-1])]
    loops = [set(pair) for pair in line.get("loops", ())]
    blocks = []
    for entry, since, until in signalling.holdings(scenario, train):
        exit = signals[signals.index(entry) + way]
        stops = any(way * x[entry] < way * x[s] <= way * x[exit] for s in train.get("stops", ()))
        kind = "loop" if {entry, exit} in loops else "block"
        far = x[exit] if way * x[exit] <= way * x[train.get("destination", signals[-1])] else None
        blocks.append(Use(kind, (entry, exit)[::way], way, entry, since, until, stops, far))
    stretches = sorted(
        [tuple(sorted(p, key=x.get)) for p in line.get("single_track", ())], key=lambda p: x[p[0]]
    )
    whole = []
    for ends in stretches[::way]:
        if inside := [b for b in blocks if x[ends[0]] <= x[b.ends[0]] < x[ends[1]]]:
            whole.append(inside[0]._replace(kind="stretch", ends=ends, until=inside[-1].until))
    return blocks + whole


class Hold(NamedTuple):
    train: int
    use: Use
    reserved: float
    released: float
    buffer: float
    passes: float  # the exit of a loop, or infinity

    @property
    def free(self):
        return self.released + self.buffer

    def later(self, seconds):
        return self._replace(
            reserved=self.reserved + seconds,
            released=self.released + seconds,
            passes=self.passes + seconds,
        )

    def clears(self, other):
        return self.free <= other.reserved + _ROUNDED

    def overlaps(self, other):
        return not (self.clears(other) or other.clears(self))


def units(scenario):
    """By the numbers of two trains of one unit, where it stands on the line, or else None."""
    names, points = [train["name"] for train in scenario["trains"]], scenario["line"]["points"]
    found = {}
    for each in scenario.get("connections", ()):
        if each.get("same_unit") and {each["arriving"], each["departing"]} <= set(names):
            a, b = names.index(each["arriving"]), names.index(each["departing"])
            at = scenario["trains"][a].get("destination", points[-1]["name"])
            in_a_siding = each.get("siding", at in (points[0]["name"], points[-1]["name"]))
            found[a, b] = None if in_a_siding else at
    return found


def holds(scenario, clocks):
    """By train, given a function from a position to the time at which each leaves it."""
    rule = scenario["separation"]
    buffers = np.atleast_1d(rule.get("buffer", 0)).tolist()
    x = {point["name"]: point["position"] for point in scenario["line"]["points"]}
    # For a unit that stands on the line, where it does, and when it leaves as its next train.
    stands = {(a, x[at]): clocks[b](x[at]) for (a, b), at in units(scenario).items() if at}
    return [
        [
            Hold(
                k,
                use,
                leaves(use.since) - rule.get("setup", 0),
                stands.get((k, use.until), leaves(use.until)) + rule.get("release", 0),
                buffers[min(k, len(buffers) - 1)],
                np.inf if use.exit is None or use.kind != "loop" else leaves(use.exit),
            )
            for use in uses(scenario, train)
        ]
        for k, (train, leaves) in enumerate(zip(scenario["trains"], clocks, strict=True))
    ]


def repeats(cycle, held):
    """Enough of them to reach from the first of these to the last."""
    span = max(each.free for each in held) - min(each.reserved for each in held)
    return range(-int(span / cycle) - 1, int(span / cycle) + 2) if cycle else [0]


def review(scenario, held):
    """Every fault, and every meeting."""
    cycle, names = scenario["separation"].get("cycle") or 0, [t["name"] for t in scenario["trains"]]
    every, faults, meetings = [each for own in held for each in own], [], []
    one_unit = units(scenario)
    comes = [min(each.reserved for each in own) for own in held]
    goes = [max(each.free for each in own) for own in held]
    for a, b in itertools.combinations_with_replacement(range(len(held)), 2):
        opposed = held[a][0].use.way != held[b][0].use.way
        # In a whole day, most pairs are never on the line together. Those that run the same way
        # must still do so in the order of the list.
        apart = goes[a] + _ROUNDED < comes[b] or (opposed and goes[b] + _ROUNDED < comes[a])
        if apart and not cycle:
            continue
        theirs = {each.use.track: each for each in held[b]}
        for k in repeats(cycle, held[a] + held[b]):
            if k == 0 and ((a, b) in one_unit or (opposed and (b, a) in one_unit)):
                continue
            if a < b or k > 0:
                pairs = [
                    (h, theirs[h.use.track].later(k * cycle))
                    for h in held[a]
                    if h.use.track in theirs
                ]
                found = _opposing(pairs) if opposed else _following(pairs, k >= 0)
                for kind, trains, place in found:
                    record = kind, tuple(names[each] for each in trains), place
                    (meetings if kind in ("crossing", "overtaking") else faults).append(record)

    loops = defaultdict(list)
    for each in every:
        if each.use.kind == "loop":
            loops[each.use.track] += [each.later(k * cycle) for k in repeats(cycle, every)]
    for inside in loops.values():
        for h in inside:
            there = [o for o in inside if o.reserved <= h.reserved and not o.clears(h)]
            same = sum((p.train, o.train) in one_unit for p in there for o in there)
            if len(there) - same > 2:
                faults.append(("three in a loop", tuple(names[o.train] for o in there), h.use.ends))
    return faults, meetings


def _opposing(pairs):
    for a, b in pairs:
        if a.overlaps(b):
            yield "head on", (a.train, b.train), a.use.ends
    for (a, b), (c, d) in itertools.pairwise(pairs):
        if a.clears(b) and d.clears(c):
            west, east = (a, c)[:: a.use.way]
            yield "crossing", (a.train, b.train), (west.use.ends[1], east.use.ends[0])


def _following(pairs, first_leads):
    pairs = [pair for pair in pairs if pair[0].use.kind != "stretch"]
    if not pairs:
        return
    leader, follower = pairs[0][:: 1 if first_leads else -1]
    if follower.released + _ROUNDED < leader.reserved:
        kind = "out of order" if any(a.use.kind == "block" for a, _ in pairs) else _HARMLESS
        yield kind, (follower.train, leader.train), leader.use.ends
    stood = False
    for pair in pairs:
        leader, follower = pair[:: 1 if first_leads else -1]
        if leader.use.kind == "loop":
            stood |= leader.use.stops
            continue
        if stood and follower.clears(leader):
            first_leads = not first_leads
        elif not leader.clears(follower):
            yield "two in a block", (leader.train, follower.train), leader.use.ends
        stood = False

    first_leads = pairs[0][0].reserved <= pairs[0][1].reserved
    for a, b in pairs:
        if a.passes < np.inf > b.passes and first_leads != (a.passes <= b.passes):
            yield "overtaking", (b.train, a.train)[:: 1 if first_leads else -1], a.use.ends
            first_leads = not first_leads


def audit_traffic(scenario, solution, step=1.0, is_late=False):
    """By the profiles, no two trains are on one track, and all is as it is reported.

    Once a train `is_late`, two whose first shared track is a loop may take it in either order.
    """
    held = holds(scenario, signalling.clocks_of(solution, step))
    faults, meetings = review(scenario, held)
    loops = [set(ends) for ends in scenario["line"].get("loops", ())] if is_late else []
    faults = [f for f in faults if not (f[0].startswith("out of order") and set(f[2]) in loops)]
    # A train with no clock time is placed by its gaps alone, which say nothing of a lone loop.
    floating = {t["name"] for t in scenario["trains"] if not (t.get("times") or t.get("windows"))}
    assert [f for f in faults if f[0] != _HARMLESS or floating.isdisjoint(f[1])] == []
    assert sorted(meetings) == sorted(solution.meetings)
    names, cycle = [t["name"] for t in scenario["trains"]], scenario["separation"].get("cycle")
    for gap in solution.separation:
        leader, follower = (held[names.index(name)] for name in gap[:2])
        kinds = ["stretch"] if leader[0].use.way != follower[0].use.way else ["block", "loop"]
        (b,) = (h for h in follower if h.use.entry == gap.point and h.use.kind in kinds)
        (a,) = (h for h in leader if h.use.track == b.use.track)
        error = gap.gap - gap.buffer - (b.reserved - a.free)
        assert error == approx(round(error / cycle) * cycle if cycle else 0, abs=_ROUNDED)
        assert not gap.conflict
    audit_connections(scenario, solution, step)


def audit_connections(scenario, solution, step=1.0):
    """By the profiles, no train leaves too soon after another, so no unit is in two places."""
    x = {point["name"]: point["position"] for point in scenario["line"]["points"]}

    def times_at(train, point):
        profile = solution.profile(train, step)
        return profile.time[abs(profile.position - x[point]) < 1e-6]

    for given, found in zip(scenario.get("connections", ()), solution.connections, strict=True):
        seconds = (
            times_at(given["departing"], found.at)[-1] - times_at(given["arriving"], found.at)[0]
        )
        assert found.at == given.get("at", found.at)
        assert found.seconds == approx(seconds, abs=_ROUNDED)
        assert seconds >= given.get("minimum", 0) - _ROUNDED


def gaps_in_order(scenario, clocks, solution):
    """What each gap has to spare, on single track with no cycle, in a solution's order."""
    queues, model = defaultdict(list), holds(scenario, signalling.clocks_of(solution, 50.0))
    for known, held in zip(
        *map(itertools.chain.from_iterable, (model, holds(scenario, clocks))), strict=True
    ):
        queues[held.use.track].append((known.reserved, held))
    for queue in queues.values():
        for (_, a), (_, b) in itertools.pairwise(sorted(queue, key=lambda pair: pair[0])):
            if a.use.kind == "block" or a.use.way != b.use.way:
                yield b.reserved - a.free


def mirrored(scenario):
    """The line seen from its other end, on which each train runs the other way."""
    image = copy.deepcopy(scenario)
    line, points = image["line"], scenario["line"]["points"]
    end = points[0]["position"] + points[-1]["position"]

    def steps(rows, before):
        """Each row starts where it ended, and the last of them far beyond the line."""
        starts = [*(row[0] for row in rows), max(rows[-1][0], points[-1]["position"]) + 2000]
        values = [before, *(row[1:] for row in rows)]
        return [[end - x, *value] for x, value in zip(starts, values, strict=True)][::-1]

    line["points"] = [point | {"position": end - point["position"]} for point in points[::-1]]
    limits = line.get("speed_limits", [])
    for stock in image["stock"].values():
        if own := stock.get("speed_limits"):
            stock["speed_limits"] = steps([*(r for r in limits if r[0] < own[0][0]), *own], [124.5])
    if limits:
        line["speed_limits"] = steps(limits, [124.5])
    if rows := line.get("gradients"):
        line["gradients"] = steps([[x, -slope] for x, slope in rows], [0])
    if rows := line.get("curves"):
        line["curves"] = steps([[row[0], row[-1], row[1]] for row in rows], [0, 0])
    line["tunnels"] = [[end - x - n, n, area] for x, n, area in line.get("tunnels", [])[::-1]]
    line["neutral_sections"] = [
        [end - b, end - a] for a, b in line.get("neutral_sections", [])[::-1]
    ]
    for train in image["trains"]:
        train.setdefault("origin", points[0]["name"])
        train.setdefault("destination", points[-1]["name"])
    return image
