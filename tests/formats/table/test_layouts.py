"""Tables as railways print them. Each is written with `;` between its rows."""

import logging
import random
import re

import pytest
from pytest import approx

import railax
from printed import random_table
from railax._formats.assumptions import Dwells, Fleet
from railax._formats.table.listing import _without_trailing_zeros
from railax._formats.table.options import TableOptions
from railax._formats.table.reading import read_and_explain
from tables import read

SEVEN = 7 * 3600
LINE = {"Alder": 0, "Birch": 2400, "Cedar": 5100, "Fir": 7300}
TRAINS = {
    name: ({"Birch": 60, "Cedar": 60}, dict(zip(LINE, [t, t + 300, t + 600, t + 840], strict=True)))
    for name, t in (("T1", SEVEN), ("T2", SEVEN + 900))
}
HEAD = "Station,km,T1,T2"
BODY = (
    "Alder,0.0,07:00,07:15;Birch,2.4,07:04/07:05,07:19/07:20;"
    "Cedar,5.1,07:09/07:10,07:24/07:25;Fir,7.3,07:14,07:29"
)
CLEAN = f"{HEAD};{BODY}"
WIDE = (
    "Alder,0.0,,07:00,,07:15;Birch,2.4,07:04,07:05,07:19,07:20;"
    "Cedar,5.1,07:09,07:10,07:24,07:25;Fir,7.3,07:14,,07:29,"
)
CALLS = (
    "T1,Alder,0.0,,07:00;T1,Birch,2.4,07:04,07:05;T1,Cedar,5.1,07:09,07:10;T1,Fir,7.3,07:14,;"
    "T2,Alder,0.0,,07:15;T2,Birch,2.4,07:19,07:20;T2,Cedar,5.1,07:24,07:25;T2,Fir,7.3,07:29,"
)
CALL_HEAD = "Train,Station,km,Arrival,Departure"


def timed(form, table=CLEAN):
    """With each time written by a function of its hour and its minute."""
    return re.sub(r"(\d\d):(\d\d)", lambda match: form(*map(int, match.groups())), table)


def with_column(heading, *cells, table=CLEAN):
    rows = zip(table.split(";"), (heading, *cells), strict=True)
    return ";".join(re.sub("^([^,]*,[^,]*)", rf"\g<1>,{cell}", row) for row, cell in rows)


def placed(heading, *cells):
    rows = zip(CLEAN.split(";"), (heading, *cells), strict=True)
    return ";".join(re.sub(",[^,]*", f",{cell}", row, count=1) for row, cell in rows)


def turned(table):
    rows = [row.split(",") for row in table.split(";")]
    return ";".join(",".join(column) for column in zip(*rows, strict=True))


DIGITS, NUMBERS = timed("{:02}{:02}".format), timed("{}{:02}".format)
SECONDS = timed(lambda h, m: str(3600 * h + 60 * m))


@pytest.fixture
def table(tmp_path):
    return lambda text, **options: read(tmp_path, text.replace(";", "\n"), **options)


def line(scenario):
    return {point.name: point.position for point in scenario.line.points}


def trains(scenario):
    return {train.name: (train.stops, train.times) for train in scenario.trains}


