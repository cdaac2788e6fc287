"""The order in which a published timetable's trains run, by a topological sort."""

import contextlib
import graphlib
import heapq
import itertools
from collections import defaultdict

import numpy as np

from railax._errors import ScenarioError
from railax._formats.notes import note
from railax._formats.workings import Timetable, Working
from railax._railway.names import quoted


def running_order(timetable: Timetable, separated: bool) -> list[Working]:
    """By the published times, and where those leave a choice, by estimated passing times.

    Trains that are `separated` must keep one order. Others that do not are listed as they start.
    """
    with contextlib.suppress(graphlib.CycleError):
        return _sorted(timetable, _queues(timetable, estimate=True))
    queues = _queues(timetable, estimate=False)
    try:
        return _sorted(timetable, queues)
    except graphlib.CycleError as error:
        change = _overtaking(timetable, queues, error.args[1])
    if separated:
        raise ScenarioError(
            f"{change}, which the separation rule forbids. Leave out --buffer, --cycle, --rule "
            "and the like, or choose trains that keep their order, as with --between."
        )
    note(f"Some trains change their order, so no separation rule can hold: {change}.")
    return sorted(timetable.workings, key=lambda working: working.calls[0].departure or 0.0)


_Queues = dict[tuple[str, int], dict[int, float]]  # each train's time into or out of a point


def _queues(timetable: Timetable, estimate: bool) -> _Queues:
    queues: _Queues = defaultdict(dict)
    names, positions = list(timetable.positions), np.array(list(timetable.positions.values()))
    for k, working in enumerate(timetable.workings):
        known = [
            (call.point, side, time)
            for j, call in enumerate(working.calls)
            for side, time in enumerate(call[1:3])
            if time is not None and (estimate or call.exact or j in (0, len(working.calls) - 1))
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
                return f"{fast} overtakes {slow} {where}"
    names = ", ".join(quoted(timetable.workings[k].name) for k in cycle[1:10])
    return f"the trains {names} change their order on the way"
