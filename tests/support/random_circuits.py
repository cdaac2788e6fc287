"""Random supplies, and random trains on them, chosen to be awkward for a solver."""

import itertools

import numpy as np

import circuit
from railax._railway.supply import Substation, Supply

NODES = 16


def random_supply(random):
    """A supply of 600 V to 25 kV, and the length of its line."""
    voltage = random.choice([600.0, 820.0, 1650.0, 3300.0, 16_500.0, 25_000.0])
    count, spacing = random.integers(1, 7), 2 * voltage * random.uniform(0.5, 2)
    position = np.sort(random.uniform(0, count * spacing, count)).round()
    if count > 1 and random.random() < 0.2:
        position[1] = position[0]
    breaks = [
        random.choice([after, (before + after) / 2])
        for before, after in itertools.pairwise(position)
        if after > before and random.random() < 0.2
    ]
    ohms = 0.015 * voltage / 820 * 10 ** random.uniform(-1.5, 0.5, count)
    reversible = random.random(count) < random.choice([0, 0, 0.3, 1])
    substations = map(Substation, position.tolist(), ohms.tolist(), reversible.tolist())
    supply = Supply(
        voltage,
        voltage * random.choice([1, 1.001, 1.1, 1.1, 1.2, 1.5]),
        2e-5 * 10 ** random.uniform(-1, 0.7),
        tuple(random.permutation(list(substations))),
        tuple(breaks),
    )
    return supply, count * spacing


def _ordinary(random, supply, length, instants):
    """Trains that motor, brake, stand or take nothing. Some share a place with another node."""
    shape = instants, NODES - len(supply.substations)
    position = random.uniform(-0.1 * length, 1.1 * length, shape)
    marks = [*(each.position for each in supply.substations), *supply.breaks]
    position = np.where(random.random(shape) < 0.1, random.choice(marks, shape), position)
    beside = np.roll(position, 1, axis=1) + random.choice([0, 0, 1e-6, 1], shape)
    position = np.where(random.random(shape) < 0.15, beside, position)
    typical = supply.voltage**2 / (supply.resistance * length + supply.voltage / 4e4) / 4
    size = typical * 10 ** random.uniform(-1.5, 0.5, (instants, 1)) * random.random(shape)
    size *= random.choice([1, 1, 1, 0.02, 1e-5], shape)
    sign = np.where(random.random(shape) < random.random((instants, 1)), -1, 1)
    return position, sign * size * (random.random(shape) < random.uniform(0.1, 1.3, (instants, 1)))


def _about_a_limit(random, power, is_within):
    """Scale the motoring to just either side of where a condition on the powers stops holding."""

    def scaled(exponent):
        return np.where(power > 0, power * 2 ** exponent[:, None], power)

    exponent = np.zeros(len(power))
    for step in 8 / 2 ** np.arange(14):
        exponent += np.where(is_within(scaled(exponent)), step, -step)
    margin = random.choice([-1, -1, 1], len(power)) * 10 ** random.uniform(-3, -1, len(power))
    return scaled(exponent + margin)


def random_instants(random, kind, instants):
    """A supply, and the trains' positions and powers at some instants.

    The `kind` is "ordinary", "collapse" for loads near the most that the line can carry, or
    "balance" for motoring that takes almost exactly what the braking trains can give.
    """
    supply, length = random_supply(random)
    position, power = _ordinary(random, supply, length, instants)

    def stands(power):
        return circuit.solve(supply, position, power).is_solved

    def burns(power):
        return circuit.solve(supply, position, power).burnt > 0

    if kind != "ordinary":
        power = _about_a_limit(random, power, {"collapse": stands, "balance": burns}[kind])
    return supply, position, power
