import dataclasses
import itertools
import json

import numpy as np
import pytest
from pytest import approx

import cases
import railax
import signalling
from random_signalling import level_fleet

SPEED = 120 / 3.6


def steady(block, clear, blocks=8):
    """Two trains that pass through at 120 km/h."""
    ends = "A", chr(65 + blocks)
    train = {"duration": blocks * block / SPEED, "speeds": dict.fromkeys(ends, SPEED)}
    rule = {"rule": "blocking-time", "setup": 10, "overlap": 183, "clear_sections": clear}
    data = cases.line([block * j for j in range(blocks + 1)], train, train, separation=rule)
    data["stock"]["emu"]["length"] = 200
    return data


@pytest.mark.parametrize(("block", "clear", "seconds"), [(1189, 1, 92.8), (594.5, 2, 75.0)])
def test_the_headway_at_a_steady_speed_matches_the_closed_form(block, clear, seconds, few_shapes):
    result = railax.capacity(railax.load(steady(block, clear)), period=3600)
    by_hand = ((clear + 1) * block + 183 + 200) / SPEED + 10
    assert round(by_hand, 1) == seconds
    assert [each.headway for each in result.headways] == approx([by_hand] * 2, abs=0.01)
    assert result.share == approx(2 * by_hand / 3600, rel=2e-4)


def pushed_together(stairways):
    """Each train's departure, and then that of the first one's repeat."""
    starts = [0.0]
    for own in [*stairways[1:], stairways[0]]:
        earlier = zip(starts, stairways, strict=False)
        least = [t + held[b][1] - own[b][0] for t, held in earlier for b in held if b in own]
        starts.append(max(least, default=-np.inf))
    return starts


@pytest.mark.filterwarnings("ignore::railax.RailaxWarning")
@pytest.mark.parametrize("rule", ["blocking-time", "sections"])
@pytest.mark.parametrize("seed", range(8))
def test_occupation_and_headways_match_stairways_pushed_together(seed, rule):
    data, _ = level_fleet(seed, rule, most_sections=5)
    solution = railax.check(railax.load(data))
    stairways = [
        signalling.blocking_times(data, train, lambda x, f=f, t=run.points[0].departure: f(x) - t)
        for train, run, f in zip(
            data["trains"], solution.trains, signalling.clocks_of(solution), strict=True
        )
    ]
    if not stairways[0]:
        with pytest.raises(railax.ScenarioError, match='"T0" holds no block'):
            railax.capacity(solution)
        return
    result = railax.capacity(solution.scenario)
    assert result.occupation == approx(pushed_together(stairways)[-1], abs=1e-3)
    assert result.least_cycle >= result.occupation - 1e-6
    pairs = itertools.pairwise([*stairways, stairways[0]])
    for found, (ahead, behind) in zip(result.headways, pairs, strict=True):
        least = {b: ahead[b][1] - behind[b][0] for b in ahead if b in behind}
        assert found.headway == approx(max(least.values(), default=None), abs=1e-3)
        assert found.headway == approx(least.get(found.point), abs=1e-3)


def test_the_least_cycle_counts_a_busy_part_that_the_first_train_misses(command):
    west = {"destination": "B", "duration": 240}
    east = [{"origin": "B", "duration": seconds} for seconds in (300, 400)]
    data = cases.line([0, 4000, 9000], west, *east, separation={"rule": "blocking-time"})
    result = json.loads(command("capacity", data, "--period", "1000", "--json")[1])
    assert [each["headway"] for each in result["headways"]] == [None, approx(300), None]
    assert [each["point"] for each in result["headways"]] == [None, "B", None]
    assert (result["occupation"], result["share"]) == approx((240, 0.24))
    assert result["least_cycle"] == approx(700)
    assert "cannot repeat in less than 700.0 s" in command("capacity", data)[1]


def test_the_share_is_of_the_cycle_unless_a_period_is_given(command):
    scenario = railax.load(data := cases.pair())
    occupation = railax.capacity(scenario).occupation
    assert railax.capacity(dataclasses.replace(scenario, separation=None)).share is None
    data["separation"]["cycle"] = 2000
    assert railax.capacity(railax.load(data)).share == approx(occupation / 2000)
    out = command("capacity", data, "--period", "4000")[1]
    assert f"{occupation / 4000:.1%} of 4000 s" in out
    assert "75% for mixed traffic and 85% for suburban lines" in out
    assert "the period must be" in command("capacity", data, "--period", "0", status=2)[2]
