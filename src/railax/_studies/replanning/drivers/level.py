"""Trains under way on level track."""

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from railax._driving.advice import POWER
from railax._driving.forces import creep_speed
from railax._driving.level.dynamics import Dynamics
from railax._driving.level.guess import ResumedSections
from railax._driving.level.phases import Phases
from railax._driving.level.potentials import Potentials
from railax._problem.case import Case, Engine
from railax._problem.engines import Exact
from railax._problem.layout import Layout
from railax._problem.parameters import Parameters
from railax._problem.passages import Passages, Some
from railax._studies.replanning.drivers.driver import Leg, Path, Places, Reach, SpeedGuess

_ON_THE_CURVE = 1e-3  # m/s: a train so near to its braking curve is on it
_SPREAD = 0.005  # of a log-speed, by which the guess keeps inside its bounds
_FASTEST = 3.5  # log-speed: 97% of the top speed, beyond which a guess is slow to leave


class LevelDriver:
    def __init__(self, case: Case, engine: Exact) -> None:
        trains = Dynamics.of(case.parameters.forces, case.parameters.balances, engine.limit)
        self._tables = [Potentials.of(trains.take(k)) for k in range(len(trains.highest))]  # type: ignore[arg-type]
        self._engine = engine

    def after(self, path: Path, train: int, piece: int, seconds: float) -> tuple[float, float]:
        assert isinstance(path, Phases)
        run, speed = self._tables[train].after(path.mode[piece], path.log_speed[0, piece], seconds)
        return min(path.position.item(0, piece) + run, path.position.item(1, piece)), speed

    def taken(self, path: Path, train: int, piece: int, position: float) -> float:
        assert isinstance(path, Phases)
        run = position - path.position.item(0, piece)
        return self._tables[train].taken(path.mode[piece], path.log_speed[0, piece], run)

    def reach(self, leg: Leg) -> Reach:
        table, ahead = self._tables[leg.train], leg.places - leg.position
        limit = leg.position, table.speed.item(-1)
        speed = min(leg.speed, limit[1])
        if committed := table.braking_distance(speed + _ON_THE_CURVE) >= ahead[-1]:
            speed, limit = table.braking_speed(ahead[-1]), (leg.places[-1], 0.0)
        stop = leg.position + table.braking_distance(speed)
        latest = table.braking(speed, ahead)
        soonest = latest if committed else table.flat_out(speed, ahead)[0]
        return Reach(speed, leg.lowest, soonest, latest, stop, committed, limit)

    def engine(self, trains: Some, passages: Passages, position: Places) -> Engine:
        return self._engine

    def resumed(
        self,
        engine: Engine,
        trains: Some,
        layout: Layout,
        parameters: Parameters,
        guess: SpeedGuess,
        driven: Bool[ndarray, " legs"],
    ) -> tuple[ResumedSections, Float[ndarray, "2 links"]]:
        passages, sections = layout.passages, self._engine.discretise(layout, parameters)
        ends, stock = layout.sections[:, layout.padded], sections.train
        train, leg, x = passages.train[ends[0]], passages.leg[ends[0]], parameters.position[ends]
        given, speed = passages.legs[:, leg] == ends, parameters.lowest_speed[ends]

        # A train that starts at speed is as one that left a stop so far behind.
        run_up = [
            np.interp(v, table.speed, table.distance[POWER]) if v else 0.0
            for v, table in zip(
                parameters.lowest_speed[passages.legs[0]].tolist(),
                (self._tables[k] for k in trains[passages.train[passages.legs[0]]]),
                strict=True,
            )
        ]
        since = sections.since_stop + np.array(run_up)[leg]

        braking = np.maximum(x[1] - BR[0], x[0])
        places = np.stack([*x, (x[0] + x[1]) / 2, braking])
        guessed = guess(np.tile(train, 4), places.ravel()).reshape(4, -1)
        guessed[2] = np.maximum(guessed[2], guessed[3] * given[1])
        guessed = np.maximum(guessed, 0.3)
        cap = np.minimum(stock.highest, _FASTEST) / (1 + _SPREAD) ** 2
        guessed = np.minimum(
            stock.log_speed(np.minimum(guessed, 0.99 * stock.top_speed[None])), cap[None]
        )
        entry, exit = np.where(given, stock.log_speed(speed), guessed[:2])
        hold, high = guessed[2], np.where(given[1], guessed[3], (1 + _SPREAD) * exit)
        logs = np.stack([(1 - _SPREAD) * entry, hold, high, entry, exit])
        for link in np.flatnonzero(driven[leg]).tolist():  # which is a whole leg
            table = self._tables[trains[train[link]]]
            top = table.flat_out(speed[0, link], x[1:, link] - x[0, link])[1]
            logs[:3, link] = entry[link], *[max(top, entry[link])] * 2
        resumed = ResumedSections(stock, sections.length, since, sections.until_stop, logs)
        return resumed, np.zeros((2, layout.size))


BR = [200.0]