SAME = {
    "clean": CLEAN,
    "paired columns": f"Station,km,T1 arr,T1 dep,T2 arr,T2 dep;{WIDE}",
    "sides in brackets": f"Station,km,T1 (a),T1 (d),T2 (a),T2 (d);{WIDE}",
    "sides first": f"Station,km,Arrival (T1),Departure (T1),Arrival (T2),Departure (T2);{WIDE}",
    "snake case": f"stop_name,dist_km,T1_in,T1_out,T2_in,T2_out;{WIDE}",
    "sides joined on": f"Station,km,T1arr,T1dep,T2Arr,T2Dep;{WIDE}",
    "sides with units": f"Station,km,T1 arr (hh:mm),T1 dep (hh:mm),T2 Ar [h:mm],T2 Lv;{WIDE}",
    "Japanese sides": f"Station,km,T1 着,T1 発,T2 着,T2 発;{WIDE}",
    "minutes of a departure": CLEAN.replace("/07:", "/"),
    "totals abbreviated": f"{CLEAN};Tot.,7.4,,",
    "totals as a sign": f"{CLEAN};Σ,7.4,,",
    "totals as a distance": f"{CLEAN};Distance,7.4,,",
    "totals among digits": f"{DIGITS};Whole line,7.3,0:14,0:14",
    "a row of dates": f"{HEAD};Gültig,,01.03.2026,01.03.2026;{BODY}",
    "numbers above digits": DIGITS.replace(HEAD, f"{HEAD};Runs on,,12345,67;Weight,,450,520"),
    "a constant among digits": with_column("Reitti", *[101] * 4, table=DIGITS),
    "kilometre points": timed("{}.{:02}".format).replace("km", "PK"),
    "kilometre points in metres": placed("PK", 0, 2400, 5100, 7300),
    "calls with an elision": f"Train,Gare,km,Heure d'arrivée,Heure de départ;{CALLS}",
    "calls by number": f"ID,Name,km,Ar,Lv;{CALLS}",
    "calls from the last": ";".join([CALL_HEAD, *CALLS.split(";")[::-1]]),
    "names centred": f",,,T1,,T2;Station,km,an,ab,an,ab;{WIDE}",
    "names repeated": f"Station,km,T1,T1,T2,T2;{WIDE}",
    "as pandas saves them": f"Station,km,T1,T1.1,T2,Unnamed: 5;{WIDE}",
    "platforms of each train": with_column(
        "T1", "Plat", 1, 2, 1, 3, table=f"Station,km,,,T2,;,,arr,dep,arr,dep;{WIDE}"
    ),
    "a dwell for a train": with_column("T1 dwell", "", "0:01", "0:01", ""),
    "totals row": f"{CLEAN};Total,7.4,,",
    "totals with times": f"{CLEAN};Total journey time:,7.3,0:14,0:14",
    "totals by any name": f"{CLEAN};Kokku,14.8,,",
    "totals with no name": f"{CLEAN};,7.3,,",
    "totals in a phrase": f"{CLEAN};Total for the whole valley,7.4,,;End to end,,0:14,0:14",
    "positions in the names": turned(re.sub(r",([\d.]+),", r" (\1 km),", CLEAN).replace(",km", "")),
    "the length again": f"{CLEAN};Distance,7.3,7.3,7.3",
    "subtotal": CLEAN.replace(";Cedar", ";Subtotal,2.4,,;Cedar"),
    "trains as rows": turned(CLEAN),
    "rows under a corner": turned(CLEAN).replace("Station", "Train"),
    "rows with no corner": turned(CLEAN).replace("Station", ""),
    "rows from the right": ";".join(",".join(r.split(",")[::-1]) for r in turned(CLEAN).split(";")),
    "rows named at the right": re.sub("(^|;)([^,]*),([^;]*)", r"\1\3,\2", turned(CLEAN)),
    "calls spelt two ways": f"{CALL_HEAD};{CALLS}".replace("T2,Birch", "T2,BIRCH."),
    "rows with days": turned(f"{HEAD};Days,,Mo-Fr,Daily;{BODY};Journey time,,14 min,14 min"),
    "row for each call": f"{CALL_HEAD};{CALLS}",
    "calls in any language": f"Juna,Asema,km,Tulo,Lähtö;{CALLS}",
    "calls under their trains": f"{CALL_HEAD};"
    + re.sub("T.,", ",", CALLS)
    .replace(",Alder,0.0,,07:00", "T1;,Alder,0,,07:00")
    .replace(",Alder,0.0,,07:15", "T2;,Alder,,,07:15"),
    "calls by station": ";".join([CALL_HEAD, *sorted(CALLS.split(";"), key=lambda r: r[3:])]),
    "calls with a total": f"{CALL_HEAD};{CALLS};Total,,29.6,,",
    "a row for each event": "Train,Station,km,Event,Time;"
    + re.sub(r"([^;]*?,[\d.]+),([\d:]*),([\d:]*)", r"\1,arr,\2;\1,dep,\3", CALLS),
    "a second page": "Station,km,T1;"
    + re.sub(",[^,;]*(;|$)", r"\1", BODY)
    + ";Station,km,T2;"
    + re.sub(",[^,;]*(,[^,;]*(;|$))", r"\1", BODY),
    "dotted times": timed("{}.{:02}".format),
    "dotted numbers": timed(lambda h, m: f"{h + m / 100:g}"),
    "dotted seconds": timed("{}.{:02}.00".format),
    "four digits": DIGITS,
    "three digits": NUMBERS,
    "six digits": timed("{:02}{:02}00".format),
    "seconds": SECONDS,
    "minutes": timed(lambda h, m: str(60 * h + m), f"{HEAD};,,min,min;{BODY}"),
    "days": timed(lambda h, m: f"{(60 * h + m) / 1440:.8g}"),
    "mixed forms": CLEAN.replace("07:04/07:05", "7.04-0705").replace("07:29", "7h29"),
    "dates": timed("2026-03-03 {:02}:{:02}:00".format),
    "words": re.sub(r"([\d:]+)/", r"arr \1 dep ", CLEAN),
    "letters": re.sub(r"([\d:]+)/([\d:]+)", r"\1a \2d", CLEAN),
    "half pairs": CLEAN.replace("07:00", "-/07:00").replace("07:14", "07:14/-"),
    "footnotes": CLEAN.replace("07:00", "07:00 (b)")
    .replace("07:14", "07s14")
    .replace("2.4", "2.4*"),
    "wide digits": CLEAN.replace("2.4", "２．４").replace("07:14", "０７：１４"),
    "platform column": with_column("Platform", 1, "2a", "", 3),
    "platforms among digits": with_column("Laituri", 1, "2a", 1, 3, table=DIGITS),
    "codes before the names": ";".join(
        f"{code},{row}" for code, row in zip(["CRS", *"ABCF"], CLEAN.split(";"), strict=True)
    ),
    "both kinds of distance": CLEAN.replace(",km,", ",km,Distance (km),")
    .replace("0.0", "0,0")
    .replace("2.4", "2.4,2.4")
    .replace("5.1", "2.7,5.1")
    .replace("7.3", "2.2,7.3"),
    "distances between": placed("km from previous", "-", 2.4, 2.7, 2.2),
    "km and metres": placed("Chainage", "0+000", "2+400", "5+100", "7+300"),
    "days row": timed("{}:{:02}a".format, f"{HEAD};Days,,Mo-Fr,Daily;{BODY}"),
    "units row": f"Station,Position,T1,T2;,km,hh:mm,hh:mm;{BODY}",
    "named units row": f"Station,Position,T1,T2;Unit,[km],hh:mm,hh:mm;{BODY}",
    "other names below": f"{HEAD};Service,,Fast,Slow;Headcode,,1A01,2B03;{BODY}",
    "groups above": f"Where,,Trains,;{CLEAN}",
    "names below": f"Station,km,Mo-Fr,Mo-Fr;Train no.,,T1,T2;{BODY}",
    "position last": ";".join(
        re.sub("^([^,]*)(,[^,]*)(.*)", r"\1\3\2", r) for r in CLEAN.split(";")
    ),
    "columns reversed": ";".join(",".join(row.split(",")[::-1]) for row in CLEAN.split(";")),
    "markdown": "```;|"
    + f"{HEAD};---,---,---,---;{BODY}".replace(",", "|").replace(";", "|;|")
    + "|;```",
}


