"""railax against direct transcriptions in IPOPT and fatrop, and a cone programme in Clarabel."""

import itertools
import json
import math
import os
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

import cases
import railax
from cone import ConeProgramme
from measuring import heading, median_seconds, row, warm, warm_energy
from transcription import Riccati, Transcription

ACCURACY = 2e-4
CELLS = 25, 35, 50, 70, 100, 140, 200, 280, 400, 560, 800  # m
TOLERANCE = 1e-7  # IPOPT's and fatrop's, which is as loose as leaves their error to their grids
PLOT = Path(__file__).parents[1] / "docs" / "images" / "error-against-time.png"
COLOURS = {"railax": "C0", "IPOPT": "C1", "fatrop": "C2", "Clarabel": "C3"}
COLUMNS = "Case", "Solver", "ms", "Iterations", "Error", "Times railax's"


class Trial(NamedTuple):
    solver: str
    cell: float | None
    seconds: float
    iterations: int
    error: float


def of_railax(scenario, exact, cell, budget):
    """Time `solve(…).energy_kwh`, since no peer gives more than that."""
    return _of_solution("railax", cell, *warm_energy(scenario, budget, cell=cell), exact)


def of_railax_in_full(scenario, exact, cell, budget):
    """Time `solve(…).to_dict()`, which has the driving advice too."""
    return _of_solution("railax with `to_dict()`", cell, *warm(scenario, budget, cell=cell), exact)


def _of_solution(name, cell, taken, solution, exact):
    return Trial(name, cell, taken, solution.solver.iterations, abs(solution.cost / exact - 1))


def of_ipopt(scenario, exact, cell, budget):
    return _of_peer("IPOPT", Transcription(scenario, cell, TOLERANCE), exact, cell, budget)


def of_fatrop(scenario, exact, cell, budget):
    return _of_peer("fatrop", Riccati(scenario, cell, TOLERANCE), exact, cell, budget)


def of_clarabel(scenario, exact, cell, budget):
    return _of_peer("Clarabel", ConeProgramme(scenario, cell), exact, cell, budget)


def _of_peer(name, peer, exact, cell, budget):
    try:
        cost, iterations = peer.solve()
    except RuntimeError:
        return Trial(name, cell, math.nan, 0, math.nan)
    return Trial(name, cell, median_seconds(peer.solve, budget), iterations, abs(cost / exact - 1))


def report(name, trials):
    """The first is railax's."""
    for solver, cell, taken, iterations, error in trials:
        solver += f", {cell} m" if cell else ""
        ratio = taken / trials[0].seconds
        ratio = f"{ratio:,.{int(ratio < 20)}f}"
        row(name, solver, f"{1e3 * taken:,.1f}", iterations, f"{error:.0e}", ratio)


def level():
    heading("Level track", *COLUMNS)
    exact = {case["name"]: case["specific_energy"] for case in cases.read("fleets")}
    for name in "glasgow-buffer-60", "corridor-12x60":
        given = railax.load(cases.fleet(name)), exact[name]
        own = [of(*given, None, 3.0) for of in (of_railax, of_railax_in_full)]
        report(name, [*own, of_ipopt(*given, 50, 3.0)])


def real_track():
    if "RAILAX_DATA" not in os.environ:
        print("\nReal track is skipped, since RAILAX_DATA is not set.")
        return
    heading("Real track", *COLUMNS)
    data, ladders, defaults = Path(os.environ["RAILAX_DATA"]), {}, {}
    for case in json.loads((data / "terrain-cases.json").read_text()):
        scenario = railax.load(cases.on_its_track(case, data))
        (stock,) = scenario.stock.values()
        weight = stock.mass * stock.rotating_mass_factor / stock.efficiency
        given = scenario, case["energy_kwh"] * 3.6e6 / weight
        peers = _peers_for(scenario)
        ladder = {of: [of(*given, cell, 0.2) for cell in CELLS] for of in (of_railax, *peers)}
        # Those that count are timed again, side by side. railax is given no cell.
        chosen = {of_railax: None, of_railax_in_full: None}
        chosen |= {of: _coarsest(ladder[of]) for of in peers}
        trials = [of(*given, cell, 2.0) for of, cell in chosen.items()]
        report(case["name"], trials)
        ladders[case["name"]], defaults[case["name"]] = ladder.values(), trials[0]
    _plot(ladders, defaults)


def _peers_for(scenario):
    """Return those that can solve it. Only IPOPT takes a fleet, and fatrop takes no stops."""
    if len(scenario.trains) > 1:
        return [of_ipopt]
    if scenario.trains[0].stops:
        return [of_ipopt, of_clarabel]
    return [of_ipopt, of_fatrop, of_clarabel]


def _coarsest(ladder):
    """The cell that is accurate enough, as all finer ones are. A failed solve is passed over."""
    solved = (trial for trial in ladder if not math.isnan(trial.error))
    good = itertools.takewhile(lambda trial: trial.error <= ACCURACY, solved)
    return max((trial.cell for trial in good), default=CELLS[0])


def _plot(ladders, defaults):
    figure = Figure(figsize=(9, 5.5), layout="constrained")
    panels = figure.subplots(2, math.ceil(len(ladders) / 2), sharex=True, sharey=True)
    for axes, (name, solvers) in zip(panels.flat, ladders.items(), strict=False):
        for ladder in solvers:
            points = ((1e3 * trial.seconds, trial.error) for trial in ladder)
            axes.loglog(
                *zip(*points, strict=True),
                ".-",
                label=ladder[0].solver,
                color=COLOURS[ladder[0].solver],
            )
        default = 1e3 * defaults[name].seconds, defaults[name].error
        axes.loglog(*default, "*", label="railax, default", color=COLOURS["railax"], markersize=12)
        axes.axhline(ACCURACY, color="grey", linestyle=":")
        axes.set_title(name, fontsize="medium")
    panels.flat[0].legend()
    figure.supxlabel("Time (ms)")
    figure.supylabel("Relative error in the energy")
    figure.savefig(PLOT, dpi=90)
