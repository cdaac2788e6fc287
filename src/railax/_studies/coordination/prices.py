"""The cost at the substations of one train's power in each second, with the others as they are.

That cost is far from linear. A watt is free while a neighbour burns its braking energy, and one
that is given back earns nothing unless a neighbour can take it. So the network is solved with the
train at several *levels* of power, and only for the nodes that are near enough to notice.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._railway.supply import part_at
from railax._supply.loads import Loads
from railax._supply.network import Ladder, Network, Nodes, solve_ladders

_NODES = 16  # the train, and the nearest substations and trains
_NEAREST_SUBSTATIONS = 2  # which are among those nodes, however many trains are nearer
_STRIDE = 2  # seconds from one solve to the next
_COLLAPSE = 1e9  # W that a second counts for, if the supply cannot carry it

BySecond = Float[ndarray, "seconds levels"]


@dataclass(frozen=True)
class Prices:
    """The watts that a train adds at the substations, by second and by its level of power."""

    net: BySecond  # what they give, less what they take back
    drawn: BySecond  # what they give


def prices_for(
    network: Network,
    loads: Loads,
    train: int,
    seconds: range,
    levels: Float[ndarray, " levels"],
    cycle: int | None,
) -> Prices:
    """Price some levels of a train's power, in some seconds, at the places where it now is then.

    The prices count from that of the first level.
    """
    asked = np.arange(seconds.start, seconds.stop)
    solved = np.arange(seconds.start, seconds.stop + _STRIDE, _STRIDE)
    elapsed = (solved - int(loads.first[train])).clip(0, loads.position.shape[1] - 1)
    here = np.asarray(loads.position[train, elapsed])
    nodes = _neighbourhood(network, here, *_other_trains(loads, train, solved, cycle))
    order = np.argsort(nodes.position, axis=1)
    ladder = Ladder.of(network, nodes.take(order))
    ladder = Ladder._make(np.tile(each, len(levels)) if each.ndim else each for each in ladder)
    is_own = np.tile((order == 0).T, len(levels))
    power = np.where(is_own, levels.repeat(len(solved))[None], ladder.power)
    flows = solve_ladders(ladder._replace(power=power))
    supplied, if_failed = np.asarray(flows.supplied), _COLLAPSE + power.sum(axis=0)

    def by_second(watts: Float[ndarray, " instants"]) -> BySecond:
        watts = np.where(flows.failed, if_failed, watts).reshape(len(levels), -1)
        return np.transpose([np.interp(asked, solved, each - watts[0]) for each in watts])

    return Prices(by_second(supplied.sum(axis=1)), by_second(supplied.clip(0).sum(axis=1)))


def _other_trains(
    loads: Loads, train: int, seconds: ndarray, cycle: int | None
) -> tuple[Float[ndarray, "seconds others"], Float[ndarray, "seconds others"]]:
    """Return the position and the power of each other train that runs in any of some seconds.

    With a `cycle`, every repeat of a train is another, and so is each of this train's own.
    """
    first, journey = loads.first.astype(int), loads.power.shape[1]
    others, later = np.arange(len(first)), np.zeros(len(first), int)
    if cycle is not None:
        earliest = (seconds[0] - journey - first) // cycle
        laps = np.arange((seconds[-1] - seconds[0] + journey) // cycle + 2)
        others, later = others.repeat(len(laps)), cycle * (earliest[:, None] + laps[None]).ravel()
    start = first[others] + later
    overlaps = (start <= seconds[-1]) & (start + journey > seconds[0])
    overlaps &= (others != train) | (later != 0)
    elapsed = seconds[:, None] - start[overlaps][None]
    place = journey * others[overlaps][None] + elapsed.clip(0, journey - 1)
    power = np.where((elapsed >= 0) & (elapsed < journey), loads.power.take(place), 0.0)
    return np.take(loads.position, place), power


def _neighbourhood(
    network: Network,
    here: Float[ndarray, " seconds"],
    position: Float[ndarray, "seconds others"],
    power: Float[ndarray, "seconds others"],
) -> Nodes:
    """Return a node of no power for the train that is `here`, and then its nearest neighbours.

    They are the substations and the trains in its own part of the line. If there are too few, more
    nodes like the first make up the number.
    """
    nodes, substations = network.nodes(position, power), len(network.position)
    is_felt = (nodes.power != 0) | (nodes.conductance > 0)
    is_felt &= part_at(network.breaks, nodes.position) == part_at(network.breaks, here)[:, None]
    distance = np.where(is_felt, np.abs(nodes.position - here[:, None]), np.inf)
    to_substations = distance[:, :substations]
    nearest = np.sort(to_substations, axis=1)[:, :_NEAREST_SUBSTATIONS][:, -1:]
    to_substations[(to_substations <= nearest) & (to_substations < np.inf)] = 0.0

    chosen = np.argsort(distance, axis=1)[:, : _NODES - 1]
    is_chosen = np.take_along_axis(distance, chosen, axis=1) < np.inf
    padding = (0, 0), (1, _NODES - 1 - chosen.shape[1])
    near, is_node = nodes.take(np.pad(chosen, padding)), np.pad(is_chosen, padding)
    return Nodes(
        np.where(is_node, near.position, here[:, None]),
        np.where(is_node, near.power, 0.0),
        np.where(is_node, near.conductance, 0.0),
        near.reversible & is_node,
    )
