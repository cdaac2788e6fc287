"""A fleet's timetable as a program of elements and rules, and its optimum in SI units."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int, Scalar

from railax._driving.course import Course, Links, Piece, Start
from railax._numerics.band import Band
from railax._numerics.implicit import least_cost
from railax._numerics.interior import Optimum, minimise
from railax._numerics.program import Program, Rules
from railax._schedule.layout import Layout
from railax._schedule.passages import Figures
from railax._schedule.rules import CONFLICT

_LINKS_PER_TIME_UNIT = 6  # a time is damped less than a speed, since changes add up


class Problem(eqx.Module):
    """Padded arrays over links and rules. Times that are not known count as zero."""

    course: Course
    weight: Links
    running_time: Links
    ports: Any
    margin: Float[Array, " rules"]  # by which each rule is kept
    equal: Bool[Array, " rules"]
    firm: Bool[Array, " rules"]
    enforced: Bool[Array, " rules"]
    ends: Any
    band: Band
    give: Any = 0.0  # the program's elasticity
    polish: Any = 0  # the iterations that it may spend on digits which only slopes need

    @classmethod
    def of(cls, course: Course, layout: Layout, figures: Figures) -> "Problem":
        rules, pad, time = layout.rules, layout.pad, figures.prescribed
        start, end = layout.events[:, layout.padded]
        margin = time[rules.later] - time[rules.earlier] - rules.bound(layout.passages, figures)
        return cls(
            course,
            pad(figures.weight[layout.train], 0.0),
            time[end] - figures.dwell[end] - time[start],
            layout.ports,
            pad(margin, 0.0),
            pad(rules.equal, False),
            pad(rules.firm & ~rules.settled, False),
            pad(~rules.settled, False),
            layout.ends,
            layout.band,
            np.zeros(()),
            np.zeros((), int),
        )

    def without_gaps(self, layout: Layout) -> "Problem":
        """The unseparated problem, in arrays of the same shapes."""
        others = ~layout.pad(layout.rules.is_gap, True)
        return dataclasses.replace(
            self,
            equal=self.equal & others,
            firm=self.firm & others,
            enforced=self.enforced & others,
        )


class Outcome(NamedTuple):
    """Where the solver ended. A price is the cost that one more second would save."""

    driving: Any  # by element
    objective: Scalar  # the cost, with any penalties
    work: Links
    spare_time: Links
    time_price: Links
    time: Float[Array, "2 links"]  # at each link's ends, where it was not known
    margin: Float[Array, " rules"]
    rule_price: Float[Array, " rules"]
    history: Float[Array, "2 iterations"]
    iterations: Int[Array, ""]
    residual: Scalar
    converged: Bool[Array, ""]
    succeeded: Bool[Array, ""]  # and keeps the rules that could only be checked


class _Scaled(NamedTuple):
    program: Program
    time: Float[Array, " shared"]  # the guess, from which the program's unknowns count
    cost_unit: Scalar


def optimum_of(problem: Problem) -> tuple[Optimum, Outcome]:
    scaled = _scaled(problem)
    optimum = minimise(scaled.program, problem.polish)
    return optimum, _outcome(problem, scaled, optimum)


def optimise(problem: Problem) -> Outcome:
    return optimum_of(problem)[1]


def cost_at(problem: Problem, optimum: Optimum) -> Scalar:
    """The cost of the problem's optimum, with the derivatives that it has as an optimum."""
    scaled = _scaled(problem)
    return scaled.cost_unit * least_cost(scaled.program, optimum)


def _outcome(problem: Problem, scaled: _Scaled, optimum: Optimum) -> Outcome:
    program, time, cost_unit = scaled
    pieces, band, at = program.elements, problem.band, optimum.at
    assert isinstance(pieces, Piece)

    def by_link(values: Array) -> Array:
        return values.reshape(program.span, -1)

    driving = program.each(type(pieces).driving, program.local(at.unknowns))
    time_price, rule_price = program.split(at.multiplier * program.constraint_weight)
    time_unit = pieces.time_unit[0]
    time += time_unit * at.unknowns[: band.size]
    later, earlier = band.read(time, problem.ends)
    margin = problem.margin + later - earlier
    kept = jnp.where(problem.equal, -jnp.abs(margin), margin) >= -CONFLICT
    return Outcome(
        driving,
        cost_unit * program.evaluate(at.unknowns, 0.0, at.multiplier)[0],
        by_link(driving.work).sum(axis=0),
        by_link(program.split(at.constraints)[0][0] * pieces.lateness_unit).sum(axis=0),
        by_link(cost_unit * time_price[0] / pieces.lateness_unit).mean(axis=0),
        band.read(time, problem.ports[1::2]),
        margin,
        cost_unit * rule_price * program.rules.scale / time_unit,
        optimum.history.at[0].multiply(cost_unit),
        optimum.iterations,
        optimum.residual,
        optimum.converged,
        optimum.converged & kept.all(),
    )


def _scaled(problem: Problem) -> _Scaled:
    """Pose the problem about a guess. Neither that nor any unit carries derivatives."""
    band, speeds, live = problem.band, problem.ports[::2], problem.weight > 0
    still = lax.stop_gradient(problem)

    def mean(values: Links) -> Links:
        return jnp.broadcast_to(jnp.mean(values, where=live), live.shape)

    def at_ends(values: Links) -> Array:
        shared = jnp.zeros(band.size).at[speeds].add(jnp.stack([values, values]) / 2, mode="drop")
        return band.read(shared, speeds)

    least = still.course.least_time()
    time = _even_times(still, least)
    start, end = band.read(time, problem.ports[1::2])
    allowed = jnp.maximum(still.running_time + end - start, least)
    running_time, time_unit = (
        problem.running_time + end - start,
        _LINKS_PER_TIME_UNIT * mean(allowed),
    )
    pieces = problem.course.pieces(Start(running_time, allowed, time_unit, mean, at_ends))

    weight = pieces.work_unit.reshape(-1, live.size) * problem.weight[None]
    cost_unit = lax.stop_gradient(mean(weight.mean(axis=0))[0])
    later, earlier = band.read(time, problem.ends)
    offset, scale = (problem.margin + later - earlier) / mean(allowed), time_unit / mean(allowed)
    # A rule bears on a whole link, however many elements that is.
    rules = Rules(problem.ends, offset, scale, problem.equal, problem.enforced * float(len(weight)))
    program = Program(pieces, problem.ports, weight.ravel() / cost_unit, rules, band, problem.give)
    return _Scaled(program, time, cost_unit)


def _even_times(problem: Problem, least: Links) -> Float[Array, " shared"]:
    """Share out the time in proportion to each link's least, by least squares.

    Firm rules are stiff springs. The others only place a train that nothing else does.
    """
    band = problem.band
    stiffness = jnp.concatenate([1 / least, jnp.where(problem.firm, 1e2, 1e-8) / least.mean()])
    excess = jnp.concatenate([problem.running_time - least, problem.margin])
    ends = jnp.concatenate([problem.ports[::-2], problem.ends], axis=1)
    sign = jnp.array([[1.0], [-1.0]])
    force = jnp.zeros(band.size).at[ends].add(-sign * (stiffness * excess)[None], mode="drop")
    speeds = problem.ports[0]  # which take no part, but need a pivot
    places = jnp.append(band.place(ends[:, None], ends[None]), band.place(speeds, speeds))
    entries = jnp.append(sign[:, None] * sign[None] * stiffness[None, None], jnp.ones_like(least))
    return band.factor(places, entries).solve(force)
