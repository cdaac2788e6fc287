"""The energy and the peak at the substations, when the trains do not keep their times.

Each leg, from one stop to the next, is moved whole by its train's error in the middle of it. So a
run keeps its shape, and never takes more power than it has. A trial is then metered as a plan is.
"""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._numerics.arrays import first_and_last
from railax._railway.names import counted
from railax._runtime.progress import report, stage
from railax._solution.details import Details, details
from railax._solution.metering import Metering
from railax._solution.solution import Solution
from railax._solve.risk.errors import ROUNDED, Thetas
from railax._supply.figures import Bill
from railax._supply.loads import Consumption

_FEWEST_TRIALS, _MOST_TRIALS = 8, 100
_LOADS = 30_000_000  # seconds times nodes, in all the trials together
_ENERGIES = "drawn_kwh", "returned_kwh", "losses_kwh", "burnt_kwh"
_POWERS = "peak_kw", "demand_kw"

_ByLeg = Float[ndarray, " legs"]


@dataclass(frozen=True)
class Spread:
    """A supply's figure as it is planned, with its statistics over the trials.

    All but the first are None if the supply collapses in every trial.

    Attributes:
        planned: The figure with no errors.
        mean: Its mean.
        standard_deviation: Its standard deviation.
        percentile_95: The figure that one trial in twenty exceeds.
    """

    planned: float
    mean: float | None
    standard_deviation: float | None
    percentile_95: float | None


@dataclass(frozen=True, repr=False)
class SupplyRisk:
    """The figures of a `PowerFlow` under timing errors.

    Attributes:
        trials: The number of trials in which the network was solved, which is at most 100.
        collapse_probability: The share of them in which, in some second, no voltage can carry the
            trains. Those trials are left out of the other figures.
        drawn_kwh: The energy that the substations give.
        returned_kwh: The energy that they take back.
        losses_kwh: The heat in the conductor and the substations.
        burnt_kwh: The energy that braking trains burn.
        peak_kw: The highest total that is drawn in one second.
        demand_kw: The highest mean of that total over 900 successive seconds.
        bill: The total for a year in which each day is like the trial, or None with no tariff.

    Examples:
        >>> plan = railax.solve(railax.example("metro"))
        >>> peak = railax.simulate(plan, deviation=10, trials=20).supply.peak_kw
        >>> peak.planned == plan.supply.peak_kw, peak.mean < peak.percentile_95
        (True, True)
    """

    trials: int
    collapse_probability: float
    drawn_kwh: Spread
    returned_kwh: Spread
    losses_kwh: Spread
    burnt_kwh: Spread
    peak_kw: Spread
    demand_kw: Spread
    bill: Spread | None = None

    def __repr__(self) -> str:
        trials, mean = counted(self.trials, "trial"), self.drawn_kwh.mean
        if mean is None:
            return f"<SupplyRisk: a collapse in each of {trials}>"
        return f"<SupplyRisk: {mean:.1f} kWh in {trials}, {self.drawn_kwh.planned:.1f} as planned>"

    def to_dict(self) -> dict[str, Any]:
        """Return the figures as plain data."""
        return asdict(self)


def simulate_supply(
    solution: Solution, theta: Thetas, resets: Int[ndarray, " marks"], trials: int, seed: int
) -> SupplyRisk:
    """Meter a plan that has a supply, in as many of the `trials` as its size allows.

    A train's error starts afresh at each of the passages `resets`, which include its first. Raise
    `InfeasibleError` if the supply cannot carry the plan itself.
    """
    _ = solution.supply  # which warns and raises as it does for the plan
    plan = details(solution).metering
    planned = _figures(plan)
    assert planned is not None
    if plan.fleet is None:
        return _summary(planned, [planned] * min(trials, _MOST_TRIALS))

    # The repeats of a train that are on the line together each have errors of their own.
    cycles = 1 if plan.cycle is None else math.ceil(plan.horizon.journey / plan.horizon.seconds)
    nodes = plan.horizon.slots + plan.seconds.supplied.shape[1]
    affordable = _LOADS // (cycles * plan.horizon.seconds * nodes)
    trials = min(trials, max(affordable, _FEWEST_TRIALS), _MOST_TRIALS)
    legs, outcomes = _Legs.of(details(solution), plan.fleet, theta, resets), []
    draws = np.random.default_rng(seed).standard_normal((trials, cycles, len(legs.start)))
    with stage("Solving the supply under timing errors"):
        for done, shifts in enumerate(legs.shifts(draws)):
            report(f"{done} of {counted(trials, 'trial')} done")
            fleets = [legs.move(own + k * (plan.cycle or 0.0)) for k, own in enumerate(shifts)]
            outcomes.append(_figures(replace(plan, fleet=_joined(fleets), cycles=cycles)))
    return _summary(planned, outcomes)


