import dataclasses
import itertools
import json
import re

import numpy as np
import pytest
from pytest import approx

import circuit
import railax
from coordinated import audit_coordination, net_kwh
from railax._runtime import progress
from railax._studies.coordination.moves import cheapest_moves
from railax._validation.data import to_data

pytestmark = pytest.mark.usefixtures("few_shapes")

STOCK = {
    "mass": 150e3,
    "traction_force": 1.0,
    "traction_power": 11.0,
    "braking_force": 1.0,
    "regeneration": 0.75,
    "resistance": [0.015, 0.0004, 0.0001],
}


def short_runs(*departures, **changes):
    """Trains that run 1 km in 90 s, and so power for about 15 s and brake for about 12 s."""
    trains = [
        {"name": f"T{k}", "stock": "metro", "times": {"A": time, "B": time + 90}}
        for k, time in enumerate(departures)
    ]
    substations = [{"position": x, "resistance": 0.015} for x in (0, 1000)]
    return {
        "line": {"points": [{"name": "A", "position": 0}, {"name": "B", "position": 1000}]},
        "stock": {"metro": STOCK},
        "trains": trains,
        "supply": {
            "voltage": 800,
            "max_voltage": 900,
            "resistance": 2e-5,
            "substations": substations,
        },
    } | changes


def departures(result):
    return [run.points[0].departure for run in result.solution.trains]


@pytest.fixture
def metro():
    """The first four trains of the example."""
    scenario = railax.example("metro")
    return dataclasses.replace(scenario, trains=scenario.trains[:4])


def test_two_trains_get_the_offset_that_trying_every_second_finds():
    result = railax.coordinate(railax.load(short_runs(100, 200)), max_shift=15)
    drawn = {
        offset: circuit.audit(railax.solve(railax.load(short_runs(100, 100 + offset))))["drawn_kwh"]
        for offset in range(70, 90)
    }
    assert np.diff(departures(result)) == approx(min(drawn, key=drawn.get), abs=1)
    assert result.solution.supply.drawn_kwh == approx(min(drawn.values()), rel=2e-3)
    before = result.given.supply.drawn_kwh
    assert result.saving == approx(1 - result.solution.supply.drawn_kwh / before)
    assert result.saving > 0.1


def test_a_train_is_coordinated_with_the_repeats_of_another():
    """In a cycle of 400 s, the first train sets out just after the repeat of the second stops."""
    points = [{"name": name, "position": x} for name, x in (("A", 0), ("S", 500), ("B", 1000))]
    data = short_runs(20, 320, line={"points": points}, separation={"cycle": 400, "active": []})
    result = railax.coordinate(railax.load(data), max_shift=15)
    first, second = departures(result)
    assert 70 <= first + 400 - second <= 85
    assert result.saving > 0.1
    circuit.audit(result.solution)


def test_a_coordinated_timetable_keeps_every_rule_and_beats_retiming(metro):
    result = railax.coordinate(metro)
    audit_coordination(result, 30)
    audited = circuit.audit(result.solution)
    assert audited["drawn_kwh"] < 0.9 * railax.retime(metro, max_shift=30).solution.supply.drawn_kwh
    assert result.original == metro
    assert {t % 1 for train in result.solution.scenario.trains for t in train.times.values()} == {0}
    assert railax.coordinate(metro).solution.scenario == result.solution.scenario
    comparison = json.loads(json.dumps(result.to_dict()))["retiming"]
    saved = comparison["given_supply"]["drawn_kwh"] - audited["drawn_kwh"]
    assert comparison["saved_kwh"] == approx(saved, rel=1e-2)


def test_a_cap_on_the_peak_is_kept(metro):
    result = railax.coordinate(metro, max_peak="3.2 MW")
    assert circuit.audit(result.solution)["peak_kw"] <= 3200 < result.given.supply.peak_kw / 2
    audit_coordination(result, 30)


def test_a_cap_that_one_train_alone_breaks_gives_the_lowest_peak_with_a_warning():
    alone = railax.solve(railax.load(short_runs(100))).supply.peak_kw
    with pytest.warns(railax.RailaxWarning, match="cap of 500 kW: the lowest") as caught:
        result = railax.coordinate(railax.load(short_runs(100, 100)), max_peak=5e5)
    assert result.solution.supply.peak_kw == approx(alone, rel=0.02)
    assert f"{result.solution.supply.peak_kw:,.0f} kW" in str(caught[0].message)


