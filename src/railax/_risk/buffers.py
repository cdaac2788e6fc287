"""What a buffer costs in energy, against the risk that it removes."""

import bisect
import math
import time
from collections.abc import Iterable
from typing import Any

from railax._errors import InfeasibleError, ScenarioError
from railax._railway.scenario import Scenario
from railax._railway.variants import varied
from railax._risk.simulate import Risk, simulate
from railax._schedule import compiled
from railax._schedule.solve import prepared, solved

_STEP = 0.1  # s
_FIRST = 160  # steps
_MOST = 36_000


def risk_curve(scenario: Scenario, buffers: Iterable[float], **options: Any) -> dict[float, Risk]:
    """Solve and simulate at each buffer. `options` are `simulate`'s.

    Each risk's `solution` has the cost. All draw the same random numbers.
    """
    risks = {}
    for buffer in map(float, buffers):
        if not 0 <= buffer < float("inf"):
            raise ScenarioError(f"a buffer must be at least 0, not {buffer:g}.")
        case = prepared(varied(scenario, buffer), "realistic", None)
        risks[buffer] = simulate(solved(case, time.perf_counter()), **options)
    return risks


def smallest_buffer(scenario: Scenario, probability: float, **options: Any) -> tuple[float, Risk]:
    """The least buffer, to a tenth of a second, whose optimum is violated no more often.

    `options` are `simulate`'s. Raises `InfeasibleError` if no buffer that can be kept does.
    """
    if not 0 < probability < 1:
        raise ScenarioError(f"the probability must lie between 0 and 1, not {probability:g}.")
    tried: dict[int, Risk | None] = {0: (bare := risk_curve(scenario, [0], **options)[0])}
    if probability * bare.trials < 10:
        raise ScenarioError(
            f"{bare.trials} trials cannot resolve a probability of {probability:g}: "
            f"it takes at least {math.ceil(10 / probability)}."
        )

    def enough(steps: int) -> bool:
        """Or else too much to keep."""
        if steps not in tried:
            case = prepared(varied(scenario, steps * _STEP), "realistic", None)
            tried[steps] = None
            if compiled.run(case.problem()).succeeded:
                tried[steps] = simulate(solved(case, time.perf_counter()), **options)
        return (risk := tried[steps]) is None or risk.violation_probability <= probability

    low, high = -1, 0
    while not enough(high) and high < _MOST:
        low, high = high, max(2 * high, _FIRST)
    steps = bisect.bisect(range(high), False, low + 1, key=enough)
    if (risk := tried[steps]) is None or risk.violation_probability > probability:
        best, risk = max((k, risk) for k, risk in tried.items() if risk is not None)
        raise InfeasibleError(
            f"no buffer brings the probability of a violation down to {probability:g}. The largest "
            f"that was kept, {best * _STEP:.1f} s, leaves {risk.violation_probability:.3g}."
        )
    return round(steps * _STEP, 1), risk
