"""The sentences and the table that a re-plan adds to those of a solution."""

from typing import TYPE_CHECKING

from railax._railway import clock
from railax._railway.names import counted, printable
from railax._report.summary import Columns
from railax._solution import meeting_tables
from railax._solution.details import details

if TYPE_CHECKING:
    from railax._studies.replanning.result import Replan


def findings(replan: "Replan") -> list[str]:
    solution, scenario = replan.solution, replan.solution.scenario
    moment = clock.show(replan.time, scenario.clock) + (" s" if not scenario.clock else "")
    if not solution.trains:
        return [f"Every train has finished by {moment}, so there is nothing to plan."]
    late = [each for each in replan.lateness if each.seconds]
    trains, times = counted(len({each.train for each in late}), "train"), counted(len(late), "time")
    lines = [
        f"This is the rest of the service, planned again at {moment}.",
        f"The lateness is {replan._total_lateness:.1f} s in all, at {times} of {trains}."
        if late
        else "Every prescribed time is kept.",
    ]
    if solution.conflicts:
        lines.append("Its conflicts were past mending by then, but no two trains share a block.")
    before = {frozenset(each.meeting.trains): each for each in details(replan.previous).encounters}
    for each in details(solution).encounters:
        old = before.get(frozenset(each.meeting.trains))
        if old is None or old.place != each.place:
            was = (
                f"and not {meeting_tables.where(replan.previous.scenario, old)}"
                if old
                else "which is new"
            )
            now = meeting_tables.where(scenario, each)
            lines.append(printable(f"{meeting_tables.who(each)} {now}, {was}."))
    return lines


def columns(replan: "Replan") -> Columns:
    """Tabulate the prescribed times that are missed, or return no columns if none is."""
    late = [each for each in replan.lateness if each.seconds]
    return (
        [
            ["Train", *(each.train for each in late)],
            ["Point", *(each.point for each in late)],
            ["Late (s)", *(f"{each.seconds:.1f}" for each in late)],
        ]
        if late
        else []
    )
