"""Ordinary driving by small steps of the midpoint rule, with no help from railax."""

import numpy as np
from scipy.optimize import brentq

_STEP = 0.5  # m


def ordinary_work(physics, start, end, seconds):
    """The J/kg from rest to rest in so many seconds, flat out under the lowest ceiling."""
    near = np.geomspace(1e-4, 40, 300)
    x = np.r_[np.arange(start, end, _STEP), start + near, end - near, physics.breaks(), end]
    x = np.unique(x[(start <= x) & (x <= end)].round(7))
    middle, length = (x[:-1] + x[1:]) / 2, np.diff(x)
    limit = physics.limit(middle)
    limit = np.minimum(np.r_[0, limit[1:], 0], np.r_[0, limit[:-1], 0])
    davis, live = np.array(physics.davis(middle)), physics.live(middle)

    def resistance(k, speed):
        return davis[0, k] + speed * (davis[1, k] + speed * davis[2, k])

    def powering(k, speed):
        return physics.most_traction(speed, resistance(k, speed), live[k]) - resistance(k, speed)

    def braking(k, speed):
        return physics.most_braking(speed, resistance(k, speed)) + resistance(k, speed)

    def sweep(speed, rate, cells, ahead):
        for k in cells:
            before = speed[k + 1 - ahead]
            mean = np.sqrt(np.maximum(before**2 + length[k] * rate(k, before), 0))
            after = np.sqrt(np.maximum(before**2 + 2 * length[k] * rate(k, mean), 0))
            speed[k + ahead] = np.minimum(speed[k + ahead], after)

    # Many ceilings are driven at once, and the work is interpolated between them.
    def drive(ceilings):
        speed = np.minimum(limit[:, None], ceilings[None])
        sweep(speed, braking, reversed(range(len(length))), ahead=0)
        sweep(speed, powering, range(len(length)), ahead=1)
        mean, every = (speed[:-1] + speed[1:]).T / 2, slice(None)
        force = np.diff(speed.T**2) / (2 * length) + resistance(every, mean)
        work = physics.drawn(middle, mean, force) @ length
        return (length / np.maximum(mean, 1e-9)).sum(axis=1), work

    ceilings = (end - start) / seconds * np.geomspace(1, 3, 120)
    times, works = drive(ceilings)
    best = brentq(lambda v: np.interp(v, ceilings, times) - seconds, *ceilings[[0, -1]])
    return np.interp(best, ceilings, works)
