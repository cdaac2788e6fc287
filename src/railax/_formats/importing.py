"""What every importer shares: its options, and its last step."""

import datetime
from typing import Any

from railax._errors import ScenarioError
from railax._railway import clock
from railax._railway.names import quoted
from railax._railway.scenario import Scenario
from railax._railway.units import LENGTHS
from railax._validation import arguments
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
    data: dict[str, Any], buffer: Seconds | None, cycle: Seconds | None, as_clock: bool = False
) -> Scenario:
    """Either number gives the scenario a separation table."""
    if buffer is not None or cycle is not None:
        separation = {"buffer": seconds("buffer", buffer) or 0.0, "cycle": seconds("cycle", cycle)}
        data = data | {"separation": separation}
    return loaded(data, as_clock)
