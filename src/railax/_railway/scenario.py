"""A scenario and its parts, in SI units. `railax.load` builds and validates them.

Each is a JAX pytree whose leaves are its numbers, except those in fields marked `STATIC`.
"""

import contextlib
import copy
import math
import operator
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

from railax._errors import ScenarioError
from railax._railway.clock import DAY
from railax._railway.geometry import STATIC, HasGeometry, as_floats
from railax._railway.horizon import Horizon
from railax._railway.names import counted, quoted
from railax._railway.supply import Supply, Tariff

if TYPE_CHECKING:
    from jaxtyping import Float

    from railax._numerics.arrays import AnyArray


KMH = 3.6  # km/h in one m/s
JOULES_PER_KWH = 3.6e6
WATTS_PER_KW = 1e3
NO_LIMIT = 400 / KMH  # m/s: the speed limit that an import gives where none is known
# The metres in each unit of length.
LENGTHS = {"m": 1.0, "km": 1000.0, "mi": 1609.344, "ft": 0.3048, "yd": 0.9144, "ch": 20.1168}

Rows = tuple[tuple[float, ...], ...]
Span = tuple[float, float]  # the positions at which a piece of track starts and ends
SignalPairs = tuple[tuple[str, str], ...]

# The keys of a train that map points to times, and then all those that map points to anything.
TIME_KEYS = ("times", "windows", "arrival_windows")
POINT_KEYS = ("stops", *TIME_KEYS, "speeds", "speed_windows", "penalties")

# A stock's single numbers that are per kg of effective mass.
_PER_KG = "traction_force", "traction_power", "braking_force", "braking_power", "friction_force"


class Free(str):
    """The string "free", for an end speed that is not given. As a pytree it has no leaves."""


FREE = Free("free")


@dataclass(frozen=True)
class Point:
    """A signal or a station.

    Attributes:
        name: A name that no other point on the line has.
        position: Metres along the line.
        signal: False if it bounds no block. The ends of the line always do.
    """

    name: str = field(metadata=STATIC)
    position: float
    signal: bool = field(metadata=STATIC, default=True)


