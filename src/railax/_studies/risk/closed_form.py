"""The distribution of the least of independent normal gaps."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

_TAIL = 9.0  # deviations, beyond which lies 1e-19 of a normal distribution
_UNDERFLOW = 40.0  # deviations, beyond which its density is zero in 64 bits
_SHARP = 1e-12  # s: the deviation of a gap that has none
_NODES = 400  # for Gauss-Legendre, which must resolve the sharpest gap beside the widest


class ClosedForm(NamedTuple):
    """The paper's formula for the smallest gap. It is exact where no time is in two gaps.

    Attributes:
        gaps: As planned, in seconds.
        deviations: The paper's matrix S in seconds, in the order of the gaps.

    Examples:
        >>> import numpy as np
        >>> one = railax.types.ClosedForm(np.array([30.0]), np.array([10.0]))
        >>> round(float(one.cdf(0)), 5), round(float(one.pdf(30)), 4), np.round(one.moments(), 6)
        (0.00135, 0.0399, array([30., 10.]))
    """

    gaps: Float[ndarray, " gaps"]
    deviations: Float[ndarray, " gaps"]

    def _scores(self, x: ArrayLike) -> Float[ndarray, "*places gaps"]:
        """Return by how many of its own standard deviations each gap is above `x`."""
        return (self.gaps - np.asarray(x, float)[..., None]) / np.maximum(self.deviations, _SHARP)

    def cdf(self, x: ArrayLike) -> Float[ndarray, "*places"] | float:
        """Return the probability that the smallest gap is below `x` seconds."""
        return -np.expm1(log_ndtr(self._scores(x)).sum(axis=-1))

    def pdf(self, x: ArrayLike) -> Float[ndarray, "*places"] | float:
        """Return the density of the smallest gap at `x` seconds, per second."""
        scores = self._scores(x).clip(-_UNDERFLOW, _UNDERFLOW)
        above = log_ndtr(scores)
        others = above.sum(axis=-1, keepdims=True) - above
        density = np.exp(others - scores**2 / 2) / np.maximum(self.deviations, _SHARP)
        return density.sum(axis=-1) / np.sqrt(2 * np.pi)

    def moments(self) -> tuple[float, float]:
        """Return the mean and the standard deviation of the smallest gap, in seconds."""
        low, high = ((self.gaps + k * self.deviations).min() for k in (-_TAIL, _TAIL))
        near = self.gaps - _TAIL * self.deviations <= high
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        half = (high - low) / 2
        depth = half * (1 + nodes)
        below = (
            half * weights * ClosedForm(self.gaps[near], self.deviations[near]).cdf(high - depth)
        )
        shortfall, square = below.sum(), 2 * below @ depth
        return float(high - shortfall), float(np.sqrt(max(square - shortfall**2, 0.0)))
