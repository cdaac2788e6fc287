"""Solving a problem for its outcome, as a JAX function or compiled for the host.

The solver's program is posed about a guess, in units that make it near 1. Neither the guess nor
any unit carries derivatives.
"""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int, Scalar

from railax._driving.element import GuessedTimes, Links, RunElement
from railax._numerics.arrays import AnyArray
from railax._numerics.band import Band
from railax._numerics.implicit import least_cost, mending
from railax._numerics.interior.minimise import Start, State, cold_start, minimise, warm_start
from railax._numerics.interior.program import Differences, Program
from railax._problem.problem import FirstGuess, Outcome, Problem, keeps_all
from railax._runtime import executable

LINKS_PER_TIME_UNIT = 6.0  # tuned: a time is damped less than a speed, since changes add up
# Weights in the guess, beside a link's 1: one that all but fixes a constraint, and one that
# only places a train which nothing else does.
_FIRM, _LOOSE = 1e2, 1e-8

Solver = Callable[[Problem], Outcome]
_Shared = Float[Array, " shared"]


class Scaled(NamedTuple):
    program: Program
    time: _Shared  # the guess, from which the program's unknowns count
    cost_unit: Scalar
    standing_cost: Float[AnyArray, ""]  # the auxiliaries' at the guess, which the program omits


def scale_problem(problem: Problem) -> Scaled:
    """Guess the times and the driving, and pose a problem about that guess in its own units."""
    band, speeds, live = problem.band, problem.ports[::2], problem.weight > 0
    still, live = lax.stop_gradient(problem), live | ~live.any()  # all may be driven already
    share = 1 / jnp.maximum(
        band.read(_sum_into_band(band, speeds, jnp.ones(speeds.shape)), speeds), 1
    )

    def mean(values: Links) -> Float[Array, " links"]:
        return jnp.broadcast_to(jnp.mean(values, where=live), live.shape)

    def at_ends(values: Links) -> Float[Array, "2 links"]:
        return band.read(_sum_into_band(band, speeds, values[None] * share), speeds)

    least = still.discretisation.least_time()
    time = _guessed_times(still, least) if still.warm is None else _given_times(still, still.warm)
    start, end = band.read(time, problem.ports[1::2])
    allowed = jnp.maximum(still.running_time + end - start, least)
    time_unit = LINKS_PER_TIME_UNIT * mean(allowed)
    running_time, (early, late) = end + problem.running_time - start, problem.clock_rates
    guess = GuessedTimes(running_time, (early, late), allowed, time_unit, mean, at_ends)
    elements = problem.discretisation.elements(guess)
    if problem.warm is not None:
        elements = replace(
            elements, stiffness=jnp.full_like(elements.work_unit, problem.warm.stiffness)
        )

    weight = elements.work_unit.reshape(-1, live.size) * problem.weight[None]
    cost_unit = lax.stop_gradient(mean(weight.mean(axis=0))[0])
    later, earlier = band.read(time, problem.ends)
    unit, price = jnp.broadcast_to(mean(allowed)[0], later.shape), problem.slack_cost
    differences = Differences(
        problem.ends,
        offset=(later + problem.margin - earlier) / unit,
        scale=time_unit[0] / unit,
        equal=problem.equal,
        # It bears on a whole link, however many elements that is.
        weight=jnp.where(problem.enforced, jnp.asarray(len(weight), float), 0.0),
        price=None if price is None else price * unit / (cost_unit * len(weight)),
    )
    weight = weight.ravel() / cost_unit
    program = Program(
        elements, problem.ports, weight, differences, band, problem.elasticity, problem.batched
    )
    standing = problem.standing_cost + jnp.sum(problem.weight * (early * start + late * end))
    return Scaled(program, time, cost_unit, standing)


def first_iterate(problem: Problem, posed: Scaled) -> Start:
    """Return where the solver starts: from the problem's guess at the prices, if it has one."""
    program, elements, warm = posed.program, posed.program.elements, problem.warm
    if warm is None:
        return cold_start(program)
    assert isinstance(elements, RunElement)
    price = jnp.tile(warm.time_price, program.span) * elements.lateness_unit
    on_equations = jnp.zeros((program.rows, len(price))).at[0].set(price)
    on_differences = warm.constraint_price * elements.time_unit[0] / program.differences.scale
    weight = posed.cost_unit * program.constraint_weight
    multiplier = program.join(on_equations, on_differences) / jnp.where(weight > 0, weight, jnp.inf)
    return warm_start(program, jnp.asarray(warm.barrier), multiplier)


def _sum_into_band(
    band: Band, index: Int[AnyArray, "2 some"], values: Float[AnyArray, "2 some"]
) -> _Shared:
    """Add some values up at their places in the band."""
    return jnp.zeros(band.size).at[index].add(values, mode="drop")


def _given_times(problem: Problem, warm: FirstGuess) -> _Shared:
    """Put the times of a warm start at their places in the band."""
    return jnp.zeros(problem.band.size).at[problem.ports[1::2]].set(warm.time, mode="drop")


def _guessed_times(problem: Problem, least: Links) -> _Shared:
    """Share out the time in proportion to each link's least, by weighted least squares."""
    band = problem.band
    weight = jnp.concatenate([1 / least, jnp.where(problem.firm, _FIRM, _LOOSE) / least.mean()])
    excess = jnp.concatenate([problem.running_time - least, problem.margin])
    ends = jnp.concatenate([problem.ports[::-2], problem.ends], axis=1)
    sign = jnp.array([[1.0], [-1.0]])
    rhs = _sum_into_band(band, ends, -sign * (weight * excess)[None])
    speeds = problem.ports[::2].ravel()  # which take no part, but need a pivot
    slots = jnp.append(band.slots(ends[:, None], ends[None]), band.slots(speeds, speeds))
    entries = jnp.append(sign[:, None] * sign[None] * weight[None, None], jnp.ones(speeds.shape))
    return band.factor(slots, entries).solve(rhs)


def run(problem: Problem) -> Outcome:
    """Solve a problem on host arrays. A failure is a status, which the caller must look at."""
    return _solver.get()(problem)


def compiled_solver(problem: Problem) -> Outcome:
    """Solve a problem on host arrays, by the stored executable for its shapes."""
    return executable.run(optimum_of, problem)[1]


_solver: ContextVar[Solver] = ContextVar("solver", default=compiled_solver)


@contextlib.contextmanager
def use_solver(solver: Solver) -> Iterator[None]:
    """Have `run` call another solver inside this block, such as one that counts or that fails."""
    token = _solver.set(solver)
    try:
        yield
    finally:
        _solver.reset(token)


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
