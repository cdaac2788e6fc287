"""Drivers with no re-planning."""

import os
import re
import tomllib

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import cases
import level_odes as ode
import railax
import random_signalling
import random_track
import random_traffic
from day_audit import audit_calls, audit_driving, audit_order, audit_signals, clocks
from days import random_delays, run_day
from physics import GRAVITY, Physics, weight
from railax._formats.examples import example_text, example_texts
from random_fleets import random_fleet

SEEDS = range(int(os.environ.get("RAILAX_SEEDS", 3)))
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(wants a stop|braking distance|into its tail|in no gap):railax.RailaxWarning"
)


def solved(scenario):
    return railax.solve(railax.load(scenario))


def behind_a_stopper(**separation):
    """T1 stops at C, and T2 does not."""
    trains = {"times": {"A": 0, "D": 600}, "stops": {"C": 30}}, {"times": {"A": 700, "D": 1250}}
    scenario = cases.line([0, 4000, 10000, 12000], *trains, separation=separation)
    scenario["stock"]["emu"]["length"] = 200
    return scenario


def test_a_train_that_cannot_regain_the_plan_runs_flat_out():
    solution = solved(cases.line([0, 10000], {"times": {"A": 0, "B": 420}}))
    seconds, work = ode.flat_out(10000)
    _, day = run_day(solution, {("T1", "A"): 200})
    assert day.lateness == approx(200 + (200 + seconds - 420), abs=0.05)
    assert (day.cost, day.signal_stops) == (approx(work, rel=5e-4), 0)


@pytest.mark.parametrize("delay", [0.5, 20, 60])
def test_a_slightly_late_train_powers_and_coasts_back_on_to_the_plan(delay):
    solution = solved(cases.line([0, 20000], {"times": {"A": 0, "B": 1100}}))
    hold = solution.trains[0].phases[1]
    speed = hold.start_speed

    def detour(switch):
        """Its lateness and its extra work, and where it ends."""
        seconds, top, work = ode.powering(switch)
        coasted, metres = ode.slowing(top, speed, brakes=False)
        held = switch + metres - hold.start
        late = delay + seconds + coasted - hold.start_time - held / speed
        return late, work - ode.powering(hold.start)[2] - held * ode.resistance(speed), held

    _, extra, held = detour(brentq(lambda x: detour(x)[0], hold.start + 1, 5000))
    assert hold.start + held < hold.end
    log, day = run_day(solution, {("T1", "A"): delay})
    assert day.lateness == approx(delay)  # at the departure alone
    assert log.runs[0].time[1, -1] == approx(1100, abs=1e-6)
    assert day.cost - solution.cost == approx(extra, abs=1e-4 * solution.cost)


def test_a_follower_stands_at_a_red_signal_until_the_block_is_released():
    scenario = behind_a_stopper(rule="blocking-time", setup=12, release=4, overlap=150, buffer=30)
    solution = solved(scenario)
    log, day = run_day(solution, {("T1", "C"): 900})
    leaves = solution.trains[0].points[2].departure + 900
    clears = leaves + ode.powering(150 + 200)[0] + 4 + 12 + 30
    assert clocks(scenario, log)[1](4000) == approx(clears, abs=0.02)
    late = leaves + ode.flat_out(2000)[0] - 600, clears + ode.flat_out(8000)[0] - 1250
    assert (day.lateness, day.signal_stops) == (approx(sum(late), abs=0.1), 1)


def test_under_the_papers_rule_a_whole_section_stays_clear():
    scenario = behind_a_stopper(buffer=30)
    solution = solved(scenario)
    log, day = run_day(solution, {("T1", "C"): 900})
    leaves, follower = solution.trains[0].points[2].departure + 900, clocks(scenario, log)[1]
    assert follower(0) == approx(leaves + 30)
    assert follower(4000) == approx(leaves + 30 + ode.powering(4000)[0], abs=0.02)
    assert day.signal_stops == 0  # since it waits at its origin


