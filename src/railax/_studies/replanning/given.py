"""What a caller says of the moment and of the trains, checked."""

from collections.abc import Mapping
from typing import Any

from railax._errors import ScenarioError
from railax._railway import clock
from railax._railway.names import quoted
from railax._studies.replanning.service import Plan, Service
from railax._studies.replanning.states import State, as_measured, on_plan
from railax._validation import arguments

_LATEST = 1e9  # s
_OFF_THE_RUN = 1.0  # m, by which a measured position may lie beyond either end


def moment(service: Service, plan: Plan, time: Any) -> float:
    if isinstance(time, str) and (seconds := clock.parse(time)) is not None:
        time = seconds
    wanted = 'a number of seconds, or a clock time such as "07:15"'
    now = arguments.number("time", arguments.quantity(time, "s"), wanted, -_LATEST, _LATEST)
    if now < plan.since:
        since, given = (clock.show(t, service.case.scenario.clock) for t in (plan.since, now))
        raise ScenarioError(f"time: this plan runs from {since}, so it cannot change at {given}.")
    return now


def states_of(service: Service, plan: Plan, now: float, delays: Any, states: Any) -> list[State]:
    """Every train's."""
    index = {train.name: k for k, train in enumerate(service.case.scenario.trains)}
    delays, states = _by_train("delays", delays, index), _by_train("states", states, index)
    for name in sorted(delays.keys() & states.keys()):
        raise ScenarioError(f"train {quoted(name)} has both a delay and a state. Give it one.")
    late = {
        name: arguments.seconds(f"the delay of {quoted(name)}", s) for name, s in delays.items()
    }
    return [
        as_measured(service, plan, k, now, *_measured(service, k, states[name]))
        if name in states
        else on_plan(service, plan, k, now, late.get(name, 0.0))
        for name, k in index.items()
    ]


def _by_train(key: str, values: Any, names: Mapping[str, int]) -> Mapping[str, Any]:
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        kind = type(values).__name__
        raise ScenarioError(f"{key} must be a mapping from the names of trains, not a {kind}.")
    try:
        return {arguments.choice("train", name, names): value for name, value in values.items()}
    except ScenarioError as error:
        raise ScenarioError(f"{key}: {error}") from None


def _measured(service: Service, train: int, state: Any) -> tuple[float, float]:
    """With a position that rises along the run."""
    name, passages = service.name(train), service.passages
    try:
        position, speed = [state] if isinstance(state, str | Mapping) else list(state)
    except (TypeError, ValueError):
        raise ScenarioError(f"the state of {name} must be a position and a speed.") from None
    way = int(passages.heading[train])
    start, end = service.position[[passages.first[train], passages.last[train]]].tolist()
    low, high = sorted((way * start, way * end))
    position = arguments.number(
        f"the position of {name}",
        arguments.quantity(position, "m"),
        f"on its run, from {way * start:z.10g} to {way * end:z.10g} m",
        low - _OFF_THE_RUN,
        high + _OFF_THE_RUN,
    )
    wanted = "at least 0 m/s, whichever way it runs"
    speed = arguments.number(f"the speed of {name}", arguments.quantity(speed, "m/s"), wanted, 0.0)
    return min(max(way * position, start), end), speed