@dataclass(frozen=True, repr=False)
class Line(HasGeometry):
    """The track. Each row starts with a position in metres, and holds until the next row.

    Attributes:
        points: The signals and stations, by rising position.
        speed_limits: Rows of a position and a limit in m/s.
        gradients: Rows of a position and a slope in per mille, uphill.
        curves: Rows of a position and the radius at the start and at the end. 0 is straight.
        tunnels: Rows of a position, a length in metres and a cross section in m², 0 if unknown.
        neutral_sections: Rows of a start and an end, between which the supply is off.
        single_track: The signals at the ends of each stretch that both directions share.
        loops: The signals at the ends of each block that holds two trains running the same way.
        reverse_speed_limits: Rows that replace `speed_limits` for reverse trains, if there are any.
        unknown_gradients: Rows of a start and an end, between which the gradient is only assumed.
        credit: Whom the report and the pictures credit for the data on the track.
    """

    _GEOMETRY = (
        "speed_limits",
        "reverse_speed_limits",
        "gradients",
        "curves",
        "tunnels",
        "neutral_sections",
    )

    points: tuple[Point, ...]
    speed_limits: Rows = ()
    gradients: Rows = ()
    curves: Rows = ()
    tunnels: Rows = ()
    neutral_sections: Rows = ()
    single_track: SignalPairs = field(metadata=STATIC, default=())
    loops: SignalPairs = field(metadata=STATIC, default=())
    reverse_speed_limits: Rows = ()
    unknown_gradients: Rows = field(metadata=STATIC, default=())
    credit: str = field(metadata=STATIC, default="")
    # The survey of the points' positions. A line that needs none has none, so that lines which
    # differ only in those have one structure as pytrees.
    _surveyed_points: tuple[float, ...] = field(
        metadata=STATIC, default=(), kw_only=True, repr=False, compare=False
    )

    def __post_init__(self) -> None:
        if not self.points:  # as in the line that one train sees, which is never traced by itself
            return
        super().__post_init__()
        if self._surveyed_points or any(len(getattr(self, name)) for name in self._GEOMETRY):
            self._survey_points()

    def __repr__(self) -> str:
        rows = sum(len(getattr(self, name)) for name in self._GEOMETRY)
        return f"<Line: {counted(len(self.points), 'point')}, {counted(rows, 'row')} of track>"

    def _survey_points(self) -> None:
        """Record where the points stand, unless JAX is tracing them."""
        positions = as_floats([point.position for point in self.points])
        if positions is not None:
            object.__setattr__(self, "_surveyed_points", positions)

    @property
    def _positions(self) -> tuple[float, ...]:
        """The points' positions as plain numbers, for laying out a mesh or blocking times."""
        try:
            return tuple(float(point.position) for point in self.points)
        except TypeError:
            raise ScenarioError(
                "a grid of cells needs to know where the points stand before JAX traces them, as "
                "do blocking times. Change a loaded scenario with equinox.tree_at. For a grid "
                "under jit or vmap, its line must not be level."
            ) from None

    @property
    def _signals(self) -> tuple[int, ...]:
        """The indices of the points that bound a block: the signals, and both ends of the line."""
        last = len(self.points) - 1
        return tuple(j for j, point in enumerate(self.points) if point.signal or j in (0, last))

    @property
    def _lets_trains_meet(self) -> bool:
        """Whether the line has single track or loops, and so an order of trains to choose."""
        return bool(self.single_track or self.loops)

    @cached_property
    def _index(self) -> dict[str, int]:
        """The index of each point, by its name."""
        return {point.name: j for j, point in enumerate(self.points)}

    def _spans(self, pairs: SignalPairs) -> tuple[tuple[int, int], ...]:
        """Turn pairs of names into pairs of indices, which rise within a pair and between pairs."""
        ends = ((self._index[a], self._index[b]) for a, b in pairs)
        return tuple(sorted((min(pair), max(pair)) for pair in ends))

    def _heading(self, train: "Train") -> int:
        """Return 1 for a train that runs towards higher positions, and -1 for a reverse one."""
        index = self._index
        return -1 if index.get(train.destination, len(index)) < index.get(train.origin, 0) else 1

    def _limits(self, heading: int) -> Rows:
        """Return the speed limits for trains that run one way, by rising position."""
        has_its_own = heading < 0 and len(self.reverse_speed_limits)
        return self.reverse_speed_limits if has_its_own else self.speed_limits

    def _in_order(self, train: "Train", values: Mapping[str, Any]) -> dict[str, Any]:
        """Sort values that are keyed by point into the order in which a train reaches them."""
        heading = self._heading(train)
        return dict(sorted(values.items(), key=lambda item: heading * self._index.get(item[0], -1)))


