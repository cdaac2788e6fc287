"""Tables with trains of both directions. Each is written with `;` between its rows."""

import dataclasses
import re

import pytest

import railax
from tables import STOCK, read

SEVEN = 7 * 3600
POINTS = ["Alder", "Birch", "Cedar", "Fir"]
DOWN = {"Birch": 60, "Cedar": 60}, dict(zip(POINTS, [0, 300, 600, 840], strict=True))
UP = {"Cedar": 120, "Birch": 60}, dict(zip(POINTS[::-1], [60, 420, 720, 960], strict=True))
CLEAN = (
    "Station,km,D1,U1;Alder,0.0,07:00,07:16;Birch,2.4,07:04/07:05,07:11/07:12;"
    "Cedar,5.1,07:09/07:10,07:05/07:07;Fir,7.3,07:14,07:01"
)
WIDE = (
    "Alder,0.0,,07:00,07:16,;Birch,2.4,07:04,07:05,07:11,07:12;"
    "Cedar,5.1,07:09,07:10,07:05,07:07;Fir,7.3,07:14,,,07:01"
)
UPWARDS = (
    "Station,km,,D1,U1,;Alder,0.0,dep,07:00,07:16,arr;Birch,2.4,arr,07:04,07:12,dep;"
    "Birch,2.4,dep,07:05,07:11,arr;Cedar,5.1,arr,07:09,07:07,dep;Cedar,5.1,dep,07:10,07:05,arr;"
    "Fir,7.3,arr,07:14,07:01,dep"
)
BY_MARKS = (
    "Station,km,,D1,U1;Alder,0.0,,07:00,07:16;Birch,2.4,arr,07:04,07:11;Birch,2.4,dep,07:05,07:12;"
    "Cedar,5.1,arr,07:09,07:05;Cedar,5.1,dep,07:10,07:07;Fir,7.3,,07:14,07:01"
)
CALLS = (
    "Train,Station,km,Arrival,Departure;"
    "U1,Fir,7.3,,07:01;U1,Cedar,5.1,07:05,07:07;U1,Birch,2.4,07:11,07:12;U1,Alder,0.0,07:16,;"
    "D1,Alder,0.0,,07:00;D1,Birch,2.4,07:04,07:05;D1,Cedar,5.1,07:09,07:10;D1,Fir,7.3,07:14,"
)


def turned(table):
    rows = [row.split(",") for row in table.split(";")]
    return ";".join(",".join(column) for column in zip(*rows, strict=True))


def unmarked(table):
    return re.sub("arr|dep", "", table)


def timed(form, table):
    return re.sub(r"07:(\d\d)", lambda match: form(int(match[1])), table)


LAYOUTS = {
    "columns": CLEAN,
    "rows": turned(CLEAN),
    "paired columns": f"Station,km,D1 arr,D1 dep,U1 arr,U1 dep;{WIDE}",
    "pairs under one name": f"Station,km,D1,,U1,;{WIDE}",
    "two rows, upwards": UPWARDS,
    "two rows, upwards and unmarked": unmarked(UPWARDS),
    "two rows, by their marks": BY_MARKS,
    "two rows, arrivals above": unmarked(BY_MARKS),
    "two columns, leftwards": turned(UPWARDS),
    "calls": CALLS,
    "a page for each": "Station,km,D1;Alder,0,07:00;Birch,2.4,07:04/07:05;Cedar,5.1,07:09/07:10;"
    "Fir,7.3,07:14;Station,km,U1;Fir,7.3,07:01;Cedar,5.1,07:05/07:07;Birch,2.4,07:11/07:12;"
    "Alder,0,07:16",
}
# Each with the time at which the first train leaves.
NOTATIONS = {
    "clock": (SEVEN, "07:{:02}".format),
    "digits": (SEVEN, "7{:02}".format),
    "dotted": (SEVEN, lambda m: f"{7 + m / 100:g}"),
    "seconds": (SEVEN, lambda m: str(SEVEN + 60 * m)),
    "midnight": (86040, lambda m: f"23:{54 + m}" if m < 6 else f"00:{m - 6:02}"),
    "noon": (46440, lambda m: f"12:{54 + m}{' pm' * (m < 2)}" if m < 6 else f"1:{m - 6:02}"),
    "letters": (19 * 3600, lambda m: f"7:{m:02}{'p' * (m < 2)}"),
}


@pytest.fixture
def table(tmp_path):
    def imported(text, **options):
        return read(tmp_path, text.replace(";", "\n"), **{"direction": "both"} | options)

    return imported


def trains(scenario, start=0):
    return {
        train.name: (train.stops, {point: time - start for point, time in train.times.items()})
        for train in scenario.trains
    }


