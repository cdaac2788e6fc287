"""Keeping what compiled libraries print out of standard output, which is reserved for results."""

import contextlib
import ctypes
import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator

_STDOUT, _STDERR = 1, 2
# Some builds of HiGHS print a line of their own debugging, whatever their options say.
_STRAY_LINE = re.compile(rb"HighsMipSolverData::.*\n?")
_lock = threading.Lock()


@contextlib.contextmanager
def without_stray_lines() -> Iterator[None]:
    """Drop the lines that HiGHS prints. Whatever else is printed meanwhile comes out afterwards."""
    with _lock, contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # with no output or no temporary file, nothing is hidden
            real = stack.enter_context(open(os.dup(_STDOUT), "wb"))
            captured = stack.enter_context(tempfile.TemporaryFile())

            @stack.callback
            def pass_on() -> None:
                captured.seek(0)
                real.write(_STRAY_LINE.sub(b"", captured.read()))

            stack.enter_context(_redirect_output(captured.fileno()))
        yield


@contextlib.contextmanager
def output_on_stderr() -> Iterator[None]:
    """Send all that the process writes to standard output to standard error instead."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # one of them is closed
            stack.enter_context(_redirect_output(_STDERR))
        yield


@contextlib.contextmanager
def _redirect_output(descriptor: int) -> Iterator[None]:
    """Point the descriptor of standard output at another open file."""
    os.fstat(descriptor)  # if it were closed, the copy below could take its number
    real = os.dup(_STDOUT)
    try:
        _flush_c_streams()
        os.dup2(descriptor, _STDOUT)
        yield
    finally:
        _flush_c_streams()
        os.dup2(real, _STDOUT)
        os.close(real)


def _flush_c_streams() -> None:
    """Write out what C has buffered, which for a pipe or a file it would hold until the exit."""
    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
