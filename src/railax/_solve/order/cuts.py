"""Planes below each leg's energy, as a function of the times of its sections.

The exact prices of any solve give one for every leg. Here a *section* runs from each passage to
the next, whether or not the solver cut the run there.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray
from scipy import sparse

from railax._driving.forces import psi
from railax._numerics.linear import difference_rows
from railax._problem import optimise
from railax._problem.case import Case
from railax._problem.problem import Outcome
from railax._solve.order.horizon import Horizon

_SAMPLES = 10  # of each kind of leg, before any order is tried
# Supplements over the flat-out time. The samples are evenly spaced in the logarithm of the third
# plus the supplement, which keeps the planes about equally near to the energy.
_LEAST, _MOST, _KNEE = 0.004, 2.0, 0.03
_FLAT_OUT = 1.002  # times its least, within which a section is driven flat out
_SAME = 1e-3  # relative: prices that differ by less differ by the barrier's noise
# By how much of a leg's energy a plane must raise the others, to be kept for that leg, and to be
# given to every leg of its kind.
_NEW, _NEWS = 2e-4, 1e-2

_BySection = Float[ndarray, " sections"]


@dataclass
class _Kind:
    """Legs that differ only in when they run. A plane is its prices, and is as high as the
    samples allow, which matters where time must be lost and the energy is not convex."""

    legs: list[int]
    times: list[_BySection] = field(default_factory=list)  # of each sample
    energies: list[float] = field(default_factory=list)
    prices: list[_BySection] = field(default_factory=list)
    owners: list[list[int]] = field(default_factory=list)  # the legs that have each plane

    @property
    def heights(self) -> Float[ndarray, " planes"]:
        """Where all the times are zero."""
        return (np.array(self.prices) @ np.array(self.times).T + self.energies).min(axis=1)

    def add(
        self, leg: int, time: _BySection, energy: float, price: _BySection, to_all: bool
    ) -> None:
        self.times.append(time)
        self.energies.append(energy)
        rise = np.inf
        if own := [leg in owners for owners in self.owners]:
            rise = energy - (self.heights - np.array(self.prices) @ time).max(
                where=own, initial=-np.inf
            )
        size = abs(energy) + np.abs(price) @ time / 10  # since the energy alone may be zero
        if rise > _NEW * size:
            self.prices.append(price)
            self.owners.append(self.legs if to_all or rise > _NEWS * size else [leg])


class Cuts:
    def __init__(self, case: Case) -> None:
        self._case, parameters = case, case.parameters
        kinds = defaultdict(list)
        columns = parameters.position, parameters.lowest_speed, parameters.highest_speed
        for leg, (start, end) in enumerate(case.passages.legs.T.tolist()):
            own = np.stack([each[start : end + 1] for each in (*columns, parameters.speed_penalty)])
            train = case.scenario.trains[case.passages.train[start]]
            free = train._ends_free and end in case.passages.last
            kinds[train.stock, free, own.tobytes()].append(leg)
        self._kinds = [_Kind(legs) for legs in kinds.values()]

    def learn(self, case: Case, outcome: Outcome, to_all: bool = False) -> None:
        """From an optimum of the same trains with the same stops."""
        passages, layout, time = case.passages, case.layout, case.passage_times(outcome)
        seconds = time[passages.arrival[1:]] - time[: len(passages) - 1]
        leg, live = passages.leg[layout.sections[0, layout.section]], layout.live
        energy = np.bincount(leg, (case.link_weights * outcome.work)[live])
        price = np.bincount(layout.section, outcome.time_price[live]) / np.bincount(layout.section)
        price = price[layout.sections[0].searchsorted(np.arange(len(seconds)), side="right") - 1]
        flat_out = seconds <= _FLAT_OUT * np.diff(self._case.fastest)
        least = np.minimum(price, self._drag_price(seconds))
        for kind in self._kinds:
            for k in kind.legs:
                own = slice(*passages.legs[:, k])
                ends = _at_the_ends(flat_out[own])
                slope = _levelled(np.where(ends, least[own], price[own]))
                kind.add(k, seconds[own], energy[k], slope, to_all)

    def _drag_price(self, seconds: _BySection) -> _BySection:
        """Where a train starts or stops flat out, a second more saves at most some resistance."""
        parameters, train = self._case.parameters, self._case.passages.train[1:]
        top = 2 * np.abs(np.diff(parameters.position)) / np.abs(seconds).clip(1e-9)
        return np.asarray(parameters.weight[train] * psi(parameters.forces.take(train).davis, top))

    def survey(self, horizon: Horizon) -> None:
        """Learn each kind of leg over all the running times that it may have, by timing the legs
        of the whole fleet differently."""
        case, passages = self._case, self._case.passages
        start, end = passages.legs
        least = case.fastest[end] - case.fastest[start]
        most = (horizon.latest[passages.arrival[end]] - horizon.earliest[start]) / least - 1
        rounds = max(-(-_SAMPLES // len(kind.legs)) for kind in self._kinds)
        supplements = np.empty((rounds, len(least)))
        for kind in self._kinds:
            top = np.clip(most[kind.legs].max(), _LEAST, _MOST)
            ladder = np.geomspace(_KNEE + _LEAST, _KNEE + top, _SAMPLES) - _KNEE
            supplements[:, kind.legs] = np.resize(ladder, (rounds, len(kind.legs)))
        for supplement in supplements:
            timed = _timed(case, least * (1 + supplement))
            if (outcome := optimise.run(timed.problem())).succeeded:
                self.learn(timed, outcome, to_all=True)

    def rows(self) -> tuple[sparse.sparray, Int[ndarray, " planes"], Float[ndarray, " planes"]]:
        """A matrix on the events, whose product, plus the energy of a leg, is at least a height."""
        passages = self._case.passages
        leg, height, price = zip(*self._planes(), strict=True)
        sections = np.concatenate([np.arange(*passages.legs[:, k]) for k in leg])
        plane = np.repeat(np.arange(len(leg)), list(map(len, price)))
        shape = len(leg), len(passages) - 1
        prices = sparse.csr_array((np.concatenate(price), (plane, sections)), shape=shape)
        seconds = difference_rows(passages.arrival[1:], np.arange(shape[1]), passages.zero + 1)
        return prices @ seconds, np.array(leg), np.array(height)

    def _planes(self) -> Iterator[tuple[int, float, _BySection]]:
        for kind in self._kinds:
            for owners, height, price in zip(kind.owners, kind.heights, kind.prices, strict=True):
                yield from ((leg, height, price) for leg in owners)


def _at_the_ends(flags: ndarray) -> ndarray:
    return np.logical_and.accumulate(flags) | np.logical_and.accumulate(flags[::-1])[::-1]


def _levelled(price: _BySection) -> _BySection:
    """With one price for neighbours that all but agree, so that the time between them drops out."""
    first = np.flatnonzero(np.abs(np.diff(price, prepend=np.inf)) > _SAME * np.abs(price).max())
    counts = np.diff(first, append=len(price))
    return np.repeat(np.add.reduceat(price, first) / counts, counts)


def _timed(case: Case, running: Float[ndarray, " legs"]) -> Case:
    """With no other rule on the times."""
    passages, (_, end) = case.passages, case.passages.legs
    steps = iter((running + case.parameters.dwell[end]).tolist())
    trains = []
    for train, itinerary in zip(case.scenario.trains, passages.itineraries, strict=True):
        names = (case.scenario.line.points[j].name for j in itinerary.calls)
        clock = itertools.accumulate(itertools.islice(steps, len(itinerary.calls) - 1), initial=0.0)
        times = dict(zip(names, clock, strict=True))
        trains.append(replace(train, times=times, windows={}, arrival_windows={}, duration=None))
    scenario = replace(case.scenario, trains=tuple(trains))
    return Case.of(scenario, case.engine, separated=False, shape=case.layout.shared)
