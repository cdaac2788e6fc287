"""Why a solve failed: a train that cannot keep its times, or trains that cannot keep apart."""

import bisect
import dataclasses
import itertools
import math

import numpy as np

from railax._errors import ConvergenceError, InfeasibleError, RailaxError, listing
from railax._numerics.arrays import Floats, Ints
from railax._schedule import compiled, deadlines
from railax._schedule.case import Case
from railax._schedule.deadlines import Stretch
from railax._schedule.headways import Headways
from railax._schedule.layout import Layout
from railax._schedule.problem import Outcome
from railax._schedule.rules import CONFLICT

_STEP = 0.1  # s: to which a buffer that can be kept is found
_LONGEST_SEARCH = 3600.0  # s
_GIVE = 1e-3
_NOISE = 1e-5  # the share of a section's time that the elastic problem resolves


def explain(case: Case, failed: Outcome) -> RailaxError:
    """Raises the error itself where a train cannot run at all."""
    fastest = case.engine.fastest(case)
    if lines := _lines(case, undrivable(case, fastest)):
        return InfeasibleError(listing("the timetable cannot be driven.", lines))
    if len(case.layout.rules.gaps) and (message := _inseparable(case, fastest, failed)):
        return InfeasibleError(message)
    return ConvergenceError(
        f"the solver stopped after {failed.iterations} iterations with a residual of "
        f"{failed.residual:.1e}, and could not show that the timetable is impossible. Times at "
        "the very limit of what a train can do are the usual cause: try windows in their place."
    )


def impossible(case: Case) -> bool:
    """Whether a failed case is so for one of the reasons that are quick to show."""
    try:
        fastest = case.engine.fastest(case)
    except InfeasibleError:
        return True
    if deadlines.too_short(case.passages, case.figures, fastest):
        return True
    short = Headways(case.layout, case.figures, fastest).shortfalls()
    return short is None or len(_broken(case.layout, short)) > 0 or len(_giving(case)) > 0


def undrivable(case: Case, fastest: Floats) -> list[tuple[Stretch, str]]:
    """Each stretch that cannot be driven in its time, and the form of the complaint."""
    passages = case.passages
    short = deadlines.too_short(passages, case.figures, fastest)
    found = [(stretch, "needs at least {} s") for stretch in short]
    # On a leg that has such a stretch, its neighbours would only share the blame.
    blamed = {leg for s in short for leg in passages.leg[s.start : s.end]}
    for stretch in _giving(case):
        if blamed.isdisjoint(passages.leg[stretch.start : stretch.end]):
            verb = "needs {} s" if stretch.needed > stretch.allowed else "can take only {} s"
            found.append((stretch, f"{verb} to fit its other times"))
    return sorted(found)


def _lines(case: Case, found: list[tuple[Stretch, str]]) -> list[str]:
    passages, lines = case.passages, []
    for (start, end, allowed, needed), complaint in found:
        digits = max(1, -math.floor(math.log10(abs(needed - allowed))))
        dwells = " net of its dwells" * bool(case.figures.dwell[start + 1 : end + 1].any())
        lines.append(
            f"train {case.train(start)} from {case.point(passages.point[start])} to "
            f"{case.point(passages.point[end])} is allowed {allowed:.{digits}f} s{dwells}, "
            f"and {complaint.format(f'{needed:.{digits}f}')}."
        )
    return lines


