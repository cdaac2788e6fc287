import dataclasses
import json
import os
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import cases
import level_odes
import railax
from audit import audit
from feeds import LINE, STOCK, trip, write_feed
from publishing import LeastChange, published
from random_fleets import random_fleet

SEEDS = int(os.environ.get("RAILAX_SEEDS", 20))
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(wants a stop|such a resistance):railax.RailaxWarning"
)

# It gains and loses 1 m/s each second, so 900 m takes 60 s at least, and 1,600 m takes 80 s.
IDEAL = {"traction_force": 1, "traction_power": 100, "braking_force": 1}
IDEAL["resistance"] = [1e-4, 0, 1e-5]


def ideal(*trains, **more):
    points = [{"name": name, "position": x} for name, x in zip("ABC", (0, 900, 2500), strict=True)]
    listed = [
        {"name": f"T{k}", "stock": "ideal", "stops": {"B": 10}} | t for k, t in enumerate(trains)
    ]
    return railax.load(
        {"line": {"points": points}, "stock": {"ideal": IDEAL}, "trains": listed} | more
    )


def moves(solution):
    return {move.train + move.point: move.seconds for move in solution.moves}


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ((0, 70.5, 151), {}),
        ((0, 50, 300), {"T0A": -10, "T0B": 10}),
        ((0, 0, 300), {"T0A": -35, "T0B": 35}),
        ((0, 58, 132), {"T0A": -10, "T0B": 2, "T0C": 8}),
        ((0, 40, 126), {"T0A": -18, "T0B": 12, "T0C": 6}),
        (("0:00", "0:00", "0:05"), {"T0B": 70}),
    ],
)
def test_legs_that_are_too_short_share_the_change(times, expected):
    solution = railax.nearest(ideal({"times": dict(zip("ABC", times, strict=True))}))
    assert moves(solution) == approx(expected, abs=0.05)
    assert solution.cost == approx(railax.solve(solution.scenario).cost)
    assert solution.to_dict()["moves"] == [move._asdict() for move in solution.moves]


def test_trains_that_are_too_close_share_the_change():
    first, second = ({"times": {"A": t, "B": t + 150, "C": t + 300}} for t in (0, 290))
    scenario = ideal(first, second, separation={"buffer": 30})
    assert moves(railax.nearest(scenario)) == approx({"T0C": -20, "T1A": 20}, abs=1e-3)
    with pytest.raises(railax.InfeasibleError, match="--nearest"):
        railax.solve(scenario)
    with pytest.raises(railax.InfeasibleError, match="cycle is too short"):
        railax.nearest(ideal(first, second, separation={"buffer": 30, "cycle": 350}))


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ({"times": {"A": 0, "C": 300}, "windows": {"B": [40, 50]}}, {"T0A": -20}),
        ({"windows": {"A": [0, 5], "B": [40, 50], "C": [290, 300]}}, {"T0A": -10, "T0B": 10}),
        (
            {"windows": {"A": [0, 5], "B": [30, 35], "C": [150, 200]}, "duration": 160},
            {"T0A": -15, "T0B": 20, "T0C": -5},
        ),
        ({"times": {"A": 0, "C": 300}, "arrival_windows": {"B": [30, 45]}}, {"T0A": -15}),
    ],
)
def test_windows_move_only_if_they_must(rules, expected):
    solution = railax.nearest(ideal(rules))
    assert moves(solution) == approx(expected, abs=0.08)
    still = dict.fromkeys(["T0A", "T0B", "T0C"], 0)
    assert still | moves(railax.whole_seconds(solution)) == approx(still | expected, abs=2.01)


def test_a_duration_grows_only_if_nothing_else_will_do():
    with pytest.warns(railax.RailaxWarning, match='grew: "T0" by 10.1 s'):
        solution = railax.nearest(ideal({"times": {"A": 0}, "duration": 140}))
    assert moves(solution) == approx({"T0C": 10}, abs=0.1)


