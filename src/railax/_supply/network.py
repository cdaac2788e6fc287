"""The voltages and currents of a direct-current line at one instant, by Newton's method in JAX.

The line is a ladder, whose *nodes* are its substations and its trains in order of position. A train
takes a constant power, so the equations have several roots. The one with the highest voltages is
the one that a real line settles at. To find that one, the iteration starts with the whole line at
its highest voltage and comes down. The tangent to a load never overstates the load's current, so no
step falls past the root, provided that it stops where a rectifier starts to conduct.

A braking train's resistors are modelled as a rectifier turned round: a path of next to no
resistance that conducts above the highest voltage. Each voltage is held as its *rise* above that
highest one, so that the tiny rise which drives this path keeps all its digits.

The instants are solved side by side, along the last axis, so that every operation is a wide one.
`vmap` would move them to the first axis and back around each sweep, which takes 1.3 to 2.5 times as
long on a CPU.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from railax._numerics.arrays import AnyArray, namespace, stacked
from railax._railway.supply import Supply, part_at
from railax._runtime import executable

_RESISTORS = 1e10  # S: the conductance through which a braking train burns what is left over
_LEAK = 1e-30  # S, from each node to the no-load voltage, so that a part with no load has a voltage
_CONDUCTING = 1e-9  # V: a rectifier with no more reverse voltage than this still conducts
_ROUNDING = 1e-14  # of the voltage: a substation with no more drop than this is idle
_SETTLED = 1e-6  # of the voltage: a step this short ends the iteration, and two more then follow
_COLLAPSED = 0.02  # of the voltage: a line that falls below this cannot carry its trains
_SPARE_ITERATIONS = 100  # beyond one for each node, which may switch once
_BLOCK = 512  # instants that one run of an executable solves, few enough to stay in the cache

_ByNode = Float[AnyArray, "nodes instants"]
_Switches = Bool[AnyArray, "nodes instants"]
_Row = Float[AnyArray, " instants"]
_Block = slice | Int[np.ndarray, " block"]  # some instants
_Table = Float[AnyArray, "instants nodes"]


class Network(NamedTuple):
    """A `Supply` as arrays, which are NumPy's unless JAX is tracing one of its numbers."""

    voltage: Float[AnyArray, ""]
    max_voltage: Float[AnyArray, ""]
    resistance: Float[AnyArray, ""]  # of a metre
    breaks: Float[AnyArray, " breaks"]
    position: Float[AnyArray, " substations"]
    conductance: Float[AnyArray, " substations"]
    reversible: Bool[AnyArray, " substations"]

    @classmethod
    def of(cls, supply: Supply) -> "Network":
        numbers = supply.voltage, supply.max_voltage, supply.resistance
        voltage, max_voltage, resistance = (namespace(x).asarray(x, float) for x in numbers)
        return cls(
            voltage,
            max_voltage,
            resistance,
            stacked(supply.breaks),
            stacked([each.position for each in supply.substations]),
            1 / stacked([each.resistance for each in supply.substations]),
            np.array([each.reversible for each in supply.substations]),
        )

    def nodes(
        self,
        position: Float[AnyArray, "instants trains"],
        power: Float[AnyArray, "instants trains"],
    ) -> "Nodes":
        """List the substations and then these trains, at each instant."""
        xp = namespace(position, power, *self)

        def joined(substations: Any, trains: Any) -> Any:
            first = xp.broadcast_to(substations, (len(position), len(self.position)))
            return xp.concatenate([first, xp.broadcast_to(trains, position.shape)], axis=1)

        return Nodes(
            joined(self.position, position),
            joined(0.0, power),
            joined(self.conductance, 0.0),
            joined(self.reversible, False),
        )


class Nodes(NamedTuple):
    """The substations and the trains at some instants, in any order of position."""

    position: _Table
    power: _Table  # W that a train takes, and 0 for a substation
    conductance: _Table  # of a substation, and 0 for a train
    reversible: Bool[AnyArray, "instants nodes"]

    def take(self, columns: Int[AnyArray, "instants taken"]) -> "Nodes":
        """Return some of the nodes of each instant."""
        xp = namespace(columns, *self)
        return Nodes._make(xp.take_along_axis(each, columns, axis=1) for each in self)


class Ladder(NamedTuple):
    """The nodes in order of position, with the conductor from each to the next."""

    voltage: Float[AnyArray, ""]
    max_voltage: Float[AnyArray, ""]
    power: Float[AnyArray, "nodes instants"]
    conductance: Float[AnyArray, "nodes instants"]
    reversible: Bool[AnyArray, "nodes instants"]
    resistance: Float[AnyArray, "nodes instants"]  # which is 1 where the next node is not joined
    is_joined: Bool[AnyArray, "nodes instants"]  # False before a break, and at the end

    @classmethod
    def of(cls, network: Network, ordered: Nodes) -> "Ladder":
        """Join up nodes that are in order of position."""
        xp, part = namespace(*network, *ordered), part_at(network.breaks, ordered.position)
        is_joined = xp.diff(part, axis=1, append=-1) == 0
        length = xp.diff(ordered.position, axis=1, append=0.0)
        resistance = xp.where(is_joined, network.resistance * length, 1.0)
        columns = ordered.power, ordered.conductance, ordered.reversible, resistance, is_joined
        return cls(network.voltage, network.max_voltage, *(each.T for each in columns))


