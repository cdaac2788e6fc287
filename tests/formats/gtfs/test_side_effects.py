"""What an export warns of: early departures, broken transfers, and vehicles needed twice at once.

The trip "a" leaves Alder at 07:00, stands at Cedar from 07:07:30 to 07:08, and ends at 07:20.
"""

import warnings

import pytest

import railax
from feeds import LINE, change, read, trip, write_feed

BACK = list(LINE)[::-1]
WEEKS = "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n"
TRANSFERS = "from_stop_id,to_stop_id,from_trip_id,to_trip_id,from_route_id,to_route_id,"
TRANSFERS += "transfer_type,min_transfer_time\n"


def export(feed, **seconds):
    """Move the first train's times at some stations, and return the export's warnings as a text."""
    scenario, _ = read(feed)
    for station, move in seconds.items():
        scenario.trains[0].times[station] += move
    with warnings.catch_warnings(record=True, action="always") as caught:
        railax.write_gtfs(scenario, feed, feed.with_name("new.zip"))
    return "\n".join(str(warning.message) for warning in caught)


def test_early_departures_are_counted_and_the_worst_is_named(tmp_path):
    feed = write_feed(tmp_path / "feed", {"a": trip(LINE)}, names={"Cedar": "Park"})
    said = export(feed, Alder=-5, Birch=40, Park=-25, Elm=-1)
    assert "3 departures are earlier than published" in said
    assert '"a" from "Park", 25 s before 07:08:00' in said
    assert "--max-early 0" in said


def test_an_early_arrival_or_pass_is_no_early_departure(tmp_path):
    closed = {"pickup_type": [0, 1, 0, 0, 0, 0], "drop_off_type": [0, 1, 0, 0, 0, 0]}
    feed = write_feed(tmp_path / "feed", {"a": trip(LINE, dwell=0, calls=closed)})
    assert export(feed, Birch=-20, Cedar=10, Fir=-20) == ""


@pytest.mark.parametrize(
    ("rows", "spare"),
    [
        ("Cedar,Cedar,a,b,,,2,120", 30),
        ("Cedar,Cedar,a,b,,,1,", 150),
        ("Cedar,Cedar,a,b,,,2,200", 0),  # it was already short, and may get no shorter
        ("Cedar,Cedar,,,,,2,120", 30),
        ("Cedar,Cedar,,,,,,", 150),
        ("Cedar,Cedar,,,R1,R2,2,140", 10),
        ("Cedar,Cedar,,,,,2,140;Cedar,Cedar,,b,,,2,100;Cedar,Cedar,,,R1,R2,2,130", 50),
        ("Hall,Hall,,,,,2,120", 30),  # the station of the stop
    ],
)
def test_a_transfer_breaks_when_its_spare_time_is_used_up(tmp_path, rows, spare):
    """The trip "b" leaves Cedar at 07:10, which is 150 s after "a" arrives."""
    trips = {"a": trip(LINE), "b": trip("Cedar Birch", 25800, route_id="R2")}
    feed = write_feed(tmp_path / "feed", trips, transfers=TRANSFERS + rows.replace(";", "\n"))
    change(feed / "stops.txt", "stop_lon\n", "stop_lon,parent_station\nHall,Cedar,45.0459,9\n")
    change(feed / "stops.txt", "\nDamson", ",Hall\nDamson")
    assert export(feed, Cedar=spare, Birch=1) == ""
    said = export(feed, Cedar=spare + 7)
    assert (
        said
        == 'the new times break 1 transfer of transfers.txt: "a" to "b" at "Cedar" is 7 s short.'
    )


@pytest.mark.parametrize(
    ("rows", "service"),
    [
        ("Cedar,Cedar,,,,,2,200", "all"),  # the published times did not allow it either
        ("Cedar,Cedar,,,,,2,120;Cedar,Cedar,a,b,,,3,", "all"),
        ("Cedar,Cedar,,,R2,R1,2,120", "all"),
        ("Birch,Birch,,,,,2,120", "all"),
        ("Cedar,Cedar,,,,,2,120", "never"),
    ],
)
def test_a_transfer_that_never_applied_gets_no_warning(tmp_path, rows, service):
    trips = {"a": trip(LINE), "b": trip("Cedar Birch", 25800, route_id="R2", service_id=service)}
    feed = write_feed(tmp_path / "feed", trips, transfers=TRANSFERS + rows.replace(";", "\n"))
    assert export(feed, Cedar=200) == ""


def test_an_earlier_departure_breaks_a_transfer_from_a_repeated_trip(tmp_path):
    trips = {"a": trip(LINE), "b": trip("Birch Alder", 0, route_id="R2")}
    repeats = "trip_id,start_time,end_time,headway_secs\nb,06:35:00,07:30:00,600"
    rows = TRANSFERS + "Alder,Alder,,,,,2,45"
    feed = write_feed(tmp_path / "feed", trips, frequencies=repeats, transfers=rows)
    assert "transfer" not in export(feed, Alder=-15)
    assert '"b@06:55:00" to "a" at "Alder" is 5 s short' in export(feed, Alder=-20)


@pytest.mark.parametrize(("start", "onward"), [(25200, 26460), (85200, 60)])
def test_linked_trips_need_no_stops_and_may_span_midnight(tmp_path, start, onward):
    trips = {"a": trip(LINE, start), "b": trip(BACK, onward, route_id="R2")}
    rows = "from_trip_id,to_trip_id,transfer_type\na,b,4"
    feed = write_feed(tmp_path / "feed", trips, transfers=rows)
    assert export(feed, Fir=60) == ""
    assert '"a" to "b" at "Fir" is 1 s short' in export(feed, Fir=61)


def test_transfers_that_cannot_be_read_do_not_stop_the_export(tmp_path):
    feed = write_feed(tmp_path / "feed", {"a": trip(LINE)}, transfers="from,to\nAlder,Birch")
    assert "not checked against the transfers. transfers.txt: there is no column" in export(
        feed, Fir=5
    )
    assert (tmp_path / "new.zip").exists()


@pytest.mark.parametrize(
    ("weeks", "dates", "start", "clash"),
    [
        ("0,0,0,0,1,1,0,20260101,20261231", "", 25200, True),  # on Fridays
        ("0,0,0,0,0,1,1,20260101,20261231", "", 25200, False),
        ("1,1,1,1,1,0,0,20270101,99991231", "", 25200, False),
        ("0,0,0,0,0,1,1,20260101,20261231", "other,20260715,1", 25200, True),
        ("0,0,0,0,1,0,0,20260710,20260710", "week,20260710,2", 25200, False),
        ("0,0,0,0,0,1,0,20260101,20261231", "", 85200, True),  # in the night after Friday
        ("0,0,0,0,0,0,1,20260101,20261231", "", 85200, False),
    ],
)
def test_a_block_is_checked_across_services_that_share_a_date(tmp_path, weeks, dates, start, clash):
    """The vehicle has 30 s between "a", which runs on weekdays, and its trip of another service."""
    trips = {
        "a": trip(LINE, start, service_id="week", block_id=1),
        "b": trip(BACK, (start + 1230) % 86400, route_id="R2", service_id="other", block_id=1),
    }
    calendar = f"{WEEKS}week,1,1,1,1,1,0,0,20260101,20261231\nother,{weeks}"
    exceptions = f"service_id,date,exception_type\n{dates}"
    feed = write_feed(tmp_path / "feed", trips, calendar=calendar, calendar_dates=exceptions)
    assert export(feed, Fir=30) == ""
    assert ('in their block: "a"' in export(feed, Fir=31)) == clash
