"""A caller's `running_cost`: its checks before a solve, and its diagnosis after one that fails."""

import itertools
from typing import TYPE_CHECKING

import jax
import numpy as np

from railax._errors import ScenarioError
from railax._problem.case import Case
from railax._problem.problem import Outcome
from railax._runtime.compiler import own_settings

if TYPE_CHECKING:
    from railax._driving.running_cost import CostFunctions, RunningCost

# The default mesh is made for the energy alone, and has cells of up to 800 m. A running cost may
# change anywhere, and much faster.
_CELL = 50.0  # m
_SHARES = 0.01, 0.5, 1.0  # of the highest speed, at which a running cost is tried


def cell_for(cell: float | None, functions: "CostFunctions | None") -> float | None:
    """Return the caller's `cell`, or if there is none, the one that any running cost needs."""
    return _CELL if cell is None and functions is not None else cell


def trace(functions: "CostFunctions", case: Case) -> "RunningCost":
    """Check a caller's `running_cost` for a case, and return it by train."""
    from railax._driving.running_cost import RunningCost  # which most solves need not import

    costs = RunningCost.of(functions, case.scenario._train_names)
    is_floating = ~np.isin(np.arange(len(costs.chosen)), case.graph.anchored)
    if case.graph.separation is not None and len(costs.chosen) > 1:
        for train in np.flatnonzero(is_floating & (costs.chosen >= 0)).tolist():
            if costs.formulas[costs.chosen[train]].uses_time:
                raise ScenarioError(
                    f"the running_cost of {case.quoted_train(train)} depends on the time, so that "
                    "train needs a time or a window on the clock."
                )
    return costs


def require_sound(case: Case, failed: Outcome) -> None:
    """Raise `ScenarioError` if a case's running cost is a likely cause of a failed solve."""
    problem = case.problem()
    if failed.converged and failed.driving.has_windfall(problem.weight):
        raise ScenarioError(
            "running_cost falls by more than the energy rises, if a train uses its traction and "
            "its brake at once. Make it reward neither force by so much."
        )
    _require_finite(case, failed)


def _require_finite(case: Case, failed: Outcome) -> None:
    """Try a running cost and its slopes in every cell, over the train's speeds and forces."""
    from railax._driving.grid.cells import Cells
    from railax._driving.grid.costed import LEAST_FORCE
    from railax._driving.running_cost import ARGUMENTS

    problem = case.problem()
    assert problem.running_cost is not None
    (costs, places), cells = problem.running_cost, problem.discretisation
    assert isinstance(cells, Cells)
    link = np.arange(len(cells.length)) % len(places.train)
    is_live = np.asarray(problem.weight)[link] > 0
    time = (problem.entry_time + np.nan_to_num(failed.time[0]))[link]
    top_speed = np.asarray(cells.envelope).mean(axis=0)

    def slopes_and_cost(costs: "RunningCost", *arguments: jax.Array) -> jax.Array:
        cost, slopes = jax.value_and_grad(lambda each: costs(*each))(arguments)
        return jax.numpy.stack([cost, *slopes])

    with own_settings():
        position = places.heading[link] * np.asarray(cells.starts(places) + cells.length / 2)
        axes = type(costs)(0, None, costs.formulas), *[0] * len(ARGUMENTS)  # type: ignore[arg-type]
        evaluate = jax.jit(jax.vmap(slopes_and_cost, axes))
        for share, mode in itertools.product(_SHARES, ("coast", "power", "brake")):
            speed = share * top_speed
            traction = np.maximum((mode == "power") * cells.train.traction(speed), LEAST_FORCE)
            braking = np.maximum((mode == "brake") * cells.train.both_brakes(speed), LEAST_FORCE)
            arguments = position, time, speed, traction, braking
            values = np.asarray(evaluate(costs.take(link), *arguments))
            faulty = is_live & np.isfinite(arguments).all(axis=0) & ~np.isfinite(values).all(axis=1)
            for cell in np.flatnonzero(faulty)[:1].tolist():
                cost = values[cell, 0]
                what = (
                    "has no finite slope"
                    if np.isfinite(cost)
                    else f"returns {cost:g}".replace("nan", "NaN")
                )
                where = ", ".join(
                    f"{name}={x[cell]:.6g}" for name, x in zip(ARGUMENTS, arguments, strict=True)
                )
                train = case.quoted_train(int(places.train[link[cell]]))
                raise ScenarioError(
                    f"the running_cost of {train} {what} at {where}. It must be finite and smooth "
                    "at every speed and force that the train could have."
                )
