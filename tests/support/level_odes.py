"""The class 385's phases on level track, by an ODE solver and quadrature."""

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

from cases import CLASS_385
from physics import envelope


def resistance(speed):
    return np.polyval(CLASS_385["resistance"][::-1], speed)


def powering(metres):
    """From rest: the seconds, the speed and the work."""

    def slopes(_, state):
        force = envelope(CLASS_385, "traction", speed := state[1])
        return speed, force - resistance(speed), force * speed

    def there(_, state):
        return state[0] - metres

    there.terminal = True
    run = solve_ivp(slopes, (0, 1e4), [0, 0, 0], events=there, rtol=1e-10, atol=1e-10)
    return run.t[-1], *run.y[1:, -1]


def slowing(high, low, brakes):
    """The seconds and the metres."""

    def rate(speed):
        return resistance(speed) + brakes * envelope(CLASS_385, "braking", speed)

    return [quad(lambda v, n=n: v**n / rate(v), low, high)[0] for n in (0, 1)]


def flat_out(metres):
    """From rest to rest: the seconds and the work."""
    switch = brentq(lambda x: x + slowing(powering(x)[1], 0, True)[1] - metres, 1, metres)
    seconds, speed, work = powering(switch)
    return seconds + slowing(speed, 0, True)[0], work
