"""Arcs: the constraints on times, each of which bounds the time between two events."""

import enum
import functools
import operator
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray
from numpy.typing import ArrayLike

from railax._numerics.arrays import AnyArray, namespace

ByArc = Float[ndarray, " arcs"]
ArcFlags = Bool[ndarray, " arcs"]


class Kind(enum.IntEnum):
    """The kind of constraint that an arc is. Each comment says what its `source` numbers."""

    RUN = enum.auto()  # a flat-out running time. No source
    DWELL = enum.auto()  # the least stand at a stop. One of `Passages.waits`
    PRESCRIBED = enum.auto()  # one of `Passages.timed`
    EARLIEST = enum.auto()  # the start of a window. One of `Passages.windowed`
    LATEST = enum.auto()  # the end of a window. One of `Passages.windowed`
    DURATION = enum.auto()  # of a whole journey. One of `Passages.with_duration`
    HEADWAY = enum.auto()  # from a leader's release to its follower's reservation. A gap
    BLOCK_ENTRY = enum.auto()  # a train stays out of a block that another is in. A `BlockEntries`
    LOOP_ENTRY = enum.auto()  # trains enter their first shared loop as listed. No source
    CONNECTION = enum.auto()  # from one train's arrival to another's departure. A `Connection`


# The arcs that a planner wrote as times, and that `nearest` may move.
TIMETABLED = Kind.PRESCRIBED, Kind.EARLIEST, Kind.LATEST, Kind.DURATION
# The arcs that keep trains apart. They are many, and most of them have time to spare.
SEPARATING = Kind.HEADWAY, Kind.BLOCK_ENTRY


@dataclass(frozen=True, eq=False)
class Arcs:
    """A table of constraints `time[head] - time[tail] >= bound`, whose order means nothing.

    The amount by which an arc is kept is its *slack*, which is negative if it is broken.

    Attributes:
        kind: A `Kind`.
        source: Which window, gap or the like it came from. `Kind` says how each is numbered.
        bound: In seconds. JAX may be tracing it.
        equal: Whether its slack must be exactly zero.
        enforced: False if it is only reported.
        linear_penalty: The cost of each second by which it is broken. Unless this is infinite,
            the arc is *soft*.
        slack_cost: The cost of each second of slack.
        wanted_slack: The seconds of slack below which the quadratic penalty starts.
        quadratic_penalty: The second derivative of the cost of having less than `wanted_slack`.
    """

    kind: Int[ndarray, " arcs"]
    source: Int[ndarray, " arcs"]
    tail: Int[ndarray, " arcs"]
    head: Int[ndarray, " arcs"]
    bound: Float[AnyArray, " arcs"]
    equal: ArcFlags
    enforced: ArcFlags
    linear_penalty: ByArc
    slack_cost: ByArc
    wanted_slack: ByArc
    quadratic_penalty: ByArc

    @classmethod
    def of(
        cls,
        kind: Kind,
        tail: ArrayLike,
        head: ArrayLike,
        bound: Float[AnyArray, " arcs"],
        *,
        equal: bool = False,
        enforced: ArcFlags | bool = True,
        slack_cost: ByArc | float = 0.0,
    ) -> Self:
        """Make hard arcs of one kind, with their sources numbered from 0.

        `tail` and `head` may each be one event for all the arcs, such as time zero.
        """
        count = len(bound)
        labels, flags = np.empty((3, count), int), np.empty((2, count), bool)
        labels[0], labels[1], labels[2] = kind.value, tail, head
        flags[0], flags[1] = equal, enforced
        costs = np.zeros((4, count))
        costs[0], costs[1] = np.inf, slack_cost
        return cls(labels[0], np.arange(count), labels[1], labels[2], bound, *flags, *costs)

    @classmethod
    def join(cls, tables: Iterable["Arcs"]) -> "Arcs":
        """Put some tables together, one after another."""
        tables = [each for each in tables if len(each)] or [NO_ARCS]
        if len(tables) == 1:
            return tables[0]
        columns = zip(*map(_columns_of, tables), strict=True)
        xp = namespace(*(each.bound for each in tables))  # the only column that JAX may trace
        pairs = zip(_COLUMNS, columns, strict=True)
        return cls(*[(xp if name == "bound" else np).concatenate(each) for name, each in pairs])

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, chosen: Int[ndarray, " chosen"] | ArcFlags) -> "Arcs":
        index = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Arcs(*[column[index] for column in _columns_of(self)])

    def are(self, *kinds: Kind) -> ArcFlags:
        """Flag the arcs that are of any of these kinds."""
        return _flags_by_kind(kinds)[self.kind]

    def only(self, *kinds: Kind) -> "Arcs":
        return self[self.are(*kinds)]

    def without(self, *kinds: Kind) -> "Arcs":
        return self[~self.are(*kinds)]

    @property
    def is_soft(self) -> ArcFlags:
        return self.linear_penalty < np.inf

    def slack(self, time: Float[AnyArray, " events"]) -> ByArc:
        """Return the seconds by which each arc is kept at these times."""
        return np.asarray(time[self.head] - time[self.tail] - self.bound)

    def tightened(self, seconds: Float[AnyArray, " arcs"] | float) -> "Arcs":
        """Return the same arcs with their bounds raised by so many seconds."""
        return replace(self, bound=self.bound + seconds)

    def softened(self, penalty: ByArc | float, where: ArcFlags | bool = True) -> "Arcs":
        """Return the arcs, with those flagged by `where` made soft at a `penalty` per second."""
        return replace(self, linear_penalty=np.where(where, penalty, self.linear_penalty))

    def opposites(self) -> "Arcs":
        """Return the other half of each equation: the arc that keeps its slack at most zero."""
        equations = self[self.equal]
        return replace(equations, tail=equations.head, head=equations.tail, bound=-equations.bound)

    def as_inequalities(self, tolerance: ByArc | float = 0.0) -> "Arcs":
        """Return the arcs with each equation as two opposite inequalities.

        The added halves come after all the other arcs. Every inequality is loosened by `tolerance`.
        """
        if not self.equal.any():
            return self.tightened(-tolerance)
        both = Arcs.join([self.tightened(-tolerance), self.tightened(tolerance).opposites()])
        return replace(both, equal=np.zeros(len(both), bool))


@functools.cache
def _flags_by_kind(kinds: tuple[Kind, ...]) -> Bool[ndarray, " kinds"]:
    """Return a table that is true at the value of each of these kinds."""
    flags = np.zeros(len(Kind) + 1, bool)
    flags[[kind.value for kind in kinds]] = True
    return flags


_COLUMNS = tuple(each.name for each in fields(Arcs))
_columns_of = operator.attrgetter(*_COLUMNS)

NO_ARCS = Arcs.of(Kind.RUN, 0, 0, np.zeros(0))
