"""Galloping search, and then bisection, over the whole numbers."""

import bisect
from collections.abc import Callable, Iterable


def first_true(holds: Callable[[int], bool], probes: Iterable[int]) -> int | None:
    """Return the least whole number at which a condition holds, if it holds from there on.

    The rising `probes` look for a bracket. The result is None if it holds at none of them.
    """
    failed = -1
    for probe in probes:
        if holds(probe):
            return bisect.bisect(range(probe), False, failed + 1, key=holds)
        failed = probe
    return None