def test_a_signal_that_clears_in_time_slows_a_train_without_stopping_it():
    scenario = behind_a_stopper(rule="blocking-time")
    solution = solved(scenario)
    at_b, at_c = solution.trains[1].points[1], solution.trains[0].points[2]
    seconds, metres = ode.slowing(at_b.speed, 0, brakes=True)
    brakes = at_b.arrival - metres / at_b.speed - at_c.departure - ode.powering(200)[0]

    def slowest(delay):
        log, day = run_day(solution, {("T1", "C"): delay})
        position, speed = log.runs[1].position[0], log.runs[1].speed[0]
        return speed[(position > 3000) & (position < 5000)].min(), day.signal_stops

    assert slowest(brakes - 3) == (approx(at_b.speed), 0)
    # The driver looks about once a second.
    speed, stops = slowest(brakes + seconds / 2)
    assert (ode.slowing(speed, 0, brakes=True)[0], stops) == (approx(seconds / 2, abs=1.5), 0)
    assert slowest(brakes + seconds + 1) == (0, 1)


def test_drivers_trust_a_tight_plan_but_never_pass_a_red_signal():
    trains = (
        {"times": {"A": 0, "D": 600, "E": 800}, "stops": {"D": 30}},
        {"times": {"A": 420, "E": 1200}},
    )
    scenario = cases.line([0, 1500, 7000, 10000, 12000], *trains, separation={"buffer": 0})
    solution = solved(scenario)
    (gap,) = (gap for gap in solution.separation if gap.point == "C")
    assert gap.gap == approx(0, abs=1e-3)  # so B is red until the moment that T2 passes it
    assert run_day(solution, {})[1] == (approx(solution.cost, rel=1e-5), None, 0, 0)
    log, _ = run_day(solution, {("T1", "D"): 1})
    audit_signals(scenario, log)
    assert (
        log.runs[1].speed[1, log.runs[1].position[1] == 1500] < solution.trains[1].points[1].speed
    )


def test_a_train_waits_at_the_platform_for_a_late_crossing():
    solution = railax.solve(railax.example("branch-line"))
    assert solution.meetings[0][1:] == (("Down 1", "Up 1"), ("Ford west", "Ford east"))
    log, day = run_day(solution, {("Down 1", "Junction"): 600})
    down, up = clocks(branch := tomllib.loads(example_text("branch-line")) | IN_SI, log)[:2]
    assert up(9500) == approx(down(9200 + 150 + 48) + 4 + 12 + 20)
    audit_signals(branch, log)
    assert day.signal_stops == 0


IN_SI = {
    "stock": {"railcar": {"length": 48}},
    "separation": {"rule": "blocking-time", "setup": 12, "release": 4, "overlap": 150},
}


@pytest.mark.parametrize("name", example_texts())
def test_with_no_delays_the_plan_is_kept_with_or_without_replanning(name):
    solution = railax.solve(railax.example(name))
    plan = (
        approx(solution.cost, rel=1e-5),
        solution.energy_kwh and approx(solution.energy_kwh),
        0,
        0,
    )
    assert run_day(solution, {})[1] == plan
    assert run_day(solution, {}, replanning=True)[1] == plan


def test_late_trains_on_real_track_keep_its_limits_and_pay_for_its_hills():
    solution = railax.solve(railax.example("hill-line"))
    delays = {("Local 1", "Summit"): 700, ("Local 2", "Harbour"): 40}
    log, day = run_day(solution, delays)
    audit_calls(solution, log, delays)
    physics, joules, share = Physics.of(solution.scenario), 0.0, np.arange(0.05, 1, 0.1)[:, None]
    for (start, end), _, (entry, exit), _ in log.runs:
        x = (start + share * (end - start)).ravel()
        speed = np.sqrt(entry**2 + share * (exit**2 - entry**2)).ravel()
        assert np.all(speed <= physics.limit(x) + 1e-9)
        force = np.tile((exit**2 - entry**2) / (2 * (end - start)), len(share))
        drawn = physics.drawn(x, speed, force + physics.resistance(x, speed))
        joules += weight(physics.stock) * drawn.reshape(len(share), -1).mean(axis=0) @ (end - start)
    assert day.energy_kwh == approx(joules / 3.6e6, rel=1e-3)
    assert day.energy_kwh > 1.1 * solution.energy_kwh
    assert day.signal_stops > 0


