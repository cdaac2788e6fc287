"""Converting between a scenario and the plain data of its file, and checking it on the way.

The schema's refusals are put into the words of the person who wrote the file. A scenario that was
edited in Python is checked by reading it as its file would be read.
"""

import dataclasses
import itertools
import json
import typing
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from railax._driving.forces import NEEDS_GRID
from railax._errors import ScenarioError, listing, warn
from railax._railway import clock
from railax._railway.line import Line, Point, Rows
from railax._railway.names import printable, quoted, unknown
from railax._railway.scenario import Connection, FixedMeeting, Scenario, Separation, with_places
from railax._railway.stock import Stock
from railax._railway.supply import Substation, Supply, Tariff
from railax._railway.train import POINT_KEYS, TIME_KEYS, Free, Train, Trip
from railax._validation import arguments, schema
from railax._validation.consistency import inconsistencies
from railax._validation.plausibility import doubts
from railax._validation.values import describe

_Model = TypeVar("_Model", bound=schema.Table)

_MOST_FAULTS = 1000
_COMPLAINTS = {
    "missing": "is required",
    "greater_than": "must be above {gt:g}, not {value}",
    "greater_than_equal": "must be at least {ge:g}, not {value}",
    "less_than_equal": "must be at most {le:g}, not {value}",
    "too_short": "needs at least {min_length} entries, not {actual_length}",
    "too_long": "takes at most {max_length} entries, not {actual_length}",
    "string_type": "must be text in quotes, not {value}",
    "list_type": "must be a list, not {value}",
    "tuple_type": "must be a list, not {value}",
    "dict_type": "must be a table, not {value}",
    "model_type": "must be a table, not {value}",
    "value_error": "{error}",
}


def faults(error: ValidationError, data: Mapping[str, Any]) -> list[str]:
    """Write a sentence for each fault that pydantic found in `data`.

    A required key that is merely misspelt is reported once, as unknown, and not also as missing.
    """
    details = error.errors()[:_MOST_FAULTS]
    extra = [d["loc"] for d in details if d["type"] == "extra_forbidden"]
    messages = [_unknown_key(data, place) for place in extra]
    for detail in details:
        place = detail["loc"]
        if place in extra or (detail["type"] == "missing" and _is_misspelt(place, extra, messages)):
            continue
        values = {**detail.get("ctx", {}), "value": describe(detail["input"])}
        complaint = _COMPLAINTS.get(detail["type"], "").format(**values)
        message = f"{_where(data, place)} {complaint or 'is wrong: ' + detail['msg']}"
        messages.append(message if message.endswith("?") else f"{message}.")
    return messages


def _is_misspelt(place: tuple[Any, ...], extra: list[tuple[Any, ...]], messages: list[str]) -> bool:
    """Return whether the missing key at `place` was suggested for an unknown key beside it.

    `extra` holds the places of the unknown keys, and `messages` starts with their messages.
    """
    return any(
        other[:-1] == place[:-1] and message.endswith(f"{quoted(place[-1])}?")
        for other, message in zip(extra, messages, strict=False)
    )


def _unknown_key(data: Mapping[str, Any], place: tuple[Any, ...]) -> str:
    """Write the message for an unknown key, with the nearest key that its table does have."""
    table: Any = schema.Scenario
    for key in place[:-1]:
        if isinstance(table, type):
            table = table.model_fields[key].annotation  # type: ignore[attr-defined]
        else:
            table = typing.get_args(table)[-1]
        if type(None) in typing.get_args(table):
            table = typing.get_args(table)[0]
    return f"{_where(data, place[:-1])}: {unknown('key', place[-1], table.model_fields)}"


def _where(data: Mapping[str, Any], place: tuple[Any, ...]) -> str:
    """Describe a place in the data, such as `train "T1": stops.CRO`."""
    match place:
        case ("trains", int(index), *keys):
            subject = _name_entry("train", data["trains"], index)
        case ("line", "points", int(index), *keys):
            subject = _name_entry("point", data["line"]["points"], index)
        case ("supply", "substations", int(index), *keys):
            subject = _name_entry("substation", data["supply"]["substations"], index)
        case ("stock", name, *keys):
            subject = f"stock {quoted(str(name))}"
        case _:
            subject, keys = "", list(place)
    path = "".join(f"[{key}]" if isinstance(key, int) else f".{key[:80]}" for key in keys)
    path = (
        printable(path.removeprefix("."))
        .replace(".[key]", " as a name")
        .replace("[key]", "its name")
    )
    return ": ".join(filter(None, [subject, path])) or "the scenario"


def _name_entry(kind: str, entries: Any, index: int) -> str:
    """Describe a train, a point or a substation by its name, or else by its number in the list."""
    entry = entries[index] if isinstance(entries, list | tuple) else None
    name = entry.get("name") if isinstance(entry, Mapping) else None
    return f"{kind} {quoted(name)}" if isinstance(name, str) else f"{kind} number {index + 1}"


