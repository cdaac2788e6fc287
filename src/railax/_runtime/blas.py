"""The BLAS and LAPACK that executables call, and the number of threads that they use.

The solver factors thousands of tiny tiles. OpenBLAS would share each among its threads, which
spin while they wait for the next. That gains nothing on an idle machine, and is several times
slower on a busy one.
"""

import contextlib
import functools
import itertools
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import jax
import numpy as np
import threadpoolctl

_lock = threading.Lock()
_users_settings = contextlib.ExitStack()  # closing it restores them
_open_blocks = 0


@dataclass(frozen=True)
class _Library:
    """A loaded copy of OpenBLAS. NumPy and SciPy each bring their own."""

    get_threads: Callable[[], int]
    set_threads: Callable[[int], None]


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Hold OpenBLAS to one thread inside this block, and then restore the user's setting.

    The setting belongs to the whole process. So where several threads are in such blocks, the
    first to enter changes it and the last to leave restores it.
    """
    global _open_blocks
    with _lock:
        if _open_blocks == 0:
            for library in _libraries():
                _users_settings.callback(library.set_threads, library.get_threads())
                library.set_threads(1)
        _open_blocks += 1
    try:
        yield
    finally:
        with _lock:
            _open_blocks -= 1
            if _open_blocks == 0:
                _users_settings.close()


@functools.cache
def link_lapack() -> None:
    """Load SciPy's LAPACK into JAX, which otherwise does so only when it lowers a call to it."""
    jax.jit(lambda x: jax.lax.linalg.cholesky(x, symmetrize_input=False)).lower(np.eye(1))


@functools.cache
def _libraries() -> list[_Library]:
    """Find the copies of OpenBLAS that keep threads of their own, which takes some milliseconds.

    A build on OpenMP is left alone: it has a setting for each calling thread, so a limit would
    not reach the threads that run executables. OpenBLAS's own functions are returned because
    threadpoolctl 3.8 ignores a request to restore a setting that another thread changed.
    """
    link_lapack()
    libraries = []
    for found in threadpoolctl.ThreadpoolController().lib_controllers:
        if found.internal_api != "openblas" or found.threading_layer == "openmp":
            continue
        for prefix, suffix in itertools.product(("", "scipy_"), ("", "64_", "_64")):
            getter = getattr(found.dynlib, f"{prefix}openblas_get_num_threads{suffix}", None)
            setter = getattr(found.dynlib, f"{prefix}openblas_set_num_threads{suffix}", None)
            if getter is not None and setter is not None:
                libraries.append(_Library(getter, setter))
    return libraries
