import pytest
from pytest import approx

import cases
import railax
from railax._solve.answer import case_for


def test_the_smallest_buffer_meets_the_risk_and_a_smaller_one_does_not():
    scenario, options = railax.load(cases.fleet("glasgow-buffer-0")), {"theta": 0.3, "trials": 4000}
    buffer, risk = railax.smallest_buffer(scenario, 0.05, **options)
    curve = railax.risk_curve(scenario, [30, buffer - 0.1, 70], **options)
    assert risk.violation_probability <= 0.05 < curve[buffer - 0.1].violation_probability
    assert [curve[b].solution.cost for b in (30, 70)] == approx([49540.709, 50906.403], abs=1e-3)
    with pytest.raises(railax.InfeasibleError, match="no buffer brings"):
        railax.smallest_buffer(scenario, 0.01, theta=2, trials=4000)
    with pytest.raises(railax.ScenarioError, match="cannot resolve"):
        railax.smallest_buffer(scenario, 1e-5, **options)


def test_a_solve_that_gives_up_is_not_infeasible(no_convergence):
    scenario, options = railax.load(cases.fleet("glasgow-buffer-0")), {"theta": 0.3, "trials": 4000}
    (buffer, _), free = (
        railax.smallest_buffer(scenario, 0.05, **options),
        case_for(scenario).problem(),
    )

    def above(most):
        return lambda p: not p.elasticity and (free.slack - p.slack).max() > most

    no_convergence(above(buffer + 1))
    assert railax.smallest_buffer(scenario, 0.05, **options)[0] == buffer
    no_convergence(above(20.05))
    with pytest.raises(railax.ConvergenceError, match=r"buffer of 20\.1 s.*kept, 20\.0 s"):
        railax.smallest_buffer(scenario, 0.05, **options)


@pytest.mark.usefixtures("failing_linear_programs")
def test_a_linear_program_that_fails_is_not_taken_for_infeasibility():
    with pytest.raises(railax.ConvergenceError, match="linear program failed"):
        railax.smallest_buffer(railax.load(cases.pair()), 0.01, theta=50, trials=4000)
