"""The stations, their order and their distances."""

import re

import numpy as np
import pytest
from pytest import approx

import railax
from feeds import LINE, change, degrees, kilometres, names, read, trip, write_feed

STRAIGHT = np.arange(0, 12.61, 0.2).tolist()
EXACT = approx(LINE, abs=0.02)


def in_order(scenario):
    return " ".join(kilometres(scenario))


@pytest.mark.parametrize(
    "patterns",
    [
        ["Alder Birch Damson Fir", "Alder Cedar Elm Fir"],
        ["Alder Elm Fir", "Alder Damson Fir", "Alder Birch Fir", "Alder Cedar Fir"],
        ["Alder Cedar Elm", "Birch Cedar Damson Fir"],
        ["Alder Birch Cedar Fir", "Damson Elm Fir"],
    ],
)
def test_trips_that_skip_each_others_stations_make_one_line(tmp_path, patterns):
    trips = {f"t{k}": trip(each, 25200 + 2000 * k, leg=500) for k, each in enumerate(patterns)}
    feed = write_feed(tmp_path, trips, dict(sorted(LINE.items(), reverse=True)))
    for stretch in {}, {"origin": "Alder", "destination": "Fir"}:
        if not stretch or "Fir" in patterns[0]:
            scenario, _ = read(feed, **stretch)
            assert (in_order(scenario), kilometres(scenario)) == (" ".join(LINE), EXACT)
            assert names(scenario) == list(trips)


def test_distances_or_shapes_order_the_stations_of_a_horseshoe(tmp_path):
    places = {"A": (0, 0), "B": (4, 0), "C": (6, 0), "D": (6, 2), "E": (3, 2), "F": (0, 2)}
    along = {"A": 0, "B": 4, "C": 6, "D": 8, "E": 11, "F": 14}

    def trips(measured, **columns):
        return {
            stops: trip(
                stops,
                start,
                leg=600,
                calls={"shape_dist_traveled": [along[s] for s in stops.split()]}
                if measured
                else None,
                **columns,
            )
            for stops, start in (("A B D F", 25200), ("A C E F", 27000))
        }

    scenario, _ = read(write_feed(tmp_path / "a", trips(True), places))
    assert kilometres(scenario) == approx(along)
    feed = write_feed(
        tmp_path / "b", trips(False, shape_id="s"), places, shapes={"s": places.values()}
    )
    assert kilometres(read(feed)[0]) == approx(along, abs=0.02)


@pytest.mark.parametrize(
    ("places", "patterns"),
    [
        ({"X": (2, 0.5), "Y": (2, -0.5), "Z": 4}, ["A X Z", "A Y Z"]),
        ({"B": 2, "X": (5, 0.6), "Y": 7}, ["A B X", "A B Y"]),
        ({"B": 2, "X": (3, 0.2), "W": (6, 1.2), "Y": 4, "Z": 8}, ["A B X W", "A B Y Z"]),
        ({"B": 2, "X": (0, 5), "Y": (2, 5)}, ["A B", "X Y"]),
    ],
)
def test_trips_on_different_tracks_are_refused_as_branches(tmp_path, places, patterns):
    feed = write_feed(tmp_path, {each: trip(each) for each in patterns}, {"A": 0} | places)
    with pytest.raises(railax.ScenarioError, match=r"branches.*--from"):
        read(feed)


@pytest.mark.parametrize(
    "name", ["Cedar", "Cedar Platform 2", "Cedar (Northbound)", "CEDAR", "Cedar Halt"]
)
def test_platforms_with_no_parent_are_one_station(tmp_path, name):
    trips = {"a": trip(LINE), "b": trip("Alder Birch p2 Damson Elm Fir", 26000)}
    feed = write_feed(tmp_path, trips, LINE | {"p2": 5.12}, {"p2": name})
    scenario, said = read(feed)
    assert (kilometres(scenario), said) == (EXACT, "")
    assert scenario.trains[1].gtfs.calls[2] == ("Cedar", "p2", 3)
    assert in_order(read(feed, origin="p2", destination="Elm")[0]) == "Cedar Damson Elm"


