"""Earliest and latest times, against the linear programs that define them."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize

import cases
import railax
from railax._solve.answer import case_for
from railax._timetable.arcs import Arcs, Kind
from railax._timetable.bounds import PositiveCycle, earliest_times, latest_times


def random_arcs(seed, events):
    rng = np.random.default_rng(seed)
    (head, tail), bound = rng.integers(0, events, (2, 14)), rng.uniform(-9, 4, 14)
    return Arcs.of(Kind.CONNECTION, tail, head, bound)


def extreme_times(arcs, events, sign):
    """The least times from 0 on if the sign is 1, and the greatest up to 0 if it is -1."""
    rows = np.eye(events)[arcs.head] - np.eye(events)[arcs.tail]
    bounds = (0, None) if sign > 0 else (None, 0)
    return optimize.linprog(np.full(events, sign), -rows, -arcs.bound, bounds=bounds).x


@pytest.mark.parametrize("seed", range(40))
def test_extreme_times_match_a_linear_program_or_a_positive_cycle_is_found(seed):
    arcs = random_arcs(seed, 8)
    earliest = extreme_times(arcs, 8, 1)
    if earliest is not None:
        assert earliest_times(arcs, np.zeros(8)) == approx(earliest)
        assert latest_times(arcs, np.zeros(8)) == approx(extreme_times(arcs, 8, -1))
        return
    with pytest.raises(PositiveCycle) as error:
        earliest_times(arcs, np.zeros(8))
    cycle = arcs[np.array(error.value.arcs)]
    assert cycle.bound.sum() > 0
    assert cycle.tail.tolist() == np.roll(cycle.head, -1).tolist()


def test_whole_runs_carry_a_bound_as_their_own_arcs_would():
    data = cases.pair()
    data["separation"]["rule"] = "blocking-time"
    case = case_for(railax.load(data))
    runs, gaps, events = (
        case.fastest_runs,
        case.graph.arcs.only(Kind.HEADWAY),
        case.passages.zero + 1,
    )
    every_arc = Arcs.join([gaps, runs.arcs()])
    assert earliest_times(gaps, np.zeros(events), runs) == approx(
        extreme_times(every_arc, events, 1)
    )
    assert latest_times(gaps, np.zeros(events), runs) == approx(
        extreme_times(every_arc, events, -1)
    )
