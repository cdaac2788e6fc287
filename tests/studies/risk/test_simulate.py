import json
import tracemalloc

import numpy as np
import pytest
from pytest import approx

import cases
import railax

THETA, POINTS = 30 / 3120**0.5, ["CRO", "FKK", "WGJ"]
S = [
    [18.1580, 17.4201, 18.1818, 17.2538],
    [12.0576, 13.6297, 11.8889, 13.9229],
    [19.4615, 19.2753, 18.3476, 19.5650],
]


@pytest.fixture(scope="module")
def table_9():
    return railax.check(
        railax.load(cases.fleet("glasgow-table-9") | {"separation": {"cycle": 3600}})
    )


def test_case_study_6_matches_its_closed_form_in_bounded_memory(table_9):
    tracemalloc.start()
    risk = railax.simulate(table_9, theta=THETA, errors="reset", points=POINTS, trials=10**6)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * 10**6 + 16 * 2**20 * (len(risk.smallest) == 10**5)
    result = risk.to_dict()
    exact = result["closed_form"]
    assert approx(np.array(S), abs=1e-3) == risk.closed_form.deviations.reshape(4, 3).T
    assert exact["violation_probability"] == approx(0.005073, abs=1e-6)
    assert (exact["mean"], exact["standard_deviation"]) == approx((32.2846, 10.3399), abs=1e-4)
    # Four standard errors.
    assert result["violation_probability"] == approx(0.005073, abs=4 * 0.005**0.5 / 1e3)
    assert (risk.mean, risk.standard_deviation) == approx((32.2846, 10.3399), abs=4 * 10.34 / 1e3)
    x = np.linspace(-80, 100, 2000)
    assert np.trapezoid(x * risk.closed_form.pdf(x), x) == approx(32.2846, abs=1e-3)


def test_errors_that_accumulate_give_the_known_risk_of_table_9(table_9):
    risk = railax.simulate(table_9, theta=THETA, points=POINTS, trials=400_000)
    assert risk.violation_probability == approx(0.242, abs=0.003)
    assert (risk.mean, risk.standard_deviation) == approx((12.77, 20.88), abs=0.13)
    assert "closed_form" not in risk.to_dict()
    assert {gap.point for gap in risk.culprits[:4]} == {"WGJ"}


def test_each_train_has_its_own_theta(table_9):
    """Only T2 errs, and it passes LNZ 572 s after it leaves."""
    risk = railax.simulate(table_9, theta=[0, 2, 0, 0], points=["CRO"], trials=50_001)
    assert [gap.standard_deviation for gap in risk.gaps] == approx(
        [2 * 572**0.5, 2 * 1358**0.5, 0, 0]
    )
    assert risk.gaps[0].violation_probability == approx(0.1049, abs=0.006)  # Φ(-60 / 47.83)
    assert len(risk.smallest) == 50_001


def test_a_seed_fixes_the_trials(table_9):
    first, again, other = (
        railax.simulate(table_9, theta=THETA, seed=s).smallest for s in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(("errors", "seconds"), [("accumulate", 3180), ("reset", 3180 - 2970)])
def test_sample_paths_start_on_time_and_spread_as_their_error_model_says(table_9, errors, seconds):
    paths = railax.simulate(table_9, theta=THETA, errors=errors, points=POINTS).paths("T1", 2000)
    assert paths.time[:, 0] == approx(0)
    assert paths.time[:, -1].std() == approx(THETA * seconds**0.5, rel=0.07)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"theta": -1}, "theta"),
        ({"theta": [1, 2]}, "each of 4 trains"),
        ({"theta": None}, "either theta or deviation"),
        ({"deviation": 30}, "either theta or deviation"),
        ({"trials": 0}, "trials"),
        ({"errors": "rest"}, 'mean "reset"'),
        ({"points": ["CRX"]}, 'mean "CRO"'),
        ({"points": ["GLQ"]}, 'no gap at "GLQ"'),
    ],
)
def test_a_bad_argument_to_simulate_is_refused_with_its_cause(table_9, options, cause):
    with pytest.raises(railax.ScenarioError, match=cause):
        railax.simulate(table_9, **{"theta": 1} | options)


def test_the_command_prints_what_simulate_gives(command):
    scenario = cases.fleet("glasgow-buffer-60")
    status, out, _ = command("simulate", scenario, "--deviation", "0.5 min", "--json")
    first = json.loads(out)["gaps"][0]
    assert (status, first["leader"], first["point"]) == (0, "T1", "BBG")
    # T2 is on time at its origin, and T1 has run to LNZ, out of 3180 s in all.
    assert first["standard_deviation"] == approx(30 * ((900 - first["gap"]) / 3180) ** 0.5)
    risk = railax.simulate(railax.solve(railax.load(scenario)), deviation=30)
    assert risk.to_dict() == json.loads(out)
    assert "Closed form" in command("simulate", scenario, "--errors", "reset")[1]
    assert "smallest buffer is" in command("simulate", scenario, "--target", "0.3")[1]
