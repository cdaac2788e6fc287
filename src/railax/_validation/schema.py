"""The keys of a scenario file, and the type and range of each.

Each table of the file is a pydantic model. A check here returns its value, or raises `ValueError`
with words that can follow the key's name. The models have comments in place of docstrings, since
pydantic would copy a docstring into the JSON Schema.
"""

import datetime
import math
import numbers
import re
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
)

from railax._railway import clock
from railax._railway.names import quoted, unknown
from railax._railway.scenario import FREE
from railax._validation import arguments, quantities

FORMAT = 1
MOST_TRAINS, MOST_POINTS, MOST_ROWS = 5_000, 2_000, 100_000
MOST_DAYS = 366  # in a year
RULES = "sections", "blocking-time"
_LARGEST = 1e12
_WITH_UNIT = {"type": "string", "pattern": r"^\s*[-+\u2212]?[0-9.]"}


def describe(value: Any) -> str:
    """Describe a value in words that its author would know."""
    if isinstance(value, str):
        return f"the text {quoted(value)}"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, numbers.Real):
        return f"{value:g}" if isinstance(value, float) or _within(value, 1e300) else "one so large"
    kinds = {dict: "a table", list: "a list", tuple: "a list", type(None): "null"}
    return kinds.get(type(value), f"a {type(value).__name__}")


def _within(value: Any, limit: float) -> bool:
    return abs(value) <= limit


def _number(value: Any) -> float:
    """Return a plain number as a float, and refuse anything else, or one that is too large."""
    if type(value) in (float, int) and abs(value) <= _LARGEST:  # a fast path for large files
        return float(value)
    value = arguments.python_scalar(value)
    if not arguments.is_number(value):
        raise ValueError(f"must be a plain number in SI units, not {describe(value)}")
    if not _within(value, _LARGEST):
        raise ValueError(f"must be a finite number within {_LARGEST:g}, not {describe(value)}")
    return float(value)


def _quantity(read: Any, unit: str, bounds: dict[str, Any], words: tuple[str, ...] = ()) -> Any:
    """Make the type of a quantity, with its JSON Schema.

    `read` turns a value into a number of this `unit`, and `bounds` are pydantic's `gt` or `ge`.
    `words` are texts that may stand in for a number.
    """
    names = {"gt": "exclusiveMinimum", "ge": "minimum"}
    number = {"type": "number"} | {names[key]: value for key, value in bounds.items()}
    forms = {
        "anyOf": [number, _WITH_UNIT, *({"const": word} for word in words)],
        "description": f"A plain number is {unit or 'a ratio'}.",
    }
    return Annotated[float, Field(**bounds), BeforeValidator(read), WithJsonSchema(forms)]


def _in_unit(unit: str, *words: str, **bounds: Any) -> Any:
    """Make the type of a number in this unit, or of text that gives its own."""

    def read(value: Any) -> float:
        return _number(quantities.convert(value, unit) if isinstance(value, str) else value)

    return _quantity(read, unit, bounds, words)


def _per_kg(unit: str, **bounds: Any) -> Any:
    """Make the type of a number per kg of effective mass, or of text for the whole train."""

    def read(value: Any, info: ValidationInfo) -> float:
        if not isinstance(value, str):
            return _number(value)
        mass, factor = info.data.get("mass"), info.data.get("rotating_mass_factor", 1.0)
        return _number(quantities.per_kg(value, unit, mass, factor))

    return _quantity(read, f"({unit})/kg", bounds)


def _as_list(value: Any) -> Any:
    """Turn an array or a scalar of NumPy's or JAX's into Python's own, and leave anything else."""
    return value.tolist() if hasattr(value, "tolist") else value


def _row(*columns: Any) -> Any:
    """Make the type of a row that has exactly one value of each of these types."""

    def sized(value: Any) -> Any:
        value = _as_list(value)
        if isinstance(value, list | tuple) and len(value) != len(columns):
            raise ValueError(f"needs {len(columns)} entries, not {len(value)}")
        return value

    return Annotated[tuple[*columns], BeforeValidator(sized)]  # type: ignore[valid-type]


def _rows(row: Any) -> Any:
    """Make the type of a list of such rows, which is stored as a tuple."""
    return Annotated[list[row], Field(max_length=MOST_ROWS), AfterValidator(tuple)]


def _circular(row: Any) -> Any:
    """Give a curve with one radius that same radius at its end."""
    row = _as_list(row)
    return [*row, row[1]] if isinstance(row, list | tuple) and len(row) == 2 else row


