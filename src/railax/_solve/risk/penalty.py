"""A solve in which each gap, above its hard buffer, has a soft one with a quadratic penalty.

Unlike hard buffers, soft ones can never ask for more than the trains can do.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy import ndarray

from railax._driving.element import RunElement
from railax._numerics.arrays import AnyArray
from railax._numerics.interior.minimise import cold_start, minimise
from railax._numerics.interior.program import Differences, Program
from railax._problem.case import Case
from railax._problem.optimise import _outcome
from railax._problem.problem import Outcome, Problem
from railax._problem.scaling import scaled
from railax._runtime import executable

ByGap = Float[ndarray, " gaps"]


class Penalty(NamedTuple):
    """A gap below its `target` costs half its `curvature` times the square of the shortfall."""

    target: ByGap
    curvature: ByGap  # in J/kg/s², and zero for no penalty


def penalised(case: Case, penalty: Penalty) -> tuple[Outcome, ByGap, ByGap]:
    """The outcome, then the price of each hard buffer, and that of each soft one."""
    constraints, soft = case.layout.constraints, np.zeros((2, case.layout.size))
    excess = np.stack([penalty.target - case.parameters.buffer, penalty.curvature])
    soft[:, np.flatnonzero(constraints.is_gap)] = excess[:, constraints.gaps]
    outcome, price = executable.run(_optimum, (case.problem(), soft))
    return outcome, by_gap(case, outcome.constraint_price), by_gap(case, price)


def by_gap(case: Case, by_constraint: Float[AnyArray, " _"]) -> ByGap:
    """With zero for the gaps that the solver is not given."""
    constraints, values = case.layout.constraints, np.zeros(len(case.gaps.point))
    values[constraints.gaps] = by_constraint[np.flatnonzero(constraints.is_gap)]
    return values


def _optimum(
    given: tuple[Problem, Float[AnyArray, "2 size"]],
) -> tuple[Outcome, Float[Array, " size"]]:
    """Each constraint gets an elastic twin, tighter by an excess, and with a curvature."""
    problem, (excess, curvature) = given
    posed = scaled(problem)
    plain, hard = posed.program, posed.program.differences
    assert isinstance(plain.elements, RunElement)
    per_second, live = hard.scale / plain.elements.time_unit[0], curvature > 0
    weight = jnp.where(live, hard.weight, 0.0)
    soft = Differences(hard.ends, hard.offset - per_second * excess, hard.scale, hard.equal, weight)
    both = jax.tree.map(lambda *each: jnp.concatenate(each, axis=-1), hard, soft)
    program = Program(plain.elements, plain.ports, plain.weight, both, plain.band, plain.elasticity)
    price_unit = posed.cost_unit * weight * per_second
    elasticity = price_unit * per_second / jnp.where(live, curvature, 1.0)
    elasticity = jnp.append(plain.constraint_elasticity, elasticity)
    program = eqx.tree_at(lambda p: p.constraint_elasticity, program, elasticity)

    optimum = minimise(program, cold_start(program), problem.polish, problem.wary)
    at, own = optimum.at, slice(plain.equal.size)
    without = at._replace(
        constraints=at.constraints[own], slack=at.slack[own], multiplier=at.multiplier[own]
    )
    price = price_unit * at.multiplier[own.stop :]
    return _outcome(problem, posed, optimum._replace(at=without)), price
