"""The report's driving cards, which give each train's speed profile and a table for each leg."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from railax._railway import clock
from railax._report import shapes, summary, units
from railax._report.shapes import MODES, Samples, Trace
from railax._report.units import IMPERIAL, METRIC, Measure, Units
from railax._solution.details import details
from railax._solution.records import Passage, Phase, Run
from railax._solution.solution import Solution
from railax._solution.tables import timetable_points, waits_at_stops

WIDTH, HEIGHT = 900, 170  # of a card's picture, in the units of its SVG

# A row of a leg's table: its kind, "phase", "pass" or "neutral", and the text of its cells. A
# position or a speed comes twice, in imperial and then in metric units. A whole day has tens of
# thousands of rows, so they are plain strings and not `Measure`s.
_Step = tuple[str, tuple[str, ...]]
_Span = tuple[float, float]


@dataclass(frozen=True)
class Axes:
    """The labels of a card's picture, in one system of units.

    Attributes:
        speeds: The label of each speed that has a grid line, with the y coordinate of that line.
        places: The label of each position that has one, with its x coordinate.
    """

    speeds: list[tuple[str, float]]
    places: list[tuple[str, float]]


@dataclass(frozen=True)
class Picture:
    """Speed against position, in the coordinates of an SVG. The train runs from left to right.

    Attributes:
        paths: For each mode, the path data of the phases that are in it.
        limit: The path data of the speed limit, if there is any.
        ground: The path data of the altitude, if the line has gradients.
        altitude_range: The height from the lowest place to the highest.
        neutral: The left edge and the width of each neutral section.
        axes: The labels, under "metric" and under "imperial".
    """

    paths: dict[str, str]
    limit: str | None
    ground: str | None
    altitude_range: Measure
    neutral: list[_Span]
    axes: dict[str, Axes]


@dataclass(frozen=True)
class Card:
    """The content of one train's driving card.

    Attributes:
        run: The train's timetable and its energy.
        stock: The name of its stock.
        reverse: Whether it runs towards lower positions.
        waits: The seconds beyond the dwell, at each stop where it waits.
        picture: Its speed profile.
        stands: In a re-plan, the name of each place between points at which a leg starts or ends.
        legs: The start and the end of each leg, and its rows in the order that a driver meets them.
    """

    run: Run
    stock: str
    reverse: bool
    waits: dict[Passage, float]
    picture: Picture
    stands: dict[Passage, Measure]
    legs: list[tuple[Passage, Passage, list[_Step]]]


def driving_cards(solution: Solution, traces: Sequence[Trace]) -> list[Card]:
    """Return a card for each train, from its line on the train graph. A repeat gets none."""
    shown = {point.name for point in timetable_points(solution.scenario)}
    pictures: dict[tuple[str, bytes], Picture] = {}  # which trains that are driven alike share
    cards = []
    for trace in traces:
        if trace.repeat:
            continue
        samples = np.concatenate([trace.position, trace.speed, trace.mode])
        driving = solution.scenario.trains[trace.train].stock, samples.tobytes()
        if driving not in pictures:
            pictures[driving] = _picture(solution, trace)
        cards.append(_card(solution, trace, pictures[driving], shown))
    return cards


def _card(solution: Solution, trace: Trace, picture: Picture, shown: set[str]) -> Card:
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
                until = units.place(exit)
                cells = *_position(heading * along), until.imperial, until.metric
                steps.append((along, ("neutral", cells)))
        steps.sort(key=lambda placed: placed[0])
        legs.append((start, end, [step for _, step in steps]))
    waits, stands = waits_at_stops(train, run), stands_between_points(solution, trace.train)
    return Card(run, train.stock, heading < 0, waits, picture, stands, legs)


def stands_between_points(solution: Solution, train: int) -> dict[Passage, Measure]:
    """Name each place where a re-plan finds a train or stops it, and the line has no point."""
    if not details(solution).is_replan:
        return {}
    points = solution.trains[train].points
    calls = summary.calls(solution, train)
    return {call: units.place(call.position) for call in calls if call not in points}


def _phase_step(phase: Phase, as_clock: bool) -> _Step:
    """Return a card's row for a phase: its mode, effort, starting place and time, and speeds."""
    mph, kmh = _speed(phase.start_speed)
    if phase.mode != "hold":
        end_mph, end_kmh = _speed(phase.end_speed)
        mph, kmh = f"{mph} to {end_mph}", f"{kmh} to {end_kmh}"
    time = clock.show(phase.start_time, as_clock)
    return "phase", (phase.mode, summary.effort(phase), *_position(phase.start), time, mph, kmh)


