"""The picture of a line by itself, for checking what was imported."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from railax._railway.line import Span
from railax._railway.names import printable
from railax._railway.scenario import Scenario
from railax._railway.units import KMH
from railax._report.diagram import Diagram
from railax._solution.solution import Solution
from railax._validation.data import check_scenario
from railax.plot._style import (
    BLUE,
    GREY,
    RED,
    axes,
    fit_to_band,
    legend_below,
    name_ticks,
    plain_text_style,
)

# The shares of the axes' height at which each band starts and ends.
_LIMITS, _HEIGHTS, _TUNNELS = (0.56, 0.98), (0.2, 0.52), (0.15, 0.18)
_SIGNALS, _RAILS = (0.095, 0.13), (0.08, 0.055, 0.03)
_LIMIT_STYLES: dict[str, dict[str, Any]] = {
    "forward": {"color": BLUE, "label": "speed limit"},
    "reverse": {"color": "#d55e00", "ls": "--", "label": "limit in reverse"},
}


def line_profile(scenario: Scenario | Solution, ax: Axes | None = None) -> Axes:
    """Plot a line's speed limits, height, tunnels, tracks and signals against position.

    Hatching marks where no limit or no gradient is known. Any `credit` of the line is shown below.

    Args:
        scenario: A scenario, or a solution of one.
        ax: The axes to draw on, or else new ones.

    Returns:
        The axes, in km and metres above the start of the line. The limits have a twin, in km/h.

    Raises:
        ScenarioError: If `load` would refuse the scenario.

    Examples:
        >>> railax.plot.line_profile(railax.example("hill-line")).get_xlabel()
        'Position (km)'
    """
    scenario = scenario.scenario if isinstance(scenario, Solution) else check_scenario(scenario)
    diagram, ax = Diagram.of(scenario), axes(ax, 4.6)
    (x, height), speed_ax = diagram.height, ax.twinx()
    lowest, highest = diagram.height_range
    floor = lowest - 0.1 * (highest - lowest)
    ax.fill_between(x / 1e3, floor, height, fc="#e9e4d8", lw=0)
    ax.plot(x / 1e3, height, color="#8a7f62", lw=1, label="height", gid="height")
    fit_to_band(ax, floor, highest, _HEIGHTS, "Height (m)")
    fastest = 0.0
    for way, (corners, speed) in diagram.limits.items():
        if not np.isnan(speed).all():
            speed_ax.plot(corners / 1e3, KMH * speed, lw=1.5, gid=way, **_LIMIT_STYLES[way])
            fastest = max(fastest, KMH * np.nanmax(speed))
    fit_to_band(speed_ax, 0.0, 1.05 * fastest or 100.0, _LIMITS, "Limit (km/h)")

    unknown = {"fc": "none", "ec": "#f0a500", "hatch": "///", "lw": 0}
    _draw_spans(ax, diagram.no_limit, _LIMITS, "no limit known", **unknown)
    _draw_spans(ax, diagram.no_gradient, _HEIGHTS, "no gradient known", **unknown)
    _draw_spans(ax, diagram.tunnels, _TUNNELS, "tunnel", fc="#55616e")
    up_the_axes = ax.get_xaxis_transform()
    tracks = [diagram.ends], diagram.second_track, diagram.loops
    rails = [(y, *span) for y, spans in zip(_RAILS, tracks, strict=True) for span in spans]
    y, start, end = np.transpose(rails)
    ax.hlines(y, start / 1e3, end / 1e3, "black", lw=1, label="track", transform=up_the_axes)
    signals = np.divide(diagram.signals, 1e3)
    ax.vlines(signals, *_SIGNALS, RED, lw=1, label="signal", transform=up_the_axes)

    ax.set(xlabel="Position (km)", xlim=np.divide(diagram.ends, 1e3))
    name_ticks(ax.secondary_xaxis("top").xaxis, diagram.stations, "small")
    handles = [*speed_ax.get_legend_handles_labels()[0], *ax.get_legend_handles_labels()[0]]
    legend = legend_below(ax, handles)
    if scenario.line.credit:
        style = {"color": GREY, "ha": "center", "va": "top", **plain_text_style("x-small")}
        ax.annotate(printable(scenario.line.credit), (0.5, 0), xycoords=legend, **style)
    return ax


def _draw_spans(ax: Axes, spans: list[Span], band: Span, label: str, **style: Any) -> None:
    """Fill a band of the axes over some parts of the line, if there are any."""
    if spans:
        bars = [(start / 1e3, (end - start) / 1e3) for start, end in spans]
        extent = band[0], band[1] - band[0]
        ax.broken_barh(bars, extent, label=label, transform=ax.get_xaxis_transform(), **style)
