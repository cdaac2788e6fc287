import re

import numpy as np
import pytest
from pytest import approx

import cases
import railax
from cases import CLASS_385, line
from printed import figure
from railax._solve.answer import case_for
from random_runs import drive, grid, top_speed


def refusal(scenario):
    with pytest.raises(railax.InfeasibleError) as caught:
        railax.solve(railax.load(scenario))
    return str(caught.value)


def flat_out(length):
    x = grid(length, 20000)
    return drive(CLASS_385, x, np.full_like(x, top_speed(CLASS_385)), np.zeros(len(x), bool))[0][-1]


def test_every_short_stretch_is_named_with_its_times():
    scenario = cases.fleet("glasgow-table-9")
    scenario["trains"][0]["times"]["HYM"] = 3080
    scenario["trains"][3]["times"] |= {"PMT": 4300, "LIN": 4600}
    _, *lines = refusal(scenario).splitlines()
    expected = [
        ("T1", "HYM", "EDB", 100, 2690),
        ("T4", "FKK", "PMT", 195, 5430),
        ("T4", "PMT", "LIN", 240, 7340),
    ]
    for text, (train, start, end, allowed, length) in zip(lines, expected, strict=True):
        assert f'"{train}" from "{start}" to "{end}"' in text
        assert figure("allowed # s", text) == allowed
        assert figure("at least # s", text) == approx(flat_out(length), abs=0.06)


@pytest.mark.parametrize(
    "rules",
    [
        {"duration": 500},
        {"duration": 500, "times": {"A": 100}},
        {"windows": {"A": [100, 150], "C": [0, 600], "B": [0, 9000]}},
    ],
)
def test_durations_and_windows_count_as_limits(rules):
    message = refusal(line([0, 7000, 15000], {"stops": {"B": 30}} | rules))
    assert 'from "A" to "C" is allowed 470.0 s net of its dwells' in message
    assert figure("at least # s", message) == approx(flat_out(7000) + flat_out(8000), abs=0.06)


def test_a_hair_under_the_minimum_time_is_refused_and_a_hair_over_is_driven():
    least = flat_out(3000)  # which is itself over by less than 0.01 s
    assert "needs at least" in refusal(line([0, 3000], {"duration": least - 0.01}))
    assert railax.solve(railax.load(line([0, 3000], {"duration": least}))).status == "optimal"


def test_sections_that_can_be_driven_apart_but_not_together_are_named():
    times = {"A": 0, "B": 400, "C": 460, "D": 473, "E": 900}
    message = refusal(line([0, 10000, 10100, 10600, 20000], {"times": times}))
    assert re.search(r'"B" to "C" is allowed 60\.0+ s, and can take only', message)
    assert re.search(r'"C" to "D" is allowed 13\.0+ s, and needs', message)


@pytest.mark.filterwarnings("ignore:.*wants a stop:railax.RailaxWarning")
def test_the_largest_buffer_in_a_refusal_solves_and_a_larger_one_does_not():
    scenario = cases.fleet("glasgow-buffer-60")
    scenario["separation"]["buffer"] = 200
    message = refusal(scenario)
    assert '"T3" behind "T2" at "HYM"' in message
    largest = scenario["separation"]["buffer"] = figure(
        "largest buffer that can be kept is # s", message
    )
    assert 95 < largest < 120
    assert "perhaps" not in message
    assert railax.solve(railax.load(scenario)).status == "optimal"
    scenario["separation"]["buffer"] = largest + 0.5
    assert figure("kept is # s", refusal(scenario)) == largest


@pytest.mark.parametrize(
    ("start", "rule", "advice"),
    [
        (540, {"buffer": 60}, "largest buffer that can be kept is 40 s"),
        (540, {"buffer": [60]}, "every buffer 20 s shorter"),
        (540, {"buffer": 10, "active": "all"}, "smallest buffer that can be kept is 40 s"),
        (490, {"buffer": 60}, "No buffer can be kept"),
    ],
)
def test_prescribed_times_that_break_a_gap_are_refused_with_advice(start, rule, advice):
    pair = {"times": {"A": 0, "C": 500}}, {"times": {"A": start, "C": 1100}}
    message = refusal(line([0, 5000, 10000], *pair, separation=rule))
    assert advice in message
    assert f'"T2" behind "T1" at "B": a gap of {start - 500:.2f} s' in message


