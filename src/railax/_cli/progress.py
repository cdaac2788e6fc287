"""Showing on standard error what a command is doing, and how far it has got.

A terminal has one line with a spinner, which is drawn again in place. That needs no escape codes,
and never hides the cursor. Anywhere else there is a plain line every few seconds. A thread writes
both by the clock, so they go on during one long step.
"""

import contextlib
import itertools
import os
import sys
import threading
import time
from collections.abc import Iterator
from typing import TextIO

from railax._railway.names import printable
from railax._runtime.progress import COMPILING, listening, stage

_FIRST_FRAME, _BETWEEN_FRAMES = 0.5, 0.1  # s
_LONGEST_WAIT = 0.3  # s, for a terminal that has been paused
_SPINNER = "|/-\\"

_lock = threading.Lock()  # held while anything is written, or the stages change
_display: "_Display | None" = None


@contextlib.contextmanager
def showing_progress(between_lines: float = 3.0) -> Iterator[None]:
    """Show the stages of the work inside this block. Outside any stage, nothing is shown.

    Where there is no terminal, so many seconds pass before the first line and between the others.
    """
    global _display
    if sys.stderr is None:  # it was closed
        yield
        return
    _display = display = _Display(sys.stderr, between_lines)
    clock = threading.Thread(target=display.keep_showing, name="progress", daemon=True)
    clock.start()
    try:
        with listening(display.update):
            yield
    finally:
        display.finished.set()
        clock.join()
        _display = None


@contextlib.contextmanager
def jax_stage(name: str, fast_compile: bool = True) -> Iterator[None]:
    """Start JAX, and run the block as a stage, with standard output kept clear for the result.

    `fast_compile` compiles sooner but to slower code, which suits work that is likely to be short.
    """
    with stage(name):
        from railax._numerics.quiet import output_on_stderr
        from railax._runtime import executable

        with executable.fast_compile(fast_compile), output_on_stderr():
            yield


def print_message(text: str) -> None:
    """Print a line on standard error, clear of the spinner."""
    with _lock:
        if _display is not None:
            _display.erase()
        if sys.stderr is not None:
            print(text, file=sys.stderr, flush=True)


def stop_showing() -> None:
    """Erase the spinner and let nothing more be written, for a process that is about to end."""
    display = _display
    if _lock.acquire(timeout=_LONGEST_WAIT) and display is not None:
        display.erase()


class _Display:
    """The stages that are under way, and the stream that they are shown on."""

    def __init__(self, stream: TextIO, between_lines: float) -> None:
        self.finished = threading.Event()
        self._stream = stream
        self._between_lines = between_lines
        self._in_terminal = stream.isatty()
        self._started = time.monotonic()
        self._stages: list[tuple[str, str | None]] = []  # each with how far it has got
        self._drawn = 0  # the columns that the spinner's line covers
        self._compiling_told = False

    def update(self, names: tuple[str, ...], detail: str | None) -> None:
        """Record the names of the stages under way, and any detail of the innermost one.

        A stage keeps its last detail while those inside it come and go.
        """
        with _lock:
            details = dict(self._stages)
            if names and detail is not None:
                details[names[-1]] = detail
            self._stages = [(name, details.get(name)) for name in names]
            if not names:
                self.erase()  # since the result may be printed next
            elif COMPILING in names and not (self._in_terminal or self._compiling_told):
                self._compiling_told = True
                self._write(f"{COMPILING}.\n")

    def keep_showing(self) -> None:
        """Show the stages at intervals, until the command has finished."""
        pause = _FIRST_FRAME if self._in_terminal else self._between_lines
        for frame in itertools.cycle(_SPINNER):
            if self.finished.wait(pause):
                return
            with _lock:
                if self._stages and self._in_terminal:
                    self._draw(frame)
                elif self._stages:
                    self._write(f"{self._line(self._stages)}\n")
            pause = _BETWEEN_FRAMES if self._in_terminal else self._between_lines

    def erase(self) -> None:
        """Clear the spinner's line, if one is drawn."""
        if self._drawn:
            self._write(f"\r{' ' * self._drawn}\r")
            self._drawn = 0

    def _draw(self, frame: str) -> None:
        """Draw the spinner's line, and leave out as many outer stages as it takes to fit."""
        from rich.cells import cell_len, set_cell_size

        room = self._columns() - 1  # some terminals wrap as soon as the last is filled
        for first in range(len(self._stages)):
            text = f"{frame} {self._line(self._stages[first:])}"
            if cell_len(text) <= room:
                break
        self._drawn = min(max(cell_len(text), self._drawn), room)
        self._write(f"\r{set_cell_size(text, self._drawn)}")

    def _line(self, stages: list[tuple[str, str | None]]) -> str:
        """Return such text as "[6 s] Solving > retiming: 3 of 12 batches solved"."""
        parts: list[str] = []
        for name, detail in stages:
            part = name[:1].lower() + name[1:] if parts else name
            parts.append(part if detail is None else f"{part}: {detail}")
        return printable(f"[{time.monotonic() - self._started:.0f} s] {' > '.join(parts)}")

    def _columns(self) -> int:
        with contextlib.suppress(OSError):
            return os.get_terminal_size(self._stream.fileno()).columns or 80
        return 80

    def _write(self, text: str) -> None:
        with contextlib.suppress(OSError):  # the work goes on even if nobody is watching
            self._stream.write(text)
            self._stream.flush()