class Flows(NamedTuple):
    """The solved network at some instants. Powers are in watts."""

    voltage: Float[AnyArray, "*instants nodes"]
    supplied: Float[AnyArray, "*instants nodes"]  # by a substation, and negative if it takes back
    burnt: Float[AnyArray, "*instants"]
    lost: Float[AnyArray, "*instants"]
    failed: Float[AnyArray, "*instants"]  # 1 where there is no solution, and else 0


def solve_network(network: Network, nodes: Nodes) -> Flows:
    """Solve the network at each of some instants, and return the flows in the order of the nodes.

    With JAX's arrays it can be differentiated. With NumPy's it runs on all the processor's cores.
    """
    if namespace(*network, *nodes) is not np:
        return _solve_in_order(network, nodes, _solve_instants)

    def solve_block(instants: _Block) -> Flows:
        return _solve_in_order(network, Nodes._make(each[instants] for each in nodes), _run)

    return _in_blocks(solve_block, len(nodes.position))


def solve_ladders(ladder: Ladder) -> Flows:
    """Solve a ladder of NumPy's arrays, on all the processor's cores."""

    def solve_block(instants: _Block) -> Flows:
        return _run(Ladder._make(each[:, instants] if each.ndim else each for each in ladder))

    return _in_blocks(solve_block, ladder.power.shape[1])


def _solve_in_order(network: Network, nodes: Nodes, solve: Callable[[Ladder], Flows]) -> Flows:
    """Sort some nodes into a ladder, `solve` that, and put its flows back in the nodes' order."""
    xp = namespace(*network, *nodes)
    order = xp.argsort(nodes.position, axis=1)
    flows, rank = solve(Ladder.of(network, nodes.take(order))), xp.argsort(order, axis=1)
    return flows._replace(
        voltage=xp.take_along_axis(flows.voltage, rank, axis=1),
        supplied=xp.take_along_axis(flows.supplied, rank, axis=1),
    )


def _in_blocks(solve_block: Callable[[_Block], Flows], count: int) -> Flows:
    """Solve so many instants in blocks of one size, which share an executable, and join them."""

    def block(start: int) -> _Block:
        end = start + _BLOCK
        return slice(start, end) if end <= count else np.arange(start, end).clip(max=count - 1)

    solved = executable.side_by_side(solve_block, list(map(block, range(0, count, _BLOCK))))
    return Flows._make(np.concatenate(each)[:count] for each in zip(*solved, strict=True))


def _run(ladder: Ladder) -> Flows:
    return executable.run(_solve_instants, ladder)


class _Iterate(NamedTuple):
    """An estimate of the voltages, with the switches that are closed at them."""

    rise: _ByNode  # above the highest voltage
    conducts: _Switches  # for a substation
    burns: _Switches  # for a braking train
    is_settled: Bool[AnyArray, " instants"]
    has_collapsed: Bool[AnyArray, " instants"]
    steps: Int[Array, ""]


def _solve_instants(ladder: Ladder) -> Flows:
    """Solve each instant, with implicit derivatives.

    At a root, Newton's map has no slope by the point that it starts from. So two steps from the
    root, with the switches as they are, give it its first three derivatives by the network. An
    instant that fails keeps the voltages at which it collapsed, and has no flows.
    """
    ladder = jax.tree.map(jnp.asarray, ladder)
    root = _descend(lax.stop_gradient(ladder))
    is_solved, rise = root.is_settled[None], root.rise
    for _ in range(2):
        rise, current = _newton_map(ladder, root._replace(rise=rise))
        rise = jnp.where(is_solved, rise, root.rise)
    voltage, no_load = ladder.max_voltage + rise, ladder.voltage - ladder.max_voltage
    drop = jnp.where(root.conducts & is_solved, no_load - rise, 0.0)
    # Rounding must not show as a current in an idle substation, or as one back through a rectifier.
    is_idle = jnp.where(ladder.reversible, jnp.abs(drop), drop) < _ROUNDING * ladder.voltage
    drop -= lax.stop_gradient(jnp.where(is_idle, drop, 0.0))
    current = jnp.where(ladder.is_joined & is_solved, current, 0.0)
    return Flows(
        voltage.T,
        (ladder.voltage * ladder.conductance * drop).T,
        _total(jnp.where(root.burns & is_solved, _RESISTORS * rise * voltage, 0.0)),
        _total(ladder.resistance * current**2 + ladder.conductance * drop**2),
        jnp.where(root.is_settled, 0.0, 1.0),
    )


