import re

import pytest

import cases
import railax


@pytest.mark.parametrize(
    ("line", "separation", "words"),
    [
        ({}, None, 'line.single_track needs separation.rule = "blocking-time"'),
        ({}, {"rule": "sections"}, 'needs separation.rule = "blocking-time"'),
        ({}, {"active": "all"}, 'needs separation.active = "auto"'),
        ({"single_track": [["A", "B wets"]]}, {}, 'Did you mean "B west"?'),
        ({"single_track": [["A", "B"]]}, {}, '"B" is no signal'),
        ({"single_track": [["A", "A"]]}, {}, '"A" is at both ends'),
        ({"single_track": ["A", "Z"]}, {}, "line.single_track[0] must be a list"),
        ({"single_track": [["A", "C west"], ["Z", "B east"]]}, {}, "overlaps line.single_track"),
        ({"loops": [["B east", "C west"]]}, {}, "End the single track at the loop"),
        ({"single_track": [], "loops": [["A", "B east"]]}, {}, '"B west" is a signal'),
        ({}, {"meetings": [{"trains": ["out", "bak"], "at": "B"}]}, 'Did you mean "back"?'),
        ({}, {"meetings": [{"trains": ["out", "back"], "at": "Q"}]}, 'there is no point "Q"'),
        ({}, {"meetings": [{"trains": ["out", "back"], "att": "B"}]}, 'Did you mean "at"?'),
        ({}, {"meetings": [{"trains": ["out", "out"], "at": "B"}]}, "cannot meet itself"),
        ({}, {"meetings": [{"trains": ["out", "back"], "at": "A"}]}, 'cannot cross at "A"'),
        ({}, {"meetings": [{"trains": ["second", "out"], "at": "B"}]}, "in none of line.loops"),
    ],
)
def test_faulty_single_track_loops_or_meetings_are_refused_with_the_cause(line, separation, words):
    data = cases.traffic("crossing-three")
    data["line"] |= line
    data["separation"] = None if separation is None else data["separation"] | separation
    with pytest.raises(railax.ScenarioError, match=re.escape(words)):
        railax.load(data)


def test_a_meeting_must_be_on_both_runs():
    data = cases.traffic("crossing")
    data["trains"][0] |= {"destination": "C", "stops": {}, "times": {"A": 0, "C": 600}}
    data["separation"]["meetings"] = [{"trains": ["out", "back"], "at": "C"}]
    with pytest.raises(railax.ScenarioError, match='"out" can meet no train at "C"'):
        railax.load(data)


def test_a_reverse_train_has_its_times_in_its_own_order():
    data = cases.traffic("crossing")
    data["trains"][1]["times"] = {"A": 1354, "C": 700, "Z": 186}
    assert railax.load(data).prescribed_times.tolist()[2:] == [186, 700, 1354]
    data["trains"][1]["times"]["D"] = 800
    with pytest.raises(railax.ScenarioError, match=r'700.0 at "C" is not after 800.0 at "D"'):
        railax.load(data)


@pytest.mark.parametrize("form", ["{long} {name}", "{long} {name} {long}"])
def test_long_names_that_differ_anywhere_are_two_trains(form):
    data = cases.traffic("crossing")
    for train in data["trains"]:
        train["name"] = form.format(long="Weekday service " * 6, name=train["name"])
    names = [train["name"] for train in data["trains"]]
    data["separation"]["meetings"] = [{"trains": names, "at": "B"}]
    assert railax.load(data).separation.meetings[0].trains == tuple(names)


def test_a_message_keeps_the_end_of_a_long_name():
    data = cases.traffic("crossing")
    data["trains"][0] |= {"name": "Weekday service " * 6 + "D1", "stock": "none"}
    with pytest.raises(railax.ScenarioError, match=r'"Weekday .{42}\.\.\..{24} D1"'):
        railax.load(data)