def test_rounding_that_breaks_the_cap_says_so():
    result = railax.coordinate(railax.load(short_runs(120, 120)), max_shift=12, max_peak="2.5 MW")
    with pytest.warns(railax.RailaxWarning) as caught:
        rounded = railax.whole_seconds(result, round_to=120)
    assert departures(rounded) == [120, 120]
    limits, cap = (str(each.message) for each in caught)
    assert "within the limits of the retiming, so" in limits
    assert "cap of 2,500 kW: in steps of 120 s" in cap


@pytest.mark.parametrize("nearest", [False, True])
def test_rounding_keeps_the_limits_and_each_trains_time_from_end_to_end(nearest):
    result = railax.coordinate(railax.load(short_runs(100, 100)), max_shift=8, nearest=nearest)
    assert max(abs(time - 100) for time in departures(result)) > 5  # so nearer to 90 or 110
    rounded = railax.whole_seconds(result, round_to=10)
    assert departures(rounded) == [100, 100]
    audit_coordination(rounded, 8)


def test_rounding_keeps_an_arrival_window_and_a_second_time_changes_nothing(metro):
    first, *others = metro.trains
    window = 8 * 3600 + 170, 8 * 3600 + 190
    first = dataclasses.replace(first, arrival_windows={"Museum": window})
    scenario = dataclasses.replace(metro, trains=(first, *others), separation=None)
    rounded = railax.whole_seconds(railax.coordinate(scenario), round_to=5)
    (museum,) = (point for point in rounded.solution.trains[0].points if point.name == "Museum")
    assert window[0] - 1e-6 <= museum.arrival <= window[1] + 1e-6
    assert railax.whole_seconds(rounded).solution.scenario == rounded.solution.scenario


def test_a_journey_may_be_rounded_to_the_step_with_no_warning():
    result = railax.coordinate(railax.load(short_runs(100, 100)), max_shift=20)
    for train in railax.whole_seconds(result, round_to=20).solution.scenario.trains:
        assert train.times["A"] in (80, 100, 120)
        assert train.times["B"] in (180, 200)
        assert train.times["B"] - train.times["A"] in (80, 100)


def test_trains_that_the_supply_cannot_carry_together_are_moved_apart():
    data = short_runs(100, 100)
    data["supply"]["substations"] = [{"position": 0, "resistance": 0.055}]
    scenario = railax.load(data)
    with pytest.raises(railax.InfeasibleError, match="cannot carry"):
        _ = railax.solve(scenario).supply
    result = railax.coordinate(scenario)
    assert result.saving is None
    circuit.audit(result.solution)


def test_the_limits_of_retiming_hold(metro):
    result = railax.coordinate(metro, max_early=0, max_late=10, keep="Museum")
    moves = {(each.train, each.point): each.seconds for each in result.shifts}
    assert -1e-6 < min(moves.values()) < 1 < max(moves.values()) < 10 + 1e-6
    assert [moves[train.name, "Museum"] for train in metro.trains] == approx([0] * 4, abs=1e-6)
    assert not any(each.seconds for each in railax.coordinate(metro, max_shift=0).shifts)


def test_a_connection_is_kept_where_breaking_it_would_pay():
    data = short_runs(100, 200)
    data["trains"][1] |= {"origin": "B", "destination": "A", "times": {"B": 200, "A": 290}}
    assert np.diff(departures(railax.coordinate(railax.load(data)))) < 90
    data["connections"] = [{"arriving": "T0", "departing": "T1", "minimum": 5}]
    result = railax.coordinate(railax.load(data))
    audit_coordination(result, 30)


def test_a_time_to_arrive_by_moves_with_the_departure():
    data = short_runs(100, 200)
    for train in data["trains"]:
        train["arrive_by"] = True
    result = railax.coordinate(railax.load(data))
    audit_coordination(result, 30)
    assert result.saving > 0.1
    for train in result.solution.scenario.trains:
        assert train.times["B"] - train.times["A"] == approx(90, abs=1e-3)


def test_no_clock_time_moves_to_before_midnight():
    data = short_runs(0, 0)
    for train, times in zip(
        data["trains"], (("00:00", "00:01:30"), ("00:01", "00:02:30")), strict=True
    ):
        train["times"] = dict(zip("AB", times, strict=True))
    first, second = departures(railax.coordinate(railax.load(data)))
    assert first >= 0
    assert 70 <= second - first <= 85


def test_ends_move_where_that_alone_keeps_the_trains_apart():
    points = [{"name": name, "position": x} for name, x in (("A", 0), ("S", 500), ("B", 1000))]
    scenario = railax.load(short_runs(100, 170, line={"points": points}, separation={"buffer": 5}))
    with pytest.raises(railax.InfeasibleError):
        railax.retime(scenario, max_shift=30)
    result = railax.coordinate(scenario)
    assert result.given.conflicts
    audit_coordination(result, 30)
    with pytest.raises(railax.InfeasibleError):
        railax.coordinate(scenario, max_shift=5)


