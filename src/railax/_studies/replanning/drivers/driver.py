"""What re-planning asks of an engine."""

from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Bool, Float, Int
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


class Template(NamedTuple):
    """The last plan's driving, on an axis along which the rest of the runs follow each other."""

    path: Path
    offset: Places  # that puts the positions of each train of the rest on the axis
    along: Float[ndarray, "2 pieces"]  # the ends of the path's pieces
    middles: Places  # of the sections, and each train's two ends
    pace: Places  # the factor on the speeds there
    speed: Places  # at each passage of the rest, as it was planned
    spread: float  # the share of a speed by which a guess should keep inside its bounds

    def piece(self, along: Float[ndarray, "*places"]) -> Int[ndarray, "*places"]:
        return np.maximum(self.along[0].searchsorted(along, "right") - 1, 0)

    def scale(self, along: Float[ndarray, "*places"]) -> Float[ndarray, "*places"]:
        return np.interp(along, self.middles, self.pace)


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
        layout: Layout,
        parameters: Parameters,
        template: Template,
        driven: Bool[ndarray, " legs"],
    ) -> tuple[Discretisation, Float[ndarray, "2 links"]]:
        """The links with their guess, which is flat out where they are `driven`, and the times at
        their ends, less the events' own."""
