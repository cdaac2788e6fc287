"""Why a solve failed: a train that cannot keep its times, or trains that cannot keep apart.

Past the plain check of minimum times, the tool is the *elastic* problem: forget the
energy, let some constraints give way, and minimise the squares of what they give.
"""

import itertools
import math
from typing import NamedTuple

import equinox as eqx
import numpy as np

from railax._errors import ConvergenceError, InfeasibleError, RailaxError, listing
from railax._numerics.program import Objective
from railax._numerics.roots import Floats
from railax._railway.names import quoted
from railax._railway.scenario import Scenario
from railax._schedule import compiled, running_times, timetable
from railax._schedule.layout import Layout
from railax._schedule.passages import Figures
from railax._schedule.problem import Outcome, Problem
from railax._schedule.rules import CONFLICT
from railax._schedule.running_times import Stretch

_GIVE = 1e-3
_NOISE = 1e-5  # the share of a section's time that the elastic problem resolves


class _Case(NamedTuple):
    scenario: Scenario
    layout: Layout
    figures: Figures

    def train(self, passage: int) -> str:
        return quoted(self.scenario.trains[self.layout.passages.train[passage]].name)

    def point(self, index: int) -> str:
        return quoted(self.scenario.line.points[index].name)


def explain(scenario: Scenario, layout: Layout, figures: Figures, failed: Outcome) -> RailaxError:
    case = _Case(scenario, layout, figures)
    if lines := _undrivable(case):
        return InfeasibleError(listing("the timetable cannot be driven.", lines))
    if len(layout.rules.gaps) and (message := _inseparable(case)):
        return InfeasibleError(message)
    return ConvergenceError(
        f"the solver stopped after {failed.iterations} iterations with a residual of "
        f"{failed.residual:.1e}, and could not show that the timetable is impossible. Times at "
        "the very limit of what a train can do are the usual cause: try windows in their place."
    )


def _undrivable(case: _Case) -> list[str]:
    passages = case.layout.passages
    short = running_times.too_short(passages, case.figures)
    found = [(stretch, "needs at least {} s") for stretch in short]
    # On a leg that has such a stretch, its neighbours would only share the blame.
    blamed = {leg for s in short for leg in passages.leg[s.start : s.end]}
    for stretch in _giving(case):
        if blamed.isdisjoint(passages.leg[stretch.start : stretch.end]):
            verb = "needs {} s" if stretch.needed > stretch.allowed else "can take only {} s"
            found.append((stretch, f"{verb} to fit its other times"))

    lines = []
    for (start, end, allowed, needed), complaint in sorted(found):
        digits = max(1, -math.floor(math.log10(abs(needed - allowed))))
        dwells = " net of its dwells" * bool(case.figures.dwell[start + 1 : end + 1].any())
        lines.append(
            f"train {case.train(start)} from {case.point(passages.point[start])} to "
            f"{case.point(passages.point[end])} is allowed {allowed:.{digits}f} s{dwells}, "
            f"and {complaint.format(f'{needed:.{digits}f}')}."
        )
    return lines


def _giving(case: _Case) -> list[Stretch]:
    """The stretches between set times that change, in the nearest drivable timetable."""
    _, layout, figures = case
    passages, (start, end) = layout.passages, layout.sections
    problem = Problem.of(layout, figures).without_gaps(layout)
    outcome = compiled.run(_elastic(problem, _GIVE, np.zeros(layout.size)))
    if not outcome.converged:
        return []
    time = timetable.node_times(layout, figures, outcome)
    allowed = time[end] - figures.dwell[end] - time[start]
    needed = outcome.driving.time.sum(axis=0)[: len(start)]
    marks = np.r_[passages.first, passages.timed, passages.windowed]
    heads = [*np.flatnonzero(np.isin(start, marks)), len(start)]
    stretches = [
        Stretch(start[a], end[b - 1], allowed[a:b].sum(), float(needed[a:b].sum()))
        for a, b in itertools.pairwise(heads)
    ]
    return [s for s in stretches if abs(s.needed - s.allowed) > max(CONFLICT, _NOISE * s.needed)]


