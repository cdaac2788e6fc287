"""Pictures of the runs: the train graph with each train's stairway, and one train's speed."""

from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib import collections, colors, lines, patches
from matplotlib.axes import Axes
from numpy import ndarray

from railax._errors import ScenarioError
from railax._railway.names import printable
from railax._railway.units import KMH
from railax._report import shapes
from railax._report.graph import INKS, Graph, places
from railax._report.shapes import COLOURS, PALETTE, Box
from railax._solution.solution import Solution, train_number
from railax._studies.replanning.result import Replan
from railax.plot._style import GREY, TrainNames, axes, name_ticks, plain_text_style, time_axis

_MANY = 30  # trains, whose lines are then finer
_ROW = 5  # entries in each row of the legend
_SYMBOLS: dict[str, dict[str, Any]] = {
    "binds": {"marker": "D", "ms": 5, "mfc": INKS["binds"], "mec": "black", "mew": 0.7},
    "conflict": {"marker": "X", "ms": 10, "mfc": INKS["cross"], "mec": "white", "mew": 0.9},
}
_FILLS: dict[str, dict[str, Any]] = {
    "buffer": {"fc": colors.to_rgba(INKS["buffer"], 0.7), "lw": 0},
    "binds": {"fc": INKS["binds"], "ec": INKS["binds"], "lw": 1},
    "conflict": {
        "fc": colors.to_rgba(INKS["conflict"], 0.3),
        "ec": INKS["conflict"],
        "lw": 1.4,
        "hatch": "////",
    },
}
_WAIT: dict[str, Any] = {"color": INKS["wait"], "lw": 3.5}
_TIES: dict[str, dict[str, Any]] = {
    "connection": {"color": INKS["connection"], "lw": 2.0, "ls": ":"},
    "broken": {"color": INKS["broken"], "lw": 3.0},
}
_BEFORE: dict[str, Any] = {"color": INKS["before"], "ls": (0, (2, 2))}
_RING: dict[str, Any] = {"marker": "o", "ls": "", "mfc": "none", "mec": INKS["wait"]}
_BOXES = "whole", "held", "beside", "reported"


def train_graph(solution: Solution | Replan, ax: Axes | None = None) -> Axes:
    """Plot position against time, with the stairway of blocks that each train holds.

    Two trains' shaded boxes overlap only where their gap is negative. Grey is the buffer, an amber
    diamond a gap that binds, a red cross a conflict, and a ring a meeting. A block is hollow in a
    loop or on the reverse trains' own track, and dotted if its gaps are only reported. A dashed
    box is a stretch of single track, held against opposing trains. Stations are named on the left
    and signals on the right, as far as there is room.

    Args:
        solution: From `solve` or `check`, or from `replan` for the new plan over the old.
        ax: The axes to draw on, or else new ones.

    Returns:
        The axes, in seconds and km. Narrow their limits to see more names.

    Raises:
        ScenarioError: If every train of a re-plan has finished.

    Examples:
        >>> solution = railax.solve(railax.example("glasgow-edinburgh"))
        >>> railax.plot.train_graph(solution).get_xlabel()
        'Time (s)'
    """
    previous = solution.previous if isinstance(solution, Replan) else None
    solution = solution.solution if isinstance(solution, Replan) else solution
    if not solution.trains:
        raise ScenarioError("every train has finished, so there is nothing to draw.")
    graph = Graph.of(solution, previous)
    many = len(graph.traces) > _MANY
    ax = axes(ax, 7, 16) if many else axes(ax, 5.2)
    _draw_trains(ax, graph, 0.4 if many else 1.0)
    for kind, start, end in graph.bands:
        ax.axhspan(start / 1e3, end / 1e3, fc=INKS[kind], lw=0, zorder=0, gid=kind)
    rings = np.reshape([(ring.time, ring.position / 1e3) for ring in graph.rings], (-1, 2))
    if graph.rings:
        ax.plot(
            *rings.T,
            ms=5 if many else 11,
            mew=0.6 if many else 1.2,
            zorder=4,
            gid="meeting",
            **_RING,
        )

    for kind, symbol in _SYMBOLS.items():
        marks = [mark for mark in graph.marks if mark.gap.conflict == (kind == "conflict")]
        _draw_boxes(ax, [mark.box for mark in marks], kind, zorder=2.5, **_FILLS[kind])
        flags = _middles([mark.box for mark in marks if mark.flagged])
        ax.plot(*flags.T, ls="", zorder=4, gid=f"{kind} flags", **symbol)
    conflicts = [mark.box for mark in graph.marks if mark.gap.conflict]
    keep_clear = [_middles(conflicts, share) for share in (0.2, 0.5, 0.8)]
    keep_clear.append(_middles([mark.box for mark in graph.marks if mark.flagged]))
    ax.add_artist(TrainNames(ax, graph.traces, np.concatenate([*keep_clear, rings])))

    _set_up_axes(ax, graph, solution.scenario.clock)
    key = graph.key
    if key:
        handles = [_legend_handle(kind) for kind in key]
        style: dict[str, Any] = {"fontsize": "small", "columnspacing": 1.2, "handletextpad": 0.5}
        ax.legend(handles, key.values(), ncols=_ROW, loc="upper left", frameon=False, **style)
    return ax


