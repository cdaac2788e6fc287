"""How the time and the memory of an import grow with the size of its map."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import maps
from large_feeds import STOCK
from measuring import COMMAND, heading, row

_LENGTH, _STEP = 100_000, 10  # m of each track, and between its nodes
_WAY = 500  # m of track in each way, after which a crossover leads on to the next track


def write_map(path, nodes):
    """Write parallel tracks 5 m apart, which crossovers join into one network."""
    ways, tracks = [], nodes * _STEP // _LENGTH
    for north in range(0, 5 * tracks, 5):
        for east in range(0, _LENGTH, _WAY):
            corners = ((x, north) for x in range(east, east + _WAY + 1, _STEP))
            ways.append(maps.way(*corners, maxspeed=120))
            if north:
                ends = [(east, north - 5), (east + 100, north)]
                if east // _WAY % 2:
                    ends = [(east, north), (east + 100, north - 5)]
                ways.append(maps.way(*ends, service="crossover", maxspeed=40))
    path.write_text(maps.osm_text(ways))


def large_maps():
    heading("A map of a million nodes", "Nodes", "Seconds", "Peak MiB", "Times the one above")
    stations, before = {f"S{k}": (k * _LENGTH / 20, 0) for k in range(21)}, None
    for nodes in 100_000, 1_000_000:
        with tempfile.TemporaryDirectory() as folder:
            write_map(extract := Path(folder, "map.osm"), nodes)
            feed = maps.write_feed(Path(folder, "feed"), stations)
            line = [sys.executable, "-c", COMMAND, "import", "gtfs", feed, "--route", "R"]
            line += ["--date", "2026-03-02", "--direction", "both", "--dwell", "30"]
            line += ["--stock", STOCK, "--osm", extract, "-o", f"{folder}/a.toml"]
            started = time.perf_counter()
            printed = subprocess.check_output(line, text=True).splitlines()
            taken = time.perf_counter() - started
        assert "100.00 km" in printed[0], printed
        peak = f"{int(printed[-1]) / 1024:.0f}" if printed[-1].isdigit() else ""
        row(f"{nodes:,}", f"{taken:.1f}", peak, f"{taken / before:.1f}" if before else "")
        before = taken
