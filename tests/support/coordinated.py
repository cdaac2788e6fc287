"""An audit of a coordinated timetable from its profiles, and supplies for the random fleets."""

import copy

import numpy as np
from pytest import approx

from railax._validation.data import to_data
from signalling import clocks_of
from traffic import audit_connections, audit_traffic

_ROUNDED = 2e-3  # s


def net_kwh(solution):
    return solution.supply.drawn_kwh - solution.supply.returned_kwh


def audit_moves(result, max_shift, step=50.0):
    """By the profiles, each train keeps its limits, its dwells and its time from end to end."""
    position = {point.name: point.position for point in result.original.line.points}
    for train, leaves in zip(result.original.trains, clocks_of(result.solution, step), strict=True):
        moves = {point: leaves(position[point]) - time for point, time in train.times.items()}
        if train.arrive_by:
            assert moves.pop(train.destination) <= max_shift + _ROUNDED
        assert max(map(abs, moves.values()), default=0) <= max_shift + _ROUNDED, train.name
        if train.origin in moves and train.destination in moves:
            assert moves[train.origin] == approx(moves[train.destination], abs=_ROUNDED)
        profile = result.solution.profile(train.name, step)
        if train.duration is not None:
            assert np.ptp(profile.time) == approx(train.duration, abs=_ROUNDED)
        for point, (earliest, latest) in train.windows.items():
            assert earliest - _ROUNDED <= leaves(position[point]) <= latest + _ROUNDED
        for point, dwell in train.stops.items():
            there = abs(profile.position - position[point]) < 1e-6
            assert np.ptp(profile.time[there]) >= dwell - _ROUNDED, (train.name, point)


def audit_coordination(result, max_shift, step=50.0):
    """The moves keep their limits, and the trains their gaps and their connections."""
    audit_moves(result, max_shift, step)
    data = to_data(result.solution.scenario, as_clock=False)
    audit = audit_traffic if "separation" in data else audit_connections
    audit(data, result.solution, step)


def with_supply(data, seed):
    """Give a scenario's trains masses and regeneration, and its line a supply that is strong."""
    rng, data = np.random.default_rng([seed, 27]), copy.deepcopy(data)
    for stock in data["stock"].values():
        stock |= {"mass": rng.uniform(1e5, 3e5), "regeneration": rng.uniform(0.4, 0.75)}
    start, end = (data["line"]["points"][k]["position"] for k in (0, -1))
    places = np.linspace(start, end, 2 + int((end - start) // 8000)).tolist()
    substations = [
        {"position": x, "resistance": 0.05, "reversible": bool(rng.random() < 0.1)} for x in places
    ]
    supply = {"voltage": 3300, "max_voltage": 3700, "resistance": 3e-5, "substations": substations}
    if rng.random() < 0.3:
        supply["breaks"] = [(places[0] + places[1]) / 2]
    return data | {"supply": supply}
