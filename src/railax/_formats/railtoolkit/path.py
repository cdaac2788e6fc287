"""A railtoolkit running path, as a line."""

import itertools
from typing import Any

from railax._errors import ScenarioError, warn
from railax._formats.railtoolkit import fields
from railax._railway.names import quoted
from railax._railway.units import KMH
from railax._validation import schema
from railax._validation.consistency import CLOSEST_POINTS

_SECTIONS, _POINTS = "characteristic_sections", "points_of_interest"


def read_path(
    data: Any, name: str | None, train_length: float
) -> tuple[str, dict[str, Any], float | None]:
    """Return a path's title, its line, and the position that it counts down from, if it does."""
    name, path = fields.choose_entry(data, "path", name)
    fields.warn_of_others(f"path {quoted(name)}", path, (_SECTIONS, _POINTS))
    sections = _sections(path.get(_SECTIONS))
    first, last = sections[0][0], sections[-1][0]
    if last < first:
        warn("the positions fall, so they now count from the first.")

    def along(position: float) -> float:
        return position if first < last else round(first - position, 6)

    # The last row only marks the end, and a section of no length holds nowhere.
    sections = [row for row, after in itertools.pairwise(sections) if row[0] != after[0]]
    places = [
        (along(position) + train_length * at_rear, label)
        for position, label, at_rear in _interests(path.get(_POINTS) or [])
    ]
    line = {
        "points": _points(along(first), along(last), places),
        "speed_limits": [[along(position), limit / KMH] for position, limit, _ in sections],
        "gradients": [[along(position), slope] for position, _, slope in sections],
    }
    return fields.text("name", path.get("name") or name), line, first if last < first else None


def _sections(value: Any) -> list[list[float]]:
    """Read the characteristic sections, and refuse any that are out of order."""
    listed = fields.rows(_SECTIONS, value, "metres", "km/h", "per mille")
    sections = [[fields.number(f"{where}: each entry", x) for x in row] for where, row in listed]
    span = sections[-1][0] - sections[0][0] if sections else 0
    if span == 0:
        raise ScenarioError(f"{_SECTIONS} needs a row at the start, and one at the end.")
    for (where, _), (before, row) in zip(listed[1:], itertools.pairwise(sections), strict=True):
        if (row[0] - before[0]) * span < 0:
            raise ScenarioError(f"{where}: {row[0]:g} m does not follow on from {before[0]:g} m.")
    return sections


def _interests(value: Any) -> list[tuple[float, str, bool]]:
    """Read each point of interest: its position, its name, and whether it times the rear."""
    found = []
    for where, (position, label, end) in fields.rows(_POINTS, value, "metres", "name", "end"):
        if end not in ("front", "rear"):
            raise ScenarioError(f"{where} must end in front or rear, not {schema.describe(end)}.")
        position = fields.number(f"{where}: its position", position)
        found.append((position, fields.text(f"{where}: its name", label), end == "rear"))
    return found


def _points(start: float, end: float, places: list[tuple[float, str]]) -> list[dict[str, Any]]:
    """Make the line's points. A place at an end of the path gives that end its name."""
    named: dict[float, str] = {}
    left_out, latest = [], -float("inf")
    for position, label in sorted(places, key=lambda place: place[0]):
        position = next((x for x in (start, end) if abs(position - x) < CLOSEST_POINTS), position)
        if start <= position <= end and position - latest >= CLOSEST_POINTS:
            latest = position
            named[position] = label.strip() or f"P{position:.0f}"
        else:
            left_out.append(quoted(label))
    if left_out:
        warn(
            f"left out, as the train's head is then off the path or within {CLOSEST_POINTS:g} m "
            f"of another point: {', '.join(left_out[:20])}."
        )
    positions: dict[str, float] = {}
    for position, label in sorted(({start: "Start", end: "End"} | named).items()):
        positions[f"{label} at {position:.0f} m" if label in positions else label] = position
    return [{"name": label, "position": position} for label, position in positions.items()]
