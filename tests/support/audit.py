"""Check a result against its scenario, with no help from railax."""

import itertools

import numpy as np
from pytest import approx
from scipy.integrate import solve_ivp

import signalling
from random_runs import forces


def audit(scenario, result):
    """The driving is real, and the timetable keeps every time and every gap."""
    audit_runs(scenario, result)
    audit_gaps(scenario, result)


def audit_runs(scenario, result):
    assert np.isfinite(result["specific_energy"])
    may_wait = scenario.get("separation", {}).get("rule") == "blocking-time"
    for train, run in zip(scenario["trains"], result["trains"], strict=True):
        audit_phases(train, run, may_wait)
        audit_physics(scenario["stock"][train["stock"]], run)
        audit_times(train, run)


def audit_gaps(scenario, result):
    """Each is reported as it is defined, and each that is enforced keeps its buffer."""
    expected = gaps(scenario, result)
    reported = {(g["leader"], g["follower"], g["point"]): g["gap"] for g in result["separation"]}
    assert reported == approx(expected)
    rule, leaders = scenario.get("separation", {}), [train["name"] for train in scenario["trains"]]
    buffers = dict(zip(leaders, np.resize(rule.get("buffer", 0), len(leaders)), strict=True))
    active = rule.get("active", "auto")
    for (leader, _, point), gap in expected.items():
        if active == "auto":
            assert gap >= buffers[leader] - 1e-3, f"the gap behind {leader} at {point} is short"
        elif active == "all" or point in active:
            assert gap == approx(buffers[leader], abs=1e-3)


def audit_phases(train, run, may_wait=False):
    phases, points = run["phases"], run["points"]
    assert (phases[0]["start"], phases[0]["start_speed"]) == (points[0]["position"], 0)
    assert (phases[-1]["end"], phases[-1]["end_speed"]) == (points[-1]["position"], 0)
    dwells = {
        p["position"]: p["departure"] - p["arrival"] if may_wait else train["stops"][p["name"]]
        for p in points
        if p["name"] in train.get("stops", {})
    }
    for phase in phases:
        assert phase["end"] > phase["start"]
        assert phase["end_time"] > phase["start_time"]
        assert phase["mode"] != "hold" or phase["start_speed"] == phase["end_speed"]
    for a, b in itertools.pairwise(phases):
        assert a["mode"] != b["mode"]
        assert (a["end"], a["end_speed"]) == (b["start"], b["start_speed"])
        assert b["start_time"] - a["end_time"] == approx(dwells.get(a["end"], 0), abs=1e-6)
        assert (a["end_speed"] == 0) == (a["end"] in dwells)


def audit_physics(stock, run, no_work=1e-12):
    """Integrate each phase for its reported duration, from its reported start."""
    resistance, traction, braking = forces(stock)
    controls = {
        "power": traction,
        "hold": resistance,
        "coast": lambda v: 0,
        "brake": lambda v: -braking(v),
    }
    work = 0.0
    for phase in run["phases"]:

        def motion(_, state, control=controls[phase["mode"]]):
            force, v = control(state[1]), state[1]
            return v, force - resistance(v), max(force, 0) * v

        span, start = (
            (phase["start_time"], phase["end_time"]),
            (phase["start"], phase["start_speed"], 0),
        )
        path = solve_ivp(motion, span, start, "DOP853", dense_output=True, rtol=1e-11, atol=1e-10)
        position, speed, done = path.y[:, -1]
        work += done
        metres = 0.02 + 2e-6 * (phase["end"] - phase["start"])
        assert position == approx(phase["end"], abs=metres)
        assert speed == approx(phase["end_speed"], abs=2e-3)
        assert speed <= stock.get("max_speed", np.inf) + 2e-3
        for point in run["points"]:
            if phase["start"] < point["position"] <= phase["end"]:
                position, speed, _ = path.sol(point["arrival"])
                assert position == approx(point["position"], abs=metres)
                assert speed == approx(point["speed"], abs=2e-3)
    assert work == approx(run["specific_energy"], rel=1e-5, abs=no_work)


def audit_times(train, run):
    times = {point["name"]: point["departure"] for point in run["points"]}
    for name, time in train.get("times", {}).items():
        assert times[name] == time
    for name, (earliest, latest) in train.get("windows", {}).items():
        assert earliest - 1e-4 <= times[name] <= latest + 1e-4
    if "duration" in train:
        journey = run["points"][-1]["arrival"] - run["points"][0]["departure"]
        assert journey == approx(train["duration"], abs=1e-4)


def gaps(scenario, result):
    """Every gap under the paper's rule, from its definition."""
    if "separation" not in scenario:
        return {}
    runs = [{p["position"]: p["departure"] for p in run["points"]} for run in result["trains"]]
    return signalling.gaps(scenario, [times.get for times in runs])
