"""Trains that have the same times, as the portions of one train do."""

import pytest

import railax
import tables
from feeds import LINE, names, read, trip, write_feed


@pytest.mark.parametrize(
    ("other", "point"),
    [
        (trip("Alder Birch Cedar"), "Alder"),  # it is left behind
        (trip("Damson Elm Fir", 25200 + 3 * 240), "Damson"),  # it joins
        (trip("Birch Damson", 25200 + 240, leg=450), "Birch"),  # the feed lists fewer of its calls
    ],
)
def test_trips_that_share_their_times_get_a_warning_that_names_both(tmp_path, other, point):
    scenario, said = read(write_feed(tmp_path, {"front": trip(LINE), "rear": other}), setup=10)
    assert f'may run coupled: "front" and "rear" from "{point}". ' in said
    assert sorted(names(scenario)) == ["front", "rear"]


@pytest.mark.parametrize(
    "other",
    [
        trip(LINE, 25201),
        trip("Alder Birch Cedar", leg=300),  # it only starts at the same time
        trip("Cedar Birch Alder", 25200 + 2 * 240),  # it leaves Cedar then, but the other way
    ],
)
def test_trips_that_share_no_leg_get_no_warning(tmp_path, other):
    assert read(write_feed(tmp_path, {"a": trip(LINE), "b": other}), direction="both")[1] == ""


def test_a_tables_portions_get_the_warning_too(tmp_path):
    text = "Station,km,1A,1B\nA,0,7:00,7:00\nB,4,7:05,7:05\nC,8,7:10,"
    with pytest.warns(railax.RailaxWarning, match='coupled: "1A" and "1B" from "A"'):
        tables.read(tmp_path, text, dwell=20, layout="columns")
