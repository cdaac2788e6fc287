"""Optimality cuts: planes below each leg's energy, as a function of the times of its sections.

Each optimum of a leg gives one, from its exact prices. Here a *section* runs from each passage to
the next, whether or not the solver cut the run there.
"""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from railax._driving.forces import psi
from railax._problem.case import Case
from railax._problem.optimum import Optimum
from railax._timetable.arcs import Arcs, Kind
from railax._timetable.passages import EventTimes
from railax._timetable.program import Term, TimeProgram, Variables

_FLAT_OUT = 1.002  # times its least, within which a section is driven flat out
_SAME = 1e-3  # relative: prices that differ by less differ by the barrier's noise
_NEW = 2e-4  # of a leg's energy, by which a plane must raise its others to join them

_BySection = Float[ndarray, " sections"]


class Sample(NamedTuple):
    """The optimum of one leg, in the units of the cost."""

    energy: float
    time: _BySection
    price: _BySection


def samples_of(optimum: Optimum) -> list[Sample]:
    """Split a fleet's optimum into a sample for each leg."""
    time, price = _section_times(optimum.case, optimum.time), optimum.section_price
    legs = zip(optimum.leg_energy.tolist(), *optimum.case.passages.legs.tolist(), strict=True)
    return [Sample(energy, time[start:end], price[start:end]) for energy, start, end in legs]


def _section_times(case: Case, time: EventTimes) -> _BySection:
    return time[case.passages.arrival[1:]] - time[: len(case.passages) - 1]


class OptimalityCuts:
    """The planes of each kind of leg, and those that the master is given for each leg."""

    def __init__(self, case: Case, begun: Collection[int] = ()) -> None:
        """Sort a case's legs into kinds. A leg that has already `begun` is like no other."""
        self._case, parameters, passages = case, case.parameters, case.passages
        self._sections = [slice(*ends) for ends in passages.legs.T.tolist()]
        self._least = np.diff(case.fastest)
        self._drag = np.array(parameters.forces.davis) * parameters.weight[None]
        self._chosen: list[list[int]] = [[] for _ in self._sections]
        # Legs that differ only in when they run are of one kind, named by the first of them.
        self.kind: list[int] = []
        kinds: dict[tuple[str, bool, bytes], int] = {}
        speeds = parameters.lowest_speed, parameters.highest_speed, parameters.speed_penalty
        for leg, (start, end) in enumerate(passages.legs.T.tolist()):
            own = np.stack([each[start : end + 1] for each in (parameters.position, *speeds)])
            train = case.scenario.trains[passages.train[start]]
            free = train._ends_free and end in passages.last
            key = train.stock, free, own.tobytes()
            self.kind.append(leg if leg in begun else kinds.setdefault(key, leg))
        self._samples: dict[int, list[Sample]] = {kind: [] for kind in self.kind}

    def learn(self, optimum: Optimum) -> None:
        """Add a plane from each leg of an optimum of the whole fleet."""
        for leg, sample in enumerate(samples_of(optimum)):
            self.add(leg, sample)
        self.tighten(optimum.time)

    def add(self, leg: int, sample: Sample, to: Iterable[int] = ()) -> None:
        """Add a sample to a leg's kind, and give its plane at once `to` some legs."""
        own, (energy, time, price) = self._sections[leg], sample
        # Where a train starts or stops flat out, a second more saves at most some resistance.
        # So the master gains nothing by a crawl there, in place of a wait at the stop.
        top = 2 * np.diff(self._case.position[own.start : own.stop + 1]) / time.clip(1e-9)
        drag = psi(self._drag[:, self._case.passages.train[own.start], None], top)
        ends = _at_the_ends(time <= _FLAT_OUT * self._least[own])
        price = _level_prices(np.where(ends, np.minimum(price, drag), price))
        samples = self._samples[self.kind[leg]]
        for other in to:
            self._chosen[other].append(len(samples))
        samples.append(Sample(energy, time, price))

    def tighten(self, time: EventTimes) -> None:
        """Give each leg the highest plane at these times, unless it has one nearly as high."""
        seconds, planes = _section_times(self._case, time), self._planes()
        for own, chosen, (height, price) in zip(self._sections, self._chosen, planes, strict=True):
            energy = height - price @ seconds[own]
            best = int(np.argmax(energy))
            if energy[best] - energy[chosen].max(initial=-np.inf) > _NEW * abs(energy[best]):
                chosen.append(best)

    def cost(self, time: EventTimes) -> float:
        """Return the fleet's cost at these times, as the master's planes have it."""
        return float(self.energies(time).sum() + self._case.parameters.clock_rate @ time)

    def energies(self, time: EventTimes) -> Float[ndarray, " legs"]:
        """Return each leg's energy at these times, as the master's planes have it."""
        seconds, planes = _section_times(self._case, time), self._chosen_planes()
        legs = zip(self._sections, planes, strict=True)
        return np.array([(height - price @ seconds[own]).max() for own, (height, price) in legs])

    def add_to(self, program: TimeProgram, energies: Variables, unit: float) -> None:
        """Add a row to a program for each chosen plane, given each leg's energy in `unit`s."""
        heights, prices = zip(*self._chosen_planes(), strict=True)
        leg = np.repeat(np.arange(len(heights)), list(map(len, heights)))
        start, end = self._case.passages.legs[:, leg]
        plane = np.repeat(np.arange(len(leg)), end - start)
        section = np.arange(len(plane)) + (end - np.cumsum(end - start))[plane]
        arrival = self._case.passages.arrival[section + 1]
        program.add_weighted_sums(
            Arcs.of(Kind.RUN, section, arrival, np.zeros(len(section))),
            np.concatenate(prices, axis=None) / unit,
            plane,
            np.concatenate(heights) / unit,
            Term(energies[leg]),
        )

    def _chosen_planes(self) -> list[tuple[Float[ndarray, " _"], Float[ndarray, "_ _"]]]:
        pairs = zip(self._planes(), self._chosen, strict=True)
        return [(height[chosen], price[chosen]) for (height, price), chosen in pairs]

    def _planes(self) -> list[tuple[Float[ndarray, " _"], Float[ndarray, "_ _"]]]:
        """Return, for each leg, its planes' heights at zero time and their prices.

        A plane is lowered until it is above no sample. It might otherwise be, where time must be
        lost and the energy is not convex.
        """
        planes = {}
        for kind, samples in self._samples.items():
            energy, time, price = map(np.array, zip(*samples, strict=True))
            planes[kind] = (price @ time.T + energy).min(axis=1), price
        return [planes[kind] for kind in self.kind]


def _at_the_ends(flags: Bool[ndarray, " sections"]) -> Bool[ndarray, " sections"]:
    """Keep only the unbroken runs of flags that touch the start or the end."""
    return np.logical_and.accumulate(flags) | np.logical_and.accumulate(flags[::-1])[::-1]


def _level_prices(price: _BySection) -> _BySection:
    """Give one price to neighbours that all but agree, so that the time between drops out."""
    starts = np.append(True, np.abs(price[1:] - price[:-1]) > _SAME * np.abs(price).max())
    return price[starts][starts.cumsum() - 1]
