"""Ending a command at once on Ctrl-C.

Python raises `KeyboardInterrupt` only when the main thread next runs Python, which may be minutes
away inside XLA, HiGHS or Clarabel. And its orderly exit waits for other threads, or frees what
the compiler's threads are still using. So a thread of its own waits for the signal, tidies up,
and ends the process without unwinding. It can, because those libraries all release the GIL.
"""

import os
import signal
import socket
import threading

_INTERRUPTED = 130  # what a shell reports for SIGINT


def exit_on_interrupt() -> None:
    """End the process on any later SIGINT, unless whoever started it had that ignored."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    threading.Thread(target=_wait, args=(receiver,), name="interrupt", daemon=True).start()
    # Python's own handler, in C, writes the signal's number there as soon as it arrives.
    signal.set_wakeup_fd(sender.detach())
    signal.signal(signal.SIGINT, lambda *_: None)


def _wait(receiver: socket.socket) -> None:
    while signal.SIGINT not in receiver.recv(1):
        pass
    try:
        from railax._cli.progress import stop_showing
        from railax._runtime.drafts import discard_all

        stop_showing()
        discard_all()
    finally:
        os._exit(_INTERRUPTED)
