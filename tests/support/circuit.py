"""Solve a supply's circuit and audit a solution's figures at the meter, with no help from railax.

The root with the highest voltages is bracketed. Start with the line at its highest voltage, freeze
the current of each motoring train, and solve the rest of the circuit exactly. In that rest, more
load anywhere lowers every voltage. The frozen currents are no more than those of any root, so the
result is still above every root, and repeating this comes down on the highest. A braking train is
held at the highest voltage until it has no current to spare. Any root is a bound from below, so the
work ends when Newton's method finds one within 1e-7 of the bound from above. If that bound falls to
next to nothing instead, there is no root.

The unknowns are each node's voltage and each conductor's current, and LAPACK solves for them.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded

from physics import Physics, weight

_BRACKET = 1e-7  # of the voltage
_EXACT = 1e-10  # of the voltage: a Newton step that is shorter than this is the last
_NOTHING = 0.02  # of the voltage
_SHORT = 1e-12  # ohms, between two nodes at one place
_STEP = 1.0  # m, between the samples of a profile
_KWH = 3.6e6


class State(NamedTuple):
    """A circuit at some instants, in volts and watts. It is NaN at one that has no solution."""

    voltage: np.ndarray  # by instant and train
    supplied: np.ndarray  # by instant and substation, and negative where it takes back
    burnt: np.ndarray
    lost: np.ndarray

    @property
    def is_solved(self):
        return ~np.isnan(self.lost)


class _Circuit(NamedTuple):
    """Arrays by instant and node, in order of position. A `sag` is a voltage below the `top`."""

    top: np.ndarray  # the highest voltage that the node's part of the line can have
    no_load: np.ndarray  # the sag of a substation that gives no current
    power: np.ndarray
    conductance: np.ndarray
    reversible: np.ndarray
    ohms: np.ndarray  # to the next node, and infinite if that is not joined to this one

    def take(self, instants):
        return _Circuit._make(each[instants] for each in self)

    def fed(self, sag):
        """The conductance of each substation that conducts."""
        return self.conductance * (self.reversible | (sag >= self.no_load - 1e-13 * self.top))

    def newton_step(self, sag, is_held, frozen=None):
        """The new sags, and the currents to the right. Motors may take `frozen` currents."""
        sag = np.minimum(sag, (1 - _NOTHING / 2) * self.top)
        volts, fed = self.top - sag, self.fed(sag)
        taken, slope = self.power / volts, self.power / volts**2
        if frozen is not None:
            taken, slope = np.where(self.power > 0, frozen, taken), slope.clip(None, 0)
        is_free, is_joined = ~is_held, np.isfinite(self.ohms)
        # A node's row balances its currents, and a conductor's is Ohm's law.
        rows = np.zeros((4, *sag.shape, 2))
        before, own, after, constant = rows[..., 0]
        before[:, 1:], after[:] = -1.0 * is_free[:, 1:], is_free
        own[:] = np.where(is_held, 1, slope - fed)
        constant[:] = is_free * (slope * sag - taken - fed * self.no_load)
        before, own, after, _ = rows[..., 1]
        before[:], own[:], after[:] = is_joined, np.where(is_joined, self.ohms, 1), -1.0 * is_joined
        before, own, after, constant = rows.reshape(4, -1)
        band = np.array([np.roll(after, 1), own, np.roll(before, -1)])
        unknowns = solve_banded((1, 1), band, constant, check_finite=False).reshape(*sag.shape, 2)
        return is_free * unknowns[..., 0], unknowns[..., 1]

    def settle(self, sag, is_held, frozen=None, steps=60):
        """Take Newton's steps. Return the sags, the currents, and which instants have converged."""
        sag, current, left = sag.copy(), np.zeros_like(sag), np.arange(len(sag))
        for _ in range(steps):
            some, old = self.take(left), sag[left]
            amperes = None if frozen is None else frozen[left]
            sag[left], current[left] = some.newton_step(old, is_held[left], amperes)
            left = left[(np.abs(sag[left] - old) > _EXACT * some.top).any(axis=1)]
            if not len(left):
                break
        return sag, current, ~np.isin(np.arange(len(sag)), left)

    def spare(self, current):
        """The current that each braking train has left over, if it is held at the top."""
        return -self.power / self.top - np.diff(current, axis=1, prepend=0)

    def highest_root(self):
        """The sags, the currents and which trains burn. The first two are NaN with no root."""
        bound, is_held = np.zeros_like(self.power), self.power < 0
        root, flow = np.full((2, *bound.shape), np.nan)
        left = np.arange(len(bound))
        for _ in range(200_000):
            some, old, held = self.take(left), bound[left], is_held[left]
            new, current, converged = some.settle(old, held, some.power / (some.top - old))
            is_done = (new > (1 - _NOTHING) * some.top).any(axis=1)
            assert (converged | is_done).all()
            is_short = held & (some.spare(current) < 0)
            bound[left], is_held[left] = new, held & ~is_short
            is_near = ((new - old < _BRACKET / 2 * some.top) & ~is_short).all(axis=1) & ~is_done
            if is_near.any():
                near, upper, held = some.take(is_near), new[is_near], held[is_near]
                sag, current, converged = near.settle(upper, held, steps=4)
                is_close = (np.abs(sag - upper) < _BRACKET * near.top) & (sag > -_EXACT * near.top)
                is_root = converged & (is_close & (~held | (near.spare(current) >= 0))).all(axis=1)
                found = left[is_near][is_root]
                root[found], flow[found], is_done[is_near] = sag[is_root], current[is_root], is_root
            left = left[~is_done]
            if not len(left):
                return root, flow, is_held
        raise AssertionError(f"the bound from above is still falling at the instants {left}")


