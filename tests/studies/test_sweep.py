from pathlib import Path

import pytest
from pytest import approx

import cases
import railax
from cases import pair
from railax._runtime import cache
from watching import compilations


def test_each_variant_is_the_scenario_that_it_says():
    done = []
    axes = {
        "buffer": [50, 400],
        "extra_time": [40],
        "dwell": [60],
        "power": [0.9],
        "resistance": [1.2, 9],
    }
    result = railax.sweep(railax.load(pair()), **axes, progress=lambda *counts: done.append(counts))
    trains = {"times": {"A": 0, "D": 840}, "stops": {"B": 60}}, {"times": {"A": 560, "D": 1340}}
    data = cases.line([0, 4000, 10000, 15000], *trains, separation={"buffer": 50})
    data["stock"]["emu"] |= {"traction_power": 8.19, "resistance": [0.144, 1.2e-4, 4.8e-5]}
    assert [each.status for each in result.variants] == [
        "optimal",
        "invalid",
        "infeasible",
        "invalid",
    ]
    assert result.cost[0, 0, 0, 0, 0] == approx(railax.solve(railax.load(data)).cost, rel=1e-8)
    assert (done, len(result.to_pandas())) == ([(4, 4)], 4)


def test_the_command_sweeps_70_variants_in_order_and_refuses_bad_ranges(command):
    status, out, _ = command("sweep", pair(), "--extra-time", "0:69:1", "-o", "sweep.csv")
    costs = [float(row.split(",")[2]) for row in Path("sweep.csv").read_text().splitlines()[1:]]
    assert (status, out.count("optimal")) == (0, 70)
    assert costs == sorted(set(costs), reverse=True)
    for mistake in ["--buffer", "1:x"], ["--buffer", "-1"], ["--power", "5:1:1"], []:
        command("sweep", pair(), *mistake, status=2)


def statuses(*buffers):
    return [v.status for v in railax.sweep(railax.load(pair()), buffer=buffers).variants]


def test_a_sweep_compiles_nothing_that_a_solve_has_not(monkeypatch):
    railax.solve(railax.load(pair()))
    monkeypatch.setenv(cache.VARIABLE, "")
    with compilations() as events:
        assert statuses(0, 20) == ["optimal", "optimal"]
    assert events == []


def test_a_solve_that_gives_up_is_not_infeasible(no_convergence):
    no_convergence(lambda _: True)
    assert statuses(20, 400) == ["not converged", "infeasible"]


@pytest.mark.usefixtures("failing_linear_programs")
def test_a_linear_program_that_fails_is_not_taken_for_infeasibility():
    assert statuses(20, 400) == ["optimal", "not converged"]


def test_a_variant_is_invalid_if_load_would_refuse_it():
    scenario = railax.load(cases.line([0, 5000], {"duration": 300}))
    assert railax.sweep(scenario, extra_time=[-400]).variants[0].status == "invalid"
