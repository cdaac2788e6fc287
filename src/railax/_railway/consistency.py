"""The checks that tie one part of a scenario to another. Each says what to change."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator

from railax._railway import clock
from railax._railway.names import quoted, unknown
from railax._railway.scenario import Line, Scenario, Separation, Stock, Train

_CLOSEST_POINTS = 1.0  # m
_LOWEST_TOP_SPEED = 1.0  # m/s
_HIGHEST_TOP_SPEED = 1000.0  # m/s
_ROUNDING = 1e-3  # s
_PLAUSIBLE = {
    "traction_force": (20.0, "N"),
    "traction_power": (500.0, "W"),
    "braking_force": (20.0, "N"),
    "braking_power": (2000.0, "W"),
}


def inconsistencies(scenario: Scenario) -> Iterator[str]:
    line_faults = list(_line(scenario.line))
    yield from line_faults
    for name, stock in scenario.stock.items():
        yield from (f"stock {quoted(name)}: {fault}" for fault in _stock(stock))
    yield from _masses(scenario)
    yield from _repeats("trains", (train.name for train in scenario.trains))
    if line_faults:
        return
    for train in scenario.trains:
        faults = list(_route(scenario, train)) or _timing(scenario, train)
        yield from (f"train {quoted(train.name)}: {fault}" for fault in faults)
    if scenario.separation is not None:
        yield from _separation(scenario, scenario.separation)


def _repeats(kind: str, names: Iterable[str]) -> Iterator[str]:
    for name, count in Counter(names).items():
        if count > 1:
            yield f"{kind}: {count} have the name {quoted(name)}. Give each its own."


def _line(line: Line) -> Iterator[str]:
    yield from _repeats("line.points", (point.name for point in line.points))
    for a, b in itertools.pairwise(line.points):
        if b.position - a.position < _CLOSEST_POINTS:
            yield (
                f"point {quoted(b.name)}: its position, {b.position:.10g}, must be at least "
                f"{_CLOSEST_POINTS:g} m past that of {quoted(a.name)}, {a.position:.10g}. "
                "List the points in running order, in metres."
            )


def _stock(stock: Stock) -> Iterator[str]:
    r0, r1, r2 = stock.resistance

    def reaches(speed: float) -> bool:
        return min(stock.traction_force, stock.traction_power / speed) > r0 + speed * (
            r1 + speed * r2
        )

    for key, (most, unit) in _PLAUSIBLE.items():
        if (value := getattr(stock, key)) is not None and value > most:
            yield f"{key} is {value:g}, but it is in {unit} per kg, and no train has over {most:g}."
            return
    if r0 <= 0 or r1 + r2 <= 0:
        yield "resistance = [r0, r1, r2] needs r0 above 0, and r1 or r2 above 0."
    elif stock.traction_force <= r0:
        yield (
            f"traction_force, {stock.traction_force:g}, does not exceed the resistance at rest, "
            f"{r0:g}, so the train cannot start. Both are in N per kg."
        )
    elif not reaches(_LOWEST_TOP_SPEED):
        yield (
            f"traction_force and traction_power cannot reach {_LOWEST_TOP_SPEED:g} m/s against "
            "the resistance. All three are per kg, in SI units."
        )
    elif reaches(_HIGHEST_TOP_SPEED):
        yield (
            f"traction_power would pass {_HIGHEST_TOP_SPEED:g} m/s against the resistance. "
            "Both are per kg, in SI units."
        )
    if stock.max_speed is not None and stock.max_speed < _LOWEST_TOP_SPEED:
        yield f"max_speed must be at least {_LOWEST_TOP_SPEED:g} m/s, not {stock.max_speed:g}."


def _masses(scenario: Scenario) -> Iterator[str]:
    used = {t.stock: scenario.stock[t.stock] for t in scenario.trains if t.stock in scenario.stock}
    weighed = [name for name, stock in used.items() if stock.mass is not None]
    for name in used:
        if weighed and name not in weighed:
            yield (
                f"stock {quoted(name)}: mass is missing, but {quoted(weighed[0])} has one. "
                "Give all the stock in use a mass, or none."
            )


def _route(scenario: Scenario, train: Train) -> Iterator[str]:
    index = scenario.line._index
    if train.stock not in scenario.stock:
        yield unknown("stock", train.stock, scenario.stock)
    places = {"origin": [train.origin], "destination": [train.destination]}
    places |= {key: list(getattr(train, key)) for key in ("stops", "times", "windows")}
    first, last = index.get(train.origin, 0), index.get(train.destination, len(index) - 1)
    run = f"{quoted(train.origin)} to {quoted(train.destination)}"
    if first >= last:
        yield f"its destination must come after its origin, but it runs from {run}."
        return
    for key, names in places.items():
        for name in names:
            if name not in index:
                yield f"{key}: {unknown('point', name, index)}"
            elif not first <= index[name] <= last:
                yield f"{key}: {quoted(name)} is not on its run from {run}."
            elif key == "stops" and index[name] in (first, last):
                yield f"stops: {quoted(name)} is an end of its run. List only the stops on the way."


def _timing(scenario: Scenario, train: Train) -> Iterator[str]:
    def show(time: float) -> str:
        return clock.show(time, scenario.clock)

    for name, (earliest, latest) in train.windows.items():
        window = f"[{show(earliest)}, {show(latest)}]"
        if earliest > latest:
            yield f"windows: {window} at {quoted(name)} closes before it opens."
        elif not earliest <= train.times.get(name, earliest) <= latest:
            time = show(train.times[name])
            yield f"times: {time} at {quoted(name)} is outside its window, {window}."

    bounds = train._bounds
    since, soonest = "", -float("inf")
    for name in sorted(bounds, key=scenario.line._index.__getitem__):
        earliest, latest = bounds[name]
        if latest <= soonest:
            key = "times" if name in train.times else "windows"
            hint = ' After midnight, count on: "24:10".' * scenario.clock
            yield (
                f"{key}: {show(latest)} at {quoted(name)} is not after {show(soonest)} at "
                f"{quoted(since)}, which it reaches first.{hint}"
            )
        if earliest > soonest or latest <= soonest:
            since, soonest = name, earliest

    if train.duration is None:
        for name, limit in (
            (train.origin, "how early it leaves"),
            (train.destination, "how late it arrives at"),
        ):
            if name not in bounds:
                yield (
                    f"nothing limits {limit} {quoted(name)}, and a slower run always costs less. "
                    "Give it a time or a window there, or a duration."
                )
    else:
        start = bounds.get(train.origin, (-float("inf"), float("inf")))
        end = bounds.get(train.destination, (-float("inf"), float("inf")))
        if not end[0] - start[1] - _ROUNDING <= train.duration <= end[1] - start[0] + _ROUNDING:
            yield (
                f"duration, {train.duration:.10g} s, contradicts its times at "
                f"{quoted(train.origin)} and {quoted(train.destination)}."
            )


def _separation(scenario: Scenario, separation: Separation) -> Iterator[str]:
    index, clear = scenario.line._index, separation.clear_sections
    pairs = len(scenario.trains) - (separation.cycle is None)
    if isinstance(separation.buffer, tuple) and len(separation.buffer) != pairs:
        repeat = ", counting the last train and the repeat of the first" * (
            separation.cycle is not None
        )
        yield (
            f"separation.buffer lists {len(separation.buffer)} numbers, but there are {pairs} "
            f"successive pairs of trains{repeat}."
        )
    if clear > len(index) - 2:
        yield (
            f"separation.clear_sections is {clear}, so a gap spans {clear + 1} sections, but the "
            f"line has {len(index) - 1}. Lower it, or add the signals to line.points."
        )
    elif not isinstance(separation.active, str):
        for name in separation.active:
            if name not in index:
                yield f"separation.active: {unknown('point', name, index)}"
            elif not 1 <= index[name] < len(index) - clear:
                yield f"separation.active: {quoted(name)} has no gap, so near an end of the line."