@dataclass(frozen=True)
class Stock(HasGeometry):
    """A type of rolling stock. Forces and powers are per kg of effective mass.

    Attributes:
        traction_force: The most traction, in N/kg. With None, only the power or a curve limits it.
        traction_power: The most tractive power, in W/kg.
        braking_force: The most force of the main brake, in N/kg. Only this brake can regenerate.
            With no braking force, power or curve, the brake gives `max_deceleration`.
        resistance: The Davis coefficients r0, r1 and r2, for speeds in m/s.
        braking_power: The most power of the main brake, in W/kg, or None for no limit.
        mass: In kg. Without it, energies are in J/kg alone.
        rotating_mass_factor: The effective mass over the mass.
        efficiency: Work at the wheel per unit of energy drawn.
        max_speed: In m/s.
        regeneration: Traction work saved per unit of braking work.
        friction_force: A further brake, in N/kg, which regenerates nothing.
        max_acceleration: A comfort limit, in m/s².
        max_deceleration: A comfort limit on slowing down, in m/s², as a positive number.
        length: In metres.
        tunnel_resistance: Rows of a cross section in m², and what it adds to r2.
        traction_curve: Rows of a speed in m/s and the most traction there, in N/kg.
        braking_curve: Rows of a speed in m/s and the most force of the main brake there, in N/kg.
        auxiliary_power: Watts for the whole train, from its first departure to its last arrival.
        spread_mass: Whether a gradient acts as its mean over the train's length.
        speed_limits: Rows like the line's, which replace those from the first row's position on.
    """

    _GEOMETRY = "length", "tunnel_resistance", "speed_limits"

    traction_force: float | None = None
    traction_power: float | None = None
    braking_force: float | None = None
    resistance: tuple[float, ...] = ()
    braking_power: float | None = None
    mass: float | None = None
    rotating_mass_factor: float = 1.0
    efficiency: float = 1.0
    max_speed: float | None = None
    regeneration: float | None = None
    friction_force: float | None = None
    max_acceleration: float | None = None
    max_deceleration: float | None = None
    length: float = 0.0
    tunnel_resistance: Rows = ()
    traction_curve: Rows = ()
    braking_curve: Rows = ()
    auxiliary_power: float | None = None
    spread_mass: bool = field(metadata=STATIC, default=False)
    speed_limits: Rows = ()

    # The stock's table as it stood in the file, so that saving keeps its units. An edited copy
    # has none.
    _as_written: ClassVar[dict[str, Any] | None] = None

    def with_mass(self, kg: float) -> "Stock":
        """Return the same train under another load.

        Every force, power and resistance keeps its newtons or watts, so its value per kg changes.
        The limits on acceleration and the `rotating_mass_factor` stay as they are.

        Args:
            kg: The new mass, which JAX may be tracing.

        Raises:
            ScenarioError: If the stock has no mass, or the new one is not a positive number.

        Examples:
            >>> stock = railax.types.Stock(0.5, 8.0, 0.6, (0.01, 0.0, 4e-5), mass=200e3)
            >>> stock.with_mass(250e3).traction_force
            0.4
        """
        if self.mass is None:
            raise ScenarioError("with_mass needs the stock's present mass, to know its newtons.")
        known = as_floats(kg)
        is_traced = known is None and getattr(kg, "shape", None) == ()
        if not (is_traced or (isinstance(known, float) and 0 < known < math.inf)):
            raise ScenarioError(f"with_mass needs a positive number of kg, not {kg!r:.80}.")
        mass = kg if is_traced else known
        ratio = self.mass / mass
        changes: dict[str, Any] = {"resistance": tuple(ratio * r for r in self.resistance)}
        for key in _PER_KG:
            value = getattr(self, key)
            changes[key] = None if value is None else ratio * value
        for key in ("traction_curve", "braking_curve", "tunnel_resistance"):
            changes[key] = tuple((x, ratio * value) for x, value in getattr(self, key))
        return replace(self, mass=mass, **changes)

    def _remember_writing(self, table: dict[str, Any]) -> None:
        object.__setattr__(self, "_as_written", table)

    @property
    def _brakes_by_rate(self) -> bool:
        """Whether `max_deceleration` is its brake, and not a limit for comfort."""
        return self.braking_force is self.braking_power is None and not len(self.braking_curve)

    @property
    def _has_steep_forces(self) -> bool:
        """Whether its traction or its brake may change fast at a walking pace."""
        has_curves = len(self.traction_curve) + len(self.braking_curve) > 0
        brakes_by_power = self.braking_force is None and self.braking_power is not None
        return has_curves or self.traction_force is None or brakes_by_power

    @property
    def _auxiliary(self) -> float:
        """The auxiliary power in watts, which is zero if none is given."""
        return 0.0 if self.auxiliary_power is None else self.auxiliary_power

    @property
    def _weight(self) -> float:
        """The factor from specific energy to energy drawn: the effective mass over the efficiency.

        A stock with no mass counts as having 1 kg.
        """
        mass = 1.0 if self.mass is None else self.mass
        return mass * self.rotating_mass_factor / self.efficiency


class Trip(NamedTuple):
    """The trip of a GTFS feed that a train came from.

    Attributes:
        trip_id: As in the feed.
        calls: For each of its rows in stop_times, the point, `stop_id` and `stop_sequence`.
    """

    trip_id: str
    calls: tuple[tuple[str, str, int], ...]


