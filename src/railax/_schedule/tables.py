"""A solution's plain data as flat tables, for notebooks and spreadsheets."""

import html
from typing import Any

from railax._errors import ScenarioError
from railax._railway import clock
from railax._railway.names import printable, unknown

Table = dict[str, list[Any]]  # by column
TIMES = ("arrival", "departure", "start_time", "end_time", "time")
_COLUMNS = {
    "trains": ("train", "specific_energy"),
    "timetable": ("train", "point", "position", "arrival", "departure", "speed", "price"),
    "phases": (
        "train",
        "mode",
        "start",
        "end",
        "start_speed",
        "end_speed",
        "start_time",
        "end_time",
    ),
    "separation": ("leader", "follower", "point", "gap", "price", "buffer"),
}
_MOST_SHOWN = 80  # rows in a notebook


def table(solution: Any, name: str) -> Table:
    if name not in _COLUMNS:
        raise ScenarioError(unknown("table", str(name), _COLUMNS))
    runs = solution.trains
    rows = {
        "trains": ((run.name, run.specific_energy) for run in runs),
        "timetable": ((run.name, *point) for run in runs for point in run.points),
        "phases": ((run.name, *phase) for run in runs for phase in run.phases),
        "separation": solution.separation,
    }
    listed = list(rows[name])
    return {key: [row[k] for row in listed] for k, key in enumerate(_COLUMNS[name])}


def notebook_view(solution: Any) -> str:
    scenario, runs = solution.scenario, solution.trains[: _MOST_SHOWN // 4]
    times = [{point.name: point for point in run.points} for run in runs]
    rows = [["", *(run.name for run in runs)]]
    for point in scenario.line.points[:_MOST_SHOWN]:
        cells = (
            written(t, own.get(point.name), scenario.clock)
            for t, own in zip(scenario.trains, times, strict=False)
        )
        rows.append([point.name, *cells])
    rows.append(["J/kg", *(f"{run.specific_energy:.2f}" for run in runs)])
    shown = [gap for gap in solution.separation if gap.binds or gap.conflict]
    gaps = [
        [*gap[:3], f"{gap.gap:z.1f}", f"{gap.price:.3f}", "conflict" * gap.conflict]
        for gap in shown
    ]
    cut = (
        len(runs) < len(solution.trains) or max(len(scenario.line.points), len(gaps)) > _MOST_SHOWN
    )
    caption = (
        f"{solution.status}, {solution.cost:.3f} J/kg{'. Only the first part is shown.' * cut}"
    )
    header = ["Leader", "Follower", "Point", "Gap (s)", "Price", ""]
    body = _html(rows, caption) + (
        _html([header, *gaps[:_MOST_SHOWN]], "Gaps that bind or conflict") if gaps else ""
    )
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def written(train: Any, passage: Any, as_clock: bool) -> str:
    """A timetable's cell: arrival/departure at a stop, and a pass in brackets."""
    if passage is None:
        return ""
    arrival, departure = (clock.show(t, as_clock) for t in (passage.arrival, passage.departure))
    if passage.name in train.stops:
        return f"{arrival}/{departure}"
    return departure if passage.name in (train.origin, train.destination) else f"({departure})"


def _html(rows: list[list[str]], caption: str) -> str:
    def line(tag: str, cells: list[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(printable(c))}</{tag}>' for c in cells)}</tr>"

    body = line("th", rows[0]) + "".join(line("td", row) for row in rows[1:])
    return f"<table><caption>{caption}</caption>{body}</table>"
