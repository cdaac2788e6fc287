"""Why no order of the trains will do."""

from railax._errors import ConvergenceError, InfeasibleError, RailaxError
from railax._problem.case import Case
from railax._problem.problem import Outcome
from railax._solve.order.search import Found


def refusal(case: Case, alone: Outcome, found: Found) -> RailaxError:
    if not found.proved:
        return ConvergenceError("no order of the trains was found, though there may be one.")
    return InfeasibleError("the trains cannot be kept apart in any order.")
