import csv
import dataclasses
import io
import itertools
import re
import zipfile
from pathlib import Path

import pytest

import railax
from feeds import LINE, STOCK, change, names, read, trip, write_feed

OPTIONS = "--route", "R1", "--date", "2026-03-03", "--stock", STOCK
REPEATS = "trip_id,start_time,end_time,headway_secs,exact_times\na,07:00:00,07:30:00,600,1\n"
MAY_LEAVE_EARLY = pytest.mark.filterwarnings("ignore:.*earlier than published:railax.RailaxWarning")


def files(path):
    if Path(path).is_dir():
        return {file.name: file.read_bytes() for file in Path(path).iterdir()}
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rows(path, name):
    return list(csv.DictReader(io.StringIO(files(path).get(name, b"").decode("utf-8-sig"))))


def assert_valid(path):
    """Its keys are unique, what they refer to exists, and no trip goes back in time."""
    trips, calls = [row["trip_id"] for row in rows(path, "trips.txt")], rows(path, "stop_times.txt")
    assert sorted(trips) == sorted({row["trip_id"] for row in calls})
    assert len({(row["trip_id"], row["stop_sequence"]) for row in calls}) == len(calls)
    for name in "frequencies.txt", "transfers.txt", "attributions.txt":
        used = {v for row in rows(path, name) for k, v in row.items() if k.endswith("trip_id")}
        assert used <= {*trips, ""}
    for name in trips:
        own = sorted(
            (r for r in calls if r["trip_id"] == name), key=lambda r: int(r["stop_sequence"])
        )
        times = [t.zfill(8) for r in own for t in (r["arrival_time"], r["departure_time"]) if t]
        assert times == sorted(times)


def moved(scenario, **seconds):
    trains = (
        dataclasses.replace(t, times={p: time + seconds.get(p, 0) for p, time in t.times.items()})
        for t in scenario.trains
    )
    return dataclasses.replace(scenario, trains=tuple(trains))


@pytest.mark.parametrize("out", ["new", "new.zip"])
def test_only_the_times_that_moved_differ(command, out):
    calls = {"stop_headsign": ['Via the "coast", all\nstations'] * 6, "own": list("uvwxyz")}
    write_feed("feed", {"a": trip(LINE, calls=calls), "b": trip(LINE, 26000, route_id="R2")})
    Path("feed/logo.png").write_bytes(b"\x89\xff\0")
    change("feed/stop_times.txt", "trip_id,", "\ufefftrip_id,")
    change("feed/stop_times.txt", "a,07:00:00,07:00:00", '"a",7:00:00,7:00:00')
    change("feed/stop_times.txt", "a,07:07:30,07:08:00", 'a,"07:07:30","07:08:00"')
    change("feed/stop_times.txt", ",w\n", ",w\r\n")
    scenario, before = read("feed")[0], files("feed")
    railax.write_gtfs(scenario, "feed", out)
    assert files(out) == before

    railax.save(later := moved(scenario, Cedar=12, Fir=-5), "b.toml")
    assert "4 times moved, in 1 trip" in command("export", "gtfs", "b.toml", "feed", "-o", out)[1]
    assert files("feed") == before
    change("feed/stop_times.txt", '"07:07:30","07:08:00"', '"07:07:42","07:08:12"')
    change("feed/stop_times.txt", "a,07:20:00,07:20:00", "a,07:19:55,07:19:55")
    assert (files(out), read(out)[0]) == (files("feed"), later)


def test_a_retimed_feed_imports_as_it_was_saved(command):
    write_feed("feed", {"a": trip(LINE, dwell=0), "b": trip(LINE, 26000, route_id="R2")})
    command("import", "gtfs", "feed", *OPTIONS, "--dwell", "20", "-o", "a.toml")
    command("solve", "a.toml", "--retime", "--save", "b.toml")
    command("export", "gtfs", "b.toml", "feed", "-o", "new.zip")
    assert read("new.zip")[0] == railax.load("b.toml") != railax.load("a.toml")
    assert rows("new.zip", "stop_times.txt")[6:] == rows("feed", "stop_times.txt")[6:]
    assert_valid("new.zip")


