"""Whole seconds that still keep a risk. Where rounding overspends it, a lower one is rounded."""

import dataclasses
from collections.abc import Callable

import numpy as np

from railax._errors import ConvergenceError
from railax._solution.details import case_of, details, unrounded, with_details
from railax._solution.solution import Solution
from railax._solve.risk.allocation import allocate
from railax._solve.risk.budget import Budget, placing
from railax._solve.risk.least_energy import first_candidate
from railax._timetable.gaps import ByGap

_EASED = 1.0  # s off each buffer, since gaps that bind on both sides of a time leave it no room
_PRICED = 1e-2  # of the highest price, below which a gap keeps only the scenario's buffer
_MOST_RISKS = 8
_LOWER = 0.98  # a factor on the risk beyond the one by which it was overspent, squared at each try


def _round_within_risk(optimum: Solution, rounding: Callable[[Solution], Solution]) -> Solution:
    """Round an optimum within its risk, by a `rounding` that keeps a solution's buffers."""
    assert optimum.risk is not None
    budget = aim = Budget.given(optimum.risk)
    plain, start, lowest = dataclasses.replace(optimum, risk=None), optimum, 1.0
    floor = np.asarray(case_of(plain).graph.buffer)
    for tries in range(_MOST_RISKS):
        buffer, price = np.reshape([(gap.buffer, gap.price) for gap in start.separation], (-1, 2)).T
        eased = np.where(price > _PRICED * price.max(initial=0.0), buffer - _EASED, 0.0)
        eased = np.where(placing(case_of(start)), buffer, eased)
        rounded = rounding(_with_buffers(start, eased.clip(floor)))
        exposure = budget.exposure_of(rounded)
        if budget.admits(exposure):
            rounded = _with_buffers(rounded, np.minimum(buffer, exposure.gap).clip(floor))
            rounded = with_details(rounded, unrounded=unrounded(optimum))
            return dataclasses.replace(rounded, risk=budget.spent(exposure))
        lowest, share = min(lowest, exposure.union.bound), budget.probability / exposure.union.bound
        aim = aim._replace(probability=aim.probability * share * _LOWER ** (2**tries))
        safer = allocate(first_candidate(plain, aim), aim)
        if not safer.within:
            break
        start = safer.candidate.solution(aim, optimum.solver)
        start = with_details(start, unmoved=details(optimum).unmoved)
        start = dataclasses.replace(start, moves=optimum.moves, free_choice=optimum.free_choice)
    raise ConvergenceError(
        f"no whole times were found that keep a risk of {budget.probability:g}, though there may "
        f"be some. The safest had {lowest:.3g}."
    )


def _with_buffers(solution: Solution, buffers: ByGap) -> Solution:
    """Return a solution whose gaps have other buffers."""
    pairs = zip(solution.separation, buffers.tolist(), strict=True)
    return dataclasses.replace(solution, separation=tuple(g._replace(buffer=b) for g, b in pairs))