def _tunnel(row: Any, whole_row: ValidatorFunctionWrapHandler) -> Any:
    """Read a tunnel, and give one that has no cross section the 0 that stands for that."""
    row = _as_list(row)
    if isinstance(row, list | tuple) and len(row) == 2:
        start, length, _ = whole_row([*row, 1.0])
        return start, length, 0.0
    return whole_row(row)


def _time(value: Any, info: ValidationInfo) -> float:
    """Read a time in seconds, from a number, a clock time or a quantity such as "2 min".

    A clock time is recorded in the validation's context, so that the scenario shows its times on
    the clock too.
    """
    if isinstance(value, datetime.time):
        value = value.isoformat()
    if not isinstance(value, str | datetime.date):
        return _number(value)
    seconds = clock.parse(str(value))
    if seconds is not None:
        if info.context is not None:
            info.context["clock"] = True
        return seconds
    try:
        return _number(quantities.convert(str(value), "s"))
    except ValueError:
        wanted = 'must be seconds or a clock time such as "07:15"'
        raise ValueError(f"{wanted}, not {quoted(str(value))}") from None


def _note_points(line: "Line", info: ValidationInfo) -> "Line":
    """Record the position of each of a line's points in the validation's context, for `_place`."""
    if info.context is not None:
        info.context["points"] = {point.name: point.position for point in line.points}
    return line


def _place(value: Any, info: ValidationInfo) -> float:
    """Read a position in metres, from a number, a length such as "2 km" or the name of a point."""
    if not isinstance(value, str):
        return _number(value)
    points = (info.context or {}).get("points")
    if points is None:  # there is no sound line, so its names cannot be told from mistakes
        return 0.0
    if value in points:
        return points[value]
    if re.match(_WITH_UNIT["pattern"], value):
        return _number(quantities.convert(value, "m"))
    missing = unknown("point", value, points).removesuffix(".")
    raise ValueError(f'must be a length such as "2 km" or the name of a point, but {missing}')


def _rate(meaning: str, **bounds: Any) -> Any:
    """Make the type of one of a tariff's figures, which has a fixed `meaning` and no unit."""

    def read(value: Any) -> float:
        number = quantities.quoted_number(value, "") if isinstance(value, str) else value
        if not arguments.is_number(arguments.python_scalar(number)):
            raise ValueError(f"must be {meaning}, as a plain number, not {describe(value)}")
        return _number(number)

    return Annotated[float, Field(description=f"It is {meaning}.", **bounds), BeforeValidator(read)]


def _fraction(value: float) -> float:
    """Refuse a share above 1, and suggest that it was meant in per cent."""
    if value > 1:
        hint = f'. Did you mean "{value:g} %"? That is {value / 100:g}' if value <= 100 else ""
        raise ValueError(f"must be at most 1, not {value:g}{hint}")
    return value


def _whole(value: Any) -> int:
    """Read a whole number, which may be written as a float or as digits in quotes."""
    if isinstance(value, str) and re.fullmatch("[0-9]{1,12}", value):  # a number saved as text
        return int(value)
    number = _number(value)
    if number != math.floor(number):
        raise ValueError(f"must be a whole number, not {number:g}")
    return int(number)


def _name(value: str) -> str:
    if not value.strip():
        raise ValueError("must not be blank")
    return value


def _format_version(value: int) -> int:
    if value != FORMAT:
        raise ValueError(f"is {value}, but this version of railax reads format {FORMAT}")
    return value


def _buffer(value: Any) -> float | tuple[float, ...]:
    """Read a buffer in seconds, or a list with one for each successive pair of trains."""
    value = _as_list(value)
    listed = isinstance(value, list | tuple)
    each = (
        quantities.convert(b, "s") if isinstance(b, str) else b
        for b in (value if listed else [value])
    )
    buffers = tuple(map(_number, each))
    if min(buffers, default=0) < 0:
        raise ValueError(f"must be at least 0, not {min(buffers):g}")
    return buffers if listed else buffers[0]


def _or_free(value: Any, speed: ValidatorFunctionWrapHandler) -> Any:
    """Accept "free" as a speed, and pass any other value on to the validator of speeds."""
    return FREE if isinstance(value, str) and value.strip().lower() == FREE else speed(value)


def _flag(value: Any) -> bool:
    value = _as_list(value)
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false, not {describe(value)}")
    return value