def test_times_that_cannot_be_driven_need_nearest():
    data = short_runs(100, 200)
    data["trains"][0]["times"]["B"] = 150
    with pytest.raises(railax.InfeasibleError):
        railax.coordinate(railax.load(data))
    result = railax.coordinate(railax.load(data), nearest=True)
    assert {move.train for move in result.solution.moves} == {"T0"}
    audit_coordination(result, 30)
    assert result.saving > 0.05


def test_times_that_cannot_be_solved_leave_the_retimed_ones_with_a_warning(no_convergence):
    passes = []
    no_convergence(lambda problem: bool(passes))
    with pytest.warns(railax.RailaxWarning, match="no better than retiming"):
        result = railax.coordinate(
            railax.load(short_runs(100, 200)), progress=lambda *figures: passes.append(figures)
        )
    assert departures(result) == approx([100, 200])


@pytest.mark.slow
def test_trains_whose_other_runs_cannot_be_solved_still_move_whole(no_convergence, metro):
    stages = []
    no_convergence(lambda problem: "Tabulating the runs" in stages[-1])
    with progress.listening(lambda names, detail: stages.append(names)):
        result = railax.coordinate(metro)
    audit_coordination(result, 30)
    assert result.saving > 0.05
    retimed = railax.retime(metro, max_shift=30).solution
    assert result.solution.energy_kwh == approx(retimed.energy_kwh, rel=1e-5)


def test_progress_is_reported_and_a_time_limit_stops_the_search(metro):
    passes = []
    result = railax.coordinate(metro, progress=lambda *figures: passes.append(figures))
    counts, kwh, peaks = zip(*passes, strict=True)
    assert counts == tuple(range(1, len(passes) + 1))
    assert min(kwh) == approx(net_kwh(result.solution), rel=0.02)  # they are estimates
    assert peaks[np.argmin(kwh)] == approx(result.solution.supply.peak_kw, rel=0.1)
    passes.clear()
    hurried = railax.coordinate(metro, time_limit=0, progress=lambda *x: passes.append(x))
    assert passes == []
    assert 0 <= hurried.saving < 0.02


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"max_peak": 0}, "max_peak must be a positive number of watts"),
        ({"max_peak": "8 km"}, 'such as "8 MW", not "8 km"'),
        ({"max_peak": 8}, "8 W"),
        ({"max_shift": -1}, "at least 0 seconds"),
        ({"keep": "C"}, "C"),
        ({"progress": 1}, "progress must be a function"),
    ],
)
def test_a_bad_argument_is_refused(arguments, words):
    with pytest.raises(railax.ScenarioError, match=re.escape(words)):
        railax.coordinate(railax.load(short_runs(100, 200)), **arguments)


def test_a_scenario_with_no_supply_is_refused():
    with pytest.raises(railax.ScenarioError, match=r"needs a supply.*use retime"):
        railax.coordinate(railax.example("glasgow-edinburgh"))


def test_the_command_reports_the_figures_of_the_timetable_that_it_saves(command, metro):
    options = "--max-shift", "20", "--max-peak", "4 MW", "--save", "new.toml", "--json"
    printed = json.loads(command("coordinate", to_data(metro, as_clock=True), *options)[1])
    saved = railax.load("new.toml")
    audited = circuit.audit(railax.solve(saved))
    assert printed["supply"]["drawn_kwh"] == approx(audited["drawn_kwh"], rel=1e-3)
    assert printed["supply"]["peak_kw"] == approx(audited["peak_kw"], rel=1e-3)
    assert audited["peak_kw"] <= 4000
    assert saved.tariff == metro.tariff
    assert abs(saved.prescribed_times - metro.prescribed_times).max() == 20


@pytest.mark.parametrize("seed", range(5))
def test_the_cheapest_moves_are_those_that_trying_every_combination_finds(seed):
    rng = np.random.default_rng(seed)
    cost = np.where(
        rng.random((1 + seed % 3, 4, 4)) < 0.3, np.inf, rng.random((1 + seed % 3, 4, 4))
    )

    def total(moves):
        return sum(leg[a, b] for leg, (a, b) in zip(cost, itertools.pairwise(moves), strict=True))

    every = [(*moves, moves[0]) for moves in itertools.product(range(4), repeat=len(cost))]
    assert tuple(cheapest_moves(cost)) == min(every, key=total)
    assert cheapest_moves(cost + np.inf) is None
