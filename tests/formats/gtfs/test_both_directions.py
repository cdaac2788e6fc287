"""Both directions of a feed, on one line."""

import pytest
from pytest import approx

import railax
from feeds import LINE, kilometres, names, read, trip, write_feed

BACK = list(LINE)[::-1]


def runs(scenario):
    return [(train.name, train.origin, train.destination) for train in scenario.trains]


@pytest.mark.parametrize("labels", [(0, 1), (0, 0), ("", ""), (0, "")], ids=str)
def test_the_calls_give_the_direction_whatever_the_labels(tmp_path, labels):
    out, back = ({"direction_id": label} for label in labels)
    trips = {"a": trip("Birch Cedar", **out), "b": trip(BACK, 25300, **back)}
    trips |= {"c": trip("Alder Cedar Fir", 27000, **out), "d": trip("Elm Birch", 29000, **back)}
    scenario, said = read(write_feed(tmp_path, trips), direction="both")
    assert (kilometres(scenario), said) == (approx(LINE, abs=1e-3), "")
    assert runs(scenario) == [
        ("a", "Birch", "Cedar"),
        ("b", "Fir", "Alder"),
        ("c", "Alder", "Fir"),
        ("d", "Elm", "Birch"),
    ]
    assert scenario.trains[1].times == {name: 25300 + 240 * k for k, name in enumerate(BACK)}


def test_shuttles_that_share_one_station_make_one_line(tmp_path):
    calls = "Alder Birch", "Cedar Birch", "Birch Cedar", "Birch Alder"
    trips = {f"t{k}": trip(each, 25200 + 600 * k) for k, each in enumerate(calls)}
    scenario, _ = read(write_feed(tmp_path, trips), direction="both")
    assert list(kilometres(scenario)) == ["Alder", "Birch", "Cedar"]


def test_each_direction_has_its_own_platforms_and_distances(tmp_path):
    """The line is direction 0's, and the other places only the station that it alone serves."""
    places = {f"{name}{side}": (x, 0.02 * side) for name, x in LINE.items() for side in (0, 1)}
    down = {"shape_dist_traveled": [0, 2500, 7500]}
    up = {"shape_dist_traveled": [0, 2260, 5020, 7480]}
    trips = {"up": trip("Damson1 Cedar1 Birch1 Alder1", 26000, calls=up, direction_id=1)}
    trips["down"] = trip("Alder0 Birch0 Damson0", calls=down, direction_id=0)
    feed = write_feed(tmp_path, trips, places, {key: key[:-1] for key in places})
    scenario, said = read(feed, direction="both", single_track=[("Alder1", "birch")])
    x = kilometres(scenario)
    assert ([x[name] for name in BACK[2:]], said) == (approx([7.52, 5.26, 2.5, 0]), "")
    assert scenario.line.single_track == (("Alder far", "Birch near"),)


def test_a_crossing_may_be_named_by_its_stop_id(tmp_path):
    trips = {"down": trip(LINE), "up": trip(BACK, 25440)}  # both leave Damson at 07:12
    feed = write_feed(tmp_path, trips, names={"Damson": "Plum"})
    options = {"direction": "both", "single_track": [("Alder", "Fir")]}
    assert read(feed, **options)[1].endswith('The published trains cross at "Plum".')
    scenario, said = read(feed, crossing=["Damson"], **options)
    assert scenario.line.single_track == (("Alder far", "Plum near"), ("Plum far", "Fir near"))
    assert said == ""


def test_a_stretch_takes_both_parts_of_a_trip_that_turns_back(tmp_path):
    trips = {"a": trip(LINE), "b": trip(BACK, 26000), "c": trip([*LINE, *BACK[1:]], 28000)}
    options = {"origin": "Elm", "destination": "Birch", "direction": "both"}
    scenario, said = read(feed := write_feed(tmp_path, trips), **options)
    assert list(kilometres(scenario)) == BACK[1:-1]
    assert runs(scenario) == [
        ("a", "Birch", "Elm"),
        ("b", "Elm", "Birch"),
        ("c", "Birch", "Elm"),
        ("c (2)", "Elm", "Birch"),
    ]
    assert "turn back" in said
    with pytest.raises(railax.ScenarioError, match='--loop: "Fir" is not on the line'):
        read(feed, loop=["Fir"], **options)


def test_trains_keep_their_order_over_an_overtaking_with_no_published_dwell(tmp_path):
    trips = {"slow": trip(BACK[:3], leg=600, dwell=0), "fast": trip(BACK[:3], 25400, 200, 0)}
    feed = write_feed(tmp_path, {"down": trip(LINE, 20000)} | trips)
    scenario, _ = read(feed, direction="both", loop=["Elm"], dwell=30)
    assert names(scenario) == ["down", "slow", "fast"]


def test_a_missing_or_wrong_direction_is_refused_with_the_choice_of_both(tmp_path):
    for labels in (0, 1), ("", ""):
        trips = {"a": trip(LINE, direction_id=labels[0]), "b": trip(BACK, direction_id=labels[1])}
        with pytest.raises(railax.ScenarioError, match="--direction both"):
            read(write_feed(tmp_path, trips))
    with pytest.raises(railax.ScenarioError, match='0, 1 or both, not "up"'):
        read(tmp_path, direction="up")


def test_an_export_has_the_new_times_of_a_reverse_train(tmp_path):
    feed = write_feed(tmp_path / "feed", {"a": trip(LINE), "b": trip(BACK, 25300)})
    options = {"direction": "both", "single_track": [("Alder", "Fir")], "loop": ["Cedar"]}
    scenario, _ = read(feed, **options)
    scenario.trains[1].times["Elm"] += 15
    railax.write_gtfs(scenario, feed, tmp_path / "new")
    assert "b,07:05:25,07:05:55,Elm,2" in (tmp_path / "new/stop_times.txt").read_text()
    assert read(tmp_path / "new", **options)[0] == scenario


@pytest.mark.needs_data
def test_hyderabad_has_the_trains_of_each_direction(data):
    day = {"route": "RED", "date": "2026-03-02", "dwell": 20}
    both, *each = (read(data / "hyderabad-metro", direction=d, **day)[0] for d in ("both", 0, 1))
    assert both.line == each[0].line
    for scenario in each:
        own = set(names(scenario))
        assert tuple(train for train in both.trains if train.name in own) == scenario.trains


@pytest.mark.parametrize("drawn", [False, True])
@pytest.mark.parametrize(
    ("unit", "out", "back"),
    [(1609.344, 1, 3), (1609.344, 3, 1), (1000, 1, 3), (1, 1, 3), (1000, 1, 1000), (1, 1, 0.3)],
)
def test_trips_with_wrong_distances_do_not_decide_the_unit(tmp_path, drawn, unit, out, back):
    """The track is 2,520 m long, and the stations are 2,400 m apart."""
    shape = {"shape_id": "s"} if drawn else {}

    def shuttle(stops, start, factor, direction):
        calls = {"shape_dist_traveled": [0, factor * 2520 / unit]}
        return trip(stops, start, calls=calls, direction_id=direction, **shape)

    trips = {f"back {k}": shuttle("Birch Alder", 25200 + 1200 * k, back, 1) for k in range(3)}
    trips |= {f"out {k}": shuttle("Alder Birch", 25800 + 1200 * k, out, 0) for k in range(2)}
    feed = write_feed(tmp_path, trips, shapes={"s": [0.0, (1.2, 0.384), 2.4]})
    scenario, said = read(feed, direction="both")
    assert kilometres(scenario) == approx({"Alder": 0, "Birch": 2.52})
    assert "shape_dist_traveled was not believed" in said
