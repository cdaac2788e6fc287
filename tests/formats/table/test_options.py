"""The options that say what a table is. Each table is written with `;` between its rows."""

import logging
import re
from pathlib import Path

import openpyxl
import pytest

import railax
from tables import STOCK, read

SEVEN = 7 * 3600
LINE = [("Alder", 0), ("Birch", 2400), ("Cedar", 5100)]
DOWN = {"Birch": 60}, {"Alder": 0, "Birch": 300, "Cedar": 540}
UP = {"Birch": 60}, {"Cedar": 1800, "Birch": 2100, "Alder": 2340}
EXPRESS = {}, {"Alder": 900, "Cedar": 1320}
HEAD = "Train,Station,km,Arrival,Departure"
CALLS = (
    "1,Alder,0,,07:00;1,Birch,2.4,07:04,07:05;1,Cedar,5.1,07:09,;"
    "3,Alder,0,,07:15;3,Cedar,5.1,07:22,"
)
GRID = "Station,km,1,3;Alder,0,07:00,07:15;Birch,2.4,07:04/07:05,;Cedar,5.1,07:09,07:22"
STATIONS = "Code,Name,km;CDR,Cedar,5.1;ALD,Alder,0;FIR,Fir,7.3;BIR,Birch,2.4"


def turned(table):
    rows = [row.split(",") for row in table.split(";")]
    return ";".join(",".join(column) for column in zip(*rows, strict=True))


def without_positions(table):
    return re.sub(r",(km|0|2\.4|5\.1)(?=,)", "", table)


def line(scenario):
    return [(point.name, point.position) for point in scenario.line.points]


def trains(scenario):
    return {
        train.name: (train.stops, {point: time - SEVEN for point, time in train.times.items()})
        for train in scenario.trains
    }


@pytest.fixture
def table(tmp_path):
    def imported(text, stations=None, **options):
        if stations:
            options["stations"] = tmp_path / "s.csv"
            options["stations"].write_text(stations.replace(";", "\n"))
        return read(tmp_path, text.replace(";", "\n"), **options)

    return imported


WITH_ACTUAL = f"{HEAD},Booked arrival,Booked departure;" + re.sub(
    r"(,[\d:]*,[\d:]*)(;|$)", r",08:00,08:00\1\2", CALLS
)


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (
            f"Vuoro,Paikka,Matka 2 (km),Meno,Tulo;{CALLS}",
            {"train": "vuoro", "station": "PAIKKA", "position": "Matka  2 (km)"}
            | {"arrival": "Meno", "departure": "Tulo"},
        ),
        (WITH_ACTUAL, {"arrival": "Booked arrival", "departure": "Booked departure"}),
        (f"Route,Stop,km,Arrival,Departure;{CALLS}", {"train": "Route"}),
        (f"Station,Train,km,Arrival,Departure;{CALLS}", {"train": "Station", "station": "Train"}),
        (GRID.replace("km", "Height (km)"), {"position": "Height (km)"}),
        (
            turned(GRID.replace("Station,", "Service,,").replace(",,km", ",km")),
            {"train": "Service"},
        ),
        (
            "Train,Line,Alder (0 km),Birch (2.4 km),Cedar (5.1 km);"
            "a,1,07:00,07:04/07:05,07:09;b,3,07:15,,07:22",
            {"train": "Line"},
        ),
    ],
    ids=["all", "rivals", "an extra", "swapped", "grid", "rows", "rows named by an extra"],
)
def test_a_column_has_the_role_that_it_is_given(table, text, column):
    scenario = table(text, column=column)
    assert (line(scenario), trains(scenario)) == (LINE, {"1": DOWN, "3": EXPRESS})


def test_named_times_with_no_column_of_trains_are_one_train(table):
    text = "Station,km,Meno,Tulo;Alder,0,07:00,;Birch,2.4,07:05,07:04;Cedar,5.1,,07:09"
    assert trains(table(text, column={"arrival": "Tulo", "departure": "Meno"})) == {"Train 1": DOWN}
    assert trains(
        table(
            f"{HEAD};{CALLS}".replace(",07:09,", ",,07:09").replace(",07:22,", ",,07:22"),
            column={"time": "Departure"},
            dwell=60,
        )
    ) == {"1": DOWN, "3": EXPRESS}


def both_ways(*km):
    return (
        f"{HEAD};3,Alder,{{}},,07:15;3,Cedar,{{}},07:22,;"
        "2,Cedar,{},,07:30;2,Birch,{},07:34,07:35;2,Alder,{},07:39,;"
        "1,Alder,{},,07:00;1,Birch,{},07:04,07:05;1,Cedar,{},07:09,"
    ).format(*km)


