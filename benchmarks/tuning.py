"""Halve and double each of the solver's tuned constants, and count iterations and failures.

The constants go in as arguments, so one executable serves every setting.
"""

import os
import re
import sys
from pathlib import Path

import numpy as np

sys.path.extend(str(Path(__file__).parents[1] / name) for name in ("tests", "tests/support"))

import cases
import railax
from railax._driving.grid import cells
from railax._driving.level import section
from railax._numerics.interior import tuning
from railax._problem import optimise
from railax._runtime import executable
from railax._solve.answer import case_for
from random_fleets import random_fleet
from random_runs import KINDS, random_run

TUNED = {
    name: module
    for module in (tuning, section, cells, optimise)
    for name in re.findall(r"^(\w+) = .*# tuned", Path(module.__file__).read_text(), re.MULTILINE)
}
CHOSEN = {name: np.array(getattr(module, name), float) for name, module in TUNED.items()}


def with_constants(arguments):
    problem, constants = arguments
    for name, value in constants.items():
        setattr(TUNED[name], name, value)
    return optimise.optimise(problem)


def problems():
    level = [case["scenario"] for case in cases.read("runs")] + [cases.fleet("glasgow-buffer-60")]
    level += [random_run(seed, kind)[0] for kind in KINDS for seed in range(30)]
    level += [random_fleet(seed)[0] for seed in range(60)]
    posed = [case_for(railax.load(data)) for data in level]
    for seed in range(20):
        scenario = railax.load(random_run(seed, "slack")[0])
        posed.append(case_for(scenario, cell=scenario.line.points[-1].position / 200))
    return [case.problem() for case in [*posed, case_for(railax.example("hill-line"))]]


def main():
    os.environ["RAILAX_CACHE"] = ""  # whose key does not cover this file
    posed = problems()

    def measured(**changes):
        outcomes = [executable.run(with_constants, (p, CHOSEN | changes)) for p in posed]
        failures = sum(not outcome.succeeded for outcome in outcomes)
        return f"{np.mean([o.iterations for o in outcomes]):.1f}" + f" ({failures})" * bool(
            failures
        )

    print(f"Mean iterations (and failures) on {len(posed)} problems, as chosen: {measured()}\n")
    print("| Constant | Halved | Doubled |\n| --- | --- | --- |")
    for name, value in CHOSEN.items():
        cells = (measured(**{name: np.asarray(factor * value)}) for factor in (0.5, 2))
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