def checked_tables(model: type[_Model], data: Any, context: dict[str, Any]) -> _Model:
    """Check a scenario's data against the schema, or raise a `ScenarioError` with every fault.

    The `model` has all of a scenario's keys, or some of them. `context` is the validation's.
    """
    try:
        return model.model_validate(data, context=context)
    except ValidationError as error:
        raise _refusal(faults(error, data)) from None


def from_data(data: Any, as_clock: bool = False) -> Scenario:
    """Build a scenario from plain data, or raise a `ScenarioError` that names every fault found.

    It gives no warnings, unlike `load_data`. With `as_clock`, the scenario shows its times as times
    of day even if the data has them all in seconds.
    """
    context = {"clock": as_clock}
    tables = checked_tables(schema.Scenario, data, context)
    scenario = _build_scenario(tables, context["clock"])
    for name, stock in scenario.stock.items():
        given = {key: value for key, value in data["stock"][name].items() if value is not None}
        stock._remember_writing(_to_plain_data(given))
    found = list(inconsistencies(scenario))
    if found:
        raise _refusal(found)
    if scenario.line._lets_trains_meet:
        scenario._remember_text(json_text(scenario))
    return scenario


def json_text(scenario: Scenario) -> str:
    """Return a scenario's data as JSON, with its times in seconds."""
    return json.dumps(to_data(scenario, as_clock=False))


def to_data(scenario: Scenario, as_clock: bool) -> dict[str, Any]:
    """Return a scenario as plain data, without the keys that are at their defaults.

    With `as_clock`, each time is written as a clock time such as "07:15", wherever that is exact.
    """
    data = {"format": schema.FORMAT} | _to_plain_data(scenario)
    data.pop("clock", None)
    for tunnel in data["line"].get("tunnels", ()):
        if isinstance(tunnel, list) and tunnel[2:] == [0]:  # its cross section is not known
            tunnel.pop()
    for train in data["trains"] if as_clock else ():
        train.update({key: _as_clock_times(train[key]) for key in TIME_KEYS if key in train})
    return data


def as_written(scenario: Scenario) -> dict[str, Any]:
    """Return a scenario's data for a file, with each unedited stock in its original units."""
    data = to_data(scenario, scenario.clock)
    for name, stock in scenario.stock.items():
        data["stock"][name] = stock._as_written or data["stock"][name]
    return data


def _to_plain_data(value: Any) -> Any:
    """Convert a value and all its parts to dicts, lists and scalars, without fields at defaults."""
    if type(value) in (float, str, int):
        return value
    if isinstance(value, Free):
        return str(value)
    if dataclasses.is_dataclass(value):
        public = (f for f in dataclasses.fields(value) if not f.name.startswith("_"))
        fields = ((f, _to_plain_data(getattr(value, f.name))) for f in public)
        return {f.name: each for f, each in fields if not _is_default(f, each)}
    if isinstance(value, Trip | FixedMeeting):
        value = value._asdict()
    elif hasattr(value, "tolist"):  # an array or a scalar, of NumPy's or JAX's
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _to_plain_data(each) for key, each in value.items()}
    return [_to_plain_data(each) for each in value] if isinstance(value, tuple | list) else value


def _is_default(field: dataclasses.Field, value: Any) -> bool:
    """Return whether a value, already turned into plain data, is its field's default."""
    if field.default_factory is dict:
        return value == {}
    return value == ([] if field.default == () else field.default)


def _as_clock_times(value: Any) -> Any:
    """Rewrite each time in some plain data as a clock time, wherever that is exact."""
    if isinstance(value, dict):
        return {key: _as_clock_times(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_as_clock_times, value))
    return value if isinstance(value, str) else clock.exact(float(value)) or value


def _refusal(found: list[str]) -> ScenarioError:
    """Make one error from the messages of all the faults that were found."""
    return ScenarioError(found[0] if len(found) == 1 else listing(f"{len(found)} faults:", found))


def _build_scenario(tables: schema.Scenario, as_clock: bool) -> Scenario:
    """Build a scenario from its checked tables.

    Keys that have no effect are dropped, so that level track is known by its keys alone.
    """
    line = _build_line(tables.line)
    stock = {name: _build_stock(table) for name, table in tables.stock.items()}
    trains = tuple(_build_train(table, line) for table in tables.trains)
    separation = None if tables.separation is None else _build_separation(tables.separation)
    connections = with_places((Connection(**dict(each)) for each in tables.connections), trains)
    supply = None if tables.supply is None else _build_supply(tables.supply)
    tariff = None if tables.tariff is None else Tariff(**dict(tables.tariff))
    scenario = Scenario(
        line, stock, trains, separation, tables.name, as_clock, connections, supply, tariff
    )
    if scenario._first_given(("speed_limits", *NEEDS_GRID)):
        scenario.line._survey_points()
    return scenario


