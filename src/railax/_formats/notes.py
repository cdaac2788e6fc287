"""What an import or an export says that it did."""

import logging

NOTES = logging.getLogger("railax.import")


def note(message: str) -> None:
    """One sentence on what was understood or left out, which the command prints."""
    NOTES.info("%s", message)
