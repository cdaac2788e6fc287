"""Seeded property tests of `coordinate`. RAILAX_SEEDS=500 runs hundreds of them."""

import os

import pytest

import railax
import random_signalling
import random_traffic
from coordinated import audit_coordination, net_kwh, with_supply

SEEDS = int(os.environ.get("RAILAX_SEEDS", 0)) // 20
FLEETS = {
    "signalled": lambda seed: random_signalling.level_fleet(seed, "blocking-time", 5),
    "both ways": lambda seed: random_traffic.level_fleet(seed, 3, 2),
    "connected": lambda seed: random_traffic.connected_fleet(seed, 4, 2),
    "real track, both ways": lambda seed: random_traffic.track_fleet(seed, 2),
}


def order_of(solution):
    return sorted((gap.leader, gap.follower, gap.point) for gap in solution.separation)


@pytest.mark.slow
@pytest.mark.usefixtures("few_shapes")
@pytest.mark.filterwarnings(
    "ignore:.*(wants a stop|braking distance|into its tail|in no gap):railax.RailaxWarning"
)
@pytest.mark.parametrize("seed", range(SEEDS) or [3])
@pytest.mark.parametrize("kind", FLEETS)
def test_a_random_fleet_is_coordinated_safely_and_draws_no_more_than_retimed(kind, seed):
    scenario = railax.load(with_supply(FLEETS[kind](seed)[0], seed))
    solved, result = railax.solve(scenario), railax.coordinate(scenario, max_shift=20)
    audit_coordination(result, 20, step=1.0)
    assert sorted(result.solution.meetings) == sorted(solved.meetings)
    retimed = railax.retime(scenario, max_shift=20).solution
    # Retiming may choose another order, even with the same meetings.
    rivals = retimed, solved, result.given
    best = next(each for each in rivals if order_of(each) == order_of(result.solution))
    assert net_kwh(result.solution) <= net_kwh(best) + 1e-6 * solved.supply.drawn_kwh
