"""Which trips are imported, and which parts of them."""

import math
import re

import pytest
from pytest import approx

import railax
from feeds import DAY, LINE, STOCK, change, kilometres, names, read, trip, write_feed

BACK = list(LINE)[::-1]
OPTIONS = "--date", "2026-03-03", "--stock", STOCK, "-o", "a.toml"


def test_routes_that_share_the_track_import_as_one_scenario(command):
    routes = ["R1", "R2", "R1", "R2", "R3"]
    write_feed(
        "feed", {f"t{k}": trip(LINE, 25200 + 600 * k, route_id=r) for k, r in enumerate(routes)}
    )
    out = command("import", "gtfs", "feed", "--route", "R1", "--route", "Line R2", *OPTIONS)[1]
    assert names(scenario := railax.load("a.toml")) == ["t0", "t1", "t2", "t3"]
    assert scenario == read("feed", route=["R1", "R2", "R1"])[0]
    assert scenario.name == "Line R1, Line R2: Alder to Fir, 2026-03-03"
    assert out.startswith("Wrote a.toml: 4 trains, 6 points, 12.60 km.\n")
    assert "Distances come from straight lines" in out


def test_an_import_with_no_route_lists_the_routes(command):
    trips = {"b": trip(BACK, direction_id=1), "c": trip(BACK, direction_id=1)}
    trips |= {"a": trip(LINE, direction_id=0), "d": trip("Birch Elm", route_id="R\x1b2")}
    write_feed("feed", trips)
    _, first, second = command("import", "gtfs", "feed")[1].splitlines()
    assert first.split() == ["R1", "Line", "R1", "rail", "Alder", "Fir", "3"]
    assert second.split() == ["R\\x1b2", "Line", "R\\x1b2", "rail", "Birch", "Elm", "1"]
    assert [route["trips"] for route in railax.gtfs_routes("feed")] == [3, 1]
    assert "--route" in command("import", "gtfs", "feed", *OPTIONS, status=2)[2]
    assert (
        "--date and --stock"
        in command("import", "gtfs", "feed", "--route", "R1", "-o", "a.toml", status=2)[2]
    )


def test_a_branching_route_is_refused_until_a_stretch_is_chosen(command):
    trips = {"a": trip(LINE), "b": trip("Alder Birch Cedar Spur", 26000)}
    write_feed("feed", trips, LINE | {"Spur": (7.0, 1.6)})
    line = "import", "gtfs", "feed", "--route", "R1", *OPTIONS
    assert re.search('branches.*"Spur".*--from', command(*line, status=2)[2])
    command(*line, "--from", "Alder", "--to", "cedar")
    scenario = railax.load("a.toml")
    assert (names(scenario), list(kilometres(scenario))) == (["a", "b"], list(LINE)[:3])
    assert scenario.trains[0].times == {"Alder": 25200, "Birch": 25440, "Cedar": 25650}
    for end in "Fir", "Spur":
        trains = read("feed", origin="Birch", destination=end)[0].trains
        ends = [end, "Cedar"] if end == "Fir" else ["Cedar", end]
        assert [(t.origin, t.destination) for t in trains] == [("Birch", each) for each in ends]


@pytest.mark.parametrize("labels", [(None, None), (0, 1), (1, 0), (0, 0), (0, "")])
def test_a_stretch_gives_the_direction_whatever_the_labels(tmp_path, labels):
    out, back = ({} if label is None else {"direction_id": label} for label in labels)
    feed = write_feed(tmp_path, {"out": trip(LINE, **out), "back": trip(BACK, 26000, **back)})
    assert names(read(feed, origin="Alder", destination="Fir")[0]) == ["out"]
    assert kilometres(read(feed, origin="Elm", destination="Cedar")[0]) == approx(
        {"Elm": 0, "Damson": 2.9, "Cedar": 5.1}, abs=1e-3
    )
    with pytest.raises(railax.ScenarioError, match=r"both ways.*--from"):
        read(feed)


def test_a_trip_with_no_direction_takes_that_of_trips_with_the_same_calls(tmp_path):
    trips = {"a": trip(LINE, direction_id=0), "b": trip(LINE, 26000), "c": trip(BACK, 27000)}
    assert names(read(write_feed(tmp_path, trips), direction=0)[0]) == ["a", "b"]