def test_a_change_of_platform_is_one_call(tmp_path):
    feed = write_feed(
        tmp_path, {"a": trip("Alder Birch p2 Cedar")}, LINE | {"p2": 2.45}, {"p2": "Birch"}
    )
    (train,) = read(feed)[0].trains
    assert (train.stops, train.times["Birch"]) == ({"Birch": 270}, 25680)


@pytest.mark.parametrize("apart", [0.3, 5])
def test_two_stations_may_share_a_name(tmp_path, apart):
    places = {"A": 0, "x": 2, "y": 2 + apart, "B": 9}
    feed = write_feed(tmp_path, {"a": trip(places)}, places, {"x": "Mill", "y": "Mill"})
    assert in_order(read(feed)[0]) == "A Mill (x) Mill (y) B"
    with pytest.raises(railax.ScenarioError, match=r'any of "Mill \(x\)", "Mill \(y\)"'):
        read(feed, origin="A", destination="Mill")


def beside(corners, east):
    return [(north, east) for north in corners]


@pytest.mark.parametrize(
    "shape",
    [
        STRAIGHT[::-1],
        beside(STRAIGHT, 0.016) + beside(STRAIGHT[::-1], 0.008) + STRAIGHT,
        beside(STRAIGHT[::-1], 0.01) + STRAIGHT,
        np.arange(-30, 50, 0.2).tolist(),
        [*STRAIGHT, *beside([13, 13.2], 0.01), *beside([12.6, 12], 0)],
        STRAIGHT[1:-1],
        [0, 12.6],
    ],
    ids=[
        "reversed",
        "out, back and out",
        "back and out",
        "too long",
        "overshoots",
        "short",
        "bare",
    ],
)
def test_a_reversed_overlong_or_sparse_shape_gives_the_right_distances(tmp_path, shape):
    scenario, said = read(
        write_feed(tmp_path, {"a": trip(LINE, shape_id="s")}, shapes={"s": shape})
    )
    assert (kilometres(scenario), said) == (EXACT, "")


@pytest.mark.parametrize("bad", ["0,0", "9,45.04", "45.04,9.03", "45.1,9", "x,9", ",", "1e9,9"])
@pytest.mark.parametrize("rows", [[20], [12], [20, 21, 40]])
def test_a_bad_point_of_a_shape_is_left_out(tmp_path, bad, rows):
    feed = write_feed(tmp_path, {"a": trip(LINE, shape_id="s")}, shapes={"s": STRAIGHT})
    for row in rows:
        change(feed / "shapes.txt", f"s,{row},{','.join(degrees(STRAIGHT[row]))}", f"s,{row},{bad}")
    scenario, said = read(feed)
    assert (kilometres(scenario), "shapes.txt" in said) == (EXACT, True)


def test_a_shape_of_another_line_is_not_used(tmp_path):
    shapes = {"s": STRAIGHT[:27] + beside(STRAIGHT[27:], 3)}
    scenario, said = read(write_feed(tmp_path, {"a": trip(LINE, shape_id="s")}, shapes=shapes))
    assert kilometres(scenario) == EXACT
    assert re.search('no usable .* from "Cedar" to "Damson"', said)


@pytest.mark.parametrize(
    ("travelled", "words"),
    [
        ([0, 2.4, 30.3, 32.5, 35.4, 37.8], "not believed where it gives 27.90 km"),
        ([0, 2.4, 0, 7.3, 10.2, 12.6], "not believed"),
        ([0, 2.4, 3.0, 5.2, 8.1, 10.5], "not believed where it gives 0.60 km"),
        ([0] * 6, "in no unit"),
        ([12.6, 10.2, 7.5, 5.3, 2.4, 0], "in no unit"),
        ([0, 2.4, "", "n/a", 10.2, 12.6], "no usable"),
    ],
)
def test_distances_are_checked_against_the_stations(tmp_path, travelled, words):
    feed = write_feed(tmp_path, {"a": trip(LINE, calls={"shape_dist_traveled": travelled})})
    scenario, said = read(feed)
    assert (kilometres(scenario), words in said) == (EXACT, True)