@pytest.mark.usefixtures("few_shapes")
def test_a_train_that_is_stopped_in_a_neutral_section_cannot_go_on():
    scenario = behind_a_stopper(rule="blocking-time")
    scenario["line"]["neutral_sections"] = [[3950, 4050]]
    with pytest.raises(railax.InfeasibleError, match=r'"T2" at 4000 m cannot start in a neutral'):
        run_day(solved(scenario), {("T1", "C"): 900})


@pytest.mark.usefixtures("few_shapes")
def test_a_train_that_enters_too_fast_to_stop_waits_outside():
    trains = {"times": {"A": 0, "D": 600}, "stops": {"C": 30}}, {"times": {"A": 700, "D": 1250}}
    scenario = cases.line([0, 100, 10000, 12000], *trains, separation={"rule": "blocking-time"})
    scenario["trains"][1]["speeds"] = {"A": 25}
    solution = solved(scenario)
    log, day = run_day(solution, {("T1", "C"): 900})
    assert log.runs[1].time[0, 0] == approx(solution.trains[0].points[2].departure + 900)
    assert (log.runs[1].speed[0, 0], day.signal_stops) == (approx(25), 0)


def audit_stall(solution, message):
    """A random signal may stand where a train cannot start again. Check that this one does."""
    name, place = re.match(
        r'train "(.+)" at (\S+) m (?:would stall|cannot start)', message
    ).groups()
    index = [run.name for run in solution.trains].index(name)
    start, *_, end = (point.position for point in solution.trains[index].points)
    physics, way = Physics.of(solution.scenario, index), np.sign(end - start)
    x = float(place) + way * np.arange(-1.0, 50.0)  # the cell that it cannot cross
    climb = GRAVITY * physics.gradient(x) / 1000 / physics.stock.get("rotating_mass_factor", 1)
    resistance = physics.resistance(x, 0.0) + (way - 1) * climb
    assert np.any(physics.traction(np.arange(0, 1, 0.1)).min() * physics.live(x) < resistance)


def delayed_day(solution, seed):
    """Run a day with random delays. While some train stalls, draw them again."""
    for draw in range(20):
        delays = random_delays(solution, seed + 10_000 * draw)
        try:
            return *run_day(solution, delays), delays
        except railax.InfeasibleError as error:
            audit_stall(solution, str(error))
    pytest.fail("some train stalled on every day")


def audited(scenario, seed):
    solution = solved(scenario)
    scale = sum(run.work.resistance for run in solution.trains)
    _, day = run_day(solution, {})
    assert (day.cost, *day[2:]) == (approx(solution.cost, abs=1e-4 * scale), 0, 0)
    log, day, delays = delayed_day(solution, seed)
    audit_calls(solution, log, delays)
    audit_signals(scenario, log)
    audit_order(scenario, solution, log)
    if solution.solver.engine == "exact":
        audit_driving(scenario, log, day.cost)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_days_on_level_track_pass_the_audits(seed):
    audited(random_fleet(seed)[0], seed)
    for rule in "blocking-time", "sections":
        audited(random_signalling.level_fleet(seed, rule, 8 if len(SEEDS) > 20 else 5)[0], seed)


@pytest.mark.parametrize("seed", [62, 147])
def test_a_plan_that_crawls_or_switches_beside_a_node_is_driven_at_its_cost(seed):
    test_random_days_on_level_track_pass_the_audits(seed)


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.parametrize("seed", SEEDS)
def test_random_days_in_both_directions_pass_the_audits(seed):
    audited(random_traffic.level_fleet(seed, *[(3, 2), ()][len(SEEDS) > 20])[0], seed)


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.parametrize("seed", range(len(SEEDS) // 5) or [2, 3])
@pytest.mark.parametrize("fleets", [random_track, random_signalling, random_traffic])
@pytest.mark.slow
def test_random_days_on_real_track_pass_the_audits(fleets, seed):
    audited(fleets.track_fleet(seed)[0], seed)
