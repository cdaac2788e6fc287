"""profiles.csv, which for a whole day has a million rows or more."""

import functools

import numpy as np
from jaxtyping import Float, Shaped
from numpy import ndarray

from railax._formats.table.writing import spreadsheet
from railax._solution.records import Profile
from railax._solution.solution import Solution

_STEP = 10.0  # m
_MOST_STEPS = 300_000
_NEWLINE = "\r\n"  # as the csv module ends a row
_NAME = "\0"  # stands for the train in a template, and is in no printable name
_SIGNS = np.array(["", "-"], object)
_SECONDS = np.array([f"{tenths / 10:04.1f}" for tenths in range(600)], object)


def profiles_csv(solution: Solution) -> str:
    """Return every train's profile as CSV, every 10 m or for a large fleet a multiple of that.

    The text is what `spreadsheet` would give. It is several times as quick to format all of a
    train's rows with one template, which trains that are driven alike also share.
    """
    length = sum(abs(run.points[-1].position - run.phases[0].start) for run in solution.trains)
    step = _STEP * np.ceil(length / _STEP / _MOST_STEPS)
    first_column = spreadsheet({"train": [run.name for run in solution.trains]})
    heading, *names = first_column.removesuffix(_NEWLINE).split(_NEWLINE)
    parts = [",".join([heading, *Profile._fields]) + _NEWLINE]
    as_clock = solution.scenario.clock
    template_of = functools.cache(_template)
    for index, name in enumerate(names):
        position, time, speed, force = solution.profile(index, step)
        driving = _round_column(np.column_stack([position, speed, force])).tobytes()
        template = template_of(driving, "%s%s%s" if as_clock else "%.10g")
        times = _clock_fields(_round_column(time)) if as_clock else _round_column(time)
        parts.append((template % tuple(times.ravel().tolist())).replace(_NAME, name))
    return "".join(parts)


def _round_column(values: Float[ndarray, "*shape"]) -> Float[ndarray, "*shape"]:
    return values.round(6) + 0.0  # with no minus zero


def _template(driving: bytes, time_format: str) -> str:
    """Format rows of a position, a speed and a force, with room left for the name and the time.

    The rows are the bytes of an array of floats, so that they can be a key.
    """
    values = np.frombuffer(driving).tolist()
    row = f"{_NAME},%.10g,{time_format.replace('%', '%%')},%.10g,%.10g{_NEWLINE}"
    return row * (len(values) // 3) % tuple(values)


def _clock_fields(time: Float[ndarray, " samples"]) -> Shaped[ndarray, "samples 3"]:
    """Write times as `clock.show` does, in three parts: the sign, "HH:MM:" and the seconds."""
    tenths = np.rint(10 * time).astype(int)
    minutes, rest = np.divmod(np.abs(tenths), 600)
    distinct, which = np.unique(minutes, return_inverse=True)
    starts = np.array([f"{m // 60:02}:{m % 60:02}:" for m in distinct.tolist()], object)
    return np.column_stack([_SIGNS[(tenths < 0).astype(int)], starts[which], _SECONDS[rest]])
