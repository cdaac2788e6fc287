"""The report's picture of the line, in the coordinates of an SVG.

It has three bands, from the top: the speed limits, the height, and the tracks with their signals.
"""

from dataclasses import dataclass

import numpy as np

from railax._railway.line import Span
from railax._railway.scenario import Scenario
from railax._report.cards import WIDTH, line_data, place_labels
from railax._report.diagram import Diagram
from railax._report.shapes import Samples
from railax._report.units import SYSTEMS, Units

# The y coordinates of the top and the bottom of each band.
_LIMITS, _HEIGHTS, _TRACKS = (20.0, 110.0), (130.0, 200.0), (222.0, 246.0)
_LETTER = 7.0  # the width of one in a station's name, roughly
_LINE = 12.0  # the height of a label


@dataclass(frozen=True)
class LinePicture:
    """The picture of the line.

    Attributes:
        paths: The path data of each CSS class, in the order of drawing.
        key: The words for those classes that are in the legend.
        stations: The name and the x coordinate of each station that there is room to name.
        labels: Under "metric" and "imperial", the labels at the left, each with its y coordinate.
        places: Under the same keys, the labels of positions, each with its x coordinate.
        height: The y coordinate of the picture's lower edge.
    """

    paths: dict[str, str]
    key: dict[str, str]
    stations: list[tuple[str, float]]
    labels: dict[str, list[tuple[str, float]]]
    places: dict[str, list[tuple[str, float]]]
    height: float = _TRACKS[1]


def picture(scenario: Scenario) -> LinePicture:
    """Lay out the picture of a scenario's line."""
    diagram = Diagram.of(scenario)
    (start, end), (x, height) = diagram.ends, diagram.height
    speeds = np.concatenate([speed for _, speed in diagram.limits.values()])
    fastest = float(np.nan_to_num(speeds).max())
    lowest, highest = diagram.height_range

    def across(position: float) -> float:
        return round(WIDTH * (position - start) / (end - start), 1)

    def curve(position: Samples, share: Samples, band: Span) -> str:
        """Draw a line at some shares of a band's height, which breaks at any NaN."""
        top, bottom = band
        return line_data(np.array(list(map(across, position))), bottom - share * (bottom - top))

    def boxes(spans: list[Span], top: float, bottom: float) -> str:
        return "".join(f"M{across(a)},{top}H{across(b)}V{bottom}H{across(a)}Z" for a, b in spans)

    def rails(spans: list[Span], y: float) -> str:
        return "".join(f"M{across(a)},{y}H{across(b)}" for a, b in spans)

    def posts(positions: list[float], top: float, bottom: float) -> str:
        return "".join(f"M{across(each)},{top}V{bottom}" for each in positions)

    profile = np.r_[0, 0.1 + 0.9 * (height - lowest) / (highest - lowest), 0]
    top, bottom = _TRACKS
    paths = {
        "ground": curve(np.r_[start, x, end], profile, _HEIGHTS),
        "unknown": boxes(diagram.no_limit, *_LIMITS) + boxes(diagram.no_gradient, *_HEIGHTS),
        "tunnel": boxes(diagram.tunnels, _HEIGHTS[1], _HEIGHTS[1] + 8),
        "station-mark": posts([each.position for each in diagram.stations], _LIMITS[0], bottom),
        **{
            f"{way}-limit": curve(corners, speed / (fastest or 1), _LIMITS)
            for way, (corners, speed) in diagram.limits.items()
        },
        "signal-post": posts(diagram.signals, top - 6, top + 4),
        "rails": rails([diagram.ends], top + 8)
        + rails(diagram.second_track, top + 14)
        + rails(diagram.loops, top + 20),
    }
    key = {
        "forward-limit": "speed limit",
        "reverse-limit": "limit in reverse",
        "ground": "height above the start",
        "tunnel": "tunnel",
        "rails": "tracks and loops",
        "signal-post": "signal",
        "unknown": "not known, so taken as level or as having no limit",
    }

    def labels(units: Units) -> list[tuple[str, float]]:
        low, high = (
            f"{units.height.scale * h:z.0f} {units.height.symbol}" for h in (lowest, highest)
        )
        found = [(high, _HEIGHTS[0]), (low, _HEIGHTS[1] - 0.1 * (_HEIGHTS[1] - _HEIGHTS[0]))]
        for speed, y in _speeds_with_room(speeds, fastest):
            found.append((f"{units.speed.figure(speed, 0)} {units.speed.symbol}", y))
        return found

    return LinePicture(
        paths={kind: data for kind, data in paths.items() if data},
        key={kind: words for kind, words in key.items() if paths.get(kind)},
        stations=names_with_room([(each.name, across(each.position)) for each in diagram.stations]),
        labels={name: labels(units) for name, units in SYSTEMS.items()},
        places={name: place_labels(units, start, end) for name, units in SYSTEMS.items()},
    )


def _speeds_with_room(speeds: Samples, fastest: float) -> list[tuple[float, float]]:
    """Return each limit that there is room to label, from the highest down, with its y."""
    kept: list[tuple[float, float]] = []
    for speed in np.unique(speeds[~np.isnan(speeds)])[::-1].tolist():
        y = round(_LIMITS[1] - speed / fastest * (_LIMITS[1] - _LIMITS[0]), 1)
        if not kept or y - kept[-1][1] >= _LINE:
            kept.append((speed, y))
    return kept


def names_with_room(names: list[tuple[str, float]]) -> list[tuple[str, float]]:
    """Keep each name that overlaps no earlier one, with its middle moved inside the picture."""
    kept: list[tuple[str, float]] = []
    for name, x in names:
        half = min(_LETTER * len(name), WIDTH) / 2
        middle = min(max(x, half - 30), WIDTH + 30 - half)
        if all(abs(middle - at) > half + _LETTER * (len(other) / 2 + 1) for other, at in kept):
            kept.append((name, middle))
    return kept
