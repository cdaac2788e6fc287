"""The step from a scenario to arrays. From here to the solver, nothing reads its numbers."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._driving.forces import Forces, fleet_sheet
from railax._numerics.arrays import AnyArray, stacked
from railax._problem.gaps import Gaps
from railax._problem.passages import Passages, Some
from railax._railway.scenario import Scenario

_Numbers = Float[AnyArray, " some"]
_Pairs = Float[AnyArray, "2 some"]
_ByEvent = Float[AnyArray, " events"]
_ByGap = Float[AnyArray, " gaps"]

_TIMETABLE = "dwell", "prescribed", "windows", "durations", "buffer", "lag"


class Parameters(NamedTuple):
    """A scenario's numbers, each in NumPy's array unless JAX is tracing one of its entries."""

    position: Float[AnyArray, " passages"]  # times the heading, so that it rises along every run
    dwell: _ByEvent
    prescribed: _ByEvent  # zero where the time is not
    lowest_speed: _ByEvent  # a speed that is given is the lowest
    highest_speed: _ByEvent
    speed_penalty: _ByEvent  # on the section that ends there
    windows: Float[AnyArray, "2 windows"]
    durations: Float[AnyArray, " durations"]
    forces: Forces  # by train
    balances: Float[AnyArray, "3 trains"]  # the balancing speeds of those
    weight: Float[AnyArray, " trains"]  # of its energy, relative to the mean
    clock_rate: _ByEvent  # the cost of a second later, in what the auxiliaries draw
    buffer: _ByGap
    lag: _ByGap  # the cycles, where the follower is a repeat, less the setup and the release

    @classmethod
    def of(cls, scenario: Scenario, passages: Passages, gaps: Gaps) -> "Parameters":
        trains, separation, stock = scenario.trains, scenario.separation, scenario._stock_in_use

        def numbers(key: str) -> _Numbers:
            values = (v for train in trains for v in getattr(train, key).values())
            return stacked([0.0 if isinstance(v, str) else v for v in values])  # a free speed

        def pairs(*keys: str) -> _Pairs:
            rows = (pair for key in keys for t in trains for pair in getattr(t, key).values())
            return stacked([v for pair in rows for v in pair]).reshape(-1, 2).T

        def by_event(key: str) -> _ByEvent:
            return passages.spread(passages.given[key], numbers(key))

        column = {name: k for k, name in enumerate(stock)}
        kind = np.array([column[train.stock] for train in trains])
        laws = [Forces.of(each) for each in stock.values()]
        rows = (
            (*law.numbers, *law.balancing_speeds(), each._weight, each._auxiliary)
            for law, each in zip(laws, stock.values(), strict=True)
        )
        table = stacked([v for row in rows for v in row]).reshape(len(stock), -1).T[:, kind]
        forces, balances, (weight, auxiliary) = table[:-5], table[-5:-2], table[-2:]
        sheet, mean = fleet_sheet(laws), weight.mean()
        rate = auxiliary / mean

        buffer = separation.buffer if separation else 0.0
        buffers = stacked(buffer if isinstance(buffer, tuple) else [buffer])
        cycle = separation.cycle if separation and separation.cycle is not None else 0.0
        fixed = separation.setup + separation.release if separation else 0.0
        points = stacked([point.position for point in scenario.line.points])
        heading = passages.heading[passages.train].astype(float)
        bounded, (lowest, highest) = passages.given["speed_windows"], pairs("speed_windows")
        return cls(
            position=points[passages.point] * heading + passages.beyond,
            dwell=by_event("stops"),
            prescribed=by_event("times"),
            lowest_speed=by_event("speeds") + passages.spread(bounded, lowest),
            highest_speed=passages.spread(bounded, highest, np.inf),
            speed_penalty=by_event("penalties"),
            windows=pairs("windows", "arrival_windows"),
            durations=stacked([t.duration for t in trains if t.duration is not None]),
            forces=Forces._make([*forces, sheet and sheet.take(kind)]),
            balances=balances,
            weight=weight / mean,
            clock_rate=passages.spread(passages.last, rate) - passages.spread(passages.first, rate),
            # The list's last buffer also serves each later train, should it come to lead.
            buffer=buffers[np.minimum(passages.train[gaps.leader], len(buffers) - 1)],
            lag=cycle * gaps.repeat.astype(float) - fixed,
        )

    def with_times(self, passages: Passages, times: Float[AnyArray, " timed"]) -> "Parameters":
        return self._replace(prescribed=passages.spread(passages.timed, times))

    def running_times(self, start: Some, end: Some) -> _Numbers:
        """Return the seconds from each event to another, less that one's dwell.

        A time that is not prescribed counts as zero.
        """
        return self.prescribed[end] - self.dwell[end] - self.prescribed[start]

    @property
    def untimed(self) -> "Parameters":
        """The same parameters, with NaN for those that say when the trains run."""
        blank: dict[str, Any] = {k: np.full(getattr(self, k).shape, np.nan) for k in _TIMETABLE}
        return self._replace(**blank)

    @property
    def dwelt(self) -> Float[ndarray, " passages"]:
        """A clock over the passages that runs only while trains dwell."""
        return np.cumsum(self.dwell[: len(self.position)])
