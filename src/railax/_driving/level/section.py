"""Every optimal way to drive a level section as one element, and a rough way to start from.

The train enters at the log-speed `entry` and leaves at `exit`. In between it

1. brakes to `low`,
2. powers or coasts to `hold`, whichever gets there,
3. holds that speed over whatever distance is left,
4. powers or coasts to `high`,
5. brakes to `exit`.

Any phase may be empty, so each form of strategy is a face of this one set. Time and
work keep their slopes where a change of speed switches from power to coast.

An integral's derivative by a limit is its integrand (Leibniz's rule), so neither gradients nor
Hessians need any quadrature.

The constants of the guess need only give a start that is strictly inside the bounds. They were set
by trial, and change the number of iterations and not the equations.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, PyTree, Scalar
from numpy import ndarray

from railax._driving.element import Discretisation, GuessedTimes, Links, RunElement
from railax._driving.forces import CREEP_SPEED, creep_speed
from railax._driving.level import dynamics
from railax._driving.level.dynamics import Dynamics, Effect
from railax._numerics.arrays import AnyArray, Elementwise
from railax._numerics.interior.program import Elements, Local, Memo, Terms, unfused

_Ends = Sequence[Elements]  # the log-speeds at the ends of the phases
# A table has a row for each mode's time, distance and work, and a column for each phase or end.
_Table = list[Sequence[Elements]]
_Stacked = list[Float[Array, "columns elements"]]

# Among a section's unknowns, those that are log-speeds: low, hold, high, entry and exit.
_SPEED_UNKNOWNS = 0, 1, 2, 3, 5
_GUESSED_HOLD, _GUESSED_ENTRY = 1, 3  # indices in `Section.guess`

_ENTRY, _LOW, _HOLD, _HIGH, _EXIT = range(5)  # indices in `_Ends`
# Each mode's integral, its slope, and the lower and upper limits of its two phases.
_MODES = (
    (dynamics.power, dynamics.power_slope, ((_LOW, _HOLD), (_HOLD, _HIGH))),
    (dynamics.coast, dynamics.coast_slope, ((_HOLD, _LOW), (_HIGH, _HOLD))),
    (dynamics.brake, dynamics.brake_slope, ((_LOW, _ENTRY), (_EXIT, _HIGH))),
)
_LIMITS = [limits for *_, limits in _MODES for _ in Effect._fields]

TRUST_RADIUS = 0.55  # tuned: the longest step in log-speed
LEAST_TIE_PRICE = 0.1  # tuned: in place of a lower multiplier, which would draw a hold to rest

# The midpoint rule in an angle, whose nodes crowd where a train starts and stops.
_ANGLES = np.pi * (np.arange(8)[:, None] + 0.5) / 8
_SHARES = (1 - np.cos(_ANGLES)) / 2
_WEIGHTS = np.sin(_ANGLES) / np.sin(_ANGLES).sum()
_GUESSED_ROOM = 0.6  # the share of the room to or from a stop that the guess may use
_GUESSED_BRAKING = 0.015  # the share of its speed that the guess loses in each phase of braking
_FASTEST_CRUISE = 1.1  # times the mean speed
_NEAREST_LIMIT = 0.9  # the share of the highest speed that a cruise may have


def integrals(train: Dynamics, ends: _Ends) -> Memo:
    """Work out the time, distance and work of every phase, by quadrature."""
    return unfused(jnp.concatenate(_integrals(train, ends)))


@eqx.filter_custom_jvp
def integrals_from_memo(train: Dynamics, ends: _Ends, memo: Memo) -> _Table:
    """Unpack the `integrals` at these ends from `memo`, and give them their derivatives."""
    rows = jnp.unstack(memo)
    return list(zip(rows[::2], rows[1::2], strict=True))


@integrals_from_memo.def_jvp
def _(primals: PyTree, tangents: PyTree) -> tuple[_Table, _Table]:
    """Differentiate the integrals, with no quadrature for their derivatives by the ends."""

    def by_ends(moves: _Ends) -> _Table:
        changes = [tuple(map(lax.mul, slopes, moves)) for slopes in _slopes(*primals[:2])]
        return [
            tuple(lax.sub(change[high], change[low]) for low, high in limits)
            for change, limits in zip(changes, _LIMITS, strict=True)
        ]

    return integrals_from_memo(*primals), _table_tangent(
        _integrals, by_ends, primals[:2], tangents[:2]
    )


@eqx.filter_custom_jvp
def _slopes(train: Dynamics, ends: _Ends) -> _Table:
    """Return the slope of each mode's time, distance and work at each end."""
    return _unstack(_integrands(train, ends))


