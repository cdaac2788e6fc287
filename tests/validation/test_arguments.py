import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cases
import railax

KINDS = pytest.mark.parametrize("kind", [np.int64, np.uint16, np.float32, np.array, jnp.array])


@KINDS
def test_a_scalar_of_any_library_is_a_number(kind):
    def results(n):
        data = cases.line([n(0), n(5000)], {"times": {"A": n(0), "B": n(300)}})
        scenario, pair = railax.load(data), railax.load(cases.pair())
        solution = railax.solve(pair)
        risk = railax.simulate(solution, theta=n(1), trials=n(2000), seed=n(3))
        return [
            railax.solve(scenario, cell=n(40)).to_dict()["trains"],
            railax.running_times(scenario, cell=n(40)).to_dict(),
            railax.retime(pair, max_shift=n(5)).solution.to_dict()["trains"],
            solution.profile(0, step=n(100)).time.tolist(),
            risk.to_dict(),
            risk.paths(0, count=n(2), seed=n(1), step=n(500)).time.tolist(),
            railax.simulate(solution, deviation=n(30)).to_dict(),
            list(railax.risk_curve(pair, [n(10)], theta=n(1))),
            railax.sweep(pair, buffer=[n(10)], power=n(1)).to_dict(),
        ]

    assert repr(results(kind)) == repr(results(int))


def test_an_index_a_probability_and_rows_may_be_numpy_values():
    solution = railax.solve(pair := railax.load(cases.pair()))
    assert np.array_equal(solution.profile(np.int32(1)).time, solution.profile("T2").time)
    found = [railax.smallest_buffer(pair, kind(0.25), theta=0.5)[0] for kind in (np.float32, float)]
    assert found[0] == found[1]
    rows = {"gradients": [[0, 5], [900, -5]], "curves": [[0, 500], [200, 0]]}
    data, line = cases.pair(), cases.pair()["line"]
    assert railax.load(data | {"line": line | {k: np.array(v) for k, v in rows.items()}}) == (
        railax.load(data | {"line": line | rows})
    )


@pytest.mark.usefixtures("x64")
def test_energy_widens_float32_numbers_to_float64():
    narrow = jax.tree.map(
        np.float32, dataclasses.replace(railax.load(cases.pair()), separation=None)
    )
    assert railax.energy(narrow) == railax.energy(jax.tree.map(float, narrow))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "Newtn"}, 'mean "newton"'),
        ({"model": None}, "no model"),
        ({"cell": 0}, "at least 0.1 m, not 0"),
        ({"cell": "50"}, 'not "50"'),
        ({"cell": True}, "not True"),
        ({"cell": np.nan}, "not nan"),
        ({"cell": np.ones(2)}, "cell must be"),
        ({"cell": 10**5000}, "That is too large"),
        ({"time_limit": 2e9}, "That is too large"),
    ],
)
def test_a_bad_method_model_or_cell_is_refused_with_its_cause(options, cause):
    with pytest.raises(railax.ScenarioError, match=cause):
        railax.solve(railax.load(cases.pair()), **options)


@pytest.mark.parametrize("function", [railax.whole_seconds, lambda s: railax.report(s, "out")])
def test_a_scenario_is_refused_where_a_solution_is_needed(function):
    with pytest.raises(railax.ScenarioError, match="Solve it first"):
        function(railax.load(cases.pair()))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda solution: solution.profile(True), 'no train "True"'),
        (lambda solution: railax.simulate(solution, theta=1, seed=2.0000001), "not 2.0000001"),
        (lambda solution: railax.whole_seconds(solution, {}), "expected a scenario"),
        (
            lambda solution: railax.whole_seconds(railax.replan(solution, time=9).solution),
            "whole_seconds needs whole runs",
        ),
    ],
)
def test_an_argument_that_is_nearly_right_is_refused_with_its_cause(call, cause):
    with pytest.raises(railax.ScenarioError, match=cause):
        call(railax.solve(railax.load(cases.pair())))