@dataclass(frozen=True, eq=False)
class _Legs:
    """A fleet's legs, train after train, and how the error of each follows from the one before.

    Attributes:
        fleet: What the trains take, as planned.
        since: The moment before which nothing can change, which is finite only in a re-plan.
        of_cell: The leg of each of the fleet's cells.
        is_first: Whether a leg is its train's first.
        is_under_way: Whether the train is already running it at `since`.
        start: When it starts.
        end: When it ends.
        inherits: Whether its error adds to that of the leg before.
        deviation: The standard deviation of what it adds, in seconds.
    """

    fleet: Consumption
    since: float
    of_cell: Int[ndarray, " cells"]
    is_first: Bool[ndarray, " legs"]
    is_under_way: Bool[ndarray, " legs"]
    start: _ByLeg
    end: _ByLeg
    inherits: Bool[ndarray, " legs"]
    deviation: _ByLeg

    @classmethod
    def of(
        cls, solved: Details, fleet: Consumption, theta: Thetas, resets: Int[ndarray, " marks"]
    ) -> "_Legs":
        """Cut the `fleet` of a solution into legs. The other arguments are `simulate_supply`'s."""
        _, of_cell = np.unique(solved.trajectory.path.as_cells().leg, return_inverse=True)
        first, last = first_and_last(of_cell)
        train = fleet.train[first]
        start, end = np.asarray(fleet.time[0, first]), np.asarray(fleet.time[1, last])
        middle, is_first = (start + end) / 2, np.diff(train, prepend=-1) > 0

        reset_train, reset_time = solved.passages.train[resets], solved.departure[resets]
        afresh = [
            reset_time[(reset_train == k) & (reset_time <= time)].max(initial=solved.since)
            for k, time in zip(train, middle, strict=True)
        ]
        before = np.where(is_first, -np.inf, np.roll(middle, 1))
        deviation = theta[train] * np.sqrt(middle - np.maximum(before, afresh))
        is_under_way = is_first & (start <= solved.since + ROUNDED) & (fleet.speed[0, first] > 0)
        columns = is_first, is_under_way, start, end, before >= afresh, deviation
        return cls(fleet, solved.since, of_cell, *columns)

    def shifts(self, draws: Float[ndarray, "*trials legs"]) -> Float[ndarray, "*trials legs"]:
        """Turn standard normal draws into the seconds by which each leg is late.

        A leg starts neither in the past nor before the last one ends, and one that is under way
        stays where it is.
        """
        shifts, error = np.zeros_like(draws), np.zeros(draws.shape[:-1])
        for k in range(len(self.start)):
            error = np.where(self.inherits[k], error, 0.0) + self.deviation[k] * draws[..., k]
            if not self.is_first[k]:
                dwell = max(self.start[k] - self.end[k - 1], 0.0)
                shifts[..., k] = np.maximum(error, shifts[..., k - 1] - dwell)
            elif not self.is_under_way[k]:
                shifts[..., k] = np.maximum(error, min(self.since - self.start[k], 0.0))
        return shifts

    def move(self, shifts: _ByLeg) -> Consumption:
        """Return the fleet with each leg so many seconds later."""
        fleet, is_last = self.fleet, np.roll(self.is_first, -1)
        start = np.where(fleet.start > self.since, fleet.start + shifts[self.is_first], fleet.start)
        time = fleet.time + shifts[self.of_cell][None]
        return fleet._replace(time=time, start=start, end=fleet.end + shifts[is_last])


def _joined(fleets: list[Consumption]) -> Consumption:
    """Make one fleet of several that are of one size."""
    numbered = (own._replace(train=own.train + k * len(own.start)) for k, own in enumerate(fleets))
    return Consumption._make(np.concatenate(each, axis=-1) for each in zip(*numbered, strict=True))


def _figures(metering: Metering) -> dict[str, float] | None:
    """Return a trial's figures by name, with the energies of one cycle, or None for a collapse."""
    flow, tariff = metering.figures, metering.scenario.tariff
    if flow is None:
        return None
    figures = {key: getattr(flow, key) / metering.cycles for key in _ENERGIES}
    figures |= {key: getattr(flow, key) for key in _POWERS}
    if tariff is not None:
        figures["bill"] = Bill.of(tariff, figures["drawn_kwh"], flow.demand_kw, "substations").total
    return figures


def _summary(planned: dict[str, float], outcomes: list[dict[str, float] | None]) -> SupplyRisk:
    """Sum up the trials' figures, which are None where the supply collapsed."""
    carried = [each for each in outcomes if each is not None]

    def spread(key: str) -> Spread:
        if not carried:
            return Spread(planned[key], None, None, None)
        # Differences from the plan leave it to the last digit where there are no errors.
        excess = np.array([each[key] for each in carried]) - planned[key]
        mean, high = float(excess.mean()), float(np.percentile(excess, 95))
        return Spread(planned[key], planned[key] + mean, float(excess.std()), planned[key] + high)

    collapses = (len(outcomes) - len(carried)) / len(outcomes)
    return SupplyRisk(len(outcomes), collapses, **{key: spread(key) for key in planned})
