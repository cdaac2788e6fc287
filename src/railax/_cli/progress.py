"""Signs of life on standard error."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

_COMPILING = "Compiling for this size of fleet, which takes a few seconds the first time"
_SELDOM = 2.0  # s


@contextlib.contextmanager
def working(doing: str, brief: bool = True) -> Iterator[Callable[[str], None]]:
    """A spinner in a terminal. Elsewhere, one line if the work has to wait for the compiler.

    Yields a function that tells how far it has got, which elsewhere is said every few seconds.
    """
    with contextlib.ExitStack() as stack:
        say, tell = _once(), _seldom()
        if sys.stderr.isatty():
            from rich.console import Console

            say = tell = stack.enter_context(Console(stderr=True).status(doing)).update
        stack.enter_context(_compiling(doing, brief, say))
        yield tell


@contextlib.contextmanager
def _compiling(doing: str, brief: bool, say: Callable[[str], None]) -> Iterator[None]:
    """In haste if the work is `brief`, and never without a word."""
    from railax._runtime.compiler import announcing
    from railax._runtime.executable import briefly

    with briefly(brief), announcing(lambda busy: say(_COMPILING if busy else doing)):
        yield


def _once() -> Callable[[str], None]:
    unsaid = {_COMPILING}

    def say(message: str) -> None:
        if message in unsaid:
            unsaid.clear()
            print(f"{message}.", file=sys.stderr, flush=True)

    return say


def _seldom() -> Callable[[str], None]:
    last = time.monotonic()

    def say(message: str) -> None:
        nonlocal last
        if time.monotonic() - last >= _SELDOM:
            last = time.monotonic()
            print(f"{message}.", file=sys.stderr, flush=True)

    return say


@contextlib.contextmanager
def bar(doing: str, brief: bool) -> Iterator[Callable[[int, int], None]]:
    """Yields a function of the work done and its total."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    progress = Progress(*columns, console=Console(stderr=True), redirect_stdout=False)
    with progress, _compiling(doing, brief, _once()):
        task = progress.add_task(doing, total=None)
        yield lambda done, total: progress.update(task, completed=done, total=total)
