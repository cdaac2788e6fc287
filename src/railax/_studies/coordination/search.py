"""The search for a coordinated timetable, in which each train in turn takes its best times.

One turn for every train is a *sweep*. A turn considers every combination of moves at once, so it
steps over the many local optima that lie a few seconds apart. The loads are those of tabulated
runs, so the figures here are estimates, which a solve of the times then replaces.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from numpy import ndarray
from numpy.lib.stride_tricks import sliding_window_view

from railax._railway.horizon import Horizon, steps_in
from railax._solution.details import Details
from railax._studies.coordination.moves import ByMove, Candidates, Journey, cheapest_moves
from railax._studies.coordination.prices import BySecond, prices_for
from railax._studies.coordination.runs import LegRuns
from railax._supply.figures import Seconds
from railax._supply.loads import Loads, LoadTable
from railax._supply.network import Network
from railax._timetable.passages import EventTimes

REACH = 20  # s: the most by which one turn moves a call

# The levels of power, as shares of a train's most in braking and in traction. The network is solved
# at a few, and a penalty on the peak, which bends more sharply, is worked out at more.
_SOLVED_LEVELS = np.array([-1.0, -0.4, 0.0, 0.4, 1.0])
_LEVELS = np.linspace(-1, 1, 11)
_INERTIA = 10.0  # J for each second of a move, so that a train which gains nothing stays
_SIGHT = 3 * REACH  # s before and after a journey in which its power is priced
_ATTRACTION = 0.1  # the weight of the blurred price, for a train that looks further
_DOUBLING = 0.1  # the share of the aim by which a power is over it, where the penalty doubles
_PADDING = _SIGHT + 2  # s before the first train and after the last


@dataclass(frozen=True)
class Figures:
    """The figures at the substations by which two timetables are compared."""

    collapses: int  # the seconds in which the supply cannot carry the trains
    peak: float  # W
    net_kwh: float  # drawn less returned

    @classmethod
    def of(cls, seconds: Seconds) -> "Figures":
        net_kwh = seconds.kwh(seconds.supplied).sum()
        return cls(int(seconds.failed.sum()), float(seconds.drawn.max()), float(net_kwh))

    def rank(self, max_peak: float) -> tuple[float, ...]:
        """Return a key by which the better of two timetables is the lower."""
        return self.collapses, max(self.peak - max_peak, 0.0), self.net_kwh


@dataclass(frozen=True)
class PeakPenalty:
    """A cost on the total power that is drawn above an aim, in watts."""

    aim: float
    weight: float  # of each watt above it, against 1 for a watt of energy

    def __call__(self, drawn: BySecond) -> BySecond:
        excess = np.maximum(drawn - self.aim, 0.0)
        return self.weight * excess * (1 + excess / (_DOUBLING * self.aim))


@dataclass(eq=False)
class Search:
    """A timetable under search, with its loads. Each turn changes it in place.

    Attributes:
        network: The supply.
        journeys: Each train's events, and what bounds them.
        runs: The table of each leg.
        auxiliary: The watts of each train's auxiliaries.
        cycle: The whole seconds after which the service repeats, or None.
        start: The time of each event before the search.
        time: Its time now.
        loads: Each train's load at those times.
        drawn: The total that the substations give in each second.
        first: The number on the clock of the first of those seconds.
    """

    network: Network
    journeys: Sequence[Journey]
    runs: Sequence[LegRuns]
    auxiliary: Float[ndarray, " trains"]
    cycle: int | None
    start: EventTimes
    time: EventTimes
    loads: Loads
    drawn: Float[ndarray, " seconds"]
    first: int = 0

    @classmethod
    def of(cls, solved: Details, journeys: Sequence[Journey], runs: Sequence[LegRuns]) -> "Search":
        """Start from the times and the loads of a solution."""
        metering = solved.metering
        fleet, supply = metering.fleet, metering.scenario.supply
        assert fleet is not None
        assert supply is not None
        loads = Loads.of(fleet, math.ceil((fleet.end - fleet.start).max()) + 2)
        cycle = None if metering.cycle is None else steps_in(metering.cycle)
        time, auxiliary = solved.trajectory.time, np.asarray(fleet.auxiliary)
        fixed = Network.of(supply), journeys, runs, auxiliary, cycle, time
        search = cls(*fixed, time.copy(), loads, np.zeros(0))
        search._record(metering.seconds)
        return search

    def measure(self) -> Figures:
        """Solve the whole network for the present loads, and return the figures."""
        loads, repeats = self.loads, self.cycle is not None
        ends = loads.first + loads.is_running.shape[1] - loads.is_running[:, ::-1].argmax(axis=1)
        horizon = Horizon.of(np.transpose([loads.first, ends]).tolist(), self.cycle)
        loads = Loads._make(each[:, : horizon.journey] if each.ndim > 1 else each for each in loads)
        seconds = Seconds.of(self.network, LoadTable.of(loads, horizon, repeats), 1.0, repeats)
        self._record(seconds)
        return Figures.of(seconds)

    def _record(self, seconds: Seconds) -> None:
        """Keep the total that is drawn in each second, which the turns then keep up to date."""
        drawn = np.where(seconds.failed, seconds.power.sum(axis=1), seconds.drawn)
        padding = _PADDING if self.cycle is None else 0
        self.drawn, self.first = np.pad(drawn, padding), int(seconds.time[0]) - padding

    def take_turn(self, train: int, penalty: PeakPenalty, looks_further: bool) -> None:
        """Move one train to the times at which it costs least, with the others as they are.

        If it `looks_further`, it is also drawn towards a gain that it cannot reach by itself.
        """
        journey = self.journeys[train]
        runs, now = self.runs[journey.legs.start : journey.legs.stop], self.time[journey.calls]
        seconds = range(math.floor(now[0]) - _SIGHT, math.ceil(now[-1]) + _SIGHT)
        levels, net, added = self._prices(train, runs, seconds)
        index = np.arange(seconds.start - self.first, seconds.stop - self.first) % len(self.drawn)
        before = _at_power(added, levels, self._traction(train, seconds))
        price = net + penalty((self.drawn[index] - before)[:, None] + added)
        if looks_further:
            price += _ATTRACTION * (_blurred(net) - net)

        # Whole seconds come first, since they can be published as they are.
        whole = np.append(np.rint(now[:-1]), np.rint(now[0]) + now[-1] - now[0])
        for middle in whole, now:
            candidates = middle[:, None] + np.arange(-REACH, REACH + 1.0)[None]
            cost = _leg_costs(journey, runs, candidates, price, levels, seconds.start)
            cost += _INERTIA * np.abs(candidates - self.start[journey.calls, None])[:-1, :, None]
            moves = cheapest_moves(np.where(journey.allowed(self.time, candidates), cost, np.inf))
            if moves is not None:
                break
        assert moves is not None  # since it may always stay as it is
        calls = candidates[np.arange(len(moves)), moves]
        if np.array_equal(calls, now):
            return
        journey.move(self.time, calls)
        self._reload(train, runs, calls)
        after = _at_power(added, levels, self._traction(train, seconds))
        np.add.at(self.drawn, index, after - before)

    def _prices(
        self, train: int, runs: Sequence[LegRuns], seconds: range
    ) -> tuple[Float[ndarray, " levels"], BySecond, BySecond]:
        """Return some rising levels of a train's traction, and both its `Prices` at them."""
        braking = max(-min(each.power.min() for each in runs), 0.0)
        traction = max(*(each.power.max() for each in runs), 1.0)
        solved, levels = (
            np.unique(shares * np.where(shares < 0, braking, traction))
            for shares in (_SOLVED_LEVELS, _LEVELS)
        )
        watts = solved + self.auxiliary[train]
        prices = prices_for(self.network, self.loads, train, seconds, watts, self.cycle)
        over_idle = (_weights(solved, levels) - _weights(solved, np.zeros(1))).T
        return levels, prices.net @ over_idle, prices.drawn @ over_idle

    def _traction(self, train: int, seconds: range) -> Float[ndarray, " seconds"]:
        """Return the watts of a train's traction in some seconds, which cover its journey."""
        running = np.flatnonzero(self.loads.is_running[train])
        power = np.zeros(len(seconds))
        own = self.loads.power[train, running] - self.auxiliary[train]
        power[int(self.loads.first[train]) - seconds.start + running] = own
        return power

    def _reload(self, train: int, runs: Sequence[LegRuns], calls: Float[ndarray, " calls"]) -> None:
        """Put a train's tabulated runs between some calls in place of its loads."""
        loads, seconds = self.loads, np.diff(calls) - self.journeys[train].stands
        loads.first[train] = round(calls[0])
        starts = (np.rint(calls) - loads.first[train]).astype(int)
        loads.is_running[train] = np.arange(loads.power.shape[1]) < starts[-1]
        loads.power[train] = self.auxiliary[train] * loads.is_running[train]
        for table, start, running in zip(runs, starts[:-1], seconds, strict=True):
            row = table.row(np.array(running))
            length = min(table.shortest + row, starts[-1] - start)
            loads.power[train, start : start + length] += table.power[row, :length]
            loads.position[train, start:] = table.position[row, -1]
            loads.position[train, start : start + length] = table.position[row, :length]


