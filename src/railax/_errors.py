"""Everything that railax raises or warns of."""


class RailaxError(Exception):
    """The base of every error that railax raises."""


class ScenarioError(RailaxError):
    """The input is malformed, or does not pose a problem with an answer."""


class InfeasibleError(RailaxError):
    """The timetable cannot be driven, or the trains cannot be kept apart."""


class ConvergenceError(RailaxError):
    """The solver gave up without finding an optimum or a reason why none exists."""

    history: object = None  # of a descent that stalled


class RailaxWarning(UserWarning):
    """The result stands, but something in it is probably not what was meant."""


def listing(heading: str, items: list[str], most: int | None = None) -> str:
    """A message with one line for each item."""
    shown = items[:most]
    if len(shown) < len(items):
        shown.append(f"and {len(items) - len(shown)} more.")
    return "\n  ".join([heading, *shown])
