"""Some builds of HiGHS print a line of their own debugging, whatever their options say."""

import contextlib
import os
import tempfile
import threading
from collections.abc import Iterator

_STDOUT = 1
_STRAY = b"HighsMipSolverData::"
_lock = threading.Lock()


@contextlib.contextmanager
def without_stray_lines() -> Iterator[None]:
    """Whatever else the process prints meanwhile comes out afterwards."""
    with _lock, contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # with no output or no room for a file, it may print
            kept = stack.enter_context(tempfile.TemporaryFile())
            real = stack.enter_context(open(os.dup(_STDOUT), "wb"))
            os.dup2(kept.fileno(), _STDOUT)

            @stack.callback
            def restore() -> None:
                os.dup2(real.fileno(), _STDOUT)
                kept.seek(0)
                real.writelines(line for line in kept if not line.startswith(_STRAY))

        yield
