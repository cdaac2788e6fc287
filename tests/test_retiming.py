import json
from pathlib import Path

import pytest
from pytest import approx

import cases
import railax
from random_fleets import random_fleet

TABLE_9 = cases.fleet("glasgow-table-9") | {"separation": {"cycle": 3600}}


def test_the_comparison(command):
    status, out, _ = command("solve", TABLE_9, "--retime")
    assert status == 0
    assert "saves 1637.70 J/kg (3.24%): from 50483.52 as given to 48845.82" in out
    assert "Conflicts removed: 1" in out


def test_a_bound_on_the_shift(command):
    result = json.loads(command("solve", TABLE_9, "--retime", "--max-shift", "20", "--json")[1])
    largest = result["retiming"]["largest_shifts"][0]
    assert abs(largest["retimed"] - largest["given"]) == approx(20, abs=1e-4)
    assert 48845.9 < result["specific_energy"] < 50483.5
    assert command("solve", TABLE_9, "--max-shift", "20")[0] == 2


def test_a_timetable_that_cannot_be_driven_can_be_retimed():
    data = cases.line([0, 5000, 10000], {"times": {"A": 0, "B": 60, "C": 500}})
    retiming = railax.retime(railax.load(data))
    assert (retiming.given, retiming.saving, retiming.shifts[0].point) == (None, None, "B")


@pytest.mark.filterwarnings("ignore:.*wants a stop:railax.RailaxWarning")
@pytest.mark.parametrize(
    "data", [cases.fleet("glasgow-buffer-60"), *(random_fleet(k)[0] for k in range(15))]
)
def test_whole_seconds_can_be_driven_and_stay_apart(data):
    optimum = railax.solve(railax.load(data))
    rounded = railax.whole_seconds(optimum).scenario
    assert all(
        t % 1 == 0
        for train in rounded.trains
        for t in (*train.times.values(), *train.stops.values())
    )
    assert railax.check(rounded).status == "optimal"
    for train, run in zip(rounded.trains, optimum.trains, strict=True):
        assert train.times == approx(
            {p.name: p.departure for p in run.points if p.name in train.times}, abs=2
        )


def test_a_leg_with_under_a_second_to_spare_is_not_rounded_away():
    data = cases.line([0, 3000, 6000], {"stops": {"B": 10}, "duration": 500})
    least = railax.running_times(railax.load(data)).legs[0].minimum
    data["trains"][0] = {"stock": "emu", "name": "T1", "stops": {"B": 10}}
    data["trains"][0]["times"] = {"A": 0.6, "B": 10.65 + least, "C": 500}
    times = railax.whole_seconds(railax.solve(railax.load(data))).scenario.trains[0].times
    assert times["B"] - 10 - times["A"] >= least
    data["trains"][0] |= {"times": {"A": 0, "C": 500}, "windows": {"B": [200.2, 200.7]}}
    with pytest.raises(railax.InfeasibleError, match="whole seconds"):
        railax.whole_seconds(railax.solve(railax.load(data)))


def test_stop_times_need_a_feed(command):
    status, _, err = command("solve", TABLE_9, "--stop-times", "s.txt")
    assert (status, "did not come from GTFS" in err, Path("s.txt").exists()) == (2, True, False)
