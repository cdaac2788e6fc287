"""What re-planning asks of an engine."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from jaxtyping import Bool, Float
from numpy import ndarray

from railax._driving.cell_path import CellPath
from railax._driving.element import Discretisation
from railax._driving.level.phases import Phases
from railax._problem.case import Engine
from railax._problem.layout import Layout
from railax._problem.parameters import Parameters
from railax._problem.passages import Passages, Some

Path = Phases | CellPath
Places = Float[ndarray, " places"]
# Of some trains of the rest, at positions on their runs.
SpeedGuess = Callable[[Some, Places], Places]


class Leg(NamedTuple):
    """From where a train is to where it next stops. Positions rise along it."""

    train: int
    position: float
    speed: float
    places: Places  # ahead of it, to the end
    lowest: Places  # speeds there
    highest: Places


class Reach(NamedTuple):
    """What a train can do on a leg."""

    speed: float  # the nearest to its own from which the leg can be driven
    lowest: Places  # the leg's, or what it can manage if that is less
    soonest: Places  # seconds, flat out
    latest: Places  # under full braking, and infinite where it can stop short
    stop: float  # the position at which that brings it to rest
    committed: bool  # to brake flat out until the end
    limit: tuple[float, float]  # the place and the speed that hold its own down most


class Driver(Protocol):
    def after(self, path: Path, train: int, piece: int, seconds: float) -> tuple[float, float]:
        """The position and the speed, so long after a piece of a path starts."""

    def taken(self, path: Path, train: int, piece: int, position: float) -> float:
        """The seconds from its start to a position."""

    def reach(self, leg: Leg) -> Reach:
        """Raises `InfeasibleError`, with a sentence on the train, if no speed would do."""

    def engine(self, trains: Some, passages: Passages, position: Places) -> Engine:
        """For the rest of these trains' runs."""

    def resumed(
        self,
        engine: Engine,
        trains: Some,
        layout: Layout,
        parameters: Parameters,
        guess: SpeedGuess,
        driven: Bool[ndarray, " legs"],
    ) -> tuple[Discretisation, Float[ndarray, "2 links"]]:
        """The links with their guess, which is flat out where they are `driven`, and the times at
        their ends, less the events' own."""
