"""Importing every rail route on a stretch, with none named."""

import pytest

import railax
from feeds import LINE, STOCK, kilometres, names, read, trip, write_feed

BACK = list(LINE)[::-1]
STRETCH = {"route": None, "origin": "Birch", "destination": "Elm"}


def route_types(**types):
    return "route_id,route_type\n" + "".join(f"{route},{code}\n" for route, code in types.items())


def test_a_stretch_needs_no_route(command):
    trips = {
        "stopping": trip(LINE),
        "fast": trip("Birch Elm", 27000, leg=500, route_id="R2"),
        "short": trip("Cedar Damson", 28000, route_id="S"),
        "back": trip(BACK, 29000, route_id="R3"),
        "bus": trip(LINE, 30000, route_id="B"),
        "coach": trip(LINE, 31000, route_id="C"),
        "elsewhere": trip("Elm Fir", 32000, route_id="R4"),
    }
    write_feed("feed", trips, routes=route_types(R1=2, R2=102, S=109, R3=2, B=3, C=714, R4=2))
    line = "import", "gtfs", "feed", "--from", "Birch", "--to", "Elm"
    assert command(*line)[1].startswith("Route")
    assert "give --date too" in command(*line, "--stock", STOCK, "-o", "a.toml", status=2)[2]
    _, out, err = command(*line, "--date", "2026-03-03", "--stock", STOCK, "-o", "a.toml")
    assert out.startswith("Wrote a.toml: 3 trains, 4 points, 7.80 km.\n")
    assert 'those of "R1" (rail), "R2" (rail), "S" (rail) on Tuesday' in out
    assert "no train was imported" not in err
    assert railax.load("a.toml") == read("feed", **STRETCH | {"route": ["R1", "R2", "S"]})[0]
    scenario, said = read("feed", **STRETCH, direction="both")
    assert (names(scenario), said) == (["stopping", "fast", "short", "back"], "")
    scenario, said = read("feed", **STRETCH, between=("07:25", "07:35"))
    assert (scenario.name, said) == ("R2: Birch to Elm, 2026-03-03", "")


def test_a_stretch_may_take_several_routes_to_cover(tmp_path):
    trips = {"a": trip("Alder Birch Cedar"), "b": trip("Cedar Damson Elm", 27000, route_id="R2")}
    scenario, _ = read(write_feed(tmp_path, trips), **STRETCH)
    assert (names(scenario), list(kilometres(scenario))) == (["a", "b"], list(LINE)[1:5])


def test_a_route_that_runs_through_without_a_stop_gets_a_warning(tmp_path):
    trips = {"local": trip(LINE), "express": trip("Alder Fir", 25500, leg=600, route_id="R2")}
    scenario, said = read(write_feed(tmp_path, trips), **STRETCH)
    assert names(scenario) == ["local"]
    assert 'cut short or left out: "express"' in said


def test_a_tramway_beside_the_railway_is_not_on_its_track(tmp_path):
    places = LINE | {"Market": (3.2, 0.05), "Baths": (4.0, 0.05)}
    trips = {"train": trip(LINE), "tram": trip("Birch Market Baths", 27000, route_id="T")}
    feed = write_feed(tmp_path, trips, places, routes=route_types(R1=2, T=0))
    scenario, said = read(feed, **STRETCH)
    assert (names(scenario), list(kilometres(scenario)), said) == (["train"], list(LINE)[1:5], "")
    assert names(read(feed, **STRETCH | {"destination": "Baths"})[0]) == ["tram"]


def test_routes_of_different_kinds_on_one_stretch_get_a_warning(tmp_path):
    trips = {"train": trip(LINE), "tram": trip("Cedar Damson", 27000, route_id="T")}
    scenario, said = read(write_feed(tmp_path, trips, routes=route_types(R1=2, T=0)), **STRETCH)
    assert names(scenario) == ["train", "tram"]
    assert 'different kinds were put on one track: "R1" (rail), "T" (tram)' in said


def test_a_feed_with_no_rail_route_is_refused(tmp_path):
    feed = write_feed(tmp_path, {"bus": trip(LINE)}, routes=route_types(R1=3))
    with pytest.raises(railax.ScenarioError, match=r"route_type of a railway.*--route"):
        read(feed, **STRETCH)


@pytest.mark.needs_data
def test_a_national_feed_has_a_route_for_each_train(data):
    feed = data / "erfurt-halle/db-2017.zip"
    stretch = {"origin": "8010101", "destination": "8010159", "direction": "both"}
    scenario, _ = read(feed, route=None, date="2017-03-07", **stretch)
    assert list(kilometres(scenario)) == ["Erfurt Hbf", "Halle(Saale)Hbf"]
    assert set(names(scenario)) == {"1685", "2085", "2091", "2206", "2212", "2214", "2356"}
