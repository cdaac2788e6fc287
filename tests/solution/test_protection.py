"""Warnings where a rule cannot keep trains apart."""

import pytest
from pytest import approx
from scipy.integrate import quad

import cases
import railax
from printed import figure
from random_runs import forces


def fleet(approach, length=0, **rule):
    trains = {"times": {"A": 0, "D": 480}}, {"times": {"A": 600, "D": 1080}}
    data = cases.line([0, 6000, 6000 + approach, 12000], *trains, separation=rule)
    data["stock"]["emu"] |= {"length": length, "max_speed": 35}
    return data


def braking_distance(speed, climb=0.0):
    resistance, _, braking = forces(cases.CLASS_385)
    return quad(lambda v: v / (braking(v) + resistance(v) + climb), 0, speed, points=[10.83])[0]


def test_a_train_longer_than_the_clear_sections_gets_a_warning():
    railax.check(railax.load(fleet(1500, 1500)))
    railax.check(railax.load(fleet(1500, 1600, rule="blocking-time")))
    with pytest.warns(railax.RailaxWarning, match='1600 m long, but only 1500 m .* beyond "B"'):
        railax.check(railax.load(fleet(1500, 1600)))


def test_an_approach_shorter_than_the_braking_distance_gets_a_warning():
    needed = braking_distance(railax.check(railax.load(fleet(2000))).trains[0].points[1].speed)
    railax.solve(railax.load(fleet(1.01 * needed, rule="blocking-time")))
    data = fleet(0.99 * needed, rule="blocking-time")
    with pytest.warns(railax.RailaxWarning, match='passes "B" .* approach to "C"') as caught:
        railax.check(railax.load(data))
    assert figure("distance is # m", str(caught[0].message)) == approx(needed, rel=5e-3)
    assert "likewise for 1 other train" in str(caught[0].message)


def test_a_second_clear_section_or_a_stop_avoids_the_braking_warning(recwarn):
    railax.check(railax.load(fleet(300, rule="blocking-time", clear_sections=2)))
    data = fleet(300, rule="blocking-time")
    for train in data["trains"]:
        train["stops"], train["times"]["D"] = {"C": 30}, train["times"]["D"] + 200
    railax.check(railax.load(data))
    assert [str(each.message) for each in recwarn] == []


def test_a_descent_lengthens_the_braking_distance_in_the_warning(few_shapes):
    data = fleet(700, rule="blocking-time")
    data["line"]["gradients"] = [[6000, -20], [6700, 0]]
    with pytest.warns(railax.RailaxWarning, match="braking distance") as caught:
        speed = railax.check(railax.load(data)).trains[0].points[1].speed
    needed = braking_distance(speed, -0.02 * 9.81)
    assert figure("distance is # m", str(caught[0].message)) == approx(needed, rel=0.01)
