"""The best of all the orders of a few trains, by trying each. railax only drives them."""

import itertools
import math

import railax
import traffic
from railax._solve.answer import case_for, solve_or_raise
from railax._solve.relaxation import is_impossible
from railax._solve.solve_case import solve_case
from railax._timetable.occupancy import STRETCH
from railax._timetable.order import Order

_MOST_ORDERS = 500


class TooManyOrders(Exception):
    """Where three trains share several loops, the ways multiply by up to six for each."""


def _ways(pairs, cycles):
    """Track by track, the first repeat of the second train that follows the first."""
    values, opposed = (
        range(-3, 5) if cycles else (0, 1),
        pairs and pairs[0][0].way != pairs[0][1].way,
    )
    if opposed:
        return [
            list(zip(pairs, way, strict=True))
            for way in itertools.combinations_with_replacement(values, len(pairs))
        ]
    ways, stood = [([], 0)], (False, False)
    for a, b in pairs:
        if a.kind == "loop":
            stood = stood[0] or a.stops, stood[1] or b.stops
        elif a.kind == "block":
            steps = range(-stood[1], stood[0] + 1)
            ways = [
                ([*way, ((a, b), m + d)], m + d)
                for way, m in ways
                for d in steps
                if m + d in values
            ]
            stood = False, False
    return [way for way, _ in ways]


def costs(data):
    """Of each order that can be driven. With a cycle there must be no loops."""
    case, cycles = case_for(railax.load(data)), "cycle" in data["separation"]
    uses, held = [traffic.uses(data, train) for train in data["trains"]], case.gaps.occupancy
    names = [point["name"] for point in data["line"]["points"]]
    keys = zip(
        held.train.tolist(), held.block.tolist(), (held.kind == STRETCH).tolist(), strict=True
    )
    number = {(train, names[block], whole): k for k, (train, block, whole) in enumerate(keys)}

    def row(a, mine, b, theirs, repeat):
        whole = mine.kind == "stretch"
        return number[a, mine.entry, whole], number[b, theirs.entry, whole], repeat

    def may_work(rows):
        return not is_impossible(case.in_order(Order(tuple(rows))))

    def shared(*trains):
        tracks = [{use.track: use for use in uses[k]} for k in trains]
        return [
            tuple(own[t] for own in tracks) for t in tracks[0] if all(t in own for own in tracks)
        ]

    decisions, trains = [], range(len(uses))
    for a, b in itertools.combinations(trains, 2):
        options = (
            [
                each
                for (mine, theirs), m in way
                for each in (row(a, mine, b, theirs, m), row(b, theirs, a, mine, 1 - m))
                if cycles or each[2] == 0
            ]
            for way in _ways(shared(a, b), cycles)
        )
        decisions.append(list(filter(may_work, options)))
    for three in itertools.combinations(trains, 3):
        for own in (own for own in shared(*three) if own[0].kind == "loop"):
            pairs = itertools.permutations(zip(three, own, strict=True), 2)
            decisions.append([[row(*first, *second, 0)] for first, second in pairs])

    orders = [
        [
            row(k, use, k, use, 1)
            for k in trains
            for use in uses[k]
            if cycles and use.kind == "block"
        ]
    ]
    for options in decisions:
        orders = [rows + more for rows in orders for more in options if may_work(rows + more)]
        if len(orders) > _MOST_ORDERS:
            raise TooManyOrders
    for rows in orders:
        tried = solve_case(case.in_order(Order(tuple(rows))))
        yield solve_or_raise(tried.case).cost if tried.succeeded else math.inf
