"""From a timetable as its publisher lists it to a scenario."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from railax._errors import ScenarioError
from railax._formats import importing
from railax._formats.files import AnyPath, about, as_path
from railax._formats.importing import Seconds
from railax._formats.running_order import running_order
from railax._formats.stock import read_stock
from railax._formats.workings import Timetable, Working
from railax._railway import clock
from railax._railway.scenario import Scenario
from railax._validation import arguments, schema


def published(
    source: AnyPath,
    read: Callable[[Path], Timetable],
    stock: AnyPath | Mapping[str, Any],
    dwell: float | None,
    tolerance: Seconds,
    encoding: str | None,
    buffer: Seconds | None,
    cycle: Seconds | None,
) -> Scenario:
    """The scenario of the timetable that `read` finds in a file or a folder."""
    kind, either_side = read_stock(stock, encoding), arguments.seconds("tolerance", tolerance)
    with about(path := as_path(source)):
        data = _data(read(path), kind, either_side)
    return importing.imported(data, buffer, cycle)


def _data(timetable: Timetable, stock: dict[str, Any], tolerance: float) -> dict[str, Any]:
    """With a `tolerance`, each time becomes a window that many seconds either side."""
    if len(timetable.workings) > schema.MOST_TRAINS:
        raise ScenarioError(f"it has more trains than the limit of {schema.MOST_TRAINS:,}.")

    def shown(time: float) -> str | float:
        return (timetable.clock and clock.exact(float(time))) or time

    def train(working: Working) -> dict[str, Any]:
        first, *between, last = working.calls
        times = {call.point: call.departure for call in (first, *between)} | {
            last.point: last.arrival
        }
        known = {point: time for point, time in times.items() if time is not None}
        dwells = {
            c.point: round((c.departure or 0) - (c.arrival or 0), 6) for c in between if c.stops
        }
        keys = {
            "name": working.name,
            "stock": next(iter(stock)),
            "stops": dwells,
            "gtfs": working.gtfs,
        }
        keys |= {"origin": first.point, "destination": last.point}
        if tolerance:
            return keys | {
                "windows": {
                    p: [shown(t - tolerance), shown(t + tolerance)] for p, t in known.items()
                }
            }
        return keys | {"times": {point: shown(time) for point, time in known.items()}}

    points = [{"name": name, "position": x} for name, x in timetable.positions.items()]
    trains = [train(working) for working in running_order(timetable)]
    return {"name": timetable.name, "line": {"points": points}, "stock": stock, "trains": trains}