@_slopes.def_jvp
def _(primals: PyTree, tangents: PyTree) -> tuple[_Table, _Table]:
    """Differentiate the slopes.

    Their own derivatives by the ends are worked out once, and not for every direction of a Hessian.
    """
    train, ends = primals
    ones = jax.tree.map(jnp.ones_like, ends)
    slopes, bends = jax.jvp(functools.partial(_integrands, train), (ends,), (ones,))

    def by_ends(moves: _Ends) -> _Table:
        return [tuple(map(lax.mul, bend, moves)) for bend in _unstack(bends)]

    return _unstack(slopes), _table_tangent(_integrands, by_ends, primals, tangents)


@jax.jit  # so that it is traced once
@jax.numpy_rank_promotion("allow")
def _integrals(train: Dynamics, ends: _Ends) -> _Stacked:
    """Return each mode's time, distance and work, with a row for each of its two phases."""
    effects: list[Any] = []
    for integral, _, limits in _MODES:
        low, high = (jnp.stack([ends[k] for k in side]) for side in zip(*limits, strict=True))
        effects += integral(train, *unfused((low, high)))
    return unfused(effects)


@jax.jit
@jax.numpy_rank_promotion("allow")
def _integrands(train: Dynamics, ends: _Ends) -> _Stacked:
    """Return the slope of each mode's time, distance and work, with a row for each end."""
    return unfused([each for _, slope, _ in _MODES for each in slope(train, jnp.stack(ends))])


def _unstack(arrays: _Stacked) -> _Table:
    return [tuple(jnp.unstack(array)) for array in arrays]


def _table_tangent(
    function: Callable[[Dynamics, _Ends], _Stacked],
    by_ends: Callable[[_Ends], _Table],
    primals: tuple[Dynamics, _Ends],
    tangents: PyTree,
) -> _Table:
    """Return a table's tangent: by the ends from Leibniz's rule, and by the train from autodiff.

    Either part is skipped if its inputs have no tangents.
    """
    (train, ends), (by_train, moves) = primals, tangents
    parts = []
    if jax.tree.leaves(moves):
        pairs = zip(ends, moves, strict=True)
        parts.append(by_ends([jnp.zeros_like(end) if m is None else m for end, m in pairs]))
    if jax.tree.leaves(by_train):
        _, change = eqx.filter_jvp(lambda train: function(train, ends), (train,), (by_train,))
        parts.append(_unstack(change))
    return jax.tree.map(lambda *each: functools.reduce(lax.add, each), *parts)


class Driving(NamedTuple):
    """The five phases of a section, and the log-speeds at their six ends."""

    log_speed: Float[AnyArray, "*sections 6"]
    time: Float[AnyArray, "*sections 5"]
    distance: Float[AnyArray, "*sections 5"]
    work: Float[AnyArray, " *sections"]  # of the traction
    braking: Float[AnyArray, " *sections"]  # the work of the brake


