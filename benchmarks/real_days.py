"""Whole days from the command line: how long each command takes, and its peak memory.

Each command is timed once, and shown as a multiple of the time that JAX takes to start.
"""

import dataclasses
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import cases
import railax
from cases.published_days import DAYS, METRO_HOUR
from measuring import heading, row

_HILLS = "-hills"
_HILLY_TARGETS = {"hilly-day-32": 8, "hilly-day-100": 25}
DAY_NAMES = [*DAYS, *(name + _HILLS for name in DAYS), *_HILLY_TARGETS]

_TARGET = 15  # times JAX's start, to retime a published day with a filled cache
_SUPPLY_TARGET, _COORDINATE_TARGET = 3, 150  # what its supply may add, and to coordinate it
_PATIENCE = 300  # s, after which a command is stopped
_JAX = "-c", "import jax; jax.numpy.zeros(1)"
_RETIME = "solve", "day.toml", "--nearest", "--retime", "--max-shift", "30"
_COLUMNS = "Day", "Command", "Cache", "Seconds", "Times JAX's start", "Target", "Peak MiB"
_DONE, _CONFLICTS, _INFEASIBLE = 0, 1, 3  # exit statuses

# Linux counts the memory of a parent towards the peak of the child that it starts. So each command
# is started by this small process, and not by the benchmark's own.
_LAUNCHER = """
import json, resource, subprocess, sys, time
patience, *line = sys.argv[1:]
started = time.perf_counter()
try:
    status = subprocess.run(line, stdout=subprocess.DEVNULL, timeout=float(patience)).returncode
except subprocess.TimeoutExpired:
    status = None
seconds = time.perf_counter() - started
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(json.dumps([seconds, peak / 2 ** (20 if sys.platform == "darwin" else 10), status]))
"""


@dataclasses.dataclass(frozen=True)
class Measurement:
    """What one process took, and how it ended. Its `status` is None if it had to be stopped."""

    seconds: float
    peak_mib: float
    status: int | None
    standard_error: str
    compiled: bool


class Bench:
    """A scratch folder for one day's commands, and a cache that it shares with its hilly twin."""

    def __init__(self, day, scratch):
        self.day, self.folder = day, Path(scratch, day)
        self.cache = Path(scratch, f"cache of {day.removesuffix(_HILLS)}")
        self.folder.mkdir()
        self.jax_start = statistics.median(self.python(*_JAX).seconds for _ in range(3))

    def python(self, *arguments):
        """Run Python with these arguments, and measure it."""
        cached = set(self.cache.glob("*"))
        launcher = subprocess.run(
            [sys.executable, "-c", _LAUNCHER, str(_PATIENCE), sys.executable, *arguments],
            cwd=self.folder,
            env=os.environ | {"RAILAX_CACHE": str(self.cache)},
            capture_output=True,
            text=True,
            check=True,
        )
        compiled = set(self.cache.glob("*")) != cached
        return Measurement(*json.loads(launcher.stdout), launcher.stderr, compiled)

    def railax(self, *arguments):
        return self.python("-m", "railax", *arguments)

    def with_filled_cache(self, *arguments):
        """Measure a command, and do so again if the first run had something to compile."""
        first = self.railax(*arguments)
        return self.railax(*arguments) if first.compiled and first.status is not None else first

    def report(self, work, measured, target=None, cache="filled", statuses=(_DONE,)):
        """Print a row, and say so in it if the command did not end with one of these statuses."""
        multiple = f"{measured.seconds / self.jax_start:.1f}"
        if measured.status is None:
            multiple += ", and stopped unfinished"
        elif measured.status not in statuses:
            multiple += f", and failed with status {measured.status}"
            print(measured.standard_error, file=sys.stderr)
        seconds, peak = f"{measured.seconds:.1f}", f"{measured.peak_mib:,.0f}"
        row(self.day, work, cache, seconds, multiple, f"{target:.0f}" if target else "", peak)