def test_repeats_become_trips_of_their_own_in_every_file_that_names_them(tmp_path):
    more = {
        "frequencies": REPEATS + "b,08:00:00,09:00:00,900,0",
        "transfers": "from_trip_id,to_trip_id,transfer_type\na,b,4\nb,b,1",
        "attributions": "attribution_id,trip_id,organization_name\nx,a,Rail",
        "translations": "table_name,record_id,translation\ntrips,a,Tannen\nstops,a,Erle\n",
    }
    trips = {"b": trip(LINE, route_id="R2", block_id=2), "a": trip(LINE, 3600, block_id=1)}
    feed, out = write_feed(tmp_path / "feed", trips, **more), tmp_path / "new"
    (feed / "stop_times.txt").write_text((feed / "stop_times.txt").read_text().rstrip())
    before = read(feed)[0]
    railax.write_gtfs(some := moved(read(feed, between=("7:05", "7:15"))[0], Birch=9), feed, out)
    assert_valid(out)
    assert read(out)[0].trains == (before.trains[0], *some.trains, before.trains[2])
    assert [row["trip_id"] for row in rows(out, "frequencies.txt")] == ["b"]
    calls = [row["trip_id"] for row in rows(out, "stop_times.txt")]
    assert [name for name, _ in itertools.groupby(calls)] == ["b", *names(before)]
    assert [row["block_id"] for row in rows(out, "trips.txt")] == ["2", "", "", ""]
    assert [row["from_trip_id"] for row in rows(out, "transfers.txt")] == [*names(before), "b"]
    assert len({row["attribution_id"] for row in rows(out, "attributions.txt")}) == 3
    assert [row["record_id"] for row in rows(out, "translations.txt")] == [*names(before), "a"]
    railax.write_gtfs(some, out, tmp_path / "again")
    assert files(tmp_path / "again") == files(out)


def test_a_trip_of_the_day_before_goes_back_to_its_day(tmp_path):
    feed = write_feed(tmp_path / "feed", {"a": trip(LINE, 87000)})
    railax.save(moved(read(feed, between=("0:00", "1:00"))[0], Alder=7), tmp_path / "a.toml")
    railax.write_gtfs(railax.load(tmp_path / "a.toml"), feed, tmp_path / "new")
    departures = [row["departure_time"] for row in rows(tmp_path / "new", "stop_times.txt")]
    assert departures[:2] == ["24:10:07", "24:14:00"]


@MAY_LEAVE_EARLY
def test_times_outside_the_imported_stretch_move_only_if_they_must(tmp_path):
    feed, out = write_feed(tmp_path / "feed", {"a": trip(LINE)}), tmp_path / "new"
    scenario, old = (
        read(feed, origin="Birch", destination="Damson")[0],
        rows(feed, "stop_times.txt"),
    )
    railax.write_gtfs(moved(scenario, Birch=10, Damson=-10), feed, out)
    old[1]["departure_time"], old[3]["arrival_time"] = "07:04:10", "07:11:20"
    assert rows(out, "stop_times.txt") == old
    for seconds in 10, 300:
        with pytest.warns(railax.RailaxWarning, match="less time for a leg or a stop outside"):
            railax.write_gtfs(moved(scenario, Birch=-seconds, Damson=seconds), feed, out)
        assert_valid(out)


def test_trips_that_come_to_overlap_in_one_block_get_a_warning(tmp_path):
    trips = {
        "a": trip(LINE, block_id=1),
        "b": trip(list(LINE)[::-1], 26430, route_id="R2", block_id=1),
    }
    scenario = read(feed := write_feed(tmp_path / "feed", trips))[0]
    railax.write_gtfs(moved(scenario, Fir=30), feed, tmp_path / "new")
    with pytest.warns(railax.RailaxWarning, match='in their block: "a"'):
        railax.write_gtfs(moved(scenario, Fir=31), feed, tmp_path / "new")


@MAY_LEAVE_EARLY
def test_approximate_times_keep_their_order(tmp_path):
    feed = write_feed(tmp_path / "feed", {"a": trip(LINE, calls={"timepoint": [1, 0, 1, 0, 1, 1]})})
    railax.write_gtfs(moved(read(feed)[0], Cedar=-260), feed, out := tmp_path / "new")
    assert_valid(out)
    assert rows(out, "stop_times.txt")[3:] == rows(feed, "stop_times.txt")[3:]


def test_what_a_feed_cannot_hold_gets_a_warning(tmp_path):
    feed, out = write_feed(tmp_path / "feed", {"a": trip(LINE)}), tmp_path / "new"
    scenario = read(feed)[0]
    (train,) = scenario.trains
    for trains, words in (
        (moved(scenario, Elm=0.4).trains, "rounded"),
        (
            (train, dataclasses.replace(train, name="goods", gtfs=None)),
            'not in the new feed: "goods"',
        ),
        ((dataclasses.replace(train, stops={"Birch": 30}),), "pass a stop"),
    ):
        with pytest.warns(railax.RailaxWarning, match=words):
            railax.write_gtfs(dataclasses.replace(scenario, trains=trains), feed, out)


