"""The result of `replan`, and how it is read from an optimum."""

import itertools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from numpy import ndarray

from railax._problem.case import Case
from railax._problem.remaining.constraints import state_of
from railax._problem.remaining.optimum import RemainingOptimum
from railax._problem.state import FleetState, Trajectory
from railax._railway import clock
from railax._railway.scenario import Scenario
from railax._solution import tables
from railax._solution.details import Details
from railax._solution.frames import DataFrame, frame_of_rows
from railax._solution.reading import (
    read_accounts,
    read_connections,
    read_gaps,
    read_history,
    read_runs,
    window_prices,
)
from railax._solution.records import History, SolverStats
from railax._solution.solution import FORMAT, Solution
from railax._timetable.arcs import Kind
from railax._timetable.graph import EventGraph, buffers_behind
from railax._timetable.passages import Passages, handovers_of


class Lateness(NamedTuple):
    """A train's lateness at a prescribed time, or after the end of a window.

    Attributes:
        train: The train's name.
        point: The point's name.
        seconds: How late the train is, or 0 if it is on time there.
    """

    train: str
    point: str
    seconds: float


@dataclass(frozen=True, repr=False)
class Replan:
    """The result of `railax.replan`.

    Attributes:
        time: The moment from which the new plan runs, in seconds.
        solution: The rest of each unfinished run. Its phases start where the train is, and its
            points and gaps are those still ahead.
        lateness: The lateness at each prescribed time that is still ahead, train by train in
            running order.
        previous: The plan that the new one replaces.
    """

    time: float
    solution: Solution
    lateness: tuple[Lateness, ...]
    previous: Solution

    @property
    def _total_lateness(self) -> float:
        return sum(each.seconds for each in self.lateness)

    def __repr__(self) -> str:
        late, rest = self._total_lateness, self.solution
        return f"<Replan: {len(rest.trains)} trains, {late:.1f} s late, {rest.cost:.3f} J/kg>"

    def _repr_html_(self) -> str:
        """Return the view for a notebook: the times that are missed, and then the solution."""
        since = f"From {clock.show(self.time, self.solution.scenario.clock)}"
        rows = lateness_rows(self)
        if rows:
            missed = tables.html_text(tables.html_table(rows[: 1 + tables.MOST_SHOWN], since))
        else:
            missed = tables.html_text("", [f"{since}, no train is late."])
        return missed + self.solution._repr_html_()

    def to_pandas(self) -> DataFrame:
        """Return a data frame of the `lateness`. It needs pandas."""
        return frame_of_rows(self.lateness, Lateness._fields)

    def to_dict(self) -> dict[str, Any]:
        """Return the plain data that `railax replan --json` prints."""
        return {
            "format": FORMAT,
            "time": self.time,
            "solution": self.solution.to_dict(),
            "lateness": [each._asdict() for each in self.lateness],
        }


def lateness_rows(replan: Replan) -> list[tuple[str, str, str]]:
    """Tabulate the prescribed times that are missed, with a header, or return no rows."""
    missed = [each for each in replan.lateness if each.seconds]
    rows = [(each.train, each.point, f"{each.seconds:.1f}") for each in missed]
    return [("Train", "Point", "Late (s)"), *rows] if rows else []


def read_lateness(optimum: RemainingOptimum) -> tuple[Lateness, ...]:
    """List the lateness at each time of the timetable that is still ahead."""
    case, arcs = optimum.case, optimum.graph.arcs
    ahead = np.flatnonzero(arcs.are(Kind.LATEST) & arcs.enforced)
    passages = case.passages.event_passage[arcs.tail[ahead]].tolist()
    rows = zip(passages, optimum.lateness[ahead].tolist(), strict=True)
    return tuple(Lateness(*case.names(passage), seconds) for passage, seconds in rows)


