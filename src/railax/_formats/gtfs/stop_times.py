"""A timetable in whole seconds, as rows of stop_times.txt."""

import itertools
from typing import TYPE_CHECKING

from railax._errors import ScenarioError
from railax._formats.table.writing import csv_text
from railax._railway import clock
from railax._railway.clock import DAY
from railax._railway.names import quoted
from railax._railway.scenario import Scenario

if TYPE_CHECKING:
    from railax._solution.solution import Solution


def require_trips(scenario: Scenario) -> None:
    """Refuse a scenario in which some train did not come from GTFS."""
    stray = next((train for train in scenario.trains if train.gtfs is None), None)
    if stray:
        raise ScenarioError(
            f"train {quoted(stray.name)} did not come from GTFS, so it has no stop_times."
        )


def stop_times(solution: "Solution") -> str:
    """Return a solution's times as the text of stop_times.txt, with the feed's own ids."""
    rows = []
    for train, run in zip(solution.scenario.trains, solution.trains, strict=True):
        assert train.gtfs is not None
        points = {point.name: point for point in run.points}
        following = [name for name, _, _ in train.gtfs.calls[1:]]
        for (name, stop, sequence), after in itertools.zip_longest(train.gtfs.calls, following):
            point = points.get(name)
            if point:
                # With several rows at one station, the train waits at the last.
                leaves = point.arrival if after == name else point.departure
                times = (clock.whole(t - DAY * train.gtfs_day) for t in (point.arrival, leaves))
                passes = int(not train._calls_at(name))
                rows.append([train.gtfs.trip_id, *times, stop, sequence, passes, passes])
    header = ["trip_id", "arrival_time", "departure_time", "stop_id", "stop_sequence"]
    return csv_text([[*header, "pickup_type", "drop_off_type"]], rows)
