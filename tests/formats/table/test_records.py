"""Tables as databases and spreadsheets keep them. Each is written with `;` between its rows."""

import datetime
import random
import re

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

import cases
import railax
from tables import STOCK, read

SEVEN = 7 * 3600
HEAD = "Train,Station,km,Arrival,Departure"
OUT = {"Birch": 60}, {"Alder": 0, "Birch": 300, "Cedar": 540}
BACK = {"Birch": 60}, {"Cedar": 720, "Birch": 1020, "Alder": 1260}
SHUTTLE = (
    f"{HEAD};1,Alder,0,,07:00;1,Birch,2.4,07:04,07:05;1,Cedar,5.1,07:09,07:12;"
    "1,Birch,2.4,07:16,07:17;1,Alder,0,07:21,"
)
MARKED = (
    "Location,Train,Time,km;Alder d,1,07:00,0;Birch a,1,07:04,2.4;Birch d,1,07:05,2.4;"
    "Cedar a,1,07:09,5.1"
)


@pytest.fixture
def table(tmp_path):
    return lambda text, **options: read(tmp_path, text.replace(";", "\n"), **options)


def trains(scenario, start=SEVEN):
    return {
        train.name: (train.stops, {point: time - start for point, time in train.times.items()})
        for train in scenario.trains
    }


def units(scenario):
    return [(c.arriving, c.departing, c.at, c.same_unit) for c in scenario.connections]


def starts(scenario):
    return {train.name: train.times[train.origin] / 60 for train in scenario.trains}


def late(text):
    """With each time 16 h 50 min later, so that 07:10 is midnight."""
    return re.sub(
        r"07:(\d\d)", lambda m: f"23:5{m[1][1]}" if m[1] < "10" else f"00:{int(m[1]) - 10:02}", text
    )


TURNING = {
    "calls": (SHUTTLE, {}),
    "columns reversed": (";".join(",".join(r.split(",")[::-1]) for r in SHUTTLE.split(";")), {}),
    "two rows at the turn": (SHUTTLE.replace("07:09,", "07:09,;1,Cedar,5.1,,"), {}),
    "marked": (
        f"{MARKED};Cedar d,1,07:12,5.1;Birch a,1,07:16,2.4;Birch d,1,07:17,2.4;Alder a,1,07:21,0",
        {},
    ),
    "departures only": (
        "Train,Station,km,Time;1,Alder,0,07:00;1,Birch,2.4,07:05;1,Cedar,5.1,07:12;"
        "1,Birch,2.4,07:17;1,Alder,0,07:21",
        {"dwell": {"Cedar": 180, None: 60}},
    ),
    "distances run": (
        SHUTTLE.replace("2.4,07:16", "7.8,07:16").replace("0,07:21", "10.2,07:21"),
        {"distances": "from-origin"},
    ),
    "distances from each end": (
        SHUTTLE.replace("07:09,", "07:09,;1,Cedar,0,,")
        .replace("2.4,07:16", "2.7,07:16")
        .replace("0,07:21", "5.1,07:21"),
        {"distances": "from-origin"},
    ),
    "a grid": (
        "Station,km,1;Alder,0,07:00;Birch,2.4,07:04/07:05;Cedar,5.1,07:09/07:12;"
        "Birch,2.4,07:16/07:17;Alder,0,07:21",
        {},
    ),
}


@pytest.mark.parametrize("at_night", [False, True])
@pytest.mark.parametrize("name", TURNING)
def test_a_train_that_turns_back_is_two_trains_of_one_unit(table, name, at_night):
    text, options = TURNING[name]
    scenario = table(late(text) if at_night else text, direction="both", **options)
    assert trains(scenario, 85800 if at_night else SEVEN) == {"1": OUT, "1 (2)": BACK}
    assert units(scenario) == [("1", "1 (2)", "Cedar", True)]
    assert [point.position for point in scenario.line.points] == [0, 2400, 5100]
    with pytest.raises(railax.ScenarioError, match="--direction both"):
        table(text, **options)


def test_a_unit_may_turn_many_times_and_where_it_has_not_called(table):
    text = (
        f"{HEAD};1,Alder,0,,05:00;1,Cedar,5.1,05:07,13:00;1,Birch,2.4,13:04,21:00;"
        "1,Cedar,5.1,21:04,23:50;1,Alder,0,23:57,;2,Cedar,5.1,,05:20;2,Alder,0,05:27,"
    )
    scenario = table(text, direction="both")
    assert starts(scenario) == {"1": 300, "2": 320, "1 (2)": 780, "1 (3)": 1260, "1 (4)": 1430}
    assert [at for _, _, at, _ in units(scenario)] == ["Cedar", "Birch", "Cedar"]


def test_a_turn_takes_the_options_of_a_unit(table, tmp_path):
    (turn,) = table(SHUTTLE, direction="both", turn_round=120, siding="cedar").connections
    assert (turn.minimum, turn.siding) == (120, True)
    assert table(SHUTTLE, direction="both", turn_round=600).connections[0].minimum == 180
    back = table(SHUTTLE, direction="both", between=("07:10", "08:00"))
    assert (trains(back), units(back)) == ({"1 (2)": BACK}, [])
    stock = {"1": {"stock": {"own": cases.CLASS_385}}, None: STOCK}
    scenario = railax.read_table(tmp_path / "t.csv", stock=stock, direction="both")
    assert [train.stock for train in scenario.trains] == ["own", "own"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SHUTTLE.replace("07:09,07:12", "07:09,"), "B5 .* departure where it turns"),
        (SHUTTLE.replace("07:09,07:12", ",07:12"), "E4 .* turns back here, so give --dwell"),
        (SHUTTLE.replace("07:16,07:17", "06:16,06:17"), "B5 .* in order of time"),
        (
            "Train,Station,km,Time;1,A,0,7:00;1,B,2,7:04;1,C,5,7:08;1,A,0,7:20;1,B,2,7:24",
            "B5 .* its own name",
        ),
    ],
    ids=["no departure", "one time", "earlier", "one name twice"],
)
def test_a_return_to_a_point_that_is_no_clear_turn_is_refused(table, text, cause):
    with pytest.raises(railax.ScenarioError, match=cause):
        table(text, direction="both")