def read_remainder(service: Case, optimum: RemainingOptimum, stats: SolverStats) -> Solution:
    """Make the solution of a re-plan, which has only the trains that are yet to finish."""
    state, plan, whole = state_of(optimum.case), optimum.trajectory, service.passages
    running = state.running
    case = service.memo.get(running.tobytes(), lambda: _unfinished_case(service, running))
    is_kept = running[whole.train]
    leg = np.cumsum(running[whole.leg_train]) - 1
    trajectory = Trajectory(
        plan.time[np.append(running, True)[whole.event_train]],
        plan.speed[is_kept],
        plan.time_price[is_kept],
        plan.path._replace(leg=leg[plan.path.leg]),
    )
    journeys = plan.time[whole.last] - np.maximum(plan.time[whole.first], state.now)
    accounts = read_accounts(case.scenario, optimum.motion.works, journeys[running])
    shown_gaps, graph = _with_gaps_ahead(case.graph, optimum)
    may_creep = np.zeros(len(accounts), bool)
    solved = Details(
        replace(case, graph=graph), trajectory, accounts, may_creep, service=(service, plan)
    )

    # The optimum's prices are in the whole fleet's cost. Rescale them to the unfinished trains'.
    unit = float(service.parameters.weight[running].mean())
    named = case.passages.named
    shown = named[~state.past[: len(whole)][is_kept][named]]
    runs = read_runs(solved, shown, window_prices(optimum)[is_kept] / unit, optimum.advice)
    gaps = read_gaps(solved, optimum.gap_price[shown_gaps] / unit)
    is_ahead = ~state.past[service.graph.arcs.head[service.graph.connection]]
    connections = tuple(itertools.compress(read_connections(optimum, unit), is_ahead))
    history = read_history(optimum)
    return Solution(case.scenario, runs, gaps, stats, history, solved, connections=connections)


def nothing_left(service: Case, state: FleetState, seconds: float) -> Solution:
    """Make the empty solution of a re-plan in which every train has finished.

    `seconds` is the time that the re-plan took, for the solver's statistics.
    """
    plan = replace(state.plan_so_far(), path=state.plan.path.take(slice(0)))
    stats = SolverStats(0, seconds, 0.0, service.engine.name, "newton")
    stats = stats._with(orders=0, optimality_gap=0.0)
    solved = Details(service, plan, [], np.zeros(0, bool), service=(service, plan))
    scenario, history = _with_only(service.scenario, []), History(np.zeros(0), np.zeros(0))
    return Solution(scenario, (), (), stats, history, solved)


def _unfinished_case(service: Case, running: Bool[ndarray, " trains"]) -> Case:
    """Make a case of only the trains that are still running, each with its whole run."""
    trains = np.flatnonzero(running).tolist()
    scenario = _with_only(service.scenario, trains)
    itineraries = tuple(service.passages.itineraries[k] for k in trains)
    passages = Passages(itineraries, handovers=handovers_of(scenario))
    return Case.of(scenario, service.engine, passages=passages)


def _with_only(scenario: Scenario, trains: list[int]) -> Scenario:
    """Return a scenario with only some of its trains, and only what is between those."""
    own, separation = tuple(scenario.trains[k] for k in trains), scenario.separation
    names = {train.name for train in own}
    connections = tuple(c for c in scenario.connections if {c.arriving, c.departing} <= names)
    if separation is not None:
        buffer = separation.buffer
        if isinstance(buffer, tuple) and buffer:
            buffer = tuple(buffers_behind(separation, np.array(trains[:-1], int)).tolist())
        meetings = tuple(each for each in separation.meetings if names.issuperset(each.trains))
        separation = replace(separation, buffer=buffer, meetings=meetings)
    return replace(scenario, trains=own, separation=separation, connections=connections)


def _with_gaps_ahead(
    unfinished: EventGraph, optimum: RemainingOptimum
) -> tuple[Int[ndarray, " shown"], EventGraph]:
    """Return the gaps to report, by number, and the `unfinished` trains' graph with just those.

    A gap is reported while both its trains are running, and at least one of its two times is ahead.
    """
    state, whole, gaps = state_of(optimum.case), optimum.case.passages, optimum.case.gaps
    ahead = gaps.ahead(state.past)
    shown = ahead[state.running[gaps.holders[:, ahead]].all(axis=0)]
    passage = np.cumsum(state.running[whole.train]) - 1
    occupation = np.cumsum(state.running[gaps.occupancy.train]) - 1
    own = unfinished.gaps._replace(
        leader=passage[gaps.leader[shown]],
        follower=passage[gaps.follower[shown]],
        point=gaps.point[shown],
        repeat=gaps.repeat[shown],
        active=gaps.active[shown],
        occupations=occupation[gaps.occupations[:, shown]],
    )
    return shown, unfinished.with_gaps(own, optimum.graph.buffer[shown])