def solve(supply, position, power):
    """The `State` of a supply with trains that take these watts here, both by instant and train.

    Only the attributes of the `supply` are read. A part of the line with no load is at its voltage.
    """
    position, power = np.atleast_2d(np.asarray(position, float), np.asarray(power, float))
    substations = [(s.position, 0, 1 / s.resistance, s.reversible) for s in supply.substations]
    trains = np.stack([position, power, 0 * power, 0 * power], axis=2)
    count = len(substations)
    nodes = np.concatenate([np.broadcast_to(substations, (len(power), count, 4)), trains], axis=1)
    order = nodes[..., 0].argsort(axis=1)
    x, watts, conductance, reversible = np.take_along_axis(nodes.T, order.T[None], 1).swapaxes(1, 2)

    part = np.searchsorted(np.array(supply.breaks, float), x, side="right")
    ohms = np.maximum(supply.resistance * np.diff(x, axis=1, append=0), _SHORT)
    ohms[np.diff(part, axis=1, append=-1) != 0] = np.inf
    top = np.full_like(x, supply.voltage)
    for k in range(len(supply.breaks) + 1):
        top[(part == k) & ((part == k) & (watts < 0)).any(axis=1)[:, None]] = supply.max_voltage
    circuit = _Circuit(top, top - supply.voltage, watts, conductance, reversible > 0, ohms)

    sag, current, is_held = circuit.highest_root()
    given = circuit.fed(sag) * (sag - circuit.no_load)
    heat = np.where(np.isinf(ohms), 0, ohms) * current**2 + given * (sag - circuit.no_load)
    volts, given = (np.take_along_axis(a, order.argsort(axis=1), 1) for a in (top - sag, given))
    burnt = (is_held * top * circuit.spare(current)).sum(axis=1)
    return State(volts[:, count:], supply.voltage * given[:, :count], burnt, heat.sum(axis=1))


def _sample(solution, index, since, step):
    """The seconds of one run, its position and power in each, and the joules regenerated."""
    physics = Physics.of(solution.scenario, index)
    x, time, speed, force = solution.profile(index, _STEP)
    metres, middle = np.abs(np.diff(x)), ((a[1:] + a[:-1]) / 2 for a in (x, speed, force))
    work = weight(physics.stock) * physics.drawn(*middle) * metres
    used = np.append(0, np.cumsum(work))

    def at(values, moments):
        """Interpolate by distance, with a constant acceleration between two samples."""
        k = (np.searchsorted(time, moments, side="right") - 1).clip(0, len(time) - 2)
        share = ((moments - time[k]) / np.maximum(time[k + 1] - time[k], 1e-12)).clip(0, 1)
        mean_speed = speed[k] + share / 2 * (speed[k + 1] - speed[k])
        covered = share * mean_speed / np.maximum((speed[k] + speed[k + 1]) / 2, 1e-12)
        return values[k] + covered * (values[k + 1] - values[k])

    first = solution.trains[index].points[0]  # which in a re-plan is the first that is still ahead
    is_at_origin = first.name == solution.scenario.trains[index].origin
    start, end = max(first.departure, since) if is_at_origin else since, time[-1]
    seconds = np.arange(np.floor(start / step + 1e-6), np.ceil(end / step - 1e-6))
    edges = step * np.append(seconds, seconds[-1] + 1)
    joules = at(used, edges) + physics.stock.get("auxiliary_power", 0) * edges.clip(start, end)
    position = at(x, step * (seconds + 0.5))
    return seconds.astype(int), position, np.diff(joules) / step, -work.clip(None, 0).sum()


