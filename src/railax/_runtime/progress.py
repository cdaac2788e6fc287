"""Reporting the stage and the progress of long work, to whoever is listening."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

# A listener is given the names of the stages that are under way, with the outermost first, and
# then how far the innermost has got, in words, or None.
Listener = Callable[[tuple[str, ...], str | None], None]

COMPILING = "Compiling for this size of fleet, which takes a few seconds the first time"

_listeners: ContextVar[tuple[Listener, ...]] = ContextVar("listeners", default=())
_stages: ContextVar[tuple[str, ...]] = ContextVar("stages", default=())


@contextlib.contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send the progress of the work inside this block to one more listener."""
    token = _listeners.set((*_listeners.get(), listener))
    try:
        yield
    finally:
        _listeners.reset(token)


@contextlib.contextmanager
def stage(name: str) -> Iterator[None]:
    """Name the work inside this block, as in "Choosing the order of the trains"."""
    token = _stages.set((*_stages.get(), name))
    try:
        report(None)
        yield
    finally:
        _stages.reset(token)
        report(None)


def report(detail: str | None) -> None:
    """Say how far the present stage has got, as in "3 of 12 batches solved"."""
    for listener in _listeners.get():
        listener(_stages.get(), detail)