class Section(RunElement):
    """A level section, driven in five phases of which any may be empty.

    Its unknowns are changes from `guess` in low, hold and high, and then in the log-speed and the
    time at each end. Its equation's multiplier is the paper's ψ(V).
    """

    own: ClassVar[int] = 3

    train: Dynamics
    length: Float[AnyArray, " elements"]
    guess: tuple[Elements, ...]  # low, hold, high, entry and exit
    lowest: tuple[Elements, ...]  # the lower bounds on low and hold
    speed_unit: Elements  # of log-speed
    integrals: Sequence[Sequence[Elements]] = ()  # at the unknowns, once `with_memo` has set them

    def memo(self, x: Local) -> Memo:
        return integrals(self.train, self._log_speeds(x))

    def with_memo(self, x: Local, memo: Memo) -> "Section":
        table = integrals_from_memo(self.train, self._log_speeds(x), memo)
        return dataclasses.replace(self, integrals=table)

    @property
    def _enters_moving(self) -> Bool[Array, "*#batch"]:
        """Whether the train enters at speed. From rest it cannot brake, so `low` is unused."""
        return self.guess[_GUESSED_ENTRY] > 0

    def _log_speeds(self, x: Sequence[Scalar] | Local) -> tuple[Float[Array, "*#batch"], ...]:
        """Return the log-speeds entry, low, hold, high and exit, at these unknowns."""
        changes = zip(self.guess, [x[k] for k in _SPEED_UNKNOWNS], strict=True)
        low, hold, high, entry, exit = (guess + self.speed_unit * dx for guess, dx in changes)
        return entry, jnp.where(self._enters_moving, low, 0.0), hold, high, exit

    def _phases(self, x: Sequence[Scalar]) -> tuple[list[Effect], list[Effect], list[Effect]]:
        """Return the five phases, then both changes of speed as if powered, and as if coasted."""
        train = self.train
        _, low, hold, high, _ = self._log_speeds(x)
        changes = (low, hold), (hold, high)
        power, coast, brake = (list(map(Effect, *self.integrals[k : k + 3])) for k in (0, 3, 6))
        phases = [
            jax.tree.map(functools.partial(jnp.where, end >= start), rising, falling)
            for (start, end), rising, falling in zip(changes, power, coast, strict=True)
        ]
        phases = [brake[0], *phases, brake[1]]
        speed = train.speed(hold)
        hold_distance = self.length - sum(phase.distance for phase in phases)
        phases.insert(
            2,
            Effect(
                hold_distance / speed, hold_distance, hold_distance * train.forces.resistance(speed)
            ),
        )
        return phases, power, coast

    def driving(self, x: Sequence[Scalar]) -> Driving:
        entry, low, hold, high, exit = self._log_speeds(x)
        phases, _, _ = self._phases(x)
        time, distance, work = map(jnp.stack, zip(*phases, strict=True))
        log_speed = jnp.stack([entry, low, hold, hold, high, exit])
        return Driving(log_speed, time, distance, work[1:4].sum(), work[0] + work[4])

    def terms(self, x: Sequence[Scalar]) -> Terms:
        phases, power, coast = self._phases(x)
        first_braking, *between, last_braking = phases
        time, work = sum(phase.time for phase in phases), sum(phase.work for phase in between)
        entry, low, hold, high, exit = self._log_speeds(x)
        room = self.length - first_braking.distance - last_braking.distance
        lowest, highest = self.lowest, self.train.highest

        def hold_share(first: Effect, second: Effect) -> Elementwise:
            return (room - first.distance - second.distance) / self.length

        def if_moving(constraint: Elementwise) -> Scalar:
            return jnp.where(self._enters_moving, constraint, 1.0)

        return Terms(
            cost=self.cost(x, work),
            equation=self.spare_time(x, time),
            # A change of speed takes the longer of its signed distances under power and
            # coasting. So four smooth inequalities keep the hold's length from being negative.
            inequalities=[
                hold_share(power[0], power[1]),
                hold_share(power[0], coast[1]),
                if_moving(hold_share(coast[0], power[1])),
                if_moving(hold_share(coast[0], coast[1])),
            ],
            bounds=[
                if_moving((entry - low) / self.speed_unit),
                (high - exit) / self.speed_unit,
                if_moving((low - lowest[0]) / self.speed_unit),
                (hold - lowest[1]) / self.speed_unit,
                (highest - hold) / self.speed_unit,
                (highest - high) / self.speed_unit,
            ],
        )

    def tie_break(self, x: Sequence[Scalar], multiplier: Scalar, tie: Scalar) -> Scalar:
        """Return a cost that settles the hold speed of a section that has no hold.

        It is the cost of a notional hold over the whole section, which draws that speed to the one
        at which a hold would open.
        """
        speed = self.train.speed(self._log_speeds(x)[_HOLD])
        time_price = jnp.maximum(multiplier, LEAST_TIE_PRICE) / self.lateness_unit
        resistance = self.train.forces.resistance(speed)
        return tie * (time_price / speed + resistance / self.work_unit) * self.length

    def step_size(self, x: Sequence[Scalar], step: Sequence[Scalar]) -> Scalar:
        longest = functools.reduce(jnp.maximum, (jnp.abs(step[k]) for k in _SPEED_UNKNOWNS))
        return longest * self.speed_unit / TRUST_RADIUS


