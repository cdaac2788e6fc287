"""The options that every importer takes, and the last step of an import."""

import datetime
import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

from railax._errors import ScenarioError
from railax._formats.signalling.options import Signalling
from railax._formats.signalling.placing import line_with_signals
from railax._formats.signalling.reading import Axis
from railax._railway import clock
from railax._railway.names import quoted
from railax._railway.scenario import LENGTHS, Scenario
from railax._runtime.progress import stage
from railax._validation import arguments
from railax._validation.data import from_data, load_data

_Function = TypeVar("_Function", bound=Callable[..., Any])

Seconds = float | str  # or text with a unit, such as "2 min"
Between = tuple[float | str, float | str]  # seconds, or clock times
BOTH = "both"  # the direction that takes the trains of either


def spell_out_keywords(shared: type) -> Callable[[_Function], _Function]:
    """Put a class's attributes in place of `**keywords`, in a signature and in its docstring.

    That is where `help` and Typer look for them. Each is None by default.
    """
    described = (shared.__doc__ or "").partition("Attributes:\n")[2].rstrip()
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)
        for name, hint in inspect.get_annotations(shared).items()
    ]

    def decorate(function: _Function) -> _Function:
        signature = inspect.signature(function)
        *own, rest = signature.parameters.values()
        signature = signature.replace(parameters=[*own, *added])
        function.__signature__ = signature  # type: ignore[attr-defined]
        function.__doc__ = re.sub(rf"(?m)^ +\*\*{rest.name}: .*", described, function.__doc__ or "")
        return function

    return decorate


def seconds(name: str, value: Seconds | None) -> float | None:
    return None if value is None else arguments.seconds(name, value)


def length_unit(unit: str | None) -> str | None:
    return None if unit is None else arguments.choice("unit", unit, LENGTHS)


def is_both(direction: str | None) -> bool:
    """Check a `direction` that may only be "both", and return whether it was given."""
    return direction is not None and bool(arguments.choice("direction", direction, [BOTH]))


def with_return(train: dict[str, Any]) -> list[dict[str, Any]]:
    """Pair a train that has a time at each end with one that runs the other way meanwhile."""
    (origin, start), (destination, end) = train["times"].items()
    back = {"name": "T2", "origin": destination, "destination": origin}
    return [train, train | back | {"times": {destination: start, origin: end}}]


def span(between: Between | None) -> tuple[float, float] | None:
    """Check the `between` option, and return its two times in seconds."""
    if between is None:
        return None
    given = [between] if isinstance(between, str) or not hasattr(between, "__iter__") else between
    match [_time(each) for each in given]:
        case [float(first), float(last)] if first <= last:
            return first, last
    shown = " ".join(quoted(str(each)) for each in given)
    raise ScenarioError(f"--between takes two times in order, such as 23:00 25:30, not {shown}.")


def _time(value: Any) -> float | None:
    value = arguments.real(value)
    if arguments.is_number(value):
        return float(value)
    if not isinstance(value, str | datetime.time):
        return None
    text = str(value)
    return float(text) if text.isascii() and text.isdigit() else clock.parse(text)


def finish_import(
    data: dict[str, Any],
    signalling: Signalling,
    falls_from: float | None = None,
    as_clock: bool = False,
) -> Scenario:
    """Add the signals and the separation to a scenario's data, and validate it.

    `falls_from` is the chainage at the start of the line, if the source counted down.
    """
    if signalling.separation:
        data = data | {"separation": signalling.separation}
    if signalling.has_signals or signalling.tracks.stations:
        sound = from_data(data | {"separation": None}, as_clock)  # before any signal goes on it
        axis = Axis({point.name: point.position for point in sound.line.points}, falls_from)
        with stage("Placing the signals"):
            data = data | {"line": data["line"] | line_with_signals(axis, signalling, sound)}
    with stage("Checking the scenario"):
        scenario = load_data(data, as_clock)
    signalling.tell_of_omissions(scenario)
    return scenario
