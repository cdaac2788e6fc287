"""Running the solver on a case: whole if it is small, or else a batch of components at a time.

A large fleet's distinct components are packed into batches of a few sizes, which share compiled
programs, stay in the processor's cache, and run side by side on its cores. Their optima are then
put together into the outcome that one solve of the whole would give.
"""

import contextvars
import dataclasses
import os
from collections.abc import Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int, Shaped
from numpy import ndarray

from railax._problem import optimise
from railax._problem.case import Case
from railax._problem.components import Components
from railax._problem.options import Fallback, Options
from railax._problem.padding import Sizes
from railax._problem.problem import Outcome, keeps_all
from railax._runtime import executable, progress

_MOST_THREADS = 8  # beyond which the Python between the solves leaves them idle


class _Place(NamedTuple):
    """The place of a component in the outcome of a batch."""

    batch: Outcome
    first_link: int
    first_row: int
    origin: float


@dataclass(eq=False)
class WarmStart:
    """The components that earlier solves have settled, which no later solve does again.

    It is keyed by all that sets an optimum, so it may be passed on to any other case, and grows.
    """

    kind_numbers: dict[Hashable, int] = field(default_factory=dict)
    optima: dict[bytes, _Place] = field(default_factory=dict)
    elastic: dict[bytes, _Place] = field(default_factory=dict)


def run(case: Case, options: Options, warm_start: WarmStart) -> Outcome:
    """Solve a case once. A failure is a status in the outcome, which the caller must look at."""
    if not case.is_large:
        return _run_whole(case, options)
    constraints = case.layout.constraints
    constraints = constraints if options.gaps else constraints.without_gaps()
    components = Components.of(case, constraints, warm_start.kind_numbers)
    known = warm_start.elastic if options.elasticity else warm_start.optima
    places: dict[bytes, _Place] = {}
    unsolved: dict[bytes, int] = {}
    unbroken: dict[int, Outcome] = {}
    for component, key in enumerate(components.keys):
        if key in known:
            places[key] = known[key]
        elif options.elasticity and key in warm_start.optima:
            place = warm_start.optima[key]
            if id(place.batch) not in unbroken:
                unbroken[id(place.batch)] = _unbroken(place.batch)
            places[key] = place._replace(batch=unbroken[id(place.batch)])
        else:
            unsolved.setdefault(key, component)
    batches = _pack(components, list(unsolved.values()), case.sizes)
    outcomes = _run_batches(case, components, batches, options)
    for batch, outcome in zip(batches, outcomes, strict=True):
        link = row = 0
        for component in batch.members:
            key = components.keys[component]
            places[key] = _Place(outcome, link, row, components.origin[component])
            link += len(components.links_of(component))
            row += len(components.rows_of(component))
            if outcome.converged:
                known[key] = places[key]
    outcome = _assemble(case, components, [places[key] for key in components.keys])
    margin = outcome.margin[: len(constraints.equal)]
    return outcome._replace(succeeded=outcome.converged & keeps_all(margin, constraints.equal))


def _run_whole(case: Case, options: Options) -> Outcome:
    """Solve a case, or one batch of it, in a single run of the solver."""
    if options.fallback is Fallback.CONFINED:
        case = case.engine.confined(case)
    problem = dataclasses.replace(
        case.problem(options.gaps),
        elasticity=np.array(options.elasticity),
        stop_if_infeasible=np.array(options.stop_if_infeasible),
    )
    return optimise.run(problem.idle() if options.is_overdue else problem)


def _unbroken(batch: Outcome) -> Outcome:
    """Turn an optimum into one of the elastic problem, in which it has no prices."""
    free = np.zeros_like(batch.time_price)
    return batch._replace(time_price=free, constraint_price=free)


@dataclass
class _Batch:
    size: int  # the links that it has room for, and the constraints
    members: list[int] = field(default_factory=list)
    used: int = 0


def _pack(components: Components, chosen: Sequence[int], sizes: Sizes) -> list[_Batch]:
    """Pack components by first fit, and give one that fits no batch the smallest that holds it.

    Large ones go first, by size. Small ones keep their order, since a batch takes as many
    iterations as its hardest member, and a caller may have put the hard ones together.
    """
    needed = np.maximum(np.diff(components.link_bounds), np.diff(components.row_bounds)).tolist()
    batches: list[_Batch] = []
    for component in sorted(chosen, key=lambda each: -max(needed[each], sizes.small_batch)):
        room = needed[component]
        batch = next((each for each in batches if each.used + room <= each.size), None)
        if batch is None:
            batch = _Batch(next(each for each in sizes.batches() if each >= room))
            batches.append(batch)
        batch.members.append(component)
        batch.used += room
    return batches