def test_short_trips_and_those_that_join_are_on_the_stretch(tmp_path):
    trips = {
        "express": trip("Alder Fir", leg=900),
        "first half": trip("Alder Birch Cedar", 27000),
        "inside": trip("Birch Damson Elm", 28000),
        "joins": trip("Spur Damson Elm Fir", 29000),
        "against": trip("Elm Damson Spur", 30000),
    }
    feed = write_feed(tmp_path, trips, LINE | {"Spur": (6.0, 2.0)})
    scenario, said = read(feed, origin="Alder", destination="Fir")
    assert (names(scenario), said.count('coordinates put "Cedar" on')) == (list(trips)[:4], 1)
    assert (scenario.trains[3].origin, kilometres(scenario)) == ("Damson", approx(LINE, abs=1e-3))


def test_a_stretch_that_no_one_trip_runs_is_joined_from_several(tmp_path):
    trips = {"a": trip("Alder Birch Cedar"), "b": trip("Cedar Damson Elm", 27000), "c": trip(BACK)}
    scenario, _ = read(write_feed(tmp_path, trips), origin="Birch", destination="Elm")
    assert [(t.origin, t.destination) for t in scenario.trains] == [
        ("Birch", "Cedar"),
        ("Cedar", "Elm"),
    ]


def test_a_train_that_runs_through_an_end_is_not_lost_in_silence(tmp_path):
    trips = {
        "all": trip(LINE),
        "fast": trip("Alder Fir", 25500, leg=900),
        "back": trip("Fir Alder"),
    }
    trips["semi"] = trip("Alder Cedar Elm", 25600, leg=400)
    scenario, said = read(write_feed(tmp_path, trips), origin="Birch", destination="Elm")
    assert (names(scenario), scenario.trains[1].origin) == (["all", "semi"], "Cedar")
    assert 'cut short or left out: "fast", "semi".' in said


def test_a_ring_is_refused_whole_but_a_stretch_of_it_imports(tmp_path):
    ring = {"A": (0, 0), "B": (2, 0), "C": (4, 0), "D": (4, 3), "E": (2, 3), "F": (0, 3)}
    trips = {"round": trip("A B C D E F A"), "against": trip("A F E D C B A")}
    trips |= {"twice": trip("B C D E F A B C", 30000)}
    with pytest.raises(railax.ScenarioError, match=r"calls twice.*--from"):
        read(feed := write_feed(tmp_path, trips, ring))
    scenario, said = read(feed, origin="B", destination="C")
    assert (names(scenario), list(kilometres(scenario))) == (
        ["round", "twice", "twice (2)"],
        ["B", "C"],
    )
    assert "rejoin" in said


def test_a_stretch_may_start_at_an_untimed_stop_but_not_end_at_a_pass(tmp_path):
    times = ["07:00:00", "", "07:08:30", "07:12:00", "07:16:00", "07:20:00"]
    passes = [0, 0, 0, 0, 1, 0]
    calls = {
        "arrival_time": times,
        "departure_time": times,
        "pickup_type": passes,
        "drop_off_type": passes,
    }
    feed = write_feed(tmp_path, {"a": trip(LINE, calls=calls)})
    scenario, said = read(feed, origin="Birch", destination="Elm", dwell=0)
    assert scenario.trains[0].times == {"Birch": 25440, "Cedar": 25710, "Damson": 25920}
    assert "without a stop" in said


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"origin": "Alder"}, "both its ends"),
        ({"origin": "Alder", "destination": "Firr"}, 'Did you mean "Fir"'),
        ({"origin": "Fir", "destination": "Alder"}, 'none of these trips runs from "Fir"'),
        ({"origin": "Fir", "destination": "Fir"}, "are both"),
        ({"between": ("10:00", "11:00")}, "They start between 07:00:00"),
        ({"route": []}, "at least one route"),
    ],
)
def test_a_wrong_stretch_period_or_route_is_refused_with_its_cause(tmp_path, options, cause):
    with pytest.raises(railax.ScenarioError, match=cause):
        read(write_feed(tmp_path, {"a": trip(LINE)}), **options)


def test_trips_of_the_day_before_are_imported_after_midnight(tmp_path):
    trips = {"late": trip(LINE, 87000), "early": trip(LINE, 900), "crossing": trip(LINE, 86280)}
    scenario, said = read(feed := write_feed(tmp_path, trips), between=("00:00", "01:00"))
    assert [(t.name, t.times["Alder"], t.gtfs_day) for t in scenario.trains] == [
        ("late", 600, -1),
        ("early", 900, 0),
    ]
    assert said == 'trips of the day before are on the line too, and were left out: "crossing".'
    scenario, said = read(feed)
    assert names(scenario) == ["early", "crossing", "late"]
    assert re.search(r'before .*"late".*\n.*after .*"early"', said)
    assert names(read(feed, date="2027-01-01", between=("00:00", "01:00"))[0]) == ["late"]
    assert names(read(feed, date="2026-01-01", between=("00:00", "01:00"))[0]) == ["early"]


