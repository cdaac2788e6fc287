"""The engine for level track, on which every section is driven exactly."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from railax._driving.advice import BRAKE, HOLD, POWER, Advice
from railax._driving.element import Links
from railax._driving.forces import Forces
from railax._driving.level import dynamics
from railax._driving.level.dynamics import Dynamics
from railax._driving.level.phases import (
    LONGEST_DEGENERATE,
    Phases,
    flat_out,
    phase_boundaries,
    without_degenerate_phases,
)
from railax._driving.level.potentials import Potentials
from railax._driving.level.section import LevelSections, ResumedSections
from railax._numerics.arrays import AnyArray, namespace
from railax._problem.case import Case, Engine, Motion, Works
from railax._problem.engines.driver import ByPiece, DrivingGuess
from railax._problem.engines.grid import Grid
from railax._problem.engines.grid_cells import Routes
from railax._problem.layout import Layout
from railax._problem.parameters import Parameters
from railax._problem.problem import Outcome
from railax._problem.state import LegAhead, Path, Places, Reach
from railax._railway.scenario import Scenario
from railax._timetable.passages import ByLeg, EventTimes, Passages, RunningClock, Some

_ByPassage = Float[ndarray, " passages"]
_Each = Float[ndarray, " phases"]

_ON_THE_CURVE = 1e-3  # m/s: a train so near to its braking curve is on it
_SLOWEST = 0.105  # m/s: the slowest speed in a guess, just above the creep speed
_INSIDE = 1e-4  # the share of a section, in from each end, at which its end phases are looked up


@dataclass(frozen=True)
class Exact(Engine):
    """The engine for level track, where a link is a whole section, driven in exact phases."""

    name = "exact"

    limit: float  # m/s: the speed limit, which is the same everywhere

    def discretise(self, layout: Layout, parameters: Parameters) -> LevelSections:
        return LevelSections(*self.sections(layout, parameters))

    def sections(
        self, layout: Layout, parameters: Parameters
    ) -> tuple[Dynamics, Links, Links, Links]:
        """Return the fields of `LevelSections` for each padded link.

        They are the train's dynamics, the link's length, and its distances from the last stop and
        to the next.
        """
        passages, x = layout.passages, parameters.position
        start, end = layout.sections[:, layout.section[layout.padded]]
        since, until = x[passages.legs[:, passages.leg[start]]]
        trains = Dynamics.of(parameters.forces, parameters.balances, self.limit)
        train = trains.take(passages.train[start])
        return train, x[end] - x[start], x[start] - since, until - x[end]

    def following(self, case: Case, scenario: Scenario) -> Case:
        """Do as `Engine.following` says, with the line's one limit as a part of each stock's."""
        case = super().following(case, scenario)
        if not len(scenario.line.speed_limits):
            return case
        ((start, limit),), forces = scenario.line.speed_limits, case.parameters.forces
        xp = namespace(limit)
        limit = xp.where(start <= scenario.line.points[0].position, limit, np.nan)
        forces = forces._replace(max_speed=xp.minimum(forces.max_speed, limit))
        return replace(
            case, engine=Exact(np.inf), parameters=case.parameters._replace(forces=forces)
        )

    def motion(self, case: Case, outcome: Outcome, time: EventTimes) -> Motion:
        return _LevelMotion(case, outcome, time)

    def along(self, phases: Phases, position: _Each) -> tuple[_Each, _Each]:
        """Return the time and the speed at one position in each phase."""
        return phases.at(position)

    def fastest(self, case: Case) -> RunningClock:
        """Return the flat-out times, from the exact phases of each leg's quickest run."""
        passages, position = case.passages, case.position
        phases = flat_out(self._dynamics_by_leg(case), *position[passages.legs])
        leg_times = np.bincount(phases.leg, phases.duration)
        within, _ = phases.find(passages.leg, position).at(position)
        return (np.cumsum(leg_times) - leg_times)[passages.leg] + within

    def ordinary_work(self, case: Case, seconds: ByLeg) -> ByLeg:
        from railax._driving.level.ordinary import (
            ordinary_work,  # which most solves need not import
        )

        start, end = case.position[case.passages.legs]
        return ordinary_work(self._dynamics_by_leg(case), end - start, seconds)

    def _dynamics_by_leg(self, case: Case) -> Dynamics:
        passages, parameters = case.passages, case.parameters
        trains = Dynamics.of(parameters.forces, parameters.balances, self.limit)
        return trains.take(passages.leg_train)

    def formula_prices(
        self, case: Case, outcome: Outcome
    ) -> tuple[Links, Bool[AnyArray, " links"]]:
        log_speed, distance = outcome.driving.log_speed, outcome.driving.distance
        price, known = dynamics.time_price(_dynamics(case), log_speed.T, distance.T)
        return price, known & (outcome.time_price > 0)  # no speed has a negative ψ