def _run_batches(
    case: Case, components: Components, batches: list[_Batch], options: Options
) -> list[Outcome]:
    """Solve some batches side by side on the processor's cores."""

    def solve(batch: _Batch) -> Outcome:
        links = np.concatenate([components.links_of(each) for each in batch.members])
        rows = np.concatenate([components.rows_of(each) for each in batch.members])
        with executable.fast_compile(False):
            return _run_whole(case.batch(links, rows, batch.size), options)

    pool, outcomes = ThreadPoolExecutor(_threads()), []
    try:
        jobs = [pool.submit(contextvars.copy_context().run, solve, each) for each in batches]
        for done, job in enumerate(jobs):
            progress.report(f"{done} of {len(jobs)} batches solved")
            outcomes.append(job.result())
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return outcomes


def _threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


def _assemble(case: Case, components: Components, places: list[_Place]) -> Outcome:
    """Gather each component's figures from its batch, and move its times to its own origin."""
    layout = case.layout
    batches = list({id(place.batch): place.batch for place in places}.values())
    sizes = np.cumsum([0, *(len(batch.work) for batch in batches)]).tolist()
    offsets = dict(zip(map(id, batches), sizes, strict=False))
    first_link, first_row = np.transpose(
        [(offsets[id(p.batch)] + p.first_link, offsets[id(p.batch)] + p.first_row) for p in places]
    )
    link = _sources(components.links, components.link_bounds, first_link, layout.size)
    row = _sources(components.rows, components.row_bounds, first_row, layout.size)

    def by_link(name: str) -> Float[ndarray, "... links"]:
        return np.concatenate([getattr(each, name) for each in batches], -1)[..., link]

    def by_row(name: str) -> Float[ndarray, " constraints"]:
        return np.concatenate([*(getattr(each, name) for each in batches), [0.0]])[row]

    def by_element(*leaves: Shaped[ndarray, "_ ..."]) -> Shaped[ndarray, "_ ..."]:
        span, rest = len(leaves[0]) // len(batches[0].work), leaves[0].shape[1:]
        joined = np.concatenate([leaf.reshape(span, -1, *rest) for leaf in leaves], axis=1)
        return joined[:, link].reshape(-1, *rest)

    later = np.zeros(layout.size)
    moved = components.origin - [place.origin for place in places]
    later[components.links] = moved.repeat(np.diff(components.link_bounds))
    is_unknown = layout.pad(layout.unknowns.ports[1::2] >= 0, False)
    slowest = max(batches, key=lambda batch: (not batch.converged, batch.iterations))
    outcome = slowest._replace(
        driving=jax.tree.map(by_element, *(batch.driving for batch in batches)),
        work=by_link("work"),
        spare_time=by_link("spare_time"),
        time_price=by_link("time_price"),
        time=np.where(is_unknown, by_link("time") + later[None], 0.0),
        margin=np.zeros(layout.size),
        constraint_price=by_row("constraint_price"),
        soft_price=None if slowest.soft_price is None else by_row("soft_price"),
        residual=np.max([batch.residual for batch in batches]),
        seems_infeasible=np.array(any(batch.seems_infeasible for batch in batches)),
    )
    time = case.node_times(outcome)
    cost = (case.link_weights * outcome.work)[layout.live].sum() + case.parameters.clock_rate @ time
    margin = case.graph.arcs.slack(time)[layout.constraints.arc]
    history = slowest.history + np.array([[cost - slowest.cost], [0.0]])
    return outcome._replace(cost=cost, margin=layout.pad_constraints(margin, 0.0), history=history)


def _sources(
    members: Int[ndarray, " members"],
    bounds: Int[ndarray, " bounds"],
    first: Int[ndarray, " components"],
    size: int,
) -> Int[ndarray, " size"]:
    """Find each link or constraint in the batches, laid end to end. Any other gets -1."""
    source = np.full(size, -1)
    source[members] = np.repeat(first - bounds[:-1], np.diff(bounds)) + np.arange(len(members))
    return source
