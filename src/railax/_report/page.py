"""The report: one HTML file that needs no network, with a driving card for each train."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from railax._railway import clock
from railax._railway.names import printable
from railax._railway.scenario import KMH
from railax._report import separation, shapes, summary
from railax._report.graph import INKS, Graph, chart_data
from railax._report.shapes import COLOURS, MODES, Samples, Trace
from railax._solution import meeting_tables
from railax._solution.details import details
from railax._solution.records import Passage, Phase, Run
from railax._solution.solution import Solution
from railax._solution.tables import price_unit, timetable_points, waits_at_stops
from railax._studies.capacity import compress

if TYPE_CHECKING:
    from railax._studies.replanning.result import Replan
    from railax._studies.retiming import Retiming


WIDTH, HEIGHT = 900, 170  # of a card's picture, in the units of its SVG

# A row of a leg's table: its kind, "phase", "pass" or "neutral", and the text of its cells.
_Step = tuple[str, tuple[str, ...]]
_Span = tuple[float, float]


@dataclass(frozen=True)
class Picture:
    """Speed against position, in the coordinates of an SVG. The train runs from left to right.

    Attributes:
        paths: For each mode, the path data of the phases that are in it.
        limit: The path data of the speed limit, if there is any.
        ground: The path data of the altitude, if the line has gradients.
        altitude_range: The metres from the lowest place to the highest.
        neutral: The left edge and the width of each neutral section.
        speeds: Each speed in km/h that has a grid line, with the y coordinate of that line.
        places: Each position in km that has a label, with the x coordinate of that label.
    """

    paths: dict[str, str]
    limit: str | None
    ground: str | None
    altitude_range: float
    neutral: list[_Span]
    speeds: list[tuple[int, float]]
    places: list[tuple[float, float]]


@dataclass(frozen=True)
class Card:
    """The content of one train's driving card.

    Attributes:
        run: The train's timetable and its energy.
        stock: The name of its stock.
        reverse: Whether it runs towards lower positions.
        waits: The seconds beyond the dwell, at each stop where it waits.
        picture: Its speed profile.
        legs: The start and the end of each leg, and its rows in the order that a driver meets them.
    """

    run: Run
    stock: str
    reverse: bool
    waits: dict[Passage, float]
    picture: Picture
    legs: list[tuple[Passage, Passage, list[_Step]]]


def driving_cards(solution: Solution, traces: Sequence[Trace]) -> list[Card]:
    """Return a card for each train, from its line on the train graph. A repeat gets none."""
    shown = {point.name for point in timetable_points(solution.scenario)}
    return [_card(solution, trace, shown) for trace in traces if not trace.repeat]


def _card(solution: Solution, trace: Trace, shown: set[str]) -> Card:
    """Make one train's card. Of the points that it passes, only those that are `shown` get rows."""
    train, run = solution.scenario.trains[trace.train], solution.trains[trace.train]
    neutral = shapes.neutral_sections(solution, trace.train)
    passed = [point for point in run.points if point.name in shown]
    heading, as_clock = trace.heading, solution.scenario.clock
    legs = []
    for start, end, phases in summary.legs(solution, trace.train):
        # Positions are measured along the run, so that they rise for a reverse train too.
        first, last = heading * start.position, heading * end.position
        steps = [(heading * phase.start, _phase_step(phase, as_clock)) for phase in phases]
        steps += [
            (heading * point.position, _pass_step(point, as_clock))
            for point in passed
            if first < heading * point.position < last
        ]
        for entry, exit in neutral:
            if heading * entry < last and first < heading * exit:
                along = max(heading * entry, first)
                steps.append((along, ("neutral", (_km(heading * along), _km(exit)))))
        steps.sort(key=lambda placed: placed[0])
        legs.append((start, end, [step for _, step in steps]))
    picture = _picture(solution, trace, neutral)
    return Card(run, train.stock, heading < 0, waits_at_stops(train, run), picture, legs)


def _phase_step(phase: Phase, as_clock: bool) -> _Step:
    """Return a card's row for a phase: its mode, effort, starting place and time, and speeds."""
    speeds = f"{KMH * phase.start_speed:.0f}"
    if phase.mode != "hold":
        speeds += f" to {KMH * phase.end_speed:.0f}"
    time = clock.show(phase.start_time, as_clock)
    return "phase", (phase.mode, summary.effort(phase), _km(phase.start), time, speeds)


def _pass_step(point: Passage, as_clock: bool) -> _Step:
    """Return a card's row for a point that is passed: its name, place, time and speed."""
    time = clock.show(point.departure, as_clock)
    return "pass", (point.name, _km(point.position), time, f"{KMH * point.speed:.0f}")


