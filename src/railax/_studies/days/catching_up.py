"""The way that a late driver regains the plan: flat out, and then coasting to meet it."""

import functools
import math
from bisect import bisect_left

import numpy as np

from railax._numerics.roots import false_position
from railax._studies.days.course import Course, Nodes

_ON_TIME = 1e-4  # s


def catching_up(course: Course, start: int, speed: float, time: float) -> Nodes:
    """Return a late driver's speeds from a node to the leg's end, if no signal is red.

    The driver is never early.
    """
    planned, due = course.planned_speed[start:], course.planned_time[-1]
    if speed == planned[0] and time < course.planned_time[start] + _ON_TIME:
        return planned

    def lateness(speeds: Nodes) -> float:
        return float(time + course.durations(start, speeds).sum() - due)

    flat_out = course.flat_out(start, speed)
    if lateness(flat_out) >= 0:
        return flat_out
    slowest = np.minimum(planned, flat_out)
    easing = functools.cache(functools.partial(_easing, course, start, flat_out, slowest))
    node = bisect_left(range(len(planned) - 1), True, key=lambda k: lateness(easing(k)) < 0)
    if not node:
        return easing(0)

    # Power goes off between two nodes. Force is all but linear in the square of the speed, so a
    # mixture of the two runs can be driven.
    late, early = easing(node - 1), easing(node)

    def mixed(share: float) -> Nodes:
        return np.where(late == early, late, np.sqrt(late**2 + share * (early**2 - late**2)))

    ends = lateness(late), lateness(early)
    return mixed(false_position(lambda share: lateness(mixed(share)), 0.0, 1.0, *ends))


def _easing(course: Course, start: int, flat_out: Nodes, slowest: Nodes, node: int) -> Nodes:
    """Run flat out to a node, and coast from there down to the `slowest`, within the limits."""
    speeds = np.append(flat_out[: node + 1], slowest[node + 1 :])
    speed = speeds.item(node)
    for k, (cell, length) in enumerate(course.cells[start + node :], node):
        if speed <= slowest.item(k):
            break
        exit = speed
        for _ in range(2):  # a fixed point, whose second step is good to second order
            slowing = min(float(cell.mean_resistance(speed, exit)), float(cell.max_deceleration))
            exit = math.sqrt(max(speed * speed - 2 * length * slowing, 0.0))
        speeds[k + 1] = speed = max(min(exit, flat_out.item(k + 1)), slowest.item(k + 1))
    return speeds
