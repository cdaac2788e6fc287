"""The rows that a solution holds, some of which are worked out only when they are first read.

Reading a whole solution into tuples takes as long as a small solve, and fitting a day's driving
advice takes longer than a large one. A caller who wants only the energy pays for neither.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, Generic, NamedTuple, Self, TypeVar

from jaxtyping import Float
from numpy import ndarray

from railax._railway.clock import CONFLICT
from railax._railway.names import counted, quoted
from railax._solution.frames import DataFrame, frame_of_columns

_Value = TypeVar("_Value")
_Class = TypeVar("_Class", bound=type)

CLOSE = 1e-3  # the optimality gap at which the search for an order of the trains is over


class OnDemand(Generic[_Value]):
    """A stand-in for a value that is worked out when first needed, and compares as that value."""

    def __init__(self, work_out: Callable[[], _Value]) -> None:
        self._work_out = work_out

    @cached_property
    def value(self) -> _Value:
        return self._work_out()

    def __eq__(self, other: object) -> bool:
        return bool(self.value == work_out(other))

    def __hash__(self) -> int:
        return hash(self.value)


def work_out(value: Any) -> Any:
    """Return the value that an `OnDemand` stands for, or any other value as it is."""
    return value.value if isinstance(value, OnDemand) else value


def fields_on_demand(*names: str) -> Callable[[_Class], _Class]:
    """Return a class decorator that lets these fields of a dataclass be given an `OnDemand`.

    Reading such a field gives the value, which is worked out then if need be.
    """

    def decorate(cls: _Class) -> _Class:
        for name in names:
            setattr(cls, name, _Field(name))
        return cls

    return decorate


class _Field:
    """A descriptor that stores a field under another name, and works it out when it is read."""

    def __init__(self, name: str) -> None:
        self._stored = f"_stored_{name}"

    def __get__(self, instance: object, owner: type) -> Any:
        return self if instance is None else work_out(getattr(instance, self._stored))

    def __set__(self, instance: object, value: Any) -> None:
        object.__setattr__(instance, self._stored, value)


class Passage(NamedTuple):
    """The times and the speed of one train at one point.

    Attributes:
        name: The point's name.
        position: The point's position, in metres.
        arrival: The time of arrival, in seconds. It is before the departure only at a stop.
        departure: The time of departure or of passing, in seconds.
        speed: The train's speed, in m/s.
        price: The change in cost, in J/kg, if a time that is set here were a second later.
    """

    name: str
    position: float
    arrival: float
    departure: float
    speed: float
    price: float


class _ExtraAttributes:
    """A mixin that gives a released named tuple more attributes, while it unpacks as it did."""

    def _with(self, **extra: Any) -> Self:
        """Set some extra attributes in place, and return the same record."""
        for name, value in extra.items():
            setattr(self, name, value)
        return self

    def _asdict(self) -> dict[str, Any]:
        return super()._asdict() | vars(self)  # type: ignore[misc]

    def _replace(self, **changes: Any) -> Self:
        extra = {name: changes.pop(name, value) for name, value in vars(self).items()}
        return super()._replace(**changes)._with(**extra)  # type: ignore[misc]

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value!r}" for name, value in self._asdict().items())
        return f"{type(self).__name__}({shown})"


class _Phase(NamedTuple):
    mode: str
    start: float
    end: float
    start_speed: float
    end_speed: float
    start_time: float
    end_time: float


class Phase(_ExtraAttributes, _Phase):
    """A stretch in one mode of driving, at one effort.

    Attributes:
        mode: "power", "hold", "coast" or "brake".
        start: The position at which it starts, in metres.
        end: The position at which it ends, which for a reverse train is the lower.
        start_speed: The speed at its start, in m/s.
        end_speed: The speed at its end.
        start_time: The time at its start, in seconds.
        end_time: The time at its end.
        effort: Under power or in braking, the share of the most force that the train may use
            there, so 1 is flat out. None in a hold or a coast.
    """

    effort: float | None


class Work(NamedTuple):
    """The work of each force, in J/kg of effective mass.

    The traction, less the others, is the gain in kinetic energy.

    Attributes:
        traction: The work of the traction, at the wheel.
        braking: The work of both brakes, whether or not they regenerate.
        resistance: The work against running resistance, with that of curves and tunnels.
        climbing: The work against gravity, which is negative for a run that ends lower than it
            starts.
    """

    traction: float
    braking: float
    resistance: float
    climbing: float


class Energy(NamedTuple):
    """The energy that a train draws, in kWh.

    Attributes:
        traction: The traction work, divided by the efficiency.
        regenerated: What braking gives back, as a positive number.
        auxiliary: What the auxiliaries draw, from the train's first departure to its last arrival.
        total: The traction and the auxiliary energy, less what is regenerated.
    """

    traction: float
    regenerated: float
    auxiliary: float
    total: float


class Account(NamedTuple):
    """The energy of one train's run, which can be known before the run is read."""

    specific_energy: float
    work: Work
    energy_kwh: Energy | None


