import numpy as np
import pytest
from pytest import approx
from scipy import optimize, sparse

from railax._numerics.programs import least_squares_within


@pytest.mark.parametrize("seed", range(5))
def test_least_squares_on_a_chain_equals_isotonic_regression(seed):
    y = 100 * np.random.default_rng(seed).normal(size=200).cumsum()
    rows = sparse.csr_array(np.diff(np.eye(200), axis=0))
    x = least_squares_within(np.ones(200, bool), rows, -np.diff(y), np.zeros(199, bool))
    assert y + x == approx(optimize.isotonic_regression(y).x, abs=1e-5)


def test_least_squares_keeps_equations_and_ignores_uncounted_unknowns():
    rows = sparse.csr_array([[-1.0, 1, 0], [0, -1, 1], [0, -1, 1]])
    counted, equal = np.array([True, False, True]), np.array([False, True, True])
    assert least_squares_within(counted, rows, np.array([4.0, 2, 2]), equal) == approx([-3, 1, 3])
    assert least_squares_within(counted, rows, np.array([4.0, 2, 3]), equal) is None