def _leg_costs(
    journey: Journey,
    runs: Sequence[LegRuns],
    candidates: Candidates,
    price: BySecond,
    levels: Float[ndarray, " levels"],
    first: int,
) -> ByMove:
    """Return the joules that each leg costs between any two candidate times.

    `price` starts at the second that is numbered `first`.
    """
    price = np.pad(price, ((0, max(each.longest for each in runs)), (0, 0)))
    moves, costs = candidates.shape[1], []
    running_times = journey.running_times(candidates)
    for table, departures, seconds in zip(runs, candidates[:-1], running_times, strict=True):
        start, length = round(departures[0]) - first, table.power.shape[1]
        windows = sliding_window_view(price[start : start + moves + length - 1], length, axis=0)
        by_row = np.tensordot(windows, _weights(levels, table.power), ((2, 1), (1, 2)))
        costs.append(np.take_along_axis(by_row, table.row(seconds), axis=1))
    return np.stack(costs)


def _blurred(price: BySecond) -> BySecond:
    """Return the mean price around each second, in which the nearest seconds count most."""
    kernel = np.bartlett(2 * _SIGHT + 1) / _SIGHT
    padded = np.pad(price, ((_SIGHT, _SIGHT), (0, 0)), mode="edge")
    return np.transpose([np.convolve(each, kernel, "valid") for each in padded.T])


def _weights(levels: Float[ndarray, " levels"], power: ndarray) -> ndarray:
    """Return the weight of each level in the linear interpolation to each power, on a last axis."""
    place = np.interp(power, levels, np.arange(len(levels)))
    below = np.minimum(place.astype(int), len(levels) - 2).ravel()
    weights, each = np.zeros((place.size, len(levels))), np.arange(place.size)
    weights[each, below + 1] = place.ravel() - below
    weights[each, below] = 1 - (place.ravel() - below)
    return weights.reshape(*place.shape, -1)


def _at_power(
    price: BySecond, levels: Float[ndarray, " levels"], power: Float[ndarray, " seconds"]
) -> Float[ndarray, " seconds"]:
    """Return the price in each second at that second's power."""
    return np.asarray((price * _weights(levels, power)).sum(axis=1))
