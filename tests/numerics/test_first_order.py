import numpy as np
import pytest
from pytest import approx

from railax._numerics import first_order


@pytest.mark.parametrize("steps", [first_order.steepest_descent, first_order.lbfgs])
@pytest.mark.parametrize("wall", [np.inf, 2.0])
def test_a_descent_stops_at_an_infinite_cost_and_reports_the_wall(steps, wall):
    def bowl(x):
        return first_order.Evaluation(
            x, float((x[0] - 3) ** 2) if x[0] < wall else np.inf, 2 * (x - 3)
        )

    *_, (_, last) = zip(range(12), steps(bowl, bowl(np.zeros(1))), strict=False)
    assert (last.x[0], last.hit_boundary) == (approx(min(wall, 3), abs=0.02), wall == 2)
