"""A train waits where it would otherwise creep, and a tail that no gap covers gets a warning."""

import math

import pytest
from pytest import approx

import cases
import level_odes
import railax
from railax._solve.answer import answer, case_for
from traffic import audit_traffic

pytestmark = [
    pytest.mark.usefixtures("few_shapes"),
    pytest.mark.filterwarnings("ignore:.*braking distance"),
]


def slowest(solution):
    phases = (phase for run in solution.trains for phase in run.phases[1:])
    speeds = (p.start_speed for p in phases if p.start_speed and p.mode in ("hold", "power"))
    return min(speeds, default=math.inf)


def held_up(**keys):
    """The first train must leave B to the second, and then has eleven minutes for 400 m."""
    first = {
        "times": {"A": 0, "D": 1500},
        "stops": {"B": 10, "C": 30},
        "windows": {"C": [1000, 1000]},
    } | keys
    follower = {"destination": "B", "times": {"A": 300, "B": 600}}
    rule = {"rule": "blocking-time", "clear_sections": 0}
    data = cases.line([0, 4000, 4400, 9000], first, follower, separation=rule)
    data["stock"]["emu"]["resistance"] = [0.02, 1e-4, 4e-5]
    return data


def to_a_terminus(**keys):
    return held_up(destination="C", times={"A": 0, "C": 1000}, stops={"B": 10}, windows={}, **keys)


@pytest.mark.parametrize("cell", [None, 200])
def test_a_train_waits_at_its_stop_for_under_a_thousandth_more(cell):
    scenario = railax.load(held_up())
    least = answer(case_for(scenario, cell=cell)).result.optimum
    assert least.time[least.case.passages.arrival[2]] == approx(970, abs=0.1)
    solution = railax.solve(scenario, cell=cell)
    assert slowest(solution) > 1
    assert least.cost < solution.cost < 1.001 * least.cost
    assert solution.trains[0].points[2].arrival < 300 + 400 / 1
    audit_traffic(held_up(), solution)


def test_a_re_plan_with_no_delay_keeps_the_wait():
    for data in held_up(), to_a_terminus(arrive_by=True):
        plan = railax.solve(railax.load(data))
        new = railax.replan(plan, time=100).solution
        assert new.trains[0].points[1].arrival == approx(plan.trains[0].points[2].arrival, abs=0.5)


def test_a_train_that_creeps_into_its_terminus_is_told_of_arrive_by():
    with pytest.warns(railax.RailaxWarning, match='arrive_by = true to let it reach "C" early'):
        creeping = railax.solve(railax.load(to_a_terminus()))
    solution = railax.solve(railax.load(to_a_terminus(arrive_by=True)))
    assert slowest(creeping) < 1 < slowest(solution)
    assert solution.trains[0].points[-1].arrival < 700
    assert solution.cost == approx(creeping.cost, rel=1e-3)
    assert railax.nearest(solution.scenario).moves == ()


def test_a_time_to_arrive_by_is_still_the_latest():
    def run(seconds, **keys):
        return railax.load(cases.line([0, 4000], {"times": {"A": 0, "B": seconds}} | keys))

    exact, by = railax.solve(run(300)), railax.solve(run(300, arrive_by=True))
    assert by.trains[0].points[1][1:] == approx(exact.trains[0].points[1][1:], rel=1e-5)
    assert railax.running_times(by.scenario).legs[0].allowed == 300
    half = (level_odes.flat_out(4000)[0] - 120) / 2
    moves = railax.nearest(run(120, arrive_by=True)).moves
    assert [move.seconds for move in moves] == approx([-half, half], abs=0.02)


def test_arrive_by_needs_a_last_time():
    with pytest.raises(railax.ScenarioError, match='arrive_by needs a time at "B"'):
        railax.load(cases.line([0, 4000], {"duration": 300, "arrive_by": True}))


@pytest.mark.parametrize(
    ("length", "leaves", "fouls"), [(650, 360, True), (200, 360, False), (650, 620, False)]
)
def test_a_tail_that_starts_on_single_track_in_use_draws_a_warning(length, leaves, fouls, recwarn):
    goods = {"origin": "C", "times": {"C": leaves, "E": leaves + 480}}
    local = {"origin": "E", "destination": "A", "times": {"E": 0, "C": 300, "A": 600}}
    data = cases.line(
        [0, 4750, 5000, 5250, 10000], goods, local, separation={"rule": "blocking-time"}
    )
    data["line"]["points"][2]["signal"] = False
    data["line"]["single_track"] = [["A", "B"], ["D", "E"]]
    data["stock"]["long"] = data["stock"]["emu"] | {"length": length}
    data["trains"][0]["stock"] = "long"
    railax.check(railax.load(data))
    words = '"T1" starts with its tail in the single track from "B" to "A", while "T2" is there'
    assert any(words in str(each.message) for each in recwarn) == fouls
