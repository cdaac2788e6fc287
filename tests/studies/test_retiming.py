import json
from pathlib import Path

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
    assert (retiming.given, retiming.saving, retiming.shifts[0].point) == (None, None, "B")


def test_stop_times_need_a_feed(command):
    status, _, err = command("solve", TABLE_9, "--stop-times", "s.txt", status=None)
    assert (status, "did not come from GTFS" in err, Path("s.txt").exists()) == (2, True, False)
