"""`risk_curve` and `smallest_buffer`: the energy and the risk of one buffer for all the gaps."""

import math
import time
from collections.abc import Iterable
from typing import Any

from railax._errors import ConvergenceError, InfeasibleError, ScenarioError
from railax._numerics.roots import first_true
from railax._railway.scenario import Scenario
from railax._solution.details import details
from railax._solve.answer import Answer, answer, case_for, solve_or_raise
from railax._solve.diagnosis import STEP
from railax._solve.risk.errors import Drift
from railax._studies.risk import NO_GAPS, Risk, simulate
from railax._studies.sweep import vary
from railax._validation import arguments
from railax._validation.data import check_scenario

# The buffers that bracket the search, in units of `STEP`: 0, then 16 s, doubling to over an hour.
_PROBES = [0, *(160 << k for k in range(9))]
_FEWEST_VIOLATIONS = 10  # trials: fewer would leave a sampling error of over a third


def risk_curve(scenario: Scenario, buffers: Iterable[float], **options: Any) -> dict[float, Risk]:
    """Solve and simulate a scenario at each of some buffers, with the same random numbers.

    Args:
        scenario: As for `solve`.
        buffers: The buffers in seconds. Each takes the place of the scenario's.
        **options: Keyword arguments of `simulate`. A `deviation` is that of the journeys as `check`
            drives them.

    Returns:
        The risk at each buffer. Its `solution` has the cost.

    Raises:
        ScenarioError: If a buffer is negative, and as `solve` and `simulate` do.
        InfeasibleError: If a buffer cannot be kept.
        ConvergenceError: As `solve` does.

    Examples:
        >>> risks = railax.risk_curve(railax.example("glasgow-edinburgh"), [0, 60], theta=0.5)
        >>> [round(risk.solution.cost) for risk in risks.values()]
        [48846, 50495]
        >>> risks[60].violation_probability < risks[0].violation_probability
        True
    """
    scenario = check_scenario(scenario)
    options = _with_theta(scenario, options)
    seconds = [arguments.number("a buffer", buffer, "at least 0", 0.0) for buffer in buffers]
    risks = {b: simulate(solve_or_raise(case_for(vary(scenario, b))), **options) for b in seconds}
    if not all(risk.gaps for risk in risks.values()):  # which `simulate` allows with a supply
        raise ScenarioError(NO_GAPS)
    return risks


def smallest_buffer(scenario: Scenario, probability: float, **options: Any) -> tuple[float, Risk]:
    """Find the least buffer, to a tenth of a second, whose risk is at most `probability`.

    It bisects, and so assumes that the risk falls as the buffer grows.

    Args:
        scenario: As for `solve`.
        probability: The highest probability of a negative gap to allow, between 0 and 1.
        **options: Keyword arguments of `simulate`. A `deviation` is that of the journeys as `check`
            drives them.

    Returns:
        The buffer in seconds, and its risk.

    Raises:
        ScenarioError: If fewer than ten of the trials would show that probability, and as
            `solve` and `simulate` do.
        InfeasibleError: If no buffer that can be kept is enough.
        ConvergenceError: If the answer depends on a buffer that could be neither solved nor
            shown to be impossible.

    Examples:
        >>> scenario = railax.example("glasgow-edinburgh")
        >>> buffer, risk = railax.smallest_buffer(scenario, 0.05, theta=0.3)
        >>> 30 < buffer < 70, risk.violation_probability <= 0.05
        (True, True)
    """
    probability = arguments.number(
        "the probability", probability, "between 0 and 1", math.ulp(0), 1
    )
    scenario = check_scenario(scenario)
    options = _with_theta(scenario, options)
    risks = {0: risk_curve(scenario, [0], **options)[0]}
    if probability * risks[0].trials < _FEWEST_VIOLATIONS:
        raise ScenarioError(
            f"{risks[0].trials} trials cannot resolve a probability of {probability:g}: "
            f"it takes at least {math.ceil(_FEWEST_VIOLATIONS / probability)}."
        )

    unsolved: dict[int, Answer] = {}
    warm_start = details(risks[0].solution).warm_start

    def meets_target(steps: int) -> bool:
        """Return whether a buffer of so many steps meets the target.

        One that cannot be solved counts too, so that the bisection stops raising it.
        """
        if steps not in risks:
            started = time.perf_counter()
            found = answer(case_for(vary(scenario, steps * STEP)), warm_start=warm_start)
            if not found.succeeded:
                unsolved[steps] = found
                return True
            solution = found.solution(started)
            risks[steps] = simulate(solution, **options)
        return risks[steps].violation_probability <= probability

    steps = first_true(meets_target, _PROBES)
    if steps is None:
        raise InfeasibleError(
            f"no buffer up to {_PROBES[-1] * STEP:g} s brings the probability of a violation down "
            f"to {probability:g}. That one leaves {risks[_PROBES[-1]].violation_probability:.3g}."
        )
    if steps in risks:
        return round(steps * STEP, 1), risks[steps]

    best_kept = f"The largest that was kept, {(steps - 1) * STEP:.1f} s, leaves "
    best_kept += f"{risks[steps - 1].violation_probability:.3g}."
    if unsolved[steps].is_infeasible:
        raise InfeasibleError(
            f"no buffer brings the probability of a violation down to {probability:g}. {best_kept}"
        )
    raise ConvergenceError(
        f"the solver did not converge with a buffer of {steps * STEP:.1f} s, and could not show "
        f"that it is impossible. {best_kept}"
    )


def _with_theta(scenario: Scenario, options: dict[str, Any]) -> dict[str, Any]:
    """Turn any `deviation` in `simulate`'s options into `theta`, which all the buffers share."""
    if options.get("deviation") is None:
        return options
    alone = solve_or_raise(case_for(scenario, separated=False))
    drift = Drift.of(options.get("theta"), options["deviation"], len(alone.trains))
    theta = drift.thetas(details(alone).passages, details(alone).departure)
    return options | {"theta": theta, "deviation": None}
