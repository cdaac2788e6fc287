"""Case studies 1 and 2, and the model behind them."""

import jax
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

import cases
import railax
from arrays import approx

PLAIN = [
    469.10, 793.33, 1402.87, 1680.87, 2082.45, 3019.40, 2279.07, 2609.58, 3907.10,
    3209.04, 3483.79, 4761.64,
]  # fmt: skip
WEIGHTED = [
    519.32, 829.66, 1408.59, 1666.05, 2108.62, 2971.09, 2270.60, 2584.01, 3856.79,
    3203.99, 3459.84, 4720.07,
]  # fmt: skip
MODEL = {"model": "constant-speed"}


def papers_scheme(weighted):
    data = cases.fleet("glasgow-paper-scheme")
    if weighted:
        data["trains"][0]["penalties"] = {"FKK": 2}
        data["trains"][2]["penalties"] = {"FKK": 1, "EDB": 7}
    else:
        data["separation"]["buffer"] = 0
    return railax.load(data)


def test_case_study_1_has_its_known_cost_conflicts_and_spacing():
    scenario = railax.load(cases.fleet("glasgow-buffer-0"))
    given = railax.check(scenario, **MODEL)
    assert given.cost == approx(45155.976, abs=1e-3)
    assert {gap.point for gap in given.conflicts} >= {"CRO", "FKK", "WGJ"}
    assert [phase.start_speed for phase in given.trains[0].phases] == approx([75700 / 3000] * 4)
    spaced = railax.space_out(scenario, **MODEL)
    departures = [run.points[0].departure for run in spaced.solution.trains[1:]]
    assert [*departures, spaced.cycle] == approx([1104.4, 2307.2, 3372.3, 4383.9], abs=0.06)
    assert spaced.timespan == approx(6492.3, abs=0.06)
    assert (spaced.solution.status, spaced.solution.cost) == ("optimal", approx(given.cost))


@pytest.mark.parametrize(
    ("weighted", "cost", "h", "winchburgh"),
    [
        (False, 46294.664, PLAIN, [2359.1, 3280.5, 4157.8, 5033.2]),
        (True, 47306.877, WEIGHTED, [2361.8, 3272.7, 4151.3, 5035.2]),
    ],
)
def test_case_study_2_has_its_known_cost_and_times(weighted, cost, h, winchburgh):
    scenario = papers_scheme(weighted)
    solution = railax.solve(scenario, **MODEL)
    assert solution.cost == approx(cost, abs=1e-3)
    assert railax.scheme(scenario).h(solution) == approx(h, abs=0.006)
    assert [run.points[7].departure for run in solution.trains] == approx(winchburgh, abs=0.06)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("weighted", [False, True])
def test_the_analytic_derivatives_equal_autodiff(weighted):
    scheme = railax.scheme(papers_scheme(weighted), **MODEL)
    h = np.array(WEIGHTED) + np.random.default_rng(0).uniform(-20, 20, 12)
    assert scheme.gradient(h) == approx(jax.grad(scheme.energy)(h), rel=1e-9)
    assert np.asarray(scheme.hessian(h)) == approx(jax.hessian(scheme.energy)(h), abs=1e-9)
    for _ in range(6):  # the paper's Newton iteration
        h -= np.linalg.solve(scheme.hessian(h), scheme.gradient(h))
    assert h == approx(WEIGHTED if weighted else PLAIN, abs=0.006)


@pytest.mark.usefixtures("x64")
def test_the_hessian_allows_for_stops_outside_the_scheme():
    data = cases.fleet("glasgow-paper-scheme")
    data["separation"]["active"] = ["WGJ"]
    scheme = railax.scheme(scenario := railax.load(data), **MODEL)
    h = scheme.h(railax.solve(scenario, **MODEL))
    columns = [(scheme.gradient(h + d) - scheme.gradient(h - d)) / 0.02 for d in 0.01 * np.eye(4)]
    assert np.asarray(scheme.hessian(h)) == approx(np.array(columns), abs=1e-8)


def test_the_papers_problem_2_costs_what_a_general_optimiser_finds():
    positions, ends = np.array([0, 4000, 11000, 14000, 20000.0]), [(0, 900), (430, 1250)]
    trains = ({"times": {"A": a, "E": e}} for a, e in ends)
    scenario = railax.load(cases.line(positions.tolist(), *trains, separation={"buffer": 10}))

    def cost(t):
        times = np.array([[a, *row, e] for (a, e), row in zip(ends, t.reshape(2, 3), strict=True)])
        speed = np.diff(positions) / np.diff(times)
        return np.sum(np.polyval(cases.CLASS_385["resistance"][::-1], speed) * np.diff(positions))

    rows = [[0, -1, 0, 0, 0, 0], [0, 0, -1, 1, 0, 0], [0, 0, 0, 0, 1, 0]]
    gaps = LinearConstraint(rows, [10 - 430, 10, 910])
    best = minimize(cost, [160, 400, 590, 610, 920, 1020], constraints=gaps, tol=1e-13)
    solution = railax.solve(scenario, **MODEL)
    assert solution.cost == approx(best.fun, rel=1e-7)
    assert any(gap.price > 0 for gap in solution.separation)


def test_real_track_is_refused_and_not_ignored():
    data = cases.line([0, 5000], {"duration": 300})
    data["line"]["gradients"] = [[0, 5]]
    with pytest.raises(railax.ScenarioError, match="gradients"):
        railax.solve(railax.load(data), **MODEL)
