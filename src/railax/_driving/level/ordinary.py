"""Ordinary driving on level track: power to a ceiling on speed, hold it, and brake."""

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._driving.level import dynamics
from railax._driving.level.dynamics import Dynamics
from railax._driving.level.phases import flat_out
from railax._numerics.arrays import Elementwise
from railax._numerics.roots import increasing_root

_Legs = Float[ndarray, " legs"]


def ordinary_work(train: Dynamics, length: _Legs, seconds: _Legs) -> _Legs:
    """Return the J/kg of running each leg in so many seconds, under the lowest ceiling that does.

    A leg that is allowed less than its flat-out time is run flat out.
    """
    zero = np.zeros_like(length)
    peak = flat_out(train, zero, length).log_speed[1].reshape(len(length), -1).max(axis=1)

    def phases(ceiling: _Legs) -> tuple[dynamics.Effect, Elementwise, dynamics.Effect]:
        """Return the powering, the metres of the hold, and the braking under each log-speed."""
        power, brake = dynamics.power(train, zero, ceiling), dynamics.brake(train, zero, ceiling)
        return power, length - power.distance - brake.distance, brake

    def spare_time(ceiling: _Legs) -> tuple[Elementwise, Elementwise]:
        """Return the seconds that are left over, and their slope, which comes from the hold."""
        (power, held, brake), speed = phases(ceiling), train.speed(ceiling)
        spare = seconds - power.time - held / speed - brake.time
        return spare, held / speed**2 * train.top_speed * np.exp(-ceiling)

    mean = train.log_speed(np.minimum(length / seconds, train.speed(peak)))
    ceiling = increasing_root(spare_time, np.asarray(mean), peak, mean)
    power, held, _ = phases(ceiling)
    return np.asarray(power.work + held * train.forces.resistance(train.speed(ceiling)))