@pytest.mark.parametrize("dwell", [None, 20])
@pytest.mark.parametrize("name", SAME)
def test_every_layout_reads_as_the_clean_table_does(table, name, dwell):
    scenario = table(SAME[name], dwell=dwell)
    assert (line(scenario), trains(scenario), scenario.name) == (LINE, TRAINS, "Alder to Fir")
    assert scenario.clock == (name not in ("seconds", "minutes"))


@pytest.mark.parametrize("first", range(0, 400, 100))
def test_a_table_with_random_layout_notation_and_extras_is_read_right(tmp_path, first):
    for seed in range(first, first + 100):
        plan, _, content = random_table(random.Random(seed))
        scenario = read(tmp_path, content)
        assert list(line(scenario)) == list(plan.chains), seed
        assert line(scenario) == approx({p: 20.1168 * c for p, c in plan.chains.items()}), seed
        assert trains(scenario) == {
            name: (
                {point: 60 * (d - a) for point, (a, d) in calls.items() if a < d},
                {point: 60 * d for point, (_, d) in calls.items()},
            )
            for name, calls in plan.trains.items()
        }, seed


@pytest.mark.parametrize(
    "names", [("A", "D"), ("P", "S"), ("Train A", "Train D"), ("AM", "PM")], ids=str
)
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        f"Station,km,T1 arr,T1 dep,T2 a,T2 d;{WIDE}",
        f"Station,km,an T1,ab T1,arrival_time T2,departure_time T2;{WIDE}",
        f"{CALL_HEAD};{CALLS}",
    ],
    ids=["columns", "sides last", "sides first", "calls"],
)
def test_a_train_may_be_named_like_an_arrival_or_departure_mark(table, text, names):
    text = text.replace("T1", names[0]).replace("T2", names[1])
    assert trains(table(text, dwell=20)) == dict(zip(names, TRAINS.values(), strict=True))


