"""A stock for each route and a dwell for each station, from a feed and from a table."""

import json
from pathlib import Path

import pytest

import cases
import railax
from feeds import LINE, read, trip, write_feed


def unit(name, length):
    return {"stock": {name: cases.CLASS_385 | {"length": length}}}


SHORT, LONG = unit("short", 50), unit("long", 200)
COLUMNS = "Station,km,T1,T2,T3;{};A,0,7:00,7:20,7:40;B,4,7:05,7:25,7:44/7:45;C,8,7:10,7:30,7:50;"
COLUMNS += "D,12,7:15,7:35,7:55"
TYPED = COLUMNS.format("Train type,,Local,Goods,Goods")
FEED = "import", "gtfs", "feed", "--route", "R1", "--route", "R2", "--date", "2026-03-03"


@pytest.fixture
def feed(tmp_path):
    trips = {"a": trip(LINE, dwell=0), "R1": trip(LINE, 27000, route_id="R2", dwell=0)}
    trips["c"] = trip(LINE, 29000, dwell=30)
    return write_feed(tmp_path / "feed", trips, names={"Cedar": "Cedar=Park"})


@pytest.fixture
def table(tmp_path):
    def imported(text=TYPED, stock=SHORT, dwell=20):
        (tmp_path / "t.csv").write_text(text.replace(";", "\n"))
        return railax.read_table(tmp_path / "t.csv", stock=stock, dwell=dwell)

    return imported


def lengths(scenario):
    return [scenario.stock[train.stock].length for train in scenario.trains]


@pytest.mark.parametrize(
    "stock",
    [
        {"R2": LONG, None: SHORT},
        {"Line R2": LONG, "R1": SHORT},
        {"R1": SHORT, "R2": LONG, None: unit("spare", 10)},
        {"R2": unit("short", 200), None: SHORT},
    ],
)
def test_each_route_of_a_feed_has_its_own_stock(feed, stock):
    scenario, _ = read(feed, route=["R1", "R2"], stock=stock)
    assert (lengths(scenario), len(scenario.stock)) == ([50, 200, 50], 2)
    assert scenario.stock["short"].length == 50


def test_routes_with_the_same_stock_share_one_table(feed):
    assert list(read(feed, route=["R1", "R2"], stock={"R1": LONG, "R2": LONG})[0].stock) == ["long"]


def test_a_station_of_a_feed_has_its_own_dwell_where_none_is_published(feed):
    scenario, said = read(feed, dwell={"birch": "1 min", "Cedar": 45, "Elm": 0, None: 20})
    given, published = (list(train.stops.values()) for train in scenario.trains)
    assert (given, published, said) == ([60, 45, 20, 0], [30] * 4, "")
    assert "3 of 4 stops on the way have no dwell" in read(feed, route="R2", dwell={"Birch": 60})[1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"stock": {"R1": SHORT}}, 'no stock to "R1".* plain --stock'),
        ({"stock": {"R3": SHORT}}, '--stock: .* no route with the id "R3". Known: "R1"'),
        ({"stock": {"R1": SHORT, "Line R1": LONG}}, '"R1" and "Line R1" give the route "R1" diff'),
        ({"stock": {"R1": "lost.toml"}}, "lost.toml: cannot be read"),
        ({"stock": {"emu": cases.CLASS_385}}, "exactly one"),
        ({"dwell": {"Brich": 5}}, 'no station "Brich". Did you mean "Birch"'),
        ({"dwell": {"Birch": -5}}, 'the dwell at "Birch" must be a number of seconds'),
        ({"dwell": {"Birch": 5, "birch": 6}}, '--dwell: "Birch" is given twice'),
        (
            {"dwell": {"Fir": 5}, "origin": "Alder", "destination": "Elm"},
            '"Fir" is not on the line',
        ),
    ],
)
def test_a_wrong_stock_or_dwell_for_a_feed_is_refused_with_its_cause(feed, options, cause):
    with pytest.raises(railax.ScenarioError, match=cause):
        read(feed, route=["R1", "R2"], **options)