class Loads(NamedTuple):
    """What the trains of a solution take, by second and in as many columns as that needs."""

    time: np.ndarray  # at the start of each second
    step: float  # the length of each, which is 1 unless a cycle is not whole
    repeats: bool
    position: np.ndarray  # NaN with no train
    power: np.ndarray
    regenerated: float  # J

    @classmethod
    def of(cls, solution, since=-np.inf):
        """Sample a solution's profiles. A re-plan counts `since` the moment at which it is made."""
        cycle = getattr(solution.scenario.separation, "cycle", None)
        step = cycle / round(cycle) if cycle else 1.0
        *columns, regenerated = zip(
            *(_sample(solution, k, since, step) for k in range(len(solution.trains))), strict=True
        )
        second, position, power = map(np.concatenate, columns)
        first = 0 if cycle else second.min()
        row = second % round(cycle) if cycle else second - first
        order = row.argsort(kind="stable")
        row = row[order]
        column = np.arange(len(row)) - row.searchsorted(row)
        shape = round(cycle) if cycle else row[-1] + 1, column.max() + 1
        places, watts = np.full(shape, np.nan), np.zeros(shape)
        places[row, column], watts[row, column] = position[order], power[order]
        time = step * (first + np.arange(len(watts)))
        return cls(time, step, bool(cycle), places, watts, sum(regenerated))

    def on(self, supply):
        """The `State` of a supply in each second. Its voltage is infinite with no train."""
        is_empty = np.isnan(self.position)
        position = np.where(is_empty, supply.substations[0].position, self.position)
        state = solve(supply, position, self.power)
        return state._replace(voltage=np.where(is_empty, np.inf, state.voltage))

    def demand_kw(self, watts):
        """The highest mean over 900 successive seconds, of a power in each of these seconds."""
        window = (900 - self.step * np.arange(np.ceil(900 / self.step))).clip(0, self.step)
        more = len(window) - 1
        longer = np.resize(watts, len(watts) + more) if self.repeats else np.pad(watts, more)
        return np.correlate(longer, window).max() / 900 / 1000

    def figures(self, supply):
        """The figures that `PowerFlow.to_dict` has, but for the substations' names and places."""
        state, kwh = self.on(supply), self.step / _KWH
        assert state.is_solved.all(), f"no solution at {self.time[~state.is_solved]} s"
        drawn, returned = state.supplied.clip(0), (-state.supplied).clip(0)
        burnt = self.step * state.burnt.sum()
        return {
            "drawn_kwh": kwh * drawn.sum(),
            "returned_kwh": kwh * returned.sum(),
            "losses_kwh": kwh * state.lost.sum(),
            "burnt_kwh": burnt / _KWH,
            "receptivity": 1 - burnt / self.regenerated if self.regenerated else 1.0,
            "peak_kw": drawn.sum(axis=1).max() / 1000,
            "demand_kw": self.demand_kw(drawn.sum(axis=1)),
            "lowest_voltage": state.voltage.min(),
            "substations": [
                {
                    "drawn_kwh": kwh * a.sum(),
                    "returned_kwh": kwh * b.sum(),
                    "peak_kw": a.max() / 1e3,
                }
                for a, b in zip(drawn.T, returned.T, strict=True)
            ],
        }


def audit(solution, since=-np.inf, tolerance=1e-3):
    """Work out a solution's figures at the meter again, hold its own to them, and return them.

    Each energy must agree to the `tolerance` of what is drawn, and the energies must balance.
    """
    expected = Loads.of(solution, since).figures(solution.scenario.supply)
    found = solution.supply.to_dict()
    scales = {"kwh": expected["drawn_kwh"], "kw": expected["peak_kw"], "receptivity": 3}
    pairs = zip([found, *found["substations"]], [expected, *expected["substations"]], strict=True)
    for theirs, ours in pairs:
        for key in ours.keys() - {"substations"}:
            scale = ours[key] if key == "demand_kw" else scales.get(key.split("_")[-1], ours[key])
            assert abs(theirs[key] - ours[key]) <= tolerance * scale, (key, theirs[key], ours[key])
    net = found["drawn_kwh"] - found["returned_kwh"] - found["losses_kwh"] - found["burnt_kwh"]
    assert abs(net - solution.energy_kwh) <= 1e-6 * found["drawn_kwh"], (net, solution.energy_kwh)
    return expected
