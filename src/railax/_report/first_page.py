"""The first page of the report: the figures before and after, and what moved.

It must print on one sheet of paper, so nothing on it grows with the number of trains.
"""

import bisect
import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from railax._railway.names import counted
from railax._report import meter, separation, shapes, summary, units
from railax._report.summary import Columns
from railax._report.units import Cell, Measure
from railax._solution.details import details, unrounded
from railax._solution.meeting_tables import total
from railax._solution.solution import Solution
from railax._solution.tables import BILL, BURNT, CO2, DRAWN, PEAK, SHOWN

if TYPE_CHECKING:
    from railax._studies.replanning.result import Replan
    from railax._studies.retiming import Retiming, Shift


_MOST_ROWS = 5  # of the largest moves
_BANDS = 5, 15, 30, 60, 300  # s: the upper ends of the bands into which moves are sorted


@dataclass(frozen=True)
class Movement:
    """The first page's account of the changes to the prescribed times.

    Attributes:
        sentences: What moved them, and how far.
        bands: The words for each band of sizes, with the number of times that moved by that much.
        heading: The heading of the `largest`.
        largest: A table of the few times that moved most, or no columns if none moved.
    """

    sentences: list[str]
    bands: list[tuple[str, int]]
    heading: str
    largest: Columns


def comparison(readings: Sequence[meter.Reading]) -> list[list[Cell]]:
    """Tabulate a solution's main figures, beside those of the timetable before it, if any."""
    solution = readings[-1].solution
    metered = [label for label in (DRAWN, BURNT, PEAK, BILL, CO2) if label in readings[-1].figures]
    metres = sum(shapes.length(run) for run in solution.trains)
    unit = total(solution)[1]
    names: list[Cell] = [
        "",
        f"{energy_label(solution)} ({unit})",
        Measure(f"{unit} per train-km", f"{unit} per train-mile"),
        Measure("Train-km", "Train-miles"),
        *metered,
    ]
    if solution.separation:
        names += ["Conflicts", f"Other gaps under {separation.NARROW:g} s", "Smallest gap (s)"]

    def column(reading: meter.Reading) -> list[Cell]:
        own = reading.solution
        energy = total(own)[0]
        cells: list[Cell] = [
            reading.heading,
            f"{energy:z,.1f}",
            units.per_distance(energy, metres),
            Measure.of(lambda system: f"{system.distance.scale * metres:,.1f}"),
            *(reading.figures.get(label, "") for label in metered),
        ]
        if solution.separation:
            cells += [
                f"{len(own.conflicts):,}",
                f"{sum(map(separation.is_narrow, own.separation)):,}",
                f"{min(gap.gap for gap in own.separation):z.1f}",
            ]
        return cells

    return [names, *map(column, readings)]


def energy_label(solution: Solution) -> str:
    """Name the trains' own energy, so that it is not taken for what a supply's substations give."""
    return "Energy" if solution.scenario.supply is None else "Trains' own energy"


def movement(solution: Solution, retiming: "Retiming | None", replan: "Replan | None") -> Movement:
    """Say how the prescribed times moved: by a delay, by retiming, by `nearest`, or not at all."""
    if replan:
        late = sorted(replan.lateness, key=lambda each: -each.seconds)
        table = summary.lateness(replace(replan, lateness=tuple(late[:_MOST_ROWS])))
        bands = _bands([each.seconds for each in late])
        return Movement([], bands, "Largest delays", table)
    if retiming:
        shifts = retiming.shifts
        sentences = summary.movement(solution) if solution.moves else []
        sentences += _shifts_in_words(retiming, shifts)
        bands = _bands([shift.seconds for shift in shifts])
        return Movement(sentences, bands, "Largest shifts", summary.shifts(retiming))
    if solution.moves is not None:
        bands = _bands([move.seconds for move in solution.moves])
        table = summary.moves(solution, _MOST_ROWS)
        return Movement(summary.movement(solution), bands, "Largest moves", table)
    return Movement([_unmoved_in_words(solution)], [], "", [])


def _shifts_in_words(retiming: "Retiming", shifts: Sequence["Shift"]) -> list[str]:
    """Say how many of the prescribed times retiming moved, and whether it kept the runs' ends."""
    moved = [shift for shift in shifts if abs(shift.seconds) >= SHOWN]
    study = "Coordinating" if retiming._is_coordinated else "Retiming"
    if not moved:
        return [f"{study} moved no prescribed time."]
    sizes = [abs(shift.seconds) for shift in moved]
    trains = counted(len({shift.train for shift in moved}), "train")
    sentences = [
        f"{study} {'then ' if retiming.solution.moves else ''}moved {len(moved):,} of the "
        f"{len(shifts):,} prescribed times, of {trains}, by {sum(sizes) / len(sizes):.1f} s on "
        f"average and {max(sizes):.1f} s at most."
    ]
    ends = {
        (train.name, point)
        for train in retiming.original.trains
        for point in (train.origin, train.destination)
    }
    if not any((shift.train, shift.point) in ends for shift in moved):
        sentences.append("It moved none at the start or the end of a run.")
    return sentences


def _unmoved_in_words(solution: Solution) -> str:
    """Say what a plain solve or a check did, neither of which moves a prescribed time."""
    if unrounded(solution) is not solution:
        return "The times were rounded. Nothing else moved."
    if solution.separation and not details(solution).graph.separated:
        return (
            "Nothing. This is a check of the timetable as it stands, with each train driven for "
            "its own least energy."
        )
    return "Nothing. Every prescribed time is kept."


def _bands(seconds: Sequence[float]) -> list[tuple[str, int]]:
    """Count the moves in each band of sizes, from the first band that has any to the last.

    A size is counted as it would be printed, so that a move of 30.0 s is not "over 30 s".
    """
    sizes = [round(abs(each), 1) for each in seconds if abs(each) >= SHOWN]
    counts = Counter(bisect.bisect_left(_BANDS, size) for size in sizes)
    words = [
        f"up to {_BANDS[0]} s",
        *(f"{low} to {high} s" for low, high in itertools.pairwise(_BANDS)),
        f"over {_BANDS[-1]} s",
    ]
    used = range(min(counts), max(counts) + 1) if counts else ()
    return [(words[band], counts[band]) for band in used]
