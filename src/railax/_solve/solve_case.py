"""`solve_case`, which finds the optimum of a case in one order of its trains.

If there is no optimum, the result's status says why. Every study that needs an optimum calls it.

A large fleet is solved by constraint generation, with only the gaps that it turns out to need.
Each gap joins two trains into one component, and on level track it also cuts their runs. An
optimum with fewer gaps that keeps them all is an optimum with them all.
"""

import contextlib
import enum
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from railax._errors import ConvergenceError, InfeasibleError
from railax._problem import batches
from railax._problem.batches import WarmStart
from railax._problem.case import Case
from railax._problem.optimum import Optimum
from railax._problem.options import Fallback, Options
from railax._railway.clock import CONFLICT
from railax._solve import evidence
from railax._solve.evidence import too_short
from railax._timetable.arcs import SEPARATING
from railax._timetable.order import ByGap

# The links that leaving gaps out must save. With fewer, one solve with every gap is quicker than
# compiling for several rounds.
_MANY_CUTS = 300
_NEAR = 10.0  # s: gaps with less slack come in with those that are broken, to save rounds
_WIDENING = 1.5  # the factor on `_NEAR` in each round, since one train may push the next all day


def first_round(case: Case) -> Case:
    """Return the case with the working set for the first round of constraint generation.

    Only a case that is large enough to gain by it has gaps left out. It keeps those of floating
    trains, and those with a penalty. A case that has a working set already gains only the latter.
    """
    graph = case.graph
    penalised = np.flatnonzero(graph.arcs.quadratic_penalty)
    if case.working_set is not None:
        return (
            _with_working_set(case, np.union1d(case.working_set, penalised))
            if len(penalised)
            else case
        )
    if case.gaps.equal or not graph.separated:
        return case
    links = len(case.layout.section)
    if not (case.is_large or (links >= _MANY_CUTS and case.has_real_signalling)):
        return case
    few = _with_working_set(case, np.union1d(graph.headway[_of_floating_trains(case)], penalised))
    saves_cuts = links - len(few.layout.section) >= _MANY_CUTS
    return few if case.is_large or saves_cuts else case


def next_round(optimum: Optimum, rounds: int) -> Case | None:
    """Return the case with the gaps that an optimum broke added, or None if it broke none.

    The nearly broken gaps of the same trains are added too, the more of them the more `rounds`
    there have been. Other trains stay in their own components, and are not solved again.
    """
    is_left_out, arcs = optimum.is_left_out, optimum.graph.arcs
    if not is_left_out.any():
        return None
    slack = optimum.slack
    is_broken = is_left_out & (slack < -CONFLICT / 10)
    if not is_broken.any():
        return None
    trains = optimum.case.passages.event_train[np.stack([arcs.tail, arcs.head])]
    is_affected = np.isin(trains, trains[:, is_broken]).any(axis=0)
    comes_in = is_affected & (slack < _NEAR * _WIDENING**rounds)
    is_given = arcs.are(*SEPARATING) & arcs.enforced & (comes_in | ~is_left_out)
    return _with_working_set(optimum.case, np.flatnonzero(is_given))


def with_likely_gaps(case: Case, slack: ByGap) -> Case:
    """Return the case with a working set of the gaps whose expected `slack` is small.

    The gaps of floating trains are always in it.
    """
    return _with_working_set(case, case.graph.headway[(slack < _NEAR) | _of_floating_trains(case)])


def _with_working_set(case: Case, arcs: ndarray) -> Case:
    return case.with_working_set(tuple(arcs.astype(int).tolist()))


def _of_floating_trains(case: Case) -> Bool[ndarray, " gaps"]:
    """Find the gaps of the trains that no clock time ties down."""
    leader, follower = np.isin(case.gaps.trains(case.passages), case.graph.anchored)
    return ~(leader & follower)


