"""The picture of one train's speed along the line."""

from typing import Any

import numpy as np
from matplotlib import lines, patches
from matplotlib.axes import Axes

from railax._railway.names import printable
from railax._railway.units import KMH
from railax._report import shapes
from railax._report.graph import places
from railax._report.shapes import COLOURS
from railax._solution.solution import Solution, train_number
from railax.plot._labels import name_ticks
from railax.plot._style import GREY, as_text, axes


def speed_profile(solution: Solution, train: str | int = 0, ax: Axes | None = None) -> Axes:
    """Plot one train's speed in km/h along the line, coloured by mode.

    Behind it are the altitude, the neutral sections and the limits for its kind of train.
    It runs from left to right, so for a reverse train the positions fall.

    Args:
        solution: From `solve` or `check`.
        train: Its name or its index.
        ax: The axes to draw on, or else new ones.

    Returns:
        The axes.

    Raises:
        ScenarioError: If there is no such train.

    Examples:
        >>> solution = railax.solve(railax.example("glasgow-edinburgh"))
        >>> railax.plot.speed_profile(solution, "T1").get_ylabel()
        'Speed (km/h)'
    """
    ax, index = axes(ax, 3.2), train_number(solution, train)
    run = solution.trains[index]
    handles: list[Any] = []
    height = shapes.altitude(solution, index)
    if height:
        behind = ax.twinx()
        behind.fill_between(height[0] / 1e3, height[1], height[1].min(), color="#e9e4d8", lw=0)
        behind.set(
            ylabel="Altitude (m)", ylim=height[1].min() + np.array([0, 2.5 * np.ptp(height[1]) + 1])
        )
        ax.set_zorder(behind.get_zorder() + 1)
        ax.patch.set_visible(False)
        handles.append(patches.Patch(color="#e9e4d8", label="altitude"))
    limit = shapes.speed_limit(solution, index)
    if limit:
        handles += ax.plot(limit[0] / 1e3, KMH * limit[1], color=GREY, lw=1, ls="--", label="limit")
    handles += [
        ax.axvspan(a / 1e3, b / 1e3, ymax=0.88, color="#cc79a766", lw=0.5, label="neutral section")
        for a, b in shapes.neutral_sections(solution, index)
    ][:1]
    drawn = shapes.sample_run(solution, index, 1500)
    for number, phase in enumerate(run.phases):
        own = drawn.phase == number
        ax.plot(drawn.position[own] / 1e3, KMH * drawn.speed[own], color=COLOURS[phase.mode], lw=2)
    modes = [
        lines.Line2D([], [], color=colour, lw=2, label=mode)
        for mode, colour in COLOURS.items()
        if any(phase.mode == mode for phase in run.phases)
    ]
    ax.legend(handles=modes + handles, ncols=7, loc="upper center", frameon=False, fontsize="small")
    ends = run.phases[0].start / 1e3, run.points[-1].position / 1e3
    ax.set(
        xlabel="Position (km)", ylabel="Speed (km/h)", xlim=ends, ylim=(0, 1.14 * ax.get_ylim()[1])
    )
    stations, signals = places(solution.scenario)
    name_ticks(ax.secondary_xaxis("top").xaxis, [*stations, *signals], "x-small")
    ax.set_title(f"{printable(run.name)}: {run.specific_energy:.1f} J/kg", **as_text("large"))
    return ax
