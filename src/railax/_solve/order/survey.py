"""The first planes: each kind of leg is driven in a range of times, as a fleet of short trains."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from railax._problem.case import Case
from railax._problem.problem import Outcome
from railax._railway.scenario import Train
from railax._runtime import progress
from railax._solve.effort import Effort
from railax._solve.optimum import Options, solve_case
from railax._solve.order.cuts import Cuts, Sample, optima
from railax._solve.order.horizon import Horizon

# A leg with the supplement s is on rung log(knee + s) / log(ratio) of a ladder. It is given the
# planes at these steps from its rung without separation, since most legs stay near to that.
_KNEE, _RATIO = 0.03, 1.17
_STEPS = np.array([-12, -7, -4, -2, -1, 1, 2, 4, 7])
_LEAST, _MOST = 0.004, 2.0  # supplements
_BATCHES = 3.9  # in a large case's fleets, which are solved side by side and never quite full


class _Probe(NamedTuple):
    kind: int
    seconds: float
    legs: list[int]  # that want its plane


def survey(case: Case, alone: Outcome, horizon: Horizon, cuts: Cuts, effort: Effort) -> None:
    """Give each leg some planes. A fleet that is not solved in time, or at all, is left out,
    which only weakens the bound."""
    fleets = list(_fleets(case, _probes(case, alone, horizon, cuts)))
    options = Options(give_up=lambda failed: True, deadline=effort.deadline)
    for done, probes in enumerate(fleets):
        if effort.left <= 0:
            return
        progress.report(f"{done} of {len(fleets)} groups of legs surveyed")
        trains = tuple(_train(case, probe) for probe in probes)
        scenario = replace(case.scenario, trains=trains)
        engine = case.engine.applied_to(scenario)
        fleet = Case.of(scenario, engine, separated=False, shape=case.layout.shared)
        result = solve_case(fleet, options)
        for k, sample in enumerate(optima(fleet, result.outcome) if result.succeeded else []):
            kind, legs = probes[k].kind, probes[k].legs
            cuts.add(kind, _on_the_leg(case, kind, fleet, k, sample), legs)


def _probes(case: Case, alone: Outcome, horizon: Horizon, cuts: Cuts) -> list[_Probe]:
    (start, end), time = case.passages.legs, case.event_times(alone)
    least, arrival = case.fastest[end] - case.fastest[start], case.passages.arrival[end]
    own, longest = (
        np.log(_KNEE + (seconds / least - 1).clip(_LEAST, _MOST)) / np.log(_RATIO)
        for seconds in (
            time[arrival] - time[start],
            horizon.latest[arrival] - horizon.earliest[start],
        )
    )
    lowest = np.ceil(np.log(_KNEE + _LEAST) / np.log(_RATIO))
    rungs = np.minimum(own.round()[:, None] + _STEPS[None], np.ceil(longest)[:, None]).clip(lowest)
    wanted = defaultdict(list)
    for leg, (kind, row) in enumerate(zip(cuts.kind, rungs.tolist(), strict=True)):
        for rung in sorted(set(row)):
            wanted[kind, rung].append(leg)
    # Legs with much the same supplement take about as many iterations, so they go together.
    by_rung = sorted(wanted, key=lambda probe: probe[1])
    return [
        _Probe(k, least[k] * (1 + _RATIO**rung - _KNEE), wanted[k, rung]) for k, rung in by_rung
    ]


def _fleets(case: Case, probes: list[_Probe]) -> Iterator[list[_Probe]]:
    """Each fits the program that the orders share."""
    layout = case.layout
    links = np.bincount(case.passages.leg[layout.sections[0, layout.section]])
    room, fleet, used = _room(case), list[_Probe](), 0
    for probe in probes:
        if fleet and used + links[probe.kind] > room:
            yield fleet
            fleet, used = [], 0
        fleet.append(probe)
        used += links[probe.kind]
    yield fleet


def _room(case: Case) -> int:
    """Return the number of links that the shared program holds, or some batches of it."""
    if case.is_large:
        return int(_BATCHES * case.engine.batch_size)
    shape = case.layout.shared or case.layout.shape
    return min(shape.size, shape.blocks * shape.width // 2)


def _train(case: Case, probe: _Probe) -> Train:
    start, end = case.passages.legs[:, probe.kind]
    train, line = case.scenario.trains[case.passages.train[start]], case.scenario.line
    first, last = case.passages.point[[start, end]].tolist()
    names = {line.points[j].name for j in range(min(first, last), max(first, last) + 1)}
    origin, destination = line.points[first].name, line.points[last].name

    def on_it(values: Mapping[str, Any], but: str = "") -> dict[str, Any]:
        return {name: value for name, value in values.items() if name in names and name != but}

    return Train(
        train.name,
        train.stock,
        origin,
        destination,
        times={origin: 0.0, destination: float(probe.seconds)},
        speeds=on_it(train.speeds),
        speed_windows=on_it(train.speed_windows),
        penalties=on_it(train.penalties, but=origin),
    )


def _on_the_leg(case: Case, leg: int, fleet: Case, train: int, sample: Sample) -> Sample:
    """The leg also has marks, at which it releases the blocks behind its start."""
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
    return Sample(float(weight) * sample.energy, time, weight * price)