class Status(enum.Enum):
    """The outcome of a solve. A case is infeasible only on evidence, which a failure is not."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    NOT_CONVERGED = "not converged"


@dataclass(frozen=True, eq=False)
class Result:
    """The result of `solve_case`. Evidence of infeasibility is sought only when it is asked for.

    Attributes:
        case: The case as it was last tried, with only the gaps that were needed. If that has no
            optimum, nor has the case with all its gaps.
        attempt: Where the solver last ended, or None if the case was refused with no solve.
        warm_start: What a later solve of a similar case can reuse.
        is_cut_short: Whether the solve failed after its deadline, which says nothing of the case.
        refusal: Why trains that are under way cannot go on in this order, if they cannot.
    """

    case: Case
    attempt: Optimum | None
    warm_start: WarmStart
    is_cut_short: bool = False
    refusal: InfeasibleError | None = None

    @property
    def succeeded(self) -> bool:
        return self.attempt is not None and self.attempt.succeeded

    @property
    def optimum(self) -> Optimum:
        """The optimum of a case that was solved."""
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
        if self.case.state is not None:
            return self.refusal is not None
        if self.is_proved_infeasible or self.crowding.gaps.any():
            return True
        return bool(evidence.broken_stretches(self.case, self.warm_start))

    @cached_property
    def is_proved_infeasible(self) -> bool:
        """Whether even flat-out runs cannot keep the times and the gaps, which needs no solve.

        Raises `ConvergenceError` if a linear program fails.
        """
        from railax._solve.relaxation import is_impossible  # SciPy is slow to import

        try:
            return self.attempt is None or is_impossible(self.case_for_proofs)
        except InfeasibleError:  # some train cannot run at all
            return True

    @cached_property
    def crowding(self) -> evidence.Crowding:
        """The gaps that leave trains no room to regain speed, by the elastic problem."""
        return evidence.crowding(self.case, self.warm_start)

    @cached_property
    def tangents(self) -> list[evidence.Tangent]:
        """A tangent to the drivable times of each leg that cannot keep its times and its gaps."""
        return evidence.tangents(self.case, self.warm_start)


def never_retry(failed: Result) -> bool:
    """Return True, as the `give_up` of a solve that is not worth a second attempt."""
    return True


def has_undrivable_leg(failed: Result) -> bool:
    """Return whether some leg is shown to be undrivable, as the `give_up` of a solve."""
    return bool(failed.tangents)


_USUAL = Options()


def solve_case(
    case: Case,
    options: Options = _USUAL,
    warm_start: WarmStart | None = None,
    give_up: Callable[[Result], bool] | None = None,
) -> Result:
    """Find the least-energy driving of a case, with its trains in the order that it has.

    A large fleet is solved with only the gaps that it needs, in components, of which those that
    are alike are solved once, and those in the `warm_start` not at all. The result is still an
    optimum of the whole.

    If the first attempt fails, each fallback that may help is tried in turn.

    Args:
        case: The case to solve. If it has a `state`, its optimum is a `RemainingOptimum`.
        options: What to solve, and when to stop.
        warm_start: The `warm_start` of an earlier result.
        give_up: Called with the first attempt's result, if that failed. If it returns True, there
            are no retries, which can take a hundred times as long on a case that has no optimum.
    """
    warm_start = warm_start or WarmStart()
    if case.state is None:
        if _is_too_short(case):
            return Result(case, None, warm_start)
        case = first_round(case)
    result = _with_needed_gaps(case, options, warm_start)
    if _is_final(result) or (give_up and give_up(result)):
        return result
    for fallback in _fallbacks(result, options):
        result = _with_needed_gaps(result.case, replace(options, fallback=fallback), warm_start)
        if result.succeeded and fallback.is_second_best:
            return _polish(result, options)
        if _is_final(result):
            break
    return result


def _is_final(result: Result) -> bool:
    """Return whether no fallback should follow: the solve worked, timed out or was refused."""
    return result.succeeded or result.is_cut_short or result.refusal is not None


def _fallbacks(failed: Result, options: Options) -> Iterator[Fallback]:
    """Yield the fallbacks that may help where the first attempt failed, the best first."""
    case = failed.case
    if case.state is not None:
        yield from (Fallback.SOLVE_MORE, Fallback.HURRY_LESS)
        yield from (Fallback.NEVER_HALT, Fallback.HALT_OFTEN)
        return
    with contextlib.suppress(ConvergenceError):
        if options.gaps and failed.is_proved_infeasible:
            return
    if failed.optimum.outcome.seems_infeasible:
        yield Fallback.PATIENT
    if case.engine.has_safe_start(case):
        yield Fallback.CONFINED


def _polish(second_best: Result, options: Options) -> Result:
    """Solve a re-plan's true problem from a second-best plan, or keep that plan if this fails."""
    from railax._problem.remaining.optimum import starting_from

    case, options = second_best.case, replace(options, fallback=Fallback.POLISH)
    better = _with_needed_gaps(starting_from(second_best.optimum), options, second_best.warm_start)
    if not better.succeeded:
        return second_best
    return replace(second_best, attempt=replace(better.optimum, case=case))


def _is_too_short(case: Case) -> bool:
    """Return whether some train is allowed less time than it needs flat out.

    The true flat-out times are dear to find, so it returns False unless a rough estimate says so
    too.
    """
    rough = case.engine.estimate_fastest(case)
    if rough is None or not too_short(case, rough):
        return False
    try:
        return bool(too_short(case, case.fastest))
    except InfeasibleError:  # some train cannot run at all
        return True


def _with_needed_gaps(case: Case, options: Options, warm_start: WarmStart) -> Result:
    """Solve, bring in the gaps that the optimum broke, and solve again until it breaks none."""
    for rounds in itertools.count():
        try:
            attempt = _run(case, options, warm_start)
        except InfeasibleError as refusal:
            return Result(case, None, warm_start, refusal=refusal)
        if not (attempt.outcome.succeeded and options.gaps):
            break
        next_case = next_round(attempt, rounds)
        if next_case is None or attempt.objective > options.cutoff:
            break
        case = next_case
    return Result(case, attempt, warm_start, not attempt.succeeded and options.is_overdue)


def _run(case: Case, options: Options, warm_start: WarmStart) -> Optimum:
    """Make one attempt at a case, on its whole runs or, if it has a state, on what remains."""
    if case.state is None:
        return Optimum(case, batches.run(case, options, warm_start))
    from railax._problem.remaining.optimum import run  # which most solves need not import

    return run(case, options)
