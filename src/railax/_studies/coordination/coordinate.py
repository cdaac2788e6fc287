"""`coordinate`: the timetable that takes the least from the substations, with its peak capped."""

import math
import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from railax._errors import ScenarioError, warn
from railax._problem.batches import WarmStart
from railax._problem.case import Case
from railax._problem.options import Progress, SearchLimits
from railax._railway.scenario import Scenario
from railax._railway.train import Train
from railax._railway.units import WATTS_PER_KW
from railax._runtime.compiler import single_threaded
from railax._runtime.progress import report, stage
from railax._solution.details import Details, case_of, details
from railax._solution.solution import Solution
from railax._solve.answer import Answer, answer, case_for
from railax._solve.solve import with_cautions
from railax._solve.solve_case import has_undrivable_leg, solve_case
from railax._studies.coordination.moves import journeys
from railax._studies.coordination.runs import LegRuns, leg_cells, tabulate_runs
from railax._studies.coordination.search import Figures, PeakPenalty, Search
from railax._studies.limits import Limits
from railax._studies.retiming import Retiming, drive_as_given, nearest_as_given, warn_of_peak
from railax._timetable.passages import ByLeg, EventTimes
from railax._validation import arguments
from railax._validation.data import recheck_scenario

# A leg's running time may change by so many seconds, or by this share of it if that is more.
_LEG_SECONDS, _LEG_SHARE = 12.0, 0.03
# Seconds that a move must leave on each gap, and a tenth of which on each flat-out run. The next is
# taken whenever the times that the search found cannot be driven.
_MARGINS = 0.5, 3.0, 12.0
_LEAST_GAIN = 1e-3  # the share of the energy that a sweep must save, for there to be another
_SWEEPS = 4, 12  # the most, for a large fleet and for a small one
_FAR_SIGHTED = 2  # the first sweeps, in which a train is drawn to gains that are out of its reach
_WORK = 600_000  # seconds of running that all the sweeps may go through, as far as those allow
_PEAK_SWEEPS = 8  # the most that follow those, while the peak is over its cap
_UNDER_THE_CAP = 0.98  # the share of the cap that the search aims at, since it only estimates
# A sweep aims to take no more than this share off the peak, from the first sweep to the later ones.
_FIRST_CUT, _LAST_CUT = 0.35, 0.08
_FIRST_WEIGHT, _WEIGHT_GROWTH = 2.0, 2.0  # of the penalty on the peak
_LEAST_PEAK = 1e3  # W: a lower cap was meant in another unit
_PEAK_ROUNDS = 3  # solves after which a cap is taken to be out of reach
_SEARCH_SHARE = 0.8  # of the time left, since the times that are found must still be solved


