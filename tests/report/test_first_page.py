"""The report's first page: before and after, energy for each train-km, and what moved."""

import re

import numpy as np
import pytest
from pytest import approx
from signalled import blocking, day
from wording import page_of, section, tables

import cases
import railax
from railax._report import first_page

pytestmark = pytest.mark.usefixtures("command")  # for its scratch folder


def figures(page):
    """The first table's numbers, by the name of their row."""
    _, *rows = tables(section(page, "headline"))[0]
    return {name: [float(cell.replace(",", "")) for cell in cells] for name, *cells in rows}


def test_a_retiming_is_set_beside_a_check_of_the_timetable_as_given():
    data = cases.fleet("glasgow-buffer-60")
    data["trains"][0]["times"]["FKK"] = 1400
    scenario = railax.load(data)
    before, retiming = railax.check(scenario), railax.retime(scenario)
    page, after = page_of(retiming), retiming.solution
    found, energies = figures(page), np.array([before.cost, after.cost])
    assert found["Energy (J/kg)"] == approx(energies, abs=0.051)
    assert found["Train-km"] == approx([4 * 75.7] * 2)
    assert found["J/kg per train-km"] == approx(energies / (4 * 75.7), abs=0.0051)
    assert found["Conflicts"] == [sum(gap.gap < 59.999 for gap in before.separation), 0]

    (passage,) = (point for point in after.trains[0].points if point.name == "FKK")
    shift = passage.departure - 1400
    times = sum(len(train["times"]) for train in data["trains"])
    assert f"moved 1 of the {times} prescribed times, of 1 train, by {abs(shift):.1f} s" in page
    assert "It moved none at the start or the end of a run." in page
    _, split, (_, row) = tables(section(page, "headline"))
    assert [float(part[2]) for part in split[1:]] == approx(
        [*retiming.savings, railax.baseline(before).cost - after.cost], abs=0.0051
    )
    assert (row[:3], row[-1]) == (["T1", "FKK", "1400.0"], f"{shift:+.1f}")


def test_with_masses_the_energy_is_in_kwh_for_each_train_km():
    data = blocking("cycle")
    solution = railax.solve(railax.load(data))
    km = np.array([np.ptp([p.position for p in run.points]) for run in solution.trains]) / 1000
    kwh = np.array([run.energy_kwh.total for run in solution.trains])
    page = page_of(solution)
    assert figures(page)["kWh per train-km"] == approx([kwh.sum() / km.sum()], abs=0.0051)
    heading, *each = (row[-1] for row in tables(section(page, "energy"))[0])
    assert heading == "kWh per km"
    assert list(map(float, each)) == approx([*kwh / km, kwh.sum() / km.sum()], abs=0.0051)


@pytest.mark.parametrize(
    ("find", "words"),
    [(railax.solve, "Every prescribed time is kept"), (railax.check, "This is a check")],
)
def test_a_solve_and_a_check_have_no_before_and_move_nothing(find, words):
    first = section(page_of(find(railax.load(day()), model="constant-speed")), "headline")
    assert f"Nothing. {words}" in first
    assert "Before" not in first


def test_a_replan_counts_the_distance_that_is_left_and_lists_the_latest_times():
    plan = railax.solve(railax.load(cases.fleet("glasgow-buffer-60")))
    replan = railax.replan(plan, time=2700, delays={"T1": 420})
    page = page_of(replan)
    profiles = map(plan.profile, range(4))
    moments = 2700 - 420, 2700, 2700, 2700
    done = [np.interp(t, p.time, p.position) for t, p in zip(moments, profiles, strict=True)]
    assert figures(page)["Train-km"] == approx([4 * 75.7 - sum(done) / 1000], abs=0.06)
    _, *rows = tables(section(page, "headline"))[1]
    late = sorted((each.seconds for each in replan.lateness if each.seconds), reverse=True)
    assert [float(row[-1]) for row in rows] == approx(late[:5], abs=0.051) != []
    assert sum(map(int, re.findall(r"<span>(\d+) times?</span>", page))) == len(late)


def test_a_move_is_counted_in_the_band_of_its_size_as_printed():
    assert first_page._bands([0.01, -5.2, 30.00001, -30, 61]) == [
        ("5 to 15 s", 1),
        ("15 to 30 s", 2),
        ("30 to 60 s", 0),
        ("60 to 300 s", 1),
    ]
    assert first_page._bands([0.0]) == []