@dataclass(frozen=True)
class Train:
    """A single run along the line. The mappings are keyed by point, and times are in seconds.

    Attributes:
        name: A name that no other train in the scenario has.
        stock: A key of the scenario's `stock`.
        origin: The point at which it starts.
        destination: The point at which it ends. If that is before its origin, it runs in reverse.
        stops: The dwell at each stop on the way.
        times: When it departs or passes, or at its destination arrives.
        windows: The earliest and the latest that such a time may be.
        duration: The time from its first departure to its last arrival.
        arrival_windows: The earliest and the latest arrival at a stop.
        speeds: In m/s, at an origin or a destination where it is not at rest. At the
            destination it may be "free".
        speed_windows: The lowest and the highest speed at a point that it passes.
        penalties: For the constant-speed model, a penalty in m/s on the speed of the section that
            ends at a point.
        gtfs: The trip that it was imported from.
        gtfs_day: -1 if that is a trip of the day before, whose times in the feed are 24 h later.
        arrive_by: Whether its time at its destination is only the latest, so it may arrive sooner.
        gtfs_boarding: The `stop_sequence`, `pickup_type` and `drop_off_type` of each stop of its
            trip at which either is not 0, such as a request stop.
    """

    name: str = field(metadata=STATIC)
    stock: str = field(metadata=STATIC)
    origin: str = field(metadata=STATIC)
    destination: str = field(metadata=STATIC)
    stops: Mapping[str, float] = field(default_factory=dict)
    times: Mapping[str, float] = field(default_factory=dict)
    windows: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    duration: float | None = None
    arrival_windows: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    speeds: Mapping[str, float | str] = field(default_factory=dict)
    speed_windows: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    penalties: Mapping[str, float] = field(default_factory=dict)
    gtfs: Trip | None = field(metadata=STATIC, default=None)
    gtfs_day: int = field(metadata=STATIC, default=0)
    arrive_by: bool = field(metadata=STATIC, default=False)
    gtfs_boarding: tuple[tuple[int, int, int], ...] = field(metadata=STATIC, default=())

    def _as_solved(self, key: str) -> Mapping[str, Any]:
        """Return one of its mappings, with a time to `arrive_by` moved from times to windows."""
        values, end = getattr(self, key), self.destination
        if not (self.arrive_by and key in ("times", "windows") and end in self.times):
            return values
        if key == "times":
            return {name: time for name, time in values.items() if name != end}
        earliest, _ = values.get(end, (self.times[end] - DAY, None))
        return {**values, end: (earliest, self.times[end])}

    @property
    def _bounds(self) -> dict[str, tuple[float, float]]:
        """The earliest and latest time at each point that has a time or a window."""
        return {**self.windows, **{name: (time, time) for name, time in self.times.items()}}

    @property
    def _given_speeds(self) -> dict[str, float]:
        """The entries of `speeds` that are numbers, which leaves out a free end speed."""
        return {name: v for name, v in self.speeds.items() if not isinstance(v, str)}

    @property
    def _ends_free(self) -> bool:
        """Whether the train may reach its destination at any speed."""
        return isinstance(self.speeds.get(self.destination), str)

    def _calls_at(self, point: str) -> bool:
        return point in self.stops or point in (self.origin, self.destination)


class FixedMeeting(NamedTuple):
    """The place where two trains must cross, or where the first must overtake the second.

    Attributes:
        trains: Their names.
        at: Any point of the crossing place or the loop.
    """

    trains: tuple[str, str]
    at: str


@dataclass(frozen=True)
class Connection:
    """The least time from one train's arrival at a point to another's departure from it.

    Attributes:
        arriving: The name of the train that stops or ends there.
        departing: The name of the train that stops or starts there.
        at: The point, or None for the arriving train's destination. `load` fills that in.
        minimum: In seconds.
        same_unit: Whether one vehicle works both trains, so that one ends where the other starts.
        siding: Whether that vehicle waits clear of the line. With None, it does so only at the
            line's two ends.
    """

    arriving: str = field(metadata=STATIC)
    departing: str = field(metadata=STATIC)
    at: str | None = field(metadata=STATIC, default=None)
    minimum: float = 0.0
    same_unit: bool = field(metadata=STATIC, default=False)
    siding: bool | None = field(metadata=STATIC, default=None)

    def _stands_on(self, line: Line) -> bool:
        """Return whether a unit holds a running line while it waits from one train to the next."""
        is_at_an_end = self.at in (line.points[0].name, line.points[-1].name)
        return self.same_unit and not (is_at_an_end if self.siding is None else self.siding)