def _elastic(problem: Problem, section_give: float, rule_give: Floats) -> Problem:
    objective = Objective(np.zeros(()), np.array(section_give), rule_give)  # type: ignore[arg-type]
    return eqx.tree_at(lambda problem: problem.objective, problem, objective)


def _inseparable(case: _Case) -> str | None:
    scenario, layout, figures = case
    assert scenario.separation is not None
    short = _shortfalls(case, 0.0)
    if short is None or not short.any():
        return None
    gaps, lines = layout.passages.gaps, []
    for k in np.argsort(-np.abs(short), kind="stable")[: np.count_nonzero(short)]:
        gap = layout.rules.gaps[k]
        repeat = "the repeat of " * bool(gaps.wraps[gap])
        lines.append(
            f"{repeat}{case.train(gaps.follower[gap])} behind {case.train(gaps.leader[gap])} at "
            f"{case.point(gaps.point[gap])}: a gap of {figures.buffer[gap] - short[k]:.2f} s "
            f"for a buffer of {figures.buffer[gap]:g} s"
        )

    buffer, cut = scenario.separation.buffer, _cut(case, short)
    if cut is None:
        advice = "No buffer can be kept, not even 0: free some times, or move the trains apart."
    elif isinstance(buffer, tuple):
        change = "shorter (but at least 0)" if cut > 0 else "longer"
        advice = f"The nearest that can be kept have every buffer {abs(cut):g} s {change}."
    else:
        advice = f"The {'largest' if cut > 0 else 'smallest'} buffer that can be kept is {buffer - cut:g} s."
    heading = f"the trains cannot be kept apart. {advice} The nearest timetable leaves:"
    return listing(heading, lines, 20)


def _with_cut(case: _Case, cut: float) -> Problem:
    figures = case.figures._replace(buffer=np.maximum(case.figures.buffer - cut, 0.0))
    return Problem.of(case.layout, figures)


def _shortfalls(case: _Case, cut: float) -> Floats | None:
    """What each enforced gap must give, with the buffers cut by this much."""
    layout, rules = case.layout, case.layout.rules
    is_gap, problem = layout.pad(rules.is_gap, False), _with_cut(case, cut)
    enforced = is_gap | (layout.ends < layout.band.size).any(axis=0)
    problem = eqx.tree_at(lambda problem: problem.enforced, problem, enforced)
    outcome = compiled.run(_elastic(problem, 0.0, _GIVE * is_gap))
    if not outcome.converged:
        return None
    short = -np.asarray(outcome.margin)[is_gap]
    broken = np.where(rules.equal[rules.is_gap], np.abs(short), short) > CONFLICT
    return short * broken


def _cut(case: _Case, short: Floats | None) -> float | None:
    """The change that gives the nearest buffer that can be kept, in tenths of a second.

    The norm of the shortfalls falls with the cut, so Newton's method finds its zero.
    """
    cut, buffer = 0.0, case.figures.buffer[case.layout.rules.gaps]
    for _ in range(20):
        if short is None or not short.any():
            break
        slope = short[buffer >= cut].sum()
        if abs(slope) < CONFLICT or (slope > 0 and cut >= buffer.max()):
            return None
        cut = min(cut + short @ short / slope, buffer.max())
        short = _shortfalls(case, cut)

    # Report only a buffer that has been kept.
    nearest, away = buffer.max() - cut, -math.copysign(1, cut)
    tenths = away * math.ceil(away * 10 * nearest - 0.1)
    for extra in (0, 1, 3, 10):
        cut = buffer.max() - max(tenths + away * extra, 0) / 10
        if compiled.run(_with_cut(case, cut)).succeeded:
            return cut
    return None