def _pass_step(point: Passage, as_clock: bool) -> _Step:
    """Return a card's row for a point that is passed: its name, place, time and speed."""
    time = clock.show(point.departure, as_clock)
    return "pass", (point.name, *_position(point.position), time, *_speed(point.speed))


def _position(metres: float) -> tuple[str, str]:
    """Show a position in miles and in km."""
    return f"{IMPERIAL.distance.scale * metres:.2f}", f"{METRIC.distance.scale * metres:.2f}"


def _speed(speed: float) -> tuple[str, str]:
    """Show a speed in mph and in km/h."""
    return str(round(IMPERIAL.speed.scale * speed)), str(round(METRIC.speed.scale * speed))


def _picture(solution: Solution, trace: Trace) -> Picture:
    """Lay out a card's speed profile, over the limit, the altitude and the neutral sections."""
    run = solution.trains[trace.train]
    start, end = run.phases[0].start, run.points[-1].position
    limit = shapes.speed_limit(solution, trace.train)
    neutral = shapes.neutral_sections(solution, trace.train)
    altitude = shapes.altitude(solution, trace.train)
    fastest = np.nanmax(np.concatenate([trace.speed, [] if limit is None else limit[1]]))
    kmh = METRIC.speed.scale
    top = 20 * float(np.ceil(kmh * fastest / 20 + 0.1)) / kmh  # m/s, and a multiple of 20 km/h

    def across(position: float) -> float:
        return WIDTH * (position - start) / (end - start)

    def coordinates(position: Samples, share: Samples) -> tuple[Samples, Samples]:
        """Return the x and the y of some samples, each at a share of the picture's height."""
        return WIDTH * (position - start) / (end - start), HEIGHT * (1 - share)

    paths, starts_phase = {}, np.diff(trace.phase, prepend=-1) != 0
    for number, mode in enumerate(MODES):
        own = trace.mode == number
        x, y = coordinates(trace.position[own], trace.speed[own] / top)
        paths[mode] = _path_data(x, y, starts_phase[own])
    ground, altitude_range = None, 0.0
    if altitude is not None:
        position, height = altitude
        altitude_range = float(np.ptp(height))
        share = 0.02 + 0.4 * (height - height.min()) / (altitude_range + 1e-9)
        ground = line_data(*coordinates(np.r_[start, position, end], np.r_[0, share, 0]))
    return Picture(
        paths=paths,
        limit=None if limit is None else line_data(*coordinates(limit[0], limit[1] / top)),
        ground=ground,
        altitude_range=Measure.of(
            lambda u: f"{u.height.figure(altitude_range, 0)} {u.height.symbol}"
        ),
        neutral=[(across(a), max(across(b) - across(a), 1)) for a, b in neutral],
        axes={
            "metric": _axes(METRIC, top, start, end),
            "imperial": _axes(IMPERIAL, top, start, end),
        },
    )


def _path_data(x: Samples, y: Samples, moves: Bool[ndarray, " samples"]) -> str:
    """Return SVG path data through some points, with a new line from each that `moves` flags."""
    template = "".join(["M%.1f,%.1f" if move else " %.1f,%.1f" for move in moves.tolist()])
    return template % tuple(np.column_stack([x, y]).ravel().tolist())


def line_data(x: Samples, y: Samples) -> str:
    """Return SVG path data for a line through some points, which breaks wherever `y` is NaN."""
    known = ~np.isnan(y)
    return _path_data(x[known], y[known], ~np.append(False, known[:-1])[known])


def _axes(system: Units, top: float, start: float, end: float) -> Axes:
    """Label a picture whose speeds reach `top` and whose positions run from `start` to `end`."""
    highest = round(system.speed.scale * top, 6)
    step = 10 if highest <= 50 else 20 if highest <= 120 else 40
    speeds = range(0, int(highest) + 1, step)
    labels = [*map(str, speeds[:-1]), f"{speeds[-1]} {system.speed.symbol}"]
    return Axes(
        speeds=[
            (label, round(HEIGHT * (1 - speed / highest), 1))
            for label, speed in zip(labels, speeds, strict=True)
        ],
        places=place_labels(system, start, end),
    )


def place_labels(system: Units, start: float, end: float) -> list[tuple[str, float]]:
    """Label some positions evenly from `start` to `end`, each with its x coordinate."""
    distance = system.distance
    return [
        (f"{distance.figure(start + (end - start) * k / 6, 1)} {distance.symbol}", WIDTH * k / 6)
        for k in range(7)
    ]
