import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

from railax._solve.risk.errors import Errors, union


def chain(gaps, variances):
    """One train's errors at successive times, each against a train that has none."""
    count = len(gaps)
    steps = np.sqrt(np.diff(variances, prepend=0.0))
    since, leader = np.r_[0, np.ones(count, int)], np.zeros(count, int)
    return Errors(np.r_[0.0, steps], since, leader, 1 + np.arange(count), np.array(gaps, float))


def estimate(errors):
    return union(errors, np.ones(len(errors.gap), bool))


def either(first, second, variances):
    """That of the first, and by quadrature that of the second alone."""
    early, step = (stats.norm(scale=v**0.5) for v in (variances[0], np.diff(variances)[0]))
    alone, _ = integrate.quad(
        lambda x: early.pdf(x) * step.cdf(-second - x), -first, 0, epsabs=0, epsrel=1e-10
    )
    beyond, _ = integrate.quad(lambda x: early.pdf(x) * step.cdf(-second - x), 0, np.inf)
    return early.cdf(-first) + alone + beyond


@pytest.mark.parametrize("gaps", [(5, 8), (40, 45), (110, 118)])
def test_the_risk_of_two_correlated_gaps_matches_quadrature_even_if_rare(gaps):
    variances = 400, 484
    found, exact = estimate(chain(gaps, variances)), either(*gaps, variances)
    assert abs(found.probability - exact) < 3 * found.standard_error < 0.01 * exact
    hazards = [
        [-np.log1p(-either(*(gaps + sign * step), variances)) for sign in (-1, 1)]
        for step in 0.01 * np.eye(2)
    ]
    assert found.slope == approx([(before - after) / 0.02 for before, after in hazards], rel=0.04)


def test_a_gap_that_is_listed_twice_counts_once():
    once = chain([30], [400])
    twice = once._replace(leader=np.zeros(2, int), follower=np.ones(2, int), gap=np.full(2, 30.0))
    found, normal = estimate(twice), stats.norm(scale=20)
    assert found.probability == approx(normal.cdf(-30))
    assert found.slope.sum() == approx(normal.pdf(30) / normal.cdf(30), rel=0.01)


def test_the_hazards_of_a_thousand_independent_gaps_add_up():
    times, gaps = np.arange(2000), np.linspace(50, 70, 1000)
    errors = Errors(np.full(2000, 10.0), times, times[::2], times[1::2], gaps)
    found, normal = estimate(errors), stats.norm(scale=200**0.5)
    exact = -np.expm1(normal.logcdf(gaps).sum())
    assert abs(found.probability - exact) < 3 * found.standard_error < 0.03 * exact
    assert found.slope == approx(normal.pdf(gaps), rel=0.01)