@pytest.mark.parametrize(
    ("rows", "points"),
    [
        ("A d,0,7:00;B a,5,7:06", "AB"),
        ("A Départ,0,7:00;B Arrivée,5,7:06", "AB"),
        ("Pier D,0,7:00;Pier A,5,7:06", ["Pier D", "Pier A"]),
        ("Dep Sidings,0,7:00;B,5,7:06", ["Dep Sidings", "B"]),
        ("Dep A,0,7:00;Arr B,5,7:06", "AB"),
        ("Dep,0,7:00;Arr,5,7:06", ["Dep", "Arr"]),
    ],
)
def test_two_stations_with_a_row_each_are_not_read_as_one(table, rows, points):
    assert line(table(f"Station,km,T1;{rows}")) == dict(zip(points, [0, 5000], strict=True))


def test_departures_just_after_midnight_are_not_taken_for_platforms(table):
    text = "Station,km,T1,,T2,;,,arr,dep,arr,dep;A,0,,2350,,2;B,2,2354,2355,6,7;C,5,2359,,11,"
    assert trains(table(text, dwell=20))["T2"] == ({"B": 60}, {"A": 86520, "B": 86820, "C": 87060})


@pytest.mark.parametrize("names", [["Out"], ["Service", "A"], ["T1", "Day train"]], ids=str)
@pytest.mark.parametrize("point", ["M", "Total"])
def test_names_like_headings_are_kept_in_a_table_of_seconds(table, names, point):
    runs = dict(zip(names, [(0, 150, 400), (300, 650, 900)], strict=False))
    rows = [
        ",".join([label, *(form.format(times[k]) for times in runs.values())])
        for k, (label, form) in enumerate([("K,1", "{}"), (f"{point},3", "({})"), ("N,6", "{}")])
    ]
    scenario = table(";".join([",".join(["Station,km", *names]), *rows]))
    assert trains(scenario) == {
        name: ({}, dict(zip(["K", point, "N"], times, strict=True))) for name, times in runs.items()
    }


def test_a_heading_with_both_arr_and_dep_is_a_trains_name(table):
    scenario = table(CLEAN.replace("T1", "T1 arr/dep"))
    assert trains(scenario) == {"T1 arr/dep": TRAINS["T1"], "T2": TRAINS["T2"]}


def test_a_very_short_line_is_read_in_metres_and_seconds(table):
    scenario = table("Station,Position (m),T1;A,0,0;B,60,20")
    assert (line(scenario), scenario.trains[0].times) == ({"A": 0, "B": 60}, {"A": 0, "B": 20})


def test_a_working_timetable_is_read_with_its_chains_and_half_minutes(table):
    mileages = placed("Mileage", "0m 00ch", "1m 39ch", "3m", "4M43C")
    scenario = table(timed("{:02} {:02}½".format, mileages).replace("07 24½/07 25½", "07/24"))
    assert list(line(scenario).values()) == approx([0, 2393.8992, 4828.032, 7302.3984])
    assert list(scenario.trains[0].times.values()) == [25230, 25530, 25830, 26070]
    assert (scenario.trains[1].stops, scenario.trains[1].times["Cedar"]) == ({"Birch": 60}, 26640)