def two_pages(*km):
    return (
        "Station,km,1,3;Alder,{},07:00,07:15;Birch,{},07:04/07:05,;Cedar,{},07:09,07:22;"
        "Station,km,2;Cedar,{},07:30;Birch,{},07:34/07:35;Alder,{},07:39"
    ).format(*km)


@pytest.mark.parametrize(
    ("distances", "text"),
    [
        ("from-origin", both_ways(0, 5.1, 0, 2.7, 5.1, 0, 2.4, 5.1)),
        ("from-previous", both_ways("", 5.1, 0, 2.7, 2.4, "-", 2.4, 2.7)),
        ("to-next", both_ways(5.1, "", 2.7, 2.4, 0, 2.4, 2.7, "-")),
        ("from-origin", two_pages(0, 2.4, 5.1, 0, 2.7, 5.1)),
        ("from-previous", two_pages(0, 2.4, 2.7, "", 2.7, 2.4)),
        ("to-next", two_pages(2.4, 2.7, "", 2.7, 2.4, "")),
    ],
)
def test_distances_are_fitted_into_one_line(table, distances, text):
    scenario = table(text, direction="both", distances=distances)
    assert (line(scenario), trains(scenario)) == (LINE, {"1": DOWN, "2": UP, "3": EXPRESS})
    with pytest.raises(railax.ScenarioError, match=f"--distances .*{distances}"):
        table(text, direction="both")


def test_a_short_train_may_come_before_the_one_that_starts_the_line(table):
    text = f"{HEAD};5,Birch,0,,06:00;5,Cedar,2.7,06:04,;1,Alder,0,,07:00;1,Birch,2.4,07:04,"
    assert line(table(text, distances="from-origin")) == LINE
    with pytest.raises(railax.ScenarioError, match=r"too few points.*--stations"):
        table(text, distances="from-origin", direction="both")


def test_one_distance_to_the_next_makes_a_line(table):
    text = "Station,{},T1;Alder,2.4,07:00;Birch,,07:04"
    assert line(table(text.format("km"), distances="to-next")) == LINE[:2]
    assert (
        line(table(f"{text};Cedar,,07:09".format("km to next").replace(",,07:04", ",2.7,(07:04)")))
        == LINE
    )


def test_a_last_point_called_d_with_no_distance_is_no_departure(table):
    text = "Station,km,T1;A,1,07:00;B,2,(07:03);C,3,(07:06);D,,07:10;Total,6,"
    assert line(table(text, distances="to-next")) == [
        ("A", 0),
        ("B", 1000),
        ("C", 3000),
        ("D", 6000),
    ]
    with pytest.raises(railax.ScenarioError, match=r"B5 .* --distances"):
        table(text)


def test_distances_that_disagree_get_a_warning_or_a_refusal(table):
    options = {"direction": "both", "distances": "from-origin"}
    with pytest.warns(railax.RailaxWarning, match='"Alder" is 5,200 m from "Cedar".* 5,100 m'):
        assert line(table(two_pages(0, 2.4, 5.1, 0, 2.7, 5.2), **options)) == LINE
    with pytest.raises(railax.ScenarioError, match=r'B7 .* "Birch" is 2,400 m from .* 2,700 m'):
        table(two_pages(0, 2.4, 5.1, 0, 2.4, 5.1), **options)
    with pytest.raises(railax.ScenarioError, match=r'B4 .* "Cedar" is no further on than "Birch"'):
        table(two_pages(0, 2.4, 2.1, 0, 2.7, 5.1), **options)


@pytest.mark.parametrize("mark", ["X", "no call", "00:00", "99:99", "0"])
@pytest.mark.parametrize(
    "text",
    [
        GRID.replace("07:05,", "07:05,{0}"),
        turned(GRID.replace("07:05,", "07:05,{0}")),
        f"{HEAD};{CALLS};3,Birch,2.4,{{0}},{{0}}",
    ],
    ids=["columns", "rows", "calls"],
)
def test_a_pass_mark_is_a_pass_with_no_time(table, text, mark):
    scenario = table(text.format(mark), pass_mark=mark.lower(), dwell=30)
    assert (line(scenario), trains(scenario)) == (LINE, {"1": DOWN, "3": EXPRESS})


