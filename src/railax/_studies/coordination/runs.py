"""Tables of the power that a leg takes in each second, for each whole running time that it may get.

Each kind of leg is solved at a few running times, which are its *samples*. They share one mesh, so
the runs between two of them are found by blending cell with cell.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray
from numpy.polynomial import Polynomial

from railax._problem.batches import WarmStart
from railax._problem.case import Case
from railax._railway.scenario import Scenario, Train
from railax._solution.details import details
from railax._solve.answer import solve_or_raise
from railax._supply.loads import Consumption, Loads
from railax._timetable.passages import ByLeg

# Sample k has a supplement of k² times this, over the flat-out time. Near flat out the energy falls
# with the square root of the supplement, and so it is smooth in k.
_SUPPLEMENT = 0.025
_SPARE = 0.05  # s over the flat-out time in sample 0, since the solver needs some room
_DEGREE = 5  # the highest, of the polynomial through the samples' energies


@dataclass(frozen=True, eq=False)
class LegRuns:
    """The least-energy runs of one kind of leg, with a row for each whole second of running time.

    Attributes:
        shortest: The running time of the first row.
        power: The mean watts of the traction in each second from the departure, and then 0.
        position: Where the train is in the middle of that second.
    """

    shortest: int
    power: Float[ndarray, "rows seconds"]
    position: Float[ndarray, "rows seconds"]

    @property
    def longest(self) -> int:
        """The running time of the last row."""
        return self.shortest + len(self.power) - 1

    def row(self, seconds: Float[ndarray, "*times"]) -> Int[ndarray, "*times"]:
        """Return the row that is nearest to each running time."""
        return np.rint(seconds).astype(int).clip(self.shortest, self.longest) - self.shortest


def tabulate_runs(case: Case, shortest: ByLeg, longest: ByLeg) -> list[LegRuns]:
    """Return a table for each leg of a case, which covers the running times between two bounds.

    The legs of trains that differ only in when they run share their tables.
    """
    passages, kinds = case.passages, case.kinds
    # Each leg is known by the same leg of the first train of its kind.
    train = passages.train[passages.legs[0]]
    first_leg = passages.leg[passages.first]
    model = np.take(kinds.first_trains, kinds.of_train)[train]
    alike = np.arange(len(train)) - first_leg[train] + first_leg[model]
    least, most = np.full(len(train), np.inf), np.zeros(len(train))
    np.minimum.at(least, alike, shortest)
    np.maximum.at(most, alike, longest)

    flat_out = np.diff(case.fastest[passages.legs], axis=0)[0]
    distinct = np.unique(alike)
    first, last = (_sample_number(each[distinct], flat_out[distinct]) for each in (least, most))
    first = np.floor(first)
    last = np.maximum(np.ceil(last), first + 1)
    samples = _solve_samples(case, train[distinct], first, last)
    tables = {
        leg: _blend(own, round(least[leg]), round(most[leg]), flat_out[leg])
        for leg, own in zip(distinct.tolist(), samples, strict=True)
    }
    return [tables[leg] for leg in alike.tolist()]


def _sample_number(seconds: ndarray, flat_out: ndarray | float) -> ndarray:
    """Return the number, which need not be whole, of the sample that has each running time."""
    return np.sqrt(np.maximum((seconds - _SPARE) / flat_out - 1, 0.0) / _SUPPLEMENT)


def _solve_samples(
    case: Case, train: Int[ndarray, " legs"], first: ByLeg, last: ByLeg
) -> list[list[Consumption]]:
    """Solve every leg of some trains at each sample from its `first` to its `last`.

    A copy of a train has one sample of each of its legs. A leg that needs fewer than the others
    repeats its last, which costs nothing, since legs that are alike are solved once.
    """
    copies = [
        (k, np.minimum(first[train == k] + copy, last[train == k]))
        for k in np.unique(train).tolist()
        for copy in range(int((last - first)[train == k].max()) + 1)
    ]
    scenario = _each_alone(case.scenario, [k for k, _ in copies])
    samples = Case.of(scenario, case.engine.applied_to(scenario))
    passages, number = samples.passages, np.concatenate([own for _, own in copies])
    start, end = passages.legs
    seconds = (samples.fastest[end] - samples.fastest[start]) * (1 + _SUPPLEMENT * number**2)
    elapsed = passages.spread(end, seconds + _SPARE) + samples.graph.dwell
    samples = samples.with_times(np.cumsum(elapsed)[passages.timed])
    solved = details(solve_or_raise(samples, warm_start=WarmStart()))

    fleet = solved.metering.fleet
    assert fleet is not None
    bounds = solved.trajectory.path.leg.searchsorted(np.arange(len(start) + 1))
    leg = np.concatenate([np.flatnonzero(train == k) for k, _ in copies])
    found: list[dict[float, Consumption]] = [{} for _ in train]
    for j, cells in enumerate(itertools.starmap(slice, itertools.pairwise(bounds))):
        found[leg[j]][number[j]] = fleet.take(cells, passages.train[start[j]])
    return [list(own.values()) for own in found]


def _each_alone(scenario: Scenario, trains: Sequence[int]) -> Scenario:
    """Return copies of some trains that nothing keeps apart, with a time at each call and no other.

    The times are placeholders.
    """

    def copy(number: int, train: Train) -> Train:
        calls = scenario.line._in_order(
            train, {train.origin: 0, **train.stops, train.destination: 0}
        )
        return replace(
            train,
            name=f"{train.name} ({number})",
            times=dict.fromkeys(calls, 0.0),
            windows={},
            arrival_windows={},
            duration=None,
            arrive_by=False,
        )

    copies = tuple(copy(number, scenario.trains[k]) for number, k in enumerate(trains))
    line = replace(scenario.line, single_track=(), loops=())
    return replace(scenario, line=line, trains=copies, separation=None, connections=())


def _blend(samples: Sequence[Consumption], shortest: int, longest: int, flat_out: float) -> LegRuns:
    """Make a leg's table from its samples, the quickest first."""
    time = np.stack([each.time - each.time[0, 0] for each in samples])
    sampled, seconds = time[:, 1, -1], np.arange(shortest, longest + 1.0)
    weights = np.transpose([np.interp(seconds, sampled, one) for one in np.eye(len(samples))])
    time = np.tensordot(weights, time, 1)
    speed, energy, steady = (
        np.tensordot(weights, [getattr(each, name) for each in samples], 1)
        for name in ("speed", "energy", "steady")
    )

    # The energy is convex in the running time, so a blend takes too much. Its traction gives way.
    totals, degree = [each.energy.sum() for each in samples], min(len(samples) - 1, _DEGREE)
    curve = Polynomial.fit(_sample_number(sampled, min(flat_out, sampled[0])), totals, degree)
    wanted = curve(_sample_number(time[:, 1, -1], min(flat_out, sampled[0])))
    traction = energy.clip(0)
    share = traction / traction.sum(axis=1, keepdims=True).clip(1.0)
    energy += share * (wanted - energy.sum(axis=1))[:, None]

    rows, cells = energy.shape
    runs = Consumption(
        np.arange(rows).repeat(cells),
        np.tile(samples[0].position, rows),
        np.hstack(list(time)),
        np.hstack(list(speed)),
        energy.ravel(),
        steady.ravel(),
        np.zeros(rows),
        time[:, 1, -1],
        np.zeros(rows),
    )
    loads = Loads.of(runs, longest + 1)
    return LegRuns(shortest, loads.power, loads.position)