def test_a_spiral_is_believed_if_the_trains_take_time_over_it(tmp_path):
    times = ["07:00:00", "07:03:00", "07:13:00", "07:16:00"]
    calls = {
        "shape_dist_traveled": [0, 2.4, 11.4, 13.6],
        "arrival_time": times,
        "departure_time": times,
    }
    scenario, said = read(write_feed(tmp_path, {"a": trip(list(LINE)[:4], calls=calls)}), dwell=0)
    assert (kilometres(scenario)["Damson"], "3.3 times" in said) == (approx(13.6), True)


@pytest.mark.parametrize("place", [(5.1, 4), (900, 900)])
def test_a_misplaced_station_is_warned_of_and_placed_by_its_distance(tmp_path, place):
    measured = {"a": trip(LINE, calls={"shape_dist_traveled": list(LINE.values())})}
    scenario, said = read(write_feed(tmp_path, measured, LINE | {"Cedar": place}))
    assert (kilometres(scenario), '"Cedar" are far off' in said) == (EXACT, True)


def test_a_misplaced_station_with_no_distances_is_refused(tmp_path):
    with pytest.raises(railax.ScenarioError, match='"Cedar" has coordinates far off'):
        read(write_feed(tmp_path, {"a": trip(LINE)}, LINE | {"Cedar": (900, 900)}))


def test_an_express_on_another_track_is_named(tmp_path):
    places = {"A": 0, "B": (3, 3), "C": 6}
    trips = {
        "local": trip("A B C", leg=400, calls={"shape_dist_traveled": [0, 4.3, 8.6]}),
        "express": trip("A C", 27000, leg=400, calls={"shape_dist_traveled": [0, 6.1]}),
    }
    assert '"express" runs 6.10 km' in read(write_feed(tmp_path, trips, places))[1]


@pytest.mark.parametrize("seed", range(40))
def test_a_random_winding_line_gets_its_stations_and_distances_right(tmp_path, seed):
    """Skip-stop trips both ways, on shapes that may be reversed or run on. Its length is known."""
    rng = np.random.default_rng(seed)
    heading = np.cumsum(np.convolve(rng.normal(0, 0.2, 519), np.ones(20) / 20, "valid")).clip(
        -1.4, 1.4
    )
    track = np.cumsum(0.05 * np.c_[np.cos(heading), np.sin(heading)], axis=0)
    index = 40 + np.cumsum(rng.integers(15, 42, 10))
    places = {f"S{k}": track[j] + rng.normal(0, 0.004, 2) for k, j in enumerate(index)}
    stations, trips = list(places), {}
    for k in range(3):
        calls = [
            s for j, s in enumerate(stations) if j in (0, 9) or j % 3 == k or rng.random() < 0.3
        ]
        trips[f"t{k}"] = trip(calls, 25200 + 4000 * k, leg=300, shape_id="s")
        trips[f"back{k}"] = trip(calls[::-1], 25200 + 4000 * k, leg=300, shape_id="s")
    shape = [track, track[::-1], np.r_[track, track[::-1] + 0.005, track + 0.002]][seed % 3]
    feed = write_feed(tmp_path, trips, places, shapes={"s": shape})
    scenario, said = read(feed, origin="S0", destination="S9")
    assert (list(kilometres(scenario)), names(scenario), said) == (stations, ["t0", "t1", "t2"], "")
    assert list(kilometres(scenario).values()) == approx(0.05 * (index - index[0]), abs=0.04)


@pytest.mark.parametrize("drawn", [False, True])
def test_two_tracks_of_equal_length_are_refused_as_branches(tmp_path, drawn):
    places = {"A": 0, "W1": (2, -1), "E1": (3, 1), "W2": (5, -1), "E2": (6, 1), "Z": 8}
    trips, shapes = {}, {}
    for side, along in ("W", [0, 2.24, 5.24, 8.4]), ("E", [0, 3.16, 6.16, 8.4]):
        stops = ["A", f"{side}1", f"{side}2", "Z"]
        trips[side] = trip(stops, calls={"shape_dist_traveled": along}, shape_id=side)
        corners = np.array([np.broadcast_to(places[s], 2) * [1, len(s) > 1] for s in stops])
        shapes[side] = np.c_[[np.interp(np.arange(0, 3.01, 0.1), range(4), x) for x in corners.T]].T
    with pytest.raises(railax.ScenarioError, match="branches"):
        read(write_feed(tmp_path, trips, places, shapes=shapes if drawn else None))