class _LevelMotion(Motion):
    """The motion of an optimum on level track, read from the phases of its sections."""

    @property
    def works(self) -> Works:
        layout = self.case.layout
        braking = np.bincount(layout.train, self.outcome.driving.braking[layout.live])
        return Works.on_the_level(self.case, self.outcome, braking)

    @property
    def may_creep(self) -> Bool[ndarray, " trains"]:
        speed = _dynamics(self.case).speed(self.outcome.driving.log_speed.T)
        return self._has_slow_links(np.asarray(speed)[:, self.case.layout.live])

    @property
    def time(self) -> _ByPassage:
        return self._time_and_speed[0]

    @property
    def speed(self) -> _ByPassage:
        return self._time_and_speed[1]

    @cached_property
    def path(self) -> Phases:
        return without_degenerate_phases(_solved_phases(self.case, self.outcome))

    def advice(self, train: int) -> Advice:
        return self._of_train(self._advice, train)

    @cached_property
    def _advice(self) -> Advice:
        return self.path.advice

    @cached_property
    def _time_and_speed(self) -> tuple[_ByPassage, _ByPassage]:
        case = self.case
        assert isinstance(case.engine, Exact)
        time = self.events[: len(case.passages)]
        return _passing_times_and_speeds(case, self.outcome, self.path, time, case.engine.along)


def _dynamics(case: Case) -> Dynamics:
    """Return the dynamics of the train on each link."""
    assert isinstance(case.discretisation, LevelSections)
    return case.discretisation.train


def _solved_phases(case: Case, outcome: Outcome) -> Phases:
    """Return the five phases of every solved section, some of which may be empty."""
    layout, driving = case.layout, outcome.driving
    log_speed, duration, distance = (
        each[layout.live].T for each in (driving.log_speed, driving.time, driving.distance)
    )
    return Phases.of_sections(
        _dynamics(case).take(layout.live),
        case.passages.leg[layout.sections[0]],
        phase_boundaries(case.parameters.position[layout.sections], distance),
        phase_boundaries(case.link_times(outcome), duration),
        log_speed,
    )


def _passing_times_and_speeds(
    case: Case,
    outcome: Outcome,
    phases: Phases,
    time: _ByPassage,
    along: Callable[[Phases, _Each], tuple[_Each, _Each]],
) -> tuple[_ByPassage, _ByPassage]:
    """Return the time and the speed at every passage, whether or not it is a node.

    `time` need be right only at the nodes. `along` gives the time and the speed inside a phase.
    """
    passages, layout = case.passages, case.layout
    position = np.asarray(case.parameters.position)
    log_speed, is_between_nodes = np.zeros(len(passages)), np.ones(len(passages), bool)
    log_speed[layout.sections[0]] = outcome.driving.log_speed[layout.live, 0]
    is_between_nodes[layout.sections] = False
    around, time = phases.find(passages.leg, position), time.copy()
    speed = np.asarray(
        around.train.speed(np.where(around.mode == HOLD, around.log_speed[0], log_speed))
    )
    # Removing a degenerate phase may have moved a switch, and so the speed at a node beside it.
    is_near_switch = np.abs(around.time - time).min(axis=0) < LONGEST_DEGENERATE
    is_sampled = is_between_nodes | (is_near_switch & (around.mode != HOLD) & (speed > 0))
    if is_sampled.any():
        passed, speed[is_sampled] = along(around.take(is_sampled), position[is_sampled])
        time[is_between_nodes] = passed[is_between_nodes[is_sampled]]
    return time, speed