def test_a_cycle_that_is_too_short_is_refused_naming_the_repeat():
    message = refusal(line([0, 5000, 10000, 15000], {"duration": 700}, separation={"cycle": 200}))
    assert "No buffer can be kept" in message
    assert 'the repeat of "T1" behind "T1"' in message


def test_a_run_that_is_too_short_is_refused_without_a_full_solve(after_each_solve):
    iterations = []
    after_each_solve(lambda _, outcome: iterations.append(outcome.iterations))
    railax.solve(railax.load(line([0, 5000, 15000], {"duration": 1.02 * flat_out(15000)})))
    short = line([0, 5000, 15000], {"duration": 0.9 * flat_out(15000)})
    assert "needs at least" in refusal(short)
    short["line"]["gradients"] = [[0, 1], [3000, 0]]
    assert "needs at least" in refusal(short)
    solve, on_the_level = iterations  # and none on the grid
    assert on_the_level < solve


def test_a_solve_that_stops_at_a_false_sign_of_infeasibility_is_tried_again(after_each_solve):
    def stop_early(problem, outcome):
        no = np.array(False)
        if problem.stop_if_infeasible:
            return outcome._replace(converged=no, succeeded=no, seems_infeasible=~no)
        return None

    after_each_solve(stop_early)
    assert railax.solve(railax.load(glasgow(60))).status == "optimal"


def is_elastic(problem):
    return problem.elasticity > 0


def glasgow(buffer):
    scenario = cases.fleet("glasgow-buffer-60")
    scenario["separation"]["buffer"] = buffer
    return scenario


def test_a_gap_that_leaves_no_room_to_regain_speed_is_named():
    """Section by section, each train could keep this buffer."""
    assert '"T3" behind "T2" at "HYM": no room for a buffer of 107 s' in refusal(glasgow(107))


@pytest.mark.parametrize(
    "fails",
    [
        lambda problem: True,
        lambda problem: not is_elastic(problem),
        lambda problem: not is_elastic(problem) and problem.enforced.any(),
    ],
    ids=["every solve", "all but the elastic", "only with gaps"],
)
def test_a_solve_that_gives_up_is_not_infeasible(no_convergence, fails):
    no_convergence(fails)
    with pytest.raises(railax.ConvergenceError, match="stopped after"):
        railax.solve(railax.load(glasgow(60)))


def test_an_elastic_solve_that_gives_up_is_not_infeasible(no_convergence):
    no_convergence(is_elastic)
    with pytest.raises(railax.ConvergenceError, match="could not show"):
        railax.solve(railax.load(glasgow(107)))


@pytest.mark.usefixtures("failing_linear_programs")
def test_a_linear_program_that_fails_is_not_taken_for_infeasibility():
    with pytest.raises(railax.ConvergenceError, match="linear program failed"):
        railax.solve(railax.load(glasgow(200)))


@pytest.mark.parametrize(
    ("largest", "advice"),
    [(80, "kept is 80 s, or perhaps a nearer one"), (-1, "No solve succeeded with another buffer")],
)
def test_advice_on_the_buffer_claims_no_more_than_the_solves_showed(
    no_convergence, largest, advice
):
    free = case_for(railax.load(glasgow(0))).problem().slack
    no_convergence(lambda p: not is_elastic(p) and (free - p.slack).max() > largest + 0.01)
    assert advice in refusal(glasgow(200))


def test_a_duration_that_is_out_by_a_rounding_is_not_called_infeasible(no_convergence):
    no_convergence(lambda problem: True)
    with pytest.raises(railax.ConvergenceError):
        railax.solve(
            railax.load(line([0, 5000], {"times": {"A": 0, "B": 300}, "duration": 300.0005}))
        )
