import json
import pickle
from pathlib import Path

import pytest
from pytest import approx

import cases
import railax

TABLE_9 = cases.fleet("glasgow-table-9") | {"separation": {"cycle": 3600}}


def test_the_command_reports_the_saving_and_the_conflicts_removed(command):
    status, out, _ = command("solve", TABLE_9, "--retime")
    assert status == 0
    assert "saves 1637.70 J/kg (3.24%): from 50483.52 as given to 48845.82" in out
    assert "Conflicts removed: 1" in out


def test_max_shift_bounds_how_far_a_time_moves(command):
    result = json.loads(command("solve", TABLE_9, "--retime", "--max-shift", "20", "--json")[1])
    largest = result["retiming"]["largest_shifts"][0]
    assert abs(largest["retimed"] - largest["given"]) == approx(20, abs=1e-4)
    assert 48845.9 < result["specific_energy"] < 50483.5
    command("solve", TABLE_9, "--max-shift", "20", status=2)


def test_a_timetable_that_cannot_be_driven_can_be_retimed():
    data = cases.line([0, 5000, 10000], {"times": {"A": 0, "B": 60, "C": 500}})
    retiming = railax.retime(railax.load(data))
    assert (retiming.given, retiming.saving, retiming.savings) == (None, None, None)
    assert retiming.shifts[0].point == "B"


def test_stop_times_need_a_feed(command):
    status, _, err = command("solve", TABLE_9, "--stop-times", "s.txt", status=None)
    assert (status, "did not come from GTFS" in err, Path("s.txt").exists()) == (2, True, False)


def minutes(*trains, **tables):
    """Stopping trains whose first leg is too quick for the least energy, and the next too slow."""
    stops = {"B": 30, "C": 30}
    trains = [{"times": dict(zip("ABCD", times, strict=True)), "stops": stops} for times in trains]
    return cases.line([0, 4000, 8000, 12000], *trains, **tables)


UNEVEN = minutes((0, 240, 660, 840))


def shifts(retiming):
    return {each.point: round(each.seconds, 3) for each in retiming.shifts if each.point in "BC"}


def cost_with(times):
    return railax.solve(railax.load(minutes(times))).cost


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        # Unhindered, the three legs would take 260 s each.
        ({}, {"B": 50, "C": -80}),
        ({"max_shift": 20, "max_late": 5}, {"B": 5, "C": -20}),
        ({"max_shift": 20, "max_early": 0}, {"B": 20, "C": 0}),
        ({"max_early": 0}, {"B": 90, "C": 0}),
        ({"max_late": 0}, {"B": 0, "C": -105}),
        ({"max_shift": 0, "max_late": 59}, {"B": 59, "C": 0}),
        ({"keep": ["B"]}, {"B": 0, "C": -105}),
        ({"keep": "C", "max_shift": 60}, {"B": 60, "C": 0}),
    ],
    ids=str,
)
def test_times_move_only_within_the_limits(limits, expected):
    assert shifts(railax.retime(railax.load(UNEVEN), **limits)) == approx(expected, abs=0.01)


def test_the_command_takes_the_limits_only_with_retime(command):
    options = "--max-early", "0", "--max-late", "59", "--keep", "D"
    result = json.loads(command("solve", UNEVEN, "--retime", *options, "--json")[1])
    times = [point["departure"] for point in result["trains"][0]["points"]]
    assert times == approx([0, 299, 660, 840], abs=1e-3)
    for option in zip(options[::2], options[1::2], strict=True):
        _, _, err = command("solve", UNEVEN, *option, status=2)
        assert f"{option[0]} bounds what --retime may do" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"keep": ["b"]}, 'Did you mean "B"'),
        ({"keep": 3}, "there is no point"),
        ({"max_early": -1}, "to an earlier time must be at least 0"),
        ({"max_late": "soon"}, "to a later time must be at least 0"),
    ],
    ids=str,
)
def test_a_bad_limit_is_refused(arguments, message):
    with pytest.raises(railax.ScenarioError, match=message):
        railax.retime(railax.load(UNEVEN), **arguments)


def test_a_point_to_keep_must_have_a_time():
    data = cases.line([0, 5000, 10000], {"times": {"A": 0, "C": 500}})
    with pytest.raises(railax.ScenarioError, match='no train has a time at "B"'):
        railax.retime(railax.load(data), keep="B")


def test_a_kept_time_that_nearest_had_to_move_draws_a_warning():
    scenario = railax.load(minutes((0, 120, 660, 840)))
    with pytest.warns(railax.RailaxWarning, match='1 time to keep had to move: "T1" at "B"'):
        retiming = railax.retime(scenario, nearest=True, keep="B")
    assert shifts(retiming)["B"] == 0


def test_the_saving_is_split_into_driving_rounding_and_retiming(command):
    scenario = railax.load(UNEVEN)
    given, within_30, best = map(
        cost_with, [(0, 240, 660, 840), (0, 270, 630, 840), (0, 290, 580, 840)]
    )
    ordinary = railax.baseline(railax.solve(scenario)).cost
    expected = ordinary - given, given - within_30, within_30 - best
    assert min(expected) > 10
    assert railax.retime(scenario).savings == approx(expected, abs=1e-3)

    result = json.loads(command("solve", UNEVEN, "--retime", "--json")[1])["retiming"]["savings"]
    assert result == approx(
        dict(zip(("driving", "rounding", "retiming"), expected, strict=True)), abs=1e-3
    )
    rows = [line.split() for line in command("solve", UNEVEN, "--retime")[1].splitlines()]
    (rounding,) = (row for row in rows if row[:1] == ["Rounding"])
    assert rounding[-2:] == [f"{expected[1]:.2f}", f"{expected[1] / ordinary:.1%}"]


def test_rounding_is_counted_only_inside_the_limits_and_for_whole_minutes():
    savings = railax.retime(railax.load(UNEVEN), max_early=0, max_late=59).savings
    given, within_30, best = (cost_with((0, 240 + late, 660, 840)) for late in (0, 30, 59))
    assert savings[1:] == approx((given - within_30, within_30 - best), abs=1e-3)
    assert railax.retime(railax.load(minutes((0, 241, 660, 840)))).savings.rounding == 0


def test_nothing_is_put_down_to_rounding_if_it_takes_more_to_keep_the_trains_apart():
    data = minutes((0, 240, 780, 960), (600, 840, 1140, 1440), separation={"buffer": 0})
    retiming = railax.retime(railax.load(data))
    assert retiming.given.conflicts[0].gap < -60
    assert retiming.savings[1:] == (0, approx(retiming.given.cost - retiming.solution.cost))


def test_after_nearest_the_given_timetable_is_the_one_that_nearest_gives():
    """The gap at the signal has no prescribed time, so `check` would find a conflict there."""
    first, second = {"times": {"A": 0, "D": 600}}, {"times": {"A": 330, "D": 930}}
    data = cases.line([0, 4000, 8000, 12000], first, second, separation={"buffer": 0})
    scenario = railax.load(data)
    assert railax.check(scenario).conflicts
    retiming = railax.retime(scenario, nearest=True)
    assert not retiming.given.conflicts
    assert retiming.given.cost == approx(railax.nearest(scenario).cost, rel=1e-9)


def test_a_retiming_keeps_its_savings_through_a_pickle():
    retiming = railax.retime(railax.load(UNEVEN))
    assert pickle.loads(pickle.dumps(retiming)).savings == approx(retiming.savings)