def with_places(
    connections: Iterable[Connection], trains: Iterable[Train]
) -> tuple[Connection, ...]:
    """Give each connection that names no point the destination of its arriving train."""
    ends = {train.name: train.destination for train in trains}
    return tuple(c if c.at else replace(c, at=ends.get(c.arriving)) for c in connections)


@dataclass(frozen=True)
class Separation(HasGeometry):
    """The rule and the buffers that keep trains apart.

    Attributes:
        buffer: The least gap in seconds, or one behind each train that has a follower.
        cycle: Seconds after which the service repeats, behind its last train.
        active: "auto" if each gap is at least the buffer, "all" if each equals it, or the
            points whose gaps equal it while the others are only reported.
        clear_sections: How many sections stay clear between two trains.
        rule: "sections" for the paper's, or "blocking-time". Only the latter uses `setup`,
            `release` and `overlap`.
        setup: Seconds to set the route and sight the signal.
        release: Seconds to release a block.
        overlap: Metres beyond a block's exit signal that the tail must clear.
        meetings: The crossings and overtakings whose places are fixed, and not left to the solver.
    """

    _GEOMETRY = ("overlap",)

    buffer: float | tuple[float, ...] = 0.0
    cycle: float | None = None
    active: Literal["auto", "all"] | tuple[str, ...] = field(metadata=STATIC, default="auto")
    clear_sections: int = field(metadata=STATIC, default=1)
    rule: Literal["sections", "blocking-time"] = field(metadata=STATIC, default="sections")
    setup: float = 0.0
    release: float = 0.0
    overlap: float = 0.0
    meetings: tuple[FixedMeeting, ...] = field(metadata=STATIC, default=())

    @property
    def _signalling_time(self) -> float:
        """The seconds that it takes to release a block and to set the next train's route."""
        return self.setup + self.release

    @property
    def _clearance(self) -> float:
        """The signalling time plus the largest buffer, which is the most that any gap requires."""
        buffers = self.buffer if isinstance(self.buffer, tuple) else (self.buffer,)
        return self._signalling_time + max(buffers, default=0.0)


