"""The distribution of the smallest gap under timing errors, in closed form and by trials.

The trials run in blocks, so that memory does not grow with them.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int
from numpy import ndarray
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from railax._railway.names import counted
from railax._runtime.devices import map_over_devices
from railax._solve.risk.errors import ROUNDED, Errors

_TAIL = 9.0  # deviations, beyond which lies 1e-19 of a normal distribution
_UNDERFLOW = 40.0  # deviations, beyond which its density is zero in 64 bits
_LEAST_DEVIATION = 1e-12  # s: stands in for a deviation of zero, to avoid dividing by it
_NODES = 400  # for Gauss-Legendre, which must resolve the sharpest gap beside the widest

_BLOCK = 1024  # trials that share a random key, however many devices there are
_BLOCKS = 8  # blocks that a device takes at once
_KEPT = 100_000  # trials whose smallest gap is kept

_Block = Float[Array, " block"]


class ClosedForm(NamedTuple):
    """The paper's formula for the distribution of the smallest gap.

    It takes the gaps as independent and normal, and so is exact where no time is in two gaps.

    Attributes:
        gaps: The gaps as planned, in seconds.
        deviations: The standard deviation of each gap, in seconds. This is the paper's matrix S, in
            the order of the gaps.

    Examples:
        >>> import numpy as np
        >>> one = railax.types.ClosedForm(np.array([30.0]), np.array([10.0]))
        >>> round(float(one.cdf(0)), 5), round(float(one.pdf(30)), 4), np.round(one.moments(), 6)
        (0.00135, 0.0399, array([30., 10.]))
    """

    gaps: Float[ndarray, " gaps"]
    deviations: Float[ndarray, " gaps"]

    def __repr__(self) -> str:
        return f"<ClosedForm: the smallest of {counted(len(self.gaps), 'gap')}>"

    def _scores(self, x: ArrayLike) -> Float[ndarray, "*places gaps"]:
        """Return by how many of its own standard deviations each gap is above `x`."""
        return (self.gaps - np.asarray(x, float)[..., None]) / np.maximum(
            self.deviations, _LEAST_DEVIATION
        )

    def cdf(self, x: ArrayLike) -> Float[ndarray, "*places"] | float:
        """Return the probability that the smallest gap is below `x` seconds."""
        return -np.expm1(log_ndtr(self._scores(x)).sum(axis=-1))

    def pdf(self, x: ArrayLike) -> Float[ndarray, "*places"] | float:
        """Return the density of the smallest gap at `x` seconds, per second."""
        scores = self._scores(x).clip(-_UNDERFLOW, _UNDERFLOW)
        above = log_ndtr(scores)
        others = above.sum(axis=-1, keepdims=True) - above
        density = np.exp(others - scores**2 / 2) / np.maximum(self.deviations, _LEAST_DEVIATION)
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


class Tally(NamedTuple):
    """Statistics of the smallest gap over the trials, and how often each gap is negative."""

    probability: float  # that the smallest gap is negative
    mean: float
    standard_deviation: float
    smallest: Float[ndarray, " kept"]  # in each of the first trials
    negative: Float[ndarray, " chosen"]  # for each gap, the share of the trials


def run_trials(errors: Errors, trials: int, seed: int) -> Tally:
    """Run this number of trials on all the devices, and return their statistics."""
    # The moments are taken about the planned smallest gap. They are summed block by block, so that
    # their rounding does not depend on the number of devices.
    planned = float(errors.gap.min())
    kept, counts = [], np.zeros(len(errors.gap), int)
    sums = np.zeros(3)  # of the violations, the differences from `planned`, and their squares
    size = _BLOCKS * jax.device_count()
    for start in range(0, -(-trials // _BLOCK), size):
        blocks = start + np.arange(size)
        smallest, negative = map_over_devices(
            _run_block, blocks, np.array(seed), np.array(trials), errors
        )
        counts += negative.sum(axis=0)
        for block, values in zip(blocks, smallest, strict=True):
            values = values[: max(trials - block * _BLOCK, 0)]
            sums += (
                (values < -ROUNDED).sum(),
                (values - planned).sum(),
                ((values - planned) ** 2).sum(),
            )
            if block * _BLOCK < _KEPT:
                kept.append(values)
    probability, shift, square = (sums / trials).tolist()
    deviation = max(square - shift**2, 0.0) ** 0.5
    return Tally(
        probability, planned + shift, deviation, np.concatenate(kept)[:_KEPT], counts / trials
    )


def _run_block(
    block: Int[Array, ""], seed: Int[Array, ""], trials: Int[Array, ""], errors: Errors
) -> tuple[_Block, Int[Array, " chosen"]]:
    """Run one block of trials. Return each trial's smallest gap, and each gap's violations."""
    key = jax.random.fold_in(jax.random.key(seed), block)
    steps = jax.random.normal(key, (len(errors.deviation), _BLOCK)) * errors.deviation[:, None]

    def walk(error: _Block, step: tuple[Bool[Array, ""], _Block]) -> tuple[_Block, _Block]:
        resets, increment = step
        error = jnp.where(resets, 0.0, error) + increment
        return error, error

    starts_afresh = jnp.arange(len(steps)) == errors.since
    _, error = jax.lax.scan(walk, jnp.zeros(_BLOCK), (starts_afresh, steps))
    gap = error[errors.follower] + errors.gap[:, None] - error[errors.leader]
    counted = block * _BLOCK + jnp.arange(_BLOCK) < trials
    return gap.min(axis=0), ((gap < -ROUNDED) & counted[None]).sum(axis=1)