def _draw_trains(ax: Axes, graph: Graph, weight: float) -> None:
    """Draw each train's line, stairway, buffers and waits, any connections, and any old plan.

    `weight` is a factor on the widths of the lines.
    """
    for time, position in graph.before:
        ax.plot(time, position / 1e3, lw=1.2 * weight, gid="before", **_BEFORE)
    if graph.since > -np.inf:
        ends = [place.position / 1e3 for place in graph.stations[:2]]
        ax.plot([graph.since] * 2, ends, color=INKS["wait"], lw=0.8, gid="now")
    for trace in graph.traces:
        dashes = "--" if trace.repeat else "-"
        ax.plot(trace.time, trace.position / 1e3, color=trace.colour, lw=1.5 * weight, ls=dashes)
        for kind in _BOXES:
            boxes = [box for box in trace.stairway if box.kind == kind]
            _draw_boxes(ax, boxes, kind, **_box_style(trace.colour, kind, weight))
    # A stretch of single track with one block has the same buffer as that block. Draw it once.
    buffers = dict.fromkeys(
        Box("", "buffer", box.start, box.end, box.until, box.until + box.buffer)
        for trace in graph.traces
        for box in trace.stairway
        if box.buffer
    )
    _draw_boxes(ax, list(buffers), "buffer", **_FILLS["buffer"])
    waits = [wait for trace in graph.traces for wait in trace.waits]
    if waits:
        position, since, until = np.transpose(waits)
        ax.hlines(position / 1e3, since, until, zorder=3, gid="wait", **_WAIT)
    for kind, style in _TIES.items():
        ties = [tie[1:] for tie in graph.ties if tie.kind == kind]
        if ties:
            position, since, until = np.transpose(ties)
            ax.hlines(position / 1e3, since, until, zorder=3, gid=kind, **style)


