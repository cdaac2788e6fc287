"""Solving a problem for its outcome, as a JAX function or compiled for the host.

The solver's unknowns are changes from a guess, in units that bring them near 1. Neither the guess
nor any unit carries derivatives.
"""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int, Scalar

from railax._driving.element import GuessedTimes, Links, RunElement
from railax._numerics.arrays import AnyArray
from railax._numerics.band import Band
from railax._numerics.implicit import least_cost, stationary_point, violation_cost
from railax._numerics.interior.minimise import Start, State, cold_start, minimise, warm_start
from railax._numerics.interior.program import Differences, Memo, Program, Unknowns
from railax._problem.problem import FirstGuess, Outcome, Problem, keeps_all
from railax._runtime import executable

LINKS_PER_TIME_UNIT = 6.0  # tuned: a time is damped less than a speed, since changes add up
# The weights of constraints in the least-squares guess at the times, relative to a link's. The
# first makes a constraint all but tight. The second only places a train that nothing else does.
_FIRM, _LOOSE = 1e2, 1e-8

Solver = Callable[[Problem], Outcome]
_Shared = Float[Array, " shared"]


class Scaled(NamedTuple):
    """A problem as the interior-point method takes it, with what is needed to scale it back."""

    program: Program
    time: _Shared  # the guessed times, from which the program's unknowns count
    cost_unit: Scalar  # the J/kg in one unit of the program's cost
    standing_cost: Float[AnyArray, ""]  # the auxiliaries' cost at the guess, not in the program


def scale_problem(problem: Problem) -> Scaled:
    """Guess the times and the driving, and build a scaled program in changes from that guess."""
    band, speed_ports = problem.band, problem.ports[::2]
    live = problem.weight > 0
    constant = lax.stop_gradient(problem)
    live = live | ~live.any()  # in a re-plan, every link's driving may be settled already
    share = 1 / jnp.maximum(
        band.read(_sum_into_band(band, speed_ports, jnp.ones(speed_ports.shape)), speed_ports), 1
    )

    def mean(values: Links) -> Float[Array, " links"]:
        return jnp.broadcast_to(jnp.mean(values, where=live), live.shape)

    def at_ends(values: Links) -> Float[Array, "2 links"]:
        return band.read(_sum_into_band(band, speed_ports, values[None] * share), speed_ports)

    least = constant.discretisation.least_time()
    time = (
        _guessed_times(constant, least)
        if constant.warm is None
        else _given_times(constant, constant.warm)
    )
    start, end = band.read(time, problem.ports[1::2])
    allowed = jnp.maximum(constant.running_time + end - start, least)
    time_unit = LINKS_PER_TIME_UNIT * mean(allowed)
    running_time = end + problem.running_time - start
    entry_rate, exit_rate = problem.clock_rates
    guess = GuessedTimes(running_time, (entry_rate, exit_rate), allowed, time_unit, mean, at_ends)
    elements = problem.discretisation.elements(guess)
    if problem.running_cost is not None:
        from railax._driving.grid.costed import CostedCell  # which most solves need not import

        entry_time = problem.entry_time + start
        elements = CostedCell.of(
            elements, problem.discretisation, *problem.running_cost, entry_time
        )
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
        offset=(later + problem.slack - earlier) / unit,
        scale=time_unit[0] / unit,
        equal=problem.equal,
        # A constraint weighs as much as a whole link, however many elements a link has.
        weight=jnp.where(problem.enforced, jnp.asarray(len(weight), float), 0.0),
        price=None if price is None else price * unit / (cost_unit * len(weight)),
    )
    weight = weight.ravel() / cost_unit
    program = Program(
        elements, problem.ports, weight, differences, band, problem.elasticity, problem.batched
    )
    standing = problem.standing_cost + jnp.sum(
        problem.weight * (entry_rate * start + exit_rate * end)
    )
    return Scaled(program, time, cost_unit, standing)


def first_iterate(problem: Problem, scaled: Scaled) -> Start:
    """Return where the solver starts: from the problem's guess at the prices, if it has one."""
    program, warm = scaled.program, problem.warm
    elements = program.elements
    if warm is None:
        return cold_start(program)
    assert isinstance(elements, RunElement)
    price = jnp.tile(warm.time_price, program.span) * elements.lateness_unit
    on_equations = jnp.zeros((program.rows, len(price))).at[0].set(price)
    on_differences = warm.constraint_price * elements.time_unit[0] / program.differences.scale
    weight = scaled.cost_unit * program.constraint_weight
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
    """Guess the unknown times, so that each link's spare time is in step with its `least` time.

    The guess is a weighted least-squares fit, in which the firm constraints are all but tight.
    """
    band = problem.band
    weight = jnp.concatenate([1 / least, jnp.where(problem.firm, _FIRM, _LOOSE) / least.mean()])
    excess = jnp.concatenate([problem.running_time - least, problem.slack])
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
    scaled = scale_problem(problem)
    if problem.soft is not None:
        return _with_soft_constraints(problem, scaled)
    start, warm = first_iterate(problem, scaled), problem.warm is not None
    optimum = minimise(scaled.program, start, problem.polish, problem.stop_if_infeasible, warm)
    return optimum, _outcome(problem, scaled, optimum)


