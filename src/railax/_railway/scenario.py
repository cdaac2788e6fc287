"""A scenario: trains on a line, with the separation and the connections between them.

`railax.load` builds and validates it. The scenario and each of its parts is a JAX pytree, whose
leaves are its numbers in SI units, except those in fields marked `STATIC`.

A pickle from an earlier release looks for all the parts in this module, so it imports them all.
"""

import contextlib
import copy
import operator
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

from railax._railway.geometry import STATIC, HasGeometry
from railax._railway.horizon import Horizon
from railax._railway.line import Line, Point  # noqa: F401
from railax._railway.names import counted, quoted
from railax._railway.stock import Stock
from railax._railway.supply import Supply, Tariff
from railax._railway.train import POINT_KEYS, Free, Train, Trip  # noqa: F401

if TYPE_CHECKING:
    from jaxtyping import Float

    from railax._numerics.arrays import AnyArray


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
