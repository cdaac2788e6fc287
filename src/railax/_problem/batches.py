"""Running the solver on a case: whole if it is small, or else a batch of components at a time.

Links that share no unknown speed or time, and that no constraint joins, can be solved apart. They
are a *component*, as is a leg between two prescribed departures, or a train that no gap bears on.
Two components are *alike* if one is the other moved in time, so that one solve serves both.

A large fleet's distinct components are packed into batches of a few sizes, which share compiled
programs, stay in the processor's cache, and run side by side on its cores. Their optima are then
put together into the outcome that one solve of the whole would give.
"""

import contextlib
import dataclasses
import itertools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from numpy import ndarray

from railax._numerics.arrays import connected_components
from railax._problem import optimise
from railax._problem.case import Case
from railax._problem.layout import Constraints
from railax._problem.options import Fallback, Options
from railax._problem.padding import Sizes
from railax._problem.problem import Outcome, keeps_all
from railax._runtime import executable, progress

_DIGITS = 8  # decimal places of a second, to which the times of alike components must agree

_Bounds = Int[ndarray, " bounds"]


class Components(NamedTuple):
    """A case's links and enforced constraints, component after component.

    Component k has the `links` from `link_bounds[k]` up to `link_bounds[k + 1]`, and likewise the
    `rows`.
    """

    links: Int[ndarray, " live"]
    link_bounds: _Bounds
    rows: Int[ndarray, " enforced"]  # of the constraints
    row_bounds: _Bounds
    origin: Float[ndarray, " components"]  # the time from which each one's key counts
    keys: list[bytes]  # which are equal for components that are alike

    @classmethod
    def of(
        cls, case: Case, constraints: Constraints, kind_numbers: dict[Hashable, int]
    ) -> "Components":
        """Split a case into components, by those of the `constraints` that are not settled.

        `kind_numbers` numbers the kinds of train, and any new kind is added to it. Keys that were
        made with the same numbers can be compared between cases.
        """
        layout, graph = case.layout, case.graph
        enforced = np.flatnonzero(~constraints.settled)
        ports, ends = layout.unknowns.ports, layout.unknowns.ends[:, enforced]
        link_label, row_label = _labels(ports, ends, layout.unknowns.count)
        links, by_label = (np.argsort(each, kind="stable") for each in (link_label, row_label))
        rows, ports, ends = enforced[by_label], ports[:, links], ends[:, by_label]
        link_label, row_label = link_label[links], row_label[by_label]
        count = int(link_label[-1]) + 1

        # Alike components must get equal keys whenever they run, so each counts its times from an
        # origin of its own. Moving that origin a second later adds `sign` to each running time
        # and slack. It is put where the first of those that has a sign comes to zero.
        running_time = graph.running_times(*layout.events[:, links])
        arcs = graph.arcs[constraints.arc[rows]]
        slack = arcs.slack(graph.prescribed)
        seconds, label = np.append(running_time, slack), np.append(link_label, row_label)
        sign = np.append(_sign(ports[3] >= 0, ports[1] >= 0), _sign(*(ends >= 0)))
        # A running cost may depend on the train and on the time, so that no two are then alike.
        is_costed = case.running_cost is not None
        identity = (
            [layout.train[links], graph.prescribed[layout.events[0, links]]] if is_costed else []
        )
        anchors = np.zeros(0, int) if is_costed else np.flatnonzero(sign)[::-1]
        origin = np.zeros(count)
        origin[label[anchors]] = -(seconds * sign)[anchors]
        seconds = (seconds + sign * origin[label]).round(_DIGITS) + 0.0  # which turns -0.0 into 0.0

        number = _renumber(ports, link_label, layout.unknowns.count)
        link_table = np.column_stack(
            [
                *_link_kinds(case, kind_numbers)[:, links],
                *number[ports],
                *case.parameters.clock_rate[layout.events[:, links]],
                *identity,
                seconds[: len(links)],
            ]
        )
        flags = constraints.equal[rows], constraints.firm[rows]
        has_penalties = graph.arcs.quadratic_penalty.any()
        penalties = (arcs.wanted_slack, arcs.quadratic_penalty) if has_penalties else ()
        row_table = np.column_stack([*number[ends], *flags, *penalties, seconds[len(links) :]])
        link_bounds, row_bounds = (
            each.searchsorted(np.arange(count + 1)) for each in (link_label, row_label)
        )
        pieces = zip(_pieces(link_table, link_bounds), _pieces(row_table, row_bounds), strict=True)
        keys = [b"%d %b%b" % (len(own), own, between) for own, between in pieces]
        return cls(links, link_bounds, rows, row_bounds, origin, keys)

    def links_of(self, component: int) -> Int[ndarray, " some"]:
        return self.links[self.link_bounds[component] : self.link_bounds[component + 1]]

    def rows_of(self, component: int) -> Int[ndarray, " some"]:
        return self.rows[self.row_bounds[component] : self.row_bounds[component + 1]]


