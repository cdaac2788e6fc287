"""Three days of real timetables, as they are imported from the feeds in RAILAX_DATA.

The timetables are real. The trains, the signals, the hills and the supplies are illustrative.
"""

import dataclasses
import shlex
from pathlib import Path

import numpy as np

_KMH = 3.6


@dataclasses.dataclass(frozen=True)
class PublishedDay:
    """How to import one day of a GTFS feed, and what is known of it.

    Attributes:
        feed: A folder in RAILAX_DATA.
        stock: A file beside this one.
        options: The rest of the options of `railax import gtfs`.
        trains: How many run on the day.
        short_slice: The values of `--between` for eight or nine of them.
        slice_kwh: The energy of that slice with `--nearest --retime --max-shift 30`, as railax
            0.1.0 found it by solving the whole slice as one problem, with 50 m cells.
        steepest: The steepest gradient of the invented hills, in per mille.
        restrictions: The speeds that the invented restrictions may have, in km/h.
        supply: A file beside this one, with an invented supply.
    """

    feed: str
    stock: str
    options: str
    trains: int
    short_slice: tuple[str, str]
    slice_kwh: float
    steepest: float
    restrictions: tuple[int, ...]
    supply: str

    def import_arguments(self, data, output):
        """Return the arguments of the `railax` command that writes the day as a scenario."""
        files = "--stock", Path(__file__).with_name(self.stock), "--output", output
        return ["import", "gtfs", Path(data, self.feed), *shlex.split(self.options), *files]

    @property
    def supply_arguments(self):
        """The option that gives an import the day's supply."""
        return ["--supply", Path(__file__).with_name(self.supply)]

    def with_hills(self, scenario):
        """Return the imported scenario with invented gradients and speed limits.

        They are drawn with a fixed seed, so they are the same in every run.
        """
        random, length = np.random.default_rng(0), scenario.line.points[-1].position
        (stock,) = scenario.stock.values()
        line = dataclasses.replace(
            scenario.line,
            gradients=_gradients(random, length, self.steepest),
            speed_limits=_speed_limits(random, length, stock.max_speed, self.restrictions),
        )
        return dataclasses.replace(scenario, line=line)


DAYS = {
    "hyderabad": PublishedDay(
        feed="hyderabad-metro",
        stock="metro-regenerating.toml",
        options="--route RED --date 2026-03-04 --direction both --dwell 20 "
        "--signal-spacing 400 --setup 5 --release 2 --overlap 50",
        trains=425,
        short_slice=("08:00", "08:20"),
        slice_kwh=1304.77,
        steepest=20,
        restrictions=(50, 60, 70),
        supply="metro-supply.toml",
    ),
    "wkd": PublishedDay(
        feed="wkd",
        stock="light-rail.toml",
        options="--route A1 --date 2023-04-12 --direction both --dwell 20 "
        '--single-track "Podkowa Leśna Główna" "Grodzisk Mazowiecki Radońska" '
        "--setup 10 --release 3 --overlap 30",
        trains=170,
        short_slice=("07:00", "07:40"),
        slice_kwh=670.67,
        steepest=10,
        restrictions=(50, 60, 70),
        supply="light-rail-supply.toml",
    ),
    "caltrain": PublishedDay(
        feed="caltrain",
        stock="double-deck.toml",
        options="--route 77119 --route 77121 --route 77122 --date 2026-03-04 --direction both "
        "--dwell 30 --signal-spacing 1500 --setup 12 --release 4 --overlap 100 --loop sj_diridon",
        trains=104,
        short_slice=("07:00", "08:00"),
        slice_kwh=6996.53,
        steepest=10,
        restrictions=(80, 95, 110),
        supply="double-deck-supply.toml",
    ),
}

# An hour in the middle of a day, with no signals, on which the targets for `coordinate` are set.
METRO_HOUR = dataclasses.replace(
    DAYS["hyderabad"],
    options="--route RED --date 2026-03-02 --direction both --dwell 20 --between 12:00 13:00",
    trains=24,
)


def _gradients(random, length, steepest):
    """Draw a new slope every 400 to 1,600 m, each of which keeps half of the one before."""
    rows, position, slope = [], 0.0, 0.0
    while position < length:
        slope = np.clip(slope / 2 + random.normal(0, steepest / 2), -steepest, steepest)
        rows.append((position, round(float(slope), 1)))
        position += float(random.integers(400, 1600))
    return tuple(rows)


def _speed_limits(random, length, line_speed, restrictions):
    """Draw a restriction of 200 to 800 m after every 2 to 6 km at the speed of the line."""
    rows, position = [(0.0, line_speed)], float(random.integers(2000, 6000))
    while position < length:
        end = position + float(random.integers(200, 800))
        rows += [(position, float(random.choice(restrictions)) / _KMH), (end, line_speed)]
        position = end + float(random.integers(2000, 6000))
    return tuple(rows)
