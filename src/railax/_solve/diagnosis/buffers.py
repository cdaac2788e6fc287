"""The nearest buffer that can be kept."""

import functools
import math

import numpy as np

from railax._numerics.search import first_true
from railax._problem.batches import WarmStart
from railax._problem.case import Case
from railax._solve.optimum import Options, Result, solve_case

STEP = 0.1  # s: to which a buffer is found
_PROBES = [(4**k - 1) // 3 for k in range(10)]  # steps from the bound: 0, 1, 5, … over two hours
_ON_A_STEP = 1e-3  # steps: a bound this near to one is on it

_NONE = "No buffer can be kept, not even 0: free some times, or move the trains apart."
_NONE_FOUND = "No solve succeeded with another buffer either."


def advice(case: Case, least: float | None, warm_start: WarmStart) -> str:
    """`least` is the least that must come off every buffer, or None if nothing will do."""
    if least is None:  # which does not allow for equal gaps whose buffers reach 0 one by one
        uneven = case.gaps.equal and np.ptp(case.parameters.buffer)
        return "No cut in the buffers was found." if uneven else _NONE
    return _search(case, least, warm_start, patient=False)


def _search(case: Case, least: float, warm_start: WarmStart, patient: bool) -> str:
    """A wary solve may stop on a short section. If that leaves a doubt, the search is patient."""
    buffer = np.asarray(case.parameters.buffer)
    largest, away = buffer[case.layout.constraints.gaps].max(), -1 if least >= 0 else 1

    def in_steps(cut: float) -> int:
        return away * math.ceil(away * (largest - cut) / STEP - _ON_A_STEP)

    first = in_steps(least)

    def cut(steps: int) -> float:
        return largest - max(first + away * steps, 0) * STEP

    options = Options(give_up=lambda failed: not patient or failed.is_infeasible)

    @functools.cache
    def tried(steps: int) -> Result:
        changed = case.with_buffers(np.maximum(buffer - cut(steps), 0.0))
        return solve_case(changed, options, warm_start)

    def works(steps: int) -> bool:
        return tried(steps).succeeded

    skipped = 0
    if away < 0 and not works(0):  # trains need room to regain speed, which the bound forgets
        skipped = max(first - in_steps(cut(0) + tried(0).crowding.cut), 1)
    probes = [skipped + steps for steps in _PROBES]
    last = next((k for k, steps in enumerate(probes) if cut(steps) >= largest), len(probes) - 1)
    if (steps := first_true(works, [skipped - 1] * (skipped > 0) + probes[: last + 1])) is None:
        # Where gaps are equations, a smaller buffer is no easier, so the last shows no more.
        if not case.gaps.equal and tried(probes[last]).is_infeasible:
            return _NONE
    elif steps == 0 or tried(steps - 1).is_infeasible:
        return f"{_kept(case, cut(steps))}."
    if not patient:
        return _search(case, least, warm_start, patient=True)
    doubt = "or perhaps a nearer one, on which the solver did not converge"
    return _NONE_FOUND if steps is None else f"{_kept(case, cut(steps))}, {doubt}."


def _kept(case: Case, cut: float) -> str:
    assert case.scenario.separation is not None
    if isinstance(buffer := case.scenario.separation.buffer, tuple):
        change = "shorter (but at least 0)" if cut > 0 else "longer"
        return f"The nearest that can be kept have every buffer {abs(cut):g} s {change}"
    return (
        f"The {'largest' if cut > 0 else 'smallest'} buffer that can be kept is {buffer - cut:g} s"
    )
