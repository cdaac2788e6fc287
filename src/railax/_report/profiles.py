"""profiles.csv, which for a whole day has most of a million rows."""

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._formats.table.writing import spreadsheet
from railax._solution.records import Profile
from railax._solution.solution import Solution

_STEP = 10.0  # m
_MOST_STEPS = 300_000
_NEWLINE = "\r\n"  # as the csv module ends a row
_SECONDS = np.array([f"{tenths / 10:04.1f}" for tenths in range(600)], object)


def profiles_csv(solution: Solution) -> str:
    """Return every train's profile as CSV, every 10 m or for a large fleet a multiple of that.

    The text is what `spreadsheet` would give. It is several times as quick to format all of a
    train's rows with one template.
    """
    length = sum(abs(run.points[-1].position - run.phases[0].start) for run in solution.trains)
    step = _STEP * np.ceil(length / _STEP / _MOST_STEPS)
    first_column = spreadsheet({"train": [run.name for run in solution.trains]})
    heading, *names = first_column.removesuffix(_NEWLINE).split(_NEWLINE)
    parts = [",".join([heading, *Profile._fields]) + _NEWLINE]
    for index, name in enumerate(names):
        parts.append(_rows(name, solution.profile(index, step), solution.scenario.clock))
    return "".join(parts)


def _rows(name: str, profile: Profile, as_clock: bool) -> str:
    """Format one train's rows, given its name as the text of a cell."""
    position, time, speed, force = (column.round(6) + 0.0 for column in profile)  # no minus zero
    time_format, time_columns = "%.10g", [time.tolist()]
    if as_clock:
        time_format, time_columns = "%s%s%s", _clock_fields(time)
    columns = [position.tolist(), *time_columns, speed.tolist(), force.tolist()]
    cells: list[float | str] = [0.0] * (len(columns) * len(time))
    for number, column in enumerate(columns):
        cells[number :: len(columns)] = column
    row = f"{name.replace('%', '%%')},%.10g,{time_format},%.10g,%.10g{_NEWLINE}"
    return (row * len(time)) % tuple(cells)


def _clock_fields(time: Float[ndarray, " samples"]) -> list[list[str]]:
    """Write times as `clock.show` does, in three parts: the sign, "HH:MM:" and the seconds."""
    tenths = np.rint(10 * time).astype(int)
    minutes, rest = np.divmod(np.abs(tenths), 600)
    distinct, which = np.unique(minutes, return_inverse=True)
    starts = np.array([f"{m // 60:02}:{m % 60:02}:" for m in distinct.tolist()], object)
    return [np.where(tenths < 0, "-", "").tolist(), starts[which].tolist(), _SECONDS[rest].tolist()]