@pytest.mark.parametrize("seed", [40, *range(SEEDS // 4)])
@pytest.mark.slow
def test_ipopt_finds_no_smaller_change(seed):
    """These have timed passes too. The first needs its cuts to be drawn again."""
    scenario = railax.load(random_fleet(seed, most_trains=3, most_sections=6)[0])
    given, drivable = published(scenario, seed)
    peer = LeastChange(given, drivable, scenario.line.points[-1].position / 1200).solve().cost
    size = np.linalg.norm([move.seconds for move in railax.nearest(given).moves])
    # The peer keeps a trace of the energy in its cost, and its grid has an error of its own.
    assert size == approx(peer**0.5, rel=0.003, abs=0.3)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_published_timetable_always_gets_an_answer(seed, tmp_path):
    given, _ = published(railax.load(random_fleet(seed, most_trains=3, most_sections=6)[0]), seed)
    solution = railax.whole_seconds(railax.nearest(given))
    railax.save(solution.scenario, saved := tmp_path / "a.json")
    audit(json.loads(saved.read_text()), solution.to_dict())
    changed = {
        old.name + point: new.times[point] - time
        for old, new in zip(given.trains, solution.scenario.trains, strict=True)
        for point, time in old.times.items()
        if new.times[point] != time
    }
    assert (solution.status, moves(solution)) == ("optimal", approx(changed))


def test_a_run_that_is_too_short_on_real_track_moves_both_ends_equally():
    scenario = railax.example("hill-line")
    first = scenario.trains[0]
    times = first.times | {first.destination: first.times[first.destination] - 200}
    hurried = dataclasses.replace(scenario, trains=(dataclasses.replace(first, times=times),))
    run = railax.running_times(hurried).runs[0]
    early, late = railax.nearest(hurried).moves
    assert (-early.seconds, late.seconds) == approx([(run.minimum - run.allowed) / 2] * 2, abs=0.1)


def test_two_stops_in_the_same_minute_move_apart_equally(command):
    places = dict(sorted((LINE | {"Halt": 5.55}).items(), key=lambda stop: stop[1]))
    times = [f"07:{minute:02}:00" for minute in (0, 3, 6, 6, 9, 13, 16)]
    write_feed(
        "feed", {"a": trip(places, calls={"arrival_time": times, "departure_time": times})}, places
    )
    options = "--route", "R1", "--date", "2026-03-03", "--stock", STOCK, "-o", "a.toml"
    command("import", "gtfs", "feed", *options)
    assert "--nearest" in command("solve", "a.toml", status=3)[2]
    result = json.loads(command("solve", "a.toml", "--nearest", "--json")[1])
    (cedar, early), (halt, late) = ((m["point"], m["seconds"]) for m in result["moves"])
    assert (cedar, halt, -early, 20 < late < 22) == ("Cedar", "Halt", approx(late), True)
    out = command("solve", "a.toml", "--nearest", "--retime", "--out", "out")[1]
    for text in out, Path("out/report.html").read_text():
        assert ("2 times of 1 train moved" in text, "as moved" in text, "+21.2" in text) == (
            True,
        ) * 3
    assert "moves" not in railax.solve(railax.load(cases.fleet("glasgow-buffer-60"))).to_dict()


def rounded_feed():
    """Three trains, each a little too quick to B, and the second too close behind the first."""
    trains = [
        {"times": {"A": t, "B": t + 180, "C": t + 480}, "stops": {"B": 30}} for t in (0, 200, 2000)
    ]
    trains[2]["times"]["B"] -= 5
    return cases.line([0, 4000, 8000], *trains, separation={"buffer": 0})


def test_a_refusal_groups_the_trains_that_share_a_fault(command):
    _, fault = command("check", rounded_feed(), status=3)[2].splitlines()
    least, _ = level_odes.flat_out(4000)
    assert fault.strip() == (
        f'train "T3" from "A" to "B" is allowed 145.0 s net of its dwells, and needs at least '
        f'{least:.1f} s. Likewise, by no more: "T1", "T2".'
    )


def test_check_moves_the_times_for_driving_alone_and_reports_the_conflicts(command):
    result = json.loads(command("check", rounded_feed(), "--nearest", "--json", status=1)[1])
    half = (level_odes.flat_out(4000)[0] - 150) / 2
    expected = [-half, half, -half, half, -half - 2.5, half + 2.5]
    assert [move["seconds"] for move in result["moves"]] == approx(expected, abs=0.02)
    assert "6 times of 3 trains moved" in command("check", rounded_feed(), "--nearest", status=1)[1]


def test_check_moves_nothing_for_a_conflict():
    result = railax.check(railax.example("glasgow-edinburgh"), nearest=True)
    assert (result.moves, result.status) == ((), "conflict")


def test_capacity_compresses_the_runs_as_they_were_moved(command):
    result = json.loads(command("capacity", rounded_feed(), "--nearest", "--json")[1])
    # With one clear section, a follower leaves A once its leader has reached C.
    half = (level_odes.flat_out(4000)[0] - 150) / 2
    assert result["headways"][0]["headway"] == approx(480 + half, abs=0.02)
    assert len(result["moves"]) == 6
    assert "6 times of 3 trains moved" in command("capacity", rounded_feed(), "--nearest")[1]