def _labels(
    ports: Int[ndarray, "4 live"], ends: Int[ndarray, "2 enforced"], count: int
) -> tuple[Int[ndarray, " live"], Int[ndarray, " enforced"]]:
    """Find the component of each link and each constraint, in a graph of links and unknowns."""
    links = np.broadcast_to(count + np.arange(ports.shape[1]), ports.shape)
    edges = np.hstack([ends, np.stack([links.ravel(), ports.ravel()])])
    label = connected_components(count + ports.shape[1], edges[:, (edges >= 0).all(axis=0)])
    return label[count:], label[ends.max(axis=0, initial=-1)]


def _sign(later: Bool[ndarray, " some"], earlier: Bool[ndarray, " some"]) -> Int[ndarray, " some"]:
    """Return how `later - earlier` changes if every unknown time moves a second later.

    The arguments say whether each of the two times is unknown.
    """
    return later.astype(int) - earlier


def _renumber(
    ports: Int[ndarray, "4 live"], label: Int[ndarray, " live"], count: int
) -> Int[ndarray, " unknowns"]:
    """Number each unknown by the first port that has it, counted within its own component.

    Alike components then number their unknowns alike. The extra last entry is -1, so that the -1 of
    a known speed or time maps to itself.
    """
    place = 4 * (np.arange(len(label)) - label.searchsorted(label))[None] + np.arange(4)[:, None]
    number = np.full(count + 1, 4 * len(label))
    np.minimum.at(number, ports, place)
    number[-1] = -1
    return number


def _link_kinds(case: Case, kind_numbers: dict[Hashable, int]) -> Int[ndarray, "3 live"]:
    """Return each link's kind of train, and which of that train's passages bound its section."""
    layout, kinds = case.layout, case.kinds
    numbers = [kind_numbers.setdefault(each, len(kind_numbers)) for each in kinds.signatures]
    section = layout.sections[:, layout.section] - case.passages.first[layout.train][None]
    return np.vstack([np.take(numbers, kinds.of_train[layout.train]), section])


def _pieces(table: Float[ndarray, "rows columns"], bounds: _Bounds) -> Iterator[bytes]:
    """Yield the bytes of a table's rows between each two successive bounds."""
    raw, offsets = table.tobytes(), (bounds * table.shape[1] * table.itemsize).tolist()
    return (raw[start:end] for start, end in itertools.pairwise(offsets))


class _Location(NamedTuple):
    """The place of a solved component in the outcome of its batch, and its origin of time."""

    batch: Outcome
    first_link: int
    first_row: int
    origin: float


@dataclass(eq=False)
class WarmStart:
    """A cache of the components that earlier solves have solved, so that none is solved twice.

    Its keys hold all that an optimum depends on but a running cost, so it may be passed to any case
    that has the same one, or none. Each solve adds to it.

    Optima of the elastic problem are kept apart, in `elastic`.
    """

    kind_numbers: dict[Hashable, int] = field(default_factory=dict)
    optima: dict[bytes, _Location] = field(default_factory=dict)
    elastic: dict[bytes, _Location] = field(default_factory=dict)


