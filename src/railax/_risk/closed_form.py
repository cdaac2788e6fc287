"""The distribution of the least of independent normal gaps."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from railax._numerics.arrays import Floats

_TAIL = 9.0  # deviations
_SHARP = 1e-12  # s: the deviation of a gap that has none


class ClosedForm(NamedTuple):
    """The paper's formula. It is exact where no time is in two gaps."""

    gaps: Floats
    deviations: Floats  # the paper's matrix S, in the order of the gaps

    def _scores(self, x: Floats) -> Floats:
        return (self.gaps - np.asarray(x, float)[..., None]) / np.maximum(self.deviations, _SHARP)

    def cdf(self, x: Floats) -> Floats:
        """The probability that the smallest gap is below `x`."""
        return -np.expm1(log_ndtr(self._scores(x)).sum(axis=-1))

    def pdf(self, x: Floats) -> Floats:
        scores = self._scores(x).clip(-40, 40)
        above = log_ndtr(scores)
        others = above.sum(axis=-1, keepdims=True) - above
        density = np.exp(others - scores**2 / 2) / np.maximum(self.deviations, _SHARP)
        return density.sum(axis=-1) / np.sqrt(2 * np.pi)

    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation, by integrating the distribution."""
        low, high = ((self.gaps + k * self.deviations).min() for k in (-_TAIL, _TAIL))
        near = self.gaps - _TAIL * self.deviations <= high
        nodes, weights = np.polynomial.legendre.leggauss(400)
        half = (high - low) / 2
        below = (
            half
            * weights
            * ClosedForm(self.gaps[near], self.deviations[near]).cdf(high - half * (1 + nodes))
        )
        shortfall, square = below.sum(), 2 * below @ (half * (1 + nodes))
        return float(high - shortfall), float(np.sqrt(max(square - shortfall**2, 0.0)))