def coordinate(
    scenario: Scenario,
    *,
    max_shift: float | None = 30,
    max_peak: float | str | None = None,
    max_early: float | None = None,
    max_late: float | None = None,
    keep: str | Collection[str] = (),
    nearest: bool = False,
    cell: float | None = None,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Retiming:
    """Move a timetable by seconds, so that the substations give the least less what they take back.

    Any prescribed time may move, the first and the last too. Each train keeps its time from end to
    end and its dwells. The gaps, the connections and the order of the trains are kept. Between its
    new times a train is driven for the least energy of its own, as `solve` would drive it.

    The search finds a good timetable, and not surely the best. It always finds the same one, unless
    `time_limit` stops it. Without `max_peak`, that never takes more than `retime`'s in that order.

    Args:
        scenario: The timetable as it stands, with a supply. Its windows stay.
        max_shift: The most seconds by which a time may move, either way, or None for no limit.
        max_peak: A cap on `supply.peak_kw`: in watts, or with a unit as in "8 MW". If it is out of
            reach, a warning gives the lowest peak that was found, which the result then has.
        max_early: As for `retime`.
        max_late: As for `retime`.
        keep: As for `retime`.
        nearest: As for `retime`.
        cell: As for `solve`, in metres.
        time_limit: Seconds after which the search stops with the best timetable so far. That must
            still be solved, which may take a little longer.
        progress: Called after each pass over the trains with the number of passes, and with
            estimates of the kWh that are minimised and of the peak in kW.

    Returns:
        A retiming, whose `saving` is that at the substations. Its solution's scenario has a time at
        every stop, in whole seconds wherever the limits allow.

    Raises:
        ScenarioError: If the scenario has no supply, or as `retime` does.
        InfeasibleError: As `retime` does, or if the supply can carry no timetable that was found.
        ConvergenceError: As `solve` does.

    Examples:
        >>> result = railax.coordinate(railax.example("metro"), max_peak="5 MW")
        >>> result.given.supply.peak_kw > 5000 > result.solution.supply.peak_kw
        True
        >>> result.saving > 0.1
        True
    """
    watched, case = SearchLimits.of(time_limit, progress), case_for(scenario, cell=cell)
    deadline, warm_start = replace(watched, progress=None), WarmStart()
    if case.scenario.supply is None:
        raise ScenarioError(
            "coordinate needs a supply, to know which trains can use each other's braking energy. "
            "Add a [supply] table, or import with --supply. Without one, use retime."
        )
    limits = Limits.of(case.scenario, max_shift, max_early, max_late, keep)
    cap = math.inf if max_peak is None else _watts(max_peak)
    if nearest:
        given: Solution | None = nearest_as_given(case, "newton", deadline, limits, warm_start)
    else:
        given = drive_as_given(case.scenario, "realistic", cell, warm_start)
    original = given.scenario if given else case.scenario

    with stage("Retiming"):
        starts = _starts(Case.of(original, case.engine), given, limits, deadline, warm_start)
    with stage("Coordinating"), single_threaded():
        coordination = _Coordination(
            original, limits, cap, watched.share(_SEARCH_SHARE), warm_start
        )
        best = min([*starts, *coordination.improve(starts[0])], key=lambda s: _figures(s).rank(cap))
    solution = replace(with_cautions(best), moves=None if given is None else given.moves)
    cap_kw = None if max_peak is None else cap / WATTS_PER_KW
    result = Retiming(solution, given, original, _coordinated_within=limits, _cap_kw=cap_kw)
    warn_of_peak(result, "the lowest that was found is")
    return result


def _watts(max_peak: Any) -> float:
    """Check a caller's cap on the peak, and return it in watts."""
    wanted = 'a positive number of watts, or a power such as "8 MW"'
    watts = arguments.number("max_peak", arguments.quantity(max_peak, "W"), wanted, math.ulp(0))
    if watts < _LEAST_PEAK:
        raise ScenarioError(
            f'max_peak is {watts:g} W, which moves no train. Give a unit, as in "8 MW".'
        )
    return watts


def _figures(solution: Solution) -> Figures:
    return Figures.of(details(solution).metering.seconds)


def _starts(
    case: Case, given: Solution | None, limits: Limits, deadline: SearchLimits, warm: WarmStart
) -> list[Solution]:
    """Return the retimed timetable, and then the one as `given` too, if that keeps its gaps.

    The trains keep the order in which they run as given. If they cannot so run, an order is sought
    as `retime` would seek it. The first and the last times move only if they must.
    """
    started, deadline = time.perf_counter(), deadline.share(0.5)
    as_given = [] if given is None or given.conflicts else [given]
    if given is not None and given.conflicts and case.has_choice:
        found = answer(case, deadline.share(0.5), warm)
        as_given = [found.solution(started)] if found.succeeded else []
    order = details(as_given[0]).graph.order if as_given else None
    for ends in False, True:
        freed = Case.of(limits.free(case.scenario, ends), case.engine, order=order)
        found = answer(freed, deadline, warm)
        if found.succeeded:
            break
        if as_given:
            return as_given
    return [found.solution(started), *as_given]


def _runs_around(solved: Details, case: Case) -> tuple[list[LegRuns], ByLeg, ByLeg]:
    """Return each leg's table of runs near a solution's, and its least and most running time.

    A leg for which no other runs could be solved keeps the one that it has.
    """
    now = case.graph.leg_times(solved.trajectory.time)
    change = np.maximum(_LEG_SECONDS, _LEG_SHARE * now)
    shortest = np.maximum(now - change, np.minimum(case.flat_out_times, now))
    tables = tabulate_runs(case, shortest, now + change)
    is_fixed = np.array([table is None for table in tables])
    cells, whole = leg_cells(solved) if is_fixed.any() else [], np.rint(now).astype(int).tolist()
    runs = [
        table or LegRuns.of([cells[leg]], whole[leg], whole[leg])
        for leg, table in enumerate(tables)
    ]
    return runs, np.where(is_fixed, now, shortest), np.where(is_fixed, now, now + change)


@dataclass(eq=False)
class _Coordination:
    """The search of one call of `coordinate`, with its limits and its progress so far."""

    original: Scenario
    limits: Limits
    max_peak: float
    watched: SearchLimits
    warm_start: WarmStart
    sweeps: int = 0
    weight: float = _FIRST_WEIGHT

    def improve(self, start: Solution) -> Iterator[Solution]:
        """Yield the solution of each timetable that the search comes to, from a first one."""
        if self.limits.early == self.limits.late == 0 or self.watched.seconds_left <= 0:
            return
        case = case_of(start, self.limits.free(self.original, ends=True))
        with stage("Tabulating the runs"):
            runs, shortest, longest = _runs_around(details(start), case)

        margins, aim, rounds = list(_MARGINS), _UNDER_THE_CAP * self.max_peak, 0
        while margins and rounds < _PEAK_ROUNDS and self.watched.seconds_left > 0:
            solved = details(start)
            least = np.maximum(case.flat_out_times + margins[0] / 10, shortest)
            trains = journeys(case, solved.trajectory.time, least, longest, margins[0])
            times, expected = self._search(Search.of(solved, trains, runs), _figures(start), aim)
            solution = self._solve(case, times)
            if solution is None:
                margins.pop(0)
                continue
            yield solution
            peak = _figures(solution).peak
            if peak <= self.max_peak or peak > (1 - _LEAST_GAIN) * _figures(start).peak:
                return
            if expected.peak <= self.max_peak:  # so the estimate was too low
                aim *= _UNDER_THE_CAP * self.max_peak / peak
            start, rounds = solution, rounds + 1
        if not margins:
            warn(
                "no coordinated timetable that was found could be driven with every gap kept, so "
                "the result may be no better than retiming.",
                depth=3,
            )

    def _search(self, search: Search, figures: Figures, aim: float) -> tuple[EventTimes, Figures]:
        """Sweep until that gains too little, and return the best times, with their estimates."""
        most = int(np.clip(_WORK // search.loads.is_running.sum(), *_SWEEPS))
        found, trains, highest = [], len(search.journeys), figures.peak
        for sweep in range(most + _PEAK_SWEEPS):
            looks_further = self.sweeps < _FAR_SIGHTED
            cut = max(_FIRST_CUT / (1 + self.sweeps / 2), _LAST_CUT)
            penalty = PeakPenalty(min(max(aim, (1 - cut) * figures.peak), highest), self.weight)
            for train in range(trains):
                if self.watched.seconds_left <= 0:
                    break
                best = f"{figures.net_kwh:,.0f} kWh so far"
                report(f"pass {self.sweeps + 1}, train {train + 1} of {trains}, {best}")
                search.take_turn(train, penalty, looks_further)
            last, figures = figures, search.measure()
            found.append((search.time.copy(), figures))
            self.sweeps += 1
            self.watched.report(self.sweeps, figures.net_kwh, figures.peak / WATTS_PER_KW)
            gains = last.net_kwh - figures.net_kwh > _LEAST_GAIN * abs(figures.net_kwh)
            gains |= looks_further
            is_over = figures.peak > (aim + self.max_peak) / 2
            if self.watched.seconds_left <= 0 or not (is_over or (gains and sweep + 1 < most)):
                break
            if is_over:
                self.weight *= _WEIGHT_GROWTH
        return min(found, key=lambda each: each[1].rank((aim + self.max_peak) / 2))

    def _solve(self, case: Case, times: EventTimes) -> Solution | None:
        """Solve a freed case with these times at its calls, or return None if that fails."""
        started, passages = time.perf_counter(), case.passages
        calls: list[dict[str, float]] = [{} for _ in passages.first]
        for passage in np.unique(passages.legs).tolist():
            calls[passages.train[passage]][case.names(passage)[1]] = times.item(passage)
        trains = map(self._with_calls, self.original.trains, case.scenario.trains, calls)
        scenario = recheck_scenario(replace(case.scenario, trains=tuple(trains)))
        timed = Case.of(scenario, case.engine, order=case.graph.order)
        with stage("Solving the new times"):
            result = solve_case(timed, warm_start=self.warm_start, give_up=has_undrivable_leg)
            return Answer(result).solution(started) if result.succeeded else None

    def _with_calls(self, given: Train, freed: Train, calls: dict[str, float]) -> Train:
        """Return a freed train with a time at each call, and its windows only elsewhere.

        A time to `arrive_by` moves with the first departure.
        """
        end, times = given.destination, {**freed.times, **calls}
        if given.arrive_by and end in given.times:
            start = given.times.get(given.origin, calls[given.origin])
            moved = min(given.times[end] + calls[given.origin] - start, freed.times[end])
            times[end] = max(moved, calls[end])
        windows = {name: window for name, window in freed.windows.items() if name not in calls}
        return replace(freed, times=times, windows=windows, duration=None)
