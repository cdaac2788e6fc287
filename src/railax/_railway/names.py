"""Showing the names that a user gave, such as those of trains and points, in messages."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable

# How many things a message lists in full, if the usual three are too few for the reader to act on.
SEVERAL, MANY = 6, 12
_LONGEST = 80  # characters of a name that a message shows
_ENDING = 27  # how many of those come from the end of a name that is too long
# Unicode's classes of the characters that change the direction of the text.
_REORDERING = ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")


def printable(text: str) -> str:
    """Replace each character that would control a terminal or reorder the text by its escape."""
    return "".join(c.encode("unicode_escape").decode() if _is_control(c) else c for c in text)


def _is_control(character: str) -> bool:
    reorders = unicodedata.bidirectional(character) in _REORDERING
    return reorders or unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp")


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
    shown = between.join(items[:most])
    return f"{shown} and {len(items) - most:,} more" if len(items) > most else shown


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def unknown(kind: str, name: str, known: Collection[str]) -> str:
    """Return a message that there is no such name, with the nearest known one or else a list."""
    folded = {other.casefold(): other for other in known}
    nearest = _nearest(name[:200].casefold(), folded)
    message = f"there is no {kind} {quoted(name)}."
    if nearest is not None:
        return f"{message} Did you mean {quoted(folded[nearest])}?"
    return f"{message} Known: {listed(map(quoted, known), MANY)}." if known else message


def _nearest(name: str, known: Collection[str]) -> str | None:
    """Return the known name that was most likely meant, or None if none is close.

    The candidates are the one that is spelt most alike, and any that only adds or drops words. The
    one with the most words in common wins, and then the one that is spelt most alike.
    """
    words = _words(name)
    candidates = difflib.get_close_matches(name, known, n=1, cutoff=0.5)
    for other in known:
        its_words = _words(other)
        if words & its_words and (words <= its_words or its_words <= words):
            candidates.append(other)

    def likeness(other: str) -> tuple[int, float]:
        return len(words & _words(other)), difflib.SequenceMatcher(None, other, name).ratio()

    return max(candidates, key=likeness, default=None)


def _words(name: str) -> set[str]:
    return set(re.findall(r"\w+", name))