def _with_soft_constraints(problem: Problem, scaled: Scaled) -> tuple[State, Outcome]:
    """Solve a problem in which each constraint has a soft twin, with a quadratic penalty.

    The state that is returned leaves the twins out. Their prices are the outcome's `soft_price`.
    """
    plain, hard = scaled.program, scaled.program.differences
    assert isinstance(plain.elements, RunElement)
    assert problem.soft is not None
    wanted_slack, curvature = problem.soft
    per_second, live = hard.scale / plain.elements.time_unit[0], curvature > 0
    weight = jnp.where(live, hard.weight, 0.0)
    soft = Differences(
        hard.ends, hard.offset - per_second * wanted_slack, hard.scale, hard.equal, weight
    )
    both = jax.tree.map(lambda *each: jnp.concatenate(each, axis=-1), hard, soft)
    program = Program(plain.elements, plain.ports, plain.weight, both, plain.band, plain.elasticity)
    price_unit = scaled.cost_unit * weight * per_second
    elasticity = price_unit * per_second / jnp.where(live, curvature, 1.0)
    elasticity = jnp.append(plain.constraint_elasticity, elasticity)
    program = eqx.tree_at(lambda p: p.constraint_elasticity, program, elasticity)

    optimum = minimise(program, cold_start(program), problem.polish, problem.stop_if_infeasible)
    at, hard_rows = optimum.at, slice(plain.equal.size)
    without_twins = at._replace(
        constraints=at.constraints[hard_rows],
        slack=at.slack[hard_rows],
        multiplier=at.multiplier[hard_rows],
    )
    optimum = optimum._replace(at=without_twins)
    price = price_unit * at.multiplier[hard_rows.stop :]
    return optimum, _outcome(problem, scaled, optimum)._replace(soft_price=price)


def cost_at(problem: Problem, optimum: State) -> Scalar:
    """Return the cost at an optimum that has been found, as a function that JAX can differentiate.

    Its derivatives by the problem's numbers are those of the optimal cost.
    """
    scaled = scale_problem(problem)
    return scaled.cost_unit * least_cost(scaled.program, optimum) + scaled.standing_cost


def driving_at(problem: Problem, optimum: State) -> tuple[Any, Float[Array, "2 links"]]:
    """Return the driving at an optimum that has been found, and the times at the links' ends.

    JAX can differentiate both by the problem's numbers, as the optimum moves with them.
    """
    scaled = scale_problem(problem)
    unknowns, _ = stationary_point(scaled.program, optimum)
    driving, time = _unscale(scaled, unknowns, optimum.at.memo)
    known = jnp.stack([problem.entry_time, problem.entry_time + problem.running_time])
    return driving, known + problem.band.read(time, problem.ports[1::2])


def _unscale(scaled: Scaled, unknowns: Unknowns, memo: Memo | None) -> tuple[Any, _Shared]:
    """Return each element's driving at some unknowns, and the times at their places in the band."""
    program, elements = scaled.program, scaled.program.elements
    assert isinstance(elements, RunElement)
    driving = elements.each(type(elements).driving, program.local(unknowns), memo=memo)
    return driving, scaled.time + elements.time_unit[0] * unknowns[: program.band.size]


def _outcome(problem: Problem, scaled: Scaled, optimum: State) -> Outcome:
    """Scale the solver's last state back to SI units."""
    program, cost_unit, standing_cost = scaled.program, scaled.cost_unit, scaled.standing_cost
    elements, band, at = program.elements, problem.band, optimum.at
    assert isinstance(elements, RunElement)

    def by_link(values: Float[Array, " elements"]) -> Float[Array, "span links"]:
        return values.reshape(program.span, -1)

    driving, time = _unscale(scaled, at.unknowns, at.memo)
    work = by_link(driving.work).sum(axis=0)
    on_equations, _ = program.split(at.constraints)
    spare_time = on_equations[0]  # an element's first equation is that it takes its time
    time_price, constraint_price = program.split(at.multiplier * program.constraint_weight)
    time_unit = elements.time_unit[0]
    at_ends = band.read(time, problem.ports[1::2])
    later, earlier = band.read(time, problem.ends)
    drawn = work + (problem.clock_rates * at_ends).sum(axis=0)
    slack = later + problem.slack - earlier
    succeeded = optimum.converged & keeps_all(slack, problem.equal)
    if problem.running_cost is not None:
        succeeded &= ~driving.has_windfall(problem.weight)
    return Outcome(
        driving,
        cost=problem.standing_cost + jnp.sum(drawn * problem.weight),
        violation_cost=cost_unit * violation_cost(program, at),
        work=work,
        spare_time=by_link(spare_time * elements.lateness_unit).sum(axis=0),
        time_price=by_link(cost_unit * time_price[0] / elements.lateness_unit).mean(axis=0),
        time=at_ends,
        slack=slack,
        constraint_price=cost_unit * constraint_price * program.differences.scale / time_unit,
        history=optimum.history.at[0].set(standing_cost + cost_unit * optimum.history[0]),
        iterations=optimum.iterations,
        residual=optimum.residual,
        converged=optimum.converged,
        seems_infeasible=optimum.seems_infeasible,
        succeeded=succeeded,
    )
