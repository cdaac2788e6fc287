"""The errors and warnings that railax raises, and the notes that it logs."""

import logging
import warnings

NOTES = logging.getLogger("railax.import")


class RailaxError(Exception):
    """The base of every error that railax raises."""


class ScenarioError(RailaxError):
    """The input is malformed, or does not pose a problem with an answer."""


class InfeasibleError(RailaxError):
    """There is evidence that the timetable cannot be driven, or the trains kept apart."""


class ConvergenceError(RailaxError):
    """A solver gave up without finding an answer or a reason why none exists.

    Attributes:
        history: The `History` of a descent that stalled, or None after any other failure.
    """

    history: object = None


class RailaxWarning(UserWarning):
    """The result stands, but something in it is probably not what was meant."""


def warn(message: str, depth: int = 0) -> None:
    """Give a `RailaxWarning`, shown as coming from `depth` calls above the caller."""
    warnings.warn(message, RailaxWarning, stacklevel=2 + depth)


def listing(heading: str, items: list[str], most: int | None = 20) -> str:
    """Make a message with a heading and a line for each item, counting any beyond the `most`."""
    shown = items[:most]
    if len(shown) < len(items):
        shown.append(f"and {len(items) - len(shown)} more.")
    return "\n  ".join([heading, *shown])


def note(message: str) -> None:
    """Log a sentence on what an importer understood or left out. The command line prints it."""
    NOTES.info("%s", message)