def test_a_pass_mark_in_a_column_of_its_own_makes_a_timed_pass(table):
    text = "Train,Type,Station,km,Time,Kind;1,X,A,0,7:00,S;1,X,B,2,7:03,X;1,X,C,5,7:07,S"
    assert trains(table(text, pass_mark="X", dwell=30)) == {"1": ({}, {"A": 0, "B": 180, "C": 420})}


@pytest.mark.parametrize("order", [1, -1])
def test_a_train_with_more_pass_marks_than_times_does_not_name_the_points(table, order):
    rows = "Train,A (0 km),B (2 km),C (3 km),D (4 km),E (5 km)", "1,7:00,X,X,X,7:07"
    text = ";".join(",".join(row.split(",")[::order]) for row in rows)
    assert trains(table(text, pass_mark="X")) == {"1": ({}, {"A": 0, "E": 420})}
    with pytest.raises(railax.ScenarioError, match="--pass-mark"):
        table(text)


def test_a_pass_mark_leaves_names_alone(table):
    scenario = table("Station,km,X;A,0,07:00;X,2,X;C,5,07:07", pass_mark="X")
    assert (line(scenario)[1], trains(scenario)) == (("X", 2000), {"X": ({}, {"A": 0, "C": 420})})


@pytest.mark.parametrize(
    "text",
    [
        f"{HEAD};1,A,0,07:00,07:00;1,B,2,07:03,07:03;1,C,5,07:07,07:08;1,D,7,07:11,07:11",
        "Station,km,1;A,0,07:00;B,2,07:03/07:03;C,5,07:07/07:08;D,7,07:11",
        "Station,Position (m),1 arr,1 dep;A,0,,0700;B,2000,0703,0703;C,5000,0707,0708;D,7000,0711,",
    ],
    ids=["calls", "one cell", "two columns"],
)
def test_equal_times_are_a_pass_or_a_stop_as_told(table, text):
    times = {"A": 0, "B": 180, "C": 480, "D": 660}
    with pytest.warns(railax.RailaxWarning, match="1 stop of 0 s.*--pass-mark equal"):
        assert trains(table(text)) == {"1": ({"B": 0, "C": 60}, times)}
    assert trains(table(text, pass_mark="equal", dwell=20)) == {"1": ({"C": 60}, times)}
    assert trains(table(text, dwell=20)) == {"1": ({"B": 20, "C": 60}, times)}


@pytest.mark.parametrize(
    ("stations", "options"),
    [
        (STATIONS, {}),
        ("Halts of the valley;Station,Position (m);ALDER,0;BIRCH,2400;CEDAR,5100;Total,", {}),
        ("Station,km;Alder,2.4;Birch,2.7;Cedar,", {"distances": "to-next"}),
        ("Station,km from previous;Alder,;Box,1;Birch,1.4;Cedar,2.7", {}),
        (
            "Asema,km,Matka;Alder,9,0;Birch,8,2.4;Cedar,7,5.1",
            {"column": {"station": "Asema", "position": "Matka"}, "unit": "km"},
        ),
    ],
    ids=["any order", "title and case", "to next", "from previous", "named columns"],
)
@pytest.mark.parametrize(
    "text",
    [
        without_positions(f"{HEAD};{CALLS}"),
        without_positions(GRID),
        without_positions(GRID).removeprefix("Station"),
        turned(without_positions(GRID)).replace("Station", "Train"),
        "Train,Alder dep,Birch arr,Birch dep,Cedar arr;1,07:00,07:04,07:05,07:09;3,07:15,,,07:22",
        GRID.replace("2.4", "3.3"),
    ],
    ids=["calls", "columns", "no corner", "rows", "paired rows", "positions of its own"],
)
def test_the_positions_may_come_from_a_second_table(table, text, stations, options):
    scenario = table(text, stations, **options)
    assert (line(scenario), trains(scenario)) == (LINE, {"1": DOWN, "3": EXPRESS})


def test_stations_may_be_given_by_their_codes(table, caplog):
    text = "Stop,1;ALD,07:00;BIR,07:04/07:05;CDR,07:09"
    with caplog.at_level(logging.INFO, "railax.import"):
        assert line(table(text, STATIONS)) == [("ALD", 0), ("BIR", 2400), ("CDR", 5100)]
    assert caplog.messages[1:3] == [
        'Distances come from column C ("km") of s.csv, in km.',
        'Left out: the other stations of s.csv ("Fir").',
    ]