def _set_up_axes(ax: Axes, graph: Graph, as_clock: bool) -> None:
    """Label both axes of the train graph, and leave room above the line for the legend."""
    ax.yaxis.remove_overlapping_locs = False
    name_ticks(ax.yaxis, graph.stations, "small")
    name_ticks(ax.yaxis, graph.signals, "x-small", minor=True)
    ax.tick_params(axis="y", which="minor", left=False, labelleft=False)
    ax.tick_params(axis="y", which="minor", right=True, labelright=True, colors=GREY)
    ax.grid(axis="y", color="#c4cad1", lw=0.6)
    ax.set_axisbelow(True)
    start, end = (place.position / 1e3 for place in graph.stations[:2])
    ax.margins(x=0.02)
    legend = (0.1, 0.15, 0.2)[max(len(graph.key) - 1, 0) // _ROW]
    ax.set_ylim(start - 0.03 * (end - start), end + legend * (end - start))
    time_axis(ax, as_clock)


def _box_style(colour: str, kind: str, weight: float = 1.0) -> dict[str, Any]:
    """Return matplotlib's keywords for one kind of box, in a train's colour."""
    styles: dict[str, dict[str, Any]] = {
        "held": {"fc": (colour, 0.14), "ec": (colour, 0.6), "lw": 0.5 * weight},
        "beside": {"fc": "none", "ec": (colour, 0.6), "lw": 0.7 * weight},
        "whole": {"fc": (colour, 0.05), "ec": colour, "lw": 0.7 * weight, "ls": (0, (5, 3))},
        "reported": {"fc": "none", "ec": colour, "lw": 0.7 * weight, "ls": ":"},
    }
    return styles[kind]


def _legend_handle(kind: str) -> Any:
    """Make the legend's sample for one kind of thing on the graph."""
    if kind in _BOXES:
        return patches.Patch(**_box_style(PALETTE[0], kind))
    if kind in ("single", "loop"):
        return patches.Patch(fc=INKS[kind], ec="#c4cad1", lw=0.6)
    if kind == "meeting":
        return lines.Line2D([], [], ms=9, mew=1.2, **_RING)
    if kind in _SYMBOLS:
        return patches.Patch(**_FILLS[kind]), lines.Line2D([], [], ls="", **_SYMBOLS[kind])
    if kind in _TIES:
        return lines.Line2D([], [], **_TIES[kind])
    if kind == "before":
        return lines.Line2D([], [], **_BEFORE)
    if kind == "buffer":
        return patches.Patch(**_FILLS[kind])
    return lines.Line2D([], [], **(_WAIT if kind == "wait" else {"color": PALETTE[0], "ls": "--"}))


def _corners(boxes: list[Box]) -> Float[ndarray, "boxes 4 2"]:
    """Return the four corners of each box, each as a time in seconds and a position in km."""
    rows = [(box.start, box.end, box.since, box.until) for box in boxes]
    start, end, since, until = np.reshape(rows, (-1, 4)).T
    start, end = start / 1e3, end / 1e3
    return np.transpose([(since, start), (until, start), (until, end), (since, end)], (2, 0, 1))


def _middles(boxes: list[Box], share: float = 0.5) -> Float[ndarray, "boxes 2"]:
    """Return the point of each box that is halfway across it, and this share of the way up."""
    return np.average(_corners(boxes), axis=1, weights=[1 - share, 1 - share, share, share])


def _draw_boxes(ax: Axes, boxes: list[Box], kind: str, **style: Any) -> None:
    """Draw some boxes as one collection, whose `gid` is their kind."""
    if boxes:
        corners: Any = _corners(boxes)
        ax.add_collection(collections.PolyCollection(corners, gid=kind, **style))


def speed_profile(solution: Solution, train: str | int = 0, ax: Axes | None = None) -> Axes:
    """Plot one train's speed in km/h along the line, coloured by mode.

    Behind it are the altitude, the neutral sections and the limits for its kind of train.
    It runs from left to right, so for a reverse train the positions fall.

    Args:
        solution: From `solve` or `check`.
        train: The train's name or its index.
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
    ax, index = axes(ax, 3.2), train_number(solution.scenario._train_names, train)
    run = solution.trains[index]
    handles: list[Any] = []
    altitude = shapes.altitude(solution, index)
    if altitude:
        position, height = altitude
        behind = ax.twinx()
        behind.fill_between(position / 1e3, height, height.min(), color="#e9e4d8", lw=0)
        behind.set(
            ylabel="Altitude (m)", ylim=height.min() + np.array([0, 2.5 * np.ptp(height) + 1])
        )
        ax.set_zorder(behind.get_zorder() + 1)
        ax.patch.set_visible(False)
        handles.append(patches.Patch(color="#e9e4d8", label="altitude"))
    limit = shapes.speed_limit(solution, index)
    if limit:
        position, speed = limit
        handles += ax.plot(position / 1e3, KMH * speed, color=GREY, lw=1, ls="--", label="limit")
    neutral = [
        ax.axvspan(a / 1e3, b / 1e3, ymax=0.88, color="#cc79a766", lw=0.5, label="neutral section")
        for a, b in shapes.neutral_sections(solution, index)
    ]
    handles += neutral[:1]  # one entry in the legend serves them all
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
    ax.set_title(
        f"{printable(run.name)}: {run.specific_energy:.1f} J/kg", **plain_text_style("large")
    )
    return ax
