"""The peers: direct transcriptions in CasADi, for IPOPT and for fatrop.

Each gets exact sparse Hessians, scaled unknowns in the order of their stages, and a start
that already has the right journey times.
"""

import dataclasses
import itertools
from typing import NamedTuple

import casadi
import numpy as np

import signalling
import traffic
from course import Course

SPEED, TIME, WORK = 10.0, 100.0, 1000.0  # units
DAY = 86400.0


class Result(NamedTuple):
    cost: float
    iterations: int


class Peer:
    """Unknowns and constraints are gathered in any order, each with its stage."""

    def __init__(self):
        self.unknowns, self.constraints = [], []

    def unknown(self, stage, start, lower=-np.inf, upper=np.inf, unit=1.0):
        x = casadi.SX.sym("x", len(stage))
        self.unknowns.append((x, stage, *(np.divide(a, unit) for a in (start, lower, upper))))
        return unit * x

    def require(self, stage, value, least=0.0, most=np.inf):
        self.constraints.append((value, np.atleast_1d(stage), least, most))

    def build(self, cost, plugin, **options):
        x, start, lower, upper = by_stage(self.unknowns)
        g, least, most = by_stage(self.constraints)
        options |= {"print_time": 0, "equality": (least == most).tolist()}
        self.solver = casadi.nlpsol("peer", plugin, {"x": x, "g": g, "f": cost / WORK}, options)
        self.bounds = {"x0": start, "lbx": lower, "ubx": upper, "lbg": least, "ubg": most}

    def solve(self):
        """The solver alone: the model and its derivatives are already built."""
        optimum = self.solver(**self.bounds)
        stats = self.solver.stats()
        if not stats["success"]:
            raise RuntimeError(f"the peer ended with {stats['return_status']}")
        return Result(WORK * float(optimum["f"]), stats["iter_count"])


def by_stage(entries):
    """Their symbols as one vector, and then each of their numbers as one."""
    columns = zip(*(np.broadcast_arrays(*entry[1:]) for entry in entries), strict=True)
    stage, *numbers = map(np.concatenate, columns)
    order = np.argsort(stage, kind="stable")
    symbols = casadi.vertcat(*(entry[0] for entry in entries))
    return symbols[order.tolist()], *(each[order] for each in numbers)


class Transcription(Peer):
    """A fleet in IPOPT. The tests use it too, as an independent check of every scheduling rule.

    The unknowns are the speed at each node, the traction in each cell and the time at each point.
    """

    def __init__(self, scenario, cell, tolerance=1e-9, like=None):
        """Where trains can meet, they go in the order of a solution that it is `like`."""
        super().__init__()
        self.stages = 0
        data, runs = dataclasses.asdict(scenario), []
        may_wait = getattr(scenario.separation, "rule", None) == "blocking-time"
        for train, own in zip(scenario.trains, data["trains"], strict=True):
            held = signalling.holdings(data, own) if may_wait else ()
            course = Course(scenario, train, cell, [each.until for each in held])
            runs.append(self.run(train, course, may_wait))
        times, energies = zip(*runs, strict=True)
        if like is not None:
            for gap in traffic.gaps_in_order(data, [run.get for run in times], like):
                self.require(self.stages, gap / TIME)
        elif scenario.separation is not None:
            self.separate(times, data)
        stock = [scenario.stock[train.stock] for train in scenario.trains]
        weights = np.array([(s.mass or 1) * s.rotating_mass_factor / s.efficiency for s in stock])
        cost = casadi.dot(casadi.vertcat(*energies), weights / weights.mean())
        options = {"print_level": 0, "sb": "yes", "tol": tolerance, "mu_strategy": "adaptive"}
        self.build(cost, "ipopt", ipopt=options)

    def run(self, train, course, may_wait):
        """A train's time at each of its places, and its specific energy."""
        stage, marks = self.stages + np.arange(len(course.speed)), course.marks
        self.stages += len(stage)
        window = course.earliest, course.latest
        if np.isinf(window).all():  # its clock could drift for ever, and IPOPT with it
            window = course.time[marks] - DAY, course.time[marks] + DAY
        times = self.unknown(stage[marks], course.time[marks], *window, TIME)
        speed = self.unknown(stage, course.speed, course.slowest, course.fastest, SPEED)
        traction = self.unknown(stage[:-1], 0.2, 0.0, course.stock.traction_force)
        energy, durations, limits = course.cells(speed[:-1], speed[1:], traction)
        for limit in limits:
            self.require(stage[:-1], limit)
        for j, (a, b) in enumerate(itertools.pairwise(marks)):
            running = times[j + 1] - course.dwell[j + 1] - times[j]
            most = np.inf if may_wait and course.fastest[b] == 0 and b < marks[-1] else 0.0
            self.require(stage[b], (running - casadi.sum1(durations[a:b])) / TIME, most=most)
        if train.duration:
            self.require(stage[-1], (times[-1] - times[0] - train.duration) / TIME, most=0.0)
        return {place: times[j] for j, place in enumerate(course.places)}, energy

    def separate(self, times, data):
        rule, names = data["separation"], [train["name"] for train in data["trains"]]
        buffers = dict(zip(names, np.resize(rule["buffer"], len(names)), strict=True))
        most = np.inf if rule["active"] == "auto" else 0.0
        for (leader, _, point), gap in signalling.gaps(data, [run.get for run in times]).items():
            if isinstance(rule["active"], str) or point in rule["active"]:
                self.require(self.stages, (gap - buffers[leader]) / TIME, most=most)


class Riccati(Peer):
    """One train, timed at its two ends, in fatrop, which solves stage by stage.

    A stage's state is its speed and time. Its controls are the next speed, the traction and the
    time taken. That keeps the steps between stages linear, without which fatrop stalls.
    """

    def __init__(self, scenario, cell, tolerance):
        super().__init__()
        (train,) = scenario.trains
        course = Course(scenario, train, cell)
        stage, known = np.arange(len(course.speed)), course.slowest == course.fastest
        speed = self.unknown(stage, course.speed, unit=SPEED)
        clock = self.unknown(stage, course.time, unit=TIME)
        slowest, fastest = np.where(known, [[-np.inf], [np.inf]], [course.slowest, course.fastest])
        after = self.unknown(stage[:-1], course.speed[1:], slowest[1:], fastest[1:], SPEED)
        traction = self.unknown(stage[:-1], 0.2, 0.0, course.stock.traction_force)
        energy, durations, limits = course.cells(speed[:-1], after, traction)

        # In each stage, the equations that give the next state must come first.
        self.require(stage[:-1], speed[1:] / SPEED - after / SPEED, most=0.0)
        taken = self.unknown(stage[:-1], np.diff(course.time) - course.stood[1:])
        later = clock[:-1] + taken + course.stood[1:]
        self.require(stage[:-1], clock[1:] / TIME - later / TIME, most=0.0)
        for limit in [*limits, taken - durations]:
            self.require(stage[:-1], limit)
        given = course.slowest[known] / SPEED
        self.require(stage[known], speed[stage[known].tolist()] / SPEED, given, given)
        self.require(0, (clock[0] - course.earliest[0]) / TIME, most=0.0)
        self.require(stage[-1], (course.latest[-1] - clock[-1]) / TIME)
        options = {"print_level": 0, "tol": tolerance, "mu_init": 0.1}
        self.build(energy, "fatrop", fatrop=options, structure_detection="auto")
