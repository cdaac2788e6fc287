"""The input and the output of the compiled solver, in SI units."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from railax._driving.element import Discretisation, Links
from railax._numerics.arrays import AnyArray, namespace
from railax._numerics.band import Band
from railax._problem.layout import Layout
from railax._problem.parameters import Parameters
from railax._railway.clock import CONFLICT
from railax._timetable.graph import EventGraph


class Timing(NamedTuple):
    """The fields of a problem that the prescribed times move."""

    running_time: Links
    standing_cost: Float[AnyArray, ""]
    margin: Float[AnyArray, " constraints"]

    @classmethod
    def of(
        cls,
        layout: Layout,
        time: Float[AnyArray, " events"],
        dwell: Float[AnyArray, " events"],
        bound: Float[AnyArray, " arcs"],
        clock_rate: Float[AnyArray, " events"],
    ) -> "Timing":
        """Work them out from a graph's prescribed times, its dwells and its arcs' bounds."""
        (start, end), constraints = layout.events[:, layout.padded], layout.constraints
        margin = time[constraints.head] - time[constraints.tail] - bound[constraints.arc]
        return cls(
            time[end] - dwell[end] - time[start],
            clock_rate @ time,
            layout.pad_constraints(margin, 0.0),
        )


class FirstGuess(NamedTuple):
    """The start that an earlier plan suggests. A link with no weight is driven as guessed."""

    time: Float[AnyArray, "2 links"]  # at each link's ends, where it is not known
    time_price: Links
    constraint_price: Float[AnyArray, " constraints"]
    barrier: Float[AnyArray, ""]  # the first
    stiffness: Float[AnyArray, ""]  # with which the speeds and times are drawn to the guess


@jax.tree_util.register_dataclass  # which is far quicker to build than an Equinox module
@dataclass(frozen=True)
class Problem:
    """Padded arrays over links and constraints. Times that are not known count as zero."""

    discretisation: Discretisation
    weight: Links
    running_time: Links
    clock_rates: Float[AnyArray, "2 links"]  # J/kg for each second later, at each end
    standing_cost: Float[AnyArray, ""]  # that of the times which are known
    ports: Int[AnyArray, "4 links"]
    margin: Float[AnyArray, " constraints"]  # by which each is kept
    equal: Bool[AnyArray, " constraints"]
    firm: Bool[AnyArray, " constraints"]
    enforced: Bool[AnyArray, " constraints"]
    ends: Int[AnyArray, "2 constraints"]
    band: Band
    elasticity: Float[AnyArray, ""]  # zero, but for the elastic problem
    polish: Int[AnyArray, ""]  # the iterations that it may spend on digits which only slopes need
    stop_if_infeasible: Bool[AnyArray, ""]  # at the first sign of that
    slack_cost: Float[AnyArray, " constraints"] | None = None  # the cost of each second of it
    warm: FirstGuess | None = None
    # Each constraint may have a soft twin: the seconds by which that is tighter, and the
    # curvature of the penalty on breaking it.
    soft: Float[AnyArray, "2 constraints"] | None = None
    # Whether it is likely to be one of many, under `vmap`.
    batched: bool = field(default=False, metadata={"static": True})

    @classmethod
    def of(
        cls,
        discretisation: Discretisation,
        layout: Layout,
        graph: EventGraph,
        parameters: Parameters,
        gaps: bool,
    ) -> "Problem":
        """Pad a case's numbers. With no `gaps` it has the same shapes, and so one executable."""
        constraints = layout.constraints if gaps else layout.constraints.without_gaps()
        pad, rows, weight = layout.pad, layout.pad_constraints, parameters.weight[layout.train]
        arcs, soft = graph.arcs, None
        if arcs.quadratic_penalty.any():
            soft = np.stack([arcs.wanted_slack, arcs.quadratic_penalty])[:, constraints.arc]
        timing = Timing.of(layout, graph.prescribed, graph.dwell, arcs.bound, parameters.clock_rate)
        return cls(
            discretisation,
            weight=pad(weight, 0.0),
            clock_rates=pad(parameters.clock_rate[layout.events] / weight[None], 0.0),
            ports=layout.ports,
            equal=rows(constraints.equal, False),
            firm=rows(constraints.firm & ~constraints.settled, False),
            enforced=rows(~constraints.settled, False),
            ends=layout.ends,
            band=layout.band,
            elasticity=np.zeros(()),
            polish=np.zeros((), int),
            stop_if_infeasible=np.array(False),
            soft=None if soft is None else rows(soft, 0.0),
            **timing._asdict(),
        )

    def idle(self) -> "Problem":
        """Return a problem of the same shapes, on which the solver gives up at once."""
        return replace(self, running_time=np.nan * self.running_time)


def keeps_all(
    margin: Float[AnyArray, " constraints"], equal: Bool[AnyArray, " constraints"]
) -> Any:
    """Return whether constraints with these margins are all kept, to within a conflict."""
    xp = namespace(margin)
    return (xp.where(equal, -xp.abs(margin), margin) >= -CONFLICT).all()


class Outcome(NamedTuple):
    """The point at which the solver ended. A price is the cost that one more second saves."""

    driving: Any  # by element, in the engine's own form
    cost: Float[AnyArray, ""]  # without any penalties
    mending: Float[AnyArray, ""]  # what it would add to keep every constraint exactly
    work: Links
    spare_time: Links
    time_price: Links
    time: Float[AnyArray, "2 links"]  # at each link's ends, where it was not known
    margin: Float[AnyArray, " constraints"]
    constraint_price: Float[AnyArray, " constraints"]
    history: Float[AnyArray, "2 recorded"]
    iterations: Int[AnyArray, ""]
    residual: Float[AnyArray, ""]
    converged: Bool[AnyArray, ""]
    seems_infeasible: Bool[AnyArray, ""]  # and so it stopped early
    succeeded: Bool[AnyArray, ""]  # and keeps the constraints that could only be checked
    soft_price: Float[AnyArray, " constraints"] | None = None
