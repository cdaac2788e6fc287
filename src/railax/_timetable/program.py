"""Linear, quadratic and mixed-integer programs in the times of events.

Every study builds its program here, from arcs and a few rows of its own. This module imports
SciPy, which is slow, so import it only where a program is needed.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray
from numpy.typing import ArrayLike
from scipy import sparse

from railax._numerics.programs import MixedProgram, least_squares_within, minimise_linear
from railax._timetable.arcs import Arcs

Variables = Int[ndarray, " _"]  # their numbers in a program
Values = Float[ndarray, " variables"]


@dataclass(frozen=True)
class Term:
    """A coefficient times a variable, in each of some rows. The three fields broadcast together.

    Attributes:
        variables: The numbers of the variables.
        coefficients: What each variable is multiplied by.
        rows: The row of each entry, counted from 0 among the rows that are being added. By default
            there is one entry for each of those rows.
    """

    variables: ArrayLike
    coefficients: ArrayLike = 1.0
    rows: ArrayLike | None = None


class TimeProgram:
    """A program under construction, whose rows are each at least a lower bound.

    Each event's time is its `origin` plus multiples of the variables from `add_shifts`. Most
    programs have one variable for each event, which `within` makes. The "events" may be any nodes
    that the arcs number, such as whole trains.

    Examples:
        >>> from railax._timetable.arcs import Kind
        >>> program = TimeProgram.within(np.zeros(2), np.full(2, np.inf), cost=1.0)
        >>> program.add_arcs(Arcs.of(Kind.HEADWAY, 0, 1, np.array([90.0])))
        >>> program.times(program.minimise()).tolist()
        [0.0, 90.0]
    """

    def __init__(self, origin: Float[ndarray, " events"]) -> None:
        self.origin = origin
        self.cost = np.zeros(0)
        self.bounds = np.zeros((0, 2))  # the least and the most of each variable
        self.whole = np.zeros(0, bool)  # whether it must be a whole number
        self._shifts: list[tuple[ndarray, Variables]] = []
        self._entries: list[tuple[ndarray, ...]] = []  # rows, columns and values
        self._lower_bound = np.zeros(0)
        self._equal = np.zeros(0, bool)

    @classmethod
    def within(
        cls,
        earliest: Float[ndarray, " events"],
        latest: Float[ndarray, " events"],
        cost: ArrayLike = 0.0,
    ) -> Self:
        """Start a program whose first variables are the times, each with a cost for a second."""
        program = cls(np.zeros(len(earliest)))
        program.add_shifts(1.0, cost, earliest, latest)
        return program

    def add_variables(
        self,
        count: int,
        cost: ArrayLike = 0.0,
        least: ArrayLike = 0.0,
        most: ArrayLike = np.inf,
        whole: bool = False,
    ) -> Variables:
        """Add some variables, and return their numbers."""
        first, columns = len(self.cost), np.empty((count, 3))
        columns[:, 0], columns[:, 1], columns[:, 2] = cost, least, most
        self.cost = np.append(self.cost, columns[:, 0])
        self.bounds = np.vstack([self.bounds, columns[:, 1:]])
        self.whole = np.append(self.whole, np.full(count, whole))
        return first + np.arange(count)

    def add_shifts(
        self, seconds: ArrayLike, cost: ArrayLike, least: ArrayLike, most: ArrayLike
    ) -> Variables:
        """Add a variable for each event, each unit of which makes it so many `seconds` later."""
        variables = self.add_variables(len(self.origin), cost, least, most)
        self._shifts.append((np.broadcast_to(seconds, len(variables)), variables))
        return variables

    def add_rows(
        self,
        lower_bound: Float[ndarray, " rows"],
        *terms: Term,
        equal: Bool[ndarray, " rows"] | bool = False,
    ) -> None:
        """Add rows in which the sum of the terms is at least a lower bound, or equals it."""
        first, count = len(self._lower_bound), len(lower_bound)
        for term in terms:
            rows = np.arange(count) if term.rows is None else np.asarray(term.rows)
            entries = np.broadcast_arrays(first + rows, term.variables, term.coefficients)
            self._entries.append(tuple(entries))
        self._lower_bound = np.append(self._lower_bound, lower_bound)
        self._equal = np.append(self._equal, np.broadcast_to(equal, count))

    def add_arcs(self, arcs: Arcs, *terms: Term) -> Variables:
        """Add a row for each arc, with any more terms beside its difference of two times.

        Each soft arc gets a variable for the seconds by which it is broken. Those are returned.
        """
        soft = np.flatnonzero(arcs.is_soft)
        shortfalls = self.add_variables(len(soft), arcs.linear_penalty[soft])
        differences = self._differences(arcs.tail, arcs.head, 1.0, None)
        lower_bound = -arcs.slack(self.origin)
        every_term = *differences, Term(shortfalls, rows=soft), *terms
        self.add_rows(lower_bound, *every_term, equal=arcs.equal)
        return shortfalls

    def add_weighted_sums(
        self,
        arcs: Arcs,
        weights: Float[ndarray, " arcs"],
        rows: Int[ndarray, " arcs"],
        lower_bound: Float[ndarray, " rows"],
        *terms: Term,
    ) -> None:
        """Add rows that each bound a weighted sum of the slacks of some arcs, such as a cut.

        `rows` says which row each arc is in.
        """
        at_origin = np.bincount(rows, weights * arcs.slack(self.origin), len(lower_bound))
        differences = self._differences(arcs.tail, arcs.head, weights, rows)
        self.add_rows(lower_bound - at_origin, *differences, *terms)

    def variables_in_last_rows(self, count: int) -> Variables:
        """Return the variables that appear in any of the last `count` rows."""
        return np.unique(self._matrix()[-count:].indices)

    def times(self, values: Values) -> Float[ndarray, " events"]:
        """Return the events' times at these values of the variables."""
        return self.origin + sum(unit * values[variables] for unit, variables in self._shifts)

    def minimise(self) -> Values | None:
        """Solve this as a linear program, or return None if it is proved to have no solution."""
        rows, lower_bound = self._inequalities()
        return minimise_linear(self.cost, rows, lower_bound, self.bounds)

    def mixed(self, unit: float = 1.0) -> MixedProgram:
        """Return this as a mixed-integer program, with its costs divided by `unit`."""
        rows, lower_bound = self._inequalities()
        return MixedProgram(self.cost / unit, rows, lower_bound, self.bounds, self.whole)

    def least_squares(self, counted: Variables) -> Values | None:
        """Minimise the sum of some variables' squares, or return None if there is no solution.

        The linear costs are ignored. Each variable must be either free, or fixed by its bounds.
        """
        is_free, rows = self.bounds[:, 0] < self.bounds[:, 1], self._matrix()
        values = np.where(is_free, 0.0, self.bounds[:, 0])
        is_counted = np.isin(np.flatnonzero(is_free), counted)
        lower_bound = self._lower_bound - rows @ values
        found = least_squares_within(is_counted, rows[:, is_free], lower_bound, self._equal)
        if found is None:
            return None
        values[is_free] = found
        return values

    def _differences(
        self, tail: Variables, head: Variables, weights: ArrayLike, rows: ArrayLike | None
    ) -> list[Term]:
        """Return the terms of `weights * (time[head] - time[tail])`."""
        return [
            Term(variables[events], side * unit[events] * np.asarray(weights), rows)
            for unit, variables in self._shifts
            for side, events in ((1.0, head), (-1.0, tail))
        ]

    def _matrix(self) -> sparse.csr_array:
        """Assemble the coefficients of all the rows."""
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        places = rows.astype(np.int32), columns.astype(np.int32)
        matrix = sparse.csr_array((values, places), (len(self._lower_bound), len(self.cost)))
        matrix.eliminate_zeros()
        return matrix

    def _inequalities(self) -> tuple[sparse.csr_array, Float[ndarray, " rows"]]:
        """Return the rows and their lower bounds, with each equation as two opposite rows."""
        rows, equal = self._matrix(), self._equal
        if not equal.any():
            return rows, self._lower_bound
        both = sparse.vstack([rows, -rows[equal]], format="csr")
        return both, np.append(self._lower_bound, -self._lower_bound[equal])
