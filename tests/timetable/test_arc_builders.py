"""A new kind of constraint is one builder of arcs, and every study then keeps it."""

import numpy as np
import pytest
from pytest import approx

import cases
import railax
from railax._timetable import graph
from railax._timetable.arcs import Arcs, Kind

CHANGE = 640.5  # s, from the first train's departure from B to the second one's passing it


def connection(scenario, passages):
    if len(scenario.trains) < 2:
        return Arcs.join([])
    first, second = passages.at(np.array([0, 1]), np.array([1, 1]))
    return Arcs.of(Kind.CONNECTION, first, second, np.array([CHANGE]))


@pytest.fixture
def connect(monkeypatch):
    """A function that adds the builder."""
    return lambda: monkeypatch.setattr(graph, "ARC_BUILDERS", [*graph.ARC_BUILDERS, connection])


def fleet(**second):
    data = cases.pair() | {"separation": {"buffer": 0}}
    data["trains"][1] |= {"times": {"A": 600, "D": 1400}} | second
    return railax.load(data)


def change(solution):
    first, second = ({p.name: p.departure for p in run.points}["B"] for run in solution.trains)
    return second - first


def test_solve_keeps_a_new_kind_of_constraint_at_a_cost(connect):
    free = railax.solve(fleet())
    assert change(free) < CHANGE - 10
    connect()
    solution = railax.solve(fleet())
    assert change(solution) == approx(CHANGE, abs=1e-3)
    assert solution.cost > free.cost


def test_nearest_moves_two_times_equally_to_keep_a_new_kind_of_constraint(connect):
    data = cases.pair() | {"separation": {"buffer": 0}}
    data["trains"][0]["times"] = {"A": 0, "B": 290, "D": 900}
    data["trains"][1]["times"] = {"A": 660, "B": 910, "D": 1500}
    assert railax.nearest(railax.load(data)).moves == ()
    connect()
    short = CHANGE - (910 - 290)
    assert railax.nearest(railax.load(data)).moves == (
        ("T1", "B", approx(-short / 2, abs=1e-3)),
        ("T2", "B", approx(short / 2, abs=1e-3)),
    )


def test_whole_seconds_round_a_new_kind_of_constraint_up(connect):
    connect()
    rounded = railax.whole_seconds(railax.solve(fleet()))
    first, second = (train.times["B"] for train in rounded.scenario.trains)
    assert second - first == 641


def test_a_replan_keeps_a_new_kind_of_constraint_after_a_delay(connect):
    free = railax.replan(railax.solve(fleet()), time=100, delays={"T1": 60})
    assert change(free.solution) < CHANGE - 10
    connect()
    new = railax.replan(railax.solve(fleet()), time=100, delays={"T1": 60})
    assert change(new.solution) == approx(CHANGE, abs=1e-3)


def test_the_search_for_the_order_keeps_a_new_kind_of_constraint(connect):
    data = cases.pair() | {"separation": {"rule": "blocking-time"}}
    data["line"]["loops"] = [["B", "C"]]
    data["trains"][1]["times"] = {"A": 600, "D": 1400}
    assert change(railax.solve(railax.load(data))) < CHANGE - 10
    connect()
    assert change(railax.solve(railax.load(data))) == approx(CHANGE, abs=1e-3)