@pytest.mark.parametrize(
    ("heading", "cells", "miles"),
    [
        ("Miles", ["0", "1½", "3 1/4", "4¾"], [0, 1.5, 3.25, 4.75]),
        ("Miles", ["0.00", "1.40", "3.20", "4.60"], [0, 1.4, 3.2, 4.6]),
        ("M,Ch", ["0,0", "1,40", "3,20", "4,6"], [0, 1.5, 3.25, 4.075]),
        ("M.Ch", ["0", "1.4", "3.2", "4.06"], [0, 1.5, 3.25, 4.075]),
        ("Miles", ["0 00", "1 40", "3 20", "4 06"], [0, 1.5, 3.25, 4.075]),
    ],
)
def test_miles_are_read_as_decimals_fractions_or_chains(table, heading, cells, miles):
    assert list(line(table(placed(heading, *cells))).values()) == approx(
        [1609.344 * each for each in miles]
    )


@pytest.mark.parametrize(
    ("cells", "hours"),
    [
        (";A,0,11:50a;B,9,11:59/12:01p;C,20,1:00p", [11 + 50 / 60, 12 + 1 / 60, 13]),
        (";A,0,11:30 pm;B,9,12:00/12:15;C,20,1:00", [23.5, 24.25, 25]),
        (";,,pm;A,0,12:30;B,9,12:44/12:45;C,20,1:00", [12.5, 12.75, 13]),
        (";A,0,6;B,9,14/15;C,20,30", [0.1, 0.25, 0.5]),
        (";A,0,2330;B,9,2359/0;C,20,15", [23.5, 24, 24.25]),
    ],
)
def test_times_run_on_through_noon_and_midnight(table, cells, hours):
    times = table(f"Station,km,T1{cells}").trains[0].times
    assert list(times.values()) == approx([3600 * hour for hour in hours])


@pytest.mark.parametrize(
    "text",
    [
        "Station,km,,T1;A,0,dep,7:00;B,2,pass,7:03;C,5,arr,7:07",
        "Station,km,T1,,;,,Arr,Pass,Dep;A,0,,,7:00;B,2,,7:03,;C,5,7:07,,",
        "Station,km,T1 arr,T1 dep;A,0,,7:00;B,2,pass,7:03;C,5,7:07,",
        "Train,Station,km,Time,Stops;T1,A,0,7:00,yes;T1,B,2,7:03,no;T1,C,5,7:07,yes",
        "Train,Station,km,Time,Activity;T1,A,0,7:00,stop;T1,B,2,7:03,pass;T1,C,5,7:07,stop",
        "train,point,position,arrival,departure,speed;"
        "T1,A,0,25200,25200,0;T1,B,2000,25380,25380,14.2;T1,C,5000,25620,25620,0",
    ],
)
def test_a_pass_is_no_stop(table, text):
    assert trains(table(text, dwell=30)) == {"T1": ({}, {"A": 25200, "B": 25380, "C": 25620})}


def test_points_with_no_times_and_names_like_headings_stay(table):
    scenario = table(
        "Station,km,Train A,Train D;Down Signal,0,,;Station A,1,7:00,7:20;Platform,2,,;"
        "Total,3,(7:03),(7:23);Mile End,4,,;Station D,5,7:06,7:26;Depot,6,,"
    )
    assert list(line(scenario).values()) == list(range(0, 7000, 1000))
    assert trains(scenario)["Train D"][1] == {
        "Station A": 26400,
        "Total": 26580,
        "Station D": 26760,
    }


def test_a_dwell_goes_before_a_time_that_leaves_no_room_after_it(tmp_path):
    def calls(cells, dwell):
        rows = (
            f"{name},{km},{cell}" for km, (name, cell) in enumerate(zip("ABCD", cells, strict=True))
        )
        (path := tmp_path / "t.csv").write_text("\n".join(["Station,km,T1", *rows]))
        (working,) = read_and_explain(
            path, Fleet({}, {}), Dwells.of(dwell), TableOptions()
        ).workings
        return [(call.arrival - SEVEN, call.departure - SEVEN) for call in working.calls]

    same_minute = ["7:00", "7:00", "7:02", "7:04"]
    assert calls(same_minute, 20) == [(0, 0), (-20, 0), (100, 120), (240, 240)]
    arrivals = ["7:00", "7:02a", "7:04a", "7:04"]
    assert calls(arrivals, 20) == [(0, 0), (120, 140), (220, 240), (240, 240)]


