"""How long a large GTFS feed takes to import, beside Python's `csv` module reading it."""

import csv
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import cases
from measuring import COMMAND, heading, median_seconds, row, seconds

STOCK = Path(cases.__file__).with_name("metro.toml")
STOPS, TRIPS = 40, 25_000  # a million stop times


def write_feed(folder, routes):
    """Each route has stations of its own, 1 km apart, and an equal share of the trips."""

    def write(name, header, rows):
        with Path(folder, name).open("w", newline="") as file:
            csv.writer(file).writerows([header.split(","), *rows])

    def clock(seconds):
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"

    def calls(trip):
        start = 18_000 + trip * 68_400 // TRIPS
        for k in range(STOPS):
            times = clock(start + 120 * k), clock(start + 120 * k + 20)
            yield f"t{trip}", *times, f"s{trip % routes}-{k}", k, 1000 * k

    write("routes.txt", "route_id,route_type", ((f"r{r}", 1) for r in range(routes)))
    write("calendar_dates.txt", "service_id,date,exception_type", [("day", 20260302, 1)])
    stops = [(r, k) for r in range(routes) for k in range(STOPS)]
    rows = ((f"s{r}-{k}", f"Stop {r}-{k}", 45 + 0.009 * k, 0.1 * r) for r, k in stops)
    write("stops.txt", "stop_id,stop_name,stop_lat,stop_lon", rows)
    rows = ((f"r{trip % routes}", "day", f"t{trip}", 0) for trip in range(TRIPS))
    write("trips.txt", "route_id,service_id,trip_id,direction_id", rows)
    header = "trip_id,arrival_time,departure_time,stop_id,stop_sequence,shape_dist_traveled"
    write("stop_times.txt", header, (call for trip in range(TRIPS) for call in calls(trip)))


def feeds():
    heading("A million stop times", "Import", "Trains", "Seconds", "Times `csv`", "Peak MiB")
    for name, routes, options in (
        ("One route of 50", 50, []),
        ("One route of 5, at the limit of trains", 5, []),
        ("The only route, for an hour", 1, ["--between", "07:00", "08:00"]),
    ):
        with tempfile.TemporaryDirectory() as folder:
            write_feed(folder, routes)
            line = [sys.executable, "-c", COMMAND, "import", "gtfs", folder, "--route", "r0"]
            line += ["--date", "2026-03-02", "--stock", STOCK, "-o", f"{folder}/a.toml", *options]
            printed = []

            def run(line=line, printed=printed):
                printed[:] = subprocess.check_output(line, text=True).splitlines()

            def read(folder=folder):
                with Path(folder, "stop_times.txt").open(newline="") as file:
                    sum(1 for _ in csv.reader(file))

            pairs = [(seconds(run), median_seconds(read)) for _ in range(3)]
            taken, baseline = map(statistics.median, zip(*pairs, strict=True))
        trains = printed[0].rpartition(": ")[2].split()[0]
        peak = f"{int(printed[-1]) / 1024:.0f}" if printed[-1].isdigit() else ""
        row(name, trains, f"{taken:.1f}", f"{taken / baseline:.1f}", peak)