@pytest.mark.parametrize(
    "shape",
    [
        STRAIGHT[:20] + STRAIGHT[15:],
        STRAIGHT[:14] + STRAIGHT[21:13:-1] + STRAIGHT[22:],
        [0, 1.2, 2.4, 3.4, (3.5, 1.5), 3.6, 5.1, 7.3, 10.2, 12.6],
    ],
    ids=["overlapping pieces", "a piece reversed", "a spike among few points"],
)
def test_a_shape_that_doubles_back_is_warned_of_and_adds_no_distance(tmp_path, shape):
    scenario, said = read(
        write_feed(tmp_path, {"a": trip(LINE, shape_id="s")}, shapes={"s": shape})
    )
    assert (kilometres(scenario), "doubles back" in said) == (EXACT, True)


@pytest.mark.parametrize(
    ("station", "place"), [("Fir", 23.7), ("Alder", -11), ("Cedar", 2.4), ("Cedar", 16.2)]
)
def test_a_mistyped_coordinate_does_not_override_the_distances(tmp_path, station, place):
    measured = {"a": trip(LINE, calls={"shape_dist_traveled": list(LINE.values())})}
    scenario, said = read(write_feed(tmp_path, measured, LINE | {station: place}))
    assert (kilometres(scenario), f'"{station}" are far off' in said) == (EXACT, True)


def test_a_mistyped_coordinate_with_no_distances_is_warned_of_or_refused(tmp_path):
    assert (
        'reach "Fir" far faster'
        in read(write_feed(tmp_path, {"a": trip(LINE)}, LINE | {"Fir": 23.7}))[1]
    )
    with pytest.raises(railax.ScenarioError, match='"Cedar" has coordinates far off'):
        read(write_feed(tmp_path, {"a": trip(LINE)}, LINE | {"Cedar": (5.1, 11)}))


@pytest.mark.parametrize(
    "travelled", [[0, 4.4, 7.1, 9.3, 12.2, 14.6], [0, 2.4, 5.1, 7.3, 10.2, 14.9]]
)
def test_distances_that_include_a_shapes_overrun_are_not_believed(tmp_path, travelled):
    trips = {"a": trip(LINE, calls={"shape_dist_traveled": travelled}, shape_id="s")}
    scenario, said = read(
        write_feed(tmp_path, trips, shapes={"s": np.arange(-2, 15, 0.2).tolist()})
    )
    assert (kilometres(scenario), "not believed" in said) == (EXACT, True)


def test_a_station_with_no_coordinates_lies_where_its_time_says(tmp_path):
    feed = write_feed(tmp_path, {"a": trip(LINE, shape_id="s")}, shapes={"s": STRAIGHT})
    change(feed / "stops.txt", ",".join(degrees(5.1)), "0,0")
    scenario, said = read(feed)
    assert kilometres(scenario) == approx(LINE | {"Cedar": (2.4 + 7.3) / 2}, abs=0.02)
    assert 'their times place "Cedar"' in said


def test_trains_may_reverse_at_a_station(tmp_path):
    places, shape = (
        {"A": 0, "B": (8, 0), "C": (0, 6)},
        [0, 1, 2, 8, (4, 3), (2, 4.5), (1, 5.25), (0, 6)],
    )
    scenario, said = read(
        write_feed(
            tmp_path, {"a": trip(places, leg=600, shape_id="s")}, places, shapes={"s": shape}
        )
    )
    assert (kilometres(scenario), said) == (approx({"A": 0, "B": 8, "C": 18}, abs=0.02), "")


@pytest.mark.parametrize(("old", "new"), [("shape_pt_lon", "lon"), ("s,0,45.0", "s,0,x")])
def test_shapes_that_cannot_be_read_are_a_warning(tmp_path, old, new):
    feed = write_feed(tmp_path, {"a": trip(LINE, shape_id="s")}, shapes={"s": STRAIGHT})
    change(feed / "shapes.txt", old, new)
    scenario, said = read(feed)
    assert (kilometres(scenario), "shapes.txt" in said) == (EXACT, True)