def _giving(case: Case) -> list[Stretch]:
    """The stretches between set times that change, in the nearest drivable timetable.

    That is the *elastic* problem: forget the energy, let the sections' times give way,
    and minimise the squares of what they give.
    """
    _, _, layout, figures = case
    passages, (start, end), links = layout.passages, layout.sections, slice(layout.links)
    problem = case.problem().without_gaps(layout)
    outcome = compiled.run(dataclasses.replace(problem, give=np.array(_GIVE)))
    if not outcome.converged:
        return []
    time, arrival = case.event_times(outcome), passages.arrival[end]
    allowed = time[arrival] - figures.dwell[arrival] - time[start]
    needed = allowed - np.bincount(layout.section, outcome.spare_time[links])
    marks = np.r_[passages.first, passages.timed, passages.windowed]
    heads = [*np.flatnonzero(np.isin(start, marks)), len(start)]
    stretches = [
        Stretch(start[a], end[b - 1], allowed[a:b].sum(), float(needed[a:b].sum()))
        for a, b in itertools.pairwise(heads)
    ]
    return [s for s in stretches if abs(s.needed - s.allowed) > max(CONFLICT, _NOISE * s.needed)]


def _inseparable(case: Case, fastest: Floats, failed: Outcome) -> str | None:
    scenario, _, layout, figures = case
    assert scenario.separation is not None
    headways = Headways(layout, figures, fastest)
    if (short := headways.shortfalls()) is None:
        return None
    proved, least = len(_broken(layout, short)) > 0, headways.cut()
    kept = None if least is None else _nearest_kept(case, least if proved else 0.0)
    if not proved:
        # Trains would need room to regain speed. Blame the gaps whose prices ran away.
        unseparated = case.problem().without_gaps(layout)
        if not compiled.run(unseparated).converged or (kept is not None and abs(kept) <= _STEP):
            return None
        price = np.abs(failed.rule_price[: len(layout.rules.later)][layout.rules.is_gap])
        short = np.where(price > price.max() / 10, np.inf, 0.0)

    gaps, lines, broken = layout.passages.gaps, [], _broken(layout, short)
    for k in broken[np.argsort(-np.abs(short[broken]).round(3), kind="stable")]:
        gap = layout.rules.gaps[k]
        repeat, buffer = "the repeat of " * bool(gaps.wraps[gap]), figures.buffer[gap]
        left = f"a gap of {buffer - short[k]:.2f} s" if proved else "no room"
        lines.append(
            f"{repeat}{case.train(gaps.follower[gap])} behind {case.train(gaps.leader[gap])} at "
            f"{case.point(gaps.point[gap])}: {left} for a buffer of {buffer:g} s"
        )
    advice = _advice(scenario.separation.buffer, kept)
    return listing(f"the trains cannot be kept apart. {advice} At best:", lines, 20)


def _broken(layout: Layout, short: Floats) -> Ints:
    exact = layout.rules.equal[layout.rules.is_gap]
    return np.flatnonzero(np.where(exact, np.abs(short), short) > CONFLICT)


def _advice(buffer: float | tuple[float, ...], cut: float | None) -> str:
    if cut is None:
        return "No buffer can be kept, not even 0: free some times, or move the trains apart."
    if isinstance(buffer, tuple):
        change = "shorter (but at least 0)" if cut > 0 else "longer"
        return f"The nearest that can be kept have every buffer {abs(cut):g} s {change}."
    extreme = "largest" if cut > 0 else "smallest"
    return f"The {extreme} buffer that can be kept is {buffer - cut:g} s."


def _nearest_kept(case: Case, least: float) -> float | None:
    """The smallest cut in the buffers, of at least `least`, with which a solve succeeds."""
    _, _, layout, figures = case
    largest, away = figures.buffer[layout.rules.gaps].max(), -1 if least >= 0 else 1
    first = away * math.ceil(away * (largest - least) / _STEP - CONFLICT)

    def cut(steps: int) -> float:
        return largest - max(first + away * steps, 0) * _STEP

    def works(steps: int) -> bool:
        buffer = np.maximum(figures.buffer - cut(steps), 0.0)
        return bool(compiled.run(case.with_figures(buffer=buffer).problem()).succeeded)

    failed, steps = -1, 0
    while not works(steps):
        if cut(steps) >= largest or steps * _STEP > _LONGEST_SEARCH:
            return None
        failed, steps = steps, 4 * steps + 1
    return cut(bisect.bisect(range(steps), False, failed + 1, key=works))
