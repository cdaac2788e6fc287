import dataclasses
import json
import tomllib

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import cases
import level_odes as ode
import railax
from day_audit import clocks
from days import run_day
from railax import simulate_days
from railax._formats.examples import example_text
from railax._report.text import days_text
from railax._studies.days import simulate
from railax._studies.days.simulate import Day, Days, Performance
from railax._studies.replanning.replan import replan_with_holds

GLASGOW = tomllib.loads(example_text("glasgow-edinburgh"))


@pytest.fixture(scope="module")
def plan():
    return railax.solve(railax.example("glasgow-edinburgh"))


@pytest.fixture(scope="module")
def result(plan):
    return simulate_days(plan, days=3, seed=1)


def work(solution, train, start=-np.inf, end=np.inf):
    """By the trapezium rule."""
    position, _, _, force = solution.profile(train, 1.0)
    within = (start <= position) & (position <= end)
    return np.trapezoid(force[within].clip(0), position[within])


@pytest.mark.parametrize("replanning", [False, True])
def test_a_very_late_last_leg_is_flat_out_with_or_without_replanning(plan, replanning):
    _, day = run_day(plan, {("T4", "HYM"): 300}, replanning)
    seconds, flat_out = ode.flat_out(75700 - 73010)
    assert day.lateness == approx(
        plan.trains[3].points[-2].departure + 300 + seconds - 5820, abs=0.05
    )
    assert day.cost - plan.cost == approx(flat_out - work(plan, "T4", 73010), abs=1.0)
    assert day.signal_stops == 0


def test_each_plan_is_paid_for_as_far_as_it_is_driven(plan):
    first = plan.trains[1].points[4].departure
    second = replan_with_holds(plan, first, {1: first + 100}).solution
    then = second.profile("T3").time[second.profile("T3").position == 34820][-1]
    third = replan_with_holds(second, then, {2: then + 50})

    total = 0.0
    for name in "T1", "T2", "T3", "T4":
        plans = [s for s in (plan, second, third.solution) if name in (t.name for t in s.trains)]
        ends = [each.profile(name).position[0] for each in plans[1:]]
        total += sum(work(s, name, end=x) for s, x in zip(plans, [*ends, np.inf], strict=True))
    log, day = run_day(plan, {("T2", "FKK"): 100, ("T3", "FKK"): 50}, replanning=True)
    assert day.cost == approx(total, rel=1e-4)
    assert day.cost > 1.005 * plan.cost
    assert [run.time[1, -1] for run in log.runs[1:]] == approx(
        [run.points[-1].arrival for run in third.solution.trains[-3:]]
    )


def test_a_long_delay_holds_up_a_follower_by_the_rule_and_the_buffer_either_way(plan):
    """T2 may not leave LIN until T1 has left HYM."""
    leaves = plan.trains[0].points[-2].departure + 600
    for replanning in False, True:
        log, _ = run_day(plan, {("T1", "HYM"): 600}, replanning)
        first, second = clocks(GLASGOW, log)[:2]
        assert first(73010) == approx(leaves, abs=1e-2)
        assert second(47590) == approx(leaves + 60, abs=1e-2)


def test_a_seed_repeats_its_days(plan, result):
    assert simulate_days(plan, days=2, seed=1).days == result.days[:2]
    assert len({day.delays for day in result.days}) == 3
    assert simulate_days(plan, days=1, seed=2).days[0].delays != result.days[0].delays


def test_a_days_listed_delays_reproduce_its_flat_out_and_replanned_results(plan, result):
    day = result.days[0]
    delays = {(each.train, each.point): each.seconds for each in day.delays}
    assert delays
    assert (day.flat_out, day.replanning) == tuple(run_day(plan, delays, k)[1] for k in (0, 1))


def test_delays_have_their_probability_and_are_exponential():
    delays = list(simulate._draw_delays(np.arange(20_000), 0.3, 45.0, (0, 0)).values())
    assert stats.binomtest(len(delays), 20_000, 0.3).pvalue > 0.01
    assert stats.kstest(delays, "expon", (0, 45)).pvalue > 0.01


def test_every_departure_can_be_delayed_and_no_arrival(plan):
    (day,) = simulate_days(plan, days=1, delay_probability=1, mean_delay=5).days
    calls = [(t["name"], point) for t in GLASGOW["trains"] for point in ("GLQ", *t["stops"])]
    assert [delay[:2] for delay in day.delays] == calls


def test_the_means_saving_and_standard_error_follow_from_the_days(result):
    data = json.loads(json.dumps(result.to_dict()))
    assert (data["format"], data["seed"], data["failed_days"]) == (1, 1, 0)
    assert all(hasattr(result, key) for key in data.keys() - {"format"})
    assert data["plan"]["cost"] == result.solution.cost
    for key in "cost", "lateness", "signal_stops":
        new, old = (
            np.array([d[way][key] for d in data["days"]]) for way in ("replanning", "flat_out")
        )
        found = [data[each][key] for each in ("replanning", "flat_out", "saving", "standard_error")]
        assert found == approx([new.mean(), old.mean(), (old - new).mean(), stats.sem(old - new)])
    assert data["saving"]["energy_kwh"] is None


