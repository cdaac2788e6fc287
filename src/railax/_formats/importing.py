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
from railax._formats.supply import note_substations
from railax._railway import clock
from railax._railway.names import quoted
from railax._railway.scenario import Scenario
from railax._railway.units import LENGTHS
from railax._runtime.progress import stage
from railax._validation import arguments
from railax._validation.data import from_data, load_data

_Function = TypeVar("_Function", bound=Callable[..., Any])

Seconds = float | str  # or text with a unit, such as "2 min"
Between = tuple[float | str, float | str]  # seconds, or clock times
BOTH = "both"  # the value of `direction` that imports the trains of both directions


def spell_out_keywords(*shared: type) -> Callable[[_Function], _Function]:
    """Make a decorator that replaces a function's `**keywords` with the attributes of some classes.

    They are added to the function's signature and to its docstring, which is where `help` and Typer
    look for them. Each is None by default.
    """
    described = "\n".join((c.__doc__ or "").partition("Attributes:\n")[2].rstrip() for c in shared)
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)
        for each in shared
        for name, hint in inspect.get_annotations(each).items()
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
    """Check an optional argument that is a duration, and return it in seconds."""
    return None if value is None else arguments.seconds(name, value)


def length_unit(unit: str | None) -> str | None:
    """Check an optional argument that names a unit of length, and return it."""
    return None if unit is None else arguments.choice("unit", unit, LENGTHS)


def is_both(direction: str | None) -> bool:
    """Check a `direction` that may only be "both", and return whether it was given."""
    return direction is not None and bool(arguments.choice("direction", direction, [BOTH]))


def with_return(train: dict[str, Any]) -> list[dict[str, Any]]:
    """Return a train's data and that of a second train, "T2", which runs the other way.

    The given train must have a time at each end and no other. The second leaves and arrives at the
    same two times.
    """
    (origin, start), (destination, end) = train["times"].items()
    back = {"name": "T2", "origin": destination, "destination": origin}
    return [train, train | back | {"times": {destination: start, origin: end}}]


def span(between: Between | None) -> tuple[float, float] | None:
    """Check the `between` option, and return its two times in seconds."""
    if between is None:
        return None
    given = [between] if isinstance(between, str) or not hasattr(between, "__iter__") else between
    match [_parse_time(each) for each in given]:
        case [float(first), float(last)] if first <= last:
            return first, last
    shown = " ".join(quoted(str(each)) for each in given)
    raise ScenarioError(f"--between takes two times in order, such as 23:00 25:30, not {shown}.")


def _parse_time(value: Any) -> float | None:
    """Return a number or a clock time in seconds, or None if the value is neither."""
    value = arguments.python_scalar(value)
    if arguments.is_number(value):
        return float(value)
    if not isinstance(value, str | datetime.time):
        return None
    text = str(value)
    return float(text) if text.isascii() and text.isdigit() else clock.parse(text)


def finish_import(
    data: dict[str, Any],
    signalling: Signalling,
    supply: dict[str, Any],
    falls_from: float | None = None,
    as_clock: bool = False,
) -> Scenario:
    """Add the signalling and the supply to a scenario's data, and return the checked scenario.

    `supply` holds the tables that `read_supply` gave. `falls_from` is the chainage at the start of
    the line, if the source counted down. `as_clock` says whether the times are times of day.
    """
    if signalling.separation:
        data = data | {"separation": signalling.separation}
    if signalling.adds_signals:
        # The line and the trains are checked first, since placing the signals relies on them.
        unsignalled = from_data(data | {"separation": None}, as_clock)
        axis = Axis({point.name: point.position for point in unsignalled.line.points}, falls_from)
        with stage("Placing the signals"):
            data = data | {"line": data["line"] | line_with_signals(axis, signalling, unsignalled)}
    with stage("Checking the scenario"):
        scenario = load_data(data | supply, as_clock)
    signalling.tell_of_omissions(scenario)
    note_substations(scenario)
    return scenario