class LevelSections(Discretisation):
    """A fleet's sections, with the distance from each to the stops on either side."""

    train: Dynamics
    length: Links
    since_stop: Links  # at its start
    until_stop: Links  # at its end

    def _flat_out(
        self, share: Float[ndarray, "places 1"], room: float = 1.0
    ) -> Float[Array, "places links"]:
        """Estimate the highest speed at a share of the way along each section.

        With no resistance, v² grows in step with the distance under a limit on force, and
        v³ under one on power. `room` is the share of the distance from and to a stop that is used.
        """
        forces, top = self.train.forces, self.train.top_speed

        def along(share: Float[Array, " 1"]) -> Links:
            since = room * (self.since_stop + share * self.length)
            until = room * (self.until_stop + (1 - share) * self.length)
            square = jnp.minimum(forces.greatest_acceleration * since, forces.braking(0.0) * until)
            cube = -(top**3) * jnp.expm1(-3 * forces.traction_power * since / top**3)
            cube = jnp.minimum(cube, 3 * forces.braking_power * until)
            return jnp.minimum(jnp.minimum(jnp.sqrt(2 * square), jnp.cbrt(cube)), self._limit)

        return jnp.asarray(jax.vmap(along)(jnp.asarray(share)))

    @property
    def _limit(self) -> Elementwise:
        return self.train.speed(self.train.highest)

    def least_time(self) -> Links:
        return self._time(self._flat_out(_SHARES))

    def _time(self, speed: Float[Array, "places links"]) -> Links:
        """Estimate each section's time, from its speeds at the places `_SHARES`."""
        return self.length * (_WEIGHTS / speed).sum(axis=0)

    def elements(self, times: GuessedTimes) -> Section:
        constant = lax.stop_gradient(self)
        creep = constant._creep()
        cruise = constant._cruise(times.allowed)
        guess = constant._log_speeds(cruise, times.at_ends(cruise), creep)
        return Section(
            running_time=times.running_time,
            clock_rates=times.clock_rates,
            time_unit=times.time_unit,
            lateness_unit=times.allowed,
            work_unit=constant._work(constant.train.speed(guess[_GUESSED_HOLD])),
            train=self.train,
            length=self.length,
            guess=tuple(guess),
            lowest=tuple(jnp.asarray(self.train.log_speed(speed)) for speed in creep[:2]),
            speed_unit=times.mean(guess[_GUESSED_HOLD]),
        )

    def _creep(self) -> Float[Array, "3 links"]:
        """Return the least speeds: after any first braking, in the hold, and at the end."""
        since, until = self.since_stop, self.until_stop
        behind, ahead = since + self.length, until + self.length
        pairs = (since, ahead), (behind, ahead), (behind, until)
        return creep_speed(jnp.stack([jnp.minimum(*pair) for pair in pairs]))

    def _cruise(self, running_time: Links) -> Links:
        """Estimate the hold speed at which each section would take its running time."""
        fastest = self._flat_out(_SHARES)
        slowed = fastest.max(axis=0) * self._time(fastest)
        speed = jnp.minimum(slowed, _FASTEST_CRUISE * self.length) / running_time
        return jnp.clip(speed, 3 * CREEP_SPEED, _NEAREST_LIMIT * self._limit)

    def _log_speeds(
        self, cruise: Links, passing: Float[Array, "2 links"], creep: Float[Array, "3 links"]
    ) -> Float[Array, "5 links"]:
        """Return `Section.guess`, strictly inside its bounds. `passing` is zero at a stop."""
        easy = self._flat_out(np.r_[[[0.0], [1.0]], _SHARES], _GUESSED_ROOM)
        entry, exit = jnp.minimum(passing, jnp.maximum(easy[:2], 2 * creep[::2]))
        hold = jnp.minimum(cruise, jnp.maximum(easy[2:].max(axis=0), 2 * creep[1]))
        low = (1 - _GUESSED_BRAKING) * jnp.minimum(entry, hold)
        high = (1 + _GUESSED_BRAKING) * jnp.maximum(exit, hold)
        return jnp.stack([self.train.log_speed(v) for v in (low, hold, high, entry, exit)])

    def _work(self, speed: Elementwise) -> Links:
        """Estimate each section's work: its resistance, and its share of one start from rest."""
        leg = self.since_stop + self.length + self.until_stop
        return self.length * (self.train.forces.resistance(speed) + speed**2 / (2 * leg))


class ResumedSections(LevelSections):
    """Sections with a guess from an earlier plan, which must be strictly inside the bounds."""

    guess: Float[AnyArray, "5 links"]

    def _log_speeds(
        self, cruise: Links, passing: Float[Array, "2 links"], creep: Float[Array, "3 links"]
    ) -> Float[Array, "5 links"]:
        return jnp.asarray(self.guess)