def test_a_day_that_fails_is_reported_and_left_out_of_the_means(plan, result, no_convergence):
    begun = []
    no_convergence(lambda _: begun == [0])
    with pytest.warns(railax.RailaxWarning, match="1 of the 2 days failed"):
        found = simulate_days(plan, days=2, seed=1, progress=lambda day, _: begun.append(day))
    failures = found.days[0].failures
    assert (list(failures), "the solver" in failures["replanning"]) == (["replanning"], True)
    assert found.days[0] == result.days[0]._replace(replanning=None, failures=failures)
    assert (found.failed_days, found.standard_error) == (1, None)
    assert (found.replanning, found.flat_out) == result.days[1][1:3]
    untidy = found.days[0]._replace(failures={"replanning": "it gave up\n  on \x1b[2J."})
    found = dataclasses.replace(found, days=(untidy, found.days[1]))
    assert days_text(found).endswith("failed:\n  Day 1, re-planning: it gave up on \\x1b[2J.")
    nothing = dataclasses.replace(found, days=found.days[:1] * 7)
    assert (nothing.to_dict()["saving"], repr(nothing)) == (None, "<Days: all 7 failed>")
    assert "and 2 more" in days_text(nothing)


def test_the_text_gives_the_means_and_the_saving_with_standard_errors(plan):
    pairs = ((90, 9, 30, 0), (100, 10, 10, 2)), ((100, 10, 50, 1), (130, 13, 10, 1))
    days = tuple(Day((), Performance(*new), Performance(*old), {}) for new, old in pairs)
    masses = GLASGOW | {"stock": {"class385": GLASGOW["stock"]["class385"] | {"mass": 1e5}}}
    lines = days_text(Days(railax.solve(railax.load(masses)), 0, 0.2, 60, days)).splitlines()
    assert lines[2:] == [
        "Mean of a day  Energy (kWh)  Lateness (s)  Stops at signals",
        f"No delays           {plan.cost / 36:.2f}           0.0              0.00",
        "Flat out              11.50          10.0              1.50",
        "Re-planning            9.50          40.0              0.50",
        "",
        "Against running flat out, a day of re-planning takes 2.00 ± 1.00 kWh less (17.4%),",
        "with 30.0 ± 10.0 s more lateness and 1.00 ± 1.00 fewer stops at signals.",
        "Each ± is a standard error.",
    ]


def test_progress_is_reported_at_the_start_and_after_each_day(plan):
    told = []
    simulate_days(plan, days=2, delay_probability=0, progress=lambda *done: told.append(done))
    assert told == [(0, 2), (1, 2), (2, 2)]


@pytest.mark.parametrize(
    ("key", "value"),
    [("days", 0), ("days", 1.5), ("seed", -1), ("mean_delay", -1), ("mean_delay", np.inf)]
    + [("delay_probability", value) for value in (-0.1, 1.01, np.nan, "often")],
)
def test_an_argument_out_of_range_is_refused_by_name(plan, key, value):
    with pytest.raises(railax.ScenarioError, match=f"^{key} must be"):
        simulate_days(plan, **{key: value})


def test_a_plan_that_cannot_be_simulated_is_refused_with_its_cause(plan):
    conflicts = cases.pair()
    conflicts["trains"][1]["times"] = {"A": 200, "D": 1000}
    for solution, words in (
        (plan.scenario, "Solve it first"),
        (replan_with_holds(plan, 0, {0: 10}).solution, "a re-plan has only the rest"),
        (railax.solve(plan.scenario, model="constant-speed"), "no flat-out run"),
        (railax.check(railax.load(conflicts)), '"T2" would pass "A" at red, behind "T1"'),
    ):
        with pytest.raises(railax.ScenarioError, match=words):
            simulate_days(solution, days=1)


def test_the_command_prints_what_simulate_days_gives(command, plan):
    options = "--days", "2", "--seed", "4", "--delay-probability", "0.1", "--mean-delay", "2 min"
    expected = simulate_days(plan, days=2, seed=4, delay_probability=0.1, mean_delay=120)
    out = command("simulate", GLASGOW, "--replan", *options, "--json")[1]
    assert json.loads(out) == expected.to_dict()
    assert command("simulate", GLASGOW, "--replan", *options)[1] == days_text(expected) + "\n"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--replan --deviation 30", "cannot go with --deviation."),
        ("--replan --trials 5 --point FKK", "cannot go with --trials or --point."),
        ("--replan --errors reset --target 0.1 --devices 2", "--errors or --target or --devices"),
        ("--days 20", "add --replan to use --days."),
        ("--mean-delay 5 --delay-probability 1", "use --delay-probability or --mean-delay."),
        ("--replan --delay-probability 2", "delay_probability must be from 0 to 1"),
    ],
)
def test_options_that_do_not_go_together_are_refused(command, options, words):
    _, out, err = command("simulate", GLASGOW, *options.split(), status=2)
    assert not out
    assert words in err
