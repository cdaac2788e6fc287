"""Pictures of the risk of a violation, and of the solver's convergence."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import patches, ticker
from matplotlib.axes import Axes

from railax._errors import ScenarioError
from railax._solution.solution import Solution, require_solution
from railax.plot._style import BLUE, RED, axes

if TYPE_CHECKING:
    from railax._studies.risk import Risk


def smallest_gap(risk: "Risk", ax: Axes | None = None) -> Axes:
    """Plot a histogram of the trials' smallest gaps, with any closed-form density.

    Args:
        risk: From `simulate`.
        ax: The axes to draw on, or else new ones.

    Returns:
        The axes.

    Raises:
        ScenarioError: If the risk is of a supply alone, and has no gaps.

    Examples:
        >>> solution = railax.solve(railax.example("glasgow-edinburgh"))
        >>> railax.plot.smallest_gap(railax.simulate(solution, theta=0.5)).get_xlabel()
        'Smallest gap (s)'
    """
    if not risk.gaps:
        raise ScenarioError("there is no smallest gap to plot, since the scenario has no gaps.")
    ax = axes(ax, 3.4)
    drawn: Any = ax.hist(risk.smallest, bins=60, density=True, color=BLUE, alpha=0.55)
    _, edges, bars = drawn
    for bar in bars:
        if bar.get_center()[0] < 0:
            bar.set_color(RED)
    handles: list[Any] = [patches.Patch(color=BLUE, alpha=0.55, label="trials")]
    if risk.closed_form is not None:
        x = np.linspace(edges[0], edges[-1], 300)
        handles += ax.plot(x, risk.closed_form.pdf(x), color="black", lw=1.2, label="closed form")
    ax.axvline(0, color=RED, lw=0.8)
    ax.legend(handles=handles, frameon=False)
    title = f"A gap is negative in {risk.violation_probability:.2%} of {risk.trials:,} trials"
    ax.set(xlabel="Smallest gap (s)", ylabel="Density", title=title)
    return ax


def paths(risk: "Risk", train: str | int = 0, ax: Axes | None = None, count: int = 20) -> Axes:
    """Plot how many seconds late one train runs along the line, in some trials.

    It runs from left to right, so for a reverse train the positions fall.

    Args:
        risk: From `simulate`.
        train: The train's name or its index.
        ax: The axes to draw on, or else new ones.
        count: The number of trials to draw.

    Returns:
        The axes.

    Raises:
        ScenarioError: If there is no such train.

    Examples:
        >>> solution = railax.solve(railax.example("glasgow-edinburgh"))
        >>> railax.plot.paths(railax.simulate(solution, theta=0.5), "T1").get_ylabel()
        'Lateness (s)'
    """
    ax, drawn = axes(ax, 3.2), risk.paths(train, count)
    ax.plot(drawn.position / 1e3, (drawn.time - drawn.planned).T, color=BLUE, lw=0.6, alpha=0.6)
    ax.axhline(0, color="black", lw=0.8)
    ax.set(xlabel="Position (km)", ylabel="Lateness (s)")
    ax.xaxis.set_inverted(drawn.position[-1] < drawn.position[0])
    return ax


def risk_curve(
    risks: Mapping[float, "Risk"], ax: Axes | None = None, allocated: Iterable[Solution] = ()
) -> Axes:
    """Plot the cost in J/kg against the risk of a violation.

    Args:
        risks: The risk at each buffer in seconds, from `railax.risk_curve`. It may be empty.
        ax: The axes to draw on, or else new ones.
        allocated: Solutions from `solve` with a `risk`, for a second curve.

    Returns:
        The axes.

    Raises:
        ScenarioError: If one of `allocated` was solved with no risk.

    Examples:
        >>> risks = railax.risk_curve(railax.example("glasgow-edinburgh"), [0, 60], theta=0.5)
        >>> [text.get_text() for text in railax.plot.risk_curve(risks).texts]
        ['0 s', '60 s']
    """
    own = sorted(map(_risk_and_cost, allocated))
    ax = axes(ax, 3.6)
    points = {b: (risks[b].violation_probability, risks[b].solution.cost) for b in sorted(risks)}
    if points:
        ax.plot(*zip(*points.values(), strict=True), "o-", color=BLUE, label="one buffer for all")
    if own:
        ax.plot(*zip(*own, strict=True), "s-", color=RED, label="a buffer for each gap")
        ax.legend(frameon=False)
    for buffer, point in points.items():
        ax.annotate(f"{buffer:g} s", point, (5, 5), textcoords="offset points", fontsize="small")
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1.0))
    ax.margins(0.08)
    title = "The least energy at each risk" if own else "Each point is a buffer"
    ax.set(xlabel="Probability of a violation", ylabel="Cost (J/kg)", title=title)
    return ax


def _risk_and_cost(solution: Solution) -> tuple[float, float]:
    """Return the risk that a solution reached and its cost, or refuse one with no risk."""
    risk = require_solution(solution).risk
    if risk is None:
        raise ScenarioError("allocated takes solutions from `solve` with a risk.")
    return risk.reached, solution.cost


def convergence(solution: Solution, ax: Axes | None = None, optimum: float | None = None) -> Axes:
    """Plot how far each iteration's cost was from the optimum.

    Args:
        solution: From `solve`, by any method.
        ax: The axes to draw on, or else new ones.
        optimum: The optimal cost, in J/kg. By default it is the solution's own cost.

    Returns:
        The axes.

    Examples:
        >>> solution = railax.solve(railax.example("glasgow-edinburgh"))
        >>> railax.plot.convergence(solution).get_yscale()
        'log'
    """
    ax = axes(ax, 3.4)
    error = np.abs(solution.history.cost - (solution.cost if optimum is None else optimum))
    ax.semilogy(np.where(error > 0, error, np.nan), ".-", ms=4, label=solution.solver.method)
    ax.legend(frameon=False)
    ax.set(xlabel="Iteration", ylabel="Distance from the optimum (J/kg)")
    return ax
