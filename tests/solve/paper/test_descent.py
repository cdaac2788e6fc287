import numpy as np
import pytest
from pytest import approx

import cases
import railax
from audit import audit
from railax._solve.answer import case_for
from railax._solve.paper import descend
from track_audit import audit_advice


@pytest.mark.parametrize(("method", "margin"), [("lbfgs", 0.05), ("steepest-descent", 5)])
def test_descent_on_the_papers_scheme_falls_steadily_to_the_optimum(method, margin):
    """With no penalties given, its constant-speed timetable cannot be driven."""
    data = cases.fleet("glasgow-paper-scheme")
    solution, newton = (
        railax.solve(railax.load(data), method=method),
        railax.solve(railax.load(data)),
    )
    assert 50296.048 < solution.cost < 50296.049 + margin
    assert np.all(np.diff(solution.history.cost) <= 0)
    assert (solution.solver.method, solution.history.h.shape) == (
        method,
        (solution.solver.iterations + 1, 12),
    )
    assert [gap.price for gap in solution.separation] == approx(
        [g.price for g in newton.separation], abs=0.1
    )
    audit(data, solution.to_dict())


@pytest.mark.parametrize("method", ["lbfgs", "steepest-descent"])
def test_descent_on_a_complete_scheme_with_free_starts_matches_newton(method):
    trains = [{"duration": 1100}] * 2
    data = cases.line([0, 6000, 13000, 19000, 25000], *trains, separation={"active": "all"})
    scenario = railax.load(data)
    assert len(railax.scheme(scenario).labels) == 2
    assert railax.solve(scenario, method=method).cost == approx(
        railax.solve(scenario).cost, rel=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("start", [{"times": {"A": 300}}, {}], ids=["on the clock", "floating"])
def test_a_descent_on_real_track_has_newtons_times_between_the_points_too(start):
    trains = {"duration": 1100} | start, {"duration": 1100, "stops": {"C": 30}}
    data = cases.line([0, 6000, 13000, 19000, 25000], *trains, separation={"active": "all"})
    data["line"]["gradients"] = [[0, 3], [9000, -2]]
    descent, newton = (railax.solve(railax.load(data), method=m) for m in ("lbfgs", "newton"))
    for k in range(2):
        found, expected = descent.profile(k), newton.profile(k)
        between = np.arange(50, 25000, 100)
        times = [np.interp(between, each.position, each.time) for each in (found, expected)]
        assert times[0] == approx(times[1], abs=0.5)
        audit_advice(descent, k)


def test_a_descent_that_stalls_raises_an_error_with_its_history():
    case = case_for(railax.load(cases.fleet("glasgow-paper-scheme")))
    with pytest.raises(railax.ConvergenceError, match="stalled after 2 iterations") as stall:
        descend(case, "steepest-descent", started=0.0, most_iterations=2)
    assert len(stall.value.history.cost) == 3


def test_an_impossible_scheme_is_infeasible():
    data = cases.fleet("glasgow-paper-scheme")
    data["trains"][0]["times"]["EDB"] = 2000
    with pytest.raises(railax.InfeasibleError, match='"T1"'):
        railax.solve(railax.load(data), method="lbfgs")
