"""Users' names in messages."""

import difflib
import unicodedata
from collections.abc import Collection, Iterable

_LISTED = 12  # names that a message lists in full
_LONGEST, _ENDING = 80, 27  # characters of a name that it shows, and how many are from its end


def printable(text: str) -> str:
    """Spell out the characters that would steer a terminal."""
    return "".join(c.encode("unicode_escape").decode() if _steers(c) else c for c in text)


def _steers(character: str) -> bool:
    reorders = unicodedata.bidirectional(character) in _REORDERING
    return reorders or unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp")


_REORDERING = ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")


def quoted(name: str) -> str:
    """Put a name in quotes for a message, without the middle of a very long one.

    Two names may come out alike, so compare or count the names themselves.
    """
    if len(name) > _LONGEST:
        name = f"{name[: _LONGEST - _ENDING - 3]}...{name[-_ENDING:]}"
    return f'"{printable(name)}"'


def listed(items: Iterable[str], most: int = 3, between: str = ", ") -> str:
    """Join the first few items, and say how many more there are."""
    items = list(items)
    return between.join(items[:most]) + (
        f" and {len(items) - most:,} more" if len(items) > most else ""
    )


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def unknown(kind: str, name: str, known: Collection[str]) -> str:
    """Say that there is no such name, and suggest the nearest."""
    folded = {other.casefold(): other for other in known}
    nearest = difflib.get_close_matches(name[:200].casefold(), folded, n=1, cutoff=0.5)
    message = f"there is no {kind} {quoted(name)}."
    if nearest:
        return f"{message} Did you mean {quoted(folded[nearest[0]])}?"
    return f"{message} Known: {listed(map(quoted, known), _LISTED)}." if known else message