def run(case: Case, options: Options, warm_start: WarmStart) -> Outcome:
    """Solve a case once: whole if it is small, or else in batches of components.

    Components that the `warm_start` has are not solved again, and those that converge are added to
    it. A failure is a status in the outcome, which the caller must look at.
    """
    if not case.is_large:
        return _run_whole(case, options)
    constraints = case.layout.constraints
    constraints = constraints if options.gaps else constraints.without_gaps()
    components = Components.of(case, constraints, warm_start.kind_numbers)
    known = warm_start.elastic if options.elasticity else warm_start.optima
    places: dict[bytes, _Location] = {}
    unsolved: dict[bytes, int] = {}
    as_elastic: dict[int, Outcome] = {}
    for component, key in enumerate(components.keys):
        if key in known:
            places[key] = known[key]
        elif options.elasticity and key in warm_start.optima:
            place = warm_start.optima[key]
            if id(place.batch) not in as_elastic:
                as_elastic[id(place.batch)] = _as_elastic(place.batch)
            places[key] = place._replace(batch=as_elastic[id(place.batch)])
        else:
            unsolved.setdefault(key, component)
    batches = _pack(components, list(unsolved.values()), case.sizes)
    outcomes = _run_batches(case, components, batches, options)
    for batch, outcome in zip(batches, outcomes, strict=True):
        link = row = 0
        for component in batch.members:
            key = components.keys[component]
            places[key] = _Location(outcome, link, row, components.origin[component])
            link += len(components.links_of(component))
            row += len(components.rows_of(component))
            if outcome.converged:
                known[key] = places[key]
    outcome = _assemble(case, components, [places[key] for key in components.keys])
    slack = outcome.slack[: len(constraints.equal)]
    return outcome._replace(succeeded=outcome.converged & keeps_all(slack, constraints.equal))


def _run_whole(case: Case, options: Options) -> Outcome:
    """Solve a case, or one batch of it, in a single run of the solver."""
    if options.fallback is Fallback.CONFINED:
        case = case.engine.with_safe_start(case)
    problem = dataclasses.replace(
        case.problem(options.gaps),
        elasticity=np.array(options.elasticity),
        stop_if_infeasible=np.array(options.stop_if_infeasible),
    )
    return optimise.run(problem.idle() if options.is_overdue else problem)


def _as_elastic(batch: Outcome) -> Outcome:
    """Turn an optimum into one of the elastic problem, by setting its prices to zero.

    An optimum breaks no time, so it solves the elastic problem too.
    """
    no_price = np.zeros_like(batch.time_price)
    return batch._replace(time_price=no_price, constraint_price=no_price)


@dataclass
class _Batch:
    """A group of independent parts of a fleet, which are solved in one run of the solver."""

    size: int  # the links that it has room for, and the constraints
    members: list[int] = field(default_factory=list)
    used: int = 0


def _pack(components: Components, chosen: Sequence[int], sizes: Sizes) -> list[_Batch]:
    """Pack the `chosen` components into batches, by first fit.

    A component that fits in no batch so far opens one of the smallest size that holds it. Large
    components go first, the largest first. Small ones keep their order, since a batch takes as many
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
        return _run_whole(case.batch(links, rows, batch.size), options)

    outcomes: list[Outcome] = []
    with contextlib.closing(executable.side_by_side(solve, batches)) as solved:
        while len(outcomes) < len(batches):
            progress.report(f"{len(outcomes)} of {len(batches)} batches solved")
            outcomes.append(next(solved))
    progress.report(None)
    return outcomes


def _assemble(case: Case, components: Components, places: list[_Location]) -> Outcome:
    """Put the batches' outcomes together into the outcome of the whole case.

    Each component's times are moved to its own origin. The solver's statistics are those of a batch
    that failed, or else of the one that took the most iterations.
    """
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
        slack=np.zeros(layout.size),
        constraint_price=by_row("constraint_price"),
        soft_price=None if slowest.soft_price is None else by_row("soft_price"),
        residual=np.max([batch.residual for batch in batches]),
        seems_infeasible=np.array(any(batch.seems_infeasible for batch in batches)),
    )
    time = case.node_times(outcome)
    cost = (case.link_weights * outcome.work)[layout.live].sum() + case.parameters.clock_rate @ time
    slack = case.graph.arcs.slack(time)[layout.constraints.arc]
    history = slowest.history + np.array([[cost - slowest.cost], [0.0]])
    return outcome._replace(cost=cost, slack=layout.pad_constraints(slack, 0.0), history=history)


def _sources(
    members: Int[ndarray, " members"],
    bounds: Int[ndarray, " bounds"],
    first: Int[ndarray, " components"],
    size: int,
) -> Int[ndarray, " size"]:
    """Return the index of each link or constraint in the batches' arrays, laid end to end.

    `first` is the index there at which each component begins. Of the `size` entries, those that are
    not `members` get -1.
    """
    source = np.full(size, -1)
    source[members] = np.repeat(first - bounds[:-1], np.diff(bounds)) + np.arange(len(members))
    return source