def test_one_workbook_may_hold_the_timetable_and_the_stations(tmp_path):
    book = openpyxl.Workbook()
    for name, text in ("Weekdays", without_positions(GRID)), ("Stations", STATIONS):
        sheet = book.create_sheet(name)
        for row in text.split(";"):
            sheet.append(row.split(","))
    book.save(path := tmp_path / "t.xlsx")
    scenario = railax.read_table(path, stock=STOCK, stations=path)
    assert (line(scenario), trains(scenario)) == (LINE, {"1": DOWN, "3": EXPRESS})


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (without_positions(GRID), {}, "--column ROLE=HEADING.* --stations"),
        (
            "Station,Latitude,Longitude,T1;Alder,45.0,9,07:00;Fir,45.1,9,07:16",
            {},
            "taken to be in row 2 .*--column position=HEADING.* --stations",
        ),
        (GRID.replace("07:05,", "07:05,X"), {}, "D3 .* --pass-mark"),
        (GRID.replace("07:05,", "07:05,00:00"), {"dwell": 9}, "D3 .* --pass-mark"),
        (WITH_ACTUAL, {}, "F1 .* --column arrival=HEADING"),
        (GRID, {"column": {"position": "kms"}}, 'no heading "kms". Did you mean "km"'),
        (GRID, {"column": {"stop": "Station"}}, 'no role of a column "stop"'),
        (GRID, {"column": ["train=1"]}, "must map roles to headings"),
        (GRID, {"column": {"train": " "}}, "give train the text of a heading"),
        (GRID, {"column": {"arrival": "1", "departure": "1"}}, '"1" has two roles'),
        (GRID.replace(",3;", ",km;"), {"column": {"position": "km"}}, "D1 .* B1 has this heading"),
        (GRID, {"distances": "next"}, 'mean "to-next"'),
        (
            f"{HEAD};9,Box,1,,;1,A,,,07:00;1,B,,07:04,",
            {"distances": "from-origin"},
            "C1 .* no train has a distance",
        ),
        (GRID, {"pass_mark": 0}, "--pass-mark must be the text of a cell"),
        (GRID, {"stations": STATIONS.replace("Birch", "Birk")}, 's.csv.* "Birch". Did .* "Birk"'),
        (GRID, {"stations": STATIONS.replace("Alder", "Elder")}, 'no position for "Alder"'),
        (GRID, {"stations": STATIONS.replace("Cedar", "Ceder")}, 'no position for "Cedar"'),
        (f"{HEAD};{CALLS}", {"stations": STATIONS.replace("Birch", "Birk")}, 'for "Birch". Did'),
        (GRID, {"stations": STATIONS.replace("2.4", "6")}, "s.csv: cell C. .* does not follow"),
        (GRID, {"stations": f"{STATIONS};B2,Birch,3"}, "s.csv: cell C6 .* another position"),
        (GRID, {"stations": "Name;Alder;Birch"}, "s.csv: found no stations.* --column position"),
        (GRID, {"stations": "Name,km;Oak,0;Elm,2"}, "two or more of the stations"),
        (GRID, {"stations": STATIONS.replace("km", "Position")}, "s.csv: cell C1 .* --unit"),
    ],
    ids=lambda each: each[-24:] if isinstance(each, str) else "",
)
def test_a_refusal_names_its_cause_and_the_option_that_helps(table, text, options, cause):
    with pytest.raises(railax.ScenarioError, match=cause):
        table(text, **options)


def test_the_command_takes_the_options_and_keeps_its_inputs(command):
    Path("t.csv").write_text(
        "No,At,In,Out\n1,Alder,,07:00\n1,Birch,X,X\n1,Cedar,07:07,07:07\n1,Fir,07:10,\n"
    )
    Path("s.toml").write_text(stations := "Name,km\nAlder,2.4\nBirch,2.7\nCedar,2.2\nFir,\n")
    start = "import", "table", "t.csv", "--stock", STOCK, "--stations", "s.toml"
    marks = "--pass-mark", "X", "--pass-mark", "equal"
    command(*start, *marks, "--column", "train=No", "--distances", "to-next", "-o", "a.toml")
    scenario = railax.load("a.toml")
    assert line(scenario) == [*LINE, ("Fir", 7300)]
    assert trains(scenario) == {"1": ({}, {"Alder": 0, "Cedar": 420, "Fir": 600})}
    assert "ROLE=HEADING" in command(*start, "--column", "No", "-o", "b.toml", status=2)[2]
    assert "an input" in command(*start, "-o", "s.toml", status=2)[2]
    assert Path("s.toml").read_text() == stations