def real_days(names=DAY_NAMES):
    """Print the table for the days with these names. The published ones need RAILAX_DATA."""
    if "RAILAX_DATA" not in os.environ and not set(names) <= set(_HILLY_TARGETS):
        print("\nThe published days are skipped, since RAILAX_DATA is not set.")
        names = [name for name in names if name in _HILLY_TARGETS]
    heading("Whole days", *_COLUMNS)
    with tempfile.TemporaryDirectory() as scratch:
        for name in sorted(set(names), key=DAY_NAMES.index):  # so that a day precedes its twin
            bench = Bench(name, scratch)
            if name in _HILLY_TARGETS:
                _hilly_day(bench)
            elif name in DAYS:
                _published_day(bench)
            else:
                _published_day_with_hills(bench)


def supply():
    """Print what a supply adds to a solve, and what `coordinate` takes. It needs RAILAX_DATA."""
    if "RAILAX_DATA" not in os.environ:
        print("\nThe supply is skipped, since RAILAX_DATA is not set.")
        return
    heading("The supply", *_COLUMNS)
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench("metro-hour", scratch)
        _import(bench, METRO_HOUR, *METRO_HOUR.supply_arguments)
        bench.railax("solve", "day.toml", "--nearest", "--save", "hour.toml")
        bench.report("`coordinate`", bench.with_filled_cache("coordinate", "hour.toml"), _TARGET)
        capped = bench.with_filled_cache("coordinate", "hour.toml", "--max-peak", "8 MW")
        bench.report("`coordinate`, under 8 MW", capped, _TARGET)
        for name, day in DAYS.items():
            _day_with_supply(Bench(name, scratch), day, has_targets=name == "hyderabad")


def _day_with_supply(bench, day, has_targets):
    _import(bench, day)
    without = bench.with_filled_cache(*_RETIME)
    bench.report("Retime, with no supply", without)
    _import(bench, day, *day.supply_arguments)
    target = without.seconds / bench.jax_start + _SUPPLY_TARGET
    bench.report("Retime, with its supply", bench.with_filled_cache(*_RETIME), has_targets * target)
    coordinated = bench.with_filled_cache("coordinate", "day.toml", "--nearest")
    bench.report("`coordinate --nearest`", coordinated, has_targets * _COORDINATE_TARGET)


def _import(bench, day, *options):
    data = Path(os.environ["RAILAX_DATA"]).resolve()
    imported = bench.railax(*day.import_arguments(data, "day.toml"), *options)
    if imported.status != _DONE:
        sys.exit(imported.standard_error)


def _published_day(bench):
    _import(bench, DAYS[bench.day])
    bench.report("Retime", bench.railax(*_RETIME), 2 * _TARGET, cache="empty")
    retimed = bench.railax(*_RETIME)
    bench.report("Retime", retimed, _TARGET)
    with_out = bench.with_filled_cache(*_RETIME, "--out", "results")
    bench.report("Retime, with `--out`", with_out, 2 * retimed.seconds / bench.jax_start)
    saved = bench.railax(*_RETIME, "--save", "saved.toml")
    bench.report(
        "Retime, with `--save`", saved, cache="part filled" if saved.compiled else "filled"
    )
    if saved.status == _DONE:
        checked = bench.with_filled_cache("check", "saved.toml")
        # Where whole times alone cannot keep the trains apart, `check` rightly finds conflicts.
        bench.report("`check`, as saved", checked, 2 * _TARGET, statuses=(_DONE, _CONFLICTS))
        capacity = bench.with_filled_cache("capacity", "saved.toml")
        bench.report("`capacity`, as saved", capacity, 2 * _TARGET)
    refused = bench.with_filled_cache("solve", "day.toml")
    bench.report("Refusal, as published", refused, 2 * _TARGET, statuses=(_INFEASIBLE,))


def _published_day_with_hills(bench):
    day, file = DAYS[bench.day.removesuffix(_HILLS)], bench.folder / "day.toml"
    _import(bench, day)
    railax.save(day.with_hills(railax.load(file)), file)
    bench.report("Retime", bench.with_filled_cache(*_RETIME), 2 * _TARGET)


def _hilly_day(bench):
    solve = "solve", Path(cases.__file__).resolve().with_name(f"{bench.day}.json")
    bench.report("`solve`", bench.railax(*solve), cache="empty")
    bench.report("`solve`", bench.railax(*solve), _HILLY_TARGETS[bench.day])
