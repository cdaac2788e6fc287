import numpy as np
import pytest
from scipy import optimize, sparse

from railax import ConvergenceError
from railax._numerics.programs import minimise_linear

ROWS = sparse.csr_array([[-1.0, 1, 0], [0, -1, 1]])


def earliest_end(latest, cost=1.0):
    bounds = np.array([[0, 0], [-np.inf, np.inf], [-np.inf, latest]])
    return minimise_linear(np.array([0, 0, cost]), ROWS, np.array([2.0, 3.0]), bounds)


def test_a_program_gives_its_optimum_or_none_if_it_is_infeasible():
    assert earliest_end(9).tolist() == [0, 2, 5]
    assert earliest_end(4) is None


def test_an_unbounded_program_is_not_infeasible():
    with pytest.raises(ConvergenceError, match="unbounded"):
        earliest_end(np.inf, cost=-1.0)


@pytest.mark.parametrize(("status", "message"), [(1, "Time limit."), (2, "Model error"), (4, "")])
def test_a_solver_failure_is_not_taken_for_infeasibility(monkeypatch, status, message):
    failure = optimize.OptimizeResult(status=status, message=message, x=None)
    monkeypatch.setattr(optimize, "linprog", lambda *_, **__: failure)
    with pytest.raises(ConvergenceError, match="proves nothing"):
        earliest_end(9)