@dataclass(frozen=True)
class _Tabulated(Exact):
    """The exact engine for a re-plan, with tables in place of root-finding, which is too slow."""

    tables: list[Potentials] = field(compare=False)  # by leg

    def along(self, phases: Phases, position: Places) -> tuple[Places, Places]:
        """Look up the time and the speed at one position in each phase, in its leg's table."""
        run, (seconds, speed) = position - phases.position[0], np.zeros((2, len(position)))
        alike = defaultdict(list)
        for k, (leg, mode) in enumerate(
            zip(phases.leg.tolist(), phases.mode.tolist(), strict=True)
        ):
            alike[id(self.tables[leg]), mode].append(k)
        for (_, mode), some in alike.items():
            table = self.tables[phases.leg[some[0]]]
            seconds[some], speed[some] = table.along(mode, phases.log_speed[0, some], run[some])
        return np.minimum(phases.time[0] + seconds, phases.time[1]), speed


class ExactDriver:
    """The `Driver` for level track, which looks its answers up in each stock's `Potentials`."""

    def __init__(self, case: Case, engine: Exact) -> None:
        trains = Dynamics.of(case.parameters.forces, case.parameters.balances, engine.limit)
        self._tables = Potentials.by_train(trains)
        self._engine, self._scenario = engine, case.scenario

    def state_after(
        self, path: Path, train: int, piece: int, seconds: float
    ) -> tuple[float, float]:
        assert isinstance(path, Phases)
        run, speed = self._tables[train].after(path.mode[piece], path.log_speed[0, piece], seconds)
        return min(path.position.item(0, piece) + run, path.position.item(1, piece)), speed

    def time_to(self, path: Path, train: int, piece: int, position: float) -> float:
        assert isinstance(path, Phases)
        run, table = position - path.position[0, piece, None], self._tables[train]
        return table.along(path.mode[piece], path.log_speed[0, piece, None], run)[0].item()

    def work_to(self, path: Path, train: int, metres: ByPiece, speed: ByPiece) -> ByPiece:
        assert isinstance(path, Phases)
        stock, (low, high) = path.train, path.log_speed
        reached = np.minimum(stock.log_speed(np.minimum(speed, path.speed[1])), high)
        powering = dynamics.power(stock, low, np.maximum(reached, low)).work
        holding = stock.forces.resistance(speed) * metres
        return np.select([path.mode == POWER, path.mode == HOLD], [powering, holding])

    def cell_work(self, law: Forces, length: ByPiece, speed: Float[ndarray, "2 pieces"]) -> ByPiece:
        # A cell's mean force hides some traction, if the driver goes from power to the brake in it.
        force = np.asarray(law.mean_force(length, *speed))
        before, after = np.append(force[0], force[:-1]), np.append(force[1:], force[-1])
        switches = (before > np.maximum(force, 0.0)) & (after < np.minimum(force, 0.0))
        share_under_power = (force - after) / np.where(switches, before - after, 1)
        return length * np.where(switches, before * share_under_power, force.clip(0))

    def routes(self, cell: float) -> Routes:
        return Grid.of(self._scenario, cell, plain=True).routes

    def room_to_replan(self, under_way: int, gaps: int) -> tuple[int, int]:
        links = under_way + 2 * gaps
        return links, 4 * gaps

    def reach(self, leg: LegAhead) -> Reach:
        """Look up how soon and how late a train can reach each place on the leg ahead of it.

        A train that is at or above its braking curve is put on that curve, and is committed.
        """
        table, ahead = self._tables[leg.train], leg.places - leg.position
        top_speed = table.speed.item(-1)
        speed, limit = min(leg.speed, top_speed), (leg.position, top_speed)
        committed = table.braking_distance(speed + _ON_THE_CURVE) >= ahead[-1]
        if committed:
            speed, limit = table.braking_speed(ahead[-1]), (leg.places[-1], 0.0)
        stop = leg.position + table.braking_distance(speed)
        latest = table.braking(speed, ahead)
        soonest = latest if committed else table.flat_out(speed, ahead)
        return Reach(speed, leg.lowest, soonest, latest, stop, committed, limit)

    def engine(self, trains: Some, passages: Passages, position: Places) -> Engine:
        tables = [self._tables[k] for k in trains[passages.leg_train].tolist()]
        return _Tabulated(self._engine.limit, tables)

    def resume(
        self, case: Case, driving: DrivingGuess, driven: Bool[ndarray, " legs"]
    ) -> tuple[ResumedSections, Float[ndarray, "2 links"]]:
        """Do as `Driver.resume` says, by guessing five log-speeds for each section.

        The rows of the guess are the low, hold and high speeds, and then those at entry and exit.
        """
        engine, layout = case.engine, case.layout
        parameters, passages = case.parameters, case.passages
        assert isinstance(engine, _Tabulated)
        stock, length, since, until = engine.sections(layout, parameters)
        ends = layout.sections[:, layout.padded]
        leg, x = passages.leg[ends[0]], parameters.position[ends]
        given, speed = passages.legs[:, leg] == ends, parameters.lowest_speed[ends]

        along = x + driving.offset[passages.train[ends[0]]][None]
        passing = np.where(given, speed, driving.speed[ends] * driving.scale(along))
        guess = np.concatenate([_inner_speeds(driving, along, passing), passing])
        spread, top = driving.spread, np.asarray(stock.top_speed) * (1 - driving.spread)
        highest = np.asarray(stock.highest) * (1 - 2 * spread)
        guess = np.minimum(stock.log_speed(np.minimum(np.maximum(guess, _SLOWEST), top)), highest)
        at_ends = np.where(given, stock.log_speed(speed), guess[3:])
        guess[3:] = at_ends
        entry, exit = at_ends
        guess[0] = np.minimum(guess[0], (1 - spread) * entry)
        guess[2] = np.maximum(guess[2], (1 + spread) * exit)
        for link in np.flatnonzero(driven[leg]).tolist():  # each such link is a whole leg
            peak = max(engine.tables[leg[link]].peak(speed[0, link], length[link]), entry[link])
            guess[:3, link] = entry[link], peak, peak

        # A train that starts at speed counts as having left a stop, its run-up distance behind.
        starts = parameters.lowest_speed[passages.legs[0]].tolist()
        run_up = list(map(Potentials.run_up, engine.tables, starts))
        resumed = ResumedSections(stock, length, since + np.array(run_up)[leg], until, guess)
        return resumed, np.zeros((2, layout.size))


def _inner_speeds(
    driving: DrivingGuess, along: Float[ndarray, "2 links"], passing: Float[ndarray, "2 links"]
) -> Float[ndarray, "3 links"]:
    """Guess each section's low, hold and high speeds, from the phases that the plan has in it.

    The low speed is where any braking at the start ends, and the high speed is where the final
    braking begins. `along` has the section's ends on the guess's axis, and `passing` the speeds
    there.
    """
    assert isinstance(driving.path, Phases)
    mode, speed = driving.path.mode, driving.path.speed * driving.scale(driving.along)
    inside = np.where(passing > 0, _INSIDE, _INSIDE**2)  # braking to a stop can be very short
    first, last = driving.piece(along + inside * (along[::-1] - along))
    brakes_first, brakes_last = (mode[first] == BRAKE) & (first < last), mode[last] == BRAKE
    low = np.where(brakes_first, speed[1, first], passing[0])
    high = np.where(brakes_last, np.where(first < last, speed[0, last], passing[0]), passing[1])
    first = first + brakes_first
    reaches_hold = (mode[first] == HOLD) | (first < last - brakes_last)
    return np.stack([low, np.where(reaches_hold, speed[1, first], np.maximum(low, high)), high])