FAULTS = [
    ("stop_times", "b,16:47:30,16:48:00", "b,16:23:20,16:23:20", "goes back in time"),
    ("stop_times", "b,16:47:30", "b,16h47", '"16h47" is not a time'),
    ("stop_times", "16:48:00,Cedar,3", "16:48:00,Cedar,three", "stop_sequence must be"),
    ("stop_times", "16:48:00,Cedar,3", "16:48:00,Cedar,2", "stop_sequence twice"),
    ("stop_times", "16:48:00,Cedar,3", "16:48:00,Cedar,3,4", "has 6 values"),
    ("stop_times", "16:48:00,Cedar", "16:48:00,Nowhere", 'no stop "Nowhere"'),
    ("stop_times", "b,17:00:00,17:00:00", "b,,", "needs times"),
    ("trips", "b,R1,other\n", "b,R1,other\nb,R1,all\n", "listed twice"),
    ("trips", "b,R1,other\n", "b,R1,other,x\n", "has 4 values"),
    ("calendar_dates", "20260303,1", "3/3/26,1", "not a date"),
    ("calendar_dates", "20260303,1", "20260303,yes", "exception_type"),
    ("frequencies", "secs\n", "secs\nb,16:40:00,17:00:00,0\n", "headway_secs"),
]


def with_fault(folder, file, old, new, **b):
    trips = {"b": trip(LINE, 60000, service_id="other", **b), "a": trip(LINE)}
    more = {"calendar_dates": "service_id,date,exception_type\nother,20260303,1\n"}
    more["frequencies"] = "trip_id,start_time,end_time,headway_secs\n"
    change(write_feed(folder, trips, **more) / f"{file}.txt", old, new)
    return folder


@pytest.mark.parametrize(("file", "old", "new", "cause"), FAULTS)
def test_a_fault_matters_only_in_a_chosen_trip(tmp_path, file, old, new, cause):
    scenario, said = read(with_fault(tmp_path, file, old, new), between=("06:00", "09:00"))
    assert (names(scenario), cause in said) == (["a"], True)
    with pytest.raises(railax.ScenarioError, match=cause):
        read(tmp_path)


@pytest.mark.parametrize(("file", "old", "new", "cause"), FAULTS[:7])
def test_a_fault_outside_the_chosen_stretch_is_only_a_warning(tmp_path, file, old, new, cause):
    scenario, said = read(with_fault(tmp_path, file, old, new), origin="Damson", destination="Elm")
    assert (names(scenario), cause in said) == (["a", "b"], True)


@pytest.mark.parametrize(
    "damage", [b'"open', b"caf\xe9", b"a,b,c,d,e,f,g,h", b"\0", b'"two\nlines"']
)
@pytest.mark.parametrize("file", ["routes", "trips", "stops", "stop_times"])
def test_a_damaged_row_on_another_route_spoils_no_other(tmp_path, file, damage):
    trips = {
        "x": trip("Spur Far", route_id="Spur"),
        "a": trip(LINE),
        "y": trip("Far Spur", route_id="Spur"),
    }
    clean = read(write_feed(tmp_path, trips, {"Spur": 20, **LINE, "Far": 25}))
    change(tmp_path / f"{file}.txt", "Spur", damage)
    assert read(tmp_path)[0] == clean[0]


def test_a_trip_that_goes_nowhere_is_left_out(tmp_path):
    scenario, said = read(write_feed(tmp_path, {"a": trip(LINE), "b": trip("Elm"), "c": trip("")}))
    assert (names(scenario), said.endswith('left out: "b", "c".')) == (["a"], True)


def test_a_train_overtakes_only_with_no_separation_rule(command):
    trips = {"fast": trip("Alder Fir", 25320, leg=960), "slow": trip(LINE, leg=300, dwell=120)}
    write_feed("feed", trips)
    out = command("import", "gtfs", "feed", "--route", "R1", *OPTIONS)[1]
    assert '"fast" overtakes "slow"' in out
    assert [run.name for run in railax.solve(railax.load("a.toml")).trains] == ["slow", "fast"]
    with pytest.raises(railax.ScenarioError, match=r'"fast" overtakes "slow".*--buffer'):
        read("feed", buffer=0)