def test_refusals_write_nothing(tmp_path):
    feed, out = write_feed(tmp_path / "feed", {"a": trip(LINE)}), tmp_path / "new"
    scenario, before = read(feed)[0], files(feed)
    other = write_feed(tmp_path / "other", {"z": trip(LINE)}, transfers="transfer_type\n")
    shorter = write_feed(tmp_path / "shorter", {"a": trip("Alder Cedar")})
    with zipfile.ZipFile(escaping := tmp_path / "escaping.zip", "w") as archive:
        for name, raw in (before | {"../note.txt": b""}).items():
            archive.writestr(name, raw)
    for given, source, target, cause in (
        (scenario, feed, feed, "it is an input"),
        (scenario, feed, other, 'holds "transfers.txt"'),
        (scenario, other, out, 'no trip "a"'),
        (scenario, shorter, out, 'no stop "Birch"'),
        (scenario, escaping, out, "outside the new folder"),
        (read(feed, tolerance=10)[0], feed, out, "solve --save"),
        (moved(scenario, Cedar=-240), feed, out, "--nearest"),
        (railax.example("hill-line"), feed, out, "came from GTFS"),
    ):
        with pytest.raises(railax.ScenarioError, match=cause):
            railax.write_gtfs(given, source, target)
    assert (out.exists(), files(feed)) == (False, before)


@pytest.mark.needs_data
@pytest.mark.slow
def test_hyderabad_retimed_and_exported_imports_as_it_was_saved(command, data):
    feed = data / "hyderabad-metro"
    options = "--route", "RED", "--direction", "0", "--date", "2026-03-02", "--stock", STOCK
    command("import", "gtfs", feed, *options, "--dwell", "20", "-o", "a.toml")
    assert "--nearest" in command("solve", "a.toml", status=3)[2]
    command("solve", "a.toml", "--nearest", "--retime", "--save", "b.toml")
    command("export", "gtfs", "b.toml", feed, "-o", "new.zip")
    command("import", "gtfs", "new.zip", *options, "-o", "c.toml")
    assert railax.load("c.toml") == railax.load("b.toml") != railax.load("a.toml")
    assert files("new.zip") | {"stop_times.txt": b""} == files(feed) | {"stop_times.txt": b""}
    assert_valid("new.zip")


RESAVED = {
    "semicolons and decimal commas": lambda t: re.sub(
        r"(?<=\d)\.", ",", t.replace(",", ";")
    ).encode(),
    "tabs in UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "a code page": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "all in quotes": lambda text: re.sub("[^,\n]+", r'"\g<0>"', text).encode("utf-8-sig"),
    "empty rows and columns": lambda text: text.replace("\n", ",,\n,,\n\n").encode(),
    "twelve hours": lambda text: re.sub(r"0(7:\d\d:\d\d)", r"\1 AM", text).encode(),
    "whole numbers as floats": lambda text: re.sub(r"(?m),(\d+)(?=,|$)", r",\1.0", text).encode(),
    "a title": lambda text: f"Saved from a sheet\r{text}".replace("\n", "\r").encode(),
}


@pytest.mark.filterwarnings("ignore:.*read as cp1252:railax.RailaxWarning")
@pytest.mark.parametrize("form", RESAVED)
def test_a_resaved_feed_imports_the_same_and_its_export_reads_back(tmp_path, form):
    feed = write_feed(
        tmp_path / "feed", {"a": trip(LINE)}, names={"Elm": "Zürich"}, frequencies=REPEATS
    )
    clean = read(feed)[0]
    for file in feed.iterdir():
        file.write_bytes(RESAVED[form](file.read_text("utf-8")))
    assert read(feed)[0] == clean
    railax.write_gtfs(later := moved(clean, Birch=5), feed, tmp_path / "new.zip")
    assert read(tmp_path / "new.zip")[0] == later


