"""A line: its signals and stations, and the track between them, in SI units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from railax._errors import ScenarioError
from railax._railway.geometry import STATIC, HasGeometry, as_floats
from railax._railway.names import counted
from railax._railway.train import Train
from railax._railway.units import KMH

NO_LIMIT = 400 / KMH  # m/s: the speed limit that an import gives where none is known

Rows = tuple[tuple[float, ...], ...]
Span = tuple[float, float]  # the positions at which a piece of track starts and ends
SignalPairs = tuple[tuple[str, str], ...]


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

    def _heading(self, train: Train) -> int:
        """Return 1 for a train that runs towards higher positions, and -1 for a reverse one."""
        index = self._index
        return -1 if index.get(train.destination, len(index)) < index.get(train.origin, 0) else 1

    def _limits(self, heading: int) -> Rows:
        """Return the speed limits for trains that run one way, by rising position."""
        has_its_own = heading < 0 and len(self.reverse_speed_limits)
        return self.reverse_speed_limits if has_its_own else self.speed_limits

    def _in_order(self, train: Train, values: Mapping[str, Any]) -> dict[str, Any]:
        """Sort values that are keyed by point into the order in which a train reaches them."""
        heading = self._heading(train)
        return dict(sorted(values.items(), key=lambda item: heading * self._index.get(item[0], -1)))
