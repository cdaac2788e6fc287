"""The log of what an import or an export understood and did."""

import logging

NOTES = logging.getLogger("railax.import")


def note(message: str) -> None:
    """Log one sentence on what was understood or left out, which the command prints."""
    NOTES.info("%s", message)
