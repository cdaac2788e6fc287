"""Seeded property tests. RAILAX_SEEDS=500 runs thousands of them."""

import contextlib
import itertools
import os

import numpy as np
import pytest

import late_running
import railax
import random_signalling
import random_traffic
from random_fleets import random_fleet

SEEDS = int(os.environ.get("RAILAX_SEEDS", 0))
FLEETS = {  # and how many seeds each gets
    "level": (random_fleet, SEEDS // 2 or 3),
    "sections": (
        lambda seed: random_signalling.level_fleet(seed, "sections", 8 if SEEDS else 5),
        SEEDS // 2 or 3,
    ),
    "blocking": (
        lambda seed: random_signalling.level_fleet(seed, most_sections=8 if SEEDS else 5),
        SEEDS // 2 or 3,
    ),
    "both ways": (
        lambda seed: random_traffic.level_fleet(seed, *[(3, 2), (4, 3)][bool(SEEDS)]),
        SEEDS // 2 or 3,
    ),
    "real track": (random_signalling.track_fleet, SEEDS // 10 or 2),
    "real track, both ways": (random_traffic.track_fleet, SEEDS // 20 or 2),
}
pytestmark = [
    pytest.mark.usefixtures("few_shapes"),
    pytest.mark.filterwarnings(
        "ignore:.*(wants a stop|braking distance|into its tail|in no gap):railax.RailaxWarning"
    ),
    pytest.mark.parametrize(
        ("kind", "seed"),
        [
            pytest.param(
                kind, seed, marks=() if kind in ("level", "blocking") else pytest.mark.slow
            )
            for kind, (_, seeds) in FLEETS.items()
            for seed in range(seeds)
        ],
    ),
]


def solved(kind, seed):
    scenario, _ = FLEETS[kind][0](seed)
    scenario["separation"].pop("cycle", None)
    solution = railax.solve(railax.load(scenario))
    return scenario, solution, late_running.plan_of(solution), np.random.default_rng(seed)


def test_after_a_delay_no_two_trains_are_in_one_block(kind, seed):
    """A start that is not sound may be refused. Each case goes on until two have been."""
    scenario, solution, plan, rng = solved(kind, seed)
    draws, sound = (late_running.random_delays(rng, scenario, plan) for _ in itertools.count()), 0
    for time, delays in itertools.islice(draws, 200):
        sound += (is_sound := late_running.is_sound(scenario, plan, time, delays))
        with contextlib.suppress(*[] if is_sound else [railax.InfeasibleError]):
            new = railax.replan(solution, time=time, delays=delays)
            late_running.audit_start(scenario, plan, new, delays)
            late_running.audit_replan(scenario, plan, new)
        if sound == 2:
            return
    pytest.fail("no start was sound")


def test_a_replan_with_no_delay_leaves_the_plan_unchanged(kind, seed):
    scenario, solution, plan, rng = solved(kind, seed)
    time, _ = late_running.random_delays(rng, scenario, plan)
    late_running.audit_unchanged(solution, railax.replan(solution, time=time))
