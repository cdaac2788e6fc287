"""Monte Carlo trials of timing errors, in blocks, so that memory does not grow with them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._runtime.devices import map_over_devices
from railax._solve.risk.errors import ROUNDED, Errors

_BLOCK = 1024  # trials that share a random key, however many devices there are
_BLOCKS = 8  # that a device takes at once
_KEPT = 100_000  # trials whose smallest gap is kept

_Block = Float[Array, " block"]


class Tally(NamedTuple):
    """Statistics of the smallest gap over the trials, and how often each gap is negative."""

    probability: float
    mean: float
    standard_deviation: float
    smallest: Float[ndarray, " kept"]
    negative: Float[ndarray, " chosen"]


def run_trials(errors: Errors, trials: int, seed: int) -> Tally:
    """Run so many trials on all the devices, and add them up."""
    # Sums are about the planned smallest gap, and block by block, whatever the devices.
    planned, kept, counts = float(errors.gap.min()), [], np.zeros(len(errors.gap), int)
    sums, size = np.zeros(3), _BLOCKS * jax.device_count()
    for start in range(0, -(-trials // _BLOCK), size):
        blocks = start + np.arange(size)
        smallest, negative = map_over_devices(
            _block, blocks, np.array(seed), np.array(trials), errors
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


def _block(
    block: Int[Array, ""], seed: Int[Array, ""], trials: Int[Array, ""], errors: Errors
) -> tuple[_Block, Int[Array, " chosen"]]:
    """Run one block of trials, and return their smallest gaps and each gap's violations."""
    key = jax.random.fold_in(jax.random.key(seed), block)
    steps = jax.random.normal(key, (len(errors.deviation), _BLOCK)) * errors.deviation[:, None]

    def walk(error: _Block, step: tuple[Bool[Array, ""], _Block]) -> tuple[_Block, _Block]:
        error = jnp.where(step[0], 0.0, error) + step[1]
        return error, error

    afresh = jnp.arange(len(steps)) == errors.since
    _, error = jax.lax.scan(walk, jnp.zeros(_BLOCK), (afresh, steps))
    gap = error[errors.follower] + errors.gap[:, None] - error[errors.leader]
    counted = block * _BLOCK + jnp.arange(_BLOCK) < trials
    return gap.min(axis=0), ((gap < -ROUNDED) & counted[None]).sum(axis=1)