UNSURE = f"Station,km,T1 tulo,T1 lähtö,T2 tulo,T2 lähtö;{WIDE}"
BRIEF = "Station,km,T1;A,0,100;B,5,150"


def test_two_readings_are_named_with_the_option_that_picks_one(table):
    for text, across in (UNSURE, "columns"), (turned(UNSURE), "rows"):
        with pytest.raises(
            railax.ScenarioError, match=f"two trains.*{across} or .*paired-{across}"
        ):
            table(text, dwell=20)
        assert trains(table(text, layout=f"paired-{across}")) == TRAINS
    assert len(table(UNSURE, layout="columns", dwell=20).trains) == 4

    with pytest.raises(railax.ScenarioError, match=r"01:50:00.*--times seconds or --times clock"):
        table(BRIEF)
    for kind, times in ("clock", [3600, 6600]), ("seconds", [100, 150]), ("minutes", [6000, 9000]):
        assert list(table(BRIEF, times=kind).trains[0].times.values()) == times

    square = "km,Station,1,2;Station,,A,B;4,C,7:00,7:02;6,D,7:03,7:05"
    with pytest.raises(railax.ScenarioError, match="--layout columns or --layout rows"):
        table(square)
    assert list(line(table(square, layout="rows"))) == ["A", "B"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Station,km,Up,Down;A,0,7:00,8:06;B,5,7:06,8:00", 'D1 .* from "B" to "A", against'),
        ("Station,km,Up,Down;A,0,7:00,0:02;B,5,7:06,23:56", "D1 .* against"),
        (f"{CALL_HEAD};{CALLS};R,Fir,7.3,,8:00;R,Alder,0,8:09,", "A10 .* against"),
        (f"{CALL_HEAD};{CALLS.replace('T2,Fir,7.3', 'T2,Fir,7.4')}", "C9 .* position, .* cell C5"),
        (f"{CALL_HEAD};{CALLS.replace('T2', 'T1')}", "B6 .* been here already"),
        (f"{CALL_HEAD};{CALLS.replace('T2,Fir', 'T2,Fur')}", '"Fur" cannot be where "Fir" is'),
        ("Station,Distance,T1;A,0,700;B,14,707;C,31,716", "line of 31 m .* --unit"),
        (timed("{}.{:02}".format).replace("km", "Distance"), "line of 7 m .* --unit"),
        ("Station,km,T1;A,0,12:55;B,5,1:01", 'C3 .* "am" or "pm"'),
        (UNSURE.replace("0.0,,", "0.0,06:58,"), "--layout paired-columns"),
        ("Station,km,T1 tulo,T1 meno;A,0,7:00,7:00;B,5,7:06,7:06", "--layout paired-columns"),
        (CLEAN.replace("0.0", ""), "B2 .* must be a number"),
        (NUMBERS.replace("0.0", "n/a"), "B2 .* must be a number"),
        (CLEAN.replace("7.3", ""), "B5 .* must be a number"),
        ("Station,km,T1;A,0,23:50;B,5,23:58;C,,0:06", "B4 .* must be a number"),
        (CLEAN.replace("5.1", ""), "B4 .* must be a number"),
        (CLEAN.replace("07:00", "5"), "C2 .* like the others"),
        (CLEAN.replace("07:14", "07:14p"), "C5 .* pm or a pass"),
        (CLEAN.replace("07:04/07:05", "x"), "C3 .* expected a time"),
        (CLEAN.replace("07:14", "07:74"), "C5 .* expected a time"),
        (DIGITS.replace("0729", "0779"), 'D5 .* "0779"'),
        (NUMBERS.replace("km", "Position"), "B1 .* Put their unit"),
        (timed(lambda h, m: str(m + 50)), "--times clock, seconds or minutes"),
        (placed("Mileage", "0m 00ch", "1m 80ch", "3m 14ch", "4m 43ch"), "B3 .* miles and chains"),
        ("Station,km,T1,Station,km,T2;A,0,7:00,B,0,8:00;B,5,7:06,A,5,8:06", "D1 .* another table"),
        (f"{CLEAN};Station,km,R1,R2;Fir,0,8:00,9:00;Alder,7.3,8:09,9:09", "B7 .* another position"),
        (re.sub("(^|;)[^,]*,", r"\1", CLEAN), "found no timetable"),
        (re.sub("(^|;)([^,]*),[^,]*", r"\1\2", CLEAN), "found no timetable"),
    ],
    ids=lambda text: text[-24:],
)
def test_an_unreadable_table_is_refused_with_its_cause(table, text, cause):
    with pytest.raises(railax.ScenarioError, match=cause):
        table(text, dwell=20)


