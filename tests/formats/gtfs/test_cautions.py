"""Trips that are not trains, that have no exact times, or that belong to other days."""

import pytest

import railax
from feeds import LINE, change, kilometres, names, read, trip, write_feed

HOUR = 3600


@pytest.mark.parametrize("column", ["trip_route_type", "route_type"])
@pytest.mark.parametrize(("code", "kind"), [(3, "bus"), (714, "bus"), (200, "coach"), (4, "ferry")])
@pytest.mark.parametrize("options", [{}, {"route": None, "origin": "Alder", "destination": "Fir"}])
def test_a_bus_among_a_rail_routes_trips_is_left_out(tmp_path, column, code, kind, options):
    trips = {
        "train": trip(LINE),
        "regional": trip(LINE, 27000, **{column: 106}),
        "road": trip("Alder Inn Fir", 29000, **{column: code}),
    }
    scenario, said = read(write_feed(tmp_path, trips, LINE | {"Inn": (6.0, 0.1)}), **options)
    assert (names(scenario), list(kilometres(scenario))) == (["train", "regional"], list(LINE))
    assert said == f'trips that trips.txt says are not trains were left out: "road" ({kind}).'


def test_a_day_with_only_buses_is_refused(tmp_path):
    feed = write_feed(tmp_path, {"road": trip(LINE, trip_route_type=3)})
    with pytest.raises(railax.ScenarioError, match=r'no train runs .* only "road" \(bus\)'):
        read(feed)


def test_a_bus_route_that_is_named_gets_a_warning(tmp_path):
    trips = {"train": trip(LINE), "road": trip(LINE, 29000, route_id="B")}
    feed = write_feed(tmp_path, trips, routes="route_id,route_type\nR1,2\nB,714\n")
    scenario, said = read(feed, route=["R1", "B"])
    assert names(scenario) == ["train", "road"]
    assert said == '"B" (bus) is no rail route, but its trips became trains: "road".'


@pytest.mark.parametrize("exact_times", ["0", ""])
def test_trips_that_keep_only_a_headway_get_a_warning(tmp_path, exact_times):
    repeats = (
        "trip_id,start_time,end_time,headway_secs,exact_times\n"
        f"a,07:00:00,07:20:00,600,1\na,09:00:00,09:20:00,600,{exact_times}\n"
    )
    feed = write_feed(tmp_path, {"a": trip(LINE)}, frequencies=repeats)
    said = read(feed)[1]
    assert "exact_times" in said
    assert said.endswith('they run: "a@09:00:00", "a@09:10:00".')
    assert read(feed, between=("07:00", "08:00"))[1] == ""


@pytest.mark.parametrize("days", [2, 3, 7])
def test_a_trip_of_several_days_before_or_after_gets_a_warning(tmp_path, days):
    trips = {
        "local": trip(LINE, 7 * HOUR, service_id="local"),
        "sleeper": trip(LINE, (24 * days + 7) * HOUR + 300, service_id="sleeper"),
        "earlier": trip(LINE, (24 * days + 1) * HOUR, service_id="sleeper"),
    }
    dates = f"service_id,date,exception_type\nsleeper,20260301,1\nlocal,2026030{1 + days},1\n"
    feed = write_feed(tmp_path, trips, calendar_dates=dates)
    for between in None, ("00:00", "08:00"):
        scenario, said = read(feed, date=f"2026-03-0{1 + days}", between=between)
        assert names(scenario) == ["local"]
        assert said == (
            f'trips of {days} days before are on the line too, and were left out: "sleeper".'
        )
    assert read(feed, date="2026-03-01")[1] == (
        f'trips of {days} days after are on the line too, and were left out: "local".'
    )


# In 2026, Rome's clocks change in the small hours of 29 March and 25 October.
@pytest.mark.parametrize(
    ("zone", "date", "hour", "between", "warns"),
    [
        ("Europe/Rome", "2026-03-29", 1, None, True),
        ("Europe/Rome", "2026-03-28", 26, None, True),
        ("Europe/Rome", "2026-10-25", 24.5, ("00:00", "01:00"), True),
        ("Europe/Rome", "2026-10-25", 33, ("08:00", "10:00"), True),
        ("Europe/Rome", "2026-03-29", 9, None, False),
        ("Europe/Rome", "2026-03-22", 1, None, False),
        ("Asia/Tokyo", "2026-03-29", 1, None, False),
        ("Nowhere", "2026-03-29", 1, None, False),
    ],
)
def test_a_change_of_the_clocks_gets_a_warning(tmp_path, zone, date, hour, between, warns):
    feed = write_feed(tmp_path, {"a": trip(LINE, int(hour * HOUR))})
    change(feed / "agency.txt", "UTC", zone)
    assert (f"the clocks change in {zone}" in read(feed, date=date, between=between)[1]) == warns
