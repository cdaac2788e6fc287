"""Tables of the power that a leg takes in each second, for each whole running time that it may get.

Each kind of leg is solved at a few running times, which are its *samples*. A run between two of
them spends each share of its energy at a moment between theirs. So it switches off its power at one
moment, as they do, where a mean of their powers would switch half off at two.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray
from numpy.polynomial import Polynomial

from railax._problem.case import Case
from railax._railway.scenario import Scenario
from railax._railway.train import Train
from railax._solution.details import Details, details
from railax._solution.reading import read_solution, read_stats
from railax._solve.solve_case import solve_case
from railax._supply.loads import Consumption
from railax._timetable.passages import ByLeg

# Sample k has a supplement of k² times this, over the flat-out time. Near flat out the energy falls
# with the square root of the supplement, and so it is smooth in k.
_SUPPLEMENT = 0.025
_SPARE = 0.05  # s over the flat-out time in sample 0, since the solver needs some room
_STEPS_PER_SECOND = 8  # in which a sample is read
_TRACE = 1e-4  # the share of a run's energy that may be the solver's noise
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

    @classmethod
    def of(cls, samples: Sequence[Consumption], shortest: int, longest: int) -> "LegRuns":
        """Make a leg's table from its samples, the quickest first.

        Moments are blended as shares of the running time, with weights that are linear in the
        root of the supplement.
        """
        seconds, edges = np.arange(shortest, longest + 1.0), np.arange(longest + 2.0)
        sampled = np.array([each.time[1, -1] - each.time[0, 0] for each in samples])
        known, wanted = (np.sqrt((t - sampled[0] + _SPARE).clip(0)) for t in (sampled, seconds))
        wanted = wanted.clip(known[0], known[-1])
        weights = np.transpose([np.interp(wanted, known, one) for one in np.eye(len(samples))])

        share = np.linspace(0, 1, _STEPS_PER_SECOND * len(edges))
        pairs = zip(samples, sampled, strict=True)
        states = [each.at(each.time[0, 0] + time * share[None]) for each, time in pairs]
        position, energy = np.array(states)[:, :, 0].swapaxes(0, 1)
        elapsed = edges[None] / seconds.clip(1.0)[:, None]
        middle = (elapsed[:, 1:] + elapsed[:, :-1]) / 2
        position = [np.interp(t, share, x) for t, x in zip(middle, weights @ position, strict=True)]

        used, spent = np.zeros(elapsed.shape), share.clip(_TRACE, 1 - _TRACE)
        for sign in 1, -1:  # the traction, and then the regeneration
            so_far = np.cumsum((sign * np.diff(energy, prepend=0.0)).clip(0), axis=1)
            totals = so_far[:, -1]
            moments = [np.interp(spent * own[-1], own, share) for own in so_far]
            # A sample with next to none of this energy has no say in when it is spent.
            say = weights * np.where(totals > _TRACE * totals.max(), 1.0, _TRACE)[None]
            moments = say / say.sum(axis=1)[:, None] @ moments
            curve = Polynomial.fit(known, totals, min(len(known) - 1, _DEGREE), [0, known[-1]])
            total = curve(wanted).clip(0)
            for row, own in enumerate(moments):
                used[row] += sign * total[row] * np.interp(elapsed[row], own, share)
        return cls(shortest, np.diff(used, axis=1), np.array(position))

    @property
    def longest(self) -> int:
        """The running time of the last row."""
        return self.shortest + len(self.power) - 1

    def row(self, seconds: Float[ndarray, "*times"]) -> Int[ndarray, "*times"]:
        """Return the row that is nearest to each running time."""
        return np.rint(seconds).astype(int).clip(self.shortest, self.longest) - self.shortest


def tabulate_runs(case: Case, shortest: ByLeg, longest: ByLeg) -> list[LegRuns | None]:
    """Return a table for each leg of a case, which covers the running times between two bounds.

    The legs of trains that differ only in when they run share their tables. A kind of train that
    cannot be solved at every sample has None for each of its legs.
    """
    passages, kinds = case.passages, case.kinds
    # Each leg is known by the same leg of the first train of its kind.
    train = passages.leg_train
    first_leg = passages.leg[passages.first]
    model = np.take(kinds.first_trains, kinds.of_train)[train]
    alike = np.arange(len(train)) - first_leg[train] + first_leg[model]
    least, most = np.full(len(train), np.inf), np.zeros(len(train))
    np.minimum.at(least, alike, shortest)
    np.maximum.at(most, alike, longest)
    flat_out, tables = case.flat_out_times, {}

    def tabulate(trains: Sequence[int]) -> None:
        """Make the tables of some trains together, or failing that of each one that can be."""
        legs = np.flatnonzero(np.isin(train, trains))
        first = np.floor(_sample_number(least[legs], flat_out[legs]))
        last = np.maximum(np.ceil(_sample_number(most[legs], flat_out[legs])), first + 1)
        samples = _solve_samples(case, train[legs], first, last)
        for leg, own in zip(legs.tolist(), samples or (), strict=False):
            tables[leg] = LegRuns.of(own, round(least[leg]), round(most[leg]))
        if samples is None and len(trains) > 1:
            for each in trains:
                tabulate([each])

    tabulate(kinds.first_trains)
    return [tables.get(leg) for leg in alike.tolist()]


def leg_cells(solved: Details) -> list[Consumption]:
    """Return what each leg of a solution takes from the supply."""
    assert solved.metering.fleet is not None
    return solved.metering.fleet.split(solved.trajectory.path.leg)


def _sample_number(seconds: ndarray, flat_out: ndarray | float) -> ndarray:
    """Return the number, which need not be whole, of the sample that has each running time."""
    return np.sqrt(np.maximum((seconds - _SPARE) / flat_out - 1, 0.0) / _SUPPLEMENT)


def _solve_samples(
    case: Case, train: Int[ndarray, " legs"], first: ByLeg, last: ByLeg
) -> list[list[Consumption]] | None:
    """Solve every leg of some trains at each sample from its `first` to its `last`, or return None.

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
    seconds = samples.flat_out_times * (1 + _SUPPLEMENT * number**2) + _SPARE
    elapsed = passages.spread(passages.legs[1], seconds) + samples.graph.dwell
    result = solve_case(samples.with_times(np.cumsum(elapsed)[passages.timed]))
    if not result.succeeded:
        return None

    solved = details(read_solution(result.optimum, read_stats(result.optimum, 0.0)))
    legs = np.concatenate([np.flatnonzero(train == k) for k, _ in copies])
    found: list[dict[float, Consumption]] = [{} for _ in train]
    for leg, sample, cells in zip(legs, number, leg_cells(solved), strict=True):
        found[leg][sample] = cells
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
