"""Trains that cannot meet, and what is said of them."""

import re

import pytest

import cases
import railax
from railax._solve.order import refusal

pytestmark = [
    pytest.mark.usefixtures("few_shapes"),
    pytest.mark.filterwarnings("ignore:.*braking distance:railax.RailaxWarning"),
]


def refused(data):
    with pytest.raises(railax.InfeasibleError) as caught:
        railax.solve(railax.load(data))
    return str(caught.value)


def fixed(name, *meetings):
    data = cases.traffic(name)
    data["separation"]["meetings"] = [{"trains": each[:2], "at": each[2]} for each in meetings]
    return data


def test_two_trains_with_no_stop_at_which_to_cross_are_refused_by_name(command):
    data = cases.traffic("crossing-three")
    for train in data["trains"][:2]:
        train["stops"] = {}
    message = command("solve", data, status=3)[2]
    assert '"out" and "back" cannot cross.' in message
    assert 'Neither stops between "C west" and "C east"' in message
    assert "second" not in message


def test_the_extra_time_that_a_refusal_asks_for_is_just_enough():
    data = cases.traffic("crossing")
    data["separation"]["buffer"] = 200
    message = refused(data)
    found = re.search(
        r'"C east" they lack time: .* if "(\w+)" is (\d+) s later at "(\w)"\.', message
    )
    (train,) = (train for train in data["trains"] if train["name"] == found[1])
    train["times"][found[3]] += int(found[2]) - 2
    assert "they lack time" in refused(data)
    train["times"][found[3]] += 3
    assert railax.solve(railax.load(data)).meetings[0].between == ("C west", "C east")


@pytest.mark.parametrize(("name", "train"), [("crossing", "back"), ("overtaking", "local")])
def test_a_train_that_is_too_long_for_its_loop_is_refused_by_name(name, train):
    data = cases.traffic(name)
    data["stock"]["unit"]["length"] = 201  # with the overlap, a metre more than there is
    words = (
        f'"{train}" is too long for the loop: it needs 201 m and an overlap of 150 m, and has 350'
    )
    assert words in refused(data)


def test_a_train_that_does_not_stop_cannot_be_overtaken():
    data = cases.traffic("overtaking")
    data["trains"][0]["stops"] = {}
    message = refused(data)
    assert '"express" can neither follow "local" nor overtake it.' in message
    assert '"C west" and "C east", but "local" does not stop there.' in message


def test_trains_that_are_listed_out_of_order_are_refused_by_name():
    data = cases.traffic("overtaking")
    data["trains"].reverse()
    assert '"local" is listed after "express"' in refused(data)


def test_two_each_way_and_one_place_to_cross_are_a_deadlock():
    data = cases.traffic("crossing")
    data["line"]["single_track"] = [["A", "C west"], ["C east", "Z"]]
    data["trains"] = [
        train
        | {"name": f"{train['name']} {k}", "stops": {"C": 30}}
        | {"times": dict(zip(train["times"], (300 * k, 1500 + 300 * k), strict=True))}
        for train in data["trains"]
        for k in (1, 2)
    ]
    message = refused(data)
    assert "deadlock" in message
    waits = dict(re.findall(r'"([\w ]+)" waits for "([\w ]+)"', message))
    assert waits == {"out 1": "back 2", "back 2": "back 1", "back 1": "out 2", "out 2": "out 1"}


def test_fixed_meetings_that_contradict_each_other_are_a_deadlock():
    data = fixed("crossing-three", ("out", "back", "B"), ("second", "back", "D"))
    for train in data["trains"]:
        train["windows"] = {
            point: [time - 2000, time + 2000] for point, time in train.pop("times").items()
        }
    message = refused(data)
    assert "are a deadlock: whatever their times" in message
    assert message.count("Fixed: the crossing of") == 2


def test_a_fixed_meeting_that_the_times_do_not_allow_is_refused():
    message = refused(fixed("crossing", ("out", "back", "B")))
    assert 'of "out" and "back" at "B" is fixed, but cannot be, for lack of time' in message
    assert "they would fit, flat out, if" in message


def test_a_cycle_that_is_too_short_is_refused_with_advice_to_lengthen_it():
    data = cases.traffic("crossing")
    data["separation"]["cycle"] = 400
    assert "No change to the times is enough. Lengthen the cycle" in refused(data)


def test_a_train_that_cannot_keep_its_own_times_is_blamed_alone():
    data = cases.traffic("crossing")
    data["trains"][1]["times"]["A"] = 600
    assert 'train "back" from "Z" to "A" is allowed' in refused(data)


def test_the_minimal_failing_subset_keeps_only_what_the_failure_needs():
    assert refusal._minimal_failing_subset(range(40), lambda some: {3, 17, 18} <= set(some)) == [
        3,
        17,
        18,
    ]
