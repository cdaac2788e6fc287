"""Optimality cuts: planes below each leg's energy, as a function of the times of its sections.

Each optimum of a leg gives a plane, from its exact prices. The first come from a *survey*, which
drives each kind of leg in a range of times. Here a *section* runs from each passage to the next,
whether or not the solver cut the run there.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from railax._driving.forces import psi
from railax._problem.case import Case
from railax._problem.optimum import Optimum
from railax._problem.options import Options, SearchLimits
from railax._railway.train import Train
from railax._runtime import progress
from railax._solve.solve_case import never_retry, solve_case
from railax._timetable.arcs import Arcs, Kind
from railax._timetable.bounds import TimeBounds
from railax._timetable.passages import EventTimes
from railax._timetable.program import Term, TimeProgram, Variables

_FLAT_OUT = 1.002  # a section within this factor of its least time counts as driven flat out
_SAME = 1e-3  # relative: prices that differ by less differ by the barrier's noise
_NEW = 2e-4  # a leg takes a new plane only if that raises its estimated energy by this share

# The survey drives legs at a geometric ladder of running times, on which a leg with the supplement
# s is at the *rung* log(knee + s) / log(ratio). Each leg is given the planes at these steps from
# the rung that it has without separation, since most legs stay near to that.
_KNEE, _RATIO = 0.03, 1.17
_STEPS = np.array([-12, -7, -4, -2, -1, 1, 2, 4, 7])
_LEAST, _MOST = 0.004, 2.0  # the range of supplements that is surveyed
_LOWEST = math.ceil(math.log(_KNEE + _LEAST) / math.log(_RATIO))  # the lowest rung
_STRIDE = 4  # rungs between those that a large case solves
_BATCHES = 3.9  # batches in each of a large case's fleets of probes, since they never pack full

_BySection = Float[ndarray, " sections"]


class LegOptimum(NamedTuple):
    """The optimum of one leg: its cost, and the time and the price of each of its sections."""

    energy: float
    time: _BySection
    price: _BySection


def samples_of(optimum: Optimum) -> list[LegOptimum]:
    """Split a fleet's optimum into a sample for each leg."""
    time, price = _section_times(optimum.case, optimum.time), optimum.section_price
    legs = zip(optimum.leg_energy.tolist(), *optimum.case.passages.legs.tolist(), strict=True)
    return [LegOptimum(energy, time[start:end], price[start:end]) for energy, start, end in legs]


def _section_times(case: Case, time: EventTimes) -> _BySection:
    """Return the seconds from each passage to the arrival at the next, at these event times."""
    return time[case.passages.arrival[1:]] - time[: len(case.passages) - 1]


class OptimalityCuts:
    """The planes below the energy of each kind of leg, and the subset chosen for each leg.

    Only a leg's chosen planes go into the master problem, which keeps that small.
    """

    def __init__(self, case: Case, begun: Collection[int] = ()) -> None:
        """Sort a case's legs into kinds. A leg that has already `begun` is like no other."""
        self._case = case
        parameters, passages = case.parameters, case.passages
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
        self._samples: dict[int, list[LegOptimum]] = {kind: [] for kind in self.kind}

    def learn(self, optimum: Optimum) -> None:
        """Add a plane from each leg of an optimum of the whole fleet."""
        for leg, sample in enumerate(samples_of(optimum)):
            self.add(leg, sample)
        self.tighten(optimum.time)

    def add(self, leg: int, sample: LegOptimum, to: Iterable[int] = ()) -> None:
        """Add a sample's plane to the kind of a `leg`, and choose it for the legs in `to`."""
        own, time, price = self._sections[leg], sample.time, sample.price
        # Where a train starts or stops flat out, a second more saves at most some resistance.
        # The price is capped at that, so the master gains nothing by a crawl in place of a wait.
        top = 2 * np.diff(self._case.position[own.start : own.stop + 1]) / time.clip(1e-9)
        drag = psi(self._drag[:, self._case.passages.train[own.start], None], top)
        ends = _at_the_ends(time <= _FLAT_OUT * self._least[own])
        price = _level_prices(np.where(ends, np.minimum(price, drag), price))
        samples = self._samples[self.kind[leg]]
        for other in to:
            self._chosen[other].append(len(samples))
        samples.append(LegOptimum(sample.energy, time, price))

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
        """Return, for each leg, the heights and the prices of only its chosen planes."""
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
    """Give one price to neighbouring sections whose prices all but agree.

    The time of the passage between them then drops out of the plane, which makes its row sparser.
    """
    starts = np.append(True, np.abs(price[1:] - price[:-1]) > _SAME * np.abs(price).max())
    return price[starts][starts.cumsum() - 1]


