"""The same fleet with other times."""

from collections.abc import Sequence
from dataclasses import replace

from railax._railway.scenario import Scenario, Train


def freed(scenario: Scenario, max_shift: float | None = None) -> Scenario:
    """Free every prescribed time but those at each train's origin and destination.

    With `max_shift`, each may move that many seconds either way.
    """

    def free(train: Train) -> Train:
        times = {p: t for p, t in train.times.items() if p in (train.origin, train.destination)}
        if not times and not train.windows:  # then one time must still tie it to the clock
            times = dict(list(train.times.items())[:1])
        windows = dict(train.windows)
        for name, time in train.times.items():
            if max_shift is not None and name not in times:
                earliest, latest = windows.get(name, (time - max_shift, time + max_shift))
                windows[name] = max(earliest, time - max_shift), min(latest, time + max_shift)
        return replace(train, times=times, windows=scenario.line._in_order(windows))

    if max_shift == 0:
        return scenario
    return replace(scenario, trains=tuple(map(free, scenario.trains)))


def delayed(scenario: Scenario, delays: Sequence[float]) -> Scenario:
    """Move each train's times and windows later, all together."""

    def delay(train: Train, by: float) -> Train:
        windows, arrivals = (
            {name: (earliest + by, latest + by) for name, (earliest, latest) in each.items()}
            for each in (train.windows, train.arrival_windows)
        )
        times = {name: time + by for name, time in train.times.items()}
        return replace(train, times=times, windows=windows, arrival_windows=arrivals)

    return replace(scenario, trains=tuple(map(delay, scenario.trains, delays)))
