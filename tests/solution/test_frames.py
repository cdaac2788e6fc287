"""Every result that is a table has `to_pandas`, and every result a `repr` that fits a screen."""

import numpy as np
import pytest

import cases
import railax

pytestmark = pytest.mark.usefixtures("few_shapes")


@pytest.fixture
def solution():
    return railax.solve(railax.load(cases.pair()))


def test_a_train_is_found_by_its_name_or_its_index(solution):
    assert solution.train("T2") is solution.trains[1] is solution.train(-1)
    with pytest.raises(railax.ScenarioError, match='no train "T3"'):
        solution.train("T3")


def test_the_table_of_profiles_has_each_trains_samples(solution):
    table = solution.to_pandas("profiles")
    assert list(table) == ["train", "position", "time", "speed", "force"]
    own = table[table.train == "T2"].drop(columns="train").reset_index(drop=True)
    assert own.equals(solution.profile("T2").to_pandas())
    assert np.array_equal(own.speed, solution.profile("T2").speed)


def test_an_empty_table_still_has_its_columns(solution):
    assert list(solution.to_pandas("moves")) == ["train", "point", "seconds"]
    finished = railax.replan(solution, time=1e5)
    assert (len(finished.to_pandas()), list(finished.to_pandas())) == (
        0,
        ["train", "point", "seconds"],
    )
    assert finished.solution.to_pandas("profiles").shape == (0, 5)


RESULTS = {
    "history": (lambda s: s.history, "residual", lambda r: list(r.residual)),
    "running times": (
        lambda s: railax.running_times(s.scenario),
        "minimum",
        lambda r: [leg.minimum for leg in r.legs],
    ),
    "capacity": (railax.capacity, "headway", lambda r: [each.headway for each in r.headways]),
    "retiming": (
        lambda s: railax.retime(s.scenario),
        "seconds",
        lambda r: [each.seconds for each in r.shifts],
    ),
    "spacing": (lambda s: railax.space_out(s.scenario), "delay", lambda r: list(r.delays)),
    "sweep": (lambda s: railax.sweep(s.scenario, buffer=[0, 10]), "cost", lambda r: list(r.cost)),
    "risk": (lambda s: railax.simulate(s, theta=1), "gap", lambda r: [each.gap for each in r.gaps]),
    "paths": (
        lambda s: railax.simulate(s, theta=1).paths(0),
        "trial_19",
        lambda r: list(r.time[19]),
    ),
    "replan": (
        lambda s: railax.replan(s, time=100, delays={"T1": 300}),
        "seconds",
        lambda r: [each.seconds for each in r.lateness],
    ),
    "days": (
        lambda s: railax.simulate_days(s, days=1),
        "cost",
        lambda r: [r.replanning.cost, r.flat_out.cost],
    ),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_has_a_table_and_a_short_repr(name, solution):
    study, column, expected = RESULTS[name]
    result = study(solution)
    assert list(result.to_pandas()[column]) == expected(result) != []
    assert len(repr(result)) < 100


def test_a_whole_day_and_its_parts_have_short_reprs(solution):
    day = railax.load(cases.read("hilly-day-100"))
    closed_form = railax.simulate(solution, theta=1, errors="reset").closed_form
    for result in day, day.line, solution.trains[0], solution.profile(0), closed_form:
        assert len(repr(result)) < 100
    assert "100 trains" in repr(day)