class _Probe(NamedTuple):
    """A kind of leg, to be driven by itself in the running time of one rung."""

    kind: int
    rung: int
    seconds: float


def survey(alone: Optimum, bounds: TimeBounds, cuts: OptimalityCuts, limits: SearchLimits) -> None:
    """Add the first planes to the `cuts`, by driving each kind of leg in a range of times.

    Each leg gets the planes of some rungs around the one that it has in `alone`, the optimum
    without separation.

    A large case solves only every few rungs, and interpolates the others. A rung that is not
    solved in time, or at all, is left out, which only weakens the bound.
    """
    case = alone.case
    wanted, stride = _wanted_rungs(alone, bounds, cuts), _STRIDE if case.is_large else 1
    least = case.flat_out_times.tolist()

    def neighbours(kind: int, rung: int) -> list[_Probe]:
        """Return the probes that are solved on either side of a rung, or the one that is on it."""
        below = rung - (rung - _LOWEST) % stride
        rungs = [rung] if below == rung else [below, below + stride]
        return [_Probe(kind, each, least[kind] * (1 + _supplement(each))) for each in rungs]

    # Legs with much the same supplement take about as many iterations, so they go together.
    probes = {probe for kind, rung in wanted for probe in neighbours(kind, rung)}
    samples = dict(
        _solve_probes(case, sorted(probes, key=lambda each: (each.rung, each.kind)), limits)
    )
    for (kind, rung), legs in wanted.items():
        known = [samples.get(probe) for probe in neighbours(kind, rung)]
        if len(known) == 1 and known[0]:
            cuts.add(kind, known[0], legs)
        elif known[0] and known[-1]:
            spare = least[kind] * _supplement(rung)
            cuts.add(kind, _interpolate(known[0], known[-1], least[kind], spare), legs)


def _supplement(rung: int) -> float:
    """Return the supplement of a rung, as a share of the flat-out time."""
    return _RATIO**rung - _KNEE


def _wanted_rungs(
    alone: Optimum, bounds: TimeBounds, cuts: OptimalityCuts
) -> dict[tuple[int, int], list[int]]:
    """Map each pair of a kind of leg and a rung to the legs that want its plane."""
    case, time = alone.case, alone.time
    start, end = case.passages.legs
    least, arrival = case.flat_out_times, case.passages.arrival[end]
    own, longest = (
        np.log(_KNEE + (seconds / least - 1).clip(_LEAST, _MOST)) / np.log(_RATIO)
        for seconds in (
            time[arrival] - time[start],
            bounds.latest[arrival] - bounds.earliest[start],
        )
    )
    rungs = np.minimum(own.round()[:, None] + _STEPS[None], np.ceil(longest)[:, None]).clip(_LOWEST)
    wanted = defaultdict(list)
    for leg, (kind, row) in enumerate(zip(cuts.kind, rungs.astype(int).tolist(), strict=True)):
        for rung in sorted(set(row)):
            wanted[kind, rung].append(leg)
    return wanted


def _solve_probes(
    case: Case, probes: list[_Probe], limits: SearchLimits
) -> Iterator[tuple[_Probe, LegOptimum]]:
    """Yield the optimum of each probe that can be solved in time."""
    fleets = list(_fleets(case, probes))
    options = Options(deadline=limits.deadline)
    for done, group in enumerate(fleets):
        if limits.seconds_left <= 0:
            return
        progress.report(f"{done} of {len(fleets)} groups of legs surveyed")
        trains = tuple(_probe_train(case, probe) for probe in group)
        scenario = replace(case.scenario, trains=trains, connections=())
        engine = case.engine.applied_to(scenario)
        fleet = Case.of(scenario, engine, separated=False, padding=case.padding)
        result = solve_case(fleet, options, give_up=never_retry)
        for k, sample in enumerate(samples_of(result.optimum) if result.succeeded else []):
            yield group[k], _carry_to_leg(case, group[k].kind, fleet, k, sample)


