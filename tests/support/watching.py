"""Watching what railax does, without changing it."""

import contextlib
import inspect
import sys

import jax


@contextlib.contextmanager
def compilations():
    """Give a list that gets an entry for each compilation in the block."""
    events = []

    def listen(name, *_, **__):
        if name.endswith("backend_compile_duration"):
            events.append(name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)


@contextlib.contextmanager
def calls_to(function):
    """Give a list that gets the arguments, by name, of each call to a function in this thread."""
    code, calls = inspect.unwrap(function).__code__, []

    def listen(frame, event, _):
        if event == "call" and frame.f_code is code:
            calls.append(dict(frame.f_locals))

    sys.setprofile(listen)
    try:
        yield calls
    finally:
        sys.setprofile(None)