@pytest.mark.parametrize(
    "text",
    [
        TYPED,
        COLUMNS.format("Rolling stock,,Local,Goods,〃"),
        "Route,,Local,Goods,Goods;Station,km,T1,T2,T3;A,0,7:00,7:20,7:40;B,4,7:05,7:25,7:45",
        "Station,km,T1,T2,T3;A,0,7:00,7:20,7:40;B,4,7:05,7:25,7:45;Line,,Local,Goods,Goods",
        "Train,Type,A,B;km,,0,4;T1,Local,7:00,7:05;T2,Goods,7:20,7:25;T3,Goods,7:40,7:45",
        "Train,Class,Station,km,Time;T1,Local,A,0,7:00;T1,,B,4,7:05;T2,Goods,A,0,7:20;"
        "T2,Goods,B,4,7:25;T3,〃,A,0,7:40;T3,,B,4,7:45",
    ],
)
def test_a_tables_trains_are_chosen_by_their_type_or_by_name(table, text):
    assert lengths(table(text, {"goods": LONG, None: SHORT})) == [50, 200, 200]
    assert lengths(table(text, {"Local": SHORT, "Goods": LONG, "T3": SHORT})) == [50, 200, 50]


def test_a_station_of_a_table_has_its_own_dwell(table):
    scenario = table(dwell={"b": 45, None: 20})
    assert [train.stops for train in scenario.trains[1:]] == [
        {"B": 45, "C": 20},
        {"B": 60, "C": 20},
    ]
    with pytest.raises(railax.ScenarioError, match=r"cell C5 .* --dwell"):
        table(dwell={"B": 45})
    with pytest.raises(railax.ScenarioError, match='--dwell: there is no station "Z"'):
        table(dwell={"Z": 45})


def test_a_wrong_stock_for_a_table_is_refused_with_its_cause(table):
    with pytest.raises(railax.ScenarioError, match=r'--stock: .* "Good". Did you mean "Goods"'):
        table(stock={"Good": LONG, None: SHORT})
    with pytest.raises(railax.ScenarioError, match='no stock to "T1"'):
        table(stock={"Goods": LONG})
    text = COLUMNS.format("Type,,Local,Goods,Goods;Route,,East,East,West")
    with pytest.raises(railax.ScenarioError, match='"East" and "Goods" give the train "T2"'):
        table(text, {"East": SHORT, "Goods": LONG})


def test_the_commands_take_named_values_beside_the_plain_ones(command, feed, table):
    for name, data in ("v=1.json", SHORT), ("1.json", LONG), ("w=2.json", LONG):
        Path(name).write_text(json.dumps(data))
    options = "--stock", "R2=w=2.json", "--stock", "v=1.json", "--dwell", "Cedar=Park=1 min"
    out = command(*FEED, *options, "--dwell", "5", "--dwell", "20", "-o", "a.toml")[1]
    assert 'The stock is "short" for 2 trains, "long" for 1 train.' in out
    assert 'A dwell of 60 s was given to 2 stops at "Cedar=Park"' in out
    assert "A dwell of 20 s was given to 6 stops" in out
    scenario = railax.load("a.toml")
    assert lengths(scenario) == [50, 200, 50]
    assert list(scenario.trains[0].stops.values()) == [20, 60, 20, 20]

    table()
    options = "--stock", "v=1.json", "--stock", "Goods=1.json", "--dwell", "B=9", "--dwell", "C=8"
    command("import", "table", "t.csv", *options, "-o", "b.toml")
    scenario = railax.load("b.toml")
    assert (lengths(scenario), scenario.trains[0].stops) == ([50, 200, 200], {"B": 9, "C": 8})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--stock R2=lost.json -o a.toml", 'no file "R2=lost.json" or "lost.json"'),
        ("--stock R2=a.json --stock R2=b.json -o a.toml", '--stock: "R2" is given twice'),
        ("--stock R2=b.json -o b.json", "it is an input"),
        ("--dwell Birch=long -o a.toml", 'the dwell at "Birch" must be a number of seconds'),
        ("--dwell Birch -o a.toml", "dwell must be a number of seconds"),
    ],
)
def test_the_command_refuses_a_wrong_named_value(command, feed, options, cause):
    Path("a.json").write_text(json.dumps(SHORT))
    Path("b.json").write_text(json.dumps(LONG))
    assert cause in command(*FEED, "--stock", "a.json", *options.split(), status=2)[2]
