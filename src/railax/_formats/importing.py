"""What every importer shares: its options, and its last step."""

import datetime
from typing import Any

from railax._errors import ScenarioError
from railax._formats.signalling.axis import Axis
from railax._formats.signalling.options import Signalling
from railax._formats.signalling.placing import signalled
from railax._railway import clock
from railax._railway.names import quoted
from railax._railway.scenario import Scenario
from railax._railway.units import LENGTHS
from railax._validation import arguments
from railax._validation.data import from_data
from railax._validation.validate import loaded

Seconds = float | str  # or text with a unit, such as "2 min"
Between = tuple[float | str, float | str]  # seconds, or clock times


def seconds(name: str, value: Seconds | None) -> float | None:
    return None if value is None else arguments.seconds(name, value)


def length_unit(unit: str | None) -> str | None:
    return None if unit is None else arguments.choice("unit", unit, LENGTHS)


def span(between: Between | None) -> tuple[float, float] | None:
    if between is None:
        return None
    given = [between] if isinstance(between, str) or not hasattr(between, "__iter__") else between
    match [_time(each) for each in given]:
        case [float(first), float(last)] if first <= last:
            return first, last
    shown = " ".join(quoted(str(each)) for each in given)
    raise ScenarioError(f"--between takes two times in order, such as 23:00 25:30, not {shown}.")


def _time(value: Any) -> float | None:
    if arguments.is_number(value := arguments.real(value)):
        return float(value)
    if not isinstance(value, str | datetime.time):
        return None
    return float(text) if (text := str(value)).isascii() and text.isdigit() else clock.parse(text)


def imported(
    data: dict[str, Any],
    signalling: Signalling,
    falls_from: float | None = None,
    as_clock: bool = False,
) -> Scenario:
    """`falls_from` is the chainage at the start of the line, if its source counted down."""
    if signalling.separation:
        data = data | {"separation": signalling.separation}
    if signalling.has_signals:
        line = from_data(
            data | {"separation": None}, as_clock
        ).line  # so that signals go on a sound one
        axis = Axis({point.name: point.position for point in line.points}, falls_from)
        points = signalled(axis, signalling, len(data["trains"]))
        data = data | {"line": data["line"] | {"points": points}}
    signalling.tell_of_omissions(scenario := loaded(data, as_clock))
    return scenario
