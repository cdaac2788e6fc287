"""The baseline: a direct transcription of a fleet, in CasADi and IPOPT.

Each section is cut into cells of constant acceleration. The unknowns are the speed at
each node, the traction in each cell and the time at each point. Braking is whatever
else the acceleration needs, and power limits apply at a cell's mean speed, which makes
the error fall with the square of the cell's length. IPOPT gets exact sparse Hessians,
scaled unknowns, and a start that already has the right journey times.

It knows gradients, speed limits and regeneration, but no other part of real track.
The tests use it too, as an independent check of every kind of scheduling rule.
"""

import itertools
import time
from typing import NamedTuple

import casadi
import numpy as np

SPEED, TIME = 10.0, 100.0  # units of the unknowns


class Result(NamedTuple):
    cost: float
    seconds: float
    iterations: int


def along(rows, nodes, before):
    """The value in each cell of `[from, value]` rows."""
    middles = (nodes[1:] + nodes[:-1]) / 2
    return np.array([before, *(row[1] for row in rows)])[
        np.searchsorted([row[0] for row in rows], middles)
    ]


class Transcription:
    def __init__(self, scenario, cell):
        self.unknowns, self.constraints = [], []
        self.scenario, self.cell = scenario, cell
        self.names = [point.name for point in scenario.line.points]
        runs = [self.run(train) for train in scenario.trains]
        if scenario.separation is not None:
            self.separate([times for times, _ in runs], scenario.separation)
        x, start, lower, upper = zip(*self.unknowns, strict=True)
        g, least, most = zip(*self.constraints, strict=True)
        stock = [scenario.stock[train.stock] for train in scenario.trains]
        weights = np.array([(s.mass or 1) * s.rotating_mass_factor / s.efficiency for s in stock])
        cost = casadi.dot(casadi.vertcat(*(energy for _, energy in runs)), weights / weights.mean())
        problem = {"x": casadi.vertcat(*x), "g": casadi.vertcat(*g), "f": cost / 100}
        options = {"print_level": 0, "sb": "yes", "mu_strategy": "adaptive"}
        self.solver = casadi.nlpsol("fleet", "ipopt", problem, {"ipopt": options, "print_time": 0})
        bounds = {"x0": start, "lbx": lower, "ubx": upper, "lbg": least, "ubg": most}
        self.bounds = {key: np.concatenate(parts) for key, parts in bounds.items()}

    def solve(self):
        """Time IPOPT alone: building the model and its derivatives is not counted."""
        started = time.perf_counter()
        optimum = self.solver(**self.bounds)
        seconds = time.perf_counter() - started
        stats = self.solver.stats()
        if not stats["success"]:
            raise RuntimeError(f"IPOPT ended with {stats['return_status']}")
        return Result(100 * float(optimum["f"]), seconds, stats["iter_count"])

    def unknown(self, start, lower, upper, unit=1.0):
        x = casadi.SX.sym("x", len(start))
        self.unknowns.append((x, *(a / unit for a in np.broadcast_arrays(start, lower, upper))))
        return unit * x

    def require(self, value, least=0.0, most=np.inf):
        self.constraints.append((value, *(np.full(value.numel(), a) for a in (least, most))))

    def run(self, train):
        """A train's time at each of its points, and its specific energy."""
        stock, names = self.scenario.stock[train.stock], self.names
        points = self.scenario.line.points[
            names.index(train.origin) : names.index(train.destination) + 1
        ]
        places = np.array([point.position for point in points])
        line = self.scenario.line
        breaks = [row[0] for row in (*line.speed_limits, *line.gradients)]
        anchors = np.union1d(places, np.clip(breaks, places[0], places[-1]))
        counts = np.append(
            0, np.cumsum(np.maximum(np.ceil(np.diff(anchors) / self.cell), 1 + (not breaks)))
        )
        x = np.interp(np.arange(counts[-1] + 1), counts, anchors)
        marks, dx = np.searchsorted(x, places), np.diff(x)
        limit = np.minimum(along(line.speed_limits, x, np.inf), stock.max_speed or np.inf)
        top = np.minimum(np.append(limit, np.inf), np.append(np.inf, limit))
        climb = 9.81 * along(line.gradients, x, 0.0) / 1000 / stock.rotating_mass_factor
        dwell = np.array([train.stops.get(point.name, 0.0) for point in points])
        rests = marks[[0, *(j for j, p in enumerate(points) if p.name in train.stops), -1]]
        room = np.abs(x[:, None] - x[rests]).min(axis=1)
        bounds = train.windows | {name: (time, time) for name, time in train.times.items()}
        earliest, latest = np.array([bounds.get(p.name, (-np.inf, np.inf)) for p in points]).T

        # Start with gentle ramps, and the one cruising speed that arrives on time.
        journey = train.duration or latest[-1] - earliest[0]
        cruise = (x[-1] - x[0]) / journey
        for _ in range(20):
            guess = np.minimum(np.minimum(cruise, top), np.sqrt(0.6 * room))
            elapsed = np.append(0, np.cumsum(2 * dx / (guess[1:] + guess[:-1])))
            cruise *= elapsed[-1] / (journey - dwell.sum())
        first = earliest[0] if np.isfinite(earliest[0]) else 0.0

        times = self.unknown(first + elapsed[marks] + np.cumsum(dwell), earliest, latest, TIME)
        given = np.zeros_like(x)
        given[[0, -1]] = [train.speeds.get(end, 0.0) for end in (train.origin, train.destination)]
        speed = self.unknown(
            guess + given, np.where(room, 0.1, given), np.where(room, top, given), SPEED
        )
        traction = self.unknown(np.full(len(dx), 0.2), 0.0, stock.traction_force)

        before, after = speed[:-1], speed[1:]
        mean, square = (before + after) / 2, (before**2 + after**2) / 2
        r0, r1, r2 = stock.resistance
        force = (after**2 - before**2) / (2 * dx) + climb + r0 + r1 * mean + r2 * square
        self.require(traction - force)
        self.require(1 - traction * mean / stock.traction_power)
        self.require(1 + force / stock.braking_force)
        if stock.braking_power:
            self.require(1 + force * mean / stock.braking_power)
        durations = dx / mean
        for j, (a, b) in enumerate(itertools.pairwise(marks)):
            running = times[j + 1] - dwell[j + 1] - times[j]
            self.require((running - casadi.sum1(durations[a:b])) / TIME, most=0.0)
        if train.duration:
            self.require((times[-1] - times[0] - train.duration) / TIME, most=0.0)
        by_point = {names.index(point.name): times[j] for j, point in enumerate(points)}
        return by_point, casadi.dot(traction - (stock.regeneration or 0) * (traction - force), dx)

    def separate(self, times, rule):
        buffers = np.resize(rule.buffer, len(times))
        for j, name in enumerate(self.names):
            if not isinstance(rule.active, str) and name not in rule.active:
                continue
            entry, clear = j - 1, j + rule.clear_sections
            trains = [i for i, run in enumerate(times) if entry in run and clear in run]
            entries = [times[i][entry] for i in trains]
            if rule.cycle and trains:
                entries.append(entries[0] + rule.cycle)
            for leader, follower in zip(trains, entries[1:], strict=False):
                spare = follower - times[leader][clear] - buffers[leader]
                self.require(spare / TIME, most=np.inf if rule.active == "auto" else 0.0)
