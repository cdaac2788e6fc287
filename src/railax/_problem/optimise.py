"""Solving a problem for its outcome, as a JAX function or compiled for the host."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Scalar

from railax._driving.element import RunElement
from railax._numerics.implicit import least_cost, mending
from railax._numerics.interior.minimise import State, cold_start, minimise
from railax._numerics.interior.program import Differences, Program
from railax._problem.problem import Outcome, Problem, keeps_all
from railax._problem.scaling import Scaled, first_iterate, scale_problem
from railax._runtime import executable


def run(problem: Problem) -> Outcome:
    """Solve a problem on host arrays. A failure is a status, which the caller must look at."""
    return executable.run(optimum_of, problem)[1]


def optimise(problem: Problem) -> Outcome:
    """Solve a problem as a JAX function, and return only its outcome."""
    return optimum_of(problem)[1]


def optimum_of(problem: Problem) -> tuple[State, Outcome]:
    """Solve a problem as a JAX function, and return the solver's last state and the outcome."""
    posed = scale_problem(problem)
    if problem.soft is not None:
        return _with_soft_constraints(problem, posed)
    start, warm = first_iterate(problem, posed), problem.warm is not None
    optimum = minimise(posed.program, start, problem.polish, problem.stop_if_infeasible, warm)
    return optimum, _outcome(problem, posed, optimum)


def _with_soft_constraints(problem: Problem, posed: Scaled) -> tuple[State, Outcome]:
    """Solve with an elastic twin of each constraint, whose penalty is quadratic."""
    plain, hard = posed.program, posed.program.differences
    assert isinstance(plain.elements, RunElement)
    assert problem.soft is not None
    excess, curvature = problem.soft
    per_second, live = hard.scale / plain.elements.time_unit[0], curvature > 0
    weight = jnp.where(live, hard.weight, 0.0)
    soft = Differences(hard.ends, hard.offset - per_second * excess, hard.scale, hard.equal, weight)
    both = jax.tree.map(lambda *each: jnp.concatenate(each, axis=-1), hard, soft)
    program = Program(plain.elements, plain.ports, plain.weight, both, plain.band, plain.elasticity)
    price_unit = posed.cost_unit * weight * per_second
    elasticity = price_unit * per_second / jnp.where(live, curvature, 1.0)
    elasticity = jnp.append(plain.constraint_elasticity, elasticity)
    program = eqx.tree_at(lambda p: p.constraint_elasticity, program, elasticity)

    optimum = minimise(program, cold_start(program), problem.polish, problem.stop_if_infeasible)
    at, own = optimum.at, slice(plain.equal.size)
    without = at._replace(
        constraints=at.constraints[own], slack=at.slack[own], multiplier=at.multiplier[own]
    )
    optimum, price = optimum._replace(at=without), price_unit * at.multiplier[own.stop :]
    return optimum, _outcome(problem, posed, optimum)._replace(soft_price=price)


def cost_at(problem: Problem, optimum: State) -> Scalar:
    """Return the cost of a problem's optimum, with the derivatives that it has as an optimum."""
    posed = scale_problem(problem)
    return posed.cost_unit * least_cost(posed.program, optimum) + posed.standing_cost


def _outcome(problem: Problem, posed: Scaled, optimum: State) -> Outcome:
    """Scale the solver's last state back to SI units."""
    program, time, cost_unit, standing_cost = posed
    elements, band, at = program.elements, problem.band, optimum.at
    assert isinstance(elements, RunElement)

    def by_link(values: Float[Array, " elements"]) -> Float[Array, "span links"]:
        return values.reshape(program.span, -1)

    driving = elements.each(type(elements).driving, program.local(at.unknowns), memo=at.memo)
    work, lateness = by_link(driving.work).sum(axis=0), program.split(at.constraints)[0][0]
    time_price, constraint_price = program.split(at.multiplier * program.constraint_weight)
    time_unit = elements.time_unit[0]
    time += time_unit * at.unknowns[: band.size]
    at_ends, (later, earlier) = band.read(time, problem.ports[1::2]), band.read(time, problem.ends)
    drawn = work + (problem.clock_rates * at_ends).sum(axis=0)
    margin = later + problem.margin - earlier
    return Outcome(
        driving,
        cost=problem.standing_cost + jnp.sum(drawn * problem.weight),
        mending=cost_unit * mending(program, at),
        work=work,
        spare_time=by_link(lateness * elements.lateness_unit).sum(axis=0),
        time_price=by_link(cost_unit * time_price[0] / elements.lateness_unit).mean(axis=0),
        time=at_ends,
        margin=margin,
        constraint_price=cost_unit * constraint_price * program.differences.scale / time_unit,
        history=optimum.history.at[0].set(standing_cost + cost_unit * optimum.history[0]),
        iterations=optimum.iterations,
        residual=optimum.residual,
        converged=optimum.converged,
        seems_infeasible=optimum.seems_infeasible,
        succeeded=optimum.converged & keeps_all(margin, problem.equal),
    )