def _active(value: Any) -> Any:
    """Read `separation.active`, which is "auto", "all" or a list of points."""
    if isinstance(value, list | tuple) and all(isinstance(name, str) for name in value):
        return tuple(value)
    if not isinstance(value, str) or value not in ("auto", "all"):
        raise ValueError(f'must be "auto", "all" or a list of points, not {describe(value)}')
    return value


def _rule(value: Any) -> Any:
    if not isinstance(value, str) or value not in RULES:
        raise ValueError(f"must be {' or '.join(map(quoted, RULES))}, not {describe(value)}")
    return value


# Types are made by calls here, which pydantic follows and a type checker cannot.
Position: Any = _in_unit("m")
Length: Any = _in_unit("m", ge=0)
Area: Any = _in_unit("m^2", gt=0)
Seconds: Any = _in_unit("s", ge=0)
Duration: Any = _in_unit("s", gt=0)
Speed: Any = _in_unit("m/s", ge=0)
Acceleration: Any = _in_unit("m/s^2", gt=0)
Force: Any = _per_kg("N", gt=0)
Power: Any = _per_kg("W", gt=0)
Drag: Any = _per_kg("N/(m/s)^2", ge=0)
Mass: Any = _in_unit("kg", gt=0)
Factor: Any = _in_unit("", ge=1)
Efficiency: Any = Annotated[_in_unit("", gt=0), AfterValidator(_fraction)]
Share: Any = Annotated[_in_unit("", ge=0), AfterValidator(_fraction)]
Friction: Any = _per_kg("N", ge=0)
Resistance: Any = _row(Friction, _per_kg("N/(m/s)", ge=0), Drag)
SpeedLimits: Any = _rows(_row(Position, Speed))
Gradients: Any = _rows(_row(Position, _in_unit("permille", *quantities.LEVEL)))
Curves: Any = _rows(
    Annotated[
        _row(Position, Position, Position),
        BeforeValidator(
            _circular,
            json_schema_input_type=Annotated[list[Position], Field(min_length=2, max_length=3)],
        ),
    ]
)
Tunnels: Any = _rows(
    Annotated[
        _row(Position, Length, Area),
        WrapValidator(
            _tunnel, json_schema_input_type=_row(Position, Length, Area) | _row(Position, Length)
        ),
    ]
)
TunnelResistance: Any = _rows(_row(Area, Drag))
Spans: Any = _rows(_row(Position, Position))
ForceCurve: Any = _rows(_row(Speed, Friction))
Watts: Any = _in_unit("W", ge=0)
EndSpeed: Any = Annotated[_in_unit("m/s", str(FREE), ge=0), WrapValidator(_or_free)]
Flag = Annotated[bool, BeforeValidator(_flag)]
SpeedWindow: Any = _row(Speed, Speed)
Time = Annotated[
    float,
    BeforeValidator(_time),
    WithJsonSchema(
        {"anyOf": [{"type": "number"}, _WITH_UNIT], "description": "Seconds, or a clock time."}
    ),
]
Name = Annotated[str, Field(strict=True), AfterValidator(_name)]
Whole = Annotated[int, Field(ge=0), BeforeValidator(_whole)]
Window: Any = _row(Time, Time)
Calls: Any = _rows(_row(Name, Name, Whole))
Boarding: Any = _rows(_row(Whole, Whole, Whole))
NamePair: Any = _row(Name, Name)
SignalPairs: Any = _rows(NamePair)
Volts: Any = _in_unit("V", gt=0)
Ohms: Any = _in_unit("ohm", gt=0)
OhmsPerMetre: Any = _in_unit("ohm/m", gt=0)
Place = Annotated[
    float,
    BeforeValidator(_place),
    WithJsonSchema({"type": ["number", "string"], "description": "Metres, or a point's name."}),
]
Places: Any = _rows(Place)
EnergyPrice: Any = _rate("the price of each kWh", ge=0)
DemandPrice: Any = _rate("the price of each kW for a year", ge=0)
Emission: Any = _rate("the kg of CO2 for each kWh", ge=0)
Days: Any = _rate("the days of service in a year", gt=0, le=MOST_DAYS)


# The base of every table of the file. It refuses unknown keys.
class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)


class Point(Table):
    name: Name
    position: Position
    signal: Flag = True


