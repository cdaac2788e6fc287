import numpy as np
import pytest
from scipy import optimize

from railax._numerics.linear import difference_rows
from railax._numerics.paths import least_solution


@pytest.mark.parametrize("seed", range(40))
def test_against_a_linear_program(seed):
    rng = np.random.default_rng(seed)
    (later, earlier), least = rng.integers(0, 8, (2, 14)), rng.uniform(-9, 4, 14)
    x, cycle = least_solution(later, earlier, least, 8)
    result = optimize.linprog(np.ones(8), -difference_rows(later, earlier, 8), -least)
    if result.success:
        assert (x, cycle) == (pytest.approx(result.x), [])
    else:
        assert least[cycle].sum() > 0
        assert earlier[cycle].tolist() == np.roll(later[cycle], -1).tolist()