class _Run(NamedTuple):
    name: str
    specific_energy: float
    points: tuple[Passage, ...]
    phases: tuple[Phase, ...]


class Run(_ExtraAttributes, _Run):
    """The timetable and the driving of one train.

    Attributes:
        name: The train's name.
        specific_energy: Its traction work less what it regenerates, in J/kg.
        points: Its passage at every point from its origin to its destination.
        phases: Its driving, in running order.
        work: Where its traction work goes.
        energy_kwh: The energy that it draws, or None if its stock has no mass.
    """

    work: Work
    energy_kwh: Energy | None

    # The tuple holds its phases as an `OnDemand`. Each way of reading it works them out.

    @property
    def phases(self) -> tuple[Phase, ...]:
        return self[3]  # by position, since this property hides the tuple's own field

    def __iter__(self) -> Iterator[Any]:
        return map(work_out, super().__iter__())

    def __getitem__(self, index: Any) -> Any:
        value = super().__getitem__(index)
        return tuple(map(work_out, value)) if isinstance(index, slice) else work_out(value)

    def __add__(self, other: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(self) + other

    def __repr__(self) -> str:
        points, energy = counted(len(self.points), "point"), self.specific_energy
        return f"<Run {quoted(self.name)}: {points}, {energy:.3f} J/kg>"


class Move(NamedTuple):
    """A change that `railax.nearest` made to a prescribed time, a window or a duration.

    Attributes:
        train: The train's name.
        point: The point's name.
        seconds: How much later the time is than it was. It is negative for an earlier time.
    """

    train: str
    point: str
    seconds: float


def largest_move(moves: Iterable[Move]) -> str:
    """Name the train and the point whose time moved most, and say by how much, for a warning."""
    worst = max(moves, key=lambda move: abs(move.seconds))
    return f"{quoted(worst.train)} at {quoted(worst.point)} most, by {worst.seconds:+.1f} s"


class Gap(NamedTuple):
    """The time from when one train releases a block until the next reserves it.

    Attributes:
        leader: The name of the train in front.
        follower: The name of the train behind.
        point: The signal that names the block. For blocking times that is its entry.
        gap: The gap, in seconds.
        price: The rise in cost, in J/kg, for one more second of buffer here.
        buffer: The least that the gap should be, in seconds.
    """

    leader: str
    follower: str
    point: str
    gap: float
    price: float
    buffer: float

    @property
    def conflict(self) -> bool:
        """Whether the gap is more than a millisecond below its buffer."""
        return self.gap < self.buffer - CONFLICT

    @property
    def binds(self) -> bool:
        """Whether the gap has a price, or is within a millisecond of its buffer."""
        return self.price != 0 or abs(self.gap - self.buffer) <= CONFLICT


class Transfer(NamedTuple):
    """A connection as it is run: the time from one train's arrival to another's departure.

    Attributes:
        arriving: The name of the train that arrives.
        departing: The name of the train that leaves.
        at: The point's name.
        seconds: The time between the two.
        price: The rise in cost, in J/kg, for one more second of `minimum`.
        minimum: The least that the time should be, in seconds.
    """

    arriving: str
    departing: str
    at: str
    seconds: float
    price: float
    minimum: float

    @property
    def conflict(self) -> bool:
        """Whether the time is more than a millisecond below its minimum."""
        return self.seconds < self.minimum - CONFLICT

    @property
    def binds(self) -> bool:
        """Whether it has a price, or is within a millisecond of its minimum."""
        return Gap(*self).binds


class RiskBudget(NamedTuple):
    """The probability that accumulating errors make some gap negative.

    Attributes:
        asked: The highest probability that was allowed.
        reached: The estimate for this solution, which is at least three standard errors below
            `asked`.
        standard_error: The standard error of that estimate.
        theta: The scale of each train's timing errors, in √s.
        deviation: The standard deviation of each journey's time in seconds, if that was given in
            place of `theta`.
    """

    asked: float
    reached: float
    standard_error: float
    theta: tuple[float, ...]
    deviation: float | None


class Meeting(NamedTuple):
    """Two trains that pass each other.

    Attributes:
        kind: "crossing" or "overtaking".
        trains: Their names. The one that overtakes is first.
        between: The two signals that bound the place, in the order of the line.
    """

    kind: str
    trains: tuple[str, str]
    between: tuple[str, str]


class _SolverStats(NamedTuple):
    iterations: int
    seconds: float
    residual: float
    engine: str
    method: str


class SolverStats(_ExtraAttributes, _SolverStats):
    """The effort that a solve took, and how it was made.

    Attributes:
        iterations: The number of iterations of the method.
        seconds: The wall-clock time, with any compilation.
        residual: How far the last iteration was from the conditions for an optimum.
        engine: "exact", "grid" or "constant-speed".
        method: "newton", "steepest-descent" or "lbfgs".
        orders: How many orders of the trains were solved.
        optimality_gap: The most that any other order could save, as a share of the cost, if
            each leg's energy is convex in its times.
    """

    orders: int
    optimality_gap: float


class History(NamedTuple):
    """The progress of a solve, by iteration.

    Of more than 300 iterations, it has the first 299 and the last.

    Attributes:
        cost: The cost in J/kg. Newton's iterates need not keep the timetable, so it may lie on
            either side of the optimum.
        residual: How far each iteration was from an optimum. For the descent methods, it is the
            norm of the gradient by `h`.
        h: For the descent methods, the equality scheme's free times in seconds, and else None.
    """

    cost: Float[ndarray, " iterations"]
    residual: Float[ndarray, " iterations"]
    h: Float[ndarray, "iterations free"] | None = None

    def __repr__(self) -> str:
        return f"<History: {counted(len(self.cost), 'iteration')}>"

    def to_pandas(self) -> DataFrame:
        """Return a data frame with each iteration's cost and residual. It needs pandas."""
        return frame_of_columns({"cost": self.cost, "residual": self.residual})


class Profile(NamedTuple):
    """Samples of one run.

    Attributes:
        position: In metres.
        time: In seconds.
        speed: In m/s.
        force: In N per kg of effective mass, and negative in braking.
    """

    position: Float[ndarray, " samples"]
    time: Float[ndarray, " samples"]
    speed: Float[ndarray, " samples"]
    force: Float[ndarray, " samples"]

    def __repr__(self) -> str:
        return f"<Profile: {counted(len(self.position), 'sample')} of {', '.join(self._fields)}>"

    def to_pandas(self) -> DataFrame:
        """Return a data frame with a row for each sample. It needs pandas."""
        return frame_of_columns(self._asdict())
