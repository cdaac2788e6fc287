"""The line by itself, for whatever draws it: its height, limits, tunnels, tracks and signals."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._railway import track
from railax._railway.line import Line, Span
from railax._railway.scenario import Scenario
from railax._report.graph import Place, places
from railax._report.shapes import height_corners, limit_corners

_LEAST_RANGE = 10.0  # m of height

Curve = Float[ndarray, "2 _"]  # the positions of some corners, and the value at each


@dataclass(frozen=True)
class Diagram:
    """A line's track, by position in metres.

    Attributes:
        ends: The start and the end of the line.
        height: The corners of its profile, in metres above its start.
        limits: The corners of the speed limit in m/s, which is NaN where there is none. The key is
            "forward", and also "reverse" if reverse trains have their own.
        no_gradient: The parts on which no gradient is known.
        no_limit: The parts on which the trains of some direction have no limit.
        tunnels: The tunnels.
        second_track: The parts that are not single track.
        loops: The loops.
        stations: The stations, with those most worth naming first.
        signals: The position of each point that bounds a block.
    """

    ends: Span
    height: Curve
    limits: dict[str, Curve]
    no_gradient: list[Span]
    no_limit: list[Span]
    tunnels: list[Span]
    second_track: list[Span]
    loops: list[Span]
    stations: list[Place]
    signals: list[float]

    @classmethod
    def of(cls, scenario: Scenario) -> "Diagram":
        """Read a scenario's line. One with no gradients at all counts as having none known."""
        line = scenario.line
        at = line._positions
        ends = at[0], at[-1]
        limits = {"forward": _limit(line, 1, ends)}
        if line.reverse_speed_limits:
            limits["reverse"] = _limit(line, -1, ends)
        no_limit = {
            (start, end)
            for corners, speed in limits.values()
            for start, end in corners.reshape(-1, 2)[np.isnan(speed[::2])].tolist()
        }
        single = [at[j] for span in line._spans(line.single_track) for j in span]
        no_gradient = line.unknown_gradients if line.gradients or line.unknown_gradients else [ends]
        return cls(
            ends=ends,
            height=np.stack(height_corners(line, *ends)),
            limits=limits,
            no_gradient=_within(np.ravel(no_gradient), ends),
            no_limit=sorted(no_limit),
            tunnels=_within(np.asarray(track.portals(line)), ends),
            second_track=_within(np.array([at[0], *single, at[-1]]), ends),
            loops=[(at[first], at[last]) for first, last in line._spans(line.loops)],
            stations=places(scenario)[0],
            signals=[at[j] for j in line._signals],
        )

    @property
    def height_range(self) -> tuple[float, float]:
        """The lowest and the highest height to show, so that a slight slope looks slight."""
        lowest, highest = float(self.height[1].min()), float(self.height[1].max())
        return lowest, max(highest, lowest + _LEAST_RANGE)


def _limit(line: Line, heading: int, ends: Span) -> Curve:
    """Return the corners of one direction's speed limit, by rising position."""
    return np.stack(limit_corners(Line((), speed_limits=line._limits(heading)), ends))


def _within(bounds: Float[ndarray, " bounds"], ends: Span) -> list[Span]:
    """Pair up the starts and the ends of some spans, and keep the parts between a line's ends."""
    return [(a, b) for a, b in bounds.clip(*ends).reshape(-1, 2).tolist() if a < b]
