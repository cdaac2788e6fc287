"""The phase integrals of many sections, with Leibniz's rule as their derivative.

An integral's derivative by a limit is its integrand, so neither gradients nor Hessians
need any quadrature.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, PyTree

from railax._driving.level import dynamics
from railax._driving.level.dynamics import Dynamics, Effect
from railax._numerics.interior.program import Elements, Memo, unfused

_Ends = Sequence[Elements]  # the log-speeds at the ends of the phases
_Table = list[Sequence[Elements]]  # by mode and then by time, distance and work; by phase or end
_Stacked = list[Float[Array, "columns elements"]]

_ENTRY, _LOW, _HOLD, _HIGH, _EXIT = range(5)
# Each mode's integral, its slope, and the lower and upper limits of its two phases.
_MODES = (
    (dynamics.power, dynamics.power_slope, ((_LOW, _HOLD), (_HOLD, _HIGH))),
    (dynamics.coast, dynamics.coast_slope, ((_HOLD, _LOW), (_HIGH, _HOLD))),
    (dynamics.brake, dynamics.brake_slope, ((_LOW, _ENTRY), (_EXIT, _HIGH))),
)
_LIMITS = [limits for *_, limits in _MODES for _ in Effect._fields]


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
    def by_ends(moves: _Ends) -> _Table:
        changes = [tuple(map(lax.mul, slopes, moves)) for slopes in _slopes(*primals[:2])]
        return [
            tuple(lax.sub(change[high], change[low]) for low, high in limits)
            for change, limits in zip(changes, _LIMITS, strict=True)
        ]

    return integrals_from_memo(*primals), _change(_integrals, by_ends, primals[:2], tangents[:2])


@eqx.filter_custom_jvp
def _slopes(train: Dynamics, ends: _Ends) -> _Table:
    return _unstack(_integrands(train, ends))


@_slopes.def_jvp
def _(primals: PyTree, tangents: PyTree) -> tuple[_Table, _Table]:
    """The integrands' own slopes are worked out once, and not for every direction of a Hessian."""
    train, ends = primals
    ones = jax.tree.map(jnp.ones_like, ends)
    slopes, bends = jax.jvp(functools.partial(_integrands, train), (ends,), (ones,))

    def by_ends(moves: _Ends) -> _Table:
        return [tuple(map(lax.mul, bend, moves)) for bend in _unstack(bends)]

    return _unstack(slopes), _change(_integrands, by_ends, primals, tangents)


@jax.jit  # so that it is traced once
@jax.numpy_rank_promotion("allow")
def _integrals(train: Dynamics, ends: _Ends) -> _Stacked:
    effects: list[Any] = []
    for integral, _, limits in _MODES:
        low, high = (jnp.stack([ends[k] for k in side]) for side in zip(*limits, strict=True))
        effects += integral(train, *unfused((low, high)))
    return unfused(effects)


@jax.jit
@jax.numpy_rank_promotion("allow")
def _integrands(train: Dynamics, ends: _Ends) -> _Stacked:
    return unfused([each for _, slope, _ in _MODES for each in slope(train, jnp.stack(ends))])


def _unstack(arrays: _Stacked) -> _Table:
    return [tuple(jnp.unstack(array)) for array in arrays]


def _change(
    function: Callable[[Dynamics, _Ends], _Stacked],
    by_ends: Callable[[_Ends], _Table],
    primals: tuple[Dynamics, _Ends],
    tangents: PyTree,
) -> _Table:
    """Return a table's tangent: by the ends from Leibniz's rule, and by the train from autodiff.

    A part that does not move is skipped.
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