def _descend(ladder: Ladder) -> _Iterate:
    """Come down from the highest voltage to the first root, unless the voltage collapses."""
    no_load, brakes = ladder.voltage - ladder.max_voltage, ladder.power < 0
    is_substation = ladder.conductance > 0

    def conducts(rise: _ByNode) -> _Switches:
        return is_substation & (ladder.reversible | (rise <= no_load + _CONDUCTING))

    def step(last: _Iterate) -> _Iterate:
        voltage, change = ladder.max_voltage + last.rise, _newton_map(ladder, last)[0] - last.rise
        room = jnp.where(is_substation & ~last.conducts, last.rise - no_load, voltage / 2)
        is_done = last.is_settled | last.has_collapsed
        length = jnp.where(is_done, 0.0, 1 / jnp.maximum(_largest(-change / room), 1.0))
        rise = last.rise + length[None] * change
        rise = jnp.where(last.burns, rise, jnp.minimum(rise, 0.0))
        # The tangent to a braking train's current is too low by this much. A train goes on burning
        # unless it is short of more, or the iteration could slip to a lower root.
        error = jnp.where(brakes, -ladder.power * (rise - last.rise) ** 2 / voltage**3, 0.0)
        burns = brakes & (_RESISTORS * rise >= -2 * _total(error)[None])
        burns, now_conducts = jnp.where(is_done[None], last.burns, burns), conducts(rise)
        is_same = (burns == last.burns) & (now_conducts == last.conducts)
        is_still = _total(~(is_same & (jnp.abs(change) < _SETTLED * ladder.voltage))) == 0
        has_collapsed = _total(ladder.max_voltage + rise < _COLLAPSED * ladder.voltage) > 0
        is_settled = last.is_settled | (is_still & ~has_collapsed)
        return _Iterate(rise, now_conducts, burns, is_settled, has_collapsed, last.steps + 1)

    def is_unfinished(last: _Iterate) -> Bool[Array, ""]:
        is_done = (last.is_settled | last.has_collapsed).all()
        return ~is_done & (last.steps < len(last.rise) + _SPARE_ITERATIONS)

    highest, no = jnp.zeros_like(ladder.power), jnp.zeros_like(brakes[0])
    first = _Iterate(highest, conducts(highest), brakes, no, no, jnp.array(0))
    return lax.while_loop(is_unfinished, step, first)


def _newton_map(ladder: Ladder, at: _Iterate) -> tuple[_ByNode, _ByNode]:
    """Solve the network with each train replaced by its tangent, and each switch as it is.

    Return each node's rise, and the current from it to the next. The elimination reduces all that
    lies up to a node to one source of current beside one conductance. Unlike a matrix of
    conductances, that stays exact when two nodes are at the same place.
    """
    per_volt, no_load = 1 / (ladder.max_voltage + at.rise), ladder.voltage - ladder.max_voltage
    to_no_load = jnp.where(at.conducts, ladder.conductance, 0.0) + _LEAK
    load = ladder.power * per_volt
    conductance = to_no_load + jnp.where(at.burns, _RESISTORS, 0.0) - load * per_volt
    source = to_no_load * no_load - load - load * per_volt * at.rise
    resistance, joined = ladder.resistance, ladder.is_joined.astype(float)

    def seen_from_next(before: _Row, own: _Row, resistance: _Row, joined: _Row) -> _Row:
        stable, pivot = _stabilise(before + own, resistance, joined)
        return joined * stable / pivot

    conductance += _sweep(seen_from_next, conductance, resistance, joined)
    stable, pivot = _stabilise(conductance, resistance, joined)
    source += (stable - conductance) * at.rise
    share = joined / pivot
    source += _sweep(lambda before, own, share: share * (before + own), source, share)
    own = resistance * source / pivot
    rise = own + share * _sweep(
        lambda after, own, share: own + share * after, own, share, back=True
    )
    return rise, source - stable * rise


def _stabilise(
    conductance: AnyArray, resistance: AnyArray, joined: AnyArray
) -> tuple[Array, Array]:
    """Return a conductance that gives the elimination a positive pivot, and that pivot.

    Loads with too little to feed them have no stable root nearby. Their conductance is then raised,
    by a path to the present voltage, so that the step goes downhill.
    """
    pivot, least = joined + resistance * conductance, jnp.maximum(joined / 2, _LEAK)
    is_stable = pivot > _LEAK / 2
    raised = (least - joined) / jnp.where(is_stable, 1.0, resistance)
    return jnp.where(is_stable, conductance, raised), jnp.where(is_stable, pivot, least)


def _sweep(passed_on: Callable[..., _Row], *columns: AnyArray, back: bool = False) -> _ByNode:
    """Pass a value from node to node, starting with 0, and return what each node receives.

    Each operation inside a loop has a fixed cost, so a sweep carries only one value.
    """

    def visit(received: Any, node: Any) -> tuple[Any, Any]:
        return passed_on(received, *node), received

    return lax.scan(visit, jnp.zeros_like(columns[0][0]), columns, reverse=back)[1]


def _total(values: AnyArray) -> _Row:
    """Sum over the nodes, as a product, which is several times quicker on a CPU than `sum`."""
    return jnp.ones(len(values)) @ values.astype(float)


def _largest(values: AnyArray) -> _Row:
    """Return the most over the nodes, by halves, which is quicker on a CPU than `max`."""
    while len(values) > 1:
        half = (len(values) + 1) // 2
        values = jnp.maximum(values[:half], values[-half:])
    return values[0]
