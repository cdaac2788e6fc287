"""One train's run as the peers see it: cells of constant acceleration, and a start.

Braking is whatever the acceleration needs beside the traction. Resistance is averaged over a
cell's distance, and power limits apply at its mean speed, so the error falls with the square
of its length. It knows gradients, speed limits and regeneration, but no other part of real track.
"""

import casadi
import numpy as np

BESIDE_A_STOP = np.array([1 / 2, 1 / 4, 1 / 8])  # extra nodes, as shares of the cell there


def along(rows, nodes, before):
    """The value in each cell of `[from, value]` rows."""
    middles = (nodes[1:] + nodes[:-1]) / 2
    return np.array([before, *(row[1] for row in rows)])[
        np.searchsorted([row[0] for row in rows], middles)
    ]


def nodes(line, way, places, rests, cell):
    """Every point and change of track is one, and they crowd where the train starts and stops."""
    breaks = [way * row[0] for row in (*line.speed_limits, *line.gradients)]
    anchors = np.union1d(places, np.clip(breaks, places[0], places[-1]))
    counts = np.append(0, np.cumsum(np.maximum(np.ceil(np.diff(anchors) / cell), 1 + (not breaks))))
    x = np.interp(np.arange(counts[-1] + 1), counts, anchors)
    at = np.searchsorted(x, rests)
    stop, beside = x[np.r_[at[:-1], at[1:]]], x[np.r_[at[:-1] + 1, at[1:] - 1]]
    return np.union1d(x, (stop + BESIDE_A_STOP[:, None] * (beside - stop)).round(6))


class Course:
    def __init__(self, scenario, train, cell, more=()):
        """It has a time at each point, and at some `more` positions."""
        line, self.stock = scenario.line, scenario.stock[train.stock]
        names = [point.name for point in line.points]
        first, last = sorted(ends := (names.index(train.origin), names.index(train.destination)))
        way = 1 if ends[0] < ends[1] else -1  # and `x` counts that way
        named = dict.fromkeys(more) | {p.position: p.name for p in line.points[first : last + 1]}
        self.places = sorted(named)[::way]
        places, named = [way * x for x in self.places], {way * x: n for x, n in named.items()}
        names = [named[place] for place in places]
        rests = [places[0], *(x for x, n in zip(places, names, strict=True) if n in train.stops)]
        rests = np.unique([*rests, places[-1]])
        x = nodes(line, way, places, rests, cell)
        self.marks, self.lengths = np.searchsorted(x, places), np.diff(x)
        slope = way * along(line.gradients, way * x, 0.0)
        self.climb = 9.81 * slope / 1000 / self.stock.rotating_mass_factor
        self.dwell = np.array([train.stops.get(name, 0.0) for name in names])
        bounds = train.windows | {name: (time, time) for name, time in train.times.items()}
        self.earliest, self.latest = np.array([bounds.get(n, (-np.inf, np.inf)) for n in names]).T

        limit = np.minimum(
            along(line.speed_limits, way * x, np.inf), self.stock.max_speed or np.inf
        )
        top = np.minimum(np.append(limit, np.inf), np.append(np.inf, limit))
        room, given = np.abs(x[:, None] - rests), np.zeros_like(rests)
        given[[0, -1]] = [train.speeds.get(end, 0.0) for end in (train.origin, train.destination)]
        ramp, free = np.sqrt(given**2 + 0.6 * room).min(axis=1), room.all(axis=1)
        self.slowest, self.fastest = np.full_like(x, 0.1), top.copy()
        self.slowest[~free] = self.fastest[~free] = given

        # Start with gentle ramps, and the one cruising speed that arrives on time.
        journey = train.duration or self.latest[-1] - self.earliest[0]
        cruise = (x[-1] - x[0]) / journey
        for _ in range(20):
            speed = np.clip(np.minimum(cruise, ramp), self.slowest, self.fastest)
            elapsed = np.append(0, np.cumsum(2 * self.lengths / (speed[1:] + speed[:-1])))
            cruise *= elapsed[-1] / (journey - self.dwell.sum())
        self.stood = np.bincount(self.marks, self.dwell)  # at each node
        first = self.earliest[0] if np.isfinite(self.earliest[0]) else 0.0
        self.speed, self.time = speed, first + elapsed + np.cumsum(self.stood)

    def cells(self, before, after, traction):
        """The specific energy, each cell's time, and what must not be negative in each."""
        stock, mean = self.stock, (before + after) / 2
        r0, r1, r2 = stock.resistance
        square = (before**2 + after**2) / 2
        resistance = r0 + r1 * (2 * square + before * after) / (3 * mean) + r2 * square
        force = (after**2 - before**2) / (2 * self.lengths) + self.climb + resistance
        limits = [
            traction - force,
            1 - traction * mean / stock.traction_power,
            1 + force / stock.braking_force,
        ]
        if stock.braking_power:
            limits.append(1 + force * mean / stock.braking_power)
        drawn = traction - (stock.regeneration or 0) * (traction - force)
        return casadi.dot(drawn, self.lengths), self.lengths / mean, limits
