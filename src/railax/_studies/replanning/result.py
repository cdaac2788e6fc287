"""The result of `replan`."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from railax._railway import clock
from railax._solution import tables
from railax._solution.solution import FORMAT, Solution


class Lateness(NamedTuple):
    """At a prescribed time, or after the end of a window.

    Attributes:
        train: Its name, as is `point`.
        seconds: 0 for a train that is on time there.
    """

    train: str
    point: str
    seconds: float


@dataclass(frozen=True, repr=False)
class Replan:
    """The result of `railax.replan`.

    Attributes:
        time: The moment from which it runs, in seconds.
        solution: The rest of each unfinished run. Its phases start where the train is, and its
            points and gaps are those still ahead.
        lateness: At each prescribed time that is still ahead, train by train in running order.
        previous: The plan that it replaces.
    """

    time: float
    solution: Solution
    lateness: tuple[Lateness, ...]
    previous: Solution

    def __repr__(self) -> str:
        late, rest = sum(each.seconds for each in self.lateness), self.solution
        return f"<Replan: {len(rest.trains)} trains, {late:.1f} s late, {rest.cost:.3f} J/kg>"

    def _repr_html_(self) -> str:
        late = [(*each[:2], f"{each.seconds:.1f}") for each in self.lateness if each.seconds]
        since = f"From {clock.show(self.time, self.solution.scenario.clock)}"
        if not late:
            return (
                tables.html_text("", [f"{since}, no train is late."]) + self.solution._repr_html_()
            )
        rows = [("Train", "Point", "Late (s)"), *late[: tables.MOST_SHOWN]]
        return tables.html_text(tables.html_table(rows, since)) + self.solution._repr_html_()

    def to_dict(self) -> dict[str, Any]:
        """The plain data that `railax replan --json` prints."""
        return {
            "format": FORMAT,
            "time": self.time,
            "solution": self.solution.to_dict(),
            "lateness": [each._asdict() for each in self.lateness],
        }
