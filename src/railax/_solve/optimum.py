"""`solve_case`, which finds the optimum of a case in one order of its trains.

If there is none, its status says why. Every study that needs an optimum asks here.
"""

import contextlib
import enum
import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._errors import ConvergenceError, InfeasibleError
from railax._problem import batches
from railax._problem.batches import Attempt, WarmStart
from railax._problem.case import Case
from railax._problem.problem import Outcome
from railax._solve import working_set
from railax._solve.evidence import elastic
from railax._solve.evidence.deadlines import too_short
from railax._solve.working_set import ByGap


class Status(enum.Enum):
    """The outcome of a solve. A case is infeasible only on evidence, which a failure is not."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    NOT_CONVERGED = "not converged"


class Penalty(NamedTuple):
    """Soft buffers, which unlike hard ones can never ask for more than the trains can do.

    A gap below its `target` costs half its `curvature` times the square of the shortfall.
    """

    target: ByGap
    curvature: ByGap  # in J/kg/s², and zero for no penalty


@dataclass(frozen=True)
class Options:
    """The choices that a caller of `solve_case` has: what to solve, and when to stop trying.

    Attributes:
        gaps: False ignores the gaps, with the compiled program that enforces them.
        penalty: Soft buffers, on top of the hard ones.
        give_up: Asked once the first attempt has failed. If it says so, there are no retries,
            which can take a hundred times as long on a case that has no optimum.
        deadline: By `time.perf_counter`. Work that has not begun by then fails.
        cutoff: A cost above which the optimum is of no interest. Since more gaps can only cost
            more, none are brought in once the cost is higher, so that result may break some.
    """

    gaps: bool = True
    penalty: Penalty | None = None
    give_up: Callable[["Result"], bool] | None = None
    deadline: float = math.inf
    cutoff: float = math.inf

    @classmethod
    def without_retries(cls, deadline: float) -> "Options":
        """Return the options for a solve that its caller can do without if it fails."""
        return cls(give_up=lambda failed: True, deadline=deadline)


@dataclass(frozen=True, eq=False)
class Result:
    """The end of `solve_case`. The evidence against a case is sought only when it is asked for.

    Attributes:
        case: As it was last tried, with only the gaps that were needed. If that has no optimum,
            nor has the whole.
        attempt: The solver's last outcome, or None if the case was refused with no solve.
        warm_start: What a later solve of a similar case can reuse.
        is_cut_short: Whether it failed once its deadline had passed, which shows nothing.
    """

    case: Case
    attempt: Outcome | None
    warm_start: WarmStart
    is_cut_short: bool = False

    @property
    def succeeded(self) -> bool:
        return self.attempt is not None and bool(self.attempt.succeeded)

    @property
    def outcome(self) -> Outcome:
        """The solver's outcome, for a case that it has tried."""
        assert self.attempt is not None
        return self.attempt

    @property
    def case_for_proofs(self) -> Case:
        """The case with all its gaps, unless those would make its linear programs slow."""
        return self.case if self.case.is_large else self.case.with_working_set(None)

    @cached_property
    def status(self) -> Status:
        if self.succeeded:
            return Status.OPTIMAL
        with contextlib.suppress(ConvergenceError):  # of a linear program, which is no evidence
            if self.is_infeasible:
                return Status.INFEASIBLE
        return Status.NOT_CONVERGED

    @cached_property
    def is_infeasible(self) -> bool:
        """Whether there is evidence that the case has no optimum, by the quickest evidence first.

        Raises `ConvergenceError` if a linear program fails.
        """
        if self.succeeded:
            return False
        if self.is_proved_infeasible or self.crowding.gaps.any():
            return True
        return bool(elastic.broken_stretches(self.case, self.warm_start))

    @cached_property
    def is_proved_infeasible(self) -> bool:
        """Whether even flat-out runs cannot keep the times and the gaps, which needs no solve.

        Raises `ConvergenceError` if a linear program fails.
        """
        from railax._solve.evidence.verdict import proved  # SciPy is slow to import

        try:
            return self.attempt is None or proved(self.case_for_proofs)
        except InfeasibleError:  # some train cannot run at all
            return True

    @cached_property
    def crowding(self) -> elastic.Crowding:
        """The gaps that leave trains no room to regain speed, by the elastic problem."""
        return elastic.crowding(self.case, self.warm_start)

    @cached_property
    def tangents(self) -> list[elastic.Tangent]:
        """The edge of what each leg can do, for those that cannot keep their times and gaps."""
        return elastic.tangents(self.case, self.warm_start)


_USUAL = Options()


def solve_case(
    case: Case, options: Options = _USUAL, warm_start: WarmStart | None = None
) -> Result:
    """Find the least-energy driving of a case, with its trains in the order that it has.

    A large fleet is solved with only the gaps that it needs, in components, of which those that
    are alike are solved once, and those in the `warm_start` not at all. The result is still an
    optimum of the whole.

    The first attempt stops at any sign that there is no optimum, so that a refusal does not
    wait. Unless that is then proved, or the caller gives up, a second attempt runs to the end.
    A third starts from a safer guess, if the engine has one.
    """
    warm_start = warm_start or WarmStart()
    if _is_too_short(case):
        return Result(case, None, warm_start)
    soft = options.penalty is not None and options.penalty.curvature > 0
    first = working_set.first_round(case, soft)
    result = _with_needed_gaps(first, options, Attempt(wary=True), warm_start)
    if result.succeeded or result.is_cut_short or (options.give_up and options.give_up(result)):
        return result
    with contextlib.suppress(ConvergenceError):
        if options.gaps and result.is_proved_infeasible:
            return result
    if result.outcome.doubtful:
        result = _with_needed_gaps(result.case, options, Attempt(), warm_start)
    if not result.succeeded and case.engine.can_confine(case):
        result = _with_needed_gaps(result.case, options, Attempt(confined=True), warm_start)
    return result


def _is_too_short(case: Case) -> bool:
    """Check the times against flat-out runs, if a rough estimate of those gives cause to."""
    rough = case.engine.roughly_fastest(case)
    if rough is None or not too_short(case, rough):
        return False
    try:
        return bool(too_short(case, case.fastest))
    except InfeasibleError:  # some train cannot run at all
        return True


def _with_needed_gaps(
    case: Case, options: Options, attempt: Attempt, warm_start: WarmStart
) -> Result:
    """Solve, bring in the gaps that the optimum broke, and solve again until it breaks none."""
    attempt = replace(attempt, gaps=options.gaps, deadline=options.deadline)
    for rounds in itertools.count():
        if options.penalty is not None:
            attempt = replace(attempt, soft=_soft_rows(case, options.penalty))
        outcome = batches.run(case, attempt, warm_start)
        if case.layout.working_set is None or not (outcome.succeeded and options.gaps):
            break
        if outcome.cost > options.cutoff:
            break
        fuller = working_set.next_round(case, case.spare(case.passage_times(outcome)), rounds)
        if fuller is None:
            break
        case = fuller
    is_cut_short = not outcome.succeeded and time.perf_counter() > options.deadline
    return Result(case, outcome, warm_start, is_cut_short)


def _soft_rows(case: Case, penalty: Penalty) -> Float[ndarray, "2 constraints"]:
    """Spell a penalty out for each constraint, as `Attempt.soft` has it."""
    constraints = case.layout.constraints
    by_gap = np.stack([penalty.target - case.parameters.buffer, penalty.curvature])
    soft = np.zeros((2, len(constraints.later)))
    soft[:, constraints.is_gap] = by_gap[:, constraints.gaps]
    return soft
