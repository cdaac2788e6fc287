"""The least change to a timetable that lets it be driven and separated, by cutting planes.

With each section at least its flat-out time, that is a quadratic program in the times, and is
exact from stop to stop. Sections that meet at speed also constrain each other. There the
elastic problem finds the closest times that can be driven, and the tangent at those is a cut.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray
from scipy import sparse

from railax._errors import ConvergenceError, InfeasibleError
from railax._numerics.linear import difference_rows, minimise_linear
from railax._numerics.quadratic import least_squares_within
from railax._problem import optimise
from railax._problem.case import Case
from railax._railway.scenario import Scenario, Train
from railax._solution.moves import moves_from
from railax._solution.solution import Solution
from railax._solve.diagnosis.elastic import Tangent, tangents
from railax._solve.diagnosis.evidence import proved
from railax._solve.newton import case_for
from railax._solve.solve import solve
from railax._validation.validate import revalidated

_SPARE = 0.01  # s that each section keeps over its least time, since the solver needs some room
_MOST_SPARE = 1.0  # s, to which that grows tenfold while the solver fails for no other reason
_DIGITS = 4  # of a second, to which a move is rounded
_MOST_TRIES = 30


def nearest(
    scenario: Scenario,
    *,
    model: str = "realistic",
    method: str = "newton",
    cell: float | None = None,
) -> Solution:
    """Move the prescribed times as little as lets them be driven and separated, and solve that.

    The moves have the least sum of squares, and first and last times may move too. Dwells stay.
    So do windows and durations, unless no move of the times would do.

    Args:
        scenario: As for `solve`. If it can be solved as it stands, nothing moves.
        model: As for `solve`.
        method: As for `solve`.
        cell: As for `solve`, in metres.

    Returns:
        A solution with `moves`. Its `scenario` has the times as moved.

    Raises:
        ScenarioError: As `solve` does.
        InfeasibleError: If no times would do, as when the cycle is too short for the trains.
        ConvergenceError: If the search gave up.

    Examples:
        >>> scenario = railax.read_table(
        ...     "docs/walk-through/timetable.csv", stock="docs/walk-through/stock.toml"
        ... )
        >>> scenario.trains[0].times["Old Bridge"] -= 60
        >>> [(move.point, round(move.seconds)) for move in railax.nearest(scenario).moves]
        [('Riverside', -10), ('Old Bridge', 10)]
    """
    case = case_for(scenario, model, cell)
    solution = solve(_drivable(case), model=model, method=method, cell=cell)
    moves = moves_from(case.scenario, solution.trains)
    return dataclasses.replace(solution, moves=moves, _unmoved=case.scenario)


class _Moves(NamedTuple):
    """In seconds."""

    times: Float[ndarray, " timed"]
    windows: Float[ndarray, " windows"]
    durations: Float[ndarray, " durations"]


def _drivable(given: Case) -> Scenario:
    if not proved(given) and optimise.run(given.problem()).succeeded:
        return given.scenario
    cuts: list[Tangent] = []
    spare = _SPARE
    for _ in range(_MOST_TRIES):
        moved = _moved(given, _least_moves(given, cuts, spare))
        case = Case.of(moved, given.engine)
        if (outcome := optimise.run_warily(case.problem())).succeeded:
            return moved
        if found := tangents(case):
            # Where the limit curves the other way, an old cut would bar times that can be driven.
            cuts = [old for old in cuts if all(old.admits(new, spare) for new in found)] + found
        elif outcome.doubtful and optimise.run(case.problem()).succeeded:
            return moved
        elif (spare := 10 * spare) > _MOST_SPARE:
            break
    raise ConvergenceError("the search for the nearest timetable gave up, though there may be one.")


def _least_moves(case: Case, cuts: list[Tangent], spare: float) -> _Moves:
    passages = case.passages
    counts = np.cumsum([passages.zero, len(passages.windowed), len(passages.with_duration)])
    is_time = np.isin(np.arange(counts[0]), passages.timed)
    rules = np.zeros(counts[2] - counts[0])  # the moves of the windows and the durations
    for _ in range(2):
        times, easing, least, equal = _constraints(case, cuts, spare)
        if (x := _least(is_time, times, least - easing @ rules, equal)) is not None:
            return _Moves(x[is_time].round(_DIGITS), *np.split(rules, [counts[1] - counts[0]]))
        # With twice the room, so that the times are then left some.
        times, easing, least, equal = _constraints(case, cuts, 2 * spare)
        is_rule = np.arange(counts[2]) >= counts[0]
        if (x := _least(is_rule, sparse.hstack([times, easing]), least, equal)) is None:
            break
        rules = x[is_rule].round(_DIGITS)
    if cuts:
        raise ConvergenceError("no times were found that can be driven, though there may be some.")
    raise InfeasibleError(
        "no times at all would keep the trains apart, even flat out. The cycle is too short for "
        "them, or the gaps that must equal their buffers contradict each other."
    )


def _least(
    counted: Bool[ndarray, " unknowns"],
    rows: sparse.sparray,
    least: Float[ndarray, " rows"],
    equal: Bool[ndarray, " rows"],
) -> Float[ndarray, " unknowns"] | None:
    """The least sum of the squares of some unknowns, or None if none keep the rows."""
    rows, unbounded = sparse.csr_array(rows), np.tile([-np.inf, np.inf], (len(counted), 1))
    both = sparse.vstack([rows, -rows[equal]]), np.r_[least, -least[equal]]
    if (x := minimise_linear(np.zeros(len(counted)), *both, unbounded)) is None:
        return None
    return least_squares_within(counted.astype(float), rows, least, equal, x)


def _constraints(
    case: Case, cuts: list[Tangent], spare: float
) -> tuple[sparse.sparray, sparse.sparray, Float[ndarray, " rows"], Bool[ndarray, " rows"]]:
    """Their rows over the events' moves and over the rules', their bounds, and which are equal."""
    passages, parameters, constraints = case.passages, case.parameters, case.layout.constraints
    (start, end), count = case.layout.sections, passages.zero + 1
    arrival, pinned = passages.arrival[end], passages.first[case.layout.groups.pinned]
    running, dwell = difference_rows(arrival, start, count), parameters.dwell[arrival]
    normals = sparse.csr_array((len(cuts), len(start)))
    if cuts:
        normals = sparse.vstack([cut.row(len(start)) for cut in cuts])
    midnight = np.intersect1d(passages.first, np.flatnonzero(parameters.prescribed >= 0))
    midnight = np.intersect1d(midnight, passages.timed)[: len(passages) * case.scenario.clock]
    events = sparse.eye_array(count, format="csr")
    kinds = (  # rows, bounds, and whether they are equal
        (
            difference_rows(constraints.later, constraints.earlier, count),
            constraints.bound(passages, parameters),
            constraints.equal,
        ),
        (running, case.fastest[end] - case.fastest[start] + dwell + spare, False),
        (normals @ running, normals @ dwell + [cut.least + spare for cut in cuts], False),
        (events[midnight], 0.0, False),
        (events[pinned], 0.0, True),
    )
    rows = sparse.vstack([rows for rows, _, _ in kinds], format="csr")
    least, equal = (
        np.concatenate([np.broadcast_to(kind[k], kind[0].shape[:1]) for kind in kinds])
        for k in (1, 2)
    )
    windows, durations = len(passages.windowed), len(passages.with_duration)
    sign = np.repeat([-1.0, 1.0, -1.0], [windows, windows, durations])
    rule = np.r_[:windows, : windows + durations]
    shape = len(least), windows + durations
    easing = sparse.csr_array((sign, (np.arange(len(rule)), rule)), shape=shape)
    return rows[:, :-1], easing, least - rows @ parameters.prescribed, equal


def _by_name(case: Case, moves: _Moves) -> list[dict[tuple[str, str], float]]:
    """Of the times, the windows, the arrival windows and the durations."""
    passages, split = case.passages, len(case.passages.given["windows"])
    where = np.sort(passages.timed), passages.windowed[:split], passages.waits
    values = moves.times, moves.windows[:split], moves.windows[split:], moves.durations
    return [
        {case.names(k): move for k, move in zip(places, seconds.tolist(), strict=True) if move}
        for places, seconds in zip(
            (*where, passages.last[passages.with_duration]), values, strict=True
        )
    ]


def _moved(case: Case, moves: _Moves) -> Scenario:
    times, windows, arrivals, durations = _by_name(case, moves)

    def train(old: Train) -> Train:
        def later(time: float, by: dict[tuple[str, str], float], point: str) -> float:
            return round(time + by[old.name, point], 9) if (old.name, point) in by else time

        leaving, arriving = (
            {p: (later(a, by, p), later(b, by, p)) for p, (a, b) in given.items()}
            for given, by in ((old.windows, windows), (old.arrival_windows, arrivals))
        )
        moved = {p: later(time, times, p) for p, time in old.times.items()}
        moved |= {p: min(max(moved[p], a), b) for p, (a, b) in leaving.items() if p in moved}
        duration = old.duration and later(old.duration, durations, old.destination)
        return dataclasses.replace(
            old, times=moved, windows=leaving, arrival_windows=arriving, duration=duration
        )

    trains = tuple(map(train, case.scenario.trains))
    return revalidated(dataclasses.replace(case.scenario, trains=trains))
