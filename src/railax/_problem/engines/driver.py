"""The questions about a train under way that re-planning and simulation put to an engine."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._driving.element import Discretisation
from railax._driving.forces import Forces
from railax._problem.case import Case, Engine
from railax._problem.engines.grid_cells import Routes
from railax._problem.state import LegAhead, Path, Places, Reach
from railax._timetable.passages import Passages, Some

ByPiece = Float[ndarray, " pieces"]


@dataclass(frozen=True)
class DrivingGuess:
    """The last plan's driving, from which a re-plan's is guessed.

    All the runs are laid one after another on a single *axis*, so that one search or interpolation
    serves the whole fleet.

    Attributes:
        path: The last plan's phases or cells, which are its *pieces*.
        offset: What must be added to each remaining train's positions, to put them on the axis.
        along: The start and the end of each piece, on the axis.
        middles: The middle of each remaining section and the two ends of each run, on the axis.
        speed_factor: The factor on the plan's speed at each of the `middles`, which fits it to the
            new times.
        speed: The plan's speed at each remaining passage.
        spread: The share of a speed by which a guess should keep inside its bounds.
    """

    path: Path
    offset: Float[ndarray, " trains"]
    along: Float[ndarray, "2 pieces"]
    middles: Float[ndarray, " knots"]
    speed_factor: Float[ndarray, " knots"]
    speed: Float[ndarray, " passages"]
    spread: float

    def piece(self, along: Float[ndarray, "*places"]) -> Int[ndarray, "*places"]:
        """Find the piece of the path that each position on the axis is in."""
        return np.maximum(self.along[0].searchsorted(along, "right") - 1, 0)

    def scale(self, along: Float[ndarray, "*places"]) -> Float[ndarray, "*places"]:
        """Return the factor on the plan's speed at each position on the axis."""
        return np.interp(along, self.middles, self.speed_factor)


class Driver(Protocol):
    """An engine's answers about trains that are under way, numbered as they are in one case."""

    def state_after(
        self, path: Path, train: int, piece: int, seconds: float
    ) -> tuple[float, float]:
        """Return a train's position and speed, so many `seconds` into a piece of a path."""

    def time_to(self, path: Path, train: int, piece: int, position: float) -> float:
        """Return the seconds from the start of a piece of a path to a position in it."""

    def work_to(self, path: Path, train: int, metres: ByPiece, speed: ByPiece) -> ByPiece:
        """Return the specific energy over the first `metres` of each piece of a train's path.

        That is the traction work less what is regenerated, in J/kg. `speed` is the train's speed at
        the end of those metres.
        """

    def cell_work(self, law: Forces, length: ByPiece, speed: Float[ndarray, "2 pieces"]) -> ByPiece:
        """Return the specific energy of successive cells, given their entry and exit speeds."""

    def reach(self, leg: LegAhead) -> Reach:
        """Work out what a train can do on the leg ahead.

        A train that is too fast is not refused: `Reach.speed` is then below its own. Raises
        `InfeasibleError` only if the leg cannot be run at all.
        """

    def routes(self, cell: float) -> Routes:
        """Return the trains' routes on the grid. An engine with no grid uses cells of `cell` m."""

    def room_to_replan(self, under_way: int, gaps: int) -> tuple[int, int]:
        """Return how many more links and unknowns a re-plan may need than the whole runs do.

        The re-plan has so many trains `under_way`, and so many more `gaps`.
        """

    def engine(self, trains: Some, passages: Passages, position: Places) -> Engine:
        """Return the engine for what remains of these trains' runs.

        `passages` are those that remain, and `position` has the position of each of them.
        """

    def resume(
        self, case: Case, driving: DrivingGuess, driven: Bool[ndarray, " legs"]
    ) -> tuple[Discretisation, Float[ndarray, "2 links"]]:
        """Discretise the remaining runs, with this guess at their `driving`.

        Also return the guessed time at each end of each link, less the case's time for the event
        there. The guess is flat out on the legs that are `driven`, whose driving is settled.
        """
