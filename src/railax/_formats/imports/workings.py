"""From a timetable as its publisher lists it to a scenario."""

import contextlib
import graphlib
import heapq
import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from railax._errors import ScenarioError
from railax._formats import schema
from railax._formats.data import read_data
from railax._formats.files import about
from railax._formats.imports import ttobench
from railax._railway import clock
from railax._railway.names import quoted


class Call(NamedTuple):
    """A train at a point. The times are None at a stop that has none."""

    point: str
    arrival: float | None
    departure: float | None
    stops: bool = True


class Working(NamedTuple):
    name: str
    calls: Sequence[Call]
    gtfs: dict[str, Any] | None = None


class Timetable(NamedTuple):
    name: str
    positions: Mapping[str, float]
    workings: Sequence[Working]
    clock: bool = True


def read_stock(path: Path) -> dict[str, Any]:
    """The one stock in a scenario or a part of one, or a TTOBench train."""
    with about(path):
        data = read_data(path)
        if isinstance(data, dict) and "max traction force" in data:
            return ttobench.stock_alone(data)
        stock = data.get("stock") if isinstance(data, dict) else None
        if not isinstance(stock, dict) or len(stock) != 1:
            raise ScenarioError(
                "it must hold exactly one [stock.NAME] table, or be a TTOBench train."
            )
        return stock


def starting(workings: Iterable[Working], between: tuple[float, float] | None) -> list[Working]:
    """Those that start within these times, both included."""
    workings = list(workings)
    starts = [working.calls[0].departure or 0.0 for working in workings]
    first, last = between or (-np.inf, np.inf)
    if kept := [w for w, start in zip(workings, starts, strict=True) if first <= start <= last]:
        return kept
    span = " and ".join(clock.show(t, True)[:-2] for t in (min(starts), max(starts)))
    raise ScenarioError(
        f"no train starts in the time given by --between. They start between {span}."
    )


def scenario_data(timetable: Timetable, stock: dict[str, Any], tolerance: float) -> dict[str, Any]:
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
    trains = [train(working) for working in _running_order(timetable)]
    return {"name": timetable.name, "line": {"points": points}, "stock": stock, "trains": trains}


def _running_order(timetable: Timetable) -> list[Working]:
    """By the published times, and where those leave a choice, by estimated passing times."""
    with contextlib.suppress(graphlib.CycleError):
        return _sorted(timetable, _queues(timetable, estimate=True))
    queues = _queues(timetable, estimate=False)
    try:
        return _sorted(timetable, queues)
    except graphlib.CycleError as error:
        raise ScenarioError(_overtaking(timetable, queues, error.args[1])) from None


_Queues = dict[tuple[str, int], dict[int, float]]  # each train's time into or out of a point


def _queues(timetable: Timetable, estimate: bool) -> _Queues:
    queues: _Queues = defaultdict(dict)
    names, positions = list(timetable.positions), np.array(list(timetable.positions.values()))
    for k, working in enumerate(timetable.workings):
        known = [
            (call.point, side, time)
            for call in working.calls
            for side, time in enumerate(call[1:3])
            if time is not None
        ][1:-1]
        if estimate:
            x = [timetable.positions[point] for point, _, _ in known]
            passed = np.flatnonzero((x[0] < positions) & (positions < x[-1]))
            times = np.interp(positions[passed], x, [time for _, _, time in known]).tolist()
            known = [
                (names[j], side, t) for j, t in zip(passed, times, strict=True) for side in (0, 1)
            ] + known
        for point, side, time in known:
            queues[point, side][k] = time
    return queues


def _sorted(timetable: Timetable, queues: _Queues) -> list[Working]:
    workings = timetable.workings
    sorter: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter()
    ahead: list[set[int]] = [set() for _ in workings]
    for queue in queues.values():
        groups = itertools.groupby(sorted(queue, key=queue.__getitem__), queue.__getitem__)
        for first, second in itertools.pairwise(list(group) for _, group in groups):
            for k in second:
                ahead[k].update(first)
    for k, others in enumerate(ahead):
        sorter.add(k, *others)
    sorter.prepare()
    ready: list[tuple[float | None, int]] = []
    order = []
    while sorter.is_active():
        for k in sorter.get_ready():
            heapq.heappush(ready, (workings[k].calls[0].departure, k))
        sorter.done(k := heapq.heappop(ready)[1])
        order.append(workings[k])
    return order


def _overtaking(timetable: Timetable, queues: _Queues, cycle: list[int]) -> str:
    advice = (
        "No train may overtake another: choose trains that keep their order, as with --between."
    )
    places = [(point, side) for point in timetable.positions for side in (0, 1)]
    for a, b in itertools.pairwise(cycle):
        leads = [
            (p[0], q[a] - q[b]) for p in places if a in (q := queues[p]) and b in q and q[a] != q[b]
        ]
        for (start, lead), (end, later) in itertools.pairwise(leads):
            if lead * later < 0:
                fast, slow = (
                    quoted(timetable.workings[k].name) for k in ((a, b) if lead > 0 else (b, a))
                )
                where = (
                    f"at {quoted(end)}"
                    if start == end
                    else f"between {quoted(start)} and {quoted(end)}"
                )
                return f"{fast} overtakes {slow} {where}. {advice}"
    names = ", ".join(quoted(timetable.workings[k].name) for k in cycle[1:10])
    return f"the trains {names} change their order on the way. {advice}"
