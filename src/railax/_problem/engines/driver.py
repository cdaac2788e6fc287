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
class Template:
    """The last plan's driving, from which a re-plan's is guessed.

    Its positions are on one axis, along which the remaining runs follow each other.

    Attributes:
        path: The plan's.
        offset: What puts each remaining train's positions on the axis.
        along: The ends of the path's pieces.
        middles: Those of the sections, and each train's two ends.
        pace: The factor on the plan's speeds there, which fits them to the new times.
        speed: The plan's speed at each remaining passage.
        spread: The share of a speed by which a guess should keep inside its bounds.
    """

    path: Path
    offset: Float[ndarray, " trains"]
    along: Float[ndarray, "2 pieces"]
    middles: Float[ndarray, " knots"]
    pace: Float[ndarray, " knots"]
    speed: Float[ndarray, " passages"]
    spread: float

    def piece(self, along: Float[ndarray, "*places"]) -> Int[ndarray, "*places"]:
        """Find the piece of the path that each place is in."""
        return np.maximum(self.along[0].searchsorted(along, "right") - 1, 0)

    def scale(self, along: Float[ndarray, "*places"]) -> Float[ndarray, "*places"]:
        """Return the factor on the plan's speed at each place."""
        return np.interp(along, self.middles, self.pace)


class Driver(Protocol):
    """An engine's answers about the trains of one case, which are numbered as they are there."""

    def state_after(
        self, path: Path, train: int, piece: int, seconds: float
    ) -> tuple[float, float]:
        """Return the position and the speed so long after a piece of a path starts."""

    def time_to(self, path: Path, train: int, piece: int, position: float) -> float:
        """Return the seconds from the start of a piece of a path to a position in it."""

    def work_to(self, path: Path, train: int, metres: ByPiece, speed: ByPiece) -> ByPiece:
        """Return the net work in J/kg over the first metres of each piece, to a `speed`."""

    def cell_work(self, law: Forces, length: ByPiece, speed: Float[ndarray, "2 pieces"]) -> ByPiece:
        """Return the net work in J/kg over successive cells, given their entry and exit speeds."""

    def reach(self, leg: LegAhead) -> Reach:
        """Work out what a train can do on the leg ahead, or raise `InfeasibleError`."""

    def routes(self, cell: float) -> Routes:
        """Return the meshes that the trains run on, with cells of this length if they have none."""

    def room_to_replan(self, under_way: int, gaps: int) -> tuple[int, int]:
        """Return the links and the unknowns that so many moving trains and more gaps may add."""

    def engine(self, trains: Some, passages: Passages, position: Places) -> Engine:
        """Return the engine for what remains of these trains' runs."""

    def resume(
        self, case: Case, template: Template, driven: Bool[ndarray, " legs"]
    ) -> tuple[Discretisation, Float[ndarray, "2 links"]]:
        """Return the links of the remaining runs with their guess, and the times at their ends.

        The guess is flat out on the legs that are `driven`. The times count from the events' own.
        """