def test_a_column_that_may_be_a_train_gets_a_warning(table):
    with pytest.warns(railax.RailaxWarning, match=r'column C \("T0"\) has no times'):
        assert trains(table(with_column("T0", *["#REF!"] * 4))) == TRAINS
    with pytest.warns(railax.RailaxWarning, match=r'column C \("Min"\) has no times'):
        assert trains(table(with_column("Min", 0, 4, 9, 14, table=DIGITS))) == TRAINS
    with pytest.warns(railax.RailaxWarning, match=r'column D \("Tulo"\) has times'):
        scenario = table("Train,Station,km,Tulo,Dep;T1,A,0,0659,0700;T1,B,5,0706,0707")
    assert trains(scenario) == {"T1": ({}, {"A": 25200, "B": 25620})}


def test_a_train_that_may_follow_noon_gets_a_warning(table):
    with pytest.warns(railax.RailaxWarning, match='"T2" was read as a train of the night'):
        scenario = table("Station,km,T1,T2;A,0,12:20,1:20;B,5,12:26,1:26")
    assert trains(scenario)["T2"][1] == {"A": 4800, "B": 5160}


def test_mileages_that_may_have_chains_get_a_warning(table):
    text = placed("Mileage", "0.00", "1.39", "3.14", "4.43")
    with pytest.warns(railax.RailaxWarning, match='decimals.*"M.Ch"'):
        assert line(table(text, dwell=20))["Birch"] == approx(1.39 * 1609.344)


def test_an_import_logs_the_layout_it_read_and_what_it_left_out(table, caplog):
    text = with_column("Platform", 1, 2, 1, 3, table=DIGITS.replace("0714", "0714*"))
    with caplog.at_level(logging.INFO, "railax.import"):
        table(f"Winter\x1b;{text};Depot,8;Total,8")
    assert caplog.messages == [
        "The table has a column for each train, and times of day, with 0705 for 07:05.",
        'Distances come from column B ("km"), in km.',
        'Left out: row 1 ("Winter\\x1b"), row 8 ("Total"), column C ("Platform").',
        'Points where no train has a time: "Depot".',
        'Footnote marks, as in "0714*", were ignored.',
        "The line is taken as level, with no speed limits. --track, --osm and --heights give it "
        "real ones.",
    ]


@pytest.mark.parametrize(
    "names", [["Origin", "D", "Zone"], ["Dep Yard", "Arr Junction", "C"]], ids=str
)
def test_points_named_like_arrival_or_departure_marks_keep_their_names(table, names):
    cells = zip(names, (0, 2, 5), ("7:00", "7:03/7:04", "7:08"), strict=True)
    scenario = table(";".join([",km,T1", *(",".join(map(str, row)) for row in cells)]))
    assert [point.name for point in scenario.line.points] == names


@pytest.mark.parametrize(
    ("first", "second"), [("2.40", "2.4"), ("2.40 km", "2.4 km"), ("2,0", "2")]
)
def test_trailing_zeros_do_not_make_another_position(first, second):
    assert _without_trailing_zeros(first) == _without_trailing_zeros(second)
    assert _without_trailing_zeros(first) != _without_trailing_zeros("20")