def test_an_encoding_that_cannot_be_told_must_be_given(tmp_path):
    feed = write_feed(tmp_path, {"a": trip(LINE)})
    change(feed / "stops.txt", "Elm,Elm", "Elm,Břeclav".encode("cp1250"))
    with pytest.raises(railax.ScenarioError, match=r"stops.txt, line 6.*--encoding"):
        read(feed)
    assert read(feed, encoding="cp1250")[0].line.points[4].name == "Břeclav"
    assert names(read(feed, origin="Alder", destination="Cedar")[0]) == ["a"]


@pytest.mark.parametrize(
    ("repeats", "transfer", "expected"),
    [
        ("out,07:00:00,07:50:00,1200;back,07:12:00,08:00:00,1200", ",,4", "00-12 20-32 40-52"),
        ("out,07:00:00,07:50:00,1200;back,07:02:00,07:50:00,1200", "Cedar,Cedar,5", "00-22 20-42"),
        ("out,07:00:00,07:40:00,600;back,07:20:00,07:50:00,1200", ",,4", "10-20 30-40"),
        ("out,07:00:00,07:50:00,1200", ",,4", "20-back"),
        ("back,07:02:00,07:50:00,1200", ",,4", "out-22"),
        ("out,24:00:00,24:30:00,1200;back,00:12:00,00:40:00,1200", ",,4", "00-12 20-32"),
        # Each `out` reaches Birch 3.5 minutes after its start, and each `back` leaves it after 4.
        ("out,07:00:00,07:30:00,1200;back,07:01:00,07:30:00,1200", "Birch,Birch,1", "00-01 20-21"),
        ("out,07:00:00,07:30:00,1200", "Birch,Birch,1", "00-back 20-back"),
        ("out,07:00:00,07:50:00,1200", "Cedar,Cedar,3", "00-back 20-back 40-back"),
    ],
)
def test_each_repeat_is_linked_only_to_the_next_to_leave(tmp_path, repeats, transfer, expected):
    """The trips that are `expected` are given by the minute at which they start."""
    trips = {"out": trip("Alder Birch Cedar"), "back": trip("Cedar Birch Alder", 27000)}
    frequencies = "trip_id,start_time,end_time,headway_secs\n" + repeats.replace(";", "\n")
    header = "from_trip_id,to_trip_id,from_stop_id,to_stop_id,transfer_type\n"
    transfers = f"{header}out,back,{transfer}"
    feed = write_feed(tmp_path / "feed", trips, frequencies=frequencies, transfers=transfers)
    scenario, out = read(feed, direction="both")[0], tmp_path / "new"
    railax.write_gtfs(scenario, feed, out)
    assert_valid(out)
    pairs = [f"{row['from_trip_id']}-{row['to_trip_id']}" for row in rows(out, "transfers.txt")]
    assert re.sub(r"\w+@\d\d:(\d\d):00", r"\1", " ".join(pairs)) == expected
    units = [f"{each.arriving}-{each.departing}" for each in scenario.connections if each.same_unit]
    assert set(units) <= set(pairs)


def test_stop_times_keep_who_may_board_and_alight(command):
    types = {"pickup_type": [0, 3, 1, 1, 2, 1], "drop_off_type": [1, 3, 1, 0, "", 0]}
    write_feed("feed", {"a": trip(LINE, dwell=0, calls=types)})
    command("import", "gtfs", "feed", *OPTIONS, "--dwell", "20", "-o", "a.toml")
    Path("new").mkdir()
    command("solve", "a.toml", "--stop-times", "new/stop_times.txt")
    written = [row["pickup_type"] + row["drop_off_type"] for row in rows("new", "stop_times.txt")]
    assert written == ["01", "33", "11", "10", "20", "10"]


def test_a_zip_may_hold_files_that_need_zip64(tmp_path, monkeypatch):
    """One file is large in the old feed, and the other only once its repeats are listed."""
    more = {"frequencies": REPEATS.replace("07:30:00", "19:00:00")}
    feed = write_feed(tmp_path / "feed", {"a": trip(LINE)}, **more)
    (feed / "shapes.txt").write_text("shape_id\n" + "unused\n" * 2000)
    scenario = read(feed)[0]
    railax.write_gtfs(scenario, feed, tmp_path / "folder")
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 10_000)
    railax.write_gtfs(scenario, feed, tmp_path / "new.zip")
    packed = files(tmp_path / "new.zip")
    assert min(len(packed["shapes.txt"]), len(packed["stop_times.txt"])) > 10_000
    assert packed == files(tmp_path / "folder")
    with zipfile.ZipFile(tmp_path / "new.zip") as archive:
        assert archive.getinfo("agency.txt").extract_version < zipfile.ZIP64_VERSION