class Line(Table):
    points: Annotated[list[Point], Field(min_length=2, max_length=MOST_POINTS)]
    speed_limits: SpeedLimits = ()
    gradients: Gradients = ()
    curves: Curves = ()
    tunnels: Tunnels = ()
    neutral_sections: Spans = ()
    single_track: SignalPairs = ()
    loops: SignalPairs = ()
    reverse_speed_limits: SpeedLimits = ()
    unknown_gradients: Spans = ()
    credit: Annotated[str, Field(strict=True)] = ""


class Stock(Table):
    mass: Mass | None = None  # first, since units in the rest depend on these two
    rotating_mass_factor: Factor = 1.0
    traction_force: Force | None = None
    traction_power: Power | None = None
    braking_force: Force | None = None
    braking_power: Power | None = None
    resistance: Resistance
    efficiency: Efficiency = 1.0
    regeneration: Share = 0.0
    friction_force: Friction = 0.0
    max_speed: Speed | None = None
    max_acceleration: Acceleration | None = None
    max_deceleration: Acceleration | None = None
    length: Length = 0.0
    tunnel_resistance: TunnelResistance = ()
    traction_curve: ForceCurve = ()
    braking_curve: ForceCurve = ()
    auxiliary_power: Watts = 0.0
    spread_mass: Flag = False
    speed_limits: SpeedLimits = ()


# The GTFS trip that a train was imported from. Each call is a point, a stop_id and a stop_sequence.
class Trip(Table):
    trip_id: Name
    calls: Calls


class Train(Table):
    name: Name
    stock: Name
    origin: Name | None = None
    destination: Name | None = None
    stops: dict[str, Seconds] = {}
    times: dict[str, Time] = {}
    windows: dict[str, Window] = {}
    arrival_windows: dict[str, Window] = {}
    duration: Duration | None = None
    speeds: dict[str, EndSpeed] = {}
    speed_windows: dict[str, SpeedWindow] = {}
    penalties: dict[str, Speed] = {}
    gtfs: Trip | None = None
    gtfs_day: Annotated[int, Field(ge=-1, le=0), BeforeValidator(_whole)] = 0
    arrive_by: Flag = False
    gtfs_boarding: Boarding = ()


class FixedMeeting(Table):
    trains: NamePair
    at: Name


class Separation(Table):
    buffer: Annotated[
        float | tuple[float, ...],
        PlainValidator(_buffer, json_schema_input_type=Seconds | list[Seconds]),
    ] = 0.0
    cycle: Duration | None = None
    active: Annotated[
        Any, PlainValidator(_active, json_schema_input_type=Literal["auto", "all"] | list[str])
    ] = "auto"
    clear_sections: Whole = 1
    rule: Annotated[Literal[*RULES], BeforeValidator(_rule)] = RULES[0]  # type: ignore[valid-type]
    setup: Seconds = 0.0
    release: Seconds = 0.0
    overlap: Length = 0.0
    meetings: Annotated[list[FixedMeeting], Field(max_length=MOST_ROWS)] = []


class Connection(Table):
    arriving: Name
    departing: Name
    at: Name | None = None
    minimum: Seconds = 0.0
    same_unit: Flag = False
    siding: Flag | None = None


class Substation(Table):
    position: Place
    resistance: Ohms
    reversible: Flag = False
    name: Name | None = None


class Supply(Table):
    voltage: Volts
    max_voltage: Volts
    resistance: OhmsPerMetre
    substations: Annotated[list[Substation], Field(max_length=MOST_POINTS)]
    breaks: Places = ()


class Tariff(Table):
    energy: EnergyPrice = 0.0
    demand: DemandPrice = 0.0
    co2: Emission = 0.0
    days: Days = 365.0


class Scenario(Table):
    format: Annotated[int, BeforeValidator(_whole), AfterValidator(_format_version)] = FORMAT
    name: Annotated[str, Field(strict=True)] | None = None
    line: Annotated[Line, AfterValidator(_note_points)]  # before the supply, which may name points
    stock: dict[Name, Stock]
    trains: Annotated[list[Train], Field(min_length=1, max_length=MOST_TRAINS)]
    separation: Separation | None = None
    connections: Annotated[list[Connection], Field(max_length=MOST_ROWS)] = []
    supply: Supply | None = None
    tariff: Tariff | None = None


# The part of a scenario that an importer's `supply` gives.
class SupplyFile(Table):
    supply: Supply | None = None
    tariff: Tariff | None = None


def json_schema() -> dict[str, Any]:
    """Return the JSON Schema of a scenario file."""
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return dialect | Scenario.model_json_schema() | {"title": "railax scenario"}
