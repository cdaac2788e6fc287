"""A fleet's timetable as a program of sections and rules, and its optimum in SI units."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, Scalar

from railax._driving.guess import Stretches
from railax._driving.section import Driving, Section
from railax._numerics.band import Band
from railax._numerics.interior import minimise
from railax._numerics.program import Program, Rules
from railax._schedule.layout import Layout
from railax._schedule.passages import Figures
from railax._schedule.rules import CONFLICT

_SECTIONS_PER_TIME_UNIT = 6  # a time is damped less than a speed, since changes add up


class Problem(eqx.Module):
    """Padded arrays over sections and rules. Times that are not known count as zero."""

    stretches: Stretches
    weight: Float[Array, " size"]
    running_time: Float[Array, " size"]
    ports: Int[Array, "4 size"]
    margin: Float[Array, " size"]  # by which each rule is kept
    equal: Bool[Array, " size"]
    firm: Bool[Array, " size"]
    enforced: Bool[Array, " size"]
    ends: Int[Array, "2 size"]
    band: Band
    give: Any  # the program's elasticity

    @classmethod
    def of(cls, layout: Layout, figures: Figures) -> "Problem":
        passages, rules, pad = layout.passages, layout.rules, layout.pad
        start, end = pad(layout.sections)
        since, until = figures.position[passages.legs[:, passages.leg[start]]]
        train, x, time = passages.train[start], figures.position, figures.prescribed
        margin = time[rules.later] - time[rules.earlier] - rules.bound(figures)
        return cls(
            Stretches(
                figures.train.take(train), x[end] - x[start], x[start] - since, until - x[end]
            ),
            figures.weight[train] * (np.arange(layout.size) < layout.sections.shape[1]),
            time[end] - figures.dwell[end] - time[start],
            layout.ports,
            pad(margin, 0.0),
            pad(rules.equal, False),
            pad(rules.firm & ~rules.settled, False),
            pad(~rules.settled, False),
            layout.ends,
            layout.band,
            np.zeros(()),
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

    driving: Driving
    time: Float[Array, "2 size"]  # at each section's ends, where it was not known
    time_price: Float[Array, " size"]
    margin: Float[Array, " size"]
    rule_price: Float[Array, " size"]
    iterations: Int[Array, ""]
    residual: Scalar
    converged: Bool[Array, ""]
    succeeded: Bool[Array, ""]  # and keeps the rules that could only be checked


def optimise(problem: Problem) -> Outcome:
    program, time, cost_unit = _program(problem)
    sections, rules = program.elements, program.rules
    assert isinstance(sections, Section)
    optimum = minimise(program)
    x = optimum.at.unknowns
    local = program.local(x)
    time_price, rule_price = program.split(optimum.at.multiplier * program.constraint_weight)
    time += sections.time_unit[0] * x[: problem.band.size]
    later, earlier = problem.band.read(time, problem.ends)
    margin = problem.margin + later - earlier
    kept = jnp.where(problem.equal, -jnp.abs(margin), margin) >= -CONFLICT
    return Outcome(
        program.each(Section.driving, local),
        problem.band.read(time, problem.ports[2:]),
        cost_unit * time_price[0] / sections.lateness_unit,
        margin,
        cost_unit * rule_price * rules.scale / sections.time_unit,
        optimum.iterations,
        optimum.residual,
        optimum.converged,
        optimum.converged & kept.all(),
    )


def _program(problem: Problem) -> tuple[Program, Array, Scalar]:
    """Scale the problem about a guess. Also returns the guessed times, and the cost's unit."""
    stretches, band, ports = problem.stretches, problem.band, problem.ports
    live = problem.weight > 0
    least = stretches.least_time()
    time = _even_times(problem, least)
    start, end = band.read(time, ports[2:])
    running_time = problem.running_time + end - start
    allowed = jnp.maximum(running_time, least)

    cruise = stretches.cruise(allowed)
    passing = jnp.zeros(band.size).at[ports[:2]].add(jnp.stack([cruise, cruise]) / 2, mode="drop")
    guess = stretches.levels(cruise, band.read(passing, ports[:2]))
    work = stretches.work(stretches.train.speed(guess[1]))

    def mean(values: Array) -> Array:
        return jnp.broadcast_to(jnp.mean(values, where=live), live.shape)

    cost, time_unit = mean(problem.weight * work), _SECTIONS_PER_TIME_UNIT * mean(allowed)
    sections = Section(
        stretches.train,
        stretches.length,
        running_time,
        guess,
        mean(guess[1]),
        time_unit,
        allowed,
        work,
    )
    later, earlier = band.read(time, problem.ends)
    offset = (problem.margin + later - earlier) / mean(allowed)
    rules = Rules(
        problem.ends, offset, time_unit / mean(allowed), problem.equal, problem.enforced * 1.0
    )
    program = Program(sections, ports, problem.weight * work / cost, rules, band, problem.give)
    return program, time, cost[0]


def _even_times(problem: Problem, least: Array) -> Float[Array, " shared"]:
    """Share out the time in proportion to each section's least, by least squares.

    Firm rules are stiff springs. The others only place a train that nothing else does.
    """
    band = problem.band
    stiffness = jnp.concatenate([1 / least, jnp.where(problem.firm, 1e2, 1e-8) / least.mean()])
    excess = jnp.concatenate([problem.running_time - least, problem.margin])
    ends = jnp.concatenate([problem.ports[:1:-1], problem.ends], axis=1)
    sign = jnp.array([[1.0], [-1.0]])
    force = jnp.zeros(band.size).at[ends].add(-sign * (stiffness * excess)[None], mode="drop")
    speeds = problem.ports[0]  # which take no part, but need a pivot
    places = jnp.append(band.place(ends[:, None], ends[None]), band.place(speeds, speeds))
    entries = jnp.append(sign[:, None] * sign[None] * stiffness[None, None], jnp.ones_like(least))
    return band.factor(places, entries).solve(force)
