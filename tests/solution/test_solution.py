import copy
import json
import operator
import pickle

import numpy as np
import pytest
from pytest import approx

import railax
from awkward import awkward
from railax._driving.grid.phases import fit_advice
from watching import calls_to


def test_a_profile_follows_the_phases():
    solution = railax.solve(railax.example("glasgow-edinburgh"))
    run, profile = solution.trains[1], solution.profile("T2", step=5)
    steps = np.diff(profile.position)
    assert steps.min() == 0
    assert steps.max() <= 5
    assert np.diff(profile.time)[steps == 0] == approx([60] * 4)
    travelled = np.diff(profile.time) * (profile.speed[1:] + profile.speed[:-1]) / 2
    assert travelled == approx(steps, abs=0.02)
    work = np.trapezoid(np.maximum(profile.force, 0), profile.position)
    assert work == approx(run.specific_energy, rel=1e-5)
    assert np.array_equal(solution.profile(1, 5).speed, profile.speed)
    with pytest.raises(railax.ScenarioError, match=r'no train "t2". Did you mean "T2"'):
        solution.profile("t2")
    with pytest.raises(railax.ScenarioError, match="step"):
        solution.profile("T2", step=0)


def test_advice_is_fitted_only_for_a_train_whose_phases_are_read():
    with calls_to(fit_advice) as fitted:
        solution = railax.solve(railax.example("hill-line"))
        first = solution.trains[0]
        assert min(solution.energy_kwh, first.points[-1].arrival, solution.profile(0).time[-1]) > 0
        assert len(fitted) == 0
        assert first.phases is first.phases
        assert len(fitted) == 1


def test_a_run_is_still_a_plain_tuple_to_every_reader():
    def fresh():
        return railax.solve(railax.example("glasgow-edinburgh")).trains[0]

    name, energy, points, phases = fresh()
    plain = name, energy, points, phases
    assert type(phases) is tuple
    readers = (
        tuple,
        hash,
        json.dumps,
        lambda run: run[-1],
        lambda run: run[2:],
        lambda run: operator.add(run, ()),
    )
    for read in readers:
        assert read(fresh()) == read(plain)
    assert fresh() == plain == pickle.loads(pickle.dumps(fresh())) == copy.deepcopy(fresh())
    assert fresh()._asdict()["phases"] == fresh()._replace(name="other").phases == phases


def test_a_solution_gives_escaped_html_and_pandas_tables():
    solution = railax.check(railax.load(awkward()))
    assert "&lt;script&gt;" in solution._repr_html_()
    assert "<script" not in solution._repr_html_()
    assert (
        solution.to_pandas().set_index(["train", "point"]).loc[("=1+1", "EDB"), "arrival"] == 4140
    )
    assert solution.to_pandas("trains").specific_energy.sum() == approx(50483.518, abs=1e-3)


def test_a_solution_survives_pickling():
    solution = railax.solve(railax.example("glasgow-edinburgh"))
    for again in pickle.loads(pickle.dumps(solution)), copy.deepcopy(solution):
        assert again == solution
        assert railax.whole_seconds(again).trains == railax.whole_seconds(solution).trains
