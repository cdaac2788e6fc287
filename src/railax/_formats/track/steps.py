"""The track's properties as step functions that may have gaps, and their rows in a scenario.

Each source of data gives a `Track`, and a later source is laid over an earlier one.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray
from numpy.typing import ArrayLike

from railax._railway.line import NO_LIMIT, Span

SHORT_GAP = 1000.0  # m with no known limit, which then take one from the track beside them

_Some = Float[ndarray, " _"]


@dataclass(frozen=True)
class Steps:
    """A step function of position, which is NaN wherever its value is not known.

    Attributes:
        edges: The rising positions at which the value changes.
        values: The value from each edge to the next. It is not known before the first edge.

    Examples:
        >>> Steps.of([0, 50], [100, 80], [20, 10]).rows((0, 120), 0.0)
        [[0.0, 20.0], [50.0, 10.0], [80.0, 20.0], [100.0, 0.0]]
    """

    edges: _Some = field(default_factory=lambda: np.zeros(0))
    values: _Some = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, starts: ArrayLike, ends: ArrayLike, values: ArrayLike) -> "Steps":
        """Make a step function from spans, whose ends may come in either order.

        Where spans overlap, the later one counts. A value of NaN changes nothing.
        """
        low, high = np.sort(np.array([starts, ends], float), axis=0)
        edges = np.union1d(low, high)
        steps = np.full(len(edges), np.nan)
        spans = edges.searchsorted(low), edges.searchsorted(high), np.asarray(values, float)
        for first, last, value in zip(*(each.tolist() for each in spans), strict=True):
            if value == value:
                steps[first:last] = value
        return cls(edges, steps)._merged()

    def _merged(self) -> "Steps":
        """Drop the edges at which the value does not change."""
        before = np.append(np.nan, self.values)[:-1]
        same = (self.values == before) | (np.isnan(self.values) & np.isnan(before))
        return Steps(self.edges[~same], self.values[~same])

    def at(self, positions: _Some) -> _Some:
        """Return the value just beyond each position."""
        return np.append(np.nan, self.values)[self.edges.searchsorted(positions, side="right")]

    def under(self, top: "Steps") -> "Steps":
        """Return the values of `top` where it has any, and these elsewhere."""
        edges = np.union1d(self.edges, top.edges)
        above = top.at(edges)
        return Steps(edges, np.where(np.isnan(above), self.at(edges), above))._merged()

    def _pieces(self, line: Span) -> tuple[_Some, _Some, _Some]:
        """Return the start, the end and the value of each step between a line's two ends."""
        edges = np.union1d(self.edges.clip(*line), line)
        return edges[:-1], edges[1:], self.at(edges[:-1])

    def spans(self, line: Span, value: float) -> list[Span]:
        """List the parts of a line that have a value, which may be NaN."""
        starts, ends, values = self._pieces(line)
        chosen = np.isnan(values) if np.isnan(value) else values == value
        return list(zip(starts[chosen].tolist(), ends[chosen].tolist(), strict=True))

    def known_share(self, line: Span) -> float:
        """Return the share of a line on which the value is known."""
        starts, ends, values = self._pieces(line)
        return float(np.average(~np.isnan(values), weights=ends - starts))

    def bridged(self, line: Span) -> "Steps":
        """Give each short gap on a line the higher of the values on its two sides."""
        starts, ends, values = self._pieces(line)
        beside = np.fmax(np.r_[np.nan, values[:-1]], np.r_[values[1:], np.nan])
        is_short_gap = np.isnan(values) & (ends - starts <= SHORT_GAP)
        return Steps.of(starts, ends, np.where(is_short_gap, beside, values))

    def rows(self, line: Span, unknown: float) -> list[list[float]]:
        """Return a row of position and value for each step on a line, with a value for the gaps."""
        starts, _, values = self._pieces(line)
        return list(np.column_stack([starts, np.nan_to_num(values, nan=unknown)]).tolist())


class Track(NamedTuple):
    """The known properties of a line's track, each as a step function of the scenario's positions.

    Attributes:
        limit: The speed limit for forward trains, in m/s.
        reverse_limit: The same for reverse trains.
        gradient: Per mille, uphill for forward trains.
        radius: In metres, or 0 for straight track.
        tunnel: 1 in a tunnel, and 0 in the open.
        bridge: 1 on a bridge, and else 0.
        tracks: The number of tracks.
    """

    limit: Steps = Steps()
    reverse_limit: Steps = Steps()
    gradient: Steps = Steps()
    radius: Steps = Steps()
    tunnel: Steps = Steps()
    bridge: Steps = Steps()
    tracks: Steps = Steps()

    def under(self, top: "Track") -> "Track":
        """Return what `top` says of the track, and where it is silent, what this says."""
        return Track(*map(Steps.under, self, top))

    def line_keys(self, line: Span) -> dict[str, Any]:
        """Return the keys of a scenario's `line` for the track between its two ends."""
        keys: dict[str, Any] = {}
        limits = self.limit, self.reverse_limit
        forward, reverse = (each.bridged(line).rows(line, NO_LIMIT) for each in limits)
        if self.limit.known_share(line):
            keys["speed_limits"] = forward
        if reverse != forward:
            keys["reverse_speed_limits"] = reverse
        if self.gradient.known_share(line):
            keys["gradients"] = self.gradient.rows(line, 0.0)
            keys["unknown_gradients"] = self.gradient.spans(line, np.nan)
        keys["curves"] = self.radius.rows(line, 0.0)
        keys["tunnels"] = [[a, round(b - a, 6)] for a, b in self.tunnel.spans(line, 1)]
        return keys


def slopes_between(positions: _Some, heights: _Some, decimals: int) -> Steps:
    """Return the gradients of straight lines through some heights, to so many decimals of ‰.

    Of several heights at one position, the first counts.
    """
    positions, first = np.unique(positions, return_index=True)
    slopes = 1000 * np.diff(heights[first]) / np.diff(positions)
    return Steps.of(positions[:-1], positions[1:], slopes.round(decimals) + 0.0)