@pytest.mark.parametrize("notation", NOTATIONS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_both_directions_are_read_in_any_layout_and_time_notation(table, layout, notation):
    start, form = NOTATIONS[notation]
    scenario = table(timed(form, LAYOUTS[layout]))
    assert [(p.name, p.position) for p in scenario.line.points] == list(
        zip(POINTS, [0, 2400, 5100, 7300], strict=True)
    )
    assert trains(scenario, start) == {"D1": DOWN, "U1": UP}
    assert [(t.origin, t.destination) for t in scenario.trains] == [
        ("Alder", "Fir"),
        ("Fir", "Alder"),
    ]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_reverse_train_without_direction_both_is_refused_naming_it(table, layout):
    with pytest.raises(railax.ScenarioError, match="--direction both"):
        table(LAYOUTS[layout], direction=None)


@pytest.mark.parametrize(
    ("marks", "leaves"), [(("", ""), 300), (("arr", "dep"), 330)], ids=["unmarked", "marked"]
)
def test_a_lone_time_in_the_upper_row_is_an_arrival_only_if_marked(table, marks, leaves):
    text = "Station,km,,D,U;A,0,,7:00,7:10;B,3,{},7:04,7:05;B,3,{},7:05,;C,6,,7:09,7:00"
    assert table(text.format(*marks), dwell=30).trains[1].times["B"] == SEVEN + leaves


@pytest.mark.parametrize(
    ("starts", "hours"),
    [
        ("D5 D23 U4 U22 U0", [5, 23, 4, 22, 24]),
        ("D23 U0 D1 U2", [23, 24, 25, 26]),
        ("D5 U6 D12 D23 U0", [5, 6, 12, 23, 24]),
        ("D5 D23 D0 U5 U23 U1", [5, 23, 24, 5, 23, 25]),
    ],
)
def test_each_direction_has_its_own_midnight(table, starts, hours):
    runs = [
        (f"T{k}", *[f"{each[1:]}:10", f"{each[1:]}:16"][:: 1 if each[0] == "D" else -1])
        for k, each in enumerate(starts.split())
    ]
    rows = zip(("Station,km", "A,0", "B,5"), *runs, strict=True)
    scenario = table(";".join(map(",".join, rows)))
    assert [(t.times[t.origin] // 3600, t.name) for t in scenario.trains] == sorted(
        (hour, f"T{k}") for k, hour in enumerate(hours)
    )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_reverse_train_named_like_an_extra_column_is_still_a_train(table, layout):
    text = timed("07{:02}".format, LAYOUTS[layout]).replace("U1", "Line 1")
    assert trains(table(text), SEVEN) == {"D1": DOWN, "Line 1": UP}


@pytest.mark.parametrize("name", ["Total", "Total Works"])
def test_a_station_where_only_a_reverse_train_starts_is_no_total(table, name):
    text = f"Station,km,D,U;A,0,7:00,7:09;B,3,7:04,7:04/7:05;{name},6,,7:00;Sum,6.1,0:04,0:09"
    assert trains(table(text), SEVEN)["U"] == ({"B": 60}, {name: 0, "B": 300, "A": 540})


def test_a_reverse_train_in_another_time_notation_is_not_left_out(table):
    assert trains(table("Station,km,D,U;A,0,7:00,709;B,3,(7:04),(705);C,6,7:09,700"), SEVEN) == {
        "D": ({}, {"A": 0, "B": 240, "C": 540}),
        "U": ({}, {"C": 0, "B": 300, "A": 540}),
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("07:11/07:12", "07:12/07:11"), 'D3 .* "U1" must be here later'),
        (CLEAN.replace("07:16", "07:10"), 'D2 .* "U1" must be here later'),
        (UPWARDS.replace("07:12,dep", "07:10,dep"), '"U1" must be here later'),
        ("Station,km,U;A,0,1:01;B,5,12:55", 'C2 .* "am" or "pm"'),
        (f"Station,km,D1 tulo,D1 meno,U1 tulo,U1 meno;{WIDE}", "--layout paired-columns"),
    ],
)
def test_an_unreadable_two_way_table_is_refused_with_its_cause(table, text, cause):
    with pytest.raises(railax.ScenarioError, match=cause):
        table(text, dwell=20)


def test_a_numbered_direction_is_refused_for_a_table(table):
    with pytest.raises(railax.ScenarioError, match=r'direction "0".*"both"'):
        table(CLEAN, direction=0)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("notation", ["midnight", "seconds"])
def test_an_export_is_read_back_whole(table, tmp_path, notation, suffix):
    options = {"single_track": [("Alder", "Fir")], "loop": ["Birch"], "overlap": 50}
    options["crossing"] = ["Cedar"]
    railax.write_table(
        table(timed(NOTATIONS[notation][1], CLEAN), **options), path := tmp_path / f"out.{suffix}"
    )
    first = railax.read_table(tmp_path / "t.csv", stock=STOCK, direction="both", **options)
    assert railax.read_table(path, stock=STOCK, direction="both", **options) == first
    assert len(first.line.single_track) == 3


def test_meetings_are_saved_but_are_no_part_of_a_table(table, tmp_path):
    scenario = table(CLEAN, single_track=("Alder", "Fir"), loop="Cedar", crossing="Birch")
    fixed = dataclasses.replace(
        scenario.separation, meetings=(railax.types.FixedMeeting(("D1", "U1"), "Cedar"),)
    )
    scenario = dataclasses.replace(scenario, separation=fixed)
    for name in "a.toml", "a.json":
        railax.save(scenario, tmp_path / name)
        assert railax.load(tmp_path / name) == scenario
    with pytest.warns(railax.RailaxWarning, match="the separation's meetings"):
        railax.write_table(scenario, tmp_path / "out.csv")
