"""The loads on a supply: each train's mean power in each second, and where it then is.

Everything here works on NumPy's arrays for a `Solution`, and on JAX's for derivatives. A second's
mean power is a difference of the energy that the train has used, so no joule is lost in sampling.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from railax._numerics.arrays import AnyArray, Elementwise, first_and_last, namespace, tally
from railax._railway.horizon import Horizon

_Pairs = Float[AnyArray, "2 cells"]  # a start and an end
_ByCell = Float[AnyArray, " cells"]
_ByTrain = Float[AnyArray, " trains"]

_ROUNDING = 1e-6  # s: a train that is under way for less of a second than this is not in it


class Consumption(NamedTuple):
    """The energy that a fleet takes from its supply, cell by cell, and train after train.

    Attributes:
        train: The train of each cell.
        position: The ends of each cell, in metres along the line.
        time: The times at those ends.
        speed: The speeds there. The acceleration is constant between them.
        energy: The joules of the traction in each cell, less those that are regenerated.
        steady: The part of that energy that is spent evenly in time, as it is at a limit on power.
            The rest is spent evenly over the distance.
        start: When each train starts to take power.
        end: When it stops.
        auxiliary: The watts of each train's auxiliaries.
    """

    train: Int[np.ndarray, " cells"]
    position: _Pairs
    time: _Pairs
    speed: _Pairs
    energy: _ByCell
    steady: _ByCell
    start: _ByTrain
    end: _ByTrain
    auxiliary: _ByTrain

    @classmethod
    def of(
        cls,
        cells: Any,
        train: Int[np.ndarray, " cells"],
        heading: _ByTrain,
        weight: _ByTrain,
        auxiliary: _ByTrain,
    ) -> "Consumption":
        """Read the cells of whole runs, which are a `CellPath` or its JAX form `CellPieces`.

        `weight` is each train's effective mass over its efficiency.
        """
        work = weight[train] * (cells.position[1] - cells.position[0])
        per_metre, power_limit = cells.drawn
        first, last = first_and_last(train)
        return cls(
            train,
            cells.position * heading[train][None],
            cells.time,
            cells.speed,
            work * per_metre,
            work * power_limit / cells.speed.mean(axis=0),
            cells.time[0, first],
            cells.time[1, last],
            auxiliary,
        )

    @property
    def regenerated(self) -> Any:
        """The joules that all the trains' brakes give back."""
        return -namespace(self.energy).where(self.energy < 0, self.energy, 0.0).sum()

    def split(self, group: Int[np.ndarray, " cells"]) -> list["Consumption"]:
        """Return each group of cells, such as a train's or a leg's, as a fleet of one train."""
        by_cell = self.position, self.time, self.speed, self.energy, self.steady
        by_train, parts = (self.start, self.end, self.auxiliary), []
        for first, last in first_and_last(group).T.tolist():
            cells, train = slice(first, last + 1), self.train[first : first + 1]
            columns = *(each[..., cells] for each in by_cell), *(each[train] for each in by_train)
            parts.append(Consumption(0 * self.train[cells], *columns))
        return parts

    def at(self, time: Float[AnyArray, "trains samples"]) -> tuple[Any, Any]:
        """Return where each train is at some times, and the joules of traction it has used by then.

        The energy counts on from train to train, so only its differences mean anything.
        """
        xp, (first, last) = namespace(time, *self), first_and_last(self.train)
        # All the runs are laid on one axis, so that one search serves them all.
        spacing = 2 * xp.abs(self.time).max() + 1
        keys = self.time[0] + spacing * self.train.astype(float)
        sought = time + spacing * np.arange(len(first), dtype=float)[:, None]
        cell = xp.searchsorted(keys, sought, side="right").astype(int) - 1
        cell = xp.clip(cell, first[:, None], last[:, None])

        (start, end), (entry, exit) = self.time[:, cell], self.speed[:, cell]
        elapsed = _between(time, start, end) - start
        share = elapsed / xp.where(end > start, end - start, 1.0)
        covered = share * (2 * entry + share * (exit - entry)) / (entry + exit)
        before = (xp.cumsum(self.energy) - self.energy)[cell]
        used = before + self.energy[cell] * covered + self.steady[cell] * (share - covered)
        here, there = self.position[:, cell]
        return here + covered * (there - here), used


def _between(value: Any, low: Any, high: Any) -> Any:
    """Clip a value, and keep its whole slope where it is exactly at a bound."""
    xp = namespace(value, low, high)
    return xp.where(value < low, low, xp.where(value > high, high, value))


class Loads(NamedTuple):
    """The load of each train in each second, counted from the one in which it sets out."""

    first: Float[AnyArray, " trains"]  # the number of that second on the clock
    position: Float[AnyArray, "trains journey"]  # in the middle of each second
    power: Float[AnyArray, "trains journey"]  # the mean watts, which are 0 after it has arrived
    is_running: Bool[AnyArray, "trains journey"]

    @classmethod
    def of(cls, fleet: Consumption, journey: int, step: Elementwise = 1.0) -> "Loads":
        """Sample so many seconds of each run. With a cycle, a `step` is only near to a second."""
        xp = namespace(step, *fleet)
        if xp is np and len(fleet.start) > 1:  # one train's samples stay in the processor's cache
            each = (cls.of(train, journey, step) for train in fleet.split(fleet.train))
            return cls._make(map(np.concatenate, zip(*each, strict=True)))
        first = xp.floor(fleet.start / step)
        edges = step * (first[:, None] + np.arange(journey + 1, dtype=float)[None])
        running = xp.diff(_between(edges, fleet.start[:, None], fleet.end[:, None]), axis=1)
        energy = xp.diff(fleet.at(edges)[1], axis=1) + fleet.auxiliary[:, None] * running
        position, _ = fleet.at(edges[:, 1:] - step / 2)
        return cls(first, position, energy / step, running > _ROUNDING)


class LoadTable(NamedTuple):
    """The loads by second, with a train or none in each slot."""

    first: Float[AnyArray, ""]  # the number on the clock of the first second
    train: Int[AnyArray, "seconds slots"]  # -1 in an empty slot
    position: Float[AnyArray, "seconds slots"]
    power: Float[AnyArray, "seconds slots"]
    fits: Bool[AnyArray, ""]  # whether the horizon had room for every load

    @classmethod
    def of(cls, loads: Loads, horizon: Horizon, repeats: bool) -> "LoadTable":
        """Put the loads in a table. If the service `repeats`, its seconds wrap round."""
        xp, seconds, slots = namespace(*loads), horizon.seconds, horizon.slots
        first = 0 * loads.first[0] if repeats else loads.first.min()
        elapsed = np.arange(horizon.journey)[None]
        second = (loads.first - first).astype(int)[:, None] + elapsed
        turn = xp.argsort(xp.argsort(loads.first, stable=True))[:, None]
        if repeats:
            second, turn = second % seconds, turn + len(turn) * (elapsed // seconds)
        place = xp.minimum(second, seconds - 1) * slots + turn % slots

        def table(values: Any) -> Any:
            values = xp.where(loads.is_running, values, 0.0).ravel()
            return tally(place.ravel(), values, seconds * slots).reshape(seconds, slots)

        train = table(np.arange(1.0, len(turn) + 1)[:, None]).astype(int) - 1
        is_beyond = loads.is_running & (second >= seconds)
        fits = (table(1.0) <= 1).all() & ~is_beyond.any()
        return cls(first, train, table(loads.position), table(loads.power), fits)
