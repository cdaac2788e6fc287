import csv
import datetime
import json
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import railax
from feeds import FILES, STEP, STOCK

MONDAY = {"--route": "R1", "--direction": "0", "--date": "2026-03-02"}
TIMES = FILES["stop_times.txt"]
NO_DISTANCES = re.sub(r",[^,]*\n", "\n", TIMES)


def imported(command, changes=None, *more, **options):
    with zipfile.ZipFile("feed.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in (FILES | (changes or {})).items():
            if text is not None:
                archive.writestr(f"feed/{name}", text)
    options = MONDAY | {f"--{key}": value for key, value in options.items()}
    flags = (word for pair in options.items() for word in pair)
    status, _, err = command(
        "import", "gtfs", "feed.zip", *flags, *more, "--stock", STOCK, "-o", "a.toml", status=None
    )
    return (railax.load("a.toml") if status == 0 else status), err


def test_a_day_of_one_route_imports_with_its_points_stops_and_times(command):
    scenario, err = imported(command)
    slow, fast, short, late = scenario.trains
    assert err == ""
    assert [(p.name, p.position) for p in scenario.line.points] == [
        ("Aton", 0),
        ("Bton", 2300),
        ("Cton", 4600),
        ("Dton", 6900),
    ]
    assert (slow.stops, slow.times) == (
        {"Bton": 30, "Cton": 0},
        {"Aton": 25200, "Bton": 25410, "Dton": 25800},
    )
    assert (fast.name, fast.stops, short.origin, short.destination) == ("fast", {}, "Bton", "Cton")
    assert late.times["Dton"] == 86760
    assert imported(command, route="Blue")[0] == scenario
    assert [train.name for train in imported(command, date="2026-03-07")[0].trains] == ["extra"]


def test_a_folder_saved_on_windows_imports_as_the_zip_does(command):
    Path("folder").mkdir()
    for name, text in FILES.items():
        Path("folder", name).write_text(text.replace(",", ", ") + "\n", "utf-8-sig", newline="\r\n")
    flags = (word for pair in MONDAY.items() for word in pair)
    command("import", "gtfs", "folder", *flags, "--stock", STOCK, "-o", "b.json")
    assert railax.load("b.json") == imported(command)[0]


def test_a_frequency_becomes_one_train_for_each_departure(command):
    rows = "trip_id,start_time,end_time,headway_secs\nfast,10:00:00,10:30:00,600\n"
    trains = imported(command, {"frequencies.txt": rows})[0].trains
    assert [train.name for train in trains[2:5]] == [
        "fast@10:00:00",
        "fast@10:10:00",
        "fast@10:20:00",
    ]
    assert (len(trains), trains[3].times) == (6, {"Aton": 36600, "Dton": 37020})


@pytest.mark.parametrize("unit", [1000, 1 / 1.609344, 1000 / 0.3048])
def test_the_unit_of_distance_is_inferred(command, unit):
    scaled = re.sub(r",(\d\.\d)\n", lambda m: f",{float(m[1]) * unit}\n", TIMES)
    assert imported(command, {"stop_times.txt": scaled})[0].line.points[-1].position == approx(6900)


def test_distances_come_from_shapes_or_else_from_coordinates(command):
    def steps(scenario):
        return np.diff([point.position for point in scenario.line.points])

    scenario, err = imported(command, {"stop_times.txt": NO_DISTANCES})
    dog_leg = 2 * np.hypot(STEP / 2, STEP / 2 * np.cos(np.radians(50.01)))
    assert (steps(scenario), err) == (approx([dog_leg, STEP, STEP], abs=0.5), "")
    scenario, err = imported(command, {"stop_times.txt": NO_DISTANCES, "shapes.txt": None})
    assert (steps(scenario), "straight lines" in err) == (approx([STEP] * 3, abs=0.5), True)


def test_a_tolerance_makes_a_rounded_leg_drivable(command):
    rounded = {"stop_times.txt": TIMES.replace("07:03:00,07:03:30", "07:02:00,07:02:30")}
    assert imported(command, rounded)[1] == ""
    command("solve", "a.toml", status=3)
    assert imported(command, rounded, tolerance="30")[1] == ""
    assert command("solve", "a.toml")[0] == 0


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({}, {"route": "R9"}, r'no route .*"R1" \("Blue"\); "R2"'),
        ({}, {"direction": "2"}, "--direction 0 or 1"),
        (
            {},
            {"date": "2026-03-08"},
            "Sunday 2026-03-08.* Fri from 2026-01-01 to 2026-12-31; 2026-03-07",
        ),
        ({}, {"date": "2026-04-06"}, "cancels 2026-04-06"),
        ({"stops.txt": None}, {}, "no stops.txt"),
        (
            {"stop_times.txt": TIMES.replace("07:03:30", "7.03")},
            {},
            'stop_times.txt, line 4: "7.03"',
        ),
        ({"stop_times.txt": TIMES.replace("24:06", "00:06")}, {}, '"late" goes back in time'),
        (
            {"stop_times.txt": TIMES.replace("07:10:00", "07:25:00")},
            {"cycle": "1 h"},
            '"fast" overtakes "slow"',
        ),
        ({"stop_times.txt": TIMES.replace(",C1,20", ",A,20")}, {}, '"slow" calls twice'),
        ({"stop_times.txt": TIMES + "x" * 100_000}, {}, "longer than the limit"),
        ({"shapes.txt": "\n" * 2**25}, {}, "unpacks to more than the limit"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_faulty_feed_or_option_is_refused_with_its_cause(command, changes, options, cause):
    status, err = imported(command, changes, **options)
    assert status == 2
    assert re.search(cause, err)


@pytest.mark.filterwarnings("ignore:.*is in no gap:railax.RailaxWarning")
def test_stop_times_go_back_into_the_feed(command):
    assert imported(command, buffer="0")[1] == ""
    assert (
        command("solve", "a.toml", "--retime", "--save", "b.toml", "--stop-times", "s.txt")[0] == 0
    )
    rows = list(csv.DictReader(Path("s.txt").read_text().splitlines()))
    assert [(row["stop_id"], row["stop_sequence"]) for row in rows[:4]] == [
        ("A1", "5"),
        ("B1", "10"),
        ("C1", "20"),
        ("D1", "100"),
    ]
    assert rows[-1]["arrival_time"] == "24:06:00"
    railax.report(railax.whole_seconds(railax.retime(railax.load("a.toml"))), "out")
    assert Path("out/stop_times.txt").read_text() == Path("s.txt").read_text()
    again, _ = imported(command, {"stop_times.txt": Path("s.txt").read_text()})
    assert again.trains[0] == railax.load("b.toml").trains[0]


def test_python_reads_what_the_command_does(command):
    scenario, _ = imported(command, None, "--between", "07:00", "07:20", cycle="3600")
    same = {"stock": STOCK, "direction": np.int8(0), "between": ("7:00", "7:20"), "cycle": 3600}
    for route, date in ("R1", "2026-03-02"), (["Blue"], datetime.date(2026, 3, 2)):
        assert railax.read_gtfs("feed.zip", route=route, date=date, **same) == scenario
    assert len(scenario.trains) == 2
    with pytest.raises(railax.ScenarioError, match="such as 2026-03-02"):
        railax.read_gtfs("feed.zip", route="R1", date="2/3/2026", **same)


@pytest.mark.needs_data
@pytest.mark.slow
def test_hyderabad_imports_and_retimes_to_the_reference_energies(command, data):
    feed = "import", "gtfs", data / "hyderabad-metro", "--route", "RED", "--direction", "0"
    feed += "--date", "2026-03-02", "--stock", STOCK, "-o", "a.toml"
    assert "213 trains, 27 points" in command(*feed)[1]
    day = railax.retime(railax.load("a.toml"))
    assert day.solution.cost < day.given.cost
    assert min(
        leg.allowed - leg.minimum for leg in railax.running_times(day.original).legs
    ) == approx(0.4, abs=0.1)

    assert "20 trains" in command(*feed, "--between", "08:00", "09:30", "--buffer", "0")[1]
    result = json.loads(command("solve", "a.toml", "--retime", "--whole-seconds", "--json")[1])
    peak = result["retiming"]
    assert (peak["given_conflicts"], peak["conflicts"]) == (19, 0)
    # The reference figures come from a 50 m grid, so they lie a little above the exact ones.
    assert 0.995 < peak["given_energy_kwh"] / 2465 < 1
    assert 0.995 < result["energy_kwh"] / 2281 < 1