def _interpolate(quicker: LegOptimum, slower: LegOptimum, least: float, spare: float) -> LegOptimum:
    """Interpolate a leg's optimum at `spare` seconds over its `least` time.

    The energy is taken as a cubic in the logarithm of the spare time, through the two samples and
    with the slopes that their prices give.
    """
    from scipy.interpolate import CubicHermiteSpline  # which is slow to import

    spares = np.array([quicker.time.sum(), slower.time.sum()]) - least
    prices = np.array([np.median(quicker.price), np.median(slower.price)])
    energy = CubicHermiteSpline(np.log(spares), [quicker.energy, slower.energy], -prices * spares)
    time = quicker.time + (slower.time - quicker.time) * (spare - spares[0]) / np.ptp(spares)
    price = np.full(len(time), -energy(np.log(spare), 1) / spare)
    return LegOptimum(float(energy(np.log(spare))), time, price)


def _fleets(case: Case, probes: list[_Probe]) -> Iterator[list[_Probe]]:
    """Group the probes into fleets, each of which fits the program that the orders share."""
    links = np.bincount(case.layout.leg)
    room, used = _links_per_fleet(case), 0
    fleet: list[_Probe] = []
    for probe in probes:
        if fleet and used + links[probe.kind] > room:
            yield fleet
            fleet, used = [], 0
        fleet.append(probe)
        used += links[probe.kind]
    yield fleet


def _links_per_fleet(case: Case) -> int:
    """Return the links that a fleet of probes may have: one program's, or a few batches'."""
    if case.is_large:
        return int(_BATCHES * case.sizes.batch)
    shape = case.padding.shape or case.layout.shape
    return min(shape.size, shape.unknowns // 2)


def _probe_train(case: Case, probe: _Probe) -> Train:
    """Make a train that runs only one leg, in the probe's time."""
    start, end = case.passages.legs[:, probe.kind]
    train, line = case.scenario.trains[case.passages.train[start]], case.scenario.line
    first, last = case.passages.point[[start, end]].tolist()
    names = {line.points[j].name for j in range(min(first, last), max(first, last) + 1)}
    origin, destination = line.points[first].name, line.points[last].name

    def on_leg(values: Mapping[str, Any], but: str = "") -> dict[str, Any]:
        return {name: value for name, value in values.items() if name in names and name != but}

    return Train(
        train.name,
        train.stock,
        origin,
        destination,
        times={origin: 0.0, destination: float(probe.seconds)},
        speeds=on_leg(train.speeds),
        speed_windows=on_leg(train.speed_windows),
        penalties=on_leg(train.penalties, but=origin),
    )


def _carry_to_leg(case: Case, leg: int, fleet: Case, train: int, sample: LegOptimum) -> LegOptimum:
    """Carry a probe's sample over to the leg that it stands for.

    The leg has more sections, since it has marks at which it releases the blocks behind its start.
    """
    own, short = (
        slice(start, end + 1)
        for start, end in (case.passages.legs[:, leg], fleet.passages.legs[:, train])
    )
    x, flat_out = case.parameters.position[own], case.fastest[own]
    known = np.interp(fleet.parameters.position[short], x, flat_out)
    time = np.diff(np.interp(flat_out, known, np.append(0.0, sample.time.cumsum())))
    price = sample.price[
        (known.searchsorted((flat_out[1:] + flat_out[:-1]) / 2) - 1).clip(0, len(known) - 2)
    ]
    weight = case.parameters.weight[case.passages.train[own.start]] / fleet.parameters.weight[train]
    return LegOptimum(float(weight) * sample.energy, time, weight * price)
