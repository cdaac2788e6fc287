"""Running the solver for the derivatives, in the way that suits JAX's transformations.

| Under | How each problem is solved |
| --- | --- |
| Nothing, or `grad` | By the executable that `solve` uses |
| `vmap` alone, on a CPU | By such an executable, on each core at once |
| `jit`, on a CPU | Inside the caller's program, and a batch one problem after another |
| Anything, on a GPU | The same, but a batch all at once |

A CPU gains nothing from solving a batch in step. Its arrays then outgrow the cache, and every
problem waits for the slowest at each line search and each factorisation.
"""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import PyTree

from railax._problem.optimise import optimum_of
from railax._problem.problem import Outcome, Problem
from railax._runtime import executable

# The most iterations that polish an optimum for its derivatives. Most solves need under ten. Near
# the top speed the cost lies in a narrow curved valley, along which a solve can take a hundred.
_POLISH = 150

Found = Any  # the solver's `State`, which is in host arrays outside `jit`

_optimum_of = jax.jit(optimum_of)


def solve_and_polish(problem: Problem) -> tuple[Found, Outcome]:
    """Solve a problem to the digits that its derivatives need. The result has none of its own."""
    problem = dataclasses.replace(problem, polish=np.array(_POLISH))
    known = executable.concrete(problem)
    if known is not None:
        return executable.run(optimum_of, known)
    problem = lax.stop_gradient(problem)
    if jax.default_backend() == "cpu":
        return _one_at_a_time(problem)
    return _optimum_of(dataclasses.replace(problem, batched=True))


@custom_vmap
def _one_at_a_time(problem: Problem) -> tuple[Found, Outcome]:
    """Solve a problem as a JAX function, which `vmap` turns into a loop."""
    return _optimum_of(problem)


@_one_at_a_time.def_vmap
def _(count: int, in_batched: PyTree, batch: Problem) -> tuple[PyTree, PyTree]:
    """Solve each problem of a batch by itself."""
    (is_batched,) = in_batched
    known = executable.concrete(batch) if count else None

    def member(k: int) -> Problem:
        return jax.tree.map(lambda leaf, varies: leaf[k] if varies else leaf, known, is_batched)

    if known is None:
        varying, shared = eqx.partition(batch, is_batched)
        results = lax.map(lambda own: _one_at_a_time(eqx.combine(own, shared)), varying)
    else:
        solved = executable.side_by_side(
            lambda k: executable.run(optimum_of, member(k)), range(count)
        )
        results = jax.tree.map(lambda *each: jax.numpy.asarray(np.stack(each)), *solved)
    return results, jax.tree.map(lambda _: True, results)