@pytest.mark.parametrize("seed", range(8))
def test_marked_calls_in_any_order_are_no_turn(table, seed):
    head, *rows = late(f"{MARKED};Cedar d,1,07:12,5.1;Fir a,1,07:16,7.3").split(";")
    random.Random(seed).shuffle(rows)
    assert trains(table(";".join([head, *rows]), direction="both"), 85800) == {
        "1": ({"Birch": 60, "Cedar": 180}, {"Alder": 0, "Birch": 300, "Cedar": 720, "Fir": 960})
    }


@pytest.mark.parametrize(
    "marks", [(" a", " d"), (" arr", " dep"), (" (A)", " (D)"), (" an", " ab"), (" Arr.", " Dep.")]
)
def test_a_word_after_a_name_marks_a_call_as_an_arrival_or_a_departure(table, marks):
    text = MARKED.replace(" a,", "{0},").replace(" d,", "{1},").format(*marks)
    assert trains(table(text)) == {"1": OUT}


def test_calls_at_stations_that_end_in_a_letter_keep_their_names(table):
    scenario = table(f"{HEAD};1,Pier D,0,,07:00;1,Pier A,2,07:04,")
    assert trains(scenario) == {"1": ({}, {"Pier D": 0, "Pier A": 240})}


ZEROS = {
    "calls": f"{HEAD};1,A,0,Z,H:00;1,B,3,H:04,Z;2,B,3,Z,H:10;2,A,0,H:14,Z",
    "one cell": "Station,km,1,2;A,0,Z/H:00,H:14/Z;B,3,H:04/Z,Z/H:10",
    "two columns": "Station,km,1 arr,1 dep,2 arr,2 dep;A,0,Z,H:00,H:14,Z;B,3,H:04,Z,Z,H:10",
    "two rows": "Station,km,,1,2;A,0,arr,Z,H:14;A,0,dep,H:00,Z;B,3,arr,H:04,Z;B,3,dep,Z,H:10",
}


@pytest.mark.parametrize("zero", ["00:00:00", "0:00"])
@pytest.mark.parametrize("hour", [0, 7, 15, 23])
@pytest.mark.parametrize("name", ZEROS)
def test_a_zero_at_either_end_of_a_train_is_no_time(table, name, hour, zero):
    text = ZEROS[name].replace("Z", zero).replace("H", str(hour))
    assert trains(table(text, direction="both"), 3600 * hour) == {
        "1": ({}, {"A": 0, "B": 240}),
        "2": ({}, {"B": 600, "A": 840}),
    }


def test_a_train_may_still_arrive_and_leave_at_midnight(table):
    text = f"{HEAD};1,A,0,00:00,23:56;1,B,3,00:00,00:02;2,A,0,23:58,00:00;2,B,3,00:04,00:00"
    assert trains(table(text), 86400) == {
        "1": ({}, {"A": -240, "B": 0}),
        "2": ({}, {"A": 0, "B": 240}),
    }


def test_a_midnight_far_from_a_trains_other_times_gets_a_warning(table):
    text = "Station,km,1,2;A,0,07:00,00:00;B,3,(07:04),07:14;C,6,07:08,07:18"
    with pytest.warns(railax.RailaxWarning, match="D2 was read as midnight.*--pass-mark"):
        table(text, dwell=20)
    assert trains(table(text, pass_mark="00:00"))["2"] == ({}, {"B": 840, "C": 1080})


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904], ids=["1900", "1904"])
@pytest.mark.parametrize("first_day", [0, 46000], ids=["times", "dates"])
def test_a_workbooks_times_keep_the_days_that_their_format_hides(tmp_path, epoch, first_day):
    minutes = {"Night": 1441, "Early": 300, "Late": 1439}
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["Station", "km", *minutes])
    for name, km, later in ("Alder", 0, 0), ("Birch", 2.4, 4):
        book.active.append([name, km, *(first_day + (m + later) / 1440 for m in minutes.values())])
        for cell in book.active[book.active.max_row][2:]:
            cell.number_format = "hh:mm"
    book.save(tmp_path / "t.xlsx")
    scenario = railax.read_table(tmp_path / "t.xlsx", stock=STOCK)
    assert starts(scenario) == minutes
    assert [t.times["Birch"] - t.times["Alder"] for t in scenario.trains] == [240] * 3


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M %p"])
def test_dates_put_trains_on_their_own_days(table, form):
    night, evening = (datetime.datetime(2026, 3, *time) for time in [(4, 0, 1), (3, 23, 59)])
    rows = (
        ",".join(
            [point, *((t + datetime.timedelta(minutes=m)).strftime(form) for t in (night, evening))]
        )
        for point, m in [("A,0", 0), ("B,3", 4)]
    )
    assert starts(table(";".join(["Station,km,N,E", *rows]))) == {"E": 1439, "N": 1441}


def test_one_date_for_every_train_is_the_day_of_the_service(table):
    text = "Station,km,E,N;A,0,D23:50,D00:10;B,3,D23:54,D00:14".replace("D", "1900-01-01 ")
    assert starts(table(text)) == {"E": 1430, "N": 1450}
