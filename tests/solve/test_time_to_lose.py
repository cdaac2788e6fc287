"""Runs with more time than they can use, where the problem is flat or is not convex."""

import pytest

import cases
import railax
from track_audit import audit_accounts, audit_advice

CASES = {case["name"]: case for case in cases.read("time-to-lose")}
pytestmark = [
    pytest.mark.filterwarnings("ignore:.*wants a stop:railax.RailaxWarning"),
    pytest.mark.usefixtures("few_shapes"),
]


@pytest.mark.parametrize("name", CASES)
def test_a_slack_run_costs_no_more_than_an_independent_solver_finds(name):
    solution = railax.solve(railax.load(CASES[name]["scenario"]))
    assert solution.specific_energy <= CASES[name]["most"]
    for index in range(len(solution.trains)):
        audit_accounts(solution, index)
        audit_advice(solution, index)


def test_a_run_that_needs_no_traction_keeps_a_steady_speed():
    """Braking from 38.5 m/s takes 950 m and 40 s, which leaves 9.5 m/s for the rest."""
    solution = railax.solve(railax.load(CASES["no-traction"]["scenario"]))
    profile = solution.profile(0)
    assert profile.speed[profile.position > 1000] == pytest.approx(9.5, abs=1.75)
    assert len(solution.trains[0].phases) <= 5
