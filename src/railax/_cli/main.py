"""The entry point of the `railax` command, and the handling of Ctrl-C, which ends it at once.

This module imports next to nothing until Ctrl-C is taken care of.

Python raises `KeyboardInterrupt` only when the main thread next runs Python, which may be minutes
away inside XLA, HiGHS or Clarabel. And its orderly exit waits for other threads, or frees what
the compiler's threads are still using. So a thread of its own waits for the signal, tidies up,
and ends the process without unwinding. It can, because those libraries all release the GIL.
"""

import atexit
import gc
import os
import signal
import socket
import sys
import threading
from typing import Any

_INTERRUPTED = 130  # what a shell reports for SIGINT

# Importing JAX and tracing make a million objects and little garbage. To search them for it, as
# Python would do often and once more at its exit, takes a fifth of a start.
_OBJECTS_BETWEEN_COLLECTIONS = 500_000
_BLAS_THREADS = "OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "OMP_NUM_THREADS"


def exit_on_interrupt() -> None:
    """End the process on any later SIGINT, unless whoever started it had that ignored."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    threading.Thread(
        target=_wait_for_interrupt, args=(receiver,), name="interrupt", daemon=True
    ).start()
    # Python's own handler, in C, writes the signal's number there as soon as it arrives.
    signal.set_wakeup_fd(sender.detach())
    signal.signal(signal.SIGINT, lambda *_: None)


def _wait_for_interrupt(receiver: socket.socket) -> None:
    """Block until SIGINT arrives, then erase the spinner, discard unfinished files and exit."""
    while signal.SIGINT not in receiver.recv(1):
        pass
    try:
        from railax._cli.progress import stop_showing
        from railax._runtime.drafts import discard_all

        stop_showing()
        discard_all()
    finally:
        os._exit(_INTERRUPTED)


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit.

    With no `arguments` it reads the command line, and sets up the process as railax's own. Given
    `arguments`, it leaves the caller's signals, garbage collector and environment as they are.
    """
    if arguments is None:
        _take_over_process()
    from railax._cli.commands import app
    from railax._cli.output import exit_statuses, plain_warnings

    with exit_statuses(), plain_warnings():
        if hasattr(sys.stdout, "reconfigure"):  # a name must not fail on a narrow encoding
            sys.stdout.reconfigure(errors="backslashreplace")
        app(arguments, prog_name="railax")


def _take_over_process() -> None:
    """Set up Ctrl-C, the garbage collector and BLAS, as only railax's own process may."""
    exit_on_interrupt()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    # OpenBLAS's threads spin as it loads, and railax has no work that is large enough for them.
    if not any(variable in os.environ for variable in _BLAS_THREADS):
        os.environ["OPENBLAS_NUM_THREADS"] = "1"


def __getattr__(name: str) -> Any:
    """Import `app` on first use. The record of each release lists the commands from it."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from railax._cli.commands import app

    return app
