"""The numbers that say how a fleet can be driven, and the kinds of train that share them.

Nothing here depends on when the trains run. The times belong to the event graph.
"""

from collections.abc import Hashable
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float

from railax._driving.forces import Forces, fleet_sheet
from railax._numerics.arrays import AnyArray, stacked
from railax._railway.scenario import Scenario
from railax._timetable.passages import ByTrain, Passages

_ByEvent = Float[AnyArray, " events"]


class Parameters(NamedTuple):
    """The numbers of a scenario that the driving depends on.

    Each field is a NumPy array, unless JAX is tracing one of its entries.
    """

    position: Float[AnyArray, " passages"]  # times the heading, so that it rises along every run
    lowest_speed: _ByEvent  # where the speed is given, this is that speed
    highest_speed: _ByEvent
    speed_penalty: _ByEvent  # on the section that ends at each event
    forces: Forces  # by train
    balances: Float[AnyArray, "3 trains"]  # each train's `Forces.balancing_speeds`
    weight: Float[AnyArray, " trains"]  # of each train's energy, relative to the fleet's mean
    clock_rate: _ByEvent  # what the auxiliaries add to the cost if an event is a second later

    @classmethod
    def of(cls, scenario: Scenario, passages: Passages) -> "Parameters":
        """Gather a scenario's numbers into arrays by passage, by event and by train."""
        stock = scenario._stock_in_use
        column = {name: k for k, name in enumerate(stock)}
        stock_of_train = np.array([column[train.stock] for train in scenario.trains])
        laws = [Forces.of(each) for each in stock.values()]
        rows = (
            (each._weight, each._auxiliary, *law.balancing_speeds(), *law.numbers)
            for law, each in zip(laws, stock.values(), strict=True)
        )
        by_stock = stacked([v for row in rows for v in row]).reshape(len(stock), -1)
        table = by_stock.T[:, stock_of_train]
        # The table has a column for each train, and its rows are in the order of `rows`.
        (weight, auxiliary), balances, forces = table[:2], table[2:5], table[5:]
        sheet, mean_weight = fleet_sheet(laws), weight.mean()
        auxiliary_rate = auxiliary / mean_weight

        def by_event(key: str) -> _ByEvent:
            return passages.spread(passages.given[key], scenario._numbers(key))

        points = stacked([point.position for point in scenario.line.points])
        heading = passages.heading[passages.train].astype(float)
        bounded = passages.given["speed_windows"]
        lowest, highest = scenario._numbers("speed_windows").reshape(-1, 2).T
        return cls(
            position=points[passages.point] * heading + passages.beyond,
            lowest_speed=by_event("speeds") + passages.spread(bounded, lowest),
            highest_speed=passages.spread(bounded, highest, np.inf),
            speed_penalty=by_event("penalties"),
            forces=Forces._make([*forces, sheet and sheet.take(stock_of_train)]),
            balances=balances,
            weight=weight / mean_weight,
            clock_rate=passages.spread(passages.last, auxiliary_rate)
            - passages.spread(passages.first, auxiliary_rate),
        )


class TrackModel(Protocol):
    """The part of an engine that says how it models each train's track."""

    def route_numbers(self, trains: int) -> tuple[int, ...]:
        """Give each train a number, such that trains with one number have the same track model."""

    def route_key(self, number: int) -> Hashable:
        """Return a key to the track model of a route number, which compares between fleets."""


class Kinds(NamedTuple):
    """The kinds of train in a fleet. Trains of one kind differ only in when they run.

    A real timetable has hundreds of trains and a dozen kinds, which are numbered in the order of
    their first trains. Whatever does not depend on the times is worked out once for each kind.
    """

    of_train: ByTrain  # each train's kind
    first_trains: tuple[int, ...]  # the first train of each kind
    signatures: tuple[Hashable, ...]  # a key for each kind, which compares between fleets

    @classmethod
    def of(cls, passages: Passages, parameters: Parameters, engine: TrackModel) -> "Kinds":
        """Group the trains into kinds, by stock, track, positions, stops and bounds on speed."""
        count, sheet = len(passages), parameters.forces.sheet
        speed_is_given = np.zeros(count)
        speed_is_given[passages.given_speed] = 1.0
        speeds = parameters.lowest_speed, parameters.highest_speed, parameters.speed_penalty
        by_passage = np.column_stack(
            [parameters.position, speed_is_given, *(each[:count] for each in speeds)]
        )
        curves = [] if sheet is None else [sheet.first, sheet.deceleration]
        by_train = np.column_stack([*parameters.forces.numbers, *curves, parameters.weight])
        routes = engine.route_numbers(len(by_train))

        firsts: dict[tuple[int, bytes, bytes], int] = {}
        first_alike = []
        for train, (start, end) in enumerate(zip(passages.first, passages.last + 1, strict=True)):
            key = routes[train], by_train[train].tobytes(), by_passage[start:end].tobytes()
            first_alike.append(firsts.setdefault(key, train))
        tables = b"" if sheet is None else np.asarray(sheet.tables.array).tobytes()
        signatures = tuple((engine.route_key(route), tables, *rest) for route, *rest in firsts)
        first_trains = tuple(firsts.values())
        return cls(np.searchsorted(first_trains, first_alike), first_trains, signatures)
