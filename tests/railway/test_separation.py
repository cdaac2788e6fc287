"""A second rule is one class, and all else follows from it."""

import numpy as np
import pytest
from pytest import approx

import cases
import railax
from railax._railway import separation
from railax._railway.separation import ClearSections, Occupation
from railax._report import shapes


class Headway(ClearSections):
    """Trains pass each point at least the buffer apart."""

    def _forwards(self, calls, length):
        return [Occupation(j, j, j) for j in range(calls[0], calls[-1] + 1)]

    def bounds(self, block, heading):
        return block, block


@pytest.fixture
def scenario(monkeypatch):
    monkeypatch.setattr(separation, "ClearSections", Headway)
    trains = {"times": {"A": 0, "C": 640}, "stops": {"B": 90}}, {"times": {"A": 100, "C": 740}}
    return lambda b: railax.load(cases.line([0, 5000, 10000], *trains, separation={"buffer": b}))


def test_a_new_separation_rule_is_enforced_and_priced(scenario):
    solution = railax.solve(scenario(90))
    first, second = (np.array([p.departure for p in run.points]) for run in solution.trains)
    assert [(gap.point, gap.gap) for gap in solution.separation] == list(
        zip("ABC", (second - first).tolist(), strict=True)
    )
    assert second - first == approx([100, 90, 100], abs=1e-4)
    slope = (railax.solve(scenario(90.1)).cost - railax.solve(scenario(89.9)).cost) / 0.2
    assert solution.separation[1].price == approx(slope, rel=1e-3)
    assert [gap.point for gap in railax.check(scenario(90)).conflicts] == ["B"]


def test_the_diagnosis_the_studies_and_the_pictures_follow_a_new_rule(scenario):
    with pytest.raises(railax.InfeasibleError, match='"T2" behind "T1" at "A": a gap of 100'):
        railax.solve(scenario(120))
    rounded = railax.whole_seconds(solution := railax.solve(scenario(90.5)))
    assert [gap.gap for gap in rounded.separation] == [100, 91, 100]
    assert [gap.point for gap in railax.simulate(solution, theta=1).gaps] == ["A", "B", "C"]
    assert [box.start for box in shapes.stairways(solution)[0]] == [0, 5000, 10000]
