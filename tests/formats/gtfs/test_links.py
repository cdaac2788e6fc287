"""The units and the transfers that a feed gives."""

import pytest

import railax
from feeds import DAY, STOCK, trip, write_feed

pytestmark = pytest.mark.filterwarnings("ignore:.*(straight lines|turn back on it)")

OUT, BACK = "Alder Birch Cedar", "Cedar Birch Alder"
HEADER = "from_stop_id,to_stop_id,from_trip_id,to_trip_id,transfer_type,min_transfer_time\n"


@pytest.fixture
def connections(tmp_path):
    """Import some trips, and return each connection as a tuple."""

    def read(trips, options=(), **files):
        feed = write_feed(tmp_path / "feed", trips, **files)
        scenario = railax.read_gtfs(feed, **DAY | {"direction": "both"} | dict(options))
        return sorted(tuple(vars(each).values()) for each in scenario.connections)

    return read


def unit(arriving, departing, at, minimum=0, siding=None):
    return arriving, departing, at, minimum, True, siding


def test_successive_trips_of_a_block_are_one_unit(connections):
    trips = {
        "again": trip(OUT, 2000, block_id="k"),
        "out": trip(OUT, 0, block_id="k"),
        "back": trip(BACK, 570, block_id="k"),
        "on": trip("Cedar Damson", 2480, block_id="k"),
        "other": trip(BACK, 900, block_id="j"),
    }
    assert connections(trips, {"turn_round": "2 min", "siding": "cedar"}) == [
        unit("again", "on", "Cedar", 0, True),  # which does not reverse
        unit("back", "again", "Alder", 120),
        unit("out", "back", "Cedar", 90, True),  # as published
    ]


@pytest.mark.parametrize(
    ("service", "expected"), [("all", []), ("never", [unit("out", "back", "Cedar")])]
)
def test_a_trip_of_another_route_between_two_takes_the_unit_away(connections, service, expected):
    away = trip("Cedar Elm Cedar", 600, block_id="k", route_id="R2", service_id=service)
    trips = {
        "out": trip(OUT, 0, block_id="k"),
        "away": away,
        "back": trip(BACK, 2000, block_id="k"),
    }
    assert connections(trips) == expected


def test_trips_that_only_the_stretch_ends_together_are_no_unit(connections):
    trips = {"out": trip(OUT, 0, block_id="k"), "back": trip(BACK, 600, block_id="k")}
    assert connections(trips, {"origin": "Alder", "destination": "Birch"}) == []


def test_the_parts_of_a_trip_that_turns_back_are_one_unit(connections):
    trips = {"t": trip("Alder Birch Cedar Birch Alder", 0)}
    options = {"origin": "Alder", "destination": "Cedar", "turn_round": 60}
    assert connections(trips, options) == [unit("t", "t (2)", "Cedar", 30)]


def test_a_vehicle_that_leaves_before_it_arrives_draws_a_warning(connections):
    trips = {"out": trip(OUT, 0, block_id="k"), "back": trip(BACK, 400, block_id="k")}
    with pytest.warns(railax.RailaxWarning, match='not made one unit: "out" and "back"'):
        assert connections(trips) == []


def test_each_repeat_of_a_linked_trip_goes_on_as_the_next_to_leave(connections):
    repeats = (
        "trip_id,start_time,end_time,headway_secs,exact_times\n"
        "out,07:00:00,07:30:00,1200,1\nback,07:10:00,07:40:00,1200,1\n"
    )
    trips = {"out": trip(OUT, block_id="k"), "back": trip(BACK, block_id="k")}
    assert connections(trips, frequencies=repeats, transfers=f"{HEADER},,out,back,5,\n") == [
        unit("out@07:00:00", "back@07:10:00", "Cedar"),
        unit("out@07:20:00", "back@07:30:00", "Cedar"),
    ]


def test_a_linked_trip_counts_before_a_block(connections):
    trips = {
        "out": trip(OUT, 0, block_id="k"),
        "a": trip(BACK, 600, block_id="k"),
        "b": trip(BACK, 900),
    }
    assert connections(trips, transfers=f"{HEADER},,out,b,4,\n") == [unit("out", "b", "Cedar")]


@pytest.mark.parametrize(
    ("row", "minimum"),
    [
        ("Birch,Birch,out,back,2,60", 60),
        ("Birch,Birch,out,back,2,600", 130),  # as published
        ("Birch,Birch,out,back,1,", 0),
        ("Birch,Birch,out,back,3,", None),
        ("Birch,Birch,back,out,2,60", None),  # which has left
        ("Birch,Birch,out,,2,60", None),
        ("Birch,Cedar,out,back,2,60", None),
    ],
)
def test_a_transfer_that_names_two_trips_is_a_connection(connections, row, minimum):
    found = connections({"out": trip(OUT, 0), "back": trip(BACK, 100)}, transfers=HEADER + row)
    assert found == ([] if minimum is None else [("out", "back", "Birch", minimum, False, None)])


def test_options_for_units_that_are_not_there_draw_a_warning(connections):
    with pytest.warns(railax.RailaxWarning, match="--turn-round and --siding have no effect"):
        connections({"out": trip(OUT)}, {"turn_round": 60})
    with pytest.raises(railax.ScenarioError, match="Ceddar"):
        connections({"out": trip(OUT)}, {"siding": "Ceddar"})


def test_the_command_takes_the_options(command):
    trips = {"out": trip(OUT, 0, block_id="k"), "back": trip(BACK, 900, block_id="k")}
    line = ["import", "gtfs", write_feed("feed", trips), "--route", "R1", "--date", DAY["date"]]
    line += ["--stock", STOCK, "--direction", "both", "-o", "out.toml", "--arrive-by"]
    command(*line, "--turn-round", "3 min", "--siding", "Cedar")
    scenario = railax.load("out.toml")
    assert scenario.connections == (
        railax.types.Connection(*unit("out", "back", "Cedar", 180, True)),
    )
    assert [train.arrive_by for train in scenario.trains] == [True, True]
    assert "--arrive-by needs" in command(*line, "--tolerance", 30, status=2)[2]
