"""Ahead-of-time compilation tuned for small kernels, and the BLAS threads that executables run on.

The solver factors thousands of tiny tiles. OpenBLAS would share each among its threads, which
spin while they wait for the next. That gains nothing on an idle machine, and is several times
slower on a busy one.
"""

import contextlib
import functools
import itertools
import logging
import re
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import threadpoolctl

from railax._runtime.progress import COMPILING, stage

_lock = threading.Lock()
_users_settings = contextlib.ExitStack()  # closing it restores the user's numbers of threads
_open_blocks = 0  # how many `single_threaded` blocks are running, in all threads

_log = logging.getLogger("railax")

# XLA's defaults suit large arrays. Its threads cost more than these small kernels do, it would
# split each sum into several, and it would drop the solver's optimisation barriers before it fuses.
_SKIPPED_IF_LARGE = "tree_reduction_rewriter,cse_barrier_expander"
_SKIPPED = f"cpu-parallel-task-assigner,{_SKIPPED_IF_LARGE}"
_CPU_OPTIONS: dict[str, Any] = {
    "xla_disable_hlo_passes": _SKIPPED,
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
}
# Arrays that outgrow one core's cache are quicker when each kernel is shared among the cores.
_LARGE = 100_000  # numbers in one argument, or about 3,500 cells
_LARGE_OPTIONS: dict[str, Any] = {"xla_disable_hlo_passes": _SKIPPED_IF_LARGE}
# A fast compile takes a third of the time, for code that takes four times as long to run.
_FAST_OPTIONS: dict[str, Any] = {
    "xla_disable_hlo_passes": f"{_SKIPPED},while-loop-invariant-code-motion",
    "xla_backend_optimization_level": 0,
    "xla_llvm_disable_expensive_passes": True,
}

# The pattern matches JAX's options for what it reports, refuses or caches, and for the number of
# devices. Any other may change a result, as the choice of random generator does. The list of those
# others is taken once, since importing more of JAX defines more options.
_NO_EFFECT = re.compile("cache|_log|dump|traceback|pprint|_promotion|num_cpu_devices")
_RELEVANT_JAX_OPTIONS = sorted(name for name in jax.config.values if not _NO_EFFECT.search(name))


@dataclass(frozen=True)
class CompilerOptions:
    """The choice between a quick compilation and quick code.

    Attributes:
        cpu: Pairs of an XLA option for the CPU and a value, which override railax's own.
        fast_numbers: How many numbers a `fast_compile` block may pass to its executables, in all,
            before it gets optimised ones. Quickly compiled code loses half a second on the default.
    """

    cpu: tuple[tuple[str, Any], ...] = ()
    fast_numbers: int = 64_000


_DEFAULT_OPTIONS = CompilerOptions()
_current = ContextVar("compiler options", default=_DEFAULT_OPTIONS)


def current() -> CompilerOptions:
    """Return the options with which a new executable is compiled."""
    return _current.get()


@contextlib.contextmanager
def use(options: CompilerOptions) -> Iterator[None]:
    """Compile with other options inside this block. Tests use it to spend less time compiling."""
    token = _current.set(options)
    try:
        yield
    finally:
        _current.reset(token)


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


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """Use 64 bits, and no debugging flags, whatever the caller's settings of JAX are.

    A solve that fails says so in its status, and may leave NaN beside it. JAX's debugging
    flags would raise on that before the failure could be explained.
    """
    with jax.enable_x64(True), jax.debug_nans(False), jax.debug_infs(False):
        yield


def jax_settings() -> str:
    """Describe the settings of JAX and XLA in this thread that an executable may depend on."""
    values = jax.config.values
    return repr([*(values[name] for name in _RELEVANT_JAX_OPTIONS), current().cpu])


def compile_function(
    function: jax.stages.Wrapped, *arguments: Any, fast: bool = False
) -> jax.stages.Compiled:
    """Compile a jitted function for these arguments, with the tuning that this XLA accepts."""
    options = _options(arguments, fast)
    with stage(COMPILING):
        lowered = function.lower(*arguments)
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError:
            return lowered.compile(dict(filter(_is_accepted, options.items())))


def _options(arguments: tuple[Any, ...], fast: bool) -> dict[str, Any]:
    """Return XLA's options for a function of these arguments."""
    if jax.default_backend() != "cpu":
        return {}
    options = _CPU_OPTIONS | dict(current().cpu)
    if fast:
        return options | _FAST_OPTIONS
    if any(np.size(leaf) > _LARGE for leaf in jax.tree.leaves(arguments)):
        return options | _LARGE_OPTIONS
    return options


@functools.cache
def _is_accepted(option: tuple[str, Any]) -> bool:
    """Return whether this XLA accepts an option, by compiling a program that does nothing."""
    try:
        jax.jit(lambda: None).lower().compile(dict([option]))
    except jax.errors.JaxRuntimeError as error:
        _log.info("compiling without %s, which XLA refused: %s", option[0], error)
        return False
    return True