@dataclass(frozen=True, repr=False)
class Scenario:
    """A fleet on a line, as `railax.load` returns it.

    It is frozen. To change a number, use `dataclasses.replace` or `equinox.tree_at`.

    Attributes:
        line: The track.
        stock: Each type of rolling stock, by name.
        trains: All the trains. Those that run the same way are listed in the order in which they
            set out.
        separation: None if gaps are neither enforced nor reported.
        name: A title for reports.
        clock: Whether its times were written, and are shown, as clock times.
        connections: The least times between one train's arrival and another's departure.
        supply: The substations and the conductor that feed the trains, or None if not known.
        tariff: The prices of electricity, or None for no bill.

    Examples:
        >>> import dataclasses
        >>> scenario = railax.example("glasgow-edinburgh")
        >>> scenario.trains[0].stops
        {'CRO': 60.0, 'FKK': 60.0, 'HYM': 60.0}
        >>> round(railax.solve(dataclasses.replace(scenario, separation=None)).cost)
        47382
    """

    line: Line
    stock: Mapping[str, Stock]
    trains: tuple[Train, ...]
    separation: Separation | None = None
    name: str | None = field(metadata=STATIC, default=None)
    clock: bool = field(metadata=STATIC, default=False)
    connections: tuple[Connection, ...] = ()
    supply: Supply | None = None
    tariff: Tariff | None = None
    # With a supply, the room that its loads need, for use while JAX traces the times.
    _horizon: Horizon | None = field(
        metadata=STATIC, default=None, kw_only=True, repr=False, compare=False
    )
    # The scenario's JSON as it was loaded, if trains can meet. While JAX traces the numbers, the
    # order of the trains is found from this.
    _loaded: str | None = field(
        metadata=STATIC, default=None, init=False, repr=False, compare=False
    )
    # The contents of its dictionaries when it was last checked. A copy with other numbers has none.
    _checked: ClassVar[list[Any] | None] = None

    def __post_init__(self) -> None:
        if getattr(self.separation, "rule", None) == "blocking-time":
            object.__setattr__(self, "line", copy.copy(self.line))  # which others may share
            self.line._survey_points()
        if self.supply is None:
            object.__setattr__(self, "_horizon", None)
            return
        # JAX may be tracing the times, and any that are at fault are refused later.
        with contextlib.suppress(ArithmeticError, AttributeError, TypeError, ValueError):
            clearance = 0.0 if self.separation is None else self.separation._clearance
            cycle = None if self._cycle is None else float(self._cycle)
            horizon = Horizon.expected(self.trains, float(clearance), cycle)
            object.__setattr__(self, "_horizon", horizon)

    def __repr__(self) -> str:
        name = "" if self.name is None else f" {quoted(self.name)}"
        trains, points = counted(len(self.trains), "train"), counted(len(self.line.points), "point")
        return f"<Scenario{name}: {trains} on {points}>"

    @property
    def prescribed_times(self) -> "Float[AnyArray, ' times']":
        """Every train's `times` in one array: train by train, and point by point.

        A time to `arrive_by` is left out, since it is the end of a window.
        """
        from railax._numerics.arrays import stacked  # or `railax --help` would load NumPy

        in_order = (self.line._in_order(t, t._as_solved("times")) for t in self.trains)
        return stacked([time for times in in_order for time in times.values()])

    def _numbers(self, *keys: str) -> "Float[AnyArray, ' numbers']":
        """Gather the numbers in some of the trains' mappings: by key, by train and by point.

        A pair gives two numbers, and a free speed gives zero.
        """
        from railax._numerics.arrays import stacked  # or `railax --help` would load NumPy

        values = [
            v for key in keys for train in self.trains for v in train._as_solved(key).values()
        ]
        if keys[0].endswith("windows"):
            return stacked([number for pair in values for number in pair])
        return stacked([0.0 if isinstance(value, str) else value for value in values])

    def _remember_text(self, text: str) -> None:
        object.__setattr__(self, "_loaded", text)

    def _mark_as_checked(self) -> "Scenario":
        """Record the editable contents, so that `_is_checked` notices an edit, and return self."""
        object.__setattr__(self, "_checked", self._editable())
        return self

    @property
    def _is_checked(self) -> bool:
        """Whether it came from `load`, and has not been edited since."""
        if self._checked is None:
            return False
        now = self._editable()
        return len(now) == len(self._checked) and all(map(operator.is_, now, self._checked))

    def _editable(self) -> list[Any]:
        """List all that a caller can change in a frozen scenario: its dictionaries' contents."""
        mappings = self.stock, *(getattr(train, key) for train in self.trains for key in POINT_KEYS)
        return [part for each in mappings for part in (None, *each, *each.values())]

    @property
    def _cycle(self) -> float | None:
        """The seconds after which the service repeats, or None if it does not."""
        return None if self.separation is None else self.separation.cycle

    @property
    def _train_names(self) -> tuple[str, ...]:
        return tuple(train.name for train in self.trains)

    @property
    def _stock_in_use(self) -> dict[str, Stock]:
        return {t.stock: self.stock[t.stock] for t in self.trains if t.stock in self.stock}

    def _first_given(self, keys: Iterable[str]) -> str | None:
        """Return the first of these optional keys that the line, a train or its stock has set."""
        parts = [vars(part) for part in (self.line, *self.trains, *self._stock_in_use.values())]
        for key in keys:
            for value in (part[key] for part in parts if key in part):
                if len(value) if isinstance(value, tuple | dict) else value is not None:
                    return key
        return None
