"""Kinds of train: those that differ only in when they run.

A real timetable has hundreds of trains and a dozen kinds. Whatever does not depend on the times is
worked out once for each kind.
"""

from collections.abc import Hashable
from typing import NamedTuple, Protocol

import numpy as np

from railax._problem.parameters import Parameters
from railax._problem.passages import ByTrain, Passages


class TrackModel(Protocol):
    """The part of an engine that says how it models each train's track."""

    def route_numbers(self, trains: int) -> tuple[int, ...]: ...

    def route_key(self, number: int) -> Hashable: ...


class Kinds(NamedTuple):
    """The kinds of a fleet, numbered in the order of their first trains."""

    of_train: ByTrain
    first_trains: tuple[int, ...]  # by kind
    signatures: tuple[Hashable, ...]  # by kind. Equal ones mean the same kind in any two fleets

    @classmethod
    def of(cls, passages: Passages, parameters: Parameters, engine: TrackModel) -> "Kinds":
        """Sort the trains by their stock, their places, their stops and their bounds on speed."""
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