def _km(position: float) -> str:
    return f"{position / 1000:.2f}"


def _picture(solution: Solution, trace: Trace, neutral: list[_Span]) -> Picture:
    """Lay out a card's speed profile, over the limit, the altitude and the neutral sections."""
    run = solution.trains[trace.train]
    start, end = run.phases[0].start, run.points[-1].position
    limit = shapes.speed_limit(solution, trace.train)
    altitude = shapes.altitude(solution, trace.train)
    fastest = np.nanmax(np.concatenate([trace.speed, [] if limit is None else limit[1]]))
    top = 20 * int(np.ceil(KMH * fastest / 20 + 0.1))  # km/h

    def across(position: float) -> float:
        return WIDTH * (position - start) / (end - start)

    def path(position: Samples, share: Samples, moves: Bool[ndarray, " samples"]) -> str:
        """Return SVG path data through the samples, each at a share of the picture's height.

        A new line starts at each sample that `moves` flags.
        """
        x, y = WIDTH * (position - start) / (end - start), HEIGHT * (1 - share)
        template = "".join(["M%.1f,%.1f" if move else " %.1f,%.1f" for move in moves.tolist()])
        return template % tuple(np.column_stack([x, y]).ravel().tolist())

    def line(position: Samples, share: Samples) -> str:
        """Return SVG path data for one line through the samples, without any that are NaN."""
        known = ~np.isnan(share)
        return path(position[known], share[known], np.arange(known.sum()) == 0)

    paths, starts_phase = {}, np.diff(trace.phase, prepend=-1) != 0
    for number, mode in enumerate(MODES):
        own = trace.mode == number
        paths[mode] = path(trace.position[own], KMH * trace.speed[own] / top, starts_phase[own])
    ground, altitude_range = None, 0.0
    if altitude is not None:
        position, height = altitude
        altitude_range = float(np.ptp(height))
        share = 0.02 + 0.4 * (height - height.min()) / (altitude_range + 1e-9)
        ground = line(np.r_[start, position, end], np.r_[0, share, 0])
    grid_speeds = range(0, top + 1, 20 if top <= 120 else 40)
    return Picture(
        paths=paths,
        limit=None if limit is None else line(limit[0], KMH * limit[1] / top),
        ground=ground,
        altitude_range=altitude_range,
        neutral=[(across(a), max(across(b) - across(a), 1)) for a, b in neutral],
        speeds=[(speed, HEIGHT * (1 - speed / top)) for speed in grid_speeds],
        places=[(x / 1e3, across(x)) for x in np.linspace(start, end, 7).tolist()],
    )


def page(
    solution: Solution,
    floor: float | None,
    retiming: "Retiming | None",
    replan: "Replan | None" = None,
) -> str:
    """Return the HTML of a solution's report, which needs no other file.

    `floor` is what the trains would cost if they were not kept apart, if that is known.
    """
    folder = resources.files("railax._report").joinpath("template")
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: folder.joinpath(name).read_text("utf-8")),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        finalize=_printable,
    )
    environment.filters["rows"] = lambda columns: list(zip(*columns, strict=True))
    environment.filters["time"] = lambda seconds: clock.show(seconds, solution.scenario.clock)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    graph = Graph.of(solution, replan.previous if replan else None)
    notes = [*summary.movement(solution), *(summary.comparison(retiming) if retiming else [])]
    if floor is not None:
        notes.append(summary.separation_cost(solution, floor))
    if replan:
        notes += summary.replan_findings(replan)
    notes += meeting_tables.findings(solution)
    can_compress = solution.scenario.separation is not None and not details(solution).is_replan
    energy, unit = meeting_tables.total(solution)
    return environment.get_template("report.html").render(
        solution=solution,
        energy=energy,
        unit=unit,
        title=solution.scenario.name or "Timetable",
        summary=summary,
        meetings=meeting_tables.columns(solution),
        separation=separation,
        compressed=compress(solution) if can_compress else None,
        price_unit=price_unit(solution.scenario)[0],
        retiming=retiming,
        replan=replan,
        lateness=replan and replan._total_lateness,
        notes=[
            *separation.rule(solution),
            *separation.risk(solution),
            *notes,
            separation.verdict(solution),
        ],
        inks=INKS,
        key=graph.key,
        colours=COLOURS,
        cards=driving_cards(solution, graph.traces),
        chart=chart_data(solution, graph),
        width=WIDTH,
        height=HEIGHT,
    )


def _printable(value: Any) -> Any:
    """Spell out the control characters in any plain text that the template prints."""
    return printable(value) if type(value) is str and not value.isprintable() else value
