"""The input and the output of the compiled solver, in SI units."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from railax._driving.element import Discretisation, LinkPlaces, Links
from railax._numerics.arrays import AnyArray, namespace
from railax._numerics.band import Band
from railax._problem.layout import Layout
from railax._problem.parameters import Parameters
from railax._railway.clock import CONFLICT
from railax._timetable.graph import EventGraph

if TYPE_CHECKING:
    from railax._driving.running_cost import RunningCost


class Timing(NamedTuple):
    """The fields of a `Problem` that depend on the prescribed times."""

    running_time: Links
    entry_time: Links
    standing_cost: Float[AnyArray, ""]
    slack: Float[AnyArray, " constraints"]

    @classmethod
    def of(
        cls,
        layout: Layout,
        time: Float[AnyArray, " events"],
        dwell: Float[AnyArray, " events"],
        bound: Float[AnyArray, " arcs"],
        clock_rate: Float[AnyArray, " events"],
    ) -> "Timing":
        """Work out the fields from a graph's prescribed times, its dwells and its arcs' bounds."""
        (start, end), constraints = layout.events[:, layout.padded], layout.constraints
        slack = time[constraints.head] - time[constraints.tail] - bound[constraints.arc]
        return cls(
            time[end] - dwell[end] - time[start],
            time[start],
            clock_rate @ time,
            layout.pad_constraints(slack, 0.0),
        )


class FirstGuess(NamedTuple):
    """The point from which the solver starts a re-plan, as the last plan suggests it.

    A link whose weight in the problem is zero is driven just as it is guessed.
    """

    time: Float[AnyArray, "2 links"]  # at each link's ends, where it is not known
    time_price: Links
    constraint_price: Float[AnyArray, " constraints"]
    barrier: Float[AnyArray, ""]  # the first value of the barrier parameter
    stiffness: Float[AnyArray, ""]  # with which the speeds and times are drawn to the guess


@jax.tree_util.register_dataclass  # which is far quicker to build than an Equinox module
@dataclass(frozen=True)
class Problem:
    """A case as padded arrays over links and constraints, which the compiled solver takes.

    In `running_time`, `entry_time` and `slack`, each unknown time counts as zero. The solver adds
    the unknowns.

    Attributes:
        discretisation: The engine's model of each link.
        weight: The cost of each J/kg on each link. It is zero for padding, and for a link whose
            driving is settled.
        running_time: The seconds that each link is allowed.
        entry_time: The time at which each link is entered.
        clock_rates: What the auxiliaries draw, in J/kg, if each end of each link is a second later.
        standing_cost: The part of the auxiliaries' cost that the known times account for.
        ports: The places in the band of the speed and the time at each end of each link.
        slack: How far each constraint is from its bound.
        equal: Whether each constraint is an equation.
        firm: Whether each constraint will probably bind, so that the first guess makes it tight.
        enforced: Whether the solver must keep each constraint. The others are only checked.
        ends: The places in the band of the times at each constraint's head and tail.
        band: The layout of the unknowns in the Newton system.
        elasticity: Zero, except in the elastic problem.
        polish: The further iterations that the solver may spend on digits which only slopes need.
        stop_if_infeasible: Whether to stop at the first sign that there is no optimum.
        slack_cost: The cost of each second of each constraint's slack, in a re-plan.
        warm: The point to start from, or None for a cold start.
        soft: Each constraint's soft twin: the seconds by which the twin is tighter, and the
            curvature of the penalty on breaking it.
        running_cost: The user's own cost on each link, and where the links are.
        batched: Whether the problem is likely to be one of many, under `vmap`.
    """

    discretisation: Discretisation
    weight: Links
    running_time: Links
    entry_time: Links
    clock_rates: Float[AnyArray, "2 links"]
    standing_cost: Float[AnyArray, ""]
    ports: Int[AnyArray, "4 links"]
    slack: Float[AnyArray, " constraints"]
    equal: Bool[AnyArray, " constraints"]
    firm: Bool[AnyArray, " constraints"]
    enforced: Bool[AnyArray, " constraints"]
    ends: Int[AnyArray, "2 constraints"]
    band: Band
    elasticity: Float[AnyArray, ""]
    polish: Int[AnyArray, ""]
    stop_if_infeasible: Bool[AnyArray, ""]
    slack_cost: Float[AnyArray, " constraints"] | None = None
    warm: FirstGuess | None = None
    soft: Float[AnyArray, "2 constraints"] | None = None
    running_cost: "tuple[RunningCost, LinkPlaces] | None" = None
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
        """Pad a case's numbers into a problem.

        Unless `gaps`, the gaps are switched off. The shapes stay the same, so one executable serves
        for both.
        """
        constraints = layout.constraints if gaps else layout.constraints.without_gaps()
        pad, pad_rows = layout.pad, layout.pad_constraints
        weight = parameters.weight[layout.train]
        arcs, soft = graph.arcs, None
        if arcs.quadratic_penalty.any():
            soft = np.stack([arcs.wanted_slack, arcs.quadratic_penalty])[:, constraints.arc]
        timing = Timing.of(layout, graph.prescribed, graph.dwell, arcs.bound, parameters.clock_rate)
        return cls(
            discretisation,
            weight=pad(weight, 0.0),
            clock_rates=pad(parameters.clock_rate[layout.events] / weight[None], 0.0),
            ports=layout.ports,
            equal=pad_rows(constraints.equal, False),
            firm=pad_rows(constraints.firm & ~constraints.settled, False),
            enforced=pad_rows(~constraints.settled, False),
            ends=layout.ends,
            band=layout.band,
            elasticity=np.zeros(()),
            polish=np.zeros((), int),
            stop_if_infeasible=np.array(False),
            soft=None if soft is None else pad_rows(soft, 0.0),
            **timing._asdict(),
        )

    def with_running_cost(self, by_train: "RunningCost", places: LinkPlaces) -> "Problem":
        """Return the problem with each train's running cost on its links."""
        # Padding copies the first link, on which its cost is then finite too.
        train = np.where(places.train < len(by_train.chosen), places.train, places.train[0])
        return replace(self, running_cost=(by_train.take(train), places))

    def idle(self) -> "Problem":
        """Return a problem of the same shapes, on which the solver gives up at once."""
        return replace(self, running_time=np.nan * self.running_time)


