"""The keys of a scenario file, and the type and range of each.

Each table of the file is a pydantic model. The models have comments in place of docstrings, since
pydantic would copy a docstring into the JSON Schema.
"""

from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    WithJsonSchema,
    WrapValidator,
)

from railax._railway.names import quoted
from railax._railway.train import FREE
from railax._validation import quantities, values
from railax._validation.values import MOST_ROWS, in_unit, per_kg, row_of, rows_of

FORMAT = 1
MOST_TRAINS, MOST_POINTS = 5_000, 2_000
MOST_DAYS = 366  # in a year
RULES = "sections", "blocking-time"


def _format_version(value: int) -> int:
    if value != FORMAT:
        raise ValueError(f"is {value}, but this version of railax reads format {FORMAT}")
    return value


def _rule(value: Any) -> Any:
    if not isinstance(value, str) or value not in RULES:
        raise ValueError(f"must be {' or '.join(map(quoted, RULES))}, not {values.describe(value)}")
    return value


# Types are made by calls here, which pydantic follows and a type checker cannot.
Position: Any = in_unit("m")
Length: Any = in_unit("m", ge=0)
Area: Any = in_unit("m^2", gt=0)
Seconds: Any = in_unit("s", ge=0)
Duration: Any = in_unit("s", gt=0)
Speed: Any = in_unit("m/s", ge=0)
Acceleration: Any = in_unit("m/s^2", gt=0)
Force: Any = per_kg("N", gt=0)
Power: Any = per_kg("W", gt=0)
Drag: Any = per_kg("N/(m/s)^2", ge=0)
Mass: Any = in_unit("kg", gt=0)
Factor: Any = in_unit("", ge=1)
Efficiency: Any = Annotated[in_unit("", gt=0), AfterValidator(values.check_share)]
Share: Any = Annotated[in_unit("", ge=0), AfterValidator(values.check_share)]
Friction: Any = per_kg("N", ge=0)
Resistance: Any = row_of(Friction, per_kg("N/(m/s)", ge=0), Drag)
SpeedLimits: Any = rows_of(row_of(Position, Speed))
Gradients: Any = rows_of(row_of(Position, in_unit("permille", *quantities.LEVEL)))
Curves: Any = rows_of(
    Annotated[
        row_of(Position, Position, Position),
        BeforeValidator(
            values.read_curve,
            json_schema_input_type=Annotated[list[Position], Field(min_length=2, max_length=3)],
        ),
    ]
)
Tunnels: Any = rows_of(
    Annotated[
        row_of(Position, Length, Area),
        WrapValidator(
            values.read_tunnel,
            json_schema_input_type=row_of(Position, Length, Area) | row_of(Position, Length),
        ),
    ]
)
TunnelResistance: Any = rows_of(row_of(Area, Drag))
Spans: Any = rows_of(row_of(Position, Position))
ForceCurve: Any = rows_of(row_of(Speed, Friction))
Watts: Any = in_unit("W", ge=0)
EndSpeed: Any = Annotated[in_unit("m/s", str(FREE), ge=0), WrapValidator(values.read_end_speed)]
Flag = Annotated[bool, BeforeValidator(values.read_flag)]
SpeedWindow: Any = row_of(Speed, Speed)
Time = Annotated[
    float,
    BeforeValidator(values.read_time),
    WithJsonSchema(
        {
            "anyOf": [{"type": "number"}, values.WITH_UNIT],
            "description": "Seconds, or a clock time.",
        }
    ),
]
Name = Annotated[str, Field(strict=True), AfterValidator(values.check_name)]
Whole = Annotated[int, Field(ge=0), BeforeValidator(values.read_whole)]
Window: Any = row_of(Time, Time)
Calls: Any = rows_of(row_of(Name, Name, Whole))
Boarding: Any = rows_of(row_of(Whole, Whole, Whole))
NamePair: Any = row_of(Name, Name)
SignalPairs: Any = rows_of(NamePair)
Volts: Any = in_unit("V", gt=0)
Ohms: Any = in_unit("ohm", gt=0)
OhmsPerMetre: Any = in_unit("ohm/m", gt=0)
Place = Annotated[
    float,
    BeforeValidator(values.read_place),
    WithJsonSchema({"type": ["number", "string"], "description": "Metres, or a point's name."}),
]
Places: Any = rows_of(Place)
EnergyPrice: Any = values.rate("the price of each kWh", ge=0)
DemandPrice: Any = values.rate("the price of each kW for a year", ge=0)
Emission: Any = values.rate("the kg of CO2 for each kWh", ge=0)
Days: Any = values.rate("the days of service in a year", gt=0, le=MOST_DAYS)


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
    gtfs_day: Annotated[int, Field(ge=-1, le=0), BeforeValidator(values.read_whole)] = 0
    arrive_by: Flag = False
    gtfs_boarding: Boarding = ()


class FixedMeeting(Table):
    trains: NamePair
    at: Name


class Separation(Table):
    buffer: Annotated[
        float | tuple[float, ...],
        PlainValidator(values.read_buffer, json_schema_input_type=Seconds | list[Seconds]),
    ] = 0.0
    cycle: Duration | None = None
    active: Annotated[
        Any,
        PlainValidator(
            values.read_active, json_schema_input_type=Literal["auto", "all"] | list[str]
        ),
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
    format: Annotated[int, BeforeValidator(values.read_whole), AfterValidator(_format_version)] = (
        FORMAT
    )
    name: Annotated[str, Field(strict=True)] | None = None
    line: Annotated[
        Line, AfterValidator(values.note_points)
    ]  # before the supply, which may name points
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