def test_dwells_come_before_the_published_times(tmp_path):
    feed = write_feed(tmp_path, {"a": trip(LINE, dwell=0)})
    assert "--dwell" in read(feed)[1]
    change(feed / "stop_times.txt", "a,07:08:00", "a,07:07:15")
    (train,), said = (found := read(feed, dwell=20))[0].trains, found[1]
    assert (train.stops, said) == ({"Birch": 20, "Cedar": 45, "Damson": 20, "Elm": 20}, "")
    assert list(train.times.values()) == list(range(25200, 26401, 240))


def test_approximate_times_are_left_free_for_the_optimiser(tmp_path):
    feed = write_feed(tmp_path, {"a": trip(LINE, calls={"timepoint": [0, 0, 1, "", 0, 1]})})
    (train,) = read(feed)[0].trains
    assert (list(train.times), set(train.stops.values())) == (
        ["Alder", "Cedar", "Damson", "Fir"],
        {30},
    )


@pytest.mark.filterwarnings("ignore:.*straight lines:railax.RailaxWarning")
def test_a_tolerance_never_makes_a_trip_longer(tmp_path):
    feed = write_feed(tmp_path, {"a": trip(LINE)})
    exact, loose = (railax.solve(railax.read_gtfs(feed, **DAY, tolerance=t)) for t in (0, 30))
    first, *_, last = points = loose.trains[0].points
    assert last.arrival - first.departure == approx(1200, abs=1e-6)
    assert [p.departure for p in points] == approx(list(range(25200, 26401, 240)), abs=30 + 1e-6)
    assert loose.cost < exact.cost


@pytest.mark.parametrize(
    ("first", "last"), [(23, 1), (0, 1), (0, 2), (0, 8), (0, 11), (20, 6), (5, 0)]
)
def test_a_stretch_of_a_ring_is_the_short_way_round(tmp_path, first, last):
    ring = {
        f"S{k}": (4 * math.cos(k * math.pi / 12), 4 * math.sin(k * math.pi / 12)) for k in range(24)
    }
    stops = [*ring, "S0"]
    trips = {"with": trip(stops, leg=120), "against": trip(stops[::-1], leg=120)}
    feed = write_feed(tmp_path, trips, ring)
    scenario, _ = read(feed, origin=f"S{first}", destination=f"S{last}")
    legs = min((last - first) % 24, (first - last) % 24)
    assert scenario.line.points[-1].position == approx(
        legs * 8e3 * math.sin(math.pi / 24), rel=1e-3
    )


def test_a_route_that_gives_no_train_is_named(tmp_path):
    trips = {"a": trip(LINE, direction_id=0), "b": trip(LINE, route_id="R2", direction_id=1)}
    assert (
        'of the route "R2"' in read(write_feed(tmp_path, trips), route=["R1", "R2"], direction=0)[1]
    )


def test_a_bad_frequency_spoils_only_its_own_hours(tmp_path):
    rows = (
        "trip_id,start_time,end_time,headway_secs\na,6:00:00,6:20:00,600\na,22:00:00,23:00:00,x\n"
    )
    scenario, said = read(
        write_feed(tmp_path, {"a": trip(LINE)}, frequencies=rows), between=("6:00", "7:00")
    )
    assert (len(scenario.trains), "headway_secs" in said) == (2, True)


def test_a_tolerance_stops_at_midnight(tmp_path):
    (train,) = read(write_feed(tmp_path, {"a": trip(LINE, 10)}), tolerance=60)[0].trains
    assert train.windows["Alder"] == (0, 70)


def test_a_trip_with_no_calendar_is_left_out_with_a_warning(tmp_path):
    scenario, said = read(
        write_feed(tmp_path, {"a": trip(LINE), "b": trip(LINE, service_id="All")})
    )
    assert (names(scenario), said.endswith('in no calendar were left out: "b".')) == (["a"], True)


@pytest.mark.parametrize("known", ["Santa Clara Caltrain Railway Station", "Santa Clara"])
def test_the_hint_for_a_station_prefers_one_with_the_same_words(tmp_path, known):
    stations = {"Birch": "San Carlos Station", "Elm": known, "Fir": "Station"}
    feed = write_feed(tmp_path, {"a": trip(LINE)}, names=stations)
    with pytest.raises(railax.ScenarioError, match=f'Did you mean "{known}"'):
        read(feed, origin="Alder", destination="Santa Clara Station")