def keeps_all(slack: Float[AnyArray, " constraints"], equal: Bool[AnyArray, " constraints"]) -> Any:
    """Return whether constraints with these slacks are all kept, to within `CONFLICT` seconds."""
    xp = namespace(slack)
    return (xp.where(equal, -xp.abs(slack), slack) >= -CONFLICT).all()


class Outcome(NamedTuple):
    """The point at which the solver ended. A price is the cost that one more second saves."""

    driving: Any  # by element, in the engine's own form
    cost: Float[AnyArray, ""]  # without any penalties
    violation_cost: Float[AnyArray, ""]  # the extra cost of keeping every constraint exactly
    work: Links  # in J/kg, with any running cost
    spare_time: Links  # the seconds that each link is allowed, less those that it takes
    time_price: Links
    time: Float[AnyArray, "2 links"]  # at each link's ends, where it was not known
    slack: Float[AnyArray, " constraints"]
    constraint_price: Float[AnyArray, " constraints"]
    history: Float[AnyArray, "2 recorded"]  # the objective and the residual, by iteration
    iterations: Int[AnyArray, ""]
    residual: Float[AnyArray, ""]
    converged: Bool[AnyArray, ""]
    seems_infeasible: Bool[AnyArray, ""]  # and so the solver stopped early
    succeeded: Bool[AnyArray, ""]  # converged, with the unenforced constraints kept too
    soft_price: Float[AnyArray, " constraints"] | None = None  # of each constraint's soft twin