def _build_line(table: schema.Line) -> Line:
    """Build a line from its checked table, without the rows of track that have no effect.

    If the last curve is a transition between two radii, a row is added to end it at the end of the
    line.
    """
    points = tuple(Point(**dict(point)) for point in table.points)
    curves, end = table.curves, points[-1].position
    if curves and curves[-1][1] != curves[-1][2] and curves[-1][0] < end:
        curves += ((end, curves[-1][2], curves[-1][2]),)
    curves = curves if any(first or last for _, first, last in curves) else ()
    changed: dict[str, Any] = {
        "points": points,
        "speed_limits": _changes(table.speed_limits, None),
        "reverse_speed_limits": _changes(table.reverse_speed_limits, None),
        "gradients": _changes(table.gradients, 0.0),
        "curves": curves,
    }
    return Line(**dict(table) | changed)


def _changes(rows: Rows, before: float | None) -> Rows:
    """Keep the rows of position and value at which the value changes, starting from `before`.

    If the rows are out of order, they all stay, to be refused later.
    """
    if any(b[0] <= a[0] for a, b in itertools.pairwise(rows)):
        return rows
    values = [before, *(row[1] for row in rows)]
    return tuple(row for row, last in zip(rows, values, strict=False) if row[1] != last)


def _build_stock(table: schema.Stock) -> Stock:
    """Build a stock from its checked table. An optional figure of 0 becomes None."""
    optional: dict[str, Any] = {
        key: getattr(table, key) or None
        for key in ("regeneration", "friction_force", "auxiliary_power")
    }
    optional["speed_limits"] = _changes(table.speed_limits, None)
    return Stock(**dict(table) | optional)


def _build_train(table: schema.Train, line: Line) -> Train:
    """Build a train from its checked table, with its values by point in running order.

    Its ends default to those of the line. A speed of 0 at an end is the default, and is dropped.
    """
    keys: dict[str, Any] = dict(table)
    ends = table.origin or line.points[0].name, table.destination or line.points[-1].name
    keys["origin"], keys["destination"] = ends
    keys["speeds"] = {name: v for name, v in keys["speeds"].items() if v or name not in ends}
    keys["gtfs"] = table.gtfs and Trip(**dict(table.gtfs))
    train = Train(**keys)
    keys |= {key: line._in_order(train, keys[key]) for key in POINT_KEYS}
    return Train(**keys)


def _build_separation(table: schema.Separation) -> Separation:
    meetings = tuple(FixedMeeting(**dict(meeting)) for meeting in table.meetings)
    return dataclasses.replace(Separation(**dict(table)), meetings=meetings)


def _build_supply(table: schema.Supply) -> Supply:
    """Build a supply from its checked table, with its breaks in rising order."""
    substations = tuple(Substation(**dict(each)) for each in table.substations)
    breaks = tuple(sorted(table.breaks))
    return dataclasses.replace(Supply(**dict(table)), substations=substations, breaks=breaks)


def validate(scenario: Scenario) -> None:
    """Check a scenario that was edited in Python, as `load` checks a file.

    Every function that takes a scenario does this too, but for `save`, `energy` and
    `energy_gradient`. A figure that no railway has gets a `RailaxWarning`, even if `load` gave
    it before.

    Args:
        scenario: With plain numbers, or NumPy's or JAX's, but none that JAX is tracing.

    Raises:
        ScenarioError: With the message that `load` would give, which names every fault.

    Examples:
        >>> import equinox as eqx
        >>> scenario = railax.example("glasgow-edinburgh")
        >>> railax.validate(eqx.tree_at(lambda s: s.trains[0].stops["CRO"], scenario, -300))
        Traceback (most recent call last):
        railax._errors.ScenarioError: train "T1": stops.CRO must be at least 0, not -300.
    """
    for doubt in doubts(recheck_scenario(require_scenario(scenario))):
        warn(doubt, depth=1)


def check_scenario(scenario: Scenario) -> Scenario:
    """Return the scenario as `load` would give it. One that is unedited is not read again."""
    if require_scenario(scenario)._is_checked:
        return scenario
    return _with_stock_of(
        scenario, load_data(to_data(scenario, as_clock=False), bool(scenario.clock))
    )


def recheck_scenario(scenario: Scenario) -> Scenario:
    """Check a scenario afresh, and return it as `load` would, but with no warnings.

    That suits a scenario that railax made from the caller's, who has had the warnings already.
    """
    checked = from_data(to_data(scenario, as_clock=False), bool(scenario.clock))
    return _with_stock_of(scenario, checked._mark_as_checked())


def _with_stock_of(scenario: Scenario, checked: Scenario) -> Scenario:
    """Return `checked`, a checked copy of `scenario`, with its unedited stock's original units.

    Saving the copy then writes each such stock as the user wrote it.
    """
    for name, stock in checked.stock.items():
        written = scenario.stock[name]._as_written
        if written:
            stock._remember_writing(written)
    return checked


def require_scenario(value: Any) -> Scenario:
    """Return an argument if it is a `Scenario`, whatever it holds, and refuse anything else."""
    return arguments.instance_of(value, Scenario, "Read it with railax.load first.")


def load_data(data: Any, as_clock: bool = False) -> Scenario:
    """Build a scenario from plain data, and warn of any doubtful figures."""
    scenario = from_data(data, as_clock)
    for doubt in doubts(scenario):
        warn(doubt, depth=2)
    return scenario._mark_as_checked()
